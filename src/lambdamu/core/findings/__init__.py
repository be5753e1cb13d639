"""Findings: what a caveat can do to a verdict, and what each method of estimation assumes.

A check that finds something raises a caveat with a code. `catalogue` has the `Finding` of each
code, and `bearing` applies it to one result.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Flag, StrEnum, auto
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from lambdamu.core.uncertainty import Fit


class Effect(StrEnum):
    """The effect of a finding on the verdict of a requirement."""

    # No requirement can pass wrongly because of it.
    NOTE = "note"
    # The data cannot test it, so it is listed as an assumption with a pass.
    ASSUMPTION = "assumption"
    # The confidence limits of the results are wider, or open, because of it.
    WIDER_LIMIT = "wider limit"
    # The limits of a fit that `allows_for` it include the worst case. No other fit gives a pass.
    WORST_CASE = "worst case"
    # The limit is moved by a factor before it is judged.
    MARGIN = "margin"
    # No requirement that depends on it is met.
    WITHHELD = "withheld pass"
    # The requirement cannot be asked in this way, and the command stops with an error.
    REFUSAL = "refusal"


class Assumes(Flag):
    """What a method takes for granted beyond the data."""

    NOTHING = 0
    CONSTANT_RATES = auto()
    # A family of distributions with a shape parameter, such as the Weibull.
    SHAPE = auto()
    FORMULA = auto()
    # No failure and its repair both fall between two inspections.
    NOTHING_UNSEEN = auto()
    # Any parametric family of distributions.
    FAMILY = CONSTANT_RATES | SHAPE


_ASSUMED_BY_METHOD = {
    **dict.fromkeys(("renewal", "renewal_adjusted", "kaplan_meier", "envelope"), Assumes.NOTHING),
    **dict.fromkeys(("observed", "against", "encounters"), Assumes.NOTHING),
    # This method's confidence limits are at least as wide as those of renewal on the decoded log.
    "hidden_markov": Assumes.NOTHING,
    **dict.fromkeys(("panel", "poisson", "binomial"), Assumes.CONSTANT_RATES),
    "renewal_regression": Assumes.FORMULA,
    "regression": Assumes.FORMULA | Assumes.CONSTANT_RATES,
    "weibull_regression": Assumes.FORMULA | Assumes.SHAPE | Assumes.NOTHING_UNSEEN,
}


def assumed_by(fit: "Fit") -> Assumes:
    """What the method of `fit` assumes.

    A method that is not listed above fits a family of distributions to the sequences as they were
    seen.
    """
    has_shape = not all(parameter.endswith("rate") for parameter in fit.centre)
    family = Assumes.SHAPE if has_shape else Assumes.CONSTANT_RATES
    return _ASSUMED_BY_METHOD.get(fit.method, family | Assumes.NOTHING_UNSEEN)


class Doubt(NamedTuple):
    """A rate may lie beyond its confidence limit on this `side`, by up to `factor`."""

    side: Literal["low", "high", "either"]
    factor: float = math.inf


@dataclass(frozen=True)
class Finding:
    """An entry of the catalogue.

    Attributes
    ----------
    reason, remedy
        Why a requirement is not shown while the finding holds, and what would show it.
    assumption
        The sentence that a pass lists among its assumptions.
    limits
        The confidence limits in doubt, by rate. Without any, the finding affects every result.
    either_way
        Whether the results could also be too unfavourable, so that no violation is shown.
    waived_by
        The assumptions that stand in for the missing evidence, if the user names their method.
    concerns
        A test of whether the finding applies to a fit.
    quantities
        The quantities that the finding applies to. If empty, it applies to all.
    on_ratios
        Whether the finding applies only to the ratios between two releases.
    on_method
        The method whose table the finding explains, if it bears on nothing else.
    """

    effect: Effect
    reason: str = ""
    remedy: str = ""
    assumption: str = ""
    limits: Mapping[str, Doubt] = field(default_factory=dict)
    either_way: bool = False
    waived_by: Assumes = Assumes.NOTHING
    concerns: Callable[["Fit"], bool] = lambda _: True
    quantities: tuple[str, ...] = ()
    on_ratios: bool = False
    on_method: str = ""
