"""From a file or a data frame, however it was saved, to a `Table`.

Each format is one module, and is recognised by its contents.

To add one, write a module whose `read` returns a `Table`, or None if the text is not of its kind,
and list it below. Choosing columns and reading their cells is done for it. A format that is only to
be recognised and refused is one entry in unread.py.
"""

import bz2
import csv
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from farmenv._logs.reading.formats import (
    aligned,
    delimited,
    frames,
    pbs,
    records,
    slurm,
    swf,
    unread,
    workbook,
)
from farmenv._logs.reading.formats.header import find_header
from farmenv._logs.reading.formats.table import IsWanted, Table
from farmenv._logs.reading.formats.text import Text
from farmenv._plumbing.errors import InputError

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, UnicodeError, csv.Error, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_INSIDE_A_WORKBOOK = {"[Content_Types].xml", "content.xml"}


@contextmanager
def open_table(source: Any, is_wanted: IsWanted) -> Iterator[Table]:
    """`is_wanted` recognises a column's name, which tells the header from titles above it."""
    if hasattr(source, "columns"):
        yield slurm.with_its_habits(frames.read(source))
        return
    try:
        with ExitStack() as stack:
            path = _readable_twice(Path(source), stack)
            yield slurm.with_its_habits(_from_file(path, is_wanted, stack))
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror or error})") from None
    except _DAMAGE as error:
        raise InputError(f"the file is damaged ({error})") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"cannot read the table ({str(error).splitlines()[0]})") from None


def _readable_twice(path: Path, stack: ExitStack) -> Path:
    """The path, or a copy of what comes through it if it is a pipe."""
    if not path.is_fifo():
        return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "log"
    with path.open("rb") as pipe, copy.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy


def _from_file(path: Path, is_wanted: IsWanted, stack: ExitStack) -> Table:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        return frames.read_in_slices(pl.scan_parquet(path, glob=False))
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        return workbook.read(path.read_bytes(), is_wanted)
    if magic.startswith(b"PK\x03\x04"):
        return _from_archive(path, is_wanted, stack)
    opener = next((how for mark, how in _COMPRESSED.items() if magic.startswith(mark)), open)
    return _from_text(Text(lambda: opener(path, "rb")), is_wanted)


def _from_archive(path: Path, is_wanted: IsWanted, stack: ExitStack) -> Table:
    if not zipfile.is_zipfile(path):
        raise InputError("this workbook or zip archive is cut short; save the table as CSV")
    archive = stack.enter_context(zipfile.ZipFile(path))
    if _INSIDE_A_WORKBOOK & set(archive.namelist()):
        return workbook.read(path.read_bytes(), is_wanted)
    files = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    is_locked = any(member.flag_bits & 1 for member in files)
    if len(files) != 1 or is_locked:
        held = "has a password" if is_locked else f"holds {len(files)} files"
        raise InputError(f"the zip archive {held}; unpack it, and name the log")
    return _from_text(Text(lambda: archive.open(files[0])), is_wanted)


def _from_text(text: Text, is_wanted: IsWanted) -> Table:
    without_header: list[Callable[[Text], Table | None]] = [
        lambda text: records.read(text, is_wanted),
        swf.read,
        pbs.read,
        unread.refuse,
        aligned.read_ruled,
    ]
    for read in without_header:
        if table := read(text):
            return table
    header = find_header(text.head, is_wanted)
    if header.separator == " ":
        return aligned.read(text, header)
    return slurm.read_parsable(text, header) or delimited.read(text, header)
