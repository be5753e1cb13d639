"""One column of a table, read as numbers or as labels whatever type the file gave it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes, group_starts
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions import Column
from lambdamu.core.labels import (
    is_empty,
    label_of,
    number_in,
    readings_of,
    tidy,
)
from lambdamu.core.results import Label
from lambdamu.ingest.formats.cells.arrow_arrays import as_numpy
from lambdamu.ingest.vocabulary import FALSE_WORDS, TRUE_WORDS

FIRST_CELLS = 20


def is_text(kind: pa.DataType) -> bool:
    """Whether a column of this type holds text."""
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def as_floats(array: pa.Array) -> Floats:
    """A numeric column, NaN where it is null."""
    return as_numpy(array.cast(pa.float64(), safe=False))


@dataclass
class Cells:
    """A column, and the place of each of its rows for messages."""

    array: pa.Array
    name: str
    decimal: str
    place: Callable[[int], str]
    # Whether a word among numbers is no mistake, and only has no number.
    may_have_words: bool = False

    @cached_property
    def distinct(self) -> tuple[Ints, list[Any]]:
        """For each row a position in a list of the file's own values, which may hold None."""
        array = self.array
        if pa.types.is_null(array.type):
            return np.zeros(len(array), np.int8), [None]
        if pa.types.is_boolean(array.type) and not array.null_count:
            return as_numpy(array).view(np.int8), [False, True]
        if pa.types.is_float32(array.type) or pa.types.is_nested(array.type):
            array = _as_written(array)
        if self._is_numeric(array) and not array.null_count and len(array):
            values = as_numpy(array)
            first = values[:1000]
            # Runs, conditions and states mostly change seldom, and changes are quick to find.
            seldom = len(group_starts(first)) * 20 < len(first)
            if seldom and len(starts := group_starts(values)) * 20 < len(values):
                found, codes = np.unique(values[starts], return_inverse=True)
                codes = codes.astype(np.min_scalar_type(-len(found) - 1))
                return np.repeat(codes, group_sizes(starts, len(values))), found.tolist()
            if values.dtype.kind == "i" and len(values) > 100_000:
                least, most = int(values.min()), int(values.max())
                if most - least < 2000:
                    offsets = (
                        np.subtract(values, least, dtype=np.int16, casting="unsafe")
                        if abs(least) < 30_000
                        else values - least
                    )
                    return offsets, list(range(least, most + 1))
        coded = array if pa.types.is_dictionary(array.type) else pc.dictionary_encode(array)
        listed = coded.dictionary.to_pylist()
        if not coded.null_count:
            return as_numpy(coded.indices), listed
        codes = as_numpy(coded.indices.cast(pa.int32()))
        return np.where(as_numpy(coded.indices.is_null()), len(listed), codes), [*listed, None]

    @cached_property
    def first(self) -> list[str]:
        """Those of the first few cells that hold something."""
        cells = self.array[:FIRST_CELLS].to_pylist()
        return [tidy(str(cell)) for cell in cells if not is_empty(cell)]

    def converted(self, convert: Callable[[Any], Any]) -> list[Any]:
        """`convert` of each distinct value. An error names the first row with that value."""
        codes, values = self.distinct
        results: list[Any] = []
        errors = {}
        for code, value in enumerate(values):
            try:
                results.append(convert(value))
            except InputError as error:
                errors[code] = error
                results.append(convert(None))
        # A dictionary may hold values that no row has.
        if errors and len(rows := np.flatnonzero(np.isin(codes, list(errors)))):
            raise errors[int(codes[rows[0]])].at(self.place(int(rows[0])))
        return results

    def mapped(self, convert: Callable[[Any], Any], dtype: Any) -> NDArray[Any]:
        """`convert` of each row."""
        return np.array(self.converted(convert), dtype).take(self.distinct[0])

    def labels(self) -> list[Label]:
        """The distinct values as conditions."""
        return self.converted(lambda value: label_of(value, self.decimal))

    def numbers(self) -> Floats:
        """The values, NaN where empty. True and false are 1 and 0."""
        kind = self.array.type
        if pa.types.is_float32(kind):
            # 0.1 in single precision is above 0.1 in double, which would tip a threshold.
            return as_floats(_as_written(self.array))
        if self._is_numeric(self.array) or pa.types.is_boolean(kind):
            return as_floats(self.array)
        if is_text(kind) and self.decimal == ".":
            with suppress(pa.ArrowInvalid):
                return as_floats(self.array)
        return self.mapped(self._number, np.float64)

    def equals(self, other: str | Column) -> Floats:
        """Where the values are `other`, in any letter case; NaN where either is empty."""
        if isinstance(other, Cells):
            seen: dict[Label, int] = {}
            a, b = (
                cells.mapped(lambda v: _index(_key(v, self.decimal), seen), np.float64)
                for cells in (self, other)
            )
            return np.where(np.isnan(a + b), np.nan, a == b)
        wanted = _key(other, ".")

        def matches(value: Any) -> float:
            if isinstance(value, str) and tidy(value).casefold() == str(other).strip().casefold():
                return 1.0
            key = _key(value, self.decimal)
            if isinstance(value, str) and isinstance(key, float):
                # As words, 1.1 and 1.10 differ: they may be two releases.
                return float(tidy(value).replace(",", ".") == str(other).strip().replace(",", "."))
            return math.nan if key is None else float(key == wanted)

        return self.mapped(matches, np.float64)

    def empty(self) -> Flags:
        """Where there is no value."""
        if self._is_numeric(self.array):
            return np.isnan(as_floats(self.array))
        return self.mapped(is_empty, np.bool_)

    def _number(self, value: Any) -> float:
        if is_empty(value):
            return math.nan
        text = tidy(str(value))
        if text.lower() in TRUE_WORDS or text.lower() in FALSE_WORDS:
            return float(text.lower() in TRUE_WORDS)
        number = number_in(text, self.decimal if isinstance(value, str) else ".")
        if number is None and self._has_words_among_numbers:
            return math.nan
        if number is None:
            raise InputError(
                f"{quoted(text)} in column {quoted(self.name)} is not a number.",
                "Correct or empty the cell. In an expression, compare text with == 'word'.",
            )
        return number

    @cached_property
    def _has_words_among_numbers(self) -> bool:
        return self.may_have_words and any(readings_of(str(v)) for v in self.distinct[1])

    @staticmethod
    def _is_numeric(array: pa.Array) -> bool:
        return bool(pa.types.is_integer(array.type) or pa.types.is_floating(array.type))


def _as_written(array: pa.Array) -> pa.Array:
    if pa.types.is_nested(array.type):
        return pa.array([None if v is None else str(v) for v in array.to_pylist()], pa.string())
    return array.cast(pa.string()).cast(pa.float64())


def _key(value: Any, decimal: str) -> Label:
    label = label_of(value, decimal)
    return label.casefold() if isinstance(label, str) else label


def _index(key: Label, seen: dict[Label, int]) -> float:
    return math.nan if key is None else seen.setdefault(key, len(seen))
