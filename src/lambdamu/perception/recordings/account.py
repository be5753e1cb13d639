"""What became of the frames: counts for each run, and caveats on those that were not judged."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence

from lambdamu.core.errors import InputError, counted, listed
from lambdamu.core.results import Caveat, Input, Row
from lambdamu.core.units import show_time
from lambdamu.ingest.store.reconciling import Arrival
from lambdamu.ingest.vocabulary import PREDICTED
from lambdamu.perception.recordings.judging import Trial, Verdicts
from lambdamu.perception.recordings.matching import Frame
from lambdamu.perception.recordings.recordings import Recording

_FRAME_CAVEATS = {
    "unreadable": "unobserved, as they cannot be read: {}.",
    "no_truth": "unobserved, as they have no truth: {}.",
    "unmarked": "unobserved, as their truth has no edge of the camera's lane within the range: {}.",
    "no_prediction": "with no prediction counted as failed: {}. If the detector never saw them, "
    f"estimate with --where {PREDICTED}.",
    "one_sided": "judged on one side only, as the truth lacks the other edge within the range: {}.",
}


def frame_caveats(trial: Trial, verdicts: Verdicts) -> list[Caveat]:
    """On every frame that has no verdict, or one for want of a prediction."""
    by_code = defaultdict[str, list[Frame]](list)
    for frame, inspection in sorted(verdicts.inspections.items()):
        by_code[inspection.unobserved or "judged"].append(frame)
        if inspection.state and not trial.detector and frame not in trial.predictions:
            by_code["no_prediction"].append(frame)
        if inspection.state and None in (inspection.left_error_m, inspection.right_error_m):
            by_code["one_sided"].append(frame)
    messages = {}
    for code, template in _FRAME_CAVEATS.items():
        if frames := by_code[code]:
            places = (trial.recordings[number].place(position) for number, position in frames)
            named = listed(places, 20 if code == "unreadable" else 3)
            messages[code] = f"{counted(len(frames), 'frame')} {template.format(named)}"
    judged = len(by_code["judged"])
    failed = sum(inspection.state == "failed" for inspection in verdicts.inspections.values())
    if failed == judged > 0:
        messages["all_failed"] = (
            "Every frame has failed. Look at one with --frames, and check that lines are (u, v) in "
            "the frames' own pixels, the left one first."
        )
    alone = list(Counter(number for number, _ in trial.truth).values()).count(1)
    in_a_row = sum((number, position + 1) in trial.truth for number, position in trial.truth)
    most = len(trial.truth) / 2
    if judged and alone > most:
        messages["single_frames"] = (
            f"Only one frame is labelled in {counted(alone, 'recording')}, as in TuSimple's clips. "
            f"That gives a probability of failure per frame ({failed:,} of {judged:,}) and no "
            "rate, as time counts only between two verdicts in a row."
        )
    elif by_code["no_truth"] and in_a_row < most:
        messages["sparse_truth"] = (
            "Most labelled frames stand alone, and time counts only between two verdicts in a "
            "row. With --only-labelled, the labelled frames are the inspections."
        )
    return [Caveat(code, message) for code, message in messages.items()]


def refuse_if_unobserved(trial: Trial, verdicts: Verdicts, caveats: Sequence[Caveat]) -> None:
    """Rows without a single verdict are of no use, and would replace better ones."""
    if not any(found.state for found in verdicts.inspections.values()):
        raise InputError(
            " ".join(["No frame could be judged.", *(caveat.message for caveat in caveats)]),
            "Check the frames, the truth, and --fov, --camera-height and --camera-pitch. Edges "
            f"count from {trial.judging.near_m:g} to {trial.judging.far_m:g} m ahead.",
        )


def recording_input(recording: Recording) -> Input:
    """How a recording was read. The store has a hash of each frame."""
    ends = [os.path.basename(file) for file in (*recording.files[:1], *recording.files[-1:])]
    order = f", from {' to '.join(ends)}" if ends else ""
    frames, duration = counted(len(recording.times_s), "frame"), show_time(recording.times_s[-1])
    return Input(recording.path, None, f"{frames} to the run, in {duration}{order}")


def frame_rows(trial: Trial, verdicts: Verdicts, runs: Sequence[Arrival]) -> tuple[Row, ...]:
    """For each run, how many frames were operational, failed and unobserved."""
    counts = Counter((number, found.state) for (number, _), found in verdicts.inspections.items())
    return tuple(
        Row(
            quantity=f"{state or 'unobserved'}_frames",
            value=counts[number, state],
            method=run.outcome,
            condition={"run": run.source.name, **recording.conditions},
        )
        for number, (run, recording) in enumerate(zip(runs, trial.recordings, strict=True))
        for state in ("operational", "failed", None)
    )
