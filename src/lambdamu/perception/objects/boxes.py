"""Boxes, sequences of frames, and what the reader of each format provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.results import Input


@dataclass
class Boxes(Columns):
    """Boxes of one sequence. Only those of the same frame and category are compared."""

    # Positions among the sequence's frames, and among the scored classes; -1 is any other class.
    frame: Ints
    category: Ints
    # Each row is left, top, right and bottom in pixels, or a centre's x and y in metres.
    geometry: Floats

    @property
    def are_centres(self) -> bool:
        return bool(self.geometry.shape[1] == 2)


@dataclass
class TrueBoxes(Boxes):
    """A box that is not scored cannot be missed. If it `excuses`, its detection is not false."""

    is_scored: Flags
    excuses: Flags


@dataclass
class Detections(Boxes):
    """`score` is NaN if there is none. An excusable detection is not false if it has no partner."""

    score: Floats
    is_excusable: Flags


@dataclass
class Drive:
    """The truth of one sequence, with each frame's number and, if the files give it, its time."""

    name: str
    frames: Ints
    times_s: Floats | None
    boxes: TrueBoxes
    # The log's columns, with a value for each box. NaN is a value that is not known.
    labels: Mapping[str, Any]
    # How many boxes of the scored classes the rules leave out.
    ignored_boxes: int
    # The `Boxes` of the image that were not labelled, if the format has such.
    regions: Any = None
    # The message of each caveat, by its code.
    notes: dict[str, str] = field(default_factory=dict)


# By the name of a sequence, the call that reads a detector's boxes for it.
DetectorOutput = Mapping[str, Callable[[Drive], Detections]]


class Dataset:
    """The truth in one format. `names` are its sequences."""

    names: list[str]
    has_centres = False

    def __init__(self, title: str, wanted_classes: Sequence[str], scored: Sequence[str]) -> None:
        spelling = {name.casefold(): name for name in scored}
        for name in wanted_classes:
            if name.casefold() not in spelling:
                cause = f"{quoted(name)} is not a class that this truth scores."
                raise InputError(cause, choose_from(name, spelling.values(), "classes"), "--class")
        self.classes = [*dict.fromkeys(spelling[c.casefold()] for c in wanted_classes or scored)]
        # The files of the truth, and those of the detectors, that have been read so far.
        self.title, self.inputs, self.results = title, list[Input](), list[Input]()

    def drive(self, name: str) -> Drive:
        raise NotImplementedError

    def output_in(self, path: str) -> DetectorOutput:
        raise NotImplementedError

    def categories(self, class_names: Sequence[str]) -> Ints:
        """The category of each class, whose name may be in any letter case."""
        positions = {name.casefold(): i for i, name in enumerate(self.classes)}
        return np.array([positions.get(name.casefold(), -1) for name in class_names], int)
