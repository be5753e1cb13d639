import math

import numpy as np
from support import close

from lambdamu.core.uncertainty import Fit, Spread, propagate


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
