"""Checking a reading of samples against all rows, batch after batch as they are read.

The main danger is a log of several series whose rows take turns, as of several targets. Read as one
series, such rows flicker between the series' states. So a column that no option names is suspected
if the state changes less within each of its values. A column that only describes the state, such as
an error code, does that too; but its values neither take turns by a timetable nor each see both
states.

The other danger, rows that are written at the changes of state, is tested in `blindness`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_sizes, group_starts
from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.core.labels import OPERATIONAL, readings_of, tokens
from lambdamu.ingest.columns.candidates import first_words, label_columns
from lambdamu.ingest.columns.runs import NO_RUNS
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.formats.table import EXAMINED_ROWS, Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.reading import ReadRequest
from lambdamu.ingest.layouts.rhythm import is_steady
from lambdamu.ingest.layouts.run_tracking import RunsUnclear
from lambdamu.ingest.options import Choice, SeveralReadings
from lambdamu.ingest.readings import try_reading
from lambdamu.ingest.readings.blindness import BlindnessTest, has_even_steps
from lambdamu.ingest.vocabulary import (
    names_a_cause,
    names_a_state,
    names_a_unit,
    names_surroundings,
)

# Looking for series means decoding the other columns too. That is repeated only for a batch whose
# state changes so many times as often as that of the last batch looked at.
_MORE_CHANGES_FACTOR = 3
# A state flickers if over this share of its changes are followed by another in the next row.
_FLICKERING_SHARE = 0.25
_MOST_COLUMNS_TRIED = 20
# In series that are written in turn, over this share of the rows follow one of another series.
_LEAST_SWITCHING_SHARE = 0.1
_FEWEST_ROWS_PER_SERIES = 3
# Rows come in bunches if the quartiles of their steps differ by more than this ratio.
_BUNCHED_QUARTILE_RATIO = 10
# The steps of a series that takes turns are this steady. Every fourth row of random arrivals is
# fairly steady too, but less so.
TURNS_QUARTILE_RATIO = 1.4
# The largest series show the pattern; there may be thousands.
_SERIES_LOOKED_AT = 8


def check_whole_log(log: Inspections, request: ReadRequest) -> None:
    """Make the checks of `with_checks` on all inspections of a log, in one batch."""
    for _ in with_checks(iter([log]), request, is_known_blind=has_even_steps(log)):
        pass


def with_checks(
    batches: Iterator[Inspections], request: ReadRequest, is_known_blind: bool = False
) -> Iterator[Inspections]:
    """Pass `batches` on; raise SeveralReadings if they show several series, or rows at changes."""
    table, options = request.table, request.options
    runs_are_settled = NO_RUNS in options.run or table.is_one_series
    unread = [] if runs_are_settled else _unread_label_columns(request)
    labels_switch = any(_may_take_turns(table.head, column) for column in unread)
    is_assumed_blind = not (is_known_blind or options.layout or options.interval)
    blindness = BlindnessTest(bool(options.max_gap))
    # The share of rows with a change, in the last batch that was searched for series.
    checked_share = 0.0
    try:
        for batch in batches:
            changes = _changes_of_state(batch)
            if is_assumed_blind:
                blindness.count(batch, changes, _written_states(batch, request))
            _refuse_filter_on_one_series(batch, request)
            changing_share = len(changes) / min(len(batch.time_s), EXAMINED_ROWS)
            flickers = np.count_nonzero(np.diff(changes) == 1) > _FLICKERING_SHARE * len(changes)
            changes_more = changing_share > _MORE_CHANGES_FACTOR * checked_share
            if unread and changes_more and (flickers or labels_switch or table.head.size < 100):
                checked_share = changing_share
                _refuse_series_in_turn(batch, changes, unread, request)
            yield batch
    except RunsUnclear as error:
        raise _with_run_choices(error, unread, request) from None
    if is_assumed_blind:
        blindness.check(len(options.states))


def _unread_label_columns(request: ReadRequest) -> list[str]:
    """The columns that could name series: labels that are not the run, clock, state or weather."""
    read = replace(request.reading, where=None).uses()
    others = [c for c in request.table.file_columns if c not in read and not names_surroundings(c)]
    return label_columns(request.table, others)


def _may_take_turns(head: Chunk, column: str) -> bool:
    """Whether the first values of `column` come again and again, or name several units."""
    codes, values = head.cells(column).distinct
    switches = int(np.count_nonzero(np.diff(codes)))
    return switches > 2 * len(values) or (len(values) > 1 and names_a_unit(column))


def _changes_of_state(batch: Inspections) -> Ints:
    """The inspections whose state differs from that of the one before in their run."""
    changes = np.flatnonzero(batch.state[1:] != batch.state[:-1]) + 1
    is_observed = (batch.state[changes] >= OPERATIONAL) & (batch.state[changes - 1] >= OPERATIONAL)
    return changes[is_observed & ~batch.begins_run(changes)]


def _written_states(batch: Inspections, request: ReadRequest) -> Ints:
    """A code for each inspection's state as the log writes it.

    A criterion may make one state of several that the log tells apart, such as Run and Idle.
    """
    rule = request.reading.state
    if rule and rule.criterion and len(rule.uses) == 1:
        ((column, use),) = rule.uses.items()
        if use == "label" or names_a_state(column):
            codes = batch.chunk.cells(column).distinct[0]
            return codes if batch.rows is None else codes.take(batch.rows)
    return batch.state


def _refuse_filter_on_one_series(batch: Inspections, request: ReadRequest) -> None:
    """Refuse a --where that picks one of several series in turn, and so leaves no step watched."""
    where = request.reading.where
    if where is None or NO_RUNS in request.options.run:
        return
    labels = label_columns(request.table, list(where.uses))
    columns = [column for column in labels if column not in request.reading.run]
    is_kept = batch.state >= OPERATIONAL
    if columns and not (is_kept[1:] & is_kept[:-1]).any() and np.count_nonzero(is_kept) >= 10:
        cause = "--where keeps no two rows that follow each other, and so no time."
        choices = [_series_choice(column, request) for column in columns]
        raise SeveralReadings.of(cause, choices, request.table.source.name)


def _refuse_series_in_turn(
    batch: Inspections, changes: Ints, unread: list[str], request: ReadRequest
) -> None:
    """Refuse `batch` if an `unread` column splits the rows around its middle change into series."""
    size, middle_change = len(batch.time_s), int(changes[len(changes) // 2])
    first = max(0, min(middle_change - EXAMINED_ROWS // 2, size - EXAMINED_ROWS))
    window = np.arange(first, min(size, first + EXAMINED_ROWS))
    window = window[batch.state[window] >= OPERATIONAL]
    run = np.repeat(np.arange(len(batch.runs)), group_sizes(batch.run_starts, size))[window]
    rows = window if batch.rows is None else batch.rows[window]
    time_s, state = batch.time_s[window], batch.state[window]
    chunk = request.table.reread(batch.chunk, unread)
    splits = {}
    for column in unread:
        if chunk.cells(column).empty()[rows].any():
            continue
        label = chunk.cells(column).distinct[0][rows]
        are_names = _holds_text(chunk, column) or "id" in tokens(column)
        if split := _split_into_series(run, label, time_s, state, are_names, names_a_unit(column)):
            splits[column] = split
    if not splits:
        return
    choices = []
    for column, split in sorted(splits.items(), key=lambda item: item[1]):
        outcome = f"{counted(split.changes_apart, 'change')} of state"
        choices.append(_series_choice(column, request, outcome))
    as_one = f"They are one series: {counted(min(splits.values()).changes_as_one, 'change')}"
    choices.append(Choice(as_one, {"run": _run_option_with(NO_RUNS, request)}))
    cause = "the rows here may be of several series that take turns."
    raise SeveralReadings.of(cause, choices, batch.place(middle_change))


class _Split(NamedTuple):
    """The number of changes of state if the rows are one series, and if each label is one."""

    changes_as_one: int
    changes_apart: int


def _split_into_series(
    run: Ints, label: Ints, time_s: Floats, state: States, are_names: bool, names_units: bool
) -> _Split | None:
    """The split of some rows by `label`, if they suggest that each label is a series; else None.

    The rows are in the order of run and time. `are_names` says whether the labels are words or
    identifiers, and `names_units` whether their header is that of units, such as "vehicle".
    """
    in_run = run[1:] == run[:-1]
    order = np.lexsort((label, run))
    starts = group_starts(run[order], label[order])
    switches = np.count_nonzero(in_run & (label[1:] != label[:-1]))
    if switches < 2 * len(starts) or len(starts) * _FEWEST_ROWS_PER_SERIES > len(run):
        return None
    is_change_in_series = np.diff(state[order]) != 0
    is_change_in_series[starts[1:] - 1] = False
    as_one = int(np.count_nonzero(in_run & (np.diff(state) != 0)))
    apart = int(is_change_in_series.sum())
    split = _Split(as_one, apart)

    # Each series may list only its changes, where together they repeat a state.
    steps_apart, repeats_as_one = len(run) - len(starts), int(in_run.sum()) - as_one
    if steps_apart >= 10 and repeats_as_one >= 2 and steps_apart - apart <= repeats_as_one // 10:
        return split
    # Units that are all asked at once leave the rows in bunches, whatever their states.
    series = np.split(order, starts[1:])
    are_bunched = names_units and not is_steady(np.diff(time_s)[in_run], _BUNCHED_QUARTILE_RATIO)
    if are_bunched and take_turns(series, time_s):
        return split
    # One system fails in all series at once, which makes for more changes apart than together.
    if as_one == 0 or apart >= 1.5 * as_one:
        return None
    is_much_calmer = as_one >= 1.5 * apart + 4
    if take_turns(series, time_s):
        are_series = is_much_calmer or are_names or names_units
    elif switches > _LEAST_SWITCHING_SHARE * len(run):
        are_series = names_units or (is_much_calmer and _see_both_states(series, state))
    else:
        # Units may also be written in blocks of rows, and the blocks take turns.
        block_starts = [rows[np.diff(rows, prepend=-2) > 1] for rows in series]
        are_series = (names_units and as_one >= 1.1 * apart + 4) or (
            is_much_calmer and _see_both_states(series, state) and take_turns(block_starts, time_s)
        )
    return split if are_series else None


def take_turns(series: Sequence[Ints], time_s: Floats) -> bool:
    """Whether several `series` of rows each keep a steady step, also across the others' rows."""
    taking_turns = 0
    for rows in sorted(series, key=len)[-_SERIES_LOOKED_AT:]:
        steps_s, encloses_others = np.diff(time_s[rows]), np.diff(rows) > 1
        if np.count_nonzero(encloses_others) < 2:
            continue
        pauses_for_others = np.median(steps_s[encloses_others]) > 1.5 * np.median(steps_s)
        if pauses_for_others or not is_steady(steps_s, TURNS_QUARTILE_RATIO):
            return False
        taking_turns += 1
    return taking_turns > 1


def _see_both_states(series: Sequence[Ints], state: States) -> bool:
    """Whether most failed rows are in series of which over a fifth of the rows are operational."""
    failed = np.array([np.count_nonzero(state[rows] > OPERATIONAL) for rows in series])
    is_mixed = failed < 0.8 * np.array([len(rows) for rows in series])
    return bool(2 * failed[is_mixed].sum() > failed.sum())


def _with_run_choices(error: RunsUnclear, unread: list[str], request: ReadRequest) -> InputError:
    """`error`, with a choice for each `unread` column that would make the clock that of one run."""
    table, reading = request.table, request.reading
    choices = []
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
                choices.append(_series_choice(column, request, str(outcome)))
    return SeveralReadings.of(error.cause, choices, error.place, error.remedy) if choices else error


def _holds_text(rows: Chunk, column: str) -> bool:
    """Whether none of the first values of `column` is a number."""
    return not any(map(readings_of, first_words(rows, column)))


def _series_choice(column: str, request: ReadRequest, outcome: str = "") -> Choice:
    meaning = f"Each {quoted(column)} is a series of its own" + (f": {outcome}" if outcome else "")
    return Choice(meaning, {"run": _run_option_with(column, request)})


def _run_option_with(column: str, request: ReadRequest) -> list[str]:
    """What to add to --run for `column`. Once it is given, a usual run column must be named too."""
    return [column] if request.options.run else [*request.reading.run, column]
