"""Workbooks: xlsx, xls and ods."""

import zipfile
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.ingest.formats.dialect import (
    filled,
    find_decimal_mark,
    find_header,
    is_comment,
    is_total,
)
from lambdamu.ingest.formats.loaded import LoadedTable
from lambdamu.ingest.formats.table import HEAD_ROWS, FileFormat, as_text
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

MOST_UNPACKED_BYTES = 1 << 30
MOST_CELLS = 50_000_000


def excel_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The sheet that `--sheet` names, or the only one with a table."""
    sheet, cells = _read_sheet(source, options.sheet)
    rows = [[as_text(cell) or "" for cell in row] for row in cells]
    header, ledger = find_header(rows), Ledger()
    kept = []
    for i, row in enumerate(rows):
        if i == header.row:
            continue
        repeated = header.row is not None and row == rows[header.row]
        if not filled(row):
            ledger.skip("blank_rows", f"{source.name}:{i + 1}")
        elif (
            i < header.first_data_row
            or repeated
            or is_comment(row)
            or (is_total(row) and i == len(rows) - 1)
        ):
            ledger.skip("title_rows", f"{source.name}:{i + 1}")
        else:
            kept.append(i)
    typed_in = [[c if isinstance(c, str) else "" for c in cells[i]] for i in kept[:HEAD_ROWS]]
    decimal = options.decimal or find_decimal_mark(typed_in, "\t")

    def written(cell: Any) -> Any:
        # A numeric cell has no decimal mark of its own, and 1.234e0 cannot be taken for 1234.
        return (
            f"{cell!r}e0"
            if decimal != "." and isinstance(cell, float) and "e" not in repr(cell)
            else cell
        )

    columns = {n: [written(cells[i][j]) for i in kept] for j, n in enumerate(header.names)}
    table = LoadedTable(source, f"sheet {quoted(sheet)}", columns, [i + 1 for i in kept], ledger)
    table.decimal, table.header_line = decimal, (header.row or 0) + 1
    return table


def _read_sheet(source: Source, wanted: str | None) -> tuple[str, list[list[Any]]]:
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
    return names[0], sheet.to_python(skip_empty_area=False)


WORKBOOK = FileFormat(
    suffixes=("xlsx", "xlsm", "xls", "ods"),
    # A zip archive, or the compound file of an old .xls.
    recognises=lambda first_bytes: first_bytes.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    open=excel_table,
)
