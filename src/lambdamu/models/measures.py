"""Dependability measures: what a model can be asked."""

from typing import NamedTuple

from lambdamu.core.units import DIMENSIONLESS, RATE, TIME

AVERAGE_FAILURE_FREQUENCY, AVERAGE_UNAVAILABILITY, AVERAGE_RISK = AVERAGES = (
    "average_failure_frequency",
    "average_unavailability",
    "average_risk",
)
# For each total of the long run, the same on average over a mission.
OVER_A_MISSION = {average.removeprefix("average_"): average for average in AVERAGES}
# The power of time in the measures that have a unit.
POWERS = {"mttf": TIME} | dict.fromkeys(
    ("failure_frequency", AVERAGE_FAILURE_FREQUENCY, "expected_loss"), RATE
)
# And in the estimates that a requirement may name.
POWERS |= dict.fromkeys(("mttr", "b10_life", "failure_scale", "failure_median"), TIME)
POWERS |= dict.fromkeys(("failure_rate", "repair_rate", "long_outage_rate", "rate"), RATE)
PROBABILITIES = (
    "probability",
    "unavailability",
    AVERAGE_UNAVAILABILITY,
    "unreliability",
    "reach_max",
    "reach_min",
)
# The totals that are divided by the share of time in operation, as are their averages.
PER_TIME_OF_OPERATION = tuple(OVER_A_MISSION)
# The chance of being in none of the states that are set aside.
KEPT = "kept"


class Measure(NamedTuple):
    """A quantity; for one state or in total; at a time or in the long run."""

    quantity: str
    state: str | None = None
    time_s: float | None = None

    @property
    def is_at_a_moment(self) -> bool:
        """Whether it is about the state at one time, and not about all that came before."""
        of_a_state = ("probability", "unavailability", "risk", KEPT)
        return self.time_s is not None and self.quantity in of_a_state

    @property
    def power(self) -> int:
        """The power of time in its unit."""
        return POWERS.get(self.quantity, DIMENSIONLESS)
