"""Which entry of a table of prices is for which state.

A table's axes are the level of demand (if the agent is shown it), the class of the job (if there
are classes) and the state index. A full farm has no column, unless the farm is a lattice.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from farmenv._farm.farm import State
from farmenv._model.scenario import (
    Scenario,
    component_kinds,
    farm_of,
)
from farmenv._model.state_spaces import (
    MOST_STATES,
    NO_ROOM,
    BusyCountSpace,
    Lattice,
    StateSpace,
    ways_to_fill,
)
from farmenv._observations.components import Regime
from farmenv._plumbing.checks import Flags, Floats, Ints


class Layout:
    def __init__(self, scenario: Scenario, space: StateSpace) -> None:
        self.space, self.farm = space, (farm := farm_of(scenario))
        is_finite = math.isfinite(farm.servers)  # If not, one price is best at all times.
        #: Whether the first axis is the time of day. It may then have any number of rows.
        self.follows_clock = is_finite and bool(farm.arrivals.period)
        self.has_levels = self.follows_clock or (is_finite and Regime in component_kinds(scenario))
        self.has_classes = farm.has_classes
        self.levels = self.farm.arrivals.levels if self.has_levels else 1
        self.classes = len(farm.sizes)
        #: The axes before the state index, by name.
        self.axes: dict[str, int] = {}
        if self.has_levels:
            self.axes["slot" if self.follows_clock else "regime"] = self.levels
        if self.has_classes:
            self.axes["class"] = self.classes
        self.shape = (*self.axes.values(), space.columns)

    def holds(self, shape: tuple[int, ...]) -> bool:
        """Whether that is the shape of a whole table."""
        if self.follows_clock and len(shape) == len(self.shape):
            return shape[0] > 0 and shape[1:] == self.shape[1:]
        return shape == self.shape

    def padded(self, table: Floats, mode: Literal["constant", "edge"] = "constant") -> Floats:
        """A table with all three axes, and a column for every state."""
        table = table.reshape(-1, self.classes, self.space.columns)
        missing = self.space.count - self.space.columns
        return np.pad(table, [(0, 0), (0, 0), (0, missing)], mode)

    def unpadded(self, padded: Floats) -> Floats:
        table = padded.reshape(-1, self.space.count)[:, : self.space.columns]
        return table.reshape(-1, *self.shape[1:])

    def row(self, state: State, levels: int | None = None) -> Ints:
        """In a padded table with this many `levels`, the first two axes as one number."""
        row = np.asarray(state.class_index, dtype=np.int64)
        if not self.has_levels:
            return row
        level = self.farm.arrivals.level(np.asarray(state.process_state), levels or self.levels)
        return row + self.classes * level

    def entry(self, state: State, levels: int | None = None) -> Ints:
        """The same, with the state index too."""
        return self.row(state, levels) * self.space.count + self.space.of(state)

    def look_up(self, padded: Floats, state: State) -> Floats:
        return np.asarray(padded.take(self.entry(state, len(padded))))

    def states(self, entries: Ints, levels: int | None = None) -> State:
        """The inverse of `entry`. The clock is in the middle of its level."""
        row, state_index = np.divmod(entries, self.space.count)
        level, job_class = np.divmod(row, self.classes)
        process_state = self.farm.arrivals.state_at(level, levels or self.levels)
        return replace(self.space.at(state_index), job_class=job_class, process_state=process_state)

    @cached_property
    def fits(self) -> Flags:
        """For each class and state, whether a job has room."""
        return np.broadcast_to(self.space.joined != NO_ROOM, (self.classes, self.space.count))

    @cached_property
    def delay_costs(self) -> Floats:
        """For each class and state, what its delay is worth to a job."""
        states = self.space.at(np.arange(self.space.count))
        states = replace(states, job_class=np.arange(self.classes)[:, None])
        return np.broadcast_to(self.farm.delay_cost(states), (self.classes, self.space.count))

    def delays_with_room(self, job_class: int) -> Floats:
        """Those costs for one class, in the states in which it fits."""
        return np.asarray(self.delay_costs[job_class, self.fits[job_class]])

    def chance(self, table: Floats) -> Floats:
        """That a job with room joins, for each entry of a table or of several."""
        if self.farm.has_delay:
            table = table + self.delay_costs[:, : self.space.columns].reshape(
                self.shape[-1 - self.has_classes :]
            )
        if self.classes == 1:
            return self.farm.valuations[0].survival(table)
        return self.farm.chance_by_class(table.swapaxes(-2, -1)).swapaxes(-2, -1)

    def open_entries(self, levels: int | None = None) -> Ints:
        """The entries whose price matters."""
        return np.flatnonzero(np.tile(self.fits, (levels or self.levels, 1)))


@lru_cache(maxsize=2)
def layout_of(scenario: Scenario) -> Layout:
    """With a column for each state of the farm. A lattice past the limit is refused."""
    farm = farm_of(scenario)
    if farm.counts_classes and math.isfinite(farm.servers):
        return Layout(scenario, Lattice(farm.capacity, tuple(farm.sizes)))
    return busy_count_layout(scenario)


def busy_count_layout(scenario: Scenario) -> Layout:
    """With a column for each busy count, whatever the classes."""
    return Layout(scenario, BusyCountSpace(farm_of(scenario).capacity))


def finest_layout(scenario: Scenario) -> Layout:
    """`layout_of`, or that of the busy count where the states are too many to list."""
    farm = farm_of(scenario)
    if farm.counts_classes and ways_to_fill(farm.capacity, tuple(farm.sizes))[0, -1] > MOST_STATES:
        return busy_count_layout(scenario)
    return layout_of(scenario)
