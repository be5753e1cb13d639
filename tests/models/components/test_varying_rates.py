import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import close, model_of, value

from lambdamu import InputError, solve
from lambdamu.core.expressions import parse
from lambdamu.core.expressions.enclosures import enclose


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("1e-9/h + 1e-3/h * max(0, 1 - abs(t - 5000 h) / 1 h)", 1e-3 + 8760e-9),
        ("1e-3/h * exp(-((t - 5000.3 h) / 1 min) ** 2)", 1e-3 / 60 * math.sqrt(math.pi)),
        ("1e-3/h / (1 + ((t - 4380 h) / 1 s) ** 2)", 2e-3 / 3600 * math.atan(4380 * 3600)),
        ("1e-6/h * t / 8760 h + (1/h if 77 h < t < 77 h + 0.1 s else 0)", 4380e-6 + 1 / 36000),
        ("1e-6/h * (t % 24 h) / 12 h", 8760e-6),
        ("1e-6/h * (1 + sin(6.283185307179586 * t / 24 h))", 8760e-6),
        ("1e-3/h * (t % 24 h < 1 min)", 365e-3 / 60),
        ("1e-7/h * (t // 1000 h)", 1e-4 * (28 + 8 * 0.76)),
        ("0.5 / 1e9 h * (t / 1e9 h) ** -0.5", 8760e-9**0.5),
        ("1e-6/h if t > 8000 h else 0/h", 760e-6),
        ("1e-6/h * min(1, sqrt(t / 100 h))", 1e-6 * (200 / 3 + 8660)),
    ],
)
def test_no_part_of_a_rate_is_stepped_over(rate, hazard):
    result = solve(model_of(("ok", "dead", rate), down=["dead"]), at=8760)
    assert value(result, "unreliability") == close(-math.expm1(-hazard), 1e-6)


@pytest.mark.parametrize("states", [2, 40])
def test_a_stiff_chain_under_a_rhythm_against_scipy(states):
    edges = [(f"s{i}", f"s{(i + 1) % states}", "600/h") for i in range(1, states)]
    model = model_of(("s0", "s1", "1e-3/h * (t % 24 h) / 12 h"), *edges, down=["s1"])

    def derivative(t, probabilities):
        flows = probabilities * np.append(1e-3 * (t % 24) / 12, np.full(states - 1, 600))
        return np.roll(flows, 1) - flows

    probabilities = np.eye(states)[0]
    for span in ((0, 24 - 1e-9), (24, 30)):
        probabilities = integrate.solve_ivp(
            derivative, span, probabilities, "LSODA", rtol=1e-10, atol=1e-18
        ).y[:, -1]
    assert value(solve(model, at=30), "unavailability") == close(probabilities[1], 1e-6)


def test_a_rate_that_turns_negative_for_a_moment_is_refused():
    with pytest.raises(InputError, match=r"negative at 5,000 h"):
        solve(model_of(("ok", "dead", "1e-6/h * (abs(t - 5000 h) / 1 min - 1)")), at=8760)


@pytest.mark.parametrize(
    "text",
    [
        "t * t - 3 * t + sin(5 * t) * cos(t)",
        "abs(t - 1) ** 3 / (1 + t ** 2) + (t - 1) ** 3 + (t - 2) ** -2",
        "t % 0.7 + t // 0.3 - (-t) % 1.1",
        "min(t, 2 - t, 0.5) + max(log(t), sqrt(t)) + 2 ** t",
        "exp(-t) if 0.5 < t <= 1.5 and not t > 1 or t == 2 else -t",
        "count(t > 1, t in (1, 2), t != 3, t)",
    ],
)
def test_an_enclosure_holds_every_value(text):
    rng, expression = np.random.default_rng(1), parse(text)
    starts = rng.uniform(0.01, 3, 500)
    ends = starts + 10 ** rng.uniform(-4, 0.5, 500)
    bounds = enclose(expression, {}, "t", starts, ends)
    values = expression.evaluate({"t": np.linspace(starts, ends, 50)})
    slack = 1e-12 * (1 + np.abs(values))
    assert ((bounds.low - slack <= values) & (values <= bounds.high + slack)).all()
    assert np.median((bounds.high - bounds.low)[ends - starts < 1e-3]) < 0.02


@pytest.mark.parametrize(("pulse", "is_resolved"), [("1 s", False), ("500 h", True)])
@pytest.mark.slow
def test_a_pulse_that_many_components_share_is_not_averaged_away(pulse, is_resolved):
    part = model_of(
        ("ok", "bad", f"6/h if 5000 h < t < 5000 h + {pulse} else 0/h"), ("bad", "ok", "10/s")
    )
    names = [f"c{k}" for k in range(9)]
    down = "count(" + ", ".join(f"{name} == 'bad'" for name in names) + ") >= 2"
    result = solve({"components": dict.fromkeys(names, part), "down": down}, at=8000)
    in_the_pulse = stats.binom.sf(1, 9, 6 / 36_006)
    average = value(result, "average_unavailability")
    assert average == (close(in_the_pulse / 16, 1e-4) if is_resolved else None)
