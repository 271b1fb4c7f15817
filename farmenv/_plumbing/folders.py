"""Claiming a folder for results, so that commands started together never share one."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import LOCK, refuse_existing


@contextmanager
def claimed(folder: Path, overwrite: bool) -> Iterator[None]:
    """Hold a folder alone. Where there is `flock`, the lock ends with this process."""
    from filelock import FileLock, Timeout

    refuse_existing(folder, overwrite=True, folder=True)
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0.5)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another farmenv command; wait for it, or choose another "
            f"folder. If that command was killed on another host, delete {folder / LOCK}"
        ) from None
    try:
        refuse_existing(folder, overwrite, folder=True)
        yield
    finally:
        with suppress(OSError):  # Windows cannot delete a file that is open.
            (folder / LOCK).unlink()
        lock.release()
        if is_new:
            _remove_if_empty(folder)


@contextmanager
def numbered_folder(parent: Path, *words: str) -> Iterator[Path]:
    """A new folder named by the words and the first free number. It stays only if it is filled."""
    stem = re.sub(r"[^\w.-]+", "-", "-".join(words))[:100]
    refuse_existing(parent, overwrite=True, folder=True)
    is_new = not parent.exists()
    for number in itertools.count(1):
        with suppress(FileExistsError):
            (folder := parent / f"{stem}-{number}").mkdir(parents=True)
            break
    try:
        yield folder
    finally:
        _remove_if_empty(folder)
        if is_new:
            _remove_if_empty(parent)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
