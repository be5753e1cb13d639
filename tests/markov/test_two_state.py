import numpy as np
from scipy.linalg import expm
from support import close

from lambdamu.markov import two_state


def test_unavailability_over_time_matches_the_matrix_exponential():
    expected = expm(np.array([[-0.05, 0.05], [0.2, -0.2]]) * 7)[0, 1]
    assert two_state.markov_unavailability_at(0.05, 0.2, 7) == close(expected)


def test_rare_failures_keep_their_digits():
    assert two_state.markov_unavailability(1e-18, 1) == close(1e-18)
    assert two_state.markov_unavailability_at(1e-18, 1e-9, 1e-3) == close(1e-21)
    assert two_state.markov_unavailability(1 / 1e18, 1 / 2) == close(2e-18)
