"""Reading logs into one timeline: reduce them, count copies once, put them in order, debounce.

The logs are reduced side by side, on this machine or on a Dask cluster, and a large file is split
into parts for that. The parts and the order of their merges are the same wherever they run, and so
is the result.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.cluster import on_cluster
from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.parallel import in_processes, in_threads, report_progress
from lambdamu.core.results import Input, Label
from lambdamu.estimate.sequences.conditions import with_one_spelling
from lambdamu.estimate.sequences.copies import (
    RepeatedRanges,
    Traits,
    find_copies,
    possible_copies_caveat,
    traits_of,
    without_repeated,
)
from lambdamu.estimate.sequences.spans import (
    Reduction,
    ReductionRule,
    merge_reductions,
    reduce_batch,
)
from lambdamu.estimate.sequences.timeline import Timeline, build_timeline, debounce
from lambdamu.estimate.sequences.timetable import USE_LAYOUT_CHANGES
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.columns.states import state_number
from lambdamu.ingest.inspections import Inspections, Origin, OutOfOrder
from lambdamu.ingest.ledger import Ledger, summary_of
from lambdamu.ingest.log import no_such_condition, open_log
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.splitting import is_large, split_source

# Merging after every so many batches keeps the tallies, and so the memory, small.
_MERGE_EVERY = 16
_FEWEST_PARTS_FOR_PROCESSES = 400


@dataclass(frozen=True)
class LogsRead:
    """What was learnt in reading some logs, apart from their spans.

    A log's number is its position among the sources.

    Attributes
    ----------
    ledger
        The account of all rows.
    inputs, origins
        For each log, its name, hash and reading; and where its lines are and when it began.
    state_names
        The names of the states, which are the same in all logs.
    files_with_named_runs
        The numbers of the logs whose runs have names, and so may continue in another file.
    makers
        The campaign and the detector of each log that was harvested or judged, by its number.
    traits
        What tells each log from the others, by its number. Empty if none can be another's copy.
    """

    ledger: Ledger
    inputs: list[Input]
    origins: list[Origin]
    state_names: tuple[str, ...]
    files_with_named_runs: set[int]
    makers: Mapping[int, tuple[Label, ...]] = field(default_factory=dict)
    traits: Mapping[int, Traits] = field(default_factory=dict)


def read_timeline(
    sources: Sequence[Source],
    options: ReadingOptions,
    by: Sequence[str],
    scheduler: str | None = None,
    bins: Mapping[str, Bins] = {},
    exact_states: Sequence[str] = (),
) -> tuple[Timeline, LogsRead]:
    """The timeline of all logs, and what else was learnt in reading them.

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
    reduction, read = _reduce_logs(sources, options, rule, scheduler, {})
    copies = find_copies(sources, options, reduction, read.inputs, read.traits)
    if copies.repeated_s:
        reduction, read = _reduce_logs(sources, options, rule, scheduler, copies.repeated_s)
    timeline = _timeline_of(reduction, read, by, max_gap_s, exact_states)
    if max_gap_s is None and timeline.may_hide_gaps():
        shortest_gap_s = float(timeline.gap_above_s[timeline.gap_above_s > 0].min())
        finer_rule = replace(rule, split_above_s=shortest_gap_s)
        reduction, read = _reduce_logs(sources, options, finer_rule, scheduler, copies.repeated_s)
        timeline = _timeline_of(reduction, read, by, max_gap_s, exact_states)
    read.ledger.add(copies.ledger)
    if is_debounced and len(read.state_names) > 2:
        remedy = "Leave out --min-failure and --min-recovery."
        raise InputError("Debouncing needs two states.", remedy)
    if copies.alike:
        caveat = possible_copies_caveat(copies.alike, timeline, read.inputs, len(read.state_names))
        timeline = replace(timeline, caveats=(caveat, *timeline.caveats))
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


@dataclass(frozen=True)
class _Part:
    """One worker's task: a file, or some of its row groups, and how to reduce it.

    With `may_be_copy`, the log's `Traits` are noted. `repeated_s` has the rows to leave out.
    `progress` is the share of all work that comes before the part, and the share that the part is.
    """

    file_number: int
    source: Source
    options: ReadingOptions
    rule: ReductionRule
    may_be_copy: bool
    repeated_s: RepeatedRanges
    progress: tuple[float, float] | None = None


class _Reduced(NamedTuple):
    """The result of one or more parts.

    `reduction` is None if they have no inspection. `missing_columns` are the columns of the
    conditions that none of them has.
    """

    reduction: Reduction | None
    read: LogsRead
    missing_columns: frozenset[str]


def _reduce_logs(
    sources: Sequence[Source],
    options: ReadingOptions,
    rule: ReductionRule,
    scheduler: str | None,
    repeated_s: Mapping[int, RepeatedRanges],
) -> tuple[Reduction, LogsRead]:
    """The reduction of all logs, which must have some usable inspection, and what was learnt.

    `repeated_s` has the rows to leave out, by the number of their log.
    """
    # The logs of one store were compared with each other when they were stored.
    may_be_copy = len({source.store or source for source in sources}) > 1
    whole_files = [
        _Part(number, source, options, rule, may_be_copy, repeated_s.get(number, {}))
        for number, source in enumerate(sources)
    ]
    parts = [replace(f, source=s) for f in whole_files for s in split_source(f.source, options)]
    if scheduler:
        results = on_cluster(scheduler, _reduce_if_in_order, parts, "Reading")
    else:
        shown = [replace(p, progress=(i / len(parts), 1 / len(parts))) for i, p in enumerate(parts)]
        results = in_processes(_reduce_if_in_order, shown, "Reading", _FEWEST_PARTS_FOR_PROCESSES)

    results_by_file = defaultdict[int, list[_Reduced | None]](list)
    for part, result in zip(parts, results, strict=True):
        results_by_file[part.file_number].append(result)
    files = []
    for number, file_results in results_by_file.items():
        merged = _merge_if_in_order(file_results, rule)
        # Only a whole file can be sorted, so one that is out of order is read again as one part.
        files.append(merged or _reduce_part(replace(whole_files[number], progress=(0, 1))))
    reduction, read, missing_columns = _merge(files, rule)
    for name in rule.by:
        if name in missing_columns:
            raise no_such_condition(name, sources, options)
    if reduction is None or reduction.spans.state.max() < OPERATIONAL:
        raise InputError(
            f"has no inspection with a time and a state ({summary_of(read.ledger.totals())}).",
            "Check the file, and --where and --failed-when if given.",
            listed(dict.fromkeys(source.store or source.name for source in sources), 3),
        )
    # Arrow would otherwise keep its buffers, and the memory of the fits would come on top of them.
    pa.default_memory_pool().release_unused()
    return reduction, read


def _reduce_if_in_order(part: _Part) -> _Reduced | None:
    """Reduce `part`, or return None if it is some row groups whose rows are out of order."""
    try:
        return _reduce_part(part)
    except OutOfOrder:
        return None


def _reduce_part(part: _Part) -> _Reduced:
    """Read and reduce `part`. The first part of a file also describes the whole file."""
    source, number = part.source, part.file_number
    log = open_log(source, part.options)
    is_first_part = not (source.row_groups and source.row_groups.start)
    columns, missing_columns = log.condition_columns(part.rule.by)
    repeated_rows = Ledger()

    def reduce(batches: Iterable[Inspections]) -> Reduction | None:
        # An earlier attempt may have counted repeated rows before the log proved to need sorting.
        repeated_rows.rows.clear()
        if part.repeated_s:
            batches = without_repeated(batches, part.repeated_s, repeated_rows)
        if part.progress and source.row_groups is None:
            batches = _with_progress(batches, *part.progress)
        return _reduce_batches(batches, replace(part.rule, by=columns), number)

    with ThreadPoolExecutor(1) as background:
        hashing = background.submit(source.sha256) if is_first_part and is_large(source) else None
        result = log.read(reduce, columns)
        result.ledger.add(repeated_rows)
        inputs = []
        if is_first_part:
            sha256 = hashing.result() if hashing else source.sha256()
            inputs.append(Input(source.name, sha256, *log.describe()))
    if result.value is None and source.row_groups is None and not part.repeated_s:
        result.ledger.note("no_rows", f"{source.name} has no inspections.")
    read = LogsRead(
        ledger=result.ledger,
        inputs=inputs,
        origins=[log.origin()] if is_first_part else [],
        state_names=log.reading.state_names,
        files_with_named_runs={number} if log.has_named_runs else set(),
        makers={number: makers} if (makers := log.campaign_and_detector()) else {},
        traits={number: traits_of(log)} if part.may_be_copy and is_first_part else {},
    )
    return _Reduced(result.value, read, missing_columns)


def _reduce_batches(
    batches: Iterable[Inspections], rule: ReductionRule, file_number: int
) -> Reduction | None:
    """Reduce `batches` in threads and merge the results. Returns None if there is no batch."""
    merged: list[Reduction] = []
    pending: list[Reduction] = []
    for reduction in in_threads(partial(reduce_batch, rule=rule, file_number=file_number), batches):
        pending.append(reduction)
        if len(pending) == _MERGE_EVERY:
            merged.append(merge_reductions(pending, rule))
            pending = []
    # A single batch is merged too, because "25" and "25.0" become one condition only in a merge.
    return merge_reductions(merged + pending, rule) if merged or pending else None


def _with_progress(
    batches: Iterable[Inspections], share_before: float, share_of_part: float
) -> Iterator[Inspections]:
    for batch in batches:
        report_progress("Reading", share_before + share_of_part * batch.chunk.share_done)
        yield batch


def _merge_if_in_order(parts: Sequence[_Reduced | None], rule: ReductionRule) -> _Reduced | None:
    """Merge the parts of one file, or return None if they are out of order, within or between."""
    if len(parts) == 1:
        return parts[0]
    if not all(parts):
        return None
    whole = _merge([part for part in parts if part], rule)
    return whole if whole.reduction is None or _is_in_order(whole.reduction) else None


def _merge(parts: Sequence[_Reduced], rule: ReductionRule) -> _Reduced:
    """Merge the results of parts or of whole logs, which must have the same states."""
    reads = [part.read for part in parts]
    ledger = Ledger()
    for read in reads:
        if read.state_names != reads[0].state_names:
            cause = f"has the states {listed(read.state_names)}, unlike the logs before it."
            remedy = "Name all states with --states."
            raise InputError(cause, remedy, read.inputs[0].path)
        ledger.add(read.ledger)
    reductions = [part.reduction for part in parts if part.reduction]
    reduction = next(iter(reductions), None)
    if len(reductions) > 1:
        reduction = merge_reductions(reductions, rule)
    all_read = LogsRead(
        ledger=ledger,
        inputs=[source for read in reads for source in read.inputs],
        origins=[origin for read in reads for origin in read.origins],
        state_names=reads[0].state_names,
        files_with_named_runs={n for read in reads for n in read.files_with_named_runs},
        makers={n: makers for read in reads for n, makers in read.makers.items()},
        traits={n: traits for read in reads for n, traits in read.traits.items()},
    )
    missing_columns = frozenset.intersection(*(part.missing_columns for part in parts))
    return _Reduced(reduction, all_read, missing_columns)


def _is_in_order(reduction: Reduction) -> bool:
    """Whether no run goes back in time from one span to the next, or has two states at one time."""
    spans = reduction.spans.take(np.argsort(reduction.spans.run, kind="stable"))
    same_run = spans.run[1:] == spans.run[:-1]
    steps_s = (spans.first_s[1:] - spans.last_s[:-1])[same_run]
    changes = (spans.state[1:] != spans.state[:-1])[same_run]
    return not ((steps_s < 0) | ((steps_s == 0) & changes)).any()
