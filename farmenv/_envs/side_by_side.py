"""The jobs of many farms whose three distributions are exponential, drawn one step at a time.

Such a block of jobs is 3,000 uniform numbers in a row: the interarrival times, the durations, the
valuations. Gymnasium's generator, PCG64, is a linear recurrence in 128 bits, so three copies of it
can run 1,000 numbers apart. That gives the very same jobs with no block to write and read back.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import NDArray

from farmenv._distributions import Distribution, Exponential
from farmenv._envs.jobs import (
    BLOCK,
    DURATION,
    FIELDS,
    INTERARRIVAL,
    VALUATION,
    JobSource,
    JobStream,
    shows_durations,
)
from farmenv._envs.setup import Setup
from farmenv._envs.supply import Supply
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled_in_place
from farmenv._plumbing.quick_maths import quick_log

#: From here on, drawing for all farms at each step is faster than drawing ahead for each.
_MANY_FARMS = 128
Word = np.uint64
Words = NDArray[np.uint64]
#: The recurrence is  state ← _MULTIPLIER·state + increment,  modulo 2¹²⁸.
_MULTIPLIER, _MODULUS = 0x2360ED051FC65DA44385DF649FCCF645, 2**128
_HALF, _LOWER_HALF = Word(32), Word(2**32 - 1)


def _words(number: int) -> tuple[np.uint64, np.uint64]:
    """The high one first."""
    return Word(number >> 64), Word(number % 2**64)


_ONE_STEP = _words(_MULTIPLIER)
#: A jump over `BLOCK` numbers is  state ← _JUMP·state + _JUMP_INCREMENT·increment.
_JUMP = _words(pow(_MULTIPLIER, BLOCK, _MODULUS))
_JUMP_INCREMENT = _words((_MULTIPLIER**BLOCK - 1) // (_MULTIPLIER - 1) % _MODULUS)


def _times_plus(
    factor: tuple[Word, Word], high: Word, low: Word, plus_high: Word, plus_low: Word
) -> tuple[Word, Word]:
    """factor·(high, low) + (plus_high, plus_low), modulo 2¹²⁸."""
    a1, a0, b1, b0 = low >> _HALF, low & _LOWER_HALF, factor[1] >> _HALF, factor[1] & _LOWER_HALF
    middle = a1 * b0 + (a0 * b0 >> _HALF)
    carried = a1 * b1 + (middle >> _HALF) + ((a0 * b1 + (middle & _LOWER_HALF)) >> _HALF)
    new_low = low * factor[1] + plus_low
    overflow = Word(new_low < plus_low)
    return carried + high * factor[1] + low * factor[0] + plus_high + overflow, new_low


@compiled_in_place
def _spread(states: Words, increments: Words, lanes: Ints) -> None:
    """The last copy stands at the start of a block. Put each at the start of its own field."""
    for lane in lanes:
        plus_high, plus_low = _times_plus(
            _JUMP_INCREMENT, increments[0, lane], increments[1, lane], Word(0), Word(0)
        )
        high, low = states[-1, 0, lane], states[-1, 1, lane]
        for field in range(FIELDS):
            states[field, 0, lane], states[field, 1, lane] = high, low
            high, low = _times_plus(_JUMP, high, low, plus_high, plus_low)


@compiled_in_place
def _one_less_uniforms(states: Words, increments: Words, out: Floats) -> None:
    for field in range(FIELDS):
        highs, lows, uniforms = states[field, 0], states[field, 1], out[field]
        for lane in range(len(uniforms)):
            high, low = _times_plus(
                _ONE_STEP, highs[lane], lows[lane], increments[0, lane], increments[1, lane]
            )
            highs[lane], lows[lane] = high, low
            # The output is the two words mixed, and rotated by the top six bits.
            mixed, turn = high ^ low, high >> Word(58)
            bits = (mixed >> turn) | (mixed << ((Word(64) - turn) & Word(63)))
            uniforms[lane] = 1.0 - np.int64(bits >> Word(11)) * 2.0**-53


@compiled_in_place
def _finish(jobs: Floats, means: Floats) -> None:
    for lane in range(jobs.shape[1]):
        jobs[INTERARRIVAL, lane] *= -means[INTERARRIVAL]
    for field in (DURATION, VALUATION):
        row, scale = jobs[field], -means[field]
        for lane in range(len(row)):
            row[lane] = quick_log(row[lane]) * scale


def _distributions(scenario: Scenario) -> tuple[Distribution, ...]:
    return scenario.arrivals, scenario.service, scenario.valuation


def _gymnasium_uses_pcg64() -> bool:
    """Its sibling PCG64DXSM has a state of the same form, and would silently give other jobs."""
    return type(seeding.np_random(0)[0].bit_generator) is np.random.PCG64


class SideBySide(Supply):
    @staticmethod
    def serves(setup: Setup, farms: int) -> bool:
        is_exponential = all(
            isinstance(distribution, Exponential) for distribution in _distributions(setup.scenario)
        )
        is_other = (
            setup.log is not None or setup.has_several_classes or shows_durations(setup.scenario)
        )
        return is_exponential and not is_other and farms >= _MANY_FARMS and _gymnasium_uses_pcg64()

    def __init__(self, setup: Setup, farms: int) -> None:
        self._setup, self._jobs = setup, np.zeros((FIELDS, farms))
        self._source = JobSource(setup.scenario, quick=True)
        self._means = np.array(
            [distribution.expectation for distribution in _distributions(setup.scenario)]
        )
        self._states = np.zeros((FIELDS, 2, farms), Word)
        self._increments = np.zeros((2, farms), Word)
        self._rngs: dict[int, np.random.Generator] = {}
        #: The blocks that each lane has begun, past which its generator has yet to move.
        self._begun = np.zeros(farms, dtype=np.int64)

    @property
    def offered(self) -> Floats:
        return self._jobs

    def restart(self, rngs: Mapping[int, np.random.Generator]) -> list[JobStream]:
        streams = [self._setup.new_stream(self._source, rng) for rng in rngs.values()]
        for lane, rng in rngs.items():
            state = rng.bit_generator.state["state"]
            self._states[-1, :, lane] = divmod(state["state"], 2**64)
            self._increments[:, lane] = divmod(state["inc"], 2**64)
        self._rngs.update(rngs)
        self.refill(np.array(list(rngs), dtype=np.int64))
        return streams

    def refill(self, lanes: Ints) -> None:
        _spread(self._states, self._increments, lanes)
        self._begun[lanes] += 1

    def advance(self) -> None:
        _one_less_uniforms(self._states, self._increments, self._jobs)
        interarrivals = self._jobs[INTERARRIVAL]
        np.log(
            interarrivals, out=interarrivals
        )  # An environment shows the interarrival times, so even their last digit must hold.
        _finish(self._jobs, self._means)

    def release(self, lanes: Ints) -> None:
        for lane in lanes[self._begun[lanes] > 0].tolist():
            generator: Any = self._rngs[lane].bit_generator
            generator.advance(int(self._begun[lane]) * FIELDS * BLOCK)
        self._begun[lanes] = 0
