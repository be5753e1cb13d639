"""Workbooks: xlsx, xls and ods."""

import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.ingest.formats.dialect import (
    filled,
    find_decimal_mark,
    find_header,
    is_comment,
    is_total,
)
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.table import HEAD_ROWS, FileFormat, as_text
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

MOST_UNPACKED_BYTES = 1 << 30
MOST_CELLS = 50_000_000


def excel_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The sheet that `--sheet` names, or the only one with a table."""
    name, sheet = _read_sheet(source, options.sheet)
    first_cells = list(islice(_rows(sheet), HEAD_ROWS))
    header = find_header([_as_texts(cells) for cells in first_cells], options.header_units)
    ledger = Ledger()
    header_texts = None if header.row is None else _as_texts(first_cells[header.row])
    typed_in = [
        [cell if isinstance(cell, str) else "" for cell in cells]
        for cells in first_cells[header.first_data_row :]
    ]
    decimal = options.decimal or find_decimal_mark(typed_in, "\t")

    def written(cell: Any, text: str) -> str:
        # A numeric cell has no decimal mark of its own, and 1.234e0 cannot be taken for 1234.
        is_doubtful = decimal != "." and isinstance(cell, float) and "e" not in repr(cell)
        return f"{cell!r}e0" if is_doubtful else text

    def records() -> Iterator[tuple[int, Record]]:
        for i, cells in enumerate(_rows(sheet)):
            row, place = _as_texts(cells), f"{source.name}:{i + 1}"
            is_title = i < header.first_data_row or row == header_texts or is_comment(row)
            if i == header.row:
                continue
            if not filled(row):
                ledger.skip("blank_rows", place)
            elif is_title or (is_total(row) and i == sheet.end[0]):
                ledger.skip("title_rows", place)
            else:
                yield i + 1, dict(zip(header.names, map(written, cells, row), strict=False))

    table = LoadedTable(source, f"sheet {quoted(name)}", records(), ledger, header.names)
    table.decimal, table.header_line = decimal, (header.row or 0) + 1
    return table


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """Every row from the sheet's first, and from its first column."""
    width = sheet.end[1] + 1
    return ([""] * (width - len(cells)) + cells for cells in sheet.iter_rows())


def _as_texts(cells: list[Any]) -> list[str]:
    return [as_text(cell) or "" for cell in cells]


def _read_sheet(source: Source, wanted: str | None) -> tuple[str, Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with source.open() as stream:
            if zipfile.is_zipfile(stream):
                unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
                if unpacked > MOST_UNPACKED_BYTES:
                    raise InputError("unpacks to over 1 GiB.", "Save it as CSV.", source.name)
            stream.seek(0)
            book = CalamineWorkbook.from_filelike(stream)
        if wanted is not None and wanted not in book.sheet_names:
            remedy = choose_from(wanted, book.sheet_names, "sheets")
            raise InputError(f"has no sheet {quoted(wanted)}.", remedy, source.name)
        sheets = {n: book.get_sheet_by_name(n) for n in ([wanted] if wanted else book.sheet_names)}
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(
            f"is not a workbook that can be read: {error}.",
            "Save it as .xlsx or CSV, without a password. Unpack a zip archive first.",
            source.name,
        ) from None
    names = [name for name, sheet in sheets.items() if sheet.height > 1]
    if not names:
        raise InputError("has no sheet with rows.", "Give a table with a header.", source.name)
    if len(names) > 1:
        raise InputError(
            f"has several sheets with rows: {listed(names)}.", "Name one with --sheet.", source.name
        )
    sheet = sheets[names[0]]
    if sheet.total_height * sheet.total_width > MOST_CELLS:
        raise InputError(f"has over {MOST_CELLS:,} cells.", "Save it as CSV.", source.name)
    return names[0], sheet


WORKBOOK = FileFormat(
    suffixes=("xlsx", "xlsm", "xls", "ods"),
    # A zip archive, or the compound file of an old .xls.
    recognises=lambda first_bytes: first_bytes.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    open=excel_table,
)
