"""A batch of inspections: what every layout is read into."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_starts
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import Label
from lambdamu.ingest.cells import is_empty, label_of, tidy
from lambdamu.ingest.states import States
from lambdamu.ingest.tables import Chunk


@dataclass
class Inspections:
    """Rows grouped by run, each run in the order of time. A later batch may continue a run.

    With `exact`, a row is not a look at the system but the moment from which its state holds.
    """

    runs: list[str]
    run_starts: Ints
    time_s: Floats
    state: States
    chunk: Chunk
    # The row of `chunk` behind each inspection; None if they are the same.
    rows: Ints | None = None
    exact: bool = False
    # From each inspection to the next; meaningless where a run ends.
    step_s: Floats | None = None

    def place(self, index: int) -> str:
        """Where an inspection stands in its file."""
        return self.chunk.place(index if self.rows is None else int(self.rows[index]))

    def condition(self, name: str) -> tuple[Ints, list[Label]]:
        """For each inspection, a position in a list of the values of column `name`."""
        cells = self.chunk.cells(name)
        codes = cells.distinct[0]
        return codes if self.rows is None else codes.take(self.rows), cells.labels()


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
            pairs, codes = np.unique(
                codes.astype(np.int64) * len(labels) + own, return_inverse=True
            )
            names = [f"{names[p // len(labels)]}/{labels[p % len(labels)]}" for p in pairs]
    if len(set(names)) < len(names):
        first = {name: i for i, name in enumerate(dict.fromkeys(names))}
        codes, names = np.array([first[name] for name in names]).take(codes), list(first)
    return codes, names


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
