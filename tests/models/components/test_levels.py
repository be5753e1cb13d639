import itertools
import json
import re

import pytest
from ruamel.yaml import YAML
from support import MODELS, close, model_of, value

from lambdamu import InputError, solve

RESOLVED = MODELS / "vehicle_resolved.yaml"


def pair(**more):
    """Two like units, which lump exactly into how many have failed."""
    part = model_of(("ok", "bad", "1/h"), ("bad", "ok", "0.1/h"))
    whole = model_of(
        ("none", "one", "2/h"),
        ("one", "both", "1/h"),
        ("one", "none", "0.1/h"),
        ("both", "one", "0.2/h"),
    )
    mapping = {
        "none": "a == 'ok' and b == 'ok'",
        "both": "a == 'bad' and b == 'bad'",
        "one": "otherwise",
    }
    whole |= {
        "parts": {"a": part, "b": part},
        "mapping": mapping,
        "weights": {"one": {"ok, bad": 0.5, "bad, ok": 0.5}},
    }
    driver = model_of(
        ("calm", "busy", {"rate": "0.3/h", "when": "pair == 'both'"}), ("busy", "calm", "0.3/h")
    )
    return {
        "components": {"pair": whole, "driver": driver},
        "down": "pair == 'both'",
        "loss": "driver == 'busy'",
        **more,
    }


def same(result, expected):
    for row in (row for row in expected.rows if row.quantity != "first_failure_share"):
        assert value(result, row.quantity, state=row.state, time=row.time) == close(row.value), row


def test_an_exactly_lumpable_refinement_changes_nothing():
    same(solve(pair(), at=[0.5, 9], refine="pair"), solve(pair(), at=[0.5, 9]))


@pytest.mark.parametrize("upper", [0.7, 0.8, 0.9])
def test_switching_conserves_probability_and_does_not_flip(upper):
    # Without repairs, and from one failed unit: first that state dominates, then its halves
    # dwindle.
    model = json.loads(re.sub(r"0\.[123]/h", "0/h", json.dumps(pair())))
    model["components"]["pair"]["states"] = {"none": {}, "one": {"initial": 1}, "both": {}}
    result = solve(model | {"resolution": {"upper": upper, "lower": 0.2, "step": "0.05 h"}}, at=9)
    spaces = result.details["state_spaces"]
    assert [space["total"] for space in spaces] == close([1] * len(spaces), 1e-12)
    changes = [space["change"] for space in spaces[1:-1]]
    assert changes[:2] == ["refine pair", "abstract pair"] and len(changes) <= 4
    assert all(b["time"] - a["time"] > 0.06 for a, b in itertools.pairwise(spaces[1:-1]))
    same(result, solve(model, at=9))


def test_the_dominating_state_is_resolved_once_it_passes_the_threshold():
    result = solve(RESOLVED, at=2000)
    refined = next(
        s
        for s in result.details["state_spaces"]
        if s["change"] == "refine perception" and s["time"] > 500
    )
    assert refined["subsystems"] == ["weather", "camera", "lidar"] and refined["largest"] < 0.4
    coarse = YAML(typ="safe").load(RESOLVED) | {"resolution": None}
    same(result, solve(coarse, at=2000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": {}}, "sum to 0"),
        ({"weights": {"one": {"ok, ok": 1}}}, "does not map"),
        ({"mapping": {"none": "otherwise"}}, "mapping for each"),
    ],
)
def test_bad_hierarchies(change, message):
    model = pair()
    model["components"]["pair"] |= change
    with pytest.raises(InputError, match=message):
        solve(model)


def test_the_step_follows_its_parameter():
    model = YAML(typ="safe").load(RESOLVED)
    model["parameters"]["check"], model["resolution"]["step"] = "100 h", "check"
    assert (
        solve(model, at=2000, parameters={"check": "900 h"}).details["state_spaces"][1]["time"]
        == 1800
    )
