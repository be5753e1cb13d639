"""Methods for chains too large for a matrix. They only add, so small probabilities stay right."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.parallel import report_progress
from lambdamu.markov.elimination import stationary

TOLERANCE = 1e-10
# States times passes over them; about two minutes.
MOST_WORK = 6e9
# A process this much slower than the fastest moves too little in a pass for its error to show.
STIFFEST = 1e-4
_MOST_LUMPS = 1000

Inflow = Callable[[Floats], Floats]


def beyond_reach(what: str) -> NoTrustworthyAnswer:
    """The refusal of a chain that is both large and stiff."""
    return NoTrustworthyAnswer(
        f"The {what} cannot be computed to 1e-9: the components that interact have too many "
        "states for how far apart their rates, or the time, are.",
        "Use fewer components, guards or --phases, or use lambdamu simulate.",
    )


def uniformised(inflow: Inflow, exits_per_s: Floats, chances: Floats, time_s: float) -> Floats:
    """The probabilities after `time_s`, as a Poisson mixture of steps."""
    fastest_per_s = float(exits_per_s.max())
    mean = fastest_per_s * time_s
    if mean == 0:
        return chances
    if mean * (len(chances) + 3000) > MOST_WORK:
        raise beyond_reach("state at that time")
    staying, total, reached = fastest_per_s - exits_per_s, np.zeros(len(chances)), -1
    for step in range(int(mean + 40 * math.sqrt(mean)) + 200):
        weight = math.exp(step * math.log(mean) - mean - math.lgamma(step + 1))
        if weight > 1e-60 or step < 100:
            total += weight * chances
        # Far states need many steps, so the series goes on while it still adds to any of them.
        if step > mean and step % 4 == 0 and special.gammainc(step + 1, mean) < TOLERANCE / 100:
            before, reached = reached, int(np.count_nonzero(total))
            if before == reached and (weight * chances <= TOLERANCE / 10 * total).all():
                break
        report_progress("Solving", step / (mean + 1))
        following = inflow(chances)
        following += staying * chances
        chances = following / fastest_per_s
    return np.asarray(total / total.sum())


def stepped(
    inflow: Inflow, exits_per_s: Floats, chances: Floats, step_s: float, steps: int
) -> Floats:
    """The probabilities after some steps of a discrete chain."""
    if steps * (len(chances) + 3000) > MOST_WORK:
        raise beyond_reach("state at that time")
    for _ in range(steps):
        chances = inflow(chances) * step_s + chances * np.maximum(1 - exits_per_s * step_s, 0)
    return chances


def balance(
    inflow: Inflow, exits_per_s: Floats, start: Floats, correct: Inflow | None = None
) -> Floats:
    """The shares of an irreducible chain, by damped Jacobi passes until every one has settled."""
    shares, last_change = start, math.nan
    onward_s = 0.9 / exits_per_s
    for _ in range(min(int(MOST_WORK / 10 / len(start)), 3000)):
        before = shares
        for _ in range(10):
            shares = inflow(shares) * onward_s + 0.1 * shares
        shares = correct(shares) if correct else shares / shares.sum()
        change = float((np.abs(shares - before) / np.maximum(shares, 1e-250)).max())
        # What is left is about the sum of the geometric series of changes.
        if change < 1e-14 or (
            change < last_change and change / (1 - change / last_change) < TOLERANCE
        ):
            return shares
        last_change = change
    raise beyond_reach("long run")


def balance_of_listed(rates_per_s: sparse.csr_array, states: Ints) -> Floats:
    """As `balance`, with the slowest components balanced exactly between passes."""
    moves, exits_per_s = rates_per_s.tocoo(), np.asarray(rates_per_s.sum(axis=1))
    speeds = {}
    for k, column in enumerate(states.T):
        changing = column[moves.row] != column[moves.col]
        own = sums_by(moves.row[changing], moves.data[changing], len(states))
        by_phase = sorted(
            own[(column == p) & (own > 0)].min(initial=np.inf) for p in np.unique(column)
        )
        # One slowly left phase is a component's home; a second makes it slow to settle.
        speeds[k] = by_phase[1] if len(by_phase) > 1 else np.inf
    slow, order = list[int](), sorted(speeds, key=speeds.__getitem__)
    while order and len(group_rows(*states.T[[*slow, order[0]]])[1]) <= _MOST_LUMPS:
        slow.append(order.pop(0))
    if not slow or (order and speeds[order[0]] < STIFFEST * exits_per_s.max()):
        raise beyond_reach("long run")
    lump, firsts = group_rows(*states.T[slow])
    lumps, pairs = len(firsts), lump[moves.row] * len(firsts) + lump[moves.col]

    def correct(shares: Floats) -> Floats:
        within = shares / sums_by(lump, shares, lumps)[lump]
        flows = sums_by(pairs, within[moves.row] * moves.data, lumps**2).reshape(lumps, lumps)
        return np.maximum(within * stationary(flows)[lump], 1e-280)

    transposed = rates_per_s.T.tocsr()
    return balance(transposed.dot, exits_per_s, correct(1 / exits_per_s), correct)
