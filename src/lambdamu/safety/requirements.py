"""Requirements such as "risk < 1e-8": how they are written, and which results they are about."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lambdamu.core.errors import InputError, choose_from, placed, quoted
from lambdamu.core.exposures import SECOND, amount_in, exposure_unit
from lambdamu.core.results import Caveat, make_row
from lambdamu.core.units import parse_quantity, unit_name
from lambdamu.models.measures import OVER_A_MISSION, Measure
from lambdamu.safety.model_result import ModelResult

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OVER_TIME = ("unreliability", "reach", "average")
_QUANTITY = r"\s*(\w+)\s*(?:\(\s*(.+?)\s*\))?\s*"
_REQUIREMENT = re.compile(r"(.+?)(?<!-)(<=|>=|<|>)([^<>=]+)")


@dataclass(frozen=True)
class Requirement:
    """A limit, in seconds, on a quantity at every time and under every condition reported.

    `unit` is that of the results, and `written_unit` that in which the user wrote the limit.
    """

    text: str
    quantity: str
    state: str | None
    comparison: str
    limit: float
    unit: str
    written_unit: str

    @property
    def is_upper_limit(self) -> bool:
        """Whether the quantity has to stay below the limit."""
        return self.comparison.startswith("<")

    @property
    def power(self) -> int:
        """The power of time in the unit of its quantity."""
        return Measure(self.quantity).power

    def applies_to(self, measure: Measure) -> bool:
        """Whether it is about `measure`."""
        return (measure.quantity, measure.state) == (self.quantity, self.state)

    def is_kept_by(self, value: float) -> bool:
        """Whether `value` is on the right side of the limit."""
        return bool(_COMPARISONS[self.comparison](value, self.limit))

    def show(self, value: float) -> str:
        """`value` in the unit of the limit, so that the two can be compared."""
        row = make_row("", value, self.power, self.written_unit)
        unit = f" {row.unit}".replace(" 1/", "/") if row.unit else ""
        return "∞" if row.value is None else f"{row.value:.4g}{unit}"

    def among(self, results: Sequence[ModelResult]) -> list[ModelResult]:
        """The results that it is judged on.

        Where the long run is empty, the values at a time and their averages make up for it.
        """
        own = [result for result in results if self.applies_to(result.measure)]
        if not any(map(self._is_of_an_end, own)):
            return own
        if any(result.measure.time_s for result in own):
            return own + [r for r in results if r.measure.quantity == self._over_a_mission]
        return [r.with_caveats(self.caveats([r])) for r in own]

    def caveats(self, results: Sequence[ModelResult]) -> list[Caveat]:
        """What to ask for, if the long run of the model is no evidence for it."""
        if not any(map(self._is_of_an_end, results)):
            return []
        average = self._over_a_mission
        if any(self.applies_to(result.measure) and result.measure.time_s for result in results):
            instead = "at the times asked for" + (f", and on {average}" if average else "")
            outcome = f"is judged {instead}"
            remedy = ""
        else:
            outcome = "is not met"
            remedy = f" Ask for {average or 'it'} with --at and the length of the mission."
        message = (
            f"{quoted(self.text)} {outcome}: the model comes to an end, and its long-run "
            f"{show_subject(self.quantity, self.state)} leaves out what happens before.{remedy}"
        )
        return [Caveat("empty_long_run", message)]

    def measures_for(self, result: ModelResult) -> list[Measure]:
        """All that it is judged on, if only `result` was asked for."""
        average, time_s = self._over_a_mission, result.measure.time_s
        if average and time_s and self._is_of_an_end(result):
            return [Measure(average, None, time_s), result.measure]
        return [result.measure]

    @property
    def _over_a_mission(self) -> str | None:
        return OVER_A_MISSION.get(self.quantity) if self.state is None else None

    def _is_of_an_end(self, result: ModelResult) -> bool:
        return self.is_upper_limit and result.is_hidden and self.applies_to(result.measure)


def parse_subject(text: str, measures: Sequence[Measure], option: str) -> tuple[str, str | None]:
    """'risk' or 'probability(S3)', if it is among `measures`."""
    if match := re.fullmatch(_QUANTITY, text):
        # Quotes may be part of a state's name.
        for state in (match[2], _unquoted(match[2])):
            if any((measure.quantity, measure.state) == (match[1], state) for measure in measures):
                return match[1], state
    known = dict.fromkeys(
        k.quantity if k.state is None else f"{k.quantity}({k.state})" for k in measures
    )
    timed = " Values over time need --at." * any(word in text for word in _OVER_TIME)
    raise InputError(
        f"{quoted(text.strip())} is not among the results.{timed}",
        choose_from(text.strip(), known, "quantities"),
        option,
    )


def show_subject(quantity: str, state: str | None) -> str:
    """'risk' or 'probability(S3)'."""
    return quantity if state is None else f"{quantity}({state})"


def parse_requirement(text: str, measures: Sequence[Measure], unit: str) -> Requirement:
    """A requirement on one of `measures`."""
    if match := _REQUIREMENT.fullmatch(text):
        _, state = parse_subject(match[1], measures, "--require")
        return replace(split_requirement(text).in_unit(unit), state=state)
    return split_requirement(text).in_unit(unit)


class WrittenRequirement(NamedTuple):
    """A requirement whose `limit` is still text, as its unit may depend on the results."""

    text: str
    quantity: str
    state: str | None
    comparison: str
    limit: str

    def in_unit(self, unit: str) -> Requirement:
        """A bare number is in `unit`, and a distance or demands fit only a `unit` of their own."""
        own, wanted = exposure_unit(unit), Measure(self.quantity).power
        limit, power, written = amount_in(self.limit) or (*self._plain_limit(), SECOND)
        if power and (power, written.exposure) != (wanted, own.exposure):
            remedy = f"Write it in {unit_name(wanted, unit)}." if own.exposure else "Correct it."
            cause = f"The unit in {quoted(self.text)} does not suit {self.quantity}."
            raise InputError(cause, remedy, "--require")
        shown = written.name if power and amount_in(self.limit) else unit
        limit = limit if power else limit * own.size**wanted
        return Requirement(
            self.text, self.quantity, self.state, self.comparison, limit, unit, shown
        )

    def _plain_limit(self) -> tuple[float, int]:
        with placed("--require"):
            return parse_quantity(self.limit)


def split_requirement(text: str) -> WrittenRequirement:
    """Into its parts."""
    match = _REQUIREMENT.fullmatch(text)
    if not match or not (subject := re.fullmatch(_QUANTITY, match[1])):
        raise InputError(
            f"{quoted(text)} is not a requirement.",
            'Write it like "risk < 1e-8" or "mttf > 1000 h", and repeat --require for several.',
            "--require",
        )
    return WrittenRequirement(text, subject[1], _unquoted(subject[2]), match[2], match[3])


def _unquoted(state: str | None) -> str | None:
    return state and re.sub(r"""^['"]|['"]$""", "", state)
