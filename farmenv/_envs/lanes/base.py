"""What a vector environment asks of its farms. Episodes, seeds and resets are its own business."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from farmenv._envs.kernels import Records
from farmenv._envs.vector_info import Info
from farmenv._observations import State
from farmenv._plumbing.checks import Flags, Floats, Ints

Step = tuple[Any, Floats, Flags, Flags, Info]


class Unseen(NamedTuple):
    """Each lane's last arrival, with what no agent is shown."""

    found: State
    duration: Floats


class Lanes(Protocol):
    @property
    def episodes(self) -> Records:
        """An `EPISODE` for each lane. Only `resting` may be written, and `prepare` must follow."""

    @property
    def seen(self) -> State:
        """What the next arrivals will find."""

    @property
    def unseen(self) -> Unseen:
        """It holds until the next step."""

    def release(self, lanes: Ints) -> None:
        """Their episodes are over. Leave each generator where a single environment would have."""

    def restart(self, rngs: Mapping[int, np.random.Generator], counts: list[int]) -> None:
        """Begin an episode in these lanes, with these jobs running."""

    def prepare(self) -> int:
        """Get ready to step, and say for how many steps that holds."""

    def advance(self, actions: Any) -> Step:
        """Quote to the next job in each lane that is not resting. No lane is truncated."""

    def make_next(self, classes: Ints) -> None:
        """For scoring: give the next job in each lane this class."""
