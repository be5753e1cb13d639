"""The rows and caveats of the command `hara`, for a table of hazardous events or a network."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.asil import HazardousEvent, highest_asils
from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.exposures import EXPOSURE_RATES
from lambdamu.core.findings import Effect
from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.results import Caveat, Condition, Interval, Row, make_row, scaled_numbers
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import HOUR_S, RATE, seconds_per
from lambdamu.models.machine import normalised_shares
from lambdamu.models.measures import Measure
from lambdamu.safety.hazards import expected_loss
from lambdamu.safety.hazards.expected_loss import Assumptions, ExpectedLosses, HarmChain, at_worst
from lambdamu.safety.hazards.hazard_probability import (
    SHORTEST_LIFE_S,
    HazardEvidence,
    HazardProbability,
)
from lambdamu.safety.hazards.network import Network, network_of_events, posteriors, read_network
from lambdamu.safety.requirements import ModelResult
from lambdamu.safety.study import PHASE_TYPE_MARGIN

EXPECTED_LOSS = Measure("expected_loss")
# Every pass lists the assumption that no hazard is missing.
_AS_LISTED = Bearing(Caveat("hazards_as_listed", ""))
_PROPOSED_PROBABILITIES = Caveat(
    "proposed_probabilities",
    "ISO 26262 gives no probabilities for its classes and no rate for ASIL A. Those used here are "
    "Björkman's proposal, good to an order of magnitude; replace them with --assumptions.",
)
_SHORT_WINDOW = Caveat(
    "short_window",
    "--at is under an hour, so the loss counts only the hazards that begin within that time. It is "
    "less than an hour's, and meets no requirement. Leave --at out.",
)


class EventTrace(NamedTuple):
    """The numbers behind the expected loss of one `event`.

    Attributes
    ----------
    terms
        Each number on the way to the hazard's probability, with its source or formula. The last is
        that probability.
    conditions
        The conditions of the fitted rates behind the probability.
    tolerance_s
        The length up to which outages were left out, or 0 if all of them count.
    """

    event: HazardousEvent
    terms: Sequence[tuple[Row, str]]
    chain: HarmChain
    conditions: Sequence[Condition]
    tolerance_s: float


@dataclass(frozen=True)
class Assessed:
    """The result of a hazard analysis.

    Attributes
    ----------
    total, rows
        The row of the total expected loss, and all other rows.
    network
        The same analysis as an accident network, for export.
    bearings
        The findings that bear on the total.
    events
        The fewest observed events behind any hazard.
    traces
        How the loss of each hazardous event comes about, in the order of the table.
    """

    total: Row
    rows: Sequence[Row]
    caveats: Sequence[Caveat]
    network: Network
    bearings: tuple[Bearing, ...]
    events: int | None = None
    traces: Sequence[EventTrace] = ()

    def result(self, unit: str) -> ModelResult:
        """The total as a result that can be judged. `unit` is that of its row."""
        per_s = Interval(*(number / seconds_per(unit) for number in scaled_numbers(self.total, 1)))
        uncertain = self.total.low is not None
        return ModelResult(EXPECTED_LOSS, per_s, {}, uncertain, self.bearings, events=self.events)


def assess_network(document: Document, given: Mapping[str, str], unit: str) -> Assessed:
    """The probability and the expected loss of each state of a network, with some states `given`.

    A state's expected loss per hour is its probability times its loss.
    """
    network = read_network(document)
    probabilities = {
        (name, state): probability
        for name, posterior in posteriors(network, given).items()
        for state, probability in zip(network[name].states, posterior.tolist(), strict=True)
    }
    losses_per_s = {
        f"{name}.{state}": probabilities[name, state] * loss / HOUR_S
        for name, node in network.items()
        for state, loss in node.loss.items()
    }
    loss_row = partial(make_row, "expected_loss", power=RATE, unit=unit)
    total = loss_row(math.fsum(losses_per_s.values()) if losses_per_s else math.nan)
    rows = [loss_row(loss, state=state) for state, loss in losses_per_s.items()]
    rows += [make_row("probability", p, state=".".join(key)) for key, p in probabilities.items()]
    no_loss = Caveat("no_loss", "No node has a loss, so there is no expected loss.")
    caveats = [] if losses_per_s else [no_loss]
    return Assessed(total, rows, caveats, network, (_AS_LISTED, *map(Bearing, caveats)))


def assess_events(
    events: Sequence[HazardousEvent],
    evidence: HazardEvidence,
    assumptions: Assumptions,
    by_accident: bool,
    target_per_h: float,
    unit: str,
) -> Assessed:
    """The ASIL, the expected loss and the allowed rate of each hazard and of each event."""
    asils = highest_asils(events)
    required_per_s = {hazard: assumptions.required_per_s[asil] for hazard, asil in asils.items()}
    hazards = [evidence.hazard_of(event, required_per_s[event.hazard]) for event in events]
    chains = [expected_loss.harm_chain(event, assumptions, by_accident) for event in events]
    losses = expected_loss.expected_losses(events, hazards, chains, evidence.fits)
    allowed_per_s = expected_loss.allowed_rates_per_s(
        losses, hazards, target_per_h, evidence.time_s
    )

    rows = []
    for hazard, asil in asils.items():
        allowed = [allowed_per_s[i] for i, event in enumerate(events) if event.hazard == hazard]
        rate_row = partial(make_row, power=RATE, unit=unit, hazard=hazard)
        rows += [
            Row(quantity="asil", value=asil, hazard=hazard),
            rate_row("required_rate", required_per_s[hazard]),
            rate_row("expected_loss", losses.by_hazard[hazard]),
            rate_row("allowed_rate", min(allowed)),
        ]
    rows += _event_rows(events, losses, allowed_per_s, unit)
    rows += _subsystem_rows(rows, assumptions)
    measured_per_s = [
        expected_loss.with_limits(h.rate_per_s, h, evidence.fits) if h.rate_per_s else None
        for h in hazards
    ]
    rows += _measured_rows(events, measured_per_s, unit)

    general = [
        *_table_caveats(events, evidence, assumptions),
        *_tolerance_caveats(events, hazards),
        *_evidence_caveats(events, hazards, evidence),
    ]
    caveats = [*general, *evidence.caveats(hazards), *(c for h in hazards for c in h.caveats)]
    # In the network, a probability that is only a bound goes in at its upper limit.
    probabilities = [at_worst(p) if math.isnan(p.value) else p.value for p in losses.probabilities]
    return Assessed(
        total=make_row("expected_loss", losses.total, RATE, unit),
        rows=rows,
        caveats=list({str(caveat): caveat for caveat in caveats}.values()),
        network=network_of_events(events, probabilities, chains),
        bearings=tuple(_bearings(general, hazards, evidence)),
        events=min((h.events for h in hazards if h.events is not None), default=None),
        traces=[
            _trace(*of_event, evidence.fits, unit)
            for of_event in zip(events, hazards, losses.probabilities, chains, strict=True)
        ],
    )


def _trace(
    event: HazardousEvent,
    hazard: HazardProbability,
    probability: Interval,
    chain: HarmChain,
    fits: Sequence[Fit],
    unit: str,
) -> EventTrace:
    terms = []
    for term in hazard.terms:
        interval = expected_loss.with_limits(term.value, hazard, fits)
        term_unit = EXPOSURE_RATES[term.exposure].unit.name if term.exposure else unit
        terms.append((make_row(term.name, interval, term.power, term_unit), term.source))
    terms.append((make_row("P(hazard)", probability), hazard.formula))
    tolerance_s = event.tolerance_s if hazard.uses_tolerance else None
    return EventTrace(event, terms, chain, hazard.conditions, tolerance_s or 0)


def _event_rows(
    events: Sequence[HazardousEvent],
    losses: ExpectedLosses,
    allowed_per_s: Sequence[float],
    unit: str,
) -> Iterator[Row]:
    """The rows of each event. The events with the highest loss come first."""
    for i in np.argsort([-at_worst(loss) for loss in losses.by_event], kind="stable"):
        about = _about(events[i])
        yield Row(quantity="asil", value=events[i].asil, **about)
        yield make_row("probability", losses.probabilities[i], **about)
        yield make_row("expected_loss", losses.by_event[i], RATE, unit, **about)
        yield make_row("allowed_rate", allowed_per_s[i], RATE, unit, **about)


def _measured_rows(
    events: Sequence[HazardousEvent], rates_per_s: Sequence[Interval | None], unit: str
) -> list[Row]:
    """The measured rate of each hazard, which is the highest of its events'; then each event's."""
    measured = [(event, rate) for event, rate in zip(events, rates_per_s, strict=True) if rate]
    rising = sorted(measured, key=lambda pair: at_worst(pair[1]))
    highest = {event.hazard: rate for event, rate in rising}
    row = partial(make_row, "measured_rate", power=RATE, unit=unit)
    by_hazard = [row(rate, hazard=hazard) for hazard, rate in highest.items()]
    return by_hazard + [row(rate, **_about(event)) for event, rate in measured]


def _about(event: HazardousEvent) -> dict[str, Any]:
    """The fields that say which event a row is about."""
    return {"hazard": event.hazard, "situation": event.situation, "condition": event.condition}


def _subsystem_rows(rows: Sequence[Row], assumptions: Assumptions) -> list[Row]:
    """The required and the allowed rate of each hazard, shared out among its subsystems."""
    shared_out = []
    for hazard, shares in assumptions.given.subsystems.items():
        of_hazard = (row for row in rows if (row.hazard, row.situation) == (hazard, None))
        rate_rows = [row for row in of_hazard if row.quantity.endswith("_rate")]
        with assumptions.document.at("subsystems", hazard):
            if not rate_rows or not shares:
                cause = f"{quoted(hazard)} is no hazard of the table, or has no subsystems."
                raise InputError(cause, "Name a hazard of the table, with a share for each part.")
            exact_shares = normalised_shares(list(shares.values()), f"shares of {hazard}")
        shared_out += [
            replace(row, state=subsystem, value=float(row.value or 0) * share)
            for subsystem, share in zip(shares, exact_shares, strict=True)
            for row in rate_rows
        ]
    return shared_out


def _bearings(
    general: Sequence[Caveat],
    hazards: Sequence[HazardProbability],
    evidence: HazardEvidence,
) -> Iterator[Bearing]:
    """The findings on the total loss: its assumptions, the `general` caveats, and each hazard's."""
    yield _AS_LISTED
    if evidence.time_s >= SHORTEST_LIFE_S:
        yield Bearing(Caveat("service_life", ""))
    for caveat in general:
        # The only margin among these caveats is the solver's remark on phase-type distributions.
        yield PHASE_TYPE_MARGIN if caveat.finding.effect is Effect.MARGIN else Bearing(caveat)
    for hazard in hazards:
        yield from hazard.bearings
    if evidence.time_s > HOUR_S and not evidence.latent:
        # A limit that was meant for one hour is not violated by the loss of many hours.
        yield Bearing(Caveat("long_window", ""), below=evidence.time_s / HOUR_S, above=1)


def _table_caveats(
    events: Sequence[HazardousEvent],
    evidence: HazardEvidence,
    assumptions: Assumptions,
) -> Iterator[Caveat]:
    """The caveats on stated ASILs, and on the numbers that are assumed."""
    for event in events:
        if event.stated_asil not in (None, event.asil):
            message = (
                f"{event.place}: {event.hazard} in {event.situation} is stated as "
                f"{event.stated_asil}, and S{event.severity} E{event.exposure} "
                f"C{event.controllability} is {event.asil}, which is used."
            )
            yield Caveat("asil_differs", message)
    yield _PROPOSED_PROBABILITIES
    # An infinite rate in a row asks for the required rate.
    asks_for_required = (math.inf,) if evidence.studies or evidence.rates else (math.inf, None)
    budgeted = [event for event in events if event.rate_per_s in asks_for_required]
    if budgeted:
        message = (
            f"In {counted(len(budgeted), 'event')} the hazard is taken to meet its required rate "
            "exactly. That is a budget and no evidence, so no requirement is met. A table's own "
            "rates go in a column named rate."
        )
        yield Caveat("top_down", message)
    asils = highest_asils(events)
    qm_hazards = dict.fromkeys(event.hazard for event in budgeted if asils[event.hazard] == "QM")
    if qm_hazards and "QM" not in assumptions.given.required_rate:
        message = (
            f"QM sets no rate, so {expected_loss.REQUIRED_RATES['QM']} is assumed for "
            f"{listed(qm_hazards)}. Give their rates in a column named rate."
        )
        yield Caveat("qm_rate_assumed", message)


def _tolerance_caveats(
    events: Sequence[HazardousEvent], hazards: Sequence[HazardProbability]
) -> Iterator[Caveat]:
    if unreadable := [event.place for event in events if event.tolerance_s is None]:
        message = "the tolerance is no time with a unit, such as 3 s, so all outages count."
        yield Caveat("tolerance_unused", f"{listed(unreadable)}: {message}")
    by_event = zip(events, hazards, strict=True)
    if unused := [e.place for e, hazard in by_event if e.tolerance_s and not hazard.uses_tolerance]:
        message = (
            "the tolerance is not used, and all outages count. It needs --rates with the lengths "
            "of outages for the row's condition, and no rate, --model or --latent."
        )
        yield Caveat("tolerance_unused", f"{listed(unused)}: {message}")


def _evidence_caveats(
    events: Sequence[HazardousEvent], hazards: Sequence[HazardProbability], evidence: HazardEvidence
) -> Iterator[Caveat]:
    """The solvers' remarks that can bear on the expected loss, and caveats on the options."""
    for study in evidence.studies_solved:
        for remark in study.remarks(study.first_feed):
            if remark.finding.effect is not Effect.NOTE and not remark.finding.quantities:
                yield Caveat(remark.code, remark.message)
    # Even with --latent, a row's own rate counts only the hazards that begin within the time.
    if evidence.time_s < HOUR_S and not all(hazard.is_of_presence for hazard in hazards):
        yield _SHORT_WINDOW
    if (evidence.studies or evidence.rates) and all(event.rate_per_s for event in events):
        yield Caveat("rates_unused", "Every row gives a rate, so --rates and --model are not used.")
