"""Requirements on estimated rates, such as "long_outage_rate < 2/h", in every condition."""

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
from lambdamu.core.results import Caveat, Row, Verdict, scaled_numbers
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.names import (
    AGAINST,
    B10_LIFE,
    LONG_OUTAGE_RATE,
    LONG_OUTAGES,
    OWN_DISTRIBUTION,
    UNRELIABILITY,
)
from lambdamu.fits.table import RateTable, grouped_by_condition, key_of, unit_of_ages
from lambdamu.models.measures import Measure
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.requirements import WrittenRequirement, show_subject
from lambdamu.safety.verdict import decide

_WITH_A_TIME = (LONG_OUTAGE_RATE, f"{LONG_OUTAGE_RATE}_ratio", UNRELIABILITY)
_HOW_TO_NAME = (
    "In brackets, name a method as in unavailability(panel), a time of --longer-than as in "
    "long_outage_rate(3s), or a transition as in rate(ok:lost) or rate(ok:lost, panel)."
)


def rate_verdicts(
    requirements: Sequence[WrittenRequirement], table: RateTable, unit: str
) -> tuple[Verdict, ...]:
    """Each requirement, judged on the recommended rows unless it names a method."""
    if not requirements:
        return ()
    verdicts, findings, of_ages = [], _Findings(table), unit_of_ages(table.rows, unit)
    for written in requirements:
        rows, methods = _rows_for(written, table, unit)
        # The usual lengths move with the longest outage, so nothing is required of them.
        has_lengths = any(row.quantity == LONG_OUTAGE_RATE for row in table.rows)
        if not rows or (written.quantity.startswith(LONG_OUTAGE_RATE) and not has_lengths):
            raise _no_such_rows(written, table)
        own = _unit_for(written, rows, unit)
        rows = [row for row in rows if unit_of_result(row.unit).exposure == own.exposure]
        pooling = _pooling_caveats(rows, table)
        results = [
            findings.result(written, row, bool(methods), own, of_ages).with_caveats(pooling)
            for row in rows
        ]
        verdicts.append(decide(written.in_unit(own.name), results))
    return tuple(verdicts)


class _Findings:
    """The caveats and fits of a table by condition, so that many conditions stay quick."""

    def __init__(self, table: RateTable) -> None:
        self._long_outages = {
            (key_of(row.condition), row.time): int(row.value or 0)
            for row in table.rows
            if row.quantity == LONG_OUTAGES
        }
        self._caveats = grouped_by_condition(table.caveats)
        self._fits = grouped_by_condition(table.fits)
        self._formulas = [fit for fit in table.fits if fit.design]

    def result(
        self,
        written: WrittenRequirement,
        row: Row,
        is_named: bool,
        unit: ExposureUnit,
        of_ages: str,
    ) -> ModelResult:
        """`row` with the findings that bear on it, and the number of events behind it."""
        measure = Measure(written.quantity, written.state, row.time and row.time * unit.size)
        size = unit_of_result(row.unit).size ** measure.power
        is_ratio, quantity = row.method == AGAINST, row.quantity.removesuffix("_ratio")
        if row.from_state:
            quantity = f"{row.from_state}:{row.to_state}_{quantity}"
        fit, default = self._fits_behind(row)
        keys = dict.fromkeys([key_of({}), key_of(row.condition)])
        caveats = [TYPICAL_DATA, *(caveat for key in keys for caveat in self._caveats[key])]
        bearings = bearings_on_estimate(quantity, fit, caveats, is_named)
        if is_ratio:
            bearings += [Bearing(caveat) for caveat in caveats if caveat.finding.on_ratios]
        events = [name.rpartition("_")[0] for name in rates_behind(quantity)]
        if set(events) & set(refuted_events(fit, default)):
            bearings.append(Bearing(Caveat("method_refuted", "", row.condition)))
        return ModelResult(
            measure,
            scaled_numbers(row, size),
            row.condition,
            uncertain=True,
            bearings=tuple(bearings),
            events=self._events(row, default, events),
            time_unit=of_ages if row.quantity == UNRELIABILITY else None,
        )

    def _fits_behind(self, row: Row) -> tuple[Fit, Fit]:
        """The fit of the row's method, and the one that is taken by default."""
        exposure = unit_of_result(row.unit).exposure
        fits = [fit for fit in self._formulas if fit.method == row.method] and self._formulas
        fits = fits or [fit for fit in self._fits[key_of(row.condition)] if not fit.design]
        fits = sorted(fits, key=lambda fit: fit.exposure != exposure)
        without_a_fit = Fit(str(row.method), {}, ())
        default = next((fit for fit in fits if fit.longest_s is not None), without_a_fit)
        # Long outages and ratios have the limits that go with the recommended rates.
        stand_in = default if row.method in (OWN_DISTRIBUTION, AGAINST) else without_a_fit
        fit = next((f for f in fits if f.method == row.method and not f.survival), stand_in)
        if row.method == OWN_DISTRIBUTION:
            fit = replace(fit, method=OWN_DISTRIBUTION)
        return replace(fit, condition=row.condition), default

    def _events(self, row: Row, default: Fit, events: Sequence[str]) -> int | None:
        if row.quantity.startswith(LONG_OUTAGE_RATE):
            return self._long_outages.get((key_of(row.condition), row.time))
        observed = default.events or {}
        return min((round(observed[event]) for event in events if event in observed), default=None)


def _unit_for(written: WrittenRequirement, rows: Sequence[Row], unit: str) -> ExposureUnit:
    """That of the rows; where they are per distance and per time, the limit says which."""
    units = {(own := unit_of_result(row.unit)).exposure: own for row in rows if row.unit}
    if len(units) < 2:
        return next(iter(units.values()), exposure_unit(unit))
    if not re.search(r"[^\W\d]\s*$", written.limit):
        raise InputError(
            f"{quoted(written.text)} has no unit, and the results are per distance and per time.",
            "Write the limit like 0.1/km or 2/h.",
            "--require",
        )
    amount = amount_in(written.limit)
    return units.get(amount[2].exposure if amount else None, exposure_unit(unit))


def _pooling_caveats(rows: Sequence[Row], table: RateTable) -> list[Caveat]:
    """Where a formula has no prediction, the mean over its conditions would hide the worst."""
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


def _rows_for(
    written: WrittenRequirement, table: RateTable, unit: str
) -> tuple[list[Row], set[str]]:
    """The rows that it is about, and the methods that it names."""
    details = {word.strip() for word in (written.state or "").split(",") if word.strip()}
    methods = {str(row.method) for row in table.rows} & details
    rows = [row for row in table.rows if row.quantity == written.quantity and not row.term]
    if methods:
        rows = [row for row in rows if row.method in methods]
        rows = [row for row in rows if row.time is None or row.quantity in _WITH_A_TIME]
    else:
        rows = _judged_by_default(rows, table)
    of_ages = unit_of_ages(table.rows, unit)
    for detail in details - methods:
        rows = [row for row in rows if _is_about(row, detail, of_ages)]
    return rows, methods


def _judged_by_default(rows: Sequence[Row], table: RateTable) -> list[Row]:
    """The recommended rows, the ratios of releases, and a formula's predictions."""
    regressions = [fit.method for fit in table.fits if fit.design and fit.longest_s is not None]
    return [row for row in rows if row.recommended or row.method in (AGAINST, *regressions)]


def _is_about(row: Row, detail: str, unit: str) -> bool:
    if row.quantity in _WITH_A_TIME and row.time is not None:
        return math.isclose(
            row.time * exposure_unit(unit).size, parse_age(detail, "--require", unit)
        )
    return row.from_state is not None and detail == f"{row.from_state}:{row.to_state}"


def _no_such_rows(written: WrittenRequirement, table: RateTable) -> InputError:
    known = dict.fromkeys(r.quantity for r in table.rows if r.recommended or r.method == AGAINST)
    quantity = written.quantity
    if quantity.endswith("_ratio") and not any(row.method == AGAINST for row in table.rows):
        remedy = "Name the old release with --against."
    elif quantity.removesuffix("_ratio") == LONG_OUTAGE_RATE and LONG_OUTAGE_RATE not in known:
        remedy = "Say how long with --longer-than, as in --longer-than 1s."
    elif quantity in known:
        remedy = _HOW_TO_NAME
    elif quantity == UNRELIABILITY and B10_LIFE in known:
        remedy = "Say by which age with --at."
    elif quantity == "failure_rate" and B10_LIFE in known:
        remedy = (
            "Lives need not have a constant rate. To assume one, write failure_rate(exponential)."
        )
    else:
        remedy = choose_from(quantity, known, "quantities")
    subject = show_subject(quantity, written.state)
    return InputError(f"{quoted(subject)} is not among the results.", remedy, "--require")
