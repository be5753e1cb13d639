"""One column of a table, read as numbers or as labels whatever type the file gave it.

A column usually has few distinct values. So each distinct value is converted once in Python, and
NumPy spreads the results over the rows.
"""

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
from lambdamu.core.labels import EMPTY_WORDS, is_empty, label_of, number_in, readings_of, tidy
from lambdamu.core.results import Label
from lambdamu.ingest.formats.arrow_arrays import (
    as_floats,
    as_numpy,
    from_texts,
    is_numeric,
    is_text,
)
from lambdamu.ingest.vocabulary import FALSE_WORDS, TRUE_WORDS

FIRST_CELLS = 20
_MOST_WORDS = 200
# A column changes seldom if it keeps a value for more than this many rows on average.
_ROWS_PER_CHANGE = 20
_FEWEST_ROWS_FOR_STRETCHES = 10_000
_EMPTY_SPELLINGS = from_texts(
    [spelt(word) for word in EMPTY_WORDS for spelt in (str.lower, str.upper, str.capitalize)]
)


@dataclass
class Cells:
    """A column's values, its name and decimal mark, and the `place` of each row for messages."""

    array: pa.Array
    name: str
    decimal: str
    place: Callable[[int], str]
    # Whether a word among numbers is a code that stands for no number, and is not a mistake.
    may_have_words: bool = False

    @cached_property
    def distinct(self) -> tuple[Ints, list[Any]]:
        """The codes and the distinct values: row i holds `values[codes[i]]`.

        The values are as the file gave them. They may include None, and values that no row has.
        """
        array = self.array
        if pa.types.is_null(array.type):
            return np.zeros(len(array), np.int8), [None]
        if pa.types.is_boolean(array.type) and not array.null_count:
            return as_numpy(array).view(np.int8), [False, True]
        if pa.types.is_float32(array.type):
            array = _as_written_doubles(array)
        elif pa.types.is_nested(array.type):
            texts = [None if value is None else str(value) for value in array.to_pylist()]
            array = pa.array(texts, pa.string())
        is_all_numbers = is_numeric(array.type) and not array.null_count and len(array)
        if is_all_numbers and (distinct := _distinct_without_hashing(as_numpy(array))):
            return distinct
        if is_text(array.type) and not array.null_count and _changes_seldom(array):
            stretches = pc.run_end_encode(array)
            coded, ends = stretches.values.dictionary_encode(), as_numpy(stretches.run_ends)
            codes = as_numpy(coded.indices).astype(np.min_scalar_type(-len(coded.dictionary) - 1))
            return np.repeat(codes, np.diff(ends, prepend=0)), coded.dictionary.to_pylist()
        coded = array if pa.types.is_dictionary(array.type) else pc.dictionary_encode(array)
        values = coded.dictionary.to_pylist()
        if not coded.null_count:
            return as_numpy(coded.indices), values
        codes = as_numpy(coded.indices.cast(pa.int32()))
        return np.where(as_numpy(coded.indices.is_null()), len(values), codes), [*values, None]

    @cached_property
    def first_texts(self) -> list[str]:
        """The texts of the first `FIRST_CELLS` cells, without the empty ones."""
        return self.filled_texts(FIRST_CELLS)

    def filled_texts(self, rows: int) -> list[str]:
        """The texts of the cells in the first `rows` rows, without the empty ones."""
        texts = (tidy(str(cell)) for cell in self.array[:rows].to_pylist() if cell is not None)
        return [text for text in texts if text.lower() not in EMPTY_WORDS]

    @cached_property
    def first_words(self) -> list[str]:
        """The first different values, as text, without the empty ones."""
        codes, values = self.distinct
        # A dictionary may hold values that no row has.
        present = (
            values[code] for code in np.flatnonzero(np.bincount(codes))[:_MOST_WORDS].tolist()
        )
        return [tidy(str(value)) for value in present if not is_empty(value)]

    def begins_with_a_word(self) -> bool:
        """Whether a first cell is a word, so that a cast to numbers would fail, which is slow."""
        return any(text[0].isalpha() and not readings_of(text) for text in self.filled_texts(2))

    def converted(self, convert: Callable[[Any], Any]) -> list[Any]:
        """The result of `convert` for each distinct value.

        If `convert` refuses values, the error is placed at the first row that has one of them.
        """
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
        if errors and len(bad_rows := np.flatnonzero(np.isin(codes, list(errors)))):
            row = int(bad_rows[0])
            raise errors[int(codes[row])].at(self.place(row))
        return results

    def mapped(self, convert: Callable[[Any], Any], dtype: Any) -> NDArray[Any]:
        """The result of `convert` for each row."""
        return np.array(self.converted(convert), dtype).take(self.distinct[0])

    def labels(self) -> list[Label]:
        """The distinct values as the labels of conditions."""
        return self.converted(lambda value: label_of(value, self.decimal))

    def numbers(self) -> Floats:
        """Each row's number, or NaN where the cell is empty. True and false are 1 and 0."""
        data_type = self.array.type
        if pa.types.is_float32(data_type):
            return as_floats(_as_written_doubles(self.array))
        if is_numeric(data_type) or pa.types.is_boolean(data_type):
            return as_floats(self.array)
        if self._plain_numbers is not None:
            return self._plain_numbers
        return self.mapped(self._number, np.float64)

    def equals(self, other: str | Column) -> Floats:
        """1 where a row equals `other` in any letter case, 0 where not, NaN if either is empty."""
        if isinstance(other, Cells):
            return self._equals_column(other)
        word = str(other).strip()
        wanted_label = _caseless_label(other, ".")

        def matches(value: Any) -> float:
            if isinstance(value, str) and tidy(value).casefold() == word.casefold():
                return 1.0
            label = _caseless_label(value, self.decimal)
            if isinstance(value, str) and isinstance(label, float):
                # As words, 1.1 and 1.10 differ: they may be two releases.
                return float(tidy(value).replace(",", ".") == word.replace(",", "."))
            return math.nan if label is None else float(label == wanted_label)

        return self.mapped(matches, np.float64)

    def empty(self) -> Flags:
        """Which rows have no value."""
        if is_numeric(self.array.type):
            return np.isnan(as_floats(self.array))
        if self._plain_numbers is not None:
            return np.isnan(self._plain_numbers)
        return self.mapped(is_empty, np.bool_)

    @cached_property
    def _plain_numbers(self) -> Floats | None:
        """The numbers in a column of text as Arrow reads them, or None if it cannot read them all.

        Measurements have too many distinct values to convert each in Python.
        """
        texts = self.array
        if not is_text(texts.type) or self.begins_with_a_word():
            return None
        if self.decimal == "," and not pc.any(pc.match_substring(texts, ".")).as_py():
            texts = pc.replace_substring(texts, ",", ".")
        elif self.decimal != ".":
            return None
        with suppress(pa.ArrowInvalid):
            return as_floats(texts)
        is_missing = pc.is_in(texts, _EMPTY_SPELLINGS.cast(texts.type))
        with suppress(pa.ArrowInvalid):
            return as_floats(pc.if_else(is_missing, pa.nulls(len(texts), texts.type), texts))
        return None

    def _equals_column(self, other: "Cells") -> Floats:
        code_of_label: dict[Label, int] = {}

        def common_code(value: Any) -> float:
            label = _caseless_label(value, self.decimal)
            if label is None:
                return math.nan
            return code_of_label.setdefault(label, len(code_of_label))

        left, right = self.mapped(common_code, np.float64), other.mapped(common_code, np.float64)
        return np.where(np.isnan(left + right), np.nan, left == right)

    def _number(self, value: Any) -> float:
        if is_empty(value):
            return math.nan
        text = tidy(str(value))
        if text.lower() in TRUE_WORDS or text.lower() in FALSE_WORDS:
            return float(text.lower() in TRUE_WORDS)
        number = number_in(text, self.decimal if isinstance(value, str) else ".")
        if number is not None:
            return number
        if self._has_words_among_numbers:
            return math.nan
        raise InputError(
            f"{quoted(text)} in column {quoted(self.name)} is not a number.",
            "Correct or empty the cell. In an expression, compare text with == 'word'.",
        )

    @cached_property
    def _has_words_among_numbers(self) -> bool:
        return self.may_have_words and any(readings_of(str(value)) for value in self.distinct[1])


def _changes_seldom(texts: pa.Array) -> bool:
    """Whether a long column of text seems to keep its values for many rows, by its first ones."""
    if len(texts) < _FEWEST_ROWS_FOR_STRETCHES:
        return False
    return len(pc.run_end_encode(texts[:1000]).values) * _ROWS_PER_CHANGE < 1000


def _distinct_without_hashing(numbers: NDArray[Any]) -> tuple[Ints, list[Any]] | None:
    """Two fast paths for `Cells.distinct`, or None if neither applies."""
    # Runs, conditions and states mostly change seldom, and changes are quick to find.
    sample = numbers[:1000]
    if len(group_starts(sample)) * _ROWS_PER_CHANGE < len(sample):
        starts = group_starts(numbers)
        if len(starts) * _ROWS_PER_CHANGE < len(numbers):
            values, codes = np.unique(numbers[starts], return_inverse=True)
            codes = codes.astype(np.min_scalar_type(-len(values) - 1))
            return np.repeat(codes, group_sizes(starts, len(numbers))), values.tolist()
    # Among many integers of a narrow range, the distance from the least one serves as the code.
    if numbers.dtype.kind == "i" and len(numbers) > 100_000:
        least, most = int(numbers.min()), int(numbers.max())
        if most - least < 2000:
            if abs(least) < 30_000:  # all fit into 16 bits
                offsets = np.subtract(numbers, least, dtype=np.int16, casting="unsafe")
            else:
                offsets = numbers - least
            return offsets, list(range(least, most + 1))
    return None


def _as_written_doubles(singles: pa.Array) -> pa.Array:
    """Single-precision numbers as the doubles with the same decimal digits.

    A direct cast would put 0.1 above the double 0.1, which would tip a threshold.
    """
    return singles.cast(pa.string()).cast(pa.float64())


def _caseless_label(value: Any, decimal: str) -> Label:
    label = label_of(value, decimal)
    return label.casefold() if isinstance(label, str) else label
