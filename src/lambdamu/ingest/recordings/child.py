"""The process that decodes some frames, and shows them to the detector."""

from typing import Any, NamedTuple

from lambdamu.ingest.lanes.camera import Camera
from lambdamu.ingest.lanes.children import Job, Tell, serve
from lambdamu.ingest.lanes.detectors import Detector, load_detector
from lambdamu.ingest.lanes.verdict import Judging
from lambdamu.ingest.recordings.decoding import Decoding, read_frames


class Seen(NamedTuple):
    """What a child tells of one frame. Its `size` is (width, height), or None if unreadable."""

    recording: int
    position: int
    size: tuple[int, int] | None = None
    image_hash: str | None = None
    bits_used: int | None = None
    lines: list[Any] | None = None


def _work(job: Job, tell: Tell) -> None:
    camera, judging = Camera(**job["camera"]), Judging(**job["judging"])
    detect = job["detector"] and load_detector(Detector(*job["detector"]), camera, judging)
    for recording, path, files, positions, are_shown in job["shares"]:
        pictures = read_frames(path, files, positions, Decoding(**job["decoding"]))
        for position, is_shown, picture in zip(positions, are_shown, pictures, strict=True):
            seen = Seen(recording, position)
            if picture:
                rgb, image_hash, bits_used = picture
                detected = detect(rgb) if detect and is_shown else []
                lines = [None if line is None else line.tolist() for line in detected]
                seen = Seen(recording, position, rgb.shape[1::-1], image_hash, bits_used, lines)
            tell("item", seen)


if __name__ == "__main__":
    serve(_work)
