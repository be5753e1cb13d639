"""Reading CSV and other text with a separator between the cells.

A block of lines is decoded in the quickest of three ways that is safe for it:

1. by Arrow, if every line is one regular row;
2. by Python's `csv` module and then column by column, if every row is regular;
3. row by row, which enters blank, damaged and title rows in the ledger.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from lambdamu.core.errors import InputError
from lambdamu.core.labels import tidy
from lambdamu.ingest.formats import dialect
from lambdamu.ingest.formats.arrow_arrays import all_begin_with_a_digit, contiguous, from_texts
from lambdamu.ingest.formats.dialect import SPACES, TextRow, filled_cells, is_comment
from lambdamu.ingest.formats.table import HEAD_ROWS, Chunk, Load, Table, Use
from lambdamu.ingest.formats.text import (
    HEAD_BYTES,
    LONGEST_LINE_BYTES,
    ZERO_BYTES,
    Block,
    TextFile,
    count_of,
    truncated_line_error,
)
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

# `Cells.distinct` codes labels in a third of the time that Arrow's reader would take.
_ARROW_TYPES = {"number": pa.float64(), "label": pa.string(), "text": pa.string()}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
# The sample of a file's first rows has more lines than this, unless they are very long.
_FEWEST_SAMPLE_LINES = 50
_LINES_OF_A_PLAIN_FORM = 4
_DIGITS_AS_ONES = bytes.maketrans(b"23456789", b"11111111")

# The line at which a row begins, and the row's cells.
_NumberedRow = tuple[int, list[str]]


class DelimitedTable(Table):
    """A text table, whose separator, header and decimal mark are found from its first rows."""

    is_joinable = True

    def __init__(self, text: TextFile, options: ReadingOptions) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), 4 * LONGEST_LINE_BYTES))
        self.source = text.source
        self._text = text
        opening, is_whole_file = _opening(text)
        self._first_bytes = _first_lines(opening.data)
        self._may_be_damaged = b"\0" in self._first_bytes or text.skips_bad_rows
        # Splitting many lines in Python is slow. A few suffice if the others prove to be plain.
        header = self._find_form(_LINES_OF_A_PLAIN_FORM, options)
        # A small file is decoded once, for its head and for its loads.
        decoded = opening.data if is_whole_file else self._first_bytes
        self._plain_rows = self._rows_if_plain(decoded, header)
        self._all_rows = self._plain_rows if is_whole_file else None
        if self._plain_rows is None:
            header = self._find_form(HEAD_ROWS, options)
        self.decimal = options.decimal or dialect.find_decimal_mark(
            self._sample_columns(), self._separator, bool(options.unrepaired_layout)
        )

        name = {",": "CSV", "\t": "TSV"}.get(self._separator, f'CSV with "{self._separator}"')
        name += ", decimal comma" if self.decimal == "," else ""
        name += ", no header" if header.row is None else ""
        super().__init__(text.source, header.names, name + text.description)

    def _find_form(self, line_count: int, options: ReadingOptions) -> dialect.Header:
        """Find the separator, the titles and the header in the first `line_count` lines."""
        lines = list(islice(_lines(self._first_bytes), line_count))
        self._separator = _separator(options.separator, lines)
        # Arrow neither joins spaces, nor skips them before a quote.
        has_spaced_quotes = f'{self._separator} "' in self._text.head
        self._suits_arrow = self._separator != SPACES and not has_spaced_quotes

        numbered = list(self._split(lines, 1, strict=False))
        header = dialect.find_header(self._undamaged(numbered), options.header_units)
        self._first_data_row = header.first_data_row
        self._titles, data = numbered[: header.first_data_row], numbered[header.first_data_row :]
        self._first_data_line = data[0][0] if data else len(lines) + 1
        self.file_columns = header.names
        self._header: TextRow = []
        self._header_bytes = b""
        self.header_line = 1
        if header.row is not None:
            self.header_line, self._header = self._titles.pop(header.row)
            self._header_bytes = lines[self.header_line - 1].strip().encode()
        return header

    def _undamaged(self, rows: Sequence[_NumberedRow]) -> list[list[str]]:
        """The cells of `rows`, with none for a damaged line: it says nothing about the form."""
        return [[] if self._may_be_damaged and _has_zero_bytes(row) else row for _, row in rows]

    def _rows_if_plain(self, data: bytes, header: dialect.Header) -> Chunk | None:
        """The rows in `data`, the file's first lines, if the table is plain; otherwise None.

        A plain table has its header in the first line, a regular row in each of the others, no
        total, and no space after a separator. One of its columns begins with a digit in every row,
        so no row is blank or another header.
        """
        begins_plainly = header.row == 0 and self._first_data_line == 2 and len(header.names) > 1
        has_spaces = b" " in data and (f"{self._separator} ".encode() in data or b"\n " in data)
        if not begins_plainly or has_spaces or self._may_be_damaged:
            return None
        block = _from_line(Block(data, 1, count_of("\n", data), 1.0), self._first_data_line)
        if block.lines < _LINES_OF_A_PLAIN_FORM or self._ends_in_total(block):
            return None
        rows = self._load_by_arrow(block, dict.fromkeys(header.names, "text"))
        return rows if rows and any(map(all_begin_with_a_digit, rows.arrays.values())) else None

    def _sample_columns(self) -> Iterable[Sequence[str]]:
        """The cells of the first rows by column, as far as they bear on the decimal mark."""
        separator, width = self._separator, len(self.file_columns)
        rows = self._first_bytes.partition(b"\n")[2]
        if self._plain_rows is None or count_of(separator, rows) > self.head.size * (width - 1):
            return dialect.columns_of(self._undamaged(self._sample))
        # No cell holds the separator.
        if separator == "," and rows.isascii():
            return []
        # Numbers that differ only in their digits from 1 to 9 have one form.
        text = rows.translate(_DIGITS_AS_ONES, delete=b'"').decode()
        cells = text.replace("\n", separator).split(separator)[:-1]
        return (list(set(cells[column::width])) for column in range(width))

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        uses = {name: use for name, use in uses.items() if name in self.file_columns}
        if rows := self._all_rows:
            yield lambda: Chunk(
                self, {name: rows.arrays[name] for name in uses}, rows.size, rows.lines
            )
            return
        for block in self._text.blocks():
            block = _from_line(block, self._first_data_line)
            if block.lines:
                yield partial(self._load, block, uses)
        if self._plain_rows:
            return
        # A last chunk without rows accounts for the lines above the data.
        titles = self._chunk([], uses)
        for line, row in self._titles:
            if _has_zero_bytes(row):
                self._text.skip_damaged(ZERO_BYTES, line, titles.ledger)
            else:
                reason = "title_rows" if filled_cells(row) else "blank_rows"
                titles.ledger.skip(reason, self.place(line))
        yield lambda: titles

    def _head(self) -> Chunk:
        if plain := self._plain_rows:
            size = min(plain.size, HEAD_ROWS - 1)
            arrays = {name: array.slice(0, size) for name, array in plain.arrays.items()}
            return Chunk(self, arrays, size, plain.lines)
        rows = self._sample
        # The last row of a long sample may be the first half of a quoted cell.
        if len(rows) > _FEWEST_SAMPLE_LINES or (len(rows) > 1 and self._ends_without_data(rows)):
            rows = rows[:-1]
        if self._may_be_damaged:
            rows = [(line, row) for line, row in rows if not _has_zero_bytes(row)]
        # So many small objects, in each of thousands of files, would busy the garbage collector.
        del self._sample
        return self._chunk(rows, self.file_columns)

    def _ends_without_data(self, sample: Sequence[_NumberedRow]) -> bool:
        """Whether the last row of a short `sample` is a total, or is truncated."""
        lacks_line_break = not self._first_bytes.endswith(b"\n")
        return dialect.is_total(sample[-1][1]) or (
            lacks_line_break and self._is_last_truncated(sample)
        )

    @cached_property
    def _sample(self) -> list[_NumberedRow]:
        """The first rows below the header. They are split anew if needed after `_head`."""
        lines = islice(_lines(self._first_bytes), HEAD_ROWS)
        return list(self._split(lines, 1, strict=False))[self._first_data_row :]

    def _ends_in_total(self, block: Block) -> bool:
        """Whether `block` ends the file with a row such as Total."""
        last_line = block.data[-1000:].rstrip().rpartition(b"\n")[2].decode(errors="ignore")
        return block.share_done == 1 and dialect.is_total(last_line.split(self._separator))

    def _load(self, block: Block, uses: Mapping[str, Use]) -> Chunk:
        ends_in_total = self._ends_in_total(block)
        chunk = None if ends_in_total else self._load_by_arrow(block, uses)
        if chunk is None:
            chunk = self._load_by_python(block, uses, ends_in_total)
        chunk.share_done = block.share_done
        return chunk

    def _load_by_arrow(self, block: Block, uses: Mapping[str, Use]) -> Chunk | None:
        """Decode a block with Arrow, or return None unless each of its lines is a regular row."""
        data = block.data
        if not (self._suits_arrow and uses and data.endswith(b"\n")) or _may_have_non_data(data):
            return None
        if self.decimal != ".":
            uses = {name: "text" if use == "number" else use for name, use in uses.items()}
        # A repeated header fails as a number. Where no column is one, it has to be looked for.
        if self._header_bytes and "number" not in uses.values() and self._header_bytes in data:
            return None
        try:
            rows = arrow_csv.read_csv(
                pa.py_buffer(data),
                arrow_csv.ReadOptions(
                    column_names=self.file_columns, use_threads=False, block_size=len(data) + 1
                ),
                arrow_csv.ParseOptions(delimiter=self._separator),
                arrow_csv.ConvertOptions(
                    column_types={name: _ARROW_TYPES[use] for name, use in uses.items()},
                    include_columns=list(uses),
                    null_values=[""],
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        # Blank lines and cells of several lines both show as a difference in the count.
        if rows.num_rows != block.lines:
            return None
        arrays = {name: contiguous(rows[name]) for name in uses}
        return Chunk(self, arrays, rows.num_rows, block.first_line)

    def _load_by_python(self, block: Block, uses: Mapping[str, Use], ends_in_total: bool) -> Chunk:
        """Decode a block with the `csv` module, without a last row that is a total or truncated."""
        rows = list(self._split(_lines(block.data), block.first_line, strict=True))
        reason = None
        if ends_in_total:
            reason = "title_rows"
            while not filled_cells(rows[-1][1]):
                rows.pop()
        elif not block.data.endswith(b"\n"):
            reason = self._reason_to_skip_last(rows, uses)
        if reason is None:
            return self._chunk(rows, uses)
        last_line, last_row = rows.pop()
        chunk = self._chunk(rows, uses)
        if reason == "bad_rows":
            self._text.skip_damaged(truncated_line_error(last_row[-1]), last_line, chunk.ledger)
        else:
            chunk.ledger.skip(reason, self.place(last_line))
        return chunk

    def _reason_to_skip_last(
        self, rows: Sequence[_NumberedRow], uses: Mapping[str, Use]
    ) -> str | None:
        """The ledger's reason for not using a last line without a line break, if there is one."""
        last_row = rows[-1][1]
        if _has_zero_bytes(last_row):
            return None  # `_chunk` deals with it, as with any damaged row
        if 0 < len(last_row) < len(self.file_columns):
            return "title_rows" if is_comment(last_row) else "cut_off_rows"
        first_line = rows[0][0]
        earlier = [(line, row) for line, row in self._sample if line < first_line]
        last_cell_matters = self.file_columns[-1] in uses or self._text.skips_bad_rows
        if last_cell_matters and self._is_last_truncated([*earlier, *rows]):
            return "bad_rows"
        return None

    def _is_last_truncated(self, rows: Sequence[_NumberedRow]) -> bool:
        """Whether the last of `rows` lacks cells, or a part of its last cell."""
        width = len(self.file_columns)
        if len(rows[-1][1]) < width:
            return True
        cells = [row[-1] for _, row in rows if len(row) == width]
        if not cells:
            # Every row has too many cells, which is refused for itself.
            return False
        return dialect.is_truncated(cells[-1], cells[:-1], self._text.skips_bad_rows)

    def _split(self, lines: Iterable[str], first_line: int, strict: bool) -> Iterator[_NumberedRow]:
        """Split lines into rows of cells. If `strict`, a misplaced quote is refused."""
        if self._text.skips_bad_rows:
            # A quote that the damage left open would swallow the lines after it.
            lines = ("\0\n" if _is_torn(line) else line for line in lines)
        reader: Any = dialect.split_lines(lines, self._separator, strict)
        line = first_line
        try:
            for row in reader:
                yield line, row
                line = first_line + reader.line_num
        except csv.Error:
            raise InputError(
                "a quote is not closed, or text follows it in its cell.",
                'Close the quote, and write a quote within a cell as "". If the line is damaged, '
                "add --skip-bad-rows.",
                self.place(line),
            ) from None

    def _chunk(self, rows: Sequence[_NumberedRow], names: Iterable[str]) -> Chunk:
        return self._chunk_by_column(rows, names) or self._chunk_by_row(rows, names)

    def _chunk_by_column(self, rows: Sequence[_NumberedRow], names: Iterable[str]) -> Chunk | None:
        """A chunk of all `rows`, or None if any may be irregular.

        A row is irregular if it is short, long, blank, damaged, a comment, or the header again.
        """
        lines, cells = zip(*rows, strict=True) if rows else ((), ())
        width = len(self.file_columns)
        if set(map(len, cells)) != {width} or min(len(self._header), width) < 2:
            return None
        columns = dict(zip(self.file_columns, zip(*cells, strict=True), strict=True))
        first_column, second_column, *_ = columns.values()
        all_text = "".join(map("".join, columns.values())).encode()
        if any(mark in all_text for mark in b"#%\0") or self._header[1] in second_column:
            return None
        if not all(map(str.strip, first_column)):
            return None
        arrays = {name: from_texts(columns[name]) for name in names}
        return Chunk(self, arrays, len(rows), np.array(lines, np.int64))

    def _chunk_by_row(self, rows: Sequence[_NumberedRow], names: Iterable[str]) -> Chunk:
        """A chunk of the rows that hold data. The others are entered in its ledger."""
        ledger = Ledger()
        kept, lines = [], []
        width = len(self.file_columns)
        least_width = self._least_width(rows)
        first_name = tidy(self._header[0]) if self._header else None
        for line, row in rows:
            text = "".join(row)
            # In a table of one column, an empty line is an empty cell.
            if not text.strip() and width > 1:
                ledger.skip("blank_rows", self.place(line))
                continue
            is_damaged = "\0" in text
            # Looking for the marks first is quicker.
            is_remark = bool(row) and ("#" in row[0] or "%" in row[0]) and is_comment(row)
            is_header = bool(row) and tidy(row[0]) == first_name and row[1:] == self._header[1:]
            if (is_remark or is_header) and not is_damaged:
                ledger.skip("title_rows", self.place(line))
                continue
            is_too_long = len(row) > width and filled_cells(row[width:])
            if is_damaged or is_too_long or len(row) < least_width:
                damage = ZERO_BYTES if is_damaged else _wrong_width_error(len(row), width)
                self._text.skip_damaged(damage, line, ledger)
                ledger.damaged_lines.append(line)
                continue
            if len(row) < width:
                if len(row) < filled_cells(self._header):
                    ledger.count("short_rows", 1, self.place(line))
                row = row + [""] * (width - len(row))
            kept.append(row)
            lines.append(line)
        position = {name: i for i, name in enumerate(self.file_columns)}
        arrays = {name: from_texts([row[position[name]] for row in kept]) for name in names}
        return Chunk(self, arrays, len(kept), np.array(lines, np.int64), ledger)

    def _least_width(self, rows: Sequence[_NumberedRow]) -> int:
        """The number of cells below which a row counts as damaged.

        Some writers leave out empty cells at the end of a row. So short rows are damage only with
        --skip-bad-rows, and only if they are rare: one, and one more for every hundred rows.
        """
        if not self._text.skips_bad_rows:
            return 0
        short_rows = sum(0 < len(row) < len(self.file_columns) for _, row in rows)
        return filled_cells(self._header) if 0 < short_rows <= 1 + len(rows) // 100 else 0


def _opening(text: TextFile) -> tuple[Block, bool]:
    """The lines from which the sample of rows is taken, and whether they are the whole file."""
    opening = Block(b"", 1, 0, 0.0)
    for block in text.blocks(HEAD_BYTES):
        if opening.lines > _FEWEST_SAMPLE_LINES or len(opening.data) > LONGEST_LINE_BYTES:
            return opening, False
        opening = Block(opening.data + block.data, 1, opening.lines + block.lines, block.share_done)
    return opening, True


def _first_lines(data: bytes) -> bytes:
    """`data` up to the end of line number `HEAD_ROWS`."""
    line_ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    return data[: line_ends[HEAD_ROWS - 1] + 1] if len(line_ends) >= HEAD_ROWS else data


def _separator(given: str | None, lines: Sequence[str]) -> str:
    separator = _SEPARATOR_NAMES.get(given, given) if given else dialect.find_separator(lines)
    if len(separator.encode()) != 1 or separator in '"\r\n':
        raise InputError("is not one character.", "Give one such as ; or tab.", "--separator")
    return separator


def _from_line(block: Block, first_line: int) -> Block:
    """`block` without the lines before `first_line`."""
    skipped = min(first_line - block.first_line, block.lines)
    if skipped <= 0:
        return block
    rest = b"".join(block.data.split(b"\n", skipped)[skipped:])
    return Block(rest, block.first_line + skipped, block.lines - skipped, block.share_done)


def _lines(data: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=None)


def _has_zero_bytes(row: TextRow) -> bool:
    return "\0" in "".join(row)


def _may_have_non_data(data: bytes) -> bool:
    """Whether any line may be a comment, or has zero bytes."""
    has_percent_line = b"%" in data and (b"\n%" in data or data.startswith(b"%"))
    return has_percent_line or b"#" in data or b"\0" in data


def _is_torn(line: str) -> bool:
    """Whether a line has zero bytes, or ends the file within a quoted cell."""
    return "\0" in line or (not line.endswith("\n") and line.count('"') % 2 == 1)


def _wrong_width_error(cells: int, columns: int) -> InputError:
    return InputError(
        f"the row has {cells} cells, and the table has {columns} columns.",
        "Put cells that hold the separator in quotes, or name it with --separator.",
    )
