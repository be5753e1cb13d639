import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MODELS, close, codes, limits, model_of, simulated_log, value

from benchmarks.components import many_components
from lambdamu import InputError, estimate_rates, sensitivity, simulate, solve
from lambdamu.markov.chains import chain
from lambdamu.markov.components.groups import choosing, kronecker


def unit(failure, repair="1/h", **more):
    return model_of(("ok", "failed", failure), ("failed", "ok", repair)) | more


def sensors(**more):
    wet = [
        {"rate": "1/h", "when": "weather == 'dry'"},
        {"rate": "10/h", "when": "weather == 'wet'"},
    ]
    camera = model_of(("ok", "lost", wet[0]), ("ok", "lost", wet[1]), ("lost", "ok", "60/h"))
    weather = model_of(("dry", "wet", "0.2/h"), ("wet", "dry", "0.5/h"))
    lidar = model_of(("ok", "lost", "3/h"), ("lost", "ok", "20/h"), loss={"lost": 0.01})
    down = "count(camera == 'lost', lidar == 'lost') >= 2"
    loss = "(2 if weather == 'wet' else 1) * (camera == lidar and lidar != 'ok')"
    return {
        "components": {"weather": weather, "camera": camera, "lidar": lidar},
        "down": down,
        "loss": loss,
        **more,
    }


def test_components_give_what_the_model_multiplied_out_gives():
    moves, names = [], [w + c + d for w in "DW" for c in "oL" for d in "oL"]
    for w, c, d in names:
        moves += [
            (w + c + d, "WD"[w == "W"] + c + d, "0.2/h" if w == "D" else "0.5/h"),
            (
                w + c + d,
                w + "Lo"[c == "L"] + d,
                "60/h" if c == "L" else "1/h" if w == "D" else "10/h",
            ),
            (w + c + d, w + c + "Lo"[d == "L"], "20/h" if d == "L" else "3/h"),
        ]
    flat = model_of(
        *moves, down=["DLL", "WLL"], loss={"DLL": 1.01, "WLL": 2.01, "DoL": 0.01, "WoL": 0.01}
    )
    expected = solve(flat, at=2, given_not=[n for n in names if n[0] == "D"])
    result = solve(sensors(), at=2, given_not="weather.dry")
    for row in (row for row in expected.rows if row.state is None):
        assert value(result, row.quantity, time=row.time) == close(row.value), row
    assert value(result, "probability", state="weather.wet") == close(2 / 7)
    shares = [row for row in result.rows if row.quantity == "first_failure_share"]
    assert (
        sum(r.value for r in shares if r.state)
        == close(1)
        == sum(r.value for r in shares if r.from_state)
    )
    assert [r.state for r in shares[:2]] == [
        "camera.lost, lidar.lost",
        "weather.wet, camera.lost, lidar.lost",
    ]


def test_sixteen_coupled_components():
    result = solve(many_components(16), at=10)
    assert value(result, "unavailability", time=10) == close(1.1600565136e-4)
    assert value(result, "unavailability") == close(1.175978225e-4)


@pytest.mark.parametrize("method", ["tensor", "listed"])
def test_the_methods_for_large_chains_agree_with_elimination(method, monkeypatch):
    model = many_components(8) | {
        "down": "count(c0 == 'failed', c3 == 'failed', c5 == 'failed') > 2"
    }
    if method == "listed":
        model["components"]["c0"] = unit("1e-7/h", {"rate": "1e-6/h", "when": "c1 == 'ok'"})
    expected = solve(model, at=3)
    for module, name in (
        (choosing, "_KRONECKER_ABOVE"),
        (chain, "MOST_SQUARED"),
        (chain, "MOST_ELIMINATED"),
    ):
        monkeypatch.setattr(module, name, 4)
    for row, other in zip(expected.rows, solve(model, at=3).rows, strict=True):
        assert other.value == close(row.value), row


def test_sixty_independent_components_keep_small_probabilities():
    components = {f"c{i}": unit("1e-9/h") for i in range(60)}
    down = "count(" + ", ".join(f"{name} == 'failed'" for name in components) + ") >= 2"
    result, failed = solve({"components": components, "down": down}), 1e-9 / (1 + 1e-9)
    assert value(result, "unavailability") == close(stats.binom.sf(1, 60, failed))
    assert value(result, "failure_frequency") == close(stats.binom.pmf(1, 60, failed) * 59e-9)
    assert value(result, "mttf") == close((1 + 119e-9) / (60 * 59e-18))


def test_a_model_too_large_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="4,194,304 states"):
        solve(many_components(40))


def test_one_component_has_the_semi_markov_answer_and_so_has_its_simulation():
    race = model_of(
        ("a", "b", "1/s"),
        ("b", "a", {"weibull": {"shape": 2, "scale": "1 s"}}),
        ("b", "c", {"after": "1 s"}),
        ("c", "a", "1/s"),
        down=["c"],
    )
    exact, model = value(solve(race), "unavailability"), {"components": {"x": race}}
    assert value(solve(model), "unavailability") == close(exact)
    _, low, high = limits(simulate(model, duration="500 s", runs=100), "unavailability")
    assert low < exact < high


def test_sensitivity_and_simulation_of_components(tmp_path):
    exact = solve(sensors(), at=1)
    result = simulate(
        sensors(),
        at=1,
        duration=200,
        runs=100,
        confidence=0.999,
        log=tmp_path / "a.csv",
        interval="1h",
    )
    for quantity in ("unavailability", "risk", "failure_frequency", "unreliability"):
        assert result.row(quantity).low < value(exact, quantity) < result.row(quantity).high
    assert set(pd.read_csv(tmp_path / "a.csv").weather) == {"dry", "wet"}
    slopes = sensitivity(sensors(), quantity="unavailability")
    assert value(slopes, "elasticity", parameter="lidar.ok->lost.rate") == close(20 / 23, 1e-6)


def test_fitted_rates_follow_the_weather():
    rates = estimate_rates(
        pd.concat([simulated_log(1, mttf=60, rain=0), simulated_log(2, mttf=10, rain=75)]),
        by="rain",
    )
    weather = model_of(("dry", "wet", "1e-6/h"), ("wet", "dry", "9e-6/h"))
    weather["states"] = {
        "dry": {"initial": 1, "condition": {"rain": 0}},
        "wet": {"condition": {"rain": 75}},
    }
    camera = unit(
        *({"fitted": {"event": event, "follow": "weather"}} for event in ("failure", "repair"))
    )
    result = solve(
        {"components": {"weather": weather, "camera": camera}, "down": "camera == 'failed'"},
        rates=rates,
    )
    share, low, high = limits(result, "unavailability")
    assert share == close(
        0.9 * value(rates, "unavailability", rain=0)
        + 0.1 * value(rates, "unavailability", rain=75),
        1e-6,
    )
    assert low < share < high


@pytest.mark.parametrize(
    ("rate", "hazard"), [("2e-9/h * t / 1 h", 1e-7), ("1e-3/h if t > 6.3 h else 0/h", 3.7e-3)]
)
def test_rates_that_depend_on_time(rate, hazard):
    result = solve(model_of(("ok", "failed", rate), down=["failed"]), at=10)
    assert value(result, "unreliability") == close(-math.expm1(-hazard), 1e-6)
    assert all(row.time == 10 for row in result.rows) and "rates_vary" in codes(result)


def test_the_discrete_step_form():
    model = {
        "components": {"a": unit("0.1/h", "0/h"), "b": unit("0.2/h", "0/h")},
        "down": "a == 'failed' or b == 'failed'",
    }
    leaving = -math.expm1(-0.1) - math.expm1(-0.2)
    result = solve(model, step="1h", at=[3, 3000])
    assert value(result, "unreliability", time=3) == close(1 - (1 - leaving) ** 3)
    assert value(result, "mttf") == close(1 / leaving)
    with pytest.raises(InputError, match="shorter step"):
        solve(model, step="100h")


@pytest.mark.parametrize(
    ("down", "message"),
    [
        ("camera == 'lots'", 'Did you mean "lost"'),
        ("camra == 'lost'", 'Did you mean "camera"'),
        ("camera == lost", "quotes"),
        ("camera > 1", "used as a number"),
    ],
)
def test_mistakes_in_expressions_are_named(down, message):
    with pytest.raises(InputError, match=message):
        solve(sensors(down=down))


def test_the_vehicles_critical_transition_makes_one_state_dominate():
    usual, critical = (
        solve(MODELS / "vehicle.yaml", parameters={"critical": c}) for c in ("2.5e-5/h", "0.1/h")
    )
    shares = [value(s, "probability", state="object_detection.failed") for s in (usual, critical)]
    assert shares[0] < 0.5 < 0.8 < shares[1]
    assert value(usual, "probability", state="weather.failed") == close(2.3 / 4.5)


@pytest.mark.parametrize(
    ("down", "expected"),
    [
        ("a == b == 'failed'", 0.01),
        ("'ok' not in (a, b)", 0.01),
        ("'failed' in (a, b, c)", 0.271),
        ("a == b != c", 0.09),
        ("count(a == 'ok', b == 'ok') - 2", 0.19),
    ],
)
def test_any_expression_across_independent_components(down, expected):
    result = solve({"components": dict.fromkeys("abc", unit("1/h", "9/h")), "down": down})
    assert value(result, "unavailability") == close(expected)


def test_a_short_change_of_a_rate_is_not_stepped_over():
    model = model_of(("ok", "lost", "1e-3/h if 2000 h < t < 2010 h else 1e-7/h"), down=["lost"])
    assert value(solve(model, at=8760), "unreliability") == close(
        -math.expm1(-0.01 - 8750e-7), 1e-6
    )


def test_steps_keep_the_shares_of_a_transition():
    result = solve(model_of(("ok", {"a": 0.9, "b": 0.1}, "1/h"), down=["b"]), step="1h", at=1)
    assert value(result, "unreliability") == close(-0.1 * math.expm1(-1))


@pytest.mark.parametrize("seed", range(6))
def test_guards_that_read_in_circles_agree_with_elimination(seed, monkeypatch):
    rng, components = np.random.default_rng(seed), {}
    for i in range(7):
        stages = ["ok", "worn", "failed"] if rng.random() < 0.3 else ["ok", "failed"]
        moves = [(a, b, f"{rng.uniform(0.1, 1)}/h") for a, b in pairwise([*stages, "ok"])]
        read = [(i - 1) % 7, (i + rng.integers(1, 7)) % 7][: rng.integers(1, 3)]
        when = " or ".join(f"c{other} == 'failed'" for other in read)
        components[f"c{i}"] = model_of(*moves, ("ok", "failed", {"rate": "2/h", "when": when}))
    model = {"components": components, "down": "c0 == 'failed' and c4 != 'ok'"}
    expected = solve(model, at=1)
    monkeypatch.setattr(choosing, "_KRONECKER_ABOVE", 4)
    monkeypatch.setattr(kronecker, "_MOST_LEADING_STATES", [2, 8, 256][seed % 3])
    monkeypatch.setattr(kronecker, "_MOST_BLOCK_STATES", [4, 32][seed % 2])
    made, blocks = [], kronecker._blocks
    monkeypatch.setattr(kronecker, "_blocks", lambda *a: made.append(1) or blocks(*a))
    for row, other in zip(expected.rows, solve(model, at=1).rows, strict=True):
        assert other.value == close(row.value), row
    assert made


def worn_beside(*transitions):
    """A part that fails by `transitions`, and a switch that is always on."""
    part = model_of(*transitions, ("lost", "ok", "1/h"), down=["lost"])
    switch = model_of(("on", "off", "0/h"), ("off", "on", "1/h"))
    return {"components": {"part": part, "switch": switch}}


def test_a_rate_of_zero_changes_nothing_in_a_race():
    wear = ("ok", "lost", {"weibull": {"shape": 2, "scale": "10 h"}, "when": "switch == 'on'"})
    with_zero, without = (
        value(solve(worn_beside(wear, *more)), "unavailability")
        for more in ([("ok", "lost", "0/h")], [])
    )
    assert with_zero == close(without) and without == close(1 / (1 + 5 * math.pi**0.5), 1e-3)


def test_a_rate_of_zero_does_not_end_an_endless_sojourn():
    endless = ("ok", "lost", {"lomax": {"shape": 0.5, "scale": "10 h"}})
    with pytest.raises(InputError, match="mean sojourn time in this state is infinite"):
        solve(worn_beside(endless, ("ok", "lost", "0/h")))
