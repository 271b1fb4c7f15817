"""Agents as a user might write them, the broken ones included."""

import os
import random
import time
from pathlib import Path

import numpy as np

from farmenv.agents import Agent


class Guess(Agent):
    """Draws one price from the global generator, and notes each run where a test asks for it."""

    num_envs = 10

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.price = 1 + np.random.rand()  # noqa: NPY002

    def learn(self, steps):
        print("learning")
        if diary := os.environ.get("FARMENV_TEST_DIARY"):
            with Path(diary).open("a") as file:
                file.write(f"{self.seed} {os.getpid()}\n")
            time.sleep(0.2)
        self.env.reset()
        while True:
            self.env.step(np.full(self.env.num_envs, self.price))

    def act(self, observations):
        return np.full(len(observations), self.price)


class Broken(Guess):
    def learn(self, steps):
        if self.seed == 0:
            raise RuntimeError("<script>document.title = 'owned'</script>")
        if self.seed == 1:
            self.price = np.nan
        if self.seed == 2:
            os._exit(9)
        super().learn(steps)


class Tossing(Agent):
    """Quotes 5 one time in ten, and otherwise 1.3."""

    num_envs = 4

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.rng = np.random.default_rng(seed)

    def learn(self, steps):
        pass

    def act(self, observations):
        return np.where(self.rng.random(len(observations)) < 0.1, 5, 1.3)


class Declared(Tossing):
    is_random = True


class Steady(Agent):
    """Quotes the price that it is given."""

    num_envs = 5

    def __init__(self, env, seed, price=1.0, schedule=None):
        super().__init__(env, seed)
        self.price = price

    def learn(self, steps):
        self.env.reset()
        for _ in range(0, steps, self.env.num_envs):
            self.env.step(self.act(np.zeros(self.env.num_envs)))

    def act(self, observations):
        return np.full(len(observations), self.price)


class Moody(Steady):
    """Hangs, raises or dawdles while a file of that name is in the folder that a test names."""

    def learn(self, steps):
        folder = Path(os.environ["FARMENV_TEST_MOODS"])
        (folder / f"started-{self.seed}-{os.getpid()}-{time.time_ns()}").touch()
        while (folder / f"hang-{self.seed}").exists():
            time.sleep(0.02)
        if (folder / f"raise-{self.seed}").exists():
            {}["x"]
        super().learn(steps)


class Drawing(Steady):
    """Takes its price from every source of randomness that has no seed in its code."""

    def __init__(self, env, seed):
        import torch

        draws = random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002
        spaces = env.action_space.sample()[0, 0], env.single_action_space.sample()[0]
        super().__init__(env, seed, (sum(draws) + sum(spaces)) / 5)
