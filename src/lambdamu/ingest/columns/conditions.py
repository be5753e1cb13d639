"""Conditions, such as the weather: as users type them, and as a log spells them."""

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
from lambdamu.ingest.formats.cells import Cells
from lambdamu.ingest.ledger import Ledger

# More numbers than this are measured, and name nothing.
_MOST_NAMES = 200


def note_spellings(cells: Cells, ledger: Ledger) -> None:
    """Enter how each fraction is spelt, as 1.1 and 1.10 may be two releases."""
    if not pa.types.is_primitive(cells.array.type) and len(cells.distinct[1]) <= _MOST_NAMES:
        for label, text in zip(cells.labels(), cells.distinct[1], strict=True):
            if isinstance(label, float):
                ledger.spellings[cells.name, label].add(str(text).strip().replace(",", "."))


@dataclass(frozen=True)
class Bins:
    """Ranges of a measured column, each from one edge up to the next. None keep each value."""

    edges: tuple[float, ...]

    def of(self, cells: Cells) -> tuple[Ints, list[Label]]:
        """For each row, a position in a list of the ranges' names, the last of which is empty."""
        numbers, edges = cells.numbers(), [str(label_of(edge)) for edge in self.edges]
        codes = np.searchsorted(self.edges, numbers, side="right")
        codes[np.isnan(numbers)] = len(edges) + 1
        inner = (f"{low}..{high}" for low, high in pairwise(edges))
        return codes, [f"<{edges[0]}", *inner, f">={edges[-1]}", None]


def condition_codes(cells: Cells, bins: Bins | None) -> tuple[Ints, list[Label]]:
    """For each row, a position in a list of the column's values, or of its ranges."""
    return bins.of(cells) if bins and bins.edges else (cells.distinct[0], cells.labels())


def parse_bins(given: str | Sequence[str] | Mapping[str, Any]) -> dict[str, Bins]:
    """'speed=50,80' or {"speed": [50, 80]}; 'speed=each' keeps every value as a condition."""
    if isinstance(given, Mapping):
        given = [f"{name}={','.join(map(str, np.atleast_1d(e)))}" for name, e in given.items()]
    found = {}
    for text in [given] if isinstance(given, str) else given:
        name, _, listing = (part.strip() for part in text.rpartition("="))
        try:
            edges = () if listing == "each" else tuple(map(float, listing.split(",")))
        except ValueError:
            edges = (np.nan,)
        if not name or name in found or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
            raise InputError(
                f"{quoted(text)} is not a column, named once, with rising edges.",
                "Write it like speed=50,80.",
                "--bins",
            )
        found[name] = Bins(edges)
    return found


def lower_edge(label: str) -> float | None:
    """Where the range of this name begins, if it is one."""
    match = re.fullmatch(rf"(?:<|>=|(?P<low>{NUMBER})\.\.)(?:{NUMBER})", label)
    if match is None:
        return None
    return -np.inf if label.startswith("<") else float(match["low"] or label[2:])
