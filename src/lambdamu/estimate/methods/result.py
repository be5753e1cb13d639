"""What every method is asked, and what it returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lambdamu.core.findings import Doubt
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.fits.names import StatePair
from lambdamu.fits.table import Drives

FEW_EVENTS = 10
# With a larger share of the sequences between two inspections, a method that counts them is biased.
MOST_MISSED = 0.05


@dataclass(frozen=True)
class Questions:
    """What the user asks of every method. If `transitions` are given, no others are direct."""

    confidence: float = 0.95
    restart_after: tuple[int, ...] = (3, 2)
    at_s: tuple[float, ...] = ()
    states: tuple[str, ...] = TWO_STATES
    transitions: tuple[StatePair, ...] = ()
    longer_than_s: tuple[float, ...] = ()
    with_lifelines: bool = False
    encounters: bool = False


class Estimate(NamedTuple):
    """One quantity, in seconds to the given `power`. `about` has further fields of its row."""

    quantity: str
    interval: Interval
    power: int = DIMENSIONLESS
    about: Mapping[str, object] = {}


@dataclass(frozen=True)
class MethodResult:
    """One method's estimates, the `fit` that feeds models, and its caveats' messages by code.

    Only the recommended result has a `reason`, which says why it is recommended. `doubts` has, by
    code, the confidence limits that a caveat puts in doubt.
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
            estimate.interval
            for estimate in self.estimates
            if estimate.quantity == quantity and about.items() <= estimate.about.items()
        )

    def reaching(self, by_quantity: Mapping[str, Interval]) -> "MethodResult":
        """A copy whose limits of these quantities reach at least as far as the given ones."""
        estimates = [
            e._replace(interval=e.interval.reaching(by_quantity.get(e.quantity, e.interval)))
            for e in self.estimates
        ]
        return replace(self, estimates=estimates)

    def with_caveats(self, caveats: Mapping[str, str]) -> "MethodResult":
        """A copy with further caveats."""
        return replace(self, caveats={**self.caveats, **caveats})

    def without_caveats(self, codes: Collection[str]) -> "MethodResult":
        """A copy without the caveats that have these `codes`."""
        return replace(self, caveats={c: m for c, m in self.caveats.items() if c not in codes})

    def with_doubt(self, code: str, message: str, limits: Mapping[str, Doubt]) -> "MethodResult":
        """A copy with a caveat that puts the `limits` of some rates in doubt."""
        return replace(self, doubts={**self.doubts, code: limits}).with_caveats({code: message})

    def with_fit(self, **changes: Any) -> "MethodResult":
        """A copy with these fields of the fit changed, if there is a fit."""
        return replace(self, fit=self.fit and replace(self.fit, **changes))


def recommended_in(results: Sequence[MethodResult]) -> MethodResult:
    """The recommended one of a condition's `results`."""
    return next(result for result in results if result.reason)
