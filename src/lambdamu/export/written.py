"""What every writer is given for the head of its file, and what it returns."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree as xml


class Heading(NamedTuple):
    """The `name` of what is written, its `unit` of time, and the `notes` for its readers."""

    name: str
    unit: str
    notes: Sequence[str]

    def with_notes(self, notes: Sequence[str]) -> "Heading":
        """The same with further notes."""
        return self._replace(notes=[*self.notes, *notes])


class Written(NamedTuple):
    """A file's `text`, and what had to be approximated in it."""

    text: str
    approximations: Sequence[str] = ()


def xml_text(root: xml.Element) -> str:
    """An XML file, indented."""
    xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, "unicode")}\n'
