"""The first time to failure of each run, as the life of a unit that was new at the run's first row.

A unit that is never repaired has survived any gap before an inspection that finds it working. If
units are repaired, a gap may hide a failure, so a life is censored at its first gap.
"""

from collections.abc import Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Ints, group_starts, sum_before
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.unrepaired.lives import Lives


def has_repairs(timeline: Timeline) -> bool:
    """Whether any run is operational after it has failed, also across a gap."""
    state = timeline.spans.state
    return bool((_follows(timeline, state == FAILED) & (state == OPERATIONAL)).any())


def first_lives(timeline: Timeline, by: Sequence[str]) -> tuple[Lives, Ints]:
    """The life of each run that shows any part of one, and the number of each life's condition."""
    spans, starts = timeline.spans, group_starts(timeline.spans.run)
    is_failed, is_seen = spans.state == FAILED, spans.state >= OPERATIONAL
    in_life = is_seen & ~_follows(timeline, is_failed)
    if has_repairs(timeline):
        after_a_gap = ~timeline.linked & _follows(timeline, is_seen)
        in_life &= ~after_a_gap & ~_follows(timeline, after_a_gap)
    born_s, runs = np.zeros(len(timeline.runs)), len(timeline.runs)
    born_s[spans.run[starts]] = spans.first_s[starts]
    working_spans, failing_spans = (
        np.flatnonzero(in_life & ~is_failed),
        np.flatnonzero(in_life & is_failed),
    )
    # An exact state holds until the next one begins.
    until_s = np.where(spans.exact, spans.first_s + timeline.held_s(), spans.last_s)
    shortest, longest = np.zeros(runs), np.full(runs, np.inf)
    np.maximum.at(
        shortest,
        spans.run[working_spans],
        until_s[working_spans] - born_s[spans.run[working_spans]],
    )
    longest[spans.run[failing_spans]] = (
        spans.first_s[failing_spans] - born_s[spans.run[failing_spans]]
    )
    is_exact = spans.run[failing_spans[spans.exact[failing_spans] & timeline.linked[failing_spans]]]
    shortest[is_exact] = longest[is_exact]
    _refuse_failed_when_new(timeline, longest == 0)
    lives = Lives(np.minimum(shortest, longest), longest, np.ones(runs), np.zeros(runs))
    is_informative = lives.last_age > 0
    if not is_informative.any():
        remedy = "Give each run a row at which it was new, and a later one; or check --run."
        raise InputError("No run shows any part of a life.", remedy, "--new-at-start")
    return lives.take(is_informative), _condition_of_runs(
        timeline, working_spans, failing_spans, by
    )[is_informative]


def birth_caveats(timeline: Timeline) -> list[Caveat]:
    """The caveat for a clock that looks like the units' age, though no run has a row at 0."""
    first_s = timeline.spans.first_s[group_starts(timeline.spans.run)]
    if not 0 < np.median(first_s) <= ROUNDING_FACTOR * timeline.usual_step_s.max():
        return []
    message = (
        f"Ages count from each run's first row, at about {show_time(float(np.median(first_s)))} on "
        "its clock. If the units were new at 0, give each run a row there."
    )
    return [Caveat("new_at_first_row", message)]


def _follows(timeline: Timeline, marked: Flags) -> Flags:
    """Which spans come after a `marked` one of their run."""
    return np.asarray(sum_before(marked.astype(int), group_starts(timeline.spans.run)) > 0)


def _refuse_failed_when_new(timeline: Timeline, is_failed: Flags) -> None:
    if is_failed.any():
        runs = [timeline.runs[run] for run in np.flatnonzero(is_failed)]
        raise InputError(
            f"{counted(len(runs), 'run')} began failed, at an age of zero: {listed(runs, 5)}.",
            "Give each an operational row at the time when it was new, or leave it out.",
            "--new-at-start",
        )


def _condition_of_runs(
    timeline: Timeline, working_spans: Ints, failing_spans: Ints, by: Sequence[str]
) -> Ints:
    """The condition under which each unit worked, or else the one in which it was found failed."""
    spans, condition = timeline.spans, np.zeros(len(timeline.runs), np.intp)
    for chosen in (failing_spans, working_spans):
        condition[spans.run[chosen]] = spans.condition[chosen]
    if (changes := condition[spans.run[working_spans]] != spans.condition[working_spans]).any():
        run = timeline.runs[spans.run[working_spans[changes.argmax()]]]
        raise InputError(
            f"In run {quoted(run)}, {listed(by)} changes before the first failure.",
            "Group lives by columns that stay the same for a unit.",
            "--new-at-start",
        )
    return condition
