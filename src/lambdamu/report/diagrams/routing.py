"""Routing the arrows of a state diagram between states whose places are given.

An arrow is a quadratic Bézier curve between the centres of its two states,

    B(t) = (1 − t)² P₀ + 2t(1 − t) P₁ + t² P₂,   0 ≤ t ≤ 1,

where P₀ and P₂ are the centres and P₁ is the control point. Its bend is the distance of B(½) from
the straight line. Arrows are routed one after the other. Each takes the bend, and the place for its
label, that cover the least of other states, labels and arrows, and of those the straightest. Each
is then routed once more, with all others in place.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.models.sketches import SketchedArrow
from lambdamu.report.diagrams import shapes
from lambdamu.report.diagrams.shapes import ARROWHEAD_LENGTH, Box, Curve, Diagram, Frame, Point

# The bends that are tried, in points to the left of the straight line, in order of preference.
_BENDS = (0, 18, -18, 36, -36, 60, -60, 90, -90, 130, -130, 180, -180, 240, -240)
# The values of t at which a label may sit, and those at which a curve is checked for crossings.
_LABEL_PLACES = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74])
_CHECKED_PLACES = np.linspace(0, 1, 81)
# Costs are in square points covered by a label: those of one checked place inside a state, of an
# arrow that runs through the label of another, and of an arrow that lies on another.
_COST_INSIDE_STATE, _COST_THROUGH_LABEL, _COST_ON_ARROW = 300, 400, 3000
# With more arrows than this, a second round takes long, and cannot free all labels anyway.
_MOST_ROUTED_TWICE = 60
# The following are distances in points.
_CLEARANCE = 5
_LOOP_HEIGHT, _LOOP_HALF_WIDTH = 40, 14


def route_arrows(
    boxes: Sequence[Box], arrows: Sequence[SketchedArrow], previous: Diagram | None
) -> list[Curve]:
    """A curve for each arrow, in their order. Those of a `previous` diagram stay if they can."""
    frames = {box.state.key: box.frame for box in boxes}
    curves = _unmoved_curves(frames, arrows, previous) if previous else {}
    loops_at = Counter[str]()
    for number, arrow in enumerate(arrows):
        if arrow.origin == arrow.target:
            if number not in curves:
                curves[number] = _self_loop(arrow, frames[arrow.origin], loops_at[arrow.origin])
            loops_at[arrow.origin] += 1
    unrouted = [number for number in range(len(arrows)) if number not in curves]
    connected = {(arrow.origin, arrow.target) for arrow in arrows}
    traces = {number: _trace(curve) for number, curve in curves.items()}
    for number in unrouted * (2 if len(arrows) <= _MOST_ROUTED_TWICE else 1):
        arrow = arrows[number]
        # Two arrows that go both ways look best as a pair of arcs.
        bends = _BENDS[1:] if (arrow.target, arrow.origin) in connected else _BENDS
        others = [(curves[other], traces[other]) for other in curves if other != number]
        curves[number] = _best_arc(arrow, frames, bends, others)
        traces[number] = _trace(curves[number])
    return [curves[number] for number in range(len(arrows))]


def _unmoved_curves(
    frames: Mapping[str, Frame], arrows: Sequence[SketchedArrow], previous: Diagram
) -> dict[int, Curve]:
    """The previous curve of each arrow whose states have not moved, by the arrow's number.

    A curve is not kept if a state has been moved onto it, or onto its label.
    """
    before = {box.state.key: _whereabouts(box.frame) for box in previous.boxes}
    now = {key: _whereabouts(frame) for key, frame in frames.items()}
    moved = np.array([frames[key] for key in frames if now[key] not in before.values()])
    moved = moved.reshape(-1, 4)
    by_ends = defaultdict[object, list[Curve]](list)
    for curve in previous.curves:
        by_ends[before[curve.arrow.origin], before[curve.arrow.target]].append(curve)
    kept = {}
    for number, arrow in enumerate(arrows):
        if candidates := by_ends[now[arrow.origin], now[arrow.target]]:
            curve = replace(candidates.pop(0), arrow=arrow, lines=shapes.label_lines(arrow.label))
            is_crossed = _is_inside(_trace(curve), moved).any()
            if not is_crossed and not _overlap_areas(np.array([curve.label_frame]), moved, 0).any():
                kept[number] = curve
    return kept


def _whereabouts(frame: Frame) -> tuple[float, ...]:
    """A frame's centre, rounded as a model file has it, and its size."""
    return *map(round, frame.centre), *(round(side, 3) for side in frame.size)


def _trace(curve: Curve) -> Floats:
    """Points along a curve, which is a chain of cubic Bézier curves."""
    points, t = np.array(curve.points), _CHECKED_PLACES
    weights = np.column_stack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    pieces = [weights @ points[start : start + 4] for start in range(0, len(points) - 1, 3)]
    return np.concatenate(pieces)[:: len(pieces)]


def _best_arc(
    arrow: SketchedArrow,
    frames: Mapping[str, Frame],
    bends: Sequence[int],
    others: Collection[tuple[Curve, Floats]],
) -> Curve:
    """The curve with the lowest cost. `others` are the other curves, each with its `_trace`."""
    ends = {arrow.origin, arrow.target}
    origin, target = frames[arrow.origin], frames[arrow.target]
    lines = shapes.label_lines(arrow.label)
    half_label = np.array(shapes.label_size(lines)) / 2
    all_states = np.array([*frames.values()])
    other_states = all_states[[key not in ends for key in frames]]
    other_labels = np.array([curve.label_frame for curve, _ in others]).reshape(-1, 4)
    parallels = [trace for c, trace in others if {c.arrow.origin, c.arrow.target} == ends]
    avoided = [trace for _, trace in others] if len(others) < _MOST_ROUTED_TWICE else []
    traces = np.array(avoided).reshape(-1, 2)
    candidates = []
    for bend in bends:
        controls = _control_points(origin.centre, target.centre, bend)
        arc = _bezier(controls, _CHECKED_PLACES)
        cost = abs(bend) + _COST_INSIDE_STATE * _is_inside(arc, other_states, _CLEARANCE).sum()
        cost += _COST_THROUGH_LABEL * _is_inside(arc, other_labels).any(axis=0).sum()
        middle = arc[len(arc) // 2]
        distances = (np.hypot(*(trace - middle).T).min() for trace in parallels)
        cost += _COST_ON_ARROW * sum(distance < 2 * _CLEARANCE for distance in distances)
        centres = _bezier(controls, _LABEL_PLACES)
        labels = np.hstack([centres - half_label, centres + half_label])
        covered = _overlap_areas(labels, np.vstack([all_states, other_labels]), _CLEARANCE)
        is_under = _is_inside(traces, labels).reshape(-1, len(_CHECKED_PLACES), len(labels))
        costs = cost + covered + _COST_THROUGH_LABEL * is_under.any(axis=1).sum(axis=0)
        candidates.append((costs.min(), controls, centres[costs.argmin()]))
        # Each remaining bend costs at least its size, and so cannot be better.
        if min(cost for cost, *_ in candidates) <= abs(bend):
            break
    _, controls, (x, y) = min(candidates, key=lambda candidate: candidate[0])
    points, tip = _between_borders(controls, origin, target)
    return Curve(arrow, points, tip, lines, (float(x), float(y)))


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


def _overlap_areas(labels: Floats, frames: Floats, clearance: float) -> Floats:
    """The total area of the `frames` that each label covers, with a `clearance` around it."""
    ends = np.minimum(labels[:, None, 2:], frames[:, 2:])
    starts = np.maximum(labels[:, None, :2], frames[:, :2])
    return np.asarray(np.maximum(ends - starts + clearance, 0).prod(axis=2).sum(axis=1))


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
