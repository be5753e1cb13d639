"""Both errors of a verdict under the default settings, on simulated perception logs.

Each quantity is required to lie below its true value, where every pass is false, and below three
times that value, where a pass is wanted. A test of 95% limits would pass falsely 2.5% of the time.
"""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.coverage import deadline_model, deadline_mttf_s, estimated
from benchmarks.measuring import show
from benchmarks.perception import PROCESSES, drive, truth
from lambdamu import solve

REPEATS, BETTER = 1000, 3
LONGER_THAN_S = 3
COLUMNS = ("λ", "MTTR", "unavailability", f"outages > {LONGER_THAN_S} s", "model's MTTF")
# A way to observe a drive: it gives the log, and the options that read it.
Observer = Callable[[pd.DataFrame, np.random.Generator], tuple[pd.DataFrame, Mapping[str, Any]]]


class Passes(NamedTuple):
    """Whether, or how often, a requirement is met at the truth and at three times the truth."""

    false: float
    wanted: float


def frames_into_outage(log: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each frame: its number within its outage and that outage's length; 0 if operational."""
    failed = log.failed.to_numpy()
    sequence = np.cumsum(np.diff(failed, prepend=failed[0]) != 0)
    lengths = np.bincount(sequence)
    within = np.arange(len(failed)) - (np.cumsum(lengths) - lengths)[sequence] + 1
    return within * failed, lengths[sequence] * failed


def whole(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    return log, {}


def short_drives(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Three hundred, which end at random moments."""
    ends = np.sort(rng.integers(0, len(log), 299))
    return log.assign(run=np.searchsorted(ends, np.arange(len(log)))), {}


def random_gaps(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Thirty times, five seconds of rows are lost."""
    lost = rng.integers(0, len(log), (30, 1)) + np.arange(100)
    return log[~np.isin(np.arange(len(log)), lost)], {}


def hangs(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Of an outage of over a second, only the first row is written."""
    within, length = frames_into_outage(log)
    return log[(within <= 1) | (length <= 20)], {}


def takeovers(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Two seconds into an outage the drive ends, and the next begins after it."""
    within, _ = frames_into_outage(log)
    return log.assign(run=np.cumsum(within == 41))[within <= 40], {}


def braking(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Half a second into an outage the car slows down, and a filter keeps only the fast rows."""
    within, _ = frames_into_outage(log)
    return log.assign(speed=np.where(within > 10, 40, 100)), {"where": "speed > 60"}


def empty_verdicts(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """From half a second into an outage on, the rows have no verdict."""
    within, _ = frames_into_outage(log)
    return log.assign(failed=log.failed.where(within <= 10)), {}


def lucky_frames(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Within an outage, one frame in twenty is right by luck."""
    within, length = frames_into_outage(log)
    is_lucky = (within > 1) & (within < length) & (rng.random(len(log)) < 0.05)
    return log.assign(failed=log.failed * ~is_lucky), {}


def trial(
    name: str, minutes: float, observe: Observer, rng: np.random.Generator
) -> dict[str, Passes]:
    right = truth(name)
    log, options = observe(drive(PROCESSES[name], rng, 60 * minutes), rng)
    failure_per_s, repair_per_s = right("failure_rate"), right("repair_rate")
    long_per_s = right("long_outage_rate", LONGER_THAN_S)
    limits = ("failure_rate", "mttr", "unavailability", "long_outage_rate")
    truths = (failure_per_s, 1 / repair_per_s, right("unavailability"), long_per_s)
    required = [
        f"{quantity} < {factor * value}"
        for quantity, value in zip(limits, truths, strict=True)
        for factor in (1, BETTER)
        if value
    ]
    rates = estimated(log, longer_than=LONGER_THAN_S, require=required, unit="s", **options)
    verdicts = list(rates.requirements)
    if long_per_s:
        mttf_s = deadline_mttf_s(name, LONGER_THAN_S)
        required = [f"mttf > {mttf_s / factor} s" for factor in (1, BETTER)]
        verdicts += solve(deadline_model(LONGER_THAN_S), rates=rates, require=required).requirements
    met = np.reshape([verdict.met for verdict in verdicts], (-1, 2))
    return {column: Passes(*pair) for column, pair in zip(COLUMNS, met, strict=False)}


_SHORT = ("constant", "heavy tail", "flicker and outages", "flicker only", "bursts", "rare outages")
_SOUND = {"300 short drives": short_drives, "Random gaps": random_gaps}
_UNSOUND = {
    "Hangs": hangs,
    "Takeovers": takeovers,
    "Filtered by braking": braking,
    "Empty verdicts": empty_verdicts,
    "Lucky frames": lucky_frames,
}
CELLS: dict[str, Callable[[np.random.Generator], dict[str, Passes]]] = {
    **{f"An hour, {name}": partial(trial, name, 60, whole) for name in PROCESSES},
    **{
        f"{minutes} minutes, {name}": partial(trial, name, minutes, whole)
        for minutes in (5, 10, 30)
        for name in _SHORT
    },
    **{
        f"{label}, {name}": partial(trial, name, 60, observe)
        for label, observe in (_SOUND | _UNSOUND).items()
        for name in ("flicker and outages", "heavy tail")
    },
}


def summarise(cell: str, repeats: int, cores: int = 1) -> dict[str, Passes]:
    """For each quantity, the shares of the logs that pass."""
    seeds = np.random.SeedSequence([2, *cell.encode()]).spawn(repeats)
    trials = Parallel(cores)(delayed(CELLS[cell])(np.random.default_rng(seed)) for seed in seeds)
    return {
        column: Passes(*np.mean([trial[column] for trial in trials], axis=0))
        for column in trials[0]
    }


def main() -> None:
    """Each entry: the false passes, and the wanted ones."""
    repeats = int(os.environ.get("REPEATS", REPEATS))
    show("Logs", *COLUMNS)
    for cell in (cell for cell in CELLS if os.environ.get("CELLS", "") in cell):
        summary = summarise(cell, repeats, cores=-1)
        show(cell, *(f"{passes.false:.1%}, {passes.wanted:.0%}" for passes in summary.values()))
