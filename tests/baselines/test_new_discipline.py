"""One class for the environment and one for the solvers make a discipline that can be scored."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, Scenario
from farmenv._disciplines import DISCIPLINES, Discipline, State
from farmenv._disciplines.waiting_room import WaitingRoom
from farmenv._model import scenario
from farmenv.baselines import RecordRegret, as_policy, best_uniform, evaluate_agent, solve
from farmenv.baselines._solvers import choose
from farmenv.baselines._solvers.poisson import PoissonModel
from support import IDS

#: No other test has this cost, so nothing is cached for this farm.
COST, ROOM = 0.3125, 6


class Slowing(Discipline):
    """Jobs share one processor, which loses a tenth of its speed to each job after the first."""

    keys = {"waiting_cost": WaitingRoom.keys["waiting_cost"]}
    in_words = "a slowdown"

    def __init__(self, servers, classes, service_rate, waiting_cost):
        super().__init__(servers, classes, service_rate)

    @classmethod
    def applies(cls, keys):
        return keys["waiting_cost"] == COST

    def departure_rates(self, jobs):
        return 0.9 ** (jobs - 1.0) * (jobs > 0)

    def delay_cost(self, state):
        return COST * abs(state.busy - 1)  # It need not rise.

    def scalar_servers(self):
        return SharedProcessor(self)

    def batched_servers(self, num_envs):
        raise NotImplementedError


class SharedProcessor:
    counts = None

    def __init__(self, discipline):
        self.discipline, self.work = discipline, []

    @property
    def busy(self):
        return len(self.work)

    def restart(self, env_index, durations, classes):
        self.work = sorted(durations)

    def fits(self, env_index, job):
        return self.busy < self.discipline.capacity

    def delay_cost(self, env_index, job):
        return self.discipline.delay_cost(State(self.busy))

    def advance(self, env_index, time, job, joins):
        self.work, left = sorted(self.work + [job.duration] * joins), job.interarrival
        while self.work and left > 0:
            speed = self.discipline.departure_rates(self.busy) / self.busy
            done = min(self.work[0], left * speed)
            left = left - done / speed if done == self.work[0] else 0
            self.work = [each - done for each in self.work if each > done]


class SlowingModel(PoissonModel):
    handles = (Slowing,)


@pytest.fixture
def farm(monkeypatch):
    monkeypatch.setattr(scenario, "DISCIPLINES", [Slowing, *DISCIPLINES])
    monkeypatch.setattr(choose, "_MODELS", (*choose._MODELS, SlowingModel))
    return Scenario(ROOM, arrival_rate=3, service_rate=1, mean_valuation=1, waiting_cost=COST)


def revenue_rate(prices):
    """Of the birth-death chain."""
    jobs = np.arange(ROOM)
    joining = 3 * np.exp(-prices - COST * abs(jobs - 1))
    weights = np.cumprod(np.append(1, joining / 0.9**jobs))
    return weights[:-1] @ (joining * prices) / weights.sum()


def test_it_is_solved_and_scored_exactly(farm):
    best = solve(farm)
    nearby = best.prices + 0.01 * np.vstack([np.eye(ROOM), -np.eye(ROOM)])
    assert best.revenue_rate == pytest.approx(revenue_rate(best.prices), rel=1e-12)
    assert max(map(revenue_rate, nearby)) < best.revenue_rate
    score = evaluate_agent(gym.make(IDS[0], scenario=farm), lambda busy: 1 + busy / 10)
    assert score.revenue_rate == pytest.approx(revenue_rate(1 + np.arange(ROOM) / 10), rel=1e-12)


def test_its_optimum_has_no_regret_and_earns_its_revenue_rate_in_play(farm):
    env = RecordRegret(gym.make(IDS[0], scenario=farm, horizon=None))
    act, (busy, _) = as_policy(env, solve(farm).prices), env.reset(seed=0)
    for _ in range(10_000):
        busy, *_ = env.step(act(busy))
    assert env.regret < 1e-9
    assert env.revenue_rate == pytest.approx(solve(farm).revenue_rate, rel=0.05)


def test_its_best_prices_on_a_grid_and_its_best_fixed_price_are_found(farm):
    tables = map(np.array, itertools.product([1.0, 1.6, 2.4], repeat=ROOM))
    on_grid = solve(farm, grid=[1.0, 1.6, 2.4]).revenue_rate
    assert on_grid == pytest.approx(max(map(revenue_rate, tables)), rel=1e-12)
    fixed = max(revenue_rate(np.full(ROOM, price)) for price in np.linspace(1, 3, 2001))
    assert best_uniform(farm).revenue_rate == pytest.approx(fixed, rel=1e-6)


def test_two_disciplines_at_once_are_refused(farm):
    with pytest.raises(InputError, match="a slowdown or a queue, but not both"):
        farm.replace(queue=3)
