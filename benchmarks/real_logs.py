"""How well each model of arrivals predicts the replayed revenue of two public logs.

Give the folder that holds them. They are not part of farmenv; docs/tracks.md says whose they are.
"""

import sys
from pathlib import Path

from measure import report

from farmenv import read_log
from farmenv.baselines import replay

LOGS = {
    "alibaba_genai.csv": {},
    "azure_llm_code.csv": {"duration": "GeneratedTokens", "duration_unit": 0.03},
}
MODELS = {
    "Poisson": {"model": "poisson"},
    "independent gaps": {"model": "renewal"},
    "2 regimes": {"regimes": 2},
    "3 regimes": {"regimes": 3},
}


def error(log, servers, split, options):
    result = replay(
        log, servers, valuation={"law": "exponential", "mean": 1}, split=split, **options
    )
    policy = result.policies["recommended"]
    return f"{policy.predicted / policy.revenue_rate - 1:+.1%}"


if __name__ == "__main__":
    rows = []
    for name, reading in LOGS.items():
        log = read_log(Path(sys.argv[1]) / name, **reading)
        for split, part in ((0, "whole log"), (0.7, "later 30%")):
            for servers in (1, 3):
                errors = [error(log, servers, split, options) for options in MODELS.values()]
                rows.append([name, part, servers, *errors])
    report(["log", "replayed", "K", *MODELS], rows)
