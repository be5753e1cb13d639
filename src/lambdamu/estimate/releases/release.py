"""One release's estimates for one condition, read from its rows or its survival curve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.exposures import Exposure, unit_of_result
from lambdamu.core.findings.bearing import bearings_on_estimate, limits_in_doubt
from lambdamu.core.results import (
    NO_INFORMATION,
    Caveat,
    Interval,
    Row,
    scaled_numbers,
)
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.fits.names import CURVES, FAILURE, LONG_OUTAGE_RATE
from lambdamu.fits.stored import OUTDATED_RATES
from lambdamu.fits.table import (
    ConditionKey,
    Drives,
    DriveSpread,
    RateTable,
    grouped_by_condition,
    key_of,
)

UNAVAILABILITY = "unavailability"
_AGAINST_CONSTANT_RATES = {"not_exponential", "dependent_sojourns", "runs_differ"}


class Subject(NamedTuple):
    """A quantity that is compared. A long-outage rate has its threshold as `time_s`."""

    quantity: str
    time_s: float | None = None


def by_condition(table: RateTable, unit: str) -> dict[ConditionKey, "Release"]:
    """A `Release` for each condition that has a recommended failure rate."""
    rows = grouped_by_condition([*table.rows, *table.usual_tail])
    fits, caveats = grouped_by_condition(table.fits), grouped_by_condition(table.caveats)
    # Of several exposures, the first counts.
    drives = {key_of(condition): entry for condition, entry in reversed(table.drives)}
    return {
        key: Release(
            of_condition, fits[key], caveats[key] + caveats[frozenset()], drives.get(key), unit
        )
        for key, of_condition in rows.items()
        if any(row.recommended and row.quantity == FAILURE.rate for row in of_condition)
    }


class Release:
    """One condition of a release. `drives` is None if its rates file has nothing on them."""

    def __init__(
        self,
        rows: Sequence[Row],
        fits: Sequence[Fit],
        caveats: Sequence[Caveat],
        drives: Drives | None,
        unit: str,
    ) -> None:
        self._rows, self._fits, self._caveats, self.drives = rows, fits, caveats, drives
        self._unit_s = unit_of_result(unit).size
        failures = [row for row in rows if row.recommended and row.quantity == FAILURE.rate]
        self.condition, self.method = failures[0].condition, str(failures[0].method)
        self.exposures = [unit_of_result(row.unit).exposure for row in failures]

    @property
    def has_repairs(self) -> bool:
        """Whether the estimates come from a log, and not from a table of counts."""
        return any(row.quantity == UNAVAILABILITY for row in self._rows)

    @property
    def is_outdated(self) -> bool:
        """Whether the limits, from a rates file of an earlier version, are too narrow to be used.

        They are if they leave out how the runs differ, or take rates as constant against the
        evidence.
        """
        codes = {caveat.code for caveat in self._caveats}
        is_too_narrow = OUTDATED_RATES in codes and codes & _AGAINST_CONSTANT_RATES
        groups = max(self._observed("runs"), self._observed("rows"))
        return bool(is_too_narrow) or (self.drives is None and groups > 1)

    @property
    def step_s(self) -> float:
        """The time from one inspection to the next; 0 with exact times."""
        if self.drives:
            return self.drives.step_s
        steps = self._observed("inspections") - 1
        return self._observed("observed_time") * self._unit_s / steps if steps > 0 else 0.0

    def has_method(self, method: str) -> bool:
        """Whether any row comes from `method`."""
        return any(row.method == method for row in self._rows)

    def thresholds_s(self) -> list[float]:
        """The thresholds of the long-outage rates."""
        long_rows = (row for row in self._rows if row.quantity == LONG_OUTAGE_RATE)
        return [float(row.time or 0) * self._unit_s for row in long_rows]

    def interval(self, subject: Subject, method: str, exposure: Exposure) -> Interval:
        """One estimate in seconds or kilometres. A limit that the log cannot show is open."""
        if subject.time_s is None:
            estimate = self._of_row(subject.quantity, method, exposure)
        else:
            estimate = self._long_outage_rate(subject.time_s)
        on_limits = [caveat for caveat in self._caveats if limits_in_doubt(caveat)]
        bearings = [
            bearing
            for fit in self._fits
            if fit.recommended
            for bearing in bearings_on_estimate(subject.quantity, fit, on_limits)
        ]
        is_low_open = self.is_outdated or any(math.isinf(bearing.below) for bearing in bearings)
        is_high_open = self.is_outdated or any(math.isinf(bearing.above) for bearing in bearings)
        value, low, high = estimate
        return Interval(value, 0.0 if is_low_open else low, math.inf if is_high_open else high)

    def spread(self, subject: Subject) -> DriveSpread | None:
        """How the drives differ in `subject`. The unavailability stands in for other thresholds."""
        spreads = self.drives.spreads if self.drives else ()
        for spread in spreads:
            same_length = math.isclose(spread.time_s or 0, subject.time_s or 0)
            if spread.quantity == subject.quantity and same_length:
                return spread
        stand_ins = (s for s in spreads if s.quantity == UNAVAILABILITY and subject.time_s)
        return next(stand_ins, None)

    def _observed(self, quantity: str) -> float:
        return next((float(row.value or 0) for row in self._rows if row.quantity == quantity), 0.0)

    def _of_row(self, quantity: str, method: str, exposure: Exposure) -> Interval:
        for row in self._rows:
            is_wanted = (row.quantity, row.method, row.time) == (quantity, method, None)
            if is_wanted and unit_of_result(row.unit).exposure == exposure:
                return _in_base_units(row)
        return NO_INFORMATION

    def _long_outage_rate(self, time_s: float) -> Interval:
        rows = (row for row in self._rows if row.quantity == LONG_OUTAGE_RATE)
        for row, threshold_s in zip(rows, self.thresholds_s(), strict=True):
            if math.isclose(threshold_s, time_s):
                return _in_base_units(row)
        failure = self._of_row(FAILURE.rate, self.method, None)
        curves = next((fit.survival for fit in self._fits if fit.survival), None)
        if curves is None or time_s < self.step_s:
            # Long outages are no more frequent than all outages, if the steps find those.
            value = 0.0 if failure.value == 0 else math.nan
            return Interval(value, 0.0, failure.high if time_s >= self.step_s else math.inf)
        # The curves' limits are made to add to those of λ in squares, as in a model.
        low, value, high = (np.interp(time_s, curves["time_s"], curves[c]).item() for c in CURVES)
        if value == 0:
            return Interval(0.0, 0.0, failure.value * high)
        margins = Margins.of(failure).times(Margins.of(Interval(value, low, high)))
        return margins.around(failure.value * value)


def _in_base_units(row: Row) -> Interval:
    value, low, high = scaled_numbers(row, 1 / unit_of_result(row.unit).size)
    return Interval(value, 0.0 if math.isnan(low) else low, math.inf if math.isnan(high) else high)
