"""The clock: which column it is, in which form that holds the time, and its values in seconds."""

import math
import re
import statistics
from collections.abc import Sequence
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
from lambdamu.ingest.formats.cell_values import Cells
from lambdamu.ingest.formats.table import Chunk, Table, Use
from lambdamu.ingest.options import NeedsInterval, ReadingOptions
from lambdamu.ingest.vocabulary import (
    DATE_PARTS,
    FRAME_NAMES,
    names_a_start,
    names_an_end,
    plain_name,
    unit_in,
)

_SAMPLED_CELLS = 50
# The periods of sensors from 50 to 10 Hz. As seconds, none of these is a usual step.
_FRAME_PERIODS_MS = (20, 25, 33.3, 40, 50, 100)
_FEWEST_FRAMES = 20
# Spreadsheets write the first days of 2000 and of 2050 as these numbers.
_SPREADSHEET_2000, _SPREADSHEET_2050 = 36526, 54789


@dataclass(frozen=True)
class ClockColumn:
    """How to read one column as time.

    Attributes
    ----------
    column
        The name of the column.
    kind
        What its cells are: plain numbers, frame numbers, quantities such as "5 min", times of day,
        or dates with or without a time.
    unit
        The unit of plain numbers; for a time of day such as 05:30, that of its last part.
    epoch
        Whether the numbers count from 1970.
    unit_assumed
        Whether the numbers are taken as seconds although there is reason to doubt that.
    may_be_days
        Whether they are the numbers that a spreadsheet has for dates, with no unit to say so.
    date_order
        The order of day, month and year, such as "dmy", where the dates need one.
    zoned
        Whether the cells say their zone.
    date_columns
        For times of day, the column of their dates, or those of the year, the month and the day.
    zone
        The zone that --time-zone names.
    """

    column: str
    kind: Literal["number", "frames", "quantity", "time_of_day", "date"]
    unit: str = "s"
    epoch: bool = False
    unit_assumed: bool = False
    may_be_days: bool = False
    date_order: str | None = None
    zoned: bool = False
    date_columns: tuple[str, ...] = ()
    zone: str | None = None

    @property
    def uses(self) -> dict[str, Use]:
        """The columns that the clock reads, and how each is decoded."""
        use: Use = "number" if self.kind in ("number", "frames") else "text"
        return {self.column: use} | dict.fromkeys(self.date_columns, "text")

    @property
    def wraps(self) -> bool:
        """Whether the clock starts again at midnight."""
        return self.kind == "time_of_day" and not self.date_columns

    @property
    def has_dates(self) -> bool:
        """Whether the times that are read count from 1970."""
        return self.kind == "date" or self.epoch or bool(self.date_columns)

    @property
    def is_absolute(self) -> bool:
        """Whether the times are the same moments in every zone."""
        return self.zoned or self.epoch

    @property
    def is_local(self) -> bool:
        """Whether the times have to be converted from their named zone to UTC."""
        return bool(self.zone) and self.has_dates and not self.is_absolute

    @property
    def lacks_a_zone(self) -> bool:
        """Whether the times may be local ones, in a zone that nobody has named."""
        return self.has_dates and not self.is_absolute and not self.zone

    def describe(self) -> str:
        """The column and its form, for the line that says how a log was read."""
        date_columns = listed(map(quoted, self.date_columns))
        forms = {
            "number": f"{self.unit} since 1970" if self.epoch else self.unit,
            "frames": "frames",
            "quantity": "units in the cells",
            "time_of_day": f"with {date_columns}" if date_columns else "clock time",
            "date": f"dates, {self.date_order}" if self.date_order else "dates",
        }
        zone = f", in {self.zone}" if self.is_local else ""
        return f"{quoted(self.column)} ({forms[self.kind]}{zone})"

    def read(self, chunk: Chunk) -> Floats:
        """Each row's time as written, in seconds or frames; NaN where the cell is empty."""
        times = self._read_cells(chunk.cells(self.column))
        if not self.date_columns:
            return times
        days = chunk.cells(self.date_columns[0])
        if len(self.date_columns) > 1:
            year_month_day = (chunk.cells(c).array.cast(pa.string()) for c in self.date_columns)
            days = replace(days, array=pc.binary_join_element_wise(*year_month_day, "-"))
        return times + ClockColumn(days.name, "date", date_order=self.date_order)._read_cells(days)

    def read_option(self, text: str, option: str) -> float:
        """The time that the user typed for `option`, in this clock's form or with a unit."""
        clock = replace(self, kind="date") if self.date_columns else self
        if self.kind == "number" and _has_unit(text):
            clock = replace(self, kind="quantity")
        elif self.epoch and not readings_of(text):
            clock = replace(self, kind="date", zoned=True)
        time_s = float(clock._read_cells(Cells(pa.array([text]), option, ".", lambda _: option))[0])
        if not math.isfinite(time_s):
            raise InputError(f"{quoted(text)} is not a time.", "Write it as the log does.", option)
        if self.zone and self.has_dates and (self.is_local or dates.form_of(text) == "date"):
            first_pass_s, _ = dates.local_to_utc(np.array([time_s]), ZoneInfo(self.zone))
            return float(first_pass_s[0])
        return time_s

    def _read_cells(self, cells: Cells) -> Floats:
        if pa.types.is_temporal(cells.array.type):
            return dates.typed_seconds(cells.array)
        if self.kind == "quantity":
            return cells.mapped(_quantity_s, np.float64)
        if self.kind in ("date", "time_of_day"):
            ends_in_seconds = self.kind == "time_of_day" and SECONDS_PER[self.unit] == 1
            last_part_s = 1.0 if ends_in_seconds else 60.0
            dated = self.kind == "date"
            return dates.moments_s(cells, self.date_order, dated, self.zoned, last_part_s)
        numbers, unit_s = cells.numbers(), SECONDS_PER[self.unit]
        if unit_s == 1:
            return numbers
        with np.errstate(over="ignore"):
            # Dividing by 1000 rounds once; multiplying by 0.001 would round twice.
            return numbers / round(1 / unit_s) if unit_s < 1 else numbers * unit_s


def choose_clock(
    table: Table, options: ReadingOptions, candidates: Sequence[str]
) -> ClockColumn | None:
    """The clock in --time, or else in the first of `candidates`. None if --interval stands in."""
    column = table.column(options.time, "--time") if options.time else next(iter(candidates), None)
    if column is None:
        if options.interval:
            return None
        raise NeedsInterval(
            "no column is plainly the time.",
            "Name it with --time, or give the spacing of the rows with --interval 0.1s. For "
            "failures per distance there is --layout counts, and for ages --layout lives. "
            f"The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    # A header that comes twice is called time and time_2.
    if not options.time and f"{column}_2" in table.columns:
        cause = f"several columns could be the time: {listed([column, f'{column}_2'])}."
        raise table.header_error(cause, "Name one with --time.")
    hours = columns_named(table, ["hour"])
    if hours and not options.interval and form_of_moments(table, column) == "date":
        cause = f"the time of day seems to be in {quoted(hours[0])}, and {quoted(column)} lacks it."
        remedy = "Join them in one column, or give the spacing of the rows with --interval."
        raise NeedsInterval(cause, remedy, table.header_place)
    clock = find_clock(table, column, options)
    if clock.kind == "frames" and not options.interval:
        cause = f"column {quoted(column)} counts frames, and nothing says how long they take."
        remedy = "Give the time from row to row with --interval 0.05s, or a unit with --time-unit."
        raise NeedsInterval(cause, remedy, table.header_place)
    return clock


def find_clock(table: Table, column: str, options: ReadingOptions) -> ClockColumn:
    """Work out the form of the clock in `column` from its header, first values and the options."""
    return replace(_clock_without_zone(table, column, options), zone=options.time_zone)


def _clock_without_zone(table: Table, column: str, options: ReadingOptions) -> ClockColumn:
    cells = table.head.cells(column)
    arrow_type = cells.array.type
    if pa.types.is_time(arrow_type):
        return _with_date_columns(ClockColumn(column, "time_of_day"), table, options)
    if pa.types.is_duration(arrow_type):
        return ClockColumn(column, "number")
    if pa.types.is_temporal(arrow_type):
        return ClockColumn(column, "date", zoned=getattr(arrow_type, "tz", None) is not None)

    given_unit = (options.time_unit or "").strip().lower()
    if given_unit in ("frame", "frames") or (not given_unit and plain_name(column) in FRAME_NAMES):
        return ClockColumn(column, "frames")
    if given_unit:
        with placed("--time-unit"):
            seconds_per(given_unit)
    unit = given_unit or unit_in(column)
    sample = cells.filled_texts(_SAMPLED_CELLS)
    if sample and (is_zoned := dates.iso_has_zone(sample[0], cells)) is not None:
        return ClockColumn(column, "date", date_order=options.date_order, zoned=is_zoned)
    numbers = [next(iter(readings.values())) for readings in map(readings_of, sample) if readings]
    are_compact_dates = sample and not given_unit and all(map(dates.is_compact, sample))
    if 2 * len(numbers) >= len(sample) and not are_compact_dates:
        return _numeric_clock(column, unit, numbers)
    if _has_unit(sample[0]):
        return ClockColumn(column, "quantity")

    parts = dates.split_moments(replace(cells, array=pa.array(sample)))
    first = {name: part.array[0].as_py() for name, part in parts.items()}
    if first["date"]:
        order = options.date_order or _date_order(table, column)
        return ClockColumn(column, "date", date_order=order, zoned=bool(first["zone"]))
    clock = ClockColumn(column, "time_of_day", "min", zoned=bool(first["zone"]))
    clock = _with_date_columns(clock, table, options)
    if first["second"] or first["half"] or clock.date_columns:
        return clock
    # Of a time with two parts, the last counts seconds if it has a fraction, as in 05:30.2.
    if not unit and (first["minute"] or "").isdigit():
        cause = f"{quoted(sample[0])} could be hours and minutes, or minutes and seconds."
        remedy = "Say what the last part counts: --time-unit min or --time-unit s."
        raise InputError(cause, remedy, cells.place(0))
    return replace(clock, unit=unit or "s")


def _numeric_clock(column: str, unit: str | None, numbers: list[float]) -> ClockColumn:
    """The clock in a column that begins with `numbers`, given the `unit` that is named, if any."""
    median = statistics.median(numbers) if numbers else 0.0
    epoch_unit = dates.epoch_unit(median)
    if epoch_unit and unit in (None, epoch_unit):
        return ClockColumn(column, "number", epoch_unit, epoch=True)
    if unit is not None:
        return ClockColumn(column, "number", unit)
    may_be_days = bool(numbers) and all(_SPREADSHEET_2000 < n < _SPREADSHEET_2050 for n in numbers)
    # 1e7 seconds are nearly four months.
    is_doubtful = may_be_days or median > 1e7 or _rise_by_frame_periods(numbers)
    is_assumed = plain_name(column) != "time" or is_doubtful
    return ClockColumn(column, "number", unit_assumed=is_assumed, may_be_days=may_be_days)


def _rise_by_frame_periods(numbers: list[float]) -> bool:
    """Whether `numbers` are whole, and rise by a sensor's period in milli- or microseconds."""
    if len(numbers) < _FEWEST_FRAMES or any(number % 1 for number in numbers):
        return False
    step = float(np.median(np.diff(numbers)))
    return any(np.isclose(ms, _FRAME_PERIODS_MS, rtol=0.03).any() for ms in (step, step / 1000))


def _with_date_columns(clock: ClockColumn, table: Table, options: ReadingOptions) -> ClockColumn:
    """A `clock` of times of day with the columns that hold its dates, if the table has any."""
    if clock.column in length_columns(table):
        return clock
    for part_names in DATE_PARTS:
        if len(parts := columns_named(table, part_names)) == len(part_names):
            return replace(clock, date_columns=tuple(parts))
    paired_name = plain_name(clock.column).removesuffix("_time") + "_date"
    usual_names = (paired_name, "date", "day", "datum", "weekday", "day_of_year", "doy")
    named = columns_named(table, usual_names)
    named = [column for column in named if first_cells(table, column) and column != clock.column]
    dated = [
        column
        for column in named
        if form_of_moments(table, column) in ("date", "date_and_time")
        or dates.needs_order(first_cells(table, column)[0])
    ]
    if dated := dated or _unnamed_date_column(table, clock.column):
        days = find_clock(table, dated[0], options.model_copy(update={"time_unit": None}))
        return replace(clock, date_columns=(dated[0],), date_order=days.date_order)
    for column in named:
        if len(first_words(table.examined(named), column)) > 1:
            raise table.header_error(
                f"column {quoted(column)} seems to tell the day of {quoted(clock.column)}, and "
                "holds no whole dates.",
                "Write dates there, or add the columns year and month. If it is no day, rename it.",
            )
    return clock


def _unnamed_date_column(table: Table, clock_column: str) -> list[str]:
    """The column of changing dates that goes with a time of day, whatever its name; or none."""
    dated = [c for c in table.file_columns if form_of_moments(table, c) == "date"]
    changing = [c for c in dated if len(first_words(table.examined(dated), c)) > 1]
    # The date of a start goes with the time of a start, and likewise for an end.
    for has_role in (names_a_start, names_an_end):
        changing = [c for c in changing if has_role(c) == has_role(clock_column)] or changing
    if len(changing) > 1:
        raise table.header_error(
            f"it is not clear which of the columns {listed(changing)} has the dates of "
            f"{quoted(clock_column)}.",
            "Call that one date, or join dates and times.",
        )
    return changing


def _date_order(table: Table, column: str) -> str | None:
    """The order of day, month and year in `column`, or None if its dates need none.

    The table is read on until some dates settle the order, and is refused if none do.
    """
    first_dates = dates.split_moments(table.head.cells(column))["date"]
    doubtful = [date for date in first_dates.distinct[1] if dates.needs_order(date)]
    if not doubtful:
        return None
    for load in table.loads({column: "text"}):
        days = dates.split_moments(load().cells(column))["date"]
        orders = dates.possible_orders(days.distinct[1])
        if len(orders) == 1:
            return orders.pop()
        if not orders:
            break
    raise dates.unclear_order(doubtful[0]).at(first_dates.place(0))


def _has_unit(text: str) -> bool:
    """Whether `text` is a number with a unit of time, such as "5 min"."""
    match = re.fullmatch(r"[-+]?[\d.]+(?:e[-+]?\d+)?\s*([^\W\d]+)", text.strip())
    return match is not None and match[1].lower() in SECONDS_PER


def _quantity_s(cell: Any) -> float:
    if is_empty(cell):
        return math.nan
    seconds, power_of_time = parse_quantity(tidy(cell))
    if power_of_time != 1 and seconds != 0:
        raise InputError(f"{quoted(cell)} has no unit of time, unlike the rest.", "Add one.")
    return seconds
