import math

import numpy as np
import pytest
from scipy import integrate, special
from scipy.linalg import expm
from support import MODELS, close, codes, limits, value

from benchmarks.statecharts import train_handover
from lambdamu import InputError, export_to, sensitivity, solve
from lambdamu.core.distributions import Weibull
from lambdamu.markov.chains.phases import phases_for
from lambdamu.models.statecharts import interpreter
from lambdamu.models.statecharts import solver as chart_solver

TRAIN = {
    (1, 1, 1): (0.0471218, 0.3379318, 0.5857440),
    (2, 1, 1): (0.0480951, 0.3835667, 0.6575970),
    (2, 2, 1): (0.0483948, 0.3883743, 0.6621517),
    (4, 2, 1): (0.0484907, 0.4271817, 0.7321903),
    (1, 1, 5): (0.0574318, 0.3702204, 0.6196606),
    (2, 2, 5): (0.0574755, 0.3962310, 0.6583843),
}


def chart(*moves, names="abc", **more):
    """States by letter, from the first; `z` is critical."""
    states = {n: {"initial": n == names[0]} for n in names} | {"z": {"critical": True}}
    transitions = [{"from": a, "to": b, **rest} for a, b, rest in moves]
    return {"statechart": {"states": states, "transitions": transitions, **more}}


def reach(model, time, **options):
    found = solve(model, at=time, **options)
    return value(found, "reach_min"), value(found, "reach_max")


def test_the_heater_in_closed_form(run):
    a, b, t = 0.005, 0.0005, 1000
    exact = b / (a + b) * -math.expm1(-(a + b) * t) + math.exp(-a * t) * math.expm1(-b * t)
    found = solve(MODELS / "heater.yaml", at=t)
    assert value(found, "reach_max") == close(exact) == close(0.0878863906722)
    assert "too_cold" in found.details["worst_choices"][-1]["choice"]
    checked = run(
        "solve",
        MODELS / "heater.yaml",
        "--at",
        "1000h",
        "--require",
        "reach_max < 0.01",
        "--details",
    )
    assert checked.code == 1 and "minimised" in checked.out
    rare = {"sensor_failure": "1e-12/h", "monitor_failure": "1e-12/h"}
    assert reach(MODELS / "heater.yaml", 10, parameters=rare)[1] == close(5e-23, 1e-8)
    assert value(
        sensitivity(MODELS / "heater.yaml", at=1, parameters=rare),
        "elasticity",
        parameter="monitor_failure",
    ) == close(1, 1e-6)


@pytest.mark.parametrize("size", TRAIN)
def test_the_train_hand_over(size):
    model = MODELS / "train_handover.yaml" if size == (2, 2, 1) else train_handover(*size)
    found = solve(model, at=[1, 5, 10])
    values, _, highs = zip(*(limits(found, "reach_max", time=t) for t in (1, 5, 10)), strict=True)
    # The reference is for a scheduler that sees the phases of Erlang delays, which is the bound.
    has_phases = size == (2, 2, 5)
    assert list(highs if has_phases else values) == close(list(TRAIN[size]), 1e-4)
    assert ("phases_seen" in codes(found)) == has_phases
    assert list(values) == close(list(TRAIN[size]), 4e-3)


CHOICE = chart(
    ("a", "b", {}),
    ("a", "c", {}),
    ("b", "z", {"on": "one"}),
    ("c", "z", {"on": "two"}),
    delays={"one": {"rate": "1/h"}, "two": {"erlang": {"phases": 2, "mean": "40 min"}}},
)


@pytest.mark.parametrize(
    ("time", "expected", "choice"),
    [(1, (0.632121, 0.800852), "c"), (0.1, (0.036936, 0.095163), "b"), (0, (0, 0), None)],
)
def test_an_open_choice_turns_with_the_time(time, expected, choice):
    assert reach(CHOICE, time) == close(expected, 1e-5)
    assert solve(CHOICE, at=time).details.get("worst_choices", [{}])[0].get("choice") == choice


def test_priorities_and_instantaneous_steps_come_first():
    slow = {"wait": {"rate": "1/h"}}
    assert reach(chart(("a", "z", {}), ("a", "b", {})), 1) == (0, 1)
    assert reach(chart(("a", "z", {}), ("a", "b", {"priority": 1})), 1) == (0, 0)
    assert reach(chart(("a", "z", {"on": "wait"}), ("a", "b", {}), delays=slow), 1) == (0, 0)
    nested = chart(("a.x", "a.y", {}), ("a", "b", {}))
    nested["statechart"]["states"]["a"]["states"] = {
        "x": {"initial": True},
        "y": {"critical": True},
    }
    assert reach(nested, 1) == (0, 0) and "unreachable_states" in codes(solve(nested, at=1))
    assert reach(chart(("a", "z", {"when": "push"}), inputs={"push": [True, False]}), 1) == (0, 1)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_delay_keeps_its_age_unless_an_event_starts_it_again(restarts):
    timer = {"erlang": {"phases": 2, "mean": "1 h"}, "start": ["init", *["kick"] * restarts]}
    model = chart(
        ("a", "a", {"on": "noise", "event": "kick"}),
        ("a", "z", {"on": "timer"}),
        delays={"noise": {"rate": "3/h"}, "timer": timer},
    )
    back = 3 * restarts
    assert reach(model, 2)[1] == close(
        expm(2 * np.array([[-2, 2, 0], [back, -2 - back, 2], [0, 0, 0]]))[0, 2]
    )


def test_a_breaking_event_stops_a_delay():
    delays = {"fix": {"rate": "3/h"}, "fail": {"rate": "1/h", "start": ["init"], "break": ["fix"]}}
    model = chart(
        ("a", "b", {"on": "fix"}),
        ("a", "z", {"on": "fail"}),
        ("b", "z", {"on": "fail"}),
        delays=delays,
    )
    assert reach(model, 1)[1] == close(-math.expm1(-4) / 4)


def test_any_distribution_is_woven_in_with_its_error_stated():
    """The wear keeps its age when the chart moves on, so the chart is no flat model."""
    moves = [("a", "b", {"on": "on"}), ("a", "z", {"on": "wear"}), ("b", "z", {"on": "wear"})]
    delays = {"wear": {"weibull": {"shape": 0.7, "scale": "1 h"}}, "on": {"after": "20 min"}}
    model = chart(*moves, delays=delays)
    found = solve(model, at=2)
    assert (
        abs(value(found, "reach_max") + math.expm1(-(2**0.7)))
        < phases_for(Weibull(0.7, 3600), 10).error
        < 0.02
    )
    assert "phase_type" in codes(found)


def random_chart(seed):
    rng = np.random.default_rng(seed)
    regions = {r: {"states": {s: {"initial": s == "a"} for s in "abcd"}} for r in "pq"}
    delays = {f"d{i}": {"erlang": {"phases": 1 + i % 2, "mean": f"{1 + i} h"}} for i in range(4)}
    moves = [
        {"from": f"{r}.{a}", "to": f"{r}.{b}", "on": f"d{(i + (r == 'p')) % 4}"}
        for r in "pq"
        for i, (a, b) in enumerate(zip("abcd", "bcda", strict=True))
    ]
    for _ in range(5):
        region, (a, b) = rng.choice(["p", "q"]), sorted(rng.choice(list("abcd"), 2, replace=False))
        own = [
            {"when": f"n == {rng.integers(2)}"},
            {"on": f"d{rng.integers(4)}", "do": {"n": "pick", "unused": "not unused"}},
        ]
        moves.append({"from": f"{region}.{a}", "to": f"{region}.{b}", **own[rng.integers(2)]})
    variables = {"n": {"range": [0, 1], "initial": 0}, "unused": {"initial": False}}
    return {
        "statechart": {
            "parallel": regions,
            "delays": delays,
            "transitions": moves,
            "variables": variables,
            "inputs": {"pick": [0, 1]},
            "critical": "p.d and q.c",
        }
    }


@pytest.mark.parametrize("seed", range(12))
def test_minimising_changes_no_answer(seed, monkeypatch):
    found = solve(random_chart(seed), at=6)
    assert found.details["sizes"][0]["step"].endswith("unused")
    monkeypatch.setattr(
        chart_solver, "minimise", lambda whole, _: (whole, list(range(len(whole.steps))))
    )
    assert reach(random_chart(seed), 6) == close(
        (value(found, "reach_min"), value(found, "reach_max"))
    )


@pytest.mark.outside
@pytest.mark.parametrize("model", [CHOICE, MODELS / "train_handover.yaml"], ids=["choice", "train"])
def test_storm_agrees_on_the_markov_automaton(model, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="needs stormpy")
    export_to(model, "drn", tmp_path / "m.drn")
    built = stormpy.build_model_from_drn(str(tmp_path / "m.drn"))
    queries = stormpy.parse_properties('Pmin=? [F<=1 "critical"]; Pmax=? [F<=1 "critical"]')
    theirs = tuple(
        stormpy.model_checking(built, q, only_initial_states=True).get_value(
            built.initial_states[0]
        )
        for q in queries
    )
    assert theirs == close(reach(model, 1), 1e-3)


HEAD = (
    "statechart:\n  variables: {n: {range: [0, 999999], initial: 0}}\n  states: {a: {initial: "
    "true}, b: {}}\n  critical: b and n < 0\n  transitions:\n"
)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        ("to: a", "m.yaml:6: Instantaneous transitions can loop"),
        ("to: b, do: {n: n - 1}", "m.yaml:6: n would be -1"),
        ("to: b, when: m > 0", 'm.yaml:6: "m" is not declared'),
        ("to: b, on: tick", 'm.yaml:6: "tick" is not declared'),
        ("to: a, do: {n: n + 1}", "m.yaml:1: .* over 500 configurations"),
    ],
)
def test_bad_charts_are_refused_with_their_place(write, monkeypatch, move, message):
    monkeypatch.setattr(interpreter, "MOST_CONFIGURATIONS", 500)
    with pytest.raises(InputError, match=message):
        solve(write(f"{HEAD}    - {{from: a, {move}}}\n", "m.yaml"), at=1)


def test_a_parameter_cannot_hide_a_state():
    with pytest.raises(InputError, match="both a state"):
        solve(chart(("a", "z", {"when": "b"})) | {"parameters": {"b": "1/h"}}, at=1)


@pytest.mark.parametrize("time", [0.5, 1.2, 3])
def test_choices_see_the_clock(time):
    rates = {"wait": "1/h", "slow": "0.001/h", "first": "0.05/h", "second": "0.05/h"}
    moves = [("b", "c", {}), ("b", "d", {})]
    moves += [
        (a, b, {"on": on}) for (a, b), on in zip(["ab", "cz", "de", "ez"], rates, strict=True)
    ]
    model = chart(
        *moves, names="abcde", delays={name: {"rate": own} for name, own in rates.items()}
    )
    found = solve(model, at=time)

    def best(pick, *by_time_left):
        def chosen(s):
            return math.exp(-s) * pick(own(time - s) for own in by_time_left)

        return integrate.quad(chosen, 0, time, epsabs=0, epsrel=1e-9, limit=200)[0]

    chances = (lambda r: special.gammainc(1, 0.001 * r), lambda r: special.gammainc(2, 0.05 * r))
    times = [lambda r, own=own: integrate.quad(own, 0, r, epsabs=0)[0] / time for own in chances]
    for quantity, exact in (
        ("reach_max", best(max, *chances)),
        ("reach_min", best(min, *chances)),
        ("average_unavailability", best(max, *times)),
        ("average_failure_frequency", best(max, *chances) / time),
    ):
        reached, low, high = limits(found, quantity)
        assert reached == close(exact, 1e-4)
        assert (low or reached) * (1 - 1e-7) <= exact <= (high or reached) * (1 + 1e-7)


@pytest.mark.parametrize("critical", [None, "z"])
def test_a_chart_that_can_recover_has_no_limit_on_its_failure_frequency(critical):
    moves, delays = [("a", "z", {"on": "d"}), ("z", "a", {"on": "d"})], {"d": {"rate": "1/h"}}
    for count in (1, 2):
        model = chart(*moves[:count], delays=delays, critical=critical)
        found = solve(model, at=1e4, require="average_failure_frequency < 1e-3/h")
        assert found.met == (count == 1) == ("critical_is_left" not in codes(found))


def test_a_close_race_of_fixed_delays_is_not_taken_for_a_toss(monkeypatch):
    delays = {
        "fails": {"rate": "0.01/s"},
        "repair": {"after": "10.1 s"},
        "limit": {"after": "10 s"},
    }
    moves = [("a", "b", {"on": "fails"}), ("b", "a", {"on": "repair"}), ("b", "z", {"on": "limit"})]
    assert reach(chart(*moves, delays=delays), "30s")[1] == close(-math.expm1(-0.2), 1e-4)
    # A delay that keeps its age throughout calls for phases. Finer ones only take longer.
    monkeypatch.setattr(chart_solver, "_MOST_AGEING_STATES", 30_000)
    delays["idle"] = {"erlang": {"phases": 2, "mean": "1e9 h"}, "start": ["init"]}
    _, low, high = limits(solve(chart(*moves, delays=delays), at="30s"), "reach_max")
    assert low <= -math.expm1(-0.2) <= high


def test_a_choice_cannot_bet_on_the_phases_for_an_erlang_delay():
    """A part wears from the start. Once, the chart chooses between it and a spare."""
    wear = {"erlang": {"phases": 3, "mean": "8 h"}, "start": ["init"]}
    model = chart(
        ("a", "e", {"on": "wear"}),
        ("a", "b", {"on": "wait"}),
        ("b", "c", {}),
        ("b", "d", {}),
        ("c", "z", {"on": "wear"}),
        ("d", "z", {"on": "spare"}),
        names="abcde",
        delays={"wear": wear, "wait": {"rate": "0.3/h"}, "spare": {"rate": "0.15/h"}},
    )

    def by_the_clock(choose):
        def at(t):
            lasts, to_the_end = special.gammaincc(3, np.array([t, 9]) * 3 / 8)
            risks = lasts - to_the_end, -lasts * math.expm1(-0.15 * (9 - t))
            return 0.3 * math.exp(-0.3 * t) * choose(risks)

        return integrate.quad(at, 0, 9, limit=200)[0]

    assert reach(model, 9) == close((by_the_clock(min), by_the_clock(max)), 1e-3)
    assert not solve(model, at=9, require=f"reach_min < {0.99 * by_the_clock(min)}").met
