"""Whether the times of samples are blind to the state, as the methods for inspections assume.

The longer a blind step, the likelier it holds a change. So steps into a change are short no more
often than other steps, and at most half of all steps hold one. Rows that are written when the state
changes break the first if there is a heartbeat too, and else the second.
"""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Ints
from lambdamu.ingest.columns.states import OPERATIONAL
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.options import Choice, SeveralReadings

# A step is short if it is below this share of the longer of the two before it.
_SHORT_SHARE = 0.95
# Jitter alone makes up to two steps in three short.
_LEAST_SHORT_SHARE, _LEAST_CHANGING_SHARE = 0.7, 0.75
# Thousands of sound files may be read at once, and none should be refused by chance.
_FALSE_ALARM = 1e-6
# Two steps are alike if they differ by this share at most.
_QUICKER_TOLERANCE = 0.3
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


class Blindness:
    """Counts over the batches of one log."""

    def __init__(self) -> None:
        self._changing = _Share()
        self._short_into_failure, self._short_in_operation = _Share(), _Share()
        self._short_in_failure = _Share()
        self._shortest_s, self._longest_s = np.inf, 0.0
        self._first_place = ""

    def count(self, batch: Inspections, changes: Ints) -> None:
        """`changes` are the inspections whose state differs from the one before in their run."""
        self._changing.hits += len(changes)
        self._changing.trials += len(batch.time_s) - len(batch.runs)
        if len(changes):
            steps_s = batch.time_s[changes] - batch.time_s[changes - 1]
            self._shortest_s = min(self._shortest_s, float(steps_s.min()))
            self._longest_s = max(self._longest_s, float(steps_s.max()))
            self._first_place = self._first_place or batch.place(int(changes[0]))
        self._short_into_failure.add(_are_short(batch, changes, OPERATIONAL))
        some = np.arange(0, len(batch.time_s), len(batch.time_s) // _STEPS_COMPARED | 1)
        some = some[batch.state[some] == batch.state[some - 1]]
        self._short_in_operation.add(_are_short(batch, some, OPERATIONAL))
        # The second failed row shows whether failed rows just come quicker.
        second = changes[(changes > 3) & (changes + 1 < len(batch.time_s))] + 1
        second = second[
            (batch.state[second] > OPERATIONAL) & (batch.state[second] == batch.state[second - 1])
        ]
        last_s, step_s = (batch.time_s[second - i] - batch.time_s[second - i - 1] for i in (0, 1))
        self._short_in_failure.add(np.abs(last_s - step_s) <= _QUICKER_TOLERANCE * step_s)

    def check(self) -> None:
        """Refuse rows that come with the changes."""
        changing, short, usual = self._changing, self._short_into_failure, self._short_in_operation
        is_uneven = self._longest_s > 2 * self._shortest_s
        all_change = changing.hits == changing.trials >= 3
        quicker = self._short_in_failure
        if is_uneven and (all_change or changing.is_above(0.5, _LEAST_CHANGING_SHARE)):
            evidence = f"the state changes in {changing.hits:,} of {changing.trials:,} steps"
        elif 2 * quicker.hits <= max(quicker.trials, 1) and short.is_above(
            (usual.hits + 0.5) / (usual.trials + 1), _LEAST_SHORT_SHARE
        ):
            evidence = (
                f"{short.hits:,} of {short.trials:,} failures come before the next row is due"
            )
        else:
            return
        choices = [
            Choice("Each change was written when it happened", {"layout": "changes"}),
            Choice(
                "Each row is a look at a time that the state has no part in", {"layout": "samples"}
            ),
        ]
        raise SeveralReadings.of(
            f"rows seem to be written when the state changes: {evidence}.",
            choices,
            self._first_place,
        )


def _are_short(batch: Inspections, ends: Ints, origin: int) -> Flags:
    """For the steps into `ends` that follow two inspections in `origin`: whether each is short."""
    run_start = batch.run_starts[np.searchsorted(batch.run_starts, ends, side="right") - 1]
    ends = ends[ends - run_start >= 3]
    ends = ends[(batch.state[ends - 1] == origin) & (batch.state[ends - 2] == origin)]
    own_s, *before_s = (batch.time_s[ends - i] - batch.time_s[ends - i - 1] for i in range(3))
    are_short: Flags = own_s < _SHORT_SHARE * np.maximum(*before_s)
    return are_short
