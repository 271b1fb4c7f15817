"""What the tariff earns on public logs, and how well each model of arrivals predicts revenue.

Give the folder that holds them. They are not part of farmenv; docs/log-methods.md credits them.
"""

import sys
from pathlib import Path

from measure import report

from farmenv import read_log
from farmenv.baselines import replay

VALUATION = {"law": "exponential", "mean": 1}
FARMS = {"ev_jpl.csv": 10, "ev_boulder.csv": 3, "alibaba_genai.csv": 2}
LOGS = {
    "alibaba_genai.csv": {},
    "azure_llm_code.csv": {"duration": "GeneratedTokens", "duration_unit": 0.03},
}
MODELS = {
    "Poisson": {"model": "poisson"},
    "renewal": {"model": "renewal"},
    "2 regimes": {"regimes": 2},
    "3 regimes": {"regimes": 3},
}


def tariff_row(folder, name, servers):
    """The later 30% is replayed."""
    policies = replay(folder / name, servers, valuation=VALUATION).policies
    tariff, hindsight = policies["tariff"], policies["hindsight"]
    over_hindsight = [
        f"{policies[key].revenue_rate / hindsight.revenue_rate - 1:+.2%}"
        for key in ("tariff", "sign", "recommended", "uniform")
    ]
    errors = [
        f"{policies[key].predicted * 86_400 / policies[key].revenue_per_day - 1:+.0%}"
        for key in ("tariff", "recommended")
    ]
    gain = "{:+.1%} ({:+.1%} to {:+.1%})".format(tariff.gain, *tariff.gain_interval)
    return [name, servers, *over_hindsight, gain, *errors]


def error(log, servers, split, options):
    policy = replay(log, servers, valuation=VALUATION, split=split, **options).policies[
        "recommended"
    ]
    return f"{policy.predicted / policy.revenue_rate - 1:+.1%}"


def model_rows(folder):
    for name, reading in LOGS.items():
        log = read_log(folder / name, **reading)
        for split, part in ((0, "whole log"), (0.7, "later 30%")):
            for servers in (1, 3):
                errors = [error(log, servers, split, options) for options in MODELS.values()]
                yield [name, part, servers, *errors]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    beside = ["tariff", "time-of-use", "optimum", "best fixed price"]
    header = [*beside, "tariff over the best fixed price", "error: tariff", "error: optimum"]
    report(["log", "K", *header], [tariff_row(folder, *farm) for farm in FARMS.items()])
    report(["log", "replayed", "K", *MODELS], model_rows(folder))
