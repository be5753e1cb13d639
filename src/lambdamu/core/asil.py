"""ISO 26262's classes and ASILs, and the hazardous event that they are given to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lambdamu.core.results import Condition

ASILS = ("QM", "A", "B", "C", "D")
HIGHEST_CLASS = {"severity": 3, "exposure": 4, "controllability": 3}


def asil_of(severity: int, exposure: int, controllability: int) -> str:
    """The standard's table: a level down for each class below the highest; QM at any class 0."""
    total = severity + exposure + controllability
    return ASILS[max(total - 6, 0)] if min(severity, exposure, controllability) else "QM"


@dataclass(frozen=True)
class HazardousEvent:
    """A hazard in a situation. An infinite `rate_per_s` asks for the required rate.

    Outages up to `tolerance_s` do no harm; it is None if its cell holds something else than a time.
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
    # Its speed and its rate of demands as they are written, by those names.
    paces: Mapping[str, str] = field(default_factory=dict)

    @property
    def asil(self) -> str:
        """What the classes give."""
        return asil_of(self.severity, self.exposure, self.controllability)


def highest_asils(events: Sequence[HazardousEvent]) -> dict[str, str]:
    """Each hazard's ASIL: the highest of its events'."""
    asils: dict[str, str] = {}
    for event in events:
        asils[event.hazard] = max(asils.get(event.hazard, "QM"), event.asil, key=ASILS.index)
    return asils
