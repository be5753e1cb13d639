import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    FLICKER_AND_OUTAGES,
    close,
    frames_log,
    limits,
    log_of,
    outages_log,
    simulated_log,
    value,
)

from lambdamu import InputError, estimate_rates


def operating_s(rates):
    return value(rates, "observed_time") * (1 - value(rates, "failed_fraction"))


def counts(log, longer_than, **options):
    rates = estimate_rates(log, longer_than=longer_than, **options)
    row = rates.row("long_outage_rate")
    assert row.recommended
    return tuple(x * operating_s(rates) for x in (row.value, row.low, row.high))


@pytest.mark.parametrize(("longer_than", "count"), [("1s", 33), ("2s", 13), ("7.9s", 3)])
def test_it_counts_the_outages_that_are_longer(longer_than, count):
    found, low, high = counts(outages_log(FLICKER_AND_OUTAGES), longer_than)
    assert found == close(count)
    assert low <= stats.gamma.ppf(0.025, count) < stats.gamma.ppf(0.975, count + 1) <= high * 1.001


def test_the_upper_limit_counts_those_that_may_have_been_longer():
    """Forty failed frames are anything from 1.95 s to 2.05 s."""
    log = outages_log(FLICKER_AND_OUTAGES)
    assert counts(log, "2s")[2] > 33 > counts(log, "2.05s")[2]


def test_with_none_there_is_the_one_sided_bound():
    assert counts(outages_log(FLICKER_AND_OUTAGES), "9s") == close((0, 0, -np.log(0.05)))
    assert counts(frames_log(500), "1s") == close((0, 0, -np.log(0.05)))


def test_outages_cut_short_count_as_scipys_kaplan_meier_does():
    rng = np.random.default_rng(2)
    lengths, watched = rng.geometric(1 / 30, (2, 300))
    runs = [
        frames_log(50, min(k, w), *[5] * int(k < w), run=i)
        for i, (k, w) in enumerate(zip(lengths, watched, strict=True))
    ]
    data = stats.CensoredData.right_censored(np.minimum(lengths, watched), lengths >= watched)
    found, low, high = counts(pd.concat(runs), "2s")
    assert found == close(300 * stats.ecdf(data).sf.evaluate(40))
    assert low < 300 * (29 / 30) ** 40 < high
    # The limits are those of the few that were seen to last, not of their weighted number.
    assert high / low > 2


def test_an_outage_that_never_ends_may_be_of_any_length():
    found, low, high = counts(frames_log(*[100, 2] * 9, 100, 40), "1h")
    assert (found, low) == (close(1), 0) and high > stats.gamma.ppf(0.975, 2)


def test_an_outage_at_the_start_is_shown_and_raises_the_bound():
    log = frames_log(0, 400, *[100, 2] * 9, 100)
    assert value(estimate_rates(log), "longest_outage") == close(20)
    assert counts(log, "10s") == close((0, 0, stats.gamma.ppf(0.975, 2)))


def test_an_outage_counts_whole_for_the_condition_in_which_it_began():
    log = log_of("ooooffffffoooo", road=list("aaaaabbbbbbbbb"))
    rates = estimate_rates(log, by="road", longer_than=5)
    assert value(rates, "long_outage_rate", road="a") == close(1 / 4)
    assert value(rates, "long_outage_rate", road="b") == 0


def test_exact_times_and_other_units():
    stays = pd.DataFrame(
        {"state": ["ok", "failed"] * 3 + ["ok"], "duration_h": [9, 1, 5, 3, 4, 2, 2]}
    )
    rates = estimate_rates(stays, longer_than=[2, "30min"], unit="h")
    assert value(rates, "long_outage_rate", time=2) == close(1 / 20)
    assert value(rates, "long_outage_rate", time=0.5) == close(3 / 20)


def test_within_a_step_the_outages_between_inspections_count():
    """All outages last 0.3 s, and inspections a second apart find three in ten."""
    log = simulated_log(1, mttf=20, mttr=lambda rng, n: np.full(n, 0.3), duration=20000)
    _, low, high = limits(estimate_rates(log, longer_than="0.2s"), "long_outage_rate")
    assert low < 1 / 20 < high < 2 / 20


@pytest.mark.parametrize(("mttf", "longer_than"), [(2, 20), (2, 4), (1, 10), (5, 40), (0.1, 10)])
def test_the_limits_allow_for_recoveries_between_inspections(mttf, longer_than):
    log = simulated_log(3, mttf=mttf, mttr=10, step=2, duration=40000)
    _, low, high = limits(estimate_rates(log, longer_than=longer_than), "long_outage_rate")
    right = np.exp(-longer_than / 10) / mttf
    assert low < right < high < 5 * right


def test_it_needs_two_states():
    log = pd.DataFrame({"time": range(6), "state": list("abcabc")})
    with pytest.raises(InputError, match="need two states"):
        estimate_rates(log, states="a,b,c", longer_than=1)
