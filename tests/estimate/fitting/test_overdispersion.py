import numpy as np
import pandas as pd
import pytest
from support import codes, limits, simulated_log

from lambdamu import estimate_rates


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
