"""Transition counts: how often one inspection's state led to the next one's, and in what time.

They are the sufficient statistics of a Markov chain that is seen at inspections.
"""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_rows, sums_by
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.log_bins import bins_of
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import States

# Of exact steps only the total time matters, so they all share one bin.
_BIN_OF_EXACT_STEPS = -1


@dataclass(frozen=True)
class Steps(Columns):
    """`count` steps from one state to another.

    An `exact` step was spent wholly in `origin`. A `dated` step ends at the moment when `target`
    was entered, from a state that is not known.
    """

    run: Ints
    origin: States
    target: States
    length_s: Floats
    count: Floats
    exact: Flags
    dated: Flags

    def pooled(self) -> "Steps":
        """The same steps, not told apart by run."""
        pooled, _ = _counted_together(replace(self, run=np.zeros_like(self.run)))
        return pooled

    def dated_states(self, states: int) -> Flags:
        """For each of so many `states`, whether its entries are dated."""
        return np.isin(np.arange(states), self.target[self.dated])

    def moves(self, origin: int, target: int | None = None) -> int:
        """The number of steps out of `origin`, or from it to `target`."""
        wanted = self.target != origin if target is None else self.target == target
        return round(float(self.count[(self.origin == origin) & wanted].sum()))

    def time_s(self, origin: int | None = None) -> float:
        """The time in steps that begin in `origin`, or in all."""
        picked = self if origin is None else self.take(self.origin == origin)
        return float(picked.count @ picked.length_s)

    def unwatched_s(self) -> Floats:
        """For each step, the time in which the state could change unseen."""
        return self.length_s * ~self.exact


def find_steps(timeline: Timeline) -> tuple[Steps, Ints]:
    """All watched steps, and for each the condition under which it began."""
    spans, tally = timeline.spans, timeline.tally
    # First the steps within spans, then those from one span into the next.
    entered = np.flatnonzero(timeline.linked)
    from_span = np.append(tally.span, entered - 1)
    steps = Steps(
        run=spans.run[from_span],
        origin=spans.state[from_span],
        target=spans.state[np.append(tally.span, entered)],
        length_s=np.append(tally.mean_s, timeline.step_s[entered]),
        count=np.append(tally.count, np.ones(len(entered))),
        exact=spans.exact[from_span],
        dated=np.append(np.zeros(len(tally), bool), timeline.dated()[entered]),
    )
    informative = (steps.length_s > 0) | (steps.origin != steps.target)
    kept = (steps.origin >= OPERATIONAL) & informative
    condition = spans.condition[from_span[kept]]
    together, first = _counted_together(steps.take(kept), condition)
    return together, condition[first]


def _counted_together(steps: Steps, *more_keys: Ints) -> tuple[Steps, Ints]:
    """Steps that are alike as one with their mean length; and the first row of each."""
    bins = np.where(steps.exact, _BIN_OF_EXACT_STEPS, bins_of(steps.length_s))
    group, first = group_rows(*more_keys, steps.run, steps.origin, steps.target, bins)
    count = sums_by(group, steps.count, len(first))
    length_s = sums_by(group, steps.count * steps.length_s, len(first)) / count
    return replace(steps.take(first), length_s=length_s, count=count), first
