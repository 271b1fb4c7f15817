"""Random policies whose revenue is known exactly: the optimal prices, times a random factor."""

import gymnasium as gym
import numpy as np

from farmenv import Scenario
from farmenv.baselines import as_policy, solve
from farmenv.baselines._scoring.evaluate_agent import Scorer
from farmenv.baselines._solvers.solve import exact_model

#: The factors, and their chances.
FACTORS = {
    "wide": ([0.3, 0.7, 1.0, 1.5], [0.25] * 4),
    "seldom": ([0.99, 0.1], [0.99, 0.01]),
}


def sampled_and_true(name, kind, seed, precision, calls=300):
    farm, (factors, chances) = Scenario.load(name), FACTORS[kind]
    table, rng = solve(farm).prices, np.random.default_rng(seed)
    env = gym.make_vec("farmenv/ServerFarm-v0", 2, scenario=farm)
    best = as_policy(env, table)

    def act(observations):
        return np.ravel(best(observations)) * rng.choice(factors, len(observations), p=chances)

    prices = np.minimum(table[..., None] * factors, farm.price_bound)
    truth = exact_model(farm).earnings_of_random(prices, np.broadcast_to(chances, prices.shape))
    return Scorer(env, act, True, seed).sampled(precision, calls), truth.revenue_rate
