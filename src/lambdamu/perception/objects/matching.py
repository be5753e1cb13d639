"""Pairing detections with true boxes, frame by frame and class by class.

A pair needs an intersection over union (IoU) of at least a threshold. The assignment with the
largest total IoU counts, as in the CLEAR MOT metrics but without regard to tracks. In nuScenes the
centres must be nearer than a threshold, and detections choose in the order of their scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_starts
from lambdamu.perception.objects.boxes import Boxes, Detections, TrueBoxes

# An IoU that equals the threshold counts, however it was rounded.
_ROUNDING = float(np.finfo(float).eps)
_BOXES_AT_ONCE = 10_000


@dataclass
class Pairs(Columns):
    """Positions of true boxes and of detections, and the `closeness` of each pair, from 0 to 1."""

    truth: Ints
    detection: Ints
    closeness: Floats


def match(truth: TrueBoxes, detections: Detections, threshold: float) -> tuple[Flags, Flags, Flags]:
    """Which true boxes of a sequence are found, which detections are false, and which ignored."""
    pairs = possible_pairs(truth, detections, threshold)
    is_ignored = detections.is_excusable.copy()
    if is_ignored.any() or truth.excuses.any():
        # A first assignment, to all of the truth, decides which detections are ignored.
        first = _assigned(pairs, truth.frame)
        is_ignored[first.detection] = truth.excuses[first.truth]
    pairs = pairs.take(truth.is_scored[pairs.truth] & ~is_ignored[pairs.detection])
    pairs = _greedy(pairs, detections.score) if truth.are_centres else _assigned(pairs, truth.frame)
    is_found, is_false = np.zeros(len(truth), bool), ~is_ignored
    is_found[pairs.truth], is_false[pairs.detection] = True, False
    return is_found, is_false, is_ignored


def possible_pairs(truth: Boxes, detections: Boxes, threshold: float) -> Pairs:
    """All pairs of one frame and category that keep the `threshold`, in the order of the frames."""
    reach = np.full(len(truth), threshold)
    if not truth.are_centres:
        # Two centres are furthest apart if the detection is as wide as the threshold allows.
        reach = (truth.geometry[:, 2] - truth.geometry[:, 0]) * (1 / threshold - 1) / 2
    parts = []
    for rows, others in _neighbours(truth, detections, reach + 1e-6):
        a, b = truth.geometry.take(rows, axis=0), detections.geometry.take(others, axis=0)
        if truth.are_centres:
            distance_m = np.hypot(*(a - b).T)
            closeness, is_near = 1 - distance_m / threshold, distance_m < threshold
        else:
            shared = _shared_area(a, b)
            closeness = shared / (_shared_area(a, a) + _shared_area(b, b) - shared)
            is_near = closeness >= threshold - _ROUNDING
        parts.append(Pairs(rows, others, closeness).take(is_near))
    return Pairs.join(parts)


def lies_mostly_in(boxes: Boxes, regions: Boxes) -> Flags:
    """Whether more than half of each box's area lies in one of the `regions` of its frame."""
    is_inside = np.zeros(len(boxes), bool)
    half_widths = (regions.geometry[:, 2] - regions.geometry[:, 0]) / 2
    for rows, others in _neighbours(regions, boxes, half_widths):
        region, box = regions.geometry[rows], boxes.geometry[others]
        is_most = _shared_area(region, box) > (0.5 + _ROUNDING) * _shared_area(box, box)
        is_inside[others[is_most]] = True
    return is_inside


def _neighbours(boxes: Boxes, others: Boxes, reach: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Yield the pairs of one frame and category whose centres are within `reach` along x."""
    categories = max(boxes.category.max(initial=0), others.category.max(initial=0)) + 2

    def sort_key(of: Boxes) -> Any:
        # Complex numbers sort by their real part, and then by their imaginary part.
        centre_x = (of.geometry[:, 0] + of.geometry[:, -2]) / 2
        return of.frame * categories + of.category + 1j * centre_x

    keys, order = sort_key(boxes), np.argsort(boxes.frame, kind="stable")
    other_order = np.argsort(other_keys := sort_key(others))
    other_keys = other_keys[other_order]
    for rows in np.array_split(order, len(order) // _BOXES_AT_ONCE + 1):
        first = np.searchsorted(other_keys, keys[rows] - 1j * reach[rows])
        counts = np.searchsorted(other_keys, keys[rows] + 1j * reach[rows], "right") - first
        positions = np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
        yield np.repeat(rows, counts), other_order[positions]


def _shared_area(a: Floats, b: Floats) -> Any:
    width = np.minimum(a[:, 2], b[:, 2]) - np.maximum(a[:, 0], b[:, 0])
    height = np.minimum(a[:, 3], b[:, 3]) - np.maximum(a[:, 1], b[:, 1])
    return np.maximum(width, 0) * np.maximum(height, 0)


def _assigned(pairs: Pairs, frame_of_truth: Ints) -> Pairs:
    """Those of `pairs` that share no box, and have the largest total closeness."""
    # A pair that outweighs all its rivals for the two boxes is certain, which spares most frames.
    sums = (np.bincount(box, pairs.closeness)[box] for box in (pairs.truth, pairs.detection))
    certain = pairs.take(3 * pairs.closeness > sum(sums) + 1e-9)
    is_taken = np.isin(pairs.truth, certain.truth) | np.isin(pairs.detection, certain.detection)
    if not len(rest := pairs.take(~is_taken)):
        return certain
    from scipy.optimize import linear_sum_assignment

    is_chosen, starts = np.zeros(len(rest), bool), group_starts(frame_of_truth[rest.truth])
    for frame in map(slice, starts, [*starts[1:], len(rest)]):
        cells = tuple(
            np.sort(b[frame]).searchsorted(b[frame]) for b in (rest.truth, rest.detection)
        )
        closeness = np.zeros([positions.max() + 1 for positions in cells])
        closeness[cells] = rest.closeness[frame]
        closeness[linear_sum_assignment(closeness, maximize=True)] = -1
        is_chosen[frame] = closeness[cells] < 0
    return Pairs.join([certain, rest.take(is_chosen)])


def _greedy(pairs: Pairs, scores: Floats) -> Pairs:
    """From the highest score down, each detection takes the nearest true box that is still free."""
    # Of equal scores the later detection chooses first, as in the nuScenes devkit.
    order = np.lexsort((pairs.truth, -pairs.closeness, -pairs.detection, -scores[pairs.detection]))
    chosen, last = dict[int, int](), -1
    for pair in order.tolist():
        if pairs.detection[pair] != last and pairs.truth[pair] not in chosen:
            chosen[pairs.truth[pair]], last = pair, pairs.detection[pair]
    return pairs.take(np.fromiter(chosen.values(), int))
