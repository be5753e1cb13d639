"""Requirements such as "risk < 1e-8", judged on the unfavourable end of each interval."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.results import Verdict, make_row
from lambdamu.core.units import parse_quantity, seconds_per
from lambdamu.models.measures import Measure
from lambdamu.safety.study import ModelResult

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_QUANTITY = r"\s*(\w+)\s*(?:\(\s*['\"]?(.+?)['\"]?\s*\))?\s*"
_REQUIREMENT = re.compile(r"(.+?)(?<!-)(<=|>=|<|>)([^<>=]+)")


@dataclass(frozen=True)
class Requirement:
    """A limit, in seconds, on a quantity at every time and under every condition reported."""

    text: str
    quantity: str
    state: str | None
    comparison: str
    limit: float

    @property
    def subject(self) -> str:
        """'risk' or 'probability(S3)'."""
        return self.quantity if self.state is None else f"{self.quantity}({self.state})"

    def applies_to(self, measure: Measure) -> bool:
        """Whether it is about `measure`."""
        return (measure.quantity, measure.state) == (self.quantity, self.state)

    def unfavourable(self, results: Sequence[ModelResult]) -> float:
        """The value or limit that comes closest to breaking it."""
        above = self.comparison.startswith("<")
        side = "high" if above else "low"
        ends = [_end(own, side) for own in results if self.applies_to(own.measure)]
        ends = [(math.inf if above else 0.0) if math.isnan(end) else end for end in ends]
        return max(ends) if above else min(ends)

    def verdict(self, results: Sequence[ModelResult], unit: str) -> Verdict:
        """Whether `results` meet it."""
        worst, power = self.unfavourable(results), Measure(self.quantity).power
        judged, limit = (make_row("", value, power, unit) for value in (worst, self.limit))
        return Verdict(self.text, self.is_met_by(worst), judged.value, limit.value, limit.unit)

    def is_met_by(self, value: float) -> bool:
        """Whether `value` keeps the limit."""
        return bool(_COMPARISONS[self.comparison](value, self.limit))


def _end(result: ModelResult, side: str) -> float:
    """The limit on one side, or the value if there are none; NaN for an unproven limit."""
    if side in result.unproven:
        return math.nan
    end: float = getattr(result.interval, side if result.uncertain else "value")
    return end


def parse_subject(text: str, measures: Sequence[Measure], option: str) -> tuple[str, str | None]:
    """'risk' or 'probability(S3)', if it is among `measures`."""
    match = re.fullmatch(_QUANTITY, text)
    if match and any((measure.quantity, measure.state) == match.groups() for measure in measures):
        return match[1], match[2]
    known = dict.fromkeys(
        k.quantity if k.state is None else f"{k.quantity}({k.state})" for k in measures
    )
    timed = " Values over time need --at." if "unreliability" in text or "reach" in text else ""
    raise InputError(
        f"{quoted(text.strip())} is not among the results.{timed}",
        choose_from(text.strip(), known, "quantities"),
        option,
    )


def parse_requirement(text: str, measures: Sequence[Measure], unit: str) -> Requirement:
    """A requirement on one of `measures`."""
    if match := _REQUIREMENT.fullmatch(text):
        parse_subject(match[1], measures, "--require")
    return read_requirement(text, unit)


def read_requirement(text: str, unit: str) -> Requirement:
    """A bare number for a time or a rate is in `unit`."""
    match = _REQUIREMENT.fullmatch(text)
    if not match or not (subject := re.fullmatch(_QUANTITY, match[1])):
        raise InputError(
            f"{quoted(text)} is not a requirement.",
            'Write it like "risk < 1e-8" or "mttf > 1000 h", and repeat --require for several.',
            "--require",
        )
    quantity, state = subject.groups()
    try:
        limit, power = parse_quantity(match[3])
    except InputError as error:
        raise error.at("--require") from None
    wanted = Measure(quantity).power
    if power not in (0, wanted):
        raise InputError(
            f"The unit in {quoted(text)} does not suit {quantity}.", "Correct it.", "--require"
        )
    return Requirement(
        text, quantity, state, match[2], limit if power else limit * seconds_per(unit) ** wanted
    )
