"""Inspections written to disk as they come, and put into the store when their run ends."""

import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from lambdamu.core.errors import InputError, refusing
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import Unwritable, writing
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.adding import add_logs
from lambdamu.ingest.store.catalogue import key_of
from lambdamu.ingest.store.folder import JOURNALS, changing
from lambdamu.ingest.store.reconciling import Arrival

_OPTIONS = ReadingOptions(time="time", run=("run",), state="state", layout="samples")


class Journal:
    """One run's rows, as JSON Lines in a hidden folder of the store."""

    def __init__(self, store: PathLike, run: str) -> None:
        self._store, self.run = store, run
        recover(store)
        self._path = Path(store, JOURNALS, f"{key_of(run)}.jsonl")
        self._lock = FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        cause = f"the run {run} is being recorded already."
        unless_taken = refusing(lambda _: InputError(cause, "Wait for it.", str(store)), Timeout)
        with writing(self._path), unless_taken:
            self._lock.acquire()
            self._file = self._path.open("w", encoding="utf-8")

    def write(self, row: Mapping[str, Any]) -> None:
        """Add a row, which survives the end of this process."""
        with writing(self._path):
            self._file.write(_line(self.run, row))
            self._file.flush()

    def close(self, about: Mapping[str, Any] = {}) -> None:
        """Put the rows into the store, in place of an earlier run of this name."""
        if not self._file.closed:
            self._file.close()
            try:
                _land(self._store, self._path, about)
            except Unwritable as error:
                cause = f"cannot take the run {self.run}, whose rows wait in {JOURNALS}."
                raise Unwritable(cause, error.remedy, error.place) from None
            finally:
                self._lock.release()


class RecordedRun(NamedTuple):
    """A run whose rows are all known, and the conditions that they have in common."""

    name: str
    rows: Iterable[Mapping[str, Any]]
    conditions: Mapping[str, str]


def store_runs(
    store: PathLike,
    runs: Sequence[RecordedRun],
    about: Mapping[str, Any],
    replace: bool,
    keep_copies: bool,
) -> list[Arrival]:
    """Put in all of `runs` or none, as `add_logs` does."""
    with tempfile.TemporaryDirectory() as folder:
        sources = []
        for number, run in enumerate(runs):
            path = Path(folder, f"{number}.jsonl")
            with writing(path), path.open("w", encoding="utf-8") as file:
                file.writelines(_line(run.name, row) for row in run.rows)
            sources.append(_source(run.name, path, run.conditions))
        options = _OPTIONS.adding({"keep_copies": keep_copies})
        return add_logs(store, sources, options, replace, about)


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
        source = _source(json.loads(first)["run"], path, {})
        add_logs(store, [source], _OPTIONS.adding({"keep_copies": True}), True, about)
    path.unlink()


def _source(run: str, path: Path, conditions: Mapping[str, str]) -> Source:
    return Source(run, constants=conditions, location=str(path), identity=f"run {run}")


def _line(run: str, row: Mapping[str, Any]) -> str:
    return json.dumps({"run": run, **row}, default=_plain) + "\n"


def _plain(value: Any) -> Any:
    """NumPy's numbers as numbers, and anything else as text."""
    return value.item() if getattr(value, "ndim", None) == 0 else str(value)
