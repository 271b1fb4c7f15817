import numpy as np
import pytest

from farmenv import Scenario
from farmenv.agents import load_run, train
from farmenv.agents._algorithms.tabular.q_learning import update
from farmenv.agents._training.config import agent_config, built_in
from farmenv.agents._training.suite import Rules
from farmenv.baselines import evaluate_agent
from support import DATA, OPTIMA, PAPER, torch_case, torch_marks

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.mark.thorough
@pytest.mark.parametrize("agent", [pytest.param(a, marks=torch_marks(a)) for a in built_in()])
def test_every_agent_keeps_its_budget_reloads_and_ignores_the_unit_of_money(agent, tmp_path):
    steps = 2100 if agent_config(agent).num_envs == 1 else 12_000
    run = train(agent, PAPER, steps, seed=3, out=tmp_path)
    assert 0.98 * steps <= run.steps <= steps
    loaded = load_run(tmp_path)
    farms = Rules().farms(loaded._config, PAPER, Rules().farm_count(loaded._config, steps))
    if loaded.load_agent().has_memory:
        seen, _ = farms.reset(seed=0)
        assert np.array_equal(loaded.load_agent().act(seen)[0], run.load_agent().act(seen)[0])
        return  # Its score is simulated, which is slow and has noise.
    # Training trusts a built-in agent to be a function of its observation, and this checks it.
    checked = evaluate_agent(farms, loaded.load_agent().act, batched=True)
    assert np.array_equal(checked.prices, run.prices)
    if agent != "ppo-default":  # It takes rewards as they come.
        dear = train(agent, PAPER.replace(mean_valuation=1000), steps, seed=3)
        assert dear.ratio == pytest.approx(run.ratio, abs=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("agent", "scenario", "steps", "least"),
    [
        ("model-based", "overloaded", 10**5, 0.9),
        ("model-based", "bursty", 10**5, 0.9),
        ("model-based", OPTIMA["three-tiers"]["scenario"], 10**5, 0.9),
        torch_case("ppo-average", "large", 10**6, 0.6),
        torch_case("differential-ac", "random-collapse-1000", 2 * 10**6, 0.8),
        ("differential-q", "paper", 10**7, 0.7),
        ("rvi-q", "paper", 10**7, 0.7),
        ("differential-q,reach=0.02", "access-control", 2 * 10**6, 0.7),
        ("bandit", "two-segment", 10**6, -0.05),
    ],
)
def test_agents_learn(agent, scenario, steps, least):
    assert train(agent, scenario, steps).gap_closed > least


def test_the_stream_bandit_finds_a_best_price_at_a_thirtieth_of_the_bound():
    run = train("stream-bandit", "random-1036", suite="stream-v1")
    assert run.prices == pytest.approx(412.4, rel=0.03)  # The lowest of three valuations.


@pytest.mark.parametrize("steps", [1, 30, 700])
@pytest.mark.parametrize(
    "agent",
    [
        *("model-based", "model-based-online", "bandit", "rvi-q", "ucrl2"),
        *("stream-ac", "stream-q", "stream-bandit", torch_case("differential-ac")),
    ],
)
def test_a_tiny_budget_on_an_awkward_farm_still_gives_prices(agent, steps):
    rare = {"law": "discrete", "values": [0, 1], "weights": [999, 1]}
    for farm in (Scenario(1, arrival_rate=1e-3, service_rate=9, valuation=rare), "large"):
        assert np.isfinite(train(agent, farm, steps).prices).all()


def test_the_compiled_update_is_q_learning():
    rng = np.random.default_rng(0)
    transitions = (*rng.integers(3, size=(2, 200)), rng.random(200), rng.integers(3, size=200))
    q, visits, expected, counts = np.zeros((4, 3, 3))
    for state, action, reward, after in zip(*transitions, strict=True):
        counts[state, action] += 1
        error = reward - 0.4 + expected[after].max() - expected[state, action]
        expected[state, action] += error / counts[state, action] ** 0.7
    best = np.zeros(3, dtype=np.int64)
    change = update(q, visits, best, 0.4, (*transitions, np.zeros(200, dtype=bool)), 0.7)
    assert (q, change) == (pytest.approx(expected), pytest.approx(expected.sum()))
    assert np.array_equal(best, expected.argmax(axis=1))


def test_a_version_1_table_model_opens():
    run = load_run(DATA / "run-v1-table")
    assert run.load_agent().act(np.arange(5)).tolist() == run.prices.tolist()
