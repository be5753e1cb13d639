"""Choosing how a table is read: go on if one reading remains or all agree, and else ask."""

from collections.abc import Sequence

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import TWO_STATES
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.criteria import Criterion
from lambdamu.ingest.columns.states import StateRule, find_state_rule
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts import LAYOUTS
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.run_tracking import RunsUnclear
from lambdamu.ingest.options import Choice, ReadingOptions, SeveralReadings, flag
from lambdamu.ingest.readings.proposals import Proposal, as_named, propose_readings
from lambdamu.ingest.readings.trial import Outcome, settled, try_reading
from lambdamu.ingest.readings.unread_columns import (
    check_for_a_state,
    check_for_lives,
    check_lengths,
    with_units,
)

# A store holds inspections, so its clock, runs and layout were settled when it was filled.
_NOT_FOR_STORES = (
    *("time", "time_unit", "time_zone", "interval", "run", "layout"),
    *LAYOUTS["samples"].options_not_for_it,
)


def choose_reading(table: Table, options: ReadingOptions) -> Reading:
    """Follow the options, and take the rest from the table. Samples are checked as they stream."""
    if table.stored is not None:
        return _stored_reading(table, options)
    check_for_lives(table, options)
    given = options
    options = options.adding(_established(propose_readings(table, options), table, options).added)
    reading = settled(table, options)
    if reading.clock and reading.clock.may_be_days and reading.layout != "durations":
        raise SeveralReadings.of(
            f"column {quoted(reading.clock.column)} has numbers like a spreadsheet's dates.",
            [Choice(f"They count {unit}", {"time_unit": unit[0]}) for unit in ("days", "seconds")],
            table.header_place,
        )
    if reading.state:
        table.pace_by(list(reading.state.uses))
    if reading.layout == "samples":
        return reading
    if not given.end:
        check_lengths(table, reading)
    check_for_a_state(table, reading)
    return with_units(table, reading, options)


def _established(proposals: Sequence[Proposal], table: Table, options: ReadingOptions) -> Proposal:
    """The first proposal, if no other that can be followed comes to something else."""
    if len(proposals) == 1 and not proposals[0].is_a_guess:
        return proposals[0]
    outcomes: list[tuple[Proposal, Outcome | None]] = []
    for proposal in proposals:
        try:
            outcomes.append((proposal, try_reading(table, options.adding(proposal.added))))
        except RunsUnclear:
            # It may well be right, once the runs are named.
            outcomes.append((proposal, None))
        except InputError:
            continue
    if not outcomes:
        # Reading it through will say what is wrong, and where.
        return next((p for p in proposals if not p.is_a_guess), as_named(table, options))
    (first, its_outcome), *others = outcomes
    agree = all(own is None or (its_outcome and own.agrees_with(its_outcome)) for _, own in others)
    if agree and not first.is_a_guess:
        return first
    cause = (
        "can be read in several ways." if others else "may be read in one way, but does not say so."
    )
    choices = [Choice(f"{p.meaning}: {own}" if own else p.meaning, p.added) for p, own in outcomes]
    raise SeveralReadings.of(cause, choices, table.source.name)


def _stored_reading(table: Table, options: ReadingOptions) -> Reading:
    where = Criterion.of(options.where, table, "--where") if options.where else None
    record = table.stored or {}
    exact = record["layout"] != "samples"
    for option in (*_NOT_FOR_STORES, *(("failed_when", "state") if exact else ())):
        if getattr(options, option) and options.given()[option] != record["reading"].get(option):
            raise InputError(
                f"{flag(option)} was settled when the log was put in the store.",
                "Leave it out, or ingest the log again with it and --replace.",
                table.source.store or table.source.name,
            )
    if where and set(where.uses) & set(record["per_outage"]):
        raise InputError(
            "--where selects outages, which were merged when the log was put in the store.",
            "Use it on the log itself.",
            table.source.store or table.source.name,
        )
    own = options.state in (None, record["reading"].get("state")) and not options.failed_when
    if own or exact:
        stored = () if tuple(record["states"]) == TWO_STATES else tuple(record["states"])
        state: StateRule | None = StateRule("state", None, options.states or stored)
    else:
        state = find_state_rule(table, options, events=False)
        for name in set(state.uses if state else ()) & set(table.undersampled_columns()):
            raise InputError(
                f"holds only some of the samples of {quoted(name)}, which is a quick channel.",
                "Judge the recording itself, or ingest it again with this criterion and --replace.",
                table.source.store or table.source.name,
            )
    return Reading(record["layout"], ("run",), where, ClockColumn("time", "number"), state)
