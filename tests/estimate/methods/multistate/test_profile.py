import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from support import close, limits, model_of

from lambdamu import estimate_rates, solve

STATES = ["ok", "degraded", "lost"]
PAIRS = [(0, 1), (1, 0), (1, 2), (2, 0)]


def pairs_log(counts):
    """Runs of two inspections a second apart; `counts` has a row for each first state."""
    first, second = np.repeat(np.indices(np.shape(counts)).reshape(2, -1), np.ravel(counts), axis=1)
    states = np.array(STATES)[np.c_[first, second].ravel()]
    return pd.DataFrame(
        {"run": np.arange(len(states)) // 2, "time": [0, 1] * len(first), "state": states}
    )


def rate(rates, origin, target, **about):
    return limits(rates, "rate", from_state=STATES[origin], to_state=STATES[target], **about)


def test_limits_lie_where_the_profile_has_dropped_and_models_get_them():
    counts = np.array([[60, 12, 3], [19, 34, 7], [11, 2, 20]])
    names = [f"{STATES[a]}:{STATES[b]}" for a, b in PAIRS]
    rates = estimate_rates(pairs_log(counts), states=",".join(STATES), transitions=names)

    def log_likelihood(values):
        generator = np.zeros((3, 3))
        generator[tuple(np.transpose(PAIRS))] = values
        return (counts * np.log(linalg.expm(generator - np.diag(generator.sum(axis=1))))).sum()

    def profile(position, fixed):
        def misfit(logs):
            return -log_likelihood(np.insert(np.exp(logs), position, fixed))

        return -optimize.minimize(misfit, np.zeros(3), method="BFGS").fun

    for position, (a, b) in enumerate(PAIRS):
        (found, low, high), n = rate(rates, a, b), counts[a, b]
        for limit, mean in (
            (low, stats.gamma.ppf(0.025, n)),
            (high, stats.gamma.ppf(0.975, n + 1)),
        ):
            drop = stats.poisson.logpmf(n, n) - stats.poisson.logpmf(n, mean)
            assert profile(position, found) - profile(position, limit) == close(drop, 0.003)
        model = model_of(
            ("a", "b", {"fitted": {"event": names[position], "method": "panel"}}), down=["b"]
        )
        assert limits(solve(model, rates=rates, unit="s"), "mttf") == close(
            (1 / found, 1 / high, 1 / low), 1e-6
        )


def test_exact_times_have_garwoods_limits():
    stays = pd.DataFrame(
        {"state": ["ok", "lost", "ok", "degraded"] * 3 + ["ok"], "duration_s": range(1, 14)}
    )
    rates = estimate_rates(stays, states=",".join(STATES))
    low, high = stats.gamma.ppf([0.025, 0.975], [3, 4]) / 49
    assert rate(rates, 0, 2, method="exponential") == close((3 / 49, low, high), 1e-3)


@pytest.mark.parametrize("ends", [(120, 50, 30), (900, 60, 40), (10, 10, 10)])
def test_two_shares_cannot_fix_six_rates(ends):
    every = [f"{a}:{b}" for a in STATES for b in STATES if a != b]
    log = pairs_log([ends, (0, 0, 0), (0, 0, 0)])
    rates = estimate_rates(log, states=",".join(STATES), transitions=every)
    assert rate(rates, 0, 1)[1:] == (0, None) and rate(rates, 0, 2)[1:] == (0, None)
