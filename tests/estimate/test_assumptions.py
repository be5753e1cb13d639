"""Whether the checks of a fit's assumptions speak when they should, and intervals hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LANE, close, codes, limits, simulated_log, value

from benchmarks import calibration
from lambdamu import InputError, estimate_rates, plan

WARNINGS = {"not_exponential", "dependent_sojourns", "runs_differ"}


def stays(up, down):
    return pd.DataFrame(
        {"state": ["up", "down"] * len(up), "duration_s": np.column_stack([up, down]).ravel()}
    )


@pytest.mark.parametrize(
    ("family", "truth", "names"),
    [
        ("lognormal", stats.lognorm(0.6, scale=5), ("sigma", "median")),
        ("pareto", stats.lomax(2, scale=5), ("alpha", "beta")),
    ],
)
def test_the_true_family_wins_and_matches_scipy(family, truth, names):
    rng = np.random.default_rng(1)
    down = truth.rvs(450, rng)
    rates = estimate_rates(stays(rng.exponential(20, 450), down))
    shape, _, scale = truth.dist.fit(stats.CensoredData(down[:-1], right=down[-1:]), floc=0)
    assert [value(rates, f"repair_{name}", method=family) for name in names] == close(
        [shape, scale], 1e-3
    )
    assert value(rates, f"repair_delta_aic_{family}") == 0
    assert f"repair ({family} fits best)" in next(
        c.message for c in rates.caveats if c.code == "not_exponential"
    )


def test_sound_data_raise_no_alarm():
    assert not WARNINGS & codes(
        estimate_rates(pd.concat(simulated_log(r, run=r) for r in range(10)))
    )


def test_slow_drift_shows_as_dependence():
    rng = np.random.default_rng(1)
    up = rng.exponential(np.repeat([5, 50, 5, 50], 60))
    assert "dependent_sojourns" in codes(estimate_rates(stays(up, rng.exponential(5, 240))))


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


@pytest.mark.parametrize(
    "cell",
    [
        "150 failures, step 1",
        "5 failures, step 0.5",
        "Weibull 0.7, step 0.1",
        "20 runs, σ = 0.5",
        "Risk, step 0.1",
    ],
)
def test_a_slice_of_the_calibration(cell):
    for ratio, held in calibration.summarise(cell, 40).values():
        assert held >= 0.85 and (cell.startswith("5 ") or ratio == close(1, 0.08))


def test_failure_free_time():
    assert value(plan(target="0.00998577/h", unit="h"), "failure_free_time") == close(300, 1e-6)
    needed = value(plan(target="1e-4/h", failures=2, confidence=0.9, unit="h"), "operating_time")
    assert stats.poisson.cdf(2, 1e-4 * needed) == close(0.1)


@pytest.mark.parametrize("interval", [None, "5s"])
def test_a_planned_campaign_gives_the_precision_asked_for(interval):
    found = plan(failure_rate="0.05/s", repair_rate="0.2/s", precision=0.05, interval=interval)
    rates = estimate_rates(
        simulated_log(1, step=value(found, "interval"), duration=value(found, "duration"))
    )
    widest = max(
        high / low for _, low, high in (limits(rates, q) for q in ("failure_rate", "repair_rate"))
    )
    assert widest**0.5 - 1 == close(0.05, 0.06)


def test_planning_from_bounds_says_so(run):
    assert "only_a_bound" in codes(plan(rates=estimate_rates(LANE, by="rain")))
    assert "29,957" in run("plan", "--target", "1e-4/h", "--unit", "h").out
    with pytest.raises(InputError, match="not a rate"):
        plan(target="1e-4")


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
