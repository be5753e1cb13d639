"""The hidden Markov fit of 1e6 rows with wrong verdicts against R msm, as whole processes."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import show
from benchmarks.perception import PROCESSES, drive

QUANTITIES = (
    "failure_rate",
    "repair_rate",
    "false_alarm_probability",
    "missed_failure_probability",
)
MSM = """
library(msm); log <- read.csv(commandArgs(TRUE)[1]); log$state <- log$failed + 1
fit <- msm(state ~ time, subject = run, data = log, qmatrix = rbind(c(0, 0.1), c(0.3, 0)),
           ematrix = rbind(c(0, 0.05), c(0.05, 0)), initprobs = c(0.9, 0.1),
           control = list(fnscale = nrow(log) / 100, reltol = 1e-10))
q <- qmatrix.msm(fit, ci = "none"); e <- ematrix.msm(fit, ci = "none")
cat(q[1, 2], q[2, 1], e[1, 2], e[2, 1])
"""


def has_msm() -> bool:
    command = ["Rscript", "-e", "library(msm)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def timed(*command: object) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    return time.perf_counter() - began, done.stdout


def by_msm(path: Path) -> tuple[float, list[float]]:
    """The seconds that it takes, and the QUANTITIES."""
    path.with_suffix(".R").write_text(MSM)
    seconds, printed = timed("Rscript", path.with_suffix(".R"), path)
    return seconds, list(map(float, printed.split()))


def main() -> None:
    if not has_msm():
        print("Skipped: needs R with msm (Debian: r-cran-msm).")
        return
    rng = np.random.default_rng(0)
    runs = [drive(PROCESSES["constant"], rng, wrong=0.02).assign(run=run) for run in range(14)]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(runs).round(2).to_csv(path := Path(folder, "log.csv"), index=False)
        their_seconds, theirs = by_msm(path)
        options = ("--misjudged", "estimate", "--json")
        seconds, printed = timed(sys.executable, "-m", "lambdamu", "estimate", path, *options)
    rows = {row["quantity"]: row for row in json.loads(printed)["estimates"] if row["recommended"]}
    difference = np.abs([rows[name]["value"] for name in QUANTITIES] / np.array(theirs) - 1).max()
    assert difference < 0.005, (rows, theirs)
    show("msm", "lambdamu", "× faster", "largest relative difference")
    show(
        f"{their_seconds:.1f} s",
        f"{seconds:.1f} s",
        f"{their_seconds / seconds:.0f}",
        f"{difference:.1e}",
    )
