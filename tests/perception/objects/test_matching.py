"""The matcher agrees with a search through all assignments, frame by frame."""

import numpy as np
import pytest

from lambdamu.perception.objects import matching
from lambdamu.perception.objects.boxes import Boxes, Detections, TrueBoxes

FRAMES = 40


def crowded_boxes(rng, count):
    """Boxes of two classes in no order, so near to each other that many compete."""
    near, sizes = rng.uniform(0, 22, (count, 2)), rng.uniform(25, 50, (count, 2))
    return rng.integers(FRAMES, size=count), rng.integers(2, size=count), np.c_[near, near + sizes]


def shared_area(a, b):
    return max(min(a[2], b[2]) - max(a[0], b[0]), 0) * max(min(a[3], b[3]) - max(a[1], b[1]), 0)


def iou(a, b):
    return shared_area(a, b) / (shared_area(a, a) + shared_area(b, b) - shared_area(a, b))


def best_assignment(overlaps, true_boxes, detections):
    """The largest total overlap, and the true box of each detection that gives it."""
    if not true_boxes:
        return 0, {}
    box, *others = true_boxes
    options = [best_assignment(overlaps, others, detections)]
    for detection in (d for d in detections if (box, d) in overlaps):
        total, partners = best_assignment(overlaps, others, detections - {detection})
        options.append((total + overlaps[box, detection], partners | {detection: box}))
    return max(options, key=lambda option: option[0])


def by_brute_force(truth, detections, threshold):
    found, false, ignored = set(), set(), set()
    for frame, category in np.ndindex(FRAMES, 2):
        boxes, own = (
            np.flatnonzero((of.frame == frame) & (of.category == category)).tolist()
            for of in (truth, detections)
        )
        overlaps = {
            (b, d): iou(truth.geometry[b], detections.geometry[d]) for b in boxes for d in own
        }
        overlaps = {pair: overlap for pair, overlap in overlaps.items() if overlap >= threshold}
        _, first = best_assignment(overlaps, boxes, set(own))
        ignored |= {
            d
            for d in own
            if (truth.excuses[first[d]] if d in first else detections.is_excusable[d])
        }
        scored = [box for box in boxes if truth.is_scored[box]]
        _, second = best_assignment(overlaps, scored, set(own) - ignored)
        found |= set(second.values())
        false |= set(own) - ignored - set(second)
    return found, false, ignored


@pytest.mark.parametrize("threshold", [0.2, 0.5, 0.7])
@pytest.mark.parametrize("seed", range(4))
def test_random_crowds_are_matched_as_by_brute_force(seed, threshold, monkeypatch):
    monkeypatch.setattr(matching, "_BOXES_AT_ONCE", 50)
    rng = np.random.default_rng(seed)
    is_scored = rng.random(200) < 0.7
    truth = TrueBoxes(*crowded_boxes(rng, 200), is_scored, ~is_scored & (rng.random(200) < 0.6))
    detections = Detections(*crowded_boxes(rng, 220), rng.random(220), rng.random(220) < 0.2)
    outcome = tuple(set(np.flatnonzero(f)) for f in matching.match(truth, detections, threshold))
    assert outcome == by_brute_force(truth, detections, threshold)
    assert all(outcome)


@pytest.mark.parametrize("seed", range(3))
def test_a_box_lies_in_a_region_if_over_half_of_its_own_area_does(seed):
    rng = np.random.default_rng(seed)
    boxes, regions = Boxes(*crowded_boxes(rng, 200)), Boxes(*crowded_boxes(rng, 100))
    expected = [
        any(
            (frame, category) == (f, c) and shared_area(box, region) > shared_area(box, box) / 2
            for f, c, region in zip(*vars(regions).values(), strict=True)
        )
        for frame, category, box in zip(*vars(boxes).values(), strict=True)
    ]
    assert matching.lies_mostly_in(boxes, regions).tolist() == expected
    assert 20 < sum(expected) < 180


@pytest.mark.parametrize(("right", "is_found"), [(0.2, True), (0.2001, False)])
def test_an_overlap_at_the_threshold_counts(right, is_found):
    zero, yes = np.zeros(1, int), np.ones(1, bool)
    truth = TrueBoxes(zero, zero, np.array([[0, 0, 0.1, 0.7]]), yes, ~yes)
    detections = Detections(zero, zero, np.array([[0, 0, right, 0.7]]), np.ones(1), ~yes)
    assert matching.match(truth, detections, 0.5)[0].tolist() == [is_found]
