import math

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.linalg import expm
from support import close, codes, limits, simulated_log, value

from lambdamu import estimate_rates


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
