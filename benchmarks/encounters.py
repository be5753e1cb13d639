"""How often the limits per encounter hold, on simulated objects in sequences that differ.

An object is in view for 2 to 6 s at 10 Hz. It may be found late, and may be lost once more. How
likely that is differs between the sequences, by a gamma-distributed factor.
"""

import os
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.coverage import Trial, estimated, outcome, print_cells

STEP_S, LONGER_THAN_FRAMES = 0.1, 5
RUNS = ["sequence", "object"]


def objects(
    rng: np.random.Generator, sequences: int, each: int, miss_share: float, shape: float
) -> pd.DataFrame:
    """A row for each object: its frames in view, its delay, and where and how long it is lost."""
    count = sequences * each
    share = miss_share * np.repeat(rng.gamma(shape, 1 / shape, sequences), each)
    in_view = rng.integers(20, 61, count)
    delay, lost = ((rng.random(count) < share) * rng.geometric(0.25, count) for _ in range(2))
    lost_at = delay + 10 + rng.integers(0, 20, count)
    lost = np.clip(in_view - lost_at, 0, lost)
    return pd.DataFrame({"in_view": in_view, "delay": delay, "lost_at": lost_at, "lost": lost})


def as_log(table: pd.DataFrame, each: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = table.loc[table.index.repeat(table.in_view)]
    frame = rows.groupby(level=0).cumcount()
    is_lost = (frame >= rows.lost_at) & (frame < rows.lost_at + rows.lost)
    time_s = STEP_S * (frame + rng.integers(0, 600, len(table))[rows.index])
    columns = {"sequence": rows.index // each, "object": rows.index % each, "time_s": time_s}
    return pd.DataFrame(columns | {"failed": (frame < rows.delay) | is_lost}).reset_index(drop=True)


@cache
def true_shares(miss_share: float, shape: float) -> tuple[float, float]:
    """The shares with a long outage, and with a late first detection."""
    table = objects(np.random.default_rng(0), 2_000_000, 1, miss_share, shape)
    longest = np.maximum(table.delay, table.lost)
    return (longest > LONGER_THAN_FRAMES).mean(), (table.delay > 0).mean()


def trial(
    sequences: int, each: int, miss_share: float, shape: float, rng: np.random.Generator
) -> Trial:
    log = as_log(objects(rng, sequences, each, miss_share, shape), each, rng)
    rates = estimated(log, run=RUNS, encounters=True, longer_than=LONGER_THAN_FRAMES * STEP_S)
    long, late = true_shares(miss_share, shape)
    return {
        "long outage": outcome(rates.row("long_outage_probability"), long),
        "late": outcome(rates.row("late_detection_probability", time=0), late),
    }


CELLS = {
    f"{sequences} sequences of {each}, {share:.0%}, {likeness}": partial(
        trial, sequences, each, share, shape
    )
    for sequences, each, share in ((10, 30, 0.2), (10, 30, 0.02), (40, 15, 0.2))
    for likeness, shape in (("alike", 1e6), ("differing", 1))
}


def main() -> None:
    print_cells(CELLS, int(os.environ.get("REPEATS", 400)))
