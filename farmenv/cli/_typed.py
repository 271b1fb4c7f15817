"""Prices, distributions and conditions, as people type them."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from farmenv import InputError
from farmenv._plumbing.checks import within, without_repeats
from farmenv._plumbing.errors import PricesError
from farmenv._plumbing.user_text import decimal_mark, read_number

PRICES_HELP = (
    "One price, one for each busy count or class (1.2,1.3,1.8), or a CSV file such as a run's "
    "prices.csv. Separate the lists for regimes, or parts of a cycle, by /."
)
_TIERS = "tiers:1=60,5=30,20=10"
_LOOSE_NUMBER = re.compile(r"[\d.,;\[\]()]*\d[\d.,;\[\]()]*|[,;\]]")


@contextmanager
def typed_prices(text: str | None) -> Iterator[Any]:
    """One price, a list of them, rows of those, or the `Path` of a file.

    Where a comma may have been meant as part of one number, the block's error or a warning says so.
    """
    prices, doubt = (None, None) if text is None else (_prices_or_file(text), _doubt(text.strip()))
    try:
        yield prices
    except PricesError as error:
        if doubt:
            raise InputError(f"{error}; {doubt}") from None
        raise
    if doubt:
        warnings.warn(doubt, stacklevel=1)


def _doubt(text: str) -> str | None:
    is_grouped = re.fullmatch(r"\d{1,3}(,\d{3})+", text)
    if not (is_grouped or re.fullmatch(r"\d+,\d+", text)):
        return None
    read = " and ".join(f"{price:g}" for price in _row(text))
    meant = text.replace(",", "" if is_grouped else ".")
    return f"--prices {text} was read as {read}; for one price, write {meant}"


def _prices_or_file(text: str) -> Any:
    try:
        rows = [_row(row) for row in re.split(r"/|[\])]\s*[,;]?\s*[\[(]", text)]
    except ValueError:
        if Path(text).exists() or re.search(r"\.[a-z]{3}$", text, re.I):
            return Path(text)
        raise InputError(
            f"--prices must be numbers separated by commas, spaces or semicolons, or a CSV file, "
            f"not {text!r}"
        ) from None
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]


def _row(text: str) -> list[float]:
    """Commas separate prices. Where semicolons or spaces alone do that, commas are decimal."""
    text = re.sub(r"[\[\]()$€£]", " ", text).strip().rstrip(",;")
    if ";" not in text and not re.search(r"[\d.]\s+[\d.]", text):
        return [float(part) for part in text.split(",")]
    parts = re.split(r"\s*;\s*|,?\s+", text)
    with within("--prices"):
        return [read_number(part, decimal_mark([part], ",")) for part in parts]


def with_prices_joined(arguments: list[str]) -> list[str]:
    """A shell splits --prices 1 2 3 into words, and this makes them one again."""
    joined: list[str] = []
    for word in arguments:
        follows_price = joined[-2:-1] == ["--prices"] and re.match(r"[\d.\[(]", joined[-1])
        if follows_price and _LOOSE_NUMBER.fullmatch(word) and not Path(word).exists():
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def distribution(flag: str, text: str) -> Any:
    """Written as name:key=value,key=value, as tiers:value=weight,value=weight, or as JSON."""
    name, _, keys = text.partition(":")
    try:
        if "{" in name:
            return json.loads(text)
        if name.strip().lower() == "tiers":
            return _tiers(keys)
        pairs = (pair.split("=") for pair in keys.split(",") if pair)
        return without_repeats([("law", name), *((key, value) for key, value in pairs)])
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{flag} must be a distribution such as gamma:mean=2,cv=0.5, or values with their "
            f"weights such as {_TIERS}, not {text!r}"
        ) from None


def _tiers(text: str) -> dict[str, Any]:
    """With no weights, all are equally likely."""
    text = re.sub(r"\s*[=:]\s*", "=", re.sub(r"[%$€£]", "", text)).strip()
    pairs = [list(map(float, tier.split("="))) for tier in re.split(r"[,;\s]+", text)]
    values, *weights = zip(*pairs, strict=True)
    if len(weights) > 1:
        raise ValueError
    return {"law": "discrete", "values": values} | ({"weights": weights[0]} if weights else {})


def conditions(typed: list[str]) -> dict[str, list[str]]:
    """From each --where COLUMN=VALUE."""
    where: dict[str, list[str]] = {}
    for text in typed:
        if not (found := re.fullmatch(r"([^=]*[^=!<>~])==?(.*)", text, re.S)):
            raise InputError(
                f"--where must be COLUMN=VALUE, not {text!r}; repeat it to keep several values"
            )
        where.setdefault(found[1].strip(), []).append(found[2])
    return where
