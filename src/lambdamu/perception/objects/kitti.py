"""The KITTI tracking benchmark: its files, and its rules as TrackEval applies them.

A detection is not false if it lies on a van or a sitting person, or on truth that is truncated or
of unknown occlusion. Nor is one without a partner, if it is small or mostly in a DontCare region.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lambdamu.core.arrays import Ints
from lambdamu.core.errors import listed
from lambdamu.ingest.formats.table import Chunk
from lambdamu.perception.objects import boxes, matching, reading

FIRST_LINE = re.compile(rb"\W*\d+[ \t]+-?\d+[ \t]+[A-Za-z_]+([ \t]+[-\d.e]+){14}")
_EDGES = ("left", "top", "right", "bottom")
_TRUTH = ("frame", "id", "type", "truncation", "occlusion", "", *_EDGES, "", "", "", "x", "", "z")
_RESULTS = ("frame", "id", "type", "", "", "", *_EDGES, *[""] * 7, "score")
# The scored class for which each of these types is easily taken.
_NEIGHBOUR_OF = {"Van": "Car", "Person": "Pedestrian", "Person_sitting": "Pedestrian"}
_TYPES = ("Car", "Pedestrian", *_NEIGHBOUR_OF, "Truck", "Cyclist", "Tram", "Misc", "DontCare")
_MOST_OCCLUSION, _SMALL_HEIGHT_PX, _UNKNOWN_POSITION = 2, 25, -1000
_LONGER = "If the sequence is longer, state that in evaluate_tracking.seqmap beside the truth."


class Kitti(boxes.Dataset):
    """A file of labels for each sequence."""

    def __init__(self, files: Mapping[str, Path], classes: Sequence[str]) -> None:
        super().__init__("KITTI", classes, _TYPES[:2])
        self._files, self.names, self._lengths = files, list(files), dict[str, int]()
        folder = files[self.names[0]].absolute().parent
        folder = folder.parent if folder.name == "label_02" else folder
        for file in sorted(folder.glob("evaluate_tracking.seqmap*")):
            rows = reading.read_lines(file, " ", ("name", "empty", "0", "length"), [4], self.inputs)
            lengths = reading.frames_in(rows, "length", 0, None, "").tolist()
            self._lengths |= zip(rows.arrays["name"].to_pylist(), lengths, strict=True)

    def drive(self, name: str) -> boxes.Drive:
        rows = reading.read_lines(self._files[name], " ", _TRUTH, [17], self.inputs)
        frame = reading.frames_in(rows, "frame", 0, self._lengths.get(name), _LONGER)
        types, corners = _types_in(rows), reading.corners_in(rows, _EDGES, are_sizes=False)
        ids, occlusion = (reading.integers_in(rows, column) for column in ("id", "occlusion"))
        truncation, x, z = (reading.numbers_in(rows, c) for c in ("truncation", "x", "z"))
        category = self.categories([_NEIGHBOUR_OF.get(kind, kind) for kind in _TYPES])[types]
        is_of_class = self.categories(_TYPES)[types] >= 0
        is_scored = is_of_class & (ids >= 0) & (truncation <= 0) & (occlusion <= _MOST_OCCLUSION)
        reading.refuse_repeats(rows, "id", ids, frame, is_scored)
        distance_m = np.where(z == _UNKNOWN_POSITION, np.nan, np.hypot(x, z).round(2))
        labels = {"distance_m": distance_m, "occlusion": occlusion, "truncation": truncation}
        frames = np.arange(self._lengths.get(name, frame.max(initial=-1) + 1))
        category[ids < 0] = -1
        truth = boxes.TrueBoxes(frame, category, corners, is_scored, ~is_scored)
        regions = boxes.Boxes(frame, 0 * frame, corners).take(types == _TYPES.index("DontCare"))
        ignored = int((is_of_class & ~is_scored).sum())
        return boxes.Drive(name, frames, None, truth, {"object": ids, **labels}, ignored, regions)

    def output_in(self, path: str) -> boxes.DetectorOutput:
        return reading.result_files(Path(path), self.names, self._detections)

    def _detections(self, file: Path, drive: boxes.Drive) -> boxes.Detections:
        rows = reading.read_lines(file, " ", _RESULTS, [17, 18], self.results)
        frame = reading.frames_in(rows, "frame", 0, len(drive.frames), _LONGER)
        category, scores = (
            self.categories(_TYPES)[_types_in(rows)],
            reading.numbers_in(rows, "score"),
        )
        corners = reading.corners_in(rows, _EDGES, False, drive.notes)
        is_excusable = matching.lies_mostly_in(
            boxes.Boxes(frame, 0 * frame, corners), drive.regions
        )
        is_excusable |= corners[:, 3] - corners[:, 1] <= _SMALL_HEIGHT_PX
        return boxes.Detections(frame, category, corners, scores, is_excusable)


def _types_in(rows: Chunk) -> Ints:
    """The position of each row's type in `_TYPES`. Any letter case will do."""
    codes, names = reading.names_in(rows, "type")
    positions = {name.lower(): i for i, name in enumerate(_TYPES)}
    types: Ints = np.array([positions.get(name.lower(), -1) for name in names], int)[codes]
    remedy = f"Write one of {listed(_TYPES)}. For other classes, give a table of boxes."
    reading.refuse_cells(rows, types < 0, "type", "is not a class of KITTI.", remedy)
    return types
