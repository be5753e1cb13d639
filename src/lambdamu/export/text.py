"""What all writers share: a file's heading and text, and safe forms of the user's names."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree import ElementTree as xml

from lambdamu.core.errors import InputError, printable, quoted

_LONGEST_IDENTIFIER = 80
_LONGEST_PREFIX = _LONGEST_IDENTIFIER // 2


class Heading(NamedTuple):
    """What a writer puts at the head of its file: a name, the unit of time, and notes."""

    name: str
    unit: str
    notes: Sequence[str]

    def with_notes(self, notes: Sequence[str]) -> "Heading":
        """A copy of this heading, with further notes at the end."""
        return self._replace(notes=[*self.notes, *notes])


class Written(NamedTuple):
    """The text of an exported file, and a sentence on each approximation in it."""

    text: str
    approximations: Sequence[str] = ()


def identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """A distinct identifier for each name, made of ASCII letters, digits and underscores.

    The `prefix` keeps identifiers clear of reserved words. A minus sign is spelt out, so that
    'rain=-5' and 'rain=5' differ. Names that would still give the same identifier are numbered.
    """
    taken: dict[str, None] = {}
    for name in names:
        ascii_name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        ascii_name = re.sub(r"(?<![A-Za-z0-9])-(?=\d)", "minus", ascii_name)
        stem = "_".join([prefix, *re.findall(r"[A-Za-z0-9]+", ascii_name)])[:_LONGEST_IDENTIFIER]
        candidates = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        taken[next(candidate for candidate in candidates if candidate not in taken)] = None
    return list(taken)


def file_prefix(prefix: str, name: str) -> str:
    """The `prefix` extended by the user's --name, which keeps two files' identifiers apart."""
    (extended,) = identifiers(prefix, [name])
    if name and (extended == prefix or len(extended) > _LONGEST_PREFIX):
        remedy = f"Use up to {_LONGEST_PREFIX - len(prefix) - 1} Latin letters or digits."
        raise InputError(f"{quoted(name)} gives no identifier.", remedy, "--name")
    return extended


def comments(lines: Iterable[str]) -> list[str]:
    """The lines as // comments in printable ASCII, so that no text can break out of them."""
    return ["// " + printable(line).encode("ascii", "backslashreplace").decode() for line in lines]


def xml_text(root: xml.Element) -> str:
    """The text of an XML file, indented and with its declaration."""
    xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, "unicode")}\n'
