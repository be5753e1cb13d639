"""Counting once the rows that several logs have, as when a folder holds a log and an excerpt of it.

`find_copies` compares the logs by their spans and `Traits`, with the rule of `ingest/identity`.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Flags, group_sizes, group_starts, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.findings import Doubt
from lambdamu.core.numerics import TINY
from lambdamu.core.results import Caveat, Input
from lambdamu.estimate.sequences.spans import Reduction
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.sequences.traits import RepeatedRanges, Traits
from lambdamu.ingest.identity import rule
from lambdamu.ingest.identity.index import TraceIndex
from lambdamu.ingest.identity.rule import Relation
from lambdamu.ingest.identity.traces import Changes, Trace
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import open_log
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.part import as_table


class Copies(NamedTuple):
    """The outcome of comparing the logs, each of which is given by its number.

    Attributes
    ----------
    repeated_s
        The rows of each log that another log has too, and that are to be left out.
    alike
        For each log that may or may not be a copy, the name of the log that it agrees with.
    ledger
        The notes on what counts once.
    """

    repeated_s: dict[int, RepeatedRanges]
    alike: dict[int, str]
    ledger: Ledger


def find_copies(
    sources: Sequence[Source],
    options: ReadingOptions,
    reduction: Reduction,
    inputs: Sequence[Input],
    traits: Mapping[int, Traits],
) -> Copies:
    """Find the rows that several logs have. The longest of these logs keeps them.

    A log that is the same recording as another, and differs from it, is refused.
    """
    copies = Copies({}, {}, Ledger())
    if options.keep_copies or not traits:
        return copies
    logs = _summaries(reduction)
    longest_first = sorted(logs, key=lambda number: -logs[number].rows)
    number_of = {
        _trace(sources[n], options, inputs[n], traits[n], logs[n]): n for n in longest_first
    }
    index = TraceIndex(list(number_of), number_of)
    # The logs so far that keep some of their rows. Each later log is compared with these.
    originals = set[Trace]()

    def if_comparable(number: int, old: Trace) -> Trace | None:
        """`old`, if it is an original whose rows the log of this `number` could repeat."""
        store, old_number = sources[number].store, number_of[old]
        # A store has already settled which of its logs are copies.
        if old not in originals or (store and store == sources[old_number].store):
            return None
        # Rows under different conditions are never counted together.
        return old if logs[number].conditions & logs[old_number].conditions else None

    originals_by_stem: dict[str, list[Trace]] = {}
    for new, number in number_of.items():
        named_alike = originals_by_stem.setdefault(rule.stem_of(new.name), [])
        # A flag for each row of the new log; a single flag stands for all of them.
        is_repeated = np.zeros(1, bool)
        for old, relation, common in rule.overlaps(
            new, named_alike, index.candidates_for(new), partial(if_comparable, number), options
        ):
            if relation is Relation.CORRECTED:
                raise rule.possible_copy_error(new, old, relation, may_replace=False)
            if relation is Relation.ALIKE:
                copies.alike[number] = old.name
                break
            rule.note_counted_once(new.name, old.name, copies.ledger)
            is_repeated = is_repeated | common.is_covered_by_old
            if is_repeated.all():
                break
        if is_repeated.all():
            runs = logs[number].changes.runs
            copies.repeated_s[number] = {run: [(-np.inf, np.inf)] for run in runs}
            continue
        if is_repeated.any():
            copies.repeated_s[number] = _repeated_ranges(new.rows(), is_repeated)
        if number not in copies.alike:
            originals.add(new)
            named_alike.append(new)
    return copies


def possible_copies_caveat(
    alike: Mapping[int, str], timeline: Timeline, inputs: Sequence[Input], states: int
) -> Caveat:
    """The caveat for logs that are counted although they may be copies, as in `Copies.alike`.

    Its factor is the observed time with these logs over the time without them, in the condition
    where that ratio is largest. A verdict allows for this factor in the failure rate, and for its
    square root in the repair rate, in either direction.
    """
    spans, held_s = timeline.spans, timeline.held_s()
    all_s = sums_by(spans.condition, held_s)
    original_s = sums_by(spans.condition, held_s * ~np.isin(spans.file, list(alike)))
    factor = float(np.max(all_s / np.maximum(original_s, TINY), initial=1))
    number, original = next(iter(alike.items()))
    message = (
        f"{inputs[number].path} agrees with {original}, as a copy or another quiet unit "
        f"would ({counted(len(alike), 'such log')} in all). Each counts, and a verdict has "
        f"a margin of {factor:.3g} times for that. Give --keep-copies if they are different, or "
        "--drop-copies if they are one."
    )
    doubts = {"failure_rate": Doubt("either", factor), "repair_rate": Doubt("either", factor**0.5)}
    return Caveat("identical_files", message, limits=doubts if states == 2 else {})


class _Summary(NamedTuple):
    """What the spans of one log show: its rows, first and last time, conditions and changes."""

    rows: int
    range_s: tuple[float, float]
    conditions: set[int]
    changes: Changes


def _summaries(reduction: Reduction) -> dict[int, _Summary]:
    """The summary of each log that has spans, by its number. All are computed at once."""
    spans = reduction.spans.take(np.lexsort((reduction.spans.run, reduction.spans.file)))
    starts, run_starts = group_starts(spans.file), group_starts(spans.run)
    names = [reduction.runs[run][1] for run in spans.run[run_starts].tolist()]
    run = np.repeat(np.arange(len(names)), group_sizes(run_starts, len(spans)))
    _, change_run, change_s = Changes.of(names, run, spans.first_s, spans.state)
    # Where each log begins among the spans, the runs and the changes.
    span_edges = [*starts.tolist(), len(spans)]
    run_edges = [*run[starts].tolist(), len(names)]
    change_edges = np.searchsorted(change_run, run_edges).tolist()
    rows = np.add.reduceat(spans.count, starts).tolist()
    first_s = np.minimum.reduceat(spans.first_s, starts).tolist()
    last_s = np.maximum.reduceat(spans.last_s, starts).tolist()
    summaries = {}
    for i, number in enumerate(spans.file[starts].tolist()):
        of_spans, of_runs, of_changes = (
            slice(edges[i], edges[i + 1]) for edges in (span_edges, run_edges, change_edges)
        )
        changes = Changes(
            names[of_runs], change_run[of_changes] - run_edges[i], change_s[of_changes]
        )
        conditions = set(spans.condition[of_spans].tolist())
        summaries[number] = _Summary(rows[i], (first_s[i], last_s[i]), conditions, changes)
    return summaries


def _trace(
    source: Source, options: ReadingOptions, described: Input, traits: Traits, log: _Summary
) -> Trace:
    """One log as the rule of identity sees it. Its rows are read again only if the rule asks."""
    rows = partial(_rows_of, source, options)
    record = {"sha256": described.sha256, **traits.record, "rows_read": log.rows}
    if source.store:
        # Both the options that it was stored with and those that it is read with now apply.
        record["reading"] = options.given_for_rows() | record["reading"]
    return Trace(
        record, traits.columns, log.range_s, rows, lambda: log.changes, lambda: traits.opening_marks
    )


def _rows_of(source: Source, options: ReadingOptions) -> pa.Table:
    return as_table(open_log(source, options))


def _repeated_ranges(rows: pa.Table, is_repeated: Flags) -> RepeatedRanges:
    """The first and last time of each unbroken series of repeated `rows`, run by run."""
    frame = rows.select(["run", "time"]).to_pandas().assign(repeated=is_repeated)
    series = frame.groupby("run").repeated.transform(lambda flag: (flag != flag.shift()).cumsum())
    keys = [frame.run[is_repeated], series[is_repeated]]
    ranges_s: dict[str, list[tuple[float, float]]] = {}
    for (run, _), times_s in frame.time[is_repeated].groupby(keys):
        ranges_s.setdefault(run, []).append((times_s.min(), times_s.max()))
    return ranges_s
