"""Each condition's evidence: all that a statistical method sees of the logs.

The evidence describes the same observed time in four ways, and never holds single rows:

- steps, for methods that assume a Markov chain;
- episodes, for methods that count failures against time;
- sojourns, for methods that fit a distribution to the time spent in a state;
- outages, for methods that ask how long a failure lasts, whatever the conditions do meanwhile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_sizes, rows_by, sum_before
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Condition
from lambdamu.estimate.sequences.conditions import label_order
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.estimate.sequences.steps import Steps, find_steps
from lambdamu.estimate.sequences.timeline import CHANGE, Timeline, failing_spans, find_sequences
from lambdamu.ingest.columns.runs import groups_of_runs
from lambdamu.ingest.columns.states import States


@dataclass(frozen=True)
class Episodes(Columns):
    """A table of episodes. An episode is an unbroken part of a sequence under one condition.

    Attributes
    ----------
    number
        The episode's position among those of all conditions, and the unobserved ones. Episodes
        that follow each other in a run have consecutive numbers.
    run
        The position of its run in `Timeline.runs`.
    run_rank
        The rank of its run, as `Timeline.run_ranks` gives it.
    run_groups
        The groups that its run is in, with a column for each column of --run whose values several
        runs share, such as the vehicle or the town.
    state
        The state of all its inspections.
    target
        The state at the next inspection. It equals `state` if only the condition changed, and is
        CENSORED if the step to that inspection was not watched, or the run ended.
    held_s
        The time from its first inspection to the one that found `target`; to its last inspection
        if it is censored. The last inspection of an encounter counts for one usual step.
    usual_step_s
        The median step of its run; 0 with exact times.
    inspections
        The number of its rows.
    earlier_inspections
        The number of rows of its sequence that came before it; 0 if it begins the sequence.
    extended_s
        Its time if every inspection counts for a step, also the last one before a censoring.
    exact
        Whether its log has the exact times of changes.
    onset
        Whether it begins an outage that counts as a failure although the step into it was not
        watched.
    dated
        Whether its first row is no inspection, but the exact time of the entry into its state.
    """

    number: Ints
    run: Ints
    run_rank: Ints
    run_groups: Ints
    state: States
    target: States
    held_s: Floats
    usual_step_s: Floats
    inspections: Ints
    earlier_inspections: Ints
    extended_s: Floats
    exact: Flags
    onset: Flags
    dated: Flags

    def in_state(self, state: int) -> "Episodes":
        return self.take(self.state == state)

    @property
    def ended(self) -> Flags:
        """Whether each episode was seen to end in another state."""
        return np.asarray((self.target != CENSORED) & (self.target != self.state))

    @property
    def steps(self) -> Ints:
        """The number of watched steps that begin in each episode."""
        return np.asarray(self.inspections - (self.target == CENSORED))

    def sequences(self) -> int:
        """The number of sequences that begin in these episodes."""
        return int(np.count_nonzero(self.earlier_inspections == 0))


@dataclass(frozen=True)
class Outages(Columns):
    """A table of outages. An outage is a whole failed sequence, whatever the conditions did in it.

    With more than two states, every sequence in another state than the first is an outage. With
    exact times, the three lengths are equal.

    Attributes
    ----------
    episode
        The number of the episode that failed into the outage; or of the outage's first episode, if
        its start was not watched.
    state
        The state of the sequence.
    length_s
        Its length, if each inspection counts for the step that follows it. Where observation ends,
        the last inspection counts for the run's usual step.
    shortest_s
        The time from its first to its last inspection. The outage lasted at least so long.
    longest_s
        `length_s`, plus the step into the outage if that was watched. Unless it is censored, the
        outage lasted at most so long.
    begun
        Whether it counts as having begun in the observed time: its start was watched, or it is one
        of `Timeline.unwatched_onset`.
    ended
        Whether its end was watched, or is that of its encounter. If not, it is right-censored.
    """

    episode: Ints
    state: States
    length_s: Floats
    shortest_s: Floats
    longest_s: Floats
    begun: Flags
    ended: Flags


@dataclass(frozen=True)
class Evidence:
    """One condition's share of the logs.

    Attributes
    ----------
    condition
        The value of each column that the logs are split by.
    steps
        The watched steps that began under this condition.
    sojourns
        One row for each episode of this condition whose age is known, unless the episode is
        censored and has no length.
    sojourn_numbers
        For each sojourn, the position of its episode among the observed episodes of all
        conditions. Sojourns that follow each other in a run have consecutive numbers.
    episodes
        The observed episodes of this condition, in the order of the timeline.
    outages
        The outages whose failure happened under this condition, which is that of the last
        inspection before the outage; or that of its first, if its start was not watched.
    """

    condition: Condition
    steps: Steps
    sojourns: Sojourns
    sojourn_numbers: Ints
    episodes: Episodes
    outages: Outages


def split_by_condition(
    timeline: Timeline, by: Sequence[str], new_at_start: bool = False
) -> list[Evidence]:
    """The evidence of each condition that was observed, in the order of the conditions' values.

    `by` names the columns of the timeline's conditions. With `new_at_start`, a run's first sequence
    begins with the run, and so has a known age.
    """
    conditions, bounds = len(timeline.conditions), _episode_bounds(timeline)
    steps, step_condition = find_steps(timeline)
    step_rows = rows_by(step_condition, conditions)

    episodes = _find_episodes(timeline, bounds)
    is_observed = episodes.state >= OPERATIONAL
    episodes = episodes.take(is_observed)
    episode_condition = timeline.spans.condition[bounds.first][is_observed]
    episode_rows = rows_by(episode_condition, conditions)

    sojourns, is_usable = _find_sojourns(timeline, bounds, new_at_start)
    sojourns = sojourns.take(is_observed & is_usable)
    sojourn_numbers = np.flatnonzero(is_usable[is_observed])
    sojourn_rows = rows_by(episode_condition[sojourn_numbers], conditions)

    outages, outage_condition = _find_outages(timeline, bounds)
    outage_rows = rows_by(outage_condition, conditions)
    by_condition = [
        Evidence(
            condition=dict(zip(by, labels, strict=True)),
            steps=steps.take(step_rows[number]),
            sojourns=sojourns.take(sojourn_rows[number]),
            sojourn_numbers=sojourn_numbers[sojourn_rows[number]],
            episodes=episodes.take(episode_rows[number]),
            outages=outages.take(outage_rows[number]),
        )
        for number, labels in enumerate(timeline.conditions)
        if len(episode_rows[number])
    ]
    return sorted(by_condition, key=lambda evidence: label_order(evidence.condition.values()))


def observed_episodes(timeline: Timeline) -> tuple[Episodes, Ints]:
    """The episodes that have a state, and the position of each one's condition."""
    bounds = _episode_bounds(timeline)
    episodes = _find_episodes(timeline, bounds)
    is_observed = episodes.state >= OPERATIONAL
    return episodes.take(is_observed), timeline.spans.condition[bounds.first][is_observed]


def with_states(timeline: Timeline, episodes: Episodes) -> Timeline:
    """`timeline` with the states that `episodes` have, after these were corrected.

    The tally is not corrected, so the steps of the new timeline are out of date.
    """
    bounds = _episode_bounds(timeline)
    states = timeline.spans.state[bounds.first]
    states[episodes.number] = episodes.state
    return replace(timeline, spans=replace(timeline.spans, state=states[bounds.episode_of_span()]))


class _EpisodeBounds(NamedTuple):
    """The first and the last span of each episode, and the first span of its whole sequence."""

    first: Ints
    last: Ints
    sequence_first: Ints

    def episode_of_span(self) -> Ints:
        return np.repeat(np.arange(len(self.first)), self.last - self.first + 1)


def _episode_bounds(timeline: Timeline) -> _EpisodeBounds:
    spans, begins = timeline.spans, timeline.begins_sequence()
    first = np.flatnonzero(begins | (spans.condition != np.roll(spans.condition, 1)))
    last = first + group_sizes(first, len(spans)) - 1
    return _EpisodeBounds(first, last, np.flatnonzero(begins)[np.cumsum(begins[first]) - 1])


def _find_episodes(timeline: Timeline, bounds: _EpisodeBounds) -> Episodes:
    """All episodes, also the unobserved ones."""
    spans, first = timeline.spans, bounds.first
    run = spans.run[first]
    inspections = np.add.reduceat(spans.count, first)
    next_span = (bounds.last + 1) % len(spans)
    extended_s = timeline.extended_s()
    held_s = np.where(timeline.unwatched_end, extended_s, timeline.held_s())
    return Episodes(
        number=np.arange(len(first)),
        run=run,
        run_rank=timeline.run_ranks()[run],
        run_groups=groups_of_runs(timeline.runs)[run],
        state=spans.state[first],
        target=np.where(
            timeline.step_is_watched[next_span], spans.state[next_span], np.int8(CENSORED)
        ),
        held_s=np.add.reduceat(held_s, first),
        usual_step_s=timeline.usual_step_s[run],
        inspections=inspections,
        earlier_inspections=sum_before(inspections, np.flatnonzero(first == bounds.sequence_first)),
        extended_s=np.add.reduceat(extended_s, first),
        exact=spans.exact[first],
        onset=timeline.unwatched_onset[first],
        dated=timeline.begins_with_dated_entry()[first],
    )


def _find_sojourns(
    timeline: Timeline, bounds: _EpisodeBounds, new_at_start: bool
) -> tuple[Sojourns, Flags]:
    """Each episode as a sojourn, and whether a fit can use it.

    A sojourn is usable if its age is known, and it either ended or lasted for some time.
    """
    spans = timeline.spans
    first, last, sequence_first = bounds
    is_exact, is_dated = spans.exact[first], timeline.begins_with_dated_entry()
    next_span = (last + 1) % len(spans)
    ended = timeline.step_is_watched[next_span] & timeline.begins_sequence()[next_span]
    # The step into the next episode either holds the end of the sojourn, or was spent in it.
    onward_s = np.where(timeline.step_is_watched[next_span], timeline.step_s[next_span], 0)
    tail_s = np.where(ended & ~is_exact & ~is_dated[next_span], onward_s, 0)
    is_new = new_at_start & np.isnan(timeline.step_s[sequence_first])
    has_exact_start = is_exact | is_new | is_dated[sequence_first]
    age_zero_s = spans.first_s[sequence_first]
    sojourns = Sojourns(
        state=spans.state[first],
        target=np.where(ended, spans.state[next_span], np.int8(CENSORED)),
        lead_s=np.where(has_exact_start, 0, timeline.step_s[sequence_first]),
        entry_s=spans.first_s[first] - age_zero_s,
        held_s=spans.last_s[last] - age_zero_s + (onward_s - tail_s),
        tail_s=tail_s,
        count=np.ones(len(first)),
    )
    has_known_age = timeline.step_is_watched[sequence_first] | is_new
    return sojourns, has_known_age & (ended | (sojourns.held_s > sojourns.entry_s))


def _find_outages(timeline: Timeline, bounds: _EpisodeBounds) -> tuple[Outages, Ints]:
    """All outages, and for each the condition under which the function failed."""
    sequences = find_sequences(timeline)
    failed = sequences.take(sequences.state > OPERATIONAL)
    start_was_watched = failed.before == CHANGE
    lead_s = np.where(start_was_watched & ~failed.exact, timeline.step_s[failed.first_span], 0)
    failing_span = failing_spans(failed)
    outages = Outages(
        episode=bounds.episode_of_span()[failing_span],
        state=failed.state,
        length_s=failed.duration_s,
        shortest_s=failed.last_s - failed.first_s,
        longest_s=failed.duration_s + lead_s,
        begun=start_was_watched | timeline.unwatched_onset[failed.first_span],
        ended=(failed.after == CHANGE) | timeline.unwatched_end[failed.last_span],
    )
    return outages, timeline.spans.condition[failing_span]
