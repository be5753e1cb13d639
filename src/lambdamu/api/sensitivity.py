"""Which parameter matters."""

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
from lambdamu.report.models.sensitivity_figures import sensitivity_figures
from lambdamu.report.models.sheets import sensitivity_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.sensitivity.analysis import (
    USUAL_SPAN,
    ParameterRange,
    SensitivityRequest,
    analyse_sensitivity,
    choose_subject,
)
from lambdamu.safety.verdict import decide

MOST_POINTS = 1001


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(Solution):
    """One quantity; rows of `parameter_value`, `elasticity` and `required_value`; sweeps."""

    _METHOD: ClassVar = method_notes.SENSITIVITY

    def _own_figures(self) -> Drawn:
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
    """Rank the parameters by their elasticity, and find the values at which `require` turns.

    Each entry of `sweep` is a parameter, two joined by a comma for a grid, or "all". `span` holds
    two factors, or two values with units.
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
    if len(setup.times_s) > 1 or len(several(require)) > 1:
        raise InputError("A sensitivity is that of one number.", "Give --at and --require once.")
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"needs 2 to {MOST_POINTS} points.", "Correct it.", "--points")
    time_s, limit = next(iter(setup.times_s), None), several(require)[0] if require else None
    measure, requirement = choose_subject(setup.studies[0], time_s, quantity, limit, unit)
    request = SensitivityRequest(measure, requirement, several(sweep), span, points, unit)
    analysis = analyse_sensitivity(setup.studies, request)
    on_the_requirement = requirement.caveats(analysis.results) if requirement else []
    return Sensitivity(
        rows=tuple(analysis.rows),
        caveats=(*setup.caveats, *analysis.caveats, *on_the_requirement),
        inputs=setup.inputs,
        _setup=setup.unsolved(),
        settings={
            **setup.settings,
            "quantity": measure.quantity,
            "span": list(span),
            "points": points,
        },
        requirements=(decide(requirement, analysis.results),) if requirement else (),
    )
