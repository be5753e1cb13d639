"""A test of whether the times of samples are blind to the state, as methods for inspections assume.

The longer a blind step, the likelier it holds a change. So steps into a change are short no more
often than other steps. And in a stationary Markov process with two states, at most half of all
steps hold one. A log whose rows are written when the state changes shows one of these signs:

    1. The state changes in most steps, and those steps are uneven.
    2. At uneven times, nearly every row has another word than the row before.
    3. At uneven times, nearly every operational row is followed by a failed one.
    4. The operational steps have no usual length.
    5. The steps into a failure are short more often than the other operational steps.
    6. The other rows keep a beat, and the changes come between two beats.

Signs 5 and 6 do not count for a monitor that simply writes all failed rows at a quicker pace.

A share s of n trials is taken to exceed a probability p if Chernoff's bound on its p-value,

    exp(-n * (s * ln(s / p) + (1 - s) * ln((1 - s) / (1 - p)))),

is below `_FALSE_ALARM`. Signs 1 and 5 use this bound. Its level is nominal, since steps are not
independent and the p of sign 5 is estimated. The other signs have fixed thresholds.
"""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts
from lambdamu.core.labels import OPERATIONAL
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.rhythm import is_steady, quantiles
from lambdamu.ingest.options import GAP_FACTOR, Choice, SeveralReadings

# Thousands of sound files may be read at once, and none should be refused by chance.
_FALSE_ALARM = 1e-6
# A step is short if its ratio to the longer of the two steps before it is below a key here. The
# value is the share of the steps into a failure that then has to be short. Jitter alone makes up to
# two in three a little short.
_LEAST_SHORT_SHARE = {0.95: 0.7, 0.7: 0.5}
_LEAST_CHANGING_SHARE = 0.75
_BEAT_TOLERANCE, _BEATS_COMPARED = 0.25, 1000
# A log may have many words for its states, so there nearly all rows have to differ from the last.
_LEAST_SHARE_OF_HITS, _FEWEST_HITS = 0.9, 8
# Two steps are alike if they differ by at most this share.
_ALIKE_TOLERANCE = 0.3
# For comparison, one in a thousand of the steps between random arrivals is long enough to be a gap.
_FEWEST_GAPS, _MOST_GAPS_SHARE = 5, 0.02
# No sign can show among steps that differ by less than this ratio.
_EVEN_RATIO = 1.05
# Steps without a change are only sampled: so many at first, and then a twentieth of that per batch.
_SAMPLED_STEPS = 20_000


@dataclass
class _Share:
    """A count of `hits` among `trials`."""

    hits: int = 0
    trials: int = 0

    def add(self, is_hit: Flags) -> None:
        self.hits += int(np.count_nonzero(is_hit))
        self.trials += len(is_hit)

    def exceeds(self, probability: float, least_share: float) -> bool:
        """Whether the share is at least `least_share`, and significantly above `probability`."""
        share = self.hits / max(self.trials, 1)
        if share < least_share or share <= probability:
            return False
        divergence = share * np.log(share / probability)
        if share < 1:
            divergence += (1 - share) * np.log((1 - share) / (1 - probability))
        return bool(self.trials * divergence > -np.log(_FALSE_ALARM))


class _UnevenChanges(_Share):
    """The share of steps that end in a change.

    A batch adds hits only if most of its steps end in a change, and they keep to no timetable.
    """

    def add_steps(self, is_change: Flags, steps_s: Floats) -> None:
        are_suspect = 2 * np.count_nonzero(is_change) > len(is_change) and not is_steady(steps_s)
        self.add(is_change & are_suspect)

    def are_the_rule(self) -> bool:
        """Whether nearly all steps are hits, and these are not just a few."""
        return self.hits >= max(_LEAST_SHARE_OF_HITS * self.trials, _FEWEST_HITS)


class BlindnessTest:
    """The test of one log. Pass each batch to `count`, and then call `check`."""

    def __init__(self, has_max_gap: bool) -> None:
        self._has_max_gap = has_max_gap
        self._first_change_place = ""
        # The steps that hold a change of state, and whether their lengths differ much.
        self._changing = _Share()
        self._changes_are_uneven = False
        # The steps after which the log writes another word, and the operational steps that fail.
        self._changing_word, self._leaving_operation = _UnevenChanges(), _UnevenChanges()
        # Whether the operational steps are too uneven to have a usual one, which defines the gaps.
        self._lacks_a_beat = False
        # By the ratio that makes a step short: the short steps into failures, and within operation.
        self._short_into_failure = {ratio: _Share() for ratio in _LEAST_SHORT_SHARE}
        self._short_in_operation = {ratio: _Share() for ratio in _LEAST_SHORT_SHARE}
        # The changes that come between two beats of the other rows.
        self._between_beats = _Share()
        # The outages whose second row comes about as quickly as their first.
        self._as_quick_while_failed = _Share()

    def count(self, batch: Inspections, changes: Ints, written: Ints) -> None:
        """Add the steps of `batch`.

        `changes` lists the inspections whose state differs from the one before. `written` has a
        code for the word that the log wrote at each inspection, which may say more than the state.
        """
        size, time_s, state = len(batch.time_s), batch.time_s, batch.state
        self._changing.hits += len(changes)
        self._changing.trials += size - len(batch.runs)
        if len(changes):
            steps_s = _steps_into(time_s, changes)
            self._changes_are_uneven |= bool(steps_s.max() > 2 * steps_s.min())
            self._first_change_place = self._first_change_place or batch.place(int(changes[0]))

        wanted = max(_SAMPLED_STEPS - self._changing_word.trials, _SAMPLED_STEPS // 20)
        sample = np.arange(0, size, size // wanted | 1)
        sample = sample[~batch.begins_run(sample)]
        steps_s, was_up = _steps_into(time_s, sample), state[sample - 1] == OPERATIONAL
        has_other_word = written[sample] != written[sample - 1]
        self._changing_word.add_steps(has_other_word, steps_s)
        self._leaving_operation.add_steps(state[sample[was_up]] > OPERATIONAL, steps_s[was_up])
        if not self._has_max_gap:
            self._lacks_a_beat |= _lack_a_beat(steps_s[was_up & (steps_s > 0)])

        repeats = sample[~has_other_word]
        into_failure = _step_ratios(batch, written, changes)
        in_operation = _step_ratios(batch, written, repeats)
        for ratio in _LEAST_SHORT_SHARE:
            self._short_into_failure[ratio].add(into_failure < ratio)
            self._short_in_operation[ratio].add(in_operation < ratio)
        self._between_beats.add(_are_between_beats(batch, changes, repeats))

        second_failed = changes[(changes + 1 < size) & (state[changes] > OPERATIONAL)] + 1
        second_failed = second_failed[state[second_failed] == state[second_failed - 1]]
        first_s = _steps_into(time_s, second_failed - 1)
        difference_s = np.abs(_steps_into(time_s, second_failed) - first_s)
        self._as_quick_while_failed.add(difference_s <= _ALIKE_TOLERANCE * first_s)

    def check(self, state_count: int) -> None:
        """Raise SeveralReadings if the rows seem to be written when the state changes."""
        if not self._first_change_place or not (finding := self._finding()):
            return
        choices = [
            Choice("Each change was written when it happened", {"layout": "changes"}),
            Choice("Each row is a look, whenever the state may change", {"layout": "samples"}),
        ]
        cause = f"rows seem to be written when the state changes: {finding}."
        advice = "If only some states are entered at exact times, name them with --exact-states."
        place = self._first_change_place
        raise SeveralReadings.of(cause, choices, place, advice if state_count > 2 else "")

    def _finding(self) -> str | None:
        """The first sign that the times depend on the state, in words; None if there is none."""
        changing = self._changing
        all_change = changing.hits == changing.trials >= 3
        most_change = all_change or changing.exceeds(0.5, _LEAST_CHANGING_SHARE)
        if self._changes_are_uneven and most_change:
            return f"the state changes in {changing.hits:,} of {changing.trials:,} steps"
        if self._changing_word.are_the_rule():
            return "they come at uneven times, and nearly every row differs from the one before"
        if self._leaving_operation.are_the_rule():
            return "an operational row is hardly ever followed by another, however long the wait"
        if self._lacks_a_beat:
            return "they keep no beat, so read as inspections their long steps would be gaps"
        # If all failed rows simply come quicker, short steps into a failure prove nothing.
        if 2 * self._as_quick_while_failed.hits > max(self._as_quick_while_failed.trials, 1):
            return None
        for ratio, least_share in _LEAST_SHORT_SHARE.items():
            early, usual = self._short_into_failure[ratio], self._short_in_operation[ratio]
            if early.exceeds((usual.hits + 0.5) / (usual.trials + 1), least_share):
                failures = f"{early.hits:,} of {early.trials:,} failures"
                return f"{failures} come before the next row is due"
        if self._between_beats.hits >= max(0.75 * self._between_beats.trials, 3):
            return "the other rows keep their beat, and the changes come in between"
        return None


def has_even_steps(log: Inspections) -> bool:
    """Whether the steps of a whole log are so nearly equal that it needs no `BlindnessTest`."""
    steps_s = np.diff(log.time_s)
    if len(log.runs) > 1:
        steps_s = steps_s[log.continues_run()]
    return len(steps_s) > 0 and bool(steps_s.max() < _EVEN_RATIO * steps_s.min())


def _steps_into(time_s: Floats, rows: Ints) -> Floats:
    """The time from the row before each of `rows` to that row."""
    return time_s[rows] - time_s[rows - 1]


def _lack_a_beat(steps_s: Floats) -> bool:
    """Whether steps are too uneven to have a usual one, as those between a plant's messages are."""
    if len(steps_s) == 0:
        return False
    is_gap = steps_s > GAP_FACTOR * quantiles(steps_s, (0.5,))
    has_many_gaps = is_gap.sum() >= max(_FEWEST_GAPS, _MOST_GAPS_SHARE * len(steps_s))
    return bool(has_many_gaps) and not is_steady(steps_s[~is_gap])


def _step_ratios(batch: Inspections, written: Ints, rows: Ints) -> Floats:
    """The step into each of `rows`, over the longer of the two steps before it.

    Only those rows count that follow two operational rows with the same word.
    """
    run_start = batch.run_starts[np.searchsorted(batch.run_starts, rows, side="right") - 1]
    rows = rows[rows - run_start >= 3]
    rows = rows[(batch.state[rows - 1] == OPERATIONAL) & (written[rows - 1] == written[rows - 2])]
    step_s, *before_s = (_steps_into(batch.time_s, rows - back) for back in range(3))
    longer_s = np.maximum(*before_s)
    ratios: Floats = np.divide(step_s, longer_s, out=np.ones(len(rows)), where=longer_s > 0)
    return ratios


def _are_between_beats(batch: Inspections, changes: Ints, repeats: Ints) -> Flags:
    """Whether each series of consecutive `changes` begins early, between two rows one beat apart.

    The beat is taken from the rows `repeats`. If these keep none, the result is empty.
    """
    time_s, state = batch.time_s, batch.state
    beats = repeats[(repeats > 1) & (state[repeats - 1] == state[repeats - 2])][:_BEATS_COMPARED]
    beats_s = _steps_into(time_s, beats)
    if len(changes) == 0 or len(beats) < 3 or not is_steady(beats_s, 1 + _BEAT_TOLERANCE):
        return np.zeros(0, bool)
    (beat_s,) = quantiles(beats_s, (0.5,))
    starts = group_starts(changes - np.arange(len(changes)))
    before, after = changes[starts] - 1, np.append(changes[starts[1:] - 1], changes[-1]) + 1
    is_in_run = (after < len(time_s)) & ~batch.begins_run(after)
    before, after = before[is_in_run], after[is_in_run]
    is_one_beat = np.abs((time_s[after] - time_s[before]) / beat_s - 1) < _BEAT_TOLERANCE
    # A failure that is found on the beat, and is then retried quickly, came in no extra row.
    is_early = _steps_into(time_s, before + 1) < 0.95 * beat_s
    return np.asarray(is_early & is_one_beat)
