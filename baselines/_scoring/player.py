"""A policy playing in an environment of any library, and the quotes that reach its farms."""

import math
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from farmenv._envs.actions import as_array
from farmenv._envs.base import FarmBase, num_envs_of
from farmenv._envs.observations import unbatched
from farmenv._plumbing.checks import Flags
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.policy import SHAPES, Policy
from farmenv.baselines._scoring.recording import (
    Display,
    Steps,
    start_recording,
    steps_recorded,
    take_steps,
)
from farmenv.baselines._scoring.wrappers import WrappedFarms

#: A wrapper may take many arrivals in one step, so the farms are looked at this often.
_MOST_STEPS_UNSEEN = 250
_MOST_IDLE_STEPS = 1000
_MOST_QUOTES_HELD = 50_000
_MOST_ENVS_NOTED = 4


class Player(ABC):
    """Plays the environment of `farms`, which must be borrowed."""

    def __init__(self, farms: WrappedFarms, policy: Policy, first_only: bool) -> None:
        self._env, self._farms, self._policy = farms.env, farms, policy
        self._first_only = first_only
        *firsts, self._all_envs = accumulate(farms.each(num_envs_of), initial=0)
        self._first_indices = dict(zip(farms.each(_address), firsts, strict=True))
        #: The farms that the policy prices, and whether each has an environment and wrappers of its
        #: own.
        self.num_envs = 1 if first_only else self._all_envs
        self.envs_are_apart = len(firsts) > 1
        self._shown: list[list[bytes]] | None = None

    @property
    def calls_per_step(self) -> int:
        return 1 if self._policy.batched else self.num_envs

    @contextmanager
    def noting_observations(self) -> Iterator[list[list[bytes]]]:
        """Meanwhile, each step's observations are added to this list, farm by farm."""
        self._shown = []
        try:
            yield self._shown
        finally:
            self._shown = None

    def start(
        self, seed: int, display: Display | None = None, running: list[int] | None = None
    ) -> None:
        """Begin on new farms, which are empty or have these `running` jobs of each class."""
        start = seed, display or Display(), running or [0], self._first_indices
        self._farms.each(partial(_start_recording, *start))
        self._policy.forget()
        self._reset()

    def play(self, count: int, or_more: bool = False) -> Steps:
        """Play until each farm has met `count` more arrivals. `or_more` takes the excess too."""
        noted, idle = self._noted(), 0
        while noted < count:
            steps = min(count - noted, _MOST_STEPS_UNSEEN)
            self._take_steps(steps)
            before, noted = noted, self._noted()
            idle = 0 if noted > before else idle + steps
            if idle > _MOST_IDLE_STEPS:
                raise InputError("the environment's steps do not reach its farm")
        count = noted if or_more else count
        by_field = zip(*self._farms.each(partial(take_steps, count=count)), strict=True)
        return Steps._make(np.hstack(by_farm)[:, : self.num_envs] for by_farm in by_field)

    def in_pieces(self, count: int) -> Iterator[Steps]:
        """The same, in pieces that take little memory."""
        piece = max(_MOST_QUOTES_HELD // self._all_envs, 1)
        for done in range(0, count, piece):
            yield self.play(min(piece, count - done))

    def _noted(self) -> int:
        return min(self._farms.each(steps_recorded))

    @abstractmethod
    def _reset(self) -> None: ...

    @abstractmethod
    def _take_steps(self, steps: int) -> None: ...


def _address(farm: FarmBase) -> tuple[int, int]:
    return os.getpid(), id(farm)


def _start_recording(
    seed: int,
    display: Display,
    running: list[int],
    first_indices: dict[tuple[int, int], int],
    farm: FarmBase,
) -> None:
    # Every farm gets the same call, and finds its environment indices by its address.
    first = first_indices[_address(farm)]
    if display.script is not None:
        display = Display(display.script[:, first : first + num_envs_of(farm)])
    start_recording(farm, seed + first, display, running)


class _SinglePlayer(Player):
    def _reset(self) -> None:
        self._observation, _ = self._env.reset()
        self._starts: Flags | None = np.ones(1, dtype=bool)

    def _take_steps(self, steps: int) -> None:
        env, act = self._env, self._act_in_batch if self._policy.batched else self._policy
        for _ in range(steps):
            if self._shown is not None:
                self._shown.append([_as_bytes(self._observation)])
            action = act(self._observation, self._starts)
            self._observation, _, terminated, truncated, _ = env.step(action)
            self._starts = None
            if terminated or truncated:
                self._reset()

    def _act_in_batch(self, observation: Any, starts: Flags | None) -> Any:
        actions = self._policy(_on_arrays(_as_batch, observation), starts)
        return _for_env(actions, self._env.action_space.shape, observation)


class _VectorPlayer(Player):
    _observations: Any
    #: The farms whose episode has just begun.
    _starts: Flags

    def _actions(self, space: gym.Space[Any]) -> Any:
        seen, count = self._observations, len(self._starts)
        starts = self._starts if self._starts.any() else None
        if self._shown is not None:
            noted = range(min(count, _MOST_ENVS_NOTED))
            self._shown.append([_as_bytes(_of_env(seen, index)) for index in noted])
        if self._policy.batched:
            actions = self._policy(seen, starts)
        elif self._first_only:
            first = None if starts is None else starts[:1]
            actions = [as_array(self._policy(_of_env(seen, 0), first))] * count
        else:
            actions = [as_array(self._policy(_of_env(seen, index))) for index in range(count)]
        return _for_env(actions, (count, *(space.shape or ())), seen)


class _GymnasiumPlayer(_VectorPlayer):
    def _reset(self) -> None:
        self._observations, _ = self._env.reset()
        self._starts = np.ones(self._env.num_envs, dtype=bool)
        self._ended = ~self._starts

    def _take_steps(self, steps: int) -> None:
        env = self._env
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        for _ in range(steps):
            actions = self._actions(env.single_action_space)
            self._observations, _, terminated, truncated, _ = env.step(actions)
            ended_before, self._ended = self._ended, as_array(terminated | truncated)
            self._starts = ended_before if mode is AutoresetMode.NEXT_STEP else self._ended
            if mode is AutoresetMode.DISABLED and self._ended.any():
                self._observations, _ = env.reset(options={"reset_mask": self._ended})


class _StableBaselinesPlayer(_VectorPlayer):
    def _reset(self) -> None:
        self._observations = self._env.reset()
        self._starts = np.ones(self._env.num_envs, dtype=bool)

    def _take_steps(self, steps: int) -> None:
        for _ in range(steps):
            actions = self._actions(self._env.action_space)
            self._observations, _, self._starts, _ = self._env.step(actions)


def player_for(farms: WrappedFarms, policy: Policy, first_only: bool = False) -> Player:
    """With `first_only`, the policy follows the first farm, and the others copy its actions."""
    env = farms.env
    kind: type[Player]
    if isinstance(env, gym.Env):
        kind = _SinglePlayer
    elif isinstance(env, gym.vector.VectorEnv):
        kind = _GymnasiumPlayer
    elif hasattr(env, "step_wait"):
        kind = _StableBaselinesPlayer
    else:
        raise InputError(
            f"cannot play a {type(env).__name__}; pass an environment of Gymnasium's or of "
            "stable-baselines3's"
        )
    return kind(farms, policy, first_only)


def _on_arrays(function: Callable[[Any], Any], observation: Any) -> Any:
    """Wrappers may make an observation a dict or a tuple of arrays."""
    if isinstance(observation, dict):
        return {key: _on_arrays(function, part) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(_on_arrays(function, part) for part in observation)
    return function(observation)


def _as_bytes(observation: Any) -> bytes:
    return repr(_on_arrays(lambda part: as_array(part).tobytes(), observation)).encode()


def _as_batch(observation: Any) -> Any:
    return observation[None] if _is_tensor(observation) else np.array([observation])


def _of_env(observations: Any, index: int) -> Any:
    def row(array: Any) -> Any:
        is_index = isinstance(array, np.ndarray) and array.dtype.kind in "iu"
        return unbatched(array[index]) if is_index else array[index]

    return _on_arrays(row, observations)


def _for_env(actions: Any, shape: tuple[int, ...], observations: Any) -> Any:
    """Actions in the space's shape, and as tensors if that is what the environment gives."""
    array = as_array(actions)
    if array.size != math.prod(shape):
        raise InputError(f"act must give actions of shape {shape}, not {array.shape}; {SHAPES}")
    array = array.reshape(shape)
    if _is_tensor(observations):
        return sys.modules["torch"].tensor(array.copy(), device=observations.device)
    return array if shape else array[()]


def _is_tensor(value: Any) -> bool:
    return hasattr(value, "detach")
