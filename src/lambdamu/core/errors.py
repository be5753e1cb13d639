"""The errors that a user can act on, and helpers that put names and commands into messages.

Any exception other than a `LambdamuError` is a fault in lambdamu. No message shows the secrets of a
remote address.
"""

import difflib
import errno
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lambdamu.core.addresses import text_without_secrets, without_secrets

# Exit codes.
NOT_MET, REFUSED, INTERRUPTED = 1, 2, 130
# The last message of a refused command begins with this.
ERROR_MARK = "Error: "


class LambdamuError(Exception):
    """A refusal that says where (`place`), what was seen (`cause`) and what to do (`remedy`)."""

    def __init__(self, cause: str, remedy: str = "", place: str = "") -> None:
        cause, remedy = map(text_without_secrets, (cause, remedy))
        place = without_secrets(place)
        super().__init__(cause, remedy, place)
        self.cause, self.remedy, self.place = cause, remedy, place

    def __str__(self) -> str:
        first = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{first}\n{self.remedy}" if self.remedy else first

    def at(self, place: str) -> "LambdamuError":
        """Copy the error, and give the copy `place` unless it has a place already."""
        return type(self)(self.cause, self.remedy, self.place or place)


class InputError(LambdamuError):
    """A file, option or model cannot be used as it is."""


class NoTrustworthyAnswer(LambdamuError):
    """The input is valid, but the answer cannot be computed to the promised accuracy."""


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Give `place` to any InputError that is raised in the block without a place."""
    try:
        yield
    except InputError as error:
        raise error.at(place) from None


@contextmanager
def refusing(refusal: Callable[[Any], InputError], *kinds: type[Exception]) -> Iterator[None]:
    """Turn exceptions of `kinds`, from a library or the system, into the error `refusal` makes.

    A LambdamuError or MemoryError always passes through unchanged.
    """
    try:
        yield
    except (LambdamuError, MemoryError):
        raise
    except kinds as error:
        raise refusal(error) from None


def explained(error: Exception) -> LambdamuError:
    """Convert any exception into an error with a cause and a remedy for the user."""
    if isinstance(error, LambdamuError):
        return error
    if isinstance(error, MemoryError):
        return LambdamuError("out of memory.", "Split the work, or use a larger machine.")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Make room for the output, and for temporary files."
        return LambdamuError(f"cannot write: {error.strerror}.", remedy, str(error.filename or ""))
    return LambdamuError(
        f"lambdamu has a fault ({type(error).__name__}: {error}).",
        "Please report it, with the output of the same command under LAMBDAMU_TRACEBACK=1.",
    )


def quoted(text: object, most: int = 60) -> str:
    """Quote a user's text for a message: at most `most` characters, with no control characters."""
    shown = printable(text_without_secrets(str(text)))
    return f'"{shown[:most]}…"' if len(shown) > most else f'"{shown}"'


def printable(text: str) -> str:
    """Escape the characters of `text` that a terminal would act on."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Join the first `most` of `names` with commas, and say how many more there are."""
    shown = [printable(text_without_secrets(str(name)))[:200] for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(number: int, noun: str) -> str:
    """A number with its noun in the singular or plural: '1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def choose_from(wrong: str, known: Iterable[str], kind: str) -> str:
    """Word the remedy for an unknown name: suggest the nearest `known` one, and list them all.

    `kind` is what the names are, in the plural, such as "states".
    """
    names = list(known)
    if not names:
        return f"There are no {kind}."
    near = difflib.get_close_matches(wrong, names, n=1)
    hint = f"Did you mean {quoted(near[0])}? " if near else ""
    return f"{hint}The {kind} are: {listed(names, 30)}."


def command_line(command: str, words: Sequence[str]) -> str:
    """A lambdamu command for the user to copy, such as 'lambdamu estimate log.csv'."""
    return shell_line(["lambdamu", command, *words])


def shell_line(words: Sequence[str]) -> str:
    """Join `words`, quoted for a shell and without the secrets of addresses."""
    return " ".join(_shell_word(without_secrets(word)) for word in words)


def _shell_word(word: str) -> str:
    """Quote `word` if needed; in double quotes where possible, as those work on Windows too."""
    special = set(word.replace("!=", "")) & set('"`$!\\')
    return shlex.quote(word) if special or shlex.quote(word) == word else f'"{word}"'
