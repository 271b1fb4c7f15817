"""Reading text as people save it, and writing files so that nothing is lost."""

import io
import itertools
import json
import os
import tempfile
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from farmenv._plumbing.checks import within, without_repeats
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.user_text import decoded

_LARGEST_TABLE = 100 * 2**20
#: The file on which a command holds a lock while it works in a folder.
LOCK = ".farmenv.lock"


def read_text(path: Path) -> str:
    try:
        return decoded(io.BytesIO(path.read_bytes()), newline="").read()
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror})") from None


def read_table(path: Path) -> dict[str, Any]:
    """The contents of a TOML or JSON file."""
    with within(path):
        if os.path.isfile(path) and path.stat().st_size > _LARGEST_TABLE:
            raise InputError("the file is larger than the limit of 100 MiB")
        text = read_text(path)
        text = "\n".join(text.replace("\xa0", " ").rstrip("\x1a").splitlines())
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        try:
            table = (
                json.loads(text, object_pairs_hook=without_repeats)
                if is_json
                else tomllib.loads(text)
            )
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None
        if not isinstance(table, dict):
            raise InputError("expected a table of keys and values")
        return table


def opening_comment(path: Path) -> list[str]:
    """The lines of comment that open one of farmenv's own files. The first sums the file up."""
    lines = path.read_text(encoding="utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    return [line.removeprefix("#").strip() for line in comment]


def check_version(table: Mapping[str, Any], newest: int) -> None:
    version = table.get("version", 1)
    if str(version).removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise InputError(
            f"format version {version!r} is not one that this farmenv reads (up to {newest}); "
            "upgrade farmenv"
        )


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """The system's error names no file, or only a scratch one."""
    try:
        yield
    except OSError as error:
        if error.errno and (error.filename is None or ".partial" in str(error.filename)):
            error.filename = str(path)
        raise


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """A scratch path that becomes `path` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        with _writing(path):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if not overwrite:
                _reserve(path)
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _reserve(path: Path) -> None:
    """Of two commands that both found this name free, only one gets it."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise _already_exists(path) from None


def _already_exists(path: Path) -> InputError:
    return InputError(
        f"{path} already exists; choose another place, or pass --overwrite (overwrite=True)"
    )


def write_text(path: Path, text: str, overwrite: bool = True) -> None:
    with replacing(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, table: Mapping[str, Any], overwrite: bool = True) -> None:
    write_text(path, json.dumps(table, indent=1, allow_nan=False) + "\n", overwrite)


@contextmanager
def filling(folder: Path, last: str = "") -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block ends well, `last` last."""
    folder.mkdir(parents=True, exist_ok=True)
    with _writing(folder), tempfile.TemporaryDirectory(".partial", ".", folder) as scratch:
        yield Path(scratch)
        files = (path for path in Path(scratch).rglob("*") if path.is_file())
        for path in sorted(files, key=lambda path: path.name == last):
            target = folder / path.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)


def holds_files(folder: Path) -> bool:
    """Other than what a killed command leaves behind."""
    names = (path.name for path in folder.iterdir())
    return any(name != LOCK and not (name[0] == "." and ".partial" in name) for name in names)


def refuse_existing(path: Path, overwrite: bool, *, folder: bool = False) -> None:
    """Stop before work whose result could not be written, or would replace something unasked."""
    if path.exists() and path.is_dir() != folder:
        raise InputError(f"{path} is {'not ' * folder}a folder")
    if not overwrite and path.exists() and (not folder or holds_files(path)):
        raise _already_exists(path)
    parent = next(above for above in (path, *path.absolute().parents) if above.exists())
    if not (os.access(parent, os.W_OK) and (parent == path or parent.is_dir())):
        raise InputError(f"cannot write to {path}: {parent} is not a folder that can be written")
