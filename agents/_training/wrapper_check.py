"""Refusing an agent that learned through a wrapper which its `act` leaves out.

Its score would be that of a policy which it never learned. So the last steps of learning are
watched, and `act` is then asked about them. It is refused only on evidence against it:

- In its code. `act` hands the farm's observations to the very functions that learned from the
  wrappers' ones, or returns unchanged the result of a function that spoke to the wrappers.
- In its play. `act` predicts what was played better if it is read as speaking to the wrappers.
- In its range. `act` answers with actions that the wrappers were given, and the farm never was.

An agent that explores at random, behind a wrapper of observations, may leave no such evidence.
"""

import itertools
import sys
from collections import Counter, deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv._envs.vector import FarmVectorEnv
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv.agents._agent import Agent
from farmenv.agents._training.agent_snapshot import LimitedMemory
from farmenv.agents._training.wrapper_watch import (
    Calls,
    Function,
    WatchedStep,
    are_same,
    is_numeric,
    outermost_step,
)
from farmenv.baselines._scoring.policy import Policy

#: What `act` may leave to the wrappers: "observations", "actions", both or neither.
Reading = tuple[str, ...]
#: The arrivals to watch, within these limits on the steps.
_ARRIVALS, _FEWEST_STEPS, _MOST_STEPS = 4096, 32, 1024
#: An action wrapper follows a rule if it moves actions so many times as far as like ones differ.
_BY_RULE = 1.5
#: A function spoke to the wrappers if its results were this share of the actions that they got.
_LEAST_SPOKEN = 0.1
_STANDARD_ERRORS = 4
#: For the last so many arrivals, `act` is asked at once.
_ARRIVALS_ASKED = 400
_REMEDIES = {
    "observations": (
        "act gets the farm's own observations, so it must change them in the same way (under "
        "VecNormalize, with its normalize_obs)"
    ),
    "actions": "act's actions go straight to the farm, so it must change them in the same way",
}


class WrapperCheck:
    def __init__(self, farms: FarmVectorEnv, budget: int) -> None:
        self._farms, self._space, self._budget = farms.num_envs, farms.single_action_space, budget
        self._count = int(np.clip(_ARRIVALS // farms.num_envs, _FEWEST_STEPS, _MOST_STEPS))
        self._steps: deque[WatchedStep] = deque(maxlen=self._count)
        self._open: WatchedStep | None = None

    def note(self, agent: Agent, arrivals: int, actions: Any, observations: NDArray[Any]) -> None:
        """The farm has just been stepped, and has now had so many arrivals."""
        step, self._open = self._open, None
        if step and step.chosen is not None:
            step.played = as_array(actions).astype(np.float64).ravel()
            self._steps.append(step)
            if self._budget - arrivals < _ARRIVALS_ASKED + self._farms:
                step.answers = _answers_now(agent, step)
        # A thread has one profile function, so a run under a profiler is not watched.
        if self._is_near_an_end(arrivals) and not sys.getprofile() and (frame := outermost_step()):
            self._open = WatchedStep(frame, observations.copy())
            sys.setprofile(self._open)

    def pause(self) -> None:
        """Until the next `note`, so that scoring is not taken for learning."""
        if isinstance(sys.getprofile(), WatchedStep):
            sys.setprofile(None)

    def forget_step(self) -> None:
        """After a reset, the next actions answer other observations."""
        self._open = None

    def _is_near_an_end(self, arrivals: int) -> bool:
        """That of the budget, or, since `learn` may stop early, a power of four in steps."""
        steps = arrivals // self._farms
        next_power: int = 4 ** ((steps.bit_length() + 1) // 2)
        return min(self._budget // self._farms, next_power) - steps <= self._count

    def require_repeated_by(self, agent: Agent) -> None:
        if self._steps and (ignored := _Evidence(agent, list(self._steps), self._space).ignored()):
            raise InputError(
                f"the agent learned through a wrapper that changes {' and '.join(ignored)}, and "
                "act leaves that out, so the score would be another policy's; "
                + "; ".join(_REMEDIES[each] for each in ignored)
            )


def _answers_now(agent: Agent, step: WatchedStep) -> tuple[Floats, Floats] | None:
    """A table that changes with each step predicts its own play only at the time."""
    is_plain = are_same(step.shown, step.observations) and are_same(step.chosen, step.played)
    if not (is_plain or agent.is_random or agent.has_memory):
        act = Policy(agent.act, batched=True, may_remember=False)
        with suppress(Exception):  # It may not be ready, or not written for what was shown.
            raw, shown = (as_array(act(o.copy())) for o in (step.observations, _as_batch(step)))
            return raw.astype(float).reshape(step.played.shape), shown.astype(float).reshape(
                step.played.shape
            )
    return None


class _Prediction(NamedTuple):
    actions: Floats
    by_act: Floats

    def last(self, count: int) -> "_Prediction":
        """All of it, for a count of 0."""
        return _Prediction(self.actions[-count:], self.by_act[-count:])

    def errors(self, power: float) -> Floats:
        """In units of the mean error of the best constant."""
        of_constant = np.mean(np.abs(self.actions - np.median(self.actions)) ** power)
        rounding = (1e-3 * np.abs(self.actions).max() + 1e-300) ** power
        return np.asarray(np.abs(self.actions - self.by_act) ** power / max(of_constant, rounding))


class _Test(NamedTuple):
    """A prediction wins if its error is at most `fit`, and the other's surely `lead` times that."""

    power: float
    fit: float
    lead: float

    def prefers(self, first: _Prediction, second: _Prediction) -> bool:
        errors = first.errors(self.power)
        excess = second.errors(self.power) - self.lead * errors
        noise = _STANDARD_ERRORS * excess.std() / np.sqrt(len(excess))
        return bool(errors.mean() <= self.fit and excess.mean() > noise + 0.01)


#: Roots reward the exact hits of ε-greedy play. Uniform play could give a lead of √2 by luck.
_CLOSE = _Test(power=0.5, fit=1.25, lead=1.5)
#: For wide exploration about the policy, of which the right reading is the median.
_CENTRED = _Test(power=1, fit=1.05, lead=1.1)


class _Evidence:
    def __init__(self, agent: Agent, steps: list[WatchedStep], space: spaces.Space[Any]) -> None:
        self._agent, self._steps, self._space = agent, steps, space
        self._chosen = np.concatenate([step.chosen for step in steps])
        self._played = self._clipped(np.concatenate([step.played for step in steps]))
        self._raw = max((step.observations for step in steps), key=np.count_nonzero)
        self._in_act = Calls(self._raw, len(self._raw))
        self._answer = self._answers([self._raw], self._in_act)

    def ignored(self) -> Reading:
        readers = {f for step in self._steps for f, given in step.calls.was_given.items() if given}
        get_raw = [given for f, given in self._in_act.was_given.items() if f in readers]
        others = self._predictions(may_ignore_observations=all(get_raw))
        as_scored = others.pop(())
        if all(_CLOSE.prefers(as_scored, each) for each in others.values()):
            return ()
        by_code = {
            "observations": bool(get_raw) and ("observations",) in others,
            "actions": ("actions",) in others
            and (self._speaks_to_the_wrappers() or self._is_in_their_range(as_scored.by_act)),
        }
        # If learning and `act` share no code, exploration need not be about the policy.
        tests = [_CLOSE, _CENTRED] if get_raw else [_CLOSE]
        better = [
            key
            for key, test, latest in itertools.product(others, tests, (0, _ARRIVALS_ASKED))
            if test.prefers(others[key].last(latest), as_scored.last(latest))
        ]
        by_play = min(better, key=lambda key: others[key].errors(1).mean(), default=())
        return tuple(part for part in by_code if by_code[part]) or by_play

    def _predictions(self, may_ignore_observations: bool) -> dict[Reading, _Prediction]:
        """Of the watched actions, under each reading of `act` that makes a difference."""
        steps, played = self._steps, self._played
        answers: dict[Reading, Floats] = {(): self._answers([s.observations for s in steps])}
        if self._observations_are_changed() and may_ignore_observations:
            with suppress(Exception):  # An `act` that fails on them was not written for them.
                to_shown = self._answers(list(map(_as_batch, steps))).reshape(played.shape)
                if not are_same(to_shown, answers[()]):
                    answers[("observations",)] = to_shown
        for number, step in enumerate(steps):
            rows = slice(number * len(step.played), (number + 1) * len(step.played))
            for each, at_the_time in zip(answers.values(), step.answers or (), strict=False):
                each[rows] = at_the_time
        if not self._actions_are_changed():
            return {key: _Prediction(played, self._clipped(each)) for key, each in answers.items()}
        to_farm = {key: _Prediction(played, each) for key, each in answers.items()}
        return to_farm | {(*k, "actions"): _Prediction(self._chosen, a) for k, a in answers.items()}

    def _observations_are_changed(self) -> bool:
        """By a rule, so that equal ones are shown alike. Noise is no such change."""
        steps = self._steps
        if all(are_same(step.shown, step.observations) for step in steps):
            return False
        if not all(is_numeric(s.shown) and s.shown.size == s.observations.size for s in steps):
            return True
        raw = np.concatenate([s.observations for s in steps]).reshape(len(self._played), -1)
        shown = np.concatenate([_as_batch(s) for s in steps]).reshape(raw.shape).astype(float)
        order = np.lexsort(raw.T)
        are_equal = ~np.diff(raw[order], axis=0).any(axis=1)
        among_equal = np.abs(np.diff(shown[order], axis=0))[are_equal].sum()
        return bool(among_equal < np.abs(shown - raw).sum())

    def _is_in_their_range(self, answers: Floats) -> bool:
        def is_among(actions: Floats) -> NDArray[np.bool_]:
            if isinstance(self._space, spaces.Box):
                return np.asarray((actions.min() <= answers) & (answers <= actions.max()))
            return np.isin(answers, actions)

        is_chosen = is_among(self._chosen)
        return bool(is_chosen.all() and np.mean(~is_among(self._played)) > _LEAST_SPOKEN)

    def _actions_are_changed(self) -> bool:
        """By a rule, so that like choices are played alike. Noise or clipping is no such change."""
        if not is_numeric(self._chosen) or self._chosen.shape != self._played.shape:
            return False
        unchanged = self._clipped(self._chosen)
        among_like = np.abs(np.diff(self._played[np.argsort(self._chosen)])).sum()
        is_by_rule = _BY_RULE * among_like < np.abs(self._played - unchanged).sum()
        return bool(is_by_rule) and not are_same(self._played, unchanged)

    def _speaks_to_the_wrappers(self) -> bool:
        """Whether `act` returns, at most clipped, the result of a function that did."""
        spoken: Counter[Function] = Counter()
        for step in self._steps:
            for function, result in step.calls.results.items():
                if is_numeric(result):
                    is_chosen = np.isclose(result, step.chosen) & ~np.isclose(result, step.played)
                    spoken[function] += int(is_chosen.sum())
        order = np.argsort(self._chosen)
        chosen, played = self._chosen[order], self._played[order]
        if are_same(np.interp(self._answer, chosen, played), self._answer):
            return False  # The wrappers would leave this answer as it is.
        return any(
            are_same(np.clip(result, chosen[0], chosen[-1]), self._answer)
            for function, result in self._in_act.results.items()
            if spoken[function] >= _LEAST_SPOKEN * len(chosen)
        )

    def _answers(self, observations: list[NDArray[Any]], calls: Calls | None = None) -> Floats:
        with LimitedMemory(self._agent, rows=None) as act:
            try:
                sys.setprofile(calls)
                return np.concatenate(
                    [as_array(act(o.copy())).flatten() for o in observations]
                ).astype(float)
            finally:
                sys.setprofile(None)

    def _clipped(self, actions: Floats) -> Floats:
        """As the farm does."""
        space = self._space
        return np.clip(actions, space.low, space.high) if isinstance(space, spaces.Box) else actions


def _as_batch(step: WatchedStep) -> NDArray[Any]:
    """What a wrapper around one farm showed has no axis for the farms."""
    is_alike = step.shown.size == step.observations.size
    return np.asarray(step.shown.reshape(step.observations.shape) if is_alike else step.shown)
