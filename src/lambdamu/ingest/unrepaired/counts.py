"""The counts layout: each row has the number of failures in some time, distance or demands.

`read_counts` reads such a table. `Routes` reads the results of the CARLA leaderboard as one, with a
row for each route and kind of infraction.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.exposures import DEMANDS, KM, SECOND
from lambdamu.core.results import Description
from lambdamu.ingest.columns.runs import run_codes, run_columns
from lambdamu.ingest.formats import leaderboard as fields
from lambdamu.ingest.formats.leaderboard import LeaderboardTable
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.unrepaired.columns import (
    TOTAL_TOLERANCE,
    ExposureColumn,
    TableRead,
    exposure_column,
    find_unit,
    is_absurd,
    named_column,
    refuse_other_summaries,
    refuse_rows,
    used_rows,
    whole_numbers,
    without_rows,
)
from lambdamu.ingest.vocabulary import names_a_running_total

# With so many other rows, one that equals their sum is no coincidence.
_FEWEST_SUMMED = 3
# A running total rises for at least so many rows on average, and begins within so many of its
# usual increments from 0.
_FEWEST_RISING, _NEAR_ZERO = 6, 3
_ROUTE_NUMBERS = (fields.INFRACTIONS, fields.DISTANCE_KM, fields.DURATION_S)
# The infractions whose entries are not single events, and why.
_NOT_EVENTS = {
    "outside_route_lanes": "is listed once for a route, however often the agent left its lanes",
    "min_speed_infractions": "is listed at checkpoints, and by Bench2Drive even at speeds above "
    "the traffic's",
}


@dataclass(frozen=True)
class Counts(Columns):
    """A table of counted failures.

    Attributes
    ----------
    failures
        The number of failures in each row.
    exposure
        What they happened in: seconds, kilometres or demands. There is a column for each unit of
        the table, with NaN where the exposure is unknown.
    run
        The name of each row's run; empty without runs.
    """

    failures: Floats
    exposure: Floats
    run: np.ndarray


def read_counts(
    table: Table, options: ReadingOptions, conditions: Sequence[str]
) -> TableRead[Counts]:
    """Read the columns of --count and --exposure, and refuse any row that is not sound."""
    count = named_column(table, options, "count", "the failures")
    exposed = _find_exposure_column(table, options)
    runs = run_columns(table, options)
    if count == exposed.name:
        raise InputError("--count and --exposure name one column.", "Name one for each.")
    amounts = {count: lambda rows: rows.cells(count).numbers(), exposed.name: exposed.read}
    chunk = used_rows(table, options, amounts, [*runs, *conditions])
    refuse_other_summaries(chunk, conditions)
    failures = whole_numbers(chunk, count, "failures")
    exposure = _checked_exposures(chunk, exposed, failures)
    run = _run_names(chunk, runs)
    _check_for_sums(chunk, failures, exposure, run)
    criterion = f"counts in {quoted(count)} over {exposed.describe()}"
    if runs:
        criterion += f"; runs in {listed(map(quoted, runs))}"
    rows = Counts(failures, exposure[:, None], run)
    return TableRead(rows, (exposed.unit,), chunk, Description(table.description, criterion))


def _run_names(chunk: Chunk, columns: Sequence[str]) -> np.ndarray:
    codes, names = run_codes(chunk, columns, None)
    return np.array(names, object)[codes]


def _find_exposure_column(table: Table, options: ReadingOptions) -> ExposureColumn:
    name = named_column(table, options, "exposure", "the distance, time or demands")
    if names_a_running_total(name):
        cause = f"column {quoted(name)} is a running total by its name, and the rows are added up."
        remedy = "Give each row its own exposure, in a column of another name."
        raise table.header_error(cause, remedy)
    column = exposure_column(table, name, find_unit(table, name, options), options)
    if column.clock and (column.clock.unit_assumed or column.clock.kind == "date"):
        raise table.header_error(
            f"column {quoted(name)} does not say its unit, or holds dates.",
            "Name a column of distances, times or demands, and its unit with --exposure-unit: km, "
            "mi, m, s, min, h, d, y or demand.",
        )
    return column


def _checked_exposures(chunk: Chunk, column: ExposureColumn, failures: Floats) -> Floats:
    """Each row's exposure, which must be one in which its `failures` can have happened."""
    name = quoted(column.name)
    if column.unit.exposure == DEMANDS:
        demands = whole_numbers(chunk, column.name, "demands")
        cause = f"there are more failures than demands in {name}."
        refuse_rows(chunk, failures > demands, cause, "Count the demands that failed, once each.")
        return demands
    exposure = column.read(chunk)
    cause = f"the exposure in {name} is missing, negative or infinite."
    remedy = "Correct it, or leave the row out with --where."
    refuse_rows(chunk, np.isnan(exposure) | is_absurd(exposure), cause, remedy)
    cause = f"there are failures, and no exposure in {name}."
    remedy = "Give the exposure in which they happened, or add them to the row that has it."
    refuse_rows(chunk, (exposure == 0) & (failures > 0), cause, remedy)
    return exposure


def _check_for_sums(chunk: Chunk, failures: Floats, exposure: Floats, run: np.ndarray) -> None:
    """Refuse a first or last row that is an unlabelled total; add a caveat on running totals."""
    is_total = (2 * failures == failures.sum()) & (failures > 0)
    is_total &= np.isclose(exposure, exposure.sum() - exposure, TOTAL_TOLERANCE, 0)
    is_total[1:-1] = False
    cause = "the row is the sum of all the others."
    remedy = "If it is their total, remove it or begin it with Total. If not, split it in two."
    refuse_rows(chunk, is_total & (np.count_nonzero(exposure) > _FEWEST_SUMMED), cause, remedy)
    by_run = np.argsort(run.astype(str), kind="stable")
    if any(_are_running_totals(failures[rows], exposure[rows]) for rows in (slice(None), by_run)):
        chunk.ledger.note(
            "running_totals",
            f"In {chunk.table.source.name}, the exposure rises from row to row. If it is a running "
            "total, give the differences: the rows are added up.",
        )


def _are_running_totals(failures: Floats, exposure: Floats) -> bool:
    """Whether the exposure rises in long series, from about 0 or with failures that never fall."""
    rises = np.diff(exposure) > 0
    begins_series = np.append(True, ~rises)
    if len(exposure) < _FEWEST_RISING * begins_series.sum():
        return False
    usual_rise = np.median(np.diff(exposure)[rises])
    begins_near_zero = np.median(exposure[begins_series]) < _NEAR_ZERO * usual_rise
    return bool(begins_near_zero or (np.diff(failures)[rises] >= 0).all())


class Routes:
    """Reads leaderboard files one after the other, and keeps the account of their routes.

    The rows of one route share their line number.
    """

    def __init__(self) -> None:
        self._records_seen: set[object] = set()
        # Numbers of routes, by their status.
        self._never_began, self._ended_early = Counter[str](), Counter[str]()
        # The kinds of infraction that occurred.
        self._kinds: set[object] = set()
        self._missing_routes = self._untimed_routes = 0
        # The totals of the routes that have a time.
        self._distance_km = self._duration_s = 0.0

    def read(
        self, table: LeaderboardTable, options: ReadingOptions, conditions: Sequence[str]
    ) -> TableRead[Counts]:
        """The infractions over kilometres and seconds. The repetitions of a route are one run."""
        if options.count or options.exposure or options.exposure_unit:
            cause = "is a leaderboard file, which has its own counts and exposures."
            remedy = "Leave out --count, --exposure and --exposure-unit."
            raise InputError(cause, remedy, table.source.name)
        runs = run_columns(table, options) if options.run else ()
        labels = [fields.ROUTE, fields.STATUS, fields.INFRACTION, fields.WHOLE_RECORD]
        chunk = used_rows(table, options, {}, [*runs, *conditions], [*_ROUTE_NUMBERS, *labels])
        chunk = self._without_undriven(self._without_repeated(chunk))
        self._missing_routes += max(table.planned - table.routes, 0)

        failures, distance_km, duration_s = _route_numbers(chunk)
        failing = chunk.take(np.flatnonzero(failures > 0), [fields.INFRACTION])
        self._kinds.update(failing.cells(fields.INFRACTION).labels())
        begins_route = _begins_route(chunk)
        statuses = _statuses(chunk, begins_route)
        self._ended_early.update(status for status in statuses if status.startswith("Failed"))
        has_time = ~np.isnan(duration_s)
        self._untimed_routes += int(np.count_nonzero(begins_route & ~has_time))
        self._distance_km += float(distance_km[begins_route & has_time].sum())
        self._duration_s += float(duration_s[begins_route & has_time].sum())

        if not options.run and not chunk.cells(fields.ROUTE).empty().any():
            runs = (fields.ROUTE,)
        rows = Counts(failures, np.column_stack([distance_km, duration_s]), _run_names(chunk, runs))
        return TableRead(rows, (KM, SECOND), chunk, Description(table.description))

    def note_in(self, ledger: Ledger) -> None:
        """Add the caveats on the routes of all files to `ledger`."""
        if self._ended_early:
            ledger.note(
                "routes_ended_early",
                f"{_by_status(self._ended_early, 'ended early')} They count with their "
                "infractions, for the distance and the time until then. A crash of the agent or "
                "the simulation is no infraction, and is in no rate.",
            )
        if self._never_began:
            message = f"{_by_status(self._never_began, 'never began')} They are left out."
            ledger.note("routes_never_began", message)
        if self._missing_routes:
            routes = counted(self._missing_routes, "planned route")
            ledger.note("routes_missing", f"{routes} without a result, left out.")
        if self._untimed_routes:
            routes = counted(self._untimed_routes, "route")
            ledger.note("routes_without_time", f"{routes} without a time, counted only per km.")
        if self._duration_s:
            ledger.note(
                "simulated_time",
                "The rates per time are per simulated time, standing included, at a mean of "
                f"{3600 * self._distance_km / self._duration_s:.3g} km/h. A model takes them "
                "unless it has a speed, with which it takes those per distance.",
            )
        if notes := [f"{kind} {why}." for kind, why in _NOT_EVENTS.items() if kind in self._kinds]:
            ledger.note("entries_not_events", f"The rates are of entries: {' '.join(notes)}")

    def _without_repeated(self, chunk: Chunk) -> Chunk:
        """`chunk` without the routes of earlier files, as when a merged file lies beside its parts.

        A route's whole record identifies it. Rows of other tables have no such key, which is why
        `identity` has to weigh their labels and numbers.
        """
        records, constants = chunk.cells(fields.WHOLE_RECORD), chunk.table.source.constants.items()
        seen = self._records_seen
        is_repeated = records.mapped(lambda record: (record, *constants) in seen, bool)
        seen.update((record, *constants) for record in records.distinct[1])
        return without_rows(chunk, is_repeated, "repeated_routes")

    def _without_undriven(self, chunk: Chunk) -> Chunk:
        """`chunk` without the routes that have no distance, no time and no infraction."""
        failures, distance_km, duration_s = _route_numbers(chunk)
        route = chunk.line_numbers()
        began = (distance_km > 0) | (duration_s > 0) | np.isin(route, route[failures > 0])
        self._never_began.update(_statuses(chunk, _begins_route(chunk) & ~began))
        return without_rows(chunk, ~began, "undriven_rows")


def _route_numbers(chunk: Chunk) -> list[Floats]:
    """Each row's number of infractions, and its route's distance in km and duration in seconds."""
    return [chunk.cells(name).numbers() for name in _ROUTE_NUMBERS]


def _begins_route(chunk: Chunk) -> Flags:
    return np.diff(chunk.line_numbers(), prepend=0) > 0


def _statuses(chunk: Chunk, is_picked: Flags) -> list[str]:
    statuses = compress(chunk.arrays[fields.STATUS].to_pylist(), is_picked)
    return [status or "no status" for status in statuses]


def _by_status(routes: Counter[str], what: str) -> str:
    """A sentence such as "3 routes ended early: 2 Agent got blocked, 1 Agent crashed."."""
    counts = (f"{n:,} {status.removeprefix('Failed - ')}" for status, n in routes.most_common())
    return f"{counted(routes.total(), 'route')} {what}: {listed(counts)}."
