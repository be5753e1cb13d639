"""One screen of answer: which conditions and caveats it has. --details prints all the others."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from lambdamu.core.errors import counted, listed
from lambdamu.core.findings import Effect
from lambdamu.core.results import Caveat, Row, Verdict, show_condition
from lambdamu.report.sheets import Sheet, distinct_caveats, group_by, joined

# Titles, verdicts and caveats take the rest of a screen of 32 lines.
MOST_TABLE_LINES = 16
_MOST_LIKEWISE = 3
_HIGHER_IS_BETTER = ("mttf", "repair_rate", "b10_life")
_GRAVEST_FIRST = (
    Effect.REFUSAL,
    Effect.WITHHELD,
    Effect.WORST_CASE,
    Effect.MARGIN,
    Effect.WIDER_LIMIT,
    Effect.ASSUMPTION,
    Effect.NOTE,
)


class Screen(NamedTuple):
    """The tables and caveats that are shown, and whether anything is left for --details."""

    sheets: Sequence[Sheet]
    caveats: Sequence[Caveat]
    is_whole: bool


def table_lines_in(sheets: Iterable[Sheet]) -> int:
    """The number of rows in the tables, without their headings."""
    return sum(len(sheet.rows) for sheet in sheets)


def least_favourable_first(rows: Sequence[Row], quantities: Sequence[str]) -> list[Row]:
    """The rows of the first of `quantities` that has any, by their unfavourable limit; then all."""
    of_quantity = group_by(rows, lambda row: row.quantity)
    quantity = next((name for name in quantities if name in of_quantity), "")

    def favour(row: Row) -> float:
        is_exact = row.low is None and row.high is None
        if quantity.removesuffix("_ratio") in _HIGHER_IS_BETTER:
            return float((row.value if is_exact else row.low) or 0)
        high = row.value if is_exact else row.high
        return -math.inf if high is None else -float(high)

    return [*sorted(of_quantity.get(quantity, ()), key=favour), *rows]


def sheets_that_fit(
    ranked: Sequence[str],
    deciding: Collection[str],
    sheets_of: Callable[[Collection[str]], list[Sheet]],
) -> list[Sheet]:
    """The tables of as many conditions as fit on a screen, with a note if any are left out.

    `ranked` has the label of each condition, from the least favourable one on. Those that are
    `deciding` a verdict are always shown. `sheets_of` makes the tables of some of them.
    """
    ranked = sorted(ranked, key=lambda label: label not in deciding)
    count = max(sum(label in deciding for label in ranked), 1)
    sheets = sheets_of(ranked[:count])
    while count < len(ranked):
        with_one_more = sheets_of(ranked[: count + 1])
        if table_lines_in(with_one_more) > MOST_TABLE_LINES or count == MOST_TABLE_LINES:
            note = f"The least favourable of {counted(len(ranked), 'condition')} are shown."
            return [*sheets, Sheet(note=note)]
        sheets, count = with_one_more, count + 1
    return sheets


def main_caveats(caveats: Iterable[Caveat], verdicts: Sequence[Verdict]) -> list[Caveat]:
    """The `caveats` that a screen shows: one message for each code, the gravest first.

    A margin changes nothing but a verdict, so it is left out if no verdict has used it. Where the
    message differs between conditions, that of a condition which decides a verdict is preferred.
    """
    margins_used = {code for verdict in verdicts for code in (*verdict.margins, *verdict.findings)}
    deciding = [verdict.condition for verdict in verdicts]
    shown = []
    for code, alike in group_by(caveats, lambda caveat: caveat.code).items():
        if alike[0].finding.effect is Effect.MARGIN and verdicts and code not in margins_used:
            continue
        chosen = next((caveat for caveat in alike if caveat.condition in deciding), alike[0])
        others = (show_condition(c.condition) for c in alike if c.message != chosen.message)
        likewise = listed(dict.fromkeys(filter(None, others)), _MOST_LIKEWISE)
        message = chosen.message + (f" Similarly for {likewise}." if likewise else "")
        shown += [replace(c, message=message) for c in alike if c.message == chosen.message]
    return sorted(shown, key=lambda caveat: _GRAVEST_FIRST.index(caveat.finding.effect))


def what_is_left(screen: Screen, all_caveats: Iterable[Caveat]) -> str:
    """Name what the `screen` leaves out, as in 'more tables and 2 more caveats'; or nothing."""
    left = len(distinct_caveats(all_caveats)) - len(distinct_caveats(screen.caveats))
    tables = "" if screen.is_whole else "more tables"
    return joined(tables, counted(left, "more caveat") if left else "", separator=" and ")
