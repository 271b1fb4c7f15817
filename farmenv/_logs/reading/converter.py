"""From one piece of a table's text to numbers, role by role."""

from collections.abc import Mapping

import polars as pl

from farmenv._logs.reading.cells import zones
from farmenv._logs.reading.cells.dates import MICROSECONDS_A_DAY, DateReader
from farmenv._logs.reading.cells.numbers import NumberReader, shared_mark
from farmenv._logs.reading.cells.sizes import read_sizes
from farmenv._logs.reading.cells.spans import read_spans
from farmenv._logs.reading.cells.text import Kind, answers, as_text, rewritten
from farmenv._logs.reading.columns.choice import TIMES
from farmenv._logs.reading.columns.names import parse
from farmenv._logs.reading.columns.sources import Source
from farmenv._logs.reading.options import Options
from farmenv._logs.reading.states import read_states
from farmenv._plumbing.errors import InputError

#: Besides the roles, a piece gives each arrival's seconds east of Greenwich, and for a duration or
#: a wait whether it was written as 01:30.
OFFSET = "offset"
SHORT = "{} is short"
#: Roles of which it matters only whether two cells are the same. A blank is 0.
LABELS = ("job", "stay", "currency")
_AMOUNTS = (*TIMES, "duration", "wait", "value", "price")
#: An end that is this little before its start is rounding, and not the next day.
_ROUNDING = 60 * 10**6

Cells = Mapping[str, pl.Series]


class Converter:
    """Dates become seconds from `origin`. Bare numbers stay in their own unit."""

    def __init__(self, sources: Mapping[str, Source], options: Options, separator: str) -> None:
        self._sources, self._options = sources, options
        numeric = [sources[role] for role in _AMOUNTS if role in sources]
        mark = options.decimal or shared_mark(source.sample for source in numeric)
        self._numbers = {role: NumberReader(mark, separator) for role in sources}
        self._times = [role for role in TIMES if role in sources]
        self.kind = sources[self._times[0]].kind if self._times else Kind.EMPTY
        if self.kind.is_dated and options.time_unit and len(sources[self._times[0]].numbers):
            self.kind = Kind.NUMBER  # Such as 20240131, which the user says is no date.
        self.dates = DateReader(options.date_order)
        #: In microseconds since 1970. Counting from the first date keeps a float's precision.
        self.origin: int | None = None
        self.has_zones = self._lacks_zones = False

    @property
    def reads_dates(self) -> bool:
        return self.kind.is_dated or self.kind is Kind.CLOCK

    def __call__(self, cells: Cells) -> dict[str, pl.Series]:
        read = self._dated(cells) if self.reads_dates else {}
        for role in cells.keys() - read.keys():
            read |= self._one(role, cells[role])
        return read

    def _one(self, role: str, cells: pl.Series) -> dict[str, pl.Series]:
        if role in LABELS:
            return {role: as_text(cells).str.to_lowercase().hash() * cells.is_not_null()}
        if reader := {"accepted": answers, "state": read_states, "size": read_sizes}.get(role):
            return {role: reader(cells)}
        if role in ("value", "price") or self._sources[role].kind not in (Kind.SPAN, Kind.CLOCK):
            return {role: self._numbers[role](cells)}
        seconds, is_short = read_spans(cells, self._numbers[role])
        return {role: seconds, SHORT.format(role): is_short}

    def _dated(self, cells: Cells) -> dict[str, pl.Series]:
        texts = [self._with_a_date(role, cells[role]) for role in self._times]
        times = dict(zip(self._times, self.dates(texts), strict=True))
        read, earlier = {}, None
        for role, (wall, offsets) in times.items():
            if self._sources[role].kind is Kind.CLOCK and earlier:
                wall, offsets = _next_time_it_shows(wall, earlier[0]).fill_null(wall), earlier[1]
            earlier = (wall.fill_null(earlier[0]), offsets) if earlier else (wall, offsets)
            if self._is_named_utc(role):
                offsets = offsets.fill_null(0)
            instants = self._instants(wall, offsets)
            if self.origin is None and instants.count():
                self.origin = int(instants.drop_nulls()[0])
            read[role] = (instants - (self.origin or 0)) / 1e6
            read.setdefault(OFFSET, offsets.fill_null(0).cast(pl.Int32))
        return read

    def _is_named_utc(self, role: str) -> bool:
        """A time whose name does not say is on the same clock as the arrivals."""
        name, lead = (parse(self._sources[each].name) for each in (role, self._times[0]))
        if self._options.timezone or "local" in (*name.words, *lead.words):
            return name.is_utc
        return lead.is_utc

    def _with_a_date(self, role: str, cells: pl.Series) -> pl.Series:
        if self._sources[role].kind is Kind.CLOCK:
            return "1970-01-01 " + as_text(cells)
        # Some systems write 0 among their dates for a time that never came.
        return rewritten(cells, ("^(0|-1)$", "1970-01-01")) if cells.dtype == pl.String else cells

    def _instants(self, wall: pl.Series, offsets: pl.Series) -> pl.Series:
        """Microseconds since 1970 in UTC. With no zone at all, the wall's clock stands for it."""
        is_real = (wall >= MICROSECONDS_A_DAY) | (self.kind is Kind.CLOCK)
        self.has_zones |= bool((is_real & offsets.is_not_null()).any())
        self._lacks_zones |= bool((is_real & wall.is_not_null() & offsets.is_null()).any())
        zoned = wall - offsets * 10**6
        if zone := self._options.timezone:
            return zoned.fill_null(zones.instants_in(zone, wall)) if offsets.has_nulls() else zoned
        if self.has_zones and self._lacks_zones:
            raise InputError(
                "some times have a zone and some have none; give theirs with --timezone"
            )
        return zoned.fill_null(wall)


def _next_time_it_shows(clock: pl.Series, since: pl.Series) -> pl.Series:
    """A time of day with no date of its own may lie past midnight."""
    later = (clock - since + _ROUNDING) % MICROSECONDS_A_DAY - _ROUNDING
    return since + later.clip(lower_bound=0)
