import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    FLICKER_AND_OUTAGES,
    LANE,
    close,
    codes,
    frames_log,
    limits,
    model_of,
    outages_log,
    simulated_log,
    value,
)

from benchmarks.perception import PROCESSES, drive
from lambdamu import estimate_rates, solve


def garwood(count):
    return stats.chi2.ppf(0.025, 2 * count) / 2, stats.chi2.ppf(0.975, 2 * count + 2) / 2


def test_values_are_counts_over_times():
    log = outages_log(FLICKER_AND_OUTAGES)
    rates, failed_s = estimate_rates(log), sum(FLICKER_AND_OUTAGES) * 0.05
    operating_s = log.time.iloc[-1] - failed_s
    assert rates.row("failure_rate").method == "renewal"
    assert value(rates, "failure_rate") == close(333 / operating_s)
    assert value(rates, "mttr") == close(failed_s / 333)
    assert value(rates, "unavailability") == close(failed_s / log.time.iloc[-1])
    assert "failed sequences are not exponential" in rates.recommendation
    assert not any("too low" in caveat.message for caveat in rates.caveats)


def test_a_regular_log_still_has_the_poisson_limits():
    rates = estimate_rates(frames_log(*[98, 2] * 200, 1))
    low, high = np.divide(garwood(200), 200 * 98 * 0.05)
    assert limits(rates, "failure_rate") == close((1 / 4.9, low, high), 1e-6)


def test_bursts_get_the_limits_of_their_number():
    """Ten bursts of 20 failures tell as much as about ten failures."""
    rng = np.random.default_rng(3)
    pauses = 4 * rng.geometric(1 / 2000, 10)
    lengths = [n for pause in pauses for n in (pause, *[4, 6] * 19, 4)]
    _, low, high = limits(estimate_rates(frames_log(*lengths, 100)), "failure_rate")
    of_ten = np.divide(*garwood(10)[::-1])
    assert 0.6 * of_ten < high / low < 2 * of_ten


def test_runs_that_differ_count_as_the_sample():
    runs = [simulated_log(i, mttf=m, step=0.1, run=i) for i, m in enumerate((10, 40, 20, 80))]
    _, low, high = limits(estimate_rates(pd.concat(runs)), "failure_rate")
    assert low < 1 / 80 and high > 1 / 15


def test_units_that_never_failed_do_not_pass_for_a_quiet_stretch():
    rng = np.random.default_rng(0)
    starts = rng.uniform(0, 99, 200)
    outages = pd.DataFrame(
        {"unit_id": rng.integers(400, size=200), "start_s": starts, "end_s": starts + 0.01}
    )
    _, low, high = limits(estimate_rates(outages, window=(0, 100), population=400), "failure_rate")
    assert high / low < 1.3 * np.divide(*garwood(200)[::-1])


def test_one_endless_outage_among_few_contradicts_a_constant_rate():
    assert estimate_rates(outages_log([2, 1, 2, 1, 9000])).row("mttr").method == "renewal"
    assert "too few failures" in estimate_rates(outages_log([20, 50, 9])).recommendation


@pytest.mark.parametrize("step", [0.1, 5])
def test_constant_rates_keep_panel(step):
    methods = [
        estimate_rates(simulated_log(seed, step=step)).row("mttf").method for seed in range(8)
    ]
    assert methods.count("panel") >= 6


def test_renewal_reaches_the_rates_that_sparse_counts_miss():
    rates = estimate_rates(simulated_log(1, step=5, duration=36000))
    counted, low, high = limits(rates, "failure_rate", method="renewal")
    assert counted == close(0.57 / 20, 0.06) and low < 1 / 20 < high


def test_the_papers_inspections_are_too_sparse_for_counts():
    rates = estimate_rates(LANE, by="rain")
    assert {row.method for row in rates.rows if row.recommended} == {"panel"}
    assert "so sparse" in rates.recommendation


def test_blips_in_bursts_have_no_upper_rate_but_an_honest_unavailability():
    rng = np.random.default_rng(0)
    between = np.where(rng.random(200) < 0.1, rng.geometric(1 / 3000, 200), 20)
    rates = estimate_rates(frames_log(*np.c_[between, np.ones(200, int)].ravel(), 50))
    row, panel = rates.row("unavailability"), rates.row("unavailability", method="panel")
    assert row.method == "renewal" and row.high / row.low > 1.5 * panel.high / panel.low
    assert rates.row("failure_rate").high is None and "single_frame_flips" in codes(rates)


def test_each_condition_says_why():
    rng = np.random.default_rng(1)
    logs = [drive(PROCESSES[name], rng).assign(run=name) for name in ("constant", "bursts")]
    rates = estimate_rates(pd.concat(logs), by="run")
    assert "(run=bursts): renewal" in rates.recommendation
    assert "(run=constant): panel" in rates.recommendation


def test_conditions_that_change_fast_show_both_shares():
    """Every outage begins in the fast band and ends in the slow one."""
    band = np.tile(["fast"] * 11 + ["slow"] * 39, 40)
    rates = estimate_rates(frames_log(*[10, 5, 35, 0] * 40, band=band), by="band")
    (slow,) = (
        caveat.message
        for caveat in rates.caveats
        if (caveat.code, caveat.condition) == ("conditions_change_fast", {"band": "slow"})
    )
    assert f"share of time failed is {160 / 1559:.3g}, while λ/(λ+μ) is 0;" in slow
    steady = simulated_log(1).assign(band=lambda log: log.time // 900)
    assert "conditions_change_fast" not in codes(estimate_rates(steady, by="band"))


def test_the_table_shows_the_tail_unasked(run, tmp_path):
    outages_log(FLICKER_AND_OUTAGES).to_csv(tmp_path / "log.csv", index=False)
    printed = run("estimate", tmp_path / "log.csv", "-o", tmp_path / "r.json", "--details").out
    first = printed[printed.index("longest outage") :].splitlines()[2].split()
    assert first[:5] == ["all", "8", "s", "0.3", "s"]
    text = (tmp_path / "r.json").read_text()
    assert "long_outage_rate" not in text
    (curve,) = (fit for fit in json.loads(text)["fits"] if "survival" in fit)
    assert len(curve["survival"]["time_s"]) < 20


@pytest.mark.parametrize("rows", [3000, 6000])
def test_a_run_that_is_failed_throughout_leaves_the_repair_rate_without_a_lower_limit(rows):
    mixed = frames_log(500, 200, 100, 50, 900, 600, 250, 120, step=1, run="a")
    rates = estimate_rates(pd.concat([mixed, frames_log(0, rows, step=1, run="b")]))
    assert limits(rates, "repair_rate")[:2] == close((3 / (968 + rows), 0))
    assert rates.row("mttr").high is None
    model = model_of(
        ("up", "down", {"fitted": {"event": "failure"}}),
        ("down", "up", {"fitted": {"event": "repair"}}),
        down=["down"],
    )
    assert solve(model, rates=rates).row("unavailability").high > 0.99
