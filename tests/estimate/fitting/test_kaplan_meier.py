import numpy as np
from support import close

from lambdamu.estimate.fitting.kaplan_meier import kaplan_meier
from lambdamu.estimate.sequences.sojourns import Sojourns


def test_the_nonparametric_curve_is_that_of_lifelines():
    from lifelines import KaplanMeierFitter

    held, entry, target = (
        np.array([1.0, 2, 3, 5, 8]),
        np.array([0, 0, 1.5, 0, 2.5]),
        np.array([1, 1, -1, 1, 1]),
    )
    times, lasting = kaplan_meier(
        Sojourns(0 * target, target, 0 * held, entry, held, 0 * held, 1 + 0 * held)
    )
    assert lasting == close(
        KaplanMeierFitter().fit(held, target > 0, entry=entry).predict(times).to_numpy()
    )
