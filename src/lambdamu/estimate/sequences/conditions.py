"""Whether the values of a column make sense as conditions, over all logs."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from lambdamu.core.arrays import Ints, group_starts
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.results import Caveat, Condition, Label
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.conditions import lower_edge

# A column of more numbers than this is a measurement, unless each value is held for long.
_MOST_MEASURED_VALUES = 100
_FEWEST_INSPECTIONS_HELD = 1000
_MOST_THIN_CONDITIONS = 1000
_FEWEST_ROWS_OF_A_CONDITION = 100


def refuse_measurements(timeline: Timeline, by: Sequence[str], binned: Collection[str]) -> None:
    """Each of its values would get fits of its own, slowly and from next to nothing."""
    for position, name in enumerate(by):
        own = timeline.by_columns([position])
        spans, values = own.spans, [label for (label,) in own.conditions]
        is_numeric = all(isinstance(value, int | float | None) for value in values)
        if name in binned or len(values) <= _MOST_MEASURED_VALUES or not is_numeric:
            continue
        stays = group_starts(spans.run, spans.condition)
        changes_within_runs = len(stays) - len(own.runs) > len(values) / 2
        if (
            changes_within_runs
            and np.median(np.add.reduceat(spans.count, stays)) < _FEWEST_INSPECTIONS_HELD
        ):
            numbers = np.repeat(
                np.array(values, float)[spans.condition], np.minimum(spans.count, 100)
            )
            edges = np.unique(
                [float(f"{edge:.3g}") for edge in np.nanquantile(numbers, [1 / 3, 2 / 3])]
            )
            ranges = quoted(f"{name}={','.join(f'{edge:g}' for edge in edges)}", 200)
            raise InputError(
                f"{quoted(name)} has {len(values):,} different numbers, as if measured.",
                f"Group it into ranges, as in --bins {ranges}, or fit it with --formula. To keep "
                f"every value as a condition, give --bins {quoted(name + '=each', 200)}.",
                "--by",
            )
    rows_each = timeline.spans.count.sum() / len(timeline.conditions)
    if (
        len(timeline.conditions) > _MOST_THIN_CONDITIONS
        and rows_each < _FEWEST_ROWS_OF_A_CONDITION
        and by
        and not binned
        and not timeline.spans.exact.any()
    ):
        raise InputError(
            f"{listed(by)} make {len(timeline.conditions):,} conditions with few rows each.",
            "Group by fewer columns, or give ranges, as in --bins speed=50,80. To keep them all, "
            f"give --bins {quoted(by[0] + '=each', 200)}.",
            "--by",
        )


def refuse_thin_conditions(
    conditions: Sequence[Condition], rows: int, binned: Collection[str]
) -> None:
    """The same for a table of counts or lives, in which a measurement differs from row to row."""
    for name in (name for name in conditions[0] if name not in binned):
        values = {condition[name] for condition in conditions}
        if len(values) > max(_MOST_MEASURED_VALUES, rows / 2) and float in map(type, values):
            raise InputError(
                f"{quoted(name)} has {len(values):,} different numbers, as if measured.",
                f"Give it ranges with --bins, or keep all with {quoted(name + '=each', 200)}.",
                "--by",
            )


def label_order(labels: Iterable[Label]) -> list[tuple[bool, bool, float, str]]:
    """Sorts numbers and ranges by size, then words, then the empty value."""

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
    """Merge the words that differ only in letter case: each condition's new number, and the list.

    Of several spellings the one with the fewest capitals stays, in whichever order they are met.
    """
    caveats, columns = [], []
    for name, values in zip(by, zip(*conditions, strict=True), strict=True):
        spellings = defaultdict[str, list[str]](list)
        for word in sorted({value for value in values if isinstance(value, str)}):
            spellings[word.casefold()].append(word)
        columns.append([spellings[v.casefold()][-1] if isinstance(v, str) else v for v in values])
        if alike := [" and ".join(map(quoted, own)) for own in spellings.values() if len(own) > 1]:
            message = f"In column {quoted(name)}, {listed(alike, 5)} count as one condition."
            caveats.append(Caveat("spellings_merged", message))
    kept: dict[tuple[Label, ...], int] = {}
    merged = zip(*columns, strict=True) if columns else conditions
    return np.array([kept.setdefault(c, len(kept)) for c in merged], np.int32), list(kept), caveats
