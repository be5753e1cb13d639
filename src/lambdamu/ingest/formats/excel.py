"""Reading one sheet of a workbook: xlsx, xls or ods."""

import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.ingest.formats import dialect
from lambdamu.ingest.formats.arrow_arrays import as_text
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.table import HEAD_ROWS, FileFormat
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

# A workbook is held in memory whole.
MOST_UNPACKED_BYTES = 1 << 30
MOST_CELLS = 50_000_000


def excel_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The table in the sheet that --sheet names, or in the only sheet that has rows."""
    sheet_name, sheet = _choose_sheet(_read_sheets(source, options.sheet), source.name)
    first_rows = list(islice(_rows(sheet), HEAD_ROWS))
    header = dialect.find_header([_as_texts(cells) for cells in first_rows], options.header_units)
    header_texts = None if header.row is None else _as_texts(first_rows[header.row])
    # Only numbers that were entered as text have a decimal mark.
    text_cells = [
        [cell if isinstance(cell, str) else "" for cell in cells]
        for cells in first_rows[header.first_data_row :]
    ]
    decimal = options.decimal or dialect.find_decimal_mark(dialect.columns_of(text_cells), "\t")
    ledger = Ledger()

    def unambiguous(cell: Any, text: str) -> str:
        # Beside decimal commas, the number 1.234 could be taken for 1234, but 1.234e0 cannot.
        is_ambiguous = decimal != "." and isinstance(cell, float) and "e" not in repr(cell)
        return f"{cell!r}e0" if is_ambiguous else text

    def records() -> Iterator[tuple[int, Record]]:
        for row, cells in enumerate(_rows(sheet)):
            if row == header.row:
                continue
            texts = _as_texts(cells)
            line = row + 1
            is_title = row < header.first_data_row or texts == header_texts
            is_total = row == sheet.end[0] and dialect.is_total(texts)
            if not dialect.filled_cells(texts):
                ledger.skip("blank_rows", f"{source.name}:{line}")
            elif is_title or is_total or dialect.is_comment(texts):
                ledger.skip("title_rows", f"{source.name}:{line}")
            else:
                yield line, dict(zip(header.names, map(unambiguous, cells, texts), strict=False))

    table = LoadedTable(source, f"sheet {quoted(sheet_name)}", records(), ledger, header.names)
    table.decimal = decimal
    table.header_line = (header.row or 0) + 1
    return table


WORKBOOK = FileFormat(
    suffixes=("xlsx", "xlsm", "xls", "ods"),
    # A zip archive, or the compound file of an old .xls.
    recognises=lambda first_bytes: first_bytes.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    open=excel_table,
)


def _read_sheets(source: Source, wanted: str | None) -> dict[str, Any]:
    """The sheets by name: the `wanted` one, or else all."""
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
        names = [wanted] if wanted else book.sheet_names
        return {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(
            f"is not a workbook that can be read: {error}.",
            "Save it as .xlsx or CSV, without a password. Unpack a zip archive first.",
            source.name,
        ) from None


def _choose_sheet(sheets: dict[str, Any], file_name: str) -> tuple[str, Any]:
    """The name and the content of the only sheet that has more than one row."""
    names = [name for name, sheet in sheets.items() if sheet.height > 1]
    if not names:
        raise InputError("has no sheet with rows.", "Give a table with a header.", file_name)
    if len(names) > 1:
        cause = f"has several sheets with rows: {listed(names)}."
        raise InputError(cause, "Name one with --sheet.", file_name)
    sheet = sheets[names[0]]
    if sheet.total_height * sheet.total_width > MOST_CELLS:
        raise InputError(f"has over {MOST_CELLS:,} cells.", "Save it as CSV.", file_name)
    return names[0], sheet


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """Every row of the sheet, with the empty columns at its left, which calamine leaves out."""
    width = sheet.end[1] + 1
    return ([""] * (width - len(cells)) + cells for cells in sheet.iter_rows())


def _as_texts(cells: list[Any]) -> list[str]:
    return [as_text(cell) or "" for cell in cells]
