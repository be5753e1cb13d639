"""Simulated detectors that give a verdict for each frame at 20 Hz, and their true rates.

A process draws n pairs of operational and failed times in seconds, in their order. They are rounded
up to whole frames, so nothing happens between two rows.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

FRAME_S = 0.05
Process = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]


def _flicker_s(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.uniform(0, 3 * FRAME_S, n)


def _flicker_and(share: float, mean_s: float) -> Process:
    def draw(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        is_long = rng.random(n) < share
        return rng.exponential(10, n), np.where(
            is_long, rng.exponential(mean_s, n), _flicker_s(rng, n)
        )

    return draw


def _bursts(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    return rng.exponential(np.where(rng.random(n) < 1 / 8, 150, 2)), rng.exponential(1, n)


def _bad_roads(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Four minutes of good road, then one and a half with more failures and longer outages."""
    cycles = rng.geometric(np.tile([1 / 10, 1 / 20], n // 8))
    is_bad = np.repeat(np.arange(len(cycles)) % 2, cycles)[:n]
    return rng.exponential(np.where(is_bad, 3, 25)), rng.exponential(np.where(is_bad, 1.5, 0.5))


def _relapses(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The longer an outage, the sooner the next."""
    outages_s = rng.lognormal(-0.3, 1, n)
    return rng.exponential(30 / (1 + 2 * np.roll(outages_s, 1))), outages_s


PROCESSES: dict[str, Process] = {
    "constant": lambda rng, n: (rng.exponential(24, n), rng.exponential(2, n)),
    "heavy tail": lambda rng, n: (rng.exponential(22, n), rng.lognormal(np.log(0.4), 1.5, n)),
    "flicker and outages": _flicker_and(0.1, 3),
    "flicker only": lambda rng, n: (rng.exponential(10, n), _flicker_s(rng, n)),
    "bursts": _bursts,
    "bad roads": _bad_roads,
    "relapses": _relapses,
    "rare outages": _flicker_and(0.02, 8),
    "Pareto": lambda rng, n: (rng.exponential(15, n), rng.pareto(2.2, n)),
    "nearly constant": lambda rng, n: (rng.gamma(0.75, 32, n), rng.gamma(0.75, 2.7, n)),
}


def frames(process: Process, rng: np.random.Generator, n: int) -> np.ndarray:
    """A row for each cycle: its operational and its failed frames."""
    return np.maximum(np.ceil(np.column_stack(process(rng, n)) / FRAME_S), 1)


def slowed(process: Process, factor: float) -> Process:
    """The same with `factor` times the operational times."""
    return lambda rng, n: tuple(np.multiply(process(rng, n), [[factor], [1]]))


@cache
def truth(name: str, slower: float = 1) -> Callable[[str, float | None], float]:
    """The true value of a quantity, from four million cycles."""
    cycles = frames(slowed(PROCESSES[name], slower), np.random.default_rng(0), 4_000_000)
    mttf_s, mttr_s = cycles.mean(axis=0) * FRAME_S
    lengths, counts = np.unique(cycles[:, 1], return_counts=True)
    known = {
        "failure_rate": 1 / mttf_s,
        "repair_rate": 1 / mttr_s,
        "unavailability": mttr_s / (mttf_s + mttr_s),
    }

    def value(quantity: str, longer_than_s: float | None = None) -> float:
        if longer_than_s is None:
            return known[quantity]
        return counts[lengths > round(longer_than_s / FRAME_S)].sum() / len(cycles) / mttf_s

    return value


def sequence_numbers(cycles: np.ndarray, rng: np.random.Generator, duration_s: float) -> np.ndarray:
    """For each frame from a random moment on, the number of its sequence. Odd ones are failed."""
    start = rng.integers(60_000, 120_000)
    return np.searchsorted(
        np.cumsum(cycles), start + np.arange(round(duration_s / FRAME_S)), "right"
    )


def drive(
    process: Process, rng: np.random.Generator, duration_s: float = 3600, wrong: float = 0
) -> pd.DataFrame:
    """One run, in which the share `wrong` of the verdicts is flipped."""
    cycles = frames(process, rng, int(duration_s) + 4000)
    failed = sequence_numbers(cycles, rng, duration_s) % 2
    failed ^= rng.random(len(failed)) < wrong
    return pd.DataFrame(
        {"time": np.arange(len(failed)) * FRAME_S, "failed": failed.astype(np.int8)}
    )
