"""RVI-SAC (Hisaki and Ono, 2024): soft actor-critic under the average-reward criterion.

With the soft value V(s) = min Q′(s, a) − α·log π(a | s), for a drawn from the policy and Q′ the two
slow copies of the critics, an update is

    critics       Q(s, a) → r − ξ + V(s′)
    offset        ξ → ξ + κ·(the batch's mean of V(s′) − ξ)
    actor         π → the largest mean of min Q(s, a) − α·log π(a | s)
    temperature   α → where the policy has the target entropy

ξ takes the place of a discount, and tends to the mean reward plus α times the entropy. The paper's
cost for resets is left out, since a farm never terminates.
"""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from farmenv._plumbing.checks import validated
from farmenv._plumbing.randomness import generator
from farmenv.agents._agent import Agent
from farmenv.agents._algorithms.deep.torch_tools import averaged, can_fuse, network, one_thread
from farmenv.agents._algorithms.tables import load_arrays, save_arrays

_LOG_SPREADS = -6.0, 1.0
_MOST_KEPT = 1_000_000
#: The matrices and biases of a network, in turn.
Layers = list[NDArray[Any]]
_Share = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True)
class _Settings:
    #: The widths of the hidden layers.
    actor: list[PositiveInt]
    critic: list[PositiveInt]
    batch_size: PositiveInt
    #: Updates come this many arrivals apart, once `learning_starts` arrivals have been seen.
    arrivals_per_update: PositiveInt
    learning_starts: NonNegativeInt
    #: It falls linearly to a tenth of this.
    learning_rate: PositiveFloat
    #: How fast the slow critics and the offset ξ follow.
    tau: _Share
    kappa: _Share
    #: Where the weight α on entropy starts, and the entropy that it steers for.
    first_temperature: PositiveFloat
    target_entropy: float
    #: The mean and the log of the spread at which the policy starts, before tanh.
    first_policy: tuple[float, float]
    #: The answer is a mean of the actor's weights, in which larger values favour later updates.
    averaging: NonNegativeFloat


def _forward(layers: Layers, inputs: NDArray[Any]) -> NDArray[Any]:
    """What a `network` computes. On a few farms, NumPy does it many times faster than torch."""
    for index in range(0, len(layers), 2):
        inputs = (np.maximum(inputs, 0) if index else inputs) @ layers[index].T + layers[index + 1]
    return inputs


def _values(critics: nn.ModuleList, observations: Tensor, actions: Tensor) -> Tensor:
    """A column for each critic."""
    inputs = torch.cat([observations, actions], dim=1)
    return torch.cat([critic(inputs) for critic in critics], dim=1)


class _Replay:
    """The latest transitions. Rewards come out in standard units, so that money has no unit."""

    def __init__(self, size: int, width: int) -> None:
        self._seen, self._after = np.zeros((2, size, width), np.float32)
        self._actions, self._rewards = np.zeros((size, 1), np.float32), np.zeros(size)
        self._sum = self._squares = 0.0
        self.count = 0

    def add(self, steps: list[tuple[Any, Any, Any, Any]]) -> None:
        seen, actions, rewards, after = map(np.concatenate, zip(*steps, strict=True))
        rows = np.arange(self.count, self.count + len(seen)) % len(self._seen)
        self._seen[rows], self._actions[rows] = seen, actions
        self._rewards[rows], self._after[rows] = rewards, after
        self._sum, self._squares = self._sum + rewards.sum(), self._squares + rewards @ rewards
        self.count += len(seen)

    @property
    def reward_moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = self._sum / self.count
        return mean, math.sqrt(max(self._squares / self.count - mean**2, 0)) + 1e-100

    def sample(self, rng: np.random.Generator, size: int) -> list[Tensor]:
        rows = rng.integers(min(self.count, len(self._seen)), size=size)
        mean, spread = self.reward_moments
        rewards = ((self._rewards[rows, None] - mean) / spread).astype(np.float32)
        batch = self._seen[rows], self._actions[rows], rewards, self._after[rows]
        return list(map(torch.from_numpy, batch))


class RviSac(Agent):
    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, **settings: Any) -> None:
        super().__init__(env, seed)
        self._settings = given = validated(_Settings, settings)
        self._rng = generator(seed)
        self._width = math.prod(env.single_observation_space.shape or ())
        self._actor = network([self._width, *given.actor, 2])
        *_, last_matrix, last_bias = self._actor.parameters()
        last_matrix.data.zero_()
        last_bias.data = torch.tensor(given.first_policy, dtype=torch.float32)
        self._answer = averaged(self._actor, given.averaging)
        self._critics = nn.ModuleList(network([self._width + 1, *given.critic, 1]) for _ in "12")
        self._slow_critics = copy.deepcopy(self._critics).requires_grad_(False)
        self._log_temperature = nn.Parameter(torch.tensor(math.log(given.first_temperature)))
        self._offset = 0.0
        self._policy_weights = [*self._actor.parameters(), self._log_temperature]
        fused = can_fuse()
        self._critic_steps = torch.optim.Adam(self._critics.parameters(), fused=fused)
        self._policy_steps = torch.optim.Adam(self._policy_weights, fused=fused)

    def act(self, observations: NDArray[Any]) -> NDArray[Any]:
        layers = [weight.numpy().astype(np.float64) for weight in self._answer.parameters()]
        return np.asarray(np.tanh(_forward(layers, observations)[:, :1]))

    def learn(self, steps: int) -> None:
        given, farms = self._settings, self.env.num_envs
        self._replay = _Replay(min(steps, _MOST_KEPT), self._width)
        self._seen, _ = self.env.reset()
        stride, total = math.ceil(given.arrivals_per_update / farms), steps // farms
        with one_thread():
            for done in range(0, total, stride):
                self._play(min(stride, total - done))
                if self._replay.count >= given.learning_starts:
                    self._update(given.learning_rate * (1 - 0.9 * done / total))

    def _play(self, length: int) -> None:
        layers, steps = [weight.detach().numpy() for weight in self._actor.parameters()], []
        for noise in self._rng.standard_normal((length, self.env.num_envs, 1)):
            outputs = _forward(layers, self._seen)
            spread = np.exp(np.minimum(outputs[:, 1:], _LOG_SPREADS[1]))
            actions = np.tanh(outputs[:, :1] + spread * noise)
            after, rewards, *_ = self.env.step(actions)
            steps.append((self._seen, actions, rewards, after))
            self._seen = after
        self._replay.add(steps)

    def _draw(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Actions from the policy, and the log of its density at them."""
        mean, log_spread = self._actor(observations).chunk(2, dim=1)
        log_spread, noise = log_spread.clamp(*_LOG_SPREADS), torch.randn_like(mean)
        unbounded = mean + log_spread.exp() * noise
        log_normal = -(noise**2 + math.log(2 * math.pi)) / 2 - log_spread
        log_slope_of_tanh = 2 * (math.log(2) - unbounded - nn.functional.softplus(-2 * unbounded))
        return unbounded.tanh(), log_normal - log_slope_of_tanh

    def _soft_value(self, critics: nn.ModuleList, observations: Tensor) -> tuple[Tensor, Tensor]:
        """V, and the log densities in it."""
        actions, log_density = self._draw(observations)
        value = _values(critics, observations, actions).amin(dim=1, keepdim=True)
        return value - self._log_temperature.detach().exp() * log_density, log_density

    def _update(self, rate: float) -> None:
        given = self._settings
        seen, actions, rewards, after = self._replay.sample(self._rng, given.batch_size)
        with torch.no_grad():
            following, _ = self._soft_value(self._slow_critics, after)
        errors = _values(self._critics, seen, actions) - (rewards - self._offset + following)
        _descend(self._critic_steps, errors.square().mean(), rate)
        self._offset += given.kappa * (float(following.mean()) - self._offset)

        value, log_density = self._soft_value(self._critics, seen)
        spare_entropy = -log_density.detach().mean() - given.target_entropy
        _descend(self._policy_steps, self._log_temperature * spare_entropy - value.mean(), rate)
        self._answer.update_parameters(self._actor)
        pairs = zip(self._slow_critics.parameters(), self._critics.parameters(), strict=True)
        for slow, fast in pairs:
            slow.lerp_(fast.detach(), given.tau)

    def save(self, folder: Path) -> None:
        save_arrays(
            folder, weights=nn.utils.parameters_to_vector(self._answer.parameters()).numpy()
        )

    def load(self, folder: Path) -> None:
        (weights,) = load_arrays(folder, "weights")
        nn.utils.vector_to_parameters(torch.from_numpy(weights).float(), self._answer.parameters())


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor, rate: float) -> None:
    (group,) = optimiser.param_groups
    group["lr"] = rate
    optimiser.zero_grad()
    torch.autograd.backward(loss, inputs=group["params"])
    optimiser.step()
