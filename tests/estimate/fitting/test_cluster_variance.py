import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, codes, limits, simulated_log

from lambdamu import estimate_rates
from lambdamu.estimate.fitting.cluster_variance import cluster_variance, ratio_influence
from lambdamu.estimate.fitting.confidence_limits import Margins


def test_runs_that_differ_widen_the_recommended_interval_only():
    rates = estimate_rates(
        pd.concat(simulated_log(r, mttf=(10, 40)[r % 2], step=0.25, run=r) for r in range(10))
    )
    widths = [
        np.log(high / low)
        for _, low, high in (
            limits(rates, "failure_rate", method=m) for m in ("panel", "exponential")
        )
    ]
    assert "runs_differ" in codes(rates) and widths[0] > 5 * widths[1]


def test_one_bad_run_among_good_ones_is_noticed():
    runs = [simulated_log(r, mttf=15 if r == 0 else 1000, duration=5000, run=r) for r in range(10)]
    rates = estimate_rates(pd.concat(runs))
    failure, low, _ = limits(rates, "failure_rate")
    assert "runs_differ" in codes(rates) and low < failure / 2


def test_a_region_that_is_open_towards_slow_rates_has_a_finite_edge():
    # One run is down for 80 h and one for half an hour, so the variance is widened a hundredfold.
    events = pd.DataFrame(
        {
            "unit_id": ["a", "a", "b"],
            "time_h": [3.5, 4, 20],
            "event": ["fault_start", "fault_end", "fault_start"],
        }
    )
    rates = estimate_rates(events, window=(0, 100), population=12)
    assert rates.row("failure_rate").value == pytest.approx(2 / (1119.5 * 3600), rel=1e-9)


def test_equal_clusters_give_the_squared_standard_error_of_the_mean_over_its_square():
    counts = np.random.default_rng(1).gamma(2, 5, 12)
    between = cluster_variance(ratio_influence(counts, np.ones(12)), 1 / 12)
    assert between.variance == close((stats.sem(counts) / counts.mean()) ** 2)
    assert between.skewness == close(stats.skew(counts) / np.sqrt(12))


def test_unequal_leverages_make_the_variance_unbiased_for_poisson_counts():
    rng, means = np.random.default_rng(2), np.array([900.0, 300, 200, 100])
    variances = [
        cluster_variance(ratio_influence(counts, means), means / means.sum()).variance
        for counts in rng.poisson(means, (4000, 4))
    ]
    assert np.mean(variances) == close(1 / means.sum(), 0.05)


def test_the_margins_of_a_ratio_are_those_of_two_lognormal_estimates():
    new, old = Margins(0.3, 0.5), Margins(1.2, 0.4)
    assert new.over(old).around(2.0) == close((2, 2 * np.exp(-0.5), 2 * np.exp(1.3)))
    assert new.times(old).without(old) == close(new)
