"""Logs whose runs each begin with a new unit, and those that look as if they might."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from lambdamu.core.arrays import rows_by
from lambdamu.core.exposures import SECOND, unit_of_result
from lambdamu.core.findings.effects import Assumes, assumed_by
from lambdamu.core.results import Caveat, Condition
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.lives.first_lives import birth_caveats, first_lives
from lambdamu.estimate.methods.lives.results import STRICT_CONFIDENCE
from lambdamu.estimate.methods.lives.survival_limits import survival_limits
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.conditions import label_order
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.table import EstimatedRates, RatesRequest
from lambdamu.estimate.unrepaired import rates_from_lives, refuse_questions
from lambdamu.fits.names import FAILURE
from lambdamu.fits.table import RateTable
from lambdamu.ingest.unrepaired.lives import Lives

_NEVER_REPAIRED = (
    "No unit was ever repaired. If each run begins with a new unit, add --new-at-start: a constant "
    "rate can put the chance of an early failure, or of one from wear, far too low."
)
_NOT_CONSTANT = (
    "The log speaks against a constant rate, so the upper limit of λ meets no requirement."
)
_NEW_UNITS_DIFFER = (
    "By some age, more new units have failed than λ allows for. So its upper limit meets no "
    "requirement."
)
_FIRST_LIVES = (
    "Units are repaired, so the rates are over all their sequences, and the B10 life and the "
    "unreliability are of the first failure. A model takes that life for a failure that can come "
    "only once, and else the rate."
)


def new_unit_rates(timeline: Timeline, request: RatesRequest, read: LogsRead) -> EstimatedRates:
    """For a log without repairs, which is a life test."""
    refuse_questions(request, "lives")
    # A unit that works after a gap has survived it, so no time is lost there.
    caveats = tuple(caveat for caveat in timeline.caveats if caveat.code != "gaps")
    return _of_first_lives(replace(timeline, caveats=caveats), request, read)


def with_first_lives(rates: EstimatedRates, timeline: Timeline) -> EstimatedRates:
    """The `rates` of a log with repairs, and the envelope of its runs' first failures."""
    lives = _of_first_lives(timeline, rates.request, rates.read)
    of_envelope = ("envelope", "family_contradicted", "new_at_first_row")
    added = RateTable(
        [r for r in lives.table.rows if r.method == ENVELOPE and r.quantity != FAILURE.mean_time],
        [
            Caveat("first_lives", _FIRST_LIVES),
            *(c for c in lives.table.caveats if c.code in of_envelope),
        ],
        [fit for fit in lives.table.fits if fit.method == ENVELOPE],
    )
    table = RateTable.join([rates.table, added])
    for condition, own in lives.lives:
        table = _held_against_first_lives(table, condition, own)
    return rates._replace(table=table, lives=lives.lives)


def _held_against_first_lives(table: RateTable, condition: Condition, lives: Lives) -> RateTable:
    """`table`, with a caveat on the upper limit of λ if more new units failed than it allows."""
    is_own = [row.recommended and row.condition == condition for row in table.rows]
    rate = next((r for r in compress(table.rows, is_own) if r.quantity == FAILURE.rate), None)
    if rate is None or rate.high is None:
        return table
    limits = survival_limits(lives, STRICT_CONFIDENCE)
    if (np.exp(-rate.high / unit_of_result(rate.unit).size * limits.age) <= limits.high).all():
        return table
    caveat = Caveat("new_units_differ", _NEW_UNITS_DIFFER, condition)
    return replace(table, caveats=[*table.caveats, caveat])


def with_life_test_caveat(
    evidence: Evidence, results: Sequence[MethodResult]
) -> list[MethodResult]:
    """The `results` of one condition of a log without repairs."""
    if not evidence.steps.moves(FAILURE.origin):
        return list(results)
    return [_as_a_life_test(result) if result.reason else result for result in results]


def _as_a_life_test(best: MethodResult) -> MethodResult:
    is_constant = best.fit is None or Assumes.CONSTANT_RATES in assumed_by(best.fit)
    against_it = {} if is_constant else {"new_units_differ": _NOT_CONSTANT}
    return best.with_caveats({"never_repaired": _NEVER_REPAIRED, **against_it})


def _of_first_lives(timeline: Timeline, request: RatesRequest, read: LogsRead) -> EstimatedRates:
    lives, condition = first_lives(timeline, request.by)
    rows = rows_by(condition, len(timeline.conditions))
    by_condition: list[tuple[Condition, Lives]] = [
        (dict(zip(request.by, labels, strict=True)), lives.take(own))
        for labels, own in zip(timeline.conditions, rows, strict=True)
    ]
    by_condition.sort(key=lambda own: label_order(own[0].values()))
    rates = rates_from_lives(by_condition, SECOND, request, read)
    return rates.after_caveats(birth_caveats(timeline))._replace(timeline=timeline)
