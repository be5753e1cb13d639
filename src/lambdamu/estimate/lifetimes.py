"""Fits by lifelines, behind guards.

lifelines clips small probabilities and stops early, and returns huge numbers where no estimate
exists. So callers rule those cases out first, and finish its answer on the unclipped likelihood.
"""

import warnings
from collections.abc import Callable

import numpy as np

from lambdamu.core.arrays import Floats

# lifelines' class and parameters for each family, as (shape, scale).
_FITTERS = {
    "exponential": ("ExponentialFitter", ("lambda_",)),
    "weibull": ("WeibullFitter", ("rho_", "lambda_")),
}


def lifelines_fit(
    family: str,
    shortest_s: Floats,
    longest_s: Floats,
    entry_s: Floats,
    count: Floats,
    scale_s: float,
) -> Floats:
    """The logs of the parameters, scale last. `longest_s` is infinite where a time is censored.

    `scale_s` is a first guess, which is also the answer where lifelines finds none.
    """
    import lifelines

    name, parameters = _FITTERS[family]
    found = np.ones(len(parameters))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            fitter = getattr(lifelines, name)()
            fitter._scipy_fit_callback = _first_stage_stopper()
            fitter.fit_interval_censoring(
                np.maximum(shortest_s / scale_s, 1e-12),
                np.maximum(longest_s / scale_s, 1e-12),
                entry=entry_s / scale_s if entry_s.any() else None,
                weights=count,
                timeline=[1.0],
                initial_point=found,
            )
            found = np.array([getattr(fitter, parameter) for parameter in parameters])
        except (ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError):
            pass
    if not ((found > 0.03) & (found < 30)).all():
        found = np.ones(len(parameters))
    found[-1] *= scale_s
    return np.log(found)


def _first_stage_stopper() -> Callable[[Floats], None]:
    """Ends lifelines' Nelder-Mead stage at once, as its gradient stage is several times quicker.

    Should a later lifelines drop this hook, the fits only get slower.
    """
    stopped: list[bool] = []

    def stop_once(_: Floats) -> None:
        if not stopped:
            stopped.append(True)
            raise StopIteration

    return stop_once
