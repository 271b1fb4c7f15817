"""Compilation of hot loops with numba, which is imported only when the first one runs.

A kernel is an ordinary function. It may use constants and plain helper functions that it imports by
name from any file, and call the methods of a record that is marked with `compiled_methods`.

It returns only numbers, and writes arrays through its arguments. To hand an array back, numba runs
Python code, and it crashes if a Ctrl-C is waiting there. The same holds for passing a random
generator in, so such a call needs `deferred_interrupts`.
"""

import hashlib
import inspect
import pickle
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial, wraps
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from farmenv._plumbing.kernel_cache import cached_dispatcher

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound=type)

#: Each method that kernels may call, by its record and its name.
_METHODS: dict[tuple[type, str], Any] = {}
#: The values that numba freezes into machine code.
_CONSTANTS = (int, float, complex, str, tuple, np.generic, np.ndarray, np.dtype)
_COMPILING = threading.Lock()


class Kernel(partial[Any]):
    """A function that is compiled, or fetched from numba's cache, when it is first called.

    It is a `partial` that then points itself at the machine code, so later calls run no Python.
    """

    function: Any

    @classmethod
    def of(cls, function: Any, **options: Any) -> "Kernel":
        def first_call(*arguments: Any) -> Any:
            with _COMPILING:
                if kernel.func is first_call:
                    state: Any = _dispatcher(function, options), (), {}, vars(kernel)
                    kernel.__setstate__(state)  # type: ignore[attr-defined]
            return kernel(*arguments)

        kernel = cls(first_call)
        kernel.function = function
        return kernel


def compiled(function: F) -> F:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    return cast(F, Kernel.of(function))


def compiled_in_place(function: F) -> F:
    """The same for one that makes no array. It is spared the counting of references to arrays."""
    return cast(F, Kernel.of(function, _nrt=False))


def compiled_without_nan(function: F) -> F:
    """`compiled_in_place` for one that never meets NaN, so that `max` is a single instruction."""
    return cast(F, Kernel.of(function, _nrt=False, fastmath={"nnan", "nsz"}))


def compiled_methods(*names: str) -> Callable[[R], R]:
    """Let kernels call these methods of a NamedTuple. Each such class gets its own machine code.

    Methods of one name must have the same arguments in every class, and make no arrays.
    """

    def mark(record: R) -> R:
        _METHODS.update({(record, name): getattr(record, name) for name in names})
        return record

    return mark


def _dispatcher(function: Any, options: dict[str, Any]) -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        # Like machine code, let integers wrap around and floats overflow without a warning.
        return np.errstate(all="ignore")(function)
    for _, name in _METHODS:
        _teach_method(name)
    kernel = _with_helpers_inlined(function)
    # numba watches only a kernel's own file. Its name decides the cache entry, so a name that
    # covers all that it takes from other files keeps an edit there from going unnoticed.
    covered = [*_ingredients(function), *options, numba.__version__]
    digest = hashlib.sha256(repr(covered).encode()).hexdigest()
    kernel.__qualname__ = f"{function.__name__}_{digest[:12]}"
    return cached_dispatcher(kernel, {"nogil": True, "error_model": "numpy", **options})


def _codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the comprehensions and functions inside it."""
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _codes(inner)


def _names_used(function: Any) -> list[str]:
    return [name for code in _codes(function.__code__) for name in code.co_names]


def _globals_used(function: Any) -> dict[str, Any]:
    """A kernel that another one calls counts as a plain helper."""
    known = function.__globals__
    used = {name: known[name] for name in _names_used(function) if name in known}
    return {name: x.function if isinstance(x, Kernel) else x for name, x in used.items()}


def _ingredients(function: Any) -> Iterator[object]:
    """The code, constants and records' fields on which a function's machine code depends."""
    for code in _codes(function.__code__):
        literals = [value for value in code.co_consts if not inspect.iscode(value)]
        yield code.co_code, literals, code.co_names
    used = [*_globals_used(function).values(), *function.__annotations__.values()]
    used += function.__defaults__ or ()
    for (record, name), method in _METHODS.items():
        if name in _names_used(function):
            used += [record, method]
    for value in used:
        if inspect.isfunction(value):
            yield from _ingredients(value)
        elif isinstance(value, _CONSTANTS):
            yield pickle.dumps(value)
        else:
            yield getattr(value, "_fields", None)


def _with_helpers_inlined(function: Any) -> Any:
    """A copy of a function that sees each of its helpers compiled."""
    import numba

    helpers = {
        name: numba.njit(_with_helpers_inlined(value), inline="always")
        for name, value in _globals_used(function).items()
        if inspect.isfunction(value)
    }
    return FunctionType(
        function.__code__, function.__globals__ | helpers, argdefs=function.__defaults__
    )


@cache
def _teach_method(name: str) -> None:
    """numba heeds one overload for a name, so that one serves every record."""
    from numba import types
    from numba.extending import overload_method

    first = next(method for (_, other), method in _METHODS.items() if other == name)

    @wraps(_with_helpers_inlined(first))  # numba takes the method's signature from this.
    def implementation(self: Any, *arguments: Any) -> Any:
        method = _METHODS.get((self.instance_class, name))
        return method and _with_helpers_inlined(method)

    options = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    overload_method(types.BaseNamedTuple, name, jit_options=options)(implementation)
