"""Lane lines in the formats of TuSimple and of CULane.

TuSimple's is a JSON object for each frame: `raw_file`, the image rows `h_samples`, and in `lanes`
each line's column in those rows, negative where it has none. Predictions may leave out the rows.
CULane's is a file NAME.lines.txt for each frame, with each line as one row of "x y x y ...".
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
from lambdamu.perception.recordings.recordings import files_under

_CULANE, _JSON = ".lines.txt", (".json", ".jsonl")
_FORMATS = (
    "Give TuSimple's JSON, with raw_file, h_samples and lanes for each frame, or a folder of "
    f"CULane's {_CULANE} files."
)
_BETWEEN_OBJECTS = re.compile(r"[\s,]*")


class Label(NamedTuple):
    """The lines of one frame: in CULane's format their (u, v) pixels, in TuSimple's only u.

    The v of those are `h_samples`, which a prediction may leave to its truth.
    """

    frame: str
    place: str
    lanes: Sequence[Floats]
    h_samples: Floats | None = None

    def lines(self, truth: "Label") -> list[Floats]:
        """Each line of two or more points, as (u, v) pixels."""
        rows: Any = truth.h_samples if self.h_samples is None else self.h_samples
        if any(lane.ndim == 1 and lane.shape != np.shape(rows) for lane in self.lanes):
            raise InputError(
                "a lane does not have one column for each row of h_samples.",
                "Give h_samples, and write -2 where a line has no point.",
                self.place,
            )
        lines = (np.column_stack([lane, rows]) if lane.ndim == 1 else lane for lane in self.lanes)
        return [own for line in lines if len(own := line[~np.isnan(line).any(axis=1)]) > 1]


class LabelSet(NamedTuple):
    """The labels of one file or folder, which name their frames as seen from `folder`."""

    origin: Input
    folder: str
    labels: list[Label]


def read_labels(named: Sequence[str], role: str = "truth") -> list[LabelSet]:
    """In a folder, JSON files are read only if it has none of CULane's."""
    under = defaultdict[str, dict[str, None]](dict)
    for path, root in files_under(named):
        is_one_frame = path == root and path.endswith(_CULANE)
        under[os.path.dirname(path) or os.curdir if is_one_frame else root][path] = None
    sets = []
    for root, paths in under.items():
        if culane := [path for path in paths if path.endswith(_CULANE)]:
            sets.append(_culane(root, culane, role))
        else:
            sets += [_tusimple(p, role) for p in paths if p == root or p.lower().endswith(_JSON)]
    if not any(own.labels for own in sets):
        raise InputError("holds no labels.", _FORMATS, listed(named))
    return sets


def _culane(folder: str, paths: Sequence[str], role: str) -> LabelSet:
    labels, digest = [], hashlib.sha256()
    for path in paths:
        text, sha256 = read_document(path)
        frame = os.path.relpath(path, folder).removesuffix(_CULANE)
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


def _tusimple(path: str, role: str) -> LabelSet:
    text, sha256 = read_document(path)
    labels = [_tusimple_label(entry, f"{path}:{line}") for entry, line in _objects(text, path)]
    origin = Input(path, sha256, f"{role} in TuSimple's format")
    return LabelSet(origin, os.path.dirname(path) or os.curdir, labels)


def _objects(text: str, path: str) -> Iterator[tuple[Any, int]]:
    """Each with its line, whether they stand one after another or in a list."""
    if (in_list := re.fullmatch(r"(\s*)\[(.*)\]\s*", text, re.S)) is not None:
        text = in_list[1] + in_list[2]
    decoder, start, end, line = json.JSONDecoder(), 0, 0, 1
    while (between := _BETWEEN_OBJECTS.match(text, end)) and between.end() < len(text):
        line, start = line + text.count("\n", start, between.end()), between.end()
        try:
            entry, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            cause = f"is not JSON here ({getattr(error, 'msg', 'too deep or too long')})."
            raise InputError(cause, _FORMATS, f"{path}:{line}") from None
        yield entry, line


def _tusimple_label(entry: Any, place: str) -> Label:
    for key, kind in (("raw_file", str), ("lanes", list)):
        if not isinstance(entry, dict) or not isinstance(entry.get(key), kind):
            raise InputError(f"has no {key}.", _FORMATS, place)
    columns = [_numbers(lane, "a lane", place) for lane in entry["lanes"]]
    columns = [np.where(own >= 0, own, np.nan) for own in columns if len(own)]
    rows = entry.get("h_samples")
    h_samples = None if rows is None else _numbers(rows, "h_samples", place)
    return Label(entry["raw_file"], place, columns, h_samples)


def _numbers(values: Any, what: str, place: str) -> Floats:
    """Null is NaN."""
    with suppress(ValueError, TypeError, OverflowError):
        if (numbers := np.array(values, float)).ndim == 1 and not np.isinf(numbers).any():
            return numbers
    raise InputError(f"{what} is not a list of pixels: {quoted(values)}.", _FORMATS, place)
