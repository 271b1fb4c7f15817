"""Prices from a CSV file, such as `solve`, a training run and `fit` write.

Each row gives a price and says when it holds. A column that is left out stands for any value.
"""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from farmenv._farm.farm import State
from farmenv._model.layout import Layout, busy_count_layout, layout_of
from farmenv._model.prices import allowed_prices
from farmenv._model.scenario import Scenario, farm_of, job_classes
from farmenv._plumbing.checks import Floats, Ints, within
from farmenv._plumbing.csv_files import read_csv
from farmenv._plumbing.errors import InputError, unknown
from farmenv._plumbing.time_units import BILLING_UNITS, DAY, WEEK, WEEKDAYS
from farmenv._plumbing.user_text import decimal_mark, read_number

_COLUMNS = ("price", "busy", "class", "regime", "days", "from", "to", "per", "opportunity_cost")
_OTHER_COLUMNS = re.compile(r"running .*|(note|remark|comment|description|label)s?|")
_SIZES = re.compile(r"sizes? (\d+)(?:-(\d+))?")
_MOST_PRICES = 20_000_000


class PriceFile:
    def __init__(self, path: Path) -> None:
        """A run's folder stands for its prices.csv."""
        self.path = path / "prices.csv" if path.is_dir() else path
        self._rows = read_csv(self.path, ["price"])
        if not self._rows:
            raise InputError(f"{self.path}: the file has no prices")
        self._columns = list(self._rows[0])
        with within(self.path):  # A misspelt column would make its rows hold at all times.
            for name in self._columns:
                if name not in _COLUMNS and not _OTHER_COLUMNS.fullmatch(name):
                    raise unknown("column", name, _COLUMNS)
        #: Whether they go by the running jobs of each class, and not only by the busy count.
        self.goes_by_state = any(name.startswith("running ") for name in self._columns)
        #: The seconds that the scenario's prices are for. The column `per` has the file's unit.
        self.unit = 1.0
        #: A day or a week in seconds, if the prices go by the clock on the wall.
        self.period: float | None = None
        if "days" in self._columns or ":" in (self._rows[0].get("from") or ""):
            self.period = WEEK if "days" in self._columns else DAY

    def for_scenario(self, scenario: Scenario) -> Floats:
        """A whole table, in the shape of the scenario's layout."""
        with within(self.path):
            if math.isinf(scenario.servers):
                raise InputError("when servers is inf there is no table of prices; type the price")
            layout, cycle = layout_of(scenario), farm_of(scenario).arrivals.period
            is_steady = (
                self.period and not np.ptp(self._table(scenario, layout, None), axis=0).any()
            )
            if ("from" in self._columns or self.period) and not is_steady:
                repeats = cycle / (self.period or cycle or 1)
                if not cycle and not self.period:
                    raise InputError("the scenario has no cycle; write times of day such as 07:00")
                if not cycle or repeats != round(repeats):
                    raise InputError(
                        "these prices go by the time, and the scenario has no cycle of that "
                        "length; fit --model cycle writes one"
                    )
                table = np.tile(self._table(scenario, layout, cycle), (round(repeats), 1, 1))
            else:
                table = self._table(scenario, layout, None)[: 1 if is_steady else None]
                table = np.broadcast_to(table, (layout.levels, *table.shape[1:]))
            table = layout.unpadded(table)
            return table if len(layout.shape) > 1 else table.ravel()

    def by_busy_count(self, scenario: Scenario) -> Floats:
        """By equal part of `period`, class and busy count, whatever the scenario's own cycle."""
        with within(self.path):
            return self._table(scenario, busy_count_layout(scenario), None)[..., :-1]

    def _table(self, scenario: Scenario, layout: Layout, cycle: float | None) -> Floats:
        """With all three axes, and a column for every state."""
        levels, spans = self._levels(layout, self.period or cycle)
        by_state = self.goes_by_state
        width = layout.space.count if by_state else layout.space.capacity + 1
        if levels * layout.classes * layout.space.count > _MOST_PRICES:
            raise InputError(f"these times and states make more than {_MOST_PRICES:,} prices")
        table = np.full((levels, layout.classes, width), np.nan)
        prices = allowed_prices(scenario, self._prices(scenario))
        state_indices = self._states(scenario, layout) if by_state else self._busy_counts(layout)
        rows = zip(spans, self._classes(scenario), state_indices, prices.tolist(), strict=True)
        for line, (span, job_class, state_index, price) in enumerate(rows, 2):
            for level in span:
                if not np.isnan(table[level, :, state_index][:, job_class]).all():
                    raise InputError(f"row {line} gives a second price where a row above gave one")
                table[level, :, state_index][:, job_class] = price
        if not by_state:
            table = table[..., layout.space.at(np.arange(layout.space.count)).busy]
        self._refuse_gaps(table, scenario, layout)
        return np.asarray(np.nan_to_num(table))

    def _prices(self, scenario: Scenario) -> Floats:
        prices = np.array(self._numbers("price"))
        if "per" not in self._columns:
            return prices
        seconds = np.array(self._read("per", _seconds_in))
        if ((seconds > 0) != farm_of(scenario).per_time).any():
            raise InputError(
                f"these prices are per {self._rows[0]['per']}, and the farm's billing is "
                f"{scenario.billing}; for a log, pass the same --per"
            )
        return np.asarray(prices * (self.unit / np.maximum(seconds, 1)))

    def _read(self, column: str, convert: Callable[[str], float]) -> list[float]:
        values = []
        for line, row in enumerate(self._rows, 2):
            try:
                values.append(convert((row.get(column) or "").strip()))
            except ValueError:
                raise InputError(
                    f"row {line}: cannot read the {column} {row.get(column) or ''!r}"
                ) from None
        return values

    def _numbers(self, column: str) -> list[float]:
        """A spreadsheet may have saved them with a currency's sign, or with a decimal comma."""
        cells = (row.get(column) or "" for row in self._rows)
        # Only a decimal comma makes a spreadsheet separate with semicolons.
        is_european = self._rows.separator == ";"
        mark = decimal_mark(cells, "" if is_european else ",")
        has_commas = any("," in (row.get(column) or "") for row in self._rows)
        return self._read(column, partial(read_number, mark=mark or ("," if has_commas else ".")))

    def _levels(self, layout: Layout, period: float | None) -> tuple[int, list[list[slice]]]:
        """The number of equal parts of the period, or of regimes, and those of each row."""
        if "regime" in self._columns:
            regimes = [int(regime) for regime in self._read("regime", _whole)]
            if layout.follows_clock or max(regimes) != layout.levels - 1:
                raise InputError("these prices go by regimes that the scenario does not show")
            return layout.levels, [[slice(regime, regime + 1)] for regime in regimes]
        if not period:
            if "from" in self._columns:
                raise InputError("write from and to as times of day, such as 08:30")
            return 1, [[slice(None)]] * len(self._rows)
        if not self.period:
            stretches = zip(self._numbers("from"), self._numbers("to"), strict=True)
            return in_equal_parts([[stretch] for stretch in stretches], period)
        bands = [(0.0, float(DAY))] * len(self._rows)
        if "from" in self._columns:
            starts, ends = (self._read(column, time_of_day) for column in ("from", "to"))
            bands = list(zip(starts, ends, strict=True))
        days = (weekdays(row["days"] or "") if "days" in row else [0] for row in self._rows)
        rows = [on_the_clock(*band, each) for band, each in zip(bands, days, strict=True)]
        return in_equal_parts(rows, period)

    def _classes(self, scenario: Scenario) -> list[list[int]]:
        """For each row, the classes that it is for."""
        classes = job_classes(scenario)
        if "class" not in self._columns:
            return [list(range(len(classes)))] * len(self._rows)
        if not scenario.classes:
            raise InputError(
                "these prices go by class, and the farm has none; for a log, pass --size"
            )
        written = list(dict.fromkeys(str(row["class"]) for row in self._rows))
        theirs = [each.name for each in classes]
        if strange := [name for name in written if name not in theirs]:
            if not all(map(_SIZES.fullmatch, written)):
                raise unknown("class", strange[0], theirs)
            # Two fits may group a log's sizes differently.
            theirs = [min(written, key=lambda name: _distance(name, each.size)) for each in classes]
        numbers = {name: [n for n, own in enumerate(theirs) if own == name] for name in written}
        return [numbers[str(row["class"])] for row in self._rows]

    def _busy_counts(self, layout: Layout) -> list[int | slice]:
        if "busy" not in self._columns:
            return [slice(None)] * len(self._rows)
        counts, most = self._read("busy", _whole), layout.space.capacity
        if max(counts) >= most:
            raise InputError(
                f"these prices are for a larger farm: up to {max(counts):.0f} busy, and this "
                f"one has prices up to {most - 1}"
            )
        return [int(count) for count in counts]

    def _states(self, scenario: Scenario, layout: Layout) -> list[int | slice]:
        classes = job_classes(scenario)
        names = [f"running {each.name}".lower() for each in classes]
        written = {name for name in self._columns if name.startswith("running ")}
        if layout.space.ways is None or written != set(names):
            raise InputError("these prices go by the running jobs of classes that this farm lacks")
        counts: Ints = np.array([self._read(name, _whole) for name in names], dtype=np.int64).T
        if (counts @ [each.size for each in classes]).max() > layout.space.capacity:
            raise InputError("these prices are for a larger farm")
        return list(layout.space.of(State(None, counts)).tolist())

    def _refuse_gaps(self, table: Floats, scenario: Scenario, layout: Layout) -> None:
        busy = layout.space.at(np.arange(layout.space.count)).busy
        sizes = np.array([[each.size] for each in job_classes(scenario)])
        missing = np.argwhere(np.isnan(table) & (busy + sizes <= layout.space.capacity))
        if len(missing):
            level, job_class, state_index = missing[0]
            where = f"{busy[state_index]} busy"
            where += f", class {job_classes(scenario)[job_class].name!r}" * layout.has_classes
            if self.period:
                day, minutes = divmod(round(level * self.period / len(table) / 60), DAY // 60)
                where += f", {WEEKDAYS[day]}" * (self.period == WEEK)
                where += f" at {minutes // 60:02}:{minutes % 60:02}"
            elif len(table) > 1:
                where += f", in part {level + 1} of {len(table)}"
            raise InputError(f"no row gives the price for {where}")


def _distance(sizes: str, size: int) -> float:
    """From a size to a range of them such as "sizes 2-4", in ratio."""
    ends = [max(int(end), 1) for end in re.findall(r"\d+", sizes)]
    return max(ends[0] / size, size / ends[-1])


def _seconds_in(unit: str) -> float:
    if unit.lower() not in BILLING_UNITS:
        raise ValueError
    return BILLING_UNITS[unit.lower()] or 0


def _whole(text: str) -> float:
    if (number := float(text)) < 0 or not number.is_integer():
        raise ValueError
    return number


# When the rows of a file of prices hold, as equal parts of a period.


Stretch = tuple[float, float]
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::00)?\s*([ap]m)?", re.I)
_DAYS = [day.lower() for day in WEEKDAYS]
_MOST_PARTS = 1_000_000


def on_the_clock(start: float, end: float, days: Sequence[int]) -> list[Stretch]:
    """A band that ends before it starts runs through midnight, and covers both ends of each day."""
    in_day = [(start, end)] if start < end else [(0, end), (start, DAY)]
    return [(day * DAY + a, day * DAY + b) for day in days for a, b in in_day]


def in_equal_parts(rows: list[list[Stretch]], period: float) -> tuple[int, list[list[slice]]]:
    """The fewest equal parts of the period with an edge at every time, and those of each row."""
    times = {time for row in rows for stretch in row for time in stretch}
    is_inside = all(0 <= time <= period * (1 + 1e-9) for time in times)
    if not is_inside or any(start > end for row in rows for start, end in row):
        raise InputError(f"from and to must lie in order within the period, {period:g}")
    shares = (Fraction(time / period).limit_denominator(_MOST_PARTS) for time in times)
    count = math.lcm(*(share.denominator for share in shares))
    if count > _MOST_PARTS:
        raise InputError("the times in from and to must be simple shares of the period")
    scale = count / period
    return count, [[slice(round(a * scale), round(b * scale)) for a, b in row] for row in rows]


def time_of_day(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError
    hours, minutes, half = int(found[1]), int(found[2]), (found[3] or "").lower()
    seconds = ((hours % 12 + 12 * (half == "pm") if half else hours) * 60 + minutes) * 60
    if minutes > 59 or seconds > DAY:
        raise ValueError
    return seconds


def weekdays(text: str) -> list[int]:
    """Such as "Mon", "Mon-Fri" or "Sat Sun"."""
    days: list[int] = []
    for part in re.split(r"[\s,;]+", re.sub(r"\s*[-–]\s*", "-", text.strip().lower())):
        names = [name[:3] for name in part.split("-")]
        if len(names) > 2 or not set(names) <= set(_DAYS):
            raise InputError(f"days must be such as Mon, Mon-Fri or Sat Sun, not {text!r}")
        first, last = _DAYS.index(names[0]), _DAYS.index(names[-1])
        days += [(first + later) % 7 for later in range((last - first) % 7 + 1)]
    return days
