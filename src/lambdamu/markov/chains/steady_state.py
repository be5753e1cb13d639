"""The steady state πQ = 0 of a chain too large for elimination, by damped Jacobi iteration.

    πⱼ ← ω · (∑ᵢ πᵢ qᵢⱼ) / qⱼ + (1 − ω) · πⱼ

πⱼ is the long-run share of state j, qᵢⱼ the rate from i to j, qⱼ the total rate out of j, and ω the
damping. Only non-negative numbers are added, so small probabilities remain accurate. Components
that look slow are balanced exactly between passes (aggregation and disaggregation). Assumes an
irreducible chain.

Between clusters of states that are joined only by very slow rates, a pass moves too little to be
seen, and any shares look converged. So the result is disturbed at random, and is accepted only if
further passes lead back to it.

Source of both methods: Stewart, Introduction to the Numerical Solution of Markov Chains.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.markov.chains import MOST_WORK, STIFFEST, TOLERANCE, Inflow, too_large_and_stiff
from lambdamu.markov.chains.elimination import stationary

# ω and 1 − ω. Without damping, a periodic chain would never converge.
_MOVED, _KEPT = 0.9, 0.1
_PASSES_IN_A_ROUND, _MOST_ROUNDS = 10, 3000
# A relative change below this is only rounding.
_ONLY_ROUNDING = 1e-14
# Changes of shares below the first are ignored. No share falls below the second, lest it underflow.
_SMALLEST_WATCHED, _SMALLEST_SHARE = 1e-250, 1e-280
# A lump is all states that agree in the slow components. The chain of lumps is solved exactly.
_MOST_LUMPS = 1000
# Even over millions of states, random factors in this range move a cluster's share by about 1e-4.
_DISTURBING_FACTORS = (0.5, 1.5)
# The disturbed iteration must come back to within this relative distance.
_RETURN_TOLERANCE = 1e-6


def jacobi_steady_state(
    inflow: Inflow,
    exits_per_s: Floats,
    start: Floats,
    correct: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Iterate from `start` until every share has converged, or raise NoTrustworthyAnswer.

    `exits_per_s` has the qⱼ. `correct` is applied after each round of passes, and must normalise.
    """
    rounds = partial(_rounds_until_converged, inflow, exits_per_s, correct)
    (converged,) = deque(rounds(start), maxlen=1)
    disturbance = np.random.default_rng(0).uniform(*_DISTURBING_FACTORS, len(converged))
    for shares in rounds(converged * disturbance):
        if _relative_change(shares, converged) < _RETURN_TOLERANCE:
            return converged
    raise too_large_and_stiff("long run")


def _rounds_until_converged(
    inflow: Inflow, exits_per_s: Floats, correct: Callable[[Floats], Floats] | None, shares: Floats
) -> Iterator[Floats]:
    """Yield the shares after each round of passes. Raises if the work limit comes first."""
    damped_sojourn_s = _MOVED / exits_per_s
    last_change = math.nan
    for _ in range(min(int(MOST_WORK / _PASSES_IN_A_ROUND / len(shares)), _MOST_ROUNDS)):
        before = shares
        for _ in range(_PASSES_IN_A_ROUND):
            shares = inflow(shares) * damped_sojourn_s + _KEPT * shares
        shares = correct(shares) if correct else shares / shares.sum()
        yield shares
        change = _relative_change(before, shares)
        # The remaining error is about the sum of the geometric series of changes.
        remaining = change / (1 - change / last_change) if change < last_change else math.inf
        if change < _ONLY_ROUNDING or remaining < TOLERANCE:
            return
        last_change = change
    raise too_large_and_stiff("long run")


def _relative_change(shares: Floats, reference: Floats) -> float:
    """The largest difference between `shares` and the `reference`, relative to the reference."""
    return float((np.abs(reference - shares) / np.maximum(reference, _SMALLEST_WATCHED)).max())


def aggregated_steady_state(rates_per_s: sparse.csr_array, states: Ints) -> Floats:
    """The steady state by Jacobi passes, with the slow components balanced exactly between them.

    `states` has a row for each state, with the phase of each component in its columns.
    """
    moves, exits_per_s = rates_per_s.tocoo(), np.asarray(rates_per_s.sum(axis=1))
    lump, firsts = group_rows(*states.T[_slow_components(moves, states, exits_per_s.max())])
    lumps = len(firsts)
    lump_pair = np.ravel_multi_index((lump[moves.row], lump[moves.col]), (lumps, lumps))

    def correct(shares: Floats) -> Floats:
        """Keep the shares within each lump, and give the lumps their exact balance."""
        within = shares / sums_by(lump, shares, lumps)[lump]
        flows = sums_by(lump_pair, within[moves.row] * moves.data, lumps**2).reshape(lumps, lumps)
        return np.maximum(within * stationary(flows)[lump], _SMALLEST_SHARE)

    transposed = rates_per_s.T.tocsr()
    return jacobi_steady_state(transposed.dot, exits_per_s, correct(1 / exits_per_s), correct)


def settling_rate_per_s(exits_per_s: Iterable[float]) -> float:
    """A rough guide to how fast a component settles: the second slowest rate of leaving a phase.

    One slow phase does no harm, as the component then simply spends most of its time in it.
    """
    _, *faster_per_s = sorted(exits_per_s)
    return float(min(faster_per_s, default=np.inf))


def _slow_components(moves: sparse.coo_array, states: Ints, fastest_per_s: float) -> list[int]:
    """Choose the slowest components to lump by, as many as give at most _MOST_LUMPS lumps.

    Raises if one of the others is too slow for Jacobi passes.
    """
    settling_per_s = [_component_settling_rate_per_s(moves, phases) for phases in states.T]
    slow, rest = list[int](), sorted(range(len(settling_per_s)), key=settling_per_s.__getitem__)
    while rest:
        _, firsts = group_rows(*states.T[[*slow, rest[0]]])
        if len(firsts) > _MOST_LUMPS:
            break
        slow.append(rest.pop(0))
    if not slow or (rest and settling_per_s[rest[0]] < STIFFEST * fastest_per_s):
        raise too_large_and_stiff("long run")
    return slow


def _component_settling_rate_per_s(moves: sparse.coo_array, phases: Ints) -> float:
    """`settling_rate_per_s` of the component whose phase in each state is in `phases`.

    The rate of leaving a phase may depend on the other components, so the slowest above 0 is used.
    """
    changing = phases[moves.row] != phases[moves.col]
    exits_per_s = sums_by(moves.row[changing], moves.data[changing], len(phases))
    return settling_rate_per_s(
        exits_per_s[(phases == phase) & (exits_per_s > 0)].min(initial=np.inf)
        for phase in np.unique(phases)
    )
