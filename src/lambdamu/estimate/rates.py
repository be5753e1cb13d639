"""From logs to rates: their timeline, each condition's evidence, and every method's results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.core.parallel import in_processes
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.methods import apply_methods
from lambdamu.estimate.methods.multistate.transitions import parse_transitions
from lambdamu.estimate.methods.recommendation import explain_recommendation, recommended_method
from lambdamu.estimate.methods.regression import regress
from lambdamu.estimate.methods.regression.formula import Term, variables_of
from lambdamu.estimate.methods.regression.prediction import predict_condition
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

MOST_PREDICTED = 40
_FEWEST_CONDITIONS_FOR_PROCESSES = 40
_USUAL_RESTARTS = Questions().restart_after
_EMPTY_CONDITION = "These rows have no value for the condition, and form a group of their own."


@dataclass(frozen=True)
class RatesRequest:
    """What to estimate. `terms` are those of a formula, which is also asked to `predict`."""

    by: Sequence[str]
    confidence: float
    unit: str
    at_s: tuple[float, ...]
    restart_after: Sequence[int]
    terms: Sequence[Term]
    predict: Sequence[Condition]
    transitions: Sequence[str]


@dataclass(frozen=True)
class RateTable:
    """Rows in the user's unit, their caveats, and the fits behind them in seconds."""

    rows: Sequence[Row] = ()
    caveats: Sequence[Caveat] = ()
    fits: Sequence[Fit] = ()

    @classmethod
    def join(cls, parts: Sequence["RateTable"]) -> "RateTable":
        """All of `parts`, one after the other."""
        return cls(
            tuple(row for part in parts for row in part.rows),
            tuple(caveat for part in parts for caveat in part.caveats),
            tuple(fit for part in parts for fit in part.fits),
        )


class EstimatedRates(NamedTuple):
    """The rates, and what they were made from."""

    table: RateTable
    recommendation: str
    questions: Questions
    timeline: Timeline
    read: LogsRead


def rates_from_logs(
    sources: Sequence[Source], options: ReadingOptions, request: RatesRequest, scheduler: str | None
) -> EstimatedRates:
    """Read the logs once, by the columns of both the conditions and the formula."""
    if request.predict and not request.terms:
        raise InputError(
            "needs a --formula to predict from.", 'Add --formula "rain", say.', "--predict"
        )
    variables = variables_of(request.terms)
    columns = list(dict.fromkeys([*request.by, *variables]))
    by_all_columns, read = read_timeline(sources, options, columns, scheduler)
    questions = _questions(request, read.state_names)

    timeline = by_all_columns.by_columns(range(len(request.by))) if variables else by_all_columns
    evidence = split_by_condition(timeline, request.by)
    parts = _by_condition(evidence, questions, request.unit)
    if variables:
        by_variables = by_all_columns.by_columns([columns.index(name) for name in variables])
        parts += _by_formula(split_by_condition(by_variables, variables), request)
    recommendation = explain_recommendation(evidence)
    return EstimatedRates(RateTable.join(parts), recommendation, questions, timeline, read)


def _questions(request: RatesRequest, states: tuple[str, ...]) -> Questions:
    needs_two_states = request.terms or request.at_s or request.restart_after
    if needs_two_states if len(states) > 2 else any(request.transitions):
        raise InputError(
            "--formula, --at and --restart-after need two states, and --transitions more.",
            "Leave it out. For values over time, use --model-out and solve.",
        )
    return Questions(
        confidence=request.confidence,
        restart_after=tuple(dict.fromkeys([*_USUAL_RESTARTS, *request.restart_after])),
        at_s=request.at_s,
        states=states,
        transitions=parse_transitions(request.transitions, states),
    )


def _by_condition(evidence: Sequence[Evidence], questions: Questions, unit: str) -> list[RateTable]:
    work = partial(apply_methods, questions=questions)
    results = in_processes(work, evidence, "Fitting", _FEWEST_CONDITIONS_FOR_PROCESSES)
    parts = []
    for own, own_results in zip(evidence, results, strict=True):
        if None in own.condition.values():
            caveat = Caveat("empty_condition", _EMPTY_CONDITION, own.condition)
            parts.append(RateTable(caveats=[caveat]))
        best = recommended_method(own)
        parts += [_tabled(r, own.condition, unit, r.method == best) for r in own_results]
    return parts


def _by_formula(evidence: Sequence[Evidence], request: RatesRequest) -> list[RateTable]:
    """The formula's fits, with predictions for the conditions asked for and those driven."""
    driven = [own.condition for own in evidence] if len(evidence) <= MOST_PREDICTED else []
    conditions = [*request.predict, *(c for c in driven if c not in request.predict)]
    parts = []
    for result in regress(evidence, request.terms, request.confidence):
        parts.append(_tabled(result, {}, request.unit))
        if result.fit is None:
            continue
        for condition in conditions:
            try:
                prediction = predict_condition(result.fit, condition)
                parts.append(_tabled(prediction, condition, request.unit))
            except InputError as error:
                # A driven condition that was left out of the fit has its own caveat.
                if condition in request.predict:
                    raise error.at("--predict") from None
    return parts


def _tabled(
    result: MethodResult, condition: Condition, unit: str, recommended: bool = False
) -> RateTable:
    rows = []
    for quantity, interval, power, about in result.estimates:
        # Values over time follow from the others, and the likelihood is no estimate.
        leads = recommended and "time" not in about and quantity != "minus_2_log_likelihood"
        fields = {"condition": condition, "method": result.method, "recommended": leads, **about}
        rows.append(make_row(quantity, interval, power, unit, **fields))
    caveats = [Caveat(code, message, condition) for code, message in result.caveats.items()]
    fits = [replace(result.fit, condition=condition, recommended=recommended)] if result.fit else []
    return RateTable(rows, caveats, fits)
