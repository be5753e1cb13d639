"""A diagram as SVG markup, in which each state and arrow can be pointed at."""

from collections.abc import Mapping

from lambdamu.core.documents import Path
from lambdamu.models.sketches import Sketch
from lambdamu.report.diagrams.shapes import (
    LABEL_SIZE,
    LINE_HEIGHT,
    NAME_SIZE,
    Diagram,
    Frame,
    Point,
)
from lambdamu.report.page import TEMPLATES

_MARGIN = 24


def as_svg(sketch: Sketch, diagram: Diagram, room: Point, marks: Mapping[Path, str]) -> str:
    """`marks` are classes, by path. It shows all of `room`, so that it holds still during edits."""
    left, top, right, bottom = diagram.extent(_MARGIN if diagram.boxes else 0)
    return TEMPLATES.get_template("diagram.html").render(
        title=sketch.title,
        diagram=diagram,
        view=Frame(min(left, 0), min(top, 0), max(right, room[0]), max(bottom, room[1])),
        marks=marks,
        has_handles=sketch.is_one_machine,
        name_size=NAME_SIZE,
        label_size=LABEL_SIZE,
        line_height=LINE_HEIGHT,
    )
