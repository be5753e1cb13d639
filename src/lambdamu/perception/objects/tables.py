"""Plain tables of boxes, in any format in which a log can be read. Columns go by their names.

A row without a box says that its frame exists. Only a column `ignore` leaves true boxes out.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats, Ints, rows_by
from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import tidy, tokens
from lambdamu.core.results import Input
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.formats import open_table
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.perception.objects import boxes, reading

# For each role, the names that its column may have, in order of preference.
_HEADERS = {
    "sequence": ("sequence", "sequence_id", "seq", "scene", "video", "drive", "run"),
    "frame": ("frame", "frame_id", "frame_number", "frame_index"),
    "time": ("time", "time_s", "time_ms", "timestamp", "timestamp_s", "timestamp_ms"),
    "object": ("object", "object_id", "track", "track_id", "id"),
    "class": ("class", "class_name", "category", "label", "type"),
    "score": ("score", "confidence", "conf"),
    **{edge: (edge, f"{x}1", f"{x}min", f"{x}_min") for edge, x in (("left", "x"), ("top", "y"))},
    **{end: (end, f"{x}2", f"{x}max", f"{x}_max") for end, x in (("right", "x"), ("bottom", "y"))},
    **{role: (role,) for role in ("width", "height", "ignore")},
}
_EDGES, _SIZES = ("left", "top", "right", "bottom"), ("left", "top", "width", "height")
_LONGER = "If the sequence has that frame, add a row without a box for it to the truth."


class _BoxTable:
    """A table's `rows`, their positions by sequence, and its `columns` by their roles."""

    def __init__(self, path: str, options: ReadingOptions, inputs: list[Input]) -> None:
        table = open_table(Source(path), options)
        named = {"_".join(tokens(c)).removesuffix("_px"): c for c in reversed(table.columns)}
        choices = ((role, name) for role, names in _HEADERS.items() for name in reversed(names))
        self.columns = {role: named[name] for role, name in choices if name in named}
        self.rows = rows = table.whole(table.columns)
        self.are_sizes = not self.columns.keys() >= set(_EDGES)
        self.require(*(roles := _SIZES if self.are_sizes else _EDGES))
        self.box = [self.columns[role] for role in roles]
        if place := rows.ledger.first_place.get("cut_off_rows"):
            raise InputError("the last row is cut off.", "Copy the file again.", place)
        is_filled = {column: ~rows.cells(column).empty() for column in self.columns.values()}
        of_a_box = {*self.box, self.columns.get("object", self.box[0])}
        self.has_box = np.any([is_filled[column] for column in of_a_box], axis=0)
        used = np.flatnonzero(np.any(list(is_filled.values()), axis=0))
        codes, names = reading.names_in(self.take(used), self.columns.get("sequence"), "all")
        by_name = zip(names, rows_by(codes, len(names)), strict=True)
        self.sequences = {name: used[positions] for name, positions in by_name if len(positions)}
        read_as = f"{table.description}; boxes in {listed(self.box)}"
        inputs.append(Input(path, table.source.sha256(), read_as))

    def require(self, *roles: str) -> None:
        if lacking := [role for role in roles if role not in self.columns]:
            remedy = f"Add or rename columns. They are: {listed(self.rows.arrays, 30)}."
            raise self.rows.table.header_error(f"has no column for {listed(lacking)}.", remedy)

    def take(self, positions: Ints) -> Chunk:
        return self.rows.take(positions, self.columns.values())

    def times_s(self, rows: Chunk) -> Floats:
        clock = find_clock(rows.table, column := self.columns["time"], ReadingOptions())
        times_s = clock.read(rows).round(6)
        is_unclear = ~np.isfinite(times_s) | clock.unit_assumed | clock.wraps
        remedy = "Give numbers, in a column named time_s or time_ms."
        reading.refuse_cells(rows, is_unclear, column, "is no time of a known unit.", remedy)
        return times_s


class Tables(boxes.Dataset):
    """One table with the truth of all sequences, and one for each detector."""

    def __init__(self, path: str, classes: Sequence[str], options: ReadingOptions) -> None:
        self._truth = truth = _BoxTable(path, options, inputs := list[Input]())
        self._clock = "time" if truth.columns.keys() & {"frame", "time"} == {"time"} else "frame"
        truth.require("object", self._clock)
        rows = truth.take(np.flatnonzero(truth.has_box))
        known = reading.names_in(rows, truth.columns.get("class"), "any")[1]
        super().__init__("table", classes, known)
        self.names, self.inputs = list(truth.sequences), inputs
        self._options, self._are_classes_chosen = options, bool(classes)
        others = [name for name in truth.rows.arrays if name not in truth.columns.values()]
        self._conditions = {name: _condition(truth.rows, name) for name in others}

    def drive(self, name: str) -> boxes.Drive:
        table, positions = self._truth, self._truth.sequences[name]
        rows, has_box, columns = table.take(positions), table.has_box[positions], table.columns
        times_s = table.times_s(rows) if "time" in columns else None
        if self._clock == "frame":
            first = int(reading.integers_in(rows, columns["frame"]).min())
            frame = reading.frames_in(rows, columns["frame"], first, None, "")
        else:
            first, frame = 0, np.unique(table.times_s(rows), return_inverse=True)[1]
        frames, (labelled, first_rows) = np.arange(frame.max() + 1), np.unique(frame, True)
        times_s = None if times_s is None else np.interp(frames, labelled, times_s[first_rows])
        frame, positions, rows = frame[has_box], positions[has_box], table.take(positions[has_box])
        ids, names = reading.names_in(rows, columns["object"])
        codes, class_names = reading.names_in(rows, columns.get("class"), "any")
        category = self.categories(class_names)[codes]
        is_ignored = (category >= 0) & (reading.numbers_in(rows, columns.get("ignore"), 0) != 0)
        is_scored = (category >= 0) & ~is_ignored
        reading.refuse_repeats(rows, columns["object"], ids, frame, is_scored)
        labels = {column: values[positions] for column, values in self._conditions.items()}
        labels["object"] = np.array(names, object)[ids]
        corners = reading.corners_in(rows, table.box, table.are_sizes)
        truth = boxes.TrueBoxes(frame, category, corners, is_scored, is_ignored)
        return boxes.Drive(name, first + frames, times_s, truth, labels, int(is_ignored.sum()))

    def output_in(self, path: str) -> boxes.DetectorOutput:
        table = _BoxTable(path, self._options, self.results)
        table.require(self._clock, *sorted({"sequence", "class"} & self._truth.columns.keys()))
        self._truth.require(*{"sequence"} & table.columns.keys())
        return {name: partial(self._detections, table) for name in table.sequences}

    def _detections(self, table: _BoxTable, drive: boxes.Drive) -> boxes.Detections:
        positions, columns = table.sequences[drive.name], table.columns
        rows, first = table.take(positions[table.has_box[positions]]), int(drive.frames[0])
        if self._clock == "frame" or drive.times_s is None:
            frame = reading.frames_in(rows, columns["frame"], first, len(drive.frames), _LONGER)
        else:
            frame = drive.times_s.searchsorted(times_s := table.times_s(rows))
            is_off = ~np.isin(times_s, drive.times_s)
            reading.refuse_cells(rows, is_off, columns["time"], "is not in the truth.", _LONGER)
        class_column = columns["class"] if "class" in self._truth.columns else None
        codes, class_names = reading.names_in(rows, class_column, "any")
        category = self.categories(class_names)[codes]
        if class_column and not self._are_classes_chosen:
            remedy = f"Rename it, or choose with --class from {listed(self.classes)}."
            reading.refuse_cells(rows, category < 0, class_column, "is not in the truth.", remedy)
        corners = reading.corners_in(rows, table.box, table.are_sizes, drive.notes)
        scores = reading.numbers_in(rows, columns.get("score"))
        return boxes.Detections(frame, category, corners, scores, np.zeros(rows.size, bool))


def _condition(rows: Chunk, column: str) -> Any:
    """A further column of the truth: as numbers if all its values are, and else as text."""
    cells = rows.cells(column)
    if all(label is None or type(label) in (int, float) for label in cells.labels()):
        return cells.numbers()
    return cells.mapped(lambda value: "" if value is None else tidy(str(value)), object)
