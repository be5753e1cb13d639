"""Writing to the standard streams, which may be full, closed, unread, or unable to show λ.

The `show` functions print the answer, on standard output. The `say` functions print messages for
the user, on standard error.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from lambdamu.core.errors import counted, printable
from lambdamu.core.files import unwritable
from lambdamu.core.parallel import progress_listener
from lambdamu.core.results import Caveat
from lambdamu.report.sheets import Sheet
from lambdamu.report.terminal import paragraph, render, render_caveats

# Replacements for a stream whose encoding lacks these characters, such as a pipe on Windows.
_ASCII_SPELLING = {
    "λ": "lambda",
    "μ": "mu",
    "µ": "u",
    "Δ": "delta ",
    "∞": "inf",
    "→": "->",
    "…": "...",
    "–": "-",
    "×": "x",
}
_PROGRESS_BAR_AFTER_S = 0.7
_MOST_READINGS_SHOWN = 10
_ERASE_REST_OF_LINE = "\x1b[K"


def show(text: str) -> None:
    _write(sys.stdout, text)


def show_sheets(sheets: Iterable[Sheet]) -> None:
    show(render(sheets, _speller_for(sys.stdout)))


def say(text: str) -> None:
    """Print a message, wrapped as a paragraph."""
    _write(sys.stderr, paragraph(_speller_for(sys.stderr)(text)))


def say_lines(text: str) -> None:
    """Print a message without wrapping it, so that a command in it can be copied."""
    _write(sys.stderr, "\n".join(map(printable, text.splitlines())))


def say_caveats(caveats: Iterable[Caveat]) -> None:
    """Print each distinct caveat once."""
    if text := render_caveats(caveats, _speller_for(sys.stderr)):
        _write(sys.stderr, text)


def say_how_read(answer: Any) -> None:
    """Print each way in which logs were read, and an account of their rows."""
    from lambdamu.ingest.ledger import summary_of

    paths_by_reading: dict[str, list[str]] = {}
    for source in answer.inputs:
        if source.read_as:
            paths_by_reading.setdefault(source.read_as, []).append(source.path)
    lines = [
        f"Read {paths[0] if len(paths) == 1 else counted(len(paths), 'log')}: {reading}."
        for reading, paths in list(paths_by_reading.items())[:_MOST_READINGS_SHOWN]
    ]
    if lines and hasattr(answer, "rows_read"):
        lines.append(f"{summary_of(answer.rows_read)}.")
    # One way of reading shares a paragraph with the account of the rows.
    for line in [" ".join(lines)] if len(lines) == 2 else lines:
        say(line)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Draw a bar if the block takes a while, and if standard error is a terminal."""
    start_s = time.monotonic()
    is_drawn = False

    def draw(activity: str, share: float) -> None:
        nonlocal is_drawn
        if time.monotonic() - start_s > _PROGRESS_BAR_AFTER_S:
            bar = ("#" * round(40 * min(share, 1))).ljust(40, ".")
            sys.stderr.write(f"\r{activity[:30]} [{bar}] {share:4.0%}{_ERASE_REST_OF_LINE}")
            sys.stderr.flush()
            is_drawn = True

    token = progress_listener.set(draw if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        progress_listener.reset(token)
        if is_drawn:
            sys.stderr.write(f"\r{_ERASE_REST_OF_LINE}")


def prepare_streams() -> None:
    """Make standard output and standard error accept any text, even if they were closed."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        if hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def discard_output(stream: TextIO) -> None:
    """Drop all pending and further output to `stream`.

    Otherwise Python would try to flush it again when it ends, fail, and exit with 120.
    """
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _write(stream: TextIO, text: str) -> None:
    try:
        print(_speller_for(stream)(text.removesuffix("\n")), file=stream, flush=True)
    except OSError as error:
        discard_output(stream)
        # A closed pipe is no error: a reader such as `head` has all that it wants, and the
        # command's files are still to be written.
        if not isinstance(error, BrokenPipeError):
            name = "Standard output" if stream is sys.stdout else "Standard error"
            raise unwritable(name, error) from None


def _speller_for(stream: TextIO) -> Callable[[str], str]:
    """Return a function that spells out the characters which the encoding of `stream` lacks."""
    replacements = {
        ord(character): spelling
        for character, spelling in _ASCII_SPELLING.items()
        if not character.encode(stream.encoding or "utf-8", "ignore")
    }
    return lambda text: text.translate(replacements)
