import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LANE, MODELS, close, codes, limits, log_of, simulated_log, value

import lambdamu
from lambdamu import InputError, NoTrustworthyAnswer, estimate_rates, solve
from lambdamu.estimate import fit_durations, read_sequences, to_lifelines
from lambdamu.markov import fitted, semi_markov_model, two_state_model

DURATIONS, ENDED = [1, 2, 3, 5, 8], [1, 1, 1, 1, 0]


def test_the_surface_is_what_the_page_lists():
    assert dir(lambdamu.estimate) == ["fit_durations", "read_sequences", "to_lifelines"]
    assert dir(lambdamu.markov) == ["fitted", "semi_markov_model", "two_state_model"]


def test_sequences_come_with_the_account_of_their_rows():
    found = read_sequences(log_of("ooff.ffo"), unit="min")
    assert found.inspections.tolist() == [2, 2, 2, 1] and found.start[2] == close(5 / 60)
    assert (
        found.attrs["rows_read"]["empty_states"] == 1 and "empty_states" in found.attrs["caveats"]
    )
    assert read_sequences(LANE, "rain").equals(estimate_rates(LANE, "rain").sequences())


def test_durations_give_the_fit_of_scipy_and_so_does_lifelines():
    data = stats.CensoredData(uncensored=DURATIONS[:4], right=[8])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    found = fit_durations(pd.Series(DURATIONS, range(5, 0, -1)), ENDED, unit="h")
    assert value(found, "failure_shape", method="weibull") == close(shape, 1e-4)
    assert value(found, "failure_rate", method="exponential") == close(4 / 19)
    fitter = to_lifelines(found)
    assert (fitter.rho_, fitter.lambda_) == close((shape, scale), 1e-4)
    assert to_lifelines(found, "exponential").lambda_ == close(19 / 4, 1e-4)
    median = value(found, "failure_median", method="lognormal")
    assert math.exp(to_lifelines(found, "lognormal").mu_) == close(median, 1e-4)
    assert to_lifelines(found, "kaplan_meier").predict(5.5) == close(0.2)
    as_times = fit_durations(pd.to_timedelta(DURATIONS, "h"), ENDED, unit="min")
    assert value(as_times, "failure_scale", method="weibull") == close(60 * scale, 1e-4)
    assert "<table>" in found._repr_html_() and found.figures


@pytest.mark.parametrize(
    ("durations", "ended", "message"),
    [
        ([1, 2, 3], [1, 0], "one for each"),
        ([1, 2, 3], [1, 2, 1], "neither true nor false"),
        ([1, 2, 3], [1, None, 1], "neither true nor false"),
        ([1, math.nan, 3], True, "row 2"),
        ([1, -2, 3], True, "row 2"),
        (pd.Series([1, 2, 3])[::-1], pd.Series([1, 1, 0]), "different indexes"),
        (5, True, "one value"),
        (np.ones((3, 2)), True, "one column"),
    ],
)
def test_bad_durations_are_refused(durations, ended, message):
    with pytest.raises(InputError, match=message):
        fit_durations(durations, ended, unit="h")


def test_lifelines_has_a_logs_times_and_no_numbers_where_there_is_no_estimate():
    log = pd.concat(simulated_log(r, 20 + r, 5, 0.2, run=r, rain=r) for r in (0, 25))
    rates = estimate_rates(log, "rain", unit="min")
    for event in ("failure", "repair"):
        ours = value(rates, f"{event}_scale", method="weibull", rain=25)
        assert to_lifelines(rates, event=event, rain=25).lambda_ == close(ours, 0.01)
    curve = to_lifelines(rates, "kaplan_meier", rain=0)
    assert curve.median_survival_time_ == close(20 * math.log(2) / 60, 0.2)
    with pytest.raises(InputError, match="rain=25"):
        to_lifelines(rates)
    with pytest.raises(NoTrustworthyAnswer, match="equally long"):
        to_lifelines(fit_durations([4, 4, 4, 4], unit="h"))


@pytest.mark.parametrize(
    "repair",
    [
        stats.expon(scale=3),
        stats.weibull_min(0.7, 0, 3),
        stats.lognorm(s=0.5, scale=3),
        stats.gamma(2.5, scale=3),
        stats.erlang(3, scale=np.float64(3)),
        stats.pareto(3, scale=3),
        stats.lomax(3, scale=3),
        stats.uniform(1, 3),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_two_states_have_the_means_that_scipy_has(repair):
    found = solve(two_state_model("2/h", repair, unit="min"))
    assert value(found, "unavailability") == close(repair.mean() / (30 + repair.mean()), 1e-8)


def test_a_race_against_a_deadline_has_its_closed_form():
    model = semi_markov_model(
        [("lost", "ok", stats.expon(scale=2)), ("ok", "lost", "0.1/s"), ("lost", "crash", "3 s")],
        down="crash",
        initial="ok",
        unit="s",
    )
    too_long = math.exp(-3 / 2)
    assert value(solve(model, unit="s"), "mttf") == close((10 + 2 * (1 - too_long)) / too_long)


def test_fits_bring_their_limits_and_caveats():
    rates = estimate_rates(simulated_log(0, step=0.1, duration=200))
    found = solve(two_state_model(rates, rates))
    written = solve(MODELS / "lane_keeping.yaml", rates=rates)
    assert limits(found, "unavailability") == close(limits(rates, "unavailability"), 0.2)
    assert codes(found) & codes(written) >= {"few_failures"}
    lives, repairs = (fit_durations(np.multiply(DURATIONS, k), unit="h") for k in (100, 1))
    both = two_state_model(*(fitted(own, method="exponential") for own in (lives, repairs)))
    unavailability, low, high = limits(solve(both), "unavailability")
    # The ratio of two exponential means has an F distribution.
    odds = stats.f.ppf([0.025, 0.975], 10, 10) / 100
    assert unavailability == close(1 / 101) and low < odds[0] < odds[1] < 1.1 * high < 2 * odds[1]
    unassumed = solve(two_state_model("1e-3/h", repairs), require="unavailability < 0.5")
    assert not unassumed.met


@pytest.mark.parametrize(
    ("time", "more", "message"),
    [
        (0.5, {}, "does not say how long"),
        ("0.5", {}, "does not say how long"),
        (stats.expon(scale=2), {}, "without a unit"),
        (stats.expon(2), {"unit": "h"}, "shifted by loc=2"),
        (stats.norm(5), {"unit": "h"}, "SciPy's norm"),
        (stats.expon, {"unit": "h"}, "does not say how long"),
        ("1/h", {"down": {"a": False, "b": True}}, "down is .* of the type dict"),
        ("1/h", {"down": "B"}, "in no transition"),
    ],
)
def test_an_unclear_model_is_refused(time, more, message):
    with pytest.raises(InputError, match=message):
        semi_markov_model([("a", "b", time)], **more)
