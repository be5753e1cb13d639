"""Arrows between states that the user has placed.

Each is the arc that covers the least of other states and labels, and of those the straightest.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.models.sketches import SketchedArrow
from lambdamu.report.diagrams.shapes import (
    ARROWHEAD,
    Box,
    Curve,
    Frame,
    Point,
    lines_of,
    size_of_lines,
)

# How far the middle of an arc may lie to the left of the straight line, in order of preference.
_BENDS = (0, 18, -18, 36, -36, 60, -60, 90, -90, 130, -130)
_LABEL_SHARES = (0.5, 0.38, 0.62)
_ALONG = np.linspace(0, 1, 81)
# Points of covered area that weigh as much as one step along an arc through a state or label.
_THROUGH_A_STATE, _THROUGH_A_LABEL, _CLEARANCE = 300, 25, 5
_LOOP_HEIGHT, _LOOP_WIDTH = 40, 14


def routed(boxes: Sequence[Box], arrows: Sequence[SketchedArrow]) -> list[Curve]:
    """One curve for each arrow."""
    frames = {box.state.key: box.frame for box in boxes}
    pairs, curves = {(arrow.origin, arrow.target) for arrow in arrows}, list[Curve]()
    loops, taken = Counter[str](), set[tuple[str, str, int]]()
    for arrow in arrows:
        origin, target = arrow.origin, arrow.target
        if origin == target:
            curves.append(_loop(arrow, frames[origin], loops[origin]))
            loops[origin] += 1
            continue
        bends = [b for b in _BENDS if not {(origin, target, b), (target, origin, -b)} & taken]
        # Two arrows that go both ways look best as a pair.
        bends = [bend for bend in bends if bend or (target, origin) not in pairs] or [_BENDS[-1]]
        bend, curve = _best_arc(arrow, frames, bends, [own.label_frame for own in curves])
        taken.add((origin, target, bend))
        curves.append(curve)
    return curves


def _best_arc(
    arrow: SketchedArrow, frames: dict[str, Frame], bends: Sequence[int], labels: Sequence[Frame]
) -> tuple[int, Curve]:
    origin, target, lines = frames[arrow.origin], frames[arrow.target], lines_of(arrow.label)
    states, earlier = np.array([*frames.values()]), np.array(labels).reshape(-1, 4)
    others = states[[key not in (arrow.origin, arrow.target) for key in frames]]
    choices = []
    for bend in bends:
        controls = _controls(origin.centre, target.centre, bend)
        line = _on_arc(controls, _ALONG)
        crossed = _THROUGH_A_STATE * _inside(line, others, _CLEARANCE).sum()
        crossed += _THROUGH_A_LABEL * _inside(line, earlier).sum()
        for x, y in _on_arc(controls, np.array(_LABEL_SHARES)).tolist():
            label = Frame.around((x, y), size_of_lines(lines))
            cost = crossed + _covered(label, states) + _covered(label, earlier) + abs(bend)
            choices.append((cost, bend, controls, (x, y)))
        if min(cost for cost, *_ in choices) <= abs(bend):
            break
    _, bend, controls, label_at = min(choices, key=lambda choice: choice[0])
    points, tip = _between_borders(controls, origin, target)
    return bend, Curve(arrow, points, tip, lines, label_at)


def _controls(start: Point, end: Point, bend: float) -> Floats:
    """Those of a quadratic Bézier curve, whose middle is half as far out as its control point."""
    a, b = np.array([start, end], float)
    left = np.array([b[1] - a[1], a[0] - b[0]]) / max(np.hypot(*(b - a)), 1)
    return np.array([a, (a + b) / 2 + 2 * bend * left, b])


def _on_arc(controls: Floats, shares: Floats) -> Floats:
    return np.column_stack([(1 - shares) ** 2, 2 * shares * (1 - shares), shares**2]) @ controls


def _inside(points: Floats, frames: Floats, margin: float = 0) -> Floats:
    """1 for each point and frame that holds it."""
    after = points[:, None] >= frames[:, :2] - margin
    before = points[:, None] <= frames[:, 2:] + margin
    return np.asarray((after & before).all(axis=2), float)


def _covered(label: Frame, frames: Floats) -> float:
    sides = np.minimum(label[2:], frames[:, 2:]) - np.maximum(label[:2], frames[:, :2])
    return float(np.maximum(sides + _CLEARANCE, 0).prod(axis=1).sum())


def _between_borders(controls: Floats, origin: Frame, target: Frame) -> tuple[list[Point], Point]:
    """The part outside both states, as a cubic curve that leaves room for the head; and the tip."""
    shares = np.linspace(0, 1, 601)
    line = _on_arc(controls, shares)
    outside = np.flatnonzero(~_inside(line, np.array([origin, target])).any(axis=1))
    first, last = outside[[0, -1]] if len(outside) else (0, -1)
    end = max(np.flatnonzero(np.hypot(*(line - line[last]).T)[:last] > ARROWHEAD), default=first)
    start, before_head = line[first], line[end]
    # A part of a parabola has its control point where the tangent at its start is half way along.
    tangent = 2 * np.array([shares[first] - 1, 1 - 2 * shares[first], shares[first]]) @ controls
    control = start + tangent * (shares[end] - shares[first]) / 2
    cubic = [start, (start + 2 * control) / 3, (before_head + 2 * control) / 3, before_head]
    *points, tip = ((float(x), float(y)) for x, y in (*cubic, line[last]))
    return points, tip


def _loop(arrow: SketchedArrow, frame: Frame, earlier: int) -> Curve:
    """Above the state, and around its `earlier` loops."""
    x, top, lines = frame.centre[0], frame.top, lines_of(arrow.label)
    height, width = _LOOP_HEIGHT * (1 + earlier), _LOOP_WIDTH + 4 * earlier
    points = [
        (x - width, top),
        (x - 2 * width, top - height),
        (x + 1.5 * width, top - height),
        (x + width, top - ARROWHEAD),
    ]
    label_at = x, top - 0.8 * height - size_of_lines(lines)[1] / 2
    return Curve(arrow, points, (x + width - 1, top), lines, label_at)
