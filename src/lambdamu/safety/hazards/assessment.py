"""Assessing a table of hazardous events, or an accident network: the rows and their caveats."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.asil import HazardousEvent, highest_asils
from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.findings.bearing import Bearing, caveats_on
from lambdamu.core.findings.effects import Effect
from lambdamu.core.results import Caveat, Interval, Row, make_row
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import HOUR_S, RATE, seconds_per, show_time
from lambdamu.models.fitted.feeds import FittedRates
from lambdamu.models.machine import summing_to_one
from lambdamu.models.measures import Measure
from lambdamu.safety.hazards.ageing import SHORTEST_LIFE_S
from lambdamu.safety.hazards.assumptions import REQUIRED_RATES, Assumptions, OwnAssumptions
from lambdamu.safety.hazards.expected_loss import (
    ExpectedLosses,
    HarmChain,
    allowed_rates_per_s,
    at_worst,
    expected_losses,
    harm_chain,
    measured_rates_per_s,
)
from lambdamu.safety.hazards.hazard_probability import HazardProbability, HazardSources
from lambdamu.safety.hazards.network import Network, network_of_events, posteriors, read_network
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.study import PHASES, Study

EXPECTED_LOSS = Measure("expected_loss")
_PROPOSAL = Caveat(
    "proposed_probabilities",
    "ISO 26262 gives no probabilities for its classes and no rate for ASIL A. Those used here are "
    "Björkman's proposal, good to an order of magnitude; replace them with --assumptions.",
)
_SHORT_WINDOW = Caveat(
    "short_window",
    "--at is under an hour, so the loss counts only the hazards that begin within that time. It is "
    "less than an hour's, and meets no requirement. Leave --at out.",
)
_RATES_UNUSED = Caveat(
    "rates_unused",
    "Every row has a rate of its own, so --rates and --model are not used.",
)
_AS_LISTED, _SERVICE_LIFE = Caveat("hazards_as_listed", ""), Caveat("service_life", "")
_LONG_WINDOW = Caveat("long_window", "")


@dataclass(frozen=True)
class Assessed:
    """The `total` expected loss, the other `rows`, and the same as a `network` to export."""

    total: Row
    rows: Sequence[Row]
    caveats: Sequence[Caveat]
    network: Network
    # The findings on the total, and the fewest observed events behind any hazard.
    bearings: Sequence[Bearing]
    events: int | None = None

    def result(self, unit: str) -> ModelResult:
        """The total, as a requirement judges it."""
        numbers = (self.total.value, self.total.low, self.total.high)
        per_s = [math.nan if x is None else float(x) / seconds_per(unit) for x in numbers]
        is_uncertain, bearings = self.total.low is not None, tuple(self.bearings)
        return ModelResult(
            EXPECTED_LOSS, Interval(*per_s), {}, is_uncertain, bearings, events=self.events
        )


@dataclass(frozen=True)
class HazardEvidence:
    """Where hazards get their probability at `time_s`: a model's studies, rates, or neither."""

    time_s: float
    rates: FittedRates | None = None
    studies: Sequence[Study] = ()
    # Those of the model, with the ones that it takes over from the rates.
    study_caveats: Sequence[Caveat] = ()
    latent: bool = False

    @property
    def fits(self) -> Sequence[Fit]:
        """Those of the studies, which may be the model's own; else those of the rates."""
        return self.studies[0].fits if self.studies else self.rates.fits if self.rates else ()

    def describe(self) -> str:
        """For the record of the settings."""
        way = "the model" if self.studies else "the rates" if self.rates else "their required rates"
        return f"{way} {'at' if self.latent else 'within'} {show_time(self.time_s)}"

    def caveats(self, hazards: Sequence[HazardProbability]) -> Sequence[Caveat]:
        """Those of the model, or else of the fits that `hazards` use."""
        if self.studies or not self.rates:
            return self.study_caveats
        used = [self.rates.fits[position] for own in hazards for position in own.fits_used]
        return caveats_on(used, self.rates.caveats)


def assess_network(document: Document, given: Mapping[str, str], unit: str) -> Assessed:
    """The probability of every state `given` some, and the loss that is expected in each."""
    network = read_network(document)
    chances = {
        (name, state): chance
        for name, own in posteriors(network, given).items()
        for state, chance in zip(network[name].states, own.tolist(), strict=True)
    }
    losses = {
        f"{name}.{state}": chances[name, state] * loss / HOUR_S
        for name, node in network.items()
        for state, loss in node.loss.items()
    }
    total = make_row(
        "expected_loss", math.fsum(losses.values()) if losses else math.nan, RATE, unit
    )
    rows = [make_row("expected_loss", loss, RATE, unit, state=s) for s, loss in losses.items()]
    rows += [make_row("probability", p, state=f"{name}.{s}") for (name, s), p in chances.items()]
    no_loss = Caveat("no_loss", "No node has a loss, so there is no expected loss.")
    caveats = [] if losses else [no_loss]
    return Assessed(total, rows, caveats, network, list(map(Bearing, [_AS_LISTED, *caveats])))


def assess_events(
    events: Sequence[HazardousEvent],
    evidence: HazardEvidence,
    assumptions: OwnAssumptions,
    by_accident: bool,
    target_per_h: float,
    unit: str,
) -> Assessed:
    """The ASIL, expected loss and allowed rate of each hazard and each event."""
    asils, fits = highest_asils(events), evidence.fits
    required_per_s = {hazard: assumptions.required_per_s[asil] for hazard, asil in asils.items()}
    of_rates = evidence.rates.caveats if evidence.rates else ()
    sources = HazardSources(evidence.studies, fits, evidence.time_s, evidence.latent, of_rates)
    hazards = [sources.of(event, required_per_s[event.hazard]) for event in events]
    chains = [harm_chain(event, assumptions.given, by_accident) for event in events]
    losses = expected_losses(events, hazards, chains, fits)
    allowed_per_s = allowed_rates_per_s(losses, hazards, target_per_h, evidence.time_s)

    rows = _hazard_rows(events, required_per_s, losses, allowed_per_s, unit)
    rows += _event_rows(events, losses, allowed_per_s, unit)
    rows += _subsystem_rows(rows, assumptions)
    rows += _measured_rows(events, measured_rates_per_s(hazards, fits), unit)
    has_evidence = bool(evidence.studies or evidence.rates)
    on_all = [
        *_table_caveats(events, has_evidence, assumptions.given),
        *_tolerance_caveats(events, hazards),
        *_remarks(sources.studies_solved),
        *[_SHORT_WINDOW] * (evidence.time_s < HOUR_S and not evidence.latent),
        *[_RATES_UNUSED] * (has_evidence and all(event.rate_per_s for event in events)),
    ]
    on_hazards = (caveat for hazard in hazards for caveat in hazard.caveats)
    caveats = [*on_all, *evidence.caveats(hazards), *on_hazards]
    assumed = [_AS_LISTED, *[_SERVICE_LIFE] * (evidence.time_s >= SHORTEST_LIFE_S)]
    bearings = [
        *(PHASES if c.finding.effect is Effect.MARGIN else Bearing(c) for c in [*assumed, *on_all]),
        *(bearing for hazard in hazards for bearing in hazard.bearings),
    ]
    if evidence.time_s > HOUR_S and not evidence.latent:
        # A limit that was meant for one hour is not broken by the loss of many.
        bearings.append(Bearing(_LONG_WINDOW, below=evidence.time_s / HOUR_S, above=1))
    total = make_row("expected_loss", losses.total, RATE, unit)
    network = _as_network(events, losses.probabilities, chains)
    fewest = min((own.events for own in hazards if own.events is not None), default=None)
    return Assessed(
        total, rows, list({str(c): c for c in caveats}.values()), network, bearings, fewest
    )


def _hazard_rows(
    events: Sequence[HazardousEvent],
    required_per_s: Mapping[str, float],
    losses: ExpectedLosses,
    allowed_per_s: Sequence[float],
    unit: str,
) -> list[Row]:
    rows = []
    for hazard, asil in highest_asils(events).items():
        allowed = [x for e, x in zip(events, allowed_per_s, strict=True) if e.hazard == hazard]
        rate_row = partial(make_row, power=RATE, unit=unit, hazard=hazard)
        rows += [
            Row(quantity="asil", value=asil, hazard=hazard),
            rate_row("required_rate", required_per_s[hazard]),
            rate_row("expected_loss", losses.by_hazard[hazard]),
            rate_row("allowed_rate", min(allowed)),
        ]
    return rows


def _event_rows(
    events: Sequence[HazardousEvent],
    losses: ExpectedLosses,
    allowed_per_s: Sequence[float],
    unit: str,
) -> list[Row]:
    """The events with the highest loss come first."""
    rows = []
    for i in np.argsort([-at_worst(loss) for loss in losses.by_event], kind="stable"):
        event = events[i]
        about: dict[str, Any] = {
            "hazard": event.hazard,
            "situation": event.situation,
            "condition": event.condition,
        }
        rows += [
            Row(quantity="asil", value=event.asil, **about),
            make_row("probability", losses.probabilities[i], **about),
            make_row("expected_loss", losses.by_event[i], RATE, unit, **about),
            make_row("allowed_rate", allowed_per_s[i], RATE, unit, **about),
        ]
    return rows


def _measured_rows(
    events: Sequence[HazardousEvent], rates_per_s: Sequence[Interval | None], unit: str
) -> list[Row]:
    """For each hazard the highest of its events' rates, and then each event's."""
    measured = [(event, rate) for event, rate in zip(events, rates_per_s, strict=True) if rate]
    highest = {e.hazard: rate for e, rate in sorted(measured, key=lambda own: at_worst(own[1]))}
    row = partial(make_row, "measured_rate", power=RATE, unit=unit)
    return [row(rate, hazard=hazard) for hazard, rate in highest.items()] + [
        row(rate, hazard=e.hazard, situation=e.situation, condition=e.condition)
        for e, rate in measured
    ]


def _subsystem_rows(rows: Sequence[Row], assumptions: OwnAssumptions) -> list[Row]:
    """Each hazard's rates, split among the subsystems below it."""
    split = []
    for hazard, shares in assumptions.given.subsystems.items():
        of_hazard = (row for row in rows if (row.hazard, row.situation) == (hazard, None))
        rates = [row for row in of_hazard if row.quantity.endswith("_rate")]
        with assumptions.document.at("subsystems", hazard):
            if not rates or not shares:
                raise InputError(
                    f"{quoted(hazard)} is no hazard of the table, or has no subsystems.",
                    "Correct it.",
                )
            exact_shares = summing_to_one(list(shares.values()), f"shares of {hazard}")
        split += [
            replace(row, state=name, value=float(row.value or 0) * share)
            for name, share in zip(shares, exact_shares, strict=True)
            for row in rates
        ]
    return split


def _as_network(
    events: Sequence[HazardousEvent], probabilities: Sequence[Interval], chains: Sequence[HarmChain]
) -> Network:
    """A probability that is only a bound goes in at its worst."""
    values = (at_worst(p) if math.isnan(p.value) else p.value for p in probabilities)
    return network_of_events(
        [
            (event.hazard, event.situation, float(value), *chain)
            for event, value, chain in zip(events, values, chains, strict=True)
        ]
    )


def _remarks(studies: Sequence[Study]) -> list[Caveat]:
    """What the model says of its own structure and numerics, as far as that bears on a verdict."""
    remarks = (remark for study in studies for remark in study.remarks(study.first_feed))
    messages = {
        own.message: own.code
        for own in remarks
        if own.finding.effect is not Effect.NOTE and not own.finding.quantities
    }
    return [Caveat(code, message) for message, code in messages.items()]


def _tolerance_caveats(
    events: Sequence[HazardousEvent], hazards: Sequence[HazardProbability]
) -> list[Caveat]:
    unread = [event.place for event in events if event.tolerance_s is None]
    by_event = zip(events, hazards, strict=True)
    unused = [
        event.place for event, own in by_event if event.tolerance_s and not own.uses_tolerance
    ]
    messages = [
        f"{listed(unread)}: the tolerance is no time with a unit, such as 3 s, so all outages "
        "count." * bool(unread),
        f"{listed(unused)}: the tolerance is not used, and all outages count. It needs --rates "
        "with the lengths of outages for the row's condition, and no rate, --model or --latent."
        * bool(unused),
    ]
    return [Caveat("tolerance_unused", message) for message in messages if message]


def _table_caveats(
    events: Sequence[HazardousEvent], has_evidence: bool, assumptions: Assumptions
) -> list[Caveat]:
    caveats = [
        Caveat(
            "asil_differs",
            f"{e.place}: {e.hazard} in {e.situation} is stated as {e.stated_asil}, and "
            f"S{e.severity} E{e.exposure} C{e.controllability} is {e.asil}, which is used.",
        )
        for e in events
        if e.stated_asil not in (None, e.asil)
    ]
    caveats.append(_PROPOSAL)
    top_down = [
        e for e in events if e.rate_per_s == math.inf or (e.rate_per_s is None and not has_evidence)
    ]
    if top_down:
        message = (
            f"In {counted(len(top_down), 'event')} the hazard is taken to meet its required rate "
            "exactly. That is a budget and no evidence, so no requirement is met. A table's own "
            "rates go in a column named rate."
        )
        caveats.append(Caveat("top_down", message))
    asils = highest_asils(events)
    without_rate = dict.fromkeys(e.hazard for e in top_down if asils[e.hazard] == "QM")
    if without_rate and "QM" not in assumptions.required_rate:
        message = (
            f"QM sets no rate, so {REQUIRED_RATES['QM']} is assumed for {listed(without_rate)}. "
            "Give their own in a column rate."
        )
        caveats.append(Caveat("qm_rate_assumed", message))
    return caveats
