import math

import numpy as np
from support import close

from lambdamu.core.uncertainty import Fit, Spread, propagate, propagate_with_errors


def fit(value, low, high, bound=False):
    return Fit("m", {"rate": value}, (Spread(({"rate": low}, {"rate": high}), bound),))


def product(points):
    return np.array([math.prod(point["rate"] for point in points)])


def test_independent_factors_add_in_squares():
    value, low, high = propagate(product, [fit(1, 1 / 2, 2), fit(1, 1 / 3, 3)], False)
    factor = math.exp(math.hypot(math.log(2), math.log(3)))
    assert (value[0], low[0], high[0]) == close((1, 1 / factor, factor))


def test_bounds_are_taken_together_at_their_extremes_and_leave_no_value():
    value, low, high = propagate(product, [fit(1, 0, 2, True), fit(1, 0, 3, True)], False)
    assert math.isnan(value[0])
    assert (low[0], high[0]) == (0, 6)


def test_an_unlimited_rate_gives_an_open_end_only_where_it_matters():
    def both(points):
        rate = points[0]["rate"]
        return np.array([rate, rate / (1 + rate), 1 / rate])

    _, low, high = propagate(both, [fit(2, 1, None)], False)
    assert high.tolist() == close([math.inf, 1, 1], 1e-6)
    assert low.tolist() == close([1, 0.5, 0])


def test_other_spreads_are_taken_where_a_bound_is_extreme():
    def total(points):
        return np.array([sum(point["rate"] for point in points)])

    _, low, high = propagate(total, [fit(5, 0, 10, True), fit(1, 0.1, 4)], False)
    assert (low[0], high[0]) == close((0.1, 14))


def test_the_peak_at_one_time_is_found_without_solving_all_others():
    times = np.geomspace(0.55, 1.8, 40)
    computed = []

    def pulse(points, wanted):
        computed.append(wanted.sum())
        exposure = points[0]["rate"] * times[wanted]
        return np.tile(exposure * np.exp(-exposure), (3, 1))

    is_probability, by_time = np.zeros(40, bool), np.arange(40)
    _, low, high = propagate_with_errors(pulse, [fit(1, 0.5, 2)], is_probability, parts=by_time)
    at_ends = [rate * times * np.exp(-rate * times) for rate in (0.5, 2)]
    assert high == close(np.full(40, 1 / math.e), 1e-4) and low == close(np.min(at_ends, axis=0))
    assert sum(computed) < 40 * len(computed) / 2
