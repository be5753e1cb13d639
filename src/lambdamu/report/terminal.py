"""Sheets and messages as plain text within 100 columns. No markup is ever interpreted."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from lambdamu.core.errors import printable
from lambdamu.report.sheets import Sheet

WIDTH = 100
_BETWEEN = "  "


def paragraph(text: str, indent: str = "  ") -> str:
    """`text` wrapped, with later lines indented."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def render(sheets: Iterable[Sheet], spell: Callable[[str], str] = str) -> str:
    """All sheets, with a blank line between them. `spell` rewrites text before it is measured."""
    return "\n\n".join("\n".join(_lines(sheet, spell)) for sheet in sheets)


def _lines(sheet: Sheet, spell: Callable[[str], str]) -> list[str]:
    rows = [[printable(spell(cell)) for cell in row] for row in (sheet.columns, *sheet.rows)]
    widths = [max(1, *map(cell_len, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + len(_BETWEEN) * (len(widths) - 1) > WIDTH and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    lines = [paragraph(spell(sheet.title), "")] if sheet.title else []
    for i, row in enumerate(rows if sheet.rows else ()):
        for parts in zip_longest(*map(_folded, row, widths), fillvalue=""):
            lines.append(_line(parts, widths, sheet.labels))
        if i == 0:
            lines.append(_BETWEEN.join("-" * width for width in widths))
    return lines + ([paragraph(spell(sheet.note), "")] if sheet.note else [])


def _folded(cell: str, width: int) -> list[str]:
    if cell_len(cell) <= width:
        return [cell]
    # An interval stays in one piece if it can.
    lines = textwrap.wrap(cell.replace(", ", ",\0") if cell.endswith("]") else cell, width)
    return [part for line in lines for part in chop_cells(line.replace("\0", " "), width)]


def _line(cells: Sequence[str], widths: Sequence[int], labels: int) -> str:
    padded = [
        cell + " " * (width - cell_len(cell))
        if i < labels
        else " " * (width - cell_len(cell)) + cell
        for i, (cell, width) in enumerate(zip(cells, widths, strict=True))
    ]
    return _BETWEEN.join(padded).rstrip()
