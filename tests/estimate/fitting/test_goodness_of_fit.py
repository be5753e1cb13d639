"""Whether the checks of a fit's assumptions speak when they should, and intervals hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, codes, simulated_log, value

from lambdamu import estimate_rates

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
