"""Fits by lifelines, behind guards.

lifelines clips small probabilities and stops early, and returns huge numbers where no estimate
exists. So callers rule those cases out first, and finish its answer on the unclipped likelihood.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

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
    with _guarded():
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
    if not ((found > 0.03) & (found < 30)).all():
        found = np.ones(len(parameters))
    found[-1] *= scale_s
    return np.log(found)


def lifelines_regression(
    shortest_s: Floats,
    longest_s: Floats,
    entry_s: Floats,
    count: Floats,
    covariates: Floats,
    pooled: Floats,
) -> Floats:
    """The log shape, and the coefficients of the log scale. `pooled` has both without
    covariates.
    """
    import lifelines
    import pandas as pd

    names = [f"x{i}" for i in range(covariates.shape[1])]
    times = np.maximum(np.array([shortest_s, longest_s]) / np.exp(pooled[1]), 1e-12)
    table = pd.DataFrame(covariates, columns=names).assign(
        low=times[0], high=times[1], entry=entry_s / np.exp(pooled[1]), count=count
    )
    found = np.append(pooled, np.zeros(len(names)))
    with _guarded():
        fitter = lifelines.WeibullAFTFitter().fit_interval_censoring(
            table, "low", "high", entry_col="entry", weights_col="count"
        )
        scale = fitter.params_["lambda_"]
        fitted = np.array([fitter.params_["rho_"]["Intercept"], scale["Intercept"], *scale[names]])
        if np.abs(fitted).max() < 10:
            found = fitted
            found[1] += pooled[1]
    return found


@contextmanager
def _guarded() -> Iterator[None]:
    """Where lifelines fails, the first guess stands."""
    failures = suppress(ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError)
    with warnings.catch_warnings(), np.errstate(all="ignore"), failures:
        warnings.simplefilter("ignore")
        yield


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
