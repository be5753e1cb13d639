"""A first look at logs: how they would be read, their clock and runs, and options to start from."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Caveat, Input, Row, make_row
from lambdamu.core.units import TIME
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.estimate.sequences.gaps import is_too_long
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.sequences.sequence_table import find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.formats import open_table
from lambdamu.ingest.options import Choice, NeedsInterval, ReadingOptions, SeveralReadings
from lambdamu.ingest.source import Source
from lambdamu.ingest.survey import (
    ColumnSurvey,
    describe_clock,
    needs_criterion,
    never_failing,
    plain_criterion,
    survey_columns,
)
from lambdamu.ingest.unrepaired.tables import read_unrepaired, unrepaired_layout

_CLOCK_UNITS = {"s": "seconds", "ms": "milliseconds", "h": "hours", "d": "days"}
_NO_STATE = Caveat(
    "state_guessed",
    "No column plainly holds the state. Say which rows are failures with --failed-when.",
)
_STATE_SUGGESTED = Caveat(
    "state_guessed",
    "One column has a word for a state. Check that the command's --failed-when is what you mean.",
)


@dataclass(frozen=True)
class Preview:
    """`columns` are those of the first log.

    With the options `added` the logs were read through; None if no options are known to do that.
    Where they can be read in several ways, these are the `choices`.
    """

    columns: Sequence[ColumnSurvey]
    rows_surveyed: int
    rows: Sequence[Row]
    inputs: Sequence[Input]
    caveats: Sequence[Caveat]
    added: Mapping[str, str] | None
    choices: Sequence[Choice]


class _Trial(NamedTuple):
    """What came of reading the logs through."""

    rows: list[Row]
    inputs: list[Input]
    caveats: list[Caveat]
    refusal: InputError | None = None


def preview_logs(sources: Sequence[Source], options: ReadingOptions, unit: str) -> Preview:
    """What stands in the way of an estimate becomes a caveat, not an error."""
    table = open_table(sources[0], options)
    columns, rows_surveyed = survey_columns(table)
    if unrepaired_layout(sources, options):
        trial = _try_unrepaired(sources, options)
        inputs = trial.inputs or [Input(sources[0].name, None, table.description)]
        return Preview(
            columns,
            rows_surveyed,
            trial.rows,
            inputs,
            trial.caveats,
            None if trial.refusal else {},
            [],
        )
    added: dict[str, str] | None = {}
    caveats, trial_options = [], options
    if needs_criterion(table, options):
        criterion = None if options.state or options.states else plain_criterion(columns)
        added = {"failed_when": criterion} if criterion else None
        caveats.append(_STATE_SUGGESTED if criterion else _NO_STATE)
        trial_options = options.adding(added) if added else never_failing(table, options)
    trial = _try_reading(sources, trial_options, unit, state_known=added is not None)
    inputs = trial.inputs or [Input(sources[0].name, None, table.description)]
    if added is None or (trial.refusal and trial.inputs):
        inputs = [Input(read.path, read.sha256, describe_clock(table, options)) for read in inputs]
    choices = []
    if isinstance(trial.refusal, SeveralReadings) and added is not None:
        choices = [Choice(meaning, {**added, **own}) for meaning, own in trial.refusal.choices]
    elif added is not None and any(c.code == "time_unit_assumed" for c in trial.caveats):
        choices = [
            Choice(f"The clock counts {name}", {**added, "time_unit": u})
            for u, name in _CLOCK_UNITS.items()
        ]
    added = None if trial.refusal or choices else added
    return Preview(
        columns, rows_surveyed, trial.rows, inputs, caveats + trial.caveats, added, choices
    )


def _try_unrepaired(sources: Sequence[Source], options: ReadingOptions) -> _Trial:
    try:
        found = read_unrepaired(sources, options)
    except InputError as error:
        return _Trial([], [], [_cannot_be_read(error)], error)
    rows = [
        make_row("rows", found.ledger.rows_read),
        make_row("failures", round(float(np.sum(found.rows.failures)))),
    ]
    return _Trial(rows, found.inputs, found.ledger.caveats())


def _try_reading(
    sources: Sequence[Source], options: ReadingOptions, unit: str, state_known: bool
) -> _Trial:
    try:
        timeline, read = read_timeline(sources, options, ())
    except InputError as error:
        refused = [_cannot_be_read(error)]
        if isinstance(error, NeedsInterval) and not options.interval:
            # With any interval, what does not depend on the clock can still be counted.
            with suppress(InputError):
                timeline, read = read_timeline(sources, options.adding({"interval": "1s"}), ())
                rows = _sizes(timeline, read) + _failures(timeline, read, state_known)
                return _Trial(rows, read.inputs, refused, error)
        return _Trial([], [], refused, error)
    rows = _sizes(timeline, read) + _times(timeline, unit) + _failures(timeline, read, state_known)
    return _Trial(rows, read.inputs, [*read.ledger.caveats(), *timeline.caveats])


def _cannot_be_read(error: InputError) -> Caveat:
    remedy = error.advice if isinstance(error, SeveralReadings) else error.remedy
    message = " ".join(str(InputError(error.cause, remedy, error.place)).splitlines())
    return Caveat("cannot_be_read", message)


def _sizes(timeline: Timeline, read: LogsRead) -> list[Row]:
    return [make_row("rows", read.ledger.rows_read), make_row("runs", len(timeline.runs))]


def _times(timeline: Timeline, unit: str) -> list[Row]:
    spans, rows = timeline.spans, []
    steps_s = np.append(timeline.tally.mean_s, timeline.step_s[timeline.step_s > 0])
    if len(steps_s) and not spans.exact.any():
        usual_s = float(np.median(timeline.usual_step_s[timeline.usual_step_s > 0]))
        gaps = is_too_long(timeline.step_s, timeline.gap_above_s[spans.run])
        rows += [
            make_row("shortest_step", steps_s.min(), TIME, unit),
            make_row("usual_step", usual_s, TIME, unit),
            make_row("longest_step", steps_s.max(), TIME, unit),
            make_row("gaps", int(gaps.sum())),
        ]
    observed_s = timeline.held_s()[spans.state >= OPERATIONAL].sum()
    return [*rows, make_row("observed_time", observed_s, TIME, unit)]


def _failures(timeline: Timeline, read: LogsRead, state_known: bool) -> list[Row]:
    if not state_known or len(read.state_names) != 2:
        return []
    failed = find_sequences(timeline).state == FAILED
    return [make_row("failure_sequences", int(np.count_nonzero(failed)))]
