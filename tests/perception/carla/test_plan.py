"""Campaign files and stores of earlier releases still open, resume and stay apart as they did."""

import pytest
from support import ROOT, codes

from lambdamu import estimate_rates, harvest
from lambdamu.ingest.store.journal import Journal

CAMPAIGN = {"town": "Town05", "duration": "2 s"}
USERS = CAMPAIGN | {"detector": "json.decoder:find", "seeds": [1, 2]}


def planned(campaign, store=None):
    """The name and the outcome of each run, and the codes of the caveats."""
    dry_run = harvest(campaign, store, dry_run=True)
    return [(row.condition["run"], row.method) for row in dry_run.rows], codes(dry_run)


def store_run(store, name, record, **columns):
    journal = Journal(store, name)
    for time_s, state in enumerate(["operational", "failed", "operational"]):
        journal.write({"time": time_s, "state": state, "left_error_m": 0.1, **columns})
    journal.close(record)


@pytest.mark.parametrize(
    ("detector", "released_name"),
    [(None, "seed=1 fadee9"), ("lambdamu.ingest.carla.detector:detect_lanes", "seed=1 8c8dd8")],
)
def test_both_names_of_the_built_in_detector_resume_their_campaign(
    tmp_path, detector, released_name
):
    pytest.importorskip("cv2", reason="needs the extra frames")
    name, campaign = f"{released_name}-1e216860", CAMPAIGN | {"detector": detector}
    assert planned(campaign) == ([(name, "to_drive")], set())
    assert "built-in detector passes" in repr(harvest(campaign, dry_run=True))
    store_run(tmp_path, name, {"complete": True, "detector": "built-in@1e216860"})
    assert planned(campaign, tmp_path) == ([(name, "in_store")], set())


def test_a_released_store_keeps_the_names_of_its_finished_and_unfinished_runs():
    campaign = CAMPAIGN | {"warm_up": "1 s", "camera": {"width": 320, "height": 180}}
    store = ROOT / "tests/fixtures/harvested_format_1"
    runs, caveats = planned(campaign | {"seeds": [1, 2, 3]}, store)
    assert [("-" in name, outcome) for name, outcome in runs] == [
        (False, "in_store"),
        (False, "to_drive"),
        (True, "to_drive"),
    ]
    assert "earlier_detector" in caveats


@pytest.mark.parametrize(
    ("recorded", "driven_since", "is_resumed", "caveats"),
    [
        (None, None, True, {"earlier_detector"}),
        (None, "present", True, {"earlier_detector"}),
        (None, "other", False, set()),
        ("present", "other", True, set()),
        ("other", None, False, set()),
    ],
)
def test_a_run_without_a_hash_is_resumed_unless_other_code_is_known(
    tmp_path, recorded, driven_since, is_resumed, caveats
):
    (first, _), (second, _) = planned(USERS)[0]
    unhashed, present_hash = first.split("-")
    hashes = {"present": present_hash, "other": "0123abcd"}

    def record(code):
        detector = {"detector": f"json.decoder:find@{hashes[code]}"} if code else {}
        return {"complete": True} | detector

    store_run(tmp_path, unhashed, record(recorded))
    if driven_since:
        store_run(
            tmp_path, second.replace(present_hash, hashes[driven_since]), record(driven_since)
        )
    runs, found_caveats = planned(USERS, tmp_path)
    assert runs[0] == ((unhashed, "in_store") if is_resumed else (first, "to_drive"))
    assert found_caveats == caveats


def test_a_run_with_the_hash_comes_before_one_without(tmp_path):
    (name, _), _ = planned(USERS)[0]
    store_run(tmp_path, name.split("-")[0], {"complete": True})
    store_run(tmp_path, name, {})
    assert planned(USERS, tmp_path)[0][0] == (name, "to_drive")


def test_a_detector_without_a_hash_is_kept_apart_from_its_name_with_one(tmp_path, run):
    record = {"complete": True, "campaign": {"town": "Town05", "detector": "mine:find"}}
    store_run(tmp_path, "seed=1 abcdef", record)
    labels = {"campaign": "Town05-abcdef", "detector": "mine:find@0123abcd"}
    store_run(tmp_path, "seed=2 abcdef-0123abcd", record, **labels)
    assert "detectors_pooled" in codes(estimate_rates(tmp_path))
    assert run("estimate", tmp_path, "--require", "unavailability < 0.999999").code == 1
    apart = estimate_rates(tmp_path, by="detector")
    assert {row.condition["detector"] for row in apart.rows} == {"mine:find", "mine:find@0123abcd"}
    assert not {"detectors_pooled", "campaigns_pooled"} & codes(apart)
