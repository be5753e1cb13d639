"""One measure with its limits, as requirements judge it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.results import Caveat, Condition, Interval, Row, make_row
from lambdamu.models.measures import Measure


class ModelResult(NamedTuple):
    """A measure's value in seconds. Unless `uncertain`, it has no limits rather than open ones.

    `bearings` are the findings on it, and `events` the number observed behind it. One that
    `is_hidden` is of a model that ends, and whose long run leaves out what came before.
    """

    measure: Measure
    interval: Interval
    condition: Condition
    uncertain: bool = False
    bearings: tuple[Bearing, ...] = ()
    is_hidden: bool = False
    events: int | None = None
    # That of the measure's time, if it is not the unit of the results.
    time_unit: str | None = None

    def with_caveats(self, caveats: Iterable[Caveat]) -> "ModelResult":
        """The same result, on which those of `caveats` bear that are about its quantity."""
        quantity = self.measure.quantity
        about_it = (c for c in caveats if quantity in (c.finding.quantities or [quantity]))
        return self._replace(bearings=(*self.bearings, *map(Bearing, about_it)))

    def row(self, unit: str, **about: Any) -> Row:
        """The result in the user's unit."""
        quantity, state, time_s = self.measure
        about |= {"state": state, "time": time_s, "condition": self.condition}
        return make_row(quantity, self.interval, self.measure.power, unit, **about)
