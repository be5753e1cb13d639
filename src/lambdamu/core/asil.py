"""Hazardous events, and their Automotive Safety Integrity Level (ASIL) under ISO 26262.

An event has a class of severity (S0 to S3), of exposure (E0 to E4) and of controllability (C0 to
C3). S3, E4 and C3 give ASIL D. Each step down in any of the three lowers the ASIL by one level,
down to QM (quality management alone). A class of 0 always gives QM.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lambdamu.core.results import Condition

ASILS = ("QM", "A", "B", "C", "D")
HIGHEST_CLASS = {"severity": 3, "exposure": 4, "controllability": 3}


def asil_of(severity: int, exposure: int, controllability: int) -> str:
    """Look up the ASIL of three classes: a sum of 7, 8, 9 or 10 gives A, B, C or D."""
    total = severity + exposure + controllability
    return ASILS[max(total - 6, 0)] if min(severity, exposure, controllability) else "QM"


@dataclass(frozen=True)
class HazardousEvent:
    """A hazard in an operational situation: one row of a hazard table.

    Attributes
    ----------
    stated_asil
        The ASIL written in the table, if any. `asil` is the one that the classes give.
    rate_per_s
        The rate of the hazard, if the table gives one. Infinity asks for the required rate.
    tolerance_s
        Outages up to this length do no harm. None if the cell holds something other than a time.
    exposure_rates
        The exposure rates as they are written, under the keys "speed" and "demand_rate".
    """

    hazard: str
    situation: str
    severity: int
    exposure: int
    controllability: int
    stated_asil: str | None
    rate_per_s: float | None
    fatality: float | None
    condition: Condition
    place: str
    tolerance_s: float | None = 0.0
    exposure_rates: Mapping[str, str] = field(default_factory=dict)

    @property
    def asil(self) -> str:
        """The ASIL that the three classes give."""
        return asil_of(self.severity, self.exposure, self.controllability)


def highest_asils(events: Sequence[HazardousEvent]) -> dict[str, str]:
    """The ASIL of each hazard, which is the highest ASIL among its events."""
    asils: dict[str, str] = {}
    for event in events:
        asils[event.hazard] = max(asils.get(event.hazard, "QM"), event.asil, key=ASILS.index)
    return asils
