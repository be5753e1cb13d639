"""Times that are not exponential in components: exact where a method exists, and else bounded."""

import math

import pytest
from scipy import integrate, special, stats
from support import close, codes, limits, model_of, value

from benchmarks import differential
from benchmarks.differential.drawing import tied_to_another
from lambdamu import InputError, simulate, solve
from lambdamu.markov.components import random_paths
from lambdamu.markov.components.groups import choosing

WEAR = model_of(("ok", "bad", {"weibull": {"shape": 2, "scale": "1e6 h"}}))
LOMAX = {"lomax": {"shape": 3, "scale": "1 s"}}


def failed(names, at_least):
    return "count(" + ", ".join(f"{name} == 'bad'" for name in names) + f") >= {at_least}"


def clock(*delays):
    """A clock component that tests in the second delay. The first of three is a lead-in."""
    names = (
        ["first", "testing", "waiting", "testing"]
        if delays[2:]
        else ["waiting", "testing", "waiting"]
    )
    return model_of(
        *((a, b, {"after": d}) for a, b, d in zip(names, names[1:], delays, strict=False))
    )


def channel_under(name, rate="1e-6/h"):
    return model_of(
        ("ok", "bad", rate), ("bad", "ok", {"rate": "1000/s", "when": f"{name} == 'testing'"})
    )


@pytest.mark.parametrize(("at_least", "mean_lives"), [(1, 3**-0.5), (2, 3 / 2**0.5 - 2 / 3**0.5)])
def test_wear_out_in_series_and_with_voting(at_least, mean_lives):
    result = solve(
        {"components": dict.fromkeys("abc", WEAR), "down": failed("abc", at_least)}, at=1000
    )

    def down(t):
        return stats.binom.sf(at_least - 1, 3, -math.expm1(-((t / 1e6) ** 2)))

    assert limits(result, "unreliability") == close((down(1000), None, None), 1e-6)
    assert value(result, "average_failure_frequency") == close(down(1000) / 1000, 1e-4)
    average, _ = integrate.quad(down, 0, 1000, epsabs=0)
    assert value(result, "average_unavailability") == close(average / 1000, 1e-4)
    assert value(result, "mttf") == close(mean_lives * 1e6 * special.gamma(1.5), 1e-4)


def test_a_heavy_tail_against_a_deadline_beside_another_component():
    edges = ("ok", "lost", "10/h"), ("lost", "ok", LOMAX), ("lost", "bad", {"after": "60 s"})
    alone_s = (360 + (1 - 61**-2) / 2) * 61**3
    components = {"a": model_of(*edges), "b": model_of(("ok", "bad", "1e-8/s"))}
    result = solve({"components": components, "down": "a == 'bad'"}, unit="s")
    assert value(result, "mttf") == close(alone_s) and "phase_type" not in codes(result)
    in_series = solve({"components": components, "down": failed("ab", 1)}, unit="s")
    assert limits(in_series, "mttf") == close((1 / (1 / alone_s + 1e-8), None, None), 1e-4)


def test_a_component_that_is_only_read_keeps_its_true_times():
    watcher = model_of(("idle", "warned", {"rate": "1/h", "when": "a == 'bad'"}))
    result = solve({"components": {"a": WEAR, "w": watcher}, "down": "a == 'bad'"}, at=1000)
    exact = close((-math.expm1(-1e-6), None, None), 1e-6)
    assert (
        limits(result, "unreliability")
        == exact
        == limits(result, "probability", state="a.bad", time=1000)
    )


def test_staggered_proof_tests():
    components = {
        "early": clock("500 h", "1 s", "1000 h - 1 s"),
        "late": clock("1000 h - 1 s", "1 s"),
        "a": channel_under("early"),
        "b": channel_under("late"),
    }
    result = solve({"components": components, "down": failed("ab", 2)}, at=1e7 + 250)
    at_250_h = math.expm1(-250e-6) * math.expm1(-750e-6)
    assert value(result, "unavailability", time=1e7 + 250) == close(at_250_h, 1e-5)
    assert value(result, "unavailability") == close(5 / 24 * 1e-6, 1e-3)
    assert value(result, "mttf") == close(1 / (1e-12 * 1000), 2e-3)


@pytest.mark.slow
def test_clocks_without_a_common_period_are_walked():
    components = {
        "yearly": clock("8760 h", "60 s"),
        "daily": clock("24 h", "7 s"),
        "a": channel_under("yearly"),
        "b": channel_under("daily"),
    }
    result = solve({"components": components, "down": failed("ab", 2)}, at=5000)
    since_test_h = 5000 % (24 + 7 / 3600)
    exact = math.expm1(-5000e-6) * math.expm1(-since_test_h * 1e-6)
    assert limits(result, "unavailability", time=5000) == close((exact, None, None), 1e-6)
    _, low, high = limits(result, "mttf")
    assert 1e5 < low < 2 / (1e-12 * (8760 + 24)) < (high or math.inf)
    _, low, high = limits(result, "unavailability")
    assert low < 1e-12 * 8760 * 24 / 4 < high < 1e-6


@pytest.mark.parametrize("at_least", [1, 2])
def test_many_proof_tests_in_step_are_bounded(at_least, monkeypatch):
    components = {name: channel_under(f"{name}_test") for name in "abc"}
    components |= {f"{name}_test": clock("1000 h - 1 s", "1 s") for name in "abc"}
    model = {"components": components, "down": failed("abc", at_least), "loss": "2 * (a == b)"}
    exact = solve(model, at=20_300)
    assert value(exact, "unavailability") == close([3e-3 / 2, 1e-6][at_least - 1], 2e-3)
    monkeypatch.setattr(choosing, "_MOST_STATES_IN_STEP", 0)
    bounded = solve(model, at=20_300)
    for quantity in ("unavailability", "failure_frequency", "risk"):
        for name, widest in ((quantity, 5), (f"average_{quantity}", 1.5)):
            _, low, high = limits(bounded, name)
            assert low <= value(exact, name) <= high < widest * value(exact, name)


@pytest.mark.slow
def test_phases_do_not_vouch_for_two_rhythms():
    """Both fail at the same tick once in 100 times, and are then down for a tenth of the period."""
    ticking = model_of(
        ("ok", {"bad": 0.1, "passed": 0.9}, {"after": "9 h"}),
        *((state, "ok", {"after": "1 h"}) for state in ("bad", "passed")),
    )
    result = solve({"components": dict.fromkeys("ab", ticking), "down": failed("ab", 2)})
    for quantity, exact in (("unavailability", 1e-3), ("mttf", 999)):
        _, low, high = limits(result, quantity)
        assert low <= exact <= (high or math.inf)


def test_a_clock_can_make_the_model_down_and_rates_can_vary_under_it():
    model = {"components": {"k": clock("99 h", "1 h"), "a": channel_under("k", "1e-3/h")}}
    result = solve(model | {"down": "a == 'bad' or k == 'testing'"})
    assert value(result, "mttf") == close(-math.expm1(-0.099) / 1e-3)
    assert value(result, "failure_frequency") == close(
        0.01 * math.exp(-0.099) + 0.01 * -math.expm1(-0.099)
    )
    model["components"]["a"] = channel_under("k", "1e-3/h * t / 100 h")
    ageing = solve(model | {"down": "a == 'bad'"}, at=250)
    assert value(ageing, "unavailability") == close(
        -math.expm1(-1e-5 * (250**2 - 200**2) / 2), 1e-5
    )


def test_the_error_of_phases_is_in_the_limits_and_decides_requirements():
    edges = ("ok", "lost", "10/h"), ("lost", "ok", LOMAX), ("lost", "bad", {"after": "60 s"})
    model, exact_h = tied_to_another(model_of(*edges, down=["bad"])), (360.5 * 61**3) / 3600
    result = solve(model, require=[f"mttf > {exact_h * 1.001} h", f"mttf > {exact_h / 4} h"])
    mttf, low, high = limits(result, "mttf")
    assert low < exact_h < high < 10 * low and mttf == close(exact_h, 0.05)
    assert [verdict.met for verdict in result.requirements] == [
        False,
        True,
    ] and "phase_type" in codes(result)


def test_two_channels_with_fixed_repairs():
    channel = model_of(("ok", "bad", "1e-3/h"), ("bad", "ok", {"after": "10 h"}))
    result = solve({"components": dict.fromkeys("ab", channel), "down": failed("ab", 2)})
    exact_h = 1 / 1e-3 + 1 / (2e-3 * -math.expm1(-0.01))
    assert limits(result, "mttf") == close((exact_h, None, None))


def test_a_rare_interruption_of_a_repair_gives_sure_limits_of_the_first_failure():
    """The guard always holds, so the truth is that of the camera alone."""
    edges = ("ok", "lost", "10/h"), ("lost", "ok", LOMAX), ("lost", "bad", {"after": "3 s"})
    model = tied_to_another(camera := model_of(*edges, down=["bad"]))
    for move in model["components"]["other"]["transitions"]:
        move["rate"] = "0.1/h"
    result, exact = solve(model, at=2), solve(camera, at=2)
    assert 0.995 * value(exact, "mttf") < result.row("mttf").low < value(exact, "mttf")
    _, low, high = limits(result, "unreliability")
    assert low < value(exact, "unreliability") < high < 1.005 * low


def test_without_a_bound_there_is_no_pass():
    result = solve(
        tied_to_another(WEAR | {"states": {"ok": {"initial": 1}, "bad": {"down": True}}}),
        at=1000,
        step="1s",
        require="unreliability < 0.5",
    )
    assert not result.met and limits(result, "unreliability")[1:] == (0, 1)
    assert any("could not be bounded" in caveat.message for caveat in result.caveats)


def test_too_many_phases_leave_the_sure_limits_of_the_first_failure():
    channel = model_of(
        ("ok", "bad", {"weibull": {"shape": 2, "scale": "1e6 h"}}), ("bad", "ok", {"after": "8 h"})
    )
    result = solve(
        {"components": dict.fromkeys("abcd", channel), "down": failed("abcd", 2)}, at=1e4
    )
    # One of six pairs fails within 8 h of each other, in either order, at the density 2t/1e12.
    assert result.row("unreliability").high == close(6 * 2 * 8 * 4e-24 * 1e12 / 3, 0.002)


@pytest.mark.parametrize("time", [9.99, 10, 10.01])
def test_a_leap_at_the_time_asked_for_is_not_taken_for_its_middle(time):
    model = tied_to_another(model_of(("ok", "bad", {"after": "10 h"}), down=["bad"]))
    _, low, high = limits(solve(model, at=time), "unreliability")
    assert low <= (time >= 10) <= high * (1 + 1e-12)


def test_a_transition_that_can_never_win_does_not_in_phases():
    edges = ("a", "b", "1/s"), ("b", "a", {"after": "5 s"}), ("b", "c", {"after": "6 s"})
    result = solve(tied_to_another(model_of(*edges, down=["c"])))
    assert value(result, "unavailability") == 0 and value(
        result, "probability", state="x.b"
    ) == close(5 / 6)


def test_a_change_of_resolution_refuses_any_time_that_ages():
    with pytest.raises(InputError, match="would lose the age"):
        solve({"components": {"a": WEAR}, "resolution": {"upper": 0.9, "step": "1 h"}}, phases=1)


SEEDS = {"erlang": 25, "component": 10, "exported": 15, "clocks": 5, "statechart": 4}


@pytest.mark.slow
@pytest.mark.parametrize("check", differential.CHECKS, ids=lambda check: check.__name__)
def test_random_models_agree_in_all_their_forms(check):
    seeds = range(SEEDS.get(check.__name__, 3))
    comparisons = [one for seed in seeds for one in differential.comparisons(check, seed)]
    assert len(comparisons) > len(seeds) / 2
    assert [comparison for comparison in comparisons if not comparison.agrees] == []


def test_two_components_that_fail_at_one_moment_fail_the_model_once():
    unit = model_of(("ok", "bad", {"after": "1 h"}), ("bad", "ok", "1e-6/h"))
    result = solve({"components": dict.fromkeys("ab", unit), "down": failed("ab", 1)}, at=4.5)
    frequency, low, high = limits(result, "average_failure_frequency")
    assert frequency == close(1 / 4.5, 0.02) and low <= 1 / 4.5 <= (high or math.inf)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_hand_over_at_one_moment_is_no_failure(names):
    shifts = [("ok", "bad", {"after": "0.1 h"}), ("bad", "ok", {"after": "0.1 h"})]
    components = {"a": model_of(*shifts), "b": model_of(*reversed(shifts))}
    model = {"components": {name: components[name] for name in names}, "down": failed("ab", 2)}
    for result in (solve(model, at=4.55), simulate(model, at=4.55, runs=2)):
        assert value(result, "average_failure_frequency") == value(result, "unreliability") == 0


@pytest.mark.slow
def test_wear_out_under_a_proof_test_keeps_its_clock():
    wear = {"weibull": {"shape": 2, "scale": "1e5 h"}}
    components = {"k": clock("8760 h - 1 min", "1 min"), "a": channel_under("k", wear)}
    result = solve({"components": components, "down": "a == 'bad'"}, at=9000)
    survives_year, survives_all, survives_since = (
        math.exp(-((t / 1e5) ** 2)) for t in (8760, 9000, 240)
    )
    exact = survives_year - survives_all + (1 - survives_year) * (1 - survives_since)
    down, low, high = limits(result, "unavailability", time=9000)
    assert low < exact < high < 1.1 * low and down == close(exact, 0.005)


def test_tests_that_wait_for_a_crew_do_not_drift_apart():
    due = ("due", "testing", {"rate": "60/h", "when": "crew == 'free'"})
    test = model_of(("waiting", "due", {"after": "1000 h"}), due, ("testing", "waiting", "60/h"))
    components = {"crew": model_of(("free", "busy", "0.01/h"), ("busy", "free", "2/h"))}
    components |= {"k": test, "m": test, "a": channel_under("k"), "b": channel_under("m")}
    result = solve({"components": components, "down": failed("ab", 2)}, phases=2)
    _, low, high = limits(result, "unavailability")
    assert low < 1e-6 / 3 < high


@pytest.mark.parametrize(("repair_s", "trips"), [(9.9, False), (10.1, True), (10.5, True)])
def test_a_close_race_of_fixed_delays_is_not_taken_for_a_toss(repair_s, trips):
    wear = {"weibull": {"shape": 2, "scale": "1000 h"}}
    unit = model_of(("ok", "lost", wear), ("lost", "ok", {"after": f"{repair_s} s"}))
    watchdog = model_of(
        ("idle", "armed", {"rate": "1e4/s", "when": "a == 'lost'"}),
        ("armed", "idle", {"rate": "1e4/s", "when": "a == 'ok'"}),
        ("armed", "tripped", {"after": "10 s"}),
        down=["tripped"],
    )
    _, low, high = limits(
        solve({"components": {"a": unit, "w": watchdog}}, at=100), "unreliability"
    )
    assert low <= trips * -math.expm1(-(((100 - 10 / 3600) / 1000) ** 2)) <= high


def test_a_shared_crew_with_lognormal_repairs():
    def channel(other):
        free, busy = (f"{other} {sign} 'repair'" for sign in ("!=", "=="))
        return model_of(
            ("ok", "repair", {"rate": "1e-3/h", "when": free}),
            ("ok", "queued", {"rate": "1e-3/h", "when": busy}),
            ("queued", "repair", {"rate": "1000/s", "when": free}),
            ("repair", "ok", {"lognormal": {"median": "8 h", "sigma": 1.5}}),
        )

    model = {
        "components": {"a": channel("b"), "b": channel("a")},
        "down": "a != 'ok' and b != 'ok'",
    }
    repair = stats.lognorm(1.5, scale=8)
    second = repair.expect(lambda hours: -math.expm1(-1e-3 * hours))
    exact = (repair.mean() - second / 1e-3) / (repair.mean() + (1 - second) / 2e-3)
    _, low, high = limits(solve(model), "unavailability")
    assert low < exact < high < 1.1 * low


def test_a_simulated_run_that_gets_busy_late_is_refused_and_not_ended_early(monkeypatch):
    monkeypatch.setattr(random_paths, "_JUMPS_IN_A_BATCH", 8)
    monkeypatch.setattr(random_paths, "_MOST_JUMPS_IN_A_RUN", 20)
    model = {
        "states": {"idle": {"initial": 1}, "ok": None, "bad": {"down": True}},
        "transitions": [
            {"from": "idle", "to": "ok", "after": "900 s"},
            {"from": "ok", "to": "bad", "after": "1 s"},
            {"from": "bad", "to": "ok", "after": "1 s"},
        ],
    }
    with pytest.raises(InputError, match="The simulation would take over"):
        simulate(model, at=1000, unit="s", runs=2)
