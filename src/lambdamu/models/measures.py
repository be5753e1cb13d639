"""Dependability measures: what a model can be asked."""

from typing import NamedTuple

from lambdamu.core.units import DIMENSIONLESS, RATE, TIME

# The power of time in the measures that have a unit.
POWERS = {"mttf": TIME, "failure_frequency": RATE, "expected_loss": RATE}
# And in the estimates that a requirement may name.
POWERS |= {"mttr": TIME} | dict.fromkeys(
    ("failure_rate", "repair_rate", "long_outage_rate", "rate"), RATE
)
PROBABILITIES = ("probability", "unavailability", "unreliability", "reach_max", "reach_min")
# The chance of being in none of the states of --given-not, which a conditional risk is divided by.
KEPT = "kept"


class Measure(NamedTuple):
    """A quantity; for one state or in total; at a time or in the long run."""

    quantity: str
    state: str | None = None
    time_s: float | None = None

    @property
    def power(self) -> int:
        """The power of time in its unit."""
        return POWERS.get(self.quantity, DIMENSIONLESS)
