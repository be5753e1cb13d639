"""Requirements on estimated rates, such as "long_outage_rate < 2/h", without any model.

This module finds the rows of an estimate to which a requirement applies, in every condition, and
the findings that bear on each. `verdict.decide` then judges them like the results of a model.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.exposures import (
    ExposureUnit,
    amount_in,
    exposure_unit,
    parse_age,
    unit_of_result,
)
from lambdamu.core.findings.bearing import (
    TYPICAL_DATA,
    Bearing,
    bearings_on_estimate,
    rates_behind,
    refuted_events,
)
from lambdamu.core.labels import CHANNEL, channels_in
from lambdamu.core.results import Caveat, Label, Row, Verdict, scaled_numbers
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.names import (
    AGAINST,
    B10_LIFE,
    ENCOUNTERS,
    KAPLAN_MEIER,
    LATE_DETECTION_PROBABILITY,
    LONG_OUTAGE_PROBABILITY,
    LONG_OUTAGE_RATE,
    LONG_OUTAGES,
    NEVER_OPERATIONAL,
    NEVER_OPERATIONAL_PROBABILITY,
    UNRELIABILITY,
    WITH_LONG_OUTAGE,
)
from lambdamu.fits.table import RateTable, grouped_by_condition, key_of, keys_covering, unit_of_ages
from lambdamu.models.measures import Measure
from lambdamu.safety.requirements import ModelResult, WrittenRequirement, show_subject
from lambdamu.safety.verdict import decide

# The quantities whose rows always have a time: the length of an outage, or an age.
_WITH_A_TIME = (
    LONG_OUTAGE_RATE,
    f"{LONG_OUTAGE_RATE}_ratio",
    LONG_OUTAGE_PROBABILITY,
    LATE_DETECTION_PROBABILITY,
    UNRELIABILITY,
)
# The quantities whose events are counted in a row of their own, and the quantity of that row.
_COUNTED_BY = {
    LONG_OUTAGE_RATE: LONG_OUTAGES,
    LONG_OUTAGE_PROBABILITY: WITH_LONG_OUTAGE,
    NEVER_OPERATIONAL_PROBABILITY: NEVER_OPERATIONAL,
}


def rate_verdicts(
    requirements: Sequence[WrittenRequirement], table: RateTable, unit: str
) -> tuple[Verdict, ...]:
    """The verdict on each requirement, from the recommended rows unless it names a method."""
    if not requirements:
        return ()
    estimate = _Estimate(table, unit)
    verdicts = []
    for written in requirements:
        rows, names_a_method = _rows_for(written, table, estimate.age_unit)
        row_unit = _unit_for(written, rows, unit)
        rows = [row for row in rows if unit_of_result(row.unit).exposure == row_unit.exposure]
        pooling = _pooling_caveats(rows, table)
        results = [
            estimate.result(row, written.state, names_a_method, row_unit).with_caveats(pooling)
            for row in rows
        ]
        verdicts.append(decide(written.in_unit(row_unit.name), results))
    return tuple(verdicts)


class _Estimate:
    """Turns rows of an estimate into results that can be judged.

    The caveats and the fits are indexed by condition, so that this is quick for many conditions.
    """

    def __init__(self, table: RateTable, unit: str) -> None:
        self.age_unit = unit_of_ages(table.rows, unit)
        self._counts = {
            (row.quantity, key_of(row.condition), row.time): int(row.value or 0)
            for row in table.rows
            if row.quantity in _COUNTED_BY.values()
        }
        self._caveats = grouped_by_condition(table.caveats)
        self._fits = grouped_by_condition(table.fits)
        self._regressions = [fit for fit in table.fits if fit.design]

    def result(
        self, row: Row, state: str | None, names_a_method: bool, unit: ExposureUnit
    ) -> ModelResult:
        """The `row` with the findings that bear on it, and the number of events behind it.

        `state` is what the requirement has in brackets, and `unit` is that of the row's time.
        """
        measure = Measure(row.quantity, state, row.time and row.time * unit.size)
        quantity = row.quantity.removesuffix("_ratio")
        if row.from_state:
            quantity = f"{row.from_state}:{row.to_state}_{quantity}"
        fit, default_fit = self._fits_behind(row)
        keys = keys_covering(row.condition)
        caveats = [TYPICAL_DATA, *(caveat for key in keys for caveat in self._caveats[key])]
        bearings = bearings_on_estimate(quantity, fit, caveats, names_a_method)
        if row.method == AGAINST:
            bearings += [Bearing(caveat) for caveat in caveats if caveat.finding.on_ratios]
        events = [rate.rpartition("_")[0] for rate in rates_behind(quantity)]
        if set(events) & set(refuted_events(fit, default_fit)):
            bearings.append(Bearing(Caveat("method_refuted", "", row.condition)))
        return ModelResult(
            measure,
            scaled_numbers(row, unit_of_result(row.unit).size ** measure.power),
            row.condition,
            uncertain=True,
            bearings=tuple(bearings),
            events=self._observed_count(row, default_fit, events),
            time_unit=self.age_unit if row.quantity == UNRELIABILITY else None,
        )

    def _fits_behind(self, row: Row) -> tuple[Fit, Fit]:
        """The fit of the row's method, and the fit that a model would take by default."""
        if any(fit.method == row.method for fit in self._regressions):
            fits = [f for f in self._regressions if f.condition.items() <= row.condition.items()]
        else:
            fits = [fit for fit in self._fits[key_of(row.condition)] if not fit.design]
        # The fits of the row's exposure come first.
        fits = sorted(fits, key=lambda fit: fit.exposure != unit_of_result(row.unit).exposure)
        empty_fit = Fit(str(row.method), {}, ())
        default_fit = next((fit for fit in fits if fit.longest_s is not None), empty_fit)
        # Long outages and ratios have the confidence limits that go with the recommended rates.
        fallback = default_fit if row.method in (KAPLAN_MEIER, AGAINST, ENCOUNTERS) else empty_fit
        fit = next((f for f in fits if f.method == row.method and not f.survival), fallback)
        if row.method in (KAPLAN_MEIER, ENCOUNTERS):
            fit = replace(fit, method=row.method)
        return replace(fit, condition=row.condition), default_fit

    def _observed_count(self, row: Row, default_fit: Fit, events: Sequence[str]) -> int | None:
        """The number of cases behind the row, or else that of the rarest of `events`."""
        counted = _COUNTED_BY.get(row.quantity.removesuffix("_ratio"), "")
        if counted or row.method == ENCOUNTERS:
            return self._counts.get((counted, key_of(row.condition), row.time))
        observed = default_fit.events or {}
        return min((round(observed[event]) for event in events if event in observed), default=None)


def _rows_for(
    written: WrittenRequirement, table: RateTable, age_unit: str
) -> tuple[list[Row], bool]:
    """The rows to which a requirement applies, and whether it names a method.

    In its brackets, a requirement may have channels, a method, a time and a transition, with commas
    between.
    """
    rows = [row for row in table.rows if row.quantity == written.quantity and not row.term]
    channels = {_channel_key(row.condition[CHANNEL]) for row in rows if CHANNEL in row.condition}
    details = {detail for detail in written.details if _channel_key(detail) not in channels}
    if named := channels & set(map(_channel_key, written.details)):
        rows = [row for row in rows if _channel_key(row.condition[CHANNEL]) in named]
    methods = {str(row.method) for row in table.rows} & details
    if methods:
        rows = [row for row in rows if row.method in methods]
        rows = [row for row in rows if row.time is None or row.quantity in _WITH_A_TIME]
    else:
        # By default: the recommended rows, the ratios of releases, and a formula's predictions.
        regressions = [fit.method for fit in table.fits if fit.design and fit.longest_s is not None]
        rows = [row for row in rows if row.recommended or row.method in (AGAINST, *regressions)]
    for detail in details - methods:
        rows = [row for row in rows if _has_detail(row, detail, age_unit)]
    # Without --longer-than, the lengths move with the longest outage, so none can be required.
    has_lengths = any(row.quantity == LONG_OUTAGE_RATE for row in table.rows)
    if not rows or (written.quantity.startswith(LONG_OUTAGE_RATE) and not has_lengths):
        cause = f"{quoted(show_subject(written.quantity, written.state))} is not among the results."
        raise InputError(cause, _remedy_for_no_rows(written.quantity, table), "--require")
    return rows, bool(methods)


def _channel_key(name: Label) -> frozenset[str]:
    """A channel's or a pair's name, whatever its letter case, its spaces and its order."""
    return frozenset(map(str.casefold, channels_in(name)))


def _has_detail(row: Row, detail: str, unit: str) -> bool:
    """Whether the row is about the time, such as "3s", or the transition, such as "ok:lost"."""
    if row.quantity in _WITH_A_TIME and row.time is not None:
        wanted = parse_age(detail, "--require", unit)
        return math.isclose(row.time * exposure_unit(unit).size, wanted)
    return row.from_state is not None and detail == f"{row.from_state}:{row.to_state}"


def _remedy_for_no_rows(quantity: str, table: RateTable) -> str:
    known = dict.fromkeys(r.quantity for r in table.rows if r.recommended or r.method == AGAINST)
    if quantity.endswith("_ratio") and not any(row.method == AGAINST for row in table.rows):
        return "Name the old release with --against."
    if quantity.removesuffix("_ratio") == LONG_OUTAGE_RATE and LONG_OUTAGE_RATE not in known:
        return "Say how long with --longer-than, as in --longer-than 1s."
    if quantity == LONG_OUTAGE_PROBABILITY and quantity not in known:
        return "Give --encounters, and say how long with --longer-than."
    if quantity in known:
        channels = dict.fromkeys(
            r.condition.get(CHANNEL) for r in table.rows if r.quantity == quantity
        )
        return ("" if None in channels else f"The channels are: {listed(channels, 40)}. ") + (
            "In brackets, name a method as in unavailability(panel), a time of --longer-than as in "
            "long_outage_rate(3s), or a transition as in rate(ok:lost) or rate(ok:lost, panel)."
        )
    if quantity == UNRELIABILITY and B10_LIFE in known:
        return "Say by which age with --at."
    if quantity == "failure_rate" and B10_LIFE in known:
        return (
            "Lives need not have a constant rate. To assume one, write failure_rate(exponential)."
        )
    return choose_from(quantity, known, "quantities")


def _unit_for(written: WrittenRequirement, rows: Sequence[Row], unit: str) -> ExposureUnit:
    """The unit of the `rows`. If some are per distance and some per time, the limit says which."""
    row_units = (unit_of_result(row.unit) for row in rows if row.unit)
    by_exposure = {row_unit.exposure: row_unit for row_unit in row_units}
    if len(by_exposure) < 2:
        return next(iter(by_exposure.values()), exposure_unit(unit))
    # A limit with a unit ends in a letter.
    if not re.search(r"[^\W\d]\s*$", written.limit):
        cause = (
            f"{quoted(written.text)} has no unit, and the results are per distance and per time."
        )
        raise InputError(cause, "Write the limit like 0.1/km or 2/h.", "--require")
    amount = amount_in(written.limit)
    return by_exposure.get(amount[2].exposure if amount else None, exposure_unit(unit))


def _pooling_caveats(rows: Sequence[Row], table: RateTable) -> list[Caveat]:
    """A caveat if the rows pool a formula's conditions, whose mean would hide the worst one."""
    is_predicted = table.is_formula_whole and any(
        set(table.pooled_columns) <= set(row.condition) for row in rows
    )
    if is_predicted or not table.pooled_columns:
        return []
    message = (
        f"The formula does not predict {rows[0].quantity} in every condition, so it would be "
        f"judged only on the mean over {listed(table.pooled_columns)}. Add "
        f"{' '.join(f'--by {column}' for column in table.pooled_columns)}."
    )
    return [Caveat("formula_pools", message)]
