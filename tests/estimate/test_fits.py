import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.linalg import expm
from support import close, codes, limits, log_of, simulated_log, value, weibull

from lambdamu import estimate_rates
from lambdamu.estimate.methods.exponential import exponential_rate
from lambdamu.estimate.sequences.steps import Steps

UP, DOWN = "operational", "failed"


def lifetimes(failed, censored=(), unit="h"):
    """Each time as a run's second stay, so that its beginning is seen."""
    rows = []
    for run, length in enumerate([*failed, *censored]):
        rows += [(run, DOWN, 1), (run, UP, length)] + [(run, DOWN, 1)] * (run < len(failed))
    return pd.DataFrame(rows, columns=["run", "state", f"duration_{unit}"])


def steps_log(counts, step):
    """One run for each step, with `counts` of up-up, up-down, down-up and down-down."""
    pairs = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts, axis=0)
    run = np.repeat(np.arange(len(pairs)), 2)
    return pd.DataFrame({"run": run, "time": [0, step] * len(pairs), "failed": pairs.ravel()})


def test_panel_matches_its_closed_form_at_equal_steps():
    rates = estimate_rates(steps_log([90, 10, 60, 40], 3600), unit="h")
    assert value(rates, "failure_rate") == close(0.171996, 5e-6)
    assert value(rates, "repair_rate") == close(1.031977, 1e-6)
    assert value(rates, "repair_rate") == close(-math.log(0.3) * 6 / 7, 1e-7)


def test_panel_at_uneven_steps_matches_a_fit_to_single_rows():
    log = simulated_log(3, step=3, duration=900, jitter=0.9)
    steps, state = np.diff(log.time), log.failed.to_numpy()

    def deviance(logs):
        a, b = np.exp(logs)
        chances = expm(np.array([[-a, a], [b, -b]]) * steps[:, None, None])
        return -2 * np.log(chances[np.arange(len(steps)), state[:-1], state[1:]]).sum()

    best = optimize.minimize(deviance, [-3, -1.5], method="Nelder-Mead", options={"xatol": 1e-7})
    rates = estimate_rates(log)
    assert [value(rates, "failure_rate"), value(rates, "repair_rate")] == close(
        np.exp(best.x), 2e-5
    )
    # At its limits the profile has dropped as far as a Poisson likelihood does at the exact ones.
    n = np.count_nonzero(np.diff(state) == 1)
    exact = stats.chi2.ppf([0.025, 0.975], [2 * n, 2 * n + 2]) / 2
    for end, mean in zip(limits(rates, "failure_rate")[1:], exact, strict=True):
        profile = optimize.minimize_scalar(lambda b, a=end: deviance([math.log(a), b]), (-2, -1))
        assert profile.fun - best.fun == close(2 * (n * math.log(n / mean) - n + mean), 1e-3)


def test_panel_is_unbiased_where_counting_is_not():
    log = pd.concat([simulated_log(seed, step=5, run=seed) for seed in range(100)])
    rates = estimate_rates(log)
    _, low, high = limits(rates, "failure_rate")
    assert low < 1 / 20 < high and high / low < 1.1
    assert 20 * value(rates, "failure_rate", method="mean_times") == close(0.57, 0.03)
    assert "counting_too_low" in codes(rates)


def test_no_failure_gives_zero_with_a_one_sided_bound():
    rates = estimate_rates(log_of("o" * 301, step=3600), unit="h")
    for method in ("mean_times", "exponential", "panel"):
        assert limits(rates, "failure_rate", method=method) == close((0, 0, 0.00998577), 1e-6)
    assert limits(rates, "mttf") == close((None, 1 / 0.00998577, None), 1e-6)
    assert limits(rates, "unavailability") == (0, 0, 1)
    assert "no_failures" in codes(rates)


def test_one_failure_has_the_exact_interval():
    rates = estimate_rates(lifetimes([100]), unit="h")
    assert limits(rates, "failure_rate") == close((0.01, 0.000253178, 0.0557164), 1e-6)
    assert "few_failures" in codes(rates)


@pytest.mark.parametrize(("failed", "censored"), [([900], [400, 700]), ([5, 5, 5, 5], [])])
def test_no_finite_weibull_shape_leaves_the_other_fits_standing(failed, censored):
    rates = estimate_rates(lifetimes(failed, censored), unit="h")
    assert limits(rates, "failure_shape") == (None, None, None)
    assert value(rates, "failure_rate") == close(len(failed) / sum(failed + censored))
    assert "fit_impossible" in codes(rates)


def test_a_far_outlier_is_not_clipped():
    # 200 times in (0, 1] and one in (1000, 1001].
    steps = Steps(*map(np.array, ([0, 0], [0, 0], [0, 1], [1.0, 1], [1000.0, 201], [False, False])))
    assert exponential_rate(steps, 0, 0.95).value == close(0.183155, 3e-6)


@pytest.mark.parametrize("unit", ["ms", "s", "y"])
def test_censored_weibull_at_any_unit_of_time(unit):
    rates = estimate_rates(lifetimes([1, 2, 3, 5], [8], unit))
    unit_s = {"ms": 1e-3, "s": 1, "y": 31557600}[unit]
    assert value(rates, "failure_shape") == close(1.274251, 1e-6)
    assert value(rates, "failure_scale") == close(4.784302 * unit_s, 1e-6)
    assert rates.row("failure_shape").low > 0


def test_a_runs_first_sojourn_is_exposure_but_no_lifetime():
    first = pd.DataFrame({"run": 9, "state": [UP, DOWN], "duration_h": [1000, 1]})
    rates = estimate_rates(pd.concat([lifetimes([1, 2, 3, 5], [8]), first]), unit="h")
    assert value(rates, "failure_shape") == close(1.274251, 1e-6)
    assert value(rates, "failure_rate") == close(5 / 1019)


@pytest.mark.parametrize("shape", [0.7, 1, 2])
def test_the_weibull_shape_allows_for_the_inspection_step(shape):
    scale = 5 / math.gamma(1 + 1 / shape)
    rates = estimate_rates(
        simulated_log(1, mttr=weibull(shape, scale), mttf=50, step=0.5, duration=8e5)
    )
    assert value(rates, "repair_shape") == close(shape, 0.02)
    assert value(rates, "repair_scale") == close(scale, 0.03)
    mttf, mttr = (value(rates, q, method="weibull") for q in ("mttf", "mttr"))
    assert value(rates, "unavailability", method="weibull") == close(mttr / (mttf + mttr))


@pytest.mark.parametrize(
    ("states", "code", "unavailability"),
    [
        ("oooofffff", "no_repairs", 1),
        ("fffff", "never_operational", 1),
        ("o", "no_observed_time", None),
        ("ffoooo", "no_failures", 0),
        ("ooofff" * 12, "fit_impossible", None),
        ("of" * 12, "inspections_too_sparse", 12 / 23),
        ("of", "inspections_too_sparse", None),
    ],
)
def test_edge_cases_are_ordinary_results(states, code, unavailability):
    rates = estimate_rates(log_of(states), at=[0, 10])
    assert code in codes(rates)
    if unavailability is not None:
        assert value(rates, "unavailability") == close(unavailability, 1e-6)


def test_one_conditions_impossible_fit_does_not_stop_the_others():
    log = pd.concat([simulated_log(1, rain=0), pd.DataFrame({"time": [0], "failed": 1, "rain": 5})])
    rates = estimate_rates(log, by="rain")
    assert value(rates, "failure_shape", rain=0) == close(1, 0.2)
    assert value(rates, "failure_rate", rain=5) is None


def test_a_higher_confidence_widens_every_interval():
    log = simulated_log(2)
    usual, wide = estimate_rates(log), estimate_rates(log, confidence=0.99)
    pairs = [(a, b) for a, b in zip(usual.rows, wide.rows, strict=True) if a.low is not None]
    assert len(pairs) >= 29 and all(b.low < a.low < a.value < a.high < b.high for a, b in pairs)
