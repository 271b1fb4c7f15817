"""How well a suite can be guessed: the best rule that never learns, tuned on the suite's own farms.

The log of a price's share of its bound is linear in some features, whose weights are found by
differential evolution. Name suites to try only those; hard-v2 takes about twenty minutes.
"""

import sys

import numpy as np
from measure import report
from scipy.optimize import differential_evolution

from farmenv import Scenario
from farmenv.agents._training.suite import load_suite
from farmenv.baselines._scoring.evaluate import reference_rates
from farmenv.baselines._solvers.solve import new_model


def by_spaces(model):
    """For farms with one class: six features of K, the bound and the busy count, with limits."""
    servers, top = model.scenario.servers, model.scenario.price_bound
    busy, size = np.arange(servers), np.log(servers / 10)
    features = 1, size, 1 / (servers - busy), busy / servers, size * busy / servers, np.log(top)
    return features, [(-4, 0), (-0.6, 0.6), (-1, 2), (-1, 2), (-0.6, 0.6), (-0.2, 0.2)]


def by_class(model):
    """For one family: a level for each class, which it is even told by name, and the load."""
    layout, names = model.layout, [each.name for each in model.scenario.classes or ()]
    busy, capacity = layout.space.at(np.arange(layout.space.columns)).busy, layout.space.capacity
    levels = [(np.array(names) == name)[:, None] for name in sorted(names)] or [1]
    load = [busy / capacity, (busy / capacity) ** 2, 1 / np.maximum(capacity - busy, 1)]
    return [*levels, *load], [(-3.5, 0)] * len(levels) + [(-2, 4)] * len(load)


def best_ratios(farms, features_of):
    """On each farm, the ratio of the rule that is best on average, and that of the fixed prices."""
    models, (optima, fixed) = (
        list(map(new_model, farms)),
        np.transpose(list(map(reference_rates, farms))),
    )
    features, limits = zip(*map(features_of, models), strict=True)

    def earned(model, own_features, weights):
        log_share = sum(w * feature for w, feature in zip(weights, own_features, strict=True))
        bounds = np.array(model.scenario.price_bounds)[:, None]
        prices = bounds * np.exp(np.minimum(log_share, 0))
        table = np.broadcast_to(
            prices if model.layout.has_classes else prices[0], model.layout.shape
        )
        return model.earnings(table.copy()).revenue_rate

    def ratios(weights):
        return [earned(*pair, weights) for pair in zip(models, features, strict=True)] / optima

    found = differential_evolution(
        lambda weights: -ratios(weights).mean(), limits[0], maxiter=60, popsize=8, seed=0, tol=1e-3
    )
    return ratios(found.x), fixed / optima


def row(name, ratios, fixed):
    wins = f"{(ratios > fixed).sum()} of {len(ratios)}"
    return [name, f"{ratios.mean():.3f}", f"{fixed.mean():.3f}", wins]


def rows(name):
    suite = load_suite(name)
    farms = {farm: Scenario.from_dict(table) for farm, table in suite.scenarios.items()}
    if len(suite.families()) == len(farms):
        return [row(name, *best_ratios(list(farms.values()), by_spaces))]
    found = {
        family: best_ratios([farms[member] for member in members], by_class)
        for family, members in suite.families().items()
    }
    each = [row(f"{name}: {family}", *pair) for family, pair in found.items()]
    return [*each, row(name, *np.hstack(list(found.values())))]


if __name__ == "__main__":
    header = ["suite", "mean ratio", "that of the best fixed prices", "farms where it beats them"]
    suites = sys.argv[1:] or ["core-v1", "stream-v1", "stream-v2", "hard-v2"]
    report(header, [each for suite in suites for each in rows(suite)])
