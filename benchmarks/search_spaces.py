"""What tune.py varies for each agent. A dotted name is a setting within a table."""

import json
from functools import reduce
from typing import NamedTuple

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from farmenv.agents._training.choice import merged


class Range(NamedTuple):
    distribution: BaseDistribution
    #: For the first trial: as tuned for the v1 suites, or else as in the agent's paper or design.
    first: object


def logarithmic(low, high, first):
    return Range(FloatDistribution(low, high, log=True), first)


def linear(low, high, first):
    return Range(FloatDistribution(low, high), first)


def among(first, *others):
    """Optuna takes no lists, so the choices are JSON."""
    choices = [json.dumps(choice) for choice in (first, *others)]
    return Range(CategoricalDistribution(choices), choices[0])


class Space:
    """`fixed` settings are the same in every trial."""

    def __init__(self, ranges, **fixed):
        self.distributions = {name: each.distribution for name, each in ranges.items()}
        self.first = {name: each.first for name, each in ranges.items()}
        self._fixed = fixed

    def settings(self, parameters):
        settings = self._fixed
        for name, drawn in parameters.items():
            value = json.loads(drawn) if isinstance(drawn, str) else float(f"{drawn:.3g}")
            nested = reduce(lambda inner, key: {key: inner}, reversed(name.split(".")), value)
            settings = merged(settings, nested)
        return settings


class SpaceWithFallingRate(Space):
    """For the agents of stable-baselines3, whose learning rate falls to a tenth."""

    def settings(self, parameters):
        settings = super().settings(parameters)
        return settings | {"final_learning_rate": float(f"{settings['learning_rate'] / 10:.3g}")}


def ppo(first_lambda):
    return {
        "learning_rate": logarithmic(1e-4, 3e-2, 0.015),
        "policy_kwargs.net_arch.pi": among([], [32], [128], [64, 64]),
        "policy_kwargs.log_std_init": linear(-2.5, -0.5, -1.8),
        "ent_coef": logarithmic(1e-4, 3e-2, 0.004),
        "gae_lambda": linear(0.0, 0.95, first_lambda),
    }


DQN = {
    "learning_rate": logarithmic(1e-4, 3e-2, 0.005),
    "policy_kwargs.net_arch": among([32], [128], [64, 64]),
    "gamma": among(0.99, 0.97, 0.997),
}
SCALED_GRID = "farmenv/ServerFarmScaledGrid-v0"  # A one-hot input would be too wide.

HARD = {
    "differential-ac": Space(
        {
            "actor": among([64], [32], [128], [64, 64]),
            "critic": among([96, 96], [128], [48, 48]),
            "actor_rate": logarithmic(1e-4, 1e-2, 1.66e-3),
            "critic_rate": logarithmic(3e-4, 3e-2, 6e-3),
            "value_lambda": linear(0.0, 0.9, 0.4),
            "weight_decay": logarithmic(0.1, 3, 0.6),
            "first_temperature": logarithmic(0.1, 2, 0.4),
            "last_temperature": logarithmic(1e-4, 1e-2, 1e-3),
        }
    ),
    "ppo": SpaceWithFallingRate(ppo(0.8) | {"gamma": among(0.999, 0.99)}),
    "ppo-average": SpaceWithFallingRate(ppo(0.0) | {"value_lambda": linear(0.5, 1.0, 0.9)}),
    "dqn": SpaceWithFallingRate(
        DQN
        | {
            "exploration_final_eps": logarithmic(0.02, 0.7, 0.5),
            "target_update_interval": among(10_000, 2500, 40_000),
        },
        env_id=SCALED_GRID,
        buffer_size=300_000,
    ),
    "differential-q": Space(
        {
            "reach": logarithmic(0.002, 0.2, 0.02),
            "decay": linear(0.5, 1.0, 0.8),
            "eta": logarithmic(0.3, 30, 3),
        }
    ),
}


def streaming(*networks):
    """ObGD's steps are mostly as small as κ makes them, so that is the learning rate's inverse."""
    return {
        "hidden": among(*networks),
        "kappa": logarithmic(0.2, 20, 2),
        "gamma": among(0.99, 0.95, 0.997),
        "trace_lambda": linear(0.0, 0.95, 0.8),
        "eta": logarithmic(1e-4, 1e-2, 1e-3),
    }


STREAM = {
    "stream-ac": Space(
        streaming([128, 128], [16], [64], [32, 32])
        | {"actor_kappa": logarithmic(0.1, 30, 3), "entropy": logarithmic(1e-4, 0.1, 0.01)}
    ),
    "stream-q": Space(
        streaming([32, 32], [16], [64], [128, 128])
        | {
            "last_epsilon": logarithmic(0.002, 0.1, 0.01),
            "exploring": logarithmic(0.005, 0.3, 0.05),
        }
    ),
    "stream-bandit": Space(
        {
            "first_block": among(40, 25, 60),
            "growth": logarithmic(0.1, 0.6, 0.3),
            "confidence": logarithmic(0.3, 0.8, 0.45),
            "refinement": logarithmic(100, 1000, 300),
        }
    ),
    "psrl": Space(
        {
            "prior": logarithmic(0.1, 10, 1),
            "hope": logarithmic(0.003, 0.3, 0.1),
            "weight": logarithmic(1, 30, 1),
        }
    ),
    "ppo": SpaceWithFallingRate(
        ppo(0.4) | {"n_steps": among(256, 64, 1024), "n_epochs": among(1, 4)},
        batch_size=256,
        gamma=0.99,
    ),
    "dqn": SpaceWithFallingRate(
        DQN
        | {
            "exploration_fraction": logarithmic(0.01, 0.5, 0.1),
            "exploration_final_eps": logarithmic(0.002, 0.2, 0.02),
            "target_update_interval": among(250, 1000),
        },
        env_id=SCALED_GRID,
        train_freq=32,
        batch_size=256,
        learning_starts=300,
    ),
    "differential-q": Space(
        {
            "reach": logarithmic(0.0005, 0.05, 0.002),
            "decay": linear(0.5, 1.0, 0.6),
            "eta": logarithmic(0.3, 30, 10),
        }
    ),
}

SPACES = {"hard-v2": HARD, "stream-v2": STREAM}
