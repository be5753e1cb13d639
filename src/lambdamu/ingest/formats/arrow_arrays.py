"""Converting Arrow arrays: to and from NumPy and Python, and into the few types that we read.

Arrow's conversions import pandas, which takes a quarter of a second: as long as the fits. So the
functions that every estimate needs (`as_numpy`, `from_numpy`, `from_texts`, `without_rows`) work
on the arrays' buffers instead.
"""

import datetime
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats

# Arrow writes numbers of this size and more with an exponent.
_EXPONENT_FROM = 1e10
_UUID_BYTES = 16


def is_text(data_type: pa.DataType) -> bool:
    return bool(pa.types.is_string(data_type) or pa.types.is_large_string(data_type))


def is_numeric(data_type: pa.DataType) -> bool:
    return bool(pa.types.is_integer(data_type) or pa.types.is_floating(data_type))


def as_numpy(array: pa.Array) -> NDArray[Any]:
    """A NumPy array of numbers or booleans, which is a read-only view where that is possible.

    A null becomes NaN among floats, and may be any value in other types.
    """
    if pa.types.is_boolean(array.type):
        return as_numpy(array.cast(pa.int8())).view(bool)
    # NumPy's letter for the type: "f", or "i" and "u" as in int32 and uint8.
    letter = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    dtype = np.dtype(f"{letter}{array.type.bit_width // 8}")
    if len(array) == 0:
        return np.zeros(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    values.flags.writeable = False
    if array.null_count and letter == "f":
        return np.where(as_numpy(array.is_null()), np.nan, values)
    return values


def as_floats(array: pa.Array) -> Floats:
    """A numeric column as doubles, with NaN where it is null."""
    return as_numpy(array.cast(pa.float64(), safe=False))


def from_numpy(values: NDArray[Any]) -> pa.Array:
    """An Arrow array of numbers, none of which is null."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def from_texts(texts: Sequence[str]) -> pa.Array:
    """An Arrow array of strings, none of which is null."""
    joined = "".join(texts)
    sizes = map(len, texts) if joined.isascii() else (len(text.encode()) for text in texts)
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode())]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def all_begin_with_a_digit(texts: pa.Array) -> bool:
    """Whether every cell of an array of strings begins with a digit, and so none is empty."""
    _, offsets, characters = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    if (starts[1:] == starts[:-1]).any():
        return False
    return np.frombuffer(characters, np.uint8)[starts[:-1]].tobytes().isdigit()


def without_rows(schema: pa.Schema) -> pa.Table:
    """An empty table with the columns of `schema`."""
    return pa.Table.from_batches([], schema)


def contiguous(column: pa.ChunkedArray) -> pa.Array:
    """A chunked column as one array, which is copied only if there are several chunks."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def flattened_structs(table: pa.Table) -> pa.Table:
    """`table` with each nested field as a column with a dotted name."""
    while any(pa.types.is_struct(data_type) for data_type in table.schema.types):
        table = table.flatten()
    return table


def plainly_typed(array: pa.Array) -> pa.Array:
    """`array` in a type that `Cells` can read.

    Decimals and half-precision floats become the numbers that were written. UUIDs and other bytes
    become text.
    """
    data_type = array.type
    if pa.types.is_dictionary(data_type) and not is_text(data_type.value_type):
        return plainly_typed(array.dictionary_decode())
    if isinstance(data_type, pa.BaseExtensionType):
        return plainly_typed(array.storage)
    if pa.types.is_decimal(data_type):
        # Arrow's direct cast can be off in the last digit, which would tip a threshold.
        written = array.cast(pa.string())
        return written if data_type.scale == 0 else written.cast(pa.float64())
    if pa.types.is_float16(data_type):
        return pa.array(array.to_numpy(False).astype(str)).cast(pa.float64())
    if "binary" in str(data_type) and not pa.types.is_nested(data_type):
        coded = array.dictionary_encode()
        return text_array(map(_bytes_as_text, coded.dictionary.to_pylist())).take(coded.indices)
    return array.cast(pa.string()) if pa.types.is_string_view(data_type) else array


def _bytes_as_text(value: bytes) -> str:
    """The bytes as UTF-8 if they are printable, and otherwise as a UUID or in hexadecimal."""
    text = value.decode(errors="replace").rstrip("\0")
    if text and text.isprintable() and "\ufffd" not in text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == _UUID_BYTES else f"0x{value.hex()}"


def text_array(values: Iterable[Any]) -> pa.Array:
    """A text column of Python values of any types, each written as it would be in a CSV file."""
    cells = list(values)
    types = set(map(type, cells)) - {type(None)}
    are_small_floats = (
        types == {float} and max(map(abs, filter(None, cells)), default=0) < _EXPONENT_FROM
    )
    if are_small_floats or types in ({str}, {int}):
        # Arrow is many times quicker than `as_text`.
        with suppress(OverflowError, UnicodeError):
            return pa.array(cells).cast(pa.string())
    return pa.array([as_text(cell) for cell in cells], pa.string())


def as_text(value: Any) -> str | None:
    """A cell of a workbook, JSON file or bag, as it would stand in a CSV file."""
    if value is None:
        return None
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    text = str(value)
    # JSON can hold half of a surrogate pair, which UTF-8 cannot.
    return text if text.isascii() else text.encode(errors="replace").decode()
