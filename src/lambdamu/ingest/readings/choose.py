"""Choosing how a table is read.

First, every layout and clock that fits the table is proposed. A row can be a moment (samples,
changes, events), an interval, or a sojourn (durations), and the rules for that weigh three things:
the headers, each `Extent`, and what the rows' states show. Then the proposals are tried. If one
remains, or all agree, it is taken; otherwise the user is asked.

Throughout, `clock` is the column that the options or its header make the clock, or None.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import OPERATIONAL, TWO_STATES
from lambdamu.ingest.columns.candidates import (
    columns_named,
    first_words,
    length_columns,
    moving_moment_columns,
    time_columns,
)
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.states import (
    Criterion,
    StateRule,
    find_state_rule,
    flag_value,
    has_event_words,
)
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.layouts import OPTIONS_OF_OUTAGES, reading_in_layout
from lambdamu.ingest.layouts.outages import has_operational_word
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.run_tracking import RunsUnclear
from lambdamu.ingest.options import Choice, ReadingOptions, SeveralReadings, flag
from lambdamu.ingest.readings import Outcome, try_reading
from lambdamu.ingest.readings.extents import Extent, Lengths, find_extents
from lambdamu.ingest.readings.unread_columns import (
    refuse_contradicting_lengths,
    refuse_table_of_lives,
    refuse_unread_state,
    with_units_checked,
)
from lambdamu.ingest.vocabulary import (
    DURATION_NAMES,
    END_NAMES,
    EVENT_NAMES,
    START_NAMES,
    names_a_severity,
    names_a_start,
    names_a_state,
    names_an_end,
)

# A store holds inspections, so its clock, runs and layout were settled when it was filled.
_SETTLED_IN_A_STORE = ("time", "time_unit", "time_zone", "interval", "run", "layout")
# Rows whose state changes on a larger share of their steps are likelier sojourns than samples.
_MOST_CHANGING_SHARE_OF_SAMPLES = 0.2
# If a larger share of the rows begin just as the last one ends, they are no health checks.
_MOST_TOUCHING_SHARE_OF_CHECKS = 0.1
# Rows that mostly last longer than these are no requests; and, on a timetable, no probes.
_LONGEST_LATENCY_S, _LONGEST_TIMEOUT_S = 1.0, 10.0


@dataclass(frozen=True)
class Proposal:
    """A reading that fits: its `meaning` for the user, and the options that are `added` for it.

    One that `is_a_guess` is never taken without the user's word.
    """

    meaning: str
    added: Mapping[str, Any]
    is_a_guess: bool = False


def choose_reading(table: Table, options: ReadingOptions) -> Reading:
    """The reading of `table` that follows the `options`, and takes the rest from the table.

    Raises SeveralReadings, with the options for each, if the table fits readings that differ.
    """
    if table.stored is not None:
        return _stored_reading(table, options)
    refuse_table_of_lives(table, options)
    end_was_given = bool(options.end)
    proposal = _established_proposal(_propose_readings(table, options), table, options)
    options = options.adding(proposal.added)
    reading = reading_in_layout(table, options)
    if reading.clock and reading.clock.may_be_days and reading.layout != "durations":
        raise SeveralReadings.of(
            f"column {quoted(reading.clock.column)} has numbers like a spreadsheet's dates.",
            [Choice(f"They count {unit}", {"time_unit": unit[0]}) for unit in ("days", "seconds")],
            table.header_place,
        )
    if reading.state:
        table.use_times_of(list(reading.state.uses))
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
        return next((p for p in proposals if not p.is_a_guess), _usual_proposal(table, options))
    (first, first_outcome), *others = tried
    outcomes = (outcome for _, outcome in others if outcome)
    all_agree = all(first_outcome and outcome.agrees_with(first_outcome) for outcome in outcomes)
    if all_agree and not first.is_a_guess:
        return first
    cause = "can be read in several ways."
    if not others:
        cause = "may be read in one way, but does not say so."
    choices = [
        Choice(f"{proposal.meaning}: {outcome}" if outcome else proposal.meaning, proposal.added)
        for proposal, outcome in tried
    ]
    raise SeveralReadings.of(cause, choices, table.source.name)


def _stored_reading(table: Table, options: ReadingOptions) -> Reading:
    """The reading of a stored log, which can be filtered anew and, if of samples, judged anew."""
    where = Criterion.of(options.where, table, "--where") if options.where else None
    record, store = table.stored or {}, table.source.store or table.source.name
    if "layout" not in record:
        cause = "lists the columns of a store, and has no rows."
        raise InputError(cause, "Name the store's folder.", table.source.name)
    is_exact = record["layout"] != "samples"
    settled = [*_SETTLED_IN_A_STORE, *OPTIONS_OF_OUTAGES]
    if is_exact:
        settled += ["failed_when", "state", "channel"]
    for option in settled:
        if getattr(options, option) and options.given()[option] != record["reading"].get(option):
            cause = f"{flag(option)} was settled when the log was put in the store."
            remedy = "Leave it out, or ingest the log again with it and --replace."
            raise InputError(cause, remedy, store)
    if where and set(where.uses) & set(record["per_outage"]):
        cause = "--where selects outages, which were merged when the log was put in the store."
        raise InputError(cause, "Use it on the log itself.", store)
    stored_state = record["reading"].get("state")
    is_judged_anew = options.has_criterion or options.state not in (None, stored_state)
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


def _propose_readings(table: Table, options: ReadingOptions) -> list[Proposal]:
    """At least one proposal, with guesses last. A layout that the user names is not questioned."""
    usual = _usual_proposal(table, options)
    layout = usual.added["layout"]
    if options.interval or options.start or options.end or table.is_one_series:
        return [usual]
    clock = table.find(options.time) if options.time else next(iter(_named_clocks(table)), None)
    if (options.time and not clock) or (clock and layout in ("events", "changes")):
        return [usual]
    extents = [] if options.layout == "samples" else find_extents(table, options, clock)
    if clock and not extents:
        return [usual]
    fitting = list(_fitting_proposals(table, options, clock, extents, layout))
    if not options.layout:
        return sorted(fitting, key=lambda p: (p.is_a_guess, p.added["layout"] != layout)) or [usual]
    # The layout is given, so at most its columns remain to be proposed.
    has_its_columns = _has_usual_interval(table) if layout == "intervals" else bool(clock)
    if layout == "durations" or has_its_columns:
        return [usual]
    return [replace(p, is_a_guess=False) for p in fitting if p.added["layout"] == layout] or [usual]


def _usual_proposal(table: Table, options: ReadingOptions) -> Proposal:
    """The reading that goes by the options and the usual headers alone."""
    layout = options.layout or usual_layout(table, options)
    return Proposal(f"As {layout}", {"layout": layout})


def usual_layout(table: Table, options: ReadingOptions) -> str:
    """The layout that the headers and the options other than --layout point to."""
    has_clock = options.time or options.interval or _named_clocks(table)
    if options.start or options.end or (not has_clock and _has_usual_interval(table)):
        return "intervals"
    if not has_clock and columns_named(table, DURATION_NAMES):
        return "durations"
    return _events_or_samples(table, options)


def _has_usual_interval(table: Table) -> bool:
    """Whether the table has the usual headers of a start, and of an end or a length."""
    ends = columns_named(table, (*END_NAMES, *DURATION_NAMES))
    return bool(ends and columns_named(table, START_NAMES))


def _named_clocks(table: Table) -> list[str]:
    """The `time_columns`, without a column "date" that only belongs to a start."""
    of_a_start = columns_named(table, ["date"]) if columns_named(table, START_NAMES) else ()
    return [column for column in time_columns(table) if column not in of_a_start]


def _events_or_samples(table: Table, options: ReadingOptions) -> str:
    state = table.find(options.state) if options.state else None
    columns = [state] if state else columns_named(table, EVENT_NAMES)
    return "events" if any(has_event_words(table, column) for column in columns) else "samples"


@dataclass(frozen=True)
class _StateSigns:
    """What the states of the examined rows show, in whichever layout.

    Attributes
    ----------
    has_operational_rows
        Whether any row is operational.
    changing_share
        The share of the rows whose state differs from that of the row before.
    is_plain
        Whether the states come from words such as up and down, and not from a criterion.
    says_state
        Whether they come from such words, or from a criterion on columns that hold the system's
        state, unlike a ticket's status.
    picks_by_cause
        Whether they come from a criterion on other words, or on a severity.
    """

    has_operational_rows: bool = False
    changing_share: float = 0.0
    is_plain: bool = False
    says_state: bool = False
    picks_by_cause: bool = False


def _fitting_proposals(
    table: Table, options: ReadingOptions, clock: str | None, extents: Sequence[Extent], usual: str
) -> Iterator[Proposal]:
    """The readings as moments, as intervals and as sojourns that the rows allow.

    `usual` is the layout that the options and the headers point to.
    """
    signs = _state_signs(table, options)
    if not any(_rules_out_moments(extent, signs, clock) for extent in extents):
        yield from _as_moments(table, options, clock, extents)

    for extent in extents:
        if usual == "intervals" or _may_be_intervals(extent, signs, clock):
            until = "for" if extent.is_length else "to"
            are_plain_sojourns = extent.lengths is Lengths.SOJOURNS and signs.is_plain
            yield Proposal(
                f"Each row lasts from {quoted(extent.start)} {until} {quoted(extent.end)}",
                {"layout": "intervals", "start": extent.start, "end": extent.end},
                is_a_guess=not (extent.is_named or are_plain_sojourns),
            )
    if usual == "intervals" and not extents and not options.layout:
        yield Proposal("Each row lasts from its start to its end", {"layout": "intervals"})

    if usual == "durations":
        length = length_columns(table)[0]
        relevant = [extent for extent in extents if extent.end == length] or extents
        lengths = [] if any(_rules_out_sojourns(extent, signs) for extent in relevant) else [length]
    else:
        lengths = [e.end for e in extents if e.counts_back and _are_sojourns(e, signs, clock)]
    if lengths:
        meaning = f"Each row lasts for {quoted(lengths[0])}, right after the one before"
        yield Proposal(meaning, {"layout": "durations", "time": lengths[0]})


def _as_moments(
    table: Table, options: ReadingOptions, clock: str | None, extents: Sequence[Extent]
) -> Iterator[Proposal]:
    """A proposal for each column that could be the one moment of each row."""
    is_given = options.layout in ("samples", "changes", "events")
    layout = options.layout if is_given else _events_or_samples(table, options)
    meaning = f"Each row is {'one look' if layout == 'samples' else 'an event'}"
    if clock:
        yield Proposal(f"{meaning}, at {quoted(clock)}", {"layout": layout})
        return
    moments = moving_moment_columns(table)
    # Beside lengths, rising numbers may be a clock too.
    columns = [e.start for e in extents] if extents and length_columns(table) else moments
    for column in dict.fromkeys(c for c in columns if not names_an_end(c)):
        added = {"layout": layout, "time": column}
        is_a_guess = names_a_start(column) or column not in moments
        yield Proposal(f"{meaning}, at {quoted(column)}", added, is_a_guess)


def _are_sojourns(extent: Extent, signs: _StateSigns, clock: str | None) -> bool:
    """Whether each row plainly is a whole sojourn, which lasts until the next row."""
    if extent.lengths is Lengths.STEPS:
        # Frames last until the next row too, but most of them repeat the state.
        return signs.changing_share > 0.5
    changes_often = signs.changing_share > _MOST_CHANGING_SHARE_OF_SAMPLES
    headers_say_so = not clock and (extent.has_named_end or not extent.is_length)
    return extent.lengths is Lengths.SOJOURNS and (changes_often or headers_say_so)


def _rules_out_moments(extent: Extent, signs: _StateSigns, clock: str | None) -> bool:
    """Whether the rows plainly last, and so are not looks at one moment each."""
    if _are_sojourns(extent, signs, clock):
        return True
    if extent.lengths is Lengths.SOJOURNS:
        return False
    if signs.says_state and signs.has_operational_rows:
        # Health checks have a start and an end too, but none begins as the last one ends.
        rows_touch = extent.touching_share > _MOST_TOUCHING_SHARE_OF_CHECKS
        return extent.is_named and not clock and rows_touch
    if signs.says_state:
        # Every row is failed. Without a timetable, that is a list of outages.
        return extent.lengths is not Lengths.STEPS and not extent.is_steady
    if not extent.is_named:
        return False
    if extent.lengths is Lengths.BRIEF and extent.is_steady and signs.has_operational_rows:
        return signs.picks_by_cause
    return not clock or not (signs.has_operational_rows or extent.lengths is Lengths.STEPS)


def _may_be_intervals(extent: Extent, signs: _StateSigns, clock: str | None) -> bool:
    """Whether intervals are a fair reading, although the usual headers point to another layout."""
    if _rules_out_moments(extent, signs, clock):
        return not extent.counts_back
    if extent.lengths is Lengths.STEPS:
        return False
    if extent.lengths is Lengths.SOJOURNS:
        return extent.has_named_end and not extent.counts_back
    is_named_interval = extent.is_named and extent.lengths is Lengths.SEPARATE
    if signs.says_state and signs.has_operational_rows:
        # Beside a clock, rows that say up and down are inspections whatever else they measure.
        return is_named_interval and not clock
    # All rows are failures, or a criterion picks some: they may be a list of incidents.
    if not extent.is_steady:
        headers_say_so = signs.picks_by_cause and extent.has_named_end
        return headers_say_so or extent.median_s >= _LONGEST_LATENCY_S
    # Rows on a timetable are likelier probes, so every sign has to point to incidents.
    is_long = extent.median_s >= _LONGEST_TIMEOUT_S or is_named_interval
    is_doubtful = extent.overlaps or (extent.lacks_a_unit and not signs.picks_by_cause)
    is_suggested = extent.is_named or signs.picks_by_cause or signs.says_state
    has_fair_lengths = extent.has_named_end and is_long and not is_doubtful
    return has_fair_lengths and (is_suggested or not extent.is_length)


def _rules_out_sojourns(extent: Extent, signs: _StateSigns) -> bool:
    """Whether the rows cannot be sojourns that follow each other.

    Sojourns may have pauses between them, as between shifts. Such rows pass only if they list both
    states in plain words, keep to no timetable, and have lengths with a unit that do not overlap.
    """
    if extent.lengths is not Lengths.SEPARATE:
        return extent.lengths is Lengths.BRIEF
    lists_both_states = signs.is_plain and signs.has_operational_rows
    return extent.lacks_a_unit or extent.overlaps or extent.is_steady or not lists_both_states


def _state_signs(table: Table, options: ReadingOptions) -> _StateSigns:
    """What the examined rows' states show; nothing if they have none, or none that can be read."""
    try:
        if (rule := find_state_rule(table, options, events=False)) is None:
            return _StateSigns()
        rows = table.examined(rule.uses)
        state = rule.judge(rows.take(np.arange(rows.size), rule.uses))
    except InputError:
        return _StateSigns()
    says_state = rule.criterion is None or all(_holds_states(rows, c) for c in rule.uses)
    reads_kinds = all(use == "label" or names_a_severity(c) for c, use in rule.uses.items())
    return _StateSigns(
        has_operational_rows=bool((state == OPERATIONAL).any()),
        changing_share=np.count_nonzero(np.diff(state)) / max(len(state) - 1, 1),
        is_plain=rule.criterion is None,
        says_state=says_state,
        picks_by_cause=reads_kinds and not says_state,
    )


def _holds_states(rows: Chunk, column: str) -> bool:
    """Whether `column` has the system's state, unlike a ticket's status of open or resolved."""
    words = first_words(rows, column)
    are_codes = all(word.isdigit() or flag_value(word) is not None for word in words)
    return (are_codes and names_a_state(column)) or has_operational_word(column, words)
