"""Read lane lines, true or predicted, in the formats of the TuSimple and CULane data sets.

TuSimple's format is a JSON object for each frame: `raw_file`, the image rows `h_samples`, and in
`lanes` each line's column in those rows, negative where it has none. Predictions may leave out the
rows. CULane's is a file NAME.lines.txt for each frame, with each line as one row of "x y x y ...".
"""

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.files import read_document
from lambdamu.core.results import Input
from lambdamu.perception.recordings.series import files_under

_CULANE_SUFFIX = ".lines.txt"
_JSON_SUFFIXES = (".json", ".jsonl")
_FORMAT_REMEDY = (
    "Give TuSimple's JSON, with raw_file, h_samples and lanes for each frame, or a folder of "
    f"CULane's {_CULANE_SUFFIX} files."
)
# The first character that is not a space or a comma between two JSON values.
_START_OF_VALUE = re.compile(r"[^\s,]")


class Label(NamedTuple):
    """The lines of one frame.

    Attributes
    ----------
    frame
        The name that the label gives its frame.
    place
        The file and line of the label, for messages.
    lanes
        In CULane's format each line's (u, v) pixels. In TuSimple's only its columns u, with NaN
        where it has no point.
    h_samples
        The rows v that go with TuSimple's columns. A prediction may leave them to the truth.
    """

    frame: str
    place: str
    lanes: Sequence[Floats]
    h_samples: Floats | None = None

    def lines(self, truth: "Label") -> list[Floats]:
        """Each line that has two or more points, as (u, v) pixels."""
        rows: Any = truth.h_samples if self.h_samples is None else self.h_samples
        lines = []
        for lane in self.lanes:
            has_only_columns = lane.ndim == 1
            if has_only_columns and lane.shape != np.shape(rows):
                raise InputError(
                    "a lane does not have one column for each row of h_samples.",
                    "Give h_samples, and write -2 where a line has no point.",
                    self.place,
                )
            points = np.column_stack([lane, rows]) if has_only_columns else lane
            lines.append(points[~np.isnan(points).any(axis=1)])
        return [line for line in lines if len(line) >= 2]


class LabelSet(NamedTuple):
    """The labels of one file or folder, which name their frames relative to `folder`."""

    origin: Input
    folder: str
    labels: list[Label]


def read_labels(named: Sequence[str], role: str = "truth") -> list[LabelSet]:
    """The labels in the named files and folders. `role` says in reports what they are.

    In a folder, JSON files are read only if it has no files in CULane's format.
    """
    # The inner dictionaries are sets of paths that keep their order.
    paths_by_root = defaultdict[str, dict[str, None]](dict)
    for path, root in files_under(named):
        # CULane files that are named one by one form a set with the others of their folder.
        is_one_frame = path == root and path.endswith(_CULANE_SUFFIX)
        paths_by_root[(os.path.dirname(path) or os.curdir) if is_one_frame else root][path] = None
    label_sets = []
    for root, paths in paths_by_root.items():
        if culane_paths := [path for path in paths if path.endswith(_CULANE_SUFFIX)]:
            label_sets.append(_read_culane(root, culane_paths, role))
        else:
            json_paths = [p for p in paths if p == root or p.lower().endswith(_JSON_SUFFIXES)]
            label_sets += [_read_tusimple(path, role) for path in json_paths]
    if not any(label_set.labels for label_set in label_sets):
        raise InputError("holds no labels.", _FORMAT_REMEDY, listed(named))
    return label_sets


def _read_culane(folder: str, paths: Sequence[str], role: str) -> LabelSet:
    labels = []
    digest = hashlib.sha256()
    for path in paths:
        text, sha256 = read_document(path)
        frame = os.path.relpath(path, folder).removesuffix(_CULANE_SUFFIX)
        digest.update(os.fsencode(frame) + sha256.encode())
        rows = enumerate(text.splitlines(), 1)
        lines = [_culane_line(row, f"{path}:{number}") for number, row in rows if row.strip()]
        labels.append(Label(frame, path, lines))
    return LabelSet(Input(folder, digest.hexdigest(), f"{role} in CULane's format"), folder, labels)


def _culane_line(row: str, place: str) -> Floats:
    with suppress(ValueError):
        return np.asarray_chkfinite(row.split(), float).reshape(-1, 2)
    raise InputError(
        f"{quoted(row)} is not a row of pairs of numbers.",
        'Write each line as "x y x y ...", with spaces and decimal points.',
        place,
    )


def _read_tusimple(path: str, role: str) -> LabelSet:
    text, sha256 = read_document(path)
    labels = [_tusimple_label(entry, f"{path}:{line}") for entry, line in _json_values(text, path)]
    origin = Input(path, sha256, f"{role} in TuSimple's format")
    return LabelSet(origin, os.path.dirname(path) or os.curdir, labels)


def _json_values(text: str, path: str) -> Iterator[tuple[Any, int]]:
    """Each JSON value with its line number, whether the values follow each other or form a list."""
    if in_brackets := re.fullmatch(r"(\s*)\[(.*)\]\s*", text, re.S):
        text = in_brackets[1] + in_brackets[2]
    decoder = json.JSONDecoder()
    start = end = 0
    line = 1
    while next_value := _START_OF_VALUE.search(text, end):
        line += text.count("\n", start, next_value.start())
        start = next_value.start()
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            cause = f"is not JSON here ({getattr(error, 'msg', 'too deep or too long')})."
            raise InputError(cause, _FORMAT_REMEDY, f"{path}:{line}") from None
        yield value, line


def _tusimple_label(entry: Any, place: str) -> Label:
    for key, kind in (("raw_file", str), ("lanes", list)):
        if not isinstance(entry, dict) or not isinstance(entry.get(key), kind):
            raise InputError(f"has no {key}.", _FORMAT_REMEDY, place)
    lanes = [_pixel_array(lane, "a lane", place) for lane in entry["lanes"]]
    lanes = [np.where(columns >= 0, columns, np.nan) for columns in lanes if len(columns)]
    rows = entry.get("h_samples")
    h_samples = None if rows is None else _pixel_array(rows, "h_samples", place)
    return Label(entry["raw_file"], place, lanes, h_samples)


def _pixel_array(values: Any, name: str, place: str) -> Floats:
    """A JSON list of pixel coordinates as an array, in which null becomes NaN."""
    with suppress(ValueError, TypeError, OverflowError):
        pixels = np.array(values, float)
        if pixels.ndim == 1 and not np.isinf(pixels).any():
            return pixels
    raise InputError(f"{name} is not a list of pixels: {quoted(values)}.", _FORMAT_REMEDY, place)
