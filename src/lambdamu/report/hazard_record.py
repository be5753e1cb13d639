"""The record of a table of hazardous events: all numbers from which its expected loss follows.

An assessor recomputes the loss from these tables, so none of them is ever shortened. They follow
the calculation: the events as read, the assumptions, each hazard's probability, and the losses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lambdamu.core.asil import ASILS, HazardousEvent
from lambdamu.core.results import Condition, Results, Row, for_condition, make_row, show_condition
from lambdamu.core.units import HOUR_S, RATE, seconds_per, show_time
from lambdamu.report.model_record import show_source
from lambdamu.report.sheets import (
    ABSENT,
    Sheet,
    by_quantity,
    group_by,
    heading,
    in_words,
    non_empty,
    show_number,
    value_or_bound,
    with_interval,
    with_unit,
)
from lambdamu.safety.hazards.assessment import EventTrace
from lambdamu.safety.hazards.expected_loss import PROPOSED, Assumptions

# One digit more than the answer has, so that the parts add up to it.
DIGITS = 5
_PROPOSAL = "Björkman's proposal"
_SOURCE_OF_REQUIRED_RATE = {"QM": "assumed: ten times that of A", "A": _PROPOSAL}
# For each form, the probability that each table of the assumptions gives.
_FACTORS = {
    "severity": {"exposure": "P(situation)", "controllability": "P(harm)", "severity": "P(death)"},
    "accident": {"exposure": "P(situation)", "accident": "P(harm)"},
}
_ON_ASILS = (
    "An event's ASIL is A, B, C or D if its three classes add up to 7, 8, 9 or 10. It is QM if "
    "they add up to less, or if one is 0. A hazard's ASIL is the highest among its events."
)
_ON_ACCIDENTS = (
    "An accident's class is the ASIL that its event would have at E4. P(death) is the event's "
    "fatality."
)
_ON_LIMITS = (
    "Where a result rests on several independent fits, each at its confidence limit moves the "
    "result's logarithm by some margin, and these margins add in squares. Bounds add as they are."
)


def table_record(
    results: Results, traces: Sequence[EventTrace], assumptions: Assumptions, rates: Results | None
) -> list[Sheet]:
    """All tables of the record. `rates` are the estimate behind any fitted rates."""
    settings = results.settings
    sheets = [
        _event_sheet([trace.event for trace in traces], settings["unit"]),
        _class_sheet(assumptions, settings["form"]),
        _required_rate_sheet(assumptions, settings["unit"]),
        _subsystem_sheet(assumptions),
        _evidence_sheet(traces, rates),
        _probability_sheet(traces, settings["at"][0] * seconds_per(settings["unit"])),
        _loss_sheet(results, traces),
    ]
    return non_empty(sheets)


def show_result(row: Row | None, digits: int = 3) -> str:
    """A row's value, with its confidence interval unless no fit moves it."""
    is_exact = row and row.low == row.value == row.high
    return with_interval(replace(row, low=None, high=None) if row and is_exact else row, digits)


def per_unit_of_time(unit: str) -> str:
    """The end of a formula for a loss per hour, which turns it into one per `unit`."""
    return ", per hour" if unit == "h" else f", per hour of {HOUR_S / seconds_per(unit):g} {unit}"


def _event_sheet(events: Sequence[HazardousEvent], unit: str) -> Sheet:
    """The rows of the table as they were read."""
    lines = [
        {
            "hazard": event.hazard,
            "situation": event.situation,
            "classes": f"S{event.severity} E{event.exposure} C{event.controllability}",
            "ASIL": event.asil,
            "stated as": "" if event.stated_asil == event.asil else event.stated_asil or "",
            "fatality": "" if event.fatality is None else show_number(event.fatality, DIGITS),
            with_unit("rate", f"1/{unit}"): _show_stated_rate(event, unit),
            "condition": show_condition(event.condition),
            "tolerance": show_time(event.tolerance_s) if event.tolerance_s else "",
            "speed": event.exposure_rates.get("speed", ""),
            "demand rate": event.exposure_rates.get("demand_rate", ""),
            "source": event.place,
        }
        for event in events
    ]
    return _sheet_of("Hazardous events", lines, _ON_ASILS)


def _show_stated_rate(event: HazardousEvent, unit: str) -> str:
    if event.rate_per_s is None:
        return ""
    rate = make_row("rate", event.rate_per_s, RATE, unit).value
    return "required" if rate is None else show_number(rate, DIGITS)


def _class_sheet(assumptions: Assumptions, form: str) -> Sheet:
    body = []
    for table, factor in _FACTORS[form].items():
        for name in PROPOSED[table]:
            is_given = name in getattr(assumptions.given, table)
            source = show_source(assumptions.document, (table, name)) if is_given else _PROPOSAL
            probability = show_number(assumptions.probability(table, name), DIGITS)
            body.append([table, name, factor, probability, source])
    columns = ["kind", "class", "gives", "probability", "source"]
    note = _ON_ACCIDENTS if form == "accident" else ""
    return Sheet("Probabilities of the classes", columns, body, len(columns), note)


def _required_rate_sheet(assumptions: Assumptions, unit: str) -> Sheet:
    body = []
    for asil in ASILS:
        source = _SOURCE_OF_REQUIRED_RATE.get(asil, "ISO 26262")
        if asil in assumptions.given.required_rate:
            source = show_source(assumptions.document, ("required_rate", asil))
        rate = assumptions.required_per_s[asil] * seconds_per(unit)
        body.append([asil, show_number(rate, DIGITS), source])
    return Sheet("Required rates", ["ASIL", with_unit("rate", f"1/{unit}"), "source"], body, 3)


def _subsystem_sheet(assumptions: Assumptions) -> Sheet:
    body = []
    for hazard, shares in assumptions.given.subsystems.items():
        for subsystem, share in shares.items():
            source = show_source(assumptions.document, ("subsystems", hazard, subsystem))
            body.append([hazard, subsystem, show_number(share, DIGITS), source])
    return Sheet("Shares of the subsystems", ["hazard", "subsystem", "share", "source"], body, 4)


def _evidence_sheet(traces: Sequence[EventTrace], rates: Results | None) -> Sheet:
    """For each event with a fitted rate: what counted as a failure, and what was observed."""
    if rates is None:
        return Sheet()
    criteria = dict.fromkeys(log.criterion for log in rates.inputs if not log.is_of_old_release)
    lines = [
        {
            "hazard": trace.event.hazard,
            "situation": trace.event.situation,
            "rates for": condition or "all data",
            "criterion": "; ".join(text or "the failures that it lists" for text in criteria),
            "outages that count": (
                f"over {show_time(trace.tolerance_s)}" if trace.tolerance_s else "all"
            ),
            "exposure": _show_exposure(rates, alike[0]),
        }
        for trace in traces
        for condition, alike in group_by(trace.conditions, show_condition).items()
    ]
    return _sheet_of("Evidence for each event", lines)


def _show_exposure(rates: Results, condition: Condition) -> str:
    """What was observed under a `condition`. A formula's prediction rests on all conditions."""
    observed = [
        row
        for row in rates.rows
        if row.method == "observed" and (row.unit or row.quantity.startswith("failure"))
    ]
    of_condition = [row for row in observed if row.condition == condition]
    amounts = (
        f"{in_words(row.quantity)} {show_number(row.value, 4)} {row.unit or ''}".strip()
        + ("" if of_condition else for_condition(row.condition) or " in all conditions")
        for row in of_condition or observed
        if row.value is not None
    )
    return ", ".join(amounts)


def _probability_sheet(traces: Sequence[EventTrace], time_s: float) -> Sheet:
    """The terms of each hazard's probability: once for the hazard, if all its events share them."""
    body = []
    for hazard, of_hazard in group_by(traces, lambda trace: trace.event.hazard).items():
        terms = {trace.event.situation: trace.terms for trace in of_hazard}
        if len(of_hazard) > 1 and all(trace.terms == of_hazard[0].terms for trace in of_hazard):
            terms = {f"all {len(of_hazard)}": of_hazard[0].terms}
        body += [
            [
                hazard,
                situation,
                heading(row.quantity, row),
                source,
                show_result(row, DIGITS),
            ]
            for situation, of_situation in terms.items()
            for row, source in of_situation
        ]
    columns = ["hazard", "situation", "term", "source or formula", "value"]
    note = f"The time t is {show_time(time_s, DIGITS)}."
    return Sheet("Probability of each hazard", columns, body, 4, note)


def _loss_sheet(results: Results, traces: Sequence[EventTrace]) -> Sheet:
    """The four factors and the loss of each event, the largest first, and then the total."""
    total, _, *rows = results.rows
    chains = {(trace.event.hazard, trace.event.situation): trace.chain for trace in traces}
    of_events = group_by(rows, lambda row: (row.hazard or "", row.situation or ""))
    body = []
    for names, of_event in of_events.items():
        if names in chains:
            cells: Mapping[str, Row] = by_quantity(of_event)
            line = [*names, value_or_bound(cells["probability"], DIGITS)]
            line += [show_number(factor, DIGITS) for factor in chains[names]]
            line += [show_result(cells[q], DIGITS) for q in ("expected_loss", "allowed_rate")]
            body.append(line)
    body.append(["total", *[""] * 5, show_result(total, DIGITS), ""])
    columns = ["hazard", "situation", "P(hazard)", "P(situation)", "P(harm)", "P(death)"]
    columns += [with_unit(name, total.unit) for name in ("expected loss", "allowed rate")]
    one_over_t = "max(1/t, the lower limit of μ)" if results.settings["latent"] else "1/t"
    note = (
        "Expected loss = P(hazard) × P(situation) × P(harm) × P(death)"
        f"{per_unit_of_time(results.settings['unit'])}. "
        f"Allowed rate = min(P(hazard) × target/total, 1) × {one_over_t}."
    )
    if total.low is not None:
        note += f" It takes P(hazard) and the total at their upper limits. {_ON_LIMITS}"
    return Sheet("Loss of each event", columns, body, 2, note)


def _sheet_of(title: str, lines: Sequence[Mapping[str, str]], note: str = "") -> Sheet:
    """A sheet of text from `lines` by heading, without the columns that are empty in all."""
    columns = [name for name in next(iter(lines), ()) if any(line[name] for line in lines)]
    body = [[line[name] or ABSENT for name in columns] for line in lines]
    return Sheet(title, columns, body, len(columns), note)
