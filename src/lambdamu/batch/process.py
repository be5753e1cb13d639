"""Running one command in a process of its own, so that not even a crash stops the others."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lambdamu.core.parallel import end_workers

# Imported once, by the process that the others are copies of.
_SHARED_MODULES = (
    "lambdamu.cli",
    "lambdamu.api.rates.estimating",
    "lambdamu.api.solve",
    "lambdamu.report.page",
    "matplotlib.backends.backend_svg",
    "scipy.optimize",
)
_SECONDS_TO_END = 5


def start(main: Callable[[], None], words: Sequence[str], folder: Path, printed: Path) -> Any:
    """The process in which `main` has `words` as its arguments, in `folder`."""
    has_server = "forkserver" in multiprocessing.get_all_start_methods()
    context: Any = multiprocessing.get_context("forkserver" if has_server else "spawn")
    context.set_forkserver_preload(list(_SHARED_MODULES))
    process = context.Process(target=_run, args=(main, list(words), folder, printed))
    process.start()
    return process


def stop(process: Any) -> None:
    """Let it clear up if it will."""
    process.terminate()
    process.join(_SECONDS_TO_END)
    process.kill()
    process.join()


def cause_of_death(exit_code: int) -> str:
    """For a process that gave no reason."""
    with suppress(ValueError):
        name = signal.Signals(-exit_code).name
        hint = ", as when memory runs out. Try --jobs 1" * (name == "SIGKILL")
        return f"The job was ended by {name}{hint}."
    return f"The job ended with the exit code {exit_code}, and without results."


def _run(main: Callable[[], None], words: list[str], folder: Path, printed: Path) -> None:
    with printed.open("wb") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)
    sys.stdout = sys.stderr = open(1, "w", buffering=1, encoding="utf-8")  # noqa: SIM115
    os.chdir(folder)
    sys.argv = ["lambdamu", *words]
    try:
        main()
    finally:
        end_workers()
