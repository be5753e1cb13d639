"""How a caveat affects one result: which of its confidence limits are in doubt, and how far."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from lambdamu.core.findings import Assumes, Doubt, Effect, assumed_by
from lambdamu.core.results import Caveat
from lambdamu.core.uncertainty import Fit

# Every result that rests on data lists this assumption.
TYPICAL_DATA = Caveat("typical_data", "")
_FAILURE, _REPAIR = "failure_rate", "repair_rate"
# For each estimate: the rates that it rises with (+1), and those that it falls with (−1).
_MOVES_WITH = {
    **{name: {_FAILURE: +1} for name in (_FAILURE, "long_outage_rate", "unreliability")},
    **{name: {_FAILURE: +1} for name in ("long_outage_probability", "late_detection_probability")},
    **{name: {_FAILURE: -1} for name in ("mttf", "b10_life", "failure_scale", "failure_median")},
    **{name: {_REPAIR: -1} for name in ("mttr", "repair_scale", "repair_median")},
    "unavailability": {_FAILURE: +1, _REPAIR: -1},
}


@dataclass(frozen=True)
class Bearing:
    """The effect of one caveat on one result.

    Attributes
    ----------
    below, above
        The factors by which the true value may lie beyond the lower and the upper limit.
        A factor of 1 leaves that limit as it is, and infinity opens it.
    named
        The assumptions that the user has accepted by naming the method of the result.
    allowed_for
        The codes of the caveats whose worst case is already in the limits of the result.
    """

    caveat: Caveat
    below: float = math.inf
    above: float = math.inf
    named: Assumes = Assumes.NOTHING
    allowed_for: Sequence[str] = ()

    @property
    def is_waived(self) -> bool:
        """Whether the user has named a method whose assumption replaces the missing evidence."""
        return bool(self.named & self.caveat.finding.waived_by)

    @property
    def moves_limits(self) -> bool:
        """Whether a verdict has to look beyond the limits of the result."""
        effect = self.caveat.finding.effect
        if effect is Effect.WORST_CASE:
            return self.caveat.code not in self.allowed_for
        return effect in (Effect.MARGIN, Effect.WITHHELD, Effect.REFUSAL) and not self.is_waived


def limits_in_doubt(caveat: Caveat) -> Mapping[str, Doubt]:
    """The limits that `caveat` puts in doubt, by rate. Empty if it affects every result alike."""
    return caveat.limits or caveat.finding.limits


def _applies_to(caveat: Caveat, fit: Fit) -> bool:
    """Whether `caveat` covers the condition of `fit`, and its finding concerns that kind of fit."""
    finding = caveat.finding
    covers_condition = caveat.condition.items() <= fit.condition.items()
    return covers_condition and not finding.on_ratios and finding.concerns(fit)


def caveats_on(fits: Sequence[Fit], caveats: Iterable[Caveat]) -> list[Caveat]:
    """Select the `caveats` that apply to any of `fits`."""
    return [caveat for caveat in caveats if any(_applies_to(caveat, fit) for fit in fits)]


def bearing_through(fit: Fit, caveat: Caveat, is_named: bool = False) -> Bearing:
    """The effect of `caveat` on any result that is computed from `fit`.

    `is_named` says whether the user has named the fit's method.
    """
    named = assumed_by(fit) if is_named else Assumes.NOTHING
    return Bearing(caveat, named=named, allowed_for=fit.allows_for or ())


def rates_behind(quantity: str) -> Mapping[str, int]:
    """The rates that `quantity` rises with (+1) or falls with (−1). A rate rises with itself."""
    return _MOVES_WITH.get(quantity, {quantity: +1})


def bearings_on_estimate(
    quantity: str, fit: Fit, caveats: Iterable[Caveat], is_named: bool = False
) -> list[Bearing]:
    """The effects of the `caveats` that apply to `fit` on its estimate of `quantity`.

    A doubt about a rate carries over to the same side of a quantity that rises with that rate, and
    to the opposite side of one that falls with it.
    """
    bearings = []
    for caveat in caveats_on([fit], caveats):
        bearing, limits = bearing_through(fit, caveat, is_named), limits_in_doubt(caveat)
        if not limits:
            bearings.append(bearing)
        for rate, direction in rates_behind(quantity).items():
            if doubt := limits.get(rate):
                may_be_higher = (doubt.side == "high") == (direction > 0)
                below = doubt.factor if doubt.side == "either" or not may_be_higher else 1.0
                above = doubt.factor if doubt.side == "either" or may_be_higher else 1.0
                bearings.append(replace(bearing, below=below, above=above))
    return bearings


def refuted_events(fit: Fit, recommended: Fit) -> Sequence[str]:
    """The events, such as "repair", for which the data contradict what `fit` assumes."""
    if fit.refuted is not None:
        return fit.refuted
    # The fit does not record its tests. If the recommended fit assumes no family, then constant
    # rates were rejected.
    recommends_no_family = not assumed_by(recommended) & Assumes.FAMILY
    assumes_constant_rates = Assumes.CONSTANT_RATES in assumed_by(fit)
    return events_of(recommended) if recommends_no_family and assumes_constant_rates else ()


def events_of(fit: Fit) -> list[str]:
    """The events that `fit` has parameters for, such as "failure" for "failure_rate"."""
    prefixes = (key.rpartition("_")[0] for key in fit.centre)
    return list(dict.fromkeys(filter(None, prefixes)))
