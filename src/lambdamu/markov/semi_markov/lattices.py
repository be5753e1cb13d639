"""The period of a cycle whose times lie on a lattice, such as 0.5 s, 1.5 s, 2.5 s and so on.

`rhythms` takes the spread of a time to damp an oscillation. But if the atoms of a time differ by
multiples of δ, they are all in phase at the periods T = δ/k, and damp nothing there. With c, m and
σ² as in `rhythms`, and a jump for each atom, the matrix of the complex gains

    g = c / √(1 + (2π/T)²·σ²) · exp(14·m/H) · exp(2πi·m/T)

then has an eigenvalue λ with |λ| ≥ 1. A cycle of the mean time M closes in phase at a frequency
that is off by arg(λ)/M. There the time with the atoms, of the variance v, damps it by
exp(−v·(arg(λ)/M)²/2) in each of H/M rounds. So the oscillation lasts to the horizon H if

    arg(λ)²·v·H ≤ 28·M³.

It does not show if every jump takes whole periods, as the process then stays in step with the
lattice, and is in each state for its usual share of every period. This is a rule of thumb.
"""

import math

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.rhythms import LOG_DAMPING, Jumps, classes_with_cycles, jumps_of

_MOST_HARMONICS = 16
# A period changes the probability of a state by about its share of the sojourn time there.
_LEAST_SHARE_OF_SOJOURN = 1e-5
# Lattices are found in whole ticks, of which the longest atom has so many.
_DIGITS_OF_TICKS = 9
_IN_PHASE = 1e-5


def lattice_period_s(process: Process, horizon_s: float, with_fixed_cycles: bool) -> float:
    """The longest period of a lattice that still shows at the horizon; infinite if there is none.

    Without `with_fixed_cycles`, cycles of atoms alone are left out, as they are followed exactly.
    """
    atoms = {tuple(c.time.corners_s) for race in process.races for c in race if c.time.has_atoms}
    lattices = [np.array(times_s) for times_s in atoms if len(set(times_s)) > 1]
    if not lattices:
        return math.inf
    jumps = jumps_of(process, most_atoms=math.inf)
    jumps = jumps.take(jumps.mean_s < horizon_s)
    sojourns_s = np.bincount(jumps.origin, jumps.probability * jumps.mean_s)
    least_period_s = _LEAST_SHARE_OF_SOJOURN * sojourns_s[sojourns_s > 0].min(initial=math.inf)
    lasting_s = [
        period_s
        for atoms_s in lattices
        for period_s in _spacing_s(atoms_s) / np.arange(1, _MOST_HARMONICS + 1)
        if period_s > least_period_s
        and _lasts(jumps, period_s, float(atoms_s.var()), horizon_s, with_fixed_cycles)
    ]
    return float(max(lasting_s, default=math.inf))


def _spacing_s(atoms_s: Floats) -> float:
    """δ, the greatest common divisor of the differences between the atoms."""
    tick_s = 10.0 ** (math.floor(math.log10(atoms_s.max())) - _DIGITS_OF_TICKS)
    return float(np.gcd.reduce(np.round((atoms_s - atoms_s[0]) / tick_s).astype(np.int64)) * tick_s)


def _lasts(
    jumps: Jumps, period_s: float, variance_s2: float, horizon_s: float, with_fixed_cycles: bool
) -> bool:
    """Whether some cycle of the `jumps` sustains the period, and shows it."""
    frequency = 2 * np.pi / period_s
    # A density that is wider than the period has no phase to speak of.
    jumps = jumps.take(frequency**2 * jumps.variance_s2 < 1)
    if not len(jumps):
        return False
    phases = np.exp(1j * frequency * jumps.mean_s)
    gains = jumps.probability / np.sqrt(1 + frequency**2 * jumps.variance_s2) * phases
    gains *= np.exp(LOG_DAMPING * jumps.mean_s / horizon_s)
    edges = np.array([jumps.origin, jumps.target], np.int64)
    for size, rows, origins, targets in classes_with_cycles(edges.tobytes()):
        is_followed = jumps.has_atoms[rows].all() and not with_fixed_cycles
        if is_followed or np.abs(phases[rows] - 1).max() < _IN_PHASE:
            continue
        matrix = np.zeros((size, size), complex)
        np.add.at(matrix, (origins, targets), gains[rows])
        eigenvalues = np.linalg.eigvals(matrix)
        # No cycle takes longer, on average, than a sojourn in each of the states.
        cycle_s = float(jumps.probability[rows] @ jumps.mean_s[rows])
        turns = np.angle(eigenvalues[np.abs(eigenvalues) >= 1])
        if (turns**2 * variance_s2 * horizon_s <= 2 * LOG_DAMPING * cycle_s**3).any():
            return True
    return False
