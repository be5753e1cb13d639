"""Reading files with a row for each box, and refusing rows that cannot be boxes."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags, Floats, Ints, group_rows
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.results import Input
from lambdamu.ingest.formats.arrow_arrays import as_numpy, from_numpy, from_texts
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.perception.objects.boxes import Detections, DetectorOutput, Drive

MOST_FRAMES = 10_000_000
# Detectors clip a few boxes to nothing at the image's edge. More of them show a wrong format.
_MOST_SHARE_WITHOUT_AREA = 0.05
_FEWEST_BOXES_TO_SHOW_CORNERS = 10


def read_lines(
    path: Path, separator: str, columns: Sequence[str], widths: Collection[int], inputs: list[Input]
) -> Chunk:
    """Read a file without a header, whose lines all have one of `widths`, and add it to `inputs`.

    `columns` names the cells; one named "" is not read. Unlike in a log, nothing is inferred.
    """
    source = Source(str(path)).in_memory()
    inputs.append(Input(source.name, source.sha256()))
    text = b"".join(block.data for block in TextFile(source, ReadingOptions()).blocks()).decode()
    lines = pc.ascii_trim(pc.split_pattern(from_texts([text]), "\n").flatten(), " \t\r" + separator)
    filled = np.flatnonzero(as_numpy(pc.binary_length(lines)))
    lines = lines.take(from_numpy(filled))
    has_commas = separator == "," and "," in text
    split = pc.split_pattern(lines, ",") if has_commas else pc.ascii_split_whitespace(lines)
    rows = Chunk(Table(source, columns, ""), {}, len(filled), filled + 1)
    counts, cells = np.diff(as_numpy(split.offsets)), split.flatten()
    width = int(counts[0]) if rows.size and counts[0] in widths else max(widths)
    for row in np.flatnonzero(counts != width)[:1]:
        cause = f"the line has {counted(counts[row], 'cell')}, and not {width}."
        remedy = f"Begin each line with {separator.join(columns[:3])}, and complete a cut-off file."
        raise InputError(cause, remedy, rows.place(row))
    cells = pc.ascii_trim_whitespace(cells) if ", " in text else cells
    for position, name in enumerate(columns[:width]):
        if name:
            rows.arrays[name] = cells.take(from_numpy(np.arange(position, len(cells), width)))
    return rows


def text_files(path: Path) -> dict[str, Path]:
    """The file `path`, or the .txt files in that folder, by their names without the suffix."""
    files = [path] if path.is_file() else sorted(path.glob("[!.]*.txt"))
    return {file.stem: file for file in files}


def result_files(
    path: Path, names: Sequence[str], read: Callable[[Path, Drive], Detections]
) -> DetectorOutput:
    """A detector's output as one text file for each sequence, in the benchmarks' usual places."""
    files = text_files(path / "data") or text_files(path)
    if path.is_file() and len(names) == 1:
        files = {names[0]: path}
    files = files or {file.parents[1].name: file for file in path.glob("*/det/det.txt")}
    return {name: partial(read, file) for name, file in files.items()}


def refuse_cells(rows: Chunk, is_bad: Flags, column: str, cause: str, remedy: str) -> None:
    """Refuse the first row that `is_bad`. The `cause` follows its value in `column`."""
    for row in np.flatnonzero(is_bad)[:1]:
        shown = quoted(rows.arrays[column][row].as_py())
        raise InputError(f"the {column} {shown} {cause}", remedy, rows.place(row))


def numbers_in(rows: Chunk, column: str | None, absent: float = np.nan) -> Floats:
    """The numbers in a column, which must be finite; or `absent`, if there is no such column."""
    if column not in rows.arrays or not rows.size:
        return np.full(rows.size, absent)
    try:
        numbers = rows.cells(column).numbers()
    except InputError as error:
        remedy = error.remedy if rows.table.decimal == "?" else "Correct the cell."
        raise InputError(error.cause, remedy, error.place) from None
    refuse_cells(rows, ~np.isfinite(numbers), column, "is not a number.", "Correct the cell.")
    return numbers


def integers_in(rows: Chunk, column: str) -> Ints:
    numbers = numbers_in(rows, column)
    is_odd = (numbers != np.rint(numbers)) | (np.abs(numbers) > 2**53)
    refuse_cells(rows, is_odd, column, "is not a whole number.", "Correct the cell.")
    return numbers.astype(np.int64)


def names_in(rows: Chunk, column: str | None, absent: str = "") -> tuple[Ints, list[str]]:
    """Each row's position in a list of a column's distinct values, and that list."""
    if column is None:
        return np.zeros(rows.size, int), [absent]
    cells = rows.cells(column)
    refuse_cells(rows, cells.empty(), column, "is empty.", "Fill it in.")
    names, positions = np.unique(list(map(str, cells.labels())), return_inverse=True)
    return positions[cells.distinct[0]], names.tolist()


def frames_in(rows: Chunk, column: str, first: int, count: int | None, remedy: str) -> Ints:
    """Each row's frame, counted from the `first`. `count` is the sequence's length, if known."""
    frames, count = integers_in(rows, column) - first, MOST_FRAMES if count is None else count
    cause = f"is not in the sequence, whose frames can be {first} to {first + count - 1}."
    is_outside = (frames < 0) | (frames >= count)
    refuse_cells(rows, is_outside, column, cause, f"Number the frames from {first}. {remedy}")
    return frames


def corners_in(
    rows: Chunk, columns: Sequence[str], are_sizes: bool, notes: dict[str, str] | None = None
) -> Floats:
    """Boxes from their left and top edges, and either their sizes or their other two edges.

    A box without area is refused. If `notes` are given, a few such boxes get a caveat there.
    """
    boxes = np.column_stack([numbers_in(rows, name) for name in columns])
    near, far = boxes[:, :2], boxes[:, 2:]
    if are_sizes:
        # A right edge exceeds the left one in every box, and moves with it. A width does neither.
        may_be_edges = len(boxes) >= _FEWEST_BOXES_TO_SHOW_CORNERS and (far > near).all()
        if may_be_edges and ((far - near).std(axis=0) < near.std(axis=0) / 2).any():
            cause = f"{columns[2]} and {columns[3]} seem to be the right and bottom edges."
            raise InputError(cause, "Subtract left and top, in every line.", rows.place(0))
        far += near
    if len(flat := np.flatnonzero((far[:, 0] <= near[:, 0]) | (far[:, 1] <= near[:, 1]))):
        remedy, place = f"Check that its cells are {listed(columns)}.", rows.place(flat[0])
        if notes is None or len(flat) > _MOST_SHARE_WITHOUT_AREA * len(boxes):
            raise InputError("the box has no area.", remedy, place)
        notes["boxes_without_area"] = f"The box at {place} has no area, and finds nothing. {remedy}"
    return boxes


def refuse_repeats(rows: Chunk, column: str, objects: Ints, frames: Ints, is_scored: Flags) -> None:
    is_repeat = is_scored.copy()
    is_repeat[group_rows(objects, frames, is_scored)[1]] = False
    remedy = "Give each true object an id of its own, and one box in each frame."
    refuse_cells(rows, is_repeat, column, "has another box in the same frame.", remedy)
