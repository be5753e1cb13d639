"""Small jobs as whole processes, beside the time that Python takes to import their libraries."""

import sys
import tempfile
from pathlib import Path

from benchmarks.logs import estimate
from benchmarks.measuring import LAMBDAMU, show, whole_processes

DATA = Path(__file__).parents[1] / "data"
README_OPTIONS = (
    *("--by", "rain", "--unit", "h", "--failed-when", "empty(offset_m) or abs(offset_m) > 0.5"),
    *("--longer-than", "1s", "--require", "long_outage_rate < 120/h"),
)
COMMON = "numpy, pydantic.main, ruamel.yaml, scipy.special, typer"


def against_imports(name: str, command: list[object], libraries: str) -> None:
    only_imports = [sys.executable, "-c", f"import {COMMON}, {libraries}; print({{}})"]
    floor, ours = whole_processes(only_imports, command, repeats=9)
    show(name, floor, ours, f"{ours.seconds / floor.seconds:.2f}")


def main() -> None:
    show("Job", "Importing its libraries", "lambdamu", "× as long")
    with tempfile.TemporaryDirectory() as folder:
        rates = f"{folder}/rates.json"
        from_log = estimate(DATA / "drives/release_1.1.parquet", *README_OPTIONS, "-o", rates)
        against_imports("The README's estimate", from_log, "pyarrow.compute, pyarrow.parquet")
        solve = [*LAMBDAMU, "solve", DATA / "models/lane_keeping.yaml", "--rates", rates, "--json"]
        against_imports("The README's solve", solve, "scipy.sparse.csgraph, chardet")
