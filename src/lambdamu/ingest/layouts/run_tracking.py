"""Following each run from batch to batch: its order in time, and where a new one begins."""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_sizes, sum_before
from lambdamu.core.errors import InputError
from lambdamu.core.units import DAY_S, show_time
from lambdamu.ingest.columns.states import EMPTY
from lambdamu.ingest.columns.wall_clock import (
    goes_into_the_night,
    refuse_doubled_hour,
    refuse_repeated_hour,
)
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.layouts.layout import ReadRequest
from lambdamu.ingest.options import NeedsInterval

# A step of this many rows or more has lost one.
_MISSES_A_ROW = 1.5
# --interval may differ from the clock by this share, and each stretch by a tick of up to a minute.
_INTERVAL_TOLERANCE, _COARSEST_TICK_S = 0.1, 60
# A clock that starts again returns to within this share of the run from where it began.
_NEAR_THE_START = 0.25


class RunsUnclear(InputError):
    """The clock cannot be that of one run."""


class TwoStatesAtOnce(RunsUnclear, NeedsInterval):
    """Either the clock is too coarse, or the rows are of several runs."""


@dataclass
class _Last:
    """A run's latest row. `carried` is the days wrapped, or the rows counted, up to it."""

    clock: float = np.nan
    state: int = EMPTY
    carried: float = 0.0


class RunTracker:
    """Takes a file's batches in order, and gives them their runs and true times."""

    def __init__(self, request: ReadRequest, head_times: Floats) -> None:
        table, reading = request.table, request.reading
        self._reading, self._ledger = reading, request.ledger
        self._file_name = table.recording or table.source.name
        self._wraps = bool(reading.clock and reading.clock.wraps) and not request.sort
        # Otherwise a clock that goes back begins a new run.
        self._sorts = bool(reading.run) or table.is_spread
        self._has_date_column = bool(reading.clock and reading.clock.date_columns)
        self._lacks_a_zone = bool(reading.clock and reading.clock.lacks_a_zone)
        self._has_dates = bool(reading.clock and reading.clock.has_dates)
        self._last: dict[str, _Last] = {}
        self._restarts, self._began = 0, np.nan
        steps = np.diff(head_times)
        forward = steps[steps > 0]
        self._tick = float(np.quantile(forward, 0.5, method="lower")) if len(forward) else np.inf
        interval_s = reading.interval_s or 0.0
        frames = reading.clock and reading.clock.kind == "frames"
        # A true clock may round or jitter by a tick. A counter only ever leaps by whole rows.
        timed = not frames and (bool(np.any(steps == 0)) or self._tick < _MISSES_A_ROW * interval_s)
        self._clock_per_row = interval_s if timed else self._tick
        self._jump_above = _MISSES_A_ROW * self._clock_per_row + (self._tick if timed else 0)
        self._clock_passed, self._rows_passed, self._stretches = 0.0, 0, 0

    def follow(self, batch: Inspections) -> Inspections:
        """Check the order of `batch`, which comes straight from its file."""
        starts, clock = batch.run_starts, batch.time_s
        lasts = [self._last.setdefault(run, _Last()) for run in batch.runs]
        ends = np.append(starts[1:], len(clock)) - 1
        steps = np.empty(len(clock))
        np.subtract(clock[1:], clock[:-1], out=steps[1:])
        steps[starts] = clock[starts] - [last.clock for last in lasts]
        # A run's first row has no step; infinity passes every check below.
        steps[starts[np.isnan(steps[starts])]] = np.inf
        times = clock
        if self._wraps:
            midnights = steps < -DAY_S / 2
            steps = steps + DAY_S * midnights
            if not self._reading.interval_s:
                times = clock + DAY_S * _running(midnights.astype(np.float64), starts, lasts)
        restarts: Ints = np.zeros(0, np.intp)
        if steps.min() <= 0:
            restarts = np.flatnonzero(steps < 0)
            is_night_shift = self._has_date_column and goes_into_the_night(steps[restarts]).any()
            if len(restarts) and (self._sorts or is_night_shift):
                raise OutOfOrder
            self._check_restarts(batch, times, restarts)
        if self._lacks_a_zone and not batch.exact:
            refuse_doubled_hour(clock, batch.place)
        if steps.min() <= 0 and not self._reading.interval_s and not batch.exact:
            self._check_repeats(batch, np.flatnonzero(steps == 0), lasts)
        for last, end in zip(lasts, ends.tolist(), strict=True):
            last.clock, last.state = clock[end], batch.state[end]
        if not self._reading.run:
            starts = np.union1d(starts, restarts)
            first = self._restarts + 1 + int(0 in restarts[:1])
            runs = [f"{self._file_name}#{first + i}" for i in range(len(starts))]
            self._restarts += len(restarts)
            self._began = times[0] if np.isnan(self._began) else self._began
            batch = replace(batch, runs=runs, run_starts=starts)
        if self._reading.interval_s:
            times = self._counted(steps, starts, lasts) * self._reading.interval_s
        return replace(batch, time_s=times, step_s=steps[1:] if times is clock else None)

    def finish(self) -> None:
        """Say so if --interval and a true clock disagree."""
        clock, interval_s = self._reading.clock, self._reading.interval_s
        if not (clock and interval_s) or clock.kind == "frames" or self._rows_passed < 2:
            return
        by_clock_s = self._clock_passed / self._rows_passed
        rounding_s = min(self._tick, _COARSEST_TICK_S) * self._stretches / self._rows_passed
        slack_s = _INTERVAL_TOLERANCE * interval_s + rounding_s
        if abs(by_clock_s - interval_s) > slack_s:
            self._ledger.note(
                "interval_disagrees",
                f"By the clock of {self._file_name} its rows are {show_time(by_clock_s)} apart; "
                f"--interval says {show_time(interval_s)}, and is used. Rates scale with it.",
            )

    def _counted(self, steps: Floats, starts: Ints, lasts: list[_Last]) -> Floats:
        """Each row's number in its run; where the clock jumps, the rows that are missing count."""
        inner = np.isfinite(steps) & (steps >= 0)
        jumps = inner & (steps > self._jump_above)
        rows = inner.astype(np.float64)
        rows[jumps] = np.maximum(np.round(steps[jumps] / self._clock_per_row), 1)
        self._clock_passed += float(steps[inner & ~jumps].sum())
        self._rows_passed += int(np.count_nonzero(inner & ~jumps))
        self._stretches += int(np.count_nonzero(~inner | jumps))
        if self._reading.run:
            return _running(rows, starts, lasts)
        # Only the first of the batch's runs can go on from the batch before.
        own = [_Last(carried=lasts[0].carried if inner[0] else 0.0), *(_Last() for _ in starts[1:])]
        counted = _running(rows, starts, own)
        lasts[0].carried = own[-1].carried
        return counted

    def _check_restarts(self, batch: Inspections, times: Floats, restarts: Ints) -> None:
        began = times[0] if np.isnan(self._began) else self._began
        for row in restarts.tolist():
            before = times[row - 1] if row else self._last[""].clock
            if self._lacks_a_zone:
                refuse_repeated_hour(before, times[row], batch.place(row))
            if times[row] - began > (before - began) * _NEAR_THE_START:
                raise RunsUnclear(
                    "the time goes back, but not to where the run began.",
                    "Sort the rows by time, or name the column that tells runs apart with --run. "
                    "If summer time ends here, give --time-zone.",
                    batch.place(row),
                )
            began = times[row]
            if self._has_dates:
                place = batch.place(row)
                message = f"The dates start again at {place}, as in a copy or another unit."
                self._ledger.note("alike_files", message)
        self._began = began

    def _check_repeats(self, batch: Inspections, repeats: Ints, lasts: list[_Last]) -> None:
        if not len(repeats):
            return
        before = np.roll(batch.state, 1)
        before[batch.run_starts] = [last.state for last in lasts]
        now, before = batch.state[repeats], before[repeats]
        if len(clashes := repeats[(now != before) & (now >= 0) & (before >= 0)]):
            raise TwoStatesAtOnce(
                "the run is in two states at one time.",
                "If the clock is too coarse, give the true spacing with --interval 0.1s. If the "
                "rows belong to different runs, name what tells them apart with --run "
                "(repeatable). If each row is written at a change, give --layout changes.",
                batch.place(int(clashes[0])),
            )
        self._ledger.count("repeated_times", len(repeats), batch.place(int(repeats[0])))


def _running(values: Floats, starts: Ints, lasts: list[_Last]) -> Floats:
    """The running sum of `values` in each run, going on from the last batch."""
    sizes = group_sizes(starts, len(values))
    totals: Floats = sum_before(values, starts) + values
    totals += np.repeat([last.carried for last in lasts], sizes)
    for last, end in zip(lasts, (starts + sizes - 1).tolist(), strict=True):
        last.carried = totals[end]
    return totals
