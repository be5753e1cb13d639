"""A model's diagrams as figures, and which of them are left out."""

from collections.abc import Mapping, Sequence
from functools import partial

from lambdamu.models.sketches import Sketch
from lambdamu.report.diagrams.layout import lay_out
from lambdamu.report.diagrams.shapes import (
    LABEL_SIZE,
    LINE_HEIGHT,
    NAME_SIZE,
    Box,
    Diagram,
    Point,
    why_too_large,
)
from lambdamu.report.drawing import BLUE, GREY, ORANGE, RED, Axes, Drawn, Figure

MOST_DIAGRAMS = 24
KEY = (
    "In the diagrams, initial states are bold, and states that are down or critical orange. Dashed "
    "frames run side by side, and dashed arrows have times that the file gives as not exponential."
)
INK, UP_FILL, DOWN_FILL = "#454b55", "#dcecf6", "#fbe3b3"
# The room on a page, and the points of a diagram that go to an inch of it.
_PAGE, _POINTS_PER_INCH = (940, 1100), 100
_MARGIN = 8


def diagram_figures(sketches: Sequence[Sketch], positions: Mapping[str, Point]) -> Drawn:
    """The figures by name, and what is not drawn with the reason."""
    figures, left_out = dict[str, Figure](), []
    for sketch in (sketch for sketch in sketches if sketch.states):
        if reason := why_too_large(sketch):
            left_out.append(f"{sketch.title}: it has {reason}.")
        elif len(figures) == MOST_DIAGRAMS:
            left_out.append(f"{sketch.title}: only the first {MOST_DIAGRAMS} diagrams are drawn.")
        else:
            diagram = lay_out(sketch, positions, _PAGE)
            width_in, height_in = _size_in(diagram)
            is_wide = width_in * _POINTS_PER_INCH > _PAGE[0] / 2
            figures[f"diagram {sketch.name}".strip()] = Figure(
                sketch.title, partial(_paint, diagram), is_wide, (width_in, height_in)
            )
    return figures, left_out


def _size_in(diagram: Diagram) -> list[float]:
    return [side / _POINTS_PER_INCH for side in diagram.extent(_MARGIN).size]


def _paint(diagram: Diagram, axes: Axes) -> None:
    from matplotlib.patches import PathPatch, Polygon
    from matplotlib.path import Path

    extent = diagram.extent(_MARGIN)
    axes.set(xlim=(extent.left, extent.right), ylim=(extent.bottom, extent.top), aspect="equal")
    axes.set_axis_off()
    if axes.figure.get_size_inches().tolist() == _size_in(diagram):
        axes.figure.set_layout_engine("none")
        axes.set_position((0, 0, 1, 1))
    # Letters do not follow the scale of the axes by themselves.
    room = axes.get_position(original=True).size * axes.figure.get_size_inches() * 72
    scale = float(min(room / extent.size))
    for box in diagram.boxes:
        _paint_box(box, axes, scale)
    for curve in diagram.curves:
        colour = RED if curve.arrow.has_memory else INK
        path = Path(curve.points, [Path.MOVETO] + [Path.CURVE4] * (len(curve.points) - 1))
        dashes = "--" if curve.arrow.has_memory else "-"
        axes.add_patch(PathPatch(path, fill=False, color=colour, linestyle=dashes, lw=1.2 * scale))
        axes.add_patch(Polygon(curve.head, color=colour, linewidth=0))
        axes.text(
            *curve.label_at,
            "\n".join(curve.lines),
            color=colour,
            fontsize=LABEL_SIZE * scale,
            ha="center",
            va="center",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0},
        )


def _paint_box(box: Box, axes: Axes, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    state, (x, y) = box.state, box.name_at
    fill, border = (DOWN_FILL, ORANGE) if state.is_down else (UP_FILL, BLUE)
    if box.holds_others and not state.is_down:
        fill, border = "none", GREY
    shape = FancyBboxPatch(
        box.frame[:2],
        *box.frame.size,
        boxstyle="round,pad=0,rounding_size=8",
        facecolor=fill,
        edgecolor=border,
        linewidth=(2.6 if state.is_initial else 1.2) * scale,
        linestyle="--" if state.is_region else "-",
    )
    axes.add_patch(shape)
    weight = "bold" if state.is_initial else "normal"
    axes.text(x, y, box.name, fontsize=NAME_SIZE * scale, ha="center", va="center", weight=weight)
    for number, line in enumerate(box.note, 1):
        size, below = LABEL_SIZE * scale, y + 2 + number * LINE_HEIGHT
        axes.text(x, below, line, color=INK, fontsize=size, ha="center", va="center")
