"""What every command does around its work: errors, exit codes, and writing its outputs."""

import functools
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import typer

from lambdamu.cli.printing import progress_bar, say, say_caveats, say_lines, show, show_sheets
from lambdamu.core.errors import (
    ERROR_MARK,
    INTERRUPTED,
    NOT_MET,
    REFUSED,
    InputError,
    LambdamuError,
    explained,
    listed,
    shell_line,
)
from lambdamu.core.examples import USUAL_FOLDER, is_an_example
from lambdamu.core.files import (
    STOP_SIGNALS,
    Unwritable,
    changing_nothing_if_unwritable,
    refuse_overwriting,
    written_together,
)
from lambdamu.core.results import STRICT_GATE
from lambdamu.report.frames import SUFFIXES, as_json, check_suffix
from lambdamu.report.screen import what_is_left

Command = Callable[..., None]

# The running command as it was typed, from its name on.
typed_words: ContextVar[tuple[str, ...]] = ContextVar("typed_words", default=())


class Outputs(NamedTuple):
    """Where a command's answer goes, and how. Each field is the option of that name, or None.

    `settings` is here because no output may overwrite the settings file.
    """

    json: bool | None
    output: Path | None
    report: Path | None
    settings: str | None
    details: bool | None
    fail_on: str | None

    def check(self, inputs: Iterable[object], *further_tables: Path | None) -> None:
        """Refuse, before the work begins, output files that could not be written after it."""
        inputs = [*inputs, self.settings]
        check_output_files(inputs, [self.report], (".html", ".htm"))
        check_output_files(inputs, [self.output, *further_tables])

    def deliver(
        self, answer: Any, written: Sequence[object] = (), hints: Sequence[str] = ()
    ) -> None:
        """Save and print `answer` with its caveats, and exit with 1 if a verdict fails the gate.

        `written` are the other files that the command wrote. The `hints` are printed last.
        """
        if self.output:
            answer.save(self.output)
        if self.report:
            with progress_bar():
                answer.report(self.report, shell_line(["lambdamu", *typed_words.get()]))
        if self.json:
            show(as_json(answer.to_dict()))
            say_caveats(answer.caveats)
            left, hints = "", ()
        else:
            screen = answer._screen(bool(self.details))
            show_sheets(screen.sheets)
            say_caveats(screen.caveats)
            left = what_is_left(screen, answer.caveats)
        files = [file for file in (self.output, self.report, *written) if file]
        verdicts, gate = answer._verdicts(), self.fail_on or STRICT_GATE
        fails = any(verdict.fails(gate) for verdict in verdicts)
        closing = [f"Wrote {listed(files)}."] if files else []
        if not fails and not all(verdict.met for verdict in verdicts):
            closing.append("Not every requirement is met, but --fail-on violated lets that pass.")
        if left:
            closing.append(f"--details prints {left}.")
        for line in filter(None, [" ".join(closing), *hints]):
            say(line)
        if fails:
            raise typer.Exit(NOT_MET)


def check_output_files(
    inputs: Iterable[object], outputs: Iterable[Path | None], suffixes: Sequence[str] = SUFFIXES
) -> None:
    """Refuse an output that has a wrong suffix, or would overwrite an input or another output."""
    input_names = [str(source) for source in inputs if source]
    paths = [path for path in outputs if path]
    for path in paths:
        check_suffix(path, suffixes)
        refuse_overwriting(path, input_names)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"Two outputs have the same name, {paths[0]}.", "Rename one.")


def all_or_nothing(command: Command) -> Command:
    """Make the files of `command` appear together, and only once it has printed its answer.

    Commands that write a store or a batch folder, and the editor, do not need this. They have
    other ways to leave nothing half written.
    """

    @functools.wraps(command)
    def run(outputs: Outputs, **options: Any) -> None:
        exit_code = 0
        with changing_nothing_if_unwritable(), written_together():
            try:
                command(outputs, **options)
            except typer.Exit as ending:
                # A requirement that is not met is still an answer, so its files are kept.
                exit_code = ending.exit_code
        raise typer.Exit(exit_code)

    return run


def interrupt_on_stop_signals() -> None:
    """Make every signal to stop act like Ctrl-C, so that the command cleans up after itself."""
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            # A signal that is ignored, as under nohup, stays ignored.
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, signal.default_int_handler)


@contextmanager
def explaining_errors() -> Iterator[None]:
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
            say_lines(ERROR_MARK + _error_message(error))
        raise typer.Exit(REFUSED) from None


def _error_message(error: Exception) -> str:
    from lambdamu.ingest.options import SeveralReadings

    if isinstance(error, SeveralReadings):
        # Offer each reading as a whole command that can be copied.
        command = ["lambdamu", *typed_words.get()]
        error = error.of(error.cause, error.choices, error.place, error.advice, command)
    if isinstance(error, LambdamuError) and is_an_example(error.place):
        hint = f"It is one of the examples. Get them with: lambdamu examples {USUAL_FOLDER}"
        return f"{error}\n{hint}"
    return str(explained(error))
