"""Reducing many logs and merging the results, on this machine or on a Dask cluster."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lambdamu.core.cluster import on_cluster
from lambdamu.core.errors import InputError, listed
from lambdamu.core.parallel import in_processes, in_threads, report_progress
from lambdamu.core.results import Input, Label
from lambdamu.estimate.sequences.observation.repeated_rows import (
    Repeated,
    Traits,
    traits_of,
    without_repeated,
)
from lambdamu.estimate.sequences.reduce_batch import reduce_batch
from lambdamu.estimate.sequences.spans import Reduction, ReductionRule, merge_reductions
from lambdamu.ingest.inspections import Inspections, Origin, OutOfOrder
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import no_such_condition, open_log
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.splitting import is_large, split_source

# Merging now and then keeps the tallies, and so the memory, small.
_MERGE_EVERY = 16
_FEWEST_PARTS_FOR_PROCESSES = 400


@dataclass(frozen=True)
class LogsRead:
    """What was learnt in reading some logs."""

    ledger: Ledger
    inputs: list[Input]
    origins: list[Origin]
    state_names: tuple[str, ...]
    # The numbers of the files whose runs have names of their own, and may go on in another file.
    files_with_named_runs: set[int]
    # The campaign and the detector of each file that was harvested or judged, by its number.
    makers: Mapping[int, tuple[Label, ...]] = field(default_factory=dict)
    # What tells each file from the others, by its number, if any of them could be another's copy.
    traits: Mapping[int, Traits] = field(default_factory=dict)


@dataclass(frozen=True)
class _Part:
    """A file, or some of its row groups. `progress` is the share before it, and its own."""

    file_number: int
    source: Source
    options: ReadingOptions
    rule: ReductionRule
    has_rivals: bool
    repeated_s: Repeated
    progress: tuple[float, float] | None = None


class _Reduced(NamedTuple):
    """`reduction` is None without any inspection. `missing` has conditions that no log had."""

    reduction: Reduction | None
    read: LogsRead
    missing: frozenset[str]


def reduce_logs(
    sources: Sequence[Source],
    options: ReadingOptions,
    rule: ReductionRule,
    scheduler: str | None,
    repeated_s: Mapping[int, Repeated],
) -> tuple[Reduction | None, LogsRead]:
    """Reduce every log, but for what is `repeated_s` in the one of each number.

    Parts and merges are the same wherever they run, and so is the result.
    """
    # The logs of one store were compared when they came in.
    has_rivals = len({source.store or source for source in sources}) > 1
    parts = [
        _Part(number, piece, options, rule, has_rivals, repeated_s.get(number, {}))
        for number, source in enumerate(sources)
        for piece in split_source(source, options)
    ]
    if scheduler:
        results = on_cluster(scheduler, _reduce_if_in_order, parts, "Reading")
    else:
        shown = [replace(p, progress=(i / len(parts), 1 / len(parts))) for i, p in enumerate(parts)]
        results = in_processes(_reduce_if_in_order, shown, "Reading", _FEWEST_PARTS_FOR_PROCESSES)
    by_file = defaultdict[int, list[_Reduced | None]](list)
    for part, result in zip(parts, results, strict=True):
        by_file[part.file_number].append(result)
    files, first_part = [], {part.file_number: part for part in reversed(parts)}
    for number, own in by_file.items():
        whole = own[0] if len(own) == 1 else _merged_if_in_order(own, rule)
        files.append(
            whole
            or _reduce_part(replace(first_part[number], source=sources[number], progress=(0, 1)))
        )
    reduction, read, missing = _merged(files, rule)
    for name in (name for name in rule.by if name in missing):
        raise no_such_condition(name, sources, options)
    return reduction, read


def _reduce_if_in_order(part: _Part) -> _Reduced | None:
    """None for row groups that are out of order, as only a whole file is sorted."""
    try:
        return _reduce_part(part)
    except OutOfOrder:
        return None


def _merged_if_in_order(parts: Sequence[_Reduced | None], rule: ReductionRule) -> _Reduced | None:
    if not all(parts):
        return None
    whole = _merged([part for part in parts if part], rule)
    return whole if _in_order(whole.reduction) else None


def _reduce_part(part: _Part) -> _Reduced:
    source, log = part.source, open_log(part.source, part.options)
    is_first_part = not (source.row_groups and source.row_groups.start)
    columns, missing = log.condition_columns(part.rule.by)
    rule = replace(part.rule, by=columns)
    repeated = Ledger()

    def reduced(batches: Iterable[Inspections]) -> Reduction | None:
        repeated.rows.clear()  # of an attempt on unsorted rows
        if part.repeated_s:
            batches = without_repeated(batches, part.repeated_s, repeated)
        return _reduce_batches(batches, replace(part, rule=rule))

    with ThreadPoolExecutor(1) as aside:
        hashing = aside.submit(source.sha256) if is_first_part and is_large(source) else None
        result = log.read(reduced, columns)
        result.ledger.add(repeated)
        inputs = []
        if is_first_part:
            sha256 = hashing.result() if hashing else source.sha256()
            inputs.append(Input(source.name, sha256, *log.describe()))
    if result.value is None and source.row_groups is None and not part.repeated_s:
        result.ledger.note("no_rows", f"{source.name} has no inspections.")
    with_named_runs = {part.file_number} if log.has_named_runs else set()
    read = LogsRead(
        result.ledger,
        inputs,
        [log.origin()] * len(inputs),
        log.reading.state_names,
        with_named_runs,
        {part.file_number: makers} if (makers := log.makers()) else {},
        {part.file_number: traits_of(log)} if part.has_rivals and is_first_part else {},
    )
    return _Reduced(result.value, read, missing)


def _reduce_batches(batches: Iterable[Inspections], part: _Part) -> Reduction | None:
    rule = part.rule
    reduce = partial(reduce_batch, rule=rule, file_number=part.file_number)
    merged: list[Reduction] = []
    pending: list[Reduction] = []
    for reduction in in_threads(reduce, _with_progress(batches, part)):
        pending.append(reduction)
        if len(pending) == _MERGE_EVERY:
            merged.append(merge_reductions(pending, rule))
            pending = []
    # Also for one batch, as "25" and "25.0" become one condition only here.
    return merge_reductions(merged + pending, rule) if merged or pending else None


def _with_progress(batches: Iterable[Inspections], part: _Part) -> Iterator[Inspections]:
    for batch in batches:
        if part.progress and part.source.row_groups is None:
            share_before, own_share = part.progress
            report_progress("Reading", share_before + own_share * batch.chunk.share_done)
        yield batch


def _merged(parts: Sequence[_Reduced], rule: ReductionRule) -> _Reduced:
    reads, ledger = [part.read for part in parts], Ledger()
    for read in reads:
        if read.state_names != reads[0].state_names:
            raise InputError(
                f"has the states {listed(read.state_names)}, unlike the logs before it.",
                "Name all states with --states.",
                read.inputs[0].path,
            )
        ledger.add(read.ledger)
    reductions = [part.reduction for part in parts if part.reduction]
    return _Reduced(
        merge_reductions(reductions, rule) if len(reductions) > 1 else next(iter(reductions), None),
        LogsRead(
            ledger,
            [source for read in reads for source in read.inputs],
            [origin for read in reads for origin in read.origins],
            reads[0].state_names,
            {number for read in reads for number in read.files_with_named_runs},
            {number: own for read in reads for number, own in read.makers.items()},
            {number: own for read in reads for number, own in read.traits.items()},
        ),
        frozenset.intersection(*(part.missing for part in parts)),
    )


def _in_order(reduction: Reduction | None) -> bool:
    """Whether parts that were read apart follow each other without a clash."""
    if reduction is None:
        return True
    spans = reduction.spans.take(np.argsort(reduction.spans.run, kind="stable"))
    same_run = spans.run[1:] == spans.run[:-1]
    steps_s = (spans.first_s[1:] - spans.last_s[:-1])[same_run]
    changes = (spans.state[1:] != spans.state[:-1])[same_run]
    return not ((steps_s < 0) | ((steps_s == 0) & changes)).any()
