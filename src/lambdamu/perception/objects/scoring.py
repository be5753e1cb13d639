"""Matching all sequences in turn, and checking for what would flatter a detector.

A caveat of this step does not reach the estimate that reads the logs. So whatever could make a
requirement pass wrongly is refused here, or leaves empty cells in a log.
"""

import fnmatch
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.parallel import in_threads, report_progress
from lambdamu.core.results import Caveat
from lambdamu.perception.objects import logs
from lambdamu.perception.objects.boxes import Dataset, Detections, Drive
from lambdamu.perception.objects.matching import match, possible_pairs

# Results that end this many frames with true boxes before their sequence does may be cut off.
_FEWEST_SILENT_FRAMES = 20
# Fewer false detections than this do not show that a detector's output lacks a threshold.
_FEWEST_UNTHRESHOLDED = 100
# So many labelled frames show that only every n-th is labelled.
_FEWEST_SPARSE_FRAMES = 8
_BOXES_FOR_SHIFTS, _BETTER_FIT = 200, 1.02
_SAY_EMPTY = "If nothing was detected there, add --missing empty."


@dataclass
class Scoring:
    """Detectors against one truth. `paths` and `min_scores` are by the detector's name."""

    dataset: Dataset
    paths: Mapping[str, str]
    min_scores: Mapping[str, float]
    threshold: float
    interval_s: float | None
    missing: str | None

    def __post_init__(self) -> None:
        self._outputs = {name: self.dataset.output_in(path) for name, path in self.paths.items()}
        # What `tables` finds. The totals are by detector and quantity.
        self.totals, self.caveats = Counter[tuple[str, Any]](), list[Caveat]()

    def tables(self, patterns: Sequence[str], keep_copies: bool) -> Iterator[Sequence[Any]]:
        """Yield the two logs of each sequence whose name fits one of the `patterns`."""
        names, originals, notes = self._chosen(patterns), dict[object, str](), dict[str, str]()
        for done, (drive, totals, *tables) in enumerate(in_threads(self._score, names), 1):
            # MOT17 has each video three times, under the names of three detectors.
            keys = re.sub(r"-(DPM|FRCNN|SDP)$", "", drive.name), hash(frozenset(totals.items()))
            for key in keys if len(tables[0]) and not keep_copies else ():
                if (original := originals.setdefault(key, drive.name)) != drive.name:
                    cause = f"{drive.name} is a copy of {original}, and is no new evidence."
                    remedy = 'Choose, as in --sequence "*-FRCNN". If it is no copy: --keep-copies.'
                    raise InputError(cause, remedy)
            self.totals.update(totals)
            notes = drive.notes | notes
            report_progress("Matching", done / len(names))
            yield tables
        self.caveats += map(Caveat, notes, notes.values())
        true_hashes = {file.sha256 for file in self.dataset.inputs} - {sha256().hexdigest()}
        for copy in sorted(f.path for f in self.dataset.results if f.sha256 in true_hashes):
            raise InputError("is the truth itself.", "Give a detector's results.", copy)
        for detector, path in self.paths.items():
            self._check(detector, path)

    def _chosen(self, patterns: Sequence[str]) -> list[str]:
        known = self.dataset.names
        for pattern in (p for p in patterns if known and not fnmatch.filter(known, p)):
            remedy = choose_from(pattern, known, "sequences")
            raise InputError(f"{quoted(pattern)} fits no sequence.", remedy, "--sequence")
        names = [name for name in known if any(fnmatch.fnmatch(name, p) for p in patterns)]
        for detector, output in self._outputs.items():
            path, lacking = self.paths[detector], [name for name in names if name not in output]
            if unknown := listed(sorted(output.keys() - known), 5):
                self._note("sequences_unknown", f"{path} has {unknown}, which the truth lacks.")
            cause = f"has no detections for {listed(lacking, 5)}."
            if lacking and (not self.missing or lacking == names):
                remedy = f"Add them. {_SAY_EMPTY} To leave such sequences out: --missing skip."
                raise InputError(cause, "Check the names." if self.missing else remedy, path)
            if lacking:
                self._note("sequences_missing", f"{path} {cause} --missing {self.missing} applies.")
            names = [name for name in names if name in output or self.missing == "empty"]
        return names

    def _score(self, name: str) -> tuple[Drive, Counter[tuple[str, Any]], Any, Any]:
        """Match one sequence. Several of these calls run at the same time."""
        drive = self._timed(self.dataset.drive(name))
        labelled, frames = np.unique(drive.boxes.frame), np.arange(len(drive.frames))
        step = np.gcd.reduce(np.diff(labelled))
        if step > 1 and len(labelled) >= _FEWEST_SPARSE_FRAMES:
            # The frames between would count as free of ghosts, and cut long ones into pieces.
            frames = frames[labelled[0] % step :: step]
            drive.notes["sparse_truth"] = f"In {name}, one frame in {step} is labelled and used."
        found, ghosts, totals = {}, {}, Counter[tuple[str, Any]]()
        for detector in self.paths:
            found[detector], ghosts[detector], counts = self._match(detector, drive, frames)
            totals.update({(detector, key): count for key, count in counts.items()})
        objects = logs.object_log(drive, self.dataset.classes, found)
        return drive, totals, objects, logs.ghost_log(drive, frames, ghosts)

    def _timed(self, drive: Drive) -> Drive:
        if drive.times_s is None and self.interval_s is None:
            cause = f"Nothing says how far apart the frames of {drive.name} are."
            raise InputError(cause, "Give that time, as in --interval 0.1s for KITTI's 10 Hz.")
        times_s: Any = (np.arange(len(drive.frames)) * (self.interval_s or 0)).round(9)
        if drive.times_s is None:
            return replace(drive, times_s=times_s)
        if self.interval_s and not np.allclose(times_s[-1:], drive.times_s[-1:], rtol=0.05):
            cause = f"contradicts the times that the truth gives for {drive.name}."
            raise InputError(cause, "Leave it out, or correct the truth.", "--interval")
        return drive

    def _match(self, detector: str, drive: Drive, frames: Ints) -> tuple[Flags, Floats, Any]:
        """Which true boxes a detector finds, its false detections in each frame, and sums."""
        truth, path, output = drive.boxes, self.paths[detector], self._outputs[detector]
        scored, none = truth.take(truth.is_scored), truth.take(slice(0))
        read = Detections(none.frame, none.category, none.geometry, np.zeros(0), none.excuses)
        read = output[drive.name](drive) if drive.name in output else read
        if detector in self.min_scores and np.isnan(read.score).any():
            raise InputError(f"has no scores for {drive.name}.", "Leave out --min-score.", path)
        is_relevant = (read.category >= 0) & np.isin(read.frame, frames)
        is_weak = is_relevant & (read.score < self.min_scores.get(detector, -np.inf))
        kept = read.take(is_relevant & ~is_weak)
        is_found, is_false, is_ignored = match(truth, kept, self.threshold)
        ghosts = np.bincount(kept.frame[is_false], minlength=len(drive.frames)).astype(float)
        end = read.frame.max(initial=-1) + 1
        silent_frames = len(np.unique(scored.frame[scored.frame >= end]))
        ends_early = silent_frames >= _FEWEST_SILENT_FRAMES or end == 0 < len(ghosts)
        # nuScenes, which has centres, also lists the frames without a detection.
        if ends_early and self.missing != "empty" and not truth.are_centres:
            ghosts[end:] = np.nan
            drive.notes["detections_end_early"] = (
                f"{path} has nothing in {drive.name} from frame {drive.frames[end]} on, and may be "
                f"cut off. Objects count as missed there, and ghosts as unknown. {_SAY_EMPTY}"
            )
        sums: dict[Any, Any] = {
            "true_boxes": len(scored),
            "missed": len(scored) - is_found.sum(),
            "false_detections": is_false.sum(),
            "ignored_boxes": drive.ignored_boxes,
            "ignored_detections": is_ignored.sum(),
            "weak_detections": is_weak.sum(),
            "detections": len(kept),
            "varying_scores": len(np.unique(kept.score)) > 1,
            # With this, only copies of a sequence have the same sums.
            "content": hash((truth.geometry.tobytes(), read.geometry.tobytes())),
        }
        for kind, boxes in (("true", scored), ("detected", kept)):
            sums |= {(kind, i): count for i, count in enumerate(np.bincount(boxes.category))}
        sample = scored.take(slice(None, None, len(scored) // _BOXES_FOR_SHIFTS + 1))
        nearby = kept.take(np.isin(kept.frame, sample.frame[:, None] + [-1, 0, 1]))
        for shift in (-1, 0, 1):
            shifted = replace(sample, frame=sample.frame + shift)
            sums["fit", shift] = possible_pairs(shifted, nearby, self.threshold).closeness.sum()
        return is_found, ghosts, sums

    def _check(self, detector: str, path: str) -> None:
        sums = Counter({key: n for (name, key), n in self.totals.items() if name == detector})
        classes = list(enumerate(self.dataset.classes))
        if absent := listed(name for i, name in classes if not sums["true", i]):
            self._note("class_without_truth", f"No true box of {absent} is scored.")
        if not sums["true_boxes"]:
            cause = f"No true box of {absent or 'any class'} is scored."
            raise InputError(cause, "Check the truth, --class and --missing.")
        if sums["weak_detections"] and not sums["detections"]:
            cause = f"has no score of {self.min_scores[detector]:g} or more."
            raise InputError(cause, "Give --min-score on this detector's scale.", path)
        has_many = sums["false_detections"] > max(sums["true_boxes"], _FEWEST_UNTHRESHOLDED)
        if has_many and sums["varying_scores"] and detector not in self.min_scores:
            cause = "has more false detections than true boxes, so weak ones may hide its misses."
            remedy = "Give the score from which the vehicle acts, as in --min-score 0.5."
            raise InputError(cause, remedy, path)
        if unseen := listed(c for i, c in classes if sums["true", i] and not sums["detected", i]):
            message = f"{path} detects no {unseen}, so all are missed. --class picks the classes."
            self._note("class_not_detected", message)
        for shift, word in ((1, "high"), (-1, "low")):
            if sums["fit", shift] > _BETTER_FIT * max(sums["fit", 0], sums["fit", -shift]):
                message = f"The boxes in {path} fit as if their frame numbers were one too {word}."
                self._note("frames_shifted", f"{message} Unless that is a delay, renumber them.")

    def _note(self, code: str, message: str) -> None:
        if Caveat(code, message) not in self.caveats:
            self.caveats.append(Caveat(code, message))
