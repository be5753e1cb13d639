"""The pixels, order and times of frames, their labels, and which lines are the camera's lane."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from perception.recordings import drives
from PIL import Image
from support import DATA, close, codes, value

from lambdamu import InputError, estimate_rates, judge
from lambdamu.ingest.ledger import Ledger
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.verdict import Criterion, inspect
from lambdamu.perception.recordings.decoding import Decoding, read_frames
from lambdamu.perception.recordings.ego_lane import predicted_lane, true_lanes
from lambdamu.perception.recordings.labels import read_labels
from lambdamu.perception.recordings.matching import Matcher
from lambdamu.perception.recordings.series import Recording, find_recordings


@pytest.mark.parametrize(
    ("names", "steps", "notes"),
    [
        ("f_8 f_9 F_10 f_11", [0, 1, 2, 3], set()),
        ("00000 00030 00090 00120", [0, 1, 3, 4], {"frames_missing"}),
        ("16.95 17.0 17.05 17.1", [0, 1, 2, 3], set()),
        ("1.1 1.2 1.3 1.10", [0, 1, 2, 9], {"frames_missing"}),
        ("1700000000049 1700000000101 1700000000150 1700000000199", [0, 1, 2, 3], set()),
        ("20240101_120058 20240101_120059 20240101_120100 20240101_120101", [0, 1, 2, 3], set()),
        ("1_left 1_right 2_left 2_right", [0, 1, 2, 3], {"mixed_names"}),
    ],
)
def test_natural_order_and_skipped_numbers(write, tmp_path, names, steps, notes):
    files, ledger = [str(write(b"", f"{name}.png")) for name in names.split()], Ledger()
    (recording,) = find_recordings([str(tmp_path)], None, 0.5, ledger)
    assert recording.files == files and set(ledger.notes) == notes
    assert recording.times_s.tolist() == close([0.5 * step for step in steps])


def test_a_video_has_its_own_clock_and_one_that_is_cut_off_is_named(tmp_path):
    pytest.importorskip("cv2", reason="needs the extra frames")
    path, ledger = tmp_path / "a.avi", Ledger()
    drives.write_video(path, [drives.image_at(0)] * 20, 25)
    assert find_recordings([str(path)], None, None, ledger)[0].times_s[-1] == close(19 / 25)
    whole = path.read_bytes()
    third = len(whole) // 3
    path.write_bytes(whole[:third] + bytes(third) + whole[2 * third :])
    with pytest.raises(InputError, match="does not say where"):
        find_recordings([str(path)], None, None, ledger)
    path.write_bytes(whole[: len(whole) // 2])
    assert len(find_recordings([str(path)], None, 0.1, ledger)[0].times_s) < 12
    assert set(ledger.notes) == {"interval_assumed", "video_shorter", "interval_differs"}
    path.write_bytes(b"no video")
    with pytest.raises(InputError, match="cannot be opened"):
        find_recordings([str(path)], None, None, ledger)


@pytest.fixture
def cv2(tmp_path, monkeypatch):
    """OpenCV, and an empty folder to work in."""
    monkeypatch.chdir(tmp_path)
    return pytest.importorskip("cv2", reason="needs the extra frames")


def ffmpeg(words):
    """With a keyframe every 2 s and B-frames, `in.mp4` has the 120 frames of the example."""
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    shutil.copy(DATA / "drive.mp4", "example.mp4")
    encoding = "-i example.mp4 -preset veryfast -g 20 -sc_threshold 0 -movflags faststart in.mp4"
    for command in (encoding, words):
        subprocess.run(["ffmpeg", "-v", "error", *command.split()], check=True)
    return Path(words.split()[-1])


def times_and_notes(video):
    ledger = Ledger()
    (recording,) = find_recordings([str(video)], None, None, ledger)
    return recording.times_s.tolist(), set(ledger.notes) - {"interval_assumed"}


@pytest.mark.parametrize(
    ("words", "first", "step_s"),
    [
        ("-i in.mp4 -c copy a.avi", 0, 0.1),
        ("-i in.mp4 -c copy -r 600 a.avi", 0, 0.1),
        ("-i in.mp4 -c:v mpeg4 -bf 2 -q 3 a.avi", 0, 0.1),
        (
            "-i in.mp4 -vf setpts=N/25/TB -r 25 -frames 120 -c:v mpeg2video -bf 2 -q 9 a.mpg",
            0,
            0.04,
        ),
        ("-i in.mp4 -f lavfi -i sine=d=13 -c:v copy a.ts", 0, 0.1),
        ("-ss 3.35 -i in.mp4 -c copy a.mp4", 34, 0.1),
    ],
)
def test_sound_videos_are_read_frame_for_frame(cv2, words, first, step_s):
    def pixels(path, positions):
        return np.array([p.rgb for p in read_frames(path, [], positions, Decoding())], float)

    video = ffmpeg(words)
    assert times_and_notes(video) == (close([step_s * i for i in range(120 - first)]), set())
    # The example loses its paint from frame 60 on.
    originals = pixels("example.mp4", [59, 60, 61])
    nearest = np.abs(originals - pixels(video, [60 - first])).mean(axis=(1, 2, 3)).argmin()
    assert nearest == 1


@pytest.mark.parametrize(
    ("words", "outcome"),
    [
        ("-i in.mp4 -c copy a.avi", "refused"),
        ("-i in.mp4 -c:v mpeg4 -bf 2 -q 3 a.avi", "refused"),
        ("-i in.mp4 -c copy a.mkv", "frames_missing"),
        ("-i in.mp4 -c copy a.mp4", "video_shorter"),
        ("-i in.mp4 -c:v mjpeg a.mov", "video_shorter"),
    ],
)
def test_a_video_with_a_hole_never_shifts_its_frames_in_silence(cv2, words, outcome):
    video = ffmpeg(words)
    whole = video.read_bytes()
    start, end = len(whole) * 4 // 10, len(whole) * 5 // 10
    video.write_bytes(whole[:start] + bytes(end - start) + whole[end:])
    if outcome == "refused":
        with pytest.raises(InputError, match="does not say where"):
            times_and_notes(video)
    else:
        times_s, notes = times_and_notes(video)
        end_s = 11.9 if outcome == "frames_missing" else 0.1 * (len(times_s) - 1)
        assert notes == {outcome} and times_s[-1] == close(end_s)


def test_a_clock_that_skips_is_believed_unless_it_also_runs_back(cv2):
    video = ffmpeg(r"-i in.mp4 -vf select=not(between(n\,50\,54)) -fps_mode passthrough a.ts")
    kept_s = [i / 10 for i in range(120) if not 50 <= i <= 54]
    assert times_and_notes(video) == (close(kept_s), {"frames_missing"})
    video.write_bytes(2 * video.read_bytes())
    with pytest.raises(InputError, match="does not say where"):
        find_recordings([str(video)], None, 0.1, Ledger())


def test_a_stream_that_begins_between_keyframes_has_a_doubtful_numbering(cv2):
    video = ffmpeg("-i in.mp4 -ss 0.5 -c copy -copyinkf a.ts")
    assert times_and_notes(video) == (close([i / 10 for i in range(100)]), {"numbering_assumed"})


def judged(recordings="set", **options):
    """Each frame's state, and the caveats' codes."""
    settings = {"truth": "l.json", "fov": 90, "camera_height": 1.6, "interval": 1, "jobs": 1}
    answer = judge(recordings, "store", **settings | options)
    return pd.read_parquet("store").sort_values("time").state.tolist(), codes(answer)


def write_labels(names, file="l.json"):
    labels = {name: drives.columns_at(frame) for frame, name in enumerate(names)}
    Path(file).write_text(drives.tusimple(labels))


def write_images(cv2, images):
    for name, image in images.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        cv2.imwrite(name, image)


@pytest.mark.parametrize(("bits", "suffix"), [(8, "png"), (10, "tif"), (12, "png"), (14, "ppm")])
def test_fewer_bits_in_16_bit_images_need_their_depth(cv2, bits, suffix):
    image = drives.image_at(0).astype(np.uint16) << (bits - 8)
    image[0, :200] = 65535  # A sensor's embedded data.
    write_images(cv2, {f"set/0.{suffix}": image})
    write_labels(["0"])
    for wrong in (None, bits - 2):
        with pytest.raises(InputError, match="--bit-depth"):
            judged(bit_depth=wrong)
    assert len(judged(bit_depth=16)[0]) == 1
    # The right depth replaces that run.
    assert judged(bit_depth=bits, replace=True)[0] == ["operational"]
    (picture,) = read_frames("set", [f"set/0.{suffix}"], [0], Decoding(bit_depth=bits))
    assert np.array_equal(picture.rgb[1:], drives.image_at(0)[1:, :, ::-1])


def test_a_dark_frame_among_16_bit_ones_stays_dark(cv2):
    day, night = (drives.image_at(0).astype(np.uint16) * scale for scale in (257, 1))
    write_images(cv2, {"set/0.png": night, "set/1.png": day})
    write_labels(["0", "1"])
    assert judged()[0] == ["failed", "operational"]
    write_images(cv2, {"set/2.tif": day.astype(np.float32)})
    with pytest.raises(InputError, match="float32"):
        judged()


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("tag", range(1, 9))
def test_an_exif_orientation_is_applied_or_ignored_as_asked(cv2, suffix, tag):
    def read(orientation, name=f"tagged.{suffix}"):
        return next(read_frames("", [name], [0], Decoding(orientation=orientation)))

    image, exif = Image.fromarray(drives.image_at(0)[100:164, :96]), Image.Exif()
    exif[0x0112] = tag
    image.save(f"tagged.{suffix}", exif=exif)
    image.save(f"plain.{suffix}")
    plain = read(None, f"plain.{suffix}").rgb
    # The transformations of the EXIF standard, from 1 to 8.
    turned = [plain, plain[:, ::-1], np.rot90(plain, 2), plain[::-1], plain.swapaxes(0, 1)]
    turned += [np.rot90(plain, -1), np.rot90(plain, 2).swapaxes(0, 1), np.rot90(plain)]
    assert np.array_equal(read("stored").rgb, plain)
    assert np.array_equal(read("shown").rgb, turned[tag - 1])
    assert read("shown").image_hash == read("stored").image_hash
    if tag > 1:
        with pytest.raises(InputError, match=r"(?s)EXIF orientation.*--orientation"):
            read(None)


@pytest.mark.parametrize(("cos", "sin", "turns"), [(0, 1, -1), (-1, 0, 2), (0, -1, 1)])
def test_a_rotation_tag_is_applied_or_ignored_as_asked(cv2, cos, sin, turns):
    def matrix(cos, sin):
        return struct.pack(">5i", *(entry << 16 for entry in (cos, sin, 0, -sin, cos)))

    def read(orientation, path="a.mp4"):
        return next(read_frames(path, [], [3], Decoding(orientation=orientation))).rgb

    head, _, track = (DATA / "drive.mp4").read_bytes().partition(b"tkhd")
    Path("a.mp4").write_bytes(head + b"tkhd" + track.replace(matrix(1, 0), matrix(cos, sin), 1))
    plain = read(None, DATA / "drive.mp4")
    assert np.array_equal(read("stored"), plain)
    assert np.array_equal(read("shown"), np.rot90(plain, turns))
    with pytest.raises(InputError, match="rotation"):
        read(None)


def write_culane(cv2, folder, names, extra_row=lambda frame: None, scale=1):
    """Images and their truth in `set`, and in `found` lines that may begin with an extra point."""
    for frame, name in enumerate(names):
        noise = np.random.default_rng([*folder.encode(), frame]).integers(0, 255, (240, 400), "u1")
        write_images(cv2, {f"set/{folder}/{name}.jpg": noise})
        lines = [np.polyfit(drives.ROWS, columns, 2) for columns in drives.columns_at(frame)]
        rows = [*range(130, 241, 10)]
        predicted_rows = [*rows, *filter(None, [extra_row(frame)])]
        for root, v, factor in (("set", rows, 1), ("found", predicted_rows, scale)):
            points = [factor * np.column_stack([np.polyval(line, v), v]).ravel() for line in lines]
            Path(root, folder).mkdir(parents=True, exist_ok=True)
            np.savetxt(f"{root}/{folder}/{name}.lines.txt", points)


@pytest.mark.parametrize(
    ("extra_row", "scale", "is_refused"),
    [
        (lambda frame: 243, 1, False),
        (lambda frame: 280 * (frame == 5), 1, False),
        (lambda frame: 480 * (frame == 5), 1, True),
        (lambda frame: None, 1.05, True),
        (lambda frame: None, 2, True),
        (lambda frame: None, 1 / 400, True),
    ],
)
def test_points_just_below_the_frame_are_no_other_image_size(cv2, extra_row, scale, is_refused):
    write_culane(cv2, "a", range(8), extra_row, scale)
    for truth, predictions in (("set", "found"), ("found", "set")):
        shutil.rmtree("store", ignore_errors=True)
        if is_refused:
            with pytest.raises(InputError, match="the frame has 240 rows"):
                judged(truth=truth, predictions=predictions)
        else:
            assert judged(truth=truth, predictions=predictions)[0] == ["operational"] * 8


def test_culane_has_masks_and_drives_of_two_steps(cv2):
    for step in (30, 90):
        names = [f"{step * frame:05}" for frame in range(4)]
        write_culane(cv2, f"driver_1_{step}frame/1.MP4", names)
        for masks in ("laneseg_label_w16", "laneseg_label_w16_test"):
            folder = f"set/{masks}/driver_1_{step}frame/1.MP4"
            write_images(
                cv2, {f"{folder}/{name}.png": np.zeros((240, 400), "u1") for name in names}
            )
    options = {"truth": "set", "predictions": "found"}
    with pytest.raises(InputError, match=r"by 30 in .* by 90 in .* one --interval"):
        judged(**options)
    _, caveats = judged("set/**/*_30frame", **options)
    assert "masks_left_out" in caveats
    judged("set/*_90frame", **options, interval=3)
    assert value(estimate_rates("store"), "observed_time") == close(3 + 9)


def test_other_folders_of_different_steps_meet_no_requirement_until_judged_apart(cv2, run):
    write_culane(cv2, "a", range(4))
    write_culane(cv2, "b", range(0, 20, 5))
    assert "number_steps_differ" in judged(truth="set", predictions="found")[1]
    verdict = run("estimate", "store", "--require", "failure_rate < 100/s")
    assert verdict.code == 1 and "different steps" in " ".join(verdict.out.split())
    for folder, interval_s in (("set/a", 1), ("set/b", 5)):
        judged(folder, truth="set", predictions="found", interval=interval_s, replace=True)
    assert run("estimate", "store", "--require", "failure_rate < 100/s").code == 0


@pytest.mark.parametrize("only_labelled", [False, True])
def test_one_labelled_frame_in_each_clip_gives_no_rate_and_no_pass(cv2, run, only_labelled):
    clips = [f"set/{clip}" for clip in range(6)]
    for frame, clip in enumerate(clips):
        image = drives.image_at(frame, is_painted=frame > 0)
        write_images(cv2, {f"{clip}/19.jpg": image // 2, f"{clip}/20.jpg": image})
    write_labels([f"{clip}/20.jpg" for clip in clips])
    _, caveats = judged(only_labelled=only_labelled)
    assert "single_frames" in caveats and "sparse_truth" not in caveats
    rates = estimate_rates("store")
    assert "per frame (1 of 6) and no rate" in " ".join(c.message for c in rates.caveats)
    assert value(rates, "observed_time") == 0
    for requirement in ("failure_rate < 100/s", "unavailability < 0.99"):
        assert run("estimate", "store", "--require", requirement).code == 1


def matched(write, tmp_path, recordings, labels):
    """From each frame to its label's name. A recording is a folder of two images, or a video."""
    found = [
        Recording(str(tmp_path / name), {}, [], np.arange(3.0))
        if name.endswith(".mp4")
        else Recording(
            name, {}, [str(tmp_path / name / f"{i}.jpg") for i in (0, 1)], np.arange(2.0)
        )
        for name in recordings
    ]
    files = [
        str(write(drives.tusimple({name: [[number]] for name in names.split()}), file))
        for number, (file, names) in enumerate(labels.items())
    ]
    ledger = Ledger()
    labelled = Matcher(found, ledger).match(read_labels(files), "label")
    return {frame: label.frame for frame, label in labelled.items()}, set(ledger.notes)


@pytest.mark.parametrize(
    ("recordings", "labels", "expected", "notes"),
    [
        (["clips/a", "clips/b"], {"l.json": "clips/b/1.jpg"}, {(1, 1): "clips/b/1.jpg"}, set()),
        (["a"], {"l.json": "a/1.png b/0.jpg"}, {(0, 1): "a/1.png"}, {"labels_unused"}),
        (["a"], {"l.json": r"C:\old\0.jpg"}, {(0, 0): r"C:\old\0.jpg"}, {"folder_differs"}),
        (
            ["a", "b"],
            {"a/l.json": "0.jpg", "b/l.json": "1.jpg"},
            {(0, 0): "0.jpg", (1, 1): "1.jpg"},
            set(),
        ),
        (["v.mp4"], {"l.json": "51.jpg 53.jpg"}, {(0, 0): "51.jpg", (0, 2): "53.jpg"}, set()),
        (["v.mp4"], {"l.json": "1.jpg"}, {(0, 0): "1.jpg"}, {"numbering_assumed"}),
        # The video may have been trimmed at its start since it was labelled.
        (
            ["v.mp4"],
            {"l.json": "0.jpg 5.jpg"},
            {(0, 0): "0.jpg"},
            {"numbering_assumed", "labels_unused"},
        ),
        (
            ["v.mp4", "w.mp4"],
            {"l.json": "w.mp4/0.jpg v_0.jpg"},
            {(1, 0): "w.mp4/0.jpg", (0, 0): "v_0.jpg"},
            set(),
        ),
        (["v.mp4", "w.mp4"], {"w.json": "0.jpg"}, {(1, 0): "0.jpg"}, set()),
        (["a/v.mp4", "b/v.mp4"], {"b/l.json": "0.jpg"}, {(1, 0): "0.jpg"}, set()),
    ],
)
def test_labels_find_their_frames(write, tmp_path, recordings, labels, expected, notes):
    assert matched(write, tmp_path, recordings, labels) == (expected, notes)


@pytest.mark.parametrize(
    ("recordings", "labels", "message"),
    [
        (["a", "b"], {"l.json": "0.jpg"}, "could be of"),
        (["a"], {"l.json": "0.jpg", "m.json": "0.jpg"}, "another label"),
        (["a"], {"l.json": "7.jpg"}, "no label is of a frame"),
        (["v.mp4"], {"l.json": "51.jpg 52.jpg"}, "go from 51 to 52"),
    ],
)
def test_labels_that_could_be_of_another_frame(write, tmp_path, recordings, labels, message):
    with pytest.raises(InputError, match=message):
        matched(write, tmp_path, recordings, labels)


@pytest.mark.parametrize(
    ("numbers", "positions"),
    [([0, 1, 2, 3], [0, 1, 2, 3]), ([1, 2, 3, 4, 5, 6], [0, 1, None, None, 2, 3])],
)
def test_labels_may_count_the_frames_that_a_video_lacks(write, numbers, positions):
    video = Recording("v.mp4", {}, [], np.array([0, 0.1, 0.4, 0.5]))
    labels = read_labels([str(write(drives.tusimple({f"{n}.jpg": [] for n in numbers}), "l.json"))])
    found = {
        label.frame: i
        for (_, i), label in Matcher([video], Ledger()).match(labels, "label").items()
    }
    assert [found.get(f"{n}.jpg") for n in numbers] == positions


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "l.json",
            '{"raw_file": "a", "lanes": []}\n\n{"raw_file": "b", "lan',
            "l.json:3: is not JSON",
        ),
        ("l.json", '{"file": "a", "lanes": []}', "has no raw_file"),
        ("l.json", json.dumps({"raw_file": "a", "lanes": [[[1, 2]]]}), "not a list of pixels"),
        ("l.json", json.dumps({"raw_file": "a", "lanes": [[1]], "h_samples": [1, 2]}), "each row"),
        ("l.json", "", "holds no labels"),
        ("a.lines.txt", "1 2 3 4\n1,5 2 3,5 4", "a.lines.txt:2: .* not a row of pairs"),
    ],
)
def test_bad_labels_are_named_with_their_line(write, name, text, message):
    with pytest.raises(InputError, match=message):
        for label in read_labels([str(write(text, name))])[0].labels:
            label.lines(label)


def lines_at(*offsets_m):
    """Straight lines for the default camera, whose focal length is 400 pixels."""
    ahead_m = np.linspace(5, 30, 12)
    return [np.column_stack([400 + 400 * m / ahead_m, 300 + 640 / ahead_m]) for m in offsets_m]


@pytest.mark.parametrize(
    ("true_m", "predicted_m", "errors_m"),
    [
        ((5.25, -1.75, -5.25, 1.75), (-5.25, 1.95, -1.85, 5.25), [(0.1, 0.2)]),
        # The ego lane's left edge is not labelled, and the next line is not taken for it.
        ((-5.25, 1.75), (-1.75, 1.85), [(None, 0.1)]),
        ((-1.75, 1.75), (-1.75, 0.75, 1.75), [(0, 1)]),
        ((-0.8, 0.8), (-0.8, 0.9), [(0, 0.1)]),
        ((-1.75, 1.75), (1.75,), [(np.inf, 0)]),
        # Astride a line with no lane beyond it, the ego lane's other edge still counts.
        ((-0.35, 3.15), (-0.35,), [(0, np.inf)]),
        ((-3.4, 0.1, 3.6), (0.2, 3.6), [(np.inf, 0.1), (0.1, 0)]),
    ],
)
def test_only_the_ego_lane_is_judged(true_m, predicted_m, errors_m):
    lanes, _ = true_lanes(lines_at(*true_m), Camera(), Criterion())
    found = [
        inspect(lane, predicted_lane(lines_at(*predicted_m), lane), Criterion()) for lane in lanes
    ]
    assert [(verdict.left_error_m, verdict.right_error_m) for verdict in found] == [
        tuple(x if x is None else pytest.approx(x, abs=1e-9) for x in pair) for pair in errors_m
    ]


@pytest.mark.parametrize("radius_m", [-40, 250, 1e6])
@pytest.mark.parametrize("begins_m", [10, 17, 25])
def test_a_short_line_ahead_never_takes_the_place_of_an_edge(radius_m, begins_m):
    def arc(offsets_m, from_m, to_m):
        angle, line_radius_m = (
            np.linspace(from_m, to_m, 4) / radius_m,
            radius_m - np.array(offsets_m),
        )
        ahead_m, right_m = line_radius_m * np.sin(angle), radius_m - line_radius_m * np.cos(angle)
        return np.column_stack([400 + 400 * right_m / ahead_m, 300 + 640 / ahead_m])

    edges = [np.vstack([arc(m, 4, 9), arc(m, 11, 16), arc(m, 18, 26)]) for m in (-1.75, 1.75)]
    others = [arc(m, begins_m, begins_m + 12) for m in (-5.25, 5.25, [2, 3, 4, 5])]
    (lane,), _ = true_lanes([*others, *edges], Camera(), Criterion())
    found = inspect(lane, edges, Criterion())
    assert max(found.left_error_m, found.right_error_m) < 0.02
