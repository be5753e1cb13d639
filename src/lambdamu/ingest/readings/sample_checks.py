"""Holding the reading of samples against all rows, batch after batch as they are read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Ints, group_sizes
from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.core.labels import OPERATIONAL, readings_of, tokens
from lambdamu.ingest.columns.candidates import first_words, label_columns
from lambdamu.ingest.columns.runs import NO_RUNS
from lambdamu.ingest.formats.table import EXAMINED_ROWS, Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.layout import ReadRequest
from lambdamu.ingest.layouts.run_tracking import RunsUnclear
from lambdamu.ingest.options import Choice, SeveralReadings
from lambdamu.ingest.readings.blindness import Blindness
from lambdamu.ingest.readings.series import interleaved
from lambdamu.ingest.readings.trial import try_reading
from lambdamu.ingest.vocabulary import (
    names_a_cause,
    names_a_state,
    names_a_unit,
    names_surroundings,
)

# The other columns are decoded again only for a batch that is so many times as restless.
_MORE_RESTLESS = 3
# Series in turn flicker: at least this share of the changes are undone in the next row.
_FLICKERING_SHARE = 0.25
_MOST_COLUMNS_TRIED = 20


def checked(batches: Iterator[Inspections], request: ReadRequest) -> Iterator[Inspections]:
    """`batches`, unless they show several series, or rows that are written at the changes."""
    table, options = request.table, request.options
    is_settled = NO_RUNS in options.run or table.is_one_series
    unread = [] if is_settled else _unread_labels(request)
    restless_in_head = any(_changes_often(table.head, column) for column in unread)
    is_assumed_blind = not options.layout and not options.interval
    blindness, checked_share = Blindness(bool(options.max_gap)), 0.0
    try:
        for batch in batches:
            changes = _changes(batch)
            if is_assumed_blind:
                blindness.count(batch, changes, _written_states(batch, request))
            _check_the_filter(batch, request)
            share = len(changes) / min(len(batch.time_s), EXAMINED_ROWS)
            flickers = np.count_nonzero(np.diff(changes) == 1) > _FLICKERING_SHARE * len(changes)
            is_new = share > _MORE_RESTLESS * checked_share
            if unread and is_new and (flickers or restless_in_head or table.head.size < 100):
                checked_share = share
                _check_for_series(batch, changes, unread, request)
            yield batch
    except RunsUnclear as error:
        raise _with_run_choices(error, unread, request) from None
    if is_assumed_blind:
        blindness.check(len(options.states) > 2)


def _unread_labels(request: ReadRequest) -> list[str]:
    reading = request.reading
    read = {*reading.run, *(reading.clock.uses if reading.clock else ())}
    read.update(reading.state.uses if reading.state else ())
    others = [c for c in request.table.own_columns if c not in read and not names_surroundings(c)]
    return label_columns(request.table, others)


def _changes_often(head: Chunk, column: str) -> bool:
    codes, values = head.cells(column).distinct
    changes = int(np.count_nonzero(np.diff(codes)))
    return changes > 2 * len(values) or (len(values) > 1 and names_a_unit(column))


def _changes(batch: Inspections) -> Ints:
    """The inspections whose state differs from that of the one before in their run."""
    changes = np.flatnonzero(batch.state[1:] != batch.state[:-1]) + 1
    observed = (batch.state[changes] >= OPERATIONAL) & (batch.state[changes - 1] >= OPERATIONAL)
    return changes[observed & ~batch.begins_run(changes)]


def _written_states(batch: Inspections, request: ReadRequest) -> Ints:
    """A criterion may make one state of several that the log tells apart, such as Run and Idle."""
    rule = request.reading.state
    column, use = next(iter(rule.uses.items())) if rule and len(rule.uses) == 1 else ("", "")
    if not (rule and rule.criterion and (use == "label" or names_a_state(column))):
        return batch.state
    codes = batch.chunk.cells(column).distinct[0]
    return codes if batch.rows is None else codes.take(batch.rows)


def _check_the_filter(batch: Inspections, request: ReadRequest) -> None:
    """--where may pick one of several series in turn, and would leave no step of it watched."""
    where = request.reading.where
    if where is None or NO_RUNS in request.options.run:
        return
    labels = label_columns(request.table, list(where.uses))
    columns = [column for column in labels if column not in request.reading.run]
    kept = batch.state >= OPERATIONAL
    if columns and np.count_nonzero(kept[1:] & kept[:-1]) == 0 and np.count_nonzero(kept) >= 10:
        raise SeveralReadings.of(
            "--where keeps no two rows that follow each other, and so no time.",
            [_each_its_own_series(column, request) for column in columns],
            request.table.source.name,
        )


def _check_for_series(
    batch: Inspections, changes: Ints, unread: list[str], request: ReadRequest
) -> None:
    table, size = request.table, len(batch.time_s)
    first = max(0, min(changes[len(changes) // 2] - EXAMINED_ROWS // 2, size - EXAMINED_ROWS))
    window = np.arange(first, min(size, first + EXAMINED_ROWS))
    window = window[batch.state[window] >= OPERATIONAL]
    run = np.repeat(np.arange(len(batch.runs)), group_sizes(batch.run_starts, size))[window]
    rows = window if batch.rows is None else batch.rows[window]
    time_s, state = batch.time_s[window], batch.state[window]
    chunk, choices = table.again(batch.chunk, unread), []
    for column in unread:
        if chunk.cells(column).empty()[rows].any():
            continue
        value = chunk.cells(column).distinct[0][rows]
        is_text = _holds_text(chunk, column) or "id" in tokens(column)
        split = interleaved(run, value, time_s, state, is_text, names_a_unit(column))
        if split:
            changing = counted(split.changes_apart, "change")
            choices.append((split, _each_its_own_series(column, request, f"{changing} of state")))
    if choices:
        changing = counted(choices[0][0].changes_as_one, "change")
        as_one = Choice(f"They are one series: {changing}", {"run": _runs_with(NO_RUNS, request)})
        raise SeveralReadings.of(
            "the rows here may be of several series that take turns.",
            [*(choice for _, choice in sorted(choices, key=lambda found: found[0])), as_one],
            batch.place(int(changes[len(changes) // 2])),
        )


def _with_run_choices(error: RunsUnclear, unread: list[str], request: ReadRequest) -> InputError:
    """Where the clock cannot be one run's, offer the columns under which it can."""
    table, reading, choices = request.table, request.reading, []
    for column in sorted(unread, key=lambda c: not names_a_unit(c))[:_MOST_COLUMNS_TRIED]:
        rows = table.examined([column])
        values = rows.cells(column).distinct[1]
        is_text = _holds_text(rows, column)
        may_name_runs = names_a_unit(column) or (is_text and not names_a_cause(column))
        if not (may_name_runs and 1 < len(values) <= rows.size / 2):
            continue
        with suppress(InputError):
            apart = replace(reading, run=(*reading.run, column))
            outcome = try_reading(table, request.options, apart)
            # A column that only repeats the state leaves every series without a change.
            if names_a_unit(column) or outcome.changes:
                choices.append(_each_its_own_series(column, request, str(outcome)))
    if not choices:
        return error
    return SeveralReadings.of(error.cause, choices, error.place, error.remedy)


def _holds_text(rows: Chunk, column: str) -> bool:
    return not any(map(readings_of, first_words(rows, column)))


def _each_its_own_series(column: str, request: ReadRequest, outcome: str = "") -> Choice:
    meaning = f"Each {quoted(column)} is a series of its own" + (f": {outcome}" if outcome else "")
    return Choice(meaning, {"run": _runs_with(column, request)})


def _runs_with(column: str, request: ReadRequest) -> list[str]:
    """What to add to --run. Once it is given, a column with a usual name has to be named too."""
    return [*(() if request.options.run else request.reading.run), column]
