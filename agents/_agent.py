"""The interface of a learning agent."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from farmenv._plumbing.errors import InputError


class BudgetSpent(BaseException):
    """Ends `Agent.learn`. It is no Exception, so that an agent's own handlers let it through."""


class Agent(ABC):
    """Learns to price from a vector environment that shows nothing of the scenario.

    The environment holds up to `num_envs` farms in the encoding of `env_id`, and never ends. Its
    steps are counted outside the agent, and learning is stopped when they run out. Settings that
    a user gives reach the constructor as keyword arguments.
    """

    env_id: str = "farmenv/ServerFarm-v0"
    num_envs: int = 1
    #: Declare these if `act` draws at random, or depends on earlier observations. The agent is
    #: then scored with an interval; without them, such an agent is refused.
    is_random: bool = False
    has_memory: bool = False
    #: Declare this if the agent is built on the farm's form: that prices meet a demand curve, say,
    #: or that jobs hold servers. A leaderboard lists such agents apart from the general ones,
    #: and in the v2 suites only they get `info`.
    knows_model: bool = False

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int) -> None:
        self.env = env
        self.seed = seed

    @abstractmethod
    def learn(self, steps: int) -> None:
        """Learn from up to `steps` arrivals, summed over the farms of `self.env`.

        `steps` is a whole multiple of their number. One more step cuts this method off.
        """

    @abstractmethod
    def act(self, observations: NDArray[Any]) -> ArrayLike:
        """The best action known for each of a batch of observations, with no exploration.

        They are the environment's own, whatever wrappers `learn` uses. This is also called in the
        middle of `learn`, and before it, so it must change nothing.

        An agent that `has_memory` is called step after step for the same farms. It takes a second
        argument `state`, which is None at first, and returns (actions, state). While it is scored,
        its memory is wiped every 1,000 steps.
        """

    def save(self, folder: Path) -> None:  # noqa: B027
        """Write into a run's folder whatever `load` needs. Optional."""

    def load(self, folder: Path) -> None:
        """Restore what `save` wrote."""
        raise InputError(f"{type(self).__name__} does not define load")
