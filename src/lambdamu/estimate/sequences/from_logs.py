"""From logs to their timeline: reduce, put in order, debounce."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import sums_by
from lambdamu.core.errors import InputError, counted, listed
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.numerics import TINY
from lambdamu.core.results import Caveat
from lambdamu.estimate.sequences.debouncing import debounce
from lambdamu.estimate.sequences.observation.timetable import AS_CHANGES
from lambdamu.estimate.sequences.reduce_logs import LogsRead, reduce_logs
from lambdamu.estimate.sequences.spans import ReductionRule
from lambdamu.estimate.sequences.timeline import Timeline, build_timeline, state_number
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.columns.states import OPERATIONAL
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
    """Read the logs once; twice in the rare case that the first reduction hid a gap."""
    min_failure_s, min_recovery_s = options.seconds("min_failure"), options.seconds("min_recovery")
    debouncing = min_failure_s is not None or min_recovery_s is not None
    rule = ReductionRule(
        tuple(by), options.seconds("max_gap"), debouncing, tuple(map(bins.get, by))
    )
    timeline, read = _timeline_by(rule, sources, options, scheduler, exact_states)
    if rule.split_above_s is None and timeline.hides_gaps():
        limits_s = timeline.gap_above_s
        finer = replace(rule, split_above_s=float(limits_s[limits_s > 0].min()))
        timeline, read = _timeline_by(finer, sources, options, scheduler, exact_states)
    if debouncing and len(read.state_names) > 2:
        raise InputError(
            "Debouncing needs two states.", "Leave out --min-failure and --min-recovery."
        )
    timeline = replace(timeline, caveats=(*_on_copies(sources, read, timeline), *timeline.caveats))
    return debounce(timeline, min_failure_s, min_recovery_s), read


def _on_copies(sources: Sequence[Source], read: LogsRead, timeline: Timeline) -> list[Caveat]:
    """Files with the same content and conditions may be copies, or drives that are alike.

    Without them λ could be higher by the factor that they add to the observed time.
    """
    first_with, original_of = dict[object, str](), dict[int, str]()
    for number, (source, as_read) in enumerate(zip(sources, read.inputs, strict=True)):
        original = first_with.setdefault((as_read.sha256, *source.constants.items()), source.name)
        if as_read.sha256 and original != source.name:
            original_of[number] = original
    if not original_of:
        return []
    spans, held_s = timeline.spans, timeline.held_s()
    is_original = ~np.isin(spans.file, list(original_of))
    all_s, original_s = (sums_by(spans.condition, held_s * own) for own in (True, is_original))
    factor = float(np.max(all_s / np.maximum(original_s, TINY), initial=1))
    number, original = next(iter(original_of.items()))
    message = (
        f"{sources[number].name} is identical to {original} "
        f"({counted(len(original_of), 'such file')} in all). Each counts as a run of its own, and "
        f"a verdict has a margin of {factor:.3g} times for that. Leave copies out."
    )
    limits = {"failure_rate": Doubt("either", factor), "repair_rate": Doubt("either", factor**0.5)}
    return [Caveat("identical_files", message, limits=limits if len(read.state_names) == 2 else {})]


def _timeline_by(
    rule: ReductionRule,
    sources: Sequence[Source],
    options: ReadingOptions,
    scheduler: str | None,
    exact_states: Sequence[str],
) -> tuple[Timeline, LogsRead]:
    reduction, read = reduce_logs(sources, options, rule, scheduler)
    if reduction is None or reduction.spans.state.max() < OPERATIONAL:
        raise InputError(
            f"has no inspection with a time and a state ({summary_of(read.ledger.totals())}).",
            "Check the file, and --where and --failed-when if given.",
            listed(dict.fromkeys(source.store or source.name for source in sources), 3),
        )
    # Arrow keeps its buffers otherwise, and what follows would come on top of them.
    pa.default_memory_pool().release_unused()
    if exact_states and len(read.state_names) == 2:
        raise InputError(
            "needs more than two states.",
            f"With two, leave it out. {AS_CHANGES} If repairs are only found at inspections, keep "
            "it, and add a third name to --states that no row has.",
            "--exact-states",
        )
    numbers = tuple(state_number(s, read.state_names, "--exact-states") for s in exact_states)
    max_gap_s = options.seconds("max_gap")
    return build_timeline(reduction, read.files_with_named_runs, max_gap_s, numbers), read
