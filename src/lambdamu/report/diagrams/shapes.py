"""The geometry of a state diagram: a box for each state, and a curve for each arrow.

Coordinates and sizes are in points, with the origin at the top left and y pointing down. The size
of a text is estimated from its number of letters, so that it does not depend on installed fonts.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rich.cells import cell_len

from lambdamu.core.errors import printable
from lambdamu.models.sketches import Sketch, SketchedArrow, SketchedState
from lambdamu.report.drawing import short_label

Point = tuple[float, float]
NAME_FONT_SIZE, LABEL_FONT_SIZE, LINE_HEIGHT = 13, 11, 13
ARROWHEAD_LENGTH = 9
# A larger diagram shows nothing that a reader can follow, and its layout takes minutes.
_MOST_STATES, _MOST_ARROWS, _MOST_ARROWS_IF_NESTED = 150, 400, 150
# The width of an average letter, as a share of the font size.
_LETTER_WIDTH, _BOLD_LETTER_WIDTH = 0.58, 0.68
# Names and lines are limited to these numbers of letters.
_LONGEST_NAME, _LONGEST_LINE = 32, 28
_MOST_LINES = 4
_BOX_PADDING, _NARROWEST_BOX, _BOX_HEIGHT = 20, 52, 32


class Frame(NamedTuple):
    """A rectangle, given by its edges."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, centre: Point, size: Point) -> "Frame":
        """The rectangle with this centre, and with this width and height."""
        x, y = centre
        width, height = size
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @property
    def centre(self) -> Point:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def size(self) -> Point:
        """The width and the height."""
        return self.right - self.left, self.bottom - self.top


@dataclass(frozen=True)
class Box:
    """A state and its rectangle. A composite state `holds_others`, and has its name at the top."""

    state: SketchedState
    frame: Frame
    holds_others: bool = False

    @property
    def name(self) -> str:
        """The state's name, shortened if it is long."""
        return short_label(self.state.name, _LONGEST_NAME)

    @property
    def note_lines(self) -> list[str]:
        """The lines of text under the name."""
        return label_lines([self.state.note])

    @property
    def name_at(self) -> Point:
        """The centre of the name."""
        return self.frame.centre[0], self.frame.top + (12 if self.holds_others else _BOX_HEIGHT / 2)


@dataclass(frozen=True)
class Curve:
    """An arrow and its path.

    `points` are the control points of a cubic Bézier spline, and the arrowhead goes from the last
    of them to the `tip`. The label has the `lines` of text, and its centre is `label_at`.
    """

    arrow: SketchedArrow
    points: Sequence[Point]
    tip: Point
    lines: Sequence[str]
    label_at: Point

    @property
    def head(self) -> list[Point]:
        """The three corners of the arrowhead."""
        x, y = self.points[-1]
        tip_x, tip_y = self.tip
        across_x, across_y = 0.4 * (y - tip_y), 0.4 * (tip_x - x)
        return [(x + across_x, y + across_y), self.tip, (x - across_x, y - across_y)]

    @property
    def label_frame(self) -> Frame:
        """The rectangle that the label covers."""
        return Frame.around(self.label_at, label_size(self.lines))


@dataclass(frozen=True)
class Diagram:
    """A sketch that has been laid out. Each box comes before the boxes that it holds."""

    boxes: Sequence[Box]
    curves: Sequence[Curve]

    def extent(self, margin: float) -> Frame:
        """The smallest rectangle around all boxes, curves and labels, widened by the `margin`."""
        frames = [box.frame for box in self.boxes] + [curve.label_frame for curve in self.curves]
        frames += [Frame(*point, *point) for curve in self.curves for point in curve.points]
        lefts, tops, rights, bottoms = zip(*frames or [Frame(0, 0, 0, 0)], strict=True)
        return Frame(
            min(lefts) - margin, min(tops) - margin, max(rights) + margin, max(bottoms) + margin
        )


def why_too_large(sketch: Sketch) -> str:
    """The reason why a sketch is too large to draw, or an empty text if it can be drawn."""
    if len(sketch.states) > _MOST_STATES:
        return f"{len(sketch.states):,} states, and up to {_MOST_STATES} are drawn"
    most_arrows = _MOST_ARROWS if sketch.is_one_machine else _MOST_ARROWS_IF_NESTED
    if len(sketch.arrows) > most_arrows:
        return f"{len(sketch.arrows):,} arrows, and up to {most_arrows} are drawn"
    return ""


def label_lines(texts: Sequence[str]) -> list[str]:
    """The texts of a label, wrapped into a few short lines. An ellipsis stands for any more."""
    lines = []
    for text in texts:
        lines += textwrap.wrap(printable(text), _LONGEST_LINE, break_on_hyphens=False)
    if len(lines) > _MOST_LINES:
        lines = lines[:_MOST_LINES]
        lines[-1] += "…"
    return lines


def label_size(lines: Sequence[str]) -> Point:
    """The width and height of a label."""
    letters = max(map(cell_len, lines), default=0)
    return _LETTER_WIDTH * LABEL_FONT_SIZE * letters, LINE_HEIGHT * len(lines)


def name_size(state: SketchedState) -> Point:
    """The width and height of a state's name in bold letters."""
    letters = cell_len(short_label(state.name, _LONGEST_NAME))
    return _BOLD_LETTER_WIDTH * NAME_FONT_SIZE * letters, LINE_HEIGHT


def box_size(state: SketchedState) -> Point:
    """The width and height of the box of a state that holds no others."""
    name_width, _ = name_size(state)
    note_width, note_height = label_size(label_lines([state.note]))
    width = max(name_width, note_width) + _BOX_PADDING
    return max(width, _NARROWEST_BOX), _BOX_HEIGHT + note_height
