"""numba's private option `_nrt`, which turns off the counting of references to arrays."""

from functools import cache


@cache
def without_reference_counts() -> dict[str, bool]:
    """The options for that. If numba has dropped it there are none, and kernels are slower."""
    try:
        from numba.core.options import DefaultOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(DefaultOptions, "_nrt") else {}
