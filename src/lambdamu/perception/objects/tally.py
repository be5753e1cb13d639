"""What a detector's results add up to, and what in those sums shows that they were misread."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from lambdamu.core.errors import InputError, listed
from lambdamu.core.results import Caveat
from lambdamu.perception.objects.boxes import Boxes
from lambdamu.perception.objects.matching import possible_pairs

# Fewer false detections than this do not show that a detector's output lacks a threshold.
_FEWEST_UNTHRESHOLDED = 100
# The shifts of the frame numbers that are tried, on a sample of the true boxes of each sequence.
_SHIFTS, _BOXES_FOR_SHIFTS, _BETTER_FIT = (-1, 0, 1), 200, 1.02


@dataclass(frozen=True)
class Tally:
    """One detector's sums, over one sequence or several."""

    # The results, by their quantity.
    counts: Counter[str] = field(default_factory=Counter)
    # The scored true boxes, and the detections that count, by their category.
    true: Counter[int] = field(default_factory=Counter)
    detected: Counter[int] = field(default_factory=Counter)
    # The total closeness of the boxes, by the shift of the truth's frames.
    closeness: Counter[int] = field(default_factory=Counter)
    sequences_with_varying_scores: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def refuse_implausible(
        self, path: str, classes: Sequence[str], min_score: float | None
    ) -> None:
        """Refuse results that say nothing, or whose weak detections would hide misses."""
        counts = self.counts
        if not counts["true_boxes"]:
            cause = f"No true box of {listed(classes) or 'any class'} is scored."
            raise InputError(cause, "Check the truth, --class and --missing.")
        if counts["weak_detections"] and not self.detected:
            cause = f"has no score of {min_score:g} or more."
            raise InputError(cause, "Give --min-score on this detector's scale.", path)
        has_many = counts["false_detections"] > max(counts["true_boxes"], _FEWEST_UNTHRESHOLDED)
        if has_many and self.sequences_with_varying_scores and min_score is None:
            cause = "has more false detections than true boxes, so weak ones may hide its misses."
            remedy = "Give the score from which the vehicle acts, as in --min-score 0.5."
            raise InputError(cause, remedy, path)

    def caveats(self, path: str, classes: Sequence[str]) -> Iterator[Caveat]:
        """Classes that one side lacks, and frame numbers that seem to be off by one."""
        if absent := listed(name for i, name in enumerate(classes) if not self.true[i]):
            yield Caveat("class_without_truth", f"No true box of {absent} is scored.")
        if unseen := listed(classes[i] for i in sorted(self.true.keys() - self.detected.keys())):
            message = f"{path} detects no {unseen}, so all are missed. --class picks the classes."
            yield Caveat("class_not_detected", message)
        for shift, word in ((1, "high"), (-1, "low")):
            if self.closeness[shift] > _BETTER_FIT * max(self.closeness[0], self.closeness[-shift]):
                message = f"The boxes in {path} fit as if their frame numbers were one too {word}."
                yield Caveat("frames_shifted", f"{message} Unless that is a delay, renumber them.")


def by_category(boxes: Boxes) -> Counter[int]:
    """The number of boxes in each category that has any."""
    return +Counter(dict(enumerate(np.bincount(boxes.category).tolist())))


def closeness_by_shift(truth: Boxes, detections: Boxes, threshold: float) -> Counter[int]:
    """How well the `detections` fit a sample of the `truth`, in its frames and in the next ones."""
    sample = truth.take(slice(None, None, len(truth) // _BOXES_FOR_SHIFTS + 1))
    nearby = detections.take(np.isin(detections.frame, sample.frame[:, None] + _SHIFTS))
    closeness = Counter[int]()
    for shift in _SHIFTS:
        shifted = replace(sample, frame=sample.frame + shift)
        closeness[shift] = possible_pairs(shifted, nearby, threshold).closeness.sum()
    return closeness
