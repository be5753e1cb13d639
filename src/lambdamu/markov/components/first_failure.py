"""The way to the first failure of a model of components: the chain that stops once it is down.

With the mean time τᵢ in each up state before that, MTTF = ∑ᵢ τᵢ, and the share of first failures
that come by the transition from i to j is τᵢ·qᵢⱼ. Only the components that `down` reads count, and
those that they read in turn.
"""

import math
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.markov.components.product import Product
from lambdamu.markov.components.state_space import explore
from lambdamu.markov.system import Culprit

MOST_UP_STATES, MOST_CULPRITS = 300_000, 5


class FirstFailure:
    """Raises TooLarge beyond MOST_UP_STATES."""

    def __init__(self, product: Product) -> None:
        self._components, self._members = product.components, _deciding_components(product)
        self._chain = explore(product, self._members, product.is_down, most=MOST_UP_STATES)
        self._states = product.states_in(self._chain.states, self._members)
        self._down = product.is_down(self._states)

    def unreliability(self, time_s: float) -> float:
        """The chance of having been down by `time_s`."""
        return float(self._chain.advance(self._chain.initial, 0, time_s)[self._down].sum())

    def mttf_s(self) -> float:
        """Infinite if the model may never be down, and NaN if it cannot be computed."""
        return float(self._times_s.sum())

    def culprits(self) -> list[Culprit]:
        """The down states, and the transitions, by which the first failure most often comes."""
        if self._chain.varying or not math.isfinite(self.mttf_s()):
            return []
        moves = self._chain.rates_per_s.tocoo()
        fails = self._down[moves.col]
        origins, targets = moves.row[fails], moves.col[fails]
        shares = (self._times_s[moves.row] * moves.data)[fails]
        return self._by_state(targets, shares) + self._by_transition(origins, targets, shares)

    @cached_property
    def _times_s(self) -> Floats:
        try:
            times_s = self._chain.time_before(self._down)
        except NoTrustworthyAnswer:
            return np.full(len(self._down), np.nan)
        return np.full(len(self._down), np.inf) if times_s is None else times_s

    def _by_state(self, targets: Ints, shares: Floats) -> list[Culprit]:
        by_state = sums_by(targets, shares, len(self._down))
        named = min(MOST_CULPRITS, np.count_nonzero(by_state))
        likeliest = np.argsort(-by_state, kind="stable")[:named]
        return [Culprit(by_state[state], self._describe(state)) for state in likeliest]

    def _describe(self, state: int) -> str:
        """The components that are not where they began."""
        own = [(self._components[c], self._states[c][state]) for c in self._members]
        names = [component.name_of(s) for component, s in own if s != component.initial.argmax()]
        return ", ".join(names) or "the initial state"

    def _by_transition(self, origins: Ints, targets: Ints, shares: Floats) -> list[Culprit]:
        culprits = []
        for member in self._members:
            component, states = self._components[member], self._states[member]
            table = np.zeros((len(component.states), len(component.states)))
            np.add.at(table, (states[origins], states[targets]), shares)
            np.fill_diagonal(table, 0)
            culprits += [
                Culprit(table[a, b], None, component.name_of(a), component.name_of(b))
                for a, b in zip(*np.nonzero(table), strict=True)
            ]
        return sorted(culprits, key=lambda culprit: -culprit.share)[:MOST_CULPRITS]


def _deciding_components(product: Product) -> list[int]:
    # If `down` reads none, any component gives the chain its states.
    members = product.read_by(product.down.names) or {0}
    while (more := members.union(*map(product.read_by_guards, members))) != members:
        members = more
    return sorted(members)
