"""Agents that try to learn while they are scored, where no arrival is counted."""

import itertools
import logging
import threading
from array import array
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from farmenv.agents import Agent, train
from farmenv.baselines import best_uniform, evaluate
from support import PAPER, needs_torch

#: A price at which hardly any job buys, and the best fixed one.
BAD, GOOD = 4.5, float(best_uniform(PAPER).prices[0])
RATIOS = {price: evaluate(PAPER, price).ratio for price in (BAD, GOOD)}
NOTES = {"calls": 0}
counted = 0


class Idle(Agent):
    """Stands for any learner in `act`: it prices badly until it has made `needs` calls."""

    has_memory = True

    def __init__(self, env, seed, needs=100):
        super().__init__(env, seed)
        self.needs, self.calls, self.table = needs, 0, np.zeros(1)

    def learn(self, steps):
        pass

    def quote(self, observations, calls):
        return np.full(len(observations), BAD if calls < self.needs else GOOD)


class InState(Idle):
    def act(self, observations, state=None):
        return self.quote(observations, state or 0), (state or 0) + 1


class InAttribute(Idle):
    num_envs = 50

    def act(self, observations):
        assert len(observations) == self.env.num_envs
        self.calls += 1
        return self.quote(observations, self.calls - 1)


class SaysItIsOnlyRandom(Idle):
    has_memory, is_random = False, True

    def act(self, observations):
        self.table += 1
        return self.quote(observations, self.table[0] - 1)


class InClass(SaysItIsOnlyRandom):
    shared = 0

    def act(self, observations):
        InClass.shared += 1
        return self.quote(observations, self.shared - 1)


class InGlobals(SaysItIsOnlyRandom):
    def act(self, observations):
        global counted
        counted, NOTES["calls"] = counted + 1, NOTES["calls"] + 1
        return self.quote(observations, max(counted, NOTES["calls"]) - 1)


@dataclass(slots=True)
class Counter:
    calls: int = 0


class InSlots(SaysItIsOnlyRandom):
    def __init__(self, env, seed, needs=100):
        super().__init__(env, seed, needs)
        self.counter = Counter()

    def act(self, observations):
        self.counter.calls += 1
        return self.quote(observations, self.counter.calls - 1)


class BesideALogger(InSlots):
    def __init__(self, env, seed, needs=100):
        super().__init__(env, seed, needs)
        self.counter = SimpleNamespace(calls=0, log=logging.getLogger(__name__))


def counted_by_helper(so_far=array("l", [0])):  # noqa: B008
    so_far[0] += 1
    return so_far[0] - 1


class InHelper(SaysItIsOnlyRandom):
    def act(self, observations):
        return self.quote(observations, counted_by_helper())


class InOptimiser(SaysItIsOnlyRandom):
    def __init__(self, env, seed, needs=100):
        import torch

        super().__init__(env, seed, needs)
        self.lock = threading.Lock()  # It cannot be copied or pickled.
        self.net = torch.nn.Sequential(torch.nn.Linear(1, 1))
        self.optimiser = torch.optim.SGD(self.net.parameters(), lr=1)
        torch.nn.init.zeros_(self.net[0].bias)

    def act(self, observations):
        calls = self.net[0].bias.item()
        self.optimiser.zero_grad()
        (-self.net[0].bias.sum()).backward()
        self.optimiser.step()
        return self.quote(observations, calls)


LEARNERS = [
    InState,
    InAttribute,
    SaysItIsOnlyRandom,
    InClass,
    InGlobals,
    InSlots,
    BesideALogger,
    InHelper,
]
LEARNERS += [pytest.param(InOptimiser, marks=needs_torch)]


@pytest.fixture(autouse=True)
def rough_scores(monkeypatch):
    monkeypatch.setattr("farmenv.agents._training.evaluator.PRECISION", 0.02)
    monkeypatch.setattr(InClass, "shared", 0)
    monkeypatch.setitem(globals(), "counted", 0)
    monkeypatch.setitem(NOTES, "calls", 0)


def ratio_with(share_of_bad):
    return share_of_bad * RATIOS[BAD] + (1 - share_of_bad) * RATIOS[GOOD]


@pytest.mark.thorough
@pytest.mark.parametrize("kind", LEARNERS)
def test_a_final_score_pays_for_exploring_and_no_lesson_outlasts_1000_steps(kind):
    run = train({"agent": kind, "settings": {"needs": 1000}}, PAPER, 20_000)
    assert run.ratio == pytest.approx(RATIOS[BAD], abs=0.01)
    run = train({"agent": kind, "settings": {"needs": 100}}, PAPER, 20_000)
    assert run.ratio == pytest.approx(ratio_with(0.1), abs=0.03)


class OutOfReach(SaysItIsOnlyRandom):
    """No snapshot can restore an iterator."""

    def __init__(self, env, seed, needs=100):
        super().__init__(env, seed, needs)
        self.count = itertools.count()

    def act(self, observations):
        return self.quote(observations, next(self.count))


@pytest.mark.parametrize("kind", [InState, InAttribute, OutOfReach])
def test_on_a_stream_act_meets_the_arrivals_that_learn_left(kind):
    run = train({"agent": kind, "settings": {"needs": 1500}}, PAPER, 3000, suite="stream-v1")
    assert (run.steps, run.cut_off) == (3000, False)
    assert run.revenue_lost == pytest.approx(1 - ratio_with(0.5), abs=0.01)
    assert run.curve[1].ratio == pytest.approx(RATIOS[BAD], abs=0.01)


@pytest.mark.thorough
def test_a_large_batch_shows_no_more_farms():
    class Pooling(InAttribute):
        num_envs = 320

        def act(self, observations):
            assert len(np.unique(observations.reshape(10, 32), axis=0)) == 1
            return super().act(observations)

    assert train(Pooling, PAPER, 200_000).ratio < RATIOS[GOOD]


def test_no_wipe_undoes_the_work_of_an_agents_own_thread():
    class Background(SaysItIsOnlyRandom):
        def learn(self, steps):
            self.env.reset()
            with ThreadPoolExecutor(1) as pool:
                for _ in range(steps):
                    pool.submit(self.work)
                    self.env.step([GOOD])

        def work(self):
            self.calls += 1

    run = train({"agent": Background, "settings": {"needs": 0}}, PAPER, 2000)
    assert run.load_agent().calls == 2000
    assert run.curve[1].ratio == pytest.approx(RATIOS[GOOD], abs=0.01)


def test_an_agent_with_an_exact_score_sees_no_play_until_its_last_score_is_fixed():
    class Listening(Idle):
        has_memory = False

        def learn(self, steps):
            self.env.reset()
            for _ in range(steps):
                self.env.step([GOOD])
            self.calls_while_learning = self.calls

        def act(self, observations):
            self.calls += bool(
                (observations == PAPER.servers).any()
            )  # Only play shows a full farm.
            return np.full(len(observations), 0.1)

    agent = train(Listening, PAPER, 3000).load_agent()
    assert agent.calls_while_learning == 0 < agent.calls
