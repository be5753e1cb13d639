"""The types that a log's text columns get in a store."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.ingest.formats.cells import Cells, is_text
from lambdamu.ingest.vocabulary import names_a_release

# Each type holds all values of those before it.
_WIDENING = (pa.bool_(), pa.int64(), pa.float64(), pa.string())
_LABELS_HELD: dict[pa.DataType, set[type]] = {
    pa.bool_(): {bool},
    pa.int64(): {int},
    pa.float64(): {int, float},
}
# Leading zeros, hexadecimal and very long numbers are names, which a number would spoil.
_NAME_LIKE = r"^0[\dxX]|^\d{16}"


def narrowest_type(cells: Cells, least: pa.DataType | None) -> pa.Array:
    """Text as the narrowest type from `least` on that loses nothing; other types as they are."""
    array = cells.array
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if not is_text(array.type):
        return array.cast(pa.string()) if pa.types.is_null(array.type) else array
    if names_a_release(cells.name):
        return array
    kinds = _WIDENING[_WIDENING.index(least or _WIDENING[0]) :]
    if cells.decimal == "." and not pc.any(pc.match_substring_regex(array, _NAME_LIKE)).as_py():
        for kind in (k for k in kinds if k in (pa.int64(), pa.float64())):
            with suppress(pa.ArrowInvalid):
                return pc.if_else(pc.equal(array, ""), None, array).cast(kind)
    labels, codes = cells.labels(), cells.distinct[0]
    found = {type(label) for label in labels} - {type(None)}
    for kind, held in _LABELS_HELD.items():
        if kind in kinds and found <= held:
            return pa.array(labels, kind).take(codes)
    return pa.array([None if x is None else str(x) for x in labels], pa.string()).take(codes)
