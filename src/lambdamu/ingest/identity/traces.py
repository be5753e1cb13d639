"""A log's trace, and the search for other logs that may have its rows.

Comparing rows takes long, and a campaign has thousands of logs. So each log is first reduced to
*marks*: hashable values that a copy, an excerpt or a correction of it would have too. Most are
hashes of five successive times of changes of state, or of five successive measured values. The
*opening marks* are those of the first measured values, which do not depend on the clock.

Two logs are worth comparing if they share an opening mark, or overlap in time and share any mark.
So are quiet logs on the same dates that do not contradict each other, and could not share a mark.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts
from lambdamu.ingest.formats.arrow_arrays import as_floats, contiguous, is_text
from lambdamu.ingest.vocabulary import IMAGE_HASH, RUN_NAMES, names_a_unit, names_the_weather

# Opening marks are taken from so many first rows.
OPENING_ROWS = 100
# Two formats round a moment differently beyond so many decimals of a second.
TIME_DIGITS = 5
# Times on two clocks are the same if they differ by no more than this, once the clocks are aligned.
SAME_TIME_S = 1e-4
_VALUES_IN_A_MARK = 5
# A counter, a timetable or a scripted ramp has fewer different steps up, and down.
_FEWEST_STEPS_OF_NOISE = 10
# Fewer different values cannot make that many steps.
_FEWEST_VALUES_OF_NOISE = 5
# Times beyond this, in 1973, are taken to count from 1970.
_EARLIEST_DATE_S = 1e8
# Values beyond this could overflow in single precision.
_LARGEST_MEASUREMENT = 1e30


class Changes(NamedTuple):
    """The changes of state of a log, run after run. Change i is in the run `runs[run[i]]`."""

    runs: Sequence[str]
    run: Ints
    time_s: Floats

    @classmethod
    def of(cls, runs: Sequence[str], run: Ints, time_s: Floats, state: Ints) -> "Changes":
        """Find the changes among all rows of a log, or among those that begin a sequence.

        A negative `state` means that the row has none. A step from or to it is not a change.
        """
        order = np.argsort(run, kind="stable")
        before, after = order[:-1], order[1:]
        is_change = (run[after] == run[before]) & (state[after] != state[before])
        rows = after[is_change & (state[after] >= 0) & (state[before] >= 0)]
        return cls(runs, run[rows], time_s[rows])


@dataclass(eq=False)
class Trace:
    """What the rule of identity knows of a log. Whatever takes time to read is behind a call."""

    # The log's record, with at least those fields of a store's record that tell logs apart.
    record: Mapping[str, Any]
    columns: Collection[str]
    # The first and the last time on the log's clock.
    range_s: tuple[float, float]
    # Read all rows as a store holds them; the changes of state; the opening marks.
    rows: Callable[[], pa.Table]
    changes: Callable[[], Changes]
    opening: Callable[[], Collection[int]]

    @property
    def name(self) -> str:
        """The log's file, as it was named."""
        return str(self.record["source"])

    @property
    def began_s(self) -> float:
        """The moment at which the log's clock was at zero, if the file says so, and else 0."""
        return float(self.record["origin"]["began_s"] or 0)

    @property
    def moments_s(self) -> tuple[float, float]:
        """The first and the last time, counted from 1970 if that is known."""
        return self.began_s + self.range_s[0], self.began_s + self.range_s[1]

    @property
    def has_dates(self) -> bool:
        """Whether the times are dates, and not counted from the start of a drive."""
        return self.moments_s[0] > _EARLIEST_DATE_S

    @property
    def has_images(self) -> bool:
        """Whether each row is the verdict on an image, and has that image's hash."""
        return IMAGE_HASH in self.columns

    @property
    def is_sampled(self) -> bool:
        """Whether the rows are looks at the system, and not the moments at which it changes."""
        return bool(self.record["layout"] == "samples")

    @property
    def lists_outages(self) -> bool:
        """Whether the log's rows were turned into changes of state, and not kept one by one."""
        return self.record["layout"] not in ("samples", "changes")

    @property
    def is_trimmed(self) -> bool:
        """Whether a store holds only some of the log's rows, as another log has the rest."""
        return bool(self.record.get("trimmed"))

    @cached_property
    def unit_columns(self) -> list[str]:
        """The run columns of a dated log that name a unit. `run` or `episode` could be anyone's."""
        if not (self.has_dates and self.record["named_runs"]):
            return []
        run_names = self.record["reading"].get("run") or (*RUN_NAMES, "series")
        run_columns = [c for c in self.columns if c.casefold() in map(str.casefold, run_names)]
        return [column for column in run_columns if names_a_unit(column) or column == "series"]

    @cached_property
    def change_times_s(self) -> Floats:
        """The distinct moments at which the state of any run changes, in order."""
        return np.unique(np.round(self.began_s + self._changes.time_s, TIME_DIGITS))

    @cached_property
    def opening_marks(self) -> frozenset[int]:
        return frozenset(self.opening())

    def first_change_after_s(self, moments_s: Any) -> Any:
        """The first change of state after each of `moments_s`, or infinity where there is none."""
        following = np.searchsorted(self.change_times_s, moments_s, side="right")
        return np.append(self.change_times_s, np.inf)[following]

    def marks(self) -> set[Any]:
        """The values that a copy, an excerpt or a correction of this log would have too."""
        if self.has_images:
            return set(self.rows()[IMAGE_HASH].drop_null().to_pylist())
        runs, run, time_s = self._changes
        # An arbitrary offset for each run's name keeps apart runs that change at the same times.
        offsets_s = np.array([hash(run_key(name)) % 1009 for name in runs]) / 7
        changes_s = np.round(self.began_s + time_s, TIME_DIGITS) + offsets_s[run]
        marks = set[Any](_marks_in(changes_s).tolist())
        # A log without measurements is marked by its whole history instead.
        marks |= self.opening_marks or {(self.moments_s, self.change_times_s.tobytes())}
        if self.lists_outages:
            marks.add(self.moments_s)  # its window
        if self.unit_columns:
            marks.update(runs)
        return marks

    @cached_property
    def _changes(self) -> Changes:
        return self.changes()


class TraceIndex:
    """An index of `traces` by their marks, to find those that may have rows of the `new` ones."""

    def __init__(self, traces: Sequence[Trace], new: Collection[Trace]) -> None:
        # Only these logs are read any further. The arrays below have an entry for each.
        self._traces = _possibly_related(traces, new)
        self._ranges_s = _ranges_s(self._traces)
        self._first_change_s = np.array([t.first_change_after_s(-np.inf) for t in self._traces])
        self._has_opening = np.array([bool(trace.opening_marks) for trace in self._traces])
        self._names_units = np.array([bool(trace.unit_columns) for trace in self._traces])

        self._marks = {trace: trace.marks() for trace in self._traces}
        all_openings = set[int]().union(*(trace.opening_marks for trace in traces if new))
        openings = np.array(list(all_openings), np.uint64)
        for trace, marks in self._marks.items():
            marks.update(self._openings_of_excerpts(trace, openings))

        numbers_by_mark = defaultdict[Any, list[int]](list)
        for number, marks in enumerate(self._marks.values()):
            for mark in marks:
                numbers_by_mark[mark].append(number)
        # For each mark that several logs have, their positions in `_traces`.
        self._holders = {
            mark: np.array(numbers) for mark, numbers in numbers_by_mark.items() if len(numbers) > 1
        }

    def candidates_for(self, trace: Trace) -> Iterator[Trace]:
        """Yield the logs that may have rows of `trace`, those that share the most marks first."""
        if trace not in self._marks:
            return
        holders = [self._holders[mark] for mark in self._marks[trace] if mark in self._holders]
        all_holders = np.concatenate([np.zeros(0, int), *holders])
        shared_marks = np.bincount(all_holders, minlength=len(self._traces))
        is_likely = (shared_marks > 0) & _overlaps(self._ranges_s, trace)
        for mark in trace.opening_marks & self._holders.keys():
            is_likely[self._holders[mark]] = True
        if trace.has_dates:
            # A quiet copy may share no mark, unless both logs have measurements.
            both_have_openings = self._has_opening & bool(trace.opening_marks)
            is_likely |= ~both_have_openings & self._may_begin_like(trace)
        likely = np.flatnonzero(is_likely)
        for number in likely[np.argsort(-shared_marks[likely], kind="stable")]:
            other = self._traces[number]
            if other is not trace and (shared_marks[number] or change_together(trace, other)):
                yield other

    def _may_begin_like(self, trace: Trace) -> Flags:
        """Which logs overlap `trace`, and have a first change that does not contradict it.

        Logs that both name their units are left out, as those names are marks.
        """
        first_s, last_s = self._ranges_s.T
        # For each log, when it would first change its state if it were an excerpt of `trace`.
        expected_s = trace.first_change_after_s(first_s)
        actual_s = self._first_change_s
        is_after_overlap = np.minimum(expected_s, actual_s) > np.minimum(last_s, trace.moments_s[1])
        is_before_overlap = actual_s <= trace.moments_s[0]
        is_consistent = (expected_s == actual_s) | is_before_overlap | is_after_overlap
        both_name_units = self._names_units & bool(trace.unit_columns)
        return np.asarray(is_consistent & _overlaps(self._ranges_s, trace) & ~both_name_units)

    def _openings_of_excerpts(self, trace: Trace, openings: NDArray[np.uint64]) -> Iterator[int]:
        """Yield those `openings` that occur anywhere among the measured values of `trace`.

        Its rows are read only if a log with measurements begins within it, and may be an excerpt.
        """
        begins_later = self._ranges_s[:, 0] > trace.moments_s[0]
        if (self._may_begin_like(trace) & begins_later & self._has_opening).any():
            for values in _measured_columns(map(contiguous, trace.rows().columns)):
                marks = _marks_in(values)
                yield from marks[np.isin(marks, openings)].tolist()


def overlap_s(one: Trace, other: Trace) -> float:
    """The length of time for which two logs overlap, which is negative if they do not."""
    firsts_s, lasts_s = zip(one.moments_s, other.moments_s, strict=True)
    return float(min(lasts_s) - max(firsts_s))


def change_together(one: Trace, other: Trace, shift_s: float = 0) -> bool:
    """Whether two logs change state at the same times where they overlap, with `other` shifted."""
    first_s = max(one.moments_s[0], other.moments_s[0] + shift_s)
    last_s = min(one.moments_s[1], other.moments_s[1] + shift_s)
    one_s, other_s = (
        changes_s[(first_s < changes_s) & (changes_s <= last_s)]
        for changes_s in (one.change_times_s, other.change_times_s + shift_s)
    )
    return len(one_s) == len(other_s) and np.allclose(one_s, other_s, rtol=0, atol=SAME_TIME_S)


def run_key(run: str) -> str:
    """What identifies a run across logs: its name, or the number of an unnamed run FILE#NUMBER."""
    return run.rpartition("#")[2]


def is_measured(values: Floats) -> bool:
    """Whether values go up and down by so many different steps that no other drive has them."""
    values = values[np.abs(values) < _LARGEST_MEASUREMENT]
    steps = np.sort((values[1:] - values[:-1]).astype(np.float32))
    steps = steps[group_starts(steps)]
    ups, downs = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(ups, downs) >= _FEWEST_STEPS_OF_NOISE)


def opening_marks(columns: Mapping[str, pa.Array]) -> list[int]:
    """The mark of each measured column but the weather, taken where its values first fall."""
    heads = (cells[:OPENING_ROWS] for name, cells in columns.items() if not names_the_weather(name))
    marks = []
    for values in _measured_columns(heads):
        first_fall = int(np.argmax(values[1:] < values[:-1]))
        marks += _marks_in(values[first_fall : first_fall + _VALUES_IN_A_MARK]).tolist()
    return marks


def _measured_columns(columns: Iterable[pa.Array]) -> Iterator[Floats]:
    """Yield the values of those `columns` that hold measurements, with 0 where a cell is empty."""
    for column in columns:
        with suppress(pa.ArrowException):  # the column does not hold numbers
            if len(column.unique()) < _FEWEST_VALUES_OF_NOISE:
                continue
            if is_text(column.type):
                column = pc.ascii_lpad(pc.replace_substring(column, ",", "."), 1, "0")
            values = as_floats(column)
            values = np.where(np.isfinite(values), values, 0)
            if is_measured(values):
                # Single precision is what every format keeps.
                values = np.clip(values, -_LARGEST_MEASUREMENT, _LARGEST_MEASUREMENT)
                yield values.astype(np.float32).astype(np.float64)


def _marks_in(values: Floats) -> NDArray[np.uint64]:
    """A hash of each window of `_VALUES_IN_A_MARK` successive values."""
    bits = (values + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
    marks = np.zeros(max(len(bits) - _VALUES_IN_A_MARK + 1, 0), np.uint64)
    for offset in range(_VALUES_IN_A_MARK):
        mixed = (marks ^ (marks >> 29)) * np.uint64(0x9E3779B97F4A7C15)
        marks = mixed + bits[offset : offset + len(marks)]
    return marks


def _possibly_related(traces: Sequence[Trace], new: Collection[Trace]) -> list[Trace]:
    """The logs in any overlap with a `new` one, and those with the same opening as another log."""
    if not new:
        return []
    ranges_s = _ranges_s(traces)
    # A copy may have another clock, and then only its opening marks show it.
    logs_by_opening = Counter(trace.opening_marks for trace in traces if trace.opening_marks)
    is_related = np.array([logs_by_opening[trace.opening_marks] > 1 for trace in traces], bool)
    for number, trace in enumerate(traces):
        if trace in new:
            overlaps = _overlaps(ranges_s, trace)
            overlaps[number] = overlaps.sum() > 1  # every log overlaps itself
            is_related |= overlaps
    return list(compress(traces, is_related))


def _ranges_s(traces: Sequence[Trace]) -> Floats:
    """A row for each log, with its first and its last moment."""
    return np.array([trace.moments_s for trace in traces]).reshape(-1, 2)


def _overlaps(ranges_s: Floats, trace: Trace) -> Flags:
    # The same image may have any time.
    first_s, last_s = (-np.inf, np.inf) if trace.has_images else trace.moments_s
    return (ranges_s[:, 0] <= last_s) & (ranges_s[:, 1] >= first_s)
