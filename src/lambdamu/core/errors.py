"""The errors that a user can act on. Anything else that is raised is a fault of ours."""

import difflib
import errno
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from lambdamu.core.addresses import text_without_secrets, without_secrets

# Exit codes, and what a command's last message begins with if it is refused.
NOT_MET, REFUSED, INTERRUPTED = 1, 2, 130
ERROR_MARK = "Error: "


class LambdamuError(Exception):
    """A refusal, with its `place`, `cause` and `remedy`."""

    def __init__(self, cause: str, remedy: str = "", place: str = "") -> None:
        cause, remedy = map(text_without_secrets, (cause, remedy))
        place = without_secrets(place)
        super().__init__(cause, remedy, place)
        self.cause, self.remedy, self.place = cause, remedy, place

    def __str__(self) -> str:
        first = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{first}\n{self.remedy}" if self.remedy else first

    def at(self, place: str) -> "LambdamuError":
        """The same error, placed at `place` unless it already knows better."""
        return type(self)(self.cause, self.remedy, self.place or place)


class InputError(LambdamuError):
    """A file, option or model cannot be used as it is."""


class NoTrustworthyAnswer(LambdamuError):
    """The input is valid, but the answer cannot be computed to the promised accuracy."""


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Give `place` to an InputError of the block that has none."""
    try:
        yield
    except InputError as error:
        raise error.at(place) from None


@contextmanager
def refusing(refusal: Callable[[Any], InputError], *kinds: type[Exception]) -> Iterator[None]:
    """Raise the `refusal` of what a library or the system raises in the block."""
    try:
        yield
    except (LambdamuError, MemoryError):
        raise
    except kinds as error:
        raise refusal(error) from None


def explained(error: Exception) -> LambdamuError:
    """Any error, in words for the user."""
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
    """A user's text for a message: in quotes, short, and free of control characters."""
    shown = printable(text_without_secrets(str(text)))
    return f'"{shown[:most]}…"' if len(shown) > most else f'"{shown}"'


def printable(text: str) -> str:
    """`text` with characters that a terminal would act on written as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(names: Iterable[object], most: int = 12) -> str:
    """`names` with commas, cut short after `most`."""
    shown = [printable(text_without_secrets(str(name)))[:200] for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(number: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def choose_from(wrong: str, known: Iterable[str], kind: str) -> str:
    """The remedy for an unknown name: the nearest one, and what there is."""
    names = list(known)
    if not names:
        return f"There are no {kind}."
    near = difflib.get_close_matches(wrong, names, n=1)
    hint = f"Did you mean {quoted(near[0])}? " if near else ""
    return f"{hint}The {kind} are: {listed(names, 30)}."
