"""Working out a table's separator, header row and decimal mark from its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from lambdamu.core.labels import (
    EMPTY_WORDS,
    FAILED_WORDS,
    OPERATIONAL_WORDS,
    is_empty,
    readings_of,
    tidy,
    word_means_failed,
)
from lambdamu.core.units import SECONDS_PER
from lambdamu.ingest.formats.table import unique_names
from lambdamu.ingest.vocabulary import HEADER_NAMES, plain_name, unit_in

SAMPLE_ROWS = 100
_FEWEST_CELLS_OF_A_FORM, _SHORTEST_STAMP = 5, 8
SPACES = " "
# A number, a date or a time.
_VALUE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/'’+\-eETZ]*( ?[a-zA-Z]{1,3})?$|.*\d:\d\d")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")

TextRow = Sequence[str]


@dataclass(frozen=True)
class Header:
    """The column names, the row that holds them (if any), and the first row after them."""

    names: list[str]
    row: int | None
    first_data_row: int


def split_lines(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    """The cells of each row."""
    if separator == SPACES:
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that gives the most rows one and the same number of cells."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        return declared[1]
    sample = list(islice((x for x in lines if x.strip() and x[0] not in "#%"), SAMPLE_ROWS))

    def agreement(separator: str) -> float:
        widths = Counter(map(len, split_lines(sample, separator)))
        usual = max((n for width, n in widths.items() if width > 1), default=0)
        return (usual + widths.total() - widths[1]) / (2 * max(widths.total(), 1))

    # A comma may be a decimal mark, so it comes last among equals.
    text = "".join(sample)
    shares = {separator: agreement(separator) if separator in text else 0 for separator in "\t;|,"}
    best = max(shares, key=shares.__getitem__)
    if shares[best] < 0.3 and agreement(SPACES) > 0.9:
        return SPACES
    return best if shares[best] >= 0.3 else ","


def filled(row: TextRow) -> int:
    """The number of cells that hold something."""
    return len(row) - list(map(str.strip, row)).count("")


def is_comment(row: TextRow) -> bool:
    """Whether the row is a remark. '#3' and '#N/A' are values."""
    if not (row and row[0].lstrip().startswith(("#", "%"))):
        return False
    return filled(row) <= 1 or re.match(r"\s*([#%])(\s|\1|$)", row[0]) is not None


def is_cut_short(cell: str, earlier: Sequence[str], is_suspected: bool) -> bool:
    """Whether the last cell of a file is only the beginning of one like the `earlier` ones.

    A number that ends early is a number still, so if damage `is_suspected`, any new one is.
    """
    cell, others = tidy(cell), {tidy(other) for other in earlier if not is_empty(other)}
    if cell in others:
        return False
    if cell and not _is_value(cell) and cell not in ("-", "+"):
        words = {other.lower() for other in others} | FAILED_WORDS | OPERATIONAL_WORDS
        return cell.lower() not in words and any(word.startswith(cell.lower()) for word in words)
    if is_suspected or not cell or not others or len(earlier) < _FEWEST_CELLS_OF_A_FORM:
        return is_suspected
    shortest = min(map(len, others))
    lacks_digits = len(cell) < shortest == max(map(len, others)) and shortest >= _SHORTEST_STAMP
    return lacks_digits or cell[-1] in ".-+:" or ("." not in cell and all("." in o for o in others))


def is_total(row: TextRow) -> bool:
    """Whether a table's last row sums up the others."""
    return bool(row) and tidy(row[0]).lower().strip(':"') in _TOTALS


def find_header(rows: Sequence[TextRow], known_units: Collection[str] = SECONDS_PER) -> Header:
    """Tell titles, the header and a row of `known_units` from the data below them."""
    used = [i for i, row in enumerate(rows[: 2 * SAMPLE_ROWS]) if "".join(row).strip()]
    body = [rows[i] for i in used if not is_comment(rows[i])]
    body = body[len(body) // 2 :]
    columns = [_tidy_cells(column) for column in _columns(body)]
    numeric = [i for i, cells in enumerate(columns) if _are_mostly_values(cells)]
    usual = Counter(map(filled, body)).most_common(1)[0][0] if body else 1

    def is_data(row: TextRow) -> bool:
        cells = [row[i] for i in numeric if i < len(row) and not is_empty(row[i])]
        if is_comment(row) or _known_names(row) > (0 if not numeric else 1):
            return False
        if not numeric:
            return any(word_means_failed(cell) is not None for cell in row) and row in body
        return bool(cells) and all(map(_is_value, cells)) and 2 * filled(row) > usual

    def likeness(i: int) -> tuple[bool, bool, int, int]:
        row = rows[i]
        known = min(_known_names(row), 2) if 2 * filled(row) > usual else 0
        fresh = not any(tidy(c) in cells for c, cells in zip(row, columns, strict=False))
        return known > 1, not is_comment(row) and filled(row) >= usual, known + fresh, -i

    first_data = next((i for i in used if is_data(rows[i])), len(rows))
    if numeric:
        # "Exported;2026-01-01" above the header can look like data.
        named = [i for i in used[:30] if _known_names(rows[i]) > 1 and filled(rows[i]) >= usual]
        if named and first_data < named[0] and sum(is_data(r) for r in rows[: named[0]]) < 3:
            first_data = named[0] + 1
    above = [i for i in used if i < first_data and (2 * filled(rows[i]) > usual or usual == 1)]
    above = above or [i for i in used if i < first_data and _known_names(rows[i])]
    named_or_plain = [i for i in above if _known_names(rows[i]) or not is_comment(rows[i])]
    just_above = [i for i in above if i == first_data - 1 and usual > 3]
    above = named_or_plain or [i for i in just_above if filled(rows[i]) in (usual, usual + 1)]
    if not above:
        width = max((len(rows[i]) for i in used[:SAMPLE_ROWS] if i >= first_data), default=1)
        return Header(unique_names([""] * width), None, min(first_data, len(rows)))
    row = max(above, key=likeness)
    names = [re.sub(r"^\s*(#\s*|%\s+)(?=\S)", "", rows[row][0]), *rows[row][1:]]
    if not names[0].strip("#% ") and is_comment(rows[row]):
        if len(names) > len(columns):
            del names[0]
        elif columns[:1] and columns[0] and _DATE.fullmatch(columns[0][0]):
            # The space between a date and its time has made two cells of them.
            names[0] = "date"
    if row + 1 < min(first_data, len(rows)) and _is_units(rows[row + 1], numeric, known_units):
        units = [tidy(cell).strip("[]()") for cell in rows[row + 1]]
        pairs = zip_longest(names, units[: len(names)], fillvalue="")
        names = [
            f"{name} ({unit})" if unit in known_units and unit != unit_in(name) else name
            for name, unit in pairs
        ]
        return Header(unique_names(names), row, row + 2)
    return Header(unique_names(names), row, row + 1)


def find_decimal_mark(rows: Sequence[TextRow], separator: str, are_large: bool = False) -> str:
    """'.' or ',', or '?' if a number like 1,500 could be read both ways.

    In a table whose numbers `are_large`, such as distances, all of them may have thousands.
    """
    settled, doubtful = set(), set()
    for column in _columns(rows):
        if separator == "," and (text := "".join(column)).isascii() and "," not in text:
            settled |= {"."} if "." in text else set()
            continue
        cells = {tidy(cell) for cell in column}
        marked = [cell for cell in cells if "," in cell or ("." in cell and separator != ",")]
        settled |= {"."} if separator == "," and any("." in cell for cell in cells) else set()
        for cell in marked:
            readings = readings_of(cell)
            if len(readings) == 1:
                settled |= set(readings)
            # 995 and then 1.000 is how a German spreadsheet groups thousands.
            elif readings and (
                "," in cell or (separator == ";" and (are_large or any(map(str.isdigit, cells))))
            ):
                doubtful.add(cell)
    if len(settled) == 1:
        return settled.pop()
    return "?" if settled or doubtful else "."


def _columns(rows: Sequence[TextRow]) -> Iterator[Sequence[str]]:
    return zip_longest(*rows, fillvalue="")


def _tidy_cells(column: Sequence[str]) -> list[str]:
    """Those that hold something."""
    cells = map(str.strip if "".join(column).isascii() else tidy, column)
    return [cell for cell in cells if cell.lower() not in EMPTY_WORDS]


def _are_mostly_values(cells: Sequence[str]) -> bool:
    values = sum(count for cell, count in Counter(cells).items() if _VALUE.match(cell))
    return 2 * values > len(cells)


def _is_value(cell: str) -> bool:
    return _VALUE.match(tidy(cell)) is not None


def _known_names(row: TextRow) -> int:
    return sum(plain_name(cell) in HEADER_NAMES for cell in row if cell[:1] not in "0123456789")


def _is_units(row: TextRow, numeric: Sequence[int], known: Collection[str]) -> bool:
    cells = [tidy(cell) for cell in row]
    plain = not any(_is_value(cell) or word_means_failed(cell) is not None for cell in cells)
    return plain and any(cells[i].strip("[]()") in known for i in numeric if i < len(cells))
