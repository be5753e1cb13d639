"""Choosing how a table is read: its layout, clock, runs and state."""

from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.candidates import columns_named
from lambdamu.ingest.columns.clock import ClockColumn, time_columns
from lambdamu.ingest.columns.criteria import Criterion
from lambdamu.ingest.columns.runs import run_columns
from lambdamu.ingest.columns.states import TWO_STATES, StateRule, find_state_rule, opens_and_closes
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts import LAYOUTS
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.options import ReadingOptions, flag
from lambdamu.ingest.vocabulary import DURATION_NAMES, END_NAMES, EVENT_NAMES, START_NAMES

# A store holds inspections, so its clock, runs and layout were settled when it was filled.
_NOT_FOR_STORES = (
    *("time", "time_unit", "interval", "run", "layout"),
    *LAYOUTS["samples"].options_not_for_it,
)


def choose_reading(table: Table, options: ReadingOptions) -> Reading:
    """Follow the options, and take the rest from the header and the first rows."""
    where = Criterion.of(options.where, table, "--where") if options.where else None
    if table.stored is not None:
        return _stored_reading(table, options, where)
    layout = options.layout or find_layout(table, options)
    for option in LAYOUTS[layout].options_not_for_it:
        if getattr(options, option):
            raise InputError(
                f"{flag(option)} does not apply to the layout {layout}.",
                "Leave it out, or name the layout with --layout. To cut samples to a stretch of "
                "time, use --where.",
                table.source.name,
            )
    begun = Reading(layout, run_columns(table, options), where)
    return LAYOUTS[layout].settle(begun, table, options)


def find_layout(table: Table, options: ReadingOptions) -> str:
    """The layout that the options and the header point to."""
    starts, lengths = columns_named(table, START_NAMES), columns_named(table, DURATION_NAMES)
    ends = columns_named(table, END_NAMES) or lengths
    # Beside a start, a date column belongs to that start and is no clock of its own.
    clocks = set(time_columns(table)) - set(columns_named(table, ["date"]) if starts else ())
    timed = options.time or options.interval or clocks
    if options.start or options.end or (not timed and starts and ends):
        return "intervals"
    if not timed and lengths:
        return "durations"
    state = table.find(options.state) if options.state else None
    columns = [state] if state else columns_named(table, EVENT_NAMES)
    return "events" if any(opens_and_closes(table, c) for c in columns) else "samples"


def _stored_reading(table: Table, options: ReadingOptions, where: Criterion | None) -> Reading:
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
    return Reading(record["layout"], ("run",), where, ClockColumn("time", "number"), state)
