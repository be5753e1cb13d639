"""Which fit of a rates file a `fitted:` transition takes."""

from collections.abc import Sequence

from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import PACES, Exposure, exposure_to_use
from lambdamu.core.labels import label_of
from lambdamu.core.results import Label, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.design import Design, default_regression
from lambdamu.fits.names import FAILURE, REPAIR
from lambdamu.models.machine import Edge
from lambdamu.models.schema import Fitted


def is_alike(one: Fit, other: Fit) -> bool:
    """Whether both are fits of the same rows, by any methods."""
    is_of_one_kind = bool(one.design) == bool(other.design) and one.exposure == other.exposure
    return one.condition == other.condition and is_of_one_kind


def exposure_for(edge: Edge, fitted: Fitted, fits: Sequence[Fit]) -> Exposure:
    """That of the rates for which the model has a pace, or else time."""
    exposures = [fit.exposure for fit in fits]
    for exposure, pace in PACES.items():
        if exposure not in exposures and getattr(fitted, pace.name) is not None:
            cause = f"has a {pace.name}, and the rates are not per {pace.unit.name}."
            raise InputError(cause, f"Take {pace.name} out of the transition.")
    chosen = exposure_to_use(exposures, edge.duration.paces)
    if chosen is None or chosen in edge.duration.paces:
        return chosen
    pace = PACES[chosen]
    raise InputError(
        f"the rates are per {pace.unit.name}, and the model has no {pace.name} to go with them.",
        f"Add {pace.name}: {pace.example} to its parameters, or to fitted in this transition.",
    )


def or_its_envelope(position: int, fitted: Fitted, fits: Sequence[Fit], is_first: bool) -> int:
    """The life of a new unit, unless a method is named or the failure may follow a repair."""
    fit = fits[position]
    if (
        fitted.method
        or fitted.event != FAILURE.name
        or (REPAIR.rate in fit.centre and not is_first)
    ):
        return position
    envelope = envelope_of(fit, fits)
    return fits.index(envelope) if envelope else position


def envelope_of(fit: Fit, fits: Sequence[Fit]) -> Fit | None:
    """That of the same lives, if `fit` is of any."""
    return next((own for own in fits if own.life_limits and is_alike(own, fit)), None)


def suitable_fits(
    fitted: Fitted, fits: Sequence[Fit], exposure: Exposure
) -> list[tuple[dict[str, Label], int]]:
    """Each fit that suits, with the part of its condition that `where` leaves open."""
    where = {name: label_of(value) for name, value in fitted.where.items()}
    chosen = [
        (p, f)
        for p, f in enumerate(fits)
        if (f.method == fitted.method if fitted.method else f.recommended)
        and f.exposure == exposure
    ]
    if not chosen:
        raise InputError(
            f"the rates have no {fitted.method or 'recommended'} fit.",
            f"Name one with method. They have: {listed(dict.fromkeys(f.method for f in fits))}.",
        )
    found = [
        ({name: value for name, value in fit.condition.items() if name not in where}, position)
        for position, fit in chosen
        if where.items() <= fit.condition.items() and not fit.design
    ]
    # A formula answers for the conditions that no fit of their own has.
    method = fitted.method or default_regression(fits)
    for position, fit in enumerate(() if found else fits):
        is_wanted = method in (fit.method, fit.method.removesuffix("_regression"))
        if fit.design and is_wanted and fit.exposure == exposure:
            Design.of(fit).covariates(where)
            return [({}, position)]
    if not found:
        known = "; ".join(
            show_condition(fit.condition) or "no conditions" for _, fit in chosen[:12]
        )
        raise InputError(
            f"the rates have no {fitted.method or 'recommended'} fit for {show_condition(where)}.",
            f"They have: {known}.",
        )
    return found
