"""The Markov chain of some components: all their reachable phases, by breadth-first search.

A state of the chain is a row with one phase for each component. In each transition one component
moves to another phase, at the rate of one of its timers whose guard holds in that state.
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
from lambdamu.markov.components.product import Product, StopCondition, Timer

MOST_LISTED_STATES = 1 << 20
_MOST_LISTED_TRANSITIONS = 12_000_000


class TooLarge(InputError):
    """A state space is larger than its solver allows."""


def too_large(what: str, most: int) -> TooLarge:
    """The refusal of components that have more than `most` of `what`, such as states."""
    return TooLarge(
        f"The components that interact have over {most:,} {what}.",
        "Use fewer components, guards or --phases, or use lambdamu simulate.",
    )


class Start(NamedTuple):
    """The rows of phases from which a search begins, and the probability of each at time 0."""

    phases: Ints
    probabilities: Floats


class _Moves(NamedTuple):
    """The moves by one timer: the row that each leaves, the phases it reaches, and its rate."""

    timer: Timer
    rows: Ints
    reached: Ints
    rates_per_s: Floats


def explore(
    product: Product,
    members: Sequence[int],
    stop: StopCondition | None = None,
    start: Start | None = None,
    most: int = MOST_LISTED_STATES,
) -> Chain:
    """The chain of all states that the components in `members` can reach.

    The chain's first states are those of `start`, which defaults to the components' initial phases.
    Nothing leaves a state in which `stop` holds. Raises TooLarge beyond `most` states.
    """
    start = start or _initial_rows(product, members)
    numbering = _Numbering([product.components[c].size for c in members])
    numbering.number(start.phases)
    frontier = start.phases
    layers = []
    # `size` counts the states in the finished layers, so it is also the frontier's first number.
    size = 0
    transition_count = 0
    # The origins, targets and rates of the transitions, by the function of time that scales them.
    transitions = defaultdict[RateOverTime | None, list[tuple[Ints, Ints, Floats]]](list)
    while len(frontier):
        layers.append(frontier)
        moving = np.arange(len(frontier))
        if stop:
            moving = np.flatnonzero(~stop(product.states_in(frontier, members)))
        by_timer = []
        for moves in _moves_from(product, frontier[moving], members):
            by_timer.append(moves)
            transition_count += len(moves.rows)
            if transition_count > _MOST_LISTED_TRANSITIONS:
                raise too_large("transitions", _MOST_LISTED_TRANSITIONS)
        reached = np.concatenate([frontier[:0], *(moves.reached for moves in by_timer)])
        numbers, frontier = numbering.number(reached)
        ends = np.cumsum([len(moves.rows) for moves in by_timer], dtype=int)
        for moves, targets in zip(by_timer, np.split(numbers, ends), strict=False):
            origins = size + moving[moves.rows]
            transitions[moves.timer.varying].append((origins, targets, moves.rates_per_s))
        size += len(layers[-1])
        if size + len(frontier) > most:
            raise too_large("states", most)
    matrices = {factor: _as_matrix(batches, size) for factor, batches in transitions.items()}
    return Chain(
        states=np.concatenate(layers),
        initial=np.pad(start.probabilities, (0, size - len(start.probabilities))),
        constant_per_s=matrices.get(None, sparse.csr_array((size, size))),
        varying={factor: matrix for factor, matrix in matrices.items() if factor is not None},
        step_s=product.step_s,
    )


def explore_at_once(product: Product, members: Sequence[int], stop: StopCondition | None) -> Chain:
    """The chain of `explore`, made from all combinations of phases, less the unreachable ones.

    This is quicker where the phases form long sequences, which a search walks layer by layer.
    """
    chain = explore(product, members, stop, all_combinations(product, members))
    kept = np.flatnonzero(chain.structure.reachable)
    varying = {factor: rates[kept][:, kept] for factor, rates in chain.varying.items()}
    return Chain(chain.states[kept], chain.initial[kept], chain.rates_per_s[kept][:, kept], varying)


def all_combinations(product: Product, members: Sequence[int]) -> Start:
    """All combinations of the `members`' phases, with the last member's varying fastest."""
    components = [product.components[c] for c in members]
    sizes = [component.size for component in components]
    phases = np.indices(sizes, np.int16).reshape(len(sizes), math.prod(sizes)).T
    return Start(phases, outer_flat(component.initial_phases for component in components))


def _initial_rows(product: Product, members: Sequence[int]) -> Start:
    """The combinations of the `members`' phases that are possible at time 0."""
    by_member = [product.components[c].initial_phases for c in members]
    possible = [np.flatnonzero(initial) for initial in by_member]
    if math.prod(map(len, possible)) > MOST_LISTED_STATES:
        raise too_large("initial states", MOST_LISTED_STATES)
    phases = np.array(list(itertools.product(*possible)), np.int16)
    return Start(phases, outer_flat(initial[initial != 0] for initial in by_member))


def _moves_from(product: Product, phases: Ints, members: Sequence[int]) -> Iterator[_Moves]:
    """The moves out of the rows of `phases`, timer by timer."""
    states = product.states_in(phases, members)
    for column, member in enumerate(members):
        for timer, rates_per_s in product.components[member].moves:
            is_enabled = states[member] == timer.origin
            if timer.guard and is_enabled.any():
                is_enabled &= product.evaluate(timer.guard, states) != 0
            if len(rows := np.flatnonzero(is_enabled)):
                moves = rates_per_s[phases[rows, column]].tocoo()
                reached = phases[rows[moves.row]]
                reached[:, column] = moves.col
                yield _Moves(timer, rows[moves.row], reached, moves.data)


def _as_matrix(batches: Sequence[tuple[Ints, Ints, Floats]], size: int) -> sparse.csr_array:
    origins, targets, rates_per_s = map(np.concatenate, zip(*batches, strict=True))
    return sparse.csr_array((rates_per_s, (origins, targets)), (size, size))


class _Numbering:
    """Numbers rows of phases in the order in which they first occur."""

    def __init__(self, sizes: Sequence[int]) -> None:
        fits_in_an_integer = math.prod(sizes) <= np.iinfo(np.int64).max
        self._place_values = np.cumprod([1, *sizes[:-1]]) if fits_in_an_integer else None
        # The keys of the rows so far in sorted order, and the number of each.
        self._keys: NDArray[Any] | None = None
        self._numbers = np.zeros(0, np.int64)

    def number(self, rows: Ints) -> tuple[Ints, Ints]:
        """The number of each row, and the rows that had not occurred before."""
        if not len(rows):
            return np.zeros(0, np.int64), rows
        known = len(self._numbers)
        keys = self._keys_of(rows)
        old_and_new = keys if self._keys is None else np.concatenate([self._keys, keys])
        self._keys, first, key_of = np.unique(old_and_new, return_index=True, return_inverse=True)
        # A key is new if it first occurs behind the old ones.
        new = np.sort(first[first >= known])
        numbers = np.append(self._numbers, np.zeros(len(rows), np.int64))
        numbers[new] = known + np.arange(len(new))
        self._numbers = numbers[first]
        return self._numbers[key_of[known:]], rows[new - known]

    def _keys_of(self, rows: Ints) -> NDArray[Any]:
        """Each row as one integer, with its phases as the digits; or, if too long, as its bytes."""
        if self._place_values is None:
            return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
        return np.asarray(np.einsum("ij,j->i", rows, self._place_values))
