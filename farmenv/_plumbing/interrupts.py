"""Putting off Ctrl-C for code that cannot survive an exception at just any moment."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

#: The signals that ask a program to stop. Windows has no SIGHUP.
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_is_deferring = False


def deferred_interrupts() -> AbstractContextManager[None]:
    """A stop signal that comes during the block is handled at its end.

    Exchanging the handlers takes some microseconds, but a block inside another costs nothing.
    """
    runs_handlers = threading.current_thread() is threading.main_thread()
    return _deferring() if runs_handlers and not _is_deferring else nullcontext()


@contextmanager
def _deferring() -> Iterator[None]:
    global _is_deferring
    received: list[int] = []
    try:
        with ExitStack() as restore:
            for number in STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, lambda caught, _: received.append(caught))
            _is_deferring = True
            yield
    finally:
        _is_deferring = False
        for caught in received:
            signal.raise_signal(caught)


@contextmanager
def ctrl_c_blocked_in_children() -> Iterator[None]:
    """A terminal signals them too, and one that is still starting would print a traceback."""
    from multiprocessing import resource_tracker

    with ExitStack() as restore:
        if hasattr(signal, "pthread_sigmask"):  # Windows has none.
            resource_tracker.ensure_running()  # Its own start would lift the block.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
