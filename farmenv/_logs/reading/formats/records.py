"""JSON: one object on each line, or an array of objects, which may lie under a key."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from farmenv._logs.reading.formats.table import IsWanted, Table
from farmenv._logs.reading.formats.text import Text
from farmenv._plumbing.errors import InputError

Record = dict[str, Any]
MOST_CHARACTERS = 200_000_000
_PIECE_ROWS, _FIRST_ROWS, _MOST_KEYS, _DEEPEST = 100_000, 2000, 500, 6
_PAGES_SEEN = 3
_CELLS = {str, type(None)}
#: Keys under which an array is a list of jobs, whatever else stands beside it.
_HOLDERS = {"data", "items", "_items", "results", "records", "rows", "jobs", "sessions", "value"}
_NEXT_VALUE = re.compile(r"(?:\s|(?:#|//).*)*+(?=\S)")
# Numbers stay as they were written, to be read as any other format's are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def read(text: Text, is_wanted: IsWanted) -> Table | None:
    content = [line for line in text.content if not line.startswith(("#", "//"))]
    if not re.match(r'\{\s*["}]|\[\s*[\[{\]]', " ".join(content[:3])):
        return None
    is_by_lines = len(content) > 1 and _is_object(content[0])
    values = _from_lines(text) if is_by_lines else iter(_from_documents(text))
    first = list(itertools.islice(values, _PAGES_SEEN))
    records: Iterable[Record] = itertools.chain(first, values)
    if any(_pages(record, is_wanted) for record in first):
        records = _from_pages(records, is_wanted)
    elif len(first) == 1 and not any(map(is_wanted, _flat(first[0]))):
        arrays = sorted((array for _, array in _arrays(first[0])), key=len)
        records = arrays[-1] if arrays else first
    return _table(records, is_wanted)


def _is_object(line: str) -> bool:
    try:
        return isinstance(_DECODER.decode(line), dict)
    except (ValueError, RecursionError):
        return False


def _from_lines(text: Text) -> Iterator[Record]:
    with text.opened() as lines:
        for number, line in enumerate(lines, 1):
            try:
                record = _DECODER.decode(line)
            except (ValueError, RecursionError):
                record = None
            if isinstance(record, dict):
                yield record
            elif line.strip() and not line.startswith(("#", "//")):
                raise InputError(f"line {number} is not one JSON object, as JSON Lines needs")


def _from_documents(text: Text) -> list[Record]:
    """The objects of one document, or of several that follow one another."""
    with text.opened() as file:
        whole = file.read(MOST_CHARACTERS + 1)
    if len(whole) > MOST_CHARACTERS:
        raise InputError(
            f"a JSON document may have {MOST_CHARACTERS // 10**6} MB at most; write one job on "
            "each line (JSON Lines), for example with jq -c '.[]'"
        )
    records, place = [], 0
    while found := _NEXT_VALUE.match(whole, place):
        try:
            value, place = _DECODER.raw_decode(whole, found.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"the JSON is damaged or cut short ({error})") from None
        records += _objects(value)
    is_one_object = len(records) == 1 and value is records[0]
    if not records or (is_one_object and not any(_arrays(records[0]))):
        raise InputError(
            "the JSON holds no array of objects, one for each job; from pandas, write it with "
            "to_json(orient='records')"
        )
    return records


def _objects(value: Any) -> list[Record]:
    if isinstance(value, list):
        return [record for item in value for record in _objects(item)]
    return [value] if isinstance(value, dict) else []


def _arrays(record: Record, depth: int = 0) -> Iterator[tuple[str, list[Record]]]:
    """Each array of objects in it, with its key."""
    for key, value in record.items():
        if isinstance(value, list) and (records := _objects(value)):
            yield key, records
        elif isinstance(value, dict) and depth < _DEEPEST:
            yield from _arrays(value, depth + 1)


def _pages(record: Record, is_wanted: IsWanted) -> list[tuple[str, list[Record]]]:
    """The arrays of jobs in an object that is no job itself, such as a page of an API's answers."""

    def wanted_keys(records: list[Record], lists: bool) -> int:
        return len({k for each in records[:20] for k in _flat(each, lists=lists) if is_wanted(k)})

    own, arrays = wanted_keys([record], lists=False), list(_arrays(record))
    counts = [wanted_keys(records, lists=True) for _, records in arrays]
    return [
        (key, records)
        for (key, records), count in zip(arrays, counts, strict=True)
        if count == max(counts) > 0
        and (count > own or key.lower() in _HOLDERS)
        and key != "attempts"
    ]


def _from_pages(pages: Iterable[Record], is_wanted: IsWanted) -> Iterator[Record]:
    """Jobs under several keys, such as one for each site, get that key as a column."""
    for page in pages:
        arrays = _pages(page, is_wanted)
        for key, records in arrays:
            jobs = _from_pages(records, is_wanted) if _pages(records[0], is_wanted) else records
            yield from (job | {"key": key} for job in jobs) if len(arrays) > 1 else jobs


def _flat(record: Record, prefix: str = "", lists: bool = True) -> dict[str, str | None]:
    """Nested keys are joined by points, and a list stands for its first item."""
    if not prefix and set(map(type, record.values())) <= _CELLS:
        return record
    cells: dict[str, str | None] = {}
    for key, value in record.items():
        if isinstance(value, list):
            value = value[0] if value and lists else None
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}.", lists) if prefix.count(".") < _DEEPEST else {}
        else:
            cells[prefix + key] = value if value is None else str(value)
    return cells


def _rows(records: Iterable[Record]) -> Iterator[dict[str, str | None]]:
    """A job with a list of attempts gives a row for each, and all but the last are requeued."""
    for record in records:
        attempts = record.get("attempts")
        if not isinstance(attempts, list) or len(attempts) < 2:
            yield _flat(record)
            continue
        unfinished = dict.fromkeys(record.keys() & {"state", "status"}, "requeued")
        for attempt in attempts[:-1]:
            yield _flat(record | unfinished | {"attempts": attempt})
        yield _flat(record | {"attempts": attempts[-1]})


def _table(records: Iterable[Record], is_wanted: IsWanted) -> Table:
    """The first rows are kept whole. Later ones keep every wanted key, wherever it first comes."""
    frames: list[pl.DataFrame] = []
    wanted: dict[str, bool] = {}
    rows = _rows(records)
    for size in itertools.chain([_FIRST_ROWS], itertools.repeat(_PIECE_ROWS)):
        if not (some := list(itertools.islice(rows, size))):
            break
        keys = dict.fromkeys(itertools.chain.from_iterable(some))
        wanted |= {key: is_wanted(key) for key in keys if key not in wanted}
        others = list(wanted)[: 1 if frames else _MOST_KEYS]
        kept = dict.fromkeys([*others, *(key for key in keys if wanted[key])])
        frames.append(pl.DataFrame([_column(key, some) for key in kept]))
    names = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    if not names:
        raise InputError("the JSON objects are all empty")

    def pieces(asked: list[str]) -> Iterator[pl.DataFrame]:
        for frame in frames:
            absent = pl.repeat(None, len(frame), dtype=pl.String, eager=True)
            yield pl.DataFrame([frame.get_column(n, default=absent).alias(n) for n in asked])

    return Table(names, pieces, rows_are="object {:,}")


def _column(key: str, rows: list[dict[str, str | None]]) -> pl.Series:
    return pl.Series(key, [row.get(key) for row in rows], pl.String)
