"""What every file format is read into."""

import datetime
import math
import uuid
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
from lambdamu.ingest.formats.cells import Cells, is_text
from lambdamu.ingest.formats.cells.arrow_arrays import from_numpy, from_texts
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

MOST_COLUMNS = 10_000
HEAD_ROWS = 1000
# A reading is held against this many rows, in all columns, before the log is read through.
EXAMINED_ROWS = 200_000
BATCH_ROWS = 1 << 19

# How a column will be used, which lets a reader decode it the quickest way.
Use = Literal["number", "label", "text"]


@dataclass
class Chunk:
    """Some rows. `lines` numbers them as the file does; an int is the first one's number."""

    table: "Table"
    arrays: dict[str, pa.Array]
    size: int
    lines: Ints | int
    ledger: Ledger = field(default_factory=Ledger)
    share_done: float = 1.0
    # Its place among the table's loads; None if it is several of them.
    number: int | None = None
    # Where each row is among all of the table's, if they were picked from several loads.
    positions: Ints | None = None
    _cells: dict[str, Cells] = field(default_factory=dict)

    def place(self, row: int) -> str:
        """'log.csv:41'."""
        line = self.lines + row if isinstance(self.lines, int) else self.lines[row]
        return self.table.place(line)

    def line_numbers(self) -> Ints:
        """`lines`, written out."""
        return np.arange(self.size) + self.lines if isinstance(self.lines, int) else self.lines

    def take(self, rows: Ints, names: Iterable[str]) -> "Chunk":
        """Some rows of some columns, with a ledger of their own."""
        taken = from_numpy(rows)
        arrays = {name: self.arrays[name].take(taken) for name in names if name in self.arrays}
        return Chunk(self.table, arrays, len(rows), self.line_numbers()[rows])

    def cells(self, name: str) -> Cells:
        """The column `name`, or the condition of that name in the file's path."""
        if name not in self._cells:
            if name in self.arrays:
                array, decimal = self.arrays[name], self.table.decimal
            else:
                text = self.table.source.constants.get(name)
                value = pa.nulls(1, pa.string()) if text is None else from_texts([text])
                codes = from_numpy(np.zeros(self.size, np.int8))
                array = pa.DictionaryArray.from_arrays(codes, value)
                decimal = "."
            # Not a bound method: a reference cycle would keep every chunk until the next
            # collection.
            place = Chunk(self.table, {}, self.size, self.lines).place
            self._cells[name] = Cells(array, name, decimal, place, self.table.has_value_tables)
        return self._cells[name]


Load = Callable[[], Chunk]


class Table:
    """A file's columns, and its rows as chunks that can be decoded side by side."""

    decimal = "."
    line_word = ":"
    header_line = 1
    # What the format itself says: the columns that tell series apart, or that there is only one;
    # and the moment, in seconds since 1970, from which its clock counts.
    series_columns: tuple[str, ...] = ()
    is_one_series = False
    # Columns that repeat what the file says of many rows at once, and so are not their state.
    labelling_columns: Collection[str] = ()
    # Whether its rows lie in several files in no order of time.
    is_spread = False
    began_s: float | None = None
    began_in_local_time = False
    # The name that the files of one split recording share.
    recording: str | None = None
    # The ledger's reason for rows without a time.
    untimed_rows = "empty_times"
    # Whether a word among numbers is a code, such as Fault, and no mistake.
    has_value_tables = False

    def __init__(self, source: Source, own_columns: Sequence[str], description: str) -> None:
        refuse_too_many(own_columns, source.name)
        for name in set(source.constants) & set(own_columns) - set(source.partition_keys):
            raise InputError(
                f"{quoted(name)} is both a column and a name in --from-path.",
                "Use another name in --from-path.",
                source.name,
            )
        self.source, self.description = source, description
        self.own_columns = list(own_columns)
        self.columns = list(dict.fromkeys([*own_columns, *source.constants]))
        self.stored: dict[str, Any] | None = None
        self._examined: Chunk | None = None

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        """For each chunk in turn, a call that decodes the columns in `uses`."""
        raise NotImplementedError

    @cached_property
    def head(self) -> Chunk:
        """The first rows, from which the reading is worked out."""
        return self._head()

    def _head(self) -> Chunk:
        raise NotImplementedError

    def pace_by(self, columns: list[str]) -> None:
        """Where each column has its own clock, let those of `columns` give the rows."""

    def undersampled_columns(self) -> list[str]:
        """Those that have more samples of their own than there are rows."""
        return list((self.stored or {}).get("undersampled", ()))

    def whole(self, names: Iterable[str], most_rows: float = math.inf) -> Chunk:
        """All rows of the columns `names` in one chunk; or those read until it has `most_rows`."""
        chunks, rows = [], 0
        for load in self.loads(dict.fromkeys(names, "text")):
            chunks.append(load())
            if (rows := rows + chunks[-1].size) > most_rows:
                break
        return self.joined(chunks)

    def examined(self, names: Iterable[str]) -> Chunk:
        """The first `EXAMINED_ROWS` rows of the columns `names`, or those before a bad one."""
        known = self._examined
        missing = [n for n in names if n in self.own_columns and not (known and n in known.arrays)]
        if known and not missing:
            return known
        names = [*(known.arrays if known else ()), *missing] or self.own_columns[:1]
        chunks: list[Chunk] = []
        with suppress(InputError):
            for load in self.loads(dict.fromkeys(names, "text")):
                chunks.append(load())
                if sum(chunk.size for chunk in chunks) >= EXAMINED_ROWS:
                    break
        rows = self.joined(chunks) if chunks else self.head
        self._examined = rows.take(np.arange(min(rows.size, EXAMINED_ROWS)), names)
        return self._examined

    def again(self, chunk: Chunk, names: Iterable[str]) -> Chunk:
        """The rows of `chunk` in the columns `names`."""
        if all(name in chunk.arrays for name in names):
            return chunk
        if chunk.positions is not None:
            return self._picked(chunk.positions, list(names))
        if chunk.number is None:
            return self.whole(names)
        return next(islice(self.loads(dict.fromkeys(names, "label")), chunk.number, None))()

    def _picked(self, positions: Ints, names: list[str]) -> Chunk:
        order, picked, before = np.argsort(positions), [], 0
        for load in self.loads(dict.fromkeys(names, "text")):
            chunk = load()
            first, end = np.searchsorted(positions, [before, before + chunk.size], sorter=order)
            picked.append(chunk.take(positions[order[first:end]] - before, names))
            before += chunk.size
        return self.joined(picked).take(np.argsort(order), names)

    def files(self) -> list[tuple[str, int]]:
        """The files that the rows are in, each with the number of lines that come before it."""
        return [(self.source.name, 0)]

    def joined(self, chunks: Sequence[Chunk]) -> Chunk:
        """`chunks` as one."""
        lines = [chunk.line_numbers() for chunk in chunks]
        arrays = {
            name: single(pa.chunked_array([c.arrays[name] for c in chunks]))
            for name in chunks[0].arrays
        }
        whole = Chunk(self, arrays, sum(c.size for c in chunks), np.concatenate(lines))
        for chunk in chunks:
            whole.ledger.add(chunk.ledger)
        return whole

    def place(self, line: Any) -> str:
        """Where `line` is, for a message."""
        return f"{self.source.name}{self.line_word}{line}"

    @property
    def header_place(self) -> str:
        """Where the column names are."""
        return self.place(self.header_line) if self.line_word == ":" else self.source.name

    def header_error(self, cause: str, remedy: str) -> InputError:
        """A refusal that is about the columns, placed at their names."""
        return InputError(cause, remedy, self.header_place)

    def find(self, name: str) -> str | None:
        """The column called `name`, in any letter case if that leaves no doubt."""
        if name in self.columns:
            return name
        alike = [column for column in self.columns if column.casefold() == tidy(name).casefold()]
        alike = alike or [c for c in self.columns if tokens(c) == tokens(name) != ()]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str, wanted_by: str) -> str:
        """The column called `name`, which has to be there."""
        found = self.find(name)
        if found is None:
            raise self.header_error(
                f"there is no column {quoted(name)} for {wanted_by}.",
                choose_from(name, self.columns, "columns"),
            )
        return found


def refuse_too_many(columns: Collection[str], name: str) -> None:
    """Stop at a table that is wider than the limit."""
    if len(columns) > MOST_COLUMNS:
        raise InputError(f"has more than {MOST_COLUMNS:,} columns.", "Keep those you need.", name)


def single(column: pa.ChunkedArray) -> pa.Array:
    """A column in one piece, copied only if it has to be."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def plainly_typed(array: pa.Array) -> pa.Array:
    """Decimals as the numbers that were written; UUIDs and other bytes as text."""
    kind = array.type
    if pa.types.is_dictionary(kind) and not is_text(kind.value_type):
        return plainly_typed(array.dictionary_decode())
    if isinstance(kind, pa.BaseExtensionType):
        return plainly_typed(array.storage)
    if pa.types.is_decimal(kind):
        # Arrow's own cast can be off in the last digit, which would tip a threshold.
        written = array.cast(pa.string())
        return written if kind.scale == 0 else written.cast(pa.float64())
    if pa.types.is_float16(kind):
        return pa.array(array.to_numpy(False).astype(str)).cast(pa.float64())
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        coded = array.dictionary_encode()
        return text_array(map(_bytes_as_text, coded.dictionary.to_pylist())).take(coded.indices)
    return array.cast(pa.string()) if pa.types.is_string_view(kind) else array


def _bytes_as_text(value: bytes) -> str:
    text = value.decode(errors="replace").rstrip("\0")
    if text and text.isprintable() and "\ufffd" not in text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"


def flattened_structs(table: pa.Table) -> pa.Table:
    """`table` with nested fields as dotted names."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def as_text(value: Any) -> str | None:
    """A cell of a workbook, JSON file or bag, as it would stand in a CSV file."""
    if value is None:
        return None
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    text = str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def text_array(values: Iterable[Any]) -> pa.Array:
    """Cells of any kind as a text column."""
    cells = list(values)
    kinds = set(map(type, cells)) - {type(None)}
    # Arrow is many times quicker, but writes numbers from 1e10 on with an exponent.
    if kinds in ({str}, {int}) or (
        kinds == {float} and max(map(abs, filter(None, cells)), default=0) < 1e10
    ):
        with suppress(OverflowError, UnicodeError):
            return pa.array(cells).cast(pa.string())
    return pa.array([as_text(cell) for cell in cells], pa.string())


def unique_names(cells: Iterable[str]) -> list[str]:
    """Column names with none missing or repeated: column_3, state, state_2."""
    names = [" ".join(tidy(cell).split()) or f"column_{i}" for i, cell in enumerate(cells, 1)]
    taken, seen = set(names), Counter[str]()
    for i, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[i] = f"{name}_{seen[name]}"
            while names[i] in taken:
                names[i] += "_"
    return names


@dataclass(frozen=True)
class FileFormat:
    """A kind of file. Its first bytes tell it; `suffixes` only pick the logs out of a folder."""

    suffixes: tuple[str, ...]
    recognises: Callable[[bytes], bool]
    open: Callable[[Source, ReadingOptions], Table]
