"""Estimates from logs whose runs each begin with a new unit (--new-at-start).

The time from the start of a run to its first failure is then the life of a unit. A log without
repairs is a life test, and is estimated like a table of lives. A log with repairs keeps its rates,
and gains the results of its first lives. A log that was not declared so, but has no repairs, gets a
caveat that it may be a life test.

A unit that is never repaired has survived any gap before an inspection that finds it working. If
units are repaired, a gap may hide a failure, so a life is censored at its first gap.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Flags, Ints, group_starts, rows_by, sum_before
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.exposures import SECOND, unit_of_result
from lambdamu.core.findings import Assumes, assumed_by
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat, Condition, Row
from lambdamu.core.units import show_time
from lambdamu.estimate.methods.lives import STRICT_CONFIDENCE
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.lives.survival_limits import survival_limits
from lambdamu.estimate.methods.result import MethodResult, recommended_in
from lambdamu.estimate.sequences.conditions import label_order
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.reducing import LogsRead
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
    caveats, fit = {"never_repaired": _NEVER_REPAIRED}, recommended_in(results).fit
    if fit is not None and Assumes.CONSTANT_RATES not in assumed_by(fit):
        caveats["new_units_differ"] = _NOT_CONSTANT
    return [result.with_caveats(caveats) if result.reason else result for result in results]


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
    lives, condition_of_life = _first_lives(timeline, request.by)
    members = rows_by(condition_of_life, len(timeline.conditions))
    groups = sorted(zip(timeline.conditions, members, strict=True), key=lambda g: label_order(g[0]))
    by_condition = [
        (dict(zip(request.by, labels, strict=True)), lives.take(indices))
        for labels, indices in groups
    ]
    rates = rates_from_lives(by_condition, SECOND, request, read)
    return rates.after_caveats(_birth_caveats(timeline))._replace(timeline=timeline)


def has_repairs(timeline: Timeline) -> bool:
    """Whether any run is operational after it has failed, also across a gap."""
    state = timeline.spans.state
    return bool((_follows(timeline, state == FAILED) & (state == OPERATIONAL)).any())


def _first_lives(timeline: Timeline, by: Sequence[str]) -> tuple[Lives, Ints]:
    """The life of each run that shows any part of one, and the number of each life's condition."""
    spans, starts = timeline.spans, group_starts(timeline.spans.run)
    is_failed, is_seen = spans.state == FAILED, spans.state >= OPERATIONAL
    in_life = is_seen & ~_follows(timeline, is_failed)
    if has_repairs(timeline):
        after_a_gap = ~timeline.step_is_watched & _follows(timeline, is_seen)
        in_life &= ~after_a_gap & ~_follows(timeline, after_a_gap)
    born_s, runs = np.zeros(len(timeline.runs)), len(timeline.runs)
    born_s[spans.run[starts]] = spans.first_s[starts]
    working, failing = np.flatnonzero(in_life & ~is_failed), np.flatnonzero(in_life & is_failed)
    # An exact state holds until the next one begins.
    until_s = np.where(spans.exact, spans.first_s + timeline.held_s(), spans.last_s)
    shortest, longest = np.zeros(runs), np.full(runs, np.inf)
    np.maximum.at(shortest, spans.run[working], until_s[working] - born_s[spans.run[working]])
    longest[spans.run[failing]] = spans.first_s[failing] - born_s[spans.run[failing]]
    exact_runs = spans.run[failing[spans.exact[failing] & timeline.step_is_watched[failing]]]
    shortest[exact_runs] = longest[exact_runs]
    _refuse_failed_when_new(timeline, longest == 0)
    lives = Lives(np.minimum(shortest, longest), longest, np.ones(runs), np.zeros(runs))
    is_informative = lives.last_age > 0
    if not is_informative.any():
        remedy = "Give each run a row at which it was new, and a later one; or check --run."
        raise InputError("No run shows any part of a life.", remedy, "--new-at-start")
    condition = _condition_of_runs(timeline, working, failing, by)
    return lives.take(is_informative), condition[is_informative]


def _birth_caveats(timeline: Timeline) -> list[Caveat]:
    """The caveat for a clock that looks like the units' age, though no run has a row at 0."""
    first_s = timeline.spans.first_s[group_starts(timeline.spans.run)]
    if not 0 < np.median(first_s) <= ROUNDING_FACTOR * timeline.usual_step_s.max():
        return []
    message = (
        f"Ages count from each run's first row, at about {show_time(float(np.median(first_s)))} on "
        "its clock. If the units were new at 0, give each run a row there."
    )
    return [Caveat("new_at_first_row", message)]


def _follows(timeline: Timeline, marked: Flags) -> Flags:
    """Which spans come after a `marked` one of their run."""
    return np.asarray(sum_before(marked.astype(int), group_starts(timeline.spans.run)) > 0)


def _refuse_failed_when_new(timeline: Timeline, is_failed: Flags) -> None:
    if is_failed.any():
        runs = [timeline.runs[run] for run in np.flatnonzero(is_failed)]
        cause = f"{counted(len(runs), 'run')} began failed, at an age of zero: {listed(runs, 5)}."
        remedy = "Give each an operational row at the time when it was new, or leave it out."
        raise InputError(cause, remedy, "--new-at-start")


def _condition_of_runs(timeline: Timeline, working: Ints, failing: Ints, by: Sequence[str]) -> Ints:
    """The condition of each unit's `working` spans, or else that of its `failing` span."""
    spans, condition = timeline.spans, np.zeros(len(timeline.runs), np.intp)
    for chosen in (failing, working):
        condition[spans.run[chosen]] = spans.condition[chosen]
    if (changes := condition[spans.run[working]] != spans.condition[working]).any():
        run = timeline.runs[spans.run[working[changes.argmax()]]]
        cause = f"In run {quoted(run)}, {listed(by)} changes before the first failure."
        remedy = "Group lives by columns that stay the same for a unit."
        raise InputError(cause, remedy, "--new-at-start")
    return condition
