"""Reading a log in a forked process, where polars would hang.

A fork copies polars' pool of threads without the threads, so the work goes to a new interpreter.
"""

import io
import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from farmenv._plumbing.errors import InputError

T = TypeVar("T")
_SERVE = "from farmenv._logs.reading.forked import serve; serve()"
_FIRST_PROCESS = os.getpid()
#: The processes in which polars was certainly loaded afresh.
_loaded_in: set[int] = set()


def polars_may_hang() -> bool:
    """Whether this process may have inherited polars from its parent."""
    if "polars" not in sys.modules:
        _loaded_in.add(os.getpid())
    is_child = os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None
    return hasattr(os, "fork") and is_child and os.getpid() not in _loaded_in


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """polars needs its threads even to pickle a frame, but not to list its values."""
        polars = sys.modules["polars"]
        if isinstance(value, polars.DataFrame):
            return polars.DataFrame, (value.get_columns(),)
        if isinstance(value, polars.Series):
            return polars.Series, (value.name, value.to_list(), value.dtype)
        if isinstance(value, polars.LazyFrame):
            raise InputError("a worker process cannot read a LazyFrame; pass read_log(frame)")
        return NotImplemented


def in_new_interpreter(function: Callable[..., T], *arguments: Any, **options: Any) -> T:
    request = io.BytesIO()
    _Pickler(request).dump((function, arguments, options))
    # Not by multiprocessing, since a vector environment's workers may not have children.
    done = subprocess.run(
        [sys.executable, "-c", _SERVE],
        input=request.getvalue(),
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        check=True,
    )
    answer: T | InputError = pickle.loads(done.stdout)
    if isinstance(answer, InputError):
        raise answer
    return answer


def serve() -> None:
    function, arguments, options = pickle.load(sys.stdin.buffer)
    try:
        answer = function(*arguments, **options)
    except InputError as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)
