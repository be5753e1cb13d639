"""Rendering state diagrams: as matplotlib figures for a page, and as SVG markup for the editor."""

from collections.abc import Mapping, Sequence
from functools import partial

from lambdamu.core.documents import Path
from lambdamu.models.sketches import Sketch
from lambdamu.report.diagrams import shapes
from lambdamu.report.diagrams.layout import lay_out
from lambdamu.report.diagrams.shapes import Box, Curve, Diagram, Frame, Point
from lambdamu.report.drawing import BLUE, GREY, INK, ORANGE, RED, Axes, Drawn, Figure

DIAGRAM_KEY = (
    "In the diagrams, initial states are bold, and states that are down or critical are orange. "
    "Dashed frames are regions that run in parallel. Dashed arrows are transitions to which the "
    "model file gives a non-exponential time."
)
_MOST_DIAGRAMS = 24
_UP_FILL, _DOWN_FILL = "#dcecf6", "#fbe3b3"
_CENTRED = {"ha": "center", "va": "center"}
# The width and height of a page, and the margins, are in the points of a diagram.
_PAGE_SIZE = (940, 1100)
_FIGURE_MARGIN, _SVG_MARGIN = 8, 24
_DIAGRAM_POINTS_PER_INCH, _FONT_POINTS_PER_INCH = 100, 72


def diagram_figures(sketches: Sequence[Sketch], positions: Mapping[str, Point]) -> Drawn:
    """A figure for each sketch that has states, and the reason for each that is not drawn."""
    figures: dict[str, Figure] = {}
    left_out = []
    for sketch in (sketch for sketch in sketches if sketch.states):
        if reason := shapes.why_too_large(sketch):
            left_out.append(f"{sketch.title}: it has {reason}.")
        elif len(figures) == _MOST_DIAGRAMS:
            left_out.append(f"{sketch.title}: only the first {_MOST_DIAGRAMS} diagrams are drawn.")
        else:
            diagram = lay_out(sketch, positions, _PAGE_SIZE)
            is_wide = diagram.extent(_FIGURE_MARGIN).size[0] > _PAGE_SIZE[0] / 2
            figure = Figure(sketch.title, partial(_draw, diagram), is_wide, _size_in(diagram))
            figures[f"diagram {sketch.name}".strip()] = figure
    return figures, left_out


def as_svg(sketch: Sketch, diagram: Diagram, room: Point, marks: Mapping[Path, str]) -> str:
    """A diagram as SVG markup, in which each state and arrow is an element to point at.

    `marks` gives CSS classes to states and arrows, by their path in the model file. The view
    always covers the whole `room`, so that the picture holds still during edits.
    """
    # Jinja is imported only when markup is needed.
    from lambdamu.report.page import TEMPLATES

    left, top, right, bottom = diagram.extent(_SVG_MARGIN if diagram.boxes else 0)
    return TEMPLATES.get_template("diagram.html").render(
        title=sketch.title,
        diagram=diagram,
        view=Frame(min(left, 0), min(top, 0), max(right, room[0]), max(bottom, room[1])),
        marks=marks,
        has_handles=sketch.is_one_machine,
        name_size=shapes.NAME_FONT_SIZE,
        label_size=shapes.LABEL_FONT_SIZE,
        line_height=shapes.LINE_HEIGHT,
    )


def _size_in(diagram: Diagram) -> tuple[float, float]:
    """The width and height of a diagram on a page, in inches."""
    width, height = diagram.extent(_FIGURE_MARGIN).size
    return width / _DIAGRAM_POINTS_PER_INCH, height / _DIAGRAM_POINTS_PER_INCH


def _draw(diagram: Diagram, axes: Axes) -> None:
    extent = diagram.extent(_FIGURE_MARGIN)
    axes.set(xlim=(extent.left, extent.right), ylim=(extent.bottom, extent.top), aspect="equal")
    axes.set_axis_off()
    canvas_size_in = axes.figure.get_size_inches()
    if tuple(canvas_size_in) == _size_in(diagram):
        # The canvas was made for this diagram, which may therefore fill it.
        axes.figure.set_layout_engine("none")
        axes.set_position((0, 0, 1, 1))
    # matplotlib does not scale letters and lines with the axes, so that is done here.
    axes_size = axes.get_position(original=True).size * canvas_size_in * _FONT_POINTS_PER_INCH
    scale = float(min(axes_size / extent.size))
    for box in diagram.boxes:
        _draw_box(box, axes, scale)
    for curve in diagram.curves:
        _draw_curve(curve, axes, scale)


def _draw_box(box: Box, axes: Axes, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    state = box.state
    fill, border = (_DOWN_FILL, ORANGE) if state.is_down else (_UP_FILL, BLUE)
    if box.holds_others and not state.is_down:
        fill, border = "none", GREY
    outline = FancyBboxPatch(box.frame[:2], *box.frame.size, "round,pad=0,rounding_size=8")
    outline.set(facecolor=fill, edgecolor=border, linestyle="--" if state.is_region else "-")
    outline.set_linewidth((2.6 if state.is_initial else 1.2) * scale)
    axes.add_patch(outline)
    x, y = box.name_at
    weight = "bold" if state.is_initial else "normal"
    axes.text(x, y, box.name, fontsize=shapes.NAME_FONT_SIZE * scale, weight=weight, **_CENTRED)
    for line_number, line in enumerate(box.note_lines, 1):
        line_y = y + 2 + line_number * shapes.LINE_HEIGHT
        axes.text(x, line_y, line, color=INK, fontsize=shapes.LABEL_FONT_SIZE * scale, **_CENTRED)


def _draw_curve(curve: Curve, axes: Axes, scale: float) -> None:
    from matplotlib.patches import PathPatch, Polygon
    from matplotlib.path import Path as Spline

    colour, dashes = (RED, "--") if curve.arrow.has_memory else (INK, "-")
    spline = Spline(curve.points, [Spline.MOVETO] + [Spline.CURVE4] * (len(curve.points) - 1))
    axes.add_patch(PathPatch(spline, fill=False, color=colour, linestyle=dashes, lw=1.2 * scale))
    axes.add_patch(Polygon(curve.head, color=colour, linewidth=0))
    label = axes.text(*curve.label_at, "\n".join(curve.lines), color=colour, **_CENTRED)
    label.set_fontsize(shapes.LABEL_FONT_SIZE * scale)
    label.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0})
