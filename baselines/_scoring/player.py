"""A policy playing in an environment of any library, and the quotes that reach its farms."""

import math
import sys
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import accumulate
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from farmenv._envs.actions import as_array
from farmenv._envs.base import num_envs_of
from farmenv._envs.observations import unbatched
from farmenv._plumbing.checks import Flags
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.policy import SHAPES, Policy
from farmenv.baselines._scoring.recording import (
    Display,
    Steps,
    address_of,
    start_recording,
    steps_recorded,
    take_steps,
)
from farmenv.baselines._scoring.wrappers import WrappedFarms, space_of_one

#: A wrapper may take many arrivals in one step, so the farms are looked at this often.
_MOST_STEPS_UNSEEN = 250
_MOST_IDLE_STEPS = 1000
_MOST_QUOTES_HELD = 50_000
_MOST_ENVS_NOTED = 4

#: An endless play of one environment. It is sent actions, and yields the observations and the marks
#: of the farms whose episode has just begun, or None if there are none.
_Play = Generator[tuple[Any, Flags | None], Any, None]


class Player:
    """Plays the environment of `farms`, which must be borrowed."""

    def __init__(self, farms: WrappedFarms, policy: Policy, first_only: bool = False) -> None:
        """With `first_only`, the policy follows the first farm, and the others copy its actions."""
        self._env, self._farms, self._policy = farms.env, farms, policy
        self._is_single = isinstance(self._env, gym.Env)
        self._action_shape = space_of_one(self._env, "action_space").shape or ()
        *firsts, self._all_envs = accumulate(farms.each(num_envs_of), initial=0)
        self._firsts = dict(zip(farms.each(address_of), firsts, strict=True))
        #: The farms that the policy prices, and whether each has an environment and wrappers of its
        #: own.
        self.num_envs = 1 if first_only else self._all_envs
        self.envs_are_apart = len(firsts) > 1
        self.calls_per_step = 1 if policy.batched else self.num_envs
        #: If the play is `noting`, each step's observations, farm by farm.
        self.shown: list[list[bytes]] = []

    def start(
        self,
        seed: int,
        display: Display | None = None,
        running: list[int] | None = None,
        noting: bool = False,
    ) -> None:
        """Begin on new farms, which are empty or have these `running` jobs of each class."""
        start = seed, display or Display(), running or [0], self._firsts
        self._farms.each(partial(start_recording, *start))
        self._policy.forget()
        self._play, self._is_noting, self.shown = _adapted(self._env), noting, []
        self._latest = next(self._play)

    def play(self, count: int, or_more: bool = False) -> Steps:
        """Play until each farm has met `count` more arrivals. `or_more` takes the excess too."""
        noted, idle = self._noted(), 0
        while noted < count:
            for _ in range(steps := min(count - noted, _MOST_STEPS_UNSEEN)):
                self._latest = self._play.send(self._actions(*self._latest))
            before, noted = noted, self._noted()
            idle = 0 if noted > before else idle + steps
            if idle > _MOST_IDLE_STEPS:
                raise InputError("the environment's steps do not reach its farm")
        taken = self._farms.each(partial(take_steps, count=noted if or_more else count))
        return Steps._make(
            None if by_farm[0] is None else np.hstack(by_farm)[:, : self.num_envs]
            for by_farm in zip(*taken, strict=True)
        )

    def in_pieces(self, count: int) -> Iterator[Steps]:
        """The same, in pieces that take little memory."""
        piece = max(_MOST_QUOTES_HELD // self._all_envs, 1)
        for done in range(0, count, piece):
            yield self.play(min(piece, count - done))

    def _noted(self) -> int:
        return min(self._farms.each(steps_recorded))

    def _actions(self, seen: Any, starts: Flags | None) -> Any:
        policy, count = self._policy, self._all_envs
        if self._is_noting:
            noted = [seen] if self._is_single else _by_env(seen, min(count, _MOST_ENVS_NOTED))
            self.shown.append(list(map(_as_bytes, noted)))
        if self._is_single and not policy.batched:
            return policy(seen, starts)
        if self._is_single:
            return _for_env(policy(_on_arrays(_as_batch, seen), starts), self._action_shape, seen)
        if policy.batched:
            actions = policy(seen, starts)
        else:
            own = [
                as_array(policy(each, None if starts is None else starts[:1]))
                for each in _by_env(seen, self.num_envs)
            ]
            actions = own * (count // self.num_envs)
        return _for_env(actions, (count, *self._action_shape), seen)


def _adapted(env: Any) -> _Play:
    if isinstance(env, gym.Env):
        return _single(env)
    if isinstance(env, gym.vector.VectorEnv):
        return _vector(env)
    if hasattr(env, "step_wait"):
        return _stable_baselines(env)
    raise InputError(
        f"cannot play a {type(env).__name__}; pass an environment of Gymnasium's or of "
        "stable-baselines3's"
    )


def _single(env: gym.Env[Any, Any]) -> _Play:
    while True:
        result = env.step((yield env.reset()[0], np.ones(1, dtype=bool)))
        while not (result[2] or result[3]):
            result = env.step((yield result[0], None))


def _vector(env: Any) -> _Play:
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    (observations, _), starts = env.reset(), np.ones(env.num_envs, dtype=bool)
    ended = ~starts
    while True:
        actions = yield observations, starts if starts.any() else None
        observations, _, terminated, truncated, _ = env.step(actions)
        ended_before, ended = ended, as_array(terminated | truncated)
        starts = ended_before if mode is AutoresetMode.NEXT_STEP else ended
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended})


def _stable_baselines(env: Any) -> _Play:
    observations, starts = env.reset(), np.ones(env.num_envs, dtype=bool)
    while True:
        actions = yield observations, starts if starts.any() else None
        observations, _, starts, _ = env.step(actions)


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


def _by_env(observations: Any, count: int) -> list[Any]:
    """Those of the first farms, each as a single environment gives it."""

    def row(index: int, array: Any) -> Any:
        is_index = isinstance(array, np.ndarray) and array.dtype.kind in "iu"
        return unbatched(array[index]) if is_index else array[index]

    return [_on_arrays(partial(row, index), observations) for index in range(count)]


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
