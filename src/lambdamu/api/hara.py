"""From a hazard analysis, or an accident network, to the expected loss."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from lambdamu.api.logs import resolve
from lambdamu.api.models import ModelLike, RatesLike, Time, loaded, set_up
from lambdamu.api.results import several
from lambdamu.api.solve import Solution, verdict_on
from lambdamu.core.documents import Document, as_document
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input, Interval, Row, make_row
from lambdamu.core.units import check_result_unit, parse_rate, parse_time, show_time
from lambdamu.estimate.findings import concerns
from lambdamu.estimate.formula import Design
from lambdamu.ingest.tables import open_table
from lambdamu.models.machine import summing_to_one
from lambdamu.report import methods
from lambdamu.report.drawing import Figure
from lambdamu.report.hara_figures import hara_figures
from lambdamu.report.hara_sheets import hara_sheets
from lambdamu.report.model_sheets import verdict_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.safety.asil import ASILS, REQUIRED_RATES, Assumptions
from lambdamu.safety.expected_loss import chain_of, find_source, losses
from lambdamu.safety.hazard_table import Event, read_events
from lambdamu.safety.network import Network, network_of_events, posteriors, read_network
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.study import Finding, Key

HOUR_S = 3600.0
_LOSS = Key("expected_loss")
_PROPOSAL = (
    "ISO 26262 gives no probabilities for its classes and no rate for ASIL A. Those used here are "
    "Björkman's proposal, good to an order of magnitude; replace them with --assumptions."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(Solution):
    """ASILs and expected losses. A `hazard` or `situation` of None is the total."""

    rows_read: Mapping[str, int] = field(default_factory=dict)
    _events: Sequence[Event] = ()
    _network: Network | None = None

    _METHOD: ClassVar = methods.HARA
    _KEYS: ClassVar = ("quantity", "hazard", "situation", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar = ("state",)

    def _figures(self) -> dict[str, Figure]:
        return hara_figures(self, self._events)

    def _sheets(self) -> list[Sheet]:
        return hara_sheets(self) + verdict_sheets(self.requirements)


def hara(
    table: Any,
    *,
    model: ModelLike | None = None,
    rates: RatesLike = None,
    at: Time = "1 h",
    form: str = "severity",
    assumptions: PathLike | Mapping[str, Any] | None = None,
    target: float = 1e-8,
    require: str | Sequence[str] = (),
    given: Mapping[str, str] | None = None,
    unit: str = "h",
    **reading: Any,
) -> Assessment:
    """Assess hazardous events (a file or DataFrame), or a network (YAML or a dictionary).

    Hazards get their probability at `at` from `model`, or `rates`, or else their required rates.
    `form` is "severity" or "accident", `target` is per hour, and `given` is a network's evidence.
    """
    unit = check_result_unit(unit)
    time_s = parse_time(at, "--at", unit)
    if form not in ("severity", "accident") or not 0 < target < math.inf or time_s == 0:
        raise InputError(
            "--form must be severity or accident, and --target and --at above 0.", "Correct it."
        )
    requirements = [parse_requirement(text, [_LOSS], unit) for text in several(require)]
    settings = {"unit": unit, "target": target, "given": dict(given or {})}
    if isinstance(table, Mapping) or (
        isinstance(table, str | os.PathLike)
        and os.fspath(table).lower().endswith((".yaml", ".yml"))
    ):
        if model or rates or assumptions:
            raise InputError(
                "A network has its own probabilities.",
                "Leave out --model, --rates and --assumptions.",
            )
        found = _assess_network(as_document(table, "network"), given or {}, unit)
    elif given:
        raise InputError("is for a network, and this is a table.", "Leave it out.", "--given")
    else:
        found = _assess_table(table, reading, model, rates, time_s, form, assumptions, target, unit)
    total = found.rows[0]
    per_s = [
        math.nan if x is None else float(x) / parse_time(1, "", unit)
        for x in (total.value, total.low, total.high)
    ]
    finding = Finding(_LOSS, Interval(*per_s), {}, total.low is not None)
    return replace(
        found,
        rows=(total, make_row("target", target / HOUR_S, -1, unit), *found.rows[1:]),
        settings=settings | dict(found.settings),
        requirements=tuple(
            verdict_on(requirement, [finding], unit) for requirement in requirements
        ),
    )


def _assess_network(document: Document, evidence: Mapping[str, str], unit: str) -> Assessment:
    network = read_network(document)
    chances = {
        (name, s): p
        for name, own in posteriors(network, evidence).items()
        for s, p in zip(network[name].states, own.tolist(), strict=True)
    }
    parts = {
        f"{n}.{s}": chances[n, s] * loss / HOUR_S
        for n, node in network.items()
        for s, loss in node.loss.items()
    }
    rows = [make_row("expected_loss", math.fsum(parts.values()) if parts else math.nan, -1, unit)]
    rows += [
        make_row("expected_loss", loss, -1, unit, state=state) for state, loss in parts.items()
    ]
    rows += [
        make_row("probability", chance, state=f"{n}.{s}") for (n, s), chance in chances.items()
    ]
    caveats = (
        () if parts else (Caveat("no_loss", "No node has a loss, so there is no expected loss."),)
    )
    return Assessment(
        rows=tuple(rows),
        caveats=caveats,
        inputs=(Input(document.name, document.sha256),),
        _network=network,
    )


def _assess_table(
    table: Any,
    reading: Mapping[str, Any],
    model: ModelLike | None,
    rates: RatesLike,
    time_s: float,
    form: str,
    own_numbers: PathLike | Mapping[str, Any] | None,
    target: float,
    unit: str,
) -> Assessment:
    (source, *others), options, ledger = resolve(table, reading)
    if others:
        raise InputError("A hazard analysis is one table.", "Name one file.", str(table))
    rates = loaded(rates)
    fits, opened = rates._fits if rates else (), open_table(source, options)
    events, table_ledger = read_events(
        opened,
        list(
            {
                name: None
                for fit in fits
                for name in (Design(**fit.design).variables if fit.design else fit.condition)
            }
        ),
    )
    document = as_document(own_numbers or {}, "assumptions")
    assumptions, asils = document.checked(Assumptions), dict[str, str]()
    for event in events:
        asils[event.hazard] = max(asils.get(event.hazard, "QM"), event.asil, key=ASILS.index)
    texts = REQUIRED_RATES | {str(asil): rate for asil, rate in assumptions.required_rate.items()}
    required = {
        asil: parse_rate(text, document.place(["required_rate", asil]))
        for asil, text in texts.items()
    }
    setup = set_up(model, rates, None, None, (), (), unit) if model else None
    sources = [
        find_source(e, required[asils[e.hazard]], setup.studies if setup else (), fits, time_s)
        for e in events
    ]
    chains = [chain_of(event, assumptions, form == "accident") for event in events]
    weights = np.prod(chains, axis=1) / HOUR_S
    belongs = np.array([[event.hazard == hazard for event in events] for hazard in asils])
    every = np.eye(len(events))
    numbers = losses(sources, np.vstack([weights, belongs * weights, every * weights, every]), fits)
    (total,), by_hazard, by_event, chances = np.split(
        numbers, np.cumsum([1, len(asils), len(events)])
    )
    rows = [make_row("expected_loss", Interval(*total), -1, unit)]
    worst, room = (
        np.fmax(chances[:, 0], chances[:, 2]),
        target / HOUR_S / max(np.fmax(total[0], total[2]), 1e-300),
    )
    allowed = [
        min(p * room, 1) * max(1 / time_s, s.repair_per_s)
        for p, s in zip(worst, sources, strict=True)
    ]
    for (hazard, asil), own, loss in zip(asils.items(), belongs, by_hazard, strict=True):
        rows += [
            Row(quantity="asil", value=asil, hazard=hazard),
            make_row("required_rate", required[asil], -1, unit, hazard=hazard),
            make_row("expected_loss", Interval(*loss), -1, unit, hazard=hazard),
            make_row("allowed_rate", min(np.array(allowed)[own]), -1, unit, hazard=hazard),
        ]
    for i in np.argsort(-np.fmax(by_event[:, 0], by_event[:, 2]), kind="stable"):
        about: dict[str, Any] = {
            "hazard": events[i].hazard,
            "situation": events[i].situation,
            "condition": events[i].condition,
        }
        rows += [
            Row(quantity="asil", value=events[i].asil, **about),
            make_row("probability", Interval(*chances[i]), **about),
            make_row("expected_loss", Interval(*by_event[i]), -1, unit, **about),
            make_row("allowed_rate", allowed[i], -1, unit, **about),
        ]
    rows += _shared_out(rows, assumptions, document)
    inputs = [Input(source.name, source.sha256(), opened.description)]
    inputs += [Input(document.name, document.sha256)] * bool(document.sha256)
    others_read = setup.inputs if setup else rates._origin if rates else ()
    inputs += [replace(i, read_as="") for i in others_read]
    used = [fits[position] for position in {p for s in sources for p in s.fits_used}]
    caveats = ledger.caveats() + table_ledger.caveats()
    caveats += _caveats(events, asils, bool(model or rates), assumptions)
    caveats += (
        setup.caveats
        if setup
        else [c for c in (rates.caveats if rates else ()) if any(concerns(c, f) for f in used)]
    )
    caveats += [
        Caveat("extrapolation", s.extrapolation, e.condition)
        for e, s in zip(events, sources, strict=True)
        if s.extrapolation
    ]
    if setup:
        study = setup.studies[0]
        remarks = study.system(study.feeds[0][0], study.centres).remarks()
        caveats += [
            Caveat(code, remarks[code])
            for code in ("phase_type", "unreachable_states")
            if code in remarks
        ]
    way = "the model" if model else "the rates" if rates else "their required rates"
    flat = [
        (e.hazard, e.situation, float(p), *chain)
        for e, p, chain in zip(
            events, np.where(np.isnan(chances[:, 0]), worst, chances[:, 0]), chains, strict=True
        )
    ]
    return Assessment(
        rows=tuple(rows),
        caveats=tuple(caveats),
        inputs=tuple(inputs),
        settings={
            "form": form,
            "hazards_from": f"{way} at {show_time(time_s)}",
            "assumptions": assumptions.model_dump(exclude_defaults=True),
        },
        rows_read=table_ledger.totals(),
        _events=events,
        _network=network_of_events(flat),
    )


def _shared_out(rows: Sequence[Row], assumptions: Assumptions, document: Document) -> list[Row]:
    """Each hazard's rates, split among the subsystems below it."""
    found = []
    for hazard, shares in assumptions.subsystems.items():
        own = [
            r
            for r in rows
            if r.quantity.endswith("_rate") and (r.hazard, r.situation) == (hazard, None)
        ]
        with document.at("subsystems", hazard):
            if not own or not shares:
                raise InputError(
                    f"{quoted(hazard)} is no hazard of the table, or has no subsystems.",
                    "Correct it.",
                )
            parts = zip(
                shares, summing_to_one(list(shares.values()), f"shares of {hazard}"), strict=True
            )
            found += [
                replace(r, state=name, value=float(r.value or 0) * share)
                for name, share in parts
                for r in own
            ]
    return found


def _caveats(
    events: Sequence[Event], asils: Mapping[str, str], bottom_up: bool, assumptions: Assumptions
) -> list[Caveat]:
    found = [
        Caveat(
            "asil_differs",
            f"{e.place}: {e.hazard} in {e.situation} is stated as {e.stated_asil}, and "
            f"S{e.severity} E{e.exposure} C{e.controllability} is {e.asil}, which is used.",
        )
        for e in events
        if e.stated_asil not in (None, e.asil)
    ]
    found.append(Caveat("proposed_probabilities", _PROPOSAL))
    top_down = [
        e for e in events if e.rate_per_s == math.inf or (e.rate_per_s is None and not bottom_up)
    ]
    if top_down:
        message = (
            f"In {counted(len(top_down), 'event')} the hazard is taken to meet its required rate "
            f"exactly. That is a budget, and no evidence."
        )
        found.append(Caveat("top_down", message))
    if (
        plain := {e.hazard: None for e in top_down if asils[e.hazard] == "QM"}
    ) and "QM" not in assumptions.required_rate:
        message = (
            f"QM sets no rate, so {REQUIRED_RATES['QM']} is assumed for {listed(plain)}. Give "
            f"their own in a column rate."
        )
        found.append(Caveat("qm_rate_assumed", message))
    return found
