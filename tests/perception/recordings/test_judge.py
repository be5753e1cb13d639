"""From recorded frames to rates."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from perception.recordings import drives
from support import close, codes, value

from lambdamu import InputError, NoTrustworthyAnswer, estimate_rates, judge

cv2 = pytest.importorskip("cv2", reason="needs the extra frames")
CAMERA = {"fov": drives.FOV, "camera_height": drives.HEIGHT_M}
FRAMES, UNPAINTED = 24, {5, 6, 7, 15}
EXPECTED = ["failed" if i in UNPAINTED else "operational" for i in range(FRAMES)]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    for i in range(FRAMES):
        cv2.imwrite(str(folder / f"{i}.jpg"), drives.image_at(i, i not in UNPAINTED))
    labels = {f"{i}.jpg": drives.columns_at(i) for i in range(FRAMES)}
    (folder / "labels.json").write_text(drives.tusimple(labels))
    return folder


@pytest.fixture
def drive(recorded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(recorded, tmp_path / "drive")


def judged(recordings="drive", store="store", **options):
    done = judge(
        recordings, store, **{"truth": "drive/labels.json", "interval": "0.1s", **CAMERA, **options}
    )
    return done, pd.read_parquet(store).sort_values(["run", "time"], ignore_index=True)


def shifted(frame, metres):
    """The true columns, moved to the right. A metre spans more pixels in lower rows."""
    per_m = (np.array(drives.ROWS) - drives.SIZE[1] / 2) / drives.HEIGHT_M
    return [(u + metres * per_m).tolist() for u in drives.columns_at(frame)]


def test_the_command_then_estimate_finds_exactly_the_unpainted_frames(drive, run):
    words = "judge drive --truth drive/labels.json --interval 0.1s --fov 90 --camera-height 1.6"
    done = run(*words.split(), "-o", "store", "--frames", "seen")
    assert done.code == 0 and "Caveat" not in done.err and "lambdamu estimate store" in done.err
    rows = pd.read_parquet("store")
    assert rows.state.tolist() == EXPECTED and rows.file[10] == "10.jpg"
    assert rows.time.tolist() == close([i / 10 for i in range(FRAMES)])
    assert sorted(path.name[-9:] for path in (drive.parent / "seen").iterdir()) == [
        "0.50s.png",
        "1.50s.png",
    ]
    assert value(estimate_rates("store"), "failure_sequences") == 2
    assert "needs one or more" in run("estimate", "store", "--from-path", "no names").err
    assert value(estimate_rates("store", failed_when="error_m > 0"), "failed_fraction") == 1


def test_frames_that_are_missing_unreadable_or_without_truth(drive):
    (drive / "2.jpg").unlink()
    (drive / "9.jpg").write_bytes((drive / "9.jpg").read_bytes()[:-3000])
    (drive / "10.jpg").write_bytes(b"")
    labels = {f"{i}.jpg": drives.columns_at(i) for i in range(FRAMES) if i != 12} | {"13.jpg": []}
    (drive / "labels.json").write_text(drives.tusimple(labels))
    done, rows = judged()
    why = {9: "unreadable", 10: "unreadable", 12: "no_truth", 13: "unmarked"}
    kept = [i for i in range(FRAMES) if i != 2]
    assert rows.state.fillna(rows.unobserved).tolist() == [why.get(i, EXPECTED[i]) for i in kept]
    assert rows.time.tolist() == close([i / 10 for i in kept])
    assert codes(done) == {*why.values(), "frames_missing", "labels_unused"}
    assert "drive/9.jpg, drive/10.jpg" in " ".join(repr(done).split())


def test_predictions_have_their_error_in_metres_in_either_format(drive, write):
    offsets_m = {i: 0.05 * i - 0.02 for i in range(1, FRAMES)}
    for i, offset_m in offsets_m.items():
        lines = [*shifted(i, offset_m)[::-1], shifted(i, -3.5)[0]]
        rows = (
            " ".join(f"{u} {v}" for u, v in zip(line, drives.ROWS, strict=True)) for line in lines
        )
        write(" \r\n".join(rows), f"culane/drive/{i}.lines.txt")
    bare = [{"raw_file": f"{i}.png", "lanes": shifted(i, m)} for i, m in offsets_m.items()]
    write(json.dumps(bare, indent=1), "bare.json")
    for number, predictions in enumerate(("culane", "bare.json")):
        done, rows = judged(store=f"store{number}", predictions=predictions)
        assert rows.error_m.tolist() == pytest.approx([np.inf, *offsets_m.values()], abs=0.012)
        assert rows.state.tolist() == ["failed"] + ["operational"] * 10 + ["failed"] * 13
        assert codes(done) == {"no_prediction"}
    assert value(estimate_rates("store1", where="predicted"), "inspections") == FRAMES - 1


def test_a_detector_sees_its_frames_in_order_and_detectors_are_not_mixed(drive, write, run):
    code = (
        "import json\nprint('loading')\nlabels = map(json.loads, open('drive/labels.json'))\n"
        "def find(image):\n    own = next(labels)\n"
        "    assert tuple(image[0, 0]) == (50, 60, 70)\n"
        "    lines = [list(zip(u, own['h_samples'])) for u in own['lanes']]\n"
        "    return lines if int(own['raw_file'][:-4]) % {} else (None, None)\n"
    )
    write(code.format(8), "mine.py")
    first, rows = judged(detector="mine:find")
    assert rows.error_m.round(2).tolist() == [0 if i % 8 else np.inf for i in range(FRAMES)]
    again, rows = judged(detector="mine:find", tolerance=0.3)
    assert (first.rows[0].method, again.rows[0].method, len(rows)) == ("added", "replaced", FRAMES)
    write(code.format(2), "mine.py")
    _, rows = judged(detector="mine:find")
    assert "detectors_pooled" in codes(estimate_rates("store"))
    pooled = run("estimate", "store", "--require", "unavailability < 0.99")
    assert pooled.code == 1 and "NOT SHOWN" in pooled.out and "--by detector" in pooled.out
    apart = estimate_rates("store", by="detector")
    failed = [value(apart, "failed_inspections", detector=name) for name in set(rows.detector)]
    assert sorted(failed) == [FRAMES / 8, FRAMES / 2]
    one = estimate_rates("store", where=f'detector == "{first.settings["detector"]}"')
    assert not {"detectors_pooled", "campaigns_pooled"} & (codes(apart) | codes(one))


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("1 / 0", InputError, "ZeroDivisionError"),
        ("return [(1, float('nan'))], None", InputError, "returned"),
        # What it leaves behind keeps the pipe open.
        (
            "import os, time; os.abort() if os.fork() else time.sleep(99)",
            NoTrustworthyAnswer,
            "Nothing was stored",
        ),
    ],
)
def test_a_detector_that_breaks_stores_nothing(drive, write, body, error, message):
    write(f"def find(image):\n    {body}\n", "mine.py")
    with pytest.raises(error, match=message):
        judged(detector="mine:find", memoryless=True)
    assert not (drive.parent / "store").exists()


def test_a_video_and_folders_with_conditions_and_labels_of_their_own(drive, tmp_path):
    images = [cv2.imread(str(drive / f"{i}.jpg")) for i in range(FRAMES)]
    shutil.copytree(drive, "all/rain/front")
    (tmp_path / "all/clear/front").mkdir(parents=True)
    drives.write_video("all/clear/front/cam.avi", images, 10)
    from_one = {f"cam_{i + 1:04}.jpg": drives.columns_at(i) for i in range(FRAMES)}
    (tmp_path / "all/clear/front/labels.json").write_text(drives.tusimple(from_one))
    done, rows = judged("all", truth="all", from_path="{weather}/front")
    assert not codes(done)
    for weather in ("clear", "rain"):
        assert rows[rows.weather == weather].state.tolist() == EXPECTED


def test_overlapping_frames_are_neither_lost_nor_counted_twice(drive):
    def of(frames, **options):
        named = [f"drive/{i}.jpg" for i in frames]
        return judged(named, predictions="drive/labels.json", **options)

    of(range(4, 14))
    assert [len(of(frames)[1]) for frames in (range(5, 10), range(11, 22))] == [10, 18]
    done, rows = of(range(24))
    assert (done.rows[0].method, sorted(rows.frame)) == ("replaced", list(range(24)))
    with pytest.raises(InputError, match="--replace"):
        of(range(12), tolerance=0.4)
    rows = of(range(12), tolerance=0.4, replace=True)[1]
    assert (len(rows), rows.image_hash.nunique(), rows.campaign.nunique()) == (24, 24, 2)
    done, rows = of(range(18, 24), detector_name="1.10")
    assert set(rows.detector) > {"1.10@predictions"} and len(rows) == 30


def test_sparse_truth_and_a_camera_that_the_truth_contradicts(drive, write):
    write(
        drives.tusimple({f"{i}.jpg": drives.columns_at(i) for i in range(0, FRAMES, 3)}), "3.json"
    )
    options = {"truth": "3.json", "predictions": "3.json"}
    done, _ = judged(**options, camera_height=1.1, camera_pitch=-2)
    assert codes(done) == {"no_truth", "sparse_truth", "pitch_differs", "lane_width_unusual"}
    assert "the camera is 1.60 m high" in " ".join(repr(done).split())
    write(drives.tusimple({f"{i}.jpg": drives.columns_at(i) for i in (0, 3, 6, 18, 21)}), "3.json")
    judged(**options, store="other", only_labelled=True)
    assert value(estimate_rates("other"), "observed_time") == close(0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": None}, "--interval"),
        ({"interval": "0s"}, "too short"),
        ({"fov": 180}, "--fov"),
        ({"camera_height": float("nan")}, "--camera-height"),
        ({"far": 7}, "--near"),
        ({"truth": "drive/0.jpg"}, "not UTF-8"),
        ({"truth": "none.json"}, "no such file"),
        ({"recordings": "drive/labels.json"}, "no image"),
        ({"store": "drive"}, "not a store"),
        ({"frames": "drive/seen"}, "among the frames"),
        ({"detector": "a:b", "predictions": "drive/labels.json"}, "one of them"),
        ({"detector": print}, "module:function"),
        ({"from_path": "{state}"}, "judge writes the column state itself"),
        ({"camera_pitch": 40, "predictions": "drive/labels.json"}, "No frame could be judged"),
    ],
)
def test_bad_options_are_clear(drive, options, message):
    with pytest.raises(InputError, match=message):
        judged(**options)
