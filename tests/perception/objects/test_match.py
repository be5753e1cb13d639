"""`match` on KITTI, MOTChallenge and tables: their rules, the two logs, and what is refused."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import DATA, codes, value

from lambdamu import InputError, estimate_rates, match_objects

BOXES = DATA / "boxes"
INFO = "[Sequence]\nframeRate=25\nseqLength=100\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def match(truth="truth", detections="found", **options):
    return match_objects(truth, "o.csv", detections=detections, **options)


def counts(matched, **about):
    return [value(matched, q, **about) for q in ("true_boxes", "missed", "false_detections")]


def kitti(kind, left, height=50, number=1, frame=0, truncation=0, occlusion=0, score=""):
    box = f"{left} 100 {left + 60} {100 + height}"
    return f"{frame} {number} {kind} {truncation} {occlusion} 0 {box} 1 1 4 3 1 4 0 {score}\n"


def walker(frames, rest="0.9,-1,-1,-1", shift=0, number=1):
    return "".join(f"{f + shift},{number},{100 + 2 * f},50,40,90,{rest}\n" for f in frames)


@pytest.fixture
def walk(write):
    """Write a walker's 100 frames in MOTChallenge's format, and the detections that are given."""

    def write_walk(found, name="walk", truth=None):
        write(truth or walker(range(1, 101), "1,1,0.8"), f"truth/{name}/gt/gt.txt")
        write(INFO, f"truth/{name}/seqinfo.ini")
        if found is not None:
            write(found, f"found/{name}.txt")

    return write_walk


@pytest.mark.parametrize(
    ("truth", "found", "expected"),
    [
        (kitti("Van", 200), kitti("Car", 200), [0, 0, 0]),
        (kitti("Truck", 200), kitti("Car", 200), [0, 0, 1]),
        (kitti("Car", 200), kitti("Van", 200), [1, 1, 0]),
        (kitti("Car", 200, truncation=1), kitti("Car", 200), [0, 0, 0]),
        (kitti("Car", 200, occlusion=3), "", [0, 0, 0]),
        (kitti("car", 200, occlusion=2), kitti("CAR", 205, number=-1), [1, 0, 0]),
        (kitti("Car", 200, number=-1), kitti("Car", 200), [0, 0, 1]),
        (kitti("Car", 200, height=20), "", [1, 1, 0]),
        (kitti("Car", 200), kitti("Car", 200) + kitti("Car", 201), [1, 0, 1]),
        ("", kitti("Car", 200, height=25) + kitti("Car", 400, height=26), [0, 0, 1]),
        (kitti("DontCare", 200, 500, -1), kitti("Car", 229) + kitti("Car", 230), [0, 0, 1]),
        (kitti("Person_sitting", 200), kitti("Pedestrian", 200), [0, 0, 0]),
        (kitti("Pedestrian", 200), kitti("Car", 200), [1, 1, 1]),
    ],
)
def test_kittis_rules(write, truth, found, expected):
    """Each case stands beside one car that is found."""
    write(kitti("Car", 900, number=9) + truth, "truth/0000.txt")
    write(kitti("Car", 901) + found, "found/0000.txt")
    assert counts(match(interval=0.1)) == [1 + expected[0], *expected[1:]]


def test_kittis_seqmap_gives_the_frames_and_its_labels_are_logged(write):
    write(kitti("Car", 200, occlusion=1, frame=1), "truth/label_02/0000.txt")
    write(kitti("Car", 200, frame=1) + kitti("Car", 200, frame=3), "found/data/0000.txt")
    with pytest.raises(InputError, match=r"0000.txt:2: the frame \"3\" is not in the sequence"):
        match(interval="0.1s")
    write("0000 empty 000000 000005\n", "truth/evaluate_tracking.seqmap.training")
    with pytest.raises(InputError, match="--interval"):
        match()
    assert "class_without_truth" in codes(match(interval="0.1s"))
    assert pd.read_csv("o_ghosts.csv").false_detections.tolist() == [0, 0, 0, 1, 0]
    assert pd.read_csv("o.csv", dtype={"sequence": str}).to_dict("records") == [
        {"sequence": "0000", "object": 1, "time": 0.1, "frame": 1, "found": 1, "class": "Car"}
        | {"distance_m": 5, "occlusion": 1, "truncation": 0, "width_px": 60, "height_px": 50}
    ]


@pytest.mark.parametrize(
    ("rest", "options", "false"),
    [
        ("0,1,1", {}, 1),
        ("0,3,1", {}, 1),
        ("0,7,1", {}, 0),
        ("0,6,1", {"benchmark": "MOT17"}, 1),
        ("0,6,1", {"benchmark": "mot20"}, 0),
        ("0,7,1", {"benchmark": "MOT15"}, 1),
    ],
)
def test_motchallenges_rules(walk, rest, options, false):
    truth = walker([1], "1,1,1") + walker([90], rest, number=2)
    walk(walker([1, 90]), truth=truth)
    assert counts(match(**options)) == [1, 0, false]


def test_the_benchmark_is_asked_for_only_where_the_rules_differ(walk):
    truth = walker([1], "1,1,1") + walker([90], "0,6,1", number=2)
    walk(walker([1, 90]), "MOT20-01", truth)
    walk(walker([1]), "campus", walker([1], "1,4.5,2.2,0"))
    assert counts(match()) == [2, 0, 0]
    walk(walker([1]), "street", truth)
    with pytest.raises(InputError, match="--benchmark MOT20"):
        match()


def test_the_logs_give_the_durations_of_misses_and_of_ghosts(walk):
    ghost = "".join(f"{frame},8,900,50,40,90,0.9,-1,-1,-1\n" for frame in range(40, 60))
    walk(ghost + walker(frame for frame in range(1, 101) if not 20 <= frame < 30))
    assert counts(matched := match()) == [100, 10, 20] and not matched.caveats
    misses = estimate_rates("o.csv", run=["sequence", "object"], failed_when="not found")
    ghosts = estimate_rates("o_ghosts.csv", run="sequence", failed_when="false_detections > 0")
    assert value(misses, "longest_outage") == pytest.approx(0.4)
    assert value(ghosts, "longest_outage") == pytest.approx(0.8)
    assert "time_unit_assumed" not in codes(misses)


@pytest.mark.parametrize("spell", ["\r\n", ",\n", "\n\n"])
def test_line_ends_spaces_and_encodings_change_nothing(walk, spell):
    walk(walker(range(11, 101)).replace(",", ", ").replace("\n", spell).encode("utf-16"))
    assert counts(match()) == [100, 10, 0]


ALL = walker(range(1, 101))
AS_CORNERS = "".join(f"{f},1,{100 + 2 * f},50,{140 + 2 * f},140,1\n" for f in range(1, 101))


@pytest.mark.parametrize(
    ("found", "options", "message"),
    [
        (walker(range(1, 101), shift=-1), {}, 'walk.txt:1: the frame "0" is not in the sequence'),
        (walker(range(1, 101), shift=1), {}, 'walk.txt:100: the frame "101"'),
        (ALL + "7.5,1,1,1,9,9,1,-1,-1,-1\n", {}, "walk.txt:101: .* not a whole number"),
        (ALL + "\n7,1,nan,1,9,9,1,-1,-1,-1\n", {}, 'walk.txt:102: the left "nan" is not a number'),
        (ALL + "7,1,1,1,9,9,,-1,-1,-1\n", {}, 'walk.txt:101: the score ""'),
        (ALL + "7,1,1,x,9,9,1,-1,-1,-1\n", {}, 'walk.txt:101: "x" in column "top"'),
        (ALL[:-20], {}, "walk.txt:100: the line has 4 cells, and not 10"),
        (ALL.replace(",40,", ",-40,"), {}, "walk.txt:1: the box has no area"),
        (AS_CORNERS, {}, "walk.txt:1: width and height seem to be the right and bottom edges"),
        (walker(range(1, 101), "1,1,0.8"), {}, "walk.txt: is the truth itself"),
        (ALL, {"min_score": 5}, "has no score of 5 or more"),
        (walker(range(1, 101), ""), {"min_score": 0.5}, "has no scores"),
        (ALL + 2 * walker(range(1, 101), "0.01,-1,-1,-1"), {}, "--min-score"),
        (ALL, {"min_score": "lidar=1"}, '"lidar" is no detector'),
        (ALL, {"min_score": "nan"}, "needs one number"),
        (ALL, {"classes": "car"}, "The classes are: pedestrian"),
        (ALL, {"sequences": "run*"}, "fits no sequence"),
        (ALL, {"interval": "0.1s"}, "--interval: contradicts"),
        (ALL, {"iou": 50}, "up to 1"),
        (ALL, {"detections": ["found", "truth"]}, "needs a different name"),
        (ALL, {"detections": "truth", "missing": "empty"}, "has no detections for walk"),
    ],
    ids=lambda case: str(case)[:20],
)
def test_faulty_results_and_options_are_refused_and_nothing_is_written(
    walk, found, options, message
):
    walk(found)
    with pytest.raises(InputError, match=message):
        match(**options)
    assert sorted(path.name for path in Path().iterdir()) == ["found", "truth"]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (walker([1, 2, 2], "1,1,1"), 'gt.txt:3: the id "1" has another box'),
        (walker([1], "1,14,1"), 'gt.txt:1: the class "14" is not known'),
        (walker([1], "0,1,1"), "No true box of pedestrian"),
        (
            walker(range(1, 100), "1,1,1") + "100,1,5,5,0,9,1,1,1\n",
            "gt.txt:100: the box has no area",
        ),
        (AS_CORNERS, "right and bottom edges"),
    ],
    ids=range(5),
)
def test_faulty_truth_is_refused(walk, truth, message):
    walk(walker([1]), truth=truth)
    with pytest.raises(InputError, match=message):
        match()


def test_a_missing_file_is_empty_or_skipped_only_by_the_users_word(walk, write):
    walk(ALL)
    walk(None, "other")
    write(ALL, "found/stray.txt")
    with pytest.raises(InputError, match="found: has no detections for other"):
        match()
    assert counts(match(missing="skip")) == counts(match(sequences="w*")) == [100, 0, 0]
    assert counts(matched := match(missing="empty")) == [200, 100, 0]
    assert set(codes(matched)) == {"sequences_missing", "sequences_unknown"}
    assert pd.read_csv("o_ghosts.csv").false_detections.tolist() == [0] * 200


@pytest.mark.parametrize("last", [0, 50])
def test_results_that_end_early_do_not_show_that_there_are_no_ghosts(walk, last):
    walk(walker(range(1, last + 1)))
    assert "detections_end_early" in codes(match())
    assert pd.read_csv("o_ghosts.csv").false_detections.count() == last
    assert "detections_end_early" not in codes(match(missing="empty"))
    assert pd.read_csv("o_ghosts.csv").false_detections.count() == 100


def test_frames_between_sparse_labels_do_not_cut_a_ghost_into_pieces(walk):
    labelled = range(3, 101, 5)
    ghost = "".join(f"{frame},8,900,50,40,90,0.9,-1,-1,-1\n" for frame in labelled[4:10])
    walk(walker([*labelled, 4]) + ghost, truth=walker(labelled, "1,1,1"))
    assert counts(matched := match()) == [20, 0, 6] and "sparse_truth" in codes(matched)
    assert pd.read_csv("o_ghosts.csv").false_detections.tolist() == [0] * 4 + [1] * 6 + [0] * 10


@pytest.mark.parametrize(("shift", "word"), [(1, "too high"), (-1, "too low")])
def test_frame_numbers_that_are_off_by_one_are_noticed(walk, shift, word):
    walk(walker(range(2, 100), shift=shift))
    (caveat,) = match().caveats
    assert caveat.code == "frames_shifted" and word in caveat.message


def test_a_rare_detection_without_area_is_false_and_is_named(walk):
    walk(ALL + "7,1,114,50,0,90,1,-1,-1,-1\n")
    assert counts(matched := match()) == [100, 0, 1]
    assert "walk.txt:101 has no area" in matched.caveats[0].message


@pytest.mark.parametrize("names", [("MOT17-02-DPM", "MOT17-02-SDP"), ("a", "b")])
def test_copies_of_a_sequence_count_only_by_the_users_word(walk, names):
    walk(ALL, names[0])
    walk(ALL if names[0] == "a" else walker(range(3, 101)), names[1])
    with pytest.raises(InputError, match=f"{names[1]} is a copy of {names[0]}"):
        match()
    assert value(match(keep_copies=True), "true_boxes") == 200


def test_each_detector_has_its_columns_and_its_least_score(walk, write):
    walk(ALL)
    write(walker(range(1, 31), "2") + walker(range(31, 101), "7"), "rain=5/walk.txt")
    matched = match(detections=["camera=found", "lidar=rain=5"], min_score=["0.5", "lidar=7"])
    assert counts(matched, detector="camera") == [100, 0, 0]
    assert counts(matched, detector="lidar") == [100, 30, 0]
    assert pd.read_csv("o.csv")[["camera_found", "lidar_found"]].sum().tolist() == [100, 70]
    assert counts(match(detections="rain=5")) == [100, 0, 0]


TRUE_TABLE = """Labels of the test track
Sequence;Frame;Track ID;Label;x1;y1;x2;y2;distance_m;weather;ignore
a;10;k;Car;10,5;10;50;50;20,5;rain;0
a;11;k;Car;10,5;10;50;50;;rain;0
a;11;m;car;110;10;150;50;30;rain;1
a;11;n;Bike;210;10;250;50;30;rain;0
a;13;;;;;;;;;
"""
FOUND_TABLE = """sequence,frame,class,left,top,width,height
a,10,car,10,10,40,40
a,11,car,110,10,40,40
a,11,car,210,10,40,40
a,13,car,10,10,40,40
"""


def test_a_table_is_read_like_a_log_and_hands_on_its_conditions(write):
    truth, found = write(TRUE_TABLE, "t.csv"), write(FOUND_TABLE + ",,,,,,\n", "f.csv")
    matched = match(truth, found, interval="50ms")
    assert counts(matched) == [3, 2, 2] and value(matched, "ignored_boxes") == 1
    assert "class_not_detected" in codes(matched)
    log = pd.read_csv("o.csv").fillna(-1)[["object", "time", "found", "distance_m", "weather"]]
    assert log.values.tolist() == [
        ["k", 0, 1, 20.5, "rain"],
        ["k", 0.05, 0, -1, "rain"],
        ["n", 0.05, 0, 30, "rain"],
    ]
    assert pd.read_csv("o_ghosts.csv").false_detections.tolist() == [0, 1, 0, 1]


def test_a_table_may_have_times_in_place_of_frames(write):
    rows = [f"{time_ms},1,0,0,9,9\n" for time_ms in (1000, 1040, 1110)]
    truth = write("time_ms,object,left,top,right,bottom\n" + "".join(rows), "t.csv")
    found = write("time_s,left,top,right,bottom\n1.04,0,0,9,9\n", "f.csv")
    match(truth, found)
    assert pd.read_csv("o.csv")[["time", "found"]].values.tolist() == [[1, 0], [1.04, 1], [1.11, 0]]
    with pytest.raises(InputError, match=r"f.csv:2: the time_s \"1.05\" is not in the truth"):
        match(truth, write(found.read_text().replace("1.04", "1.05"), "f.csv"))
    with pytest.raises(InputError, match="no time of a known unit"):
        match(write(truth.read_text().replace("time_ms", "timestamp"), "t.csv"), found)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (FOUND_TABLE.replace("left,top", "x,y"), "f.csv:1: has no column for left, top"),
        (FOUND_TABLE.replace("class", "kind"), "has no column for class"),
        (
            FOUND_TABLE.replace("13,car", "13,lorry"),
            'f.csv:5: the class "lorry" is not in the truth',
        ),
        (FOUND_TABLE.replace("a,13", "a,14"), "add a row without a box"),
        (FOUND_TABLE.replace("110", ""), "f.csv:3: the left"),
        (FOUND_TABLE[:-7], "f.csv:5: the last row is cut off"),
    ],
    ids=range(6),
)
def test_a_faulty_table_is_refused(write, found, message):
    with pytest.raises(InputError, match=message):
        match(write(TRUE_TABLE, "t.csv"), write(found, "f.csv"), interval=0.1)


def test_a_true_object_without_a_box_is_not_passed_over(write):
    with pytest.raises(InputError, match=r"t.csv:7: .* is not a number"):
        match(write(TRUE_TABLE.replace("13;;", "13;k;Car"), "t.csv"), write(FOUND_TABLE, "f.csv"))


def test_neither_log_is_written_over_an_input(write):
    truth, found = write(TRUE_TABLE, "t.csv"), write(FOUND_TABLE, "o_ghosts.csv")
    with pytest.raises(InputError, match="never written over"):
        match(truth, found, interval=0.1)
    assert found.read_text() == FOUND_TABLE


def test_the_command_writes_a_report_and_names_the_next_commands(run):
    detectors = [
        w for n in ("camera", "lidar") for w in ("--detections", f"{n}={BOXES}/{n}.parquet")
    ]
    words = ["--interval", "0.1s", "-o", "o.parquet", "--report", "r.html", "--sequence", "d0[1-4]"]
    done = run("match", BOXES / "truth.csv", *detectors, *words)
    assert done.code == 0 and '--channel "lidar=not lidar_found"' in done.err
    assert set(re.findall(r'<img alt="([^"]*)"', Path("r.html").read_text())) == {
        "Miss probability",
        "How long misses last: camera",
        "How long misses last: lidar",
    }


def test_the_command_imports_no_pandas(walk):
    walk(walker(range(11, 101)))
    command = [sys.executable, "-X", "importtime", "-m", "lambdamu", "match", "truth", "--json"]
    command += ["--detections", "found", "--class", "Pedestrian", "-o", "o.parquet"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["results"][1] == {
        "condition": {},
        "quantity": "missed",
        "value": 10,
    }
    assert " pandas" not in done.stderr
