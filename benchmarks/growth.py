"""How reading grows with the size of a log, for the forms that are held in memory."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.measuring import measure, show


def write_events(path: Path, rows: int) -> None:
    """Five units, with an empty event in four rows of five."""
    words = {0: "fault_start", 1: "fault_end"}
    with path.open("w") as file:
        file.write("unit_id,time,event\n")
        file.writelines(f"{i % 5},{i},{words.get(i // 5 % 10, '')}\n" for i in range(rows))


def write_document(path: Path, rows: int) -> None:
    frames = [{"time": i, "state": "failed" if i % 100 < 4 else "ok"} for i in range(rows)]
    path.write_text(json.dumps({"frames": frames}, separators=(",", ":")))


def write_tracks(path: Path, rows: int) -> None:
    """JSON Lines in which the keys of an object are the identifiers of tracks."""
    with path.open("w") as file:
        for i in range(rows):
            record = {"time": i, "failed": i % 50 < 3, "objects": {f"id{i // 10}": 1}}
            file.write(json.dumps(record) + "\n")


def ours(path: Path) -> int:
    import lambdamu

    return lambdamu.read_log(path).rows_read["all"]


def with_pandas(path: Path) -> int:
    import pandas as pd

    if path.suffix == ".csv":
        return len(pd.read_csv(path).sort_values(["unit_id", "time"]))
    if path.suffix == ".jsonl":
        return len(pd.read_json(path, lines=True))
    return len(pd.DataFrame(json.loads(path.read_text())["frames"]))


def compare(name: str, write: Callable[[Path, int], None], rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, name), rows)
        own = measure(ours, path, imports=["lambdamu.api.logs"])
        peer = measure(with_pandas, path, imports=["pandas"])
        assert own.result == peer.result == rows
        show(name, f"{rows:.0e}", f"{path.stat().st_size / 2**20:.0f} MiB", own, peer)


def main() -> None:
    show("Log", "Rows", "Size", "lambdamu", "Loading it in pandas")
    for rows in (300_000, 3_000_000):
        compare("events.csv", write_events, rows)
    for rows in (30_000, 300_000):
        compare("tracks.jsonl", write_tracks, rows)
    for rows in (800_000, 8_000_000):
        compare("frames.json", write_document, rows)
