import math

import numpy as np
import pandas as pd
import pytest
from support import LANE, close, codes, limits, model_of, outages_log, simulated_log, value, weibull

from lambdamu import InputError, estimate_rates, load_rates, solve

RAIN_RATIO, CURVE_RATIO = 1.015, 2


@pytest.fixture(scope="module")
def log():
    cells = [(rain, geometry) for rain in (0, 25, 75, 100) for geometry in ("straight", "curve")]
    return pd.concat(
        simulated_log(
            i,
            60 / RAIN_RATIO**rain / CURVE_RATIO ** (geometry == "curve"),
            duration=9000,
            run=i,
            rain=rain,
            geometry=geometry,
        )
        for i, (rain, geometry) in enumerate(cells)
    )


@pytest.fixture(scope="module")
def rates(log):
    wanted = ["rain=50,geometry=straight", {"rain": 150, "geometry": "curve"}]
    return estimate_rates(log, formula="rain + C(geometry)", predict=wanted, confidence=0.999)


def holds(found, truth):
    return found[1] < truth < found[2] < 1.5 * found[1]


def test_ratios_tests_and_predictions(rates):
    assert holds(limits(rates, "failure_rate_ratio", term="rain"), RAIN_RATIO)
    assert holds(limits(rates, "failure_rate_ratio", term="geometry=straight"), 1 / CURVE_RATIO)
    assert (
        value(rates, "failure_rate_p", term="C(geometry)")
        < 1e-9
        < 0.001
        < value(rates, "repair_rate_p", term="rain")
    )
    assert holds(limits(rates, "failure_rate", rain=50, method="regression"), RAIN_RATIO**50 / 60)
    assert {c.condition["rain"] for c in rates.caveats if c.code == "extrapolation"} == {150}


def test_a_level_for_each_condition_gives_the_separate_fits(log):
    rates = estimate_rates(log[log.geometry == "curve"], by="rain", formula="C(rain)")
    for rain in (0, 25, 100):
        own, fitted = (
            value(rates, "failure_rate", rain=rain, method=m) for m in ("panel", "regression")
        )
        assert fitted == close(own, 1e-6)


def test_shifting_and_scaling_a_covariate_changes_no_prediction(log, rates):
    moved = log.assign(rain=1e6 - log.rain / 1000)
    other = estimate_rates(
        moved,
        formula="rain + geometry",
        predict="rain=999999.95,geometry=straight",
        confidence=0.999,
    )
    for method in ("regression", "weibull_regression"):
        assert limits(other, "mttf", rain=999999.95, method=method) == close(
            limits(rates, "mttf", rain=50, method=method), 1e-5
        )


def test_weibull_regression_on_exact_times_is_that_of_lifelines():
    import lifelines

    rng = np.random.default_rng(1)
    fog = np.repeat([0.0, 1, 3], 60)
    times = weibull(1.7, 10)(rng, 180) * np.exp(-0.3 * fog)
    rows = [
        (i, f, *stay)
        for i, f in enumerate(fog)
        for stay in (("down", 1), ("up", times[i]), ("down", 1))
    ]
    rates = estimate_rates(
        pd.DataFrame(rows, columns=["run", "fog", "state", "duration_s"]), formula="fog"
    )
    theirs = (
        lifelines.WeibullAFTFitter()
        .fit(pd.DataFrame({"fog": fog, "t": times}), "t")
        .summary.loc["lambda_", "fog"]
    )
    expected = tuple(theirs[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]])
    assert limits(rates, "failure_scale_ratio", term="fog") == close(expected, 1e-4)


def test_a_model_can_ask_for_a_condition_that_was_not_driven(rates, tmp_path):
    rates.save(tmp_path / "r.json")
    assert load_rates(tmp_path / "r.json")._fits == rates._fits

    def solved(**where):
        model = model_of(("a", "b", {"fitted": {"event": "failure", "where": where}}), down=["b"])
        return solve(model, rates=tmp_path / "r.json", unit="s")

    assert limits(solved(rain=50, geometry="straight"), "mttf") == close(
        limits(rates, "mttf", rain=50, method="regression")
    )
    assert "extrapolation" in codes(solved(rain=200, geometry="curve"))
    with pytest.raises(InputError, match="geometry=bridge is an unknown level"):
        solved(rain=50, geometry="bridge")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rain + one", '"one" is constant'),
        ("rain + twice", '"twice" is collinear'),
        ("rain - 1", "not a sum"),
        ("log(rain)", "no value at rain=0"),
        ("snow", "no column"),
    ],
)
def test_terms_that_cannot_be_fitted_are_named(log, formula, message):
    with pytest.raises(InputError, match=message):
        estimate_rates(
            log[log.time < 500].assign(one=1, twice=lambda x: 2 * x.rain + 1), formula=formula
        )


def test_a_level_without_failures_is_named_and_sparse_data_give_no_ratios(log):
    quiet = simulated_log(1, math.inf, duration=100, run=99, rain=0, geometry="bridge")
    rates = estimate_rates(pd.concat([log[log.time < 900], quiet]), formula="geometry")
    assert "geometry=bridge" in next(
        c.message for c in rates.caveats if c.code == "level_without_failures"
    )
    assert "no_regression" in codes(estimate_rates(LANE, formula="rain", predict="rain=50"))


def test_flicker_gets_a_regression_of_counts_and_keeps_the_panel_values():
    logs = [
        outages_log([1, 2, 3] * 100, seed=rain, mean_between=400 / 2**rain, run=rain, rain=rain)
        for rain in (0, 1)
    ]
    rates = estimate_rates(pd.concat(logs), formula="rain")
    dry, wet = (300 / (0.05 * ((log.failed == 0).sum() - 1)) for log in logs)
    assert rates.row("failure_rate_ratio").method == "renewal_regression"
    assert value(rates, "failure_rate_ratio") == close(wet / dry, 1e-6)
    assert value(rates, "failure_rate", rain=1) == close(wet, 1e-6)
    by_panel, low, _ = limits(rates, "failure_rate", rain=1, method="regression")
    assert by_panel == close(2 * np.log(2) * wet, 0.01) and low < wet
