"""Reading logs into one timeline: reduce them, count copies once, put them in order, debounce."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lambdamu.core.errors import InputError
from lambdamu.core.labels import SYSTEM
from lambdamu.estimate.sequences.channels import ChannelLog
from lambdamu.estimate.sequences.conditions import with_one_spelling
from lambdamu.estimate.sequences.copies import (
    find_copies,
    possible_copies_caveat,
)
from lambdamu.estimate.sequences.reducing import LogsRead, reduce_logs
from lambdamu.estimate.sequences.spans import (
    Reduction,
    ReductionRule,
)
from lambdamu.estimate.sequences.timeline import Timeline, build_timeline, debounce
from lambdamu.estimate.sequences.timetable import USE_LAYOUT_CHANGES
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.columns.states import state_number
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source


def read_timeline(
    sources: Sequence[Source],
    options: ReadingOptions,
    by: Sequence[str],
    scheduler: str | None = None,
    bins: Mapping[str, Bins] = {},
) -> tuple[Timeline, LogsRead]:
    """As `read_series`, but of several channels only the timeline of the system."""
    series, read = read_series(sources, options, by, scheduler, bins)
    return series.timeline_of(SYSTEM) if isinstance(series, ChannelLog) else series, read


def read_series(
    sources: Sequence[Source],
    options: ReadingOptions,
    by: Sequence[str],
    scheduler: str | None = None,
    bins: Mapping[str, Bins] = {},
    exact_states: Sequence[str] = (),
) -> tuple[Timeline | ChannelLog, LogsRead]:
    """The timeline of all logs, or those of their channels; and what else was learnt in reading.

    Usually the logs are read once. They are read again if some prove to have the same rows, and
    again if the first reduction may have hidden a gap within a span.

    Parameters
    ----------
    sources, options
        The logs, and how to read them.
    by
        The columns whose values make up a condition.
    scheduler
        The address of a Dask scheduler, or None to read on this machine.
    bins
        The ranges into which some columns of `by` are grouped.
    exact_states
        The names of the states whose entries have a row at their exact time.
    """
    min_failure_s, min_recovery_s = options.seconds("min_failure"), options.seconds("min_recovery")
    is_debounced = min_failure_s is not None or min_recovery_s is not None
    max_gap_s = options.seconds("max_gap")
    rule = ReductionRule(tuple(by), max_gap_s, is_debounced, tuple(map(bins.get, by)))
    reduction, read = reduce_logs(sources, options, rule, scheduler, {})
    copies = find_copies(sources, options, reduction, read.inputs, read.traits)
    if copies.repeated_s:
        reduction, read = reduce_logs(sources, options, rule, scheduler, copies.repeated_s)
    timeline = _timeline_of(reduction, read, by, max_gap_s, exact_states)
    if max_gap_s is None and timeline.may_hide_gaps():
        shortest_gap_s = float(timeline.gap_above_s[timeline.gap_above_s > 0].min())
        finer_rule = replace(rule, split_above_s=shortest_gap_s)
        reduction, read = reduce_logs(sources, options, finer_rule, scheduler, copies.repeated_s)
        timeline = _timeline_of(reduction, read, by, max_gap_s, exact_states)
    read.ledger.add(copies.ledger)
    if is_debounced and len(read.state_names) > 2:
        remedy = "Leave out --min-failure and --min-recovery."
        raise InputError("Debouncing needs two states.", remedy)
    if copies.alike:
        caveat = possible_copies_caveat(copies.alike, timeline, read.inputs, len(read.state_names))
        timeline = replace(timeline, caveats=(caveat, *timeline.caveats))
    if channels := options.channels:
        return ChannelLog.of(channels, timeline, min_failure_s, min_recovery_s), read
    return debounce(timeline, min_failure_s, min_recovery_s), read


def _timeline_of(
    reduction: Reduction,
    read: LogsRead,
    by: Sequence[str],
    max_gap_s: float | None,
    exact_states: Sequence[str],
) -> Timeline:
    """The timeline of `reduction`, with one spelling for each condition."""
    if exact_states and len(read.state_names) == 2:
        raise InputError(
            "needs more than two states.",
            f"With two, leave it out. {USE_LAYOUT_CHANGES} If repairs are only found at "
            "inspections, keep it, and add a third name to --states that no row has.",
            "--exact-states",
        )
    exact = tuple(state_number(name, read.state_names, "--exact-states") for name in exact_states)
    new_number, conditions, spelling_caveats = with_one_spelling(reduction.conditions, by)
    spans = replace(reduction.spans, condition=new_number[reduction.spans.condition])
    reduction = replace(reduction, conditions=conditions, spans=spans)
    timeline = build_timeline(reduction, read.files_with_named_runs, max_gap_s, exact)
    return replace(timeline, caveats=(*timeline.caveats, *spelling_caveats))
