"""The one function that gives a verdict on a requirement.

Each result has confidence limits, and findings that bear on it. A finding may move a limit outwards
by a factor, or open it altogether; `core/findings/catalogue` declares which. Of the two moved
limits, the unfavourable one is the upper limit for a requirement such as "risk < 1e-8", and the
lower limit for one such as "mttf > 1000 h". The verdict is

    met        if in every result the unfavourable limit keeps the requirement;
    violated   if in some result even the favourable limit breaks it;
    not shown  otherwise.

The verdict depends on typed values alone, and never on the text of a message.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.core.findings import Effect
from lambdamu.core.findings.bearing import Bearing, limits_in_doubt
from lambdamu.core.results import MET, NOT_SHOWN, VIOLATED, Verdict, make_row
from lambdamu.models.measures import PROBABILITIES
from lambdamu.safety.requirements import ModelResult, Requirement

# An upper limit of a probability that is above this bounds nothing.
_NO_BOUND = 0.999


class _Limits(NamedTuple):
    """The confidence limits of a `result`, after its findings have moved them.

    `unmoved` is the unfavourable limit before that, and `obstacles` are the findings that moved it.
    """

    result: ModelResult
    unfavourable: float
    favourable: float
    unmoved: float
    obstacles: Sequence[Bearing]


def decide(requirement: Requirement, results: Sequence[ModelResult]) -> Verdict:
    """The verdict on `requirement`, from those of the `results` to which it applies.

    Raises
    ------
    InputError
        If a finding on one of those results has the effect of a refusal.
    """
    judged = requirement.results_to_judge(results)
    bearings = [bearing for result in judged for bearing in result.bearings]
    for caveat in (bearing.caveat for bearing in bearings):
        if caveat.finding.effect is Effect.REFUSAL:
            raise InputError(caveat.message, caveat.finding.remedy, "--require")
    all_limits = [_moved_limits(requirement, result) for result in judged]
    # Multiplied by this sign, a larger number is always the less favourable one.
    sign = 1 if requirement.is_upper_limit else -1
    worst = max(all_limits, key=lambda limits: (sign * limits.unfavourable, sign * limits.unmoved))
    violations = [limits for limits in all_limits if not requirement.is_kept_by(limits.favourable)]
    reason = remedy = ""
    if requirement.is_kept_by(worst.unfavourable):
        verdict, deciding = MET, worst
    elif violations:
        verdict, deciding = VIOLATED, max(violations, key=lambda limits: sign * limits.favourable)
        reason = _why_violated(requirement, deciding)
    else:
        verdict, deciding = NOT_SHOWN, worst
        reason, remedy = _why_not_shown(requirement, worst)

    result, unit = deciding.result, requirement.unit
    limit = make_row("", requirement.limit, requirement.power, unit, time=result.measure.time_s)
    obstacles = _gravest_obstacles(deciding) if verdict == NOT_SHOWN else ()
    margins = [b for b in deciding.obstacles if b.caveat.finding.effect is Effect.MARGIN]
    return Verdict(
        requirement=requirement.text,
        met=verdict == MET,
        judged=make_row("", deciding.unfavourable, requirement.power, unit).value,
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
        # A pass rests on every result, so it lists the assumptions of all.
        assumptions=_assumptions(bearings) if verdict == MET else [],
        margins=_distinct(bearing.caveat.code for bearing in margins),
    )


def _moved_limits(requirement: Requirement, result: ModelResult) -> _Limits:
    """Apply the findings that bear on `result` to its confidence limits."""
    value, low, high = result.interval
    if not result.uncertain:
        low = high = value
    low = 0.0 if math.isnan(low) else low
    high = math.inf if math.isnan(high) else high
    # All these findings move the unfavourable limit. A finding that can only have made the results
    # too favourable leaves the other limit alone, so that a violation stands.
    moving = [bearing for bearing in result.bearings if bearing.moves_limits]
    two_sided = [b for b in moving if b.caveat.finding.either_way or limits_in_doubt(b.caveat)]
    raising, lowering = (moving, two_sided) if requirement.is_upper_limit else (two_sided, moving)
    above = _joint_factor((bearing.caveat.code, bearing.above) for bearing in raising)
    below = _joint_factor((bearing.caveat.code, bearing.below) for bearing in lowering)
    moved_low = _multiplied(low, 1 / below, result.measure.quantity)
    moved_high = _multiplied(high, above, result.measure.quantity)
    if requirement.is_upper_limit:
        obstacles = [b for b in moving if b.above > 1 or b.caveat.finding.either_way]
        return _Limits(result, moved_high, moved_low, high, obstacles)
    obstacles = [b for b in moving if b.below > 1 or b.caveat.finding.either_way]
    return _Limits(result, moved_low, moved_high, low, obstacles)


def _joint_factor(factors_by_code: Iterable[tuple[str, float]]) -> float:
    """The product of the factors of different findings. A repeated finding counts its largest."""
    largest = defaultdict[str, float](lambda: 1.0)
    for code, factor in factors_by_code:
        largest[code] = max(largest[code], factor)
    return math.prod(largest.values())


def _multiplied(limit: float, factor: float, quantity: str) -> float:
    """A limit times a `factor`, of which 0 and ∞ open the limit.

    For a probability p, the factor multiplies the odds p/(1 − p), so that it stays below 1.
    """
    if factor in (0, math.inf):
        return factor
    if quantity in PROBABILITIES and limit <= 1 and factor != 1:
        return limit * factor / (limit * factor + 1 - limit)
    return limit * factor


# Explaining the verdict. Nothing below changes it.


def _assumptions(bearings: Sequence[Bearing]) -> list[str]:
    """What a pass assumes. A finding that withholds passes counts only if the user waived it."""
    return _distinct(
        bearing.caveat.finding.assumption
        for bearing in bearings
        if bearing.is_waived or bearing.caveat.finding.effect is not Effect.WITHHELD
    )


def _why_violated(requirement: Requirement, limits: _Limits) -> str:
    if not limits.result.uncertain:
        return f"The value is {requirement.show(limits.result.interval.value)}."
    side = "lower" if requirement.is_upper_limit else "upper"
    return f"Even the {side} confidence limit is {requirement.show(limits.favourable)}."


def _gravest_obstacles(limits: _Limits) -> list[Bearing]:
    """The findings that best explain why a requirement is not shown.

    These are the findings that put a worst case into the limit or open it. Without any, they are
    those that have widened it, and failing that, all that move it.
    """

    def with_effect(effect: Effect) -> list[Bearing]:
        with_reason = (b for b in limits.result.bearings if b.caveat.finding.reason)
        return [bearing for bearing in with_reason if bearing.caveat.finding.effect is effect]

    opening = [b for b in limits.obstacles if math.isinf(max(b.below, b.above))]
    gravest = with_effect(Effect.WORST_CASE) + opening
    return gravest or with_effect(Effect.WIDER_LIMIT) or list(limits.obstacles)


def _why_not_shown(requirement: Requirement, limits: _Limits) -> tuple[str, str]:
    """The reason why the requirement is not shown, and what would show it."""
    findings = [bearing.caveat.finding for bearing in _gravest_obstacles(limits)]
    reasons = [finding.reason for finding in findings]
    remedies = [finding.remedy for finding in findings]
    value = limits.result.interval.value
    side = "upper" if requirement.is_upper_limit else "lower"
    if 0 < limits.unfavourable < math.inf:
        # The value is NaN where the data give only a bound.
        start = f"The estimate is {requirement.show(value)}, and the" if value >= 0 else "The"
        limit = requirement.show(limits.unfavourable)
        if 0 < limits.unmoved < math.inf and limits.unmoved != limits.unfavourable:
            limit = f"{requirement.show(limits.unmoved)}, or {limit} with a margin"
        reasons.insert(0, f"{start} {side} confidence limit is {limit}.")
        only_margins = all(f.effect is Effect.MARGIN and not f.either_way for f in findings)
        if only_margins and not requirement.is_kept_by(limits.unmoved):
            remedies.append(_advice_on_more_data(requirement, limits.result, limits.unmoved))
    elif not findings:
        return f"There is no {side} limit.", "The caveats say what is missing."
    return " ".join(_distinct(reasons)), " ".join(_distinct(remedies))


def _advice_on_more_data(requirement: Requirement, result: ModelResult, bound: float) -> str:
    """Whether more data would bring the unfavourable confidence limit `bound` within the limit.

    With n times the data, the distance of a confidence limit from the estimate shrinks by √n on the
    log scale. A bound that rests on no events at all shrinks by n.
    """
    value, limit = result.interval.value, requirement.limit
    if result.events is None:
        return ""
    if not (value >= 0 and limit > 0):
        return "More data could show it."
    if result.measure.quantity in PROBABILITIES and bound > _NO_BOUND:
        return "The data do not bound it: they show no repair, or no unit of that age."
    if not requirement.is_kept_by(value) or value == limit:
        return "The estimate itself misses the requirement, so more data is unlikely to show it."
    if not 0 < bound < math.inf:
        return "More data could show it."
    if value in (0, math.inf):
        factor = max(bound / limit, limit / bound)
        return f"About {_show_factor(factor)} times the data would show it, if none of it fails."
    factor = (math.log(bound / value) / math.log(limit / value)) ** 2
    return f"About {_show_factor(factor)} times the data could show it, if the estimate stays."


def _show_factor(factor: float) -> str:
    """A factor below 10 rounded up to one decimal, or a larger one to two significant digits."""
    if factor < 10:
        return f"{math.ceil(10 * factor) / 10:g}"
    return f"{float(f'{factor:.2g}'):,.0f}"


def _distinct(texts: Iterable[str]) -> list[str]:
    """The `texts` that are not empty, each once, in their order."""
    return list(dict.fromkeys(filter(None, texts)))
