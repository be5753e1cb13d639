"""The editor's results, as HTML.

They are made from `solve`, `sensitivity` and `simulate` themselves, so that the editor shows what
the commands print. They take a while, and the editor calls them in worker processes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from lambdamu.api.analyses import Sensitivity, sensitivity, simulate, solve
from lambdamu.api.editing.totals import Subject, subjects_of, totals_sheet, verdict_note
from lambdamu.api.editing.wording import in_the_editors_words
from lambdamu.api.models import Model, model_in, set_up
from lambdamu.core.documents import Path, parse_yaml
from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer, quoted
from lambdamu.core.results import Caveat, show_condition
from lambdamu.core.units import parse_time
from lambdamu.models.definition import transition_time
from lambdamu.report.drawing import Figure
from lambdamu.report.model_record import fitted_sheet
from lambdamu.report.page import as_part
from lambdamu.report.sensitivity import sensitivity_sheets
from lambdamu.report.sheets import Sheet, Topic, non_empty
from lambdamu.report.solution import simulated_beside_exact
from lambdamu.report.solution_figures import time_figure
from lambdamu.report.verdicts import subject_of, verdict_sheets
from lambdamu.safety.sensitivity_analysis import variable_parameters
from lambdamu.safety.simulating import TAIL_ASSUMED

# The places of errors in the fields of the tabs Over time and Simulation.
UNTIL, RUNS = "until", "--runs"
_SWEEP_POINTS = 41
_PLOT_SIZE_IN = (4.6, 2.9)
_LEGEND_LINE_IN = 0.2
_TAIL_NOTE = (
    "A deadline comes after the longest outage in the log. The simulation assumes that outages "
    "last as long as the data allow, unless their estimated lengths give a larger total. The "
    "states are always those of the long outages, and so differ from the exact estimates. The "
    f"caveat {TAIL_ASSUMED} below has the numbers."
)
_NO_TOTALS = "For totals, mark a state as down or give it a loss."


@dataclass(frozen=True)
class Question:
    """The `text` of the model file `name`, and the options of `solve`."""

    text: str
    name: str
    rates: tuple[str, ...] = ()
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


class SolutionView(NamedTuple):
    """A solved model as the editor shows it.

    Attributes
    ----------
    totals
        HTML of the verdicts, the totals and the caveats.
    details
        HTML of the other tables.
    subjects, parameters
        What can be ranked or swept, by its title, and the parameters that can be swept.
    """

    totals: str
    details: str
    subjects: dict[str, Subject]
    parameters: list[str]


def solution_view(question: Question) -> SolutionView:
    """What `lambdamu solve` prints: the verdicts and the totals first, and then their notes."""
    model = question.read_model()
    solution = solve(model, at=question.at, require=question.require, **question.shared_options)
    verdict_table, *verdict_notes = verdict_sheets(solution.requirements) or [Sheet()]
    subjects = subjects_of(solution)
    notes = [] if subjects else [_NO_TOTALS]
    if solution.caveats:
        notes.append("Mind the caveats below.")
    sheets = [*non_empty([verdict_table, totals_sheet(solution)]), *verdict_notes]
    return SolutionView(
        totals=_part(sheets, solution.caveats, notes=notes),
        details=_part([sheet for sheet in solution._sheets() if not sheet.leads]),
        subjects=subjects,
        parameters=list(variable_parameters(solution._studies[0])),
    )


def over_time_view(question: Question, until: str) -> str:
    """A plot of each total, and of each quantity with a requirement, from time 0 to `until`."""
    _check_end_time(until, question.unit)
    model = question.read_model()
    solution = solve(model, at=until, require=question.require, **question.shared_options)
    if not (plots := solution._course_plots()):
        return _part(notes=[_NO_TOTALS])
    warnings = [sentence for plot in plots for sentence in plot.breaches()]
    if warnings:
        warnings.append("The verdict above covers only the long run, and the times under --at.")
    plotted = [plot.subject for plot in plots]
    notes = [
        f"{v.requirement} has no course over time."
        for v in solution.requirements
        if subject_of(v) not in plotted
    ]
    curves = len({show_condition(row.condition) for row in plots[0].course().rows})
    size_in = (_PLOT_SIZE_IN[0], _PLOT_SIZE_IN[1] + _LEGEND_LINE_IN * max(curves - 2, 0))
    figures = [
        Figure(f"Over time: {plot.name}", partial(plot.draw, legend_columns=1), size_in=size_in)
        for plot in plots
    ]
    # A caveat or its margin can withhold a pass where all curves and their limits look fine.
    unmet = [verdict_note(v, solution) for v in solution.requirements if not v.met]
    lead = _part(notes=[" ".join([*unmet, *warnings, *plots[0].course().left_out])])
    return lead + _part([], solution.caveats, figures, notes)


def ranking_view(question: Question, subject: Subject) -> str:
    """The parameters, ranked by the elasticity of `subject` with respect to each."""
    result = _sensitivity(question, subject)
    figures, left_out = result._result_figures()
    narrow = [figure._replace(wide=False) for figure in figures.values()]
    sheets = sensitivity_sheets(result, result.requirements)
    return _part(notes=subject.notes) + _part(sheets, result.caveats, narrow, _not_drawn(left_out))


def sweep_view(question: Question, subject: Subject, parameter: str, span: tuple[str, str]) -> str:
    """A plot of `subject` as a function of one parameter, and a table for each condition."""
    result = _sensitivity(question, subject, sweep=parameter, span=span, points=_SWEEP_POINTS)
    figures, left_out = result._result_figures()
    sheets = [s for s in sensitivity_sheets(result, result.requirements) if s.topic is Topic.SWEEP]
    plots = [
        f._replace(size_in=_PLOT_SIZE_IN) for name, f in figures.items() if name != "elasticity"
    ]
    return _part(notes=subject.notes) + _part(sheets, result.caveats, plots, _not_drawn(left_out))


def simulation_view(question: Question, until: str, runs: str) -> str:
    """Simulated values beside the exact ones, at the time `until` and on average until then."""
    _check_end_time(until, question.unit)
    if not runs.strip().isdecimal():
        raise InputError(f"{quoted(runs)} is no whole number.", "Write it like 1000.", RUNS)
    model = question.read_model()
    simulated = simulate(model, at=until, runs=int(runs), **question.shared_options)
    # The caveat finite_duration is about the averages over whole runs, which are not shown.
    caveats = [c for c in simulated.caveats if c.code not in ("finite_duration", TAIL_ASSUMED)]
    assumed = [caveat for caveat in simulated.caveats if caveat.code == TAIL_ASSUMED]
    try:
        exact_rows = solve(model, at=until, **question.shared_options).rows
    except NoTrustworthyAnswer as refusal:
        exact_rows = ()
        caveats.insert(0, Caveat("not_resolved", refusal.cause))
    lead = _part(notes=[_TAIL_NOTE] if assumed else [])
    return lead + _part(simulated_beside_exact(simulated, exact_rows), assumed + caveats)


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


def _sensitivity(question: Question, subject: Subject, **sweep: Any) -> Sensitivity:
    quantity, at, require, _ = subject
    options = question.shared_options | sweep
    return sensitivity(question.read_model(), quantity=quantity, at=at, require=require, **options)


def _part(
    sheets: Sequence[Sheet] = (),
    caveats: Sequence[Caveat] = (),
    figures: Sequence[Figure] = (),
    notes: Sequence[str] = (),
) -> str:
    """The HTML of `as_part`, with all sentences in the editor's words."""
    return as_part(
        [replace(sheet, note=in_the_editors_words(sheet.note)) for sheet in sheets],
        [replace(caveat, message=in_the_editors_words(caveat.message)) for caveat in caveats],
        figures,
        [in_the_editors_words(note) for note in notes],
    )


def _check_end_time(until: str, unit: str) -> None:
    if not parse_time(until, UNTIL, unit):
        raise InputError("is 0.", "Give a later time.", UNTIL)


def _not_drawn(left_out: Sequence[str]) -> list[str]:
    return [f"Not drawn. {reason}" for reason in left_out]
