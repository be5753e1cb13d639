"""From logs to their timeline: reduce, put in order, debounce."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.conditions import with_one_spelling
from lambdamu.estimate.sequences.debouncing import debounce
from lambdamu.estimate.sequences.observation.copies import alike_caveats, find_copies
from lambdamu.estimate.sequences.observation.repeated_rows import Repeated
from lambdamu.estimate.sequences.observation.timetable import AS_CHANGES
from lambdamu.estimate.sequences.reduce_logs import LogsRead, reduce_logs
from lambdamu.estimate.sequences.spans import Reduction, ReductionRule
from lambdamu.estimate.sequences.timeline import Timeline, build_timeline, state_number
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.ledger import summary_of
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source


def read_timeline(
    sources: Sequence[Source],
    options: ReadingOptions,
    by: Sequence[str],
    scheduler: str | None = None,
    bins: Mapping[str, Bins] = {},
    exact_states: Sequence[str] = (),
) -> tuple[Timeline, LogsRead]:
    """Read the logs once; again if some have the same rows, or the first reduction hid a gap."""
    min_failure_s, min_recovery_s = options.seconds("min_failure"), options.seconds("min_recovery")
    debouncing = min_failure_s is not None or min_recovery_s is not None
    rule = ReductionRule(
        tuple(by), options.seconds("max_gap"), debouncing, tuple(map(bins.get, by))
    )
    reduction, read = _reduced(rule, sources, options, scheduler)
    copies = find_copies(sources, options, reduction, read)
    if copies.repeated_s:
        reduction, read = _reduced(rule, sources, options, scheduler, copies.repeated_s)
    timeline = _timeline_of(reduction, read, rule, options, exact_states)
    if rule.split_above_s is None and timeline.hides_gaps():
        limits_s = timeline.gap_above_s
        finer = replace(rule, split_above_s=float(limits_s[limits_s > 0].min()))
        reduction, read = _reduced(finer, sources, options, scheduler, copies.repeated_s)
        timeline = _timeline_of(reduction, read, rule, options, exact_states)
    read.ledger.add(copies.ledger)
    if debouncing and len(read.state_names) > 2:
        raise InputError(
            "Debouncing needs two states.", "Leave out --min-failure and --min-recovery."
        )
    on_copies = alike_caveats(copies, timeline, read)
    timeline = replace(timeline, caveats=(*on_copies, *timeline.caveats))
    return debounce(timeline, min_failure_s, min_recovery_s), read


def _reduced(
    rule: ReductionRule,
    sources: Sequence[Source],
    options: ReadingOptions,
    scheduler: str | None,
    repeated_s: Mapping[int, Repeated] = {},
) -> tuple[Reduction, LogsRead]:
    reduction, read = reduce_logs(sources, options, rule, scheduler, repeated_s)
    if reduction is None or reduction.spans.state.max() < OPERATIONAL:
        raise InputError(
            f"has no inspection with a time and a state ({summary_of(read.ledger.totals())}).",
            "Check the file, and --where and --failed-when if given.",
            listed(dict.fromkeys(source.store or source.name for source in sources), 3),
        )
    # Arrow keeps its buffers otherwise, and what follows would come on top of them.
    pa.default_memory_pool().release_unused()
    return reduction, read


def _timeline_of(
    reduction: Reduction,
    read: LogsRead,
    rule: ReductionRule,
    options: ReadingOptions,
    exact_states: Sequence[str],
) -> Timeline:
    if exact_states and len(read.state_names) == 2:
        raise InputError(
            "needs more than two states.",
            f"With two, leave it out. {AS_CHANGES} If repairs are only found at inspections, keep "
            "it, and add a third name to --states that no row has.",
            "--exact-states",
        )
    exact = tuple(state_number(s, read.state_names, "--exact-states") for s in exact_states)
    number, conditions, spellings = with_one_spelling(reduction.conditions, rule.by)
    spans = replace(reduction.spans, condition=number[reduction.spans.condition])
    reduction = replace(reduction, conditions=conditions, spans=spans)
    timeline = build_timeline(
        reduction, read.files_with_named_runs, options.seconds("max_gap"), exact
    )
    return replace(timeline, caveats=(*timeline.caveats, *spellings))
