"""The README's example and 2e7 rows, against a pandas and lifelines script, as whole processes."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import campaigns
from benchmarks.measuring import LAMBDAMU, Measured, show, whole_processes

HERE = Path(__file__).parent


def estimate(path: Path, *options: str) -> list[object]:
    return [*LAMBDAMU, "estimate", path, *options, "--json"]


def failure_rate(ours: Measured) -> float:
    """That of the first condition, from the changes that were seen, as the script has it."""
    rows = ours.result["estimates"]
    return next(r["value"] for r in rows if (r["method"], r["unit"]) == ("exponential", "1/s"))


def against_the_script(
    name: str, path: Path, repeats: int = 1, step_s: float = campaigns.STEP_S
) -> None:
    script = [sys.executable, HERE / "pandas_script.py", path, step_s]
    theirs, ours = whole_processes(script, estimate(path, "--by", "rain"), repeats=repeats)
    if step_s == campaigns.STEP_S:
        assert abs(failure_rate(ours) / theirs.result["failure_rate"] - 1) < 0.02
    show(name, theirs, ours, f"{theirs.seconds / ours.seconds:.1f}")


def compare(runs: int, forms: Sequence[str], repeats: int) -> None:
    for form in forms:
        for suffix in (".parquet", ".csv"):
            with tempfile.TemporaryDirectory() as folder:
                path = campaigns.write(Path(folder, "log" + suffix), campaigns.tables(runs, form))
                name = f"{runs * campaigns.RUN_ROWS:.0e} rows, {form} {suffix[1:]}"
                against_the_script(name, path, repeats)


def main() -> None:
    show("Log", "Script", "lambdamu", "× faster")
    against_the_script("The README's example", HERE.parent / "data/lane_rain.csv", 7, step_s=5)
    compare(280, ["plain"], repeats=5)
    compare(280, campaigns.FORMS[1:], repeats=1)
