"""The results of --encounters: probabilities per object in view, and the fit that models take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from lambdamu.core.arrays import Flags
from lambdamu.core.exposures import DEMANDS
from lambdamu.core.findings import Doubt
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat, Condition, Interval, Label, Row, make_row
from lambdamu.core.uncertainty import Fit, fit_of_independent
from lambdamu.core.units import TIME, show_time
from lambdamu.estimate.methods.encounters import EncounterShares
from lambdamu.estimate.sequences.conditions import rows_of_conditions
from lambdamu.estimate.sequences.encounters import Encounters, find_encounters
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.sequences.worst_case import Scrutiny
from lambdamu.estimate.table import RatesRequest
from lambdamu.fits import names
from lambdamu.fits.table import RateTable

_NO_SEQUENCES = (
    "No column of --run says which objects are in one sequence, so the limits per encounter allow "
    "only for neighbouring objects being alike. If there are several sequences, name both columns, "
    "as in --run sequence --run object."
)


def encounter_table(scrutiny: Scrutiny, request: RatesRequest) -> RateTable:
    """The rows of each condition, whose limits reach those of the worst case of the logs."""
    timeline = scrutiny.timeline
    observed = shares_by_condition(timeline, request.confidence)
    at_worst = shares_by_condition(scrutiny.worst, request.confidence) if scrutiny.worst else {}
    allows_for = [*scrutiny.codes, "conditions_change_fast"]
    step_s = float(timeline.usual_step_s.max())
    tables = []
    for labels, shares in observed.items():
        cases = [shares, *filter(None, [at_worst.get(labels)])]
        table = _condition_table(cases, dict(zip(request.by, labels, strict=True)), request, step_s)
        tables.append(replace(table, fits=[replace(f, allows_for=allows_for) for f in table.fits]))
    caveats = _caveats([shares.encounters for shares in observed.values()], request)
    return RateTable.join([*tables, RateTable(caveats=caveats)])


def _caveats(by_condition: Sequence[Encounters], request: RatesRequest) -> list[Caveat]:
    lengths = [f"an outage longer than {show_time(time_s)}" for time_s in request.longer_than_s]
    message = f"With a demand_rate, a failure is an encounter with {[*lengths, 'any outage'][0]}."
    caveats = [Caveat("failure_per_encounter", message)]
    if not any(encounters.groups.size for encounters in by_condition):
        caveats.append(Caveat("no_sequences", _NO_SEQUENCES))
    # With nᵢ of n objects seen under condition i, P(a long outage) ≤ ∑ pᵢ·nᵢ/n ≤ max pᵢ · ∑ nᵢ/n.
    runs = np.concatenate([encounters.run for encounters in by_condition])
    if (factor := len(runs) / len(np.unique(runs))) > 1:
        message = (
            "Objects pass through several conditions, and can be missed in each. A requirement on "
            f"a probability per encounter is therefore judged with a margin of {factor:.3g} times."
        )
        limits = {names.FAILURE.rate: Doubt("high", factor)}
        caveats.append(Caveat("encounters_split", message, limits=limits))
    return caveats


def shares_by_condition(
    timeline: Timeline, confidence: float
) -> dict[tuple[Label, ...], EncounterShares]:
    """The encounters of each condition that was observed, by its labels and in their order."""
    encounters = find_encounters(timeline)
    return {
        labels: EncounterShares(encounters.take(rows), confidence)
        for labels, rows in rows_of_conditions(timeline, encounters.condition).items()
    }


def _condition_table(
    cases: Sequence[EncounterShares], condition: Condition, request: RatesRequest, step_s: float
) -> RateTable:
    """One condition's results. The first of the `cases` is as observed, and any other the worst."""
    shares, rows, fits = cases[0], list[Row](), list[Fit]()

    def add(
        quantity: str, estimate: Callable[[EncounterShares], Interval], **about: Any
    ) -> Interval:
        interval = reduce(Interval.reaching, map(estimate, cases))
        about |= {"condition": condition, "method": names.ENCOUNTERS, "recommended": True}
        rows.append(make_row(quantity, interval, unit=request.unit, **about))
        return interval

    def count(quantity: str, is_counted: Flags, **about: Any) -> None:
        about |= {"condition": condition, "method": "observed"}
        rows.append(make_row(quantity, int(is_counted.sum()), unit=request.unit, **about))

    def with_long_outage(case: EncounterShares, length_s: float) -> Interval:
        share = case.with_long_outage(length_s)
        if length_s * ROUNDING_FACTOR >= step_s or not length_s:
            return share
        # An inspection finds an outage of length t only with the probability t/step.
        return share._replace(high=min(share.high * step_s / length_s, 1))

    count(names.NEVER_OPERATIONAL, ~shares.encounters.is_found)
    add(names.NEVER_OPERATIONAL_PROBABILITY, EncounterShares.never_found)
    for length_s in request.longer_than_s or [0.0]:
        has_one = shares.have_long_outage(length_s)
        count(names.WITH_LONG_OUTAGE, has_one, time=length_s)
        longer = partial(with_long_outage, length_s=length_s)
        probability = add(names.LONG_OUTAGE_PROBABILITY, longer, time=length_s)
        if not fits:
            # Models take the shortest length, whose probability is the largest.
            fit = fit_of_independent(names.ENCOUNTERS, {names.FAILURE.rate: probability})
            events = {names.FAILURE.name: int(has_one.sum())}
            fit = replace(fit, exposure=DEMANDS, longest_s={}, events=events)
            fits.append(replace(fit, condition=condition, recommended=True))
    if not np.isnan(shares.encounters.delay_s).all():
        for time_s in dict.fromkeys([0.0, *request.longer_than_s]):
            late = partial(EncounterShares.later_than, time_s=time_s)
            add(names.LATE_DETECTION_PROBABILITY, late, time=time_s)
        for quantity, level in names.FIRST_DETECTION_QUANTILES.items():
            add(quantity, partial(EncounterShares.time_to_find, level=level), power=TIME)
    return RateTable(rows, fits=fits)
