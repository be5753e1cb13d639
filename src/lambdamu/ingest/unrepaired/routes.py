"""The routes of leaderboard files as counts, and what was done with those that went wrong."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, counted, listed
from lambdamu.core.exposures import KM, SECOND
from lambdamu.core.results import Description
from lambdamu.ingest.columns.runs import run_columns
from lambdamu.ingest.formats.json_files import leaderboard as fields
from lambdamu.ingest.formats.json_files.leaderboard import LeaderboardTable
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.layouts.rows import count_rows
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.unrepaired.columns import TableRead, kept_rows, only
from lambdamu.ingest.unrepaired.counts import Counts, run_names

_NUMBERS = (fields.INFRACTIONS, fields.DISTANCE_KM, fields.DURATION_S)
_NO_EVENTS = {
    "outside_route_lanes": "is listed once for a route, however often the agent left its lanes",
    "min_speed_infractions": "is listed at checkpoints, and by Bench2Drive even at speeds above "
    "the traffic's",
}


class Routes:
    """Takes leaderboard files one after the other, and keeps the account of their routes."""

    def __init__(self) -> None:
        self._records: set[object] = set()
        self._never_began, self._ended_early = Counter[str](), Counter[str]()
        self._kinds: set[object] = set()
        self._missing = self._untimed = 0
        self._distance_km = self._duration_s = 0.0

    def read(
        self, table: LeaderboardTable, options: ReadingOptions, conditions: Sequence[str]
    ) -> TableRead[Counts]:
        """Per kilometre and per second. The repetitions of a route are one run."""
        if options.count or options.exposure or options.exposure_unit:
            raise InputError(
                "is a leaderboard file, which has its own counts and exposures.",
                "Leave out --count, --exposure and --exposure-unit.",
                table.source.name,
            )
        runs = run_columns(table, options) if options.run else ()
        labels = [fields.ROUTE, fields.STATUS, fields.INFRACTION, fields.WHOLE_RECORD]
        kept = kept_rows(table, options, {}, [*runs, *conditions], [*_NUMBERS, *labels])
        chunk = self._new_rows(kept)
        failures, distance_km, duration_s = _numbers(chunk)
        began = (distance_km > 0) | (duration_s > 0) | _on_the_route(chunk, failures > 0)
        count_rows(chunk, "undriven_rows", ~began)
        self._never_began.update(_statuses(only(chunk, ~began)))
        self._missing += max(table.planned - table.routes, 0)
        chunk = only(chunk, began)
        failures, *exposures = _numbers(chunk)
        self._enter(chunk, failures)
        if not options.run and not chunk.cells(fields.ROUTE).empty().any():
            runs = (fields.ROUTE,)
        rows = Counts(failures, np.column_stack(exposures), run_names(chunk, runs))
        return TableRead(rows, (KM, SECOND), chunk, Description(table.description))

    def note_in(self, ledger: Ledger) -> None:
        """Say what was done, over all files."""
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
        if self._missing:
            message = f"{counted(self._missing, 'planned route')} without a result, left out."
            ledger.note("routes_missing", message)
        if self._untimed:
            message = f"{counted(self._untimed, 'route')} without a time, counted only per km."
            ledger.note("routes_without_time", message)
        if self._duration_s:
            ledger.note(
                "simulated_time",
                "The rates per time are per simulated time, standing included, at a mean of "
                f"{3600 * self._distance_km / self._duration_s:.3g} km/h. A model takes them "
                "unless it has a speed, with which it takes those per distance.",
            )
        if kinds := [f"{kind} {why}." for kind, why in _NO_EVENTS.items() if kind in self._kinds]:
            ledger.note("entries_not_events", f"The rates are of entries: {' '.join(kinds)}")

    def _new_rows(self, chunk: Chunk) -> Chunk:
        """A folder may hold a merged file beside its parts."""
        cells, constants = chunk.cells(fields.WHOLE_RECORD), chunk.table.source.constants.items()
        is_known = cells.mapped(lambda record: (record, *constants) in self._records, bool)
        self._records |= {(record, *constants) for record in cells.distinct[1]}
        count_rows(chunk, "repeated_routes", is_known)
        return only(chunk, ~is_known)

    def _enter(self, chunk: Chunk, failures: Floats) -> None:
        self._kinds.update(only(chunk, failures > 0).cells(fields.INFRACTION).labels())
        self._ended_early.update(s for s in _statuses(chunk) if s.startswith("Failed"))
        _, distance_km, duration_s = _numbers(_each_route(chunk))
        is_timed = ~np.isnan(duration_s)
        self._untimed += int(np.count_nonzero(~is_timed))
        self._distance_km += float(distance_km[is_timed].sum())
        self._duration_s += float(duration_s[is_timed].sum())


def _numbers(chunk: Chunk) -> list[Floats]:
    return [chunk.cells(name).numbers() for name in _NUMBERS]


def _on_the_route(chunk: Chunk, marked: Flags) -> Flags:
    """The rows of every route that has a `marked` one."""
    return np.isin(chunk.line_numbers(), chunk.line_numbers()[marked])


def _each_route(chunk: Chunk) -> Chunk:
    return only(chunk, np.diff(chunk.line_numbers(), prepend=0) > 0)


def _statuses(chunk: Chunk) -> list[str]:
    """One for each route."""
    statuses = _each_route(chunk).arrays[fields.STATUS].to_pylist()
    return [status or "no status" for status in statuses]


def _by_status(routes: Counter[str], what: str) -> str:
    each = (f"{n:,} {status.removeprefix('Failed - ')}" for status, n in routes.most_common())
    return f"{counted(routes.total(), 'route')} {what}: {listed(each)}."
