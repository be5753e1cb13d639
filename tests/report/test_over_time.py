"""A plot over time shows the peak that the times asked for miss, or says what it leaves out."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import MODELS, close, model_of

from lambdamu import solve
from lambdamu.safety import course


def passing_through(into_per_s, out_per_s):
    transitions = (("new", "risky", f"{into_per_s}/s"), ("risky", "safe", f"{out_per_s}/s"))
    return model_of(*transitions, loss={"risky": 1})


def drawn(solution, name="over_time"):
    axes = solution.plot(name, Figure().add_subplot())
    legend = axes.get_legend()
    texts = [legend.get_title().get_text(), *(text.get_text() for text in legend.get_texts())]
    curve = max(axes.lines, key=lambda line: len(line.get_xdata()))
    return axes, *curve.get_data(), " ".join(" ".join(texts).split())


@pytest.mark.parametrize(("a", "b"), [(1, 0.1), (1e3, 300), (1e-3, 2e-3)])
def test_the_curve_begins_at_0_and_has_its_peak_and_the_requirement(a, b):
    axes, times_h, risks, words = drawn(solve(passing_through(a, b), at=10, require="risk < 0.1"))
    peak_s = math.log(a / b) / (a - b)
    peak = a / (a - b) * (math.exp(-b * peak_s) - math.exp(-a * peak_s))
    assert (times_h[0], times_h[-1]) == axes.get_xlim() == (0, 10)
    assert risks.max() == close(peak, 0.02) and axes.get_ylim()[1] > peak
    assert "required: risk < 0.1" in words and "which breaks risk < 0.1" in words
    assert any(list(line.get_ydata()) == [0.1, 0.1] for line in axes.lines)


def test_a_proof_test_shows_the_height_before_it():
    solution = solve(MODELS / "voting_1oo1.yaml", at="10000 h")
    _, _, heights, _ = drawn(solution)
    before_test = solve(MODELS / "voting_1oo1.yaml", at=np.linspace(100, 10000, 100).tolist())
    highest = max(row.value for row in before_test.rows if row.quantity == "unavailability")
    assert heights.max() >= 0.99 * highest


def test_a_conditional_risk_and_a_required_state_are_named():
    solution = solve(
        passing_through(1, 2), at="3 s", given_not="safe", require="probability(new) > 0.5"
    )
    assert drawn(solution, "over_time risk")[0].get_ylabel() == "risk given not safe"
    assert "The probability of new reaches 0.0498 at 3 s" in drawn(solution)[3]


def test_a_course_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(course, "_MOST_TIMES", 3)
    assert "Only 3 times were solved" in drawn(solve(passing_through(1, 2), at=10))[3]


def test_a_peak_at_the_end_of_a_delay_has_its_full_height():
    # All that has become risky is made safe after 10 s, so the risk ends at 1 - exp(-0.1).
    clock = {
        "states": {"early": {"initial": 1}, "late": {}},
        "transitions": [{"from": "early", "to": "late", "after": "10 s"}],
    }
    unit = {
        "states": {"ok": {"initial": 1}, "lost": {}},
        "transitions": [{"from": "ok", "to": "lost", "rate": "0.01/s"}],
    }
    loss = "1 * (clock == 'early' and unit == 'lost')"
    model = {"components": {"clock": clock, "unit": unit}, "loss": loss}
    _, _, risks, _ = drawn(solve(model, at="1 h"))
    assert risks.max() == close(-math.expm1(-0.1), 0.002)


def test_a_shallow_dip_below_a_lower_limit_is_found_and_can_be_seen():
    def machine(*states, rates):
        arrows = zip(states, states[1:], rates, strict=False)
        return {
            "states": {state: {"initial": int(state == states[0])} for state in states},
            "transitions": [{"from": a, "to": b, **rate} for a, b, rate in arrows],
        }

    early = {"rate": "1e-4/s", "when": "phase == 'early'"}
    unit = machine("up", "out", "up", rates=[early, {"rate": "0.1/s"}])
    model = {"components": {"phase": machine("early", "late", rates=[{"rate": "1/s"}]), "u": unit}}
    axes, _, heights, words = drawn(solve(model, at="10 h", require="probability(u.up) > 0.99995"))
    # To first order, u is out with the probability 1e-4 · (exp(-0.1 t) - exp(-t)) / 0.9.
    deepest = 1e-4 * (0.1 ** (1 / 9) - 0.1 ** (10 / 9)) / 0.9
    assert 1 - heights.min() == close(deepest, 0.02) and axes.get_ylim()[0] > 0.999
    assert "lowest 0.99992" in words and "reaches 0.99992" in words and "peak" not in words


def test_a_deadline_that_seldom_elapses_is_not_taken_for_a_period():
    model = passing_through(1, 2)
    model["transitions"].append({"from": "risky", "to": "new", "after": "10 s"})
    _, times_s, _, _ = drawn(solve(model, at="1 min", unit="s"))
    assert not np.isclose(times_s[:, None], [19.98, 20.02]).any()
