"""Users' names as identifiers and comments that every target accepts."""

import re
import unicodedata
from collections.abc import Iterable

from lambdamu.core.errors import printable


def identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """A different identifier for each name. The `prefix` keeps them clear of reserved words."""
    found: dict[str, None] = {}
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        plain = "_".join(
            [
                prefix,
                *re.findall(r"[A-Za-z0-9]+", re.sub(r"(?<![A-Za-z0-9])-(?=\d)", "minus", letters)),
            ]
        )[:80]
        found[
            next(
                c
                for n in range(len(found) + 1)
                if (c := plain + f"_{n + 1}" * bool(n)) not in found
            )
        ] = None
    return list(found)


def comments(lines: Iterable[str]) -> list[str]:
    """`lines` as // comments in plain ASCII, which no text can break out of."""
    return ["// " + printable(line).encode("ascii", "backslashreplace").decode() for line in lines]
