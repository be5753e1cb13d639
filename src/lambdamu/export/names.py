"""Users' names as identifiers and comments that every target accepts."""

import itertools
import re
import unicodedata
from collections.abc import Iterable

from lambdamu.core.errors import InputError, printable, quoted

_LONGEST = 80


def identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """A different identifier for each name. The `prefix` keeps them clear of reserved words."""
    taken: dict[str, None] = {}
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        signs_spelt_out = re.sub(r"(?<![A-Za-z0-9])-(?=\d)", "minus", letters)
        plain = "_".join([prefix, *re.findall(r"[A-Za-z0-9]+", signs_spelt_out)])[:_LONGEST]
        numbered = itertools.chain([plain], (f"{plain}_{n}" for n in itertools.count(2)))
        taken[next(candidate for candidate in numbered if candidate not in taken)] = None
    return list(taken)


def prefix_of(name: str, prefix: str) -> str:
    """`prefix` with the user's `name` for a whole file, which keeps two files' names apart."""
    (plain,) = identifiers(prefix, [name])
    if name and (plain == prefix or len(plain) > _LONGEST // 2):
        remedy = f"Use up to {_LONGEST // 2 - len(prefix) - 1} Latin letters or digits."
        raise InputError(f"{quoted(name)} gives no identifier.", remedy, "--name")
    return plain


def comments(lines: Iterable[str]) -> list[str]:
    """`lines` as // comments in plain ASCII, which no text can break out of."""
    return ["// " + printable(line).encode("ascii", "backslashreplace").decode() for line in lines]
