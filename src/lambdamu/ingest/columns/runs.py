"""Which run each row belongs to. A run is one drive, or the history of one unit.

A run's name is its values in the columns of --run, joined by slashes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lambdamu.core.arrays import Ints, group_sizes, group_starts
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import is_empty, label_of, tidy
from lambdamu.ingest.columns.candidates import columns_named
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import RUN_NAMES

# The value of --run which says that no further column tells runs apart.
NO_RUNS = "none"
_SEPARATOR = "/"


def run_columns(table: Table, options: ReadingOptions) -> tuple[str, ...]:
    """The columns of --run, or else those that the format gives, or one with a usual name."""
    if not options.run:
        return table.series_columns or tuple(columns_named(table, RUN_NAMES)[:1])
    named = (name for name in options.run if name != NO_RUNS or name in table.columns)
    return tuple(table.column(name, "--run") for name in named)


def run_codes(chunk: Chunk, columns: Sequence[str], rows: Ints | None) -> tuple[Ints, list[str]]:
    """The position of each row's run in a list of distinct names, and that list.

    `rows` are positions in `chunk`, or None for all. Without `columns`, the only name is "".
    """
    codes: Ints = np.zeros(chunk.size if rows is None else len(rows), np.int8)
    names = [""]
    for column in columns:
        column_codes, values = chunk.cells(column).distinct
        if rows is not None:
            column_codes = column_codes.take(rows)
        labels = [_run_name(value) for value in values]
        blank = [i for i, label in enumerate(labels) if not label]
        if blank and len(unnamed := np.flatnonzero(np.isin(column_codes, blank))):
            raise InputError(
                f"the row has no run in column {quoted(column)}.",
                "Fill it in, or name another column with --run.",
                chunk.place(int(unnamed[0] if rows is None else rows[unnamed[0]])),
            )
        if names == [""]:
            codes, names = column_codes, labels
        else:
            combined = codes.astype(np.int64) * len(labels) + column_codes
            # Runs change seldom, so only the rows at which they do are sorted.
            starts = group_starts(combined)
            pairs, start_codes = np.unique(combined[starts], return_inverse=True)
            codes = np.repeat(start_codes, group_sizes(starts, len(combined)))
            names = [names[p // len(labels)] + _SEPARATOR + labels[p % len(labels)] for p in pairs]
    # "Press 1" and "press 1" are one unit, whose time would otherwise count twice.
    spelling = {name.casefold(): name for name in sorted(names)}
    if len(spelling) < len(names):
        number = {folded: i for i, folded in enumerate(spelling)}
        codes = np.array([number[name.casefold()] for name in names]).take(codes)
        names = list(spelling.values())
    return codes, names


def values_in_name(run: str) -> list[str]:
    """A run's values in the columns of --run. A value that has a slash gives several."""
    return run.split(_SEPARATOR)


def parts_of_names(runs: Sequence[str]) -> list[tuple[str, ...]]:
    """Each run's values in the columns of --run, beginning with the column of the fewest values.

    If the names do not all have the same number of parts, each is left whole.
    """
    parts = list(map(values_in_name, runs))
    if len(set(map(len, parts))) > 1:
        return [(name,) for name in runs]
    columns = sorted(zip(*parts, strict=True), key=lambda values: (len(set(values)), values))
    return list(zip(*columns, strict=True))


def groups_of_runs(runs: Sequence[str]) -> Ints:
    """The number of each run's group, with a row for each run and a column for each grouping.

    A column of --run makes a grouping, unless it has a single value or a new one for every run.
    """
    groups = [np.unique(c, return_inverse=True)[1] for c in np.transpose(parts_of_names(runs))]
    shared = [group for group in groups if 0 < group.max() < len(runs) - 1]
    return np.array(shared, np.int32).reshape(len(shared), len(runs)).T


def runs_of_rows(chunk: Chunk, columns: Sequence[str], rows: Ints) -> tuple[Ints, list[str]]:
    """`run_codes` with a code for every row of `chunk`; it is meaningless outside `rows`."""
    run = np.zeros(chunk.size, np.int64)
    run[rows], names = run_codes(chunk, columns, rows)
    return run, names


def group_by_run(codes: Ints, runs: int) -> tuple[Ints | None, Ints, Ints]:
    """Bring the rows of each run together, in their order. `codes` are below `runs`.

    Returns the new order of the rows, or None if they are together already; the position at which
    each run then starts; and the code of each run. Two common patterns are found without sorting.
    """
    period = len(np.unique(codes[:runs]))
    has_each_once = 1 < period == len(np.unique(codes[:period]))
    if has_each_once and np.array_equal(codes[period:], codes[:-period]):
        # The runs take turns, as when all are logged at every tick.
        order = (np.arange(period)[:, None] + np.arange(0, len(codes), period)).ravel()
        sizes = (len(codes) - np.arange(period) + period - 1) // period
        return order[order < len(codes)], np.cumsum(sizes) - sizes, codes[:period]
    starts = group_starts(codes)
    if len(starts) <= runs and len(np.unique(codes[starts])) == len(starts):
        return None, starts, codes[starts]
    # NumPy sorts 16-bit keys by radix, in one or two passes.
    keys = codes.astype(np.min_scalar_type(runs))
    order = np.argsort(keys, kind="stable")
    ordered = keys.take(order)
    starts = group_starts(ordered)
    return order, starts, ordered[starts]


def _run_name(value: Any) -> str:
    if isinstance(value, str):
        return tidy(value)
    return "" if is_empty(value) else str(label_of(value))
