"""Many small files and many conditions, and how the time grows to ten times as many."""

import tempfile
from pathlib import Path

import pyarrow as pa

from benchmarks import campaigns
from benchmarks.logs import against_the_script, estimate
from benchmarks.measuring import LAMBDAMU, Measured, show, whole_processes

DRIVE_ROWS = 4000


def write_drives(folder: Path, drives: int, is_quiet: bool = False) -> Path:
    """A CSV file for each drive. In a quiet campaign, only every tenth drive has outages."""
    folder.mkdir()
    pending, run = pa.table({}), 0
    for piece in campaigns.tables(drives, rows=DRIVE_ROWS):
        pending = pa.concat_tables([pending, piece]) if pending.num_rows else piece
        while pending.num_rows >= DRIVE_ROWS:
            drive, pending = pending[:DRIVE_ROWS], pending[DRIVE_ROWS:]
            if is_quiet and run % 10:
                drive = drive.drop_columns("failed").append_column("failed", [[0] * DRIVE_ROWS])
            campaigns.write(folder / f"{run}.csv", iter([drive]))
            run += 1
    return folder


def write_conditions(path: Path, conditions: int) -> Path:
    return campaigns.write(path, campaigns.tables(conditions, conditions=conditions))


def estimated(path: Path) -> Measured:
    return whole_processes(estimate(path, "--by", "rain"))[0]


def ingested(folder: Path) -> Measured:
    return whole_processes([*LAMBDAMU, "ingest", folder, "-o", f"{folder}.store", "--json"])[0]


def show_growth(name: str, usual: Measured, tenfold: Measured) -> None:
    show(name, usual, tenfold, f"{tenfold.seconds / usual.seconds:.1f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        drives = {n: write_drives(folder / str(n), n) for n in (30, 300, 3000, 5000, 50_000)}
        quiet = [write_drives(folder / f"quiet{n}", n, is_quiet=True) for n in (500, 5000)]
        conditions = [write_conditions(folder / f"{n}.parquet", n) for n in (500, 5000)]

        show("Log", "Script", "lambdamu", "× faster")
        against_the_script("5,000 CSV files of 4,000 rows", drives[5000], repeats=3)
        against_the_script("500 conditions of 72,000 rows", conditions[0])

        show("Work", "Usual size", "Ten times that", "× time")
        show_growth("5,000 CSV files", estimated(drives[5000]), estimated(drives[50_000]))
        show_growth("500 CSV files, most without an outage", *map(estimated, quiet))
        show_growth("500 conditions", *map(estimated, conditions))
        few, more, most = (ingested(drives[n]) for n in (30, 300, 3000))
        show_growth("Ingesting 30 files", few, more)
        show_growth("Ingesting 300 files", more, most)
