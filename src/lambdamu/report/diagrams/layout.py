"""The layout of a state diagram: where its states and arrows go.

States go where the user placed them, and otherwise where Graphviz puts them. Graphviz is given
only sizes and numbers, so none of the user's text reaches it.

Graphviz's dot also routes the arrows. Between states that have been placed otherwise, this module
routes them. An arrow is then a quadratic Bézier curve between the centres of its two states,

    B(t) = (1 − t)² P₀ + 2t(1 − t) P₁ + t² P₂,   0 ≤ t ≤ 1,

where P₀ and P₂ are the centres and P₁ is the control point. Its bend is the distance of B(½) from
the straight line. Arrows are routed one after the other. Each takes the bend, and the place for its
label, that cover the least of other states and labels, and of those the straightest.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.models.sketches import Sketch, SketchedArrow, SketchedState
from lambdamu.report.diagrams import shapes
from lambdamu.report.diagrams.shapes import ARROWHEAD_LENGTH, Box, Curve, Diagram, Frame, Point

# Graphviz takes sizes in inches, and its arrowheads are 10 points long by default.
_POINTS_PER_INCH = 72
_GRAPHVIZ_ARROWHEAD_LENGTH = 10
# With more states or arrows than these, dot's layers take too long or grow too long. A flat machine
# is then laid out by springs. For nested states, dot gets a limited number of tries at each step.
_MANY_STATES, _MANY_ARROWS = 16, 60
_LIMITED_EFFORT = "nslimit=2, nslimit1=2, mclimit=0.3"
# The bends that are tried, in points to the left of the straight line, in order of preference.
_BENDS = (0, 18, -18, 36, -36, 60, -60, 90, -90, 130, -130)
# The values of t at which a label may sit, and those at which an arc is checked for crossings.
_LABEL_PLACES = np.array([0.5, 0.38, 0.62])
_CHECKED_PLACES = np.linspace(0, 1, 81)
# The cost of one checked place inside a state or a label, in square points covered by a label.
_COST_INSIDE_STATE, _COST_INSIDE_LABEL = 300, 25
# The following are distances in points.
_CLEARANCE = 5
_LOOP_HEIGHT, _LOOP_HALF_WIDTH = 40, 14
_MARGIN = 40
_NEW_ROW_BELOW, _GAP_IN_NEW_ROW = 100, 40
_SPRING_WITHOUT_LABEL, _GAP_BETWEEN_SPRUNG_STATES = 110, 28


def lay_out(sketch: Sketch, positions: Mapping[str, Point], room: Point) -> Diagram:
    """Lay out a sketch, for a space whose width and height are `room`.

    `positions` are the centres of the states that the user has placed. They count only in a flat
    machine. Without any, dot lays the sketch out both from left to right and from top to bottom,
    and the layout that fits the room better is returned.
    """
    if not sketch.states:
        return Diagram([], [])
    if sketch.is_one_machine:
        if any(state.key in positions for state in sketch.states):
            return _lay_out_at(sketch, positions)
        if len(sketch.states) > _MANY_STATES or len(sketch.arrows) > _MANY_ARROWS:
            return _lay_out_at(sketch, _centres_by_springs(sketch))
    layouts = (_lay_out_by_dot(sketch, direction) for direction in ("LR", "TB"))
    return max(layouts, key=lambda diagram: _scale_to_fit(diagram, room))


def _scale_to_fit(diagram: Diagram, room: Point) -> float:
    width, height = diagram.extent(0).size
    return min(room[0] / width, room[1] / height, 1)


def _lay_out_at(sketch: Sketch, centres: Mapping[str, Point]) -> Diagram:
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
    return Diagram(boxes, _route_arrows(boxes, sketch.arrows))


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


def _route_arrows(boxes: Sequence[Box], arrows: Sequence[SketchedArrow]) -> list[Curve]:
    """A curve for each arrow, in the order of the arrows."""
    frames = {box.state.key: box.frame for box in boxes}
    connected = {(arrow.origin, arrow.target) for arrow in arrows}
    loops_at = Counter[str]()
    arcs_taken = set[tuple[str, str, int]]()
    curves: list[Curve] = []
    for arrow in arrows:
        origin, target = arrow.origin, arrow.target
        if origin == target:
            curves.append(_self_loop(arrow, frames[origin], loops_at[origin]))
            loops_at[origin] += 1
            continue
        bends = [bend for bend in _BENDS if (origin, target, bend) not in arcs_taken]
        if (target, origin) in connected:
            # Two arrows that go both ways look best as a pair of arcs.
            bends = [bend for bend in bends if bend != 0]
        labels = [curve.label_frame for curve in curves]
        bend, curve = _best_arc(arrow, frames, bends or [_BENDS[-1]], labels)
        arcs_taken |= {(origin, target, bend), (target, origin, -bend)}
        curves.append(curve)
    return curves


def _best_arc(
    arrow: SketchedArrow, frames: Mapping[str, Frame], bends: Sequence[int], labels: Sequence[Frame]
) -> tuple[int, Curve]:
    """The bend with the lowest cost, and its curve. `labels` are those of the earlier arrows."""
    origin, target = frames[arrow.origin], frames[arrow.target]
    lines = shapes.label_lines(arrow.label)
    all_states = np.array([*frames.values()])
    other_states = all_states[[key not in (arrow.origin, arrow.target) for key in frames]]
    other_labels = np.array(labels).reshape(-1, 4)
    candidates = []
    for bend in bends:
        controls = _control_points(origin.centre, target.centre, bend)
        arc = _bezier(controls, _CHECKED_PLACES)
        crossing_cost = _COST_INSIDE_STATE * _is_inside(arc, other_states, _CLEARANCE).sum()
        crossing_cost += _COST_INSIDE_LABEL * _is_inside(arc, other_labels).sum()
        for x, y in _bezier(controls, _LABEL_PLACES).tolist():
            label = Frame.around((x, y), shapes.label_size(lines))
            covered = _overlap_area(label, all_states) + _overlap_area(label, other_labels)
            candidates.append((crossing_cost + covered + abs(bend), bend, controls, (x, y)))
        # Each remaining bend costs at least its size, and so cannot be better.
        if min(cost for cost, *_ in candidates) <= abs(bend):
            break
    _, bend, controls, label_at = min(candidates, key=lambda candidate: candidate[0])
    points, tip = _between_borders(controls, origin, target)
    return bend, Curve(arrow, points, tip, lines, label_at)


def _control_points(start: Point, end: Point, bend: float) -> Floats:
    """P₀, P₁ and P₂ of an arc. P₁ is twice as far from the straight line as the arc's middle."""
    p0, p2 = np.array([start, end], float)
    to_the_left = np.array([p2[1] - p0[1], p0[0] - p2[0]]) / max(np.hypot(*(p2 - p0)), 1)
    return np.array([p0, (p0 + p2) / 2 + 2 * bend * to_the_left, p2])


def _bezier(controls: Floats, t: Floats) -> Floats:
    """The point B(t) for each t."""
    return np.column_stack([(1 - t) ** 2, 2 * t * (1 - t), t**2]) @ controls


def _is_inside(points: Floats, frames: Floats, margin: float = 0) -> Floats:
    """A matrix with a row for each point and a column for each frame: 1 if inside, or else 0."""
    past_top_left = points[:, None] >= frames[:, :2] - margin
    before_bottom_right = points[:, None] <= frames[:, 2:] + margin
    return np.asarray((past_top_left & before_bottom_right).all(axis=2), float)


def _overlap_area(label: Frame, frames: Floats) -> float:
    """The total area of the frames that a label covers, counting the clearance."""
    sides = np.minimum(label[2:], frames[:, 2:]) - np.maximum(label[:2], frames[:, :2])
    return float(np.maximum(sides + _CLEARANCE, 0).prod(axis=1).sum())


def _between_borders(controls: Floats, origin: Frame, target: Frame) -> tuple[list[Point], Point]:
    """The part of an arc that lies outside both of its states.

    Returns the control points of a cubic Bézier curve that leaves room for the arrowhead, and the
    tip of the arrowhead.
    """
    t = np.linspace(0, 1, 601)
    arc = _bezier(controls, t)
    outside = np.flatnonzero(~_is_inside(arc, np.array([origin, target])).any(axis=1))
    first, last = outside[[0, -1]] if len(outside) else (0, -1)
    distance_to_tip = np.hypot(*(arc[:last] - arc[last]).T)
    before_head = max(np.flatnonzero(distance_to_tip > ARROWHEAD_LENGTH), default=first)
    start, end = arc[first], arc[before_head]
    # The part of B from t = a to t = b is a quadratic with the control point B(a) + B′(a)(b − a)/2.
    tangent = 2 * np.array([t[first] - 1, 1 - 2 * t[first], t[first]]) @ controls
    control = start + tangent * (t[before_head] - t[first]) / 2
    cubic = [start, (start + 2 * control) / 3, (end + 2 * control) / 3, end]
    *points, tip = ((float(x), float(y)) for x, y in (*cubic, arc[last]))
    return points, tip


def _self_loop(arrow: SketchedArrow, frame: Frame, earlier_loops: int) -> Curve:
    """An arrow from a state to itself, drawn above the state and around its earlier loops."""
    x, top = frame.centre[0], frame.top
    height = _LOOP_HEIGHT * (1 + earlier_loops)
    half_width = _LOOP_HALF_WIDTH + 4 * earlier_loops
    points = [
        (x - half_width, top),
        (x - 2 * half_width, top - height),
        (x + 1.5 * half_width, top - height),
        (x + half_width, top - ARROWHEAD_LENGTH),
    ]
    lines = shapes.label_lines(arrow.label)
    label_at = x, top - 0.8 * height - shapes.label_size(lines)[1] / 2
    return Curve(arrow, points, (x + half_width - 1, top), lines, label_at)
