"""Which of an estimate's caveats and doubts matter to whoever uses one of its fits."""

from collections.abc import Iterable, Sequence

from lambdamu.core.results import Caveat
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.families import shaped_families

REGRESSIONS = ("regression", "renewal_regression", "weibull_regression")
# The methods that assume neither a shape nor independent sojourns.
FREE_OF_SHAPE = ("renewal", "renewal_regression", "kaplan_meier")
_NOT_CONSTANT = (*FREE_OF_SHAPE, "hidden_markov", "envelope")
_ALLOW_FOR_UNSEEN = ("panel", "regression", "kaplan_meier", "hidden_markov")
OUTDATED_RATES = "outdated_rates"
# The caveats on a comparison of releases. Those of the old release itself begin with OF_THE_OLD.
OF_THE_OLD = "old_"
_OF_A_COMPARISON = (
    *("one_drive_each", "steps_differ", "too_short_to_compare", "criteria_differ", "same_logs"),
    *("not_in_old_release", "not_in_new_release", "few_drives", "filters_differ"),
)
# For each quantity: the rates that it rises with, and those that it falls with.
_MOVES_WITH = {
    "failure_rate": (["failure_rate"], []),
    "repair_rate": (["repair_rate"], []),
    "mttf": ([], ["failure_rate"]),
    "mttr": ([], ["repair_rate"]),
    "unavailability": (["failure_rate"], ["repair_rate"]),
    "long_outage_rate": (["failure_rate"], []),
}
_OTHER_SIDE = {"low": "high", "high": "low"}


def default_regression(fits: Sequence[Fit]) -> str:
    """The method that predicts rates unless one is named. The first exists only where needed."""
    needed = any(fit.method == "renewal_regression" for fit in fits)
    return "renewal_regression" if needed else "regression"


def is_on_a_comparison(caveat: Caveat) -> bool:
    """Whether it says nothing of the release's own rates."""
    return caveat.code in _OF_A_COMPARISON or caveat.code.startswith(OF_THE_OLD)


def concerns(caveat: Caveat, fit: Fit) -> bool:
    """Whether whoever uses `fit` should hear of `caveat`. One not named here concerns all."""
    if is_on_a_comparison(caveat):
        return False
    has_shape = fit.method in (*shaped_families(), "weibull_regression")
    applies = {
        "fit_impossible": False,
        "no_regression": False,
        "regression_widened": False,
        "renewal_regression": fit.method in REGRESSIONS,
        "level_without_failures": fit.method in REGRESSIONS,
        "empty_covariate": fit.method in REGRESSIONS,
        "formula_rows_differ": fit.method in REGRESSIONS,
        "rows_differ": fit.method not in REGRESSIONS,
        "envelope": bool(fit.life_limits),
        "simulated_time": fit.exposure is None,
        "missed_sequences": has_shape,
        "not_exponential": not has_shape and fit.method not in _NOT_CONSTANT,
        "dependent_sojourns": fit.method not in _NOT_CONSTANT,
        "too_short_for_tail": bool(fit.unproven),
        "counting_too_low": not has_shape and fit.method not in _ALLOW_FOR_UNSEEN,
    }
    return applies.get(caveat.code, True) and caveat.condition.items() <= fit.condition.items()


def unproven_limits(quantity: str, fits: Iterable[Fit]) -> tuple[str, ...]:
    """The limits, "low" or "high", that the log of one condition's `fits` cannot vouch for."""
    rises_with, falls_with = _MOVES_WITH.get(quantity, ([quantity], []))
    sides = []
    for fit in (fit for fit in fits if fit.recommended):
        for rate, side in (fit.unproven or {}).items():
            sides += [side] * (rate in rises_with) + [_OTHER_SIDE[side]] * (rate in falls_with)
    return tuple(sides)


def caveats_on(fits: Sequence[Fit], caveats: Iterable[Caveat]) -> list[Caveat]:
    """Those of `caveats` that concern any of `fits`."""
    return [caveat for caveat in caveats if any(concerns(caveat, fit) for fit in fits)]
