"""Rows that several of the logs have, so that they count once."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Flags, rows_by, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.numerics import TINY
from lambdamu.core.results import Caveat
from lambdamu.estimate.sequences.observation.repeated_rows import Repeated
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.sequences.spans import Reduction, Spans
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.identity import rule
from lambdamu.ingest.identity.rule import Relation
from lambdamu.ingest.identity.traces import Changes, Kindred, Trace
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import open_log
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.part import as_table


class Copies(NamedTuple):
    """By the number of each log: its rows that another has; or the log that it is `alike` to."""

    repeated_s: Mapping[int, Repeated]
    alike: Mapping[int, str]
    ledger: Ledger


def find_copies(
    sources: Sequence[Source], options: ReadingOptions, reduction: Reduction, read: LogsRead
) -> Copies:
    """The longest log keeps its rows. One that corrects another is refused."""
    repeated_s, alike = dict[int, Repeated](), dict[int, str]()
    copies = Copies(repeated_s, alike, Ledger())
    if options.keep_copies or not read.traits:
        return copies
    by_file = map(reduction.spans.take, rows_by(reduction.spans.file, len(sources)))
    spans = {number: own for number, own in enumerate(by_file) if len(own)}
    number_of = {
        _trace(sources[number], options, read, spans[number], reduction): number
        for number in sorted(spans, key=lambda number: -spans[number].count.sum())
    }
    kindred, kept = Kindred(list(number_of), number_of), set[Trace]()

    def unless_apart(number: int, old: Trace) -> Trace | None:
        """A store has settled what its own logs are, and no condition counts another's rows."""
        store, other = sources[number].store, number_of[old]
        if old not in kept or (store and store == sources[other].store):
            return None
        return old if np.isin(spans[number].condition, spans[other].condition).any() else None

    with_stem: dict[str, list[Trace]] = {}
    for new, number in number_of.items():
        named, known = with_stem.setdefault(rule.stem_of(new.name), []), np.zeros(1, bool)
        for old, relation, common in rule.overlaps(
            new, named, kindred.of(new), partial(unless_apart, number), options
        ):
            if relation is Relation.CORRECTED:
                raise rule.question(new, old, relation, may_replace=False)
            if relation is Relation.ALIKE:
                alike[number] = old.name
                break
            rule.note_counted_once(new.name, old.name, copies.ledger)
            if (known := known | common.in_old).all():
                break
        if known.all():
            runs = (reduction.runs[run][1] for run in np.unique(spans[number].run).tolist())
            repeated_s[number] = {run: [(-np.inf, np.inf)] for run in runs}
        elif known.any():
            repeated_s[number] = _ranges_s(new.rows(), known)
        if number not in alike and not known.all():
            kept.add(new)
            named.append(new)
    return copies


def alike_caveats(copies: Copies, timeline: Timeline, read: LogsRead) -> list[Caveat]:
    """Without the logs that may be copies, λ could be higher by the factor that they add."""
    if not copies.alike:
        return []
    spans, held_s = timeline.spans, timeline.held_s()
    is_original = ~np.isin(spans.file, list(copies.alike))
    all_s, original_s = (sums_by(spans.condition, held_s * own) for own in (True, is_original))
    factor = float(np.max(all_s / np.maximum(original_s, TINY), initial=1))
    number, original = next(iter(copies.alike.items()))
    message = (
        f"{read.inputs[number].path} agrees with {original}, as a copy or another quiet unit "
        f"would ({counted(len(copies.alike), 'such log')} in all). Each counts, and a verdict has "
        f"a margin of {factor:.3g} times for that. Give --keep-copies if they are different, or "
        "--drop-copies if they are one."
    )
    limits = {"failure_rate": Doubt("either", factor), "repair_rate": Doubt("either", factor**0.5)}
    return [Caveat("identical_files", message, limits=limits if len(read.state_names) == 2 else {})]


def _trace(
    source: Source, options: ReadingOptions, read: LogsRead, spans: Spans, reduction: Reduction
) -> Trace:
    def rows() -> pa.Table:
        return as_table(open_log(source, options))

    def changes() -> Changes:
        runs, run = np.unique(spans.run, return_inverse=True)
        names = [reduction.runs[number][1] for number in runs.tolist()]
        return Changes.of(names, run, spans.first_s, spans.state)

    number = int(spans.file[0])
    record, columns, opening = read.traits[number]
    record = {"sha256": read.inputs[number].sha256, **record, "rows_read": int(spans.count.sum())}
    if source.store:
        # What it was stored with, and what it is read with now.
        record["reading"] = options.of_rows() | record["reading"]
    range_s = float(spans.first_s.min()), float(spans.last_s.max())
    return Trace(record, columns, range_s, rows, changes, lambda: opening)


def _ranges_s(rows: pa.Table, known: Flags) -> Repeated:
    """For each run, the first and last time of each series of `known` rows."""
    frame = rows.select(["run", "time"]).to_pandas().assign(known=known)
    series = frame.groupby("run").known.transform(lambda own: (own != own.shift()).cumsum())
    ranges_s: dict[str, list[tuple[float, float]]] = {}
    for (run, _), times_s in frame.time[known].groupby([frame.run[known], series[known]]):
        ranges_s.setdefault(run, []).append((times_s.min(), times_s.max()))
    return ranges_s
