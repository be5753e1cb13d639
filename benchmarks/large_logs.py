"""The same at 1e8 rows, and how time and memory grow from a tenth of that. Needs 12 GB."""

import tempfile
from pathlib import Path

from benchmarks import campaigns
from benchmarks.logs import OURS, compare, estimate
from benchmarks.measuring import measure, show


def main() -> None:
    show("Log", "1e7 rows", "1e8 rows", "× memory")
    for form in campaigns.FORMS:
        for suffix in (".parquet", ".csv") if form == "plain" else (".parquet",):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "log" + suffix)
                small, large = (
                    measure(
                        estimate, campaigns.write(path, campaigns.tables(runs, form)), imports=OURS
                    )
                    for runs in (140, 1400)
                )
            show(f"{form} {suffix[1:]}", small, large, f"{large.peak_mb / small.peak_mb:.2f}")
    compare(1400, ["plain"], repeats=1)
