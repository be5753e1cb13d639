"""Requirements such as "risk < 1e-8": how they are written, and which results they apply to.

Whether a requirement is met is decided in `verdict`.
"""

import math
import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, choose_from, placed, quoted
from lambdamu.core.exposures import SECOND, amount_in, exposure_unit
from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.results import Caveat, Condition, Interval, Row, make_row
from lambdamu.core.units import NUMBER, parse_quantity, parse_time, show_amount, unit_name
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.models.measures import OVER_A_MISSION, Measure

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# Parts of the names of the quantities that exist only at a time.
_NEED_A_TIME = ("unreliability", "reach", "average")
_PERCENT = re.compile(rf"\s*({NUMBER})\s*%\s*")
# A quantity, and perhaps a state in brackets.
_SUBJECT = re.compile(r"\s*(\w+)\s*(?:\(\s*(.+?)\s*\))?\s*")
# A subject, a comparison and a limit. The > of an arrow -> is no comparison.
_REQUIREMENT = re.compile(r"(.+?)(?<!-)(<=|>=|<|>)([^<>=]+)")


class ModelResult(NamedTuple):
    """The value of one measure, with all that a verdict on it needs.

    Attributes
    ----------
    interval
        The value and its confidence limits, in seconds.
    uncertain
        Whether the result has confidence limits. If so, a missing limit is an open one. If not,
        the value is exact.
    bearings
        The findings that bear on the result.
    is_hidden
        Whether the model comes to an end, so that its long run leaves out what came before.
    events
        The number of observed events behind the result.
    time_unit
        The unit of the measure's time, if that differs from the unit of the results.
    """

    measure: Measure
    interval: Interval
    condition: Condition
    uncertain: bool = False
    bearings: tuple[Bearing, ...] = ()
    is_hidden: bool = False
    events: int | None = None
    time_unit: str | None = None

    def with_caveats(self, caveats: Iterable[Caveat]) -> "ModelResult":
        """A copy on which the `caveats` also bear, except those limited to other quantities."""
        quantity = self.measure.quantity
        relevant = (c for c in caveats if quantity in (c.finding.quantities or [quantity]))
        return self._replace(bearings=(*self.bearings, *map(Bearing, relevant)))

    def row(self, unit: str, **fields: Any) -> Row:
        """The result as a row in the user's `unit`, with any further `fields`."""
        quantity, state, time_s = self.measure
        fields |= {"state": state, "time": time_s, "condition": self.condition}
        return make_row(quantity, self.interval, self.measure.power, unit, **fields)


@dataclass(frozen=True)
class Requirement:
    """A limit that a quantity must keep at every time, and under every condition, reported.

    `limit` is in seconds, kilometres or demands. `unit` is the unit of the results, and
    `written_unit` is the one in which the user wrote the limit.
    """

    text: str
    quantity: str
    state: str | None
    comparison: str
    limit: float
    unit: str
    written_unit: str
    # The one length of --longer-than that a requirement on the long-outage rate names, if any.
    longer_than_s: float | None = None

    @property
    def is_upper_limit(self) -> bool:
        """Whether the quantity has to stay below the limit."""
        return self.comparison.startswith("<")

    @property
    def power(self) -> int:
        """The power of time in the unit of the quantity."""
        return Measure(self.quantity).power

    def applies_to(self, measure: Measure) -> bool:
        length_s = self.longer_than_s
        has_length = length_s is None or math.isclose(length_s, measure.time_s or 0)
        return has_length and (measure.quantity, measure.state) == (self.quantity, self.state)

    def is_kept_by(self, value: float) -> bool:
        """Whether `value` is on the permitted side of the limit."""
        return bool(_COMPARISONS[self.comparison](value, self.limit))

    def show(self, value: float) -> str:
        """A value for a sentence, such as "71/h", in the unit in which the limit was written."""
        row = make_row("", value, self.power, self.written_unit)
        return "∞" if row.value is None else show_amount(float(row.value), row.unit)

    # A model that comes to an end, as in an accident, may have no risk left in the long run. That
    # must not meet an upper limit, so the values at a time and their averages are judged as well.

    def results_to_judge(self, results: Sequence[ModelResult]) -> list[ModelResult]:
        """The `results` on which the requirement is judged.

        If the long run is empty and no time was asked for, they get a caveat that withholds a pass.
        """
        matching = [result for result in results if self.applies_to(result.measure)]
        if not any(map(self._has_empty_long_run, matching)):
            return matching
        if any(result.measure.mission_s for result in matching):
            return matching + [r for r in results if r.measure.quantity == self._mission_average]
        return [result.with_caveats(self.caveats([result])) for result in matching]

    def measures_to_judge(self, result: ModelResult) -> list[Measure]:
        """The measures that a verdict needs, if only `result` has been computed so far."""
        average, time_s = self._mission_average, result.measure.time_s
        if average and time_s and self._has_empty_long_run(result):
            return [Measure(average, None, time_s), result.measure]
        return [result.measure]

    def caveats(self, results: Sequence[ModelResult]) -> list[Caveat]:
        """A caveat on how the requirement is judged, if the model's long run is empty."""
        if not any(map(self._has_empty_long_run, results)):
            return []
        average = self._mission_average
        if any(self.applies_to(result.measure) and result.measure.mission_s for result in results):
            outcome = "is judged at the times asked for"
            outcome += f", and on {average}" if average else ""
            remedy = ""
        else:
            outcome = "is not met"
            asked = "the unreliability" if self.quantity == LONG_OUTAGE_RATE else average or "it"
            remedy = f" Ask for {asked} with --at and the length of the mission."
        message = (
            f"{quoted(self.text)} {outcome}: the model comes to an end, and its long-run "
            f"{show_subject(self.quantity, self.state)} leaves out what happens before.{remedy}"
        )
        return [Caveat("empty_long_run", message)]

    @property
    def _mission_average(self) -> str | None:
        """The name of the quantity's average over a mission. Only some totals have one."""
        return OVER_A_MISSION.get(self.quantity) if self.state is None else None

    def _has_empty_long_run(self, result: ModelResult) -> bool:
        return self.is_upper_limit and result.is_hidden and self.applies_to(result.measure)


class WrittenRequirement(NamedTuple):
    """A requirement whose `limit` is still text, because its unit may depend on the results."""

    text: str
    quantity: str
    state: str | None
    comparison: str
    limit: str

    @property
    def details(self) -> list[str]:
        """What a requirement on an estimate has in its brackets: a method, time or transition."""
        return [word.strip() for word in (self.state or "").split(",") if word.strip()]

    def in_unit(self, unit: str) -> Requirement:
        """The requirement on results that are in `unit`.

        A limit without a unit is taken to be in `unit`. A limit with one must measure the same as
        `unit` does: time, distance or demands.
        """
        result_unit = exposure_unit(unit)
        wanted_power = Measure(self.quantity).power
        amount = amount_in(self.limit)
        if not wanted_power and (percent := _PERCENT.fullmatch(self.limit)):
            return self._replace(limit=repr(float(percent[1]) / 100)).in_unit(unit)
        with placed("--require"):
            # Bare numbers, and rates in FIT or Hz, are left to the reader of times and rates.
            limit, power, limit_unit = amount or (*parse_quantity(self.limit), SECOND)
        if not power:
            limit *= result_unit.size**wanted_power
        elif (power, limit_unit.exposure) != (wanted_power, result_unit.exposure):
            cause = f"The unit in {quoted(self.text)} does not suit {self.quantity}."
            suitable = unit_name(wanted_power, unit)
            remedy = f"Write it in {suitable}." if suitable else "Write it without a unit."
            raise InputError(cause, remedy, "--require")
        written_unit = limit_unit.name if amount else unit
        return Requirement(
            self.text, self.quantity, self.state, self.comparison, limit, unit, written_unit
        )


def parse_requirement(text: str, measures: Sequence[Measure], unit: str) -> Requirement:
    """Read a requirement on one of `measures`, whose results are in `unit`."""
    # The subject is checked first, since an unknown one has the more helpful message.
    match = _REQUIREMENT.fullmatch(text)
    if match and (written := split_requirement(text)).quantity == LONG_OUTAGE_RATE:
        length_s = None if written.state is None else parse_time(written.state, "--require", unit)
        requirement = replace(written.in_unit(unit), state=None, longer_than_s=length_s)
        if any(map(requirement.applies_to, measures)):
            return requirement
        cause = f"{quoted(match[1].strip())} is not among the results."
        raise InputError(cause, "Give solve its length, as in --longer-than 1s.", "--require")
    state = parse_subject(match[1], measures, "--require")[1] if match else None
    return replace(split_requirement(text).in_unit(unit), state=state)


def split_requirement(text: str) -> WrittenRequirement:
    """Split a requirement into its quantity, state, comparison and limit."""
    match = _REQUIREMENT.fullmatch(text)
    if not match or not (subject := _SUBJECT.fullmatch(match[1])):
        remedy = 'Write it like "risk < 1e-8" or "mttf > 1000 h", and repeat --require for several.'
        raise InputError(f"{quoted(text)} is not a requirement.", remedy, "--require")
    return WrittenRequirement(text, subject[1], _unquoted(subject[2]), match[2], match[3])


def parse_subject(text: str, measures: Sequence[Measure], option: str) -> tuple[str, str | None]:
    """The quantity and the state in "risk" or "probability(S3)", which must be among `measures`."""
    known = dict.fromkeys((measure.quantity, measure.state) for measure in measures)
    if match := _SUBJECT.fullmatch(text):
        # The state is tried as written first, because quotes may be part of its name.
        for state in (match[2], _unquoted(match[2])):
            if (match[1], state) in known:
                return match[1], state
    cause = f"{quoted(text.strip())} is not among the results."
    if any(word in text for word in _NEED_A_TIME):
        cause += " Values over time need --at."
    subjects = (show_subject(quantity, state) for quantity, state in known)
    raise InputError(cause, choose_from(text.strip(), subjects, "quantities"), option)


def show_subject(quantity: str, state: str | None) -> str:
    """A quantity as a requirement writes it: "risk" or "probability(S3)"."""
    return quantity if state is None else f"{quantity}({state})"


def _unquoted(state: str | None) -> str | None:
    return state and re.sub(r"""^['"]|['"]$""", "", state)
