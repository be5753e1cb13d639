"""Commands for the user to copy."""

import shlex
from collections.abc import Sequence

from lambdamu.core.addresses import without_secrets


def command_line(command: str, words: Sequence[str]) -> str:
    """'lambdamu estimate log.csv', quoted for a shell."""
    return shell_line(["lambdamu", command, *words])


def shell_line(words: Sequence[str]) -> str:
    """`words`, quoted for a shell, and without the secrets of addresses."""
    return " ".join(_shell_word(without_secrets(word)) for word in words)


def _shell_word(word: str) -> str:
    """In double quotes where they will do, as those work on Windows too."""
    special = set(word.replace("!=", "")) & set('"`$!\\')
    return shlex.quote(word) if special or shlex.quote(word) == word else f'"{word}"'
