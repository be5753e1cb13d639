"""Many small files, and many conditions."""

import tempfile
from pathlib import Path

import pyarrow as pa

from benchmarks import campaigns
from benchmarks.logs import against_the_script
from benchmarks.measuring import show


def main() -> None:
    show("Log", "Script", "lambdamu", "× faster")
    with tempfile.TemporaryDirectory() as folder:
        rows = pa.concat_tables(campaigns.tables(5000, rows=4000))
        for run in range(5000):
            campaigns.write(Path(folder, f"{run}.csv"), iter([rows.slice(4000 * run, 4000)]))
        against_the_script("5,000 CSV files of 4,000 rows", Path(folder))
        path = campaigns.write(Path(folder, "log.parquet"), campaigns.tables(500, conditions=500))
        against_the_script("500 conditions of 72,000 rows", path)
