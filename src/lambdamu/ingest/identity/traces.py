"""A log's trace, by which other logs that may have its rows are found.

Comparing rows takes long, and a campaign has thousands of logs. So each log is first reduced to
*marks*: hashable values that a copy, an excerpt or a correction of it would have too. Most are
hashes of five successive times of changes of state, or of five successive measured values. The
*opening marks* are those of the first measured values, which do not depend on the clock.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats, Ints, group_starts
from lambdamu.ingest.formats.arrow_arrays import as_floats, is_text
from lambdamu.ingest.vocabulary import IMAGE_HASH, RUN_NAMES, names_a_unit, names_the_weather

# Opening marks are taken from so many first rows.
OPENING_ROWS = 100
# Two formats round a moment differently beyond so many decimals of a second.
TIME_DIGITS = 5
# Times on two clocks are the same if they differ by no more than this, once the clocks are aligned.
SAME_TIME_S = 1e-4
_VALUES_IN_A_MARK = 5
# Arbitrary odd numbers: one that spreads a value's bits, and one for each place in a mark.
_SPREADER = np.uint64(0x9E3779B97F4A7C15)
_PLACE_WEIGHTS = np.cumprod(np.full(_VALUES_IN_A_MARK, _SPREADER))
_RUN_OFFSETS = 1_000_003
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

    @cached_property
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
        moments_s = np.sort(self._change_moments_s)
        return moments_s[group_starts(moments_s)]

    @property
    def first_change_s(self) -> float:
        """The moment of the first change of state, or infinity if there is none."""
        return float(self._change_moments_s.min(initial=np.inf))

    @cached_property
    def run_keys(self) -> list[str]:
        """The `run_key` of each run."""
        return list(map(run_key, self._changes.runs))

    @cached_property
    def opening_marks(self) -> frozenset[int]:
        return frozenset(self.opening())

    def first_change_after_s(self, moments_s: Any) -> Any:
        """The first change of state after each of `moments_s`, or infinity where there is none."""
        following = np.searchsorted(self.change_times_s, moments_s, side="right")
        return np.append(self.change_times_s, np.inf)[following]

    def marks(self, by_run: bool) -> set[Any]:
        """The values that a copy, an excerpt or a correction of this log would have too.

        With `by_run`, only a log that has one of its runs is taken to be such.
        """
        if self.has_images:
            return set(self.rows()[IMAGE_HASH].drop_null().to_pylist())
        runs, run, _ = self._changes
        # An arbitrary offset for each run's name keeps apart runs that change at the same times.
        offsets_s = np.array([hash(key) % _RUN_OFFSETS / 7 for key in self.run_keys])
        marks = set[Any](marks_in(self._change_moments_s + offsets_s[run]).tolist())
        marks |= self.opening_marks
        if not self.opening_marks:
            # A log without measurements is marked by its whole history instead.
            history = self.moments_s, self.change_times_s.tobytes()
            marks.update((history, key) for key in (self.run_keys if by_run else [""]))
        if self.lists_outages:
            marks.add(self.moments_s)  # its window
        if self.unit_columns:
            marks.update(runs)
        return marks

    @cached_property
    def _change_moments_s(self) -> Floats:
        return (self.began_s + self._changes.time_s).round(TIME_DIGITS)

    @cached_property
    def _changes(self) -> Changes:
        return self.changes()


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
    for values in measured_columns(heads):
        first_fall = int(np.argmax(values[1:] < values[:-1]))
        marks += marks_in(values[first_fall : first_fall + _VALUES_IN_A_MARK]).tolist()
    return marks


def measured_columns(columns: Iterable[pa.Array]) -> Iterator[Floats]:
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


def marks_in(values: Floats) -> NDArray[np.uint64]:
    """A hash of each window of `_VALUES_IN_A_MARK` successive values."""
    bits = (values + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
    if len(bits) < _VALUES_IN_A_MARK:
        return bits[:0]
    # A round number has all its information in the leading bits, which a product would lose.
    spread = (bits ^ (bits >> 32)) * _SPREADER
    return np.correlate(spread ^ (spread >> 29), _PLACE_WEIGHTS)
