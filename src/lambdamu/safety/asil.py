"""ISO 26262's classes and ASILs, and the probabilities that Björkman proposes for them."""

from typing import Annotated, Literal

from pydantic import Field

from lambdamu.core.documents import Schema

ASILS = ("QM", "A", "B", "C", "D")
HIGHEST_CLASS = {"severity": 3, "exposure": 4, "controllability": 3}
PROPOSED = {
    "severity": {f"S{k}": 10.0 ** (k - 3) for k in range(4)},
    "exposure": {f"E{k}": 10.0 ** (k - 4) for k in range(5)},
    "controllability": {f"C{k}": 10.0 ** (k - 3) for k in range(4)},
    # By the ASIL that severity and controllability give at the highest exposure.
    "accident": {asil: 10.0 ** (k - 4) for k, asil in enumerate(ASILS)},
}
# B to D are the standard's targets, A is the thesis's, and QM carries that scale one step on.
REQUIRED_RATES = {"QM": "1e-5/h", "A": "1e-6/h", "B": "1e-7/h", "C": "1e-7/h", "D": "1e-8/h"}

Chance = Annotated[float, Field(ge=0, le=1)]
Asil = Literal["QM", "A", "B", "C", "D"]


class Assumptions(Schema):
    """The user's own numbers in place of the proposed ones, and each hazard's subsystems."""

    severity: dict[Literal["S0", "S1", "S2", "S3"], Chance] = Field(default_factory=dict)
    exposure: dict[Literal["E0", "E1", "E2", "E3", "E4"], Chance] = Field(default_factory=dict)
    controllability: dict[Literal["C0", "C1", "C2", "C3"], Chance] = Field(default_factory=dict)
    accident: dict[Asil, Chance] = Field(default_factory=dict)
    required_rate: dict[Asil, str] = Field(default_factory=dict)
    subsystems: dict[str, dict[str, Chance]] = Field(default_factory=dict)

    def chance(self, table: str, name: str) -> float:
        """The probability of a class."""
        return float(getattr(self, table).get(name, PROPOSED[table][name]))


def asil_of(severity: int, exposure: int, controllability: int) -> str:
    """The standard's table: one level down for each class below the highest, and QM at any
    class 0.
    """
    total = severity + exposure + controllability
    return ASILS[max(total - 6, 0)] if min(severity, exposure, controllability) else "QM"
