"""Writes data/drives: two simulated releases, of which the later flickers less and, in rain, has
more long outages. `python -m benchmarks example_drives` makes them anew.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "data" / "drives"
DRIVES, STEP_S, ROWS = 4, 0.1, 9000
# By release and rain: the mean time to a flicker, and to a real outage, in seconds.
MEAN_TIMES_S = {"1.0": {0: (12, 300), 75: (6, 240)}, "1.1": {0: (40, 300), 75: (20, 45)}}


def drive(rng: np.random.Generator, to_flicker_s: float, to_outage_s: float) -> pd.DataFrame:
    """The lane's offset is empty where none was found, and large where a wrong one was."""
    rates = np.exp(rng.normal(0, 0.1)) / np.array([to_flicker_s, to_outage_s])
    is_real = rng.random(ROWS) < rates[1] / rates.sum()
    down_s = np.where(is_real, rng.lognormal(0.7, 0.6, ROWS), rng.uniform(0, 0.3, ROWS))
    rows = np.ceil(np.column_stack([rng.exponential(1 / rates.sum(), ROWS), down_s]) / STEP_S)
    sequence = np.searchsorted(np.cumsum(rows), np.arange(ROWS), side="right")
    when_failed_m = rng.choice([np.nan, np.nan, 0.8, -0.9], ROWS)[sequence // 2]
    offset_m = np.where(sequence % 2, when_failed_m, 0.1 * np.sin(np.arange(ROWS) / 70))
    return pd.DataFrame({"time": np.arange(ROWS) * STEP_S, "offset_m": offset_m}).round(2)


def main() -> None:
    rng = np.random.default_rng(0)
    FOLDER.mkdir(exist_ok=True)
    for release, by_rain in MEAN_TIMES_S.items():
        drives = [
            drive(rng, *times_s).assign(drive=f"{release}-{rain}-{number}", rain=rain)
            for rain, times_s in by_rain.items()
            for number in range(DRIVES)
        ]
        log = pd.concat(drives)[["drive", "time", "rain", "offset_m"]]
        log.to_parquet(FOLDER / f"release_{release}.parquet", index=False, compression="zstd")
