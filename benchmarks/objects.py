"""`match` against TrackEval's CLEAR metric on the same simulated files, as whole processes.

TrackEval is no dependency. Install it anywhere with `pip install trackeval`, and name that Python
in the environment variable TRACKEVAL_PYTHON. Without it, only lambdamu is measured.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import LAMBDAMU, show, whole_processes

# The sequences, the frames of each, and the objects in view, as in the benchmarks' training sets.
SIZES = {"KITTI": (21, 380, 9), "MOT17": (7, 760, 38), "MOT20": (4, 2230, 150)}
FRAMES_IN_VIEW = 120
_KITTI_TYPES = np.array(["Car"] * 6 + ["Van", "Pedestrian", "DontCare", "DontCare"])
_MOT_CLASSES = np.array([1] * 14 + [2, 3, 6, 7, 8, 9])
_TRACKEVAL = """
import json, os, sys, trackeval
name, folder, cores = sys.argv[1:]
files = dict(GT_FOLDER=folder + "/truth", TRACKERS_FOLDER=folder, TRACKERS_TO_EVAL=["found"])
files |= dict(TRACKER_SUB_FOLDER="", PRINT_CONFIG=False)
if name == "KITTI":
    dataset = trackeval.datasets.Kitti2DBox(files | dict(CLASSES_TO_EVAL=["car"]))
else:
    names = dict.fromkeys(sorted(os.listdir(folder + "/truth")))
    files |= dict(BENCHMARK=name, SKIP_SPLIT_FOL=True, SEQ_INFO=names)
    dataset = trackeval.datasets.MotChallenge2DBox(files)
quiet = "PRINT_RESULTS PRINT_CONFIG TIME_PROGRESS OUTPUT_SUMMARY OUTPUT_DETAILED PLOT_CURVES"
config = dict.fromkeys(quiet.split(), False) | dict(USE_PARALLEL=cores != "1")
metric = trackeval.metrics.CLEAR(dict(PRINT_CONFIG=False))
evaluator = trackeval.Evaluator(config | dict(NUM_PARALLEL_CORES=int(cores)))
(results,) = evaluator.evaluate([dataset], [metric])[0].values()
(counts,) = results["found"]["COMBINED_SEQ"].values()
print(json.dumps({key: int(counts["CLEAR"][key]) for key in ("CLR_TP", "CLR_FN", "CLR_FP")}))
"""


def tracks(rng: np.random.Generator, frames: int, in_view: int, is_car: bool) -> np.ndarray:
    """Rows of frame, id, left, top, width and height, of objects that drift across the image."""
    count = round(in_view * (frames + FRAMES_IN_VIEW) / FRAMES_IN_VIEW)
    ids, age = np.divmod(np.arange(count * FRAMES_IN_VIEW), FRAMES_IN_VIEW)
    frame = rng.integers(-FRAMES_IN_VIEW, frames, count)[ids] + age
    height = rng.uniform(20, 120, count) if is_car else rng.uniform(60, 200, count)
    start = rng.uniform(0, (1200, 200) if is_car else (1800, 900), (count, 2))
    corner = start[ids] + rng.normal(0, (1.5, 0.3), (count, 2))[ids] * age[:, None]
    sizes = np.outer(height, (1.6 if is_car else 0.4, 1))[ids]
    return np.column_stack([frame, ids + 1, corner, sizes])[(frame >= 0) & (frame < frames)]


def tracked(rng: np.random.Generator, truth: np.ndarray) -> np.ndarray:
    """A tracker's rows for `truth`: jittered, with gaps of five frames, and with stray boxes."""
    rows = truth.copy()
    rows[:, 2:] += rng.normal(0, 0.05, (len(rows), 4)) * np.tile(truth[:, 4:], 2)
    rows[rng.random(len(rows)) < 0.03, 2] += 300
    rows = rows[np.repeat(rng.random(len(rows)) > 0.15, 5)[: len(rows)]]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def write_lines(path: Path, template: str, *columns: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    path.write_text("".join(template % row + "\n" for row in rows))


def write_kitti(rng: np.random.Generator, folder: Path, name: str, *size: int) -> None:
    truth = tracks(rng, *size, is_car=True)
    found = tracked(rng, truth)
    for rows in (truth, found):
        rows[:, 4:] += rows[:, 2:4]
    frame, ids, *box = truth[np.argsort(truth[:, 0], kind="stable")].T
    types = _KITTI_TYPES[ids.astype(int) % len(_KITTI_TYPES)]
    levels = rng.random(len(ids)) < 0.1, rng.choice(4, len(ids), p=[0.6, 0.25, 0.12, 0.03])
    ids = np.where(types == "DontCare", -1, ids)
    rest = " -1.570000" + " %.6f" * 4 + " 1.520000 1.690000 4.510000 -8.005810 1.567653 28.714489 0"
    labels = folder / f"truth/label_02/{name}.txt"
    write_lines(labels, "%d %d %s %d %d" + rest, frame, ids, types, *levels, *box)
    write_lines(folder / f"found/{name}.txt", "%d %d Car -1 -1" + rest + " 0.9", *found.T)
    with open(folder / "truth/evaluate_tracking.seqmap.training", "a") as lengths:
        lengths.write(f"{name} empty 000000 {size[0]:06}\n")


def write_mot(rng: np.random.Generator, folder: Path, name: str, *size: int) -> None:
    truth = tracks(rng, *size, is_car=False)
    truth[:, 0] += 1
    classes = _MOT_CLASSES[truth[:, 1].astype(int) % len(_MOT_CLASSES)]
    columns = *truth.T, classes == 1, classes, rng.random(len(truth))
    write_lines(folder / f"truth/{name}/gt/gt.txt", "%d," * 8 + "%.5f", *columns)
    info = f"[Sequence]\nname={name}\nframeRate=25\nseqLength={size[0]}\n"
    (folder / f"truth/{name}/seqinfo.ini").write_text(info)
    template = "%d,%d,%.2f,%.2f,%.2f,%.2f,0.9,-1,-1,-1"
    write_lines(folder / f"found/{name}.txt", template, *tracked(rng, truth).T)


def write_files(folder: Path, benchmark: str, times: int = 1) -> list[object]:
    """Write simulated truth and results, and return the command that matches them."""
    rng, (sequences, *size) = np.random.default_rng(0), SIZES[benchmark]
    for number in range(times * sequences):
        if benchmark == "KITTI":
            write_kitti(rng, folder, f"{number:04}", *size)
        else:
            write_mot(rng, folder, f"{benchmark}-{number:02}", *size)
    command = [*LAMBDAMU, "match", folder / "truth", "--detections", folder / "found", "--json"]
    command += ["--class", "Car", "--interval", "0.1s"] if benchmark == "KITTI" else []
    return [*command, "-o", folder / "objects.parquet"]


def compare(folder: Path, benchmark: str, times: int, python: str | None) -> None:
    commands = [write_files(folder, benchmark, times)]
    if python:
        commands += [[python, "-c", _TRACKEVAL, benchmark, folder, n] for n in (1, os.cpu_count())]
    ours, *peers = whole_processes(*commands, repeats=3)
    counts = {row["quantity"]: row["value"] for row in ours.result["results"]}
    cells = [f"{benchmark} × {times}", f"{counts['true_boxes']:,}", ours]
    cells += [f"{peer}, {peer.seconds / ours.seconds:.1f} ×" for peer in peers]
    for clear in (peer.result for peer in peers[:1]):
        assert clear["CLR_TP"] + clear["CLR_FN"] == counts["true_boxes"]
        cells.append(f"{counts['missed']:,} / {clear['CLR_FN']:,}")
        cells.append(f"{counts['false_detections']:,} / {clear['CLR_FP']:,}")
    show(*cells)


def main() -> None:
    python = os.environ.get("TRACKEVAL_PYTHON")
    peers = ["TrackEval", "TrackEval on all cores", "Missed", "False"] if python else []
    show("Files", "True boxes", "lambdamu", *peers)
    cases = [*((name, 1, python) for name in SIZES), ("KITTI", 10, None), ("MOT17", 10, None)]
    for benchmark, times, peer in cases:
        with tempfile.TemporaryDirectory() as folder:
            compare(Path(folder), benchmark, times, peer)
