"""Whether a release is better or worse than an earlier one, in each condition and quantity.

Each release's estimates are read from its rows, or from its survival curve. A release is better or
worse if the confidence limits of the ratio new/old exclude 1. Their formulas are in `ratios`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import Exposure, unit_of_result
from lambdamu.core.findings import Effect
from lambdamu.core.findings.bearing import bearings_on_estimate, limits_in_doubt
from lambdamu.core.findings.catalogue import OF_THE_OLD
from lambdamu.core.numerics import TINY
from lambdamu.core.results import (
    BETTER,
    NO_INFORMATION,
    NOT_SHOWN,
    WORSE,
    Caveat,
    Interval,
    Row,
    make_row,
    scaled_numbers,
    show_condition,
)
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.estimate.methods.renewal import RENEWAL, RENEWAL_METHODS
from lambdamu.estimate.releases.ratios import (
    DriveVariance,
    at_confidence,
    between_drives,
    heterogeneity_of,
    ratio_of,
    with_other_conditions,
)
from lambdamu.fits.names import AGAINST, CURVES, FAILURE, LONG_OUTAGE_RATE, REPAIR
from lambdamu.fits.stored import OUTDATED_RATES
from lambdamu.fits.table import (
    ConditionKey,
    Drives,
    RateTable,
    grouped_by_condition,
    key_of,
    keys_covering,
)

# Steps that differ by less than this share count as equal.
_SAME_STEP = 0.02
# With fewer degrees of freedom between drives, a caveat says that the limits are very wide.
_LEAST_FREEDOM = 3
_MESSAGES = {
    "one_drive_each": "Each release is one drive, or nearly all of it is, so nothing shows how "
    "much drives differ by themselves. The ratios are about these two, and meet no requirement. "
    "Add drives, to either.",
    "few_drives": "So few drives hardly show how much drives differ by themselves, and so the "
    "limits are very wide. Five of about equal length, in both releases together, are a start.",
    "not_in_old_release": "The old release has no such condition, so nothing is shown for it.",
    "steps_differ": "The releases were inspected at different steps, and a shorter step sees more "
    "short outages. The limits of λ and μ are widened by the ratio of the steps.",
    "too_short_to_compare": "A log is too short, or too sparse, to show one of its limits, so "
    "that limit of the ratio is open. Record longer, or inspect more often.",
    "old_rates_outdated": "The old rates file is from an earlier version of lambdamu, whose "
    "limits do not allow for how its drives differ. They are not used. Give its logs instead.",
}

UNAVAILABILITY = "unavailability"
_AGAINST_CONSTANT_RATES = {"not_exponential", "dependent_sojourns", "runs_differ"}


class Estimates(NamedTuple):
    """A release's table, with the unit and the confidence of its rows."""

    table: RateTable
    unit: str
    confidence: float


class Subject(NamedTuple):
    """A quantity that is compared. A long-outage rate has its threshold as `time_s`."""

    quantity: str
    time_s: float | None = None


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

    def drive_variance(self, subject: Subject) -> DriveVariance:
        """How the drives differ in `subject`. The unavailability stands in for other thresholds."""
        if self.drives is None:
            return DriveVariance(1.0, TINY)
        runs, length, _, spreads = self.drives
        matching = [
            s
            for s in spreads
            if s.quantity == subject.quantity and math.isclose(s.time_s or 0, subject.time_s or 0)
        ]
        matching += [s for s in spreads if s.quantity == UNAVAILABILITY and subject.time_s]
        if not matching:
            return DriveVariance(runs, max(length, TINY))
        return DriveVariance(runs, max(length, TINY), matching[0].by_chance, matching[0].variance)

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


class _Pair(NamedTuple):
    """One condition in both releases."""

    new: Release
    old: Release

    @property
    def methods(self) -> tuple[str, str]:
        """The method of each release. Two may count different things, so then both take renewal."""
        both_have_renewal = self.new.has_method(RENEWAL) and self.old.has_method(RENEWAL)
        if self.new.method != self.old.method and both_have_renewal:
            return RENEWAL, RENEWAL
        return self.new.method, self.old.method

    @property
    def exposure(self) -> Exposure:
        """The first exposure that both releases have their failure rate in."""
        shared = [exposure for exposure in self.new.exposures if exposure in self.old.exposures]
        if not shared:
            cause = "The failures of the two releases are not counted against the same thing."
            raise InputError(cause, "Give both per time, per distance or per demand.", "--against")
        return shared[0]

    @property
    def step_ratio(self) -> float:
        """The new step over the old one, if failures are counted; else 1.

        A step that is r times as long sees at least 1/r of the outages.
        """
        is_counted = any(method in RENEWAL_METHODS for method in self.methods)
        if not is_counted or self.new.step_s == self.old.step_s:
            return 1.0
        return self.new.step_s / self.old.step_s if self.old.step_s else math.inf

    def intervals(self, subject: Subject) -> list[Interval]:
        """The new and the old estimate of `subject`."""
        by_method = zip(self, self.methods, strict=True)
        return [release.interval(subject, method, self.exposure) for release, method in by_method]


def compare_releases(new: Estimates, old: Estimates) -> RateTable:
    """The ratios of `new` over `old`, whose limits hold all together at the new confidence."""
    new_conditions, old_conditions = _by_condition(new), _by_condition(old)
    pairs = {
        key: _Pair(release, old_conditions[key])
        for key, release in new_conditions.items()
        if key in old_conditions
    }
    if not pairs:
        labels = [show_condition(release.condition) for release in old_conditions.values()]
        remedy = f"The old one has: {listed(labels)}. Leave whatever names the release out of --by."
        raise InputError("The two releases have no condition in common.", remedy, "--against")
    subjects = _subjects(next(iter(pairs.values())))
    confidence = 1 - (1 - new.confidence) / (len(pairs) * len(subjects))
    ratios = {
        subject: dict(_ratios(pairs, subject, (new.confidence, old.confidence), confidence))
        for subject in subjects
    }
    rows = [
        _ratio_row(subject, ratios[subject].get(key, NO_INFORMATION), release, new.unit)
        for key, release in new_conditions.items()
        for subject in subjects
    ]
    caveats = [*_caveats(new_conditions, old_conditions, pairs), *_caveats_of_the_old(old.table)]
    return RateTable(rows, caveats)


def _subjects(pair: _Pair) -> list[Subject]:
    if not (pair.new.has_repairs and pair.old.has_repairs):
        return [Subject(FAILURE.rate)]
    plain = map(Subject, (FAILURE.rate, REPAIR.rate, UNAVAILABILITY))
    return [*plain, *(Subject(LONG_OUTAGE_RATE, time_s) for time_s in pair.new.thresholds_s())]


def _ratios(
    pairs: Mapping[ConditionKey, _Pair],
    subject: Subject,
    given_confidences: Sequence[float],
    confidence: float,
) -> Iterator[tuple[ConditionKey, Interval]]:
    """The ratio of one quantity in each condition, with its limits at `confidence`."""
    of_all = heterogeneity_of(r.drive_variance(subject) for pair in pairs.values() for r in pair)
    is_share = subject.quantity == UNAVAILABILITY
    for key, pair in pairs.items():
        variances = [release.drive_variance(subject) for release in pair]
        by_release = zip(pair.intervals(subject), given_confidences, variances, strict=True)
        new, old = (
            at_confidence(interval, given, confidence, is_share, variance.drives)
            for interval, given, variance in by_release
        )
        ratio = ratio_of(new, old)
        if of_all.freedom:
            heterogeneity = with_other_conditions(heterogeneity_of(variances), of_all)
            ratio = between_drives(ratio, variances, heterogeneity, confidence)
        if subject.quantity in (FAILURE.rate, REPAIR.rate):
            # The release with the longer step may have missed that many times the short outages.
            low, high = min(pair.step_ratio, 1), max(pair.step_ratio, 1)
            ratio = Interval(ratio.value, ratio.low * low, ratio.high * high)
        yield key, ratio


def _ratio_row(subject: Subject, ratio: Interval, new: Release, unit: str) -> Row:
    higher, lower = (BETTER, WORSE) if subject.quantity == REPAIR.rate else (WORSE, BETTER)
    # A limit is open if it lies very far from the value, or, without a value, from 1.
    centred = ratio if 0 < ratio.value < math.inf else ratio._replace(value=1.0)
    return make_row(
        f"{subject.quantity}_ratio",
        centred.opened()._replace(value=ratio.value),
        unit=unit,
        time=subject.time_s,
        condition=new.condition,
        method=AGAINST,
        verdict=higher if ratio.low > 1 else lower if ratio.high < 1 else NOT_SHOWN,
    )


def _caveats(
    new_conditions: Mapping[ConditionKey, Release],
    old_conditions: Mapping[ConditionKey, Release],
    pairs: Mapping[ConditionKey, _Pair],
) -> Iterator[Caveat]:
    releases = (release for pair in pairs.values() for release in pair)
    freedom = sum(release.drives.runs - 1 for release in releases if release.drives)
    if round(freedom, 1) < _LEAST_FREEDOM and not any(p.old.is_outdated for p in pairs.values()):
        code = "few_drives" if freedom else "one_drive_each"
        yield Caveat(code, _MESSAGES[code])
    for key, new in new_conditions.items():
        pair = pairs.get(key)
        applies = {
            "not_in_old_release": pair is None,
            "steps_differ": pair and abs(pair.step_ratio - 1) > _SAME_STEP,
            "too_short_to_compare": pair and not pair.old.is_outdated and _has_open_limit(pair),
            "old_rates_outdated": pair and pair.old.is_outdated,
        }
        yield from (Caveat(c, _MESSAGES[c], new.condition) for c in applies if applies[c])
    if only_old := [old for key, old in old_conditions.items() if key not in new_conditions]:
        labels = [f"({show_condition(old.condition)})" for old in only_old]
        message = f"Only the old release has {listed(labels, 6)}. Nothing is shown for that."
        yield Caveat("not_in_new_release", message)


def _has_open_limit(pair: _Pair) -> bool:
    plain = [subject for subject in _subjects(pair) if subject.time_s is None]
    intervals = [interval for subject in plain for interval in pair.intervals(subject)]
    return any(x.high == math.inf or (x.value > 0 and x.low == 0) for x in intervals)


def _caveats_of_the_old(old: RateTable) -> Iterator[Caveat]:
    """The old release's caveats on its rows and runs. The ratios' limits allow for the others."""
    messages: dict[str, str] = {}
    for caveat in old.caveats:
        finding = caveat.finding
        # A doubt on one limit has opened that limit of the ratio, where it matters.
        if limits_in_doubt(caveat) or finding.on_ratios:
            continue
        if not caveat.condition or finding.effect is Effect.WITHHELD:
            messages.setdefault(caveat.code, caveat.message)
    for code, message in messages.items():
        yield Caveat(OF_THE_OLD + code, f"In the old release: {message}")


def _by_condition(estimates: Estimates) -> dict[ConditionKey, Release]:
    """A `Release` for each condition that has a recommended failure rate."""
    table, releases = estimates.table, {}
    fits, caveats = grouped_by_condition(table.fits), grouped_by_condition(table.caveats)
    # Of several exposures, the first counts.
    drives = {key_of(condition): summary for condition, summary in reversed(table.drives)}
    for key, rows in grouped_by_condition([*table.rows, *table.usual_tail]).items():
        if any(row.recommended and row.quantity == FAILURE.rate for row in rows):
            applying = [
                c for covering in keys_covering(rows[0].condition) for c in caveats[covering]
            ]
            releases[key] = Release(rows, fits[key], applying, drives.get(key), estimates.unit)
    return releases
