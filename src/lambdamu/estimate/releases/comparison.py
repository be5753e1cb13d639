"""Whether a release is better or worse than an earlier one, in each condition and quantity."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import Exposure
from lambdamu.core.findings.bearing import limits_in_doubt
from lambdamu.core.findings.catalogue import OF_THE_OLD
from lambdamu.core.findings.effects import Effect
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
from lambdamu.estimate.methods.renewal.rates import RENEWAL, RENEWAL_METHODS
from lambdamu.estimate.releases.ratios import (
    Driven,
    at_confidence,
    between_drives,
    excess_of,
    ratio_of,
    with_other_conditions,
)
from lambdamu.estimate.releases.release import UNAVAILABILITY, Release, Subject, by_condition
from lambdamu.fits.names import AGAINST, FAILURE, LONG_OUTAGE_RATE, REPAIR
from lambdamu.fits.table import ConditionKey, RateTable

_SAME_STEP, _LEAST_FREEDOM = 0.02, 3
_MESSAGES = {
    "one_drive_each": "Each release is one drive, or nearly all of it is, so nothing shows how "
    "much drives differ by themselves. The ratios are about these two, and meet no requirement. "
    "Add drives, to either.",
    "few_drives": "So few drives hardly show how much drives differ by themselves, and so the "
    "limits are very wide. Five of about equal length, in both releases together, are a start.",
    "not_in_old_release": "The old release has no such condition, so nothing is shown for it.",
    "steps_differ": "The releases were inspected at different steps, and a shorter step sees more "
    "short outages. The limits of λ and μ are widened by the ratio of the steps.",
    "too_short_to_compare": "A log is too short, or too sparse, to vouch for one of its limits. "
    "That limit of the ratio is open.",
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
        """Two methods may count different things, but renewal is there for every log."""
        if self.new.method != self.old.method and all(own.has_method(RENEWAL) for own in self):
            return RENEWAL, RENEWAL
        return self.new.method, self.old.method

    @property
    def exposure(self) -> Exposure:
        """The first that both have their failure rate in."""
        for exposure in (own for own in self.new.exposures if own in self.old.exposures):
            return exposure
        cause = "The failures of the two releases are not counted against the same thing."
        raise InputError(cause, "Give both per time, per distance or per demand.", "--against")

    @property
    def step_ratio(self) -> float:
        """New over old, where failures are counted. A step r times as long sees at least 1/r."""
        is_counted = any(method in RENEWAL_METHODS for method in self.methods)
        if not is_counted or self.new.step_s == self.old.step_s:
            return 1.0
        return self.new.step_s / self.old.step_s if self.old.step_s else math.inf

    def driven(self, subject: Subject) -> list[Driven]:
        """Of each release."""
        found = []
        for release in self:
            drives, spread = release.drives, release.spread(subject)
            own = Driven(drives.runs, max(drives.length, TINY)) if drives else Driven(1.0, TINY)
            if spread:
                own = own._replace(by_chance=spread.by_chance, variance=spread.variance)
            found.append(own)
        return found


def compare_releases(new: Estimates, old: Estimates) -> RateTable:
    """The ratios of `new` over `old`, whose limits hold all together at the new confidence."""
    news, olds = by_condition(new.table, new.unit), by_condition(old.table, old.unit)
    pairs = {key: _Pair(own, olds[key]) for key, own in news.items() if key in olds}
    if not pairs:
        raise InputError(
            "The two releases have no condition in common.",
            f"The old one has: {listed(show_condition(own.condition) for own in olds.values())}. "
            "Leave whatever names the release out of --by.",
            "--against",
        )
    subjects = _subjects(next(iter(pairs.values())))
    confidence = 1 - (1 - new.confidence) / (len(pairs) * len(subjects))
    ratios = {
        subject: dict(_ratios(pairs, subject, (new.confidence, old.confidence), confidence))
        for subject in subjects
    }
    rows = [
        _row(subject, ratios[subject].get(key, NO_INFORMATION), own, new.unit)
        for key, own in news.items()
        for subject in subjects
    ]
    return RateTable(rows, [*_caveats(news, olds, pairs), *_carried_over(old.table)])


def _subjects(pair: _Pair) -> list[Subject]:
    if not (pair.new.has_repairs and pair.old.has_repairs):
        return [Subject(FAILURE.rate)]
    plain = map(Subject, (FAILURE.rate, REPAIR.rate, UNAVAILABILITY))
    return [*plain, *(Subject(LONG_OUTAGE_RATE, time_s) for time_s in pair.new.lengths_s())]


def _ratios(
    pairs: Mapping[ConditionKey, _Pair],
    subject: Subject,
    own_confidences: Sequence[float],
    confidence: float,
) -> Iterator[tuple[ConditionKey, Interval]]:
    of_all = excess_of(own for pair in pairs.values() for own in pair.driven(subject))
    for key, pair in pairs.items():
        new, old = (
            at_confidence(
                release.interval(subject, method, pair.exposure),
                own,
                confidence,
                is_share=subject.quantity == UNAVAILABILITY,
                drives=release.drives.runs if release.drives else 1,
            )
            for release, method, own in zip(pair, pair.methods, own_confidences, strict=True)
        )
        ratio, driven = ratio_of(new, old), pair.driven(subject)
        if of_all.freedom:
            excess = with_other_conditions(excess_of(driven), of_all)
            ratio = between_drives(ratio, driven, excess, confidence)
        if subject.quantity in (FAILURE.rate, REPAIR.rate):
            # The release with the longer step may have missed that many times the short outages.
            low, high = min(pair.step_ratio, 1), max(pair.step_ratio, 1)
            ratio = Interval(ratio.value, ratio.low * low, ratio.high * high)
        yield key, ratio


def _row(subject: Subject, ratio: Interval, new: Release, unit: str) -> Row:
    higher, lower = (BETTER, WORSE) if subject.quantity == REPAIR.rate else (WORSE, BETTER)
    # Without a value, the limits are held against equal releases.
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
    news: Mapping[ConditionKey, Release],
    olds: Mapping[ConditionKey, Release],
    pairs: Mapping[ConditionKey, _Pair],
) -> Iterator[Caveat]:
    freedom = sum(own.drives.runs - 1 for pair in pairs.values() for own in pair if own.drives)
    if round(freedom, 1) < _LEAST_FREEDOM and not any(p.old.is_outdated for p in pairs.values()):
        code = "few_drives" if freedom else "one_drive_each"
        yield Caveat(code, _MESSAGES[code])
    for key, new in news.items():
        pair = pairs.get(key)
        applies = {
            "not_in_old_release": pair is None,
            "steps_differ": pair and abs(pair.step_ratio - 1) > _SAME_STEP,
            "too_short_to_compare": pair and not pair.old.is_outdated and _has_open_limit(pair),
            "old_rates_outdated": pair and pair.old.is_outdated,
        }
        yield from (Caveat(c, _MESSAGES[c], new.condition) for c in applies if applies[c])
    if undriven := [f"({show_condition(olds[key].condition)})" for key in olds if key not in news]:
        message = f"Only the old release has {listed(undriven, 6)}. Nothing is shown for that."
        yield Caveat("not_in_new_release", message)


def _has_open_limit(pair: _Pair) -> bool:
    intervals = [
        release.interval(subject, method, pair.exposure)
        for subject in _subjects(pair)
        for release, method in zip(pair, pair.methods, strict=True)
        if subject.time_s is None
    ]
    return any(own.high == math.inf or (own.value > 0 and own.low == 0) for own in intervals)


def _carried_over(old: RateTable) -> Iterator[Caveat]:
    """What the old release's caveats say of its rows and its runs; the limits cover the rest."""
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
