"""Statecharts that are flat models, that run for very many steps, or that have many states."""

import math

import numpy as np
import pytest
from models.statecharts.test_statecharts import chart
from scipy import integrate, stats
from scipy.linalg import expm
from support import close, codes, limits, value

from benchmarks.statecharts import in_both_forms, outage
from lambdamu import InputError, solve
from lambdamu.markov import worst_case
from lambdamu.models.statecharts import interpreter

WEIBULL = {"weibull": {"shape": 2, "scale": "1 h"}}


def test_three_states_over_a_vehicles_life():
    model, _ = in_both_forms(outage({"rate": "3600/h"}, {"rate": "1/h"}))
    found = solve(model, at=[0, 10, 1e4])
    generator = np.array([[-1, 1, 0, 0], [3600, -3601, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    assert value(found, "reach_max", time=0) == 0
    for time in (10, 1e4):
        *_, reached, critical_h = expm(time * generator)[0]
        assert value(found, "reach_min", time=time) == close(reached, 1e-6)
        assert value(found, "average_unavailability", time=time) == close(critical_h / time, 1e-6)


@pytest.mark.parametrize("with_idle_region", [False, True])
def test_a_repair_against_a_deadline_needs_no_phases(with_idle_region):
    model, _ = in_both_forms(outage({"rate": "1/s"}, {"after": "10 s"}))
    if with_idle_region:
        inner = model["statechart"]
        light = {"states": {"on": {"initial": True}, "off": {}}}
        inner["parallel"] = {"main": {"states": inner.pop("states")}, "light": light}
        inner["delays"] |= {"dusk": {"rate": "1/s"}, "dawn": {"rate": "2/s"}}
        inner["transitions"] += [
            {"from": "off", "to": "on", "on": "dusk"},
            {"from": "on", "to": "off", "on": "dawn"},
        ]
    found = solve(model, at=1e4)
    mttf_s = (3600 - math.expm1(-10)) * math.exp(10)
    assert value(found, "reach_max") == close(-math.expm1(-3.6e7 / mttf_s), 1e-4)
    assert not codes(found)


@pytest.mark.parametrize("second", ["wear", "wear_anew"])
def test_a_delay_that_runs_on_is_not_started_again(second):
    moves = [("a", "b", {"on": "on"}), ("a", "z", {"on": "wear"}), ("b", "z", {"on": second})]
    delays = {"wear": WEIBULL, second: WEIBULL, "on": {"after": "0.5 h"}}
    found = solve(chart(*moves, delays=delays), at=0.9)
    reached, low, high = limits(found, "reach_max")
    if second == "wear":
        assert "phase_type" in codes(found) and low <= -math.expm1(-0.81) <= high
        assert reached == close(-math.expm1(-0.81), 0.01)
    else:
        assert not codes(found) and reached == close(-math.expm1(-0.25 - 0.16), 1e-4)


def test_a_deadline_that_runs_on_over_a_long_mission():
    moves = [("a", "b", {"on": "fail"}), ("b", "c", {"on": "find"}), ("c", "a", {"on": "fix"})]
    moves += [(state, "z", {"on": "limit"}) for state in "bc"]
    delays = {"fail": {"rate": "1e-4/h"}, "find": {"rate": "1/s"}, "fix": {"rate": "1/s"}}
    found = solve(chart(*moves, delays=delays | {"limit": {"after": "3 s"}}), at=1e4)
    _, low, high = limits(found, "reach_max")
    assert low <= -math.expm1(-stats.gamma.sf(3, 2)) <= high < 1.1 * low


def test_a_counter_counts_poisson_events():
    tick = ("a", "a", {"on": "tick", "when": "n < 5000", "do": {"n": "n + 1"}})
    counter = {"n": {"range": [0, 5000], "initial": 0}}
    model = chart(
        tick,
        names="a",
        delays={"tick": {"rate": "5000/h"}},
        variables=counter,
        critical="n >= 5000",
    )
    assert value(solve(model, at=1), "reach_max") == close(stats.poisson.sf(4999, 5000), 1e-8)


def test_only_the_configurations_that_are_reached_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(interpreter, "MOST_CONFIGURATIONS", 500)
    names = [f"r{i}" for i in range(70)]

    def regions(guards):
        moves = zip(names, guards, strict=True)
        return {
            "statechart": {
                "parallel": {r: {"states": {"ok": {"initial": True}, "bad": {}}} for r in names},
                "delays": {r: {"rate": "70/h"} for r in names},
                "transitions": [
                    {"from": f"{r}.ok", "to": f"{r}.bad", "on": r, "when": g} for r, g in moves
                ],
                "critical": " and ".join(f"{r}.bad" for r in names),
            }
        }

    in_turn = regions([None, *(f"{r}.bad" for r in names[:-1])])
    assert value(solve(in_turn, at=1), "reach_max") == close(stats.poisson.sf(69, 70), 1e-8)
    with pytest.raises(InputError, match="over 500 configurations"):
        solve(regions([None] * 70), at=1)


@pytest.mark.parametrize("failure_per_h", [1, 1e-15])
def test_a_choice_over_a_vehicles_life(failure_per_h):
    """After a failure, one way risks a crash at once. The other risks more, but only much later."""
    rates = {"fail": failure_per_h, "fix": 3600, "slow_fix": 1800, "slip": 0.01, "wear": 1e-3}
    arrows = [("ab", "fail"), ("ac", "fail"), ("ba", "fix"), ("bz", "slip")]
    arrows += [("ca", "slow_fix"), ("cd", "slip"), ("dz", "wear")]
    delays = {name: {"rate": f"{rate}/h"} for name, rate in rates.items()}
    model = chart(*((a, b, {"on": on}) for (a, b), on in arrows), names="abcd", delays=delays)
    found = solve(model, at=1e4)

    def by_bellman(choose, is_time=False):
        def slopes(to_go, v):
            a, b, c, d, z = *v, to_go / 1e4 if is_time else 1
            return [
                failure_per_h * (choose(b, c) - a),
                3600 * (a - b) + 0.01 * (z - b),
                1800 * (a - c) + 0.01 * (d - c),
                1e-3 * (z - d),
            ]

        atol = 1e-14 * np.array([failure_per_h, 1e-2, 1e-2, 1])
        return integrate.solve_ivp(slopes, (0, 1e4), np.zeros(4), "LSODA", rtol=1e-9, atol=atol).y[
            0, -1
        ]

    for quantity, exact in (
        ("reach_max", by_bellman(max)),
        ("reach_min", by_bellman(min)),
        ("average_unavailability", by_bellman(max, is_time=True)),
    ):
        reached, low, high = limits(found, quantity)
        assert reached == close(exact, 1e-6)
        assert exact * (1 - 1e-5) < (low or reached) <= exact * (1 + 1e-7)
        assert exact * (1 - 1e-7) <= (high or reached) < exact * (1 + 1e-5)


def test_squaring_and_uniformisation_agree_where_phases_are_hidden(monkeypatch):
    wear = {"erlang": {"phases": 3, "mean": "8 h"}, "start": ["init"]}
    moves = [("a", "e", {"on": "wear"}), ("a", "b", {"on": "wait"}), ("b", "c", {}), ("b", "d", {})]
    moves += [("c", "z", {"on": "wear"}), ("d", "z", {"on": "spare"})]
    delays = {"wear": wear, "wait": {"rate": "0.3/h"}, "spare": {"rate": "0.15/h"}}
    model = chart(*moves, names="abcde", delays=delays)
    by_steps = solve(model, at=9)
    monkeypatch.setattr(worst_case, "_SQUARING_FROM_WORK", 0)
    monkeypatch.delattr(worst_case, "_by_uniformisation")
    by_squaring = solve(model, at=9)
    for quantity in ("reach_max", "reach_min", "average_unavailability"):
        assert limits(by_squaring, quantity) == close(limits(by_steps, quantity), 2e-4)
