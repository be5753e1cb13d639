"""The three analyses of a model, and their results.

`solve` gives the model's values, `sensitivity` says which parameter matters and what value it must
reach, and `simulate` gives Monte Carlo estimates and simulated inspection logs.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any, ClassVar

from lambdamu.api.arguments import checks_types
from lambdamu.api.models import ModelLike, Setup, Time, set_up
from lambdamu.api.rates import NamedRatesLike
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import InputError, listed
from lambdamu.core.files import PathLike, refuse_overwriting
from lambdamu.core.results import Row, Verdict
from lambdamu.core.units import check_confidence, parse_time, seconds_per
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.models.measures import Measure
from lambdamu.models.sketches import positions_in
from lambdamu.report import method_notes
from lambdamu.report.course_figures import CoursePlot, course_figures
from lambdamu.report.diagrams.rendering import DIAGRAM_KEY, diagram_figures
from lambdamu.report.drawing import Drawn
from lambdamu.report.frames import table_writer
from lambdamu.report.sensitivity import sensitivity_figures, sensitivity_sheets
from lambdamu.report.sheets import Contents, Sheet
from lambdamu.report.solution import (
    brief_solution_sheets,
    detail_sheets,
    mixture_sheets,
    solution_sheets,
)
from lambdamu.report.solution_figures import solution_figures
from lambdamu.report.verdicts import subject_of, verdict_sheets
from lambdamu.safety.course import Course, plotted_subjects, solve_course
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.sensitivity_analysis import (
    USUAL_SPAN,
    ParameterRange,
    SensitivityRequest,
    analyse_sensitivity,
    choose_subject,
)
from lambdamu.safety.simulating import (
    MOST_SIMULATED_RUNS,
    SimulationRequest,
    check_simulation,
    simulate_studies,
)
from lambdamu.safety.solving import rows_by_condition, solve_studies, with_long_outages
from lambdamu.safety.study import Study
from lambdamu.safety.verdict import decide

_MOST_POINTS = 1001
_DEFAULT_RUNS = 1000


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
    by_condition : tuple of Row
        For a mixture, each condition's `share_of_time`, and its own totals and required values.
    """

    requirements: tuple[Verdict, ...] = ()
    details: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    by_condition: tuple[Row, ...] = ()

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
        results = super().to_dict() | {"requirements": requirements, **self.details}
        if self.by_condition:
            parts = replace(self, rows=self.by_condition, by_condition=())
            results["by_condition"] = parts.to_dict()[self._TABLE]
        return results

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
        over_time = course_figures(self._course_plots())
        return solution_figures(self, over_time, self.details.get("state_spaces", ())), []

    def _diagrams(self) -> Drawn:
        if not self._studies:
            return {}, []
        model_data = self._studies[0].parameters.document.data
        return diagram_figures(self._studies[0].kind.sketches(model_data), positions_in(model_data))

    def _contents(self) -> Contents:
        """Add the record of the model: its transitions, its text, and the basis of its rates."""
        if not self._setup:
            return super()._contents()
        text = self._studies[0].parameters.document.text
        contents = super()._contents()
        return replace(contents, key=DIAGRAM_KEY, record=self._setup.record(), model_text=text)

    def _course_plots(self) -> list[CoursePlot]:
        """Return a plot up to the last time asked for, of each required quantity and each total."""
        if not (self._studies and self._HAS_COURSE and any(self.settings["at"])):
            return []
        unit = self.settings["unit"]
        last_s = max(self.settings["at"]) * seconds_per(unit)
        subjects = plotted_subjects(self._studies[0], last_s, [*map(subject_of, self.requirements)])

        @cache
        def course() -> Course:
            # If there are too many conditions to draw, those that decide a verdict are among them.
            deciding = [verdict.condition for verdict in self.requirements]
            studies = sorted(self._studies, key=lambda study: study.condition not in deciding)
            rows, left_out = solve_course(studies, subjects, last_s, unit)
            drawn = [row.condition for row in rows]
            asked_for = [row for row in self.rows if row.time and row.condition in drawn]
            return Course(asked_for + rows, left_out)

        return [CoursePlot(each, course, self.requirements, self.settings) for each in subjects]

    def _sheets(self) -> list[Sheet]:
        details = detail_sheets(self.details, self.settings["unit"])
        parts = mixture_sheets(self, self.by_condition)
        return solution_sheets(self) + parts + details + verdict_sheets(self.requirements)

    def _brief(self) -> list[Sheet] | None:
        if self._METHOD is not method_notes.SOLVE:
            return None
        return brief_solution_sheets(self, self.requirements) + verdict_sheets(self.requirements)

    def _what_was_read(self) -> str:
        """Name the model, and the files and methods of any fits that it uses."""
        model, *rates_files = (source.path for source in self.inputs)
        methods = dict.fromkeys(s.fits[i].method for s in self._studies for i in s.fits_used)
        if not methods:
            return f"Read {model}."
        source = f" from {listed(rates_files, 3)}" if rates_files else ""
        return f"Read {model}, with the fits of {listed(methods)}{source}."

    def _verdicts(self) -> Sequence[Verdict]:
        return self.requirements


@checks_types
def solve(
    model: ModelLike,
    *,
    at: Time | Sequence[Time] = (),
    longer_than: Time | Sequence[Time] = (),
    rates: NamedRatesLike = None,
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
    longer_than : time or list of times
        Give the `long_outage_rate` for each of these times: how often the model goes down for
        longer, per time that it is up, in the long run.
    rates : Rates, path, or a mapping of them, optional
        The estimate from which the model's `fitted` transitions take their fits. The model is
        solved for each of its conditions. Several have names, as in `{"camera": "camera.json"}`,
        and a transition chooses one with `rates: camera`.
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
    >>> import lambdamu
    >>> solution = lambdamu.solve(
    ...     "data/models/pedestrian.yaml", at="10h", require="unreliability < 0.01"
    ... )
    >>> round(solution.row("unreliability", time="10h").value, 5)
    0.00961
    >>> solution.met
    True
    """
    setup = set_up(
        model, unit, rates, parameters, mix, given_not, at, phases, step, refine, longer_than
    )
    measures = setup.studies[0].measures(setup.times_s)
    asked = measures + [Measure(LONG_OUTAGE_RATE, None, t) for t in setup.for_long_outages]
    requirements = [parse_requirement(text, asked, unit) for text in several(require)]
    solved = solve_studies(setup.studies, setup.times_s, unit, is_mixture=bool(mix))
    for length_s, studies in setup.for_long_outages.items():
        solved = with_long_outages(solved, studies, length_s, unit)
    caveats = [*setup.caveats, *solved.caveats]
    for requirement in requirements:
        caveats += requirement.caveats(solved.results)
    distinct_caveats = {str(caveat): caveat for caveat in caveats}
    shown = [m for m in measures if m.state is None or any(r.applies_to(m) for r in requirements)]
    return Solution(
        rows=tuple(solved.rows),
        by_condition=tuple(rows_by_condition(setup.studies[0], shown, unit)) if mix else (),
        details=solved.details,
        _setup=setup,
        caveats=tuple(distinct_caveats.values()),
        inputs=setup.inputs,
        settings=setup.settings,
        requirements=tuple(decide(requirement, solved.results) for requirement in requirements),
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(Solution):
    """How one quantity depends on a model's parameters.

    The rows hold the quantity itself, also at each `setting` of a sweep; and for each parameter its
    `parameter_value`, its `elasticity` and, given a requirement, its `required_value`. Given a
    requirement, the quantity has its `verdict` under each condition, and at some points of a sweep.
    """

    _METHOD: ClassVar = method_notes.SENSITIVITY
    _OPTIONAL_KEYS: ClassVar = (*Solution._OPTIONAL_KEYS, "verdict")

    def _result_figures(self) -> Drawn:
        return sensitivity_figures(self, self.requirements)

    def _sheets(self) -> list[Sheet]:
        return sensitivity_sheets(self, self.requirements) + verdict_sheets(self.requirements)


@checks_types
def sensitivity(
    model: ModelLike,
    *,
    quantity: str | None = None,
    sweep: str | Sequence[str] = (),
    span: ParameterRange = USUAL_SPAN,
    points: int = 81,
    at: Time | Sequence[Time] = (),
    rates: NamedRatesLike = None,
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

    Examples
    --------
    >>> import lambdamu
    >>> ranking = lambdamu.sensitivity("data/models/lane_detector.yaml", quantity="unavailability")
    >>> round(ranking.row("elasticity", parameter="failure").value, 3)
    0.8
    """
    setup = set_up(model, unit, rates, parameters, mix, given_not, at, phases)
    requirement_texts = several(require)
    if len(setup.times_s) > 1 or len(requirement_texts) > 1:
        cause = "A sensitivity is that of one number, but several times or requirements are given."
        raise InputError(cause, "Give --at and --require at most once each.")
    if not 2 <= points <= _MOST_POINTS:
        raise InputError(f"is {points}.", f"Give 2 to {_MOST_POINTS} points.", "--points")
    time_s = next(iter(setup.times_s), None)
    required = next(iter(requirement_texts), None)
    measure, requirement = choose_subject(setup.studies[0], time_s, quantity, required, unit)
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


@dataclass(frozen=True, kw_only=True, repr=False)
class Simulation(Solution):
    """Simulated values. Their confidence limits are those of the Monte Carlo error."""

    _METHOD: ClassVar = method_notes.SIMULATE
    _HAS_COURSE: ClassVar = False


@checks_types
def simulate(
    model: ModelLike,
    *,
    duration: Time | None = None,
    runs: int | None = None,
    seed: int = 0,
    log: PathLike | None = None,
    interval: Time | None = None,
    at: Time | Sequence[Time] = (),
    rates: NamedRatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    given_not: str | Sequence[str] = (),
    confidence: float = 0.95,
    unit: str = "h",
) -> Solution:
    """Simulate a model, for its averages over a duration and its values at given times.

    Parameters
    ----------
    model : path, mapping or Model
        The model, as for `load_model`.
    duration : time, optional
        The length of each run. Default: the last time in `at`.
    runs : int, optional
        The number of runs. Default: 1,000, or one if a log is written.
    seed : int
        The seed of the random numbers.
    log : path, optional
        Also write an inspection log of the runs, as .csv or .parquet. This needs `interval`.
    interval : str, optional
        The time between the log's inspections, with its unit.
    confidence : float
        The level of the confidence limits.
    at, rates, parameters, given_not, unit
        As for `solve`.

    Returns
    -------
    Solution
        The simulated values, with the confidence limits of their Monte Carlo error.

    Raises
    ------
    InputError
        If the model or an argument is not valid.

    Examples
    --------
    >>> import lambdamu
    >>> simulated = lambdamu.simulate("data/models/lane_detector.yaml", at="1min", runs=2000)
    >>> row = simulated.row("unavailability", time="1min")
    >>> exact = lambdamu.solve("data/models/lane_detector.yaml", at="1min")
    >>> row.low < exact.row("unavailability", time="1min").value < row.high
    True
    """
    setup = set_up(model, unit, rates, parameters, given_not=given_not, at=at)
    confidence = check_confidence(confidence)
    if runs is None:
        runs = 1 if log else _DEFAULT_RUNS
    last_s = max(setup.times_s, default=0)
    duration_s = last_s if duration is None else parse_time(duration, "--duration", unit)
    if duration_s == 0 or duration_s < last_s:
        remedy = "Give a length for each run that reaches the last --at, such as 10h."
        raise InputError("is missing, 0, or ends before --at.", remedy, "--duration")
    if not 1 <= runs <= MOST_SIMULATED_RUNS:
        raise InputError(f"is {runs:,}.", f"Give 1 to {MOST_SIMULATED_RUNS:,} runs.", "--runs")
    if seed < 0:
        raise InputError(f"is {seed}.", "Give 0 or more.", "--seed")
    if (log is None) != (interval is None):
        cause = "A log and its interval go together, and only one of them is given."
        raise InputError(cause, "Give both -o FILE and --interval 0.1s.")
    interval_s = duration_s if interval is None else parse_time(interval, "--interval", None)
    request = SimulationRequest(runs, duration_s, setup.times_s, interval_s, seed, confidence, unit)
    check_simulation(setup.studies, request)
    if log:
        refuse_overwriting(log, [source.path for source in setup.inputs])
    with table_writer(log) if log else nullcontext() as write:
        simulated = simulate_studies(setup.studies, request, write)
    settings = {
        **setup.settings,
        "duration": duration_s / seconds_per(unit),
        "runs": runs,
        "seed": seed,
        "confidence": confidence,
    }
    if log:
        settings |= {"interval": str(interval), "log": str(log)}
    return Simulation(
        rows=tuple(simulated.rows),
        caveats=(*setup.caveats, *simulated.caveats),
        inputs=setup.inputs,
        settings=settings,
        _setup=setup.unsolved(),
    )
