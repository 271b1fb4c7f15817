"""Whether advice from a till ever loses money: python benchmarks/tills.py [SEEDS].

Each log has twelve weeks of an invented car park's sales. Any change that the verdict advises is
played on 336 new days, beside the usual price.
"""

import sys
from functools import cache
from pathlib import Path

from measure import report

from farmenv.baselines import fit

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from car_park import CASES, SPACES, advised, sales, takings

CROWDED = 20


@cache
def usual_takings(case, spaces):
    return takings(case, 5, spaces)


def row(case, spaces, seeds):
    options = {"usual_price": 5} if case in ("trial", "members") else {}
    fits = [fit(sales(case, seed, spaces=spaces), spaces, **options) for seed in seeds]
    gains = [
        takings(case, prices, spaces) / usual_takings(case, spaces) - 1
        for prices in map(advised, fits)
        if prices
    ]
    experiments = sum(fitted.experiment is not None for fitted in fits)
    return [
        case,
        spaces,
        experiments,
        len(gains),
        f"{min(gains):+.1%} to {max(gains):+.1%}" if gains else "",
    ]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 30)
    farms = [(case, SPACES) for case in CASES] + [("trial", CROWDED), ("members", CROWDED)]
    header = ["case", "spaces", "experiments", "changes advised", "their true gain"]
    report(header, [row(*farm, seeds) for farm in farms])
