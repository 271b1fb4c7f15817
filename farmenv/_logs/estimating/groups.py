"""The durations and valuations of each class of a log's jobs."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from farmenv._distributions import Distribution, Exponential
from farmenv._logs.estimating.classes import class_sizes, nearest_class
from farmenv._logs.estimating.traffic import fit_durations
from farmenv._logs.estimating.valuations import Valuations, fit_valuations
from farmenv._logs.log import JobLog, only
from farmenv._model.classes import JobClass
from farmenv._model.recorded_jobs import Quotes
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError

#: With fewer than these, a class borrows from all jobs.
_FEWEST_VALUES, _FEWEST_ANSWERS = 20, 100


@dataclass(frozen=True, eq=False)
class Group:
    """The jobs of one class, or all jobs if the log has no sizes."""

    size: int
    jobs: int
    #: The fewest and the most servers that its jobs really hold.
    held: tuple[int, int]
    #: As the model takes it.
    service: Distribution
    valuations: Valuations | None

    @property
    def name(self) -> str:
        low, high = self.held
        return f"size {low}" if low == high else f"sizes {low}-{high}"


def fit_groups(
    log: JobLog, service: Distribution, is_service_named: bool, named: Distribution | None
) -> list[Group]:
    """`service` is that of all jobs together, and `named` a distribution of valuations."""
    if log.sizes is None:
        return [Group(1, len(log), (1, 1), service, fit_valuations(log, named))]

    @cache
    def for_one_server() -> Valuations | None:
        return fit_valuations(_per_server(log), named)

    groups, sizes = [], class_sizes(log.sizes, log.durations)
    members = nearest_class(log.sizes, sizes)
    for number, size in enumerate(sizes):
        jobs, held = only(log, members == number), log.sizes[members == number]
        valuations = None if named else _own_valuations(jobs)
        if valuations is None and (shared := for_one_server()):
            valuations = _for_size(shared, size)
        lasting = service if is_service_named else _own_service(jobs) or service
        groups.append(
            Group(size, len(jobs), (int(held.min()), int(held.max())), lasting, valuations)
        )
    return groups


def _own_service(jobs: JobLog) -> Distribution | None:
    try:
        return Exponential(fit_durations(jobs).mean)
    except InputError:  # None of them has ended.
        return None


def _own_valuations(jobs: JobLog) -> Valuations | None:
    if jobs.valuations is not None:
        is_enough = bool(np.count_nonzero(jobs.valuations > 0) >= _FEWEST_VALUES)
    else:
        is_enough = bool(jobs.quotes and np.isfinite(jobs.quotes.accepted).sum() >= _FEWEST_ANSWERS)
    try:
        own = fit_valuations(jobs, None) if is_enough else None
    except InputError:  # They were all quoted one price, or none accepted.
        return None
    return own and replace(own, source=f"its own {own.source}")


def _per_server(log: JobLog) -> JobLog:
    """A survey belongs to no job, and so is taken to be about one server as it stands."""
    assert log.sizes is not None
    return replace(
        log,
        valuations=None if log.valuations is None else log.valuations / log.sizes,
        quotes=log.quotes and Quotes(log.quotes.prices / log.sizes, log.quotes.accepted),
    )


def _for_size(one: Valuations, size: int) -> Valuations:
    return Valuations(
        one.distribution.scaled(size),
        f"{one.source}, taken for one server" + f" and multiplied by {size}" * (size > 1),
        lambda rng: one.draw(rng).scaled(size),
        one.observed and (one.observed[0] * size, one.observed[1]),
        one.known_range and (one.known_range[0] * size, one.known_range[1] * size),
        one.is_named,
    )


def with_groups(
    scenario: Scenario, log: JobLog, groups: list[Group], dists: list[Distribution]
) -> Scenario:
    """With these groups, whose distributions of valuations are `dists`."""
    if log.sizes is None:
        return scenario.replace(service=groups[0].service, valuation=dists[0])
    classes = [
        JobClass(group.name, group.jobs, group.size, group.service, dist)
        for group, dist in zip(groups, dists, strict=True)
    ]
    return scenario.replace(classes=classes)


def that_fit(log: JobLog, servers: float) -> JobLog:
    """Without the jobs that need more servers than there are."""
    if log.sizes is None or (fits := log.sizes <= servers).all():
        return log
    count = int((~fits).sum())
    if fits.sum() < max(count, 2):
        raise InputError(
            f"{count:,} of the {len(log):,} jobs need more than {servers:,} servers; --servers "
            "must count the same things as the column of --size"
        )
    warning = f"Jobs that need more than {servers:,} servers were left out: {count:,} of them."
    left_out = log.left_out | {"more servers than the farm has": count}
    return replace(only(log, fits), left_out=left_out, warnings=[*log.warnings, warning])
