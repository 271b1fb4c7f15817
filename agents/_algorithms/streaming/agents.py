"""Stream AC(λ) and stream Q(λ) (Elsayed, Vasan and Mahmood, 2024), with reward centring.

Observations are standardised as they come. With r̄ the mean reward and σ the standard deviation of
a discounted sum of the rewards so far, the TD error is

    δ = (r − r̄) / σ + γ·V(s′) − V(s)

where stream Q has max Q(s′) and Q(s, a). The centring is the simple one of Naik, Wan, Tomar and
Sutton (2024), with a moving average for r̄. Their value-based one drifts under ObGD, whose steps are
not in proportion to δ.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from farmenv._plumbing.checks import Floats, Share, at_most, validated
from farmenv._plumbing.randomness import generator
from farmenv.agents._agent import Agent
from farmenv.agents._algorithms.streaming.network import StreamNetwork
from farmenv.agents._algorithms.tables import load_arrays, save_arrays

_ONE = np.ones(1)
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class _StreamSettings:
    #: The widths of the hidden layers.
    hidden: list[PositiveInt]
    #: ObGD's α, and its κ for the values. Steps are mostly as small as κ makes them.
    step_size: PositiveFloat
    kappa: PositiveFloat
    gamma: Share
    trace_lambda: Share
    #: How fast r̄ follows the rewards, once there have been 1 / eta of them.
    eta: Share


@dataclass(frozen=True)
class _StreamAcSettings(_StreamSettings):
    actor_kappa: PositiveFloat
    entropy: NonNegativeFloat


@dataclass(frozen=True)
class _StreamQSettings(_StreamSettings):
    #: ε falls linearly from 1 to this, over that share of the steps.
    last_epsilon: Share
    exploring: Annotated[float, Field(gt=0, le=1)]


S = TypeVar("S", bound=_StreamSettings)


class _RunningMoments:
    """By Welford's method, for one number or array at a time."""

    def __init__(self, zero: Any) -> None:
        self.mean, self.variance, self._count = zero, zero + 1, 0

    def add(self, value: Any) -> None:
        self._count += 1
        change = value - self.mean
        self.mean = self.mean + change / self._count
        self.variance = self.variance + (change * (value - self.mean) - self.variance) / self._count


class _StreamAgent(Agent, Generic[S]):
    #: The network that decides the actions.
    policy: StreamNetwork

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, given: S) -> None:
        super().__init__(env, seed)
        at_most("num_envs", env.num_envs, 1, "stream-ac and stream-q")
        self._settings, self._rng = given, generator(seed)
        self._decay, self.mean_reward = given.gamma * given.trace_lambda, 0.0
        self._observations = _RunningMoments(np.zeros(env.single_observation_space.shape or ()))

    @abstractmethod
    def _explore(self, state: Floats, progress: float) -> Any:
        """The action to take, as the environment wants it."""

    @abstractmethod
    def _update(self, states: Floats, reward: float) -> None:
        """Learn from that action, given s and s′ as rows, and the centred and scaled reward."""

    def _network(self, outputs: int, kappa: float) -> StreamNetwork:
        widths = [len(self._observations.mean), *self._settings.hidden, outputs]
        return StreamNetwork(widths, self._settings.step_size, kappa, self._rng)

    def _standardised(self, observations: NDArray[Any]) -> Floats:
        moments = self._observations
        return np.asarray((observations - moments.mean) / np.sqrt(moments.variance + 1e-8))

    def _observe(self, observations: NDArray[Any]) -> Floats:
        self._observations.add(observations[0])
        return self._standardised(observations)

    def learn(self, steps: int) -> None:
        state, returns, discounted = self._observe(self.env.reset()[0]), _RunningMoments(0.0), 0.0
        returns.add(0.0)  # Or the first reward would have no spread to be divided by.
        for step in range(steps):
            observations, rewards, *_ = self.env.step(self._explore(state, step / steps))
            following, centred = self._observe(observations), float(rewards[0]) - self.mean_reward
            discounted = self._settings.gamma * discounted + centred
            returns.add(discounted)
            spread = math.sqrt(returns.variance) + 1e-100
            self._update(np.concatenate([state, following]), centred / spread)
            self.mean_reward += max(self._settings.eta, 1 / (step + 1)) * centred
            state = following

    def save(self, folder: Path) -> None:
        seen = self._observations
        save_arrays(folder, weights=self.policy.weights, mean=seen.mean, variance=seen.variance)

    def load(self, folder: Path) -> None:
        seen = self._observations
        weights, seen.mean, seen.variance = load_arrays(folder, "weights", "mean", "variance")
        self.policy.weights[:] = weights


class StreamAc(_StreamAgent[_StreamAcSettings]):
    """The policy is a Gaussian. Its outputs are the mean, and the spread before a softplus."""

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, **settings: Any) -> None:
        given = validated(_StreamAcSettings, settings)
        super().__init__(env, seed, given)
        self.policy = self._network(2, given.actor_kappa)
        self._critic = self._network(1, given.kappa)

    def act(self, observations: NDArray[Any]) -> NDArray[Any]:
        return self.policy(self._standardised(observations))[:, :1].clip(-1, 1)

    def _explore(self, state: Floats, progress: float) -> Any:
        ((mean, raw),) = self.policy(state).tolist()
        softplus = max(raw, 0) + math.log1p(math.exp(-abs(raw)))
        self._spread, self._spread_slope = softplus + _LEAST_SPREAD, -math.expm1(-softplus)
        self._noise = self._rng.standard_normal()
        return np.array([[min(max(mean + self._spread * self._noise, -1), 1)]])

    def _update(self, states: Floats, reward: float) -> None:
        (value,), (following,) = self._critic(states).tolist()
        error = reward + self._settings.gamma * following - value
        self._critic.learn(states[0], _ONE, self._decay, error)
        # The slopes of log π(a | s) + sign(δ)·τ·entropy, in the mean and in the raw spread.
        for_spread = self._noise**2 - 1 + math.copysign(self._settings.entropy, error)
        slopes = np.array([self._noise, for_spread * self._spread_slope]) / self._spread
        self.policy.learn(states[0], slopes, self._decay, error)


class StreamQ(_StreamAgent[_StreamQSettings]):
    """Watkins's Q(λ), ε-greedy. The trace does not reach back past an exploring action."""

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, **settings: Any) -> None:
        given = validated(_StreamQSettings, settings)
        super().__init__(env, seed, given)
        actions: Any = env.single_action_space
        self._one_hot = np.eye(actions.n)
        self.policy = self._network(int(actions.n), given.kappa)

    def act(self, observations: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self.policy(self._standardised(observations)).argmax(axis=1))

    def _explore(self, state: Floats, progress: float) -> Any:
        given = self._settings
        epsilon = 1 - (1 - given.last_epsilon) * min(progress / given.exploring, 1)
        self._action = greedy = int(self.policy(state).argmax())
        if self._rng.random() < epsilon:
            self._action = int(self._rng.integers(len(self._one_hot)))
        self._was_greedy = self._action == greedy
        return np.array([self._action])

    def _update(self, states: Floats, reward: float) -> None:
        values, following = self.policy(states)
        error = float(reward + self._settings.gamma * following.max() - values[self._action])
        decay = self._decay if self._was_greedy else 0.0
        self.policy.learn(states[0], self._one_hot[self._action], decay, error)
