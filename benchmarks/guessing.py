"""How well a suite can be guessed: the best rule that sees only the spaces, tuned on its farms.

The rule never learns. It knows K and the top of the action space, and has six numbers.
"""

import numpy as np
from measure import report
from scipy.optimize import differential_evolution

from farmenv import Scenario
from farmenv.agents._benchmark.statistics import iqm
from farmenv.agents._benchmark.suite import load_suite
from farmenv.baselines._scoring.evaluate import standing
from farmenv.baselines._solvers.choose import new_model

LIMITS = [(-4, 0), (-0.6, 0.6), (-1, 2), (-1, 2), (-0.6, 0.6), (-0.2, 0.2)]


def rule(numbers, servers, top):
    """The log of the price's share of the top is linear in six features."""
    busy, size = np.arange(servers), np.log(servers / 10)
    features = 1, size, 1 / (servers - busy), busy / servers, size * busy / servers, np.log(top)
    log_share = sum(number * feature for number, feature in zip(numbers, features, strict=True))
    return top * np.exp(np.minimum(log_share, 0))


def best_rule(suite):
    farms = list(map(Scenario.from_dict, load_suite(suite).scenarios.values()))
    models = list(map(new_model, farms))

    def gaps_closed(numbers):
        tables = (rule(numbers, farm.servers, farm.price_bound) for farm in farms)
        rates = (
            model.earnings(table).revenue_rate for model, table in zip(models, tables, strict=True)
        )
        return np.array([standing(farm, rate)[1] for farm, rate in zip(farms, rates, strict=True)])

    found = differential_evolution(
        lambda numbers: -iqm(gaps_closed(numbers)[None]), LIMITS, maxiter=60, popsize=8, seed=0
    )
    return [suite, f"{-found.fun:.2f}", f"{(gaps_closed(found.x) > 0).sum()} of {len(farms)}"]


if __name__ == "__main__":
    header = ["suite", "gap closed, interquartile mean", "farms above the best fixed price"]
    report(header, map(best_rule, ["core-v1", "stream-v1"]))
