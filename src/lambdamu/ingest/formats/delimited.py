"""CSV and its kin. Arrow decodes regular blocks; any other block is gone through row by row."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.cells import tidy
from lambdamu.ingest.formats.dialect import (
    SPACES,
    TextRow,
    filled,
    find_decimal_mark,
    find_header,
    find_separator,
    is_comment,
    is_total,
    split_lines,
)
from lambdamu.ingest.formats.table import HEAD_ROWS, Chunk, Load, Table, Use, single
from lambdamu.ingest.formats.text import HEAD_BYTES, LONGEST_LINE_BYTES, Block, TextFile
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

_ARROW_TYPES = {
    "number": pa.float64(),
    "label": pa.dictionary(pa.int32(), pa.string()),
    "text": pa.string(),
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}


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
        lines = list(islice(_lines(start), HEAD_ROWS))
        given = options.separator
        self._separator = _SEPARATOR_NAMES.get(given, given) if given else find_separator(lines)
        if len(self._separator.encode()) != 1 or self._separator in '"\r\n':
            raise InputError("is not one character.", "Write ; or tab, say.", "--separator")
        self._sample = list(self._numbered(lines, 1, strict=False))
        rows = [row for _, row in self._sample]
        header = find_header(rows)
        self._titles = self._sample[: header.first_data_row]
        self._sample = self._sample[header.first_data_row :]
        self._first_data_line = self._sample[0][0] if self._sample else len(lines) + 1
        self._header: TextRow = []
        self._header_bytes = b""
        if header.row is not None:
            self.header_line, self._header = self._titles.pop(header.row)
            self._header_bytes = lines[self.header_line - 1].strip().encode()
        self._regular = self._separator != SPACES and f'{self._separator} "' not in text.head
        self.decimal = options.decimal or find_decimal_mark(
            rows[header.first_data_row :], self._separator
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
                block = Block(
                    rest, block.first_line + skipped, block.lines - skipped, block.share_done
                )
            if block.lines:
                yield partial(self._load, block, own)
        last = self._chunk([], own)
        for line, row in self._titles:
            last.ledger.skip("title_rows" if filled(row) else "blank_rows", self.place(line))
        last.ledger.add(self._text.ledger)
        yield lambda: last

    def _head(self) -> Chunk:
        # The last row of the sample may be the first half of a quoted cell.
        whole = self._sample[:-1] if len(self._sample) > 50 else self._sample
        return self._chunk(whole, self.own_columns)

    def _load(self, block: Block, uses: Mapping[str, Use]) -> Chunk:
        data = block.data
        plain = self._regular and b"#" not in data and bool(uses)
        # A repeated header fails as a number; where no column is one, it has to be looked for.
        if self._header_bytes and (self.decimal != "." or "number" not in uses.values()):
            plain = plain and self._header_bytes not in data
        last_line = data[-1000:].rstrip().rpartition(b"\n")[2].decode(errors="ignore")
        summed = block.share_done == 1 and is_total(last_line.split(self._separator))
        chunk = self._by_arrow(block, uses) if plain and not summed else None
        if chunk is None:
            rows = list(self._numbered(_lines(data), block.first_line, strict=True))
            cut_off = not data.endswith(b"\n") and 0 < len(rows[-1][1]) < len(self.own_columns)
            while summed and not filled(rows[-1][1]):
                rows.pop()
            chunk = self._chunk(rows[:-1] if cut_off or summed else rows, uses)
            if cut_off or summed:
                reason = "title_rows" if summed or is_comment(rows[-1][1]) else "cut_off_rows"
                chunk.ledger.skip(reason, self.place(rows[-1][0]))
        chunk.share_done = block.share_done
        return chunk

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

    def _numbered(
        self, lines: Iterable[str], first_line: int, strict: bool
    ) -> Iterator[tuple[int, list[str]]]:
        reader: Any = split_lines(lines, self._separator, strict)
        line = first_line
        try:
            for row in reader:
                yield line, row
                line = first_line + reader.line_num
        except csv.Error:
            raise InputError(
                "a quote is not closed, or text follows it in its cell.",
                'Close the quote, and write a quote within a cell as "".',
                self.place(line),
            ) from None

    def _chunk(self, rows: Sequence[tuple[int, list[str]]], names: Iterable[str]) -> Chunk:
        ledger, width = Ledger(), len(self.own_columns)
        kept, lines = [], []
        first_name = tidy(self._header[0]) if self._header else None
        for line, row in rows:
            # In a table of one column, an empty line is an empty cell.
            if not "".join(row).strip() and width > 1:
                ledger.skip("blank_rows", self.place(line))
                continue
            if row and (
                ("#" in row[0] and is_comment(row))
                or (tidy(row[0]) == first_name and row[1:] == self._header[1:])
            ):
                ledger.skip("title_rows", self.place(line))
                continue
            if len(row) > width and filled(row[width:]):
                raise InputError(
                    f"the row has {len(row)} cells, and the table has {width} columns.",
                    "Put cells that hold the separator in quotes, or name it with --separator.",
                    self.place(line),
                )
            if len(row) < width:
                ledger.count("short_rows", len(row) < filled(self._header), self.place(line))
                row = row + [""] * (width - len(row))
            kept.append(row)
            lines.append(line)
        positions = {name: i for i, name in enumerate(self.own_columns)}
        arrays = {n: pa.array([row[positions[n]] for row in kept], pa.string()) for n in names}
        return Chunk(self, arrays, len(kept), np.array(lines, np.int64), ledger)


def _lines(data: bytes) -> Iterable[str]:
    return io.StringIO(data.decode(), newline=None)
