"""Text as users save it: its encoding, its separator and its decimal mark."""

import codecs
import io
import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import IO

from farmenv._plumbing.errors import InputError

CURRENCY = "[$¢-¥฿₠-₿]"
_DECORATION = re.compile(rf"{CURRENCY}|[\s'’](?=\d{{3}})")
_LAST_MARK = re.compile(r"[-+\d.,]*([.,])\d*([eE].*)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_ENOUGH_PROOFS = 100


class UnsettledError(InputError):
    """These cells can be read in two ways. Others in the same file may settle which."""


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("farmenv.cp1252", _as_windows_text)


def decoded(raw: IO[bytes], newline: str | None = None) -> IO[str]:
    """As UTF-8, 16 or 32, and any byte that is none of those as Windows-1252.

    Detectors that go by statistics take short UTF-8 files with one £ in them for Chinese.
    """
    encoding = json.detect_encoding(raw.read(4))
    raw.seek(0)
    return io.TextIOWrapper(raw, encoding, "farmenv.cp1252", newline)


def separator_of(lines: Iterable[str]) -> str:
    """A tab if there is none, since in a table of one column a comma is a decimal mark."""
    import clevercsv  # It is slow to import.

    dialect = clevercsv.Detector().detect("\n".join(lines), delimiters=",;\t|")
    return (dialect and dialect.delimiter) or "\t"


def decimal_mark(cells: Iterable[str], doubtful: str, remedy: str = "") -> str | None:
    """The mark that cells such as 0,125 or 12.5 prove. Unproved, a `doubtful` one is refused."""
    proofs, unsure = Counter[str](), ""
    for cell in cells:
        if found := _LAST_MARK.fullmatch(_bare(cell)):
            if not _GROUPED[found[1]].fullmatch(found[0]):
                proofs[found[1]] += 1
            elif found[1] in doubtful:
                unsure = unsure or f"in {cell!r}, the {found[1]!r}"
        if proofs.total() == _ENOUGH_PROOFS:
            break
    if unsure and not proofs:
        remedy = remedy or "write numbers with a decimal point, and no grouping"
        raise UnsettledError(f"{unsure} may be decimal or may group thousands; {remedy}")
    return proofs.most_common(1)[0][0] if proofs else None


def read_number(cell: str, mark: str | None) -> float:
    """With any sign of a currency, and any grouping of thousands. It raises `ValueError`."""
    whole, _, fraction = _bare(cell).partition(mark or ".")
    group = "." if mark == "," else ","
    if group in whole and not _GROUPED[group].fullmatch(whole):
        raise ValueError(cell)
    return float(whole.replace(group, "") + f".{fraction}" * bool(fraction))


def _bare(cell: str) -> str:
    return _DECORATION.sub("", cell).strip().replace("−", "-")
