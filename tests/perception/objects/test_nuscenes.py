"""nuScenes' tables are matched by the devkit's rule, and faulty results are refused."""

import pandas as pd
import pytest
from perception.objects.scenes import by_the_rule, simulated_scenes, write_scenes
from support import codes, value

from lambdamu import InputError, estimate_rates, match_objects


@pytest.fixture
def match(tmp_path):
    def match_scenes(tables, results, **options):
        truth, detections = write_scenes(tmp_path, tables, results)
        return match_objects(truth, tmp_path / "o.parquet", detections=detections, **options)

    return match_scenes


@pytest.mark.parametrize(("seed", "threshold_m"), [(0, 2), (1, 1), (2, 4)])
def test_each_true_box_is_found_or_missed_as_by_the_rule(match, tmp_path, seed, threshold_m):
    scenes = simulated_scenes(seed)
    matched = match(*scenes, min_score=0.2, max_distance=threshold_m)
    found, false = by_the_rule(*scenes, 0.2, threshold_m)
    log = pd.read_parquet(tmp_path / "o.parquet")
    tokens = log.sequence + "/" + (12 - log.frame).astype(str) + "." + log.object.str[11:]
    assert dict(zip(tokens, log.found, strict=True)) == found
    assert value(matched, "false_detections") == false
    assert 0 < value(matched, "missed") < len(found)


def test_the_logs_keep_the_uneven_times_and_estimate_reads_them(match, tmp_path):
    tables, results = simulated_scenes(0)
    match(tables, results, min_score=0.2)
    times_us = [sample["timestamp"] for sample in tables["sample"][:12]]
    times_s = pd.read_parquet(tmp_path / "o_ghosts.parquet").time[:12]
    assert times_s.tolist() == pytest.approx([(t - times_us[0]) / 1e6 for t in times_us])
    rates = estimate_rates(
        tmp_path / "o.parquet", "class", run=["sequence", "object"], failed_when="not found"
    )
    assert "time_unit_assumed" not in codes(rates)
    assert 0.1 < value(rates, "unavailability", **{"class": "car"}) < 0.5


def test_a_scene_outside_the_results_needs_the_users_word(match):
    tables, results = simulated_scenes(0, samples=3)
    results = {sample: boxes for sample, boxes in results.items() if "0103" in sample}
    with pytest.raises(InputError, match="no detections for scene-0916"):
        match(tables, results)
    skipped, empty = (match(tables, results, missing=word) for word in ("skip", "empty"))
    assert "sequences_missing" in codes(skipped)
    more = value(empty, "true_boxes") - value(skipped, "true_boxes")
    assert value(empty, "missed") - value(skipped, "missed") == more > 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda results: results.pop("scene-0103/2"), 'lacks the sample "scene-0103/2"'),
        (lambda results: results.update(other=[]), 'has the sample "other"'),
        (lambda results: results["scene-0103/2"][0].update(detection_name="van"), "not a class"),
        (lambda results: results["scene-0103/2"][0].update(detection_score=None), "NaN"),
        (lambda results: results["scene-0103/2"][0].pop("detection_score"), "score' is missing"),
        (
            lambda results: results["scene-0103/2"][0].update(translation=[1, 2]),
            "not in the format",
        ),
    ],
)
def test_faulty_results_are_refused(match, spoil, message):
    tables, results = simulated_scenes(0, samples=3)
    spoil(results)
    with pytest.raises(InputError, match=message) as refusal:
        match(tables, results, missing="empty")
    assert refusal.value.place.endswith("results.json")


def test_the_threshold_is_a_distance(match):
    with pytest.raises(InputError, match="--max-distance"):
        match(*simulated_scenes(0, samples=2), iou=0.5)
