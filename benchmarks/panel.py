"""The panel fit of 1e6 rows, against R msm."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from benchmarks import campaigns
from benchmarks.logs import estimate
from benchmarks.measuring import show, whole_processes

MSM = """
library(msm); log <- read.csv(commandArgs(TRUE)[1]); log$state <- log$failed + 1
took <- system.time(fit <- msm(state ~ time, subject = run, data = log,
                               qmatrix = rbind(c(0, 0.1), c(0.1, 0))))
cat(took[["elapsed"]], qmatrix.msm(fit, ci = "none")[1, 2])
"""


def main() -> None:
    if not shutil.which("Rscript"):
        print("Skipped: needs R with msm (Debian: r-cran-msm).")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = campaigns.write(Path(folder, "log.csv"), campaigns.tables(14, conditions=1))
        Path(folder, "fit.R").write_text(MSM)
        printed = subprocess.check_output(["Rscript", Path(folder, "fit.R"), path], text=True)
        (ours,) = whole_processes(estimate(path), repeats=3)
    seconds, rate = map(float, printed.split())
    rows = ours.result["estimates"]
    panel = next(r for r in rows if (r["method"], r["quantity"]) == ("panel", "failure_rate"))
    assert abs(panel["value"] / rate - 1) < 1e-3, (ours, rate)
    show("msm, the fit alone", "lambdamu, as a whole process", "× faster")
    show(f"{seconds:.1f} s", ours, f"{seconds / ours.seconds:.0f}")
