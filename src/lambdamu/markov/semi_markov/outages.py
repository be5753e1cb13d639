"""The outages of a semi-Markov process in the long run: its unbroken times in the down states.

With eⱼ entries per second into the down state j from an up state, and the survival function Sⱼ of
the sojourn time in j,

    outages longer than x per second     N(x) = ∑ⱼ eⱼ·Sⱼ(x),
    share of time with more than x to go R(x) = ∑ⱼ eⱼ·∫ Sⱼ(y) dy, from x to ∞.

Both assume that each outage is a single sojourn, which is so if no down state leads to another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import panel_edges, quadrature_terms


@dataclass(frozen=True, eq=False)
class Outages:
    """The outages of `process` in the states `down`."""

    process: Process
    down: Flags

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        return self.process.embedded_chain.long_run()

    @property
    def share_up(self) -> float:
        """The share of time outside the outages."""
        shares, _ = self._long_run
        return float(shares[~self.down].sum())

    @cached_property
    def entries_per_s(self) -> Floats:
        """eⱼ for each state, which is 0 for an up state."""
        _, exits_per_s = self._long_run
        return np.asarray(
            (exits_per_s * ~self.down) @ self.process.embedded_chain.jumps * self.down
        )

    @property
    def are_single_sojourns(self) -> bool:
        """Whether every down state leads only to up states, and is left."""
        chain = self.process.embedded_chain
        goes_on = chain.jumps[np.ix_(self.down, self.down)].any()
        return bool(not goes_on and np.isfinite(chain.sojourns_s[self.down]).all())

    def per_s_longer(self, lengths_s: Floats) -> Floats:
        """N at each of `lengths_s`."""
        per_s = np.zeros(len(lengths_s))
        for state in np.flatnonzero(self.entries_per_s).tolist():
            logs = [time.log_survival(lengths_s) for time in self.process.times_in(state)]
            per_s += self.entries_per_s[state] * np.exp(np.sum(logs, axis=0))
        return per_s

    def share_beyond(self, lengths_s: Floats) -> Floats:
        """R at each of `lengths_s`, by the quadrature of `race`."""
        shares = np.zeros(len(lengths_s))
        for state in np.flatnonzero(self.entries_per_s).tolist():
            times = self.process.times_in(state)
            edges_s = panel_edges(times)
            from_s = np.clip(lengths_s, edges_s[0], edges_s[-1])
            edges_s = np.union1d(edges_s, from_s)
            areas_s = quadrature_terms(times, edges_s).survival_s.sum(axis=1)
            beyond_s = np.append(np.cumsum(areas_s[::-1])[::-1], 0)
            shares += self.entries_per_s[state] * beyond_s[np.searchsorted(edges_s, from_s)]
        return shares
