import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import close, codes, model_of, value

from lambdamu import NoTrustworthyAnswer, solve
from lambdamu.api.models import set_up
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.distributions.gamma import Gamma
from lambdamu.core.distributions.lognormal import Lognormal
from lambdamu.core.distributions.pareto import Pareto
from lambdamu.core.distributions.uniform import Uniform
from lambdamu.core.distributions.weibull import Weibull
from lambdamu.markov.chains.elimination import expected_visits, stationary
from lambdamu.markov.chains.matrix_exponential import transition_matrix
from lambdamu.markov.semi_markov.race import run_race
from lambdamu.models.measures import Measure


def stiff_rates(seed, size):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-12, 3, (size, size)) * (rng.random((size, size)) < 0.4)
    rates += np.roll(np.eye(size), 1, axis=1) * 10 ** rng.uniform(-12, 3, size)
    return rates * (1 - np.eye(size))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1, 1e6, 1e13]))
def test_stiff_chains_against_150_digits(seed, time):
    rates = stiff_rates(seed, 5)
    with mpmath.workdps(150):
        generator = mpmath.matrix(rates.tolist())
        generator -= mpmath.diag(generator * mpmath.ones(5, 1))
        at_time, settled = (
            np.array(mpmath.expm(generator * t).tolist(), float) for t in (time, 1e30)
        )
    assert transition_matrix(rates, time) == close(at_time, 1e-11)
    assert stationary(rates) == close(settled[0], 1e-12)


def test_elimination_across_several_blocks():
    rng = np.random.default_rng(1)
    flows, leaks, entering = rng.random((250, 250)), rng.random(250), rng.random(250)
    expected = np.linalg.solve((np.diag(flows.sum(axis=1) + leaks) - flows).T, entering)
    assert expected_visits(flows, leaks, entering) == close(expected, 1e-10)


@pytest.mark.parametrize(
    ("times", "chance"),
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
def test_races_against_closed_forms(times, chance):
    assert run_race(times).wins[0] == close(chance, 1e-10)


def test_several_closed_classes_are_weighed_from_the_start():
    model = model_of(
        ("s", "a", "1/h"),
        ("s", "b", "3/h"),
        ("b", "c", "1/h"),
        ("c", "b", {"after": "3 h"}),
        ("x", "s", "1/h"),
        down=["a"],
    )
    found = solve(model)
    assert [value(found, "probability", state=s) for s in "sabcx"] == close(
        [0, 1 / 4, 3 / 16, 9 / 16, 0]
    )
    assert value(found, "mttf") is None
    assert {"absorbing_states", "unreachable_states", "no_mttf"} == codes(found)


def test_a_state_that_takes_no_time():
    model = model_of(
        ("a", "b", "1/h"),
        ("b", {"a": "3/4", "c": "1/4"}, {"after": 0}),
        ("c", "a", "2/h"),
        down=["c"],
    )
    found = solve(model, at=[0, 1])
    assert (value(found, "mttf"), value(found, "unavailability")) == close((4, 1 / 9))
    assert value(found, "unavailability", time=1) == close(-math.expm1(-2.25) / 9, 1e-4)
    assert value(found, "probability", state="a", time=0) == 1


@pytest.mark.parametrize("time", [5, 10, 10.5, 17.3, 1000])
def test_a_fixed_delay_then_a_rare_failure(time):
    model = model_of(("a", "b", {"after": "10 s"}), ("b", "c", "1e-12/s"), down=["c"])
    found = solve(model, at=time, unit="s")
    assert value(found, "unreliability") == close(1e-12 * max(time - 10, 0), 1e-4)
    assert value(found, "probability", state="a", time=time) == (time < 10)


@pytest.mark.parametrize("time", [50, 950, 8760])
def test_fixed_periods_keep_their_rhythm_over_a_year(time):
    tested = {"after": "100 h"}
    model = model_of(("ok", "ok", tested), ("ok", "failed", "1e-7/h"), down=["failed"])
    assert value(solve(model, at=time), "unreliability") == close(-math.expm1(-1e-7 * time), 1e-4)
    shifts = model_of(
        ("on", "off", {"after": "70 h"}), ("off", "on", {"after": "30 h"}), down=["off"]
    )
    assert value(solve(shifts, at=time + 15), "unavailability", time=time + 15) == (
        (time + 15) % 100 >= 70
    )


@pytest.mark.parametrize("time", [0.3, 2, 7.7, 40])
def test_fixed_repair_against_its_series(time):
    # Up at t after n repairs of 1.5 s: a Poisson count of n in the t - 1.5 n spent up.
    up = sum(stats.poisson.pmf(n, 0.8 * (time - 1.5 * n)) for n in range(int(time / 1.5) + 1))
    model = model_of(("up", "down", "0.8/s"), ("down", "up", {"after": "1.5 s"}), down=["down"])
    assert value(solve(model, at=time, unit="s"), "unavailability", time=time) == close(
        1 - up, 1e-4
    )


@pytest.mark.parametrize("shapes", [(0.4, 0.7, 0.5), (3, 2, 4), (30, 50, 20)])
def test_gamma_times_in_a_row_add_up(shapes):
    steps = [
        (a, b, {"gamma": {"shape": k, "scale": "1 h"}})
        for a, b, k in zip("abc", "bcd", shapes, strict=True)
    ]
    for chance in (1e-6, 0.5):
        time = stats.gamma.ppf(chance, sum(shapes))
        assert value(solve(model_of(*steps, down=["d"]), at=time), "unreliability") == close(
            chance, 1e-4
        )


def test_a_rhythm_too_fine_for_the_grid_is_refused_not_averaged():
    model = model_of(
        ("s", "on", {"uniform": ["0 s", "0.1 s"]}),
        ("on", "off", {"after": "1 s"}),
        ("off", "on", {"after": "1 s"}),
        down=["off"],
    )
    assert value(solve(model, at="20.5 s"), "unavailability", time=20.5 / 3600) == 0
    with pytest.raises(NoTrustworthyAnswer, match="simulate"):
        solve(model, at="1000 h")


def test_a_leap_at_the_time_asked_for_is_not_averaged():
    model = model_of(("a", "b", "1000/s"), ("b", "c", {"after": "100 h"}), down=["c"])
    assert value(solve(model, at="100 h"), "unreliability") == 0
    with pytest.raises(NoTrustworthyAnswer):
        solve(model, at="360000.001 s")


@pytest.mark.parametrize("leaves_again", [False, True])
def test_a_small_leap_or_pulse_within_a_total_is_not_averaged(leaves_again):
    onward = [("e", "x", {"after": "10 s"})] * leaves_again
    model = model_of(
        ("boot", {"u": 0.999, "v": 0.001}, "1/s"),
        ("u", "d", "1e-4/h"),
        ("v", "e", {"after": "1000 h"}),
        *onward,
        down=["d", "e"],
    )
    study = set_up(model, unit="s").studies[0]
    assert np.isnan(study.values([Measure("unavailability", None, 3600 * 1000 + 8)])[0])
    later = 0.999 * -math.expm1(-0.11) + 0.001 * (not leaves_again)
    assert value(solve(model, at=1100), "unavailability", time=1100) == close(later, 1e-4)
