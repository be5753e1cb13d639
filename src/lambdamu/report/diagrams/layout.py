"""The layout of a state diagram: where its states and arrows go.

States go where the user placed them, and otherwise where Graphviz puts them. Graphviz is given
only sizes and numbers, so none of the user's text reaches it.

Graphviz's dot also routes the arrows. Between states that have been placed otherwise, the module
`routing` does.
"""

import json
from collections.abc import Iterator, Mapping

from lambdamu.models.sketches import Sketch, SketchedArrow, SketchedState
from lambdamu.report.diagrams import shapes
from lambdamu.report.diagrams.routing import route_arrows
from lambdamu.report.diagrams.shapes import ARROWHEAD_LENGTH, Box, Curve, Diagram, Frame, Point

# Graphviz takes sizes in inches, and its arrowheads are 10 points long by default.
_POINTS_PER_INCH = 72
_GRAPHVIZ_ARROWHEAD_LENGTH = 10
# With more states or arrows than these, dot's layers take too long or grow too long. A flat machine
# is then laid out by springs. For nested states, dot gets a limited number of tries at each step.
_MANY_STATES, _MANY_ARROWS = 16, 60
_LIMITED_EFFORT = "nslimit=2, nslimit1=2, mclimit=0.3"
# The following are distances in points.
_MARGIN = 40
_NEW_ROW_BELOW, _GAP_IN_NEW_ROW = 100, 40
_SPRING_WITHOUT_LABEL, _GAP_BETWEEN_SPRUNG_STATES = 110, 28


def lay_out(
    sketch: Sketch, positions: Mapping[str, Point], room: Point, previous: Diagram | None = None
) -> Diagram:
    """Lay out a sketch, for a space whose width and height are `room`.

    `positions` are the centres of the states that the user has placed. They count only in a flat
    machine. Without any, dot lays the sketch out both from left to right and from top to bottom,
    and the layout that fits the room better is returned. Unless dot routes them, the arrows of a
    `previous` diagram stay as they are wherever their states have not moved.
    """
    if not sketch.states:
        return Diagram([], [])
    if sketch.is_one_machine:
        if any(state.key in positions for state in sketch.states):
            return _lay_out_at(sketch, positions, previous)
        if len(sketch.states) > _MANY_STATES or len(sketch.arrows) > _MANY_ARROWS:
            return _lay_out_at(sketch, _centres_by_springs(sketch), previous)
    layouts = (_lay_out_by_dot(sketch, direction) for direction in ("LR", "TB"))
    return max(layouts, key=lambda diagram: _scale_to_fit(diagram, room))


def _scale_to_fit(diagram: Diagram, room: Point) -> float:
    width, height = diagram.extent(0).size
    return min(room[0] / width, room[1] / height, 1)


def _lay_out_at(
    sketch: Sketch, centres: Mapping[str, Point], previous: Diagram | None = None
) -> Diagram:
    """Put the states at the given centres, and those without one in a new row below them."""
    placed = [centres[state.key] for state in sketch.states if state.key in centres]
    next_left = min(x for x, _ in placed)
    new_row_y = max(y for _, y in placed) + _NEW_ROW_BELOW
    boxes = []
    for state in sketch.states:
        width, height = shapes.box_size(state)
        if (centre := centres.get(state.key)) is None:
            centre = (next_left + width / 2, new_row_y)
            next_left += width + _GAP_IN_NEW_ROW
        boxes.append(Box(state, Frame.around(centre, (width, height))))
    return Diagram(boxes, route_arrows(boxes, sketch.arrows, previous))


def _centres_by_springs(sketch: Sketch) -> dict[str, Point]:
    """The centres of the states by neato's spring model, which starts from a fixed seed."""
    import pygraphviz

    node_of = {state.key: node for node, state in enumerate(sketch.states)}
    graph = pygraphviz.AGraph(overlap="vpsc", sep=f"+{_GAP_BETWEEN_SPRUNG_STATES}")
    for node, state in enumerate(sketch.states):
        width, height = _box_size_in(state)
        graph.add_node(node, shape="box", fixedsize=True, label="", width=width, height=height)
    for arrow in sketch.arrows:
        label_width, _ = shapes.label_size(shapes.label_lines(arrow.label))
        length_in = (_SPRING_WITHOUT_LABEL + label_width) / _POINTS_PER_INCH
        graph.add_edge(node_of[arrow.origin], node_of[arrow.target], len=length_in)
    graph.layout("neato")
    centres = {key: graph.get_node(node).attr["pos"].split(",") for key, node in node_of.items()}
    return {key: (float(x) + _MARGIN, float(y) + _MARGIN) for key, (x, y) in centres.items()}


def _lay_out_by_dot(sketch: Sketch, direction: str) -> Diagram:
    """Let dot place the states in layers along the `direction`, and route the arrows."""
    import pygraphviz

    graph = _DotGraph(sketch)
    layout = json.loads(pygraphviz.AGraph(string=graph.text(direction)).draw(None, "json0", "dot"))
    height = float(layout["bb"].split(",")[3])

    def points(text: str) -> list[Point]:
        """Read a list of points from dot, whose y points up. 'e,' marks the tip of an arrow."""
        numbers = [float(x) for x in text.replace("e,", "").replace(",", " ").split()]
        pairs = zip(numbers[::2], numbers[1::2], strict=True)
        return [(x + _MARGIN, height - y + _MARGIN) for x, y in pairs]

    by_name = {item["name"]: item for item in layout["objects"]}
    boxes, curves = [], []
    for index, state in enumerate(sketch.states):
        if state.key in graph.composites:
            (left, bottom), (right, top) = points(by_name[f"cluster{index}"]["bb"])
            boxes.append(Box(state, Frame(left, top, right, bottom), holds_others=True))
        else:
            (centre,) = points(by_name[f"n{index}"]["pos"])
            boxes.append(Box(state, Frame.around(centre, shapes.box_size(state))))
    for edge in sorted(layout.get("edges", ()), key=lambda edge: int(edge["id"])):
        arrow = sketch.arrows[int(edge["id"])]
        tip, *spline = points(edge["pos"])
        (label_at,) = points(edge["lp"])
        curves.append(Curve(arrow, spline, tip, graph.label_lines(arrow), label_at))
    return Diagram(boxes, curves)


class _DotGraph:
    """A sketch in the DOT language.

    State number k is the node nk. A composite state, which holds others, is the subgraph clusterk.
    Edges must end at nodes, so its node nk is a point inside the cluster.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch
        self._states = {state.key: state for state in sketch.states}
        self._indices = {state.key: index for index, state in enumerate(sketch.states)}
        self._arrow_ends = {end for arrow in sketch.arrows for end in (arrow.origin, arrow.target)}
        self.composites = {state.parent for state in sketch.states}

    def text(self, direction: str) -> str:
        effort = _LIMITED_EFFORT if len(self._sketch.arrows) > _MANY_ARROWS else ""
        lines = [
            f"graph [rankdir={direction}, compound=true, nodesep=0.25, ranksep=0.3]",
            f"graph [{effort}]",
            'node [shape=box, fixedsize=true, label=""]',
            f"edge [arrowsize={ARROWHEAD_LENGTH / _GRAPHVIZ_ARROWHEAD_LENGTH}]",
            *self._children_of(None),
            *(self._edge(index, arrow) for index, arrow in enumerate(self._sketch.arrows)),
        ]
        return "digraph {\n" + "\n".join(lines) + "\n}"

    def label_lines(self, arrow: SketchedArrow) -> list[str]:
        """The lines of an arrow's label.

        An arrow that stays inside a composite state cannot end on the border of that state, so
        its label names the state instead.
        """
        ends = []
        if arrow.origin in self.composites and self._is_within(arrow.target, arrow.origin):
            ends.append(f"from {self._states[arrow.origin].name}")
        if arrow.target in self.composites and self._is_within(arrow.origin, arrow.target):
            ends.append(f"to {self._states[arrow.target].name}")
        return shapes.label_lines([*ends, *arrow.label])

    def _children_of(self, parent: str | None) -> Iterator[str]:
        """The statements for the states directly inside `parent`, and for all that they hold."""
        for index, state in enumerate(self._sketch.states):
            if state.parent != parent:
                continue
            if state.key in self.composites:
                label = _blank_label(shapes.name_size(state))
                yield f"subgraph cluster{index} {{ margin=10 label={label}"
                if state.key in self._arrow_ends:
                    yield f"n{index} [shape=point, width=0.02]"
                yield from self._children_of(state.key)
                yield "}"
            else:
                width, height = _box_size_in(state)
                yield f"n{index} [width={width:.3f}, height={height:.3f}]"

    def _edge(self, index: int, arrow: SketchedArrow) -> str:
        origin, target = self._indices[arrow.origin], self._indices[arrow.target]
        label = _blank_label(shapes.label_size(self.label_lines(arrow)))
        attributes = f"id={index}, label={label}"
        # ltail and lhead make an edge begin or end on the border of a cluster.
        if arrow.origin in self.composites and not self._is_within(arrow.target, arrow.origin):
            attributes += f", ltail=cluster{origin}"
        if arrow.target in self.composites and not self._is_within(arrow.origin, arrow.target):
            attributes += f", lhead=cluster{target}"
        return f"n{origin} -> n{target} [{attributes}]"

    def _is_within(self, key: str | None, composite: str) -> bool:
        """Whether a state is the `composite` state, or lies inside it at any depth."""
        while key is not None and key != composite:
            key = self._states[key].parent
        return key is not None


def _box_size_in(state: SketchedState) -> list[float]:
    """The width and height of a state's box in inches."""
    return [side / _POINTS_PER_INCH for side in shapes.box_size(state)]


def _blank_label(size: Point) -> str:
    """An empty Graphviz label that takes up the given room, whatever fonts are installed."""
    width, height = (round(side) + 4 for side in size)
    cell = f'<td fixedsize="true" width="{width}" height="{height}"></td>'
    return f'<<table border="0" cellpadding="0" cellspacing="0"><tr>{cell}</tr></table>>'
