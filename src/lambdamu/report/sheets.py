"""Tables for people, before they are drawn in a terminal, a page or a notebook."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lambdamu.core.results import VERDICTS, WORSE, Caveat, Row, show_condition
from lambdamu.report.drawing import Figure

ABSENT = "–"


@dataclass(frozen=True)
class Sheet:
    """Cells of plain text. The first `labels` columns name the row, and the rest hold numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    note: str = ""
    # Whether it is part of the answer, which a report puts before the caveats. The first always is.
    leads: bool = False


@dataclass(frozen=True, kw_only=True)
class Contents:
    """A page from top to bottom. The caveats follow the `answer`."""

    basis: Sequence[Sheet] = ()
    answer: Sequence[Sheet]
    figures: Sequence[Figure]
    key: str = ""
    left_out: Sequence[str] = ()
    details: Sequence[Sheet]
    record: Sequence[Sheet] = ()
    model_text: str = ""


def number(value: float | str | None, digits: int = 3) -> str:
    """`value` to `digits` significant digits, and never rounded to a 1 that it is not."""
    if value is None or isinstance(value, str):
        return value or ABSENT
    if isinstance(value, int) or 10**digits <= abs(value) < 1e6:
        return f"{value:,.0f}"
    while value != 1 and f"{value:.{digits}g}" == "1" and value < 1 and digits < 12:
        digits += 1
    return f"{value:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def value_or_bound(row: Row | None, digits: int = 3) -> str:
    """The value, or the bound that stands in for it."""
    if row is None:
        return ABSENT
    if row.value is None and row.low and row.high is not None:
        return f"{number(row.low, digits)} to {number(row.high, digits)}"
    if row.value is None and row.low:
        return f"> {number(row.low, digits)}"
    if row.value is None and row.high is not None:
        return f"< {number(row.high, digits)}"
    if row.value == 0 and row.high:
        return f"0 (< {number(row.high, digits)})"
    if row.value == row.low == 0 and row.high is None:
        return "0 (no upper limit)"
    if row.value and row.low and row.high is None:
        return f"{number(row.value, digits)} (> {number(row.low, digits)})"
    if row.value and row.high and row.low == 0:
        return f"{number(row.value, digits)} (< {number(row.high, digits)})"
    return number(row.value, digits)


def with_interval(row: Row | None, digits: int = 3) -> str:
    """'0.05 [0.04, 0.06]'."""
    if row is None or not row.value or (row.low is None and row.high is None):
        return value_or_bound(row, digits)
    high = "∞" if row.high is None else number(row.high, digits)
    return f"{number(row.value, digits)} [{number(row.low or 0, digits)}, {high}]"


def heading(name: str, unit: str | None) -> str:
    """'MTTF (s)'."""
    return f"{name} ({unit})" if unit else name


def show_verdict(verdict: str) -> str:
    """The bad one stands out."""
    return verdict.upper() if verdict == WORSE else verdict


def summary_of_verdicts(counts: Mapping[str, int]) -> str:
    """'WORSE in 2, not shown in 22'."""
    return ", ".join(f"{show_verdict(own)} in {counts[own]}" for own in VERDICTS if own in counts)


def caveat_lines(caveats: Iterable[Caveat]) -> list[str]:
    """Each message once, after the conditions that it is about."""
    conditions: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for caveat in caveats:
        conditions[caveat.code, caveat.message][show_condition(caveat.condition)] = None
    lines = []
    for (code, message), where in conditions.items():
        named = "" if "" in where else f" ({_several(list(where))})"
        lines.append(f"{code}{named}: {message}")
    return lines


def _several(conditions: list[str]) -> str:
    more = f" and {len(conditions) - 6} more" if len(conditions) > 6 else ""
    return "; ".join(conditions[:6]) + more
