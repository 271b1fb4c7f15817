"""Agents that are random or have a memory."""

import numpy as np
import pytest

from farmenv import NotExactError
from farmenv.agents import benchmark, load_results, load_run, train
from farmenv.baselines import evaluate
from their_agents import Declared, Tossing
from their_wrappers import rate_with_memory

pytestmark = pytest.mark.usefixtures("blank_figures")


def after_a_rise(before, now):
    return 1.2 + 0.4 * (now > before)


class Recurrent(Tossing):
    has_memory = True

    def act(self, observations, state=None):
        return after_a_rise(0 if state is None else state, observations), observations


class KeepsItsOwn(Tossing):
    has_memory, num_envs = True, 24

    def learn(self, steps):
        self.before = np.zeros(self.env.num_envs)

    def act(self, observations):
        before, self.before = self.before, observations
        return after_a_rise(before, observations)


class Remembering(Tossing):
    before = 0

    def act(self, observations):
        before, self.before = self.before, observations.mean()
        return after_a_rise(before, observations)


@pytest.mark.parametrize("kind", [Tossing, Recurrent, Remembering])
def test_an_agent_that_does_not_declare_it_is_refused(kind):
    silent = type("Silent", (kind,), {"has_memory": False})
    with pytest.raises(NotExactError, match="is_random = True or has_memory = True"):
        train(silent, "paper", 10_000)


@pytest.mark.parametrize("kind", [Recurrent, KeepsItsOwn])
def test_a_declared_memory_is_simulated_and_stored(kind, tmp_path):
    train(kind, "paper", 10_000, out=tmp_path)
    run = load_run(tmp_path)
    width = run.interval[1] - run.interval[0]
    assert abs(run.revenue_rate - rate_with_memory(after_a_rise)) < width < 0.008


@pytest.mark.thorough
@pytest.mark.usefixtures("no_report")
def test_the_benchmark_simulates_a_random_agent_and_fails_one_that_hides_it(tmp_path):
    benchmark(tmp_path, [Declared, Tossing], scenarios=["paper"], steps=2000, seeds=2, workers=1)
    results = load_results(tmp_path)
    declared, hidden = results.agents
    # The price of 5 is clipped to the bound of 4.6.
    truth = evaluate("paper", [4.6, 1.3], [[0.1, 0.9]] * 5).gap_closed
    assert results.scores()[declared] == pytest.approx(truth, abs=0.08)
    assert [failure["agent"] for failure in results.failures] == [hidden] * 2
    assert "is_random = True" in results.failures[0]["error"]
