"""Processes that each carry out one task at a time, so that a run can crash or hang alone."""

import faulthandler
import math
import os
import queue
import re
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from farmenv._plumbing.errors import InputError, in_one_line, writable
from farmenv._plumbing.interrupts import ctrl_c_blocked_in_children
from farmenv.agents._benchmark.results import Outcome
from farmenv.agents._benchmark.tasks import Failure, TaskPayload, carry_out, prepare

DIED = Failure("the process that ran it died")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 60
#: A run that has not reported its own timeout by this much later is stopped all the same.
_GRACE_SECONDS = 10


class Processes:
    """`run` may be called from many threads. Each call takes an idle process, or starts one."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._all: set[Any] = set()
        self._lock, self._closed = threading.Lock(), False
        # loky renews a worker that has grown, as by importing torch, and that harms no run.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")

    def run(
        self,
        payload: TaskPayload,
        timeout: float | None,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> Outcome | Failure:
        """Raises `CancelledError` if the run is no longer wanted, or these processes are closed."""
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                # A process may be killed from outside, so only a second death is the agent's fault.
                for _ in range(2):
                    with suppress(BrokenExecutor):
                        return self._attempt(payload, timeout, is_wanted, Path(scratch) / "stack")
                return DIED._replace(traceback=_written(Path(scratch) / "stack"))
        finally:
            if self._closed:  # Whatever came of the run, the closing may have caused it.
                raise CancelledError

    def _attempt(
        self,
        payload: TaskPayload,
        timeout: float | None,
        is_wanted: Callable[[], bool],
        stack: Path,
    ) -> Outcome | Failure:
        process, is_kept = self._take(payload.may_share_process), False
        try:
            _prepare_in(process, payload)
            running = process.submit(_carry_out, payload, timeout, stack)
            deadline = time.monotonic() + (timeout or math.inf) + _GRACE_SECONDS
            while not wait([running], 0.1).done:
                if not is_wanted():
                    raise CancelledError
                # The run's own clock decides, so a busy machine's delay in starting is not counted.
                has_timed_out = timeout and (_written(stack) or "").startswith("Timeout")
                if has_timed_out or time.monotonic() > deadline:
                    time.sleep(0.1)  # The rest of the stack is being written.
                    return Failure(f"timed out after {timeout:g} s", _written(stack))
            result: Outcome | Failure = running.result()
            is_kept = payload.may_share_process
            return result
        finally:
            (self._idle.put if is_kept else self._discard)(process)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in list(self._all):
            self._discard(process)

    def _take(self, may_be_used: bool) -> Any:
        import loky

        with self._lock:
            if self._closed:
                raise CancelledError
            if may_be_used and not self._idle.empty():
                return self._idle.get()
            start = {"initializer": _start, "initargs": (os.getpid(),), "env": _ONE_THREAD}
            process = loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, **start)
            self._all.add(process)
            return process

    def _discard(self, process: Any) -> None:
        process.shutdown(kill_workers=True)
        self._all.discard(process)


def _prepare_in(process: Any, payload: TaskPayload) -> None:
    try:
        with ctrl_c_blocked_in_children():  # The first task starts the process.
            preparing = process.submit(prepare, payload)
        preparing.result()
    except BrokenExecutor:
        raise
    except Exception as error:
        raise InputError(
            f"a worker cannot load the agent ({in_one_line(error)}); it needs the same libraries "
            "as the caller"
        ) from None


def _written(stack: Path) -> str | None:
    text = stack.read_text(encoding="utf-8", errors="replace") if stack.exists() else ""
    # Leave out the thread that watches the parent, and the frames beneath the run.
    text = re.sub(r"Thread .*\n.* in _leave_with\n(  .*\n)*\n?", "", text)
    return writable(re.sub(r".* in _carry_out\n(  .*\n)*", "", text)) or None


def _carry_out(payload: TaskPayload, timeout: float | None, stack: Path) -> Outcome | Failure:
    """A crash or a hang leaves no exception, so where it happened is written to `stack`."""
    with stack.open("w", encoding="utf-8") as file:
        faulthandler.enable(file)
        if timeout:
            faulthandler.dump_traceback_later(timeout, file=file)
        try:
            return carry_out(payload)
        finally:
            faulthandler.cancel_dump_traceback_later()
            faulthandler.disable()


def _start(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's, and no run's failure.
    os.dup2(2, 1)  # What an agent prints must not land in the caller's JSON.
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        watched = psutil.Process(parent)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    with suppress(psutil.Error):
        for child in psutil.Process().children(recursive=True):  # What the agent started.
            child.kill()
    os._exit(1)
