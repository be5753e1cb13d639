"""What kind of clock a column is, and its values in seconds."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.labels import is_empty, readings_of, tidy
from lambdamu.core.units import SECONDS_PER, parse_quantity, seconds_per
from lambdamu.ingest.columns import dates
from lambdamu.ingest.columns.candidates import (
    columns_named,
    first_cells,
    first_words,
    form_of_moments,
    length_columns,
)
from lambdamu.ingest.formats.cells import Cells
from lambdamu.ingest.formats.table import Chunk, Table, Use
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    DATE_PARTS,
    FRAME_NAMES,
    names_a_start,
    names_an_end,
    plain_name,
    unit_in,
)

ClockKind = Literal["number", "frames", "quantity", "time_of_day", "date"]
# From 50 to 10 Hz. As seconds, none of these is a usual step.
_FRAME_PERIODS_MS, _FEWEST_FRAMES = (20, 25, 33.3, 40, 50, 100), 20


@dataclass(frozen=True)
class ClockColumn:
    """How to read one column as time."""

    column: str
    kind: ClockKind
    unit: str = "s"
    epoch: bool = False
    unit_assumed: bool = False
    # Whether the numbers are those that a spreadsheet has for dates, with no unit to say so.
    may_be_days: bool = False
    date_order: str | None = None
    zoned: bool = False
    # One column of dates, or those of the year, the month and the day.
    date_columns: tuple[str, ...] = ()
    # That of --time-zone.
    zone: str | None = None

    @property
    def uses(self) -> dict[str, Use]:
        """The columns that it reads."""
        own: Use = "number" if self.kind in ("number", "frames") else "text"
        return {self.column: own} | dict.fromkeys(self.date_columns, "text")

    @property
    def wraps(self) -> bool:
        """Whether it starts again at midnight."""
        return self.kind == "time_of_day" and not self.date_columns

    @property
    def has_dates(self) -> bool:
        """Whether it counts from 1970."""
        return self.kind == "date" or self.epoch or bool(self.date_columns)

    @property
    def is_absolute(self) -> bool:
        """Whether its values are the same moments in every zone."""
        return self.zoned or self.epoch

    @property
    def is_local(self) -> bool:
        """Whether its values have to be taken from their zone to UTC."""
        return bool(self.zone) and self.has_dates and not self.is_absolute

    @property
    def lacks_a_zone(self) -> bool:
        """Whether its values may be local times, in a zone that nobody has named."""
        return self.has_dates and not self.is_absolute and not self.zone

    def describe(self) -> str:
        """For the line that says how a log was read."""
        days = listed(map(quoted, self.date_columns))
        how = {
            "number": f"{self.unit} since 1970" if self.epoch else self.unit,
            "frames": "frames",
            "quantity": "units in the cells",
            "time_of_day": f"with {days}" if days else "clock time",
            "date": f"dates, {self.date_order}" if self.date_order else "dates",
        }
        zone = f", in {self.zone}" if self.is_local else ""
        return f"{quoted(self.column)} ({how[self.kind]}{zone})"

    def read(self, chunk: Chunk) -> Floats:
        """Seconds (or frames), NaN where the cell is empty."""
        times = self.read_cells(chunk.cells(self.column))
        if not self.date_columns:
            return times
        days, *others = map(chunk.cells, self.date_columns)
        if others:
            parts = (part.array.cast(pa.string()) for part in (days, *others))
            days = replace(days, array=pc.binary_join_element_wise(*parts, "-"))
        return times + ClockColumn(days.name, "date", date_order=self.date_order).read_cells(days)

    def read_cells(self, cells: Cells) -> Floats:
        """As `read`, for cells from elsewhere."""
        if pa.types.is_temporal(cells.array.type):
            return dates.typed_seconds(cells.array)
        if self.kind == "quantity":
            return cells.mapped(_quantity_s, np.float64)
        if self.kind in ("date", "time_of_day"):
            short_s = 1.0 if self.kind == "time_of_day" and SECONDS_PER[self.unit] == 1 else 60.0
            return dates.moments_s(cells, self.date_order, self.kind == "date", self.zoned, short_s)
        numbers, unit_s = cells.numbers(), SECONDS_PER[self.unit]
        if unit_s == 1:
            return numbers
        with np.errstate(over="ignore"):
            return numbers / round(1 / unit_s) if unit_s < 1 else numbers * unit_s

    def read_option(self, text: str, option: str) -> float:
        """A time typed by the user, in this clock's terms or with a unit of its own."""
        clock = replace(self, kind="date") if self.date_columns else self
        if self.kind == "number" and _has_unit(text):
            clock = replace(self, kind="quantity")
        elif self.epoch and not readings_of(text):
            clock = replace(self, kind="date", zoned=True)
        value = float(clock.read_cells(Cells(pa.array([text]), option, ".", lambda _: option))[0])
        if not math.isfinite(value):
            raise InputError(f"{quoted(text)} is not a time.", "Write it as the log does.", option)
        if self.zone and self.has_dates and (self.is_local or dates.form_of(text) == "date"):
            return float(dates.local_to_utc(np.array([value]), ZoneInfo(self.zone))[0][0])
        return value


def find_clock(table: Table, column: str, options: ReadingOptions) -> ClockColumn:
    """Work out the clock in `column` from its name, its first values and the options."""
    return replace(_clock_in(table, column, options), zone=options.time_zone)


def _clock_in(table: Table, column: str, options: ReadingOptions) -> ClockColumn:
    cells, given = table.head.cells(column), (options.time_unit or "").strip().lower()
    kind = cells.array.type
    if pa.types.is_time(kind):
        return _with_date(ClockColumn(column, "time_of_day"), table, options)
    if pa.types.is_duration(kind):
        return ClockColumn(column, "number")
    if pa.types.is_temporal(kind):
        return ClockColumn(column, "date", zoned=getattr(kind, "tz", None) is not None)
    if given in ("frame", "frames") or (not given and plain_name(column) in FRAME_NAMES):
        return ClockColumn(column, "frames")
    if given:
        with placed("--time-unit"):
            seconds_per(given)
    sample = [tidy(str(v)) for v in cells.array[:50].to_pylist() if not is_empty(v)]
    numbers = [next(iter(found.values())) for text in sample if (found := readings_of(text))]
    compact = bool(sample) and not given and all(re.match(dates.COMPACT + r"\b", t) for t in sample)
    if 2 * len(numbers) >= len(sample) and not compact:
        return _numeric_clock(column, given or unit_in(column), numbers)
    if _has_unit(sample[0]):
        return ClockColumn(column, "quantity")
    parts = dates.split_moments(replace(cells, array=pa.array(sample)))
    first = {name: part.array[0].as_py() for name, part in parts.items()}
    if first["date"]:
        order = options.date_order or _date_order(table, column)
        return ClockColumn(column, "date", date_order=order, zoned=bool(first["zone"]))
    clock = ClockColumn(column, "time_of_day", "min", zoned=bool(first["zone"]))
    clock = _with_date(clock, table, options)
    if first["second"] or first["half"] or clock.date_columns:
        return clock
    unit = given or unit_in(column) or ("" if (first["minute"] or "").isdigit() else "s")
    if not unit:
        raise InputError(
            f"{quoted(sample[0])} could be hours and minutes, or minutes and seconds.",
            "Say what the last part counts: --time-unit min or --time-unit s.",
            cells.place(0),
        )
    return replace(clock, unit=unit)


def _numeric_clock(column: str, unit: str | None, numbers: list[float]) -> ClockColumn:
    size = float(np.median(numbers)) if numbers else 0.0
    for name, least in dates.EPOCH_UNITS.items():
        if least <= size < 4 * least and unit in (None, name):
            return ClockColumn(column, "number", name, epoch=True)
    # Spreadsheets write the dates from 2000 to 2050 as these numbers of days.
    serial = bool(numbers) and min(numbers) > 36526 and max(numbers) < 54789
    is_doubtful = serial or size > 1e7 or _steps_as_frames_do(numbers)
    assumed = unit is None and (plain_name(column) != "time" or is_doubtful)
    return ClockColumn(
        column, "number", unit or "s", unit_assumed=assumed, may_be_days=assumed and serial
    )


def _steps_as_frames_do(numbers: list[float]) -> bool:
    """Whether whole numbers rise by a sensor's period in milliseconds or microseconds."""
    if len(numbers) < _FEWEST_FRAMES or np.mod(numbers, 1).any():
        return False
    step = float(np.median(np.diff(numbers)))
    steps_ms = (step, step / 1000)
    return any(np.isclose(step_ms, _FRAME_PERIODS_MS, rtol=0.03).any() for step_ms in steps_ms)


def _with_date(clock: ClockColumn, table: Table, options: ReadingOptions) -> ClockColumn:
    if clock.column in length_columns(table):
        return clock
    for words in DATE_PARTS:
        if len(parts := columns_named(table, words)) == len(words):
            return replace(clock, date_columns=tuple(parts))
    paired = plain_name(clock.column).removesuffix("_time") + "_date"
    usual = (paired, "date", "day", "datum", "weekday", "day_of_year", "doy")
    names = [name for wanted in usual for name in table.own_columns if plain_name(name) == wanted]
    names = [name for name in names if first_cells(table, name) and name != clock.column]
    dated = [
        name
        for name in names
        if form_of_moments(table, name) in ("date", "date_and_time")
        or dates.needs_order(first_cells(table, name)[0])
    ]
    for name in dated or _passing_dates(table, clock.column):
        days = find_clock(table, name, options.model_copy(update={"time_unit": None}))
        return replace(clock, date_columns=(name,), date_order=days.date_order)
    for name in (name for name in names if len(first_words(table.examined(names), name)) > 1):
        raise table.header_error(
            f"column {quoted(name)} seems to tell the day of {quoted(clock.column)}, and holds no "
            "whole dates.",
            "Write dates there, or add the columns year and month. If it is no day, rename it.",
        )
    return clock


def _passing_dates(table: Table, clock_column: str) -> list[str]:
    """The column of dates that belongs to a time of day, though its name is not a usual one."""
    found = [c for c in table.own_columns if form_of_moments(table, c) == "date"]
    found = [c for c in found if len(first_words(table.examined(found), c)) > 1]
    for role in (names_a_start, names_an_end):
        found = [c for c in found if role(c) == role(clock_column)] or found
    if len(found) > 1:
        raise table.header_error(
            f"it is not clear which of the columns {listed(found)} has the dates of "
            f"{quoted(clock_column)}.",
            "Call that one date, or join dates and times.",
        )
    return found


def _date_order(table: Table, column: str) -> str | None:
    """Read on until a date settles which of day and month comes first."""
    first = dates.split_moments(table.head.cells(column))["date"]
    doubtful = [date for date in first.distinct[1] if dates.needs_order(date)]
    if not doubtful:
        return None
    for load in table.loads({column: "text"}):
        days = dates.split_moments(load().cells(column))["date"]
        orders = dates.possible_orders(days.distinct[1])
        if len(orders) == 1:
            return orders.pop()
        if not orders:
            break
    raise dates.swapped(doubtful[0]).at(first.place(0))


def _has_unit(text: str) -> bool:
    match = re.fullmatch(r"[-+]?[\d.]+(?:e[-+]?\d+)?\s*([^\W\d]+)", text.strip())
    return match is not None and match[1].lower() in SECONDS_PER


def _quantity_s(value: Any) -> float:
    if is_empty(value):
        return math.nan
    seconds, power = parse_quantity(tidy(value))
    if power != 1 and seconds != 0:
        raise InputError(f"{quoted(value)} has no unit of time, unlike the rest.", "Add one.")
    return seconds
