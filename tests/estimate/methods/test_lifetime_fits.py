import math

import numpy as np
import pandas as pd
import pytest
from support import close, codes, limits, log_of, simulated_log, value, weibull

from lambdamu import estimate_rates
from lambdamu.estimate.methods.exponential import exponential_rate
from lambdamu.estimate.sequences.steps import Steps

UP, DOWN = "operational", "failed"


def lifetimes(failed, censored=(), unit="h"):
    """Each time as a run's second sojourn, so that its beginning is seen."""
    rows = []
    for run, length in enumerate([*failed, *censored]):
        rows += [(run, DOWN, 1), (run, UP, length)] + [(run, DOWN, 1)] * (run < len(failed))
    return pd.DataFrame(rows, columns=["run", "state", f"duration_{unit}"])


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
    steps = Steps(
        *map(np.array, ([0, 0], [0, 0], [0, 1], [1.0, 1], [1000.0, 201], *[[False] * 2] * 2))
    )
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
