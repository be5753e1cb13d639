"""Whether the times of samples are blind to the state, as the methods for inspections assume.

The longer a blind step, the likelier it holds a change. So steps into a change are short no more
often than other steps, and at most half of all steps hold one. Rows that are written when the state
changes break the first if there is a heartbeat too, and else the second.
"""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts
from lambdamu.core.labels import OPERATIONAL
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.rhythm import is_steady
from lambdamu.ingest.options import GAP_FACTOR, Choice, SeveralReadings

# A step is short below a share of the longer of the two before it. For each such share: how many
# steps into a failure have to be short. Jitter alone makes up to two in three a little short.
_LEAST_SHORT = {0.95: 0.7, 0.7: 0.5}
_LEAST_CHANGING_SHARE = 0.75
_BEAT_TOLERANCE, _BEATS_COMPARED = 0.25, 1000
# Of a log's own words, which may be many, nearly all have to differ from the one before.
_LEAST_REWRITTEN_SHARE, _FEWEST_REWRITTEN = 0.9, 8
# Thousands of sound files may be read at once, and none should be refused by chance.
_FALSE_ALARM = 1e-6
# Two steps are alike if they differ by this share at most.
_QUICKER_TOLERANCE = 0.3
# Of the steps between random arrivals, one in a thousand is long enough to be a gap.
_FEWEST_GAPS, _MOST_GAPS_SHARE = 5, 0.02
# Steps without a change are sampled: so many at first, and then fewer of each batch.
_STEPS_COMPARED = 20_000


@dataclass
class _Share:
    hits: int = 0
    trials: int = 0

    def add(self, hit: Flags) -> None:
        self.hits += int(np.count_nonzero(hit))
        self.trials += len(hit)

    def is_above(self, chance: float, least: float) -> bool:
        """Whether it is at least `least`, and by Chernoff's bound no accident at `chance`."""
        share = self.hits / max(self.trials, 1)
        if share < least or share <= chance:
            return False
        divergence = share * np.log(share / chance)
        divergence += (1 - share) * np.log((1 - share) / (1 - chance)) if share < 1 else 0
        return bool(self.trials * divergence > -np.log(_FALSE_ALARM))


@dataclass
class _RandomSteps:
    """Steps, and those of them that end in a change and keep to no timetable."""

    steps: int = 0
    changes: int = 0

    def add(self, is_change: Flags, steps_s: Floats) -> None:
        self.steps += len(is_change)
        if 2 * np.count_nonzero(is_change) > len(is_change) and not is_steady(steps_s):
            self.changes += int(np.count_nonzero(is_change))

    def is_the_rule(self) -> bool:
        return self.changes >= max(_LEAST_REWRITTEN_SHARE * self.steps, _FEWEST_REWRITTEN)


class Blindness:
    """Counts over the batches of one log."""

    def __init__(self, has_max_gap: bool) -> None:
        self._has_max_gap, self._lacks_a_beat = has_max_gap, False
        self._changing, self._as_quick_in_failure = _Share(), _Share()
        self._short_into_failure = {share: _Share() for share in _LEAST_SHORT}
        self._short_in_operation = {share: _Share() for share in _LEAST_SHORT}
        self._within_a_beat = _Share()
        self._rewritten, self._leaving_operation = _RandomSteps(), _RandomSteps()
        self._is_uneven = False
        self._first_place = ""

    def count(self, batch: Inspections, changes: Ints, written: Ints) -> None:
        """The state differs from the one before at `changes`; the log's own words are `written`."""
        size, time_s, state = len(batch.time_s), batch.time_s, batch.state
        self._changing.hits += len(changes)
        self._changing.trials += size - len(batch.runs)
        if len(changes):
            steps_s = time_s[changes] - time_s[changes - 1]
            self._is_uneven |= bool(steps_s.max() > 2 * steps_s.min())
            self._first_place = self._first_place or batch.place(int(changes[0]))
        wanted = max(_STEPS_COMPARED - self._rewritten.steps, _STEPS_COMPARED // 20)
        some = np.arange(0, size, size // wanted | 1)
        some = some[~batch.begins_run(some)]
        steps_s, up = time_s[some] - time_s[some - 1], state[some - 1] == OPERATIONAL
        self._rewritten.add(written[some] != written[some - 1], steps_s)
        self._leaving_operation.add(state[some[up]] > OPERATIONAL, steps_s[up])
        self._lacks_a_beat |= not self._has_max_gap and _lack_a_beat(steps_s[up & (steps_s > 0)])
        repeats = some[written[some] == written[some - 1]]
        into_failure, in_operation = (
            _step_ratios(batch, written, ends) for ends in (changes, repeats)
        )
        for share in _LEAST_SHORT:
            self._short_into_failure[share].add(into_failure < share)
            self._short_in_operation[share].add(in_operation < share)
        self._within_a_beat.add(_are_within_a_beat(batch, changes, repeats))
        # The second failed row shows whether failed rows just come quicker.
        second = changes[(changes + 1 < size) & (state[changes] > OPERATIONAL)] + 1
        second = second[state[second] == state[second - 1]]
        own_s, first_s = (time_s[second - i] - time_s[second - i - 1] for i in (0, 1))
        self._as_quick_in_failure.add(np.abs(own_s - first_s) <= _QUICKER_TOLERANCE * first_s)

    def check(self, has_more_states: bool) -> None:
        """Refuse rows that come with the changes."""
        if not self._first_place or not (evidence := self._evidence()):
            return
        choices = [
            Choice("Each change was written when it happened", {"layout": "changes"}),
            Choice("Each row is a look, whenever the state may change", {"layout": "samples"}),
        ]
        cause = f"rows seem to be written when the state changes: {evidence}."
        advice = "If only some states are entered at exact times, name them with --exact-states."
        raise SeveralReadings.of(cause, choices, self._first_place, advice * has_more_states)

    def _evidence(self) -> str | None:
        changing = self._changing
        all_change = changing.hits == changing.trials >= 3
        if self._is_uneven and (all_change or changing.is_above(0.5, _LEAST_CHANGING_SHARE)):
            return f"the state changes in {changing.hits:,} of {changing.trials:,} steps"
        if self._rewritten.is_the_rule():
            return "they come at uneven times, and hardly any repeats the one before"
        if self._leaving_operation.is_the_rule():
            return "hardly any repeats that all is well, however long that lasts"
        if self._lacks_a_beat:
            return "they keep no beat, so that as looks their long steps would be gaps"
        if 2 * self._as_quick_in_failure.hits > max(self._as_quick_in_failure.trials, 1):
            return None
        for share, least in _LEAST_SHORT.items():
            short, usual = self._short_into_failure[share], self._short_in_operation[share]
            if short.is_above((usual.hits + 0.5) / (usual.trials + 1), least):
                return (
                    f"{short.hits:,} of {short.trials:,} failures come before the next row is due"
                )
        if self._within_a_beat.hits >= max(0.75 * self._within_a_beat.trials, 3):
            return "the other rows keep their beat, and the changes come in between"
        return None


def _lack_a_beat(steps_s: Floats) -> bool:
    """Whether steps are too uneven to have a usual one, as those between a plant's messages are."""
    if len(steps_s) == 0:
        return False
    is_gap = steps_s > GAP_FACTOR * np.median(steps_s)
    has_many_gaps = is_gap.sum() >= max(_FEWEST_GAPS, _MOST_GAPS_SHARE * len(steps_s))
    return bool(has_many_gaps) and not is_steady(steps_s[~is_gap])


def _step_ratios(batch: Inspections, written: Ints, ends: Ints) -> Floats:
    """Each step into `ends` that follows two like operational rows, over the longer one before."""
    run_start = batch.run_starts[np.searchsorted(batch.run_starts, ends, side="right") - 1]
    ends = ends[ends - run_start >= 3]
    ends = ends[(batch.state[ends - 1] == OPERATIONAL) & (written[ends - 1] == written[ends - 2])]
    own_s, *before_s = (batch.time_s[ends - i] - batch.time_s[ends - i - 1] for i in range(3))
    longer_s = np.maximum(*before_s)
    ratios: Floats = np.divide(own_s, longer_s, out=np.ones(len(ends)), where=longer_s > 0)
    return ratios


def _are_within_a_beat(batch: Inspections, changes: Ints, repeats: Ints) -> Flags:
    """For changes in a row, whether the rows around them are only one usual step apart."""
    time_s, state = batch.time_s, batch.state
    beats = repeats[(repeats > 1) & (state[repeats - 1] == state[repeats - 2])][:_BEATS_COMPARED]
    beats_s = time_s[beats] - time_s[beats - 1]
    if len(changes) == 0 or len(beats) < 3 or not is_steady(beats_s, 1 + _BEAT_TOLERANCE):
        return np.zeros(0, bool)
    starts = group_starts(changes - np.arange(len(changes)))
    before, after = changes[starts] - 1, np.append(changes[starts[1:] - 1], changes[-1]) + 1
    inner = (after < len(time_s)) & ~batch.begins_run(after)
    around_s = time_s[after[inner]] - time_s[before[inner]]
    # A failure that is found on the beat, and is then retried quickly, came in no row of its own.
    is_early = time_s[before[inner] + 1] - time_s[before[inner]] < 0.95 * np.median(beats_s)
    return np.asarray(is_early & (np.abs(around_s / np.median(beats_s) - 1) < _BEAT_TOLERANCE))
