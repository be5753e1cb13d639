"""From a table to inspections, in each of the ways in which logs are laid out."""

from lambdamu.ingest.layouts.changes import CHANGES_LAYOUT
from lambdamu.ingest.layouts.durations import DURATIONS_LAYOUT
from lambdamu.ingest.layouts.events import EVENTS_LAYOUT
from lambdamu.ingest.layouts.intervals import INTERVALS_LAYOUT
from lambdamu.ingest.layouts.layout import Layout
from lambdamu.ingest.layouts.samples import SAMPLES_LAYOUT

LAYOUTS: dict[str, Layout] = {
    "samples": SAMPLES_LAYOUT,
    "changes": CHANGES_LAYOUT,
    "events": EVENTS_LAYOUT,
    "intervals": INTERVALS_LAYOUT,
    "durations": DURATIONS_LAYOUT,
}
