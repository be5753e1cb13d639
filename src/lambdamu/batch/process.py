"""One job in a child process, so that not even a crash stops the others."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path


def run_command(main: Callable[[], None], words: Sequence[str], folder: Path, printed: Path) -> int:
    """The exit code of `main` with `words` as its arguments, run in `folder`."""
    before = os.dup(2)
    with printed.open("wb") as file:
        _print_to(file.fileno())
    os.chdir(folder)
    sys.argv = ["lambdamu", *words]
    try:
        main()
    except SystemExit as ending:
        return int(ending.code or 0)
    finally:
        _print_to(before)
        os.close(before)
    return 0


def _print_to(descriptor: int) -> None:
    for standard in (1, 2):
        os.dup2(descriptor, standard)
    sys.stdout = sys.stderr = open(1, "w", 1, "utf-8", closefd=False)  # noqa: SIM115
