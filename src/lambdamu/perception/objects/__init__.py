"""Object detectors: from their boxes and the true ones to logs of misses and false detections."""

from collections.abc import Sequence
from pathlib import Path

from lambdamu.core.errors import InputError
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.perception.objects import boxes, kitti, motchallenge, nuscenes, reading, tables


def open_truth(
    truth: str, classes: Sequence[str], benchmark: str | None, options: ReadingOptions
) -> boxes.Dataset:
    """Open the truth in the format that its layout shows. Any other file is a table of boxes."""
    path = Path(truth)
    if folders := motchallenge.sequence_folders(path):
        return motchallenge.MotChallenge(folders, classes, benchmark)
    if benchmark:
        raise InputError("is only for MOTChallenge's folders.", "Leave it out.", "--benchmark")
    if not path.is_dir() and not kitti.FIRST_LINE.match(Source(truth).head(500)):
        return tables.Tables(truth, classes, options)
    if (path / "sample_annotation.json").exists():
        return nuscenes.NuScenes(path, classes)
    if files := reading.text_files(path / "label_02") or reading.text_files(path):
        return kitti.Kitti(files, classes)
    remedy = (
        "Give a folder with KITTI's 0000.txt or MOTChallenge's SEQUENCE/gt/gt.txt, a folder of "
        "nuScenes such as v1.0-trainval, or the file of a table of boxes."
    )
    raise InputError("holds no truth in a known layout.", remedy, truth)
