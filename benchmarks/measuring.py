"""Timing a whole process, or one call after its imports, with the peak memory."""

import importlib
import json
import multiprocessing
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    result: Any

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mb:.0f} MB"


# A child inherits its parent's peak, so a small process starts it.
_STARTER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", time.perf_counter() - began, usage.ru_maxrss / 1000, status)
"""
LAMBDAMU = (sys.executable, "-m", "lambdamu")


def whole_processes(*commands: Sequence[object], repeats: int = 1) -> list[Measured]:
    """The commands in turns, and the median run of each. The result is the JSON that it printed."""
    rounds = [[_whole_process(command) for command in commands] for _ in range(repeats)]
    return [sorted(own, key=lambda m: m.seconds)[repeats // 2] for own in zip(*rounds, strict=True)]


def _whole_process(command: Sequence[object]) -> Measured:
    starter = [sys.executable, "-S", "-c", _STARTER, *map(str, command)]
    done = subprocess.run(starter, capture_output=True, text=True, check=True)
    printed, _, last_line = done.stdout.rstrip().rpartition("\n")
    seconds, peak_mb, status = map(float, last_line.split())
    assert status == 0, done.stderr
    return Measured(seconds, peak_mb, json.loads(printed[printed.index("{") :]))


def measure(
    work: Callable[..., Any], *arguments: Any, repeats: int = 1, imports: Sequence[str] = ()
) -> Measured:
    """The best of `repeats` calls, in a process of their own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, work, arguments, repeats, imports).result()


def _timed(
    work: Callable[..., Any], arguments: Sequence[Any], repeats: int, imports: Sequence[str]
) -> Measured:
    for module in imports:
        importlib.import_module(module)
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        result = work(*arguments)
        best = min(best, time.perf_counter() - began)
    # Unlike getrusage, this does not inherit the parent's peak.
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    for helper in multiprocessing.active_children():
        helper.terminate()
    return Measured(best, int(peak_kb) / 1000, result)


def show(*cells: object) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
