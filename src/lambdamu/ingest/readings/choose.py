"""Choosing how a table is read: go on if one reading remains or all agree, and otherwise ask."""

from collections.abc import Sequence

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import TWO_STATES
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.states import Criterion, StateRule, find_state_rule
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts import OPTIONS_OF_OUTAGES, reading_in_layout
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.run_tracking import RunsUnclear
from lambdamu.ingest.options import Choice, ReadingOptions, SeveralReadings, flag
from lambdamu.ingest.readings.proposals import Proposal, propose_readings, usual_proposal
from lambdamu.ingest.readings.trial import Outcome, try_reading
from lambdamu.ingest.readings.unread_columns import (
    refuse_contradicting_lengths,
    refuse_table_of_lives,
    refuse_unread_state,
    with_units_checked,
)

# A store holds inspections, so its clock, runs and layout were settled when it was filled.
_SETTLED_IN_A_STORE = ("time", "time_unit", "time_zone", "interval", "run", "layout")


def choose_reading(table: Table, options: ReadingOptions) -> Reading:
    """The reading of `table` that follows the `options`, and takes the rest from the table.

    Raises SeveralReadings, with the options for each, if the table fits readings that differ.
    """
    if table.stored is not None:
        return _stored_reading(table, options)
    refuse_table_of_lives(table, options)
    end_was_given = bool(options.end)
    proposal = _established_proposal(propose_readings(table, options), table, options)
    options = options.adding(proposal.added)
    reading = reading_in_layout(table, options)
    if reading.clock and reading.clock.may_be_days and reading.layout != "durations":
        raise SeveralReadings.of(
            f"column {quoted(reading.clock.column)} has numbers like a spreadsheet's dates.",
            [Choice(f"They count {unit}", {"time_unit": unit[0]}) for unit in ("days", "seconds")],
            table.header_place,
        )
    if reading.state:
        table.pace_by(list(reading.state.uses))
    if reading.layout == "samples":
        return reading  # these are checked while they stream
    if not end_was_given:
        refuse_contradicting_lengths(table, reading)
    refuse_unread_state(table, reading)
    return with_units_checked(table, reading, options)


def _established_proposal(
    proposals: Sequence[Proposal], table: Table, options: ReadingOptions
) -> Proposal:
    """The first proposal that can be followed, if it is no guess and all others agree with it."""
    if len(proposals) == 1 and not proposals[0].is_a_guess:
        return proposals[0]
    tried: list[tuple[Proposal, Outcome | None]] = []
    for proposal in proposals:
        proposed = options.adding(proposal.added)
        try:
            reading = reading_in_layout(table, proposed)
            tried.append((proposal, try_reading(table, proposed, reading)))
        except RunsUnclear:
            # The proposal may well be right, once the runs are named.
            tried.append((proposal, None))
        except InputError:
            continue
    if not tried:
        # Reading the table through will say what is wrong, and where.
        return next((p for p in proposals if not p.is_a_guess), usual_proposal(table, options))
    (first, first_outcome), *others = tried
    outcomes = (outcome for _, outcome in others if outcome)
    all_agree = all(first_outcome and outcome.agrees_with(first_outcome) for outcome in outcomes)
    if all_agree and not first.is_a_guess:
        return first
    cause = (
        "can be read in several ways." if others else "may be read in one way, but does not say so."
    )
    choices = [
        Choice(f"{proposal.meaning}: {outcome}" if outcome else proposal.meaning, proposal.added)
        for proposal, outcome in tried
    ]
    raise SeveralReadings.of(cause, choices, table.source.name)


def _stored_reading(table: Table, options: ReadingOptions) -> Reading:
    """The reading of a stored log, which can be filtered anew and, if of samples, judged anew."""
    where = Criterion.of(options.where, table, "--where") if options.where else None
    record, store = table.stored or {}, table.source.store or table.source.name
    is_exact = record["layout"] != "samples"
    settled = [*_SETTLED_IN_A_STORE, *OPTIONS_OF_OUTAGES]
    if is_exact:
        settled += ["failed_when", "state"]
    for option in settled:
        if getattr(options, option) and options.given()[option] != record["reading"].get(option):
            cause = f"{flag(option)} was settled when the log was put in the store."
            remedy = "Leave it out, or ingest the log again with it and --replace."
            raise InputError(cause, remedy, store)
    if where and set(where.uses) & set(record["per_outage"]):
        cause = "--where selects outages, which were merged when the log was put in the store."
        raise InputError(cause, "Use it on the log itself.", store)
    stored_state = record["reading"].get("state")
    is_judged_anew = options.failed_when or options.state not in (None, stored_state)
    if is_exact or not is_judged_anew:
        names = () if tuple(record["states"]) == TWO_STATES else tuple(record["states"])
        state: StateRule | None = StateRule("state", None, options.states or names)
    else:
        state = find_state_rule(table, options, events=False)
        if state and (undersampled := set(state.uses) & set(table.undersampled_columns())):
            raise InputError(
                f"holds only some of the samples of {quoted(min(undersampled))}, which is a quick "
                "channel.",
                "Judge the recording itself, or ingest it again with this criterion and --replace.",
                store,
            )
    return Reading(record["layout"], ("run",), where, ClockColumn("time", "number"), state)
