"""What a regression predicts for one condition, whose covariates are x.

Each parameter is exp(xᵀβ). A mean time is 1/rate, or scale·Γ(1 + 1/shape) for a Weibull time, and
the unavailability is MTTR/(MTTF + MTTR). Assumes that the formula holds at that condition.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Exponential, Weibull
from lambdamu.core.exposures import DEMANDS
from lambdamu.core.numerics import TINY
from lambdamu.core.results import Condition, Interval
from lambdamu.core.uncertainty import Fit, Values, propagate
from lambdamu.core.units import DIMENSIONLESS, TIME
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.fits.design import Design, coefficient_name, predicted
from lambdamu.fits.names import CHANGES, Change


def predict_condition(fit: Fit, condition: Condition) -> MethodResult:
    """The parameters, mean times and unavailability, with the coefficients' uncertainty."""
    design = Design.of(fit)
    covariates = design.covariates(condition)
    powers = _parameters_of(fit)
    parameters, fitted = list(powers), _changes_with(powers)
    powers |= {change.mean_time: TIME for change in fitted}
    if len(fitted) == len(CHANGES):
        powers["unavailability"] = DIMENSIONLESS

    def evaluate(points: list[Values]) -> Floats:
        (coefficients,) = points
        values = {name: predicted(coefficients, name, covariates) for name in parameters}
        values |= {change.mean_time: _mean_s(change, values) for change in fitted}
        if "unavailability" in powers:
            values["unavailability"] = values["mttr"] / (values["mttf"] + values["mttr"])
        return np.array([values[quantity] for quantity in powers])

    is_probability = np.array(list(powers)) == "unavailability"
    limits = np.transpose(propagate(evaluate, [fit], is_probability)).tolist()
    if fit.exposure == DEMANDS:
        # A demand fails at most once.
        per_demand, demands_to_failure = limits
        limits = [np.minimum(per_demand, 1).tolist(), np.maximum(demands_to_failure, 1).tolist()]
    estimates = [
        Estimate(quantity, Interval(*numbers), power)
        for (quantity, power), numbers in zip(powers.items(), limits, strict=True)
    ]
    message = design.outside(condition)
    caveats = {"extrapolation": message} if message else {}
    return MethodResult(fit.method, estimates, caveats=caveats)


def extreme_conditions(fit: Fit, conditions: Sequence[Condition]) -> list[Condition]:
    """The conditions with the lowest and the highest MTTF, MTTR and unavailability."""
    design, means_s = Design.of(fit), []
    known = list(filter(design.covers, conditions))
    parameters = _parameters_of(fit)
    fitted = _changes_with(parameters)
    for covariates in map(design.covariates, known):
        values = {name: predicted(fit.centre, name, covariates) for name in parameters}
        means_s.append([_mean_s(change, values) for change in fitted])
    table = np.array(means_s)
    # The unavailability rises with MTTR/MTTF.
    table = np.column_stack([table, table[:, -1] / table[:, 0]])
    return [known[i] for i in np.unique([table.argmin(axis=0), table.argmax(axis=0)])]


def _parameters_of(fit: Fit) -> dict[str, int]:
    """The parameters that the formula predicts, each with its power of time."""
    return {
        f"{change.name}_{name}": power
        for change in CHANGES
        for name, power in (Exponential.PARAMETERS | Weibull.PARAMETERS).items()
        if coefficient_name(f"{change.name}_{name}") in fit.centre
    }


def _changes_with(parameters: Collection[str]) -> list[Change]:
    return [change for change in CHANGES if any(p.startswith(change.name) for p in parameters)]


def _mean_s(change: Change, values: Values) -> float:
    if change.rate in values:
        return 1 / max(values[change.rate], TINY)
    shape, scale_s = values[f"{change.name}_shape"], values[f"{change.name}_scale"]
    mean_s: float = scale_s * special.gamma(1 + 1 / shape)
    return mean_s
