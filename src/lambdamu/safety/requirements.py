"""Requirements such as "risk < 1e-8", judged on the unfavourable end of each interval."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.units import parse_quantity, seconds_per
from lambdamu.safety.study import POWERS, Finding, Key

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_QUANTITY = r"\s*(\w+)\s*(?:\(\s*['\"]?(.+?)['\"]?\s*\))?\s*"


@dataclass(frozen=True)
class Requirement:
    """A limit, in seconds, on a quantity at every time and under every condition reported."""

    text: str
    quantity: str
    state: str | None
    comparison: str
    limit: float

    def applies_to(self, key: Key) -> bool:
        """Whether it is about `key`."""
        return (key.quantity, key.state) == (self.quantity, self.state)

    def unfavourable(self, findings: Sequence[Finding]) -> float:
        """The value or limit that comes closest to breaking it."""
        above = self.comparison.startswith("<")
        ends = [
            (f.interval.high if above else f.interval.low) if f.uncertain else f.interval.value
            for f in findings
            if self.applies_to(f.key)
        ]
        ends = [(math.inf if above else 0.0) if math.isnan(end) else end for end in ends]
        return max(ends) if above else min(ends)

    def is_met_by(self, value: float) -> bool:
        """Whether `value` keeps the limit."""
        return bool(_COMPARISONS[self.comparison](value, self.limit))


def parse_subject(text: str, keys: Sequence[Key], option: str) -> tuple[str, str | None]:
    """'risk' or 'probability(S3)', if it is among `keys`."""
    match = re.fullmatch(_QUANTITY, text)
    if match and any((key.quantity, key.state) == match.groups() for key in keys):
        return match[1], match[2]
    known = dict.fromkeys(
        k.quantity if k.state is None else f"{k.quantity}({k.state})" for k in keys
    )
    timed = " Values over time need --at." if "unreliability" in text or "reach" in text else ""
    raise InputError(
        f"{quoted(text.strip())} is not among the results.{timed}",
        choose_from(text.strip(), known, "quantities"),
        option,
    )


def parse_requirement(text: str, keys: Sequence[Key], unit: str) -> Requirement:
    """A bare number for a time or a rate is in `unit`."""
    match = re.fullmatch(r"(.+?)(?<!-)(<=|>=|<|>)([^<>=]+)", text)
    if not match:
        raise InputError(
            f"{quoted(text)} is not a requirement.",
            'Write it like "risk < 1e-8" or "mttf > 1000 h", and repeat --require for several.',
            "--require",
        )
    quantity, state = parse_subject(match[1], keys, "--require")
    try:
        limit, power = parse_quantity(match[3])
    except InputError as error:
        raise error.at("--require") from None
    wanted = POWERS.get(quantity, 0)
    if power not in (0, wanted):
        raise InputError(
            f"The unit in {quoted(text)} does not suit {quantity}.", "Correct it.", "--require"
        )
    return Requirement(
        text, quantity, state, match[2], limit if power else limit * seconds_per(unit) ** wanted
    )
