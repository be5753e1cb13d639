"""The search among thousands of logs for those that may have the rows of one.

Two logs are worth comparing if they share an opening mark, or overlap in time and share any mark
(see `traces`). So are quiet logs on the same dates that do not contradict each other, and could not
share a mark. The work for one log depends on how many others are related to it, and not on how many
there are.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.parallel import in_processes
from lambdamu.ingest.formats.arrow_arrays import contiguous
from lambdamu.ingest.identity.traces import (
    Trace,
    change_together,
    marks_in,
    measured_columns,
    overlap_s,
)

_FEWEST_LOGS_FOR_PROCESSES = 200


class TraceIndex:
    """An index of `traces` by their marks, to find those that may have rows of the `new` ones."""

    def __init__(self, traces: Sequence[Trace], new: Collection[Trace]) -> None:
        # Only these logs are read any further. The arrays below have an entry for each.
        self._traces = _possibly_related(traces, new)
        self._first_s, self._last_s = _ranges_s(self._traces).T
        self._first_change_s = np.array([trace.first_change_s for trace in self._traces])
        self._has_opening = np.array([bool(trace.opening_marks) for trace in self._traces])
        self._names_units = np.array([bool(trace.unit_columns) for trace in self._traces])
        # The logs in the order of their starts, and the latest end up to each of them.
        self._by_start = np.argsort(self._first_s, kind="stable")
        self._starts_s = self._first_s[self._by_start]
        self._latest_end_s = np.maximum.accumulate(self._last_s[self._by_start])

        # Runs cannot be matched between a log that names them and one that does not.
        by_run = len({trace.record["named_runs"] for trace in self._traces}) == 1
        self._marks = {trace: trace.marks(by_run) for trace in self._traces}
        all_openings = set[int]().union(*(trace.opening_marks for trace in traces if new))
        if len(openings := np.array(sorted(all_openings), np.uint64)):
            hosts = list(filter(self._may_have_an_excerpt, self._traces))
            search, readers = partial(_openings_within, openings), [host.rows for host in hosts]
            found = in_processes(search, readers, "Comparing", _FEWEST_LOGS_FOR_PROCESSES)
            for host, openings_in_host in zip(hosts, found, strict=True):
                self._marks[host].update(openings_in_host)

        holders = defaultdict[Any, list[int]](list)
        for number, marks in enumerate(self._marks.values()):
            for mark in marks:
                holders[mark].append(number)
        # For each mark that several logs have, their positions in `_traces`.
        self._holders = {mark: numbers for mark, numbers in holders.items() if len(numbers) > 1}

    def candidates_for(self, trace: Trace) -> Iterator[Trace]:
        """Yield the logs that may have rows of `trace`, those that share the most marks first."""
        if trace not in self._marks:
            return
        sharing = self._sharing_marks(trace)
        for other in map(self._traces.__getitem__, sharing):
            # The same image may have any time.
            overlaps = trace.has_images or overlap_s(trace, other) >= 0
            if other is not trace and (overlaps or trace.opening_marks & self._marks[other]):
                yield other
        if trace.has_dates:
            # A quiet copy may share no mark, unless both logs have measurements.
            numbers = self._beginning_like(trace)
            if trace.opening_marks:
                numbers = numbers[~self._has_opening[numbers]]
            for number in sorted(set(numbers.tolist()).difference(sharing)):
                other = self._traces[number]
                if other is not trace and change_together(trace, other):
                    yield other

    def _sharing_marks(self, trace: Trace) -> list[int]:
        """The positions of the logs that have any mark of `trace`, those with the most first."""
        holders = [self._holders[mark] for mark in self._marks[trace] if mark in self._holders]
        if len(holders) == 1:  # as among quiet logs, of which there may be thousands
            return holders[0]
        shared_marks = Counter(chain.from_iterable(holders))
        return sorted(shared_marks, key=lambda number: (-shared_marks[number], number))

    def _beginning_like(self, trace: Trace) -> Ints:
        """The positions of the logs that overlap `trace`, and whose first change fits it.

        Logs that both name their units are left out, as those names are marks.
        """
        numbers = self._overlapping(trace)
        first_s, last_s = self._first_s[numbers], self._last_s[numbers]
        # For each log, when it would first change its state if it were an excerpt of `trace`.
        expected_s = trace.first_change_after_s(first_s)
        actual_s = self._first_change_s[numbers]
        is_after_overlap = np.minimum(expected_s, actual_s) > np.minimum(last_s, trace.moments_s[1])
        is_before_overlap = actual_s <= trace.moments_s[0]
        is_consistent = (expected_s == actual_s) | is_before_overlap | is_after_overlap
        both_name_units = self._names_units[numbers] & bool(trace.unit_columns)
        return np.asarray(numbers[is_consistent & ~both_name_units])

    def _overlapping(self, trace: Trace) -> Ints:
        """The positions of the logs that overlap `trace` in time."""
        first_s, last_s = _reach_s(trace)
        begin = np.searchsorted(self._latest_end_s, first_s, side="left")
        numbers = self._by_start[begin : np.searchsorted(self._starts_s, last_s, side="right")]
        return np.asarray(numbers[self._last_s[numbers] >= first_s])

    def _may_have_an_excerpt(self, trace: Trace) -> bool:
        """Whether a log with measurements begins within `trace`, and does not contradict it."""
        if self._starts_s[-1] <= trace.moments_s[0]:
            return False
        numbers = self._beginning_like(trace)
        return bool(self._has_opening[numbers][self._first_s[numbers] > trace.moments_s[0]].any())


def _openings_within(openings: NDArray[np.uint64], rows: Callable[[], pa.Table]) -> list[int]:
    """Those of the sorted `openings` that occur anywhere among the measured values of a log."""
    found = []
    for values in measured_columns(map(contiguous, rows().columns)):
        marks = marks_in(values)
        nearest = openings.take(np.searchsorted(openings, marks), mode="clip")
        found += marks[marks == nearest].tolist()
    return found


def _possibly_related(traces: Sequence[Trace], new: Collection[Trace]) -> list[Trace]:
    """The logs in any overlap with a `new` one, and those with the same opening as another log."""
    if not new:
        return []
    ranges_s, is_new = _ranges_s(traces), np.array([trace in new for trace in traces])
    reaches_s = np.array([_reach_s(trace) for trace in compress(traces, is_new)])
    # Every new log overlaps itself.
    is_related = _overlap_counts(ranges_s, reaches_s) > is_new
    is_related[is_new] |= _overlap_counts(reaches_s, ranges_s) > 1
    # A copy may have another clock, and then only its opening marks show it.
    logs_by_opening = Counter(trace.opening_marks for trace in traces if trace.opening_marks)
    is_related |= np.array([logs_by_opening[trace.opening_marks] > 1 for trace in traces])
    return list(compress(traces, is_related))


def _overlap_counts(ranges_s: Floats, others_s: Floats) -> Ints:
    """For each of `ranges_s`, the number of `others_s` that overlap it."""
    # These are the ones that begin by its end, less those that end before it begins.
    starts_s, ends_s = np.sort(others_s, axis=0).T
    begun = np.searchsorted(starts_s, ranges_s[:, 1], side="right")
    return np.asarray(begun - np.searchsorted(ends_s, ranges_s[:, 0], side="left"))


def _ranges_s(traces: Sequence[Trace]) -> Floats:
    """A row for each log, with its first and its last moment."""
    return np.array([trace.moments_s for trace in traces]).reshape(-1, 2)


def _reach_s(trace: Trace) -> tuple[float, float]:
    """The time within which another log could have rows of `trace`: for images, any."""
    return (-np.inf, np.inf) if trace.has_images else trace.moments_s
