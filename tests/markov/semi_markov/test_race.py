import math

import pytest
from scipy import stats
from support import close

from lambdamu.core.distributions import (
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from lambdamu.markov.semi_markov.race import run_race


@pytest.mark.parametrize(
    ("times", "probability"),
    [
        ((Weibull(0.3, 1e40), Weibull(0.3, 1)), 1e-12 / (1 + 1e-12)),
        ((Weibull(40, 10), Weibull(40, 1)), 1e-40),
        ((Empirical((100.0,)), Exponential(1)), math.exp(-100)),
        ((Gamma(9, 1e3), Exponential(1)), 1001.0**-9),
        (
            (Lognormal(0.1, 10), Lognormal(0.2, 1)),
            stats.norm.sf(math.log(10) / math.hypot(0.1, 0.2)),
        ),
        ((Pareto(0.7, 1), Pareto(0.8, 1)), 0.7 / 1.5),
        ((Uniform(4, 10), Empirical((5.0, 7.0))), 1 / 3),
        ((Exponential(1e-13), Uniform(4, 10)), 7e-13),
    ],
)
def test_races_against_closed_forms(times, probability):
    assert run_race(times).wins[0] == close(probability, 1e-10)
