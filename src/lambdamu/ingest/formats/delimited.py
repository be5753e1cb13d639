"""CSV and its kin. Arrow decodes regular blocks; any other block is gone through row by row."""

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
from lambdamu.ingest.formats.cells.arrow_arrays import from_texts
from lambdamu.ingest.formats.dialect import (
    SPACES,
    TextRow,
    filled,
    find_decimal_mark,
    find_header,
    find_separator,
    is_comment,
    is_cut_short,
    is_total,
    split_lines,
)
from lambdamu.ingest.formats.table import HEAD_ROWS, Chunk, Load, Table, Use, single
from lambdamu.ingest.formats.text import (
    HEAD_BYTES,
    LONGEST_LINE_BYTES,
    ZERO_BYTES,
    Block,
    TextFile,
    cut_short,
)
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

_ARROW_TYPES = {
    "number": pa.float64(),
    "label": pa.dictionary(pa.int32(), pa.string()),
    "text": pa.string(),
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}

# A row's line, and its cells.
Numbered = tuple[int, list[str]]


class DelimitedTable(Table):
    """Rows of text with a separator between the cells."""

    def __init__(self, text: TextFile, options: ReadingOptions) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), 4 * LONGEST_LINE_BYTES))
        self._text, self.source = text, text.source
        start = b""
        for block in text.blocks(HEAD_BYTES):
            start += block.data
            if start.count(b"\n") > 50 or len(start) > LONGEST_LINE_BYTES:
                break
        self._start, lines = start, list(islice(_lines(start), HEAD_ROWS))
        self._sample_is_unended = not lines[-1].endswith("\n")
        given = options.separator
        self._separator = _SEPARATOR_NAMES.get(given, given) if given else find_separator(lines)
        if len(self._separator.encode()) != 1 or self._separator in '"\r\n':
            raise InputError("is not one character.", "Write ; or tab, say.", "--separator")
        sample = list(self._numbered(lines, 1, strict=False))
        rows = [row for _, row in sample]
        # A damaged line says nothing about the table's form.
        self._has_zeros = b"\0" in start or text.skips_bad_rows
        rows = [[] if "\0" in "".join(row) else row for row in rows] if self._has_zeros else rows
        header = find_header(rows, options.header_units)
        self._first_data_row = header.first_data_row
        self._titles, self._sample = sample[: self._first_data_row], sample[self._first_data_row :]
        self._first_data_line = self._sample[0][0] if self._sample else len(lines) + 1
        self._header: TextRow = []
        self._header_bytes = b""
        if header.row is not None:
            self.header_line, self._header = self._titles.pop(header.row)
            self._header_bytes = lines[self.header_line - 1].strip().encode()
        self._regular = self._separator != SPACES and f'{self._separator} "' not in text.head
        self.decimal = options.decimal or find_decimal_mark(
            rows[header.first_data_row :], self._separator, bool(options.unrepaired_layout)
        )
        kind = {",": "CSV", "\t": "TSV"}.get(self._separator, f'CSV with "{self._separator}"')
        kind += ", decimal comma" if self.decimal == "," else ""
        kind += ", no header" if header.row is None else ""
        super().__init__(text.source, header.names, kind + text.description)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        own = {name: use for name, use in uses.items() if name in self.own_columns}
        for block in self._text.blocks():
            skipped = min(self._first_data_line - block.first_line, block.lines)
            if skipped > 0:
                rest = b"".join(block.data.split(b"\n", skipped)[skipped:])
                first_line, lines = block.first_line + skipped, block.lines - skipped
                block = Block(rest, first_line, lines, block.share_done)
            if block.lines:
                yield partial(self._load, block, own)
        last = self._chunk([], own)
        for line, row in self._titles:
            if "\0" in "".join(row):
                self._text.skip_damaged(ZERO_BYTES, line, last.ledger)
                continue
            last.ledger.skip("title_rows" if filled(row) else "blank_rows", self.place(line))
        yield lambda: last

    def _head(self) -> Chunk:
        # The last row of the sample may be the first half of a quoted cell.
        sample = self._sample
        whole = sample[:-1] if len(sample) > 50 else sample
        if self._sample_is_unended and len(whole) > 1 and whole is sample:
            whole = whole[:-1] if self._ends_in_cut_cell(whole) else whole
        if self._has_zeros:
            whole = [(n, row) for n, row in whole if "\0" not in "".join(row)]
        # So many small objects, in each of thousands of files, would busy the garbage collector.
        del self._sample
        return self._chunk(whole, self.own_columns)

    @cached_property
    def _sample(self) -> list[Numbered]:
        """The first rows below the header."""
        lines = islice(_lines(self._start), HEAD_ROWS)
        return list(self._numbered(lines, 1, strict=False))[self._first_data_row :]

    def _load(self, block: Block, uses: Mapping[str, Use]) -> Chunk:
        data = block.data
        plain = self._regular and bool(uses) and not _has_remarks_or_zeros(data)
        # A repeated header fails as a number; where no column is one, it has to be looked for.
        if self._header_bytes and (self.decimal != "." or "number" not in uses.values()):
            plain = plain and self._header_bytes not in data
        last_line = data[-1000:].rstrip().rpartition(b"\n")[2].decode(errors="ignore")
        summed = block.share_done == 1 and is_total(last_line.split(self._separator))
        is_ended = data.endswith(b"\n")
        chunk = self._by_arrow(block, uses) if plain and is_ended and not summed else None
        if chunk is None:
            rows = list(self._numbered(_lines(data), block.first_line, strict=True))
            while summed and not filled(rows[-1][1]):
                rows.pop()
            reason = "title_rows" if summed else None if is_ended else self._unended(rows, uses)
            chunk = self._chunk(rows[:-1] if reason else rows, uses)
            if reason == "bad_rows":
                self._text.skip_damaged(cut_short(rows[-1][1][-1]), rows[-1][0], chunk.ledger)
            elif reason:
                chunk.ledger.skip(reason, self.place(rows[-1][0]))
        chunk.share_done = block.share_done
        return chunk

    def _unended(self, rows: Sequence[Numbered], uses: Mapping[str, Use]) -> str | None:
        """Why a last line that the file does not end is no row, if it is none."""
        last = rows[-1][1]
        if "\0" in "".join(last):
            return None
        if 0 < len(last) < len(self.own_columns):
            return "title_rows" if is_comment(last) else "cut_off_rows"
        earlier = [row for row in self._sample if row[0] < rows[0][0]]
        matters = self.own_columns[-1] in uses or self._text.skips_bad_rows
        return "bad_rows" if matters and self._ends_in_cut_cell([*earlier, *rows]) else None

    def _ends_in_cut_cell(self, rows: Sequence[Numbered]) -> bool:
        width = len(self.own_columns)
        cells = [row[-1] for _, row in rows if len(row) == width]
        is_short = len(rows[-1][1]) < width
        return is_short or is_cut_short(cells[-1], cells[:-1], self._text.skips_bad_rows)

    def _by_arrow(self, block: Block, uses: Mapping[str, Use]) -> Chunk | None:
        if self.decimal != ".":
            uses = {name: "text" if use == "number" else use for name, use in uses.items()}
        try:
            rows = arrow_csv.read_csv(
                pa.py_buffer(block.data),
                arrow_csv.ReadOptions(
                    column_names=self.own_columns, use_threads=False, block_size=len(block.data) + 1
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
        return Chunk(self, {n: single(rows[n]) for n in uses}, rows.num_rows, block.first_line)

    def _numbered(self, lines: Iterable[str], first_line: int, strict: bool) -> Iterator[Numbered]:
        if self._text.skips_bad_rows:
            # A quote that the damage left open would swallow the lines after it.
            lines = ("\0\n" if _is_torn(line) else line for line in lines)
        reader: Any = split_lines(lines, self._separator, strict)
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

    def _of_plain_rows(self, rows: Sequence[Numbered], names: Iterable[str]) -> Chunk | None:
        """None if any row may be short, long, blank, damaged, a remark or the header again."""
        lines, cells = zip(*rows, strict=True) if rows else ((), ())
        width = len(self.own_columns)
        if set(map(len, cells)) != {width} or min(len(self._header), width) < 2:
            return None
        columns = dict(zip(self.own_columns, zip(*cells, strict=True), strict=True))
        first, second, *_ = columns.values()
        text = "".join(map("".join, columns.values())).encode()
        if any(mark in text for mark in b"#%\0") or self._header[1] in second:
            return None
        if not all(map(str.strip, first)):
            return None
        arrays = {name: from_texts(columns[name]) for name in names}
        return Chunk(self, arrays, len(rows), np.array(lines, np.int64))

    def _chunk(self, rows: Sequence[Numbered], names: Iterable[str]) -> Chunk:
        if chunk := self._of_plain_rows(rows, names):
            return chunk
        ledger, width = Ledger(), len(self.own_columns)
        kept, lines = [], []
        first_name = tidy(self._header[0]) if self._header else None
        # Some writers leave out empty cells at the end; where that is rare, it is damage.
        short = sum(0 < len(row) < width for _, row in rows) if self._text.skips_bad_rows else 0
        least_width = filled(self._header) if 0 < short <= 1 + len(rows) // 100 else 0
        for line, row in rows:
            text = "".join(row)
            # In a table of one column, an empty line is an empty cell.
            if not text.strip() and width > 1:
                ledger.skip("blank_rows", self.place(line))
                continue
            is_damaged = "\0" in text
            is_remark = bool(row) and ("#" in row[0] or "%" in row[0]) and is_comment(row)
            is_header = bool(row) and tidy(row[0]) == first_name and row[1:] == self._header[1:]
            if (is_remark or is_header) and not is_damaged:
                ledger.skip("title_rows", self.place(line))
                continue
            if is_damaged or len(row) < least_width or (len(row) > width and filled(row[width:])):
                damage = ZERO_BYTES if is_damaged else _other_width(len(row), width)
                self._text.skip_damaged(damage, line, ledger)
                ledger.damaged_lines.append(line)
                continue
            if len(row) < width:
                ledger.count("short_rows", len(row) < filled(self._header), self.place(line))
                row = row + [""] * (width - len(row))
            kept.append(row)
            lines.append(line)
        positions = {name: i for i, name in enumerate(self.own_columns)}
        arrays = {n: from_texts([row[positions[n]] for row in kept]) for n in names}
        return Chunk(self, arrays, len(kept), np.array(lines, np.int64), ledger)


def _lines(data: bytes) -> Iterable[str]:
    return io.StringIO(data.decode(), newline=None)


def _has_remarks_or_zeros(data: bytes) -> bool:
    has_percent_line = b"%" in data and (b"\n%" in data or data.startswith(b"%"))
    return has_percent_line or b"#" in data or b"\0" in data


def _is_torn(line: str) -> bool:
    return "\0" in line or (not line.endswith("\n") and line.count('"') % 2 == 1)


def _other_width(cells: int, columns: int) -> InputError:
    return InputError(
        f"the row has {cells} cells, and the table has {columns} columns.",
        "Put cells that hold the separator in quotes, or name it with --separator.",
    )
