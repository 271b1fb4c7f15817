"""Policies run over a log's own jobs, beside what the model predicts for them."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from farmenv._envs.log_stream import LogStream
from farmenv._envs.setup import MOST_SERVERS
from farmenv._envs.simulate import PlayedTable, TablePlayer, mean_interval
from farmenv._logs.read import as_log
from farmenv._model.prices import Prices, price_table
from farmenv._model.scenario import Scenario, ScenarioLike, server_count
from farmenv._plumbing.checks import Floats, between, frozen, whole
from farmenv._plumbing.errors import InputError
from farmenv.baselines._advice.fit import Fit, fit
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._scoring.evaluate import evaluate
from farmenv.baselines._scoring.price_file import PriceFile
from farmenv.baselines._solvers.solve import solve


@dataclass(frozen=True, eq=False)
class Replayed:
    """One policy's revenue per second."""

    prices: Floats
    predicted: float
    revenue_rate: float
    #: A 95% interval over the draws of what the log does not hold, or None if it holds all.
    #: The traffic is always the same, so this says nothing of another day's.
    interval: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Replay:
    #: "recommended", "uniform" and, if prices were given, "own".
    policies: dict[str, Replayed]
    scenario: Scenario
    #: None if a scenario was given.
    fit: Fit | None
    #: The number of jobs replayed, and their arrivals per second.
    jobs: int
    arrival_rate: float


def replay(
    log: Any,
    servers: int | None = None,
    *,
    scenario: "ScenarioLike | None" = None,
    prices: Prices | PathLike[str] | None = None,
    split: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Replay:
    """Fit the first `split` of the jobs (0.7) with the `options` of `fit`, and replay the rest.

    With `split=0` the whole log is fitted and replayed. With a `scenario` in place of `servers`,
    nothing is fitted, and by default the whole log is replayed. The farm runs through the earlier
    jobs too, without counting them, so that it does not start empty.
    """
    if (servers is None) == (scenario is None) or (scenario is not None and options):
        raise InputError("give either --servers, with any options of the fit, or --scenario")
    split = between(0, 0.99)("split", (0.7 if scenario is None else 0) if split is None else split)
    seed, log = whole("seed", seed), as_log(log)
    earlier = int(split * len(log))
    if (split and earlier < 2) or log.arrivals[earlier] == log.arrivals[-1]:
        raise InputError(f"the log is too short to split at {split:g}; pass --split 0")
    fitted = None if servers is None else fit(log.first(earlier or len(log)), servers, **options)
    if (given := fitted.scenario if fitted else scenario) is None:
        raise InputError(
            "the log says nothing of valuations; give --value, or --price with --accepted, or "
            "--quotes, or a law with --valuation"
        )
    farm = Scenario.load(given)
    server_count(farm, MOST_SERVERS, "a replay")
    policies = {"recommended": solve(farm).prices, "uniform": best_uniform(farm).prices}
    if isinstance(prices, PathLike):
        prices = PriceFile(Path(prices)).for_scenario(farm)
    if prices is not None:
        policies["own"] = frozen(price_table(farm, prices))
    if options.get("valuation") is not None:
        log = replace(log, valuations=None, quotes=None)
    if options.get("service") is not None:
        log = replace(log, durations=None)
    jobs = len(log) - earlier
    arrival_rate = float((jobs - 1) / (log.arrivals[-1] - log.arrivals[earlier]))
    draws = np.random.SeedSequence(seed).spawn(min(max(4_000_000 // len(log), 3), 40))

    def replayed(table: Floats) -> Replayed:
        rates = np.empty(len(draws))
        for index, draw in enumerate(draws):
            player = TablePlayer(
                farm,
                PlayedTable.of(farm, table),
                LogStream(farm, np.random.default_rng(draw), log, len(log)),
            )
            player.run(earlier)
            rates[index] = arrival_rate * player.run(jobs).revenue / jobs
        predicted = evaluate(farm, table).revenue_rate
        return Replayed(
            table, predicted, float(rates.mean()), mean_interval(rates) if np.ptp(rates) else None
        )

    return Replay(
        {name: replayed(table) for name, table in policies.items()},
        farm,
        fitted,
        jobs,
        arrival_rate,
    )
