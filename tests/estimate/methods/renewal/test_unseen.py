"""λ counts every failure, also those between two inspections, and only those."""

import numpy as np
import pandas as pd
from support import close, codes, limits, outages_log, simulated_log

from benchmarks.coverage import estimated
from lambdamu import estimate_rates


def flicker_and(share):
    def draw(rng, n):
        is_long = rng.random(n) < share
        return np.where(is_long, rng.lognormal(np.log(4), 0.8, n), rng.exponential(0.2, n))

    return draw


def test_rare_long_outages_do_not_lower_the_failure_rate():
    """A fifth of the flicker falls between the rows."""

    def of_forty_logs(share):
        logs = (simulated_log(seed, 10, flicker_and(share), 0.1, 7200) for seed in range(40))
        return np.array([limits(estimated(log), "failure_rate") for log in logs]).T

    (alone, _, _), (rates, lows, highs) = of_forty_logs(0), of_forty_logs(0.02)
    assert rates.mean() == close(alone.mean(), 0.015) and rates.mean() == close(0.1, 0.03)
    assert ((lows < 0.1) & (highs > 0.1)).sum() >= 36


def test_real_outages_that_pass_for_wrong_verdicts_are_in_the_upper_limit():
    def mostly_short(rng, n):
        return rng.exponential(np.where(rng.random(n) < 0.1, 10, 0.3))

    log = simulated_log(0, 20, mostly_short, step=0.1, duration=20_000)
    log["failed"] ^= np.random.default_rng(1).random(len(log)) < 0.02
    rate, _, high = limits(estimate_rates(log, misjudged="estimate"), "failure_rate")
    assert rate < 0.04 < 0.05 < high < 0.08


def test_flicker_of_whole_frames_is_counted_as_it_is():
    log = outages_log([1, 2, 3] * 55 + list(range(15, 95)))
    counted = 245 / (0.05 * (log.failed == 0).sum())
    assert estimate_rates(log).row("failure_rate").value == close(counted, 1e-3)


def test_equal_drives_with_rare_long_outages_are_not_said_to_differ():
    def differ(mttfs):
        drives = (
            simulated_log(run, mttf, flicker_and(0.02), step=0.1, duration=600, run=run)
            for run, mttf in enumerate(mttfs)
        )
        return "runs_differ" in codes(estimate_rates(pd.concat(drives)))

    assert not differ([10] * 12) and differ([4, 25] * 6)


def test_the_order_of_the_run_columns_does_not_move_a_limit():
    log = pd.concat(
        outages_log([1, 2, 3] * 4 + [90] * (route in (1, 4)), lap, route=route, lap=lap)
        for route in range(6)
        for lap in range(8)
    )
    first, second = (
        estimate_rates(log, run=columns, longer_than=3).row("long_outage_rate").high
        for columns in (["route", "lap"], ["lap", "route"])
    )
    as_if_alike = estimate_rates(log.assign(run=7 * (8 * log.route + log.lap) % 48), longer_than=3)
    assert first == close(second) and first > 1.3 * as_if_alike.row("long_outage_rate").high
