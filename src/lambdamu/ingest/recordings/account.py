"""What became of the frames: counts for each run, and caveats on those that were not judged."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from lambdamu.core.errors import InputError, counted, listed
from lambdamu.core.results import Caveat, Input, Row
from lambdamu.core.units import show_time
from lambdamu.ingest.recordings.judging import Trial, Verdicts
from lambdamu.ingest.recordings.labels import LabelSet
from lambdamu.ingest.recordings.matching import Frame
from lambdamu.ingest.recordings.recordings import Recording
from lambdamu.ingest.recordings.storing import StoredRun
from lambdamu.ingest.vocabulary import PREDICTED

_UNOBSERVED = {
    "unreadable": "they cannot be read",
    "no_truth": "they have no truth",
    "unmarked": "their truth has no edge of the camera's lane within the range",
}
_MOST_NAMED = {"unreadable": 20}
# If fewer of the verdicts than this have one in the next frame, rates can hardly be had.
_FEWEST_NEIGHBOURS_SHARE = 0.5


def frame_caveats(trial: Trial, verdicts: Verdicts) -> list[Caveat]:
    """On every frame that has no verdict, or one for want of a prediction."""
    by_reason = defaultdict[str | None, list[Frame]](list)
    for frame, found in sorted(verdicts.inspections.items()):
        by_reason[found.unobserved].append(frame)

    def named(frames: Sequence[Frame], most: int = 3) -> str:
        return listed((trial.recordings[n].place(position) for n, position in frames), most)

    caveats = [
        Caveat(
            reason,
            f"{counted(len(frames), 'frame')} unobserved, as {why}: "
            f"{named(frames, _MOST_NAMED.get(reason, 3))}.",
        )
        for reason, why in _UNOBSERVED.items()
        if (frames := by_reason[reason])
    ]
    judged = by_reason[None]
    if not trial.detector and (lacking := [f for f in judged if f not in trial.predictions]):
        message = (
            f"{counted(len(lacking), 'frame')} with no prediction counted as failed: "
            f"{named(lacking)}. If the detector never saw them, estimate with --where {PREDICTED}."
        )
        caveats.append(Caveat("no_prediction", message))
    states = [verdicts.inspections[frame] for frame in judged]
    if one_sided := [
        f
        for f, own in zip(judged, states, strict=True)
        if None in (own.left_error_m, own.right_error_m)
    ]:
        message = (
            f"{counted(len(one_sided), 'frame')} judged on one side only, as the truth lacks the "
            f"other edge within the range: {named(one_sided)}."
        )
        caveats.append(Caveat("one_sided", message))
    if states and all(own.state == "failed" for own in states):
        message = (
            "Every frame has failed. Look at one with --frames, and check that lines are (u, v) in "
            "the frames' own pixels, the left one first."
        )
        caveats.append(Caveat("all_failed", message))
    has_truth = [frame in trial.truth for frame in sorted(verdicts.inspections)]
    in_a_row = sum(one and other for one, other in pairwise(has_truth))
    if by_reason["no_truth"] and in_a_row < _FEWEST_NEIGHBOURS_SHARE * len(trial.truth):
        message = (
            "Most labelled frames stand alone, and time counts only between two verdicts in a "
            "row. With --only-labelled, the labelled frames are the inspections."
        )
        caveats.append(Caveat("sparse_truth", message))
    return caveats


def refuse_if_unobserved(trial: Trial, verdicts: Verdicts, caveats: Sequence[Caveat]) -> None:
    """Rows without a single verdict are of no use, and would replace better ones."""
    if not any(found.state for found in verdicts.inspections.values()):
        raise InputError(
            " ".join(["No frame could be judged.", *(caveat.message for caveat in caveats)]),
            "Check the frames, the truth, and --fov, --camera-height and --camera-pitch. Edges "
            f"count from {trial.judging.near_m:g} to {trial.judging.far_m:g} m ahead.",
        )


def recording_inputs(recordings: Sequence[Recording]) -> list[Input]:
    """How each was read. The store has a hash of each frame."""

    def read_as(own: Recording) -> str:
        ends = [os.path.basename(file) for file in (*own.files[:1], *own.files[-1:])]
        order = f", from {' to '.join(ends)}" if ends else ""
        frames = counted(len(own.times_s), "frame")
        return f"{frames} to the run, in {show_time(own.times_s[-1])}{order}"

    return [Input(own.path, None, read_as(own)) for own in recordings]


def label_inputs(sets: Sequence[LabelSet], kind: str) -> list[Input]:
    """The files of the truth, or of the predictions."""
    return [replace(own.origin, read_as=f"{kind} in {own.origin.read_as}") for own in sets]


def frame_rows(trial: Trial, verdicts: Verdicts, runs: Sequence[StoredRun]) -> tuple[Row, ...]:
    """For each run, how many frames were operational, failed and unobserved."""
    counts = Counter((number, found.state) for (number, _), found in verdicts.inspections.items())
    return tuple(
        Row(
            quantity=f"{state or 'unobserved'}_frames",
            value=counts[number, state],
            method=run.outcome,
            condition={"run": run.name, **recording.conditions},
        )
        for number, (run, recording) in enumerate(zip(runs, trial.recordings, strict=True))
        for state in ("operational", "failed", None)
    )
