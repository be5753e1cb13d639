"""`python -m benchmarks [NAME...]` prints each suite's table."""

import importlib
import os
import platform
import sys

# The other suites measure no speed, and are those of `make calibration`.
SUITES = (
    "start",
    "logs",
    "large_logs",
    "channels",
    "out_of_core",
    "growth",
    "many",
    "panel",
    "misjudged",
    "models",
    "over_time",
    "components",
    "statecharts",
    "lanes",
    "objects",
    "editor",
)

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or SUITES:
        print(f"\n{name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
