"""The probabilities that Björkman proposes for the classes of ISO 26262, and the user's own."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from lambdamu.core.asil import ASILS
from lambdamu.core.documents import Document, Schema
from lambdamu.core.units import parse_rate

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


class OwnAssumptions(NamedTuple):
    """What the user has `given`, the rate that each ASIL then requires, and their file."""

    given: Assumptions
    required_per_s: dict[str, float]
    document: Document


def read_assumptions(document: Document) -> OwnAssumptions:
    """Check the user's own numbers."""
    given = document.checked(Assumptions)
    texts = REQUIRED_RATES | {str(asil): rate for asil, rate in given.required_rate.items()}
    required_per_s = {
        asil: parse_rate(text, document.place(["required_rate", asil]))
        for asil, text in texts.items()
    }
    return OwnAssumptions(given, required_per_s, document)
