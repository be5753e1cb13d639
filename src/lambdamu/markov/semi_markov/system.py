"""The answers for one semi-Markov process.

unavailability = ∑ pᵢ over the down states,      risk = ∑ pᵢ·lossᵢ,
failure frequency = the flow from up states into down states,
unreliability at t = the unavailability at t of the process that never leaves a down state.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import listed
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.paths import Paths
from lambdamu.markov.semi_markov.long_run import first_passage
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.random_paths import sample_stays
from lambdamu.markov.semi_markov.solved import SolvedProcess
from lambdamu.markov.system import NEVER_HARMFUL, Culprit, Failing, Hidden, Shares

_MOST_ENDS_NAMED, _MOST_STATES_NAMED = 6, 4


@dataclass(frozen=True, eq=False)
class FlatSystem:
    """A `System` whose states are those of one process."""

    names: Sequence[str]
    process: Process
    down: Flags
    loss: Floats
    # The states whose time does not count towards the MTTF.
    out_of_operation: Flags | bool = False

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        def measure(chances: Floats) -> Floats:
            losses = chances * self.loss * ~set_aside
            down, kept = chances[self.down].sum(), chances[~set_aside].sum()
            return Shares(chances, down, kept, losses.sum(), losses).flat()

        return Shares.from_flat(self._solved.probabilities(time_s, measure), len(self.names))

    def failing(self, time_s: float | None) -> Failing:
        from_down, to_down = self.down[self._solved.pairs]

        def measure(shares: Floats, moves_per_s: Floats) -> Floats:
            return np.array([shares @ self.down, moves_per_s @ (to_down & ~from_down)])

        return Failing(*self._solved.averages(time_s, measure).tolist())

    def average_loss(self, time_s: float) -> float:
        return float(self._solved.averages(time_s, lambda p, _: np.array([p @ self.loss])).item())

    def unreliability(self, time_s: float) -> float:
        stopped = SolvedProcess(self.process.stopped_in(self.down))
        return float(stopped.probabilities(time_s, lambda p: np.array([p @ self.down])).item())

    def hidden(self) -> Hidden:
        moves = np.nonzero(self._solved.embedded.chances)
        return Ends.of(self._solved.structure).hidden(self.down, self.loss, *moves)

    def mttf_s(self) -> float:
        chain = self._solved.embedded
        operating = chain._replace(mean_s=np.where(self.out_of_operation, 0, chain.mean_s))
        return first_passage(operating, self.process.initial, self.down).mean_s

    def culprits(self) -> list[Culprit]:
        return []

    def remarks(self) -> dict[str, str]:
        structure, remarks = self._solved.structure, {}
        names = np.array(self.names, object)
        if not structure.reachable.all():
            remarks["unreachable_states"] = (
                f"Nothing leads from the initial states to {listed(names[~structure.reachable])}. "
                "Check for a missing transition."
            )
        ends = [names[states].tolist() for states in structure.closed]
        if len(ends) > 1 or (len(structure.transient) and len(ends[0]) == 1):
            remarks["absorbing_states"] = (
                f"Every run ends for good in {_either_of(ends)}, so the long-run values describe "
                "only that end, as reached from the initial states. For a mission, use the MTTF "
                "and the values at a time (--at)."
            )
        failing = first_passage(self._solved.embedded, self.process.initial, self.down)
        if self.down.any() and np.isinf(failing.mean_s):
            remarks["no_mttf"] = (
                f"The chance of ever being down is {failing.chance:.6g}, so the MTTF is infinite."
            )
        is_harmful = self.down | (self.loss > 0)
        if is_harmful.any() and not (is_harmful & structure.reachable).any():
            remarks["down_unreachable"] = NEVER_HARMFUL
        return remarks

    def paths(
        self, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        """Simulated runs, some at a time."""
        for run, start_s, state in sample_stays(self.process, runs, duration_s, generator):
            yield Paths(run, start_s, state[:, None], self.down[state], self.loss[state])

    @cached_property
    def _solved(self) -> SolvedProcess:
        return SolvedProcess(self.process)


def _either_of(classes: Sequence[Sequence[str]]) -> str:
    """'a + b or in c'."""
    named = [
        " + ".join(states[:_MOST_STATES_NAMED]) + (" + …" if states[_MOST_STATES_NAMED:] else "")
        for states in classes[:_MOST_ENDS_NAMED]
    ]
    return " or in ".join(named) + (" or elsewhere" if classes[_MOST_ENDS_NAMED:] else "")
