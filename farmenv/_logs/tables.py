"""From a file or a data frame, however it was saved, to the columns that are wanted."""

import bz2
import codecs
import csv
import gzip
import itertools
import json
import lzma
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import TextIOWrapper
from pathlib import Path
from typing import Any

import polars as pl

from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import marked_encoding

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_LINES = 200
_MOST_KEYS = 100
#: The Standard Workload Format's first four fields, of 18.
_SWF = ["job number", "submit time", "wait time", "run time"]


@dataclass(frozen=True)
class Table:
    """A table's column names, and a way to load only some of them."""

    names: list[str]
    load: Callable[[list[str]], pl.DataFrame]
    separator: str = ""
    is_swf: bool = False


def plain(name: object) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


@contextmanager
def open_table(source: Any, is_wanted: Callable[[str], bool]) -> Iterator[Table]:
    """`is_wanted` recognises a column's name, which tells the header from titles above it."""
    if hasattr(source, "columns"):
        yield _from_frame(source)
        return
    try:
        # Windows cannot delete a file that polars still has mapped.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            yield _from_file(Path(source), Path(scratch) / "table", is_wanted)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror or error})") from None
    except (EOFError, UnicodeError, csv.Error, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"the file is damaged ({error})") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"cannot read the table ({str(error).splitlines()[0]})") from None


def _from_frame(frame: Any) -> Table:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        lazy = frame.lazy()
        return Table(lazy.collect_schema().names(), lambda names: lazy.select(names).collect())
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    labels = {str(label): label for label in frame.columns}

    def converted(name: str) -> pl.Series:  # polars' own conversion would need pyarrow.
        column = frame[labels[name]]
        if getattr(column.dtype, "tz", None):
            return pl.Series(
                name, column.dt.tz_convert(None).dt.as_unit("ns").to_numpy()
            ).dt.replace_time_zone("UTC")
        if column.dtype.kind in "mM":
            return pl.Series(name, column.dt.as_unit("ns").to_numpy())
        if column.dtype.kind in "fiu":
            return pl.Series(
                name, column.to_numpy("float64", na_value=float("nan")), nan_to_null=True
            )
        return pl.Series(name, column.astype(str).where(column.notna(), "").tolist(), pl.String)

    return Table(
        list(map(str, frame.columns)), lambda names: pl.DataFrame(list(map(converted, names)))
    )


def _from_file(path: Path, scratch: Path, is_wanted: Callable[[str], bool]) -> Table:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        return _from_frame(pl.scan_parquet(path, glob=False))
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or a zip archive; save the table as CSV")
    opener = next((how for mark, how in _COMPRESSED.items() if magic.startswith(mark)), open)
    with opener(path, "rb") as raw:
        encoding = _encoding(raw.read(1 << 16))
        raw.seek(0)
        text = TextIOWrapper(raw, encoding, errors="replace")
        head = list(itertools.islice(text, _HEAD_LINES))
        content = [line.strip() for line in head if line.strip()]
        if not content:
            raise InputError("the file is empty")
        # The library reads clean UTF-8, so everything is first copied into that form.
        with scratch.open("w", encoding="utf-8", newline="\n") as clean:
            lines = itertools.chain(head, text)
            if any(re.match(r'\{\s*"|\[\s*(\{|$)', line) for line in content[:2]):
                return _from_json_lines(lines, is_wanted, clean, scratch)
            if _is_swf(content):
                rows = (line.split()[:4] for line in lines if not line.lstrip().startswith(";"))
                clean.write(_numbered(len(_SWF), ","))
                clean.writelines(",".join(row) + "\n" for row in rows)
                return Table(_SWF, _loader(scratch, _SWF, ","), is_swf=True)
            start, separator, names = _header(head, is_wanted)
            clean.write(_numbered(len(names), separator.replace(" ", ",")))
            if separator == " ":
                rows = (_cells(line, " ") for line in itertools.islice(lines, start + 1, None))
                csv.writer(clean, lineterminator="\n").writerows(rows)
                return Table(names, _loader(scratch, names, ","))
            clean.writelines(head[start + 1 :])
            shutil.copyfileobj(text, clean)
    return Table(names, _loader(scratch, names, separator), separator)


def _encoding(head: bytes) -> str:
    if marked := marked_encoding(head):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # Times and numbers are ASCII, so a wrong guess cannot change them.
    return "utf-8"


def _is_swf(content: list[str]) -> bool:
    rows = [line.split() for line in content if not line.startswith(";")]
    return bool(rows) and all(
        len(row) == 18 and re.fullmatch(r"[-\d.]+", "".join(row)) for row in rows
    )


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line.rstrip("\n")
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]


def _header(head: list[str], is_wanted: Callable[[str], bool]) -> tuple[int, str, list[str]]:
    """The line and separator that give the most wanted names, above rows of the same width."""
    options = []
    for rank, separator in enumerate(_SEPARATORS):
        rows = [(n, row) for n, line in enumerate(head) if any(row := _cells(line, separator))]
        for (start, row), (_, below) in zip(rows, rows[1:] + rows[-1:], strict=False):
            named = sum(map(bool, row))
            wanted = len({plain(cell) for cell in row if is_wanted(cell)})
            # Any title splits at spaces, so that counts only if the next line splits alike.
            if separator != " " or (
                len(row) == len(below) > 1 and not set("\t;|,") & set(head[start])
            ):
                options.append((wanted, min(named, len(below)), -start, rank, separator, row))
    if not options:
        raise InputError("the file has no header row")
    _, _, start, _, separator, names = max(options)
    if len(names) == 1:  # Then a comma in a row is a decimal mark.
        separator = "\t"
    return -start, separator, names


def _loader(path: Path, names: list[str], separator: str) -> Callable[[list[str]], pl.DataFrame]:
    # sacct does not quote, and a job's name may hold a stray quotation mark.
    quote = None if separator == "|" and "jobid" in map(plain, names) else '"'

    def load(wanted: list[str]) -> pl.DataFrame:
        columns = {name: f"c{names.index(name)}" for name in wanted}
        spare = f"c{len(names)}"
        if quote:
            _refuse_swallowed_rows(path, separator, len(names))
        frame = _scan(path, separator, quote).select(*columns.values(), spare).collect()
        extra = frame[spare].str.strip_chars().fill_null("") != ""
        if extra.any():
            raise InputError(
                f"row {extra.arg_true()[0] + 1} below the header has more fields than the header; "
                f"a value that contains {separator!r} must be in quotes"
            )
        return frame.select(pl.col(column).alias(name) for name, column in columns.items())

    return load


def _numbered(columns: int, separator: str) -> str:
    """The clean copy's header. Its one column too many shows the rows whose fields have shifted."""
    return separator.join(f"c{index}" for index in range(columns + 1)) + "\n"


def _refuse_swallowed_rows(path: Path, separator: str, width: int) -> None:
    """A stray quotation mark joins the rows up to the next one into a single cell."""
    with path.open("rb") as file:
        if not any(b'"' in block for block in iter(lambda: file.read(1 << 24), b"")):
            return
    with path.open(encoding="utf-8") as lines:
        inside = False
        for number, line in enumerate(lines):
            if inside and line.count(separator) == width - 1:
                raise InputError(
                    f"line {number} below the header looks like a row, but lies inside a quotation "
                    "that opens above it; remove or double the stray quotation mark"
                )
            if line.count('"') % 2:
                # It takes a whole row on both sides: real text with line breaks splits one row.
                inside = not inside and line.count(separator) == width - 1 > 0


def _scan(path: Path, separator: str, quote: str | None) -> pl.LazyFrame:
    return pl.scan_csv(
        path, separator=separator, quote_char=quote, infer_schema=False, truncate_ragged_lines=True
    )


def _from_json_lines(
    lines: Iterator[str], is_wanted: Callable[[str], bool], clean: Any, scratch: Path
) -> Table:
    """Any key that is wanted is kept, even one that first appears on the last line."""
    names: dict[str, bool] = {}
    columns: list[str] = []
    clean.write(_numbered(_MOST_KEYS, ","))
    writer = csv.writer(clean, lineterminator="\n")
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    for number, line in enumerate(lines, 1):
        if not line.strip() or line.startswith(("#", "//")):
            continue
        try:
            record = decoder.decode(line)
            keys = record.keys()
        except (ValueError, AttributeError):
            raise InputError(f"line {number} is not one JSON object, as JSON Lines needs") from None
        if not names.keys() >= keys:
            names |= {key: is_wanted(key) for key in keys if key not in names}
            names[next(iter(names))] = True  # The first column is always read.
            columns = [key for key, wanted in names.items() if wanted][:_MOST_KEYS]
        writer.writerow(map(record.get, columns))
    return Table(list(names), _loader(scratch, columns, ","))
