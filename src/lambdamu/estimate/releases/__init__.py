"""Whether a release is better or worse than an earlier one, in each condition and quantity.

A release is better or worse if the confidence limits of the ratio new/old exclude 1. The limits are
in `ratios`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import Exposure
from lambdamu.core.findings import Effect
from lambdamu.core.findings.bearing import limits_in_doubt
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
    show_condition,
)
from lambdamu.estimate.methods.renewal import RENEWAL, RENEWAL_METHODS
from lambdamu.estimate.releases.ratios import (
    DriveVariance,
    at_confidence,
    between_drives,
    heterogeneity_of,
    ratio_of,
    with_other_conditions,
)
from lambdamu.estimate.releases.release import UNAVAILABILITY, Release, Subject, by_condition
from lambdamu.fits.names import AGAINST, FAILURE, LONG_OUTAGE_RATE, REPAIR
from lambdamu.fits.table import ConditionKey, RateTable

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


class Estimates(NamedTuple):
    """A release's table, with the unit and the confidence of its rows."""

    table: RateTable
    unit: str
    confidence: float


class _Pair(NamedTuple):
    """One condition in both releases."""

    new: Release
    old: Release

    @property
    def methods(self) -> tuple[str, str]:
        """The method of each release. Two may count different things, so then both take renewal."""
        if self.new.method != self.old.method and all(
            release.has_method(RENEWAL) for release in self
        ):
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

    def drive_variances(self, subject: Subject) -> list[DriveVariance]:
        """How the drives of each release differ in `subject`."""
        variances = []
        for release in self:
            drives, spread = release.drives, release.spread(subject)
            variance = (
                DriveVariance(drives.runs, max(drives.length, TINY))
                if drives
                else DriveVariance(1.0, TINY)
            )
            if spread:
                variance = variance._replace(by_chance=spread.by_chance, variance=spread.variance)
            variances.append(variance)
        return variances


def compare_releases(new: Estimates, old: Estimates) -> RateTable:
    """The ratios of `new` over `old`, whose limits hold all together at the new confidence."""
    new_conditions, old_conditions = (
        by_condition(new.table, new.unit),
        by_condition(old.table, old.unit),
    )
    pairs = {
        key: _Pair(release, old_conditions[key])
        for key, release in new_conditions.items()
        if key in old_conditions
    }
    if not pairs:
        labels = [show_condition(release.condition) for release in old_conditions.values()]
        raise InputError(
            "The two releases have no condition in common.",
            f"The old one has: {listed(labels)}. Leave whatever names the release out of --by.",
            "--against",
        )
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
    return RateTable(
        rows, [*_caveats(new_conditions, old_conditions, pairs), *_caveats_of_the_old(old.table)]
    )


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
    of_all = heterogeneity_of(
        variance for pair in pairs.values() for variance in pair.drive_variances(subject)
    )
    for key, pair in pairs.items():
        new, old = (
            at_confidence(
                release.interval(subject, method, pair.exposure),
                given,
                confidence,
                is_share=subject.quantity == UNAVAILABILITY,
                drives=release.drives.runs if release.drives else 1,
            )
            for release, method, given in zip(pair, pair.methods, given_confidences, strict=True)
        )
        ratio, variances = ratio_of(new, old), pair.drive_variances(subject)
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
    freedom = sum(
        release.drives.runs - 1 for pair in pairs.values() for release in pair if release.drives
    )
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
    if undriven := [
        f"({show_condition(old_conditions[key].condition)})"
        for key in old_conditions
        if key not in new_conditions
    ]:
        message = f"Only the old release has {listed(undriven, 6)}. Nothing is shown for that."
        yield Caveat("not_in_new_release", message)


def _has_open_limit(pair: _Pair) -> bool:
    intervals = [
        release.interval(subject, method, pair.exposure)
        for subject in _subjects(pair)
        for release, method in zip(pair, pair.methods, strict=True)
        if subject.time_s is None
    ]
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
