"""Simulated campaigns: runs of one hour at 20 Hz, with an MTTF of 20 s and an MTTR of 5 s."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

RUN_ROWS, STEP_S, MTTF_S, MTTR_S = 72_000, 0.05, 20, 5
FORMS = ("plain", "words", "interleaved", "jittered")


def tables(
    runs: int, form: str = "plain", rows: int = RUN_ROWS, conditions: int = 4
) -> Iterator[pa.Table]:
    """The campaign in pieces of about a million rows."""
    rng = np.random.default_rng(1)
    cycles = int(rows * STEP_S / MTTR_S) + 20
    changes = np.cumsum(
        rng.exponential([MTTF_S, MTTR_S], (runs, cycles, 2)).reshape(runs, -1), axis=1
    )
    span_s = changes.max() + 1
    all_changes = (changes + span_s * np.arange(runs)[:, None]).ravel()
    for first in range(0, runs * rows, 1 << 20):
        number = np.arange(first, min(first + (1 << 20), runs * rows))
        run, frame = (
            np.divmod(number, runs)[::-1] if form == "interleaved" else np.divmod(number, rows)
        )
        jitter = rng.uniform(0, 0.4, len(run)) if form == "jittered" else 0
        time = np.round((frame + jitter) * STEP_S, 9)
        failed = (np.searchsorted(all_changes, time + span_s * run) % 2).astype(np.int8)
        state = (
            {"state": pa.array(["operational", "failed"]).take(failed)}
            if form == "words"
            else {"failed": failed}
        )
        yield pa.table({"run": run, "time": time, "rain": run % conditions * 25, **state})


def write(path: Path, pieces: Iterator[pa.Table]) -> Path:
    """Write `pieces` as CSV or Parquet, as Arrow does by default but without quotes."""
    first = next(pieces)
    plain = csv.WriteOptions(quoting_style="none")
    is_csv = path.suffix == ".csv"
    with (
        csv.CSVWriter(path, first.schema, write_options=plain)
        if is_csv
        else parquet.ParquetWriter(path, first.schema) as writer
    ):
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(piece)
    return path
