"""Solving a model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

from lambdamu.api.models import ModelLike, Setup, Time, set_up
from lambdamu.api.rates import RatesLike
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import listed
from lambdamu.core.results import Row, Verdict, show_condition
from lambdamu.core.units import seconds_per
from lambdamu.models.measures import AVERAGES
from lambdamu.models.sketches import positions_in
from lambdamu.report import method_notes
from lambdamu.report.diagrams.figures import KEY, diagram_figures
from lambdamu.report.drawing import Drawn
from lambdamu.report.models.figures import solution_figures
from lambdamu.report.models.record import record_sheets
from lambdamu.report.models.sheets import detail_sheets, solution_sheets
from lambdamu.report.sheets import Contents, Sheet
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.solving import COURSE_SHARES, MOST_COURSES, course_rows, solve_studies
from lambdamu.safety.study import Study
from lambdamu.safety.verdict import decide


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Answer):
    """A model's results, and the verdict on each requirement.

    `details` has further tables by name: the `state_spaces` of a changing resolution, and
    a statechart's `sizes` and `worst_choices`.
    """

    requirements: tuple[Verdict, ...] = ()
    details: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)

    _setup: Setup | None = field(default=None, compare=False)

    _METHOD: ClassVar = method_notes.SOLVE
    # Whether its report has a curve up to the last time asked for.
    _HAS_COURSE: ClassVar = True
    _KEYS: ClassVar[tuple[str, ...]] = ("quantity", "state", "time", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar[tuple[str, ...]] = ("parameter", "setting", "from", "to")

    @property
    def met(self) -> bool:
        """Whether every requirement is met."""
        return all(verdict.met for verdict in self.requirements)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {
            "requirements": [asdict(v) for v in self.requirements],
            **self.details,
        }

    @property
    def _studies(self) -> Sequence[Study]:
        return self._setup.studies if self._setup else ()

    def _method(self) -> tuple[str, str]:
        title, usual = self._METHOD
        own = next((study.kind.METHOD for study in self._studies), "")
        return title, own if own and self._METHOD is method_notes.SOLVE else usual

    def _drawn(self) -> Drawn:
        (figures, left_out), (diagrams, undrawn) = self._own_figures(), self._diagrams()
        return figures | diagrams, left_out + undrawn

    def _own_figures(self) -> Drawn:
        course = self._course if self._studies and self._HAS_COURSE else None
        figures = solution_figures(self, course, self.details.get("state_spaces", ()))
        later = "; ".join(show_condition(own.condition) for own in self._studies[MOST_COURSES:])
        if later and "over_time" in figures:
            return figures, [f"The course between the times asked for, under {later}."]
        return figures, []

    def _diagrams(self) -> Drawn:
        for study in self._studies[:1]:
            data = study.parameters.document.data
            return diagram_figures(study.kind.sketches(data), positions_in(data))
        return {}, []

    def _contents(self) -> Contents:
        if not self._setup:
            return super()._contents()
        study, rates = self._studies[0], self._setup.rates
        document, sources = study.parameters.document, [own.path for own in self.inputs[1:]]
        fits_from = listed(sources) if sources else document.place(["rates"])
        sketches = study.kind.sketches(document.data)
        record = record_sheets(self._studies, sketches, self.settings, fits_from)
        if rates and study.fits_used:
            record += [replace(own, title=f"{own.title} of the rates") for own in rates._basis()]
        return replace(super()._contents(), key=KEY, record=record, model_text=document.text)

    def _course(self, shares: Sequence[float] = COURSE_SHARES) -> list[Row]:
        """The totals at the times asked for, and at as many between as there is time to solve."""
        unit, totals = self.settings["unit"], [r for r in self.rows if r.time and r.state is None]
        totals = [row for row in totals if row.quantity not in AVERAGES]
        last_s = max(self.settings["at"]) * seconds_per(unit)
        return totals + course_rows(self._studies, last_s, unit, shares)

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
        _setup=setup,
        caveats=tuple({str(c): c for c in caveats}.values()),
        inputs=setup.inputs,
        settings=setup.settings,
        requirements=tuple(decide(own, solved.results) for own in requirements),
    )
