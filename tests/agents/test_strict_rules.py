"""The rules of the v2 suites, and single runs under a suite."""

import numpy as np
import pytest

from farmenv import FarmEnv, InputError, Scenario
from farmenv.agents import Agent, benchmark, load_results, load_run, train
from farmenv.agents._training.suite import Rules
from farmenv.baselines import evaluate, evaluate_agent, solve
from support import DATA, PAPER, needs_torch
from their_agents import Steady

pytestmark = pytest.mark.usefixtures("blank_figures")
TIERS = PAPER.replace(
    valuation={"law": "discrete", "values": [1.03, 2.46], "weights": [4, 1]}, max_price=4
)


class Noting(Agent):
    """Takes each action of the grid in turn, and keeps the `info`."""

    env_id, knows_model = "farmenv/ServerFarmGrid-v0", True

    def learn(self, steps):
        self.first = self.env.reset()[1]
        self.infos = [self.env.step(np.array([step % 41]))[4] for step in range(steps)]

    def act(self, observations):
        return np.full(len(observations), 24)


def noted(key, scenario, suite, steps=41, seed=0):
    infos = train(Noting, scenario, steps, seed, suite=suite).load_agent().infos
    return np.array([info[key][0] for info in infos])


@pytest.mark.parametrize("suite", ["hard-v2", "stream-v2"])
def test_the_grid_is_even_in_play_and_in_scoring(suite):
    assert noted("price", TIERS, suite) == pytest.approx(np.linspace(0, 4, 41))
    assert 2.46 in noted("price", TIERS, suite.replace("2", "1"))
    assert train(Noting, "access-control", 10, suite=suite).prices[:, 0] == pytest.approx(
        0.6 * np.array(Scenario.load("access-control").price_bounds)
    )


def test_each_farm_and_seed_has_its_own_random_stream():
    def correlation(suite, scenario, seed):
        first, second = noted("dt", PAPER, suite, 500), noted("dt", scenario, suite, 500, seed)
        return np.corrcoef(first, second)[0, 1]

    other = PAPER.replace(servers=6)
    assert correlation("stream-v1", other, 0) == pytest.approx(1)
    assert correlation("stream-v2", PAPER, 0) == pytest.approx(1)
    assert abs(correlation("stream-v2", other, 0)) < 0.15
    assert abs(correlation("stream-v2", PAPER, 1)) < 0.15


def test_the_seeds_of_a_strict_run_are_the_same_for_ever():
    assert Rules(is_strict=True).seeds(0, Scenario.load("random-100")) == (
        10984092158252264975926475529554387143,
        1525451296,
    )


def test_no_seed_that_an_agent_holds_gives_its_jobs():
    def seeds_that_give_the_jobs(suite):
        agent = train(Noting, PAPER, 1, suite=suite).load_agent()
        of_space = agent.env.action_space.np_random.bit_generator.seed_seq.entropy
        return sum(first_interarrival(of_space - n) == agent.infos[0]["dt"][0] for n in range(9))

    def first_interarrival(seed):
        env = FarmEnv()
        env.reset(seed=seed)
        return env.step(1.0)[4]["dt"]

    assert (seeds_that_give_the_jobs("hard-v1"), seeds_that_give_the_jobs("hard-v2")) == (1, 0)


def test_only_an_agent_that_knows_the_model_gets_info():
    class General(Noting):
        knows_model = False

    agent = train(General, "spot", 5, suite="hard-v2").load_agent()
    assert [agent.first, *agent.infos] == [{}] * 6
    with pytest.raises(KeyError, match="knows_model = True"):
        agent.infos[0]["blocked"]
    assert "counts" in train(General, "spot", 5, suite="hard-v1").load_agent().infos[0]


class Resetting(Steady):
    def __init__(self, env, seed, resets=1, options=None):
        super().__init__(env, seed)
        self.resets, self.options = resets, options
        self.free = [env.reset()[0] for _ in range(20)]

    def learn(self, steps):
        self.seen = [self.env.reset(options=self.options)[0] for _ in range(self.resets)]

    def act(self, observations):
        return np.ones(len(observations))


def resetting(suite, steps=4000, **settings):
    return train({"agent": Resetting, "settings": settings}, "spot", steps, suite=suite)


def test_each_reset_after_the_first_costs_a_step_for_each_farm_and_earns_nothing():
    run = resetting("hard-v2", 3500, resets=701)
    assert (run.steps, run.revenue_lost) == (700 * 5, pytest.approx(1, abs=0.02))
    assert resetting("hard-v1", resets=701).steps == 0
    with pytest.warns(UserWarning, match="cut off"):
        assert resetting("hard-v2", resets=2000).steps == 4000


@pytest.mark.parametrize(("suite", "resets"), [("hard-v2", 1), ("stream-v2", 50)])
def test_free_resets_all_show_the_same_start(suite, resets):
    run = resetting(suite, resets=resets)
    agent = run.load_agent()
    assert (run.steps, len(np.unique(agent.free + agent.seen, axis=0))) == (0, 1)


@pytest.mark.parametrize("options", [{"busy": [1, 0, 0]}, {"reset_mask": [True] * 5}])
def test_reset_takes_no_options(options):
    with pytest.raises(InputError, match="reset takes no options"):
        resetting("hard-v2", options=options)


def test_revenue_lost_is_that_of_the_prices_quoted_and_a_stream_charges_for_the_rest(tmp_path):
    class Quitting(Steady):
        def learn(self, steps):
            super().learn(steps // 4)

    expected = pytest.approx(1 - evaluate(PAPER, 1.0).ratio, abs=0.006)
    assert train(Steady, PAPER, 20_000).revenue_lost == expected
    run = train(Quitting, PAPER, 20_000, suite="stream-v2", out=tmp_path)
    assert (run.steps, run.revenue_lost) == (5000, expected)
    assert load_run(tmp_path).revenue_lost == run.revenue_lost
    assert train(Resetting, PAPER, 10).revenue_lost is None


def test_a_suite_gives_its_budget_and_settings_unless_others_are_given(cli):
    assert train("bandit", "random-1000", suite="stream-v2").steps > 99_000
    run = train("differential-q", "random-1000", 300, suite="stream-v1")
    assert (run.steps, run.settings["eta"]) == (300, 10)
    command = "train", "untrained", "random-1000", "--suite", "stream-v2", "--json"
    shown = cli(*command).json
    assert (shown["steps"], cli(*command, "--steps", 50).json["steps"]) == (100_000, 50)
    assert shown["revenue_lost"] == pytest.approx(1 - shown["ratio"], abs=0.02)


def test_a_loaded_agent_has_the_seed_and_the_farms_of_its_run(tmp_path):
    trained = train("differential-q", PAPER, 2000, suite="stream-v2", out=tmp_path).load_agent()
    loaded = load_run(tmp_path).load_agent()
    assert (loaded.seed, loaded.env.num_envs) == (trained.seed, 1)


def test_stored_strict_results_open():
    run, results = load_run(DATA / "run-v3-strict"), load_results(DATA / "benchmark-v3-strict")
    assert run.scenario == Scenario.load("random-access-control-1000")
    assert run.revenue_lost == pytest.approx(results.scores("revenue_lost")["untrained"].item())


@pytest.mark.thorough
@pytest.mark.parametrize("suite", ["hard-v2", "stream-v2"])
def test_train_repeats_a_run_of_a_benchmark_that_needs_no_folder(suite, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    results = benchmark(None, ["differential-q"], suite, scenarios=[TIERS], steps=5000, workers=1)
    run = train("differential-q", TIERS, 5000, suite=suite)
    for metric in ("ratio", "revenue_lost"):
        assert results.scores(metric)["differential-q"] == pytest.approx(getattr(run, metric))
    on_grid = results._reference("optimum on the grid", "scenario-1").revenue_rate
    assert on_grid == pytest.approx(solve(TIERS, grid=np.linspace(0, 4, 41)).revenue_rate)
    assert list(tmp_path.iterdir()) == []


def test_a_listener_gets_each_checkpoint_and_may_end_the_run():
    heard = []
    assert train(Steady, PAPER, 2000, on_checkpoint=heard.append).curve == tuple(heard)

    def prune(point):
        if point.steps:
            raise TimeoutError(point.steps)

    with pytest.raises(TimeoutError, match="1000"):
        train(Steady, PAPER, 2000, on_checkpoint=prune)


@needs_torch
@pytest.mark.parametrize("agent", ["a2c", "rvi-sac"])
def test_deep_agents_run_without_info(agent):
    assert train(agent, "random-big-jobs-1000", 800, suite="hard-v2").steps == 800


@pytest.mark.thorough
def test_a_report_names_its_suite_and_keeps_a_warning_from_scoring(cli, tmp_path):
    agent = "their_agents:Steady,price=2.00000001"
    flags = "--suite=hard-v2", "--scenario=access-control", "--steps=1000", "--out=out"
    assert "rounding to float32" in cli("benchmark", "--agent", agent, *flags).out
    page = (tmp_path / "out" / "report.html").read_text()
    assert "custom, from hard-v2" in page
    assert "rounding to float32" in page
    assert "rounding to float32" in load_results("out")._outcomes[0].warning


def test_no_run_loses_more_than_a_failure():
    class Filling(Steady):
        num_envs = 1

    run = train({"agent": Filling, "settings": {"price": 0.0}}, "collapse", 60, suite="stream-v2")
    assert run.curve[-1].regret > 60 * solve("collapse").revenue_rate / 12
    assert run.revenue_lost == 1


@pytest.mark.parametrize("suite", [None, "stream-v2"])
@pytest.mark.parametrize("agent", ["differential-q", "stream-bandit", "model-based-online"])
def test_a_reloaded_agent_earns_its_score_in_the_environment_of_its_run(agent, suite, tmp_path):
    trained = train(agent, TIERS, steps=3000, suite=suite, out=tmp_path / "run")
    run = load_run(tmp_path / "run")
    env, loaded = run.make_env(), run.load_agent()
    assert loaded.env_id == env.spec.id
    assert evaluate_agent(env, loaded.act, batched=True).ratio == pytest.approx(trained.ratio)
