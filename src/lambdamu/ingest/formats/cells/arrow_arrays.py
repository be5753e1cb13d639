"""Between Arrow's arrays and NumPy's or Python's, through their buffers.

Arrow's own conversions import pandas, which takes a quarter of a second: as long as the fits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def as_numpy(array: pa.Array) -> NDArray[Any]:
    """Numbers or booleans. A null is NaN among floats, and may be any value otherwise."""
    if pa.types.is_boolean(array.type):
        return as_numpy(array.cast(pa.int8())).view(bool)
    kind = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    dtype = np.dtype(f"{kind}{array.type.bit_width // 8}")
    if len(array) == 0:
        return np.zeros(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    values.flags.writeable = False
    if array.null_count and kind == "f":
        return np.where(as_numpy(array.is_null()), np.nan, values)
    return values


def from_numpy(values: NDArray[Any]) -> pa.Array:
    """Numbers, none of them null."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def from_texts(texts: Sequence[str]) -> pa.Array:
    """Strings, none of them null."""
    joined = "".join(texts)
    sizes = map(len, texts) if joined.isascii() else (len(text.encode()) for text in texts)
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode())]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def without_rows(schema: pa.Schema) -> pa.Table:
    """A table with the columns of `schema`."""
    return pa.Table.from_batches([], schema)
