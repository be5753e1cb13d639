"""One measure with its limits, as requirements judge it."""

from typing import Any, NamedTuple

from lambdamu.core.results import Condition, Interval, Row, make_row
from lambdamu.models.measures import Measure


class ModelResult(NamedTuple):
    """A measure's value in seconds. Unless `uncertain`, it has no limits rather than open ones.

    The limits that are `unproven`, "low" or "high", meet no requirement. One that `is_hidden` is
    of a model that ends, and whose long run leaves out what came before.
    """

    measure: Measure
    interval: Interval
    condition: Condition
    uncertain: bool = False
    unproven: tuple[str, ...] = ()
    is_hidden: bool = False

    def row(self, unit: str, **about: Any) -> Row:
        """The result in the user's unit."""
        quantity, state, time_s = self.measure
        about |= {"state": state, "time": time_s, "condition": self.condition}
        return make_row(quantity, self.interval, self.measure.power, unit, **about)
