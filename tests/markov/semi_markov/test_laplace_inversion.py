"""Laplace inversion is right where it answers, and leaves all else to the grids."""

import math

import numpy as np
import pytest
from scipy import stats
from support import MODELS, close, model_of, value

from lambdamu import sensitivity, solve
from lambdamu.core.distributions import Empirical, Exponential, Gamma, Uniform, Weibull
from lambdamu.markov.semi_markov.laplace_inversion import Inversion
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.markov.semi_markov.renewal_equations import Transient
from lambdamu.markov.semi_markov.system import SolvedProcess


def process_of(*races):
    """A process that starts in state 0. Each race maps its targets to their times."""
    clocks = (tuple(Clock(time, (target,)) for target, time in race.items()) for race in races)
    return Process(tuple(clocks), np.eye(len(races))[0])


def after(time_s):
    return Empirical((time_s,))


def each(values):
    return values


@pytest.mark.parametrize("time_s", [1e-3, 1, 33, 1e5, 1e9])
def test_a_rare_way_out_of_a_fast_cycle_keeps_its_digits(time_s):
    process = process_of({1: Exponential(1e5)}, {0: Gamma(2, 1e-6), 2: Exponential(1e-25)}, {})
    # The cycle of 12 µs soon settles, with 2 µs in state 1. With the second moments of the cycle
    # and of that sojourn, the renewal-reward theorem also gives the constant term.
    cycle, square, sojourn, cycle_times_sojourn = 12, 246, 2, 26
    offset_us = sojourn * square / (2 * cycle**2) - (cycle_times_sojourn - 3) / cycle
    exact = 1e-25 * (time_s / 6 + 1e-6 * offset_us)
    assert Inversion(process).probabilities(time_s, each) == close([5 / 6, 1 / 6, exact], 1e-6)


def test_gamma_times_in_a_row_and_their_averages():
    inversion = Inversion(process_of({1: Gamma(0.4, 1)}, {2: Gamma(2.3, 1)}, {}))
    for time_s in np.geomspace(1e-6, 8, 12):
        done = stats.gamma.cdf(time_s, 2.7)
        share_done = done - 2.7 / time_s * stats.gamma.cdf(time_s, 3.7)
        *_, share, _, jumps_per_s = inversion.averages(time_s, each)
        assert inversion.probabilities(time_s, each)[2] == close(done, 1e-6)
        assert (share, jumps_per_s) == close((share_done, done / time_s), 1e-6)


@pytest.mark.parametrize("time_s", [30, 60, 36_000])
def test_deadlines_against_the_grids(time_s):
    process = process_of(
        {1: Exponential(0.1)},
        {0: Weibull(0.8, 0.4), 2: after(1)},
        {3: Exponential(0.5), 4: after(10)},
        {0: Exponential(2e-4)},
        {3: Uniform(4, 10)},
    )
    inversion, grids = Inversion(process), Transient(process, time_s)
    assert inversion.probabilities(time_s, each) == close(grids.probabilities(each), 1e-4)
    assert inversion.averages(time_s, each) == close(grids.averages(each), 1e-4)


@pytest.mark.parametrize(
    ("races", "time_s"),
    [
        # A leap just before the time, and a rhythm that is finer than the last term.
        (({1: Exponential(1e3)}, {2: after(100)}, {}), 100.001),
        (({1: Uniform(0, 0.1)}, {2: after(1)}, {1: after(1)}), 1e5 + 0.5),
        # A pulse after a time that has no corner, and a probability that has all but vanished.
        (({1: Weibull(3000, 100)}, {2: Exponential(10)}, {}), 100.1),
        (({1: Weibull(2, 1)}, {2: Exponential(1)}, {}), 60),
    ],
)
def test_what_a_series_cannot_show_is_left_unresolved(races, time_s):
    assert math.isnan(Inversion(process_of(*races)).probabilities(time_s, each)[1])


def test_a_short_pulse_shows_in_a_later_cycle():
    cycle = ("ok", "test", {"after": "8760 h"}), ("test", "ok", {"after": "1 s"})
    model = model_of(*cycle, ("bad", "bad", "1/h"), down=("test", "bad"))
    model["states"]["ok"]["initial"], model["states"]["bad"]["initial"] = 0.7, 0.3
    result = solve(model, at=2 * 8760 * 3600 + 1.5, unit="s")
    assert value(result, "unavailability", time=2 * 8760 * 3600 + 1.5) == close(1)


def test_a_cycle_that_has_nearly_died_out_shows_beside_a_small_probability():
    time_s = 4209.995
    ending = Exponential(15 / time_s)
    cycle = {1: after(9.99), 2: ending}, {0: after(0.01), 2: ending}
    solved = SolvedProcess(process_of(*cycle, {3: Exponential(1e-6)}, {2: Exponential(1)}))
    exact = math.exp(-15) + 1e-6 / (1 + 1e-6)
    assert solved.probability_of(np.array([0, 1, 0, 1], bool), time_s) == close(exact, 1e-5)


def test_a_cycle_of_many_atoms_on_a_lattice_is_left_unresolved():
    process = process_of({1: Empirical(tuple(np.arange(10) + 0.5))}, {0: after(0.5)})
    # State 1 holds only during the second half of each second.
    assert math.isnan(Inversion(process).probabilities(5000.25, each)[1])


def test_a_time_in_a_long_curve_is_as_by_itself():
    model = MODELS / "highway_pilot.yaml"
    times = [k / 8 for k in range(1, 61)]
    curve = solve(model, at=times)
    assert [row.time for row in curve.rows if row.quantity == "average_risk"] == times
    assert value(curve, "risk", time=7) == value(solve(model, at=7), "risk", time=7)


def test_a_parameter_that_hardly_matters_is_ranked_at_a_time():
    """The risk is linear in the rate of faults, so a wide step gives its true slope."""
    model = MODELS / "highway_pilot.yaml"
    usual, more = (
        value(solve(model, at=0.5, parameters={"fault": rate}), "risk", time=0.5)
        for rate in ("1e-9/h", "1e-5/h")
    )
    elasticity = value(sensitivity(model, at=0.5), "elasticity", parameter="fault")
    assert elasticity == close((more / usual - 1) / 9999, 0.01)


def test_a_conditional_risk_is_not_0_because_its_probability_was_dropped():
    """The model goes on with the probability 1e-139, and then is in harm with 1e-3."""
    model = model_of(
        ("ok", "end", "1/h"),
        ("ok", "harm", {"weibull": {"shape": 2, "scale": "1e4 h"}}),
        ("harm", "end", "1/h"),
        loss={"harm": 1},
    )
    assert value(solve(model, at=320, given_not=["end"]), "risk", time=320) is None
