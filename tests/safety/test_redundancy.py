"""Models of redundant channels: independence, several rates files, and joint long outages."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import close, codes, limits, model_of, simulated_log, value

import lambdamu
from lambdamu import InputError, estimate_rates, solve

AB = {"a": "a == 1", "b": "b == 1"}


@cache
def sensors(common_mttf=None, names="ab"):
    def failed(seed, mttf):
        return simulated_log(seed, mttf, 1.5, 0.25, 6000).failed

    common = failed(99, common_mttf) if common_mttf else 0
    flags = {name: failed(seed, 25) | common for seed, name in enumerate(names)}
    return pd.DataFrame({"time": 0.25 * np.arange(24_001), **flags})


@cache
def rates_of(common_mttf=None):
    return estimate_rates(sensors(common_mttf), channel=AB, longer_than="1s")


def unit(failure, repair):
    ends = [("ok", "lost", failure), ("lost", "ok", repair)]
    transitions = [{"from": origin, "to": target, **time} for origin, target, time in ends]
    return {"states": {"ok": {"initial": 1}, "lost": {}}, "transitions": transitions}


def fitted_unit(**keys):
    return unit(*({"fitted": {"event": event, **keys}} for event in ("failure", "repair")))


def voting(least, **components):
    lost = ", ".join(f"{name} == 'lost'" for name in components)
    return {"components": components, "down": f"count({lost}) >= {least}"}


def pair(key):
    return voting(2, **{name: fitted_unit(where={key: name}) for name in "ab"})


def verdict_of(model, rates, require="unavailability < 0.5"):
    return solve(model, rates=rates, require=require).requirements[0]


# Independence


def test_a_log_that_contradicts_independence_withholds_the_pass(tmp_path):
    rates_of(60).save(path := tmp_path / "rates.json")
    assert verdict_of(pair("channel"), path).findings == ["channels_dependent"]
    flat = model_of(
        ("ok", "one", {"fitted": {"event": "failure", "where": {"channel": "a"}}}),
        ("one", "both", {"fitted": {"event": "failure", "where": {"channel": "b"}}}),
        down=["both"],
    )
    assert verdict_of(flat, path, "mttf > 1 s").findings == ["channels_dependent"]


def test_a_log_that_does_not_is_a_margin_that_covers_its_own_joint_share():
    verdict = verdict_of(pair("channel"), rates_of())
    assert verdict.met and "their log does not contradict" in " ".join(verdict.assumptions)
    assert verdict.judged > value(rates_of(), "unavailability", channel="system")


def test_a_component_for_the_pair_accounts_for_the_dependence():
    model = pair("channel")
    model["components"]["both"] = fitted_unit(where={"channel": "a & b"})
    model["down"] += " or both == 'lost'"
    verdict = verdict_of(model, rates_of(60))
    assert verdict.met and verdict.judged > value(rates_of(60), "unavailability", channel="system")


@pytest.mark.parametrize("read_in", [None, "loss", "guard"])
def test_a_component_for_the_pair_must_count_wherever_the_two_do(read_in):
    model = pair("channel")
    model["components"]["both"] = fitted_unit(where={"channel": "a & b"})
    if read_in == "loss":
        model["loss"] = "both == 'lost'"
    if read_in == "guard":
        model["components"]["lamp"] = unit(
            {"rate": "1/s", "when": "both == 'lost'"}, {"rate": "1/s"}
        )
    assert verdict_of(model, rates_of(60)).findings == ["channels_dependent"]


def as_rows(log, lag_s=0.0):
    rows = log.melt("time", var_name="sensor", value_name="failed")
    return rows.assign(time=rows.time + lag_s * (rows.sensor == "b"))


@pytest.mark.parametrize("clock", ["by drive", "absolute", "formula", "one name", "offset"])
def test_sensors_in_rows_are_tested_on_their_common_clock(clock):
    def rates(common_mttf):
        rows = as_rows(sensors(common_mttf), lag_s=0.1)
        rows["drive"] = (rows.time // 2000).astype(int)
        if clock == "absolute":
            rows["unit"] = rows.drive * 2 + (rows.sensor == "b")
            return estimate_rates(rows, by="sensor", run="unit")
        if clock == "one name":
            rows = rows.assign(time=rows.time % 2000, name="run" + rows.drive.astype(str))
            rows["name"] += "_" + rows.sensor.str.upper()
            return estimate_rates(rows, by="sensor", run="name")
        if clock == "offset":
            rows["time"] += 37 * (rows.sensor == "b")
            return estimate_rates(rows, by="sensor", run=["sensor", "drive"])
        grouping = {"formula": "C(sensor)"} if clock == "formula" else {"by": "sensor"}
        return estimate_rates(
            rows.assign(time=rows.time % 2000), run=["sensor", "drive"], **grouping
        )

    assert verdict_of(pair("sensor"), rates(60)).findings == ["channels_dependent"]
    assert "independence_tested" in codes(solve(pair("sensor"), rates=rates(None)))


def test_conditions_that_exclude_each_other_are_no_channels():
    # The same route in two weathers fails at the same places.
    rates = estimate_rates(as_rows(sensors(60)), by="sensor", run="sensor")
    states = {name: {"initial": 0.5, "condition": {"sensor": name}} for name in "ab"}
    model = voting(1, camera=fitted_unit(follow="weather"))
    model["components"]["weather"] = {"states": states}
    verdict = verdict_of(model, rates)
    assert verdict.met and "independently" not in " ".join(verdict.assumptions)


# Several rates files

NAMED = voting(2, **{name: fitted_unit(rates=name) for name in "ab"})


def test_each_component_takes_its_own_file_and_independence_is_listed(tmp_path):
    alone = {
        "a": estimate_rates(simulated_log(1, 20, 2, 0.5)),
        "b": estimate_rates(simulated_log(2, 50, 4, 0.5)),
    }
    alone["b"].save(path := tmp_path / "b.json")
    solution = solve(NAMED, rates={"a": alone["a"], "b": path}, require="unavailability < 0.1")
    product = math.prod(value(rates, "unavailability") for rates in alone.values())
    assert value(solution, "unavailability") == close(product, 1e-6)
    assert solution.met and "untested" in " ".join(solution.requirements[0].assumptions)
    spare = alone | {"c": alone["a"]}
    assert verdict_of(NAMED, spare).findings == ["rates_unused"]


def test_a_caveat_of_one_file_stays_with_its_transitions():
    short = estimate_rates(simulated_log(1, duration=200))
    rates = {"a": estimate_rates(simulated_log(2)), "b": short}
    assert verdict_of(NAMED, rates, "probability(a.lost) < 0.5").met
    assert "too_short_for_tail" in verdict_of(NAMED, rates, "probability(b.lost) < 0.99").findings


def test_two_estimates_of_one_log_are_not_taken_as_independent(tmp_path):
    sensors(60).to_parquet(path := tmp_path / "log.parquet")
    rates = {name: estimate_rates(path, failed_when=text) for name, text in AB.items()}
    assert verdict_of(NAMED, rates).findings == ["independence_untested"]


def test_rates_that_are_missing_or_given_twice_are_named(tmp_path):
    estimate_rates(simulated_log(1)).save(path := tmp_path / "rain=0.json")
    for model, rates, message in (
        (NAMED, [f"a={path}"], "Add --rates b=FILE. The names are: a"),
        (NAMED, None, "Add --rates a=FILE"),
        (NAMED, [f"a={path}", "a=other.json"], 'has the name "a" twice'),
        (voting(1, a=fitted_unit()), {"a": path, "b": path}, "does not say which rates"),
    ):
        with pytest.raises(InputError, match=message):
            solve(model, rates=rates)


def test_a_path_with_an_equals_sign_is_no_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    estimate_rates(simulated_log(1)).save("rain=0.json")
    assert solve(voting(1, a=fitted_unit()), rates="rain=0.json").inputs[1].path == "rain=0.json"


# The model of the channels


def test_the_written_model_has_the_estimates_of_the_system_and_of_each_channel(tmp_path):
    log = sensors(60, "abc")
    channels = AB | {"c": "c == 1"}
    rates = estimate_rates(log, channel=channels, down_when="count(a, b, c) >= 2", longer_than=1.1)
    rates.save(tmp_path / "rates.json")
    (path,) = lambdamu.load_rates(tmp_path / "rates.json").save_model(tmp_path / "model.yaml")
    solution = solve(path, longer_than=1.1, unit="s")
    for quantity in ("unavailability", "long_outage_rate"):
        (found, _, high), measured = (
            limits(solution, quantity),
            rates.row(quantity, channel="system"),
        )
        assert (found, high) == close((measured.value, measured.high), 0.06)
    only_c = (log.c & ~log.a & ~log.b).mean()
    assert value(solution, "probability", state="c_failed") == close(only_c, 0.02)


def test_a_system_that_never_failed_has_a_bound_in_its_model(tmp_path):
    log = sensors()
    rates = estimate_rates(log.assign(b=log.b & ~log.a), channel=AB)
    solution = solve(*rates.save_model(tmp_path / "model.yaml"), unit="s")
    highest = rates.row("failure_rate", channel="system").high
    assert solution.row("mttf").value is None and solution.row("mttf").low == close(
        1 / highest, 0.05
    )


# Long outages


def long_outage_rate(model, length_s):
    return limits(solve(model, longer_than=length_s, unit="s"), "long_outage_rate")


def test_long_outages_of_a_flat_model_match_closed_forms():
    weibull = {"weibull": {"shape": 0.5, "scale": "2 s"}}
    single = model_of(("ok", "lost", "1e-9/s"), ("lost", "ok", weibull), down=["lost"])
    assert long_outage_rate(single, 50)[0] == close(1e-9 * math.exp(-5))
    stages = [("ok", "lost", "0.1/s"), ("lost", "reset", "1/s"), ("reset", "ok", {"after": "2 s"})]
    assert long_outage_rate(model_of(*stages, down=["lost", "reset"]), 5)[0] == close(
        0.1 * math.exp(-3), 1e-4
    )


def test_two_independent_channels_match_the_integral_for_any_distribution():
    outage = stats.lognorm(1.2, scale=0.5)
    channel = unit({"rate": "0.05/s"}, {"lognormal": {"sigma": 1.2, "median": "0.5 s"}})
    cycle_s = 20 + outage.mean()
    beyond_s, _ = integrate.quad(outage.sf, 3, math.inf, epsabs=0)
    right = 2 * outage.sf(3) * beyond_s / (cycle_s**2 - outage.mean() ** 2)
    assert long_outage_rate(voting(2, a=channel, b=channel), 3)[0] == close(right, 1e-7)


@pytest.mark.parametrize(("least", "count"), [(2, 3), (1, 2), (3, 4)])
def test_steps_of_time_bound_the_exact_chain_of_a_vote(least, count):
    def vote(repair):
        return voting(least, **dict.fromkeys("abcd"[:count], unit({"rate": "0.1/s"}, repair)))

    exact, *_ = long_outage_rate(vote({"erlang": {"phases": 2, "mean": "2 s"}}), 4)
    # A gamma time of nearly the same shape has no exact phases.
    found, low, high = long_outage_rate(vote({"gamma": {"shape": 2.000001, "scale": "1 s"}}), 4)
    assert found == close(exact, 0.01) and low < exact < high < 1.15 * low


def test_a_shared_repairer_is_solved_as_a_chain():
    first = unit({"rate": "0.1/s"}, {"rate": "2/s"})
    second = unit({"rate": "0.1/s"}, {"rate": "3/s", "when": "a == 'ok'"})
    solution = solve(voting(2, a=first, b=second), longer_than=1, unit="s")
    per_s_up = value(solution, "failure_frequency") / (1 - value(solution, "unavailability"))
    assert value(solution, "long_outage_rate") == close(per_s_up * math.exp(-2))


def test_time_out_of_operation_does_not_lower_the_rate():
    model = model_of(
        ("ok", "lost", "0.1/s"),
        ("lost", "ok", "1/s"),
        ("ok", "off", "1/h"),
        ("off", "ok", "0.01/h"),
        down=["lost"],
    )
    model["states"]["off"]["operating"] = False
    assert long_outage_rate(model, 2)[0] == close(0.1 * math.exp(-2), 1e-6)


def test_fitted_channels_use_the_logged_lengths_and_not_their_mean():
    def mostly_flicker(rng, size):
        return np.where(rng.random(size) < 0.1, rng.exponential(3, size), 0.1)

    rates = estimate_rates(simulated_log(4, 10, mostly_flicker, 0.05, 9000))
    model = voting(2, a=fitted_unit(), b=fitted_unit())
    require = ["long_outage_rate(1s) < 1e-3/s", "long_outage_rate < 1e-5/s"]
    solution = solve(model, rates=rates, longer_than=[1, 60], unit="s", require=require)
    longer = 0.1 * math.exp(-1 / 3) / 10.39
    _, low, high = limits(solution, "long_outage_rate", time=1)
    assert low < 2 * longer * 3 * longer < high < 5 * low
    assert [verdict.verdict for verdict in solution.requirements] == ["met", "violated"]
    # No outage lasted a minute, which gives a bound and no pass on 0.
    assert 1e-8 < solution.row("long_outage_rate", time=60).high < 1e-4


def test_a_model_that_ends_meets_no_limit_on_long_outages():
    model = model_of(
        ("ok", "lost", "1/s"), ("lost", "ok", "1/s"), ("ok", "parked", "1/h"), down=["lost"]
    )
    solution = solve(model, longer_than="1s", at="1h", require="long_outage_rate < 1/h")
    assert solution.requirements[0].findings == ["empty_long_run"]
    with pytest.raises(InputError, match="--longer-than 1s"):
        solve(model, require="long_outage_rate < 1/h")
