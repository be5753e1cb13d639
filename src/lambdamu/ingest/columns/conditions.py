"""Conditions, such as the weather: as users type them, and as a log spells them."""

import pyarrow as pa

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import Condition
from lambdamu.ingest.formats.cells import Cells, label_of
from lambdamu.ingest.ledger import Ledger


def parse_condition(text: str, option: str) -> Condition:
    """'rain=25,fog=0'."""
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(name.strip() and mark for name, mark, _ in pairs):
        raise InputError(
            f"{quoted(text)} is not a condition.", "Write it like rain=25,fog=0.", option
        )
    return {name.strip(): label_of(value) for name, _, value in pairs}


def as_condition(given: str | Condition, option: str) -> Condition:
    """A condition given as text or as a dictionary, with its values as a log's would be read."""
    if isinstance(given, str):
        return parse_condition(given, option)
    return {name: label_of(str(value)) for name, value in given.items()}


class Spellings:
    """Watches for two spellings of one number: 1.1 and 1.10 may be two versions."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, float], str] = {}

    def check(self, cells: Cells, ledger: Ledger) -> None:
        """Note in `ledger` if `cells` spell a number otherwise than before."""
        if pa.types.is_primitive(cells.array.type):
            return
        for label, text in zip(cells.labels(), cells.distinct[1], strict=True):
            if not isinstance(label, float):
                continue
            spelling = str(text).strip()
            first = self._first.setdefault((cells.name, label), spelling)
            if first != spelling:
                ledger.note(
                    "spellings_merged",
                    f"In column {quoted(cells.name)}, {quoted(first)} and {quoted(text)} are one "
                    "number and count as one condition.",
                )
