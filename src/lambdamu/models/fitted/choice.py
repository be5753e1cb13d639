"""Choosing a fit from a rates file, and reading its parameters under a condition.

The `fitted:` transitions of a model and the rows of a hazard table both choose in this way:

1. In the rates that it names, take the exposure (distance, demands or time) for which there is
   a speed or a demand rate.
2. Among the fits of that exposure, take the recommended one of the condition, or that of a named
   method.
3. If the condition has no such fit, let a regression predict it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import EXPOSURE_RATES, Exposure, exposure_to_use
from lambdamu.core.labels import label_of
from lambdamu.core.results import Condition, Label, show_condition
from lambdamu.core.uncertainty import Fit, Values
from lambdamu.fits.design import Design, coefficient_name, default_regression, predicted
from lambdamu.fits.names import ENCOUNTERS, FAILURE, LIFELINES_METHODS, distribution_of
from lambdamu.models.fitted.sources import condition_of_rates
from lambdamu.models.schema import Fitted
from lambdamu.models.timings import Duration, MakeDistribution


class ChosenFit(NamedTuple):
    """A `fit`, with its `position` among the fits of the rates.

    A regression is set to predict the condition `predicts`, which has these `covariates`. If that
    condition lies outside the data, `extrapolation` is a message that says so.
    """

    position: int
    fit: Fit
    predicts: Condition | None = None
    covariates: Floats | None = None
    extrapolation: str | None = None

    @property
    def condition(self) -> Condition:
        """The condition that the parameters are for. They pool over all other columns."""
        return {**self.fit.condition, **(self.predicts or {})}

    @property
    def family(self) -> type[Distribution]:
        """The family of distributions whose parameters the fit estimates."""
        return distribution_of(self.fit.family or self.fit.method)

    def keys_of(self, event: str) -> list[str]:
        """The keys of the family's parameters for `event`, such as "failure_shape", in order."""
        return [f"{event}_{name}" for name in self.family.PARAMETERS]

    def has(self, key: str) -> bool:
        """Whether the fit estimates or predicts the parameter `key`."""
        return (coefficient_name(key) if self.fit.design else key) in self.fit.centre

    def value(self, key: str, point: Values) -> float:
        """The parameter `key` at a `point` of the fit, such as its centre."""
        return point[key] if self.covariates is None else predicted(point, key, self.covariates)

    def distribution(self, event: str, point: Values) -> Distribution:
        """The family's distribution for `event` at a `point` of the fit, in the fit's exposure."""
        make: MakeDistribution = self.family
        return make(*(self.value(key, point) for key in self.keys_of(event)))


def candidate_fits(
    fits: Sequence[Fit], exposure: Exposure, method: str | None = None
) -> list[ChosenFit]:
    """The fits of `method`, or else the recommended ones, for the `exposure` in all conditions."""
    return [
        ChosenFit(position, fit)
        for position, fit in enumerate(fits)
        if (fit.method == method if method else fit.recommended) and fit.exposure == exposure
    ]


def regression_at(
    condition: Condition, fits: Sequence[Fit], exposure: Exposure, method: str | None = None
) -> ChosenFit | None:
    """The regression of `method`, or else the default one, set to predict `condition`.

    Returns None if the rates have no such regression. Columns of `condition` that are not in its
    formula are ignored.
    """
    # A regression may be of one channel, or of one of several estimates.
    suitable = {i: fit for i, fit in enumerate(fits) if fit.condition.items() <= condition.items()}
    method = method or default_regression(list(suitable.values()))
    for position, fit in suitable.items():
        is_wanted = method in (fit.method, fit.method.removesuffix("_regression"))
        if fit.design and is_wanted and fit.exposure == exposure:
            design = Design.of(fit)
            used = {name: value for name, value in condition.items() if name in design.variables}
            return ChosenFit(position, fit, used, design.covariates(used), design.outside(used))
    return None


def fits_of_same_data(fit: Fit, fits: Sequence[Fit]) -> list[ChosenFit]:
    """The fits of all methods to the same rows as `fit`, which is among them."""
    return [
        ChosenFit(position, other)
        for position, other in enumerate(fits)
        if (other.condition, other.exposure) == (fit.condition, fit.exposure)
        and bool(other.design) == bool(fit.design)
    ]


def envelope_of(fit: Fit, fits: Sequence[Fit]) -> ChosenFit | None:
    """The fit of the same lives whose confidence limits assume no family of distributions.

    Returns None if the data of `fit` hold no lives of new units.
    """
    return next((other for other in fits_of_same_data(fit, fits) if other.fit.life_limits), None)


def fits_for_transition(
    duration: Duration, fits: Sequence[Fit]
) -> list[tuple[dict[str, Label], ChosenFit]]:
    """Each fit that suits a fitted transition, after the part of its condition that is left open.

    A fit suits if its condition includes the transition's `where`. With `where: {rain: 75}`, the
    fit for rain=75, fog=0 suits, and leaves {fog: 0} open.
    """
    fitted = duration.fitted
    assert fitted is not None
    source = condition_of_rates(fitted.rates, fits)
    of_source = [fit for fit in fits if source.items() <= fit.condition.items()]
    exposure = _exposure_for(duration, fitted, of_source)
    candidates = candidate_fits(fits, exposure, fitted.method)
    candidates = [chosen for chosen in candidates if source.items() <= chosen.fit.condition.items()]
    lacking = f"the rates have no {fitted.method or 'recommended'} fit"
    if not candidates:
        methods = listed(dict.fromkeys(fit.method for fit in of_source))
        remedy = f"Name one with method. They have: {methods}."
        if fitted.method in LIFELINES_METHODS:
            remedy = f"Estimate them from inspections with --show {fitted.method}, or --details."
        raise InputError(f"{lacking}.", remedy)
    where = {name: label_of(value) for name, value in fitted.where.items()} | dict(source)
    suitable = [
        ({name: value for name, value in chosen.fit.condition.items() if name not in where}, chosen)
        for chosen in candidates
        if where.items() <= chosen.fit.condition.items() and not chosen.fit.design
    ]
    if suitable:
        return suitable
    if regression := regression_at(where, fits, exposure, fitted.method):
        # Refuse a column in `where` that the formula lacks, since it would select nothing.
        asked = {name: v for name, v in where.items() if name not in regression.fit.condition}
        Design.of(regression.fit).covariates(asked)
        return [({}, regression)]
    known = (show_condition(chosen.fit.condition) or "no conditions" for chosen in candidates[:12])
    raise InputError(f"{lacking} for {show_condition(where)}.", f"They have: {'; '.join(known)}.")


def _exposure_for(duration: Duration, fitted: Fitted, fits: Sequence[Fit]) -> Exposure:
    """The exposure of the rates for which the model has a speed or demand rate, or else time."""
    exposures = [fit.exposure for fit in fits]
    for exposure, needed in EXPOSURE_RATES.items():
        if exposure not in exposures and getattr(fitted, needed.name) is not None:
            cause = f"has a {needed.name}, and the rates are not per {needed.unit.name}."
            raise InputError(cause, f"Take {needed.name} out of the transition.")
    if fitted.event != FAILURE.name or fitted.method not in (None, ENCOUNTERS):
        exposures = [fit.exposure for fit in fits if fit.method != ENCOUNTERS]
    exposure = exposure_to_use(exposures, duration.exposure_rates)
    if exposure is None or exposure in duration.exposure_rates:
        return exposure
    needed = EXPOSURE_RATES[exposure]
    raise InputError(
        f"the rates are per {needed.unit.name}, and the model has no {needed.name} to go with "
        "them.",
        f"Add {needed.name}: {needed.example} to its parameters, or to fitted in this transition.",
    )
