"""Inspections written to disk as they come, and put into the store when their run ends."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, unwritable
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.adding import add_logs
from lambdamu.ingest.store.folder import JOURNALS, changing

_OPTIONS = ReadingOptions(time="time", run=("run",), state="state", layout="samples")


class Journal:
    """One run's rows, as JSON Lines in a hidden folder of the store."""

    def __init__(self, store: PathLike, run: str) -> None:
        self._store, self.run = store, run
        recover(store)
        self._path = Path(store, JOURNALS, hashlib.sha256(run.encode()).hexdigest()[:20] + ".jsonl")
        self._lock = FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        try:
            self._lock.acquire()
            self._file = self._path.open("w", encoding="utf-8")
        except Timeout:
            raise InputError(
                f"the run {run} is being recorded already.", "Wait for it.", str(store)
            ) from None
        except OSError as error:
            raise unwritable(self._path, error) from None

    def write(self, row: Mapping[str, Any]) -> None:
        """Add a row, which survives the end of this process."""
        try:
            self._file.write(json.dumps({"run": self.run, **row}, default=_plain) + "\n")
            self._file.flush()
        except OSError as error:
            raise unwritable(self._path, error) from None

    def close(self, about: Mapping[str, Any] = {}) -> None:
        """Put the rows into the store, in place of an earlier run of this name."""
        if not self._file.closed:
            self._file.close()
            try:
                _land(self._store, self._path, about)
            finally:
                self._lock.release()


def recover(store: PathLike) -> None:
    """Make sure of the store, and put in the rows of recordings whose process died."""
    with changing(store):
        Path(store, JOURNALS).mkdir(exist_ok=True)
    for path in sorted(Path(store, JOURNALS).glob("*.jsonl")):
        with suppress(Timeout, FileNotFoundError), FileLock(f"{path}.lock", timeout=0):
            _land(store, path, {})


def _land(store: PathLike, path: Path, about: Mapping[str, Any]) -> None:
    with path.open(encoding="utf-8") as file:
        first = file.readline()
    if first.endswith("\n"):
        run = json.loads(first)["run"]
        source = Source(run, location=str(path), identity=f"run {run}")
        add_logs(store, [source], _OPTIONS, replace=True, keep_copies=True, about=about)
    path.unlink()


def _plain(value: Any) -> Any:
    """NumPy's numbers as numbers, and anything else as text."""
    return value.item() if getattr(value, "ndim", None) == 0 else str(value)
