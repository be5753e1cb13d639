"""The answers for a model of components."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.errors import InputError, NoTrustworthyAnswer, listed
from lambdamu.markov.chain import Chain
from lambdamu.markov.diagram import Diagram
from lambdamu.markov.groups import Group, group_members, make_group
from lambdamu.markov.paths import Paths
from lambdamu.markov.phase_type import phase_remarks
from lambdamu.markov.product import Product, TooLarge
from lambdamu.markov.product_paths import product_paths
from lambdamu.markov.system import Culprit, Shares

MOST_UP_STATES, MOST_CULPRITS = 300_000, 5


def state_names(components: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """'camera.lost' for each state of each component."""
    return [f"{name}.{state}" if name else state for name, states in components for state in states]


class ProductSystem:
    """Shares come from each group by itself. First failures come from the up states of all."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self.names = state_names([(c.name, c.states) for c in product.components])
        self._cuts = np.cumsum([len(c.states) for c in product.components])[:-1]
        self._left_out: dict[str, str] = {}

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        groups, aside = self._groups, np.split(set_aside, self._cuts)
        chances = [group.long_run if time_s is None else group.at(time_s) for group in groups]
        kept = list(chances)
        for g, group in enumerate(groups):
            for c in (c for c in group.members if aside[c].any()):
                kept[g] = kept[g] * group.flat(~aside[c][group.visible[c]])
        losses = [np.zeros(len(own)) for own in kept]
        for factor, diagram in self._losses:
            for g, mean in enumerate(diagram.given_class(diagram.by_class(kept))):
                losses[g] += factor * mean[diagram.classes[g]] * kept[g]
        if min(loss.min() for loss in losses) < 0:
            raise InputError("The loss is negative in some states.", "Make it 0 or more.")
        classes = self._down.by_class(chances)
        down = float(self._down.given_class(classes)[0] @ classes[0])
        by_state = self._marginals(losses) if self._losses else np.zeros(len(self.names))
        return Shares(
            self._marginals(chances),
            down,
            math.prod(k.sum() for k in kept),
            losses[0].sum(),
            by_state,
        )

    def failure_frequency_per_s(self) -> float:
        chances, flows = self._down.by_class([group.long_run for group in self._groups]), []
        for group, classes, own in zip(self._groups, self._down.classes, chances, strict=True):
            from_each = (group.inflow(group.long_run * (classes == k)) for k in range(len(own)))
            flows.append(np.array([sums_by(classes, inflow, len(own)) for inflow in from_each]))
        return self._down.rate_of_turning_true(chances, flows)

    def unreliability(self, time_s: float) -> float:
        if self._until_down is None:
            return math.nan
        chain, down = self._until_down
        return float(chain.advance(chain.initial, 0, time_s)[down].sum())

    def mttf_s(self) -> float:
        times_s = self._times_before_down
        return math.nan if self._left_out else math.inf if times_s is None else float(times_s.sum())

    def culprits(self) -> list[Culprit]:
        """The down states, and the transitions, by which the first failure most often comes."""
        if (
            self._until_down is None
            or self._until_down[0].varying
            or (times_s := self._times_before_down) is None
        ):
            return []
        (chain, down), product, members = self._until_down, self.product, self._deciding
        moves = chain.rates_per_s.tocoo()
        last = down[moves.col]
        origins, targets, shares = (
            moves.row[last],
            moves.col[last],
            (times_s[moves.row] * moves.data)[last],
        )
        visible, by_state = (
            product.visible(chain.states, members),
            sums_by(targets, shares, len(down)),
        )
        found = []
        for state in np.argsort(-by_state, kind="stable")[
            : min(MOST_CULPRITS, np.count_nonzero(by_state))
        ]:
            own = [(product.components[c], visible[c][state]) for c in members]
            names = state_names(
                [(c.name, [c.states[s]]) for c, s in own if s != c.initial.argmax()]
            )
            found.append(Culprit(by_state[state], ", ".join(names) or "the initial state"))
        by_move = Counter[tuple[str, ...]]()
        for c in members:
            component, size = product.components[c], len(product.components[c].states)
            table = sums_by(
                visible[c][origins] * size + visible[c][targets], shares, size**2
            ).reshape(size, size)
            for a, b in zip(*np.nonzero(table * ~np.eye(size, dtype=bool)), strict=True):
                by_move[
                    tuple(
                        state_names([(component.name, [component.states[a], component.states[b]])])
                    )
                ] = table[a, b]
        return found + [
            Culprit(share, None, *ends) for ends, share in by_move.most_common(MOST_CULPRITS)
        ]

    def remarks(self, solved: bool = True) -> dict[str, str]:
        product = self.product
        errors = {t.label: c.phases(t).error for c in product.components for t in c.timers}
        found = phase_remarks(errors, product.components[0].most_phases)
        if not solved:
            return found
        if any(timer.varying for c in product.components for timer in c.timers):
            return found | {
                "rates_vary": "Rates depend on time, so there are no long-run values and no MTTF."
            }
        chances = self._marginals([group.long_run for group in self._groups])
        if not chances.all():
            found["absorbing_states"] = (
                f"These states are never reached, or left for good: "
                f"{listed(np.array(self.names)[chances == 0])}. "
                "The long-run values describe only what comes after; for a mission, use --at."
            )
        if product.down.names and math.isinf(self.mttf_s()):
            found["no_mttf"] = "The model may never be down, so the MTTF is infinite."
        return found | self._left_out

    def paths(
        self, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        return product_paths(self.product, runs, duration_s, generator)

    @cached_property
    def _groups(self) -> list[Group]:
        return [make_group(self.product, members) for members in group_members(self.product)]

    @cached_property
    def _down(self) -> Diagram:
        return Diagram(self.product.down, self.product, self._groups)

    @cached_property
    def _losses(self) -> list[tuple[float, Diagram]]:
        return [
            (factor, Diagram(term, self.product, self._groups))
            for factor, term in self.product.loss
        ]

    def _marginals(self, values: Sequence[Floats]) -> Floats:
        found = {
            c: g.marginal(own, c)
            for g, own in zip(self._groups, values, strict=True)
            for c in g.members
        }
        return np.concatenate([found[c] for c in sorted(found)])

    @cached_property
    def _deciding(self) -> list[int]:
        """The components that `down` reads, and those that they read in turn."""
        members = self.product.read_by(self.product.down.names) or {0}
        while (more := members.union(*map(self.product.reads, members))) != members:
            members = more
        return sorted(members)

    @cached_property
    def _until_down(self) -> tuple[Chain, Flags] | None:
        is_down = self.product.is_down
        try:
            chain = self.product.explore(self._deciding, is_down, most=MOST_UP_STATES)
        except TooLarge:
            self._left_out["no_first_failure"] = (
                f"The MTTF and the unreliability need all ways to the first failure, which pass "
                f"through over {MOST_UP_STATES:,} states, and are left out. simulate gives the "
                f"unreliability."
            )
            return None
        return chain, is_down(self.product.visible(chain.states, self._deciding))

    @cached_property
    def _times_before_down(self) -> Floats | None:
        try:
            return (
                self._until_down[0].time_before(self._until_down[1]) if self._until_down else None
            )
        except NoTrustworthyAnswer:
            self._left_out["no_first_failure"] = (
                "The MTTF cannot be computed to 1e-9, and is left out."
            )
            return None
