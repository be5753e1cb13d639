"""The same at 1e8 rows, and how time and memory grow from a tenth of that. Needs 12 GB."""

import tempfile
from pathlib import Path

from benchmarks import campaigns
from benchmarks.logs import compare, estimate
from benchmarks.measuring import Measured, show, whole_processes


def on_campaign(runs: int, form: str, suffix: str) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        path = campaigns.write(Path(folder, "log" + suffix), campaigns.tables(runs, form))
        return whole_processes(estimate(path, "--by", "rain"))[0]


def main() -> None:
    show("Log", "Script", "lambdamu", "× faster")
    compare(1400, ["plain"], repeats=1)
    show("Log", "1e7 rows", "1e8 rows", "× memory")
    for form in campaigns.FORMS:
        for suffix in (".parquet", ".csv") if form == "plain" else (".parquet",):
            small, large = (on_campaign(runs, form, suffix) for runs in (140, 1400))
            show(f"{form} {suffix[1:]}", small, large, f"{large.peak_mb / small.peak_mb:.2f}")
