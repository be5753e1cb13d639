"""Reading many logs into one reduction, on this machine or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from lambdamu.core.cluster import on_cluster
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.parallel import in_processes, in_threads, report_progress
from lambdamu.core.results import Input
from lambdamu.estimate.spans import Reduced, Reduction, merge, reduce_batch
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import Log
from lambdamu.ingest.options import Reading, flag
from lambdamu.ingest.sources import Source
from lambdamu.ingest.tables.arrow import ParquetTable

PART_ROWS = 1 << 23
LARGE_FILE_BYTES = 4 << 20
_MERGE_EVERY = 16
_TIMING_OPTIONS = ("max_gap", "min_failure", "min_recovery")


@dataclass
class Gathered:
    """The reduction of some logs, and what was learnt in reading them."""

    reduced: Reduced | None
    ledger: Ledger
    inputs: list[Input]
    state_names: tuple[str, ...]
    # The numbers of the files whose runs have names of their own, and may go on in another file.
    named_runs: set[int] = field(default_factory=set)
    missing_columns: list[frozenset[str]] = field(default_factory=list)


@dataclass(frozen=True)
class _Task:
    number: int
    source: Source
    reading: Reading
    how: Reduction
    progress: tuple[float, float] | None = None


def with_stored_timing(sources: Sequence[Source], reading: Reading) -> Reading:
    """`reading`, with the gap and debouncing that the logs in a store were ingested with."""
    stored = [ParquetTable(s).stored or {} for s in sources if s.store]
    update = {}
    for option in (o for o in _TIMING_OPTIONS if getattr(reading, o) is None):
        values = {record["reading"].get(option) for record in stored}
        if len(values | ({None} if len(stored) < len(sources) else set())) > 1:
            raise InputError(
                f"The logs were stored with different values of {flag(option)}.",
                "Give the one to use for all of them.",
            )
        update[option] = values.pop() if values else None
    return reading.model_copy(update=update)


def gather(
    sources: Sequence[Source], reading: Reading, how: Reduction, scheduler: str | None
) -> Gathered:
    """Reduce every log. Parts and merges are the same wherever they run, and so is the result."""
    tasks = [
        _Task(number, part, reading, how)
        for number, source in enumerate(sources)
        for part in _parts(source, reading)
    ]
    if scheduler:
        results = on_cluster(scheduler, _reduce, tasks, "Reading")
    else:
        shared = [
            replace(t, progress=(i / len(tasks), 1 / len(tasks))) for i, t in enumerate(tasks)
        ]
        results = in_processes(_reduce, shared, "Reading", worthwhile_from=400)
    files = []
    for number, pairs in groupby(zip(tasks, results, strict=True), lambda pair: pair[0].number):
        parts = [result for _, result in pairs]
        whole = _joined(parts, how) if len(parts) > 1 else parts[0]
        if len(parts) > 1 and not _in_order(whole.reduced):
            whole = _reduce(_Task(number, sources[number], reading, how))
        files.append(whole)
    found = _joined(files, how)
    _check_columns(found, how, sources)
    _note_copies(found, sources)
    return found


def _is_large(source: Source) -> bool:
    if source.frame is not None or os.path.isdir(source.location):
        return False
    return not source.location or os.path.getsize(source.location) > LARGE_FILE_BYTES


def _parts(source: Source, reading: Reading) -> list[Source]:
    """A large Parquet file with named runs and a plain clock, in ranges of row groups."""
    if not _is_large(source):
        return [source]
    with source.open() as stream:
        if stream.read(4) != b"PAR1":
            return [source]
    log = Log(source, reading)
    plan, table = log.plan, log.table
    plain = plan.clock and not plan.clock.wraps and not plan.interval_s
    if not (isinstance(table, ParquetTable) and plan.run and plain and plan.layout == "samples"):
        return [source]
    part = (np.cumsum(table.group_rows) - table.group_rows) // PART_ROWS
    edges = [*np.unique(part, return_index=True)[1].tolist(), len(part)]
    return [replace(source, row_groups=range(a, b)) for a, b in pairwise(edges)] or [source]


def _reduce(task: _Task) -> Gathered:
    source, first_part = task.source, not (task.source.row_groups and task.source.row_groups.start)
    log = Log(source, task.reading)
    # Logs with different columns share a store; there, a missing condition is an empty one.
    missing = frozenset(n for n in task.how.by if source.store and log.table.find(n) is None)
    by = tuple(n if n in missing else log.table.column(n, "--by") for n in task.how.by)
    how = replace(task.how, by=by)

    def consume(batches: Iterator[Inspections]) -> Reduced | None:
        merged: list[Reduced] = []
        pending: list[Reduced] = []
        for part in in_threads(lambda b: reduce_batch(b, how, task.number), _shown(batches, task)):
            pending.append(part)
            if len(pending) == _MERGE_EVERY:
                merged, pending = [*merged, merge(pending, how)], []
        parts = merged + pending
        # Also for one part, as "25" and "25.0" become one condition only here.
        return merge(parts, how) if parts else None

    with ThreadPoolExecutor(1) as aside:
        hashing = aside.submit(source.sha256) if first_part and _is_large(source) else None
        reduced = log.read(consume, by)
        sha256 = hashing.result() if hashing else source.sha256() if first_part else None
    if reduced is None and source.row_groups is None:
        log.ledger.note("no_rows", f"{source.name} has no inspections.")
    stored: dict[str, Any] = log.table.stored or {}
    return Gathered(
        reduced,
        log.ledger,
        [Input(source.name, sha256, log.describe())] if first_part else [],
        log.plan.state_names,
        {task.number} if stored.get("named_runs", bool(log.plan.run)) else set(),
        [missing],
    )


def _shown(batches: Iterator[Inspections], task: _Task) -> Iterator[Inspections]:
    for batch in batches:
        if task.progress and task.source.row_groups is None:
            report_progress("Reading", task.progress[0] + task.progress[1] * batch.chunk.share_done)
        yield batch


def _joined(parts: Sequence[Gathered], how: Reduction) -> Gathered:
    found = Gathered(None, Ledger(), [], parts[0].state_names)
    for part in parts:
        if part.state_names != found.state_names:
            raise InputError(
                f"has the states {listed(part.state_names)}, unlike the logs before it.",
                "Name all states with --states.",
                part.inputs[0].path,
            )
        found.ledger.add(part.ledger)
        found.inputs += part.inputs
        found.named_runs |= part.named_runs
        found.missing_columns += part.missing_columns
    reduced = [part.reduced for part in parts if part.reduced]
    found.reduced = merge(reduced, how) if len(reduced) > 1 else reduced[0] if reduced else None
    return found


def _in_order(reduced: Reduced | None) -> bool:
    """Whether parts that were read apart follow each other without a clash."""
    if reduced is None:
        return True
    spans = reduced.spans.take(np.argsort(reduced.spans.run, kind="stable"))
    steps = (spans.first_s[1:] - spans.last_s[:-1])[same_run := spans.run[1:] == spans.run[:-1]]
    changes = (spans.state[1:] != spans.state[:-1])[same_run]
    return not ((steps < 0) | ((steps == 0) & changes)).any()


def _check_columns(found: Gathered, how: Reduction, sources: Sequence[Source]) -> None:
    for name in how.by:
        if all(name in missing for missing in found.missing_columns):
            columns = {c: None for s in sources for c in ParquetTable(s).columns}
            raise InputError(
                f"no log has a column {quoted(name)}.",
                f"The columns are: {listed(columns, 40)}.",
                str(sources[0].store),
            )


def _note_copies(found: Gathered, sources: Sequence[Source]) -> None:
    first: dict[object, str] = {}
    copies = [
        (first[key], source.name)
        for source, read in zip(sources, found.inputs, strict=True)
        if read.sha256
        and first.setdefault(key := (read.sha256, *source.constants.items()), source.name)
        != source.name
    ]
    if copies:
        found.ledger.note(
            "identical_files",
            f"{copies[0][1]} is identical to {copies[0][0]} ({counted(len(copies), 'such file')} "
            "in all). Each counts as a run of its own; leave copies out, or the intervals are too "
            "narrow.",
        )
