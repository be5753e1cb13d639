"""`sensitivity`: which parameter of a model matters, and what value it must reach."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from lambdamu.api.models import ModelLike, Time, set_up
from lambdamu.api.rates import RatesLike
from lambdamu.api.results import several
from lambdamu.api.solve import Solution
from lambdamu.core.errors import InputError
from lambdamu.report import method_notes
from lambdamu.report.drawing import Drawn
from lambdamu.report.models.sensitivity import sensitivity_figures, sensitivity_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.sensitivity_analysis import (
    USUAL_SPAN,
    ParameterRange,
    SensitivityRequest,
    analyse_sensitivity,
    choose_subject,
)
from lambdamu.safety.verdict import decide

_MOST_POINTS = 1001


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(Solution):
    """How one quantity depends on a model's parameters.

    The rows hold the quantity itself, also at each `setting` of a sweep; and for each parameter its
    `parameter_value`, its `elasticity` and, given a requirement, its `required_value`.
    """

    _METHOD: ClassVar = method_notes.SENSITIVITY

    def _result_figures(self) -> Drawn:
        return sensitivity_figures(self, self.requirements)

    def _sheets(self) -> list[Sheet]:
        return sensitivity_sheets(self) + verdict_sheets(self.requirements)


def sensitivity(
    model: ModelLike,
    *,
    quantity: str | None = None,
    sweep: str | Sequence[str] = (),
    span: ParameterRange = USUAL_SPAN,
    points: int = 81,
    at: Time | Sequence[Time] = (),
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    mix: Mapping[str, float] | None = None,
    given_not: str | Sequence[str] = (),
    require: str | Sequence[str] = (),
    phases: int | None = None,
    unit: str = "h",
) -> Sensitivity:
    """Rank a model's parameters by their elasticity, and find the values that a requirement needs.

    The elasticity is the relative change of the quantity for a relative change of the parameter.

    Parameters
    ----------
    model : path, mapping or Model
        The model, as for `load_model`.
    quantity : str, optional
        The quantity, such as "mttf" or "probability(S3)". Default: that of the requirement, or
        else the risk, or else the unavailability.
    sweep : str or list of str
        What to sweep. Each entry is a parameter, two joined by a comma for a grid, or "all".
    span : pair
        The range of a sweep, and of the search for required values: two factors on a parameter's
        value, or two values with units.
    points : int
        The number of points in each sweep.
    at : time, optional
        The one time at which to take the quantity. Default: the long run.
    require : str, optional
        One requirement. Each parameter gets the nearest value at which its verdict turns.
    rates, parameters, mix, given_not, phases, unit
        As for `solve`.

    Returns
    -------
    Sensitivity

    Raises
    ------
    InputError, NoTrustworthyAnswer
        As for `solve`.
    """
    setup = set_up(
        model,
        rates=rates,
        parameters=parameters,
        mix=mix,
        given_not=given_not,
        at=at,
        phases=phases,
        unit=unit,
    )
    requirement_texts = several(require)
    if len(setup.times_s) > 1 or len(requirement_texts) > 1:
        cause = "A sensitivity is that of one number, but several times or requirements are given."
        raise InputError(cause, "Give --at and --require at most once each.")
    if not 2 <= points <= _MOST_POINTS:
        raise InputError(f"is {points}.", f"Give 2 to {_MOST_POINTS} points.", "--points")
    time_s = next(iter(setup.times_s), None)
    text = requirement_texts[0] if require else None
    measure, requirement = choose_subject(setup.studies[0], time_s, quantity, text, unit)
    request = SensitivityRequest(measure, requirement, several(sweep), span, points, unit)
    analysis = analyse_sensitivity(setup.studies, request)
    requirement_caveats = requirement.caveats(analysis.results) if requirement else []
    settings = {"quantity": measure.quantity, "span": list(span), "points": points}
    return Sensitivity(
        rows=tuple(analysis.rows),
        caveats=(*setup.caveats, *analysis.caveats, *requirement_caveats),
        inputs=setup.inputs,
        _setup=setup.unsolved(),
        settings={**setup.settings, **settings},
        requirements=(decide(requirement, analysis.results),) if requirement else (),
    )
