"""The environment as a learning agent gets it: its steps counted, and the scenario out of sight."""

import os
import threading
from contextlib import AbstractContextManager
from typing import Any, Protocol, Self

import numpy as np
from gymnasium.vector import VectorEnv

from farmenv._envs.vector import FarmVectorEnv
from farmenv._envs.vector_info import Info
from farmenv._plumbing.errors import InputError
from farmenv.agents._agent import BudgetSpent
from farmenv.agents._training.suite import Seeds

_SHOWN = (
    "action_space",
    "autoreset_mode",
    "metadata",
    "num_envs",
    "observation_space",
    "single_action_space",
    "single_observation_space",
)


class Account(Protocol):
    """Where a step budget's steps and resets go, to be carried out and counted."""

    def reset(self, seed: int | None, options: Info | None) -> tuple[Any, Info]: ...

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]: ...

    def log_to_tensorboard(self, folder: str) -> None: ...


class NoBudget:
    """The account of an agent that is loaded from a run."""

    def __init__(self, farms: FarmVectorEnv) -> None:
        self._farms = farms

    def reset(self, seed: int | None, options: Info | None) -> tuple[Any, Info]:
        return self._farms.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        raise BudgetSpent

    def log_to_tensorboard(self, folder: str) -> None:
        """It has no checkpoints."""


class SpacesOnly(VectorEnv[Any, Any, Any]):
    """An environment's spaces without its farms, for an agent that is copied or pickled."""

    def __init__(self, shown: dict[str, Any]) -> None:
        vars(self).update(shown)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        raise _uncounted()

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        raise _uncounted()


def _shown_of(farms: Any) -> dict[str, Any]:
    return {name: getattr(farms, name) for name in _SHOWN}


class StepBudget(SpacesOnly):
    """Only the original, in its own process, can be played: a copy's steps would go uncounted."""

    def __init__(self, farms: FarmVectorEnv, account: Account, seeds: Seeds) -> None:
        super().__init__(_shown_of(farms))
        self.__account, self.__process, self.__lock = account, os.getpid(), threading.RLock()
        self.__seed: int | None = _spread(seeds.jobs)
        spaces = (getattr(self, name) for name in _SHOWN if name.endswith("space"))
        for number, space in enumerate(spaces):
            space.seed(_spread(seeds.agent) + farms.num_envs + number)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """The run's seed decides the jobs, so `seed` is ignored."""
        with self.__in_turn():
            result = self.__account.reset(self.__seed, options)
            self.__seed = None
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        with self.__in_turn():
            return self.__account.step(actions)

    def _log_scores_to(self, folder: str) -> None:
        """For `ScoreCallback`. The scores go past the agent, which must not learn from them."""
        self.__account.log_to_tensorboard(folder)

    def __in_turn(self) -> AbstractContextManager[Any]:
        if os.getpid() != self.__process:
            raise _uncounted()
        return self.__lock

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return SpacesOnly, (_shown_of(self),)


def _spread(seed: int) -> int:
    """Farm i takes this plus i, so neighbouring seeds must lie far apart."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def _uncounted() -> InputError:
    return InputError(
        "a copy of an agent's environment cannot be played, since its steps would not count "
        "against the budget; step self.env itself, in learn"
    )
