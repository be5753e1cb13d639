"""Reading and estimating 2e7 rows, against a bare Arrow scan and a pandas and lifelines script."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import campaigns
from benchmarks.measuring import measure, show

OURS = ("lambdamu.api.rates", "lifelines")


def arrow_scan(path: Path) -> int:
    from pyarrow import csv, parquet

    is_csv = path.suffix == ".csv"
    return sum(
        len(b) for b in (csv.open_csv(path) if is_csv else parquet.ParquetFile(path).iter_batches())
    )


def reduce_to_sequences(path: Path) -> int:
    from lambdamu.api.logs import resolve
    from lambdamu.estimate.sequences.from_logs import read_timeline
    from lambdamu.estimate.sequences.sequence_table import find_sequences

    sources, reading, _ = resolve(path, {})
    return len(find_sequences(read_timeline(sources, reading, ["rain"])[0]))


def estimate(path: Path) -> float:
    import lambdamu

    return float(lambdamu.estimate_rates(path, by="rain").row("failure_rate", rain=0).value)


def pandas_script(path: Path) -> float:
    """What people write today: sort, group into sequences, fit each condition and state."""
    import lifelines
    import pandas as pd

    log = (pd.read_csv if path.suffix == ".csv" else pd.read_parquet)(path)
    if "state" in log:
        log["failed"] = log.pop("state") == "failed"
    log = log.sort_values(["run", "time"])
    log["sequence"] = ((log.failed != log.failed.shift()) | (log.run != log.run.shift())).cumsum()
    found = log.groupby("sequence").agg(
        run=("run", "first"),
        rain=("rain", "first"),
        failed=("failed", "first"),
        rows=("time", "size"),
    )
    found["ended"] = found.run == found.run.shift(-1)
    rates = {}
    for key, own in found.groupby(["rain", "failed"]):
        lengths_s = own.rows * campaigns.STEP_S
        lifelines.WeibullFitter().fit(lengths_s, own.ended)
        rates[key] = 1 / lifelines.ExponentialFitter().fit(lengths_s, own.ended).lambda_
    return float(rates[0, 0])


def compare(runs: int, forms: Sequence[str], repeats: int) -> None:
    show("Rows", "Log", "Arrow scan", "To sequences", "× scan", "Script", "Estimate", "× faster")
    for form in forms:
        for suffix in (".parquet", ".csv"):
            with tempfile.TemporaryDirectory() as folder:
                path = campaigns.write(Path(folder, "log" + suffix), campaigns.tables(runs, form))
                scan = measure(arrow_scan, path, repeats=repeats, imports=["pyarrow.parquet"])
                reduced = measure(reduce_to_sequences, path, repeats=repeats, imports=OURS)
                script = measure(pandas_script, path, imports=["lifelines"])
                ours = measure(estimate, path, imports=OURS)
            assert abs(ours.result / script.result - 1) < 0.02, (ours, script)
            ratios = (
                f"{reduced.seconds / scan.seconds:.1f}",
                f"{script.seconds / ours.seconds:.1f}",
            )
            times = (f"{scan.seconds:.2f} s", f"{reduced.seconds:.2f} s")
            show(
                f"{scan.result:.0e}",
                f"{form} {suffix[1:]}",
                *times,
                ratios[0],
                script,
                ours,
                ratios[1],
            )


def main() -> None:
    compare(280, campaigns.FORMS, repeats=2)
