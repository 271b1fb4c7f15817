"""Agents whose policy is a table of actions, and models stored as plain numbers."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from farmenv._plumbing.checks import check_keys, within
from farmenv._plumbing.files import check_version, read_table
from farmenv._plumbing.randomness import generator
from farmenv.agents._agent import Agent
from farmenv.agents._migrations import present_model

#: In version 2, the model-based agent also stores how it reads classes.
_FORMAT_VERSION = 2


def save_arrays(folder: Path, **arrays: NDArray[Any]) -> None:
    table = {"version": _FORMAT_VERSION} | {name: array.tolist() for name, array in arrays.items()}
    (folder / "model.json").write_text(json.dumps(table), encoding="utf-8")


def load_arrays(folder: Path, *names: str) -> list[NDArray[Any]]:
    table = present_model(read_table(folder / "model.json"))
    with within(folder / "model.json"):
        check_version(table, _FORMAT_VERSION)
        check_keys(table, names, ["version", "classes"])
    return [np.array(table[name]) for name in names]


class TableAgent(Agent):
    """Keeps in `policy` an action for each index, or for the busy count that leads a vector."""

    policy: NDArray[Any]

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int) -> None:
        super().__init__(env, seed)
        self.rng = generator(seed)
        space: Any = env.single_observation_space
        self.states = int(space.n if isinstance(space, Discrete) else space.high[0] + 1)
        self.actions: Any = env.single_action_space

    def act(self, observations: NDArray[Any]) -> NDArray[Any]:
        return self.policy.take(self.state(observations))

    def state(self, observations: NDArray[Any]) -> NDArray[Any]:
        return observations if observations.ndim == 1 else observations[:, 0].astype(np.int64)

    def save(self, folder: Path) -> None:
        save_arrays(folder, actions=self.policy)

    def load(self, folder: Path) -> None:
        (self.policy,) = load_arrays(folder, "actions")
