"""Layouts: the ways in which the rows of a table can stand for inspections.

samples     each row is one look at the system
changes     each row is written at a change of state, and perhaps on a heartbeat as well
durations   each row is one sojourn in a state, with its length
events      each row is a change of state, or the start or the end of an outage
intervals   each row is an outage, with its start and its end or length
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.runs import run_columns
from lambdamu.ingest.columns.states import Criterion
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.outages import read_events, read_intervals, with_start_and_end
from lambdamu.ingest.layouts.reading import Reading, ReadRequest, with_clock_and_state
from lambdamu.ingest.layouts.samples import read_changes, read_durations, read_samples
from lambdamu.ingest.options import ReadingOptions, flag


class Layout(NamedTuple):
    """One way in which rows stand for inspections.

    Attributes
    ----------
    read
        Turns a table into batches of inspections.
    refused_options
        The reading options that make no sense for the layout.
    complete
        Finds the columns that a reading still lacks, once it has its layout, runs and filter.
    """

    read: Callable[[ReadRequest], Iterator[Inspections]]
    refused_options: tuple[str, ...]
    complete: Callable[[Reading, Table, ReadingOptions], Reading] = with_clock_and_state


OPTIONS_OF_OUTAGES = ("start", "end", "window", "population")
LAYOUTS = {
    "samples": Layout(read_samples, OPTIONS_OF_OUTAGES),
    "changes": Layout(read_changes, (*OPTIONS_OF_OUTAGES, "interval")),
    "events": Layout(read_events, ("start", "end", "interval", "max_gap", "states", "channel")),
    "intervals": Layout(
        read_intervals, ("time", "interval", "max_gap", "states", "channel"), with_start_and_end
    ),
    "durations": Layout(read_durations, (*OPTIONS_OF_OUTAGES, "interval", "max_gap")),
}


def reading_in_layout(table: Table, options: ReadingOptions) -> Reading:
    """The reading of `table` in the layout that `options` name."""
    assert options.layout is not None
    layout = LAYOUTS[options.layout]
    for option in layout.refused_options:
        if getattr(options, option):
            raise InputError(
                f"{flag(option)} does not apply to the layout {options.layout}.",
                "Leave it out, or name the layout with --layout. To use only the samples of some "
                "period of time, use --where.",
                table.source.name,
            )
    where = Criterion.of(options.where, table, "--where") if options.where else None
    incomplete = Reading(options.layout, run_columns(table, options), where)
    return layout.complete(incomplete, table, options)
