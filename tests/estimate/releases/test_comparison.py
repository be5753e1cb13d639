import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, LANE, ROOT, close, codes, limits, outages_log, simulated_log

from benchmarks import releases
from lambdamu import InputError, estimate_rates, load_rates, solve
from lambdamu.core.results import Interval
from lambdamu.estimate.releases.ratios import (
    DriveVariance,
    at_confidence,
    between_drives,
    heterogeneity_of,
    ratio_of,
)


def drives(seed, mttfs, mttr=5, rain=0, **more):
    each = enumerate(mttfs)
    return pd.concat(
        simulated_log([seed, rain, i], m, mttr, 0.1, run=f"{rain}-{i}", rain=rain, **more)
        for i, m in each
    )


def verdicts(rates, **condition):
    rows = (r for r in rates.rows if r.verdict and condition.items() <= r.condition.items())
    return {(r.quantity.removesuffix("_ratio"), r.time): r.verdict for r in rows}


@pytest.fixture(scope="module")
def flicker_for_outages():
    """The new release has a third of the flicker, and ten times the outages of 4 s."""
    old = outages_log([1, 2, 3] * 300 + [80] * 6, seed=1, mean_between=100)
    new = outages_log([1, 2, 3] * 80 + [80] * 60, seed=2, mean_between=300)
    return new, old


def test_less_flicker_does_not_hide_more_long_outages(flicker_for_outages):
    new, old = flicker_for_outages
    required = ["failure_rate_ratio < 1", "long_outage_rate_ratio(3s) < 2"]
    found = estimate_rates(new, against=old, longer_than="3s", require=required)
    assert verdicts(found)["failure_rate", None] == "better"
    assert verdicts(found)["long_outage_rate", 3] == "worse"
    assert found.row("failure_rate_ratio").high < 1 < 2 < found.row("long_outage_rate_ratio").high
    assert [verdict.findings for verdict in found.requirements] == [["one_drive_each"]] * 2
    up_s = [0.05 * ((log.failed == 0).sum() - 1) for log in (new, old)]
    assert found.row("failure_rate_ratio").value == close(300 / up_s[0] / (906 / up_s[1]))
    assert found.row("long_outage_rate_ratio").value == close(10 * up_s[1] / up_s[0])
    assert "one_drive_each" in codes(found) and found.figures[0] == "against"


@pytest.mark.parametrize("saved_with", [{}, {"longer_than": "3s", "unit": "h"}])
def test_a_rates_file_stands_for_its_logs(flicker_for_outages, saved_with, tmp_path):
    new, old = flicker_for_outages
    estimate_rates(old, **saved_with).save(tmp_path / "old.json")
    asked = {} if saved_with else {"longer_than": "3s"}
    found = estimate_rates(new, against=tmp_path / "old.json", **asked)
    expected = estimate_rates(new, against=old, longer_than="3s")
    assert verdicts(found) == verdicts(expected)
    for quantity in ("failure_rate_ratio", "repair_rate_ratio", "unavailability_ratio"):
        assert limits(found, quantity) == close(limits(expected, quantity))
    # Without the row, the rate comes from the distribution that models take.
    long = [limits(own, "long_outage_rate_ratio") for own in (found, expected)]
    assert long[0] == close(long[1], 1e-9 if saved_with else 0.1)
    found.save(tmp_path / "new.json")
    assert load_rates(tmp_path / "new.json").rows == found.rows


def test_the_limits_for_differing_drives_are_at_least_those_of_a_t_test():
    mttfs = ([10, 20, 40, 15, 25], [12, 30, 18, 45, 22])
    new, old = (drives(i, own, mttr=0.5) for i, own in enumerate(mttfs))
    found = estimate_rates(new, against=old, longer_than="1s")
    by_drive = [
        log.groupby("run").failed.agg(lambda f: (f.diff() == 1).sum() / (f == 0).sum())
        for log in (new, old)
    ]
    # Each drive's share of its release's rate, and four ratios in all.
    test = stats.ttest_ind(*(rates / rates.mean() for rates in by_drive))
    margin = test.confidence_interval(1 - 0.05 / 4).high
    value, low, high = limits(found, "failure_rate_ratio")
    assert all(margin < math.log(own) < 1.5 * margin for own in (value / low, high / value))


@pytest.mark.parametrize("by_chance", [1e-3, 0.1, 5])
def test_the_margin_between_drives_is_that_of_the_pooled_t_test(by_chance):
    new, old = np.array([0.1, -0.2, 0.3]), np.array([0.5, -0.4, 0.2, 0, -0.9, 0.6, -0.3, 0.4])
    for logs in ([new, old], [new[:1], old]):
        driven = [
            DriveVariance(len(x), 1, by_chance / len(x), stats.sem(x) ** 2 if len(x) > 1 else None)
            for x in logs
        ]
        # A release whose own drives differ more would keep that.
        alike = [own._replace(variance=None) for own in driven]
        found, wider = (
            between_drives(Interval(1, 1, 1), own, heterogeneity_of(driven), 0.99)
            for own in (alike, driven)
        )
        low, high = stats.ttest_ind(*logs).confidence_interval(0.99)
        assert -math.log(found.low) == close((high - low) / 2)
        assert wider.low <= found.low * 1.001 and found.high * found.low > 0.999


def test_a_condition_with_hardly_any_long_outages_does_not_blur_the_others():
    new, old = (DATA / f"drives/release_{release}.parquet" for release in ("1.1", "1.0"))
    reading = {"run": "drive", "failed_when": "empty(offset_m)"}
    found = estimate_rates(new, "rain", against=old, longer_than="1s", **reading)
    assert [verdicts(found, rain=r)["long_outage_rate", 1] for r in (0, 75)] == [
        "not shown",
        "worse",
    ]


def test_one_bad_drive_is_no_worse_release_if_the_old_drives_differ_as_much():
    old, tonight = drives(0, [8, 14, 20, 28, 45, 18]), drives(1, [9])
    assert verdicts(estimate_rates(tonight, against=old))["failure_rate", None] == "not shown"
    alike = estimate_rates(tonight, against=drives(0, [20] * 6))
    assert verdicts(alike)["failure_rate", None] == "worse"


def test_swapping_the_releases_inverts_every_ratio():
    a, b = (pd.concat([drives(i, [20, 25]), drives(i, [9 * i] * 3, rain=75)]) for i in (1, 2))
    there, back = (
        [r for r in estimate_rates(x, "rain", against=y, longer_than="5s").rows if r.verdict]
        for x, y in ((a, b), (b, a))
    )
    assert len(there) == 8
    for one, other in zip(there, back, strict=True):
        assert (one.value, one.low, one.high) == close(
            (1 / other.value, 1 / other.high, 1 / other.low)
        )


@pytest.mark.parametrize(("new", "old"), [(12, 0), (30, 4), (3, 25), (200, 150)])
def test_counts_get_about_the_exact_conditional_limits(new, old):
    def table(failures):
        return pd.DataFrame({"failures": [failures], "km": [1000]})

    found = estimate_rates(table(new), against=table(old), count="failures", exposure="km")
    exact = stats.binomtest(new, new + old).proportion_ci()
    _, low, high = limits(found, "failure_rate_ratio")
    assert 0.5 < low / (exact.low / (1 - exact.low)) < 1.05
    assert high is None if old == 0 else 0.95 < high / (exact.high / (1 - exact.high)) < 1.4


def test_no_failure_in_either_release_shows_nothing():
    none = at_confidence(Interval(0, 0, 3.0), 0.95, 0.99, is_share=False, drives=1)
    assert none.high == close(stats.gamma.ppf(0.995, 1), 0.01)
    assert ratio_of(none, none)[1:] == (0, math.inf)


def test_a_condition_without_its_like_meets_no_requirement():
    new, old = (pd.concat([drives(i, [20]), drives(i, [20], rain=25 * i)]) for i in (1, 2))
    found = estimate_rates(new, "rain", against=old, require="failure_rate_ratio < 10")
    assert not found.met and set(verdicts(found, rain=25).values()) == {"not shown"}
    assert {"not_in_old_release", "not_in_new_release"} <= codes(found)
    model = ROOT / "data/models/lane_keeping.yaml"
    assert not codes(solve(model, rates=found)) & {"not_in_old_release", "one_drive_each"}


def test_a_short_log_vouches_for_no_shorter_outages():
    short = simulated_log(0, 20, 0.5, 0.05, duration=300, run=0)
    required = ["unavailability_ratio < 2", "failure_rate_ratio < 9"]
    found = estimate_rates(short, against=drives(1, [20] * 8), run="run", require=required)
    assert [v.met for v in found.requirements] == [False, True]
    assert "too_short_to_compare" in codes(found) and found.row("unavailability_ratio").value < 0.2


def test_a_finer_step_is_not_taken_for_more_failures(flicker_for_outages, write):
    log = flicker_for_outages[0]
    found = estimate_rates(log, against=log[::4], longer_than="3s")
    assert found.row("failure_rate_ratio").value > 1.5 and "steps_differ" in codes(found)
    assert set(verdicts(found).values()) == {"not shown"}
    # A file of an earlier version does not say its step, but its rows do.
    stored = estimate_rates(log).to_dict()
    backwards = {key: stored[key] for key in reversed(stored) if key != "drives"}
    coarse = estimate_rates(log[::4], against=write(json.dumps(backwards), "old.json"))
    assert coarse.row("failure_rate_ratio").value < 0.67 < 1 < coarse.row("failure_rate_ratio").high


def test_the_released_rates_file_is_compared_only_where_its_limits_hold(write):
    path, log = ROOT / "tests/fixtures/rates_format_1.json", drives(0, [1])
    stored = json.loads(path.read_text())
    by = stored["settings"]["by"]
    for code, is_open in (("few_failures", False), ("not_exponential", True)):
        stored["caveats"] = [{"code": code, "message": "", "condition": {}}]
        found = estimate_rates(log, by, against=write(json.dumps(stored), "old.json"))
        assert (found.row("failure_rate_ratio").low == 0) == is_open
        assert ("old_rates_outdated" in codes(found)) == is_open


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ({}, {"by": "rain"}, "--by none"),
        ({"min_failure": "6s"}, {}, "--min-failure 6s"),
        ({"failed_when": "rain > 50"}, {"failed_when": "rain > 80"}, "was judged by"),
        ({}, {"formula": "rain"}, "--formula"),
        ({}, {"where": "rain > 0"}, "(?s)both releases.*each release's own logs"),
        ({"by": "rain", "where": "rain < 9"}, {"by": "rain", "where": "rain > 9"}, "in common"),
    ],
)
def test_releases_that_were_estimated_differently_are_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        estimate_rates(LANE, against=estimate_rates(LANE, **old), **new)


def test_a_criterion_against_the_state_column_gets_a_caveat():
    old = estimate_rates(simulated_log(2))
    rates = estimate_rates(simulated_log(1), against=old, failed_when="failed == 1")
    (caveat,) = (caveat for caveat in rates.caveats if caveat.code == "criteria_differ")
    assert "judged by the log's own state" in caveat.message


def test_the_command_says_the_verdict_and_keeps_the_old_file(run, flicker_for_outages, tmp_path):
    new, old = (tmp_path / name for name in ("new.csv", "old.csv"))
    for log, path in zip(flicker_for_outages, (new, old), strict=True):
        log.to_csv(path, index=False)
    found = run("estimate", new, "--against", old, "--require", "unavailability_ratio < 1")
    assert found.code == 1 and "WORSE" in found.out and "better" in found.out
    assert "never written over" in run("estimate", new, "--against", old, "-o", old).err
    assert "--against" in run("estimate", new, "--require", "failure_rate_ratio < 1").err
    assert "same_logs" in run("estimate", new, "--against", new).err


def test_a_slice_of_the_false_alarms():
    cell = next(own for own in releases.CELLS if own[:5] == ("constant", 3, 3, 1, 0.5))
    alarms, _, _ = releases.summarise(cell, 24)
    assert alarms < 0.15


def test_an_old_release_outside_the_window_is_not_taken_for_faultless():
    new, old = (pd.DataFrame({"opened": [t, t + 50], "closed": [t + 1, t + 52]}) for t in (110, 10))
    with pytest.raises(InputError, match=r"(?s)outside --window.*its own window"):
        estimate_rates(new, against=old, window=("100s", "200s"))


def test_nothing_is_required_of_lengths_that_nobody_named(flicker_for_outages):
    new, old = flicker_for_outages
    with pytest.raises(InputError, match="Say how long"):
        estimate_rates(new, against=old, require="long_outage_rate_ratio < 100")


def test_one_new_row_of_counts_varies_as_the_old_rows_do():
    def verdict(old):
        new, old = (pd.DataFrame({"failures": own, "km": 1000}) for own in ([190], old))
        return verdicts(estimate_rates(new, against=old, count="failures", exposure="km"))

    assert verdict([50, 170, 80, 120, 60, 200, 90, 70]) == {("failure_rate", None): "not shown"}
    assert verdict([95, 110, 100, 104, 90, 108, 97, 101]) == {("failure_rate", None): "worse"}


def test_too_few_drives_say_why_they_show_nothing():
    found = estimate_rates(drives(0, [2, 3]), against=drives(1, [20]))
    assert "few_drives" in codes(found)


@pytest.mark.parametrize(
    "edit", [{"longer_than": 3}, {"longer_than": [-1]}, {"by": None}, {"failed_when": 3}]
)
def test_edited_settings_of_the_old_file_are_checked(edit, write):
    stored = estimate_rates(LANE).to_dict()
    stored["settings"] |= edit
    with pytest.raises(InputError, match=rf"old\.json: settings\.{next(iter(edit))}"):
        estimate_rates(LANE, against=write(json.dumps(stored), "old.json"))
