"""A log's trace, and the search for other logs that may have its rows.

Comparing rows takes long, and a campaign has thousands of logs. So only those logs are compared
that overlap in time and share a mark, or that do not contradict each other and could not share one.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.ingest.formats.cells import as_floats, is_text
from lambdamu.ingest.formats.table import single
from lambdamu.ingest.vocabulary import IMAGE_HASH, RUN_NAMES, names_a_unit, names_the_weather

OPENING_ROWS = 100
# Two formats round a moment differently beyond so many decimals of a second.
TIME_DIGITS = 5
# So many changes of state, or measured values, in a row make a mark.
_IN_A_MARK = 5
# A counter, a timetable or a scripted ramp has fewer different steps up, and down.
_FEWEST_STEPS_OF_NOISE = 10
_EARLIEST_DATE_S = 1e8


class Changes(NamedTuple):
    """The names of a log's runs; and the run and time of each change of state, run after run."""

    runs: Sequence[str]
    run: Ints
    time_s: Floats

    @classmethod
    def of(cls, runs: Sequence[str], run: Ints, time_s: Floats, state: Ints) -> "Changes":
        """From the rows of a log, or from those that begin a sequence. No state is below 0."""
        order = np.argsort(run, kind="stable")
        before, row = order[:-1], order[1:]
        is_change = (run[row] == run[before]) & (state[row] != state[before])
        row = row[is_change & (state[row] >= 0) & (state[before] >= 0)]
        return cls(runs, run[row], time_s[row])


@dataclass(eq=False)
class Trace:
    """A log with its `record` as a store would have it, and its first and last time.

    `rows` reads it as a store holds it. The other two calls give what is quicker to come by.
    """

    record: Mapping[str, Any]
    columns: Collection[str]
    range_s: tuple[float, float]
    rows: Callable[[], pa.Table]
    changes: Callable[[], Changes]
    opening: Callable[[], Collection[int]]

    @property
    def name(self) -> str:
        """The log's file, as it was named."""
        return str(self.record["source"])

    @property
    def began_s(self) -> float:
        """The moment at which its clock was at zero, if the file says so."""
        return float(self.record.get("origin", {}).get("began_s") or 0)

    @property
    def moments_s(self) -> tuple[float, float]:
        """Its first and last time, counted from 1970 if that is known."""
        return self.began_s + self.range_s[0], self.began_s + self.range_s[1]

    @property
    def has_dates(self) -> bool:
        """Whether its times are moments, and not counted from the start of a drive."""
        return self.moments_s[0] > _EARLIEST_DATE_S

    @property
    def is_sampled(self) -> bool:
        """Whether its rows are looks at the system, and not the moments at which it changes."""
        return bool(self.record["layout"] == "samples")

    @property
    def lists_outages(self) -> bool:
        """Whether the log's rows were turned into changes of state, and not kept one by one."""
        return self.record["layout"] not in ("samples", "changes")

    @cached_property
    def unit_columns(self) -> list[str]:
        """The columns that say whose each dated row is. `run` or `episode` could be anyone's."""
        named = self.record["reading"].get("run") or (*RUN_NAMES, "series")
        is_placed = self.has_dates and self.record["named_runs"]
        return [
            column
            for column in self.columns
            if is_placed
            and column.casefold() in map(str.casefold, named)
            and (names_a_unit(column) or column == "series")
        ]

    @cached_property
    def change_times_s(self) -> Floats:
        """The moments of its changes of state in order, with infinity at the end."""
        moments_s = np.round(self.began_s + self._changes.time_s, TIME_DIGITS)
        return np.append(np.unique(moments_s), np.inf)

    @cached_property
    def opening_marks(self) -> frozenset[int]:
        """For each measured column, the mark of its first values."""
        return frozenset(self.opening())

    def marks(self) -> set[Any]:
        """What a copy, an excerpt or a correction of this log would have too."""
        if IMAGE_HASH in self.columns:
            return set(self.rows()[IMAGE_HASH].drop_null().to_pylist())
        runs, run, time_s = self._changes
        salts = np.array([hash(run_key(name)) % 1009 for name in runs])
        salted_s = np.round(self.began_s + time_s, TIME_DIGITS) + salts[run] / 7
        marks = set[Any](_marks_in(salted_s).tolist())
        whole = (self.moments_s, self.change_times_s.tobytes())
        marks |= {self.moments_s} if self.lists_outages else set()
        return marks | (self.opening_marks or {whole}) | set(runs if self.unit_columns else ())

    @cached_property
    def _changes(self) -> Changes:
        return self.changes()


class Kindred:
    """An index of `traces`, for comparing those that are `new` with the others."""

    def __init__(self, traces: Sequence[Trace], new: Collection[Trace]) -> None:
        ranges_s = np.array([trace.moments_s for trace in traces]).reshape(-1, 2)
        is_near = np.zeros(len(traces), bool)
        for number in (number for number, trace in enumerate(traces) if trace in new):
            overlaps = _overlap(ranges_s, traces[number])
            overlaps[number] = overlaps.sum() > 1
            is_near |= overlaps
        # A copy may have another clock.
        openings = Counter(trace.opening_marks for trace in (traces if new else ()))
        is_near |= [bool(new and t.opening_marks) and openings[t.opening_marks] > 1 for t in traces]
        # Nothing more is read of the others.
        self._traces = [trace for trace, near in zip(traces, is_near, strict=True) if near]
        self._ranges_s = ranges_s[is_near]
        self._first_change_s = np.array([trace.change_times_s[0] for trace in self._traces])
        self._has_opening = np.array([bool(trace.opening_marks) for trace in self._traces])
        self._names_units = np.array([bool(trace.unit_columns) for trace in self._traces])
        self._marks = {trace: trace.marks() for trace in self._traces}
        wanted = np.array([mark for opening in openings for mark in opening], np.uint64)
        holders = defaultdict[Any, list[int]](list)
        for number, trace in enumerate(self._traces):
            begin_within = self._begin_alike(trace) & (self._ranges_s[:, 0] > trace.moments_s[0])
            if (begin_within & self._has_opening).any():
                for marks in map(_marks_in, measured_columns(map(single, trace.rows().columns))):
                    self._marks[trace].update(marks[np.isin(marks, wanted)].tolist())
            for mark in self._marks[trace]:
                holders[mark].append(number)
        self._holders = {mark: np.array(own) for mark, own in holders.items() if len(own) > 1}

    def of(self, trace: Trace) -> Iterator[Trace]:
        """The logs that may have rows of `trace`, the likeliest first."""
        if trace not in self._marks:
            return
        groups = [self._holders[mark] for mark in self._marks[trace] if mark in self._holders]
        holders = np.concatenate([np.zeros(0, int), *groups])
        shared = np.bincount(holders, minlength=len(self._traces))
        is_likely = (shared > 0) & _overlap(self._ranges_s, trace)
        for mark in trace.opening_marks & self._holders.keys():
            is_likely[self._holders[mark]] = True
        if trace.has_dates:
            # Quiet logs without measurements or names have no marks.
            is_unmarked = ~(self._has_opening & bool(trace.opening_marks))
            is_unmarked &= ~(self._names_units & bool(trace.unit_columns))
            is_likely |= is_unmarked & self._begin_alike(trace)
        likely = np.flatnonzero(is_likely)
        for number in likely[np.argsort(-shared[likely], kind="stable")]:
            other = self._traces[number]
            if other is not trace and (shared[number] or change_alike(trace, other)):
                yield other

    def _begin_alike(self, trace: Trace) -> Flags:
        """The logs that overlap `trace`, and whose first change of state does not contradict it."""
        first_s, last_s = self._ranges_s.T
        own_s = trace.change_times_s[np.searchsorted(trace.change_times_s[:-1], first_s, "right")]
        is_unseen = np.minimum(own_s, self._first_change_s) > np.minimum(last_s, trace.moments_s[1])
        is_alike = is_unseen | (own_s == self._first_change_s)
        is_alike |= self._first_change_s <= trace.moments_s[0]
        is_alike &= _overlap(self._ranges_s, trace)
        return np.asarray(is_alike & ~(self._names_units & bool(trace.unit_columns)))


def shared_s(one: Trace, other: Trace) -> float:
    """For how long two logs overlap; below 0 if they do not."""
    firsts_s, lasts_s = zip(one.moments_s, other.moments_s, strict=True)
    return float(min(lasts_s) - max(firsts_s))


def change_alike(one: Trace, other: Trace, shift_s: float = 0) -> bool:
    """Whether two logs change their state together, as far as both go, once `other` is shifted."""
    firsts_s, lasts_s = zip(one.moments_s, np.add(other.moments_s, shift_s), strict=True)
    changes_s = one.change_times_s, other.change_times_s + shift_s
    ours_s, theirs_s = (own[(own > max(firsts_s)) & (own <= min(lasts_s))] for own in changes_s)
    return len(ours_s) == len(theirs_s) and np.allclose(ours_s, theirs_s, 0, 1e-4)


def run_key(run: str) -> str:
    """A run without a name is called after its file, and numbered."""
    return run.rpartition("#")[2]


def is_measured(values: Floats) -> bool:
    """Whether values go up and down by so many different steps that no other drive has them."""
    steps = np.unique(np.diff(values[np.abs(values) < 1e30]).astype(np.float32))
    return bool(min((steps > 0).sum(), (steps < 0).sum()) >= _FEWEST_STEPS_OF_NOISE)


def measured_columns(columns: Iterable[pa.Array]) -> Iterator[Floats]:
    """The values of those `columns` that hold measurements, with 0 where a cell is empty."""
    for column in columns:
        with suppress(pa.ArrowException):
            if is_text(column.type):
                column = pc.ascii_lpad(pc.replace_substring(column, ",", "."), 1, "0")
            if is_measured(values := np.nan_to_num(as_floats(column), posinf=0, neginf=0)):
                # Single precision is what every format keeps.
                yield np.clip(values, -1e30, 1e30).astype(np.float32).astype(np.float64)


def opening_marks(columns: Mapping[str, pa.Array]) -> list[int]:
    """For each measured column of a log's head, the mark of its values at their first fall."""
    marks = []
    own = (cells[:OPENING_ROWS] for name, cells in columns.items() if not names_the_weather(name))
    for values in measured_columns(own):
        first = int(np.argmax(values[1:] < values[:-1]))
        marks += _marks_in(values[first : first + _IN_A_MARK]).tolist()
    return marks


def _marks_in(values: Floats) -> Any:
    """A hash of each `_IN_A_MARK` values in a row."""
    bits = (values + 0.0).view(np.uint64)
    marks = np.zeros(max(len(bits) - _IN_A_MARK + 1, 0), np.uint64)
    for shift in range(_IN_A_MARK):
        marks = (marks ^ (marks >> 29)) * np.uint64(0x9E3779B97F4A7C15) + bits[shift:][: len(marks)]
    return marks


def _overlap(ranges_s: Floats, trace: Trace) -> Flags:
    # The same image may have any time.
    first_s, last_s = (-np.inf, np.inf) if IMAGE_HASH in trace.columns else trace.moments_s
    return (ranges_s[:, 0] <= last_s) & (ranges_s[:, 1] >= first_s)
