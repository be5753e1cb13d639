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
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.parallel import in_threads, report_progress
from lambdamu.core.results import Caveat
from lambdamu.perception.objects import logs
from lambdamu.perception.objects.boxes import Dataset, Detections, Drive
from lambdamu.perception.objects.matching import match
from lambdamu.perception.objects.tally import Tally, by_category, closeness_by_shift

# Results that end this many frames with true boxes before their sequence does may be cut off.
_FEWEST_SILENT_FRAMES = 20
# So many labelled frames show that only every n-th is labelled.
_FEWEST_SPARSE_FRAMES = 8
_SAY_EMPTY = "If nothing was detected there, add --missing empty."


class _Matches(NamedTuple):
    """One detector in one sequence: the true boxes that it finds, and its ghosts in each frame."""

    is_found: Flags
    ghosts: Floats
    tally: Tally
    hash_of_boxes: int


class _Scored(NamedTuple):
    """One sequence, with each detector's matches and its part of the two logs."""

    drive: Drive
    matches: Mapping[str, _Matches]
    objects: pa.Table
    ghosts: pa.Table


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
        self._originals: dict[str | int, str] = {}
        # What `tables` finds.
        self.tallies, self.caveats = dict.fromkeys(self.paths, Tally()), list[Caveat]()

    def tables(
        self, patterns: Sequence[str], keep_copies: bool
    ) -> Iterator[tuple[pa.Table, pa.Table]]:
        """Yield the two logs of each sequence whose name fits one of the `patterns`."""
        names, notes = self._chosen(patterns), dict[str, str]()
        for done, scored in enumerate(in_threads(self._score, names), 1):
            if len(scored.objects) and not keep_copies:
                self._refuse_a_copy(scored)
            for detector, matches in scored.matches.items():
                self.tallies[detector] += matches.tally
            notes = scored.drive.notes | notes
            report_progress("Matching", done / len(names))
            yield scored.objects, scored.ghosts
        self.caveats += map(Caveat, notes, notes.values())
        true_hashes = {file.sha256 for file in self.dataset.inputs} - {sha256().hexdigest()}
        for copy in sorted(f.path for f in self.dataset.results if f.sha256 in true_hashes):
            raise InputError("is the truth itself.", "Give a detector's results.", copy)
        for detector, path in self.paths.items():
            tally, classes = self.tallies[detector], self.dataset.classes
            tally.refuse_implausible(path, classes, self.min_scores.get(detector))
            self.caveats += [c for c in tally.caveats(path, classes) if c not in self.caveats]

    def _refuse_a_copy(self, scored: _Scored) -> None:
        name, detected = scored.drive.name, [m.hash_of_boxes for m in scored.matches.values()]
        content = hash((scored.drive.boxes.geometry.tobytes(), *detected))
        # MOT17 has each video three times, under the names of three detectors.
        for key in (re.sub(r"-(DPM|FRCNN|SDP)$", "", name), content):
            if (original := self._originals.setdefault(key, name)) != name:
                cause = f"{name} is a copy of {original}, and is no new evidence."
                remedy = 'Choose, as in --sequence "*-FRCNN". If it is no copy: --keep-copies.'
                raise InputError(cause, remedy)

    def _chosen(self, patterns: Sequence[str]) -> list[str]:
        known = self.dataset.names
        for pattern in (p for p in patterns if known and not fnmatch.filter(known, p)):
            remedy = choose_from(pattern, known, "sequences")
            raise InputError(f"{quoted(pattern)} fits no sequence.", remedy, "--sequence")
        names = [name for name in known if any(fnmatch.fnmatch(name, p) for p in patterns)]
        for detector, output in self._outputs.items():
            path, lacking = self.paths[detector], [name for name in names if name not in output]
            if unknown := listed(sorted(output.keys() - known), 5):
                message = f"{path} has {unknown}, which the truth lacks."
                self.caveats.append(Caveat("sequences_unknown", message))
            cause = f"has no detections for {listed(lacking, 5)}."
            if lacking and (not self.missing or lacking == names):
                remedy = (
                    f"Add or rename them. {_SAY_EMPTY} To leave such sequences out: --missing skip."
                )
                remedy = f"It has {unknown}, which the truth lacks. {remedy}" if unknown else remedy
                raise InputError(cause, "Check the names." if self.missing else remedy, path)
            if lacking:
                message = f"{path} {cause} --missing {self.missing} applies."
                self.caveats.append(Caveat("sequences_missing", message))
            names = [name for name in names if name in output or self.missing == "empty"]
        return names

    def _score(self, name: str) -> _Scored:
        """Match one sequence. Several of these calls run at the same time."""
        drive = self._timed(self.dataset.drive(name))
        labelled, frames = np.unique(drive.boxes.frame), np.arange(len(drive.frames))
        step = np.gcd.reduce(np.diff(labelled))
        if step > 1 and len(labelled) >= _FEWEST_SPARSE_FRAMES:
            # The frames between would count as free of ghosts, and cut long ones into pieces.
            frames = frames[labelled[0] % step :: step]
            drive.notes["sparse_truth"] = f"In {name}, one frame in {step} is labelled and used."
        matches = {detector: self._match(detector, drive, frames) for detector in self.paths}
        found = {detector: own.is_found for detector, own in matches.items()}
        ghosts = {detector: own.ghosts for detector, own in matches.items()}
        objects = logs.object_log(drive, self.dataset.classes, found)
        return _Scored(drive, matches, objects, logs.ghost_log(drive, frames, ghosts))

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

    def _match(self, detector: str, drive: Drive, frames: Ints) -> _Matches:
        """Match one detector's boxes in the labelled `frames` of a sequence."""
        truth, path, output = drive.boxes, self.paths[detector], self._outputs[detector]
        scored, none = truth.take(truth.is_scored), truth.take(slice(0))
        read = Detections(none.frame, none.category, none.geometry, np.zeros(0), none.excuses)
        read = output[drive.name](drive) if drive.name in output else read
        if detector in self.min_scores and np.isnan(read.score).any():
            remedy = "In a table, name their column score. If there are none, drop --min-score."
            raise InputError(f"has no scores for {drive.name}.", remedy, path)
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
        counts = Counter(
            true_boxes=len(scored),
            missed=len(scored) - int(is_found.sum()),
            false_detections=int(is_false.sum()),
            ignored_boxes=drive.ignored_boxes,
            ignored_detections=int(is_ignored.sum()),
            weak_detections=int(is_weak.sum()),
        )
        closeness = closeness_by_shift(scored, kept, self.threshold)
        scores_vary = len(np.unique(kept.score)) > 1
        tally = Tally(counts, by_category(scored), by_category(kept), closeness, scores_vary)
        return _Matches(is_found, ghosts, tally, hash(read.geometry.tobytes()))
