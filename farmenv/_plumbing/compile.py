"""Compilation of hot loops with numba. Import this only where one is about to run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # No folder can be written.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def inlined(function: F) -> F:
    """A helper of compiled functions. Keep it in their file: the cache watches only that."""
    return cast(F, numba.njit(function, inline="always"))
