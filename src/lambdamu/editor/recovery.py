"""Keep unsaved changes in a file beside the model, so that they outlast any end of the editor."""

import itertools
import os
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from lambdamu.core.errors import InputError
from lambdamu.core.files import document_bytes, written_whole

_SUFFIX = ".unsaved"
# The model may be private, so only its owner may read a copy.
_OWNER_ONLY = 0o600


class LeftCopy(NamedTuple):
    """A recovery copy that an earlier editor has left, and whether the model was written since."""

    path: Path
    text: str
    written: datetime
    is_outdated: bool


class Recovery:
    """The recovery copies of the file `model`: MODEL.unsaved, MODEL.unsaved-2 and so on.

    Each editor takes a free name, and so never writes over the copy of another.

    Attributes
    ----------
    path
        This editor's copy, while there are unsaved changes.
    left
        The copies that were there at the start, the newest first.
    fault
        Why the last copy could not be written; empty if it could.
    """

    def __init__(self, model: Path) -> None:
        self._model = model
        self.path: Path | None = None
        self.left = sorted(self._find_left(), key=lambda copy: copy.written, reverse=True)
        self.fault = ""
        self._kept_text: str | None = None

    def keep(self, text: str | None) -> None:
        """Make the copy hold `text`. With None, nothing is unsaved, and the copy is removed."""
        self.fault = ""
        if text is None:
            if self.path:
                _remove(self.path)
            self.path = None
        elif not (self.path and self.path.exists() and text == self._kept_text):
            path = self.path or self._free_path()
            try:
                with written_whole(path) as scratch:
                    scratch.touch()
                    scratch.chmod(_OWNER_ONLY)
                    scratch.write_bytes(text.encode(errors="backslashreplace"))
            except InputError as error:
                self.fault = error.cause
            else:
                self.path, self._kept_text = path, text

    def discard(self, copy: LeftCopy) -> None:
        """Delete one of the copies that were `left`."""
        self.left.remove(copy)
        _remove(copy.path)

    def _free_path(self) -> Path:
        numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
        paths = (Path(f"{self._model}{_SUFFIX}{number}") for number in numbers)
        return next(path for path in paths if not os.path.lexists(path))

    def _find_left(self) -> list[LeftCopy]:
        folder, name = self._model.parent, re.escape(self._model.name + _SUFFIX) + r"(-\d+)?"
        saved_s = self._model.stat().st_mtime if self._model.exists() else 0
        copies = []
        for path in (p for p in folder.glob("*") if re.fullmatch(name, p.name) and p.is_file()):
            # A copy that cannot be read is another user's.
            with suppress(InputError):
                text = document_bytes(path).decode(errors="replace")
                written_s = path.stat().st_mtime
                written = datetime.fromtimestamp(written_s).astimezone()
                copies.append(LeftCopy(path, text, written, written_s < saved_s))
        return copies


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
