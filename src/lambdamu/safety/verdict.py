"""The one function that gives a verdict on a requirement.

A requirement is met if, in every result, the unfavourable confidence limit keeps it, after the
findings that bear on that result have moved the limit or opened it. It is violated if, in some
result, even the favourable limit breaks it. Otherwise it is not shown. What a finding does is
declared in `core/findings/catalogue`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.core.findings.bearing import Bearing, limits_in_doubt
from lambdamu.core.findings.effects import Effect
from lambdamu.core.results import MET, NOT_SHOWN, VIOLATED, Verdict, make_row
from lambdamu.models.measures import PROBABILITIES
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.requirements import Requirement

# An upper limit of a probability above this says nothing.
_NO_BOUND = 0.999


class _Judged(NamedTuple):
    """A result's limits once its findings have moved them, and its own unfavourable limit."""

    result: ModelResult
    unfavourable: float
    favourable: float
    as_given: float
    # The findings that moved the unfavourable limit.
    obstacles: Sequence[Bearing]


def decide(requirement: Requirement, results: Sequence[ModelResult]) -> Verdict:
    """The verdict on `requirement`, from those of `results` that it is about.

    Raises
    ------
    InputError
        If a finding on one of them has the effect of a refusal.
    """
    judged = [_judged(requirement, result) for result in requirement.among(results)]
    for bearing in (bearing for own in judged for bearing in own.result.bearings):
        if bearing.caveat.finding.effect is Effect.REFUSAL:
            raise InputError(bearing.caveat.message, bearing.caveat.finding.remedy, "--require")
    sign = 1 if requirement.is_upper_limit else -1
    worst = max(judged, key=lambda own: (sign * own.unfavourable, sign * own.as_given))
    violations = [own for own in judged if not requirement.is_kept_by(own.favourable)]
    reason, remedy, assumptions = "", "", []
    if requirement.is_kept_by(worst.unfavourable):
        verdict, deciding, assumptions = MET, worst, _assumptions(judged)
    elif violations:
        verdict, deciding = VIOLATED, max(violations, key=lambda own: sign * own.favourable)
        reason = _why_violated(requirement, deciding)
    else:
        verdict, deciding = NOT_SHOWN, worst
        reason, remedy = _why_not_shown(requirement, worst)

    result, unit = deciding.result, requirement.unit
    value, limit = (
        make_row("", number, requirement.power, unit, time=result.measure.time_s)
        for number in (deciding.unfavourable, requirement.limit)
    )
    obstacles = _explaining(deciding) if verdict == NOT_SHOWN else ()
    return Verdict(
        requirement=requirement.text,
        met=verdict == MET,
        judged=value.value,
        limit=limit.value,
        unit=limit.unit,
        verdict=verdict,
        condition=dict(result.condition),
        time=limit.time,
        time_unit=None if limit.time is None else result.time_unit or unit,
        events=result.events,
        reason=reason,
        remedy=remedy,
        findings=_distinct(bearing.caveat.code for bearing in obstacles),
        assumptions=assumptions,
    )


def _judged(requirement: Requirement, result: ModelResult) -> _Judged:
    value, low, high = result.interval
    if not result.uncertain:
        low = high = value
    low, high = 0.0 if math.isnan(low) else low, math.inf if math.isnan(high) else high
    quantity = result.measure.quantity
    moving = [bearing for bearing in result.bearings if bearing.moves_limits]
    # A finding that can only make the results too favourable leaves a violation standing.
    on_both_sides = [b for b in moving if b.caveat.finding.either_way or limits_in_doubt(b.caveat)]
    raising = moving if requirement.is_upper_limit else on_both_sides
    lowering = on_both_sides if requirement.is_upper_limit else moving
    above = _factor((bearing.caveat.code, bearing.above) for bearing in raising)
    below = _factor((bearing.caveat.code, bearing.below) for bearing in lowering)
    moved_low, moved_high = _times(low, 1 / below, quantity), _times(high, above, quantity)
    obstacles = [
        b
        for b in moving
        if (b.above if requirement.is_upper_limit else b.below) > 1 or b.caveat.finding.either_way
    ]
    if requirement.is_upper_limit:
        return _Judged(result, moved_high, moved_low, high, obstacles)
    return _Judged(result, moved_low, moved_high, low, obstacles)


def _factor(by_code: Iterable[tuple[str, float]]) -> float:
    """Different findings multiply. Of one finding that comes several times, the largest counts."""
    largest = defaultdict[str, float](lambda: 1.0)
    for code, factor in by_code:
        largest[code] = max(largest[code], factor)
    return math.prod(largest.values())


def _times(limit: float, factor: float, quantity: str) -> float:
    """A factor of 0 or ∞ opens the limit. That of a probability acts on its odds."""
    if factor in (0, math.inf):
        return factor
    if quantity in PROBABILITIES and limit <= 1 and factor != 1:
        return limit * factor / (limit * factor + 1 - limit)
    return limit * factor


def _assumptions(judged: Sequence[_Judged]) -> list[str]:
    """Those of all results, since the pass rests on each."""
    bearings = (bearing for own in judged for bearing in own.result.bearings)
    return _distinct(
        bearing.caveat.finding.assumption
        for bearing in bearings
        if bearing.is_waived or bearing.caveat.finding.effect is not Effect.WITHHELD
    )


def _why_violated(requirement: Requirement, judged: _Judged) -> str:
    if not judged.result.uncertain:
        return f"The value is {requirement.show(judged.result.interval.value)}."
    side = "lower" if requirement.is_upper_limit else "upper"
    return f"Even the {side} limit is {requirement.show(judged.favourable)}."


def _explaining(judged: _Judged) -> list[Bearing]:
    """The findings that open the limit or take its worst case; or else those that widen it."""

    def having(effect: Effect) -> list[Bearing]:
        findings = ((bearing, bearing.caveat.finding) for bearing in judged.result.bearings)
        return [bearing for bearing, own in findings if own.effect is effect and own.reason]

    opening = [b for b in judged.obstacles if math.isinf(max(b.below, b.above))]
    gravest = [*having(Effect.WORST_CASE), *opening]
    return gravest or having(Effect.WIDER_LIMIT) or list(judged.obstacles)


def _why_not_shown(requirement: Requirement, judged: _Judged) -> tuple[str, str]:
    """The reason, and what would show the requirement."""
    findings = [bearing.caveat.finding for bearing in _explaining(judged)]
    reasons, remedies = [f.reason for f in findings], [f.remedy for f in findings]
    value, side = judged.result.interval.value, "upper" if requirement.is_upper_limit else "lower"
    if 0 < judged.unfavourable < math.inf:
        estimate = f"The estimate is {requirement.show(value)}, and the" if value >= 0 else "The"
        reasons.insert(0, f"{estimate} {side} limit is {requirement.show(judged.unfavourable)}.")
        is_widened = any(finding.effect is not Effect.MARGIN for finding in findings)
        is_widened |= any(finding.either_way for finding in findings)
        if not is_widened and not requirement.is_kept_by(judged.as_given):
            remedies.append(_more_data(requirement, judged))
    elif not findings:
        reasons, remedies = [f"There is no {side} limit."], ["The caveats say what is missing."]
    return " ".join(_distinct(reasons)), " ".join(_distinct(remedies))


def _more_data(requirement: Requirement, judged: _Judged) -> str:
    """A log margin shrinks with the root of the data, and a bound on no events in proportion."""
    value, limit, result = judged.result.interval.value, requirement.limit, judged.result
    if result.events is None or not value >= 0 or not limit > 0:
        return "" if result.events is None else "More data could show it."
    if result.measure.quantity in PROBABILITIES and judged.as_given > _NO_BOUND:
        return "The data do not bound it: they show no repair, or no unit of that age."
    if not requirement.is_kept_by(value) or value == limit:
        return "The estimate does not keep it, so the system has to improve."
    if not 0 < judged.as_given < math.inf:
        return "More data could show it."
    if value in (0, math.inf):
        times = max(judged.as_given / limit, limit / judged.as_given)
        return f"About {_rounded_up(times)} times the data would show it, if none of it fails."
    times = (math.log(judged.as_given / value) / math.log(limit / value)) ** 2
    return f"About {_rounded_up(times)} times the data could show it, if the estimate stays."


def _rounded_up(times: float) -> str:
    return f"{math.ceil(10 * times) / 10:g}" if times < 10 else f"{float(f'{times:.2g}'):,.0f}"


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))
