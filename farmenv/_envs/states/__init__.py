"""The farm's state: whether a job fits, and which jobs hold servers.

Each kind has two forms. A compiled call costs more than a whole step in plain Python, so the single
environment has its own form. Tests hold the two equal step by step.
"""

from typing import Any

from farmenv._envs.states.base import ManyStates, OneState
from farmenv._envs.states.busy_count import BusyCount, BusyCounts
from farmenv._envs.states.class_counts import ClassCount, ClassCounts
from farmenv._envs.states.waiting_room import WaitingRoom, WaitingRooms
from farmenv._model.scenario import Scenario, sizes_counted, waiting_charges

__all__ = ["ManyStates", "OneState", "many_states", "one_state"]


def _kind(scenario: Scenario) -> tuple[Any, Any, tuple[Any, ...]]:
    """The two forms, and the arguments that both take after the number of servers."""
    if sizes := sizes_counted(scenario):
        return ClassCount, ClassCounts, (sizes,)
    if scenario.queue:
        return WaitingRoom, WaitingRooms, (waiting_charges(scenario),)
    return BusyCount, BusyCounts, ()


def one_state(scenario: Scenario) -> OneState:
    one, _, arguments = _kind(scenario)
    state: OneState = one(int(scenario.servers), *arguments)
    return state


def many_states(scenario: Scenario, farms: int) -> ManyStates:
    _, many, arguments = _kind(scenario)
    states: ManyStates = many.empty(farms, int(scenario.servers), *arguments)
    return states
