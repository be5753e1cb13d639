"""Writes data/sensors.parquet: three simulated sensors on the same lead vehicle, of which spray
blinds two at once. `python -m benchmarks example_sensors` makes it anew.
"""

from pathlib import Path

import numpy as np
import pandas as pd

PATH = Path(__file__).parent.parent / "data" / "sensors.parquet"
DRIVES, STEP_S, ROWS = 16, 0.1, 9000
# For each cause of a miss: the mean time to it, and the median of its length, in seconds.
MEAN_TIMES_S = {"camera": (25, 0.4), "lidar": (40, 0.3), "radar": (20, 0.5), "spray": (120, 0.9)}


def is_missed(rng: np.random.Generator, to_miss_s: float, median_s: float) -> np.ndarray:
    times_s = [rng.exponential(to_miss_s, ROWS), median_s * rng.lognormal(0, 0.7, ROWS)]
    changes = np.cumsum(np.ceil(np.column_stack(times_s) / STEP_S))
    return np.searchsorted(changes, ROWS + np.arange(ROWS), side="right") % 2 == 1


def main() -> None:
    rng, drives = np.random.default_rng(0), []
    for number in range(1, DRIVES + 1):
        missed = {cause: is_missed(rng, *times_s) for cause, times_s in MEAN_TIMES_S.items()}
        columns = {
            "drive": number,
            "time": (np.arange(ROWS) * STEP_S).round(1),
            "camera_found": ~(missed["camera"] | missed["spray"]),
            "lidar_found": ~(missed["lidar"] | missed["spray"]),
            "radar_found": ~missed["radar"],
        }
        drives.append(pd.DataFrame(columns))
    pd.concat(drives).to_parquet(PATH, index=False, compression="zstd")
