"""`solve` and its `Solution`, on which the results of the other analyses of models build."""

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
from lambdamu.report.diagrams.rendering import DIAGRAM_KEY, diagram_figures
from lambdamu.report.drawing import Drawn
from lambdamu.report.models.figures import solution_figures
from lambdamu.report.models.record import record_sheets
from lambdamu.report.models.solution_sheets import detail_sheets, solution_sheets
from lambdamu.report.sheets import Contents, Sheet
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.solving import COURSE_SHARES, MOST_COURSES, course_rows, solve_studies
from lambdamu.safety.study import Study
from lambdamu.safety.verdict import decide


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Answer):
    """A model's results, and the verdict on each requirement.

    Like every result it has `rows`, `caveats`, `inputs` and `settings`.

    Attributes
    ----------
    requirements : tuple of Verdict
        The verdict on each requirement that was given.
    details : mapping
        Further tables by name: `state_spaces` for a model whose resolution changes, and `sizes`
        and `worst_choices` for a statechart.
    """

    requirements: tuple[Verdict, ...] = ()
    details: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)

    _setup: Setup | None = field(default=None, compare=False)

    _METHOD: ClassVar = method_notes.SOLVE
    # Whether the report plots the results over time, up to the last time asked for.
    _HAS_COURSE: ClassVar = True
    _KEYS: ClassVar[tuple[str, ...]] = ("quantity", "state", "time", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar[tuple[str, ...]] = ("parameter", "setting", "from", "to")

    @property
    def met(self) -> bool:
        """Whether every requirement is met."""
        return all(verdict.met for verdict in self.requirements)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        requirements = [asdict(verdict) for verdict in self.requirements]
        return super().to_dict() | {"requirements": requirements, **self.details}

    @property
    def _studies(self) -> Sequence[Study]:
        return self._setup.studies if self._setup else ()

    def _method(self) -> tuple[str, str]:
        title, method = self._METHOD
        if self._METHOD is method_notes.SOLVE and self._studies:
            # A kind of model may describe how it is solved.
            method = self._studies[0].kind.METHOD or method
        return title, method

    def _drawn(self) -> Drawn:
        figures, figures_left_out = self._result_figures()
        diagrams, diagrams_left_out = self._diagrams()
        return figures | diagrams, figures_left_out + diagrams_left_out

    def _result_figures(self) -> Drawn:
        """Return the plots of the results, without the diagrams of the model."""
        course = self._course if self._studies and self._HAS_COURSE else None
        figures = solution_figures(self, course, self.details.get("state_spaces", ()))
        without_course = "; ".join(
            show_condition(study.condition) for study in self._studies[MOST_COURSES:]
        )
        if without_course and "over_time" in figures:
            return figures, [f"The course between the times asked for, under {without_course}."]
        return figures, []

    def _diagrams(self) -> Drawn:
        if not self._studies:
            return {}, []
        model_data = self._studies[0].parameters.document.data
        return diagram_figures(self._studies[0].kind.sketches(model_data), positions_in(model_data))

    def _contents(self) -> Contents:
        """Add the record of the model: its transitions, its text, and the basis of its rates."""
        if not self._setup:
            return super()._contents()
        study = self._studies[0]
        document = study.parameters.document
        # The first input is the model. Without others, any fits are in the model file itself.
        rates_files = [source.path for source in self.inputs[1:]]
        fits_from = listed(rates_files) if rates_files else document.place(["rates"])
        sketches = study.kind.sketches(document.data)
        record = record_sheets(self._studies, sketches, self.settings, fits_from)
        if self._setup.rates and study.fits_used:
            basis = self._setup.rates._basis()
            record += [replace(sheet, title=f"{sheet.title} of the rates") for sheet in basis]
        return replace(
            super()._contents(), key=DIAGRAM_KEY, record=record, model_text=document.text
        )

    def _course(self, shares: Sequence[float] = COURSE_SHARES) -> list[Row]:
        """Return the totals over time, for a plot.

        They are those at the times asked for, and at as many of these `shares` of the last time as
        can be solved quickly.
        """
        unit = self.settings["unit"]
        timed_totals = [row for row in self.rows if row.time and row.state is None]
        solved = [row for row in timed_totals if row.quantity not in AVERAGES]
        last_s = max(self.settings["at"]) * seconds_per(unit)
        return solved + course_rows(self._studies, last_s, unit, shares)

    def _sheets(self) -> list[Sheet]:
        details = detail_sheets(self.details, self.settings["unit"])
        return solution_sheets(self) + details + verdict_sheets(self.requirements)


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
    """Solve a model for its long-run values, its MTTF, and its values at given times.

    Parameters
    ----------
    model : path, mapping or Model
        The model, as for `load_model`.
    at : time or list of times
        The times at which to give the values, such as "10h".
    rates : Rates or path, optional
        The estimate from which the model's `fitted` transitions take their fits. The model is
        solved for each of its conditions.
    parameters : mapping, optional
        New values for parameters of the model, as in `{"takeover": "30/h"}`.
    mix : mapping, optional
        Solve for a mixture of the conditions with these shares of the time, as in
        `{"rain=0": 0.9, "rain=75": 0.1}`.
    given_not : str or list of str
        Make the risk conditional on not being in these states.
    require : str or list of str
        Requirements to judge, as in "risk < 1e-8".
    phases : int, optional
        In a model of components, the most phases of a time that is approximated by a phase-type
        distribution. Default: 10.
    step : time, optional
        In a model of components, let time pass in steps of this length.
    refine : str or list of str
        In a model of components, the subsystems that start resolved.
    unit : {"s", "min", "h", "d"}
        The unit of time of the results, and of a time that is given as a bare number.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the model or an argument is not valid.
    NoTrustworthyAnswer
        If the model cannot be solved to the promised accuracy.

    Examples
    --------
    >>> solution = solve("data/models/pedestrian.yaml", at="10h", require="unreliability < 0.01")
    >>> is_met = solution.met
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
    caveats = [*setup.caveats, *solved.caveats]
    for requirement in requirements:
        caveats += requirement.caveats(solved.results)
    distinct_caveats = {str(caveat): caveat for caveat in caveats}
    return Solution(
        rows=tuple(solved.rows),
        details=solved.details,
        _setup=setup,
        caveats=tuple(distinct_caveats.values()),
        inputs=setup.inputs,
        settings=setup.settings,
        requirements=tuple(decide(requirement, solved.results) for requirement in requirements),
    )
