"""The dependability measures of one semi-Markov process, such as a flat model.

With the probability pᵢ of state i, and the number mᵢⱼ of jumps from state i to state j per second,

    unavailability = ∑ pᵢ over the down states i,
    risk = ∑ pᵢ·lossᵢ over all states i,
    failure frequency = ∑ mᵢⱼ over the up states i and the down states j,
    unreliability at t = the unavailability at t of the process that never leaves a down state,
    MTTF = the mean time of the first passage into a down state,
    long-outage rate = failure frequency · P(an outage lasts longer than t) / (1 − unavailability).

`SolvedProcess` computes p and m, both for `FlatSystem` and for the components that form a
semi-Markov process (`components/groups/renewing.py`). The two differ only in the sums that they ask
of it. A flat model knows which states are down, so it has its totals converge on the grids, even if
a small term of theirs does not. A component must give the probability of each state, since whether
that state is down depends on the other components.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import listed
from lambdamu.core.results import Interval
from lambdamu.markov.chains.matrix_exponential import Passage, passage
from lambdamu.markov.chains.structure import Ends, Structure, structure_of
from lambdamu.markov.semi_markov.laplace_inversion import Inversion
from lambdamu.markov.semi_markov.outages import Outages
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.renewal_equations import Transient, WeightedSums
from lambdamu.markov.system import NEVER_HARMFUL, Culprit, Failing, Hidden, Shares

_MOST_CLASSES_NAMED, _MOST_STATES_NAMED = 6, 4


@dataclass(eq=False)
class FlatSystem:
    """A `System` whose states are those of one semi-Markov process.

    `down`, `loss` and `out_of_operation` have an entry for each state. The time in the states that
    are out of operation does not count towards the MTTF.
    """

    names: Sequence[str]
    process: Process
    down: Flags
    loss: Floats
    out_of_operation: Flags

    def __post_init__(self) -> None:
        self._solved = SolvedProcess.of(self.process)

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        def sums_of(probabilities: Floats) -> Floats:
            risks = probabilities * self.loss * ~set_aside
            totals = probabilities[self.down].sum(), probabilities[~set_aside].sum(), risks.sum()
            return np.concatenate([probabilities, risks, totals])

        *by_state, down, kept, risk = self._solved.probabilities(time_s, sums_of).tolist()
        probabilities, risks = np.reshape(by_state, (2, -1))
        return Shares(probabilities, down, kept, risk, risks)

    def failing(self, time_s: float | None) -> Failing:
        from_down, to_down = self.down[self.process.transition_ends]

        def sums_of(shares: Floats, jumps_per_s: Floats) -> Floats:
            return np.array([shares @ self.down, jumps_per_s @ (to_down & ~from_down)])

        return Failing(*self._solved.averages(time_s, sums_of).tolist())

    def average_loss(self, time_s: float) -> float:
        return float(self._solved.averages(time_s, lambda p, _: np.array([p @ self.loss])).item())

    def unreliability(self, time_s: float) -> float:
        return self._stopped.probability_of(self.down, time_s)

    def long_outage_rate(self, longer_than_s: float) -> Interval:
        per_s = self._solved.long_outage_rate(self.down, longer_than_s)
        return Interval(per_s, per_s, per_s)

    def hidden(self) -> Hidden:
        jumps = np.nonzero(self.process.embedded_chain.jumps)
        return Ends.of(self._solved.structure).hidden(self.down, self.loss, *jumps)

    def mttf_s(self) -> float:
        chain = self.process.embedded_chain
        operating_s = np.where(self.out_of_operation, 0, chain.sojourns_s)
        return chain._replace(sojourns_s=operating_s).first_passage(self.down).mean_s

    def culprits(self) -> list[Culprit]:
        return []

    def remarks(self) -> dict[str, str]:
        structure = self._solved.structure
        names = np.array(self.names, object)
        remarks = {}
        if not structure.reachable.all():
            remarks["unreachable_states"] = (
                f"Nothing leads from the initial states to {listed(names[~structure.reachable])}. "
                "Check for a missing transition."
            )
        classes = [names[states].tolist() for states in structure.closed]
        if len(classes) > 1 or (len(structure.transient) and len(classes[0]) == 1):
            remarks["absorbing_states"] = (
                f"Every run ends for good in {_show_classes(classes)}, so the long-run values "
                "describe only that end, as reached from the initial states. For a mission, use "
                "the MTTF and the values at a time (--at)."
            )
        failure = self.process.embedded_chain.first_passage(self.down)
        if self.down.any() and np.isinf(failure.mean_s):
            remarks["no_mttf"] = (
                f"The probability of ever being down is {failure.probability:.6g}, so the MTTF is "
                "infinite."
            )
        is_harmful = self.down | (self.loss > 0)
        if is_harmful.any() and not (is_harmful & structure.reachable).any():
            remarks["down_unreachable"] = NEVER_HARMFUL
        return remarks

    @cached_property
    def _stopped(self) -> "SolvedProcess":
        return SolvedProcess.of(self.process.stopped_in(self.down))


class SolvedProcess:
    """A semi-Markov process that chooses the method for each question, and keeps its solutions.

    The long run, which is a time of None, comes from the embedded chain. Results at a time come
    from the matrix exponential if all times are exponential, and else from the renewal equations:
    by Laplace inversion where the solution is smooth, which is quick and serves many times at once,
    and on grids for the sums that this leaves unresolved.
    """

    _in_use: ClassVar[WeakValueDictionary[object, "SolvedProcess"]] = WeakValueDictionary()

    def __init__(self, process: Process) -> None:
        self.process = process
        self.transient = cache(partial(Transient, process))
        self._markov_passage = cache(partial(_markov_passage, process))
        self._inversion = Inversion(process)

    @classmethod
    def of(cls, process: Process) -> "SolvedProcess":
        """The solutions of `process`, shared with any equal process that is still in use.

        Models that differ only in which states are down, or have a loss, have equal processes.
        """
        return cls._in_use.setdefault((process.races, process.initial.tobytes()), cls(process))

    def probability_of(self, states: Flags, time_s: float) -> float:
        """The probability of being in any of `states` at a time."""
        return float(self.probabilities(time_s, lambda p: np.array([p @ states])).item())

    def probabilities(self, time_s: float | None, sums_of: WeightedSums) -> Floats:
        """The weighted sums of the state probabilities at a time."""
        if time_s is None:
            shares, _ = self._long_run
            return sums_of(shares)
        if self.process.is_markov:
            return sums_of(self._markov_passage(time_s).probabilities)
        sums = self._inversion.probabilities(time_s, sums_of)
        return _completed(sums, sums_of, lambda: self.transient(time_s).probabilities)

    def averages(self, time_s: float | None, sums_of: Callable[[Floats, Floats], Floats]) -> Floats:
        """The weighted sums of the averages up to a time.

        `sums_of` takes the share of time in each state and the jumps per second of each transition.
        """
        origins, targets = self.process.transition_ends
        if time_s is None:
            shares, exits_per_s = self._long_run
            jumps = self.process.embedded_chain.jumps
            return sums_of(shares, exits_per_s[origins] * jumps[origins, targets])
        if self.process.is_markov:
            shares = self._markov_passage(time_s).times_s / time_s
            rates_per_s = self.process.embedded_chain.rates_per_s()
            return sums_of(shares, shares[origins] * rates_per_s[origins, targets])
        size = len(self.process.races)

        def sums_of_both(both: Floats) -> Floats:
            return sums_of(both[:size], both[size:])

        sums = self._inversion.averages(time_s, sums_of_both)
        return _completed(sums, sums_of_both, lambda: self.transient(time_s).averages)

    def long_outage_rate(self, down: Flags, longer_than_s: float) -> float:
        """How often the process stays in `down` for longer than this, per second outside it."""
        outages = Outages(self.process, down)
        if not (outages_per_s := float(outages.entries_per_s.sum())):
            return 0.0 if outages.share_up else math.inf
        if outages.are_single_sojourns:
            return float(outages.per_s_longer(np.array([longer_than_s])).item()) / outages.share_up
        at_onset = replace(self.process, initial=outages.entries_per_s / outages_per_s)
        lasts = SolvedProcess.of(at_onset.stopped_in(~down)).probability_of(down, longer_than_s)
        return outages_per_s * lasts / outages.share_up

    @property
    def structure(self) -> Structure:
        """The transient states and the closed classes that the initial states lead to."""
        return structure_of(self.process.embedded_chain.jumps, self.process.initial)

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        return self.process.embedded_chain.long_run()


def probability_of_reaching(process: Process, goal: Flags, time_s: float) -> float:
    """The probability that the process has been in a state of `goal` by `time_s`."""
    return SolvedProcess.of(process.stopped_in(goal)).probability_of(goal, time_s)


def _completed(
    sums: Floats, sums_of: WeightedSums, on_grids: Callable[[], Callable[[WeightedSums], Floats]]
) -> Floats:
    """The `sums`, with those that are NaN computed by the method that `on_grids` gives."""
    if (is_missing := np.isnan(sums)).any():
        sums[is_missing] = on_grids()(lambda values: sums_of(values)[is_missing])
    return sums


def _markov_passage(process: Process, time_s: float) -> Passage:
    return passage(process.embedded_chain.rates_per_s(), process.initial, time_s)


def _show_classes(classes: Sequence[Sequence[str]]) -> str:
    """The states of some closed classes, as in 'a + b or in c'."""
    shown = [
        " + ".join(states[:_MOST_STATES_NAMED]) + (" + …" if states[_MOST_STATES_NAMED:] else "")
        for states in classes[:_MOST_CLASSES_NAMED]
    ]
    return " or in ".join(shown) + (" or elsewhere" if classes[_MOST_CLASSES_NAMED:] else "")
