"""Estimates from logs whose runs each begin with a new unit (--new-at-start).

The time from the start of a run to its first failure is then the life of a unit. A log without
repairs is a life test, and is estimated like a table of lives. A log with repairs keeps its rates,
and gains the results of its first lives. A log that was not declared so, but has no repairs, gets a
caveat that it may be a life test.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import rows_by
from lambdamu.core.exposures import SECOND, unit_of_result
from lambdamu.core.findings import Assumes, assumed_by
from lambdamu.core.results import Caveat, Condition, Row
from lambdamu.estimate.methods.lives import STRICT_CONFIDENCE
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.lives.first_lives import birth_caveats, first_lives
from lambdamu.estimate.methods.lives.survival_limits import survival_limits
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.conditions import label_order
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.from_logs import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.table import EstimatedRates, RatesRequest
from lambdamu.estimate.unrepaired import rates_from_lives, refuse_inapplicable_options
from lambdamu.fits.names import FAILURE
from lambdamu.fits.table import RateTable
from lambdamu.ingest.unrepaired.lives import Lives

# The codes of the caveats that bear on the envelope, which is the recommended result of lives.
_ENVELOPE_CAVEATS = ("envelope", "family_contradicted", "new_at_first_row")
_NEVER_REPAIRED = (
    "No unit was ever repaired. If each run begins with a new unit, add --new-at-start: a constant "
    "rate can put the probability of an early failure, or of one from wear, far too low."
)
_NOT_CONSTANT = (
    "The log contradicts a constant rate, so the upper confidence limit of λ meets no requirement."
)
_NEW_UNITS_DIFFER = (
    "By some age, more new units have failed than the upper confidence limit of λ allows for. That "
    "limit therefore meets no requirement."
)
_FIRST_LIVES = (
    "Units are repaired, so the rates are over all their sequences, and the B10 life and the "
    "unreliability are of the first failure. A model uses that life for a failure that can occur "
    "only once, and otherwise uses the rate."
)


def new_unit_rates(timeline: Timeline, request: RatesRequest, read: LogsRead) -> EstimatedRates:
    """The estimates from a log of new units without repairs, which is a life test."""
    refuse_inapplicable_options(request, "lives")
    # A unit that works after a gap has survived the gap, so no time is lost there.
    caveats = tuple(caveat for caveat in timeline.caveats if caveat.code != "gaps")
    return _first_life_rates(replace(timeline, caveats=caveats), request, read)


def with_first_lives(rates: EstimatedRates, timeline: Timeline) -> EstimatedRates:
    """Add the nonparametric results of the first lives to the `rates` of a log with repairs."""
    first = _first_life_rates(timeline, rates.request, rates.read)
    # The MTTF is left out, since the rates already have one, over all sequences.
    rows = [r for r in first.table.rows if r.method == ENVELOPE and r.quantity != FAILURE.mean_time]
    fits = [fit for fit in first.table.fits if fit.method == ENVELOPE]
    caveats = [Caveat("first_lives", _FIRST_LIVES)]
    caveats += [caveat for caveat in first.table.caveats if caveat.code in _ENVELOPE_CAVEATS]
    for condition, lives in first.lives:
        if _lives_contradict_rate(lives, condition, rates.table.rows):
            caveats.append(Caveat("new_units_differ", _NEW_UNITS_DIFFER, condition))
    table = RateTable.join([rates.table, RateTable(rows, caveats, fits)])
    return rates._replace(table=table, lives=first.lives)


def with_life_test_caveat(
    evidence: Evidence, results: Sequence[MethodResult]
) -> list[MethodResult]:
    """Warn that a log without repairs may be a life test, in the `results` of one condition.

    The caveats go to the recommended result, which is the one that has a `reason`. A condition
    without failures gets none.
    """
    if not evidence.steps.moves(FAILURE.origin):
        return list(results)
    return [_warn_of_life_test(result) if result.reason else result for result in results]


def _warn_of_life_test(recommended: MethodResult) -> MethodResult:
    caveats = {"never_repaired": _NEVER_REPAIRED}
    if recommended.fit is not None and Assumes.CONSTANT_RATES not in assumed_by(recommended.fit):
        caveats["new_units_differ"] = _NOT_CONSTANT
    return recommended.with_caveats(caveats)


def _lives_contradict_rate(lives: Lives, condition: Condition, rows: Sequence[Row]) -> bool:
    """Whether more new units failed than the upper confidence limit of the recommended λ allows.

    At that limit, a unit survives to the age t with the probability exp(−λt). The lives contradict
    the limit if, at any age, this exceeds the upper confidence limit of their survival function.
    """
    recommended = (row for row in rows if row.recommended and row.condition == condition)
    rate = next((row for row in recommended if row.quantity == FAILURE.rate), None)
    if rate is None or rate.high is None:
        return False
    highest_rate_per_s = rate.high / unit_of_result(rate.unit).size
    survival = survival_limits(lives, STRICT_CONFIDENCE)
    return not (np.exp(-highest_rate_per_s * survival.age) <= survival.high).all()


def _first_life_rates(timeline: Timeline, request: RatesRequest, read: LogsRead) -> EstimatedRates:
    """The estimates from the time to the first failure of each run."""
    lives, condition_of_life = first_lives(timeline, request.by)
    members = rows_by(condition_of_life, len(timeline.conditions))
    groups = sorted(zip(timeline.conditions, members, strict=True), key=lambda g: label_order(g[0]))
    by_condition = [
        (dict(zip(request.by, labels, strict=True)), lives.take(indices))
        for labels, indices in groups
    ]
    rates = rates_from_lives(by_condition, SECOND, request, read)
    return rates.after_caveats(birth_caveats(timeline))._replace(timeline=timeline)
