"""A repair time from the log's own distribution, and the clocks that a fitted time races."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import NEVER
from lambdamu.core.distributions.tabulated import Tabulated
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.methods.renewal.own_distribution import CURVES
from lambdamu.estimate.methods.result import REPAIR
from lambdamu.models.machine import Edge


class FittedEdge(NamedTuple):
    """A fitted transition, the `fit` that it takes, and what the log shows of its stays.

    `default` is the fit that it would take without a method; `curve` has the own distribution.
    """

    edge: Edge
    event: str
    is_named: bool
    rivals: Sequence[Edge]
    fit: Fit
    default: Fit
    curve: Fit | None


def outage_time(fit: Fit, repair_per_s: float, curve: float) -> Distribution:
    """One of the CURVES of `fit`, stretched in time as far as the rate is below its estimate."""
    assert fit.survival is not None
    if not repair_per_s:
        return NEVER
    stretch = fit.centre[REPAIR.rate] / repair_per_s
    times_s = [time_s * stretch for time_s in fit.survival["time_s"]]
    return Tabulated.through(times_s, fit.survival[CURVES[round(curve)]])


def foreign_to(edge: Edge, others: Iterable[Edge]) -> list[Edge]:
    """Those of `others` that are not ways out of the same state of the same log."""
    return [other for other in others if _logged_origin(other) != _logged_origin(edge)]


def _logged_origin(edge: Edge) -> str | None:
    """'repair', or 'lost' of 'lost:ok'."""
    return edge.duration.fitted.event.partition(":")[0] if edge.duration.fitted else None
