"""Train stable-baselines3's PPO, and score it against the optimum.

PPO's default settings do badly here: the reward of one job is mostly noise, so small batches hold
more noise than signal. This script plays many farms at once, which makes large batches cheap.

    python examples/sb3_ppo.py --scenario bursty
"""

import argparse

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from farmenv.agents.sb3 import FarmVecEnv
from farmenv.baselines import evaluate_agent, solve


def main(scenario: str, steps: int, seed: int) -> None:
    torch.set_num_threads(1)  # The networks are too small to gain from more.
    best = solve(scenario)

    farms = FarmVecEnv("farmenv/ServerFarmScaled-v0", n_envs=250, scenario=scenario, horizon=None)
    envs = VecNormalize(farms, norm_obs=False, gamma=0.99)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=20,
        batch_size=1250,
        n_epochs=1,
        gamma=0.99,
        gae_lambda=0.5,
        ent_coef=0.02,
        learning_rate=lambda share_left: 0.006 * max(share_left, 0),
        policy_kwargs={"net_arch": {"pi": [], "vf": [64]}, "log_std_init": -2},
        seed=seed * farms.num_envs,  # Farm i gets this plus i, and no two runs should share one.
        verbose=1,
        device="cpu",
    )
    # Start with low prices, which sell: an action of -1 is a price of 0, and 1 is the highest.
    torch.nn.init.constant_(model.policy.action_net.bias, -0.7)
    model.learn(steps, log_interval=100)

    print("scoring")
    # The score comes from the prices that reach the farm, so VecNormalize does not distort it.
    score = evaluate_agent(envs, lambda seen: model.predict(seen, deterministic=True), batched=True)
    print(f"revenue rate {score.revenue_rate:.6g}, optimum {best.revenue_rate:.6g}")
    print(f"That optimum is the best of {best.optimal_among}.")
    if score.interval:
        print(
            "The score is simulated. Its 95% interval is {:.6g} to {:.6g}.".format(*score.interval)
        )
    if score.gap_closed is not None:
        print(f"gap closed {score.gap_closed:.3f} (0 is the best fixed price, and 1 the optimum)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="paper", help="a name or a file (%(default)s)")
    parser.add_argument("--steps", type=int, default=2_000_000, help="arrivals (%(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
