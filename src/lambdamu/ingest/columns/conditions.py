"""Columns of conditions, such as the weather: their values, or the ranges that --bins gives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Ints
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import label_of
from lambdamu.core.results import Label
from lambdamu.core.units import NUMBER
from lambdamu.ingest.formats.cell_values import Cells
from lambdamu.ingest.ledger import Ledger

# A column with more different numbers than this is measured, so its numbers are not names.
_MOST_NAMES = 200


@dataclass(frozen=True)
class Bins:
    """The ranges of a measured column, each from one edge up to, but without, the next.

    Without any `edges`, every value remains a condition.
    """

    edges: tuple[float, ...]


def condition_codes(cells: Cells, bins: Bins | None) -> tuple[Ints, list[Label]]:
    """Each row's position in a list of the column's values or ranges, and that list.

    Ranges are named like <50, 50..80 and >=80. Empty cells come last, as None.
    """
    if not (bins and bins.edges):
        return cells.distinct[0], cells.labels()
    numbers = cells.numbers()
    codes = np.searchsorted(bins.edges, numbers, side="right")
    codes[np.isnan(numbers)] = len(bins.edges) + 1
    edges = [str(label_of(edge)) for edge in bins.edges]
    inner = (f"{low}..{high}" for low, high in pairwise(edges))
    return codes, [f"<{edges[0]}", *inner, f">={edges[-1]}", None]


def parse_bins(given: str | Sequence[str] | Mapping[str, Any]) -> dict[str, Bins]:
    """The bins of each column, from "speed=50,80", a list of such texts, or {"speed": [50, 80]}.

    "speed=each" keeps every value as a condition.
    """
    if isinstance(given, Mapping):
        given = [f"{name}={','.join(map(str, np.atleast_1d(e)))}" for name, e in given.items()]
    bins = {}
    for text in [given] if isinstance(given, str) else given:
        name, _, listing = (part.strip() for part in text.rpartition("="))
        try:
            edges = () if listing == "each" else tuple(map(float, listing.split(",")))
        except ValueError:
            edges = (np.nan,)
        if not name or name in bins or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
            cause = f"{quoted(text)} is not a column, named once, with rising edges."
            remedy = "Write it like speed=50,80."
            raise InputError(cause, remedy, "--bins")
        bins[name] = Bins(edges)
    return bins


def lower_edge(label: str) -> float | None:
    """The lower edge of a range named by `condition_codes`; None if `label` is no such name."""
    match = re.fullmatch(rf"(?:<|>=|(?P<low>{NUMBER})\.\.)(?:{NUMBER})", label)
    if match is None:
        return None
    return -np.inf if label.startswith("<") else float(match["low"] or label[2:])


def note_spellings(cells: Cells, ledger: Ledger) -> None:
    """Enter in `ledger` how each fraction is spelt, because 1.1 and 1.10 may be two releases."""
    if not pa.types.is_primitive(cells.array.type) and len(cells.distinct[1]) <= _MOST_NAMES:
        for label, text in zip(cells.labels(), cells.distinct[1], strict=True):
            if isinstance(label, float):
                ledger.spellings[cells.name, label].add(str(text).strip().replace(",", "."))
