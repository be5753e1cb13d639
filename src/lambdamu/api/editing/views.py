"""What the editor shows of a model, from `solve`, `sensitivity` and `simulate` themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from lambdamu.api.models import Model, model_in, set_up
from lambdamu.api.sensitivity import Sensitivity, sensitivity
from lambdamu.api.simulate import simulate
from lambdamu.api.solve import Solution, solve
from lambdamu.core.documents import Path, parse_yaml
from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer, listed, quoted
from lambdamu.core.results import Caveat, show_condition
from lambdamu.core.units import parse_time
from lambdamu.models.time_forms import time_at
from lambdamu.report.drawing import Figure
from lambdamu.report.models.figures import over_time
from lambdamu.report.models.record import fitted_sheet
from lambdamu.report.models.sheets import beside_the_exact, name_of, sensitivity_sheets, when
from lambdamu.report.models.time_figure import time_figure
from lambdamu.report.page import as_part
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.requirements import split_requirement
from lambdamu.safety.sensitivity.variation import parameters_of
from lambdamu.safety.solving import FINER_COURSE_SHARES

# The places of errors in what only the editor asks.
UNTIL, RUNS = "until", "runs"
_NO_TOTALS = "For totals, mark a state as down or give it a loss."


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

    @property
    def model(self) -> Model:
        """As checked."""
        return model_in(parse_yaml(self.text, self.name))

    @property
    def options(self) -> dict[str, Any]:
        """Those that all analyses share."""
        return {"rates": self.rates, "given_not": self.given_not, "unit": self.unit}


class Subject(NamedTuple):
    """One number of an answer, and any requirement on it."""

    quantity: str
    at: tuple[float, ...]
    require: tuple[str, ...]


class Answered(NamedTuple):
    """The totals with verdicts and caveats, and the other tables, as HTML; and what to analyse."""

    totals: str
    details: str
    subjects: dict[str, Subject]
    parameters: list[str]


def answer(question: Question) -> Answered:
    """What `lambdamu solve` prints. The verdicts come first."""
    solution = solve(question.model, at=question.at, require=question.require, **question.options)
    sheets, subjects = solution._sheets(), _subjects(solution)
    verdicts = verdict_sheets(solution.requirements)
    leading = verdicts + [s for s in sheets if s.leads and s.rows and s not in verdicts]
    notes = [] if subjects else [_NO_TOTALS]
    if codes := dict.fromkeys(caveat.code for caveat in solution.caveats):
        notes.append(f"Mind the caveats below: {listed(codes)}.")
    return Answered(
        as_part(leading, solution.caveats, notes=notes),
        as_part([sheet for sheet in sheets if not sheet.leads]),
        subjects,
        list(parameters_of(solution._studies[0])),
    )


def course(question: Question, until: str) -> str:
    """The totals from time 0 on."""
    _check_time(until, question.unit)
    solution = solve(question.model, at=until, **question.options)
    if not (rows := solution._course(FINER_COURSE_SHARES)):
        return as_part(notes=[_NO_TOTALS])
    figure = Figure("Over time", partial(over_time, rows, question.unit, legend_columns=1))
    _, left_out = solution._own_figures()
    return as_part([], solution.caveats, [figure._replace(size_in=(4.6, 3.8))], _named(left_out))


def ranking(question: Question, subject: Subject) -> str:
    """The parameters by their elasticity."""
    found = _sensitivity(question, subject)
    figures, left_out = found._own_figures()
    narrow = [figure._replace(wide=False) for figure in figures.values()]
    return as_part(sensitivity_sheets(found), found.caveats, narrow, _named(left_out))


def sweep(question: Question, subject: Subject, parameter: str, span: tuple[str, str]) -> str:
    """The subject as a function of one parameter."""
    found = _sensitivity(question, subject, sweep=parameter, span=span, points=41)
    figures, left_out = found._own_figures()
    sheets = [sheet for sheet in sensitivity_sheets(found) if not sheet.title]
    swept = [figure for name, figure in figures.items() if name != "elasticity"]
    return as_part(sheets[:1], found.caveats, swept, _named(left_out))


def simulation(question: Question, until: str, runs: str) -> str:
    """The values at a time and on average until then, by both methods."""
    _check_time(until, question.unit)
    if not runs.strip().isdecimal():
        raise InputError(f"{quoted(runs)} is no whole number.", "Write it like 1000.", RUNS)
    model, refusals = question.model, []
    simulated = simulate(model, at=until, runs=int(runs), **question.options)
    try:
        exact = solve(model, at=until, **question.options).rows
    except NoTrustworthyAnswer as refusal:
        exact, refusals = (), [Caveat("not_resolved", refusal.cause)]
    # The averages over whole runs, which that caveat is about, are not shown.
    caveats = [own for own in simulated.caveats if own.code != "finite_duration"]
    return as_part(beside_the_exact(simulated, exact), [*refusals, *caveats])


def time_of(question: Question, transition: Path) -> str:
    """A plot of the time that it takes. Nothing while that is incomplete, which `answer` says."""
    try:
        document = parse_yaml(question.text, question.name)
        if document.get((*transition, "fitted")) is not None:
            return _fitted_time(question, transition)
        time = time_at(document, transition)
    except LambdamuError:
        return ""
    if time is None:
        return as_part(notes=["This rate changes with the time t."])
    figure = time_figure({"": time})
    return as_part(figures=[figure]) if figure else as_part(notes=["It never elapses."])


def _fitted_time(question: Question, transition: Path) -> str:
    """Under each condition. A rate that is only bounded has its limits, and no curve."""
    setup, times = set_up(question.model, **question.options), {}
    for study in setup.studies:
        numbers = study.central_numbers()
        for source in study.first_feed.edges:
            is_bounded = source.fit.only_bounds(f"{source.fitted.event}_rate")
            if source.edge.place.path == transition and not is_bounded:
                times[show_condition(source.fit.condition)] = source.edge.bound(numbers).time
    sheet = fitted_sheet(setup.studies, setup.settings, "", only=transition)
    notes = [f"{condition}: {value}; {time}." for _, _, condition, value, time, _ in sheet.rows]
    return as_part(figures=list(filter(None, [time_figure(times)])), notes=notes)


def _subjects(solution: Solution) -> dict[str, Subject]:
    """The risk comes first, as in `sensitivity`."""
    subjects = {}
    totals = [row for row in solution.rows if row.state is None and not row.from_state]
    requirements = [split_requirement(own.requirement) for own in solution.requirements]
    for row in sorted(totals, key=lambda row: row.quantity != "risk"):
        on_it = [own.text for own in requirements if own.quantity == row.quantity and not own.state]
        time = "" if row.quantity == "mttf" else f", {when(row, solution)}"
        at = () if row.time is None else (row.time,)
        subjects[name_of(row, solution.settings) + time] = Subject(row.quantity, at, (*on_it[:1],))
    return subjects


def _sensitivity(question: Question, subject: Subject, **more: Any) -> Sensitivity:
    return sensitivity(question.model, **subject._asdict(), **question.options, **more)


def _check_time(until: str, unit: str) -> None:
    if not parse_time(until, UNTIL, unit):
        raise InputError("is 0.", "Give a later time.", UNTIL)


def _named(left_out: Sequence[str]) -> list[str]:
    return [f"Not drawn. {what}" for what in left_out]
