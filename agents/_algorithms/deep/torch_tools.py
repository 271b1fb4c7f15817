"""What the agents that use torch share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import torch
from torch import nn
from torch.optim.swa_utils import AveragedModel


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks run faster so, and a seed's result does not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def can_fuse() -> bool:
    """Whether Adam's faster form runs without a GPU."""
    return bool(torch.__version__ >= "2.4")


def network(widths: Sequence[int], activation: type[nn.Module] = nn.ReLU) -> nn.Sequential:
    layers = [part for pair in pairwise(widths) for part in (nn.Linear(*pair), activation())]
    return nn.Sequential(*layers[:-1])


def averaged(module: nn.Module, power: float) -> AveragedModel:
    """A copy with a mean of the weights over the updates, the n-th counting as n**power.

    The gradient is almost all noise, so the mean is much nearer the optimum than the last update.
    """

    def update(mean: torch.Tensor, now: torch.Tensor, earlier: torch.Tensor | int) -> torch.Tensor:
        return mean.lerp(now.to(mean.dtype), (power + 1) / (int(earlier) + 1 + power))

    return AveragedModel(module, avg_fn=update).requires_grad_(False)
