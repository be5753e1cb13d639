"""Fits of censored times by the library lifelines, with guards around it.

lifelines clips small probabilities, stops early, and returns huge numbers where no estimate exists.
Callers therefore rule those cases out first, and check its answer on the unclipped likelihood.
Times are handed over in units of a first guess of the scale, where its optimiser works best.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer, quoted
from lambdamu.estimate.sequences.sojourns import Sojourns

FITTERS = {
    "exponential": "ExponentialFitter",
    "weibull": "WeibullFitter",
    "lognormal": "LogNormalFitter",
    "kaplan_meier": "KaplanMeierFitter",
}
# lifelines refuses a time of 0.
_SHORTEST_TIME = 1e-12
# A result this far from the first guess, in its logarithm, means that lifelines has run off.
_FURTHEST_LOG, _LARGEST_COEFFICIENT = 20, 10
# With its own tolerances it stops at about five digits.
_TOLERANCES = {"ftol": 1e-15, "gtol": 1e-9}
# lifelines needs each entry to lie strictly before its time.
_JUST_BEFORE = 1 - 1e-9


@dataclass(frozen=True)
class CensoredTimes:
    """Interval-censored times, each `count` times over, and each watched from `entry_s` on.

    A time lies between `shortest_s` and `longest_s`, which is infinite if it is right-censored.
    """

    shortest_s: Floats
    longest_s: Floats
    entry_s: Floats
    count: Floats

    def for_lifelines(self, unit_s: float) -> tuple[Floats, Floats, Floats | None]:
        """The shortest and longest times in units of `unit_s`, and the entries if any is late."""
        low, high = np.maximum(np.array([self.shortest_s, self.longest_s]) / unit_s, _SHORTEST_TIME)
        return low, high, self.entry_s / unit_s if self.entry_s.any() else None


def midpoint_times(sojourns: Sojourns, target: int) -> CensoredTimes:
    """The times until `target`, as if each sojourn had begun in the middle of its step."""
    shortest_s = sojourns.held_s + sojourns.lead_s / 2
    return CensoredTimes(
        shortest_s=shortest_s,
        longest_s=np.where(sojourns.target == target, shortest_s + sojourns.tail_s, np.inf),
        entry_s=(sojourns.entry_s + sojourns.lead_s / 2) * _JUST_BEFORE,
        count=sojourns.count,
    )


def lifelines_exponential(times: CensoredTimes, guessed_mean_s: float) -> Floats:
    """Fit an exponential distribution, and return the logarithm of its rate."""
    # Despite its name, lifelines' lambda_ is the mean.
    log_mean = _fit("exponential", [1.0], lambda f: [np.log(f.lambda_)], times, guessed_mean_s)
    return np.asarray(-log_mean - np.log(guessed_mean_s))


def lifelines_weibull(times: CensoredTimes, guess_s: float) -> Floats:
    """Fit a Weibull distribution from a guessed scale; return the logs of its shape and scale."""
    logs = _fit("weibull", [1.0, 1.0], lambda f: np.log([f.rho_, f.lambda_]), times, guess_s)
    return np.asarray(logs + np.log([1, guess_s]))


def lifelines_lognormal(times: CensoredTimes, guess_s: float) -> Floats:
    """Fit a lognormal distribution from a guessed median; return the logs of its σ and median."""
    logs = _fit("lognormal", [0.0, 1.0], lambda f: [np.log(f.sigma_), f.mu_], times, guess_s)
    return np.asarray(logs + np.log([1, guess_s]))


def lifelines_weibull_regression(
    times: CensoredTimes, covariates: Floats, pooled: Floats
) -> Floats:
    """Fit a Weibull regression, and return ln shape and then the coefficients of ln scale.

    `pooled` has the logarithms of the shape and the scale in a fit without covariates, which is
    returned if lifelines fails.
    """
    import lifelines
    import pandas as pd

    _, log_scale = pooled
    scale_s, names = np.exp(log_scale), [f"x{i}" for i in range(covariates.shape[1])]
    low, high, _ = times.for_lifelines(scale_s)
    table = pd.DataFrame(covariates, columns=names)
    table = table.assign(low=low, high=high, entry=times.entry_s / scale_s, count=times.count)
    with _ignoring_failures():
        fitter = lifelines.WeibullAFTFitter().fit_interval_censoring(
            table, "low", "high", entry_col="entry", weights_col="count"
        )
        log_shape, of_scale = fitter.params_["rho_"]["Intercept"], fitter.params_["lambda_"]
        intercept, coefficients = of_scale["Intercept"], of_scale[names]
        if np.abs([log_shape, intercept, *coefficients]).max() < _LARGEST_COEFFICIENT:
            return np.array([log_shape, intercept + log_scale, *coefficients])
    return np.append(pooled, np.zeros(len(names)))


def lifelines_fitter(
    family: str, times: CensoredTimes, unit_s: float, estimates: Sequence[float]
) -> Any:
    """A fitted lifelines fitter, with time in units of `unit_s`, started from our `estimates`."""
    import lifelines

    fitter, ended = getattr(lifelines, FITTERS[family])(), np.isfinite(times.longest_s)
    low, high, entry = times.for_lifelines(unit_s)
    middles = np.where(ended, (low + high) / 2, low)
    shared = {"entry": entry, "weights": times.count}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if not estimates:
                return fitter.fit(middles, ended, **shared)
            shared["initial_point"] = _lifelines_parameters(family, estimates, unit_s)
            if (low == high)[ended].all():
                return fitter.fit(low, ended, **shared)
            fitter.fit_interval_censoring(low, high, **shared)
            # qq_plot and cdf_plot need an empirical curve, which lifelines cannot make of intervals
            # with late entry. So they get the middles; the parameters stay those of the intervals.
            fitter.durations, fitter.event_observed = middles, ended
            lifelines.utils.CensoringType.set_censoring_type(
                fitter, lifelines.utils.CensoringType.RIGHT
            )
            return fitter
        except (ValueError, TypeError, ArithmeticError, lifelines.exceptions.StatError) as error:
            cause = f"lifelines cannot fit these times: {quoted(error, 200)}"
            raise NoTrustworthyAnswer(cause, "Use the rows of the rates.") from None


def _lifelines_parameters(family: str, estimates: Sequence[float], unit_s: float) -> Floats:
    """Our parameters in the order and the form that lifelines has them in."""
    if family == "exponential":
        return np.array([1 / estimates[0] / unit_s])
    shape, scale = estimates[0], estimates[1] / unit_s
    return np.array([scale if family == "weibull" else np.log(scale), shape])


def _fit(
    family: str, start: list[float], read: Callable[..., Any], times: CensoredTimes, unit_s: float
) -> Floats:
    """The parameters' logarithms, with time in units of `unit_s`; all 0 if lifelines fails.

    `start` has lifelines' parameters, and `read` reads our logarithms from its fitter.
    """
    import lifelines

    with _ignoring_failures():
        fitter = getattr(lifelines, FITTERS[family])()
        fitter._scipy_fit_callback = _first_stage_stopper()
        low, high, entry = times.for_lifelines(unit_s)
        search = {"initial_point": np.array(start), "fit_options": _TOLERANCES, "timeline": [1.0]}
        fitter.fit_interval_censoring(low, high, entry=entry, weights=times.count, **search)
        if np.abs(logs := np.array(read(fitter))).max() < _FURTHEST_LOG:
            return logs
    return np.zeros(len(start))


@contextmanager
def _ignoring_failures() -> Iterator[None]:
    """Silence lifelines' warnings and errors, so that the first guess stands if it fails."""
    failures = suppress(ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError)
    with warnings.catch_warnings(), np.errstate(all="ignore"), failures:
        warnings.simplefilter("ignore")
        yield


def _first_stage_stopper() -> Callable[[Floats], None]:
    """A callback that ends lifelines' Nelder-Mead stage, as its gradient stage is much quicker.

    Should a later lifelines drop this hook, the fits only get slower.
    """
    stopped: list[bool] = []

    def stop_once(_: Floats) -> None:
        if not stopped:
            stopped.append(True)
            raise StopIteration

    return stop_once
