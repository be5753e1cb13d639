"""How a caveat bears on one result: which of its confidence limits are in doubt, and how far."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from lambdamu.core.findings.effects import Assumes, Doubt, Effect, assumed_by
from lambdamu.core.results import Caveat
from lambdamu.core.uncertainty import Fit

# Every result that rests on data lists this assumption.
TYPICAL_DATA = Caveat("typical_data", "")
_FAILURE, _REPAIR = "failure_rate", "repair_rate"
# For each estimate: the rates that it rises with (+1), and those that it falls with (−1).
_MOVES_WITH = {
    **{name: {_FAILURE: +1} for name in (_FAILURE, "long_outage_rate", "unreliability")},
    **{name: {_FAILURE: -1} for name in ("mttf", "b10_life", "failure_scale", "failure_median")},
    **{name: {_REPAIR: -1} for name in ("mttr", "repair_scale", "repair_median")},
    "unavailability": {_FAILURE: +1, _REPAIR: -1},
}


@dataclass(frozen=True)
class Bearing:
    """A caveat on one result.

    Attributes
    ----------
    below, above
        The factors by which the truth may lie beyond the lower and the upper limit.
    named
        What the user has accepted by naming the method of the result.
    allowed_for
        The codes whose worst case is already in the limits of the result.
    """

    caveat: Caveat
    below: float = math.inf
    above: float = math.inf
    named: Assumes = Assumes.NOTHING
    allowed_for: Sequence[str] = ()

    @property
    def is_waived(self) -> bool:
        """Whether a named method stands in for the evidence that is missing."""
        return bool(self.named & self.caveat.finding.waived_by)

    @property
    def moves_limits(self) -> bool:
        """Whether a verdict has to look beyond the limits of the result."""
        effect = self.caveat.finding.effect
        if effect is Effect.WORST_CASE:
            return self.caveat.code not in self.allowed_for
        return effect in (Effect.MARGIN, Effect.WITHHELD, Effect.REFUSAL) and not self.is_waived


def limits_in_doubt(caveat: Caveat) -> Mapping[str, Doubt]:
    """By rate. Empty if the caveat bears on every result alike."""
    return caveat.limits or caveat.finding.limits


def concerns(caveat: Caveat, fit: Fit) -> bool:
    """Whether whoever uses `fit` should hear of `caveat`."""
    finding = caveat.finding
    is_its_condition = caveat.condition.items() <= fit.condition.items()
    return is_its_condition and not finding.on_ratios and finding.concerns(fit)


def caveats_on(fits: Sequence[Fit], caveats: Iterable[Caveat]) -> list[Caveat]:
    """The `caveats` that concern any of `fits`."""
    return [caveat for caveat in caveats if any(concerns(caveat, fit) for fit in fits)]


def bearing_through(fit: Fit, caveat: Caveat, is_named: bool = False) -> Bearing:
    """The bearing of `caveat` on anything that rests on `fit`."""
    named = assumed_by(fit) if is_named else Assumes.NOTHING
    return Bearing(caveat, named=named, allowed_for=fit.allows_for or ())


def rates_behind(quantity: str) -> Mapping[str, int]:
    """The rates that an estimate rises with (+1) or falls with (−1). A rate stands for itself."""
    return _MOVES_WITH.get(quantity, {quantity: +1})


def bearings_on_estimate(
    quantity: str, fit: Fit, caveats: Iterable[Caveat], is_named: bool = False
) -> list[Bearing]:
    """How the `caveats` that concern `fit` bear on its estimate of `quantity`."""
    bearings = []
    for caveat in caveats_on([fit], caveats):
        bearing, limits = bearing_through(fit, caveat, is_named), limits_in_doubt(caveat)
        if not limits:
            bearings.append(bearing)
        for rate, direction in rates_behind(quantity).items():
            if doubt := limits.get(rate):
                rises = (doubt.side == "high") == (direction > 0)
                below = doubt.factor if doubt.side == "either" or not rises else 1.0
                above = doubt.factor if doubt.side == "either" or rises else 1.0
                bearings.append(replace(bearing, below=below, above=above))
    return bearings


def refuted_events(fit: Fit, recommended: Fit) -> Sequence[str]:
    """The events, such as "repair", for which the data contradict what `fit` assumes."""
    if fit.refuted is not None:
        return fit.refuted
    # Without a record, a recommended fit that assumes no family shows that constant rates failed.
    is_given_up = not assumed_by(recommended) & Assumes.FAMILY
    is_constant = Assumes.CONSTANT_RATES in assumed_by(fit)
    return events_of(recommended) if is_given_up and is_constant else ()


def events_of(fit: Fit) -> list[str]:
    """The events that `fit` has a time for, such as failure and repair."""
    named = (key.rpartition("_")[0] for key in fit.centre)
    return list(dict.fromkeys(filter(None, named)))
