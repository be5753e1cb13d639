"""A sketch with its geometry, in points from the top left."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rich.cells import cell_len

from lambdamu.core.errors import printable
from lambdamu.models.sketches import Sketch, SketchedArrow, SketchedState
from lambdamu.report.drawing import short

Point = tuple[float, float]
NAME_SIZE, LABEL_SIZE, LINE_HEIGHT = 13, 11, 13
ARROWHEAD = 9
# Beyond these a picture shows nothing that can be followed, and its layout takes minutes.
MOST_STATES, MOST_ARROWS, MOST_ARROWS_IF_NESTED = 150, 400, 150
# The width of an average letter over the size of its font, and of a bold one.
_LETTER, _BOLD_LETTER = 0.58, 0.68
_LONGEST_NAME, _LONGEST_LINE, _MOST_LINES = 32, 28, 4
_PADDING, _NARROWEST_BOX, _BOX_HEIGHT = 20, 52, 32


class Frame(NamedTuple):
    """A rectangle by its edges."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, centre: Point, size: Point) -> "Frame":
        """That of a width and a height."""
        (x, y), (width, height) = centre, size
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @property
    def centre(self) -> Point:
        """Its middle."""
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def size(self) -> Point:
        """Its width and height."""
        return self.right - self.left, self.bottom - self.top


@dataclass(frozen=True)
class Box:
    """A state. One that `holds_others` has its name at the top."""

    state: SketchedState
    frame: Frame
    holds_others: bool = False

    @property
    def name(self) -> str:
        """As it is shown."""
        return name_of(self.state)

    @property
    def note(self) -> list[str]:
        """The lines under its name."""
        return lines_of([self.state.note])

    @property
    def name_at(self) -> Point:
        """The middle of its name."""
        return self.frame.centre[0], self.frame.top + (12 if self.holds_others else _BOX_HEIGHT / 2)


@dataclass(frozen=True)
class Curve:
    """An arrow: cubic Bézier `points`, and from the last of them its head to the `tip`."""

    arrow: SketchedArrow
    points: Sequence[Point]
    tip: Point
    lines: Sequence[str]
    label_at: Point

    @property
    def head(self) -> list[Point]:
        """The corners of its head."""
        (x, y), (tip_x, tip_y) = self.points[-1], self.tip
        across_x, across_y = 0.4 * (y - tip_y), 0.4 * (tip_x - x)
        return [(x + across_x, y + across_y), self.tip, (x - across_x, y - across_y)]

    @property
    def label_frame(self) -> Frame:
        """What its label covers."""
        return Frame.around(self.label_at, size_of_lines(self.lines))


@dataclass(frozen=True)
class Diagram:
    """A box comes before those that it holds."""

    boxes: Sequence[Box]
    curves: Sequence[Curve]

    def extent(self, margin: float) -> Frame:
        """What holds all of it."""
        frames = [box.frame for box in self.boxes] + [curve.label_frame for curve in self.curves]
        frames += [Frame(*point, *point) for curve in self.curves for point in curve.points]
        lefts, tops, rights, bottoms = zip(*frames or [Frame(0, 0, 0, 0)], strict=True)
        return Frame(
            min(lefts) - margin, min(tops) - margin, max(rights) + margin, max(bottoms) + margin
        )


def why_too_large(sketch: Sketch) -> str:
    """Empty if it can be drawn."""
    if len(sketch.states) > MOST_STATES:
        return f"{len(sketch.states):,} states, and up to {MOST_STATES} are drawn"
    most_arrows = MOST_ARROWS if sketch.is_one_machine else MOST_ARROWS_IF_NESTED
    if len(sketch.arrows) > most_arrows:
        return f"{len(sketch.arrows):,} arrows, and up to {most_arrows} are drawn"
    return ""


def name_of(state: SketchedState) -> str:
    """As it is shown."""
    return short(state.name, _LONGEST_NAME)


def lines_of(texts: Sequence[str]) -> list[str]:
    """A label in a few short lines."""
    lines = [
        line
        for text in texts
        for line in textwrap.wrap(printable(text), _LONGEST_LINE, break_on_hyphens=False)
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [lines[_MOST_LINES - 1] + "…"]
    return lines


def size_of_lines(lines: Sequence[str]) -> Point:
    """The room for a label."""
    return _LETTER * LABEL_SIZE * max(map(cell_len, lines), default=0), LINE_HEIGHT * len(lines)


def size_of_name(state: SketchedState) -> Point:
    """The room for a state's name."""
    return _BOLD_LETTER * NAME_SIZE * cell_len(name_of(state)), LINE_HEIGHT


def size_of_box(state: SketchedState) -> Point:
    """That of a state that holds no others."""
    note_width, note_height = size_of_lines(lines_of([state.note]))
    width = max(size_of_name(state)[0], note_width) + _PADDING
    return max(width, _NARROWEST_BOX), _BOX_HEIGHT + note_height
