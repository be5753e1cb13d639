import math
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import close, codes, limits, log_of, value

from benchmarks import unrepaired
from lambdamu import InputError, estimate_rates, load_rates
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.lifelines_adapter import CensoredTimes
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES, fit_lives, grouped_lives
from lambdamu.estimate.methods.lives.survival_limits import survival_estimate, survival_limits
from lambdamu.ingest.unrepaired.lives import Lives

AGES = 900 * np.random.default_rng(1).weibull(2.5, 60)
SURVIVORS = pd.DataFrame(
    {"ok": np.minimum(AGES, 1000), "age_s": np.minimum(AGES, 1000), "failed": AGES < 1000, "n": 1}
)
INSPECTED = pd.DataFrame(
    {
        "ok": [0, 100, 300, 450, None],
        "age_s": [100, 300, 600, 450, 600],
        "failed": [1, 1, 1, 1, 0],
        "n": [3, 14, 22, 1, 41],
    }
)


def estimated(table, **options):
    return estimate_rates(table, age="age_s", ok_until="ok", count="n", **options)


def lives_of(shortest, longest, count=1.0, entry=0.0):
    columns = np.broadcast_arrays(shortest, longest, count, entry)
    return Lives(*(np.array(x, float) for x in columns))


def parameters(rates):
    return [
        value(rates, f"failure_{name}", method=method)
        for method in ("exponential", "weibull", "lognormal")
        for name in FAMILIES[method].powers
    ]


@pytest.mark.parametrize("table", [SURVIVORS, INSPECTED], ids=["survivors", "inspected"])
def test_the_fits_are_those_of_scipy(table):
    units = table.loc[table.index.repeat(table.n)]
    failed = units.failed.astype(bool)
    data = stats.CensoredData.interval_censored(
        np.where(failed, units.ok, units.age_s), np.where(failed, units.age_s, np.inf)
    )
    _, mean = stats.expon.fit(data, floc=0, scale=900)
    shape, _, scale = stats.weibull_min.fit(data, 2, floc=0, scale=900)
    sigma, _, median = stats.lognorm.fit(data, 1, floc=0, scale=700)
    rates = estimated(table)
    assert parameters(rates) == close([1 / mean, shape, scale, sigma, median], 1e-4)
    assert value(rates, "b10_life") == close(stats.weibull_min(shape, scale=scale).ppf(0.1), 1e-4)


@pytest.mark.outside
@pytest.mark.skipif(
    not shutil.which("Rscript"), reason="needs R survival (Debian: r-cran-survival)"
)
def test_the_fits_are_those_of_r_survival(tmp_path):
    script = """
        for (file in commandArgs(TRUE)) for (family in c("exponential", "weibull", "lognormal")) {
            d <- read.csv(file)
            ended <- as.logical(d$failed)
            low <- ifelse(ended, ifelse(d$ok > 0, d$ok, NA), d$age_s)
            life <- survival::Surv(low, ifelse(ended, d$age_s, NA), type = "interval2")
            fit <- survival::survreg(life ~ 1, weights = d$n, dist = family)
            scale <- exp(coef(fit))
            found <- switch(family, exponential = 1 / scale, weibull = c(1 / fit$scale, scale),
                            lognormal = c(fit$scale, scale))
            cat(format(found, digits = 12), "")
        }"""
    (tmp_path / "fit.R").write_text(script)
    for name, table in (("a", SURVIVORS), ("b", INSPECTED)):
        table.to_csv(tmp_path / name, index=False)
    printed = subprocess.check_output(["Rscript", "fit.R", "a", "b"], cwd=tmp_path, text=True)
    ours = parameters(estimated(SURVIVORS)) + parameters(estimated(INSPECTED))
    assert ours == close([float(number) for number in printed.split()], 1e-5)


def test_the_limits_of_complete_lognormal_lives_are_those_of_student():
    logs = np.log(AGES[:6])
    rates = estimate_rates(pd.DataFrame({"age_s": AGES[:6]}), age="age_s")
    ends = np.exp(stats.t.interval(0.95, 5, logs.mean(), stats.sem(logs)))
    assert limits(rates, "failure_median")[1:] == close(tuple(ends), 1e-4)
    assert {"all_failed", "few_failures"} <= codes(rates)


def test_the_limits_of_the_b10_life_are_those_of_its_profile():
    def profile(b10):
        def loss(shape):
            life = stats.weibull_min(shape, scale=b10 / (-math.log(0.9)) ** (1 / shape))
            return -life.logpdf(AGES[AGES < 1000]).sum() - (AGES >= 1000).sum() * life.logsf(1000)

        return -optimize.minimize_scalar(loss, bounds=(0.5, 9), method="bounded").fun

    n, (best, *ends) = (
        (AGES < 1000).sum(),
        limits(estimated(SURVIVORS), "b10_life", method="weibull"),
    )
    drop = n / 2 * math.log1p(stats.t.ppf(0.975, n - 1) ** 2 / (n - 1))
    assert [profile(best) - profile(end) for end in ends] == close([drop, drop], 2e-3)


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal"])
def test_the_answer_of_lifelines_stands_as_it_is(family):
    lives = lives_of(np.minimum(AGES, 1000), np.where(AGES < 1000, AGES, np.inf))
    times = CensoredTimes(lives.shortest, lives.longest, 0 * AGES, lives.count)
    answer = LIFE_FAMILIES[family].by_lifelines(
        times, lives.count @ lives.shortest / lives.failures
    )
    assert fit_lives(lives)[family].peak.at.tolist() == answer.tolist()


def test_where_lifelines_clips_a_probability_its_answer_is_refined():
    fit = fit_lives(lives_of([0, 1000], [1, 1001], [200, 1]))["exponential"]
    assert fit.values == close([math.log(1 + 201 / 1000)], 1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_the_unit_of_the_ages_changes_nothing(factor):
    scaled = INSPECTED.assign(ok=INSPECTED.ok * factor, age_s=INSPECTED.age_s * factor)
    usual = np.array(limits(estimated(INSPECTED), "b10_life", method="weibull"))
    assert limits(estimated(scaled), "b10_life", method="weibull") == close(usual * factor, 1e-5)


def test_many_lives_are_binned_without_moving_the_fit():
    ages = 1000 * np.random.default_rng(3).weibull(8, 30_000)
    lives = grouped_lives(lives_of(ages, ages))

    def score(shape):
        return (
            np.average(np.log(ages), weights=(ages / 1000) ** shape)
            - 1 / shape
            - np.log(ages).mean()
        )

    assert len(lives) < 10_001 and lives.failures == 30_000
    assert fit_lives(lives)["weibull"].values[0] == close(optimize.brentq(score, 1, 20), 1e-5)


def test_without_censoring_the_limits_are_those_of_clopper_and_pearson():
    found = survival_limits(lives_of(AGES, AGES), 0.95)
    for age in (1, 400, np.sort(AGES)[30], 1e4):
        exact = stats.binomtest(int((age < AGES).sum()), 60).proportion_ci(0.95, "exact")
        assert [np.interp(age, found.age, s) for s in found[1:]] == close(list(exact), 1e-8)


def test_between_inspections_the_limits_take_the_less_favourable_end():
    rates = estimated(INSPECTED.drop(3), at=[300, 301])
    by_300, by_600 = (stats.binomtest(k, 80).proportion_ci(0.95, "exact") for k in (17, 39))
    assert limits(rates, "unreliability", time=300)[1:] == close(tuple(by_300), 1e-8)
    assert limits(rates, "unreliability", time=301)[1:] == close((by_300.low, by_600.high), 1e-8)


def test_one_inspection_each_gives_the_isotonic_estimate_within_its_limits():
    ages = np.linspace(0.1, 2, 20)
    failed = np.random.default_rng(4).binomial(30, -np.expm1(-ages))
    lives = grouped_lives(
        lives_of(np.r_[0 * ages, ages], np.r_[ages, ages + np.inf], np.r_[failed, 30 - failed])
    )
    _, survival = survival_estimate(lives)
    assert 1 - survival[1:] == close(optimize.isotonic_regression(failed / 30).x, 1e-3)
    found = survival_limits(lives, 0.95)
    assert ((found.low <= np.exp(-found.age)) & (np.exp(-found.age) <= found.high)).all()
    assert np.interp(1, found.age, found.high - found.low) < 0.3


def test_young_survivors_say_nothing_of_later_ages():
    lives = lives_of(
        [5, 0, 1000, 0, 3000], [np.inf, 1000, np.inf, 3000, np.inf], [1e5, 20, 60, 1400, 600]
    )
    found = survival_limits(lives, 0.95)

    def beyond_chernoff(share):
        return (
            stats.binom.logpmf(20, 80, 0.25) - stats.binom.logpmf(20, 80, share) + math.log(0.025)
        )

    ends = [optimize.brentq(beyond_chernoff, *bracket) for bracket in ((0.25, 0.9), (0.01, 0.25))]
    assert [1 - np.interp(1000, found.age, s) for s in found[1:]] == close(ends, 1e-3)


def test_without_a_failure_only_a_named_family_reaches_below_the_success_run():
    table = pd.DataFrame({"ok": [None], "age_s": [1000], "failed": [0], "n": [100]})
    asked = ["unreliability < 0.001", "unreliability(exponential) < 0.001", "mttf > 1000"]
    rates = estimated(table, at=10, require=asked)
    assert limits(rates, "unreliability") == close((0, 0, 1 - 0.05 ** (1 / 100)))
    assert rates.row("failure_rate").high == close(-math.log(0.05) / 1e5)
    assert [verdict.met for verdict in rates.requirements] == [False, True, False]


@pytest.mark.parametrize(
    ("ok", "ages", "failed"),
    [([400, 700, 900], None, [0, 0, 1]), ([5, 5, 5, 5], None, 1), (0, [5, 5, 9], 1)],
    ids=["one failure", "equal", "all at the first inspection"],
)
def test_lives_that_fix_no_shape_keep_their_bounds(ok, ages, failed, tmp_path):
    rates = estimated(pd.DataFrame({"ok": ok, "age_s": ages or ok, "failed": failed, "n": 1}))
    assert value(rates, "failure_shape") is None and "no_shape" in codes(rates)
    assert rates.row("failure_rate").low > 0 and rates.row("mttf").high is None
    rates.save(tmp_path / "rates.json")
    assert load_rates(tmp_path / "rates.json")._fits == rates._fits


def test_a_weak_batch_contradicts_the_families_and_stays_within_the_limits():
    rng = np.random.default_rng(5)
    ages = np.r_[rng.exponential(5, 30), 1000 * rng.weibull(6, 370)]
    rates = estimate_rates(pd.DataFrame({"age_s": ages}), age="age_s", at=30)
    assert "family_contradicted" in codes(rates)
    assert (
        rates.row("unreliability", method="weibull").high < 0.075 < rates.row("unreliability").high
    )


def test_a_slice_of_the_coverage():
    found = unrepaired.summarise("Lives, weibull 2.5, 10, to 1000 h", 10)
    assert all(holds >= 0.8 for holds, _, _ in found.values())


def test_the_report_has_both_figures(tmp_path):
    rates = estimated(SURVIVORS)
    rates.report(tmp_path / "lives.html")
    page = (tmp_path / "lives.html").read_text()
    assert "Kaplan-Meier curve" in page and "probability plot" in page
    points, *_ = rates.plot("probability_plot").get_lines()
    assert points.get_xdata()[0] == close(AGES.min())
    assert points.get_ydata()[0] == close(math.log(-math.log(1 - 0.5 / 60)))


def life_test(*runs):
    return pd.concat([log_of(states, step=100, run=i) for i, states in enumerate(runs)])


def test_a_log_of_new_units_gives_the_results_of_their_lives():
    log = life_test("off", "ooof", "oo..ooof", "oo..f", "oooooo.", "oof")
    table = pd.DataFrame(
        {"ok": [0, 200, 600, 100, 500, 100], "age_s": [100, 300, 700, 400, 500, 200], "n": 1}
    ).assign(failed=[1, 1, 1, 1, 0, 1])
    later = log.assign(time=log.time + 1e4 * log.run)
    assert estimate_rates(later, new_at_start=True).rows == estimated(table).rows
    assert "never_repaired" in codes(estimate_rates(log))
    assert "never_repaired" not in codes(estimate_rates(life_test("oof", "of.o")))


def test_outages_of_new_units_are_exact_lives():
    outages = pd.DataFrame({"unit_id": list("abc"), "start": [30, 50, 90], "end": None})
    rates = estimate_rates(outages, window=(0, 100), population=5, time_unit="s", new_at_start=True)
    assert value(rates, "failure_rate") == close(3 / 370) and value(rates, "units") == 5


def test_a_life_test_that_contradicts_a_constant_rate_meets_no_requirement_on_it():
    lives = 50 * np.random.default_rng(2).weibull(0.5, 100)
    log = life_test(*("o" * (min(int(life), 200) + 1) + "ff" * int(life < 200) for life in lives))
    rates = estimate_rates(
        log, time_unit="s", require=["failure_rate < 1", "failure_rate(exponential) < 1"]
    )
    by_default, named = rates.requirements
    assert by_default.findings == ["new_units_differ"] and not by_default.met and not named.met


def test_with_repairs_the_first_sequences_count_as_whole():
    up = np.random.default_rng(6).weibull(2, (15, 2)) * 100
    stays = [
        (run, s, d)
        for run, own in enumerate(up)
        for x in own
        for s, d in (("ok", x), ("failed", 1))
    ]
    log = pd.DataFrame(stays, columns=["run", "state", "duration_s"])
    rates, first = estimate_rates(log, new_at_start=True), stats.weibull_min.fit(up[:, 0], floc=0)
    assert value(rates, "failure_shape") == close(
        stats.weibull_min.fit(up.ravel(), floc=0)[0], 1e-4
    )
    assert value(rates, "b10_life") == close(stats.weibull_min(*first).ppf(0.1), 1e-4)
    assert "First failures" in repr(rates)


def test_with_repairs_a_rate_that_new_units_contradict_meets_no_requirement():
    firsts = 100 * np.random.default_rng(7).weibull(0.4, 60)
    later = [("failed", 1), ("ok", 1000)] * 3
    stays = [(run, *stay) for run, first in enumerate(firsts) for stay in [("ok", first), *later]]
    log = pd.DataFrame(stays, columns=["run", "state", "duration_s"])
    rates = estimate_rates(log, new_at_start=True, require="failure_rate < 1")
    assert "new_units_differ" in codes(rates) and not rates.met


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (life_test("oof", "ff"), {}, "1 run began failed"),
        (life_test("ooof").assign(rain=[0, 0, 5, 5]), {"by": "rain"}, "rain changes before"),
        (life_test("oof").assign(rain=0), {"formula": "rain"}, "does not apply to lives"),
        (life_test("oof"), {"misjudged": "estimate"}, "verdicts that are right"),
    ],
)
def test_what_is_no_life_is_refused(log, options, words):
    with pytest.raises(InputError, match=words):
        estimate_rates(log, new_at_start=True, **options)


def entered_late(units, first_entry_s, seed=5):
    """Weibull lives that are watched for 300 s. Those that ended before their entry are missing."""
    rng = np.random.default_rng(seed)
    life, entry = 1000 * rng.weibull(2, units), rng.uniform(first_entry_s, 1200, units).round()
    table = {"age_s": np.minimum(life, entry + 300), "failed": life < entry + 300, "entry": entry}
    return pd.DataFrame(table)[life > entry]


def test_late_entries_have_the_fit_and_the_profile_of_the_truncated_likelihood():
    table = entered_late(150, 600)
    ages, failed = table.age_s.to_numpy(), table.failed.to_numpy()

    def profile(b10):
        def loss(shape):
            def hazard(age):
                return -math.log(0.9) * (age / b10) ** shape

            at_failures = np.log(shape * hazard(ages[failed]) / ages[failed]).sum()
            return (hazard(ages) - hazard(table.entry.to_numpy())).sum() - at_failures

        return -optimize.minimize_scalar(loss, bounds=(0.05, 9), method="bounded").fun

    rates, n = estimate_rates(table, age="age_s", entry="entry"), failed.sum()
    best, *ends = limits(rates, "b10_life", method="weibull")
    found = optimize.minimize_scalar(lambda b10: -profile(b10), bounds=ends, method="bounded")
    assert best == close(found.x, 1e-4)
    drop = n / 2 * math.log1p(stats.t.ppf(0.975, n - 1) ** 2 / (n - 1))
    assert [profile(best) - profile(end) for end in ends] == close([drop, drop], 5e-3)
    exposure_s = (ages - table.entry).sum()
    assert value(rates, "failure_rate", method="exponential") == close(n / exposure_s)


def test_the_curve_of_late_entries_is_that_of_lifelines_also_after_binning():
    import lifelines

    table = entered_late(25_000, 0).assign(entry=lambda t: t.entry * (t.entry > 100))
    lives = lives_of(table.age_s, table.age_s.where(table.failed, np.inf), entry=table.entry)
    fitter = lifelines.KaplanMeierFitter().fit(table.age_s, table.failed, entry=table.entry - 1e-6)
    right = fitter.survival_function_at_times([200, 700, 1100]).tolist()
    for own, tolerance in ((lives, 1e-9), (grouped_lives(lives), 1e-3)):
        ages, survival = survival_estimate(own)
        assert survival[np.searchsorted(ages, [200, 700, 1100]) - 1] == close(right, tolerance)


@pytest.mark.parametrize("inspected", [False, True])
def test_the_fewest_units_at_risk_so_far_bound_the_survival(inspected):
    # Without a failure, n units show S > 0.05^(1/n). Of 3 new ones, none is left from 200 to 300.
    lives = lives_of([100, 200, 900], np.inf, [3, 500, 500], [0, 100, 300])
    found = survival_limits(lives, 0.95)
    assert np.interp([50, 150, 500], found.age, found.low) == close([0.05 ** (1 / 3)] * 2 + [0])
    # The same where failures were found so late that they hide the survivors.
    failing = lives_of([300 if inspected else 950], 950, 200, 300)
    found = survival_limits(Lives.join([lives, failing]), 0.95)
    assert np.interp(500, found.age, found.low) == 0


def test_ages_at_which_nobody_was_watched_meet_a_requirement_only_by_a_named_family():
    table = entered_late(400, 300)
    asked = ["b10_life > 1s", "unreliability < 0.9", "failure_shape > 1", "b10_life(weibull) > 50s"]
    rates = estimate_rates(table, age="age_s", entry="entry", at=100, require=asked)
    assert [verdict.met for verdict in rates.requirements] == [False, False, False, True]
    assert rates.row("b10_life").low == 0 and "late_entry" in codes(rates)
    assert "given survival to 3" in rates.plot("kaplan_meier").get_legend().texts[0].get_text()
    survivors = estimate_rates(
        table.assign(failed=False), age="age_s", entry="entry", require="failure_rate < 1/s"
    )
    assert not survivors.met


def test_late_entries_can_contradict_a_family_though_their_lower_limit_is_open():
    # Hardly any fail from 100 to 500, nor from 520 on; half fail in between.
    table = pd.DataFrame(
        {"age_s": [200, 505, 510, 515, 900, 1000], "failed": [1, 1, 1, 1, 1, 0], "entry": 100}
    ).assign(n=[2, 100, 100, 100, 2, 300])
    assert "family_contradicted" in codes(
        estimate_rates(table, age="age_s", entry="entry", count="n")
    )
