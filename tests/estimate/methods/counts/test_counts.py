import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, codes, limits, value

from benchmarks import unrepaired
from lambdamu import InputError, estimate_rates, load_rates, plan
from lambdamu.estimate.fitting.count_dispersion import CountDispersion


def counted(failures, amounts, unit="km", columns=None, **options):
    table = pd.DataFrame({"n": failures, "x": amounts, **(columns or {})})
    return estimate_rates(table, count="n", exposure="x", exposure_unit=unit, **options)


def garwood(n, exposure):
    ends = stats.chi2.ppf([0.025, 0.975], [2 * n, 2 * n + 2]) / 2
    return (n / exposure, *(ends / exposure))


@pytest.mark.parametrize("unit", ["km", "mi", "m", "h", "y"])
def test_rows_that_agree_have_exact_limits_in_their_own_unit(unit):
    weather = {"weather": ["dry", "dry", "rain", "rain"]}
    rates = counted([2, 3, 0, 0], [4000, 6000, 500, 700], unit, weather, by="weather")
    assert limits(rates, "failure_rate", weather="dry") == close(garwood(5, 1e4), 1e-8)
    assert limits(rates, "failure_rate", weather="rain") == close((0, 0, -math.log(0.05) / 1200))
    assert rates.row("failure_rate", weather="dry").unit == f"1/{unit}"
    assert codes(rates) == {"few_rows", "no_failures"}


def test_a_named_unit_is_that_of_rates_per_time_alone():
    assert value(counted([6], [2], "h"), "failure_rate") == close(3)
    table = pd.DataFrame({"n": [6], "hours": [2], "km": [3]})
    for exposure, right in (("hours", 0.05), ("km", 2)):
        rates = estimate_rates(table, count="n", exposure=exposure, unit="min")
        assert value(rates, "failure_rate") == close(right)


@pytest.mark.parametrize(("failures", "demands"), [(3, 1000), (40, 50), (50, 50)])
def test_demands_have_the_limits_of_clopper_and_pearson(failures, demands):
    exact = stats.binomtest(failures, demands).proportion_ci(0.95, "exact")
    one_by_one = counted(np.arange(demands) < failures, 1, "demand")
    for rates in (counted([failures], [demands], "demand"), one_by_one):
        assert limits(rates, "failure_rate") == close((failures / demands, *exact), 1e-8)
    assert counted([0], [59], "demand").row("failure_rate").high == close(1 - 0.05 ** (1 / 59))


def test_rows_that_differ_get_at_least_the_limits_of_their_own_spread():
    failures = np.random.default_rng(1).negative_binomial(1, 0.1, 40)
    rates, margin = counted(failures, 1.0), stats.t.ppf(0.975, 39) * stats.sem(failures)
    _, low, high = limits(rates, "failure_rate")
    assert codes(rates) == {"rows_differ"}
    assert failures.mean() + margin < high < failures.mean() + 2 * margin
    assert low == close(failures.mean() - margin, 0.1)
    assert limits(counted(np.sort(failures), 1.0), "failure_rate")[1:] == close((low, high))


def test_runs_and_neighbours_that_differ_widen_the_limits_though_rows_do_not():
    failures = np.r_[np.tile([1, 1, 0, 1, 1], 4), np.tile(np.arange(20) == 7, 9)].astype(int)
    order = np.random.default_rng(0).permutation(200)
    exact, vehicle = garwood(25, 200)[2], {"vehicle_id": (np.arange(200) // 20)[order]}
    assert counted(failures[order], 1.0).row("failure_rate").high == close(exact, 1e-8)
    for rates in (counted(failures, 1.0), counted(failures[order], 1.0, columns=vehicle)):
        assert rates.row("failure_rate").high > 2 * exact


def test_the_test_keeps_its_level_for_rare_failures_in_unequal_rows():
    rng, rows = np.random.default_rng(2), np.arange(150)
    shares = rng.dirichlet(np.full(150, 0.5))
    p = [
        CountDispersion(own, 12 * shares, np.ones((150, 1)), 0 * rows, 0 * rows)._pearson_p(
            rows, np.ones(150)
        )
        for own in rng.multinomial(12, shares, 1000).astype(float)
    ]
    assert np.mean(np.array(p) < 0.1) == close(0.1, 0.3)


def test_a_formula_is_the_poisson_regression_of_r():
    # glm(n ~ rain + offset(log(x)), family = poisson), with confint.default.
    rain = {"rain": [0, 0, 10, 10, 20, 20]}
    rates = counted(
        [4, 6, 9, 8, 17, 15], [1000, 1300, 1100, 900, 1000, 950], "km", rain, formula="rain"
    )
    assert limits(rates, "failure_rate_ratio") == close(
        (1.068541025, 1.033151841, 1.105142416), 1e-6
    )
    assert limits(rates, "failure_rate", rain=20) == close(
        (0.01642780073, 0.01179568666, 0.02287892553), 1e-6
    )


def test_a_formula_allows_for_one_level_whose_rows_differ():
    failures, level = np.r_[[10] * 30, 1, 25, 2, 18, 0, 14], ["dry"] * 30 + ["rain"] * 6
    rates = counted(failures, 1.0, "km", {"weather": level}, formula="weather")
    margin = stats.t.ppf(0.975, 5) * stats.sem(failures[30:])
    assert rates.row("failure_rate", weather="rain").high > 10 + margin
    often = counted([5, 9], 10, "demand", {"x1": [0, 1]}, formula="x1", predict="x1=3")
    assert limits(often, "failure_rate", x1=3)[::2] == (1, 1)


@pytest.mark.parametrize(
    ("limit", "met"),
    [("1.2e-3/km", True), ("1.8e-3/mi", False), ("1.9e-3/mi", True), ("1.1e-3", False)],
)
def test_a_requirement_is_judged_in_any_unit_of_distance(limit, met):
    assert garwood(5, 1e4)[2] == close(1.167e-3, 1e-3)
    assert counted([5], [1e4], require=f"failure_rate < {limit}").met is met


@pytest.mark.parametrize("limit", ["1/h", "1 km", "50 FIT", "1/demand"])
def test_a_requirement_in_another_exposure_is_refused(limit):
    with pytest.raises(InputError, match="does not suit"):
        counted([5], [1e4], require=f"failure_rate < {limit}")


def test_a_level_that_a_formula_leaves_out_is_not_passed_over_by_a_requirement():
    table = ([5, 9, 0], [1e4, 1e4, 30], "km", {"road": list("abc")})
    asked = {"formula": "road", "require": "failure_rate < 0.01/km"}
    with pytest.raises(InputError, match="Add --by road"):
        counted(*table, **asked)
    assert not counted(*table, by="road", **asked).met


def test_a_rates_file_keeps_the_unit(tmp_path):
    rates = counted([5, 0], [1e4, 50], "mi", {"road": ["a", "b"]}, by="road")
    rates.save(tmp_path / "rates.json")
    again = load_rates(tmp_path / "rates.json")
    assert (again.rows, again._fits, repr(again)) == (rates.rows, rates._fits, repr(rates))


def test_the_planned_exposure_just_shows_the_target():
    (distance,) = plan(target="1e-6/mi", failures=2).rows
    assert distance.unit == "mi" and stats.poisson.cdf(2, distance.value * 1e-6) == close(0.05)
    for failures in (0, 3):
        demands = plan(target="1e-3/demand", failures=failures).rows[0].value
        enough, too_few = stats.binom.cdf(failures, [demands, demands - 1], 1e-3)
        assert enough <= 0.05 < too_few


@pytest.mark.parametrize(
    "cell", ["gamma, shape 0.5, 100 in 12 rows", "vehicles", "demands that differ"]
)
def test_a_slice_of_the_coverage(cell):
    assert all(
        holds >= 0.88 for holds, _, _ in unrepaired.summarise(f"Counts, {cell}", 50).values()
    )


@pytest.mark.parametrize("unit", ["d", "demand"])
@pytest.mark.parametrize("small_rows", [5, 12])
def test_one_row_with_most_of_the_exposure_leaves_limits_near_those_of_the_rows(unit, small_rows):
    failures = np.r_[450, np.resize([3, 6, 9, 12], small_rows)]
    amounts = np.r_[9e6, np.full(small_rows, 3e4)]
    _, lows, highs = np.transpose([garwood(*row) for row in zip(failures, amounts, strict=True)])
    _, low, high = limits(counted(failures, amounts, unit), "failure_rate")
    assert lows.min() / 1000 < low < garwood(failures.sum(), amounts.sum())[1]
    # The mean of the rows' rates is as fair an average as the pooled one.
    own = failures / amounts
    assert own.mean() + stats.t.ppf(0.975, small_rows) * stats.sem(own) < high < 5 * highs.max()


def test_a_formula_whose_levels_each_have_one_large_row_keeps_useful_limits():
    failures, amounts = np.r_[450, [3, 6, 9, 12] * 3], np.r_[9e6, [3e4] * 12]
    rain = {"rain": np.repeat([0, 1], 13)}
    rates = counted(np.r_[failures, 2 * failures], np.tile(amounts, 2), "d", rain, formula="rain")
    assert (failures / amounts).mean() < rates.row("failure_rate", rain=0).high < 5e-3
