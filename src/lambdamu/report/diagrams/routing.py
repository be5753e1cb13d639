"""Routing the arrows of a state diagram whose states already have their places.

An arrow is a quadratic Bézier curve between the centres of its two states,

    B(t) = (1 − t)² P₀ + 2t(1 − t) P₁ + t² P₂,   0 ≤ t ≤ 1,

where P₀ and P₂ are the centres and P₁ is the control point. Its bend is the distance of B(½) from
the straight line. Arrows are routed one after the other. Each takes the bend, and the place for its
label, that cover the least of other states and labels, and of those the straightest.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.models.sketches import SketchedArrow
from lambdamu.report.diagrams import shapes
from lambdamu.report.diagrams.shapes import ARROWHEAD_LENGTH, Box, Curve, Frame, Point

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


def route_arrows(boxes: Sequence[Box], arrows: Sequence[SketchedArrow]) -> list[Curve]:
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
