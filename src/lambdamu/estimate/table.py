"""What an estimate is asked for, and the methods' results as rows in the user's unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.estimate.methods.hidden_markov import Misjudged
from lambdamu.estimate.methods.regression.prediction import extreme_conditions, predict_condition
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.sequences.reducing import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits.design import Design
from lambdamu.fits.formula import Term, variables_of
from lambdamu.fits.names import LONG_OUTAGE_RATE, LONG_OUTAGES
from lambdamu.fits.table import RateTable
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.unrepaired.lives import Lives

_MOST_PREDICTED = 40
_EMPTY_CONDITION = "These rows have no value for the condition, and form a separate group."


@dataclass(frozen=True)
class RatesRequest:
    """What to estimate. `terms` are those of a formula, which is evaluated at `predict`.

    `at` is as the user wrote it, since lives may be in another unit than time.
    """

    by: Sequence[str]
    confidence: float
    unit: str
    at: Sequence[str | float]
    restart_after: Sequence[int]
    terms: Sequence[Term]
    predict: Sequence[Condition]
    transitions: Sequence[str]
    longer_than_s: tuple[float, ...] = ()
    misjudged: Misjudged | None = None
    bins: Mapping[str, Bins] = field(default_factory=dict)
    new_at_start: bool = False
    encounters: bool = False
    # The states whose entries are dated exactly. None if the user has not said whether any are.
    exact_states: Sequence[str] | None = None
    # Whether the user gave `unit`. If not, a table of counts or lives keeps the unit that it has.
    is_unit_named: bool = True
    with_lifelines: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns of the conditions, and then any others that the formula has."""
        return list(dict.fromkeys([*self.by, *variables_of(self.terms)]))


class EstimatedRates(NamedTuple):
    """The rates, and what they were made from. `request` includes what the tables imply."""

    table: RateTable
    recommendation: str
    request: RatesRequest
    questions: Questions
    timeline: Timeline | None
    read: LogsRead
    lives: Sequence[tuple[Condition, Lives]] = ()
    # The timeline with the true states, where some verdicts are wrong.
    decoded: Timeline | None = None
    # Each condition with its recommended result, which `recommendation` explains.
    recommended: Sequence[tuple[Condition, MethodResult]] = ()

    def after_caveats(self, caveats: Sequence[Caveat]) -> "EstimatedRates":
        """A copy with `caveats` before the existing ones."""
        return self._replace(table=RateTable.join([RateTable(caveats=caveats), self.table]))


def condition_table(
    condition: Condition, results: Sequence[MethodResult], request: RatesRequest
) -> RateTable:
    """The rows, caveats and fits of all methods' `results` for one condition."""
    tables = [_result_table(result, condition, request) for result in results]
    if None in condition.values():
        caveat = Caveat("empty_condition", _EMPTY_CONDITION, condition)
        tables.insert(0, RateTable(caveats=[caveat]))
    return RateTable.join(tables)


def formula_table(
    results: Sequence[MethodResult], driven: Sequence[Condition], request: RatesRequest
) -> RateTable:
    """A formula's fits, with predictions for the conditions asked for and those `driven`.

    Of many driven conditions only the best and the worst are predicted, which decide a verdict.
    """
    parts = []
    for result in results:
        parts.append(_result_table(result, {}, request))
        if result.fit is None:
            continue
        shown = driven if len(driven) <= _MOST_PREDICTED else extreme_conditions(result.fit, driven)
        for condition in (*request.predict, *(c for c in shown if c not in request.predict)):
            try:
                prediction = predict_condition(result.fit, condition)
                parts.append(_result_table(prediction, condition, request))
            except InputError as error:
                # A driven condition that was left out of the fit has its own caveat.
                if condition in request.predict:
                    raise error.at("--predict") from None
    default = results[0].fit
    return replace(
        RateTable.join(parts),
        pooled_columns=[name for name in variables_of(request.terms) if name not in request.by],
        is_formula_whole=default is not None and all(map(Design.of(default).covers, driven)),
    )


def result_rows(result: MethodResult, condition: Condition, unit: str) -> list[Row]:
    """A row in `unit` for each estimate of one method."""
    rows = []
    for quantity, interval, power, about in result.estimates:
        # Values over time follow from the others, and the likelihood is no estimate.
        is_main = "time" not in about and quantity != "minus_2_log_likelihood"
        is_recommended = (bool(result.reason) and is_main) or quantity == LONG_OUTAGE_RATE
        fields = {"condition": condition, "method": result.method, "recommended": is_recommended}
        # A probability ends at 1, so its upper limit says something however small the value is.
        shown = interval.opened() if power else interval.opened()._replace(high=interval.high)
        rows.append(make_row(quantity, shown, power, unit, **{**fields, **about}))
    return rows


def _result_table(result: MethodResult, condition: Condition, request: RatesRequest) -> RateTable:
    rows, usual_tail, recommended = list[Row](), list[Row](), bool(result.reason)
    for row in result_rows(result, condition, request.unit):
        if request.longer_than_s or row.quantity not in (LONG_OUTAGE_RATE, LONG_OUTAGES):
            rows.append(row)
        elif row.quantity == LONG_OUTAGE_RATE:
            usual_tail.append(row)
    caveats = [
        Caveat(code, message, condition, result.doubts.get(code, {}))
        for code, message in result.caveats.items()
    ]
    fits = [replace(result.fit, condition=condition, recommended=recommended)] if result.fit else []
    drives = [(condition, result.drives)] if result.drives else []
    return RateTable(rows, caveats, fits, usual_tail, drives)
