"""Averages over a mission, and the long run of models that end."""

import math

import pytest
from scipy import integrate
from support import MODELS, close, codes, limits, model_of, value

from lambdamu import sensitivity, simulate, solve

PFD, PFH = "average_unavailability", "average_failure_frequency"
YEAR_H, DANGEROUS = 8760, 1e-6
UNIT = model_of(("up", "down", "0.2/h"), ("down", "up", "3/h"), down=["down"], loss={"down": 5})
FAILING = "0.2/h * (1 + 0 * t / 1 h)"
ALWAYS_REFINED = {
    "components": {
        "x": {
            **UNIT,
            "parts": {"p": model_of(("up", "down", "0.2/h"), ("down", "up", "3/h"))},
            "mapping": {"up": "p == 'up'", "down": "otherwise"},
        }
    },
    "resolution": {"upper": 0.99, "step": "0.5 h"},
}


@pytest.mark.parametrize(
    "model",
    [
        UNIT,
        {"components": {"x": UNIT, "other": model_of(("a", "b", "1/h"))}},
        ALWAYS_REFINED,
        model_of(("up", "down", FAILING), ("down", "up", "3/h"), down=["down"], loss={"down": 5}),
    ],
    ids=["flat", "components", "levels", "varying"],
)
def test_each_kind_averages_a_repairable_unit(model):
    result, down = solve(model, at=[0, 2]), 0.2 / 3.2 * (1 + math.expm1(-6.4) / 6.4)
    averages = [value(result, name, time=2) for name in (PFD, PFH, "average_risk")]
    assert averages == close([down, 0.2 * (1 - down), 5 * down], 1e-7)
    assert [row.time for row in result.rows if row.quantity == PFD] == [2]


def test_in_steps_a_state_holds_for_the_whole_step():
    result = solve(model_of(("up", "down", "0.1/h"), down=["down"]), at=50, step="1h")
    assert value(result, PFD) == close(sum(-math.expm1(-0.1 * k) for k in range(50)) / 50)
    assert value(result, PFH) == close(-math.expm1(-5) / 50)


@pytest.mark.parametrize(("time", "down_h", "failures"), [(70, 0, 1), (85, 15, 1), (970, 270, 10)])
def test_fixed_delays_count_at_the_very_time(time, down_h, failures):
    shifts = model_of(
        ("on", "off", {"after": "70 h"}), ("off", "on", {"after": "30 h"}), down=["off"]
    )
    for model in (shifts, {"components": {"x": shifts}}):
        for result in (solve(model, at=time), simulate(model, at=time, runs=2)):
            assert value(result, PFD) * time == pytest.approx(down_h, abs=1e-7)
            assert value(result, PFH) * time == close(failures)


def test_many_independent_components_are_integrated():
    parts = {f"c{i}": model_of(("up", "down", "1e-4/h"), ("down", "up", "60/h")) for i in range(10)}
    down = "count(" + ", ".join(f"{name} == 'down'" for name in parts) + ") >= 2"
    result = solve({"components": parts, "down": down}, at=10)

    def rate_of_second_failures(t):
        q = 1e-4 / 60.0001 * -math.expm1(-60.0001 * t)
        return 10 * q * (1 - q) ** 9 * 9e-4

    failures, _ = integrate.quad(rate_of_second_failures, 0, 10, points=[0.05, 0.5], epsabs=0)
    assert value(result, PFH) == close(failures / 10, 1e-7)


@pytest.mark.parametrize(
    ("voting", "down_at"),
    [("1oo1", lambda q: q), ("1oo2", lambda q: q**2), ("2oo3", lambda q: 3 * q**2 - 2 * q**3)],
)
def test_the_voting_examples_against_their_closed_forms(voting, down_at):
    beta = 0.02 * (voting != "1oo1")

    def unavailability(t):
        independent, common = (-math.expm1(-share * DANGEROUS * t) for share in (1 - beta, beta))
        return common + (1 - common) * down_at(independent)

    result = solve(MODELS / f"voting_{voting}.yaml", at=10 * YEAR_H, parameters={"coverage": 0})
    average = integrate.quad(unavailability, 0, YEAR_H, epsabs=0)[0] / YEAR_H
    assert [value(result, PFD), value(result, "unavailability")] == close([average] * 2, 1e-5)
    assert value(result, PFH) == close(unavailability(YEAR_H) / YEAR_H, 1e-5)
    assert "phase_type" not in codes(result)


@pytest.mark.parametrize(("voting", "pairs"), [("1oo1", 0), ("1oo2", 2), ("2oo3", 6)])
def test_the_voting_examples_against_the_simplified_equations_of_iec_61508(voting, pairs):
    undetected, detected = 0.1 * DANGEROUS, 0.9 * DANGEROUS
    beta, beta_detected = (0.02, 0.01) if pairs else (1, 1)
    channel_h, group_h = (0.1 * YEAR_H / k + 0.9 * 8 for k in (2, 3))
    independent = (1 - beta) * undetected + (1 - beta_detected) * detected
    common = beta * undetected * YEAR_H / 2 + beta_detected * detected * 8
    path = MODELS / f"voting_{voting}.yaml"
    pfd = pairs * independent**2 * channel_h * group_h + common
    assert value(solve(path, at=YEAR_H), PFD) == close(pfd, 0.005)
    pfh = pairs * ((1 - beta) * undetected) ** 2 * YEAR_H / 2 + beta * undetected
    assert value(solve(path, at=YEAR_H, parameters={"trips": 1}), PFH) == close(pfh, 0.005)


@pytest.mark.parametrize("coverage", [0.99, 1])
def test_the_pmhf_of_a_latent_fault(coverage):
    result = solve(MODELS / "latent_fault.yaml", at=1e4, parameters={"residual_coverage": coverage})
    dual_point = coverage * 500e-9 * 200e-9 * (0.1 * 1e4 + 0.9 * 500) / 2
    assert value(result, PFH) == close((1 - coverage) * 500e-9 + dual_point, 0.002)


def test_simulation_averages_too():
    result, exact = simulate(UNIT, at=2, duration=5, runs=4000), solve(UNIT, at=2)
    for quantity in (PFD, PFH, "average_risk"):
        _, low, high = limits(result, quantity)
        assert low < value(exact, quantity) < high < 1.3 * low


CRASHES = model_of(("ok", "dead", "1/h"), down=["dead"])
PARKS = model_of(("driving", "parked", "1/h"), loss={"driving": 0.5})
STOPS = model_of(
    ("ok", "lost", "1/h"), ("lost", "ok", "1/h"), ("lost", "off", "1/h"), down=["lost"]
)
CHARGES = model_of(
    ("driving", "parked", {"weibull": {"shape": 2, "scale": "1 h"}}),
    ("parked", "charging", "1/h"),
    ("charging", "parked", "1/h"),
    loss={"driving": 0.5, "charging": 1e-12},
)
TWO_ENDS = model_of(("ok", "off", "1/h"), ("ok", "dead", "1e-9/h"), down=["dead"])


@pytest.mark.parametrize("as_component", [False, True])
@pytest.mark.parametrize(
    ("model", "requirement", "instead"),
    [
        (CRASHES, "failure_frequency < 1e-8/h", PFH),
        (TWO_ENDS, "failure_frequency < 1e-8/h", PFH),
        (TWO_ENDS, "unavailability < 1e-8", PFD),
        (STOPS, "unavailability < 1e-8", PFD),
        (PARKS, "risk < 1e-8", "average_risk"),
        (CHARGES, "risk < 1e-8", "average_risk"),
    ],
)
def test_the_long_run_of_a_model_that_ends_meets_nothing(model, requirement, instead, as_component):
    model = (
        {"components": {"x": model, "y": UNIT | {"states": {"up": {"initial": 1}, "down": {}}}}}
        if as_component
        else model
    )
    for result in (solve(model, require=requirement), sensitivity(model, require=requirement)):
        (said,) = (caveat.message for caveat in result.caveats if caveat.code == "empty_long_run")
        assert not result.met and f"Ask for {instead} with --at" in said


def test_with_a_time_the_mission_takes_the_place_of_an_empty_long_run():
    assert not solve(PARKS, at=100, require="risk < 1e-8").met
    (verdict,) = solve(PARKS, at=100, require="risk < 0.01").requirements
    assert verdict.met and verdict.judged == close(0.005)
    assert not solve(STOPS, require="probability(lost) < 0.5").met
    assert solve(STOPS, at=1, require="probability(lost) < 0.5").met
    assert solve(STOPS, require="probability(off) > 0.5").met


def test_a_start_up_does_not_make_the_long_run_empty():
    edges = ("boot", "up", "60/h"), ("up", "down", "1e-9/h"), ("down", "up", "1/h")
    model = model_of(*edges, down=["boot", "down"], loss={"boot": 0.1, "down": 1})
    wanted = ["unavailability < 1e-8", "failure_frequency < 1e-8/h", "risk < 1e-8"]
    assert (
        solve(model, require=wanted).met and solve({"components": {"x": model}}, require=wanted).met
    )


CAR = model_of(("ok", "bad", "1/h"), ("bad", "parked", "60/h"), down=["bad"], loss={"bad": 1})
ECU = model_of(("ok", "bad", "1e-9/h"), ("bad", "ok", "1/h"), down=["bad"], loss={"bad": 1})
LIMITS = ["failure_frequency < 1e-8/h", "risk < 1e-8", "unavailability < 1e-8"]


@pytest.mark.parametrize("at", [(), 100])
@pytest.mark.parametrize(
    "model",
    [
        {"components": {"car": CAR, "ecu": ECU}},
        model_of(
            *(("ok", "bad", "1/h"), ("bad", "parked", "60/h")),
            *(("parked", "rolls", "1e-12/h"), ("rolls", "parked", "1/h")),
            down=["bad", "rolls"],
            loss={"bad": 1, "rolls": 1},
        ),
    ],
    ids=["components", "flat"],
)
def test_what_still_fails_at_the_end_does_not_vouch_for_what_came_before(model, at):
    result = solve(model, at=at, require=LIMITS)
    assert not any(verdict.met for verdict in result.requirements) and "empty_long_run" in codes(
        result
    )


def test_a_part_that_is_lost_for_good_leaves_the_long_run_its_meaning():
    spare = model_of(("ok", "gone", "1/h"))
    down = "spare == 'gone' and ecu == 'bad'"
    model = {
        "components": {"spare": spare, "ecu": ECU | {"states": {"ok": {"initial": 1}, "bad": {}}}}
    }
    assert solve(model | {"down": down, "loss": down}, require=LIMITS).met


@pytest.mark.parametrize("rate", ["1/h", "1/h * (1 + 1e-9 * t / 1 h)"])
def test_a_late_moment_of_a_model_that_ends_is_no_evidence(rate):
    model = model_of(("ok", "bad", rate), ("bad", "parked", "60/h"), loss={"bad": 1})
    for command in (solve, sensitivity):
        (verdict,) = command(model, at=100, require="risk < 1e-8").requirements
        assert not verdict.met and verdict.judged == close(1 / 6000, 1e-6)
