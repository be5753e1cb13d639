"""Three redundant channels against one, on the same log, as whole processes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import campaigns
from benchmarks.logs import estimate
from benchmarks.measuring import show, whole_processes

CHANNELS = [word for name in "abc" for word in ("--channel", f"{name}={name} == 1")]


def tables(runs: int) -> Iterator[pa.Table]:
    """The campaign with three independent channels, which are its failures at other times."""
    for piece in campaigns.tables(runs):
        failed = piece["failed"].to_numpy()
        shifts = {"a": 0, "b": 100_000, "c": 250_000}
        columns = {name: piece[name] for name in ("run", "time", "rain")}
        yield pa.table(columns | {name: np.roll(failed, rows) for name, rows in shifts.items()})


def main() -> None:
    show("Log", "One channel", "Three channels", "× time")
    by_rain = ["--by", "rain"]
    cases = [(280, "parquet", []), (280, "parquet", by_rain), (280, "csv", by_rain)]
    for runs, suffix, by in [(28, "parquet", by_rain), *cases]:
        with tempfile.TemporaryDirectory() as folder:
            path = campaigns.write(Path(folder, f"log.{suffix}"), tables(runs))
            one, three = whole_processes(
                estimate(path, *by, "--failed-when", "a == 1"),
                estimate(path, *by, *CHANNELS),
                repeats=5,
            )
        name = " ".join([f"{runs * campaigns.RUN_ROWS:.0e} rows, {suffix}", *by])
        show(name, one, three, f"{three.seconds / one.seconds:.2f}")
