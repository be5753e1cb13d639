"""Following the runs of a log from batch to batch, to give each row its run and its true time.

- A named run whose clock goes back is out of order, and the log has to be sorted. In a log without
  named runs, a clock that goes back to its start begins a new run.
- A time of day gains a day at each midnight.
- With --interval, a row's time is its number in its run times the interval. The clock, if there is
  one, then only shows where rows are missing.
"""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_sizes, sum_before
from lambdamu.core.errors import InputError
from lambdamu.core.units import DAY_S, show_time
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.states import EMPTY
from lambdamu.ingest.columns.wall_clock import (
    is_step_past_midnight,
    refuse_doubled_hour,
    refuse_repeated_hour,
)
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.layouts.reading import ReadRequest
from lambdamu.ingest.options import NeedsInterval

# A step that is longer than so many usual ones has lost a row.
_MISSES_A_ROW = 1.5
# --interval may differ from the clock by this share. Besides, each segment of rows without a jump
# may be off by one tick of the clock, of up to a minute.
_INTERVAL_TOLERANCE, _COARSEST_TICK_S = 0.1, 60
# A clock that starts again returns to within this share of the run's length from where it began.
_NEAR_THE_START = 0.25


class RunsUnclear(InputError):
    """The times of some rows cannot be those of one run."""


class TwoStatesAtOnce(RunsUnclear, NeedsInterval):
    """Two rows have one time and different states: the clock is too coarse, or the runs several."""


@dataclass
class _LatestRow:
    """A run's latest row. `total` is the midnights passed, or the rows counted, up to that row."""

    clock: float = np.nan
    state: int = EMPTY
    total: float = 0.0


class RunTracker:
    """The runs of one file, whose batches have to be passed to `follow` in their order.

    `head_times` are the first values of the clock. These, like all steps here, are in seconds or
    in frames.
    """

    def __init__(self, request: ReadRequest, head_times: Floats) -> None:
        table, reading = request.table, request.reading
        self._reading, self._ledger = reading, request.ledger
        # Without a clock the rows are only counted, as frames are.
        self._clock = reading.clock or ClockColumn("", "frames")
        self._file_name = table.recording or table.source.name
        self._wraps = self._clock.wraps and not request.sort
        self._sorts_if_going_back = bool(reading.run) or table.has_unordered_files
        self._latest: dict[str, _LatestRow] = {}
        # Without named runs: how often the clock has started again, and where it last began.
        self._restarts = 0
        self._run_began = np.nan

        steps = np.diff(head_times)
        forward = steps[steps > 0]
        self._tick = float(np.quantile(forward, 0.5, method="lower")) if len(forward) else np.inf
        interval_s = reading.interval_s or 0.0
        counts_frames = self._clock.kind == "frames"
        # How far the clock moves for each row, and above which step it has jumped over lost rows.
        # A true clock may round or jitter by a tick. A counter only ever leaps by whole rows.
        if not counts_frames and (np.any(steps == 0) or self._tick < _MISSES_A_ROW * interval_s):
            self._clock_per_row = interval_s
            self._jump_above = _MISSES_A_ROW * interval_s + self._tick
        else:
            self._clock_per_row = self._tick
            self._jump_above = _MISSES_A_ROW * self._tick
        # The sum and the number of the steps that are no jumps, and the segments that they form.
        self._regular_total = 0.0
        self._regular_steps = self._segments = 0

    def follow(self, batch: Inspections) -> Inspections:
        """`batch`, which comes straight from its file, with its runs and its true times."""
        # `written` has the clock's values as the file gives them, and `times` the true ones.
        starts, written = batch.run_starts, batch.time_s
        latest_rows = [self._latest.setdefault(run, _LatestRow()) for run in batch.runs]
        # The step into each row. A run's first row has none; infinity passes every check below.
        steps = np.empty(len(written))
        np.subtract(written[1:], written[:-1], out=steps[1:])
        steps[starts] = written[starts] - [latest.clock for latest in latest_rows]
        steps[starts[np.isnan(steps[starts])]] = np.inf
        times = written
        if self._wraps:
            midnights = steps < -DAY_S / 2
            steps = steps + DAY_S * midnights
            if not self._reading.interval_s:
                days = _running_totals(midnights.astype(float), starts, latest_rows)
                times = written + DAY_S * days

        always_advances = steps.min() > 0
        restarts: Ints = np.zeros(0, np.intp)
        if not always_advances:
            restarts = np.flatnonzero(steps < 0)
            passes_midnight = is_step_past_midnight(steps[restarts]).any()
            is_night_shift = passes_midnight and self._clock.date_columns
            if len(restarts) and (self._sorts_if_going_back or is_night_shift):
                raise OutOfOrder
            self._check_restarts(batch, times, restarts)
        if self._clock.lacks_a_zone and not batch.exact:
            refuse_doubled_hour(written, batch.place)
        if not always_advances and not self._reading.interval_s and not batch.exact:
            self._check_repeated_times(batch, np.flatnonzero(steps == 0), latest_rows)

        ends = np.append(starts[1:], len(written)) - 1
        for latest, end in zip(latest_rows, ends.tolist(), strict=True):
            latest.clock, latest.state = written[end], batch.state[end]
        if not self._reading.run:
            starts = np.union1d(starts, restarts)
            first_number = self._restarts + (2 if 0 in restarts[:1] else 1)
            runs = [f"{self._file_name}#{first_number + i}" for i in range(len(starts))]
            self._restarts += len(restarts)
            if np.isnan(self._run_began):
                self._run_began = times[0]
            batch = replace(batch, runs=runs, run_starts=starts)
        if self._reading.interval_s:
            times = self._row_numbers(steps, starts, latest_rows) * self._reading.interval_s
        return replace(batch, time_s=times, step_s=steps[1:] if times is written else None)

    def check_interval(self) -> None:
        """After the last batch, add a caveat if --interval and a true clock disagree."""
        interval_s = self._reading.interval_s
        if not interval_s or self._clock.kind == "frames" or self._regular_steps < 2:
            return
        by_clock_s = self._regular_total / self._regular_steps
        rounding_s = min(self._tick, _COARSEST_TICK_S) * self._segments / self._regular_steps
        if abs(by_clock_s - interval_s) > _INTERVAL_TOLERANCE * interval_s + rounding_s:
            self._ledger.note(
                "interval_disagrees",
                f"By the clock of {self._file_name} its rows are {show_time(by_clock_s)} apart; "
                f"--interval says {show_time(interval_s)}, and is used. Rates scale with it.",
            )

    def _row_numbers(self, steps: Floats, starts: Ints, latest_rows: list[_LatestRow]) -> Floats:
        """Each row's number in its run. Where the clock jumps, the rows that are missing count."""
        continues_run = np.isfinite(steps) & (steps >= 0)
        is_jump = continues_run & (steps > self._jump_above)
        is_regular = continues_run & ~is_jump
        self._regular_total += float(steps[is_regular].sum())
        self._regular_steps += int(np.count_nonzero(is_regular))
        self._segments += int(np.count_nonzero(~is_regular))
        rows_passed = continues_run.astype(np.float64)
        rows_passed[is_jump] = np.maximum(np.round(steps[is_jump] / self._clock_per_row), 1)
        if self._reading.run:
            return _running_totals(rows_passed, starts, latest_rows)
        # Unnamed runs share one latest row. Only the first of them can continue the batch before,
        # and only the last can be continued.
        of_each_run = [_LatestRow() for _ in starts]
        if continues_run[0]:
            of_each_run[0].total = latest_rows[0].total
        numbers = _running_totals(rows_passed, starts, of_each_run)
        latest_rows[0].total = of_each_run[-1].total
        return numbers

    def _check_restarts(self, batch: Inspections, times: Floats, restarts: Ints) -> None:
        """Refuse a step back, into one of the rows `restarts`, that does not begin a new run."""
        began = times[0] if np.isnan(self._run_began) else self._run_began
        for row in restarts.tolist():
            before = times[row - 1] if row else self._latest[""].clock
            if self._clock.lacks_a_zone:
                refuse_repeated_hour(before, times[row], batch.place(row))
            if times[row] - began > (before - began) * _NEAR_THE_START:
                raise RunsUnclear(
                    "the time goes back, but not to where the run began.",
                    "Sort the rows by time, or name the column that tells runs apart with --run. "
                    "If summer time ends here, give --time-zone.",
                    batch.place(row),
                )
            began = times[row]
            if self._clock.has_dates:
                place = batch.place(row)
                message = f"The dates start again at {place}, as in a copy or another unit."
                self._ledger.note("alike_files", message)
        self._run_began = began

    def _check_repeated_times(
        self, batch: Inspections, repeats: Ints, latest_rows: list[_LatestRow]
    ) -> None:
        """Count the rows `repeats`, which have the time of the row before; refuse another state."""
        if not len(repeats):
            return
        state_before = np.roll(batch.state, 1)
        state_before[batch.run_starts] = [latest.state for latest in latest_rows]
        now, before = batch.state[repeats], state_before[repeats]
        if len(clashes := repeats[(now != before) & (now >= 0) & (before >= 0)]):
            raise TwoStatesAtOnce(
                "the run is in two states at one time.",
                "If the clock is too coarse, give the true spacing with --interval 0.1s. If the "
                "rows belong to different runs, name what tells them apart with --run "
                "(repeatable). If each row is written at a change, give --layout changes.",
                batch.place(int(clashes[0])),
            )
        self._ledger.count("repeated_times", len(repeats), batch.place(int(repeats[0])))


def _running_totals(values: Floats, starts: Ints, latest_rows: list[_LatestRow]) -> Floats:
    """The cumulative sum of `values` in each run, going on from `latest_rows`, which it updates."""
    sizes = group_sizes(starts, len(values))
    totals: Floats = sum_before(values, starts) + values
    totals += np.repeat([latest.total for latest in latest_rows], sizes)
    for latest, end in zip(latest_rows, (starts + sizes - 1).tolist(), strict=True):
        latest.total = totals[end]
    return totals
