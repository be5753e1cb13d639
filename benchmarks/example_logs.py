"""Writes two simulated logs for the tutorial: the status of a radar, and a list of outages.

`python -m benchmarks example_logs` makes them anew.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "data"
START = pd.Timestamp("2026-03-16")


def radar_status(rng: np.random.Generator, van: str, rows: int = 960) -> pd.DataFrame:
    """A shift of eight hours with a row every 30 s, in which the radar goes through its states."""
    mean_rows = {"Tracking": 24, "Reduced range": 6, "Blocked": 6, "No signal": 4}
    states: list[str] = []
    while len(states) < rows:
        for state in ("Tracking", rng.choice(list(mean_rows)[1:], p=[0.4, 0.4, 0.2])):
            states += [state] * int(np.ceil(rng.exponential(mean_rows[state])))
    times = START + pd.to_timedelta(6 * 3600 + 30 * np.arange(rows), "s")
    return pd.DataFrame({"Logged at": times, "Van": van, "Radar": states[:rows]})


def shuttle_outages(rng: np.random.Generator, shuttles: int = 30, days: int = 28) -> pd.DataFrame:
    """Each shuttle fails about once in 400 h, and is back after about 25 minutes."""
    outages = []
    for number in range(1, shuttles + 1):
        hours = rng.exponential(400)
        while hours < 24 * days:
            end_hours = hours + rng.gamma(2, 0.2) + 0.02
            opened, closed = (START + pd.Timedelta(hours=h) for h in (hours, end_hours))
            outages.append({"Shuttle": f"S{number:02}", "Down since": opened, "Back at": closed})
            hours = end_hours + rng.exponential(400)
    return pd.DataFrame(outages).sort_values("Down since")


def main() -> None:
    rng = np.random.default_rng(0)
    status = pd.concat(radar_status(rng, van) for van in "AB")
    status.sort_values(["Logged at", "Van"]).to_csv(
        FOLDER / "radar_status.csv", sep=";", index=False, date_format="%d.%m.%Y %H:%M:%S"
    )
    shuttle_outages(rng).to_csv(
        FOLDER / "shuttle_outages.csv", index=False, date_format="%Y-%m-%d %H:%M"
    )
