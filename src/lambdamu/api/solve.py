"""Solving a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lambdamu.api.models import ModelLike, Time, set_up
from lambdamu.api.rates import RatesLike
from lambdamu.api.results import Answer, several
from lambdamu.core.results import Row, Verdict
from lambdamu.core.units import seconds_per
from lambdamu.models.measures import AVERAGES
from lambdamu.report import method_notes
from lambdamu.report.drawing import Figure
from lambdamu.report.models.figures import solution_figures
from lambdamu.report.models.sheets import detail_sheets, solution_sheets, verdict_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.solving import course_rows, solve_studies
from lambdamu.safety.study import Study


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Answer):
    """A model's results, and the verdict on each requirement.

    `details` has further tables by name: the `state_spaces` of a changing resolution, and
    a statechart's `sizes` and `worst_choices`.
    """

    requirements: tuple[Verdict, ...] = ()
    details: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)

    _studies: Sequence[Study] = field(default=(), compare=False)

    _METHOD: ClassVar = method_notes.SOLVE
    _KEYS: ClassVar[tuple[str, ...]] = ("quantity", "state", "time", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar[tuple[str, ...]] = ("parameter", "setting", "from", "to")

    @property
    def met(self) -> bool:
        """Whether every requirement is met."""
        return all(verdict.met for verdict in self.requirements)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {
            "requirements": [vars(v) for v in self.requirements],
            **self.details,
        }

    def _method(self) -> tuple[str, str]:
        title, usual = self._METHOD
        return title, next((study.kind.METHOD for study in self._studies), "") or usual

    def _figures(self) -> dict[str, Figure]:
        diagrams = [own for s in self._studies[:1] for own in s.kind.diagrams(s.central_numbers())]
        course = self._course if self._studies else None
        return solution_figures(self, diagrams, course, self.details.get("state_spaces", ()))

    def _course(self) -> list[Row]:
        """The totals at the times asked for, and at as many between as there is time to solve."""
        unit, totals = self.settings["unit"], [r for r in self.rows if r.time and r.state is None]
        totals = [row for row in totals if row.quantity not in AVERAGES]
        return totals + course_rows(
            self._studies, max(self.settings["at"]) * seconds_per(unit), unit
        )

    def _sheets(self) -> list[Sheet]:
        return (
            solution_sheets(self)
            + detail_sheets(self.details, self.settings["unit"])
            + verdict_sheets(self.requirements)
        )


def solve(
    model: ModelLike,
    *,
    at: Time | Sequence[Time] = (),
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    mix: Mapping[str, float] | None = None,
    given_not: str | Sequence[str] = (),
    require: str | Sequence[str] = (),
    phases: int | None = None,
    step: Time | None = None,
    refine: str | Sequence[str] = (),
    unit: str = "h",
) -> Solution:
    """Long-run values and the MTTF, and the values at each time in `at`.

    `parameters` replaces values, as in `{"takeover": "30/h"}`. `mix` gives shares of time to the
    conditions of the rates, as in `{"rain=0": 0.9, "rain=75": 0.1}`. `phases`, `step` and
    `refine` are for models of components.
    """
    setup = set_up(
        model,
        rates=rates,
        parameters=parameters,
        mix=mix,
        given_not=given_not,
        at=at,
        phases=phases,
        step=step,
        refine=refine,
        unit=unit,
    )
    measures = setup.studies[0].measures(setup.times_s)
    requirements = [parse_requirement(text, measures, unit) for text in several(require)]
    solved = solve_studies(setup.studies, setup.times_s, unit, is_mixture=bool(mix))
    on_requirements = [caveat for own in requirements for caveat in own.caveats(solved.results)]
    caveats = (*setup.caveats, *solved.caveats, *on_requirements)
    return Solution(
        rows=tuple(solved.rows),
        details=solved.details,
        _studies=setup.studies,
        caveats=tuple({str(c): c for c in caveats}.values()),
        inputs=setup.inputs,
        settings=setup.settings,
        requirements=tuple(own.verdict(solved.results, unit) for own in requirements),
    )
