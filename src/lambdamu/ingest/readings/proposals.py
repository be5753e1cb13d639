"""The layouts and clocks that fit a table, the one that its headers point to first."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.ingest.columns.candidates import (
    clock_columns,
    columns_named,
    first_words,
    length_columns,
)
from lambdamu.ingest.columns.clock_choice import time_columns
from lambdamu.ingest.columns.states import find_state_rule, flag_value, opens_and_closes
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.layouts.intervals import has_operational_word
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.readings.extents import Extent, Kind, find_extents
from lambdamu.ingest.vocabulary import (
    DURATION_NAMES,
    END_NAMES,
    EVENT_NAMES,
    START_NAMES,
    names_a_severity,
    names_a_start,
    names_a_state,
    names_an_end,
)

# Inspections whose state changes on more of their steps than this are more likely stays.
_MOST_CHANGES_OF_SAMPLES = 0.2
_MOST_TOUCHING_OF_CHECKS = 0.1
# Rows that mostly last longer are no requests; and on a timetable, no probes.
_LONGEST_LATENCY_S, _LONGEST_TIMEOUT_S = 1.0, 10.0


@dataclass(frozen=True)
class Proposal:
    """The options that give a reading. One that `is_a_guess` needs the user's word."""

    meaning: str
    added: Mapping[str, Any]
    is_a_guess: bool = False


@dataclass(frozen=True)
class _Judged:
    """What the states of the rows show, whichever the layout."""

    has_operational_rows: bool = False
    changing_share: float = 0.0
    # By words such as up and down, and not by a criterion.
    is_plain: bool = False
    # By such words, or by a criterion on a column such as `status`.
    says_state: bool = False
    # By a criterion on other words, or on a severity.
    picks_by_cause: bool = False


def propose_readings(table: Table, options: ReadingOptions) -> list[Proposal]:
    """At least one. A layout that the user names is not questioned."""
    named = as_named(table, options)
    usual = named.added["layout"]
    if options.interval or options.start or options.end or table.is_one_series:
        return [named]
    clock = table.find(options.time) if options.time else next(iter(_clocks(table)), None)
    if (options.time and not clock) or (clock and usual in ("events", "changes")):
        return [named]
    extents = [] if options.layout == "samples" else find_extents(table, options, clock)
    if clock and not extents:
        return [named]
    found = list(_fitting(table, options, clock, extents, usual))
    if options.layout:
        own = [p for p in found if p.added["layout"] == usual]
        is_complete = usual == "durations" or (usual == "intervals" and _has_usual_interval(table))
        if is_complete or not own or (clock and usual != "intervals"):
            return [named]
        return [replace(p, is_a_guess=False) for p in own]
    return sorted(found, key=lambda p: (p.is_a_guess, p.added["layout"] != usual)) or [named]


def as_named(table: Table, options: ReadingOptions) -> Proposal:
    """The reading that goes by the options and the usual names alone."""
    layout = options.layout or usual_layout(table, options)
    return Proposal(f"As {layout}", {"layout": layout})


def usual_layout(table: Table, options: ReadingOptions) -> str:
    """The layout that the options and the headers point to."""
    timed = options.time or options.interval or _clocks(table)
    if options.start or options.end or (not timed and _has_usual_interval(table)):
        return "intervals"
    if not timed and columns_named(table, DURATION_NAMES):
        return "durations"
    return _layout_of_moments(table, options)


def _has_usual_interval(table: Table) -> bool:
    ends = columns_named(table, (*END_NAMES, *DURATION_NAMES))
    return bool(ends and columns_named(table, START_NAMES))


def _clocks(table: Table) -> list[str]:
    # Beside a start, a date column belongs to that start and is no clock of its own.
    of_a_start = columns_named(table, ["date"]) if columns_named(table, START_NAMES) else ()
    return [column for column in time_columns(table) if column not in of_a_start]


def _layout_of_moments(table: Table, options: ReadingOptions) -> str:
    state = table.find(options.state) if options.state else None
    columns = [state] if state else columns_named(table, EVENT_NAMES)
    return "events" if any(opens_and_closes(table, c) for c in columns) else "samples"


def _fitting(
    table: Table, options: ReadingOptions, clock: str | None, extents: Sequence[Extent], usual: str
) -> Iterator[Proposal]:
    judged = _judge(table, options)
    if not any(_rules_out_moments(extent, judged, clock) for extent in extents):
        yield from _as_moments(table, options, clock, extents)
    for extent in extents:
        if usual == "intervals" or _has_rows_that_last(extent, judged, clock):
            yield _as_intervals(extent, judged)
    if usual == "intervals" and not extents and not options.layout:
        yield Proposal("Each row lasts from its start to its end", {"layout": "intervals"})
    lengths = [e.end for e in extents if e.counts_back and _are_stays(e, judged, clock)]
    if usual == "durations":
        length = length_columns(table)[0]
        own = [extent for extent in extents if extent.end == length] or extents
        lengths = [] if any(_rules_out_stays(extent, judged) for extent in own) else [length]
    if lengths:
        meaning = f"Each row is a stay of {quoted(lengths[0])}, right after the one before"
        yield Proposal(meaning, {"layout": "durations", "time": lengths[0]})


def _are_stays(extent: Extent, judged: _Judged, clock: str | None) -> bool:
    """Frames add up to the clock too, but most of them repeat the state."""
    if extent.kind is Kind.STEPS:
        return judged.changing_share > 0.5
    is_restless = judged.changing_share > _MOST_CHANGES_OF_SAMPLES
    is_announced = not clock and (extent.has_named_end or not extent.is_length)
    return extent.kind is Kind.STAYS and (is_restless or is_announced)


def _rules_out_moments(extent: Extent, judged: _Judged, clock: str | None) -> bool:
    """Whether the rows plainly last, and so are not looks at one moment each."""
    if extent.kind is Kind.STAYS or _are_stays(extent, judged, clock):
        return _are_stays(extent, judged, clock)
    if judged.says_state and judged.has_operational_rows:
        # Checks have a start and an end too, but none begins as the last one ends.
        return extent.is_named and not clock and extent.touching_share > _MOST_TOUCHING_OF_CHECKS
    if judged.says_state:
        return extent.kind is not Kind.STEPS and not extent.is_steady
    if not extent.is_named:
        return False
    if extent.kind is Kind.BRIEF and extent.is_steady and judged.has_operational_rows:
        return judged.picks_by_cause
    return not clock or not (judged.has_operational_rows or extent.kind is Kind.STEPS)


def _has_rows_that_last(extent: Extent, judged: _Judged, clock: str | None) -> bool:
    """Whether rows from a start to an end are a fair reading, against what the headers suggest."""
    if _rules_out_moments(extent, judged, clock):
        return not extent.counts_back
    if extent.kind in (Kind.STAYS, Kind.STEPS):
        return extent.kind is Kind.STAYS and extent.has_named_end and not extent.counts_back
    if judged.says_state and judged.has_operational_rows:
        # Beside a clock, rows that say up and down are inspections whatever else they measure.
        return extent.is_named and not clock and extent.kind is Kind.SPANS
    # All rows are failures, or a criterion picks some: they may be a list of incidents.
    if not extent.is_steady:
        is_announced = judged.picks_by_cause and extent.has_named_end
        return is_announced or extent.usual_s >= _LONGEST_LATENCY_S
    is_announced = extent.is_named or judged.picks_by_cause or judged.says_state
    is_doubtful = extent.overlap or (extent.lacks_a_unit and not judged.picks_by_cause)
    is_a_named_span = extent.is_named and extent.kind is Kind.SPANS
    is_long = extent.usual_s >= _LONGEST_TIMEOUT_S or is_a_named_span
    is_fair = extent.has_named_end and is_long and not is_doubtful
    return is_fair and (is_announced or not extent.is_length)


def _rules_out_stays(extent: Extent, judged: _Judged) -> bool:
    """Stays add up to the clock, or leave it pauses between shifts."""
    if extent.kind is not Kind.SPANS:
        return extent.kind is Kind.BRIEF
    lists_both_states = judged.is_plain and judged.has_operational_rows
    return extent.lacks_a_unit or extent.overlap or extent.is_steady or not lists_both_states


def _as_moments(
    table: Table, options: ReadingOptions, clock: str | None, extents: Sequence[Extent]
) -> Iterator[Proposal]:
    layout = options.layout if options.layout in ("samples", "changes", "events") else None
    layout_name = layout or _layout_of_moments(table, options)
    columns = [clock] if clock else clock_columns(table)
    if not clock and extents and length_columns(table):
        # Beside lengths, rising numbers may be a clock too.
        columns = [extent.start for extent in extents]
    for column in dict.fromkeys(c for c in columns if c == clock or not names_an_end(c)):
        what = "one look" if layout_name == "samples" else "an event"
        yield Proposal(
            f"Each row is {what}, at {quoted(column)}",
            {"layout": layout_name} | ({} if clock else {"time": column}),
            is_a_guess=not clock and (names_a_start(column) or column not in clock_columns(table)),
        )


def _as_intervals(extent: Extent, judged: _Judged) -> Proposal:
    until = "for" if extent.is_length else "to"
    return Proposal(
        f"Each row lasts from {quoted(extent.start)} {until} {quoted(extent.end)}",
        {"layout": "intervals", "start": extent.start, "end": extent.end},
        is_a_guess=not (extent.is_named or (extent.kind is Kind.STAYS and judged.is_plain)),
    )


def _judge(table: Table, options: ReadingOptions) -> _Judged:
    try:
        if (rule := find_state_rule(table, options, events=False)) is None:
            return _Judged()
        rows = table.examined(rule.uses)
        state = rule.judge(rows.take(np.arange(rows.size), rule.uses))
    except InputError:
        return _Judged()
    says_state = rule.criterion is None or all(_holds_states(rows, c) for c in rule.uses)
    by_kind = all(use == "label" or names_a_severity(c) for c, use in rule.uses.items())
    return _Judged(
        has_operational_rows=bool((state == OPERATIONAL).any()),
        changing_share=np.count_nonzero(np.diff(state)) / max(len(state) - 1, 1),
        is_plain=rule.criterion is None,
        says_state=says_state,
        picks_by_cause=by_kind and not says_state,
    )


def _holds_states(rows: Chunk, column: str) -> bool:
    """A ticket's status is open or resolved, and says nothing of the system."""
    words = first_words(rows, column)
    are_codes = all(word.isdigit() or flag_value(word) is not None for word in words)
    return (are_codes and names_a_state(column)) or has_operational_word(column, words)
