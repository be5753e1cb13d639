import numpy as np
import pandas as pd
import pytest
from support import change_times, close, codes, exponential, limits, simulated_log, value

from lambdamu import estimate_rates

MTTF_S, WATCHED_S = 36000, 36000 * 300


def monitored(outage_s):
    """A look every ten minutes, and every 15 s while the target is down."""
    rng, rows, now_s = np.random.default_rng(0), [], 0
    changes_s = change_times(rng, exponential(MTTF_S), lambda _, n: np.full(n, outage_s), WATCHED_S)
    while now_s < WATCHED_S:
        rows.append((now_s, failed := np.searchsorted(changes_s, now_s) % 2))
        now_s += 15 if failed else 600
    return pd.DataFrame(rows, columns=["time", "failed"])


@pytest.mark.parametrize("outage_s", [200, 900, 1800])
def test_quick_retries_make_no_gaps_and_no_false_pass(outage_s):
    rates = estimate_rates(monitored(outage_s), require=f"failure_rate < {0.99 / MTTF_S}/s")
    assert value(rates, "observed_time") == close(WATCHED_S, 1e-3) and not rates.met
    assert limits(rates, "unavailability")[2] > outage_s / (outage_s + MTTF_S)
    assert limits(rates, "mttr")[2] > outage_s


def test_runs_that_look_at_different_rates_do_not_retry():
    quick = simulated_log(0, mttf=10, mttr=10, step=0.1, duration=600, run="a")
    slow = simulated_log(1, mttf=500, mttr=3, step=2, run="b")
    assert "quick_retries" not in codes(estimate_rates(pd.concat([quick, slow])))
