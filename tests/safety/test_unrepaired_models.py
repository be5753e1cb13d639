"""Counts and lives in models, hazard analyses and exports."""

import math
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, codes, limits, model_of, value

from lambdamu import InputError, estimate_rates, export_to, hara, load_rates, sensitivity, solve
from lambdamu.api.models import set_up

MILE_KM = 1.609344
AGES = 900 * np.random.default_rng(1).weibull(2.5, 60)


def failing(parameters=None, **fitted):
    timing = {"fitted": {"event": "failure", **fitted}}
    return model_of(("ok", "dead", timing), down=["dead"], parameters=parameters or {})


def counts(unit, failures=5):
    table = pd.DataFrame({"n": [failures], "x": [1e4]})
    return estimate_rates(table, count="n", exposure="x", exposure_unit=unit)


def lives(unit, **options):
    table = pd.DataFrame({"age": np.minimum(AGES, 1000), "failed": AGES < 1000})
    return estimate_rates(table, age="age", exposure_unit=unit, unit="h", **options)


@pytest.fixture(scope="module")
def in_hours():
    return lives("h", at=[100, 1000])


def weibull_of(rates):
    return stats.weibull_min(value(rates, "failure_shape"), scale=value(rates, "failure_scale"))


@pytest.mark.parametrize(
    ("unit", "model", "per_h"),
    [
        ("h", failing(), 1),
        ("km", failing(speed="50 km/h"), 50),
        ("mi", failing({"speed": "10 m/s"}), 36 / MILE_KM),
        ("m", failing({"v": "30 mph", "speed": "1 km/h"}, speed="v"), 30_000 * MILE_KM),
        ("demand", failing({"demand_rate": "2/min"}), 120),
    ],
)
def test_a_counted_rate_reaches_a_model_with_its_limits(unit, model, per_h, tmp_path):
    counts(unit).save(tmp_path / "rates.json")
    rates = load_rates(tmp_path / "rates.json")
    expected = np.array(limits(rates, "mttf")) / per_h
    assert limits(solve(model, rates=rates), "mttf") == close(expected)


def test_a_speed_is_a_parameter_like_any_other():
    model, rates = failing({"speed": "50 km/h"}), counts("km")
    assert value(solve(model, rates=rates, parameters={"speed": "100 km/h"}), "mttf") == close(20)
    found = sensitivity(model, rates=rates, quantity="mttf")
    assert value(found, "elasticity", parameter="speed") == close(-1, 1e-6)
    assert value(found, "parameter_value", parameter="ok->dead.rate_per_km") == close(5e-4)
    bound = solve(model, rates=counts("km", 0))
    assert limits(bound, "mttf")[:2] == close((None, 200 / -math.log(0.05)))


@pytest.mark.parametrize(
    ("unit", "model", "settings", "words"),
    [
        ("km", failing(), {}, "the model has no speed"),
        ("km", failing({"speed": 50}), {}, "the model has no speed"),
        ("km", failing(speed="50/h"), {}, "no speed with its unit"),
        ("km", failing({"speed": "50 km/h"}), {"speed": 80}, "no speed with its unit"),
        ("demand", failing({"speed": "50 km/h"}), {}, "the model has no demand_rate"),
        ("h", failing(speed="50 km/h"), {}, "the rates are not per km"),
    ],
)
def test_a_missing_or_wrong_exposure_rate_is_refused(unit, model, settings, words):
    with pytest.raises(InputError, match=words):
        solve(model, rates=counts(unit), parameters=settings)


def test_a_life_has_the_limits_of_its_rows_unless_a_family_is_named(in_hours):
    asked = {"rates": in_hours, "at": 100, "require": "unreliability < 0.03"}
    unnamed, named = solve(failing(), **asked), solve(failing(method="weibull"), **asked)
    expected = limits(in_hours, "unreliability", time=100)
    assert limits(unnamed, "unreliability") == close(expected, 1e-3)
    expected = limits(in_hours, "unreliability", time=100, method="weibull")
    assert limits(named, "unreliability") == close(expected, 0.02)
    assert limits(unnamed, "mttf") == close(limits(in_hours, "mttf"), 0.03)
    assert (unnamed.met, named.met) == (False, True)


def test_a_life_in_kilometres_lasts_as_long_as_the_speed_lets_it(in_hours, tmp_path):
    (written,) = lives("km").save_model(tmp_path / "model.yaml")
    with pytest.raises(InputError, match="no speed"):
        solve(written)
    written.write_text(written.read_text() + "parameters: {speed: 100 km/h}\n")
    expected = limits(in_hours, "unreliability", time=1000)
    assert limits(solve(written, at=10), "unreliability") == close(expected, 0.01)


def test_a_life_that_another_transition_restarts_meets_no_requirement(in_hours):
    def met(**fitted):
        model = failing(**fitted)
        model["states"]["parked"] = {}
        model["transitions"] += [
            {"from": "ok", "to": "parked", "rate": "1/h"},
            {"from": "parked", "to": "ok", "rate": "1/h"},
        ]
        solution = solve(model, rates=in_hours, require="mttf > 1 h")
        return solution.met, "life_restarted" in codes(solution)

    assert (met(), met(method="envelope")) == ((False, True), (True, False))


def test_a_survivor_in_a_flat_model_or_a_paused_statechart_is_restarted_too(in_hours):
    life = {"fitted": {"event": "failure"}}
    pair = model_of(
        ("two", "one", life), ("two", "one", life), ("one", "none", life), down=["none"]
    )
    standby = model_of(("two", "one", life), ("one", "none", life), down=["none"])
    chart = {
        "states": {"ok": {"initial": True}, "idle": {}, "dead": {"critical": True}},
        "delays": {"life": life, "pause": {"rate": "1/h"}},
        "transitions": [
            {"from": "ok", "to": "dead", "on": "life"},
            {"from": "ok", "to": "idle", "on": "pause"},
            {"from": "idle", "to": "ok", "on": "pause"},
        ],
    }
    models = (pair, standby, {"statechart": chart})
    found = ["life_restarted" in codes(set_up(m, rates=in_hours, unit="h")) for m in models]
    assert found == [True, False, True]


def test_failures_at_one_age_have_all_happened_by_then():
    table = pd.DataFrame({"age_h": [100, 500, 1000], "failed": [1, 1, 0], "n": [2, 200, 798]})
    rates = estimate_rates(table, age="age_h", count="n")
    high = stats.binomtest(202, 1000).proportion_ci(0.95, "exact").high
    assert solve(failing(), rates=rates, at=500).row("unreliability").high == close(high, 1e-3)
    assert not hara(hazards(), rates=rates, require="expected_loss < 1").met


def test_with_repairs_only_a_failure_that_comes_once_takes_the_first_life():
    firsts = AGES[:20]
    stays = [("failed", 1), ("ok", 5)] * 3
    rows = [(i, *stay) for i, first in enumerate(firsts) for stay in [("ok", first), *stays]]
    log = pd.DataFrame(rows, columns=["run", "state", "duration_h"])
    rates, repaired = estimate_rates(log, new_at_start=True, unit="h"), failing()
    repaired["transitions"].append({"from": "dead", "to": "ok", "rate": "1/h"})
    assert value(solve(failing(), rates=rates), "mttf") == close(firsts.mean(), 0.01)
    assert value(solve(repaired, rates=rates), "mttf") == close((firsts.mean() + 15) / 3)


def hazards(**columns):
    classes = {"severity": 3, "exposure": 4, "controllability": 3}
    return pd.DataFrame({"hazard": ["H"], "situation": "O", **classes, **columns})


@pytest.mark.parametrize(
    ("unit", "columns", "per_h"),
    [
        ("km", {"speed": "50 km/h"}, 50),
        ("mi", {"Speed (mph)": 30}, 30),
        ("demand", {"demand_rate": "2/h"}, 2),
        ("h", {"speed": "fast"}, 1),
    ],
)
def test_a_hazard_has_the_counted_rate_at_its_exposure_rate(unit, columns, per_h):
    rates = counts(unit)
    expected = np.array(limits(rates, "failure_rate")) * per_h
    assert limits(hara(hazards(**columns), rates=rates), "measured_rate") == close(expected)
    latent = hara(hazards(**columns), rates=rates, latent=True)
    assert value(latent, "probability") == close(-math.expm1(-expected[0]))


def test_a_hazard_without_a_speed_is_refused():
    for columns, words in (({}, "has no speed"), ({"speed": 50}, "is not a speed")):
        with pytest.raises(InputError, match=words):
            hara(hazards(**columns), rates=counts("km"))


def test_a_hazard_of_ageing_units_is_that_of_their_worst_hour(in_hours):
    life, found = weibull_of(in_hours), hara(hazards(), rates=in_hours)
    assert value(found, "measured_rate") == close(life.pdf(1000) / life.sf(1000), 0.01)
    early = estimate_rates(pd.DataFrame({"age_h": AGES**5 / 1e12}), age="age_h", unit="h")
    first_hour = -weibull_of(early).logsf(1)
    assert value(hara(hazards(), rates=early), "measured_rate") == close(first_hour, 1e-6)


def test_a_latent_fault_of_ageing_units_builds_up(in_hours):
    asked = {"rates": in_hours, "require": "expected_loss < 0.5"}
    assert hara(hazards(), **asked).met
    latent = hara(hazards(), latent=True, **asked)
    assert not latent.met and "rate_rises" in codes(latent)


def test_a_window_beyond_the_oldest_unit_meets_no_requirement():
    table = pd.DataFrame({"age_h": [10], "failed": 0, "n": 10_000})
    asked = {"rates": estimate_rates(table, age="age_h", count="n"), "require": "expected_loss < 1"}
    assert [hara(hazards(), at=at, **asked).met for at in (1, 100)] == [True, False]


def test_ages_at_which_nobody_was_watched_give_a_hazard_or_a_model_no_pass():
    table = pd.DataFrame({"age_h": [1000], "failed": 0, "n": 10_000, "entry": 500})
    rates = estimate_rates(table, age="age_h", count="n", entry="entry")
    assert not hara(hazards(), rates=rates, require="expected_loss < 1").met
    for fitted, met in (({}, False), ({"method": "exponential"}, True)):
        failure = ("ok", "dead", {"fitted": {"event": "failure", **fitted}})
        model = model_of(failure, down=["dead"])
        assert solve(model, rates=rates, at=100, require="unreliability < 0.5").met is met


def test_prism_constants_say_their_unit(tmp_path):
    def constants(**settings):
        export_to(counts("mi"), "prism", tmp_path / "c.prism", parameters=settings)
        found = re.findall(r"double c_(\w+) = (.*);", (tmp_path / "c.prism").read_text())
        return {name: float(number) for name, number in found}

    assert constants()["failure_rate_per_mi"] == close(5e-4)
    assert constants(speed="60 mph")["failure_rate"] == close(0.03)
    with pytest.raises(InputError, match="needs a speed"):
        export_to(counts("mi"), "open-psa", tmp_path / "events.xml")


@pytest.mark.outside
@pytest.mark.skipif(not shutil.which("scram"), reason="needs scram")
def test_scram_agrees_on_counts_and_lives(in_hours, tmp_path):
    events = {
        "km": (counts("km"), {"speed": "2 km/h"}, -math.expm1(-0.5)),
        "demand": (counts("demand"), {}, 5e-4),
        "hours": (in_hours, {}, weibull_of(in_hours).cdf(500)),
        "miles": (lives("mi"), {"speed": "2 mph"}, weibull_of(in_hours).cdf(1000)),
    }
    for name, (rates, settings, _) in events.items():
        export_to(rates, "open-psa", tmp_path / f"{name}.xml", name=name, parameters=settings)
    gates = "".join(
        f'<define-gate name="{name}"><basic-event name="failed_{name}"/></define-gate>'
        for name in events
    )
    tree = f'<opsa-mef><define-fault-tree name="t">{gates}</define-fault-tree></opsa-mef>'
    (tmp_path / "tree.xml").write_text(tree)
    options = ["--probability", "true", "--mission-time", "500"]
    report = ElementTree.fromstring(
        subprocess.check_output(["scram", *options, *tmp_path.glob("*.xml")])
    )
    found = {e.get("name"): float(e.get("probability")) for e in report.iter("sum-of-products")}
    assert found == close({name: right for name, (_, _, right) in events.items()}, 1e-4)
