"""A user's function from observations to actions, in the forms that libraries give it."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv._envs.observations import unbatched
from farmenv._plumbing.checks import Flags
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.tabulation import NoExactScore

SHAPES = (
    "it gives one action for each observation, and a batch (for Agent.act, or with batched=True) "
    "may have any size"
)
_NOT_A_BATCH = (
    "act was given one observation. If it takes a batch, as an Agent's act does, pass batched=True."
)


class Policy:
    """Calls `act`. If that returns (action, state), the state is handed to its next call."""

    def __init__(self, act: Callable[..., Any], batched: bool, may_remember: bool) -> None:
        if not callable(act):
            raise InputError(
                "act must be a function from an observation to an action, such as "
                "functools.partial(model.predict, deterministic=True) or, with batched=True, an "
                f"Agent's act; not {type(act).__name__}"
            )
        self.batched = batched
        self._act, self._may_remember = act, may_remember
        later = _parameters(act)[1:]
        self._state_parameter = _state_parameter(later)
        self._is_told_of_starts = any(each.name == "episode_start" for each in later)
        self._state: Any = None
        self._no_starts = np.zeros(1, dtype=bool)

    @property
    def takes_state(self) -> bool:
        return self._state_parameter is not None

    def forget(self) -> None:
        self._state = None

    def __call__(self, observation: Any, starts: Flags | None = None) -> Any:
        """`starts` marks the farms whose episode has just begun, if there are any."""
        if starts is not None and starts.all():
            self.forget()
        try:
            action = self._called(observation, starts)
        except Exception as error:
            if not self.batched:
                error.add_note(_NOT_A_BATCH)
            raise
        if isinstance(action, tuple):
            self._keep(action[1] if len(action) > 1 else None)
            action = action[0]
        return action.detach() if hasattr(action, "detach") else action

    def _called(self, observation: Any, starts: Flags | None) -> Any:
        if (state := self._state_parameter) is None:
            return self._act(observation)
        if starts is not None:
            self._no_starts = np.zeros_like(starts)
        told: dict[str, Any] = {}
        if self._is_told_of_starts:
            told["episode_start"] = self._no_starts if starts is None else starts
        if self._state is None and state.default is not state.empty:
            return self._act(observation, **told)
        if state.kind is state.POSITIONAL_ONLY:
            return self._act(observation, self._state, **told)
        return self._act(observation, **{state.name: self._state}, **told)

    def _keep(self, state: Any) -> None:
        if state is None or (isinstance(state, tuple | list | dict) and not state):
            self._state = None
        elif not self._may_remember:
            raise NoExactScore(
                "act returned a state beside its action, so it has a memory and no exact score; "
                "if that value is no memory, return the action alone, or else"
            )
        elif not self.takes_state:
            raise InputError(
                "act returned a state beside its action, but has no argument to take it back, so "
                "its memory would be lost; pass lambda observation, state: model.predict("
                "observation, state, deterministic=True), or return the action alone"
            )
        else:
            self._state = state


def batched_actions(policy: Policy) -> Callable[[NDArray[Any]], Any]:
    """A function from a batch of the farm's own observations to actions, past all wrappers."""

    def act(observations: NDArray[Any]) -> NDArray[Any]:
        count = len(observations)
        if policy.batched:
            actions = as_array(policy(observations, np.ones(count, dtype=bool)))
        else:
            actions = np.array([as_array(policy(unbatched(row))).ravel() for row in observations])
        if actions.size != count:
            raise InputError(f"act gave {actions.size} numbers for {count} observations; {SHAPES}")
        return actions.reshape(count)

    return act


def _parameters(act: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(act).parameters.values())
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return []


def _state_parameter(later: list[inspect.Parameter]) -> inspect.Parameter | None:
    """The one named `state`, or else the second if it has no default but None."""
    for each in later:
        if each.name == "state":
            return each
    for each in later[:1]:
        is_positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        if (
            is_positional
            and each.name != "episode_start"
            and (each.default is each.empty or each.default is None)
        ):
            return each
    return None
