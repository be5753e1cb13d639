"""MOTChallenge: its files, and its rules as TrackEval applies them.

Only pedestrians whose flag is not 0 are scored. From MOT16 on, true boxes have a class, and a
detection is not false if it lies on one that looks like a pedestrian.
"""

import configparser
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, quoted, refusing
from lambdamu.core.results import Input
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.source import Source
from lambdamu.perception.objects import boxes, reading

_BOX, _WIDTHS = ("left", "top", "width", "height"), range(6, 11)
_TRUTH = ("frame", "id", *_BOX, "flag", "class", "visibility")
_PEDESTRIAN, _UNPOWERED_VEHICLE, _CLASSES = 1, 6, range(1, 14)
# A person on a vehicle, a static person, a distractor and a reflection.
_ALIKE = (2, 7, 8, 12)
_EXCUSING = {"MOT15": (), "MOT16": _ALIKE, "MOT17": _ALIKE, "MOT20": (*_ALIKE, _UNPOWERED_VEHICLE)}
_LONGER = "If the sequence is longer, state that as seqLength in its seqinfo.ini."


def sequence_folders(path: Path) -> list[Path]:
    """The folders with a gt/gt.txt that `path` holds, is, or is the truth of."""
    files = [path] if path.match("gt/gt.txt") else [*path.glob("gt/gt.txt")]
    return [file.parents[1] for file in files or sorted(path.glob("*/gt/gt.txt"))]


class MotChallenge(boxes.Dataset):
    """Folders with gt/gt.txt and seqinfo.ini, one for each sequence."""

    def __init__(self, folders: list[Path], classes: Sequence[str], benchmark: str | None) -> None:
        self._benchmark = (benchmark or "").upper()
        if self._benchmark not in ("", *_EXCUSING):
            remedy = f"Write one of {listed(_EXCUSING)}."
            raise InputError(f"{quoted(benchmark)} is not known.", remedy, "--benchmark")
        super().__init__(self._benchmark or "MOTChallenge", classes, ["pedestrian"])
        self._folders = {folder.absolute().name: folder for folder in folders}
        self.names = list(self._folders)

    def drive(self, name: str) -> boxes.Drive:
        folder = self._folders[name]
        rows = reading.read_lines(folder / "gt/gt.txt", ",", _TRUTH, _WIDTHS, self.inputs)
        length, rate_hz = self._length_and_rate(folder / "seqinfo.ini")
        frame = reading.frames_in(rows, "frame", 1, length, _LONGER)
        ids, corners = reading.integers_in(rows, "id"), reading.corners_in(rows, _BOX, True)
        flag, classes, visibility = (reading.numbers_in(rows, c, -1) for c in _TRUTH[-3:])
        benchmark = self._benchmark or _benchmark_of(name, rows, classes)
        if benchmark == "MOT15" or "class" not in rows.arrays:
            classes, visibility = np.full(rows.size, _PEDESTRIAN), np.full(rows.size, -1)
        remedy = "Write 1 to 13. If that cell is no class, add --benchmark MOT15."
        reading.refuse_cells(rows, ~np.isin(classes, _CLASSES), "class", "is not known.", remedy)
        is_scored = (classes == _PEDESTRIAN) & (flag != 0)
        reading.refuse_repeats(rows, "id", ids, frame, is_scored)
        labels = {"object": ids, "visibility": np.where(visibility < 0, np.nan, visibility)}
        excuses = np.isin(classes, _EXCUSING[benchmark])
        truth = boxes.TrueBoxes(frame, 0 * frame, corners, is_scored, excuses)
        positions = np.arange(length or frame.max(initial=-1) + 1)
        times_s = positions / rate_hz if rate_hz else None
        ignored = int(((classes == _PEDESTRIAN) & ~is_scored).sum())
        return boxes.Drive(name, positions + 1, times_s, truth, labels, ignored)

    def output_in(self, path: str) -> boxes.DetectorOutput:
        return reading.result_files(Path(path), self.names, self._detections)

    def _detections(self, file: Path, drive: boxes.Drive) -> boxes.Detections:
        rows = reading.read_lines(file, ",", (*_TRUTH[:6], "score"), _WIDTHS, self.results)
        frame = reading.frames_in(rows, "frame", 1, len(drive.frames), _LONGER)
        corners = reading.corners_in(rows, _BOX, True, drive.notes)
        scores = reading.numbers_in(rows, "score")
        return boxes.Detections(frame, 0 * frame, corners, scores, np.zeros(rows.size, bool))

    def _length_and_rate(self, file: Path) -> tuple[int | None, float | None]:
        """The number of frames, and that in a second, as far as seqinfo.ini states them."""
        if not file.exists():
            return None, None
        self.inputs.append(Input(str(file), Source(str(file)).sha256()))
        remedy = "Under [Sequence], write seqLength=600 and frameRate=30, say."
        refusal = InputError("has no valid length or frame rate.", remedy, str(file))
        with refusing(lambda _: refusal, configparser.Error, KeyError, ValueError):
            (info := configparser.ConfigParser()).read(file, "utf-8-sig")
            stated = info["Sequence"].getint("seqLength"), info["Sequence"].getfloat("frameRate")
        if not all(value is None or 0 < value < reading.MOST_FRAMES for value in stated):
            raise refusal
        return stated


def _benchmark_of(name: str, rows: Chunk, classes: Floats) -> str:
    """The benchmark that a sequence's name or its truth shows, as far as the rules differ."""
    if named := re.match(r"MOT(16|17|20)(?=-)", name):
        return named[0]
    # MOT15 has -1 or a world coordinate in the place of the class.
    if (classes == -1).all() or (classes % 1).any():
        return "MOT15"
    cause = "is a vehicle without a motor, on which only MOT20 ignores detections."
    remedy = "Add --benchmark MOT17 or --benchmark MOT20."
    reading.refuse_cells(rows, classes == _UNPOWERED_VEHICLE, "class", cause, remedy)
    return "MOT17"
