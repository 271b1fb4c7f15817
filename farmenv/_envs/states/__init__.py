"""The farm's state: whether a job fits, and which jobs hold servers.

Each kind has two forms. A compiled call costs more than a whole step in plain Python, so the single
environment has its own form. Tests hold the two equal step by step.
"""

from farmenv._envs.states.base import ManyStates, OneState
from farmenv._envs.states.busy_count import BusyCount, BusyCounts
from farmenv._model.scenario import Scenario

__all__ = ["ManyStates", "OneState", "many_states", "one_state"]


def one_state(scenario: Scenario) -> OneState:
    return BusyCount(int(scenario.servers))


def many_states(scenario: Scenario, farms: int) -> ManyStates:
    return BusyCounts.empty(farms, int(scenario.servers))
