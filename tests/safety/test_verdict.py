"""What a verdict says, and that a guess or missing evidence gives no pass."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    DATA,
    FLICKER_AND_OUTAGES,
    MODELS,
    close,
    codes,
    frames_log,
    model_of,
    outages_log,
    simulated_log,
    value,
)

from benchmarks import verdicts
from lambdamu import estimate_rates, hara, ingest_logs, solve
from lambdamu.core.findings import Effect
from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.findings.catalogue import CATALOGUE
from lambdamu.core.results import Caveat, Interval
from lambdamu.models.measures import Measure
from lambdamu.safety.requirements import ModelResult, parse_requirement
from lambdamu.safety.verdict import decide

FAILURE, REPAIR = ({"fitted": {"event": event}} for event in ("failure", "repair"))
ITEM = model_of(("ok", "dead", FAILURE), down=["dead"])
HAZARD = pd.DataFrame(
    {"hazard": ["z"], "situation": "a", "severity": "S3", "exposure": "E4", "controllability": "C3"}
)
POSITIVE = st.floats(1e-9, 1e3)
NO_REFUSAL = [code for code, own in CATALOGUE.items() if own.effect is not Effect.REFUSAL]


def only(results):
    (verdict,) = results.requirements
    return verdict


@given(
    st.tuples(POSITIVE, POSITIVE, POSITIVE), POSITIVE, st.sampled_from(NO_REFUSAL), st.booleans()
)
def test_the_limits_decide_and_a_finding_never_helps(numbers, limit, code, is_upper):
    low, middle, high = sorted(numbers)
    requirement = parse_requirement(
        f"risk {'<' if is_upper else '>'} {limit}", [Measure("risk")], "h"
    )
    plain, doubted = (
        decide(
            requirement, [ModelResult(Measure("risk"), Interval(middle, low, high), {}, True, b)]
        )
        for b in ((), (Bearing(Caveat(code, "")),))
    )
    kept = [x < limit if is_upper else x > limit for x in (low, high)]
    assert plain.verdict == ["violated", "not shown", "met"][sum(kept)]
    assert doubted.verdict in (plain.verdict, "not shown")
    assert not (doubted.met and CATALOGUE[code].effect is Effect.WITHHELD)


def test_a_verdict_names_what_decided_it(run, tmp_path):
    dry, wet = outages_log([1, 2, 3] * 120, rain=0), outages_log(FLICKER_AND_OUTAGES, rain=75)
    pd.concat([dry.assign(run=0), wet.assign(run=1)]).to_parquet(log := tmp_path / "log.parquet")

    def judged(where, limit):
        asked = ("--by", "rain", "--where", where, "--longer-than", "3s", "--json")
        printed = run("estimate", log, *asked, "--require", f"long_outage_rate < {limit}/h")
        (verdict,) = json.loads(printed.out)["requirements"]
        assert verdict["met"] == (verdict["verdict"] == "met") == (printed.code == 0)
        return verdict

    violated, met, open_ = judged("rain >= 0", 1), judged("rain == 0", 9), judged("rain == 0", 1)
    about = ("verdict", "condition", "time", "events")
    assert [violated[key] for key in about] == ["violated", {"rain": 75}, 3, 13]
    assert [open_[key] for key in about] == ["not shown", {"rain": 0}, 3, 0]
    needed = -math.log(0.05) / ((dry.failed == 0).sum() * 0.05 / 3600)
    assert f"About {math.ceil(10 * needed) / 10:g} times the data" in open_["remedy"]
    assert met["assumptions"] and not met["reason"] and not open_["assumptions"]


def test_zero_failures_in_a_long_log_pass_also_in_a_model():
    rates = estimate_rates(frames_log(36_000, step=1), require="failure_rate < 0.31/h")
    assert rates.met and solve(ITEM, rates=rates, require="mttf > 3.3 h").met
    assert not solve(ITEM, rates=rates, require="mttf > 3.4 h").met


def test_an_hour_of_flicker_passes_and_ten_minutes_do_not():
    hour, short = (outages_log([1, 2, 3] * n) for n in (120, 20))
    assert estimate_rates(hour, require="mttr < 0.25 s").met
    verdict = only(estimate_rates(short, require="mttr < 0.25 s"))
    assert (verdict.verdict, verdict.findings) == ("not shown", ["unseen_long_outages"])


def test_short_logs_that_miss_their_rare_outages_do_not_pass():
    summary = verdicts.summarise("10 minutes, rare outages", 30)
    assert summary["MTTR"].false == summary["unavailability"].false == 0 < summary["λ"].wanted


WORDS = "time,status\n" + "".join(
    f"{i},{'LOST' if i % 100 < 4 else 'FINE'}\n" for i in range(4, 4000)
)
GUESSES = {
    "time_unit_assumed": (WORDS.replace("time", "timestamp"), {}, {"time_unit": "s"}),
    "word_never_seen": (
        WORDS.replace("LOST", "FINE"),
        {},
        {"failed_when": "status != 'FINE'"},
    ),
    "verdicts_missing": (WORDS.replace("9,FINE", "9,"), {}, {"where": "not empty(status)"}),
}


@pytest.mark.parametrize("code", GUESSES)
def test_a_guess_withholds_the_pass_wherever_it_travels_until_the_fact_is_stated(code, write):
    text, guessed, stated = GUESSES[code]
    log, required = write(text), "failure_rate < 1/s"
    guessed = {"failed_when": "status == 'LOST'"} | guessed
    assert estimate_rates(log, require=required, **guessed | stated).met

    rates = estimate_rates(log, require=required, **guessed)
    rates.save(file := log.with_name("rates.json"))
    rates.save_model(model := log.with_name("model.yaml"))
    ingest_logs(log, store := log.with_name("store"), **guessed)
    for results in (
        rates,
        estimate_rates(store, require=required),
        solve(ITEM, rates=file, require="mttf > 1 s"),
        solve(model, require="mttf > 1 s"),
        hara(HAZARD, rates=file, require="expected_loss < 10/h"),
    ):
        assert only(results).verdict == "not shown" and code in only(results).findings


def test_a_condition_without_any_verdict_is_not_passed_over():
    night = frames_log(500, step=1, light="night", run=1).assign(failed=np.nan)
    log = pd.concat([frames_log(5000, step=1, light="day", run=0), night])
    verdict = only(estimate_rates(log, by="light", require="failure_rate < 1/s"))
    assert not verdict.met and "verdicts_missing" in verdict.findings


def test_a_gate_needs_every_condition_of_the_old_release():
    def release(seed, *rains):
        each = [(rain, run) for rain in rains for run in range(6)]
        return pd.concat(
            simulated_log([seed, r, n], step=0.5, duration=900, rain=r, run=f"{r} {n}")
            for r, n in each
        )

    gate = {"against": release(0, 0, 75), "by": "rain", "require": "failure_rate_ratio < 2"}
    assert only(estimate_rates(release(1, 0), **gate)).findings == ["not_in_new_release"]
    assert estimate_rates(release(1, 0), where="rain == 0", **gate).met


def test_a_model_that_is_not_what_its_author_meant():
    loop = [("ok", "weak", "1/h"), ("weak", "ok", "1/h"), ("lost", "ok", "1/h")]
    forgotten = solve(model_of(*loop, down=["lost"]), require="unavailability < 0.9")
    assert only(forgotten).findings == ["down_unreachable"]
    whole = model_of(*loop, ("weak", "lost", "1/h"), down=["lost"])
    assert solve(whole, require="unavailability < 0.9").met
    unused = solve(whole, rates=estimate_rates(simulated_log(0)), require="unavailability < 0.9")
    assert only(unused).findings == ["rates_unused"]


def test_a_budget_is_no_evidence():
    table, required = DATA / "fuel_display_hara.csv", "expected_loss < 1e-6"
    assert only(hara(table, require=required)).findings == ["top_down"]
    assert hara(table, model=MODELS / "fuel_display.yaml", require=required).met


def test_the_first_hour_does_not_stand_for_a_hazard_behind_a_latent_fault():
    model = model_of(("ok", "latent", "1e-4/h"), ("latent", "z", "1e-4/h"), down=["z"])
    found = hara(HAZARD, model=model, require="expected_loss < 1e-8")
    assert only(found).findings == ["rate_rises"] and only(found).judged == close(1e-4 / 2, 1e-6)


def test_a_mixture_holds_for_conditions_that_alternate_within_a_mission():
    table = pd.DataFrame([("dry", 1, 1e6), ("snow", 10, 1e3)] * 10, columns=["road", "n", "hours"])
    rates = estimate_rates(table, count="n", exposure="hours", exposure_unit="h", by="road")
    mix = {"road=dry": 0.99, "road=snow": 0.01}
    found = solve(ITEM, rates=rates, mix=mix, at=1e4, require="unreliability < 0.05")
    assert found.row("unreliability").high > -math.expm1(-1e4 * (0.99e-6 + 0.01e-2))
    assert only(found).findings == ["spells_matter"]


def test_a_formula_is_held_against_its_own_conditions():
    sun = np.tile(np.arange(0, 70, 10), 30)
    counts = np.random.default_rng(0).poisson(np.where(sun == 30, 10, 1))
    table = pd.DataFrame({"sun": sun, "n": counts, "km": 1000})
    asked = {"count": "n", "exposure": "km", "formula": "sun"}
    rates = estimate_rates(table, require="failure_rate < 5e-3/km", **asked)
    assert only(rates).findings == ["formula_misfit"] and only(rates).judged > 0.01
    fitting = table.assign(n=np.random.default_rng(0).poisson(np.exp(sun / 100)))
    rates = estimate_rates(fitting, require="failure_rate < 5e-3/km", **asked)
    assert rates.met and "formula_misfit" not in codes(rates)
    assert value(rates, "failure_rate", sun=60) == close(math.exp(0.6) / 1000, 0.2)


def test_a_formula_does_not_reach_a_corner_that_was_never_driven():
    table = pd.DataFrame([(0, 0), (50, 0), (0, 50)] * 4, columns=["rain", "fog"]).assign(n=9, km=9)
    asked = {"count": "n", "exposure": "km", "formula": "rain + fog"}
    inside, corner = (
        estimate_rates(table, predict=f"rain={x},fog={x}", require="failure_rate < 9/km", **asked)
        for x in (25, 50)
    )
    assert inside.met and only(corner).findings == ["extrapolation"]


@pytest.mark.parametrize("failures", [[0] * 10, [1, 0] * 5, list(range(10))])
@pytest.mark.parametrize("cars", [1, 3])
def test_running_totals(failures, cars):
    km = 1000 * np.arange(1, 11)
    table = pd.concat(
        pd.DataFrame({"km": km + car, "n": failures, "car": car}) for car in range(cars)
    )
    asked = {"count": "n", "exposure": "km", "run": "car", "require": "failure_rate < 1/km"}
    assert only(estimate_rates(table.sort_values("km"), **asked)).findings == ["running_totals"]
    assert estimate_rates(table.assign(km=1000), **asked).met


def test_no_outage_at_all_bounds_a_model_with_a_deadline():
    model = model_of(
        ("ok", "lost", FAILURE), ("lost", "ok", REPAIR), ("lost", "z", {"after": "3 s"}), down=["z"]
    )
    rates = estimate_rates(frames_log(36_001, step=1), require="unavailability < 0.01")
    assert "times the data" not in only(rates).remedy
    verdict = only(solve(model, rates=rates, require="mttf > 3 h"))
    assert verdict.met and verdict.judged == close(10 / -math.log(0.05), 1e-3)


def test_the_window_of_a_hazard_analysis_neither_hides_ageing_nor_breaks_an_hours_limit():
    wearing = model_of(("ok", "z", {"weibull": {"shape": 3, "scale": "5000 h"}}), down=["z"])
    assert not hara(HAZARD, model=wearing, at="2h", require="expected_loss < 1e-8").met
    steady = model_of(("ok", "z", "1e-9/h"), down=["z"])
    found = hara(HAZARD, model=steady, at="8000h", require="expected_loss < 1e-8")
    assert (only(found).verdict, only(found).findings) == ("not shown", ["long_window"])


@pytest.mark.parametrize(("step", "met"), [(50, False), (33, False), (100_000, False), (60, True)])
def test_a_time_that_steps_as_milliseconds_do_is_not_taken_for_seconds(step, met):
    assert estimate_rates(frames_log(2000, step=step), require="failure_rate < 1/h").met == met
