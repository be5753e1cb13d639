"""The Markov chain of some components: all their reachable phases, by breadth-first search.

A state of the chain is a row with one phase for each component. In each transition one component
moves, at the rate of a timer whose guard holds.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, outer_flat
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.time_varying import RateOverTime
from lambdamu.markov.components.component import Timer
from lambdamu.markov.components.product import Product, Stop

MOST_LISTED_STATES, MOST_LISTED_MOVES = 1 << 20, 12_000_000


class TooLarge(InputError):
    """A state space beyond the stated size."""


def too_large(what: str, most: int) -> TooLarge:
    """The refusal of a chain with more than `most` of `what`."""
    return TooLarge(
        f"The components that interact have over {most:,} {what}.",
        "Use fewer components, guards or --phases, or use lambdamu simulate.",
    )


class Start(NamedTuple):
    """The rows of phases in which a chain can begin, and their chances."""

    phases: Ints
    chances: Floats


class _Successors(NamedTuple):
    """What one timer does: which of some states it `leaves`, for which phases, and how fast."""

    timer: Timer
    leaves: Ints
    phases: Ints
    rates_per_s: Floats


def explore(
    product: Product,
    members: Sequence[int],
    stop: Stop | None = None,
    start: Start | None = None,
    most: int = MOST_LISTED_STATES,
) -> Chain:
    """The chain of all that the `members` can reach. Nothing leaves a state where `stop` holds."""
    start = start or _initial(product, members)
    numbering = _Numbering([product.components[c].size for c in members])
    numbering.number(start.phases)
    # `states` counts those in the finished layers, so it is also the frontier's first number.
    frontier, layers, states, moves = start.phases, [], 0, 0
    # Origins, targets and rates, by the function of time that scales them.
    transitions = defaultdict[RateOverTime | None, list[tuple[Ints, Ints, Floats]]](list)
    while len(frontier):
        layers.append(frontier)
        stopped = (
            stop(product.states_in(frontier, members)) if stop else np.zeros(len(frontier), bool)
        )
        moving, by_timer = np.flatnonzero(~stopped), []
        for successors in _successors(product, frontier[moving], members):
            by_timer.append(successors)
            moves += len(successors.leaves)
            if moves > MOST_LISTED_MOVES:
                raise too_large("transitions", MOST_LISTED_MOVES)
        none = frontier[:0]
        targets, fresh = numbering.number(np.concatenate([none, *(s.phases for s in by_timer)]))
        ends = np.cumsum([len(own.leaves) for own in by_timer], dtype=int)
        for own, own_targets in zip(by_timer, np.split(targets, ends), strict=False):
            origins = states + moving[own.leaves]
            transitions[own.timer.varying].append((origins, own_targets, own.rates_per_s))
        states, frontier = states + len(frontier), fresh
        if states + len(frontier) > most:
            raise too_large("states", most)
    matrices = {factor: _as_matrix(own, states) for factor, own in transitions.items()}
    return Chain(
        states=np.concatenate(layers),
        initial=np.pad(start.chances, (0, states - len(start.chances))),
        constant_per_s=matrices.get(None, sparse.csr_array((states, states))),
        varying={factor: matrix for factor, matrix in matrices.items() if factor is not None},
        step_s=product.step_s,
    )


def every_row(sizes: Sequence[int]) -> Ints:
    """All combinations of so many phases, with the last varying fastest."""
    return np.indices(sizes, np.int16).reshape(len(sizes), math.prod(sizes)).T


def explore_at_once(product: Product, members: Sequence[int], stop: Stop | None) -> Chain:
    """As `explore`, from all combinations of phases; quicker where these lie in long rows."""
    components = [product.components[c] for c in members]
    start = Start(
        every_row([component.size for component in components]),
        outer_flat(component.initial_phases for component in components),
    )
    chain = explore(product, members, stop, start)
    kept = np.flatnonzero(chain.structure.reachable)
    varying = {factor: own[kept][:, kept] for factor, own in chain.varying.items()}
    return Chain(chain.states[kept], chain.initial[kept], chain.rates_per_s[kept][:, kept], varying)


def _initial(product: Product, members: Sequence[int]) -> Start:
    chances = [product.components[c].initial_phases for c in members]
    possible = [np.flatnonzero(own) for own in chances]
    if math.prod(map(len, possible)) > MOST_LISTED_STATES:
        raise too_large("initial states", MOST_LISTED_STATES)
    phases = np.array(list(itertools.product(*possible)), np.int16)
    return Start(phases, outer_flat(own[p] for own, p in zip(chances, possible, strict=True)))


def _successors(product: Product, phases: Ints, members: Sequence[int]) -> Iterator[_Successors]:
    states = product.states_in(phases, members)
    for column, component in enumerate(members):
        for timer, rates_per_s in product.components[component].moves:
            enabled = states[component] == timer.origin
            if timer.guard and enabled.any():
                enabled &= product.evaluate(timer.guard, states) != 0
            if len(rows := np.flatnonzero(enabled)):
                moves = rates_per_s[phases[rows, column]].tocoo()
                reached = phases[rows[moves.row]]
                reached[:, column] = moves.col
                yield _Successors(timer, rows[moves.row], reached, moves.data)


def _as_matrix(transitions: Sequence[tuple[Ints, Ints, Floats]], states: int) -> sparse.csr_array:
    origins, targets, rates_per_s = map(np.concatenate, zip(*transitions, strict=True))
    return sparse.csr_array((rates_per_s, (origins, targets)), (states, states))


class _Numbering:
    """Gives rows of phases their numbers, in the order in which they first come."""

    def __init__(self, sizes: Sequence[int]) -> None:
        fits_in_an_integer = math.prod(sizes) <= np.iinfo(np.int64).max
        self._place_values = np.cumprod([1, *sizes[:-1]]) if fits_in_an_integer else None
        # The keys so far in sorted order, and the number of each.
        self._keys: NDArray[Any] | None = None
        self._numbers = np.zeros(0, np.int64)

    def number(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each row's number, and the rows that are new."""
        if not len(rows):
            return np.zeros(0, np.int64), rows
        known, keys = len(self._numbers), self._keys_of(rows)
        old_and_new = keys if self._keys is None else np.concatenate([self._keys, keys])
        self._keys, first, key_of = np.unique(old_and_new, return_index=True, return_inverse=True)
        # A key is new if it first occurs behind the old ones.
        fresh = np.sort(first[first >= known])
        numbers = np.append(self._numbers, np.zeros(len(rows), np.int64))
        numbers[fresh] = known + np.arange(len(fresh))
        self._numbers = numbers[first]
        return self._numbers[key_of[known:]], rows[fresh - known]

    def _keys_of(self, rows: Ints) -> NDArray[Any]:
        """Each row as one integer, with its phases as digits; or else as its bytes."""
        if self._place_values is None:
            return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
        return np.asarray(np.einsum("ij,j->i", rows, self._place_values))
