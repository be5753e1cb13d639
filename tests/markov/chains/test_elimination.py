import mpmath
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close

from lambdamu.markov.chains.elimination import expected_visits, stationary
from lambdamu.markov.chains.matrix_exponential import transition_matrix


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
