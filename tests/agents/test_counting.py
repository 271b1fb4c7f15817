"""The budget, the regret and the seed hold whatever an agent does."""

import copy
import os
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from farmenv import InputError, Scenario
from farmenv.agents import benchmark, train
from farmenv.baselines import solve
from support import PAPER, needs_torch
from their_agents import Drawing, Guess, Steady

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.mark.parametrize("farms", [10, 64])
def test_a_loop_over_the_budget_reaches_its_fit(farms):
    class Fitting(Steady):
        num_envs = farms

        def learn(self, steps):
            super().learn(steps)
            self.price = 1.3

    run = train(Fitting, "paper", 50_000)
    assert (run.steps, run.cut_off, run.prices[0]) == (50_000 // farms * farms, False, 1.3)


def test_a_run_that_is_cut_off_says_so(cli, tmp_path):
    with pytest.warns(UserWarning, match="was cut off"):
        assert train(Guess, "paper", 900).cut_off
    flags = "--agent their_agents:Guess --scenario paper --steps 900 --seeds 1 --out out"
    assert "Guess was cut off in 1 of its runs" in cli("benchmark", *flags.split()).out
    assert "was cut off in 1 of its runs" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("scenario", "every", "busy"),
    [
        (PAPER, 1, 5),
        (PAPER, 1, 0),
        (PAPER.replace(billing="per-time"), 7, 4),
        (Scenario.load("paper-constant"), 3, 5),
        (Scenario.load("fixed-duration").replace(observe="busy"), 4, 5),
    ],
)
def test_regret_is_the_revenue_that_was_missed_however_often_the_agent_resets(
    scenario, every, busy
):
    class Restarting(Steady):
        num_envs, expected = 20, 0.0

        def learn(self, steps):
            for step in range(steps // self.env.num_envs):
                if step % every == 0:
                    self.env.reset(options={"busy": busy})
                blocked = self.env.step(np.ones(self.env.num_envs))[4]["blocked"]
                self.expected += np.exp(-1) * (~blocked).sum()

    run = train(Restarting, scenario, 12_000)
    units = 0.5 if scenario.billing == "per-time" else 1
    best = 12_000 * solve(scenario).revenue_rate / scenario.arrival_rate
    # Departures before a reset are noise, with a standard deviation of up to 2% of the best.
    missed = best - units * run.load_agent().expected
    assert run.curve[-1].regret == pytest.approx(missed, abs=0.06 * best)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_environment_cannot_be_played(duplicate):
    class Copying(Steady):
        def learn(self, steps):
            self.env = duplicate(self.env)
            super().learn(5 * steps)

    with pytest.raises(InputError, match="would not count against the budget"):
        train(Copying, "paper", 4000)


def test_an_agent_may_still_copy_and_pickle_itself():
    agent = train(Steady, "paper", 10).load_agent()
    assert copy.deepcopy(agent).env.action_space == agent.env.action_space
    assert b"Scenario" not in pickle.dumps(agent)


@pytest.mark.filterwarnings("ignore:.*was cut off")
def test_threads_shallow_copies_and_a_changed_count_share_one_budget():
    class Crowded(Steady):
        def learn(self, steps):
            self.env.reset()
            self.taken, farms, self.env.num_envs = [], self.env.num_envs, 1

            def play(env):
                while True:
                    self.taken.append(len(env.step(np.ones(farms))[1]))

            with ThreadPoolExecutor(3) as pool:
                list(pool.map(play, [copy.copy(self.env) for _ in range(3)]))

    run = train(Crowded, "paper", 4000)
    assert sum(run.load_agent().taken) == run.steps == 4000


def test_a_forked_process_cannot_play_the_environment(monkeypatch):
    class Forking(Steady):
        def learn(self, steps):
            monkeypatch.setattr(os, "getpid", lambda: -1)
            super().learn(steps)

    with pytest.raises(InputError, match="would not count against the budget"):
        train(Forking, "paper", 4000)


@pytest.mark.parametrize("method", ["act", "save"])
def test_steps_outside_learn_are_refused(method, tmp_path):
    def stepping(self, _):
        self.env.step(np.ones(self.env.num_envs))

    with pytest.raises(InputError, match="only in learn"):
        train(type("Sly", (Steady,), {method: stepping}), "paper", 10, out=tmp_path)


@needs_torch
@pytest.mark.usefixtures("no_report")
@pytest.mark.thorough
def test_a_seed_fixes_every_generator_in_train_and_in_the_benchmark(tmp_path):
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    first, again, other = (train(Drawing, "paper", 10, seed).revenue_rate for seed in (0, 0, 1))
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002
    assert first == again != other
    # A new worker has not yet imported torch when its first run begins.
    results = benchmark(tmp_path, [Drawing], scenarios=["paper"], steps=10, seeds=2, workers=1)
    assert results.scores("revenue_rate")["their_agents:Drawing"].ravel() == pytest.approx(
        [first, other]
    )
