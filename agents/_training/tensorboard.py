"""Writing a run's checkpoints for TensorBoard."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from farmenv._plumbing.errors import InputError
from farmenv.agents._training.curve import Checkpoint

_KEYS = ("revenue_rate", "ratio", "gap_closed", "regret", "margin")


@contextmanager
def tensorboard_log(folder: str) -> Iterator[Callable[[Checkpoint], None]]:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise InputError(
            "logging to TensorBoard needs torch and tensorboard; pip install them"
        ) from None
    untyped: Any = SummaryWriter

    with closing(untyped(folder)) as writer:

        def write(point: Checkpoint) -> None:
            for key in _KEYS:
                if (value := getattr(point, key)) is not None:
                    writer.add_scalar(f"farmenv/{key}", value, point.steps)
            writer.flush()

        yield write
