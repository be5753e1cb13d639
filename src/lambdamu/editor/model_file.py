"""Read and save the model file, keeping its encoding and line ends and noticing outside changes."""

import codecs
import difflib
import os
import re
from pathlib import Path

from lambdamu.core.errors import InputError
from lambdamu.core.files import document_bytes, document_text, encoding_of, written_whole
from lambdamu.editor.text.splices import inline_yaml

# The browser sends and gets the text in one message, and each edit reads all of it again.
_LARGEST_MODEL_BYTES = 500_000
# UTF-32 comes first, as its little-endian byte-order mark begins with that of UTF-16.
_ENCODING_OF_BOM = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class ChangedOnDisk(Exception):
    """Something else has written the file since the editor last read or wrote it."""


class ModelFile:
    """The file that is being edited, which need not exist yet.

    `text` is what the file held when it was last read or saved, with a line feed for each line end.
    """

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() == ".drn":
            remedy = "Solve it as it is, or write the model in YAML."
            raise InputError("is a DRN file, which the editor does not write.", remedy, str(path))
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise InputError("is in no folder that exists.", "Make the folder first.", str(path))
        self.path = path
        self._known_bytes: bytes | None = None
        self.load()

    @property
    def exists(self) -> bool:
        """Whether the file existed when it was last read or saved."""
        return self._known_bytes is not None

    @property
    def is_deleted(self) -> bool:
        """Whether the file has gone since it was last read or saved."""
        return self.exists and not self.path.exists()

    @property
    def has_changed(self) -> bool:
        """Whether the file no longer holds what was last read or saved."""
        try:
            return self._bytes_on_disk() != self._known_bytes
        except InputError:
            return True

    def load(self) -> None:
        """Read the file. If it has never existed, the text is that of a new model."""
        content = self._bytes_on_disk()
        if content is None and self.exists:
            raise InputError("has been deleted.", "Save to write it anew.", str(self.path))
        if content is None:
            text = f"format: 1\nname: {inline_yaml(self.path.stem)}\n"
        elif len(content) > _LARGEST_MODEL_BYTES:
            cause = f"is larger than {_LARGEST_MODEL_BYTES // 1000} kB, too large for the editor."
            raise InputError(cause, "Use a text editor, or components.", str(self.path))
        else:
            text = document_text(content, self.path)
        self._known_bytes = content
        self.text = re.sub(r"\r\n?", "\n", text)
        # A file with mixed line ends is saved with those that most of its lines have.
        self._line_end = "\r\n" if 2 * text.count("\r\n") > text.count("\n") else "\n"

    def save(self, text: str, overwrite: bool = False) -> None:
        """Write all of `text` or nothing. A file that holds it already is not touched.

        Raises ChangedOnDisk if something else has written the file, unless `overwrite` is given.
        """
        has_changed = self.has_changed
        if has_changed and not overwrite:
            raise ChangedOnDisk
        is_same_text = text == self.text
        if is_same_text and self.exists and not has_changed:
            return
        if self.path.exists() and not os.access(self.path, os.W_OK):
            raise InputError("is read-only. Nothing was changed.", "Allow writing.", str(self.path))
        content = self._known_bytes if is_same_text and self._known_bytes else self._encode(text)
        with written_whole(self.path) as scratch:
            scratch.write_bytes(content)
        self._known_bytes = content
        self.text = text

    def diff(self, text: str) -> str:
        """The unified diff from the saved text to `text`."""
        saved = self.text.splitlines() if self.exists and not self.is_deleted else []
        name = str(self.path)
        return "\n".join(difflib.unified_diff(saved, text.splitlines(), name, name, lineterm=""))

    def _bytes_on_disk(self) -> bytes | None:
        if not self.path.exists():
            return None
        if not self.path.is_file():
            raise InputError("is not a file.", "Give the name of a model file.", str(self.path))
        return document_bytes(self.path)

    def _encode(self, text: str) -> bytes:
        """The bytes of `text`, with the file's byte-order mark, encoding and line ends."""
        known_bytes = self._known_bytes or b""
        bom = next((bom for bom in _ENCODING_OF_BOM if known_bytes.startswith(bom)), b"")
        encoding = _ENCODING_OF_BOM.get(bom) or encoding_of(known_bytes)
        return bom + text.replace("\n", self._line_end).encode(encoding, "backslashreplace")
