"""A first look at logs: how they would be read, their clock and runs, and options to start from.

The logs are read through once, as a trial. What would stop an estimate becomes a caveat here, and
not an error, so that the user still sees what can be said of the logs.
"""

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
from lambdamu.estimate.sequences.reducing import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline, find_sequences, is_too_long
from lambdamu.ingest import survey
from lambdamu.ingest.formats import open_table
from lambdamu.ingest.options import Choice, NeedsInterval, ReadingOptions, SeveralReadings
from lambdamu.ingest.source import Source
from lambdamu.ingest.unrepaired.tables import read_unrepaired, unrepaired_layout

_CLOCK_UNITS = {"s": "seconds", "ms": "milliseconds", "h": "hours", "d": "days"}
_NO_STATE = (
    "No column plainly holds the state. Say which rows are failures with --failed-when; or if each "
    "row is an outage, give --start and --end."
)
_STATE_SUGGESTED = (
    "One column has a word for a state. Check that the command's --failed-when is what you mean."
)


@dataclass(frozen=True)
class Preview:
    """What a first look shows of some logs.

    Attributes
    ----------
    columns, rows_surveyed
        The columns of the first log, and the number of its rows from which they are described.
    rows
        Results about all logs, such as their numbers of runs and gaps.
    added
        The options that, added to the user's, let the logs be read through. None if no such options
        are known, or if the user has to choose.
    choices
        The ways in which the logs can be read, if there are several.
    """

    columns: Sequence[survey.ColumnSurvey]
    rows_surveyed: int
    rows: Sequence[Row]
    inputs: Sequence[Input]
    caveats: Sequence[Caveat]
    added: Mapping[str, str] | None
    choices: Sequence[Choice]


class _Trial(NamedTuple):
    """The outcome of reading the logs through. `refusal` is the error that stopped it, if any."""

    rows: list[Row]
    inputs: list[Input]
    caveats: list[Caveat]
    refusal: InputError | None = None


def preview_logs(sources: Sequence[Source], options: ReadingOptions, unit: str) -> Preview:
    """Survey the columns of the first log, and try to read all logs. Times are given in `unit`."""
    table = open_table(sources[0], options)
    columns, rows_surveyed = survey.survey_columns(table)
    added: dict[str, str] | None = {}
    caveats, choices = [], []
    if is_unrepaired := bool(unrepaired_layout(sources, options)):
        trial = _try_counts_or_lives(sources, options)
    else:
        trial_options = options
        if survey.needs_criterion(table, options):
            criterion = None if options.state or options.states else survey.plain_criterion(columns)
            added = {"failed_when": criterion} if criterion else None
            caveats.append(Caveat("state_guessed", _STATE_SUGGESTED if criterion else _NO_STATE))
            # Without a criterion, no row counts as failed, which still shows the clock and runs.
            trial_options = options.adding(added) if added else survey.never_failing(table, options)
        trial = _try_inspections(sources, trial_options, unit, is_state_known=added is not None)
        choices = [] if added is None else _choices(trial, added)
    inputs = trial.inputs or [Input(sources[0].name, None, table.description)]
    # What the trial made up, a criterion or an interval, must not be shown as the reading.
    if added is None and not trial.refusal:
        inputs = [Input(source.path, source.sha256, source.reading) for source in inputs]
    elif not is_unrepaired and (added is None or (trial.refusal and trial.inputs)):
        clock = survey.describe_clock(table, options)
        inputs = [Input(source.path, source.sha256, clock) for source in inputs]
    if trial.refusal or choices:
        added = None
    caveats += trial.caveats
    return Preview(columns, rows_surveyed, trial.rows, inputs, caveats, added, choices)


def _choices(trial: _Trial, added: Mapping[str, str]) -> list[Choice]:
    """The readings among which the user must choose, each including the `added` options."""
    if isinstance(trial.refusal, SeveralReadings):
        return [Choice(meaning, {**added, **options}) for meaning, options in trial.refusal.choices]
    if any(caveat.code == "time_unit_assumed" for caveat in trial.caveats):
        return [
            Choice(f"The clock counts {name}", {**added, "time_unit": unit})
            for unit, name in _CLOCK_UNITS.items()
        ]
    return []


def _try_counts_or_lives(sources: Sequence[Source], options: ReadingOptions) -> _Trial:
    try:
        tables = read_unrepaired(sources, options)
    except InputError as error:
        return _Trial([], [], [_refusal_caveat(error)], error)
    failures = round(float(np.sum(tables.rows.failures)))
    rows = [make_row("rows", tables.ledger.rows_read), make_row("failures", failures)]
    return _Trial(rows, tables.inputs, tables.ledger.caveats())


def _try_inspections(
    sources: Sequence[Source], options: ReadingOptions, unit: str, is_state_known: bool
) -> _Trial:
    try:
        timeline, read = read_timeline(sources, options, ())
    except InputError as error:
        caveats = [_refusal_caveat(error)]
        if isinstance(error, NeedsInterval) and not options.interval:
            # With any interval, what does not depend on the clock can still be counted.
            with suppress(InputError):
                timeline, read = read_timeline(sources, options.adding({"interval": "1s"}), ())
                rows = _summary_rows(timeline, read, [], is_state_known)
                return _Trial(rows, read.inputs, caveats, error)
        return _Trial([], [], caveats, error)
    rows = _summary_rows(timeline, read, _clock_rows(timeline, unit), is_state_known)
    return _Trial(rows, read.inputs, [*read.ledger.caveats(), *timeline.caveats])


def _refusal_caveat(error: InputError) -> Caveat:
    """An error as a caveat of one line. Any choices of reading are left to `Preview.choices`."""
    remedy = error.advice if isinstance(error, SeveralReadings) else error.remedy
    message = " ".join(str(InputError(error.cause, remedy, error.place)).splitlines())
    return Caveat("cannot_be_read", message)


def _summary_rows(
    timeline: Timeline, read: LogsRead, clock_rows: list[Row], is_state_known: bool
) -> list[Row]:
    """The numbers of rows and runs, the `clock_rows`, and the number of failures if it is known."""
    rows = [make_row("rows", read.ledger.rows_read), make_row("runs", len(timeline.runs))]
    rows += clock_rows
    if is_state_known and len(read.state_names) == 2:
        is_failed = find_sequences(timeline).state == FAILED
        rows.append(make_row("failure_sequences", int(np.count_nonzero(is_failed))))
    return rows


def _clock_rows(timeline: Timeline, unit: str) -> list[Row]:
    """The observed time; before it, the steps and gaps, unless changes are dated exactly."""
    spans = timeline.spans
    observed_s = timeline.held_s()[spans.state >= OPERATIONAL].sum()
    observed = make_row("observed_time", observed_s, TIME, unit)
    steps_s = np.append(timeline.tally.mean_s, timeline.step_s[timeline.step_s > 0])
    if not len(steps_s) or spans.exact.any():
        return [observed]
    usual_step_s = float(np.median(timeline.usual_step_s[timeline.usual_step_s > 0]))
    is_gap = is_too_long(timeline.step_s, timeline.gap_above_s[spans.run])
    return [
        make_row("shortest_step", steps_s.min(), TIME, unit),
        make_row("usual_step", usual_step_s, TIME, unit),
        make_row("longest_step", steps_s.max(), TIME, unit),
        make_row("gaps", int(is_gap.sum())),
        observed,
    ]
