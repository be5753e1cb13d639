import math

import numpy as np
import pytest
from support import close

from lambdamu.core.distributions import Lognormal, Uniform, Weibull
from lambdamu.markov.chains.phases import phases_for


@pytest.mark.parametrize("time", [Weibull(0.7, 5), Weibull(2, 5), Lognormal(1, 5), Uniform(4, 10)])
def test_phases_keep_the_mean_and_know_their_error(time):
    from scipy.linalg import expm

    phases = phases_for(time, 12)
    generator = np.diag(-phases.rate_per_s) + np.diag(
        (phases.rate_per_s * (1 - phases.elapsing))[:-1], 1
    )
    assert phases.start @ np.linalg.solve(-generator, np.ones(len(generator))) == close(time.mean_s)
    times = time.time_at(np.linspace(0.005, 5, 200))
    gaps = [
        abs(phases.start @ expm(generator * t).sum(axis=1) - math.exp(time.log_survival(t)))
        for t in times
    ]
    assert max(gaps) == close(phases.error, 0.25) and phases.error < 0.12
