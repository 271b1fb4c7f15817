"""The farms and the trials of tune.py, for each suite."""

from collections.abc import Callable
from typing import NamedTuple

from farmenv import Scenario
from farmenv.baselines import random_scenario, solve


class Plan(NamedTuple):
    farms: Callable
    steps: int
    #: Of a run; higher is better.
    score: Callable
    #: For each agent, its first settings and then the changes to try.
    trials: dict


def job_class(name, share, size, rate, valuation):
    service = {"law": "exponential", "rate": rate}
    return {"name": name, "share": share, "size": size, "service": service, "valuation": valuation}


def ranked(servers, arrival_rate, shares):
    """Like access-control: classes that differ only in what their jobs are worth."""
    classes = [
        job_class(f"worth {value}", share, 1, 0.1, {"law": "constant", "value": value})
        for value, share in shares.items()
    ]
    return Scenario(servers, arrival_rate=arrival_rate, classes=classes)


def small_tables():
    return [
        ranked(8, 2, {2: 3, 5: 2, 12: 1}),
        ranked(12, 2.5, {1: 2, 3: 2, 4: 1, 9: 1}),
        ranked(6, 1.1, {1: 1, 2.5: 1, 5: 1, 7: 1}),
        ranked(15, 2.4, {1: 1, 3: 1, 10: 1}),
    ]


def hard_farms():
    """Of the same kinds as the suite's, with other numbers and distributions."""
    sizes = [
        job_class("small", 50, 1, 5, {"law": "gamma", "mean": 1, "cv": 0.3}),
        job_class("medium", 6, 3, 1, {"law": "gamma", "mean": 14, "cv": 0.25}),
        job_class("large", 1.5, 9, 0.8, {"law": "uniform", "low": 50, "high": 130}),
    ]
    day = {"law": "cycle", "period": 12, "rates": [5, 8, 60, 110, 40, 70, 15, 4]}
    values = {"law": "gamma", "mean": 3, "cv": 0.8}
    return [
        Scenario(20, arrival_rate=80, classes=sizes),
        ranked(8, 2, {2: 3, 5: 2, 12: 1}),
        Scenario(4, arrival_rate=30, service_rate=1, valuation=values, queue=6, waiting_cost=1),
        Scenario(14, day, service_rate=0.7, valuation=values),
    ]


def policy(**settings):
    return {"policy_kwargs": settings}


def layers(**networks):
    return policy(net_arch=networks)


def on_policy(rate, *last):
    return [
        {},
        layers(pi=[64]),
        {"gae_lambda": 0.8},
        {"first_action": -0.3},
        policy(log_std_init=-1.5),
        {"ent_coef": 0.004},
        {"learning_rate": rate},
        *last,
    ]


def q_learning(*last):
    return [{}, {"reach": 0.02}, {"decay": 0.7}, {"num_envs": 50}, {"reach": 0.01}, *last]


DEEP = {
    "sac": [
        {},
        layers(pi=[32]),
        {"ent_coef": 0.003},
        {"gamma": 0.98},
        {"learning_rate": 0.004},
        {"tau": 0.05},
        layers(qf=[64, 64]),
        {"ent_coef": 0.03},
    ],
    "rvi-sac": [
        {},
        {"actor": [32]},
        {"target_entropy": -1.5},
        {"kappa": 0.02},
        {"learning_rate": 0.004},
        {"tau": 0.05},
        {"critic": [64, 64]},
        {"target_entropy": 0.0},
    ],
    "ppo": on_policy(0.015, {"n_epochs": 2}),
    "ppo-average": on_policy(0.015, {"n_epochs": 2}),
    "a2c": on_policy(0.004, {"n_steps": 8}),
    "dqn": [
        {"env_id": "farmenv/ServerFarmScaledGrid-v0"},  # A one-hot input could not be so wide.
        policy(net_arch=[64, 64]),
        {"gamma": 0.97},
        {"exploration_final_eps": 0.15},
        {"learning_rate": 0.002},
        {"target_update_interval": 10_000},
        {"buffer_size": 300_000},
        {"gamma": 0.997},
    ],
}
TABULAR = {
    "differential-q": q_learning({"eta": 1}, {"eta": 6}, {"decay": 0.75}),
    "rvi-q": q_learning({"decay": 0.75}, {"reach": 0.1}, {"decay": 0.6}),
}


ONE_FARM = {"num_envs": 1}
STREAM = {
    "rvi-sac": [
        ONE_FARM | {"arrivals_per_update": 100, "batch_size": 256, "learning_starts": 300},
        {"target_entropy": -2.0},
        {"kappa": 0.02},
        {"first_temperature": 0.003},
        {"first_policy": [-0.7, -1.2]},
        {"learning_rate": 0.02},
        {"tau": 0.05},
        {"batch_size": 1024},
    ],
    "psrl": [
        {},
        {"weight": 4},
        {"hope": 0.1},
        {"prior": 0.5},
        {"weight": 16},
        {"hope": 0.02},
        {"prior": 8},
        {"weight": 2},
    ],
    "ucrl2": [
        {},
        {"reward_bound": 0.1, "transition_bound": 0.01},
        {"reward_bound": 0.03},
        {"transition_bound": 0.002},
        {"reward_bound": 0.01},
        {"transition_bound": 0.0005},
        {"reward_bound": 0.003},
        {"transition_bound": 0.005},
    ],
    "differential-q": [
        ONE_FARM,
        {"reach": 0.015},
        {"reach": 0.005},
        {"decay": 0.7},
        {"eta": 10},
        {"eta": 1},
        {"decay": 0.6},
        {"reach": 0.002},
    ],
}


def generated_farms():
    return [random_scenario(seed) for seed in range(1000, 1004)]


def share_kept(run):
    """One less the share of revenue lost while learning."""
    best_per_arrival = solve(run.scenario).revenue_rate / run.scenario.arrival_rate
    return 1 - run.curve[-1].regret / (best_per_arrival * run.steps)


def ratio(run):
    return run.ratio


PLANS = {
    "hard-v1": [
        Plan(hard_farms, 1_000_000, ratio, DEEP),
        Plan(small_tables, 2_000_000, ratio, TABULAR),
    ],
    "stream-v1": [Plan(generated_farms, 100_000, share_kept, STREAM)],
}
