"""The standard streams, which may be full, closed, left by their reader, or unable to show λ."""

import os
import sys
from collections.abc import Callable, Iterable
from typing import TextIO

from lambdamu.core.errors import printable
from lambdamu.core.files.outputs import unwritable
from lambdamu.report.sheets import Sheet
from lambdamu.report.terminal import paragraph, render

# For a stream whose encoding lacks them, such as a pipe on Windows.
_IN_ASCII = {"λ": "lambda", "μ": "mu", "µ": "u", "Δ": "delta ", "∞": "inf", "→": "->", "…": "..."}
_IN_ASCII |= {"–": "-", "×": "x"}


def prepare_streams() -> None:
    """Make both take any text, even if they were closed."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        getattr(getattr(sys, name), "reconfigure", dict)(errors="backslashreplace")


def show(text: str) -> None:
    """Lines of the answer, on standard output."""
    _write(sys.stdout, text)


def show_sheets(sheets: Iterable[Sheet]) -> None:
    """Tables, on standard output."""
    show(render(sheets, _spelling_for(sys.stdout)))


def say(text: str) -> None:
    """A message for the person, on standard error."""
    _write(sys.stderr, paragraph(_spelling_for(sys.stderr)(text)))


def say_lines(text: str) -> None:
    """The same with its own line breaks, as a command to copy needs them."""
    _write(sys.stderr, "\n".join(map(printable, text.splitlines())))


def give_up(stream: TextIO) -> None:
    """Drop all further output to `stream`. Python would try it again at its end, and exit 120."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _write(stream: TextIO, text: str) -> None:
    try:
        print(_spelling_for(stream)(text.removesuffix("\n")), file=stream, flush=True)
    except OSError as error:
        give_up(stream)
        # A reader such as `head` has all that it wants, and the files are still to be written.
        if not isinstance(error, BrokenPipeError):
            name = "Standard output" if stream is sys.stdout else "Standard error"
            raise unwritable(name, error) from None


def _spelling_for(stream: TextIO) -> Callable[[str], str]:
    encoding = stream.encoding or "utf-8"
    lacking = {ord(c): word for c, word in _IN_ASCII.items() if not c.encode(encoding, "ignore")}
    return lambda text: text.translate(lacking)
