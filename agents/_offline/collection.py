"""Playing a logging policy, to make a data set."""

from dataclasses import replace

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from farmenv._envs.jobs import BLOCK, FIELDS, JobSource, JobStream
from farmenv._envs.kernels import LOGGED, Records, play_random_policy
from farmenv._envs.observations import Features, Plain
from farmenv._farm.farm import State
from farmenv._farm.servers import batched_servers
from farmenv._model.scenario import ScenarioLike, farm_of
from farmenv._plumbing.checks import Floats, at_most, counting, whole
from farmenv._plumbing.randomness import generator
from farmenv.agents._offline.dataset import MOST_ARRIVALS, Dataset, stream_number
from farmenv.agents._offline.grid_farm import GridFarm, checked_policy
from farmenv.agents._offline.lessons import require_learned_prices


def collect(
    scenario: ScenarioLike,
    policy: ArrayLike,
    arrivals: int,
    *,
    grid: int | ArrayLike = 41,
    seed: int = 0,
) -> Dataset:
    """Play a logging policy on one unbroken stream of arrivals, from an empty farm.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        policy: The chance of each action, in a row for each observation of the Grid environment.
        arrivals: How many to log.
        grid: A number of prices or an increasing list of them, as in that environment.
        seed: Decides the actions and the jobs. The jobs are those that follow `reset(seed=seed)`.

    Example:
        >>> data = collect("paper", [[0.5, 0.5]] * 6, 1000, grid=[1.0, 1.5])
        >>> data.rewards.shape, float(data.propensities[0])
        ((1000,), 0.5)
    """
    arrivals = at_most("arrivals", counting("arrivals", arrivals), MOST_ARRIVALS, "a data set")
    farm = GridFarm(scenario, grid)
    chances = checked_policy(policy, farm.shape)
    require_learned_prices(policy, chances, farm.prices)
    # One more arrival gives the last one its next observation.
    played = _play(farm, chances, arrivals + 1, seed := whole("seed", seed))
    log, scenario = played[:-1], farm.scenario
    states = replace(farm.states, process_state=1.0 * farm.states.process_state)
    return Dataset(
        observations=log["observation"],
        actions=log["action"],
        rewards=log["reward"],
        next_observations=played["observation"][1:],
        propensities=chances[log["observation"], log["action"]],
        accepted=log["accepted"],
        blocked=log["blocked"],
        dt=log["dt"],
        features=Features(scenario).many(states),
        prices=farm.prices,
        states=Plain(scenario).many(states).astype(np.int64),
        state_columns=_column_names(farm),
        _origin=(stream_number(str(seed).encode()), 0),
        _may_jam=farm_of(scenario).can_collapse,
    )


def _column_names(farm: GridFarm) -> tuple[str, ...]:
    counts = ["count"] * len(farm_of(farm.scenario).counted_sizes)
    has_classes, has_regimes = farm.layout.has_classes, farm.layout.has_levels
    return "busy", *counts, *["job_class"] * has_classes, *["regime"] * has_regimes


def _play(farm: GridFarm, policy: Floats, arrivals: int, seed: int) -> Records:
    scenario, space = farm.scenario, farm.layout.space
    stream = JobStream(JobSource(scenario), seeding.np_random(seed)[0])
    for_actions = generator(np.random.SeedSequence(seed).spawn(1)[0])
    cumulative = policy.cumsum(axis=1)
    cumulative /= cumulative[:, -1:].copy()  # Each row now ends at exactly 1, past every draw.
    servers, per_time = batched_servers(farm_of(scenario), 1), farm_of(scenario).per_time
    log, time = np.empty(arrivals, LOGGED), 0.0
    for start in range(0, arrivals, BLOCK):
        jobs, classes, process_states = stream.draw(np.empty((FIELDS, BLOCK)))
        rows = farm.layout.row(State(None, None, 0 if classes is None else classes, process_states))
        time = play_random_policy(
            servers,
            time,
            jobs,
            classes,
            np.full(BLOCK + 1, rows * space.count),
            space.ways,
            cumulative,
            for_actions.random(BLOCK),
            farm.actions.grids,
            per_time,
            log[start : start + BLOCK],
        )
    return log
