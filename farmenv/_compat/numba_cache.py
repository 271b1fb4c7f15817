"""numba's cache on disk, made safe for many processes.

numba lists a function's signatures in an index, which gives each a numbered file of machine code.
It takes no lock, and writes the index first. So two processes can give one number to two
signatures, and one that is killed can leave the index pointing at an older file. numba then runs
that code on arguments of the wrong types.
"""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from farmenv._plumbing.interrupts import deferred_interrupts

#: Far longer than compiling takes. The lock's holder may have been suspended.
_SECONDS_TO_WAIT = 60


def cached_dispatcher(function: Any, options: dict[str, Any]) -> Any:
    """`numba.njit(cache=True)`, where processes take turns and each checks what it loads."""
    import numba
    from filelock import FileLock

    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:  # No folder can be written.
        return numba.njit(function, **options)
    try:
        load_or_compile, folder = dispatcher.compile, Path(dispatcher.stats.cache_path)
    except AttributeError:  # This numba's cache cannot be made safe in this way, so do without.
        return numba.njit(function, **options)
    lock_file = folder / f"{function.__qualname__}.lock"

    def compile_safely(signature: tuple[Any, ...]) -> Any:
        with ExitStack() as held:
            with suppress(OSError):  # Where there is no lock to be had, the check still holds.
                held.enter_context(FileLock(lock_file, timeout=_SECONDS_TO_WAIT))
            # LLVM calls back into Python, where an exception is lost or leaves it half done.
            held.enter_context(deferred_interrupts())
            entry_point = load_or_compile(signature)
            while signature not in dispatcher.signatures:  # The cache gave another's code.
                dispatcher.recompile()  # This empties the index.
                entry_point = load_or_compile(signature)
            return entry_point

    # A dispatcher calls this method for each signature that is new to the process.
    dispatcher.compile = compile_safely
    return dispatcher
