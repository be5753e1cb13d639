"""Sheets and messages as plain text, 100 characters wide. Tables are laid out by rich.

Cells may hold a user's text, so each goes to rich as a `Text`, in which rich reads neither markup
nor emoji codes, and highlights nothing.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence

from rich.cells import cell_len

from lambdamu.core.errors import printable
from lambdamu.report.sheets import Sheet

WIDTH = 100
_COLUMN_GAP = 2
_NARROWEST_COLUMN = 4
# A word that is a number, with any bracket or comma of its interval.
_NUMBER = re.compile(r"(?<!\S)[\[(]?-?\d[\d.,e+-]*[\])]?(?!\S)")
# rich wraps at every kind of space, also at a no-break space, so this private-use character stands
# in for one during the layout. A user's text cannot hold it, because `printable` escapes it.
_NO_BREAK = "\ue000"


def render(sheets: Iterable[Sheet], spell: Callable[[str], str] = str) -> str:
    """The sheets as text, with a blank line between them.

    `spell` rewrites all text before it is measured, such as λ for a stream that cannot encode it.
    """
    return "\n\n".join(_render_sheet(sheet, spell) for sheet in sheets)


def paragraph(text: str, indent: str = "  ") -> str:
    """The text wrapped between words, with `indent` before all lines but the first."""
    wrapper = textwrap.TextWrapper(WIDTH, break_on_hyphens=False, break_long_words=False)
    wrapper.subsequent_indent = indent
    return wrapper.fill(printable(text))


def _render_sheet(sheet: Sheet, spell: Callable[[str], str]) -> str:
    lines = [paragraph(spell(sheet.title), "")] if sheet.title else []
    if sheet.rows:
        rows = [[printable(spell(cell)) for cell in row] for row in (sheet.columns, *sheet.rows)]
        lines += _table_lines(rows, sheet.labels)
    if sheet.note:
        lines.append(paragraph(spell(sheet.note), ""))
    return "\n".join(lines)


def _table_lines(rows: Sequence[Sequence[str]], label_columns: int) -> list[str]:
    """The lines of a table, whose first row holds the headings."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    widths = _column_widths(rows)
    # The headings are an ordinary row, because rich aligns a wrapped header at the bottom.
    table = Table.grid(padding=(0, _COLUMN_GAP, 0, 0), collapse_padding=False, pad_edge=True)
    for column, width in enumerate(widths):
        is_label = column < label_columns
        table.add_column(justify="left" if is_label else "right", overflow="fold", width=width)
    headings, *body = rows
    for row in (headings, ["-" * width for width in widths], *body):
        table.add_row(*map(Text, map(_with_interval_unbroken, row, widths)))
    table_width = sum(widths) + _COLUMN_GAP * len(widths)
    console = Console(width=table_width, force_terminal=False, legacy_windows=False)
    lines = ("".join(segment.text for segment in line) for line in console.render_lines(table))
    return [line.replace(_NO_BREAK, " ").rstrip() for line in lines]


def _column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    """The width of each column. The widest are narrowed until the table fits.

    This is not left to rich, which cuts through numbers to make a table fit. Here no column
    becomes narrower than its longest number, even if the table is then wider than `WIDTH`.
    """
    columns = list(zip(*rows, strict=True))
    widths = [max(1, *map(cell_len, column)) for column in columns]
    numbers = (_NUMBER.findall(" ".join(column)) for column in columns)
    narrowest = [max([_NARROWEST_COLUMN, *map(len, in_column)]) for in_column in numbers]
    while sum(widths) + _COLUMN_GAP * (len(widths) - 1) > WIDTH:
        can_narrow = [column for column, width in enumerate(widths) if width > narrowest[column]]
        if not can_narrow:
            break
        widths[max(can_narrow, key=widths.__getitem__)] -= 1
    return widths


def _with_interval_unbroken(cell: str, width: int) -> str:
    """The cell, with a closing interval such as '[0.04, 0.06]' kept on one line if it fits."""
    value, bracket, limits = cell.rpartition("[")
    if bracket and limits.endswith("]") and cell_len(bracket + limits) <= width:
        return value + bracket + limits.replace(" ", _NO_BREAK)
    return cell
