"""Timing one call in a process of its own, after its imports, with that process's peak memory."""

import importlib
import multiprocessing
import re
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


def measure(
    work: Callable[..., Any], *arguments: Any, repeats: int = 1, imports: Sequence[str] = ()
) -> Measured:
    """The best of `repeats` calls."""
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
