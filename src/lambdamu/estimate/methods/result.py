"""What every method is asked, and what it returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lambdamu.core.findings.effects import Doubt
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.fits.names import StatePair
from lambdamu.fits.table import Drives

FEW_EVENTS = 10
# With more sequences than this between two inspections, a method that counts them is biased.
MOST_MISSED = 0.05


@dataclass(frozen=True)
class Questions:
    """What the user asks. `transitions` are the only direct ones, if any are given."""

    confidence: float = 0.95
    restart_after: tuple[int, ...] = (3, 2)
    at_s: tuple[float, ...] = ()
    states: tuple[str, ...] = TWO_STATES
    transitions: tuple[StatePair, ...] = ()
    longer_than_s: tuple[float, ...] = ()


class Estimate(NamedTuple):
    """A quantity in seconds to the given `power`. `about` has further fields of its row."""

    quantity: str
    interval: Interval
    power: int = DIMENSIONLESS
    about: Mapping[str, object] = {}


# Fewer effective runs than this are one run, with some scraps beside it.
FEWEST_RUNS = 1.05


@dataclass(frozen=True)
class MethodResult:
    """One method's estimates, the `fit` that feeds models, and its caveats' messages by code.

    The recommended result has the `reason` for that. `doubts` has, by code, the limits that a
    caveat puts in doubt.
    """

    method: str
    estimates: Sequence[Estimate]
    fit: Fit | None = None
    caveats: Mapping[str, str] = field(default_factory=dict)
    reason: str = ""
    drives: Drives | None = None
    doubts: Mapping[str, Mapping[str, Doubt]] = field(default_factory=dict)

    def get(self, quantity: str, **about: object) -> Interval:
        """The first interval of `quantity` whose row has these fields."""
        return next(
            own.interval
            for own in self.estimates
            if own.quantity == quantity and about.items() <= own.about.items()
        )

    def with_caveats(self, caveats: Mapping[str, str]) -> "MethodResult":
        """The same result with further caveats."""
        return replace(self, caveats={**self.caveats, **caveats})

    def without_caveats(self, codes: Collection[str]) -> "MethodResult":
        """The same result without the caveats that have these `codes`."""
        return replace(self, caveats={c: m for c, m in self.caveats.items() if c not in codes})

    def with_doubt(self, code: str, message: str, limits: Mapping[str, Doubt]) -> "MethodResult":
        """The same result with a caveat that puts the `limits` of some rates in doubt."""
        return replace(self, doubts={**self.doubts, code: limits}).with_caveats({code: message})

    def with_fit(self, **changes: Any) -> "MethodResult":
        """The same result with these fields of its fit changed, if it has a fit."""
        return replace(self, fit=self.fit and replace(self.fit, **changes))


def recommended_in(results: Sequence[MethodResult]) -> MethodResult:
    """The one of a condition's `results` that has a reason."""
    return next(result for result in results if result.reason)
