"""What people write today: sort, group into sequences, fit each condition and state.

`python pandas_script.py LOG_OR_FOLDER STEP_S` prints the failure rate without rain.
"""

import json
import sys
from pathlib import Path

import lifelines
import pandas as pd


def failure_rate(path: Path, step_s: float) -> float:
    if path.is_dir():
        log = pd.concat(map(pd.read_csv, path.iterdir()))
    else:
        log = (pd.read_csv if path.suffix == ".csv" else pd.read_parquet)(path)
    if "state" in log:
        log["failed"] = log.pop("state") == "failed"
    if "run" not in log:
        log["run"] = log.rain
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
        lengths_s = own.rows * step_s
        lifelines.WeibullFitter().fit(lengths_s, own.ended)
        rates[key] = 1 / lifelines.ExponentialFitter().fit(lengths_s, own.ended).lambda_
    return float(rates[0, 0])


if __name__ == "__main__":
    print(json.dumps({"failure_rate": failure_rate(Path(sys.argv[1]), float(sys.argv[2]))}))
