"""Compilation of hot loops with numba, which is imported only when the first one runs.

A kernel is an ordinary function. It may call functions that are marked `inlined`, and the methods
of a record that is marked with `compiled_methods`.

It returns only numbers, and writes arrays through its arguments. To hand an array back, numba runs
Python code, and it crashes if a Ctrl-C is waiting there. The same holds for passing a random
generator in, so such a call needs `deferred_interrupts`. Keep each call short, since Ctrl-C waits
for its end.

Processes take turns to compile a kernel, and wait at most a minute for one that is suspended.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from farmenv._compat.numba_cache import cached_dispatcher
from farmenv._compat.numba_options import without_reference_counts

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound=type)

#: A kernel may take helpers, constants and records from its own folder and from these, since an
#: edit there renews its cached machine code.
_SHARED = [
    Path(__file__).parent / name for name in ("_farm", "_distributions", "_model", "_observations")
]
_INLINE = {"forceinline": True, "error_model": "numpy"}
_COMPILING = threading.Lock()
#: The helpers that numba has yet to be told of, and each method by its record and its name.
_new_helpers: list[Any] = []
_methods: dict[tuple[type, str], Any] = {}


def compiled(function: F) -> F:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    return _kernel(function, dict)


def compiled_in_place(function: F) -> F:
    """The same for one that makes no array. It is spared the counting of references to arrays.

    With that counting, a vector environment of `waiting-room` is slower than CartPole's.
    """
    return _kernel(function, without_reference_counts)


def compiled_for_observations(function: F) -> F:
    """`compiled_in_place` for a loop too brief to release the GIL for, and that never meets NaN.

    `max` is then a single instruction.
    """
    options = {"nogil": False, "fastmath": {"nnan", "nsz"}}
    return _kernel(function, lambda: without_reference_counts() | options)


def compiled_for_long_sums(function: F) -> F:
    """Sums may be reordered, to use vector instructions. Last digits then vary by processor."""
    return _kernel(function, lambda: {"fastmath": {"reassoc", "contract"}})


def inlined(function: F) -> F:
    """Let kernels call this function. Called from Python, it stays plain Python."""
    _new_helpers.append(function)
    return function


def compiled_methods(*names: str) -> Callable[[R], R]:
    """Let kernels call these methods of a NamedTuple. Each such class gets its own machine code.

    Methods of one name must have the same arguments in every class, and make no arrays.
    """

    def mark(record: R) -> R:
        _methods.update({(record, name): getattr(record, name) for name in names})
        return record

    return mark


def _kernel(function: F, options: Callable[[], dict[str, Any]]) -> F:
    """A `partial` that points itself at the machine code, so that later calls run no Python."""

    def first_call(*arguments: Any) -> Any:
        with _COMPILING:
            if kernel.func is first_call:
                kernel.__setstate__((_dispatcher(function, options()), (), {}, None))
        return kernel(*arguments)

    kernel: Any = partial(first_call)
    return kernel  # type: ignore[no-any-return]


def _dispatcher(function: Any, options: dict[str, Any]) -> Any:
    import numba
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:
        # Like machine code, let integers wrap around and floats overflow without a warning.
        return np.errstate(all="ignore")(function)
    while _new_helpers:
        register_jitable(**_INLINE)(_new_helpers.pop())
    for _, name in _methods:
        _register_method(name)
    # numba watches only a kernel's own file, but its name decides the cache entry.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    return cached_dispatcher(function, {"nogil": True, "error_model": "numpy", **options})


@cache
def _digest(own_folder: Path) -> str:
    """Of all the source that a kernel in this folder may use."""
    files = sorted(path for folder in [own_folder, *_SHARED] for path in folder.glob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, [Path(__file__), *files]))).hexdigest()[:12]


@cache
def _register_method(name: str) -> None:
    """numba heeds one overload for a name, so that one serves every record."""
    from numba import types
    from numba.extending import overload_method

    first = next(method for (_, other), method in _methods.items() if other == name)

    @wraps(first)  # numba takes the method's signature from this.
    def implementation(self: Any, *arguments: Any) -> Any:
        return _methods.get((self.instance_class, name))

    overload_method(types.BaseNamedTuple, name, jit_options=_INLINE)(implementation)
