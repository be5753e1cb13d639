"""From hazardous events to the expected loss, and back to the rates that a target allows.

    expected loss per hour = ∑ P(hazard) · P(situation) · P(harm | both) · P(death | harm)

over all events, with P(hazard) for the time t of --at. With the lower limit μ of a latent
fault's repair rate, and 0 for other hazards,

    allowed rate = min(P(hazard) · target/total, 1) · max(1/t, μ),

where P(hazard) and the total are at their upper limits. Assumes that hazards do not depend
on situations. The probabilities of the classes are Björkman's proposal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.asil import HIGHEST_CLASS, HazardousEvent, asil_of
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import TINY
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Values, carry_with_errors
from lambdamu.core.units import HOUR_S
from lambdamu.safety.hazards.assumptions import Assumptions
from lambdamu.safety.hazards.hazard_probability import AtPoints, HazardProbability


class HarmChain(NamedTuple):
    """The chances of the situation, of harm following the hazardous event, and of death."""

    situation: float
    harm: float
    death: float


class ExpectedLosses(NamedTuple):
    """Losses per second, and each event's hazard's probability."""

    total: Interval
    by_hazard: dict[str, Interval]
    by_event: list[Interval]
    probabilities: list[Interval]


def harm_chain(event: HazardousEvent, assumptions: Assumptions, by_accident: bool) -> HarmChain:
    """From the event's classes; or, `by_accident`, from its ASIL and its own fatality."""
    situation = assumptions.chance("exposure", f"E{event.exposure}")
    if not by_accident:
        uncontrolled = assumptions.chance("controllability", f"C{event.controllability}")
        return HarmChain(
            situation, uncontrolled, assumptions.chance("severity", f"S{event.severity}")
        )
    if event.fatality is None:
        remedy = "Give the probability that its worst accident is fatal, in a column fatality."
        raise InputError("The event has no fatality.", remedy, event.place)
    asil = asil_of(event.severity, HIGHEST_CLASS["exposure"], event.controllability)
    return HarmChain(situation, assumptions.chance("accident", asil), event.fatality)


def expected_losses(
    events: Sequence[HazardousEvent],
    hazards: Sequence[HazardProbability],
    chains: Sequence[HarmChain],
    fits: Sequence[Fit],
) -> ExpectedLosses:
    """Every result is a weighted sum of the events' probabilities, so all share their limits."""
    weights, each_event = np.prod(chains, axis=1) / HOUR_S, np.eye(len(events))
    names = list(dict.fromkeys(event.hazard for event in events))
    each_hazard = np.array([[event.hazard == name for event in events] for name in names])
    sums = np.vstack([weights, each_hazard * weights, each_event * weights, each_event])
    carried = _carried(sums, [hazard.probability for hazard in hazards], hazards, fits)
    if_all_were_certain = sums.sum(axis=1)[:, None]
    intervals = (Interval(*own) for own in np.minimum(carried, if_all_were_certain).tolist())
    return ExpectedLosses(
        total=next(intervals),
        by_hazard={name: next(intervals) for name in names},
        by_event=[next(intervals) for _ in events],
        probabilities=[next(intervals) for _ in events],
    )


def measured_rates_per_s(
    hazards: Sequence[HazardProbability], fits: Sequence[Fit]
) -> list[Interval | None]:
    """For each event, the rate at which its hazard begins; None where that is only a budget."""
    return [
        _carried(np.eye(1), [hazard.rate_per_s], [hazard], fits)[0] if hazard.rate_per_s else None
        for hazard in hazards
    ]


def allowed_rates_per_s(
    losses: ExpectedLosses, hazards: Sequence[HazardProbability], target_per_h: float, time_s: float
) -> list[float]:
    """For each event. A latent fault lasts until `time_s`, or until it is repaired."""
    room = target_per_h / HOUR_S / max(at_worst(losses.total), TINY)
    return [
        min(at_worst(probability) * room, 1) * max(1 / time_s, hazard.repair_per_s)
        for probability, hazard in zip(losses.probabilities, hazards, strict=True)
    ]


def at_worst(interval: Interval) -> float:
    """The upper limit, or the value where there is none."""
    worst: float = np.fmax(interval.value, interval.high)
    return worst


def _carried(
    sums: Floats,
    terms: Sequence[AtPoints],
    hazards: Sequence[HazardProbability],
    fits: Sequence[Fit],
) -> list[Interval]:
    """Value and limits of each row of `sums` times the `terms`."""
    used = sorted({position for hazard in hazards for position in hazard.fits_used})
    together = [used.index(position) for hazard in hazards for position in hazard.only_bounded]

    def evaluate(points: list[Values]) -> Floats:
        by_position = dict(zip(used, points, strict=True))
        values = np.transpose([term(by_position) for term in terms])[:, None]
        # A term without a weight does not count, also where it is infinite.
        return np.asarray((sums * np.where(sums > 0, values, 0)).sum(axis=2))

    own_fits, is_probability = [fits[position] for position in used], np.zeros(len(sums), bool)
    table = np.transpose(carry_with_errors(evaluate, own_fits, is_probability, together))
    return [
        Interval(value, low, high) if used or low < high else Interval(value)
        for value, low, high in table.tolist()
    ]
