"""What all commands do around their work: errors, progress, and delivering the answer."""

import functools
import os
import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import typer

from lambdamu.cli.options import Command
from lambdamu.cli.printing import say, say_lines, show, show_sheets
from lambdamu.core.addresses import without_secrets
from lambdamu.core.errors import (
    ERROR_MARK,
    INTERRUPTED,
    NOT_MET,
    REFUSED,
    InputError,
    LambdamuError,
    counted,
    explained,
)
from lambdamu.core.files.examples import USUAL_FOLDER, is_an_example
from lambdamu.core.files.outputs import (
    STOP_SIGNALS,
    Unwritable,
    changing_nothing_if_unwritable,
    refuse_overwriting,
    written_together,
)
from lambdamu.core.parallel import progress_listener
from lambdamu.core.results import Caveat
from lambdamu.report.frames import SUFFIXES, as_json, check_suffix
from lambdamu.report.sheets import caveat_lines

_BAR_AFTER_S = 0.7

# The running command as it was typed, from its name on.
typed_words: ContextVar[tuple[str, ...]] = ContextVar("typed_words", default=())


def guarded(command: Command) -> Command:
    """`command`, ending in a message and an exit code instead of a traceback."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) != signal.SIG_IGN:  # as it is under nohup
                    signal.signal(number, signal.default_int_handler)
        with explaining():
            command(**options)

    return run


def all_or_nothing(command: Command) -> Command:
    """`command`, whose files appear together, and only once it has printed its answer too."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        exit_code = 0
        with changing_nothing_if_unwritable(), written_together():
            try:
                command(**options)
            except typer.Exit as verdict:
                exit_code = verdict.exit_code
        raise typer.Exit(exit_code)

    return run


@contextmanager
def explaining() -> Iterator[None]:
    """Turn whatever goes wrong in the block into a message and an exit code."""
    try:
        yield
    except typer.Exit:
        raise
    except KeyboardInterrupt:
        with suppress(Unwritable):
            say("Interrupted. Nothing was left half written.")
        raise typer.Exit(INTERRUPTED) from None
    except Exception as error:
        if os.environ.get("LAMBDAMU_TRACEBACK"):
            raise
        with suppress(Unwritable):
            say_lines(ERROR_MARK + _explained(error))
        raise typer.Exit(REFUSED) from None


def _explained(error: Exception) -> str:
    from lambdamu.ingest.options import SeveralReadings

    if isinstance(error, SeveralReadings):
        command = ["lambdamu", *typed_words.get()]
        error = error.of(error.cause, error.choices, error.place, error.advice, command)
    if isinstance(error, LambdamuError) and is_an_example(error.place):
        return (
            f"{error}\nIt is one of the examples. Get them with: lambdamu examples {USUAL_FOLDER}"
        )
    return str(explained(error))


@contextmanager
def progress_bar() -> Iterator[None]:
    """Draw a bar for work that takes a while, on a terminal only."""
    began, drawn = time.monotonic(), False

    def draw(activity: str, share: float) -> None:
        nonlocal drawn
        if time.monotonic() - began > _BAR_AFTER_S:
            filled = round(40 * min(share, 1))
            sys.stderr.write(f"\r{activity[:30]} [{'#' * filled:.<40}] {share:4.0%}\x1b[K")
            sys.stderr.flush()
            drawn = True

    token = progress_listener.set(draw if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        progress_listener.reset(token)
        if drawn:
            sys.stderr.write("\r\x1b[K")


def check_outputs(
    inputs: Iterable[object],
    *outputs: Path | None,
    suffixes: Sequence[str] | None = SUFFIXES,
    report: Path | None = None,
) -> None:
    """Refuse before the work what would be refused after it."""
    wanted = [output for output in outputs if output]
    names = [str(source) for source in inputs if source]
    if report:
        check_outputs(names, report, suffixes=(".html", ".htm"))
    for output in wanted:
        if suffixes:
            check_suffix(output, suffixes)
        refuse_overwriting(output, names)
    if len({output.resolve() for output in wanted}) < len(wanted):
        raise InputError("Two outputs have the same name.", "Give each its own.")


def say_how_read(answer: Any) -> None:
    """One line for each way in which logs were read, and one that accounts for their rows."""
    from lambdamu.ingest.ledger import summary_of

    ways: dict[str, list[str]] = {}
    for source in answer.inputs:
        ways.setdefault(source.read_as, []).append(source.path)
    ways.pop("", None)
    for way, paths in list(ways.items())[:10]:
        say(f"Read {paths[0] if len(paths) == 1 else counted(len(paths), 'log')}: {way}.")
    if ways and hasattr(answer, "rows_read"):
        say(summary_of(answer.rows_read) + ".")


def say_caveats(caveats: Iterable[Caveat]) -> None:
    """Each caveat once."""
    for line in caveat_lines(caveats):
        say("")
        say(f"Caveat {line}")


def deliver(
    answer: Any,
    json: bool,
    output: Path | None,
    report: Path | None = None,
    last_words: str = "",
    written: str = "",
) -> None:
    """Save and print `answer`; then its caveats, what else was `written`, and any `last_words`."""
    if output:
        answer.save(output)
    if report:
        with progress_bar():
            answer.report(report, shlex.join(["lambdamu", *map(without_secrets, sys.argv[1:])]))
    if json:
        show(as_json(answer.to_dict()))
    else:
        show_sheets(answer._sheets())
    say_caveats(answer.caveats)
    if written:
        say(written)
    if last_words:
        show(f"\n{last_words}")
    if not getattr(answer, "met", True):
        raise typer.Exit(NOT_MET)
