"""Transition counts: how often one inspection's state led to the next one's, and in what time.

These counts are the sufficient statistics of a Markov chain that is seen at inspections. Steps
whose lengths share a logarithmic bin are counted together, at their mean length.
"""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_rows, sums_by
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.spans import bins_of
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import States

# Of exact steps only the total time matters, so they all share one bin.
_BIN_OF_EXACT_STEPS = -1


@dataclass(frozen=True)
class Steps(Columns):
    """A table of watched steps, with one row for each run, pair of states and bin of length.

    Attributes
    ----------
    run
        The run that the steps are in.
    origin, target
        The states at their start and at their end, which may be equal.
    length_s, count
        Their mean length, and their number.
    exact
        Whether they were spent wholly in `origin`, because the log has the exact times of changes.
    dated
        Whether they end at the moment when `target` was entered, from a state that is not known.
    """

    run: Ints
    origin: States
    target: States
    length_s: Floats
    count: Floats
    exact: Flags
    dated: Flags

    def pooled(self) -> "Steps":
        """The steps of all runs counted together, as if they were of run 0."""
        pooled, _ = _counted_together(replace(self, run=np.zeros_like(self.run)))
        return pooled

    def dated_states(self, states: int) -> Flags:
        """Whether the entries into each state are dated, given the number of `states`."""
        return np.isin(np.arange(states), self.target[self.dated])

    def moves(self, origin: int, target: int | None = None) -> int:
        """The number of steps from `origin` to `target`, or to any other state if that is None."""
        is_wanted = self.target != origin if target is None else self.target == target
        return round(float(self.count[(self.origin == origin) & is_wanted].sum()))

    def time_s(self, origin: int | None = None) -> float:
        """The total length of the steps that begin in `origin`, or of all steps if that is None."""
        rows = slice(None) if origin is None else self.origin == origin
        return float(self.count[rows] @ self.length_s[rows])

    def unwatched_s(self) -> Floats:
        """The time within one step of each row in which the state could change unseen."""
        return self.length_s * ~self.exact


def find_steps(timeline: Timeline) -> tuple[Steps, Ints]:
    """All watched steps, and for each row of them the condition under which its steps began."""
    spans, tally = timeline.spans, timeline.tally
    # First come the steps within spans, then those from one span into the next.
    entered = np.flatnonzero(timeline.step_is_watched)
    from_span = np.append(tally.span, entered - 1)
    steps = Steps(
        run=spans.run[from_span],
        origin=spans.state[from_span],
        target=spans.state[np.append(tally.span, entered)],
        length_s=np.append(tally.mean_s, timeline.step_s[entered]),
        count=np.append(tally.count, np.ones(len(entered))),
        exact=spans.exact[from_span],
        dated=np.append(np.zeros(len(tally), bool), timeline.begins_with_dated_entry()[entered]),
    )
    is_informative = (steps.length_s > 0) | (steps.origin != steps.target)
    is_kept = (steps.origin >= OPERATIONAL) & is_informative
    condition = spans.condition[from_span[is_kept]]
    together, first = _counted_together(steps.take(is_kept), condition)
    return together, condition[first]


def _counted_together(steps: Steps, *more_keys: Ints) -> tuple[Steps, Ints]:
    """Merge the rows that agree in run, states, bin and `more_keys`, at their mean length.

    Returns the merged rows, and for each the first row of `steps` that went into it.
    """
    bins = np.where(steps.exact, _BIN_OF_EXACT_STEPS, bins_of(steps.length_s))
    group, first = group_rows(*more_keys, steps.run, steps.origin, steps.target, bins)
    count = sums_by(group, steps.count, len(first))
    length_s = sums_by(group, steps.count * steps.length_s, len(first)) / count
    return replace(steps.take(first), length_s=length_s, count=count), first
