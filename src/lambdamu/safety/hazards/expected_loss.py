"""The expected loss of hazardous events, and the rates of hazards that a target allows.

A hazardous event is a hazard in a situation. Summed over all events,

    expected loss per hour = ∑ P(hazard) · P(situation) · P(harm | both) · P(death | harm).

P(hazard) is for the time t of --at; see `hazard_probability`. The other three probabilities come
from the event's classes of exposure, controllability and severity. This assumes that hazards do not
depend on situations.

If all hazards improve by the same factor, the loss meets the target at

    allowed rate = min(P(hazard) · target/total, 1) · max(1/t, μ),

where P(hazard) and the total loss are at their upper confidence limits. μ is the lower confidence
limit of a latent fault's repair rate, and is 0 for other hazards.

ISO 26262 gives no probabilities for its classes. Those used here are the proposal in Björkman's
thesis, unless the user gives others.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.asil import ASILS, HIGHEST_CLASS, HazardousEvent, asil_of
from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import TINY
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Values, propagate_with_errors
from lambdamu.core.units import HOUR_S, parse_rate
from lambdamu.safety.hazards.hazard_probability import AtPoints, HazardProbability

# Björkman's proposal: the highest class has the probability 1, and each step down divides by 10.
PROPOSED = {
    "severity": {f"S{k}": 10.0 ** (k - 3) for k in range(4)},
    "exposure": {f"E{k}": 10.0 ** (k - 4) for k in range(5)},
    "controllability": {f"C{k}": 10.0 ** (k - 3) for k in range(4)},
    # An accident's probability goes by the ASIL that the event would have at the highest exposure.
    "accident": {asil: 10.0 ** (k - 4) for k, asil in enumerate(ASILS)},
}
# B to D are the standard's targets, A is the thesis's, and QM carries that scale one step on.
REQUIRED_RATES = {"QM": "1e-5/h", "A": "1e-6/h", "B": "1e-7/h", "C": "1e-7/h", "D": "1e-8/h"}
Probability = Annotated[float, Field(ge=0, le=1)]
_Controllability = Literal["C0", "C1", "C2", "C3"]
_Asil = Literal["QM", "A", "B", "C", "D"]


class AssumptionsFile(Schema):
    """The file of --assumptions: numbers that replace the proposed ones, and subsystems' shares."""

    severity: dict[Literal["S0", "S1", "S2", "S3"], Probability] = Field(default_factory=dict)
    exposure: dict[Literal["E0", "E1", "E2", "E3", "E4"], Probability] = Field(default_factory=dict)
    controllability: dict[_Controllability, Probability] = Field(default_factory=dict)
    accident: dict[_Asil, Probability] = Field(default_factory=dict)
    required_rate: dict[_Asil, str] = Field(default_factory=dict)
    subsystems: dict[str, dict[str, Probability]] = Field(default_factory=dict)


class Assumptions(NamedTuple):
    """What the user has `given` in a `document`, and the rate that each ASIL then requires."""

    given: AssumptionsFile
    required_per_s: dict[str, float]
    document: Document

    def probability(self, table: str, name: str) -> float:
        """The user's or else the proposed probability of a class, such as S2 of "severity"."""
        return float(getattr(self.given, table).get(name, PROPOSED[table][name]))


def read_assumptions(document: Document) -> Assumptions:
    """Read and check the file of --assumptions, which may be empty."""
    given = document.checked(AssumptionsFile)
    texts = REQUIRED_RATES | {str(asil): rate for asil, rate in given.required_rate.items()}
    required_per_s = {
        asil: parse_rate(text, document.place(["required_rate", asil]))
        for asil, text in texts.items()
    }
    return Assumptions(given, required_per_s, document)


class HarmChain(NamedTuple):
    """P(situation), P(harm | hazard and situation) and P(death | harm) of one event."""

    situation: float
    harm: float
    death: float


def harm_chain(event: HazardousEvent, assumptions: Assumptions, by_accident: bool) -> HarmChain:
    """The probabilities of an event, from its three classes.

    `by_accident` is for --form accident, in which the probability of harm comes from an ASIL, and
    the probability of death from the table's column fatality.
    """
    situation = assumptions.probability("exposure", f"E{event.exposure}")
    if not by_accident:
        harm = assumptions.probability("controllability", f"C{event.controllability}")
        return HarmChain(situation, harm, assumptions.probability("severity", f"S{event.severity}"))
    if event.fatality is None:
        remedy = "Give the probability that its worst accident is fatal, in a column fatality."
        raise InputError("The event has no fatality.", remedy, event.place)
    asil = asil_of(event.severity, HIGHEST_CLASS["exposure"], event.controllability)
    return HarmChain(situation, assumptions.probability("accident", asil), event.fatality)


class ExpectedLosses(NamedTuple):
    """Expected losses per second, and the probability of each event's hazard."""

    total: Interval
    by_hazard: dict[str, Interval]
    by_event: list[Interval]
    probabilities: list[Interval]


def expected_losses(
    events: Sequence[HazardousEvent],
    hazards: Sequence[HazardProbability],
    chains: Sequence[HarmChain],
    fits: Sequence[Fit],
) -> ExpectedLosses:
    """The expected losses of the `events`, each of which has one of `hazards` and of `chains`.

    Every result is a weighted sum of the hazards' probabilities. So the confidence limits of all
    results come from one pass over the fits.
    """
    names = list(dict.fromkeys(event.hazard for event in events))
    loss_if_certain = np.prod(chains, axis=1) / HOUR_S
    of_hazard = np.array([[event.hazard == name for event in events] for name in names])
    of_event = np.eye(len(events))
    # One row of weights for each result, in the order of the fields of ExpectedLosses.
    weights = np.vstack(
        [loss_if_certain, of_hazard * loss_if_certain, of_event * loss_if_certain, of_event]
    )
    sums = _weighted_sums(weights, [hazard.probability for hazard in hazards], hazards, fits)
    # No confidence limit can exceed the sum in which every hazard is certain.
    capped = np.minimum(sums, weights.sum(axis=1, keepdims=True))
    intervals = (Interval(*numbers) for numbers in capped.tolist())
    return ExpectedLosses(
        total=next(intervals),
        by_hazard={name: next(intervals) for name in names},
        by_event=[next(intervals) for _ in events],
        probabilities=[next(intervals) for _ in events],
    )


def with_limits(number: AtPoints, hazard: HazardProbability, fits: Sequence[Fit]) -> Interval:
    """A `number` behind the probability of a `hazard`, such as its rate, with confidence limits."""
    return _weighted_sums(np.eye(1), [number], [hazard], fits)[0]


def allowed_rates_per_s(
    losses: ExpectedLosses, hazards: Sequence[HazardProbability], target_per_h: float, time_s: float
) -> list[float]:
    """The allowed rate of each event. A latent fault lasts until `time_s`, or until its repair."""
    target_over_total = target_per_h / HOUR_S / max(at_worst(losses.total), TINY)
    return [
        min(at_worst(probability) * target_over_total, 1) * max(1 / time_s, hazard.repair_per_s)
        for probability, hazard in zip(losses.probabilities, hazards, strict=True)
    ]


def at_worst(interval: Interval) -> float:
    """The upper confidence limit, or the value if there is no such limit."""
    return float(np.fmax(interval.value, interval.high))


def _weighted_sums(
    weights: Floats,
    terms: Sequence[AtPoints],
    hazards: Sequence[HazardProbability],
    fits: Sequence[Fit],
) -> list[Interval]:
    """The sum of the `terms`, weighted by each row of `weights`, with its confidence limits.

    There is one term for each of the `hazards`. An exact sum that rests on no fit has no limits.
    """
    used = sorted({position for hazard in hazards for position in hazard.fits_used})
    # A sum may rise only if all fits that give just a bound are at their upper limits together.
    together = [used.index(position) for hazard in hazards for position in hazard.only_bounded]

    def evaluate(points: list[Values], wanted: Flags) -> Floats:
        by_position = dict(zip(used, points, strict=True))
        # The axes are: the value and its two error bounds; the sums; the terms.
        values = np.transpose([term(by_position) for term in terms])[:, None]
        # A term without weight does not count, even if it is infinite.
        return np.asarray((weights * np.where(weights > 0, values, 0)).sum(axis=2)[:, wanted])

    is_probability = np.zeros(len(weights), bool)
    carried = propagate_with_errors(evaluate, [fits[i] for i in used], is_probability, together)
    return [
        Interval(value, low, high) if used or low < high else Interval(value)
        for value, low, high in np.transpose(carried).tolist()
    ]
