"""A file's text, whatever its compression, encoding and line ends."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import polars as pl

from farmenv._plumbing.errors import InputError
from farmenv._plumbing.user_text import decoded

BLOCK_CHARACTERS = 1 << 24
_HEAD_LINES, _HEAD_CHARACTERS = 400, 1 << 20
_MOST_LINES_IN_A_CELL = 1000


class Text:
    def __init__(self, opener: Callable[[], IO[bytes]]) -> None:
        self._opener = opener
        with self.opened() as file:
            start = file.read(_HEAD_CHARACTERS)
        if start[:1000].count("\0") > 5:
            raise InputError("this is not text, Parquet or a workbook; save the table as CSV")
        #: The first lines, by which a format is recognised, and those of them that are not blank.
        self.head = start.split("\n")[:_HEAD_LINES]
        if len(start) == _HEAD_CHARACTERS and len(self.head) > 1:
            self.head.pop()  # It may be cut short.
        self.content = [line.strip() for line in self.head if line.strip()]
        if not self.content:
            raise InputError("the file is empty")

    @contextmanager
    def opened(self) -> Iterator[IO[str]]:
        with self._opener() as raw:
            yield decoded(raw)

    def blocks(self, skip: int = 0, *, whole_quotes: bool = False) -> Iterator[str]:
        """Whole lines, after the first `skip`. A block ends outside quotation marks, if asked."""
        with self.opened() as file:
            for _ in itertools.islice(file, skip):
                pass
            while block := file.read(BLOCK_CHARACTERS) + file.readline():
                is_open = whole_quotes and block.count('"') % 2 == 1
                more = []
                for line in itertools.islice(file, _MOST_LINES_IN_A_CELL * is_open):
                    more.append(line)
                    if line.count('"') % 2:
                        break
                yield block + "".join(more)

    def lines(self, skip: int = 0) -> Iterator[pl.Series]:
        return map(lines_of, self.blocks(skip))


def lines_of(block: str) -> pl.Series:
    return pl.Series("line", block.removesuffix("\n").split("\n"), pl.String)
