"""Dependability measures: the quantities that a model can be asked for, and their units."""

from typing import NamedTuple

from lambdamu.core.units import DIMENSIONLESS, RATE, TIME
from lambdamu.fits.names import FIRST_DETECTION_QUANTILES, LONG_OUTAGE_RATE

# Averages over a mission, from time 0 up to the time that is asked for.
AVERAGE_FAILURE_FREQUENCY = "average_failure_frequency"
AVERAGE_UNAVAILABILITY = "average_unavailability"
AVERAGE_RISK = "average_risk"
AVERAGES = (AVERAGE_FAILURE_FREQUENCY, AVERAGE_UNAVAILABILITY, AVERAGE_RISK)
# For each long-run total, such as "risk", the name of its average over a mission.
OVER_A_MISSION = {average.removeprefix("average_"): average for average in AVERAGES}
# The totals that are divided by the share of time in operation, as are their averages.
PER_TIME_OF_OPERATION = tuple(OVER_A_MISSION)
# The probability of being in none of the states that are set aside, as by --given-not.
KEPT = "kept"
# The quantities that lie between 0 and 1.
PROBABILITIES = (
    "probability",
    "unavailability",
    AVERAGE_UNAVAILABILITY,
    "unreliability",
    "reach_max",
    "reach_min",
)

# The power of time in the unit of each measure that has one.
_POWERS = dict.fromkeys(("failure_frequency", AVERAGE_FAILURE_FREQUENCY, "expected_loss"), RATE)
_POWERS["mttf"] = TIME
# A requirement may also name these estimates.
_POWERS |= dict.fromkeys(("mttr", "b10_life", "failure_scale", "failure_median"), TIME)
_POWERS |= dict.fromkeys(FIRST_DETECTION_QUANTILES, TIME)
_POWERS |= dict.fromkeys(("failure_rate", "repair_rate", LONG_OUTAGE_RATE, "rate"), RATE)


class Measure(NamedTuple):
    """A quantity that is asked for, such as the risk of one state at one time.

    Without a `state` it is the total of the model. Without a time it is the long-run value. So is
    a long-outage rate, whose time is the length that the outages exceed.
    """

    quantity: str
    state: str | None = None
    time_s: float | None = None

    @property
    def mission_s(self) -> float | None:
        """The time since the start to which the measure applies; None for the long run."""
        return None if self.quantity == LONG_OUTAGE_RATE else self.time_s

    @property
    def is_at_a_moment(self) -> bool:
        """Whether the measure is about the state at one time, not about all that came before."""
        of_the_state = ("probability", "unavailability", "risk", KEPT)
        return self.time_s is not None and self.quantity in of_the_state

    @property
    def power(self) -> int:
        """The power of time in the measure's unit: 1 for a time, −1 for a rate, and else 0."""
        return _POWERS.get(self.quantity, DIMENSIONLESS)
