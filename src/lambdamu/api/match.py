"""Match object detections to their truth, and write the logs of misses and false detections."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from lambdamu.api.arguments import checks_types
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import InputError, LambdamuError, choose_from, command_line, quoted
from lambdamu.core.files import PathLike, present_path, refuse_overwriting, written_together
from lambdamu.core.labels import number_in
from lambdamu.core.results import Row
from lambdamu.ingest.options import checked_options, flag
from lambdamu.perception.objects import open_truth
from lambdamu.perception.objects.logs import column_of
from lambdamu.perception.objects.scoring import Scoring
from lambdamu.report import objects as presenting
from lambdamu.report.drawing import Drawn
from lambdamu.report.frames import table_writer
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Matched(Answer):
    """The numbers of true boxes, misses and false detections, for each detector.

    The figures are estimated from the object log when they are asked for.
    """

    _log: str = ""
    _has_distances: bool = False

    _KEYS: ClassVar = ("quantity", "value")
    _METHOD: ClassVar = presenting.METHOD

    def _sheets(self) -> list[Sheet]:
        return presenting.matched_sheets(self)

    def _drawn(self) -> Drawn:
        from lambdamu.api.estimate import estimate_rates

        def estimate(detector: str, bins: Mapping[str, Any]) -> Any:
            log, failure = present_path(self._log), f"not {column_of(detector, 'found')}"
            runs = ["sequence", "object"]
            rates = estimate_rates(log, bins=bins, encounters=True, run=runs, failed_when=failure)
            return rates.rows, rates._fits

        try:
            detectors = self.settings["detections"]
            return presenting.miss_figures(detectors, self._has_distances, estimate)
        except LambdamuError as error:
            return {}, [f"All figures, as the object log gives no estimate: {error.cause}"]

    def _next_steps(self) -> list[str]:
        """The commands that estimate from the two logs."""
        first, *others = names = self.settings["detections"]
        channels = [word for name in names for word in ("--channel", f"{name}=not {name}_found")]
        misses = [self.settings["log"], "--run", "sequence", "--run", "object", "--encounters"]
        misses += channels if others else ["--failed-when", f"not {column_of(first, 'found')}"]
        # Pooled, many well-seen cars would hide a few badly seen pedestrians.
        misses += ["--by", "class"] if self.settings["classes"][1:] else []
        ghosts = [self.settings["ghost_log"], "--run", "sequence", "--failed-when"]
        ghosts.append(f"{column_of(first, 'false_detections')} > 0")
        return [command_line("estimate", [*w, "--longer-than", "0.5s"]) for w in (misses, ghosts)]


@checks_types
def match_objects(
    truth: PathLike,
    log: PathLike,
    *,
    detections: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    classes: str | Sequence[str] = (),
    sequences: str | Sequence[str] = (),
    min_score: float | str | Sequence[str] | Mapping[str, float] = (),
    iou: float | None = None,
    max_distance: float | None = None,
    interval: str | float | None = None,
    benchmark: str | None = None,
    missing: str | None = None,
    keep_copies: bool = False,
    **reading: Any,
) -> Matched:
    """Match object detections to the true boxes, frame by frame, and write two logs.

    Parameters
    ----------
    truth
        The true boxes: a folder in the format of KITTI tracking, MOTChallenge or nuScenes, or a
        table of boxes.
    log
        A .parquet or .csv file, for a row for each true object and frame. The false detections in
        each frame go to a file whose name has `_ghosts` added.
    detections
        A detector's results in the format of the truth, or several by their names.
    classes, sequences
        The classes to score, and patterns for the names of the sequences. Default: all.
    min_score
        The score below which detections do not count, for all detectors or by their names.
    iou, max_distance
        The least overlap of two boxes (0.5); for nuScenes, the metres that they must be within (2).
    interval
        The time from one frame to the next, if the truth does not give it.
    benchmark
        "MOT15", "MOT16", "MOT17" or "MOT20", if the files do not show whose rules apply.
    missing
        What it means if results are absent: "empty" that nothing was detected, or "skip" that the
        sequence is not part of the test.
    keep_copies
        Sequences that look like copies are different drives, and all count.
    **reading
        How to read tables of boxes: `sheet`, `separator`, `decimal` and `encoding`.

    Returns
    -------
    Matched

    Raises
    ------
    InputError
        If an option or a file is faulty, or the results do not fit the truth. Nothing is written.

    Examples
    --------
    >>> import lambdamu
    >>> truth, lidar = "data/boxes/truth.csv", "data/boxes/lidar.parquet"
    >>> matched = lambdamu.match_objects(truth, "objects.csv", detections=lidar, interval="0.1s")
    >>> matched.row("true_boxes").value, matched.row("missed").value
    (5869, 320)
    """
    truth, log, paths = os.fspath(truth), os.fspath(log), _detector_paths(detections)
    for unknown in reading.keys() - {"sheet", "separator", "decimal", "encoding"}:
        raise InputError(f"There is no argument {quoted(unknown)}.", "Leave it out.")
    options = checked_options(reading | {"interval": interval})
    min_scores, interval_s = _min_scores(min_score, list(paths)), options.seconds("interval")
    if missing not in (None, "empty", "skip"):
        raise InputError(f"is {quoted(missing)}.", "Write empty or skip.", "--missing")
    ghost_log = "_ghosts".join(os.path.splitext(log))
    for path in (truth, *paths.values()):
        if not os.path.exists(path):
            raise InputError("there is no such file or folder.", "Check the path.", path)
        refuse_overwriting(log, [path])
        refuse_overwriting(ghost_log, [path])
    with written_together(), table_writer(log) as write, table_writer(ghost_log) as write_ghosts:
        dataset, has_distances = open_truth(truth, several(classes), benchmark, options), False
        option, threshold = _threshold(dataset.has_centres, iou, max_distance)
        scoring = Scoring(dataset, paths, min_scores, threshold, interval_s, missing)
        for objects, ghosts in scoring.tables(several(sequences) or ["*"], keep_copies):
            write(objects)
            write_ghosts(ghosts)
            if "distance_m" in objects.column_names:
                has_distances |= objects["distance_m"].null_count < len(objects)
    return Matched(
        rows=tuple(
            Row(quantity=q, value=tally.counts[q], condition={"detector": d} if d else {})
            for d, tally in scoring.tallies.items()
            for q in presenting.QUANTITIES
        ),
        caveats=tuple(scoring.caveats),
        inputs=tuple(sorted({*dataset.inputs, *dataset.results}, key=lambda file: file.path)),
        settings={"format": dataset.title, "classes": dataset.classes, "detections": paths}
        | {option: threshold, "min_score": min_scores, "interval": interval_s, "missing": missing}
        | {"sequences": list(several(sequences)), "log": log, "ghost_log": ghost_log},
        _log=os.path.realpath(log),
        _has_distances=has_distances,
    )


def _threshold(has_centres: bool, iou: float | None, distance_m: float | None) -> tuple[str, float]:
    """The name and value of the one threshold that suits the boxes."""
    name, given, other, default, most = "iou", iou, distance_m, 0.5, 1
    if has_centres:
        name, given, other, default, most = "max_distance", distance_m, iou, 2.0, 50
    if other is not None or not (given is None or 0 < given <= most):
        cause = f"The only threshold for these boxes is {flag(name)}, above 0 and up to {most}."
        raise InputError(cause, f"Write {flag(name)} {default:g}, say.")
    return name, given or default


def _detector_paths(detections: Any) -> dict[str, str]:
    """Each detector's path by its name, which is "" for a single one that has none."""
    if isinstance(detections, Mapping):
        pairs = [(name, os.fspath(path)) for name, path in detections.items()]
    else:
        # A path may have an equals sign too, as in rain=75/results.
        texts = map(os.fspath, several(detections))
        pairs = [("", t) if os.path.exists(t) else _name_and_value(t) for t in texts]
    names = {name.lower() for name, _ in pairs if re.fullmatch(r"[A-Za-z]\w*", name, re.A)}
    if not pairs or (len(names) < len(pairs) and [name for name, _ in pairs] != [""]):
        cause = "needs a different name for each detector, of letters, digits and underscores."
        raise InputError(cause, "Write camera=PATH, say.", "--detections")
    return dict(pairs)


def _min_scores(given: Any, detectors: Sequence[str]) -> dict[str, float]:
    """The least score of each detector that has one. A score without a name is for all others."""
    entries = map("{0[0]}={0[1]}".format, given.items()) if isinstance(given, Mapping) else given
    scores: dict[str, float] = {}
    for entry in several(entries):
        name, text = _name_and_value(str(entry))
        if name and name not in detectors:
            remedy = choose_from(name, filter(None, detectors), "named detectors")
            raise InputError(f"{quoted(name)} is no detector.", remedy, "--min-score")
        if name in scores or (score := number_in(text, ".")) is None or math.isinf(score):
            cause = f"needs one number for each detector, and has {quoted(entry)}."
            raise InputError(cause, "Write 0.5, or lidar=0.5.", "--min-score")
        scores[name] = score
    return {n: scores[n if n in scores else ""] for n in detectors if scores.keys() & {n, ""}}


def _name_and_value(text: str) -> tuple[str, str]:
    name, mark, value = text.partition("=")
    return (name, value) if mark else ("", text)
