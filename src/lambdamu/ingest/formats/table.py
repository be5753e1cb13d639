"""The table that every file format is read into, and the chunks in which its rows come."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Ints
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.labels import tidy, tokens
from lambdamu.ingest.formats.arrow_arrays import contiguous, from_numpy, from_texts
from lambdamu.ingest.formats.cell_values import Cells
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

MOST_COLUMNS = 10_000
# The meaning of the columns is worked out from this many rows.
HEAD_ROWS = 1000
# That meaning is checked against this many rows, in all columns, before the log is read through.
EXAMINED_ROWS = 200_000
# The usual number of rows in a chunk.
BATCH_ROWS = 1 << 19

# How a column will be used, which lets a reader decode it in the quickest way.
Use = Literal["number", "label", "text"]
# A call that decodes one chunk. Several loads of a table may run at the same time.
Load = Callable[[], "Chunk"]


class Table:
    """A file's columns, and its rows as chunks that can be decoded in parallel.

    A format implements `loads` and `_head`, and sets those attributes below that apply to it.
    `file_columns` are the columns in the file; `columns` also has the conditions in its path.
    """

    decimal = "."
    # What stands between the file's name and a line's number: "log.csv:41", "log.parquet row 41".
    line_word = ":"
    header_line = 1
    # The columns that tell series apart, or that there is only one series, if the format says so.
    series_columns: tuple[str, ...] = ()
    is_one_series = False
    # Columns that repeat what the file says of many rows at once, and so cannot be the state.
    labelling_columns: Collection[str] = ()
    # Whether the rows lie in several files, in no order of time.
    has_unordered_files = False
    # The moment from which the file's clock counts, in seconds since 1970, if the format gives it.
    began_s: float | None = None
    began_in_local_time = False
    # The name that the files of one split recording share.
    recording: str | None = None
    # The reason under which rows without a time enter the ledger.
    untimed_rows = "empty_times"
    # Whether a word among numbers is a code, such as Fault, and not a mistake.
    has_value_tables = False
    # The record of a file that belongs to a store; see `store_record.py`.
    stored: dict[str, Any] | None = None
    # Whether the rows are one file's, and say all by their cells; see `like_logs.py`.
    is_joinable = False

    def __init__(self, source: Source, own_columns: Sequence[str], description: str) -> None:
        refuse_too_many_columns(own_columns, source.name)
        if clashes := set(source.constants) & set(own_columns) - set(source.partition_keys):
            raise InputError(
                f"{quoted(clashes.pop())} is both a column and a name in --from-path.",
                "Use another name in --from-path.",
                source.name,
            )
        self.source = source
        self.description = description
        self.file_columns = list(own_columns)
        self.columns = list(dict.fromkeys([*own_columns, *source.constants]))
        self._examined: Chunk | None = None

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        """Yield, for each chunk in turn, a call that decodes the columns in `uses`."""
        raise NotImplementedError

    @cached_property
    def head(self) -> "Chunk":
        """The first rows in all columns, from which the meaning of the columns is worked out."""
        return self._head()

    def _head(self) -> "Chunk":
        raise NotImplementedError

    def use_times_of(self, columns: list[str]) -> None:
        """Take the rows' times from `columns`, in a format in which each column has a clock."""

    def undersampled_columns(self) -> list[str]:
        """The columns that were recorded with more samples than the table has rows."""
        return list(self.stored["undersampled"]) if self.stored else []

    def whole(self, names: Iterable[str], most_rows: float = math.inf) -> "Chunk":
        """All rows of the columns `names` as one chunk. Reading stops beyond `most_rows`."""
        chunks = []
        rows = 0
        for load in self.loads(dict.fromkeys(names, "text")):
            chunks.append(load())
            rows += chunks[-1].size
            if rows > most_rows:
                break
        return self.joined(chunks)

    def examined(self, names: Iterable[str]) -> "Chunk":
        """The first `EXAMINED_ROWS` rows of the columns `names`, as far as they can be read.

        The result is kept, and holds the columns of earlier calls too.
        """
        known = self._examined.arrays if self._examined else {}
        missing = [name for name in names if name in self.file_columns and name not in known]
        if self._examined and not missing:
            return self._examined
        names = [*known, *missing] or self.file_columns[:1]
        chunks: list[Chunk] = []
        # A bad row is refused later, when the log is read through.
        with suppress(InputError):
            for load in self.loads(dict.fromkeys(names, "text")):
                chunks.append(load())
                if sum(chunk.size for chunk in chunks) >= EXAMINED_ROWS:
                    break
        rows = self.joined(chunks) if chunks else self.head
        self._examined = rows.take(np.arange(min(rows.size, EXAMINED_ROWS)), names)
        return self._examined

    def reread(self, chunk: "Chunk", names: Iterable[str]) -> "Chunk":
        """The rows of `chunk` in the columns `names`, which are read again if it lacks any."""
        if all(name in chunk.arrays for name in names):
            return chunk
        if chunk.positions is not None:
            return self._rows_at(chunk.positions, list(names))
        if chunk.number is None:
            return self.whole(names)
        load = next(islice(self.loads(dict.fromkeys(names, "label")), chunk.number, None))
        return load()

    def _rows_at(self, positions: Ints, names: list[str]) -> "Chunk":
        """The rows at `positions` in that order, picked in one pass through the file."""
        order = np.argsort(positions)
        picked = []
        rows_before = 0
        for load in self.loads(dict.fromkeys(names, "text")):
            chunk = load()
            edges = [rows_before, rows_before + chunk.size]
            first, end = np.searchsorted(positions, edges, sorter=order)
            picked.append(chunk.take(positions[order[first:end]] - rows_before, names))
            rows_before += chunk.size
        return self.joined(picked).take(np.argsort(order), names)

    def joined(self, chunks: Sequence["Chunk"]) -> "Chunk":
        """One chunk with the rows and the ledgers of all `chunks`."""
        if len(chunks) == 1:
            return chunks[0]
        lines = np.concatenate([chunk.line_numbers() for chunk in chunks])
        arrays = {
            name: contiguous(pa.chunked_array([chunk.arrays[name] for chunk in chunks]))
            for name in chunks[0].arrays
        }
        whole = Chunk(self, arrays, sum(chunk.size for chunk in chunks), lines)
        for chunk in chunks:
            whole.ledger.add(chunk.ledger)
        return whole

    def files(self) -> list[tuple[str, int]]:
        """The files that the rows are in, each with the number of lines that come before it."""
        return [(self.source.name, 0)]

    def place(self, line: Any) -> str:
        """Where `line` is, for a message."""
        return f"{self.source.name}{self.line_word}{line}"

    @property
    def header_place(self) -> str:
        """Where the column names are, for a message."""
        return self.place(self.header_line) if self.line_word == ":" else self.source.name

    def header_error(self, cause: str, remedy: str) -> InputError:
        """An error about the columns, placed at their names."""
        return InputError(cause, remedy, self.header_place)

    def find(self, name: str) -> str | None:
        """The column called `name`, or the only one that differs in letter case or punctuation."""
        if name in self.columns:
            return name
        alike = [column for column in self.columns if column.casefold() == tidy(name).casefold()]
        if not alike and tokens(name):
            alike = [column for column in self.columns if tokens(column) == tokens(name)]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str, wanted_by: str) -> str:
        """The column that `find` gives, or an error that names the option `wanted_by`."""
        column = self.find(name)
        if column is None:
            raise self.header_error(
                f"there is no column {quoted(name)} for {wanted_by}.",
                choose_from(name, self.columns, "columns"),
            )
        return column


@dataclass
class Chunk:
    """Some rows of a table, with the ledger of the rows that were passed over among them."""

    table: Table
    arrays: dict[str, pa.Array]
    size: int
    # Each row's line in the file; or only the first row's, if the others follow without a gap.
    lines: Ints | int
    ledger: Ledger = field(default_factory=Ledger)
    # The share of the file that has been read with this chunk, for progress reports.
    share_done: float = 1.0
    # The chunk's position among the table's loads; None if it was joined from several.
    number: int | None = None
    # Each row's position among all of the table's, if the rows were picked from several loads.
    positions: Ints | None = None
    _cells: dict[str, Cells] = field(default_factory=dict)

    def place(self, row: int) -> str:
        """Where a row is, for a message: 'log.csv:41'."""
        line = self.lines + row if isinstance(self.lines, int) else self.lines[row]
        return self.table.place(line)

    def line_numbers(self) -> Ints:
        """Each row's line in the file."""
        return np.arange(self.size) + self.lines if isinstance(self.lines, int) else self.lines

    def take(self, rows: Ints, names: Iterable[str]) -> "Chunk":
        """A chunk of some rows and columns, with an empty ledger."""
        indices = from_numpy(rows)
        arrays = {name: self.arrays[name].take(indices) for name in names if name in self.arrays}
        return Chunk(self.table, arrays, len(rows), self.line_numbers()[rows])

    def cells(self, name: str) -> Cells:
        """The column `name`, or the condition of that name in the file's path, for every row."""
        if name not in self._cells:
            if name in self.arrays:
                array = self.arrays[name]
            else:
                array = _repeated(self.table.source.constants.get(name), self.size)
            is_in_path = name in self.table.source.constants or name not in self.arrays
            decimal = "." if is_in_path else self.table.decimal
            # `self.place` would make a reference cycle, which keeps every chunk in memory until
            # the next garbage collection.
            place = Chunk(self.table, {}, self.size, self.lines).place
            self._cells[name] = Cells(array, name, decimal, place, self.table.has_value_tables)
        return self._cells[name]


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, known by its first bytes. `suffixes` only pick the logs out of a folder."""

    suffixes: tuple[str, ...]
    recognises: Callable[[bytes], bool]
    open: Callable[[Source, ReadingOptions], Table]


def refuse_too_many_columns(columns: Collection[str], file_name: str) -> None:
    if len(columns) > MOST_COLUMNS:
        cause = f"has more than {MOST_COLUMNS:,} columns."
        raise InputError(cause, "Keep those you need.", file_name)


def unique_names(cells: Iterable[str]) -> list[str]:
    """Column names from a header's cells, with none missing or repeated: column_3, state_2."""
    names = [" ".join(tidy(cell).split()) or f"column_{i}" for i, cell in enumerate(cells, 1)]
    taken = set(names)
    times_seen = Counter[str]()
    for i, name in enumerate(names):
        times_seen[name] += 1
        if times_seen[name] > 1:
            names[i] = f"{name}_{times_seen[name]}"
            while names[i] in taken:
                names[i] += "_"
    return names


def _repeated(text: str | None, rows: int) -> pa.Array:
    """A column that has `text` in every row."""
    value = pa.nulls(1, pa.string()) if text is None else from_texts([text])
    return pa.DictionaryArray.from_arrays(from_numpy(np.zeros(rows, np.int8)), value)
