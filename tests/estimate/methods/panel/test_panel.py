import math

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.linalg import expm
from support import close, codes, limits, simulated_log, value

from lambdamu import estimate_rates
from lambdamu.estimate.fitting.confidence_limits import garwood_drops
from lambdamu.estimate.methods.panel import fit_panel
from lambdamu.estimate.sequences.steps import Steps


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


def test_limits_widened_for_runs_follow_the_higher_of_two_ridges():
    # By run, kind of step (short and exact, or long), origin and target.
    counts = np.array(
        [
            [39, 4, 4, 154, 13, 45, 39, 126],
            [94, 1, 7, 101, 52, 54, 47, 61],
            [105, 3, 4, 89, 54, 46, 55, 56],
        ],
        float,
    ).reshape(3, 2, 2, 2)
    run, is_long, origin, target = np.indices(counts.shape).reshape(4, -1)
    lengths_s, never = np.where(is_long, 10.8, 0.0428), np.zeros(len(run), bool)
    steps = Steps(run, origin, target, lengths_s, counts.ravel(), is_long == 0, never)
    result, inflation = fit_panel(steps, 0.95)
    short, long = counts.sum(axis=0)

    def profile(u):
        total_rates, log_likelihoods = np.geomspace(1e-3, 1e3, 100_000), 0
        for state, other_share in enumerate((u, 1 - u)):
            rates, moves = other_share * total_rates, short[state, 1 - state]
            log_likelihoods += moves * np.log(rates) - rates * 0.0428 * short[state].sum()
            p = other_share * -np.expm1(-10.8 * total_rates)
            log_likelihoods += long[state, 1 - state] * np.log(p)
            log_likelihoods += long[state, state] * np.log1p(-p)
        return log_likelihoods.max()

    best, low, high = map(profile, result.get("unavailability"))
    failures, repairs = (garwood_drops(steps.moves(state), 0.95) for state in (0, 1))
    assert inflation.unavailability > 100
    assert best - low == close(inflation.unavailability * max(failures.low, repairs.high), 1e-6)
    assert best - high == close(inflation.unavailability * max(failures.high, repairs.low), 1e-6)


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
