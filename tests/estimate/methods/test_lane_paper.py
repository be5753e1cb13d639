"""Häring et al.'s inspections, against values worked out by hand from their definitions."""

import math

import pytest
from support import LANE, close, limits, value

import lambdamu

# MTTF, MTTR, unavailability, failed fraction; then the counts of five definitions.
TABLE = {
    0: (8.6364, 9.0, 0.5103, 0.5, 18, 10, 11, 13, 5),
    25: (7.0, 12.7778, 0.6461, 0.6389, 23, 9, 11, 14, 9),
    75: (6.0, 13.8889, 0.6983, 0.6944, 25, 9, 13, 14, 11),
    100: (6.25, 19.2857, 0.7552, 0.75, 27, 7, 12, 16, 11),
}
COUNTING = ("observations", "sequences", "restart_after_3", "restart_after_2", "full_pairs")


@pytest.fixture(scope="module")
def rates():
    return lambdamu.estimate_rates(LANE, by="rain", at="7s", restart_after=1)


@pytest.mark.parametrize("rain", TABLE)
def test_mean_times_and_counts(rates, rain):
    mttf, mttr, unavailability, fraction, *counts = TABLE[rain]
    found = [
        value(rates, q, rain=rain, method="mean_times") for q in ("mttf", "mttr", "unavailability")
    ]
    assert found == close([mttf, mttr, unavailability], 1e-4)
    assert value(rates, "failed_fraction", rain=rain) == close(fraction, 1e-4)
    assert value(rates, "probability_per_time", rain=rain) == close(fraction / 180, 1e-4)
    assert [180 * value(rates, q, rain=rain) for q in COUNTING] == close(counts)
    assert 180 * value(rates, "restart_after_1", rain=rain) == close(counts[0])
    assert value(rates, "failed_inspections", rain=rain) == counts[0]
    assert value(rates, "failure_sequences", rain=rain) == counts[1]


@pytest.mark.parametrize("rain", TABLE)
def test_five_seconds_are_too_sparse_for_the_rates_but_not_the_unavailability(rates, rain):
    for quantity in ("failure_rate", "repair_rate"):
        found, low, high = limits(rates, quantity, rain=rain)
        assert found is None and high is None and 0.01 < low < 1
    share, low, high = limits(rates, "unavailability", rain=rain)
    assert 0 < low < share < high < 1
    assert share == close(TABLE[rain][4] / 36, 1e-6)
    assert ("inspections_too_sparse", {"rain": rain}) in [
        (c.code, c.condition) for c in rates.caveats
    ]


def test_unavailability_at_a_time_follows_equation_8(rates):
    failure, repair = 11 / 95, 10 / 90
    expected = failure / (failure + repair) * (1 - math.exp(-7 * (failure + repair)))
    assert value(rates, "unavailability", rain=0, method="mean_times", time=7) == close(expected)
