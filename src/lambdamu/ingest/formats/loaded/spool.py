"""Columns of text that wait in a temporary file once they are large, and not in memory."""

import tempfile
import threading
import weakref
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import pyarrow as pa

from lambdamu.core.files import no_temporary_space

_IN_MEMORY_BYTES = 32 << 20
_SCHEMA = pa.schema({"cells": pa.string()})


class _Piece(NamedTuple):
    offset: int
    packed_bytes: int
    size_bytes: int


class Spool:
    """The file, which has no name and goes with the last of its columns."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, cells: pa.Array) -> _Piece:
        """Add `cells` at the end."""
        plain = pa.record_batch([cells], _SCHEMA).serialize()
        packed = pa.compress(plain, "lz4")
        try:
            offset = self._file.seek(0, 2)
            self._file.write(packed)
        except OSError as error:
            raise no_temporary_space(error) from None
        return _Piece(offset, packed.size, plain.size)

    def get(self, piece: _Piece) -> pa.Array:
        """Undo `put`, from any thread."""
        with self._lock:
            self._file.seek(piece.offset)
            packed = self._file.read(piece.packed_bytes)
        plain = pa.decompress(packed, piece.size_bytes, "lz4")
        return pa.ipc.read_record_batch(plain, _SCHEMA).column(0)


class SpooledColumn:
    """It begins with so many `empty_cells`."""

    def __init__(self, spool: Spool, empty_cells: int = 0) -> None:
        self._spool, self._edges, self._pieces = spool, [empty_cells], list[_Piece]()

    def append(self, cells: pa.Array) -> None:
        """Add `cells` at the end."""
        self._pieces.append(self._spool.put(cells))
        self._edges.append(self._edges[-1] + len(cells))

    def slice(self, first: int, most: int) -> pa.ChunkedArray:
        """As that of an Arrow column."""
        empty = pa.nulls(min(max(self._edges[0] - first, 0), most), pa.string())
        begin = max(bisect_right(self._edges, first) - 1, 0)
        pieces = self._pieces[begin : bisect_left(self._edges, first + most)]
        cells = pa.chunked_array([empty, *map(self._spool.get, pieces)])
        return cells.slice(max(first - self._edges[begin], 0), most)
