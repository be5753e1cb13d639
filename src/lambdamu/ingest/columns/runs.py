"""Which run, or unit, each row belongs to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lambdamu.core.arrays import Ints, group_starts
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import is_empty, label_of, tidy
from lambdamu.ingest.columns.candidates import columns_named
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import RUN_NAMES

# As a value of --run: no further column tells runs apart.
NO_RUNS = "none"

# Between the values of several columns in the name of a run.
_SEPARATOR = "/"


def run_columns(table: Table, options: ReadingOptions) -> tuple[str, ...]:
    """The columns of --run, or else those that the format gives, or one with a usual name."""
    if not options.run:
        return table.series_columns or tuple(columns_named(table, RUN_NAMES)[:1])
    named = (name for name in options.run if name != NO_RUNS or name in table.columns)
    return tuple(table.column(name, "--run") for name in named)


def run_codes(chunk: Chunk, columns: Sequence[str], rows: Ints | None) -> tuple[Ints, list[str]]:
    """For each of `rows`, a position in a list of different run names."""
    codes: Ints = np.zeros(chunk.size if rows is None else len(rows), np.int8)
    names = [""]
    for column in columns:
        own, values = chunk.cells(column).distinct
        own = own if rows is None else own.take(rows)
        labels = [_run_name(value) for value in values]
        blank = [i for i, label in enumerate(labels) if not label]
        if blank and len(at := np.flatnonzero(np.isin(own, blank))):
            raise InputError(
                f"the row has no run in column {quoted(column)}.",
                "Fill it in, or name another column with --run.",
                chunk.place(int(at[0] if rows is None else rows[at[0]])),
            )
        if names == [""]:
            codes, names = own, labels
        else:
            combined = codes.astype(np.int64) * len(labels) + own
            pairs, codes = np.unique(combined, return_inverse=True)
            names = [names[p // len(labels)] + _SEPARATOR + labels[p % len(labels)] for p in pairs]
    # "Press 1" and "press 1" are one unit, whose time would otherwise count twice.
    spelling = {name.casefold(): name for name in sorted(names)}
    if len(spelling) < len(names):
        number = {folded: i for i, folded in enumerate(spelling)}
        codes = np.array([number[name.casefold()] for name in names]).take(codes)
        names = list(spelling.values())
    return codes, names


def parts_of_names(runs: Sequence[str]) -> list[tuple[str, ...]]:
    """Each run's values in the columns of --run; the column with the fewest values comes first."""
    parts = [name.split(_SEPARATOR) for name in runs]
    if len(set(map(len, parts))) > 1:
        return [(name,) for name in runs]
    columns = sorted(zip(*parts, strict=True), key=lambda values: (len(set(values)), values))
    return list(zip(*columns, strict=True))


def groups_of_runs(runs: Sequence[str]) -> Ints:
    """A row for each run, with its group by each column of --run that several runs share."""
    groups = [np.unique(c, return_inverse=True)[1] for c in np.transpose(parts_of_names(runs))]
    shared = [group for group in groups if 0 < group.max() < len(runs) - 1]
    return np.array(shared, np.int32).reshape(len(shared), len(runs)).T


def runs_of_rows(chunk: Chunk, columns: Sequence[str], rows: Ints) -> tuple[Ints, list[str]]:
    """As `run_codes`, with an entry for every row of `chunk`; those not in `rows` mean nothing."""
    run = np.zeros(chunk.size, np.int64)
    run[rows], names = run_codes(chunk, columns, rows)
    return run, names


def grouping(codes: Ints, kinds: int) -> tuple[Ints | None, Ints, Ints]:
    """An order that brings equal codes together (None if they are), the starts, their codes."""
    turn = len(np.unique(codes[:kinds]))
    if 1 < turn == len(np.unique(codes[:turn])) and np.array_equal(codes[turn:], codes[:-turn]):
        # The runs take turns, as when all are logged at every tick.
        order = (np.arange(turn)[:, None] + np.arange(0, len(codes), turn)).ravel()
        sizes = (len(codes) - np.arange(turn) + turn - 1) // turn
        return order[order < len(codes)], np.cumsum(sizes) - sizes, codes[:turn]
    starts = group_starts(codes)
    if len(starts) <= kinds and len(np.unique(codes[starts])) == len(starts):
        return None, starts, codes[starts]
    # NumPy sorts 16-bit keys by radix, in one or two passes.
    keys = codes.astype(np.min_scalar_type(kinds))
    order = np.argsort(keys, kind="stable")
    ordered = keys.take(order)
    starts = group_starts(ordered)
    return order, starts, ordered[starts]


def _run_name(value: Any) -> str:
    if isinstance(value, str):
        return tidy(value)
    return "" if is_empty(value) else str(label_of(value))
