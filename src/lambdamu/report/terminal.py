"""Sheets and messages as plain text, 100 characters wide. Cells are measured and wrapped by rich.

Cells may hold a user's text, so each goes to rich as a `Text`, in which rich reads neither markup
nor emoji codes, and highlights nothing.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import zip_longest
from typing import TYPE_CHECKING

from rich.cells import cell_len

from lambdamu.core.errors import printable
from lambdamu.core.results import Caveat
from lambdamu.report.sheets import Sheet, caveat_lines

if TYPE_CHECKING:
    from rich.console import Console

WIDTH = 100
_COLUMN_GAP = 2
_NARROWEST_COLUMN = 4
# A word that is a number, with any bracket or comma of its interval.
_NUMBER = re.compile(r"(?<!\S)[\[(]?-?\d[\d.,e+-]*[\])]?(?!\S)")
# rich wraps at every kind of space, also at a no-break space, so this private-use character stands
# in for one during the layout. A user's text cannot hold it, because `printable` escapes it.
_NO_BREAK = "\ue000"


def render(sheets: Iterable[Sheet], spell: Callable[[str], str] = str) -> str:
    """The sheets as text, with a blank line between them. A mere note follows without one.

    `spell` rewrites all text before it is measured, such as λ for a stream that cannot encode it.
    """
    parts: list[str] = []
    for sheet in sheets:
        if parts and (sheet.title or sheet.rows):
            parts.append("")
        parts.append(_render_sheet(sheet, spell))
    return "\n".join(parts)


def render_caveats(caveats: Iterable[Caveat], spell: Callable[[str], str] = str) -> str:
    """Each distinct caveat as a paragraph. `spell` is as for `render`."""
    return "\n".join(paragraph(spell(f"Caveat {line}")) for line in caveat_lines(caveats))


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
    widths, (headings, *body) = _column_widths(rows), rows
    lines = []
    for row in (headings, ["-" * width for width in widths], *body):
        for parts in zip_longest(*map(_cell_lines, row, widths), fillvalue=""):
            cells = []
            for column, (part, width) in enumerate(zip(parts, widths, strict=True)):
                padding = " " * (width - cell_len(part))
                cells.append(part + padding if column < label_columns else padding + part)
            lines.append((" " * _COLUMN_GAP).join(cells).rstrip())
    return lines


def _cell_lines(cell: str, width: int) -> list[str]:
    """The cell wrapped between words, or within a word that is wider than the column."""
    if cell_len(cell) <= width:
        return [cell.rstrip()]
    from rich.text import Text

    lines = Text(_with_interval_unbroken(cell, width)).wrap(_console(), width, overflow="fold")
    return [line.plain.rstrip().replace(_NO_BREAK, " ") for line in lines]


@cache
def _console() -> "Console":
    from rich.console import Console

    return Console(force_terminal=False, legacy_windows=False)


def _column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    """The width of each column. The widest are narrowed until the table fits.

    No column becomes narrower than its longest number, even if the table is then wider than
    `WIDTH`.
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
