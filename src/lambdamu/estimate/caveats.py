"""Which of an estimate's caveats matter to whoever uses one of its fits."""

from collections.abc import Iterable, Sequence

from lambdamu.core.results import Caveat
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.families import shaped_families

REGRESSIONS = ("regression", "weibull_regression")
# Any other caveat concerns every method.
_METHODS_CONCERNED = {
    "fit_impossible": (),
    "no_regression": (),
    "level_without_failures": REGRESSIONS,
    "empty_covariate": REGRESSIONS,
    "missed_sequences": (*shaped_families(), "weibull_regression"),
    "counting_too_low": ("mean_times", "exponential"),
    "not_exponential": ("mean_times", "exponential", "panel", "regression"),
}


def concerns(caveat: Caveat, fit: Fit) -> bool:
    """Whether whoever uses `fit` should hear of `caveat`."""
    methods = _METHODS_CONCERNED.get(caveat.code, (fit.method,))
    return fit.method in methods and caveat.condition.items() <= fit.condition.items()


def caveats_on(fits: Sequence[Fit], caveats: Iterable[Caveat]) -> list[Caveat]:
    """Those of `caveats` that concern any of `fits`."""
    return [caveat for caveat in caveats if any(concerns(caveat, fit) for fit in fits)]
