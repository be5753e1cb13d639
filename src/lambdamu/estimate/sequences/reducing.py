"""Reducing all logs to spans, side by side, on this machine or on a Dask cluster.

The work is divided into tasks of a similar size: a large file is split into parts, and small files
are gathered. The tasks and the order of their merges are the same wherever they run, and so is the
result.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.cluster import on_cluster
from lambdamu.core.errors import InputError, LambdamuError, listed
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.parallel import in_processes, in_threads, report_progress, unwrap
from lambdamu.core.results import Input, Label
from lambdamu.estimate.sequences.spans import (
    Reduction,
    ReductionRule,
    merge_reductions,
    reduce_batch,
)
from lambdamu.estimate.sequences.traits import (
    RepeatedRanges,
    Traits,
    traits_of,
    without_repeated,
)
from lambdamu.ingest.inspections import Inspections, Origin, OutOfOrder
from lambdamu.ingest.ledger import Ledger, summary_of
from lambdamu.ingest.like_logs import NeedsReadingAlone, likeness, read_joined
from lambdamu.ingest.log import Log, no_such_condition, open_log, open_small_logs
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.splitting import is_large, split_source

# Merging after every so many batches keeps the tallies, and so the memory, small.
_MERGE_EVERY = 16
_FEWEST_PARTS_FOR_PROCESSES = 400
# Files up to this size are gathered, as many as these two limits allow for one task.
_SMALL_FILE_BYTES = 1 << 20
_MOST_FILES_IN_A_TASK, _MOST_BYTES_IN_A_TASK = 64, 16 << 20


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


@dataclass(frozen=True)
class _Part:
    """A file, or some of its row groups, and how to reduce it.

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

    @property
    def is_first(self) -> bool:
        """Whether the part is a whole file, or the beginning of one."""
        return not (self.source.row_groups and self.source.row_groups.start)


class _Reduced(NamedTuple):
    """The result of one or more parts.

    `reduction` is None if they have no inspection. `missing_columns` are the columns of the
    conditions that none of them has.
    """

    reduction: Reduction | None
    read: LogsRead
    missing_columns: frozenset[str]


def reduce_logs(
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
    tasks = _tasks_of(parts)
    if scheduler:
        results = on_cluster(scheduler, _reduce_task, tasks, "Reading")
    else:
        for number, task in enumerate(tasks):
            task[0] = replace(task[0], progress=(number / len(tasks), 1 / len(tasks)))
        fewest_tasks = len(tasks) * _FEWEST_PARTS_FOR_PROCESSES / len(parts)
        results = in_processes(_reduce_task, tasks, "Reading", fewest_tasks)

    # Gathered files come under the number of the first.
    results_by_file = defaultdict[int, list[_Reduced | None]](list)
    for task, result in zip(tasks, results, strict=True):
        results_by_file[task[0].file_number].append(result)
    files = []
    for number, file_results in results_by_file.items():
        merged = _merge_if_in_order(file_results, rule)
        # Only a whole file can be sorted, so one that is out of order is read again as one part.
        whole = replace(whole_files[number], progress=(0, 1))
        files.append(merged or _reduce_log(whole, open_log(whole.source, options)))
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


def _tasks_of(parts: Sequence[_Part]) -> list[list[_Part]]:
    """`parts` in their order, with consecutive small files gathered and every other part alone."""
    tasks: list[list[_Part]] = []
    room_bytes = 0
    for part in parts:
        size_bytes = part.source.size_bytes
        if size_bytes is None or size_bytes > _SMALL_FILE_BYTES or part.source.row_groups:
            tasks.append([part])
            room_bytes = 0
            continue
        if size_bytes >= room_bytes or len(tasks[-1]) == _MOST_FILES_IN_A_TASK:
            tasks.append([])
            room_bytes = _MOST_BYTES_IN_A_TASK
        tasks[-1].append(part)
        room_bytes -= size_bytes
    return tasks


def _reduce_task(parts: Sequence[_Part]) -> _Reduced | None:
    """Reduce `parts`, or return None if they are some row groups whose rows are out of order."""
    if len(parts) > 1:
        return _merge(list(_reduce_small_files(parts)), parts[0].rule)
    (part,) = parts
    try:
        return _reduce_log(part, open_log(part.source, part.options))
    except OutOfOrder:
        return None


def _reduce_small_files(parts: Sequence[_Part]) -> Iterator[_Reduced]:
    """Reduce each series of like logs at once if that is possible, and all others one by one."""
    # A refusal waits for its turn, so that it is always the first bad file that is reported.
    logs = open_small_logs([part.source for part in parts], parts[0].options)

    def kind_of(part_and_log: tuple[_Part, Log | LambdamuError]) -> object:
        part, log = part_and_log
        return likeness(log) if isinstance(log, Log) and not part.repeated_s else None

    for kind, group in groupby(zip(parts, logs, strict=True), kind_of):
        series = list(group)
        if kind and len(series) > 1:
            with suppress(NeedsReadingAlone):
                yield _reduce_like_logs([(part, unwrap(log)) for part, log in series])
                continue
        yield from (_reduce_log(part, unwrap(log)) for part, log in series)


def _reduce_like_logs(series: Sequence[tuple[_Part, Log]]) -> _Reduced:
    """Read and reduce a `series` of like logs as one batch."""
    first_part, first_log = series[0]
    columns, missing_columns = first_log.condition_columns(first_part.rule.by)
    batch, log_of_run, ledger = read_joined([log for _, log in series], columns)
    file_of_run = np.array([part.file_number for part, _ in series])[log_of_run]
    rule = replace(first_part.rule, by=columns)
    reduction = merge_reductions([reduce_batch(batch, rule, file_of_run)], rule)
    reads = [_described(part, log, log.table.source.sha256(), Ledger()) for part, log in series]
    return _Reduced(reduction, replace(_merged_reads(reads), ledger=ledger), missing_columns)


def _reduce_log(part: _Part, log: Log) -> _Reduced:
    """Read and reduce `part`, which is open as `log`."""
    source = log.table.source
    columns, missing_columns = log.condition_columns(part.rule.by)
    repeated_rows = Ledger()

    def reduce(batches: Iterable[Inspections]) -> Reduction | None:
        # An earlier attempt may have counted repeated rows before the log proved to need sorting.
        repeated_rows.rows.clear()
        if part.repeated_s:
            batches = without_repeated(batches, part.repeated_s, repeated_rows)
        if part.progress and source.row_groups is None:
            batches = _with_progress(batches, *part.progress)
        return _reduce_batches(batches, replace(part.rule, by=columns), part.file_number)

    with ThreadPoolExecutor(1) as background:
        hashing = background.submit(source.sha256) if part.is_first and is_large(source) else None
        result = log.read(reduce, columns)
        sha256 = hashing.result() if hashing else source.sha256() if part.is_first else None
    result.ledger.add(repeated_rows)
    if result.value is None and source.row_groups is None and not part.repeated_s:
        result.ledger.note("no_rows", f"{source.name} has no inspections.")
    return _Reduced(result.value, _described(part, log, sha256, result.ledger), missing_columns)


def _described(part: _Part, log: Log, sha256: str | None, ledger: Ledger) -> LogsRead:
    """What was learnt in reading `part`. The first part of a file describes the whole file."""
    number = part.file_number
    return LogsRead(
        ledger=ledger,
        inputs=[Input(part.source.name, sha256, *log.describe())] if part.is_first else [],
        origins=[log.origin()] if part.is_first else [],
        state_names=log.reading.state_names,
        files_with_named_runs={number} if log.has_named_runs else set(),
        makers={number: makers} if (makers := log.campaign_and_detector()) else {},
        traits={number: traits_of(log)} if part.may_be_copy and part.is_first else {},
    )


def _reduce_batches(
    batches: Iterable[Inspections], rule: ReductionRule, file_number: int
) -> Reduction | None:
    """Reduce `batches` in threads and merge the results. Returns None if there is no batch."""
    merged: list[Reduction] = []
    pending: list[Reduction] = []
    for reduction in in_threads(partial(reduce_batch, rule=rule, file_of_run=file_number), batches):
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
    """Merge the results of parts or of whole logs."""
    read = _merged_reads([part.read for part in parts])
    reductions = [part.reduction for part in parts if part.reduction]
    reduction = next(iter(reductions), None)
    if len(reductions) > 1:
        reduction = merge_reductions(reductions, rule)
    missing_columns = frozenset.intersection(*(part.missing_columns for part in parts))
    return _Reduced(reduction, read, missing_columns)


def _merged_reads(reads: Sequence[LogsRead]) -> LogsRead:
    """All that was learnt in `reads`, which must have the same states."""
    ledger = Ledger()
    for read in reads:
        if read.state_names != reads[0].state_names:
            cause = f"has the states {listed(read.state_names)}, unlike the logs before it."
            remedy = "Name all states with --states."
            raise InputError(cause, remedy, read.inputs[0].path)
        ledger.add(read.ledger)
    return LogsRead(
        ledger=ledger,
        inputs=[source for read in reads for source in read.inputs],
        origins=[origin for read in reads for origin in read.origins],
        state_names=reads[0].state_names,
        files_with_named_runs={n for read in reads for n in read.files_with_named_runs},
        makers={n: makers for read in reads for n, makers in read.makers.items()},
        traits={n: traits for read in reads for n, traits in read.traits.items()},
    )


def _is_in_order(reduction: Reduction) -> bool:
    """Whether no run goes back in time from one span to the next, or has two states at one time."""
    spans = reduction.spans.take(np.argsort(reduction.spans.run, kind="stable"))
    same_run = spans.run[1:] == spans.run[:-1]
    steps_s = (spans.first_s[1:] - spans.last_s[:-1])[same_run]
    changes = (spans.state[1:] != spans.state[:-1])[same_run]
    return not ((steps_s < 0) | ((steps_s == 0) & changes)).any()
