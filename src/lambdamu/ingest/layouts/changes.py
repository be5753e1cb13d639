"""The changes layout: a row at each change of state, and perhaps on a heartbeat as well."""

from collections.abc import Iterator

import numpy as np

from lambdamu.core.errors import counted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.units import show_time
from lambdamu.ingest.columns.states import EMPTY
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.breaks import inserted
from lambdamu.ingest.layouts.layout import Layout, ReadRequest
from lambdamu.ingest.layouts.rhythm import heartbeat_s
from lambdamu.ingest.layouts.samples import SAMPLES_LAYOUT, read_rows
from lambdamu.ingest.options import GAP_FACTOR


def _read(request: ReadRequest) -> Iterator[Inspections]:
    for batch in read_rows(request, at_once=True):
        yield _held_to_the_next_row(_with_gaps(batch, request))


def _with_gaps(batch: Inspections, request: ReadRequest) -> Inspections:
    """Where the heartbeat stops, a change would not have been written either."""
    steps_s, in_run = np.diff(batch.time_s), batch.goes_on()
    repeats = in_run & (batch.state[1:] == batch.state[:-1])
    # A log may repeat one state and not the other, as with a reminder while it is down.
    origin, longest_s = batch.state[:-1], np.full(len(steps_s), np.inf)
    for state in np.unique(origin[origin >= OPERATIONAL]):
        in_state = origin == state
        beat_s = heartbeat_s(steps_s[repeats & in_state], steps_s[in_run & in_state])
        longest_s[in_state] = request.options.seconds("max_gap") or GAP_FACTOR * beat_s
    last = np.flatnonzero(in_run & (steps_s > longest_s))
    if len(last):
        request.ledger.note(
            "gaps",
            f"{counted(len(last), 'gap')} of over {show_time(longest_s[last].min())} without "
            f"a row, {show_time(steps_s[last].sum())} in all, counted as unobserved; the first "
            f"after {batch.place(int(last[0]))}. --max-gap sets that limit.",
        )
    return inserted(batch, last + 1, batch.time_s[last], np.int8(EMPTY), last)


def _held_to_the_next_row(batch: Inspections) -> Inspections:
    """A state lasts until the next row, also if that row has none or is left out."""
    observed = batch.state >= OPERATIONAL
    last = np.flatnonzero(batch.goes_on() & observed[:-1] & ~observed[1:])
    return inserted(batch, last + 1, batch.time_s[last + 1], batch.state[last], last)


CHANGES_LAYOUT = Layout(
    (*SAMPLES_LAYOUT.options_not_for_it, "interval"), SAMPLES_LAYOUT.settle, _read
)
