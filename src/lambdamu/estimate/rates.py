"""From logs to rates: their timeline, each condition's evidence, and every method's results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.core.parallel import in_processes
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.methods import apply_methods
from lambdamu.estimate.methods.misjudged.fit import Misjudged, fit_hidden
from lambdamu.estimate.methods.misjudged.rates import Corrected
from lambdamu.estimate.methods.multistate.transitions import parse_transitions
from lambdamu.estimate.methods.recommendation import explain_recommendation
from lambdamu.estimate.methods.regression import REGRESSION_WIDENED, regress
from lambdamu.estimate.methods.regression.formula import Term, variables_of
from lambdamu.estimate.methods.regression.prediction import predict_condition
from lambdamu.estimate.methods.regression.renewal import RENEWAL_REGRESSION
from lambdamu.estimate.methods.renewal.tail_rows import LONG_OUTAGE_RATE, usual_thresholds_s
from lambdamu.estimate.methods.result import MethodResult, Questions, recommended_in
from lambdamu.estimate.sequences.conditions import refuse_measurements, spelling_caveats
from lambdamu.estimate.sequences.evidence import Evidence, Pieces, split_by_condition, with_states
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.conditions import Bins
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
    longer_than_s: tuple[float, ...] = ()
    misjudged: Misjudged | None = None
    bins: Mapping[str, Bins] = field(default_factory=dict)


@dataclass(frozen=True)
class RateTable:
    """Rows in the user's unit, their caveats, and the fits behind them in seconds.

    `usual_tail` has long-outage rates at round lengths, if none were asked for.
    """

    rows: Sequence[Row] = ()
    caveats: Sequence[Caveat] = ()
    fits: Sequence[Fit] = ()
    usual_tail: Sequence[Row] = ()

    @classmethod
    def join(cls, parts: Sequence["RateTable"]) -> "RateTable":
        """All of `parts`, one after the other."""
        return cls(
            tuple(row for part in parts for row in part.rows),
            tuple(caveat for part in parts for caveat in part.caveats),
            tuple(fit for part in parts for fit in part.fits),
            tuple(row for part in parts for row in part.usual_tail),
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
    if request.misjudged and (request.terms or options.min_failure or options.min_recovery):
        raise InputError(
            "cannot be combined with --formula, --min-failure or --min-recovery.",
            "Leave these out; --by gives the rates of each condition.",
            "--misjudged",
        )
    variables = variables_of(request.terms)
    columns = list(dict.fromkeys([*request.by, *variables]))
    by_all_columns, read = read_timeline(sources, options, columns, scheduler, request.bins)
    questions = _questions(request, read.state_names)

    timeline = by_all_columns.by_columns(range(len(request.by))) if variables else by_all_columns
    refuse_measurements(timeline, request.by, request.bins)
    evidence = split_by_condition(timeline, request.by)
    results = _results_by_condition(timeline, evidence, questions, request)
    parts = [RateTable(caveats=spelling_caveats(by_all_columns, columns))]
    parts += [_condition_table(*own, request) for own in zip(evidence, results, strict=True)]
    if variables:
        by_variables = by_all_columns.by_columns([columns.index(name) for name in variables])
        parts.append(_by_formula(split_by_condition(by_variables, variables), request))
    best = [(e.condition, recommended_in(own)) for e, own in zip(evidence, results, strict=True)]
    recommendation = explain_recommendation(best)
    return EstimatedRates(RateTable.join(parts), recommendation, questions, timeline, read)


def _questions(request: RatesRequest, states: tuple[str, ...]) -> Questions:
    needs_two_states = request.terms or request.at_s or request.restart_after
    if needs_two_states if len(states) > 2 else any(request.transitions):
        raise InputError(
            "--formula, --at and --restart-after need two states, and --transitions more.",
            "Leave it out. For values over time, use --model-out and solve.",
        )
    if len(states) > 2 and (request.longer_than_s or request.misjudged):
        raise InputError(
            "--longer-than and --misjudged need two states.",
            "Leave out --states, and say with --failed-when which of them are failures.",
        )
    return Questions(
        confidence=request.confidence,
        restart_after=tuple(dict.fromkeys([*_USUAL_RESTARTS, *request.restart_after])),
        at_s=request.at_s,
        states=states,
        transitions=parse_transitions(request.transitions, states),
        longer_than_s=request.longer_than_s,
    )


def _results_by_condition(
    timeline: Timeline, evidence: Sequence[Evidence], questions: Questions, request: RatesRequest
) -> list[list[MethodResult]]:
    corrected: Sequence[Corrected | None] = [None] * len(evidence)
    if request.misjudged:
        corrected = _corrected(timeline, evidence, request.misjudged, request.by)
    if not questions.longer_than_s and len(questions.states) == 2:
        truest = [c.decoded if c else own for own, c in zip(evidence, corrected, strict=True)]
        questions = replace(questions, longer_than_s=usual_thresholds_s(truest))
    items = [(own, questions, c) for own, c in zip(evidence, corrected, strict=True)]
    return in_processes(_applied, items, "Fitting", _FEWEST_CONDITIONS_FOR_PROCESSES)


def _applied(item: tuple[Evidence, Questions, Corrected | None]) -> list[MethodResult]:
    return apply_methods(*item)


def _corrected(
    timeline: Timeline, evidence: Sequence[Evidence], misjudged: Misjudged, by: Sequence[str]
) -> list[Corrected]:
    """Outages may outlast their condition, so all conditions are decoded before any is used."""
    if timeline.spans.exact.any():
        raise InputError(
            "needs a verdict at each inspection, and this log has exact times.",
            "Leave it out; --min-failure drops short outages.",
            "--misjudged",
        )
    work, pieces = partial(fit_hidden, misjudged=misjudged), [own.pieces for own in evidence]
    fits = in_processes(work, pieces, "Decoding", _FEWEST_CONDITIONS_FOR_PROCESSES)
    decoded = with_states(timeline, Pieces.join([fit.decoded for fit in fits]))
    each = zip(fits, split_by_condition(decoded, by), strict=True)
    return [Corrected(misjudged, fit, own) for fit, own in each]


def _condition_table(
    evidence: Evidence, results: Sequence[MethodResult], request: RatesRequest
) -> RateTable:
    condition = evidence.condition
    empty = [Caveat("empty_condition", _EMPTY_CONDITION, condition)] * (None in condition.values())
    tables = [_tabled(result, condition, request) for result in results]
    return RateTable.join([RateTable(caveats=empty), *tables])


def _by_formula(evidence: Sequence[Evidence], request: RatesRequest) -> RateTable:
    """The formula's fits, with predictions for the conditions asked for and those driven."""
    driven = [own.condition for own in evidence] if len(evidence) <= MOST_PREDICTED else []
    conditions = [*request.predict, *(c for c in driven if c not in request.predict)]
    parts = []
    for result in regress(evidence, request.terms, request.confidence):
        parts.append(_tabled(result, {}, request))
        if result.fit is None:
            continue
        for condition in conditions:
            try:
                prediction = predict_condition(result.fit, condition)
                parts.append(_tabled(prediction, condition, request))
            except InputError as error:
                # A driven condition that was left out of the fit has its own caveat.
                if condition in request.predict:
                    raise error.at("--predict") from None
    table = RateTable.join(parts)
    if any(caveat.code == REGRESSION_WIDENED for caveat in table.caveats):
        return replace(table, rows=_with_regression_widened(table.rows))
    return table


def _with_regression_widened(rows: Sequence[Row]) -> list[Row]:
    """Programs read the rows of regression as the formula's answer, so its limits must hold."""

    def subject(row: Row) -> object:
        return row.quantity, row.term, *row.condition.items()

    wider = {subject(row): row for row in rows if row.method == RENEWAL_REGRESSION}
    widened = []
    for row in rows:
        other = wider.get(subject(row)) if row.method == "regression" else None
        if other and row.low is not None and row.high is not None:
            high = None if other.high is None else max(row.high, other.high)
            widened.append(replace(row, low=min(row.low, other.low or 0.0), high=high))
        else:
            widened.append(row)
    return widened


def _tabled(result: MethodResult, condition: Condition, request: RatesRequest) -> RateTable:
    rows, usual_tail, recommended = list[Row](), list[Row](), bool(result.reason)
    for quantity, interval, power, about in result.estimates:
        # Values over time follow from the others, and the likelihood is no estimate.
        leads = recommended and "time" not in about and quantity != "minus_2_log_likelihood"
        leads |= quantity == LONG_OUTAGE_RATE
        fields = {"condition": condition, "method": result.method, "recommended": leads, **about}
        is_unasked = quantity == LONG_OUTAGE_RATE and not request.longer_than_s
        row = make_row(quantity, interval, power, request.unit, **fields)
        (usual_tail if is_unasked else rows).append(row)
    caveats = [Caveat(code, message, condition) for code, message in result.caveats.items()]
    fits = [replace(result.fit, condition=condition, recommended=recommended)] if result.fit else []
    return RateTable(rows, caveats, fits, usual_tail)
