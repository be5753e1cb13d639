import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import close

from lambdamu.core.numerics import (
    bisect,
    clopper_pearson,
    find_root,
    normal_quantile,
    student_quantile,
)


def test_quantiles_are_two_sided():
    assert normal_quantile(0.95) == close(1.959963984540054)
    assert student_quantile(0.9, 4) == close(stats.t.interval(0.9, 4)[1])
    # With one degree of freedom, t is Cauchy's distribution.
    assert student_quantile(0.5, 0) == close(1)


@pytest.mark.parametrize(
    ("function", "ends", "root"),
    [
        (lambda x: x * x - 2, (0, 1e4), math.sqrt(2)),
        (lambda x: math.exp(-x) - 1e-9, (100, -5), 9 * math.log(10)),
        (lambda x: math.cbrt(x - 0.3), (0, 1), 0.3),
        (lambda x: math.inf if x > 0.7 else -1, (0, 1), 0.7),
        (lambda x: x - 1, (1, 2), 1),
    ],
)
def test_a_root_is_found_within_the_tolerance(function, ends, root):
    assert find_root(function, *ends) == close(root, 1e-11)
    assert abs(find_root(function, *ends, 1e-3) - root) <= 1e-3


def test_roots_agree_with_scipy_and_take_about_as_many_steps():
    rng, tried, scipy_tried = np.random.default_rng(0), [], 0
    for power, level, end in rng.uniform([0.1, 1e-3, 2], [12, 1, 50], (300, 3)):

        def excess(x, power=power, level=level):
            tried.append(x)
            return x**power - level

        root, search = optimize.brentq(
            lambda x, p, y: x**p - y, 0, end, (power, level), full_output=True
        )
        scipy_tried += search.function_calls
        assert abs(find_root(excess, 0, end) - root) <= 4e-12
    assert len(tried) < 1.3 * scipy_tried


def test_a_root_search_refuses_ends_of_one_sign_and_a_function_without_a_value():
    with pytest.raises(ValueError, match="bracket no root"):
        find_root(math.exp, 0, 1)
    with pytest.raises(ValueError, match="no value"):
        find_root(lambda x: x if abs(x) == 1 else math.nan, -1, 1)


def test_bisection_brackets_each_root_from_either_side():
    squares = np.array([2.0, 1e-18, 9e6])
    inside, outside = bisect(lambda x: x * x < squares, np.zeros(3), np.full(3, 1e4), 100)
    assert inside == close(np.sqrt(squares)) and (inside <= outside).all()
    inside, outside = bisect(lambda x: x * x > squares, np.full(3, 1e4), np.zeros(3), 100)
    assert inside == close(np.sqrt(squares)) and (inside >= outside).all()


@pytest.mark.parametrize(("events", "trials"), [(0, 9), (3, 40), (9, 9), (2, 10**9)])
def test_clopper_pearson_limits_are_those_of_the_exact_binomial_test(events, trials):
    low, high = clopper_pearson(events, trials, 0.9)
    assert stats.binom.sf(events - 1, trials, low) == close(0.05 if events else 1, 1e-6)
    assert stats.binom.cdf(events, trials, high) == close(0.05 if events < trials else 1, 1e-6)
