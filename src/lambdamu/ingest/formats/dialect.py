"""Working out a text table's separator, header row and decimal mark from its first rows.

In this module a cell is a *value* if it looks like a number, a date or a time, and a *known name*
if it is a usual column name such as `time` or `state`.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from lambdamu.core.labels import (
    EMPTY_WORDS,
    FAILED_WORDS,
    OPERATIONAL_WORDS,
    is_empty,
    readings_of,
    tidy,
    word_means_failed,
)
from lambdamu.ingest.formats.table import unique_names
from lambdamu.ingest.vocabulary import HEADER_NAMES, plain_name, unit_in

# The separator that stands for any number of spaces and tabs.
SPACES = " "
_SAMPLE_ROWS = 100
# The scores from which a separator is accepted. Spaces need more, as any sentence has them.
_LEAST_SCORE = 0.3
_LEAST_SCORE_OF_SPACES = 0.9
# So many cells show what form a column's values have.
_FEWEST_CELLS_OF_A_FORM = 5
# Values that all have one length of at least this many characters are taken for time stamps.
_SHORTEST_STAMP = 8
_VALUE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/'’+\-eETZ]*( ?[a-zA-Z]{1,3})?$|.*\d:\d\d")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")

TextRow = Sequence[str]


class Header(NamedTuple):
    """The column names, the row that holds them (None if none does), and the row after them."""

    names: list[str]
    row: int | None
    first_data_row: int


def find_separator(lines: Sequence[str]) -> str:
    """The separator that a first line `sep=;` declares, or else that splits the lines best.

    A separator's score is the mean of two shares: of the lines that it splits at all, and of those
    that it splits into the most common number of cells.
    """
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        return declared[1]
    uncommented = (line for line in lines if line.strip() and line[0] not in "#%")
    sample = list(islice(uncommented, _SAMPLE_ROWS))

    def score(separator: str) -> float:
        rows_by_width = Counter(map(len, split_lines(sample, separator)))
        split_rows = rows_by_width.total() - rows_by_width[1]
        alike_rows = max((rows for width, rows in rows_by_width.items() if width > 1), default=0)
        return (split_rows + alike_rows) / (2 * max(rows_by_width.total(), 1))

    text = "".join(sample)
    # A comma may be a decimal mark, so it comes last among equals.
    scores = {separator: score(separator) if separator in text else 0 for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] >= _LEAST_SCORE:
        return best
    return SPACES if score(SPACES) > _LEAST_SCORE_OF_SPACES else ","


def split_lines(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    """A `csv.reader` of the lines, which yields the cells of each row."""
    if separator == SPACES:
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_header(rows: Sequence[TextRow], known_units: Collection[str]) -> Header:
    """Tell titles, the header and a row of `known_units` from the data below them."""
    sample = _Sample(rows)
    first_data_row = sample.first_data_row()
    candidates = sample.header_candidates(first_data_row)
    if not candidates:
        widths = [len(rows[i]) for i in sample.non_blank[:_SAMPLE_ROWS] if i >= first_data_row]
        names = unique_names([""] * max(widths, default=1))
        return Header(names, None, min(first_data_row, len(rows)))
    row = max(candidates, key=sample.header_rank)
    names = sample.names_in(rows[row])
    next_row = row + 1
    if next_row < min(first_data_row, len(rows)) and sample.is_units(rows[next_row], known_units):
        units = [tidy(cell).strip("[]()") for cell in rows[next_row][: len(names)]]
        for column, unit in enumerate(units):
            if unit in known_units and unit != unit_in(names[column]):
                names[column] += f" ({unit})"
        next_row += 1
    return Header(unique_names(names), row, next_row)


class _Sample:
    """A table's first rows. Their later half is taken to be data, and shows what data look like."""

    def __init__(self, rows: Sequence[TextRow]) -> None:
        self.rows = rows
        # The positions of the rows that hold anything.
        self.non_blank = [
            i for i, row in enumerate(rows[: 2 * _SAMPLE_ROWS]) if "".join(row).strip()
        ]
        uncommented = [rows[i] for i in self.non_blank if not is_comment(rows[i])]
        self.body = uncommented[len(uncommented) // 2 :]
        self.columns = [_non_empty_cells(column) for column in columns_of(self.body)]
        self.value_columns = [i for i, cells in enumerate(self.columns) if _are_values(cells)]
        widths = Counter(map(filled_cells, self.body))
        self.usual_width = widths.most_common(1)[0][0] if widths else 1

    def first_data_row(self) -> int:
        """The position at which the data begin, or the number of rows if there are none."""
        rows = self.rows
        first = next((i for i in self.non_blank if self._is_data(rows[i])), len(rows))
        if not self.value_columns:
            return first
        # A title such as "Exported;2026-01-01" can look like data. So up to two such rows are
        # passed over, if a full row with several known names follows.
        for i in self.non_blank[:30]:
            if _count_known_names(rows[i]) > 1 and filled_cells(rows[i]) >= self.usual_width:
                is_below_titles = first < i and sum(map(self._is_data, rows[:i])) < 3
                return i + 1 if is_below_titles else first
        return first

    def header_candidates(self, first_data_row: int) -> list[int]:
        """The positions of the rows above the data that could be the header."""
        rows, width = self.rows, self.usual_width
        above = [i for i in self.non_blank if i < first_data_row]
        wide = [i for i in above if self._is_half_filled(rows[i]) or width == 1]
        candidates = wide or [i for i in above if _count_known_names(rows[i])]
        if likely := [
            i for i in candidates if _count_known_names(rows[i]) or not is_comment(rows[i])
        ]:
            return likely
        # A comment without a known name is a header only right above the data of a wide table, and
        # with as many cells. Its "#" may be one cell more.
        last = first_data_row - 1
        if last in candidates and width > 3 and filled_cells(rows[last]) in (width, width + 1):
            return [last]
        return []

    def header_rank(self, position: int) -> tuple[bool, bool, int, int]:
        """How much a row looks like the header. Of equal rows, the first one ranks highest."""
        row = self.rows[position]
        known_names = min(_count_known_names(row), 2) if self._is_half_filled(row) else 0
        is_full = not is_comment(row) and filled_cells(row) >= self.usual_width
        cells_and_columns = zip(row, self.columns, strict=False)
        is_unlike_data = not any(tidy(cell) in column for cell, column in cells_and_columns)
        return known_names > 1, is_full, known_names + is_unlike_data, -position

    def names_in(self, header: TextRow) -> list[str]:
        """The cells of the header, without the mark that may make it a comment."""
        names = [re.sub(r"^\s*(#\s*|%\s+)(?=\S)", "", header[0]), *header[1:]]
        if is_comment(header) and not names[0].strip("#% "):
            # The mark is a cell by itself.
            if len(names) > len(self.columns):
                del names[0]
            elif self.columns and self.columns[0] and _DATE.fullmatch(self.columns[0][0]):
                # The space between a date and its time has made two columns of them.
                names[0] = "date"
        return names

    def is_units(self, row: TextRow, known_units: Collection[str]) -> bool:
        """Whether a row has no value or state, and a known unit above a column of values."""
        cells = [tidy(cell) for cell in row]
        if any(_is_value(cell) or word_means_failed(cell) is not None for cell in cells):
            return False
        above_values = (cells[i] for i in self.value_columns if i < len(cells))
        return any(cell.strip("[]()") in known_units for cell in above_values)

    def _is_data(self, row: TextRow) -> bool:
        if is_comment(row):
            return False
        if not self.value_columns:
            has_a_state = any(word_means_failed(cell) is not None for cell in row)
            return has_a_state and not _count_known_names(row) and row in self.body
        cells = [row[i] for i in self.value_columns if i < len(row) and not is_empty(row[i])]
        has_values = bool(cells) and all(map(_is_value, cells))
        return has_values and _count_known_names(row) <= 1 and self._is_half_filled(row)

    def _is_half_filled(self, row: TextRow) -> bool:
        return 2 * filled_cells(row) > self.usual_width


def find_decimal_mark(
    columns: Iterable[Sequence[str]], separator: str, has_large_numbers: bool = False
) -> str:
    """The decimal mark: '.' or ',', or '?' if numbers disagree or, like 1,500, allow both.

    In a table that `has_large_numbers`, such as distances, every number may have thousands.
    """
    certain_marks = set()
    has_ambiguous_number = False
    for column in columns:
        text = "".join(column)
        if separator == ",":
            # Between commas, any point is a decimal mark. Most columns need no closer look.
            if "." in tidy(text):
                certain_marks.add(".")
            if text.isascii() and "," not in text:
                continue
        if text.isascii() and "," not in text and "." not in text:
            continue
        cells = {tidy(cell) for cell in column}
        marked = [cell for cell in cells if "," in cell or ("." in cell and separator != ",")]
        # 995 and then 1.000 is how a German spreadsheet groups thousands.
        point_may_group = separator == ";" and (has_large_numbers or any(map(str.isdigit, cells)))
        for cell in marked:
            possible_marks = readings_of(cell)
            if len(possible_marks) == 1:
                certain_marks.update(possible_marks)
            elif possible_marks and ("," in cell or point_may_group):
                has_ambiguous_number = True
    if len(certain_marks) == 1:
        return certain_marks.pop()
    return "?" if certain_marks or has_ambiguous_number else "."


def filled_cells(row: TextRow) -> int:
    """The number of cells that are not blank."""
    return len(row) - list(map(str.strip, row)).count("")


def is_comment(row: TextRow) -> bool:
    """Whether a row is a comment. '#3' and '#N/A' beside other cells are data."""
    if not (row and row[0].lstrip().startswith(("#", "%"))):
        return False
    return filled_cells(row) <= 1 or re.match(r"\s*([#%])(\s|\1|$)", row[0]) is not None


def is_total(row: TextRow) -> bool:
    """Whether a row begins with a word such as Total."""
    return bool(row) and tidy(row[0]).lower().strip(':"') in _TOTALS


def is_truncated(cell: str, earlier_cells: Sequence[str], suspects_damage: bool) -> bool:
    """Whether the last cell of a file is only the beginning of one like the `earlier_cells`.

    A word is truncated if it begins an earlier word or a word for a state. A truncated number is
    still a number, and shows only by lacking the form of the earlier ones. So if the user
    `suspects_damage`, any number that has not occurred before counts as truncated.
    """
    cell = tidy(cell)
    earlier = {tidy(other) for other in earlier_cells if not is_empty(other)}
    if cell in earlier:
        return False
    if cell not in ("", "-", "+") and not _is_value(cell):
        words = {other.lower() for other in earlier} | FAILED_WORDS | OPERATIONAL_WORDS
        return cell.lower() not in words and any(word.startswith(cell.lower()) for word in words)
    if suspects_damage:
        return True
    if not cell or not earlier or len(earlier_cells) < _FEWEST_CELLS_OF_A_FORM:
        return False
    lengths = set(map(len, earlier))
    are_stamps = len(lengths) == 1 and min(lengths) >= _SHORTEST_STAMP
    lacks_digits = are_stamps and len(cell) < min(lengths)
    lacks_decimals = "." not in cell and all("." in other for other in earlier)
    return lacks_digits or lacks_decimals or cell[-1] in ".-+:"


def columns_of(rows: Sequence[TextRow]) -> Iterator[Sequence[str]]:
    """The cells of `rows` by column. A short row is filled up with empty cells."""
    return zip_longest(*rows, fillvalue="")


def _non_empty_cells(column: Sequence[str]) -> list[str]:
    # For ASCII, stripping does all that `tidy` would, and is quicker.
    cells = map(str.strip if "".join(column).isascii() else tidy, column)
    return [cell for cell in cells if cell.lower() not in EMPTY_WORDS]


def _are_values(cells: Sequence[str]) -> bool:
    """Whether more than half of the cells are values."""
    values = sum(count for cell, count in Counter(cells).items() if _VALUE.match(cell))
    return 2 * values > len(cells)


def _is_value(cell: str) -> bool:
    return _VALUE.match(tidy(cell)) is not None


def _count_known_names(row: TextRow) -> int:
    return sum(plain_name(cell) in HEADER_NAMES for cell in row if cell[:1] not in "0123456789")
