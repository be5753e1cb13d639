"""All that the editor asks of the rest of the package. None of it is public.

The parts of a model, their drawing and the choices in the forms are quick, and are called directly.
The views are HTML made from `solve`, `sensitivity` and `simulate` themselves, so that the editor
shows what the commands print. They take a while, and the editor calls them in worker processes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from lambdamu.api.analyses import Sensitivity, Solution, sensitivity, simulate, solve
from lambdamu.api.models import Model, model_in, set_up
from lambdamu.api.rates import load_rates
from lambdamu.core.documents import Document, Path, parse_yaml
from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer, listed, quoted
from lambdamu.core.exposures import EXPOSURE_RATES
from lambdamu.core.files import PathLike
from lambdamu.core.findings.bearing import events_of
from lambdamu.core.results import Caveat, Label, show_condition
from lambdamu.core.units import SECONDS_PER, parse_time
from lambdamu.models.definition import embedded_fits, sketches_of, transition_time
from lambdamu.models.machine import TIME_VARIABLE
from lambdamu.models.parameters import check_parameter_name
from lambdamu.models.sketches import (
    Sketch,
    as_list,
    as_mapping,
    position_key,
    positions_in,
    timing_key,
    timing_keys,
)
from lambdamu.models.timings import time_forms
from lambdamu.report.diagrams.layout import lay_out
from lambdamu.report.diagrams.rendering import as_svg
from lambdamu.report.diagrams.shapes import Diagram, Point, why_too_large
from lambdamu.report.drawing import Figure
from lambdamu.report.model_record import fitted_sheet
from lambdamu.report.page import as_part
from lambdamu.report.sensitivity import sensitivity_sheets
from lambdamu.report.sheets import Topic
from lambdamu.report.solution import quantity_name, show_when, simulated_beside_exact
from lambdamu.report.solution_figures import draw_over_time, time_figure
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.requirements import split_requirement
from lambdamu.safety.sensitivity_analysis import variable_parameters
from lambdamu.safety.solving import FINER_COURSE_SHARES

# The editor imports only from `api` and `core`, so it gets these names from here.
__all__ = [
    "Diagram",
    "Point",
    "Sketch",
    "as_list",
    "as_mapping",
    "as_svg",
    "check_parameter_name",
    "lay_out",
    "position_key",
    "positions_in",
    "sketches_of",
    "time_forms",
    "timing_key",
    "timing_keys",
    "why_too_large",
]

# A parameter with such a name takes effect without being referred to, or may be read as a unit.
RESERVED_NAMES = frozenset(
    {TIME_VARIABLE, "FIT", *SECONDS_PER, *(rate.name for rate in EXPOSURE_RATES.values())}
)
# The places of errors in the two fields that only the editor has.
UNTIL, RUNS = "until", "runs"
_SWEEP_POINTS = 41
_NO_TOTALS = "For totals, mark a state as down or give it a loss."


class FitChoices(NamedTuple):
    """What the form of a fitted transition offers.

    Attributes
    ----------
    conditions
        Each condition of the rates, by the text that shows it.
    methods
        For each event, the methods that have fitted it.
    exposure_rates
        The keys that the fits need, such as `speed`, each with an example value.
    """

    conditions: dict[str, dict[str, Label]]
    methods: dict[str, list[str]]
    exposure_rates: dict[str, str]


@dataclass(frozen=True)
class Question:
    """The `text` of the model file `name`, and the options of `solve`."""

    text: str
    name: str
    rates: str | None = None
    at: tuple[str, ...] = ()
    require: tuple[str, ...] = ()
    given_not: tuple[str, ...] = ()
    unit: str = "h"

    def read_model(self) -> Model:
        return model_in(parse_yaml(self.text, self.name))

    @property
    def shared_options(self) -> dict[str, Any]:
        """The options that all analyses take."""
        return {"rates": self.rates, "given_not": self.given_not, "unit": self.unit}


class Subject(NamedTuple):
    """A total that can be ranked or swept: its quantity, its time, and any requirement on it."""

    quantity: str
    at: tuple[float, ...]
    require: tuple[str, ...]


class SolutionView(NamedTuple):
    """A solved model as the editor shows it.

    Attributes
    ----------
    totals
        HTML of the verdicts, the totals and the caveats.
    details
        HTML of the other tables.
    subjects, parameters
        The totals, by their titles, and the parameters that further analyses can be asked for.
    """

    totals: str
    details: str
    subjects: dict[str, Subject]
    parameters: list[str]


def machines_in(data: Any) -> list[Path]:
    """The paths of the machines, which have states: the model, its components and their parts."""
    return [(), *_component_paths(as_mapping(data).get("components"), ("components",))]


def fit_choices(rates: PathLike | None, document: Document) -> FitChoices:
    """The choices that the rates file offers, or without one the rates that the model holds.

    Faulty rates offer nothing here. Solving the model reports their fault.
    """
    try:
        fits = load_rates(rates)._fits if rates else embedded_fits(document)
    except InputError:
        fits = ()
    conditions = {show_condition(f.condition): dict(f.condition) for f in fits if f.condition}
    exposure_rates = [EXPOSURE_RATES[fit.exposure] for fit in fits if fit.exposure]
    methods: dict[str, list[str]] = {}
    for fit in fits:
        for event in events_of(fit):
            if fit.method not in methods.setdefault(event, []):
                methods[event].append(fit.method)
    return FitChoices(conditions, methods, {rate.name: rate.example for rate in exposure_rates})


def solution_view(question: Question) -> SolutionView:
    """What `lambdamu solve` prints, with the verdicts first."""
    model = question.read_model()
    solution = solve(model, at=question.at, require=question.require, **question.shared_options)
    sheets = solution._sheets()
    verdicts = verdict_sheets(solution.requirements)
    totals = [sheet for sheet in sheets if sheet.leads and sheet.rows and sheet not in verdicts]
    subjects = _subjects(solution)
    notes = [] if subjects else [_NO_TOTALS]
    if codes := dict.fromkeys(caveat.code for caveat in solution.caveats):
        notes.append(f"Mind the caveats below: {listed(codes)}.")
    return SolutionView(
        totals=as_part(verdicts + totals, solution.caveats, notes=notes),
        details=as_part([sheet for sheet in sheets if not sheet.leads]),
        subjects=subjects,
        parameters=list(variable_parameters(solution._studies[0])),
    )


def over_time_view(question: Question, until: str) -> str:
    """A plot of the totals from time 0 to `until`."""
    _check_end_time(until, question.unit)
    solution = solve(question.read_model(), at=until, **question.shared_options)
    if not (rows := solution._course(FINER_COURSE_SHARES)):
        return as_part(notes=[_NO_TOTALS])
    figure = Figure("Over time", partial(draw_over_time, rows, question.unit, legend_columns=1))
    _, left_out = solution._result_figures()
    narrow_figure = figure._replace(size_in=(4.6, 3.8))
    return as_part([], solution.caveats, [narrow_figure], _not_drawn_notes(left_out))


def ranking_view(question: Question, subject: Subject) -> str:
    """The parameters, ranked by the elasticity of `subject` with respect to each."""
    result = _sensitivity(question, subject)
    figures, left_out = result._result_figures()
    narrow = [figure._replace(wide=False) for figure in figures.values()]
    return as_part(sensitivity_sheets(result), result.caveats, narrow, _not_drawn_notes(left_out))


def sweep_view(question: Question, subject: Subject, parameter: str, span: tuple[str, str]) -> str:
    """A table and a plot of `subject` as a function of one parameter."""
    result = _sensitivity(question, subject, sweep=parameter, span=span, points=_SWEEP_POINTS)
    figures, left_out = result._result_figures()
    sheets = [sheet for sheet in sensitivity_sheets(result) if sheet.topic is Topic.SWEEP]
    plots = [figure for name, figure in figures.items() if name != "elasticity"]
    return as_part(sheets[:1], result.caveats, plots, _not_drawn_notes(left_out))


def simulation_view(question: Question, until: str, runs: str) -> str:
    """Simulated values beside the exact ones, at the time `until` and on average until then."""
    _check_end_time(until, question.unit)
    if not runs.strip().isdecimal():
        raise InputError(f"{quoted(runs)} is no whole number.", "Write it like 1000.", RUNS)
    model = question.read_model()
    simulated = simulate(model, at=until, runs=int(runs), **question.shared_options)
    # The caveat finite_duration is about the averages over whole runs, which are not shown.
    caveats = [caveat for caveat in simulated.caveats if caveat.code != "finite_duration"]
    try:
        exact_rows = solve(model, at=until, **question.shared_options).rows
    except NoTrustworthyAnswer as refusal:
        exact_rows = ()
        caveats.insert(0, Caveat("not_resolved", refusal.cause))
    return as_part(simulated_beside_exact(simulated, exact_rows), caveats)


def transition_time_view(question: Question, transition: Path) -> str:
    """A plot of the distribution of a transition's time.

    It is empty while the transition is incomplete, as `solution_view` reports that error.
    """
    try:
        document = parse_yaml(question.text, question.name)
        if document.get((*transition, "fitted")) is not None:
            return _fitted_time_view(question, transition)
        time = transition_time(document, transition)
    except LambdamuError:
        return ""
    if time is None:
        return as_part(notes=["This rate changes with the time t."])
    figure = time_figure({"": time})
    return as_part(figures=[figure]) if figure else as_part(notes=["It never elapses."])


def _fitted_time_view(question: Question, transition: Path) -> str:
    """A plot of a fitted time under each condition.

    A rate that the data only bound gets a note with its confidence limits, and no curve.
    """
    setup = set_up(question.read_model(), **question.shared_options)
    times = {}
    for study in setup.studies:
        numbers = study.central_numbers()
        for source in study.first_feed.edges:
            is_only_bounded = source.fit.only_bounds(f"{source.fitted.event}_rate")
            if source.edge.place.path == transition and not is_only_bounded:
                times[show_condition(source.fit.condition)] = source.edge.bound(numbers).time
    sheet = fitted_sheet(setup.studies, setup.settings, "", only=transition)
    notes = [f"{condition}: {value}; {time}." for _, _, condition, value, time, _ in sheet.rows]
    figure = time_figure(times)
    return as_part(figures=[figure] if figure else [], notes=notes)


def _subjects(solution: Solution) -> dict[str, Subject]:
    """The totals of a solution by their titles. The risk comes first, as in `sensitivity`."""
    totals = [row for row in solution.rows if row.state is None and not row.from_state]
    requirements = [split_requirement(verdict.requirement) for verdict in solution.requirements]
    subjects = {}
    for row in sorted(totals, key=lambda row: row.quantity != "risk"):
        title = quantity_name(row, solution.settings)
        if row.quantity != "mttf":
            title += f", {show_when(row, solution)}"
        at = () if row.time is None else (row.time,)
        required = [r.text for r in requirements if r.quantity == row.quantity and not r.state]
        subjects[title] = Subject(row.quantity, at, tuple(required[:1]))
    return subjects


def _sensitivity(question: Question, subject: Subject, **sweep: Any) -> Sensitivity:
    model = question.read_model()
    return sensitivity(model, **subject._asdict(), **question.shared_options, **sweep)


def _check_end_time(until: str, unit: str) -> None:
    if not parse_time(until, UNTIL, unit):
        raise InputError("is 0.", "Give a later time.", UNTIL)


def _not_drawn_notes(left_out: Sequence[str]) -> list[str]:
    return [f"Not drawn. {reason}" for reason in left_out]


def _component_paths(components: Any, path: Path) -> Iterator[Path]:
    """The path of each of the `components` at `path`, followed by those of its parts."""
    for name, component in as_mapping(components).items():
        yield (*path, name)
        yield from _component_paths(as_mapping(component).get("parts"), (*path, name, "parts"))
