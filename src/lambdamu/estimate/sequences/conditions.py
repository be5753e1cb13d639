"""The conditions of all logs taken together: their spelling, their order, and their number.

Each condition gets separate fits. A measured column, such as the speed, would give thousands of
conditions that are fitted slowly and from next to nothing, so it is refused unless it is binned.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from lambdamu.core.arrays import Ints, group_starts, rows_by
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.results import Caveat, Condition, Label
from lambdamu.estimate.sequences.timeline import Timeline, number_conditions
from lambdamu.ingest.columns.conditions import lower_edge

# A column with more different numbers than this is a measurement, if it changes within runs and
# the median time for which a value holds is below so many inspections.
_MOST_NUMBERS = 100
_FEWEST_INSPECTIONS_HELD = 1000
# More conditions than this are refused if on average they have fewer than so many rows.
_MOST_THIN_CONDITIONS = 1000
_FEWEST_ROWS_PER_CONDITION = 100


def refuse_measurements(timeline: Timeline, by: Sequence[str], binned: Collection[str]) -> None:
    """Refuse a measured column of `by` that is not `binned`, or many conditions with few rows."""
    for position, name in enumerate(by):
        if name not in binned:
            _refuse_measured_column(timeline.by_columns([position]), name)
    conditions = len(timeline.conditions)
    has_few_rows = timeline.spans.count.sum() / conditions < _FEWEST_ROWS_PER_CONDITION
    is_thin = conditions > _MOST_THIN_CONDITIONS and has_few_rows
    if is_thin and by and not binned and not timeline.spans.exact.any():
        raise InputError(
            f"{listed(by)} make {conditions:,} conditions with few rows each.",
            "Group by fewer columns, or give ranges, as in --bins speed=50,80. To keep them all, "
            f"give --bins {quoted(by[0] + '=each', 200)}.",
            "--by",
        )


def _refuse_measured_column(timeline: Timeline, name: str) -> None:
    """Refuse the one column of `timeline`'s conditions if it is measured, and propose ranges."""
    spans = timeline.spans
    values = [label for (label,) in timeline.conditions]
    if len(values) <= _MOST_NUMBERS or not all(isinstance(v, int | float | None) for v in values):
        return
    segment_starts = group_starts(spans.run, spans.condition)
    changes_within_runs = len(segment_starts) - len(timeline.runs)
    inspections_held = np.median(np.add.reduceat(spans.count, segment_starts))
    if changes_within_runs > len(values) / 2 and inspections_held < _FEWEST_INSPECTIONS_HELD:
        numbers = np.repeat(np.array(values, float)[spans.condition], np.minimum(spans.count, 100))
        terciles = np.nanquantile(numbers, [1 / 3, 2 / 3])
        edges = np.unique([float(f"{tercile:.3g}") for tercile in terciles])
        ranges = quoted(f"{name}={','.join(f'{edge:g}' for edge in edges)}", 200)
        raise InputError(
            f"{quoted(name)} has {len(values):,} different numbers, as if measured.",
            f"Group it into ranges, as in --bins {ranges}, or fit it with --formula. To keep "
            f"every value as a condition, give --bins {quoted(name + '=each', 200)}.",
            "--by",
        )


def refuse_thin_conditions(
    conditions: Sequence[Condition], rows: int, binned: Collection[str]
) -> None:
    """Refuse a measured column that is not `binned`, in a table of counts or lives.

    Such a table has no runs within which a value could change. A measurement shows there by having
    fractions, and by differing from row to row.
    """
    for name in conditions[0]:
        values = {condition[name] for condition in conditions}
        is_measured = len(values) > max(_MOST_NUMBERS, rows / 2) and float in map(type, values)
        if is_measured and name not in binned:
            cause = f"{quoted(name)} has {len(values):,} different numbers, as if measured."
            remedy = f"Give it ranges with --bins, or keep all with {quoted(name + '=each', 200)}."
            raise InputError(cause, remedy, "--by")


def rows_of_conditions(timeline: Timeline, condition: Ints) -> dict[tuple[Label, ...], Ints]:
    """The rows of each condition that has any, by its labels and in the order of results.

    `condition` has each row's position among the conditions of `timeline`.
    """
    rows = dict(zip(timeline.conditions, rows_by(condition, len(timeline.conditions)), strict=True))
    return {labels: rows[labels] for labels in sorted(rows, key=label_order) if len(rows[labels])}


def label_order(labels: Iterable[Label]) -> list[tuple[bool, bool, float, str]]:
    """The sort key of a condition: numbers and ranges by size, then words, then the empty value."""

    def key(label: Label) -> tuple[bool, bool, float, str]:
        if isinstance(label, str) and (edge := lower_edge(label)) is not None:
            return False, False, edge, ""
        if label is None or isinstance(label, str):
            return label is None, True, 0, str(label)
        return False, False, label, ""

    return [key(label) for label in labels]


def with_one_spelling(
    conditions: Sequence[tuple[Label, ...]], by: Sequence[str]
) -> tuple[Ints, list[tuple[Label, ...]], list[Caveat]]:
    """Merge the conditions whose words differ only in letter case.

    Returns each condition's position in the merged list, that list, and a caveat for each column
    in which words were merged. The spelling that sorts last is kept, in whichever order the
    spellings are met. That prefers small letters to capitals.
    """
    caveats, columns = [], []
    for name, values in zip(by, zip(*conditions, strict=True), strict=True):
        spellings = defaultdict[str, list[str]](list)
        for word in sorted({value for value in values if isinstance(value, str)}):
            spellings[word.casefold()].append(word)
        columns.append([spellings[v.casefold()][-1] if isinstance(v, str) else v for v in values])
        alike = [" and ".join(map(quoted, words)) for words in spellings.values() if len(words) > 1]
        if alike:
            message = f"In column {quoted(name)}, {listed(alike, 5)} count as one condition."
            caveats.append(Caveat("spellings_merged", message))
    new_number, merged = number_conditions(zip(*columns, strict=True) if columns else conditions)
    return new_number, merged, caveats
