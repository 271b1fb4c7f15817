"""The farms inside a vector environment, each in its lane."""

from farmenv._envs.lanes.alone import Alone
from farmenv._envs.lanes.base import Lanes
from farmenv._envs.lanes.together import Together
from farmenv._envs.setup import Setup
from farmenv._observations import History


def new_lanes(setup: Setup, farms: int, memory: History | None) -> Lanes:
    return Alone(setup) if farms == 1 else Together(setup, farms, memory)
