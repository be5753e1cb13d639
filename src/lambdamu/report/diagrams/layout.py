"""Where the states and arrows of a sketch go: as the user placed them, or else by Graphviz.

Graphviz gets only sizes and numbers, and so none of the user's text.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lambdamu.models.sketches import Sketch, SketchedArrow
from lambdamu.report.diagrams.routing import routed
from lambdamu.report.diagrams.shapes import (
    ARROWHEAD,
    Box,
    Curve,
    Diagram,
    Frame,
    Point,
    lines_of,
    size_of_box,
    size_of_lines,
    size_of_name,
)

_POINTS_PER_INCH, _USUAL_ARROWHEAD = 72, 10
_MARGIN, _BETWEEN_NEW_STATES = 40, 40
# With more, dot's layers take too long or grow too long. A machine is then laid out by springs,
# and for nested states dot gets a limited number of tries at each of its steps.
_MANY_STATES, _MANY_ARROWS = 16, 60
_SPRING_WITHOUT_LABEL, _BETWEEN_SPRUNG_STATES = 110, 28


def lay_out(sketch: Sketch, positions: Mapping[str, Point], room: Point) -> Diagram:
    """States without a position, beside some that have one, go in a row below them."""
    placed = {s.key: positions[s.key] for s in sketch.states if s.key in positions}
    if not sketch.states:
        return Diagram([], [])
    is_large = len(sketch.states) > _MANY_STATES or len(sketch.arrows) > _MANY_ARROWS
    if is_large and sketch.is_one_machine and not placed:
        placed = _by_springs(sketch)
    if not (placed and sketch.is_one_machine):
        both = (_by_dot(sketch, direction) for direction in ("LR", "TB"))
        return max(both, key=lambda diagram: _scale_to_fit(diagram, room))
    left, below = min(x for x, _ in placed.values()), max(y for _, y in placed.values()) + 100
    for state in (state for state in sketch.states if state.key not in placed):
        width, _ = size_of_box(state)
        placed[state.key], left = (left + width / 2, below), left + width + _BETWEEN_NEW_STATES
    boxes = [Box(own, Frame.around(placed[own.key], size_of_box(own))) for own in sketch.states]
    return Diagram(boxes, routed(boxes, sketch.arrows))


def _scale_to_fit(diagram: Diagram, room: Point) -> float:
    width, height = diagram.extent(0).size
    return min(room[0] / width, room[1] / height, 1)


def _by_springs(sketch: Sketch) -> dict[str, Point]:
    """The centres of the states by neato, which begins from a fixed seed."""
    import pygraphviz

    numbers = {state.key: number for number, state in enumerate(sketch.states)}
    graph = pygraphviz.AGraph(overlap="vpsc", sep=f"+{_BETWEEN_SPRUNG_STATES}")
    for number, state in enumerate(sketch.states):
        width, height = (side / _POINTS_PER_INCH for side in size_of_box(state))
        graph.add_node(number, shape="box", fixedsize=True, label="", width=width, height=height)
    for arrow in sketch.arrows:
        label_width, _ = size_of_lines(lines_of(arrow.label))
        length_in = (_SPRING_WITHOUT_LABEL + label_width) / _POINTS_PER_INCH
        graph.add_edge(numbers[arrow.origin], numbers[arrow.target], len=length_in)
    graph.layout("neato")
    centres = {key: graph.get_node(own).attr["pos"].split(",") for key, own in numbers.items()}
    return {key: (float(x) + _MARGIN, float(y) + _MARGIN) for key, (x, y) in centres.items()}


def _by_dot(sketch: Sketch, direction: str) -> Diagram:
    import pygraphviz

    graph = _DotGraph(sketch)
    found = json.loads(pygraphviz.AGraph(string=graph.text(direction)).draw(None, "json0", "dot"))
    height = float(found["bb"].split(",")[3])

    def points(text: str) -> list[Point]:
        numbers = [float(x) for x in text.replace("e,", "").replace(",", " ").split()]
        pairs = zip(numbers[::2], numbers[1::2], strict=True)
        return [(x + _MARGIN, height - y + _MARGIN) for x, y in pairs]

    objects: dict[str, Any] = {own["name"]: own for own in found["objects"]}
    boxes, curves = [], []
    for number, state in enumerate(sketch.states):
        if state.key in graph.holders:
            (left, bottom), (right, top) = points(objects[f"cluster{number}"]["bb"])
            boxes.append(Box(state, Frame(left, top, right, bottom), holds_others=True))
        else:
            (centre,) = points(objects[f"n{number}"]["pos"])
            boxes.append(Box(state, Frame.around(centre, size_of_box(state))))
    for edge in sorted(found.get("edges", ()), key=lambda edge: int(edge["id"])):
        arrow, (tip, *line) = sketch.arrows[int(edge["id"])], points(edge["pos"])
        (label_at,) = points(edge["lp"])
        curves.append(Curve(arrow, line, tip, graph.lines(arrow), label_at))
    return Diagram(boxes, curves)


class _DotGraph:
    """State k is the node nk. One that holds others is a cluster, with a point for its arrows."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, self._states = sketch, {state.key: state for state in sketch.states}
        self._numbers = {state.key: number for number, state in enumerate(sketch.states)}
        self._ends = {end for arrow in sketch.arrows for end in (arrow.origin, arrow.target)}
        self.holders = {state.parent for state in sketch.states}

    def text(self, direction: str) -> str:
        effort = "nslimit=2, nslimit1=2, mclimit=0.3" * (len(self._sketch.arrows) > _MANY_ARROWS)
        lines = [
            f"graph [rankdir={direction}, compound=true, nodesep=0.25, ranksep=0.3]",
            f"graph [{effort}]",
            'node [shape=box, fixedsize=true, label=""]',
            f"edge [arrowsize={ARROWHEAD / _USUAL_ARROWHEAD}]",
            *self._inside(None),
            *map(self._edge, range(len(self._sketch.arrows))),
        ]
        return "digraph {\n" + "\n".join(lines) + "\n}"

    def lines(self, arrow: SketchedArrow) -> Sequence[str]:
        """An arrow that stays inside a state cannot end on its border, and so names it."""
        inner = [
            f"{word} {self._states[end].name}"
            for word, end, other in (
                ("from", arrow.origin, arrow.target),
                ("to", arrow.target, arrow.origin),
            )
            if end in self.holders and self._is_within(other, end)
        ]
        return lines_of([*inner, *arrow.label])

    def _inside(self, parent: str | None) -> Iterator[str]:
        for number, state in enumerate(self._sketch.states):
            if state.parent == parent and state.key in self.holders:
                yield f"subgraph cluster{number} {{ margin=10 label={_blank(size_of_name(state))}"
                yield f"n{number} [shape=point, width=0.02]" * (state.key in self._ends)
                yield from (*self._inside(state.key), "}")
            elif state.parent == parent:
                width, height = (side / _POINTS_PER_INCH for side in size_of_box(state))
                yield f"n{number} [width={width:.3f}, height={height:.3f}]"

    def _edge(self, number: int) -> str:
        arrow = self._sketch.arrows[number]
        settings = [f"id={number}", f"label={_blank(size_of_lines(self.lines(arrow)))}"]
        for key, end, other in (
            ("ltail", arrow.origin, arrow.target),
            ("lhead", arrow.target, arrow.origin),
        ):
            if end in self.holders and not self._is_within(other, end):
                settings.append(f"{key}=cluster{self._numbers[end]}")
        origin, target = self._numbers[arrow.origin], self._numbers[arrow.target]
        return f"n{origin} -> n{target} [{', '.join(settings)}]"

    def _is_within(self, key: str | None, holder: str) -> bool:
        return key is not None and (
            key == holder or self._is_within(self._states[key].parent, holder)
        )


def _blank(size: Point) -> str:
    """A label that takes up room, whatever fonts there are."""
    width, height = (round(side) + 4 for side in size)
    cell = f'<td fixedsize="true" width="{width}" height="{height}"></td>'
    return f'<<table border="0" cellpadding="0" cellspacing="0"><tr>{cell}</tr></table>>'
