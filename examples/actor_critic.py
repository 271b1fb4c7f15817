"""An average-reward actor-critic in plain torch.

A task that never ends has no discount. The critic instead learns how much more than the average
reward a state will bring, from the error

    δ = reward − average reward + V(next state) − V(state),

and the actor makes an action more likely when its δ is positive. Every step of the farms is one
batch and one update.

    python examples/actor_critic.py --scenario bursty --steps 5000000
"""

import argparse
import math
from dataclasses import dataclass, fields

import gymnasium as gym
import torch
from rich.progress import track
from torch import nn

from farmenv.baselines import evaluate_agent, solve


@dataclass(frozen=True)
class Settings:
    scenario: str = "paper"
    seed: int = 0
    #: Arrivals, summed over the farms.
    steps: int = 3_000_000
    #: Farms played at once. Whether one job buys is mostly luck, so batches must be large.
    farms: int = 1000
    #: The width of the critic's hidden layer.
    hidden: int = 64
    #: Both learning rates fall linearly to 0.
    actor_rate: float = 0.003
    critic_rate: float = 0.01
    #: How fast the estimate of the average reward follows.
    average_rate: float = 0.05
    #: The first action: -1 is a price of 0, and 1 is the highest price.
    first_action: float = -0.7
    #: The standard deviation of the actions while learning.
    exploration: float = 0.08


def train(envs: gym.vector.VectorEnv, settings: Settings) -> nn.Module:
    """An actor that maps a batch of observations to their mean actions."""
    torch.manual_seed(settings.seed)
    (features,) = envs.single_observation_space.shape
    actor = nn.Linear(features, 1)
    nn.init.zeros_(actor.weight)
    nn.init.constant_(actor.bias, settings.first_action)
    critic = nn.Sequential(
        nn.Linear(features, settings.hidden), nn.ReLU(), nn.Linear(settings.hidden, 1)
    )
    optimiser = torch.optim.Adam(
        [
            {"params": actor.parameters(), "lr": settings.actor_rate},
            {"params": critic.parameters(), "lr": settings.critic_rate},
        ]
    )
    updates = math.ceil(settings.steps / settings.farms)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)

    # Farm i gets this seed plus i, and no two runs should share one.
    observations = torch.tensor(envs.reset(seed=settings.seed * envs.num_envs)[0])
    average_reward, unit = 0.0, 0.0
    for _ in track(range(updates), "training"):
        policy = torch.distributions.Normal(actor(observations), settings.exploration)
        actions = policy.sample()
        following, rewards, *_ = envs.step(actions.numpy())
        following = torch.tensor(following)

        # Count money in units of the first rewards, so that one learning rate suits any currency.
        unit = unit or rewards.std()
        rewards = torch.tensor(rewards / (unit or 1), dtype=torch.float32).unsqueeze(1)

        errors = rewards - average_reward + critic(following).detach() - critic(observations)
        average_reward += settings.average_rate * errors.mean().item()
        critic_loss = errors.square().mean()
        actor_loss = -(errors.detach() * policy.log_prob(actions)).mean()

        optimiser.zero_grad()
        (actor_loss + critic_loss).backward()
        optimiser.step()
        schedule.step()
        observations = following
    return actor


def main(settings: Settings) -> None:
    torch.set_num_threads(1)  # The networks are too small to gain from more.
    best = solve(settings.scenario)
    envs = gym.make_vec(
        "farmenv/ServerFarmScaled-v0", settings.farms, scenario=settings.scenario, horizon=None
    )
    actor = train(envs, settings)
    print("scoring")
    score = evaluate_agent(envs, lambda seen: actor(torch.as_tensor(seen)), batched=True)
    print(f"revenue rate {score.revenue_rate:.6g}, optimum {best.revenue_rate:.6g}")
    print(f"That optimum is the best of {best.optimal_among}.")
    if score.interval:
        print(
            "The score is simulated. Its 95% interval is {:.6g} to {:.6g}.".format(*score.interval)
        )
    if score.gap_closed is not None:
        print(f"gap closed {score.gap_closed:.3f} (0 is the best fixed price, and 1 the optimum)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Settings, in this file, explains each flag.")
    for field in fields(Settings):
        flag = "--" + field.name.replace("_", "-")
        parser.add_argument(flag, type=field.type, default=field.default, help="(%(default)s)")
    main(Settings(**vars(parser.parse_args())))
