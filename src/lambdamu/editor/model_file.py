"""The one file that the editor writes."""

import codecs
import difflib
import os
import re
from pathlib import Path

from lambdamu.core.errors import InputError
from lambdamu.core.files import document_bytes, document_text, encoding_of
from lambdamu.core.files.outputs import written_whole
from lambdamu.editor.text.writing import in_one_line

# The browser sends and gets the text in one message, and each edit reads all of it again.
LARGEST_MODEL_BYTES = 500_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class ChangedOnDisk(Exception):
    """Something else has written the file since the editor last read or wrote it."""


class ModelFile:
    """`text` is what it held then, with plain line ends. It keeps its encoding and line ends."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() == ".drn":
            remedy = "Solve it as it is, or write the model in YAML."
            raise InputError("is a DRN file, which the editor does not write.", remedy, str(path))
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise InputError("is in no folder that exists.", "Make the folder first.", str(path))
        self.path = path
        self.load()

    def load(self) -> None:
        """Read it again. One that does not exist begins a new model."""
        found = self._on_disk()
        text = f"format: 1\nname: {in_one_line(self.path.stem)}\n"
        if found is not None and len(found) > LARGEST_MODEL_BYTES:
            cause = f"is larger than {LARGEST_MODEL_BYTES // 1000} kB, too large for the editor."
            raise InputError(cause, "Use a text editor, or components.", str(self.path))
        if found is not None:
            text = document_text(found, self.path)
        self._bytes, self.text = found, re.sub(r"\r\n?", "\n", text)
        self._line_end = "\r\n" if 2 * text.count("\r\n") > text.count("\n") else "\n"

    @property
    def exists(self) -> bool:
        """Whether it did when it was last read or written."""
        return self._bytes is not None

    @property
    def has_changed(self) -> bool:
        """Whether it no longer holds what was last read or written."""
        try:
            return self._on_disk() != self._bytes
        except InputError:
            return True

    def save(self, text: str, overwrite: bool = False) -> None:
        """Write all of `text` or nothing. If that is what it holds, it is not touched."""
        has_changed = self.has_changed
        if has_changed and not overwrite:
            raise ChangedOnDisk
        if text == self.text and self.exists and not has_changed:
            return
        if self.path.exists() and not os.access(self.path, os.W_OK):
            raise InputError("is read-only. Nothing was changed.", "Allow writing.", str(self.path))
        content = self._bytes if text == self.text and self._bytes else self._encoded(text)
        with written_whole(self.path) as scratch:
            scratch.write_bytes(content)
        self._bytes, self.text = content, text

    def changes(self, text: str) -> str:
        """What `text` has that is not saved, as a unified diff."""
        before, name = self.text.splitlines() if self.exists else [], str(self.path)
        return "\n".join(difflib.unified_diff(before, text.splitlines(), name, name, lineterm=""))

    def _on_disk(self) -> bytes | None:
        if self.path.exists() and not self.path.is_file():
            raise InputError("is not a file.", "Give the name of a model file.", str(self.path))
        return document_bytes(self.path) if self.path.exists() else None

    def _encoded(self, text: str) -> bytes:
        before = self._bytes or b""
        mark = next((mark for mark in _MARKS if before.startswith(mark)), b"")
        encoding = _MARKS.get(mark) or encoding_of(before)
        return mark + text.replace("\n", self._line_end).encode(encoding, "backslashreplace")
