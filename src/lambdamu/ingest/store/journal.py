"""Storing runs that lambdamu records itself, by harvesting or judging.

A run's rows are first written as JSON Lines, which are then ingested like any other log. A
`Journal` writes them as they come, so that they survive if the process dies.
"""

import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from lambdamu.core.errors import InputError, refusing
from lambdamu.core.files import PathLike, Unwritable, writing
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.adding import add_logs
from lambdamu.ingest.store.folder import JOURNALS, changing
from lambdamu.ingest.store.part import short_hash
from lambdamu.ingest.store.reconciling import Arrival

_OPTIONS = ReadingOptions(time="time", run=("run",), state="state", layout="samples")


class Journal:
    """The rows of a run that is being recorded, in a locked, hidden file of the store."""

    def __init__(self, store: PathLike, run: str) -> None:
        self.run = run
        self._store = store
        recover(store)
        self._path = Path(store, JOURNALS, f"{short_hash(run)}.jsonl")
        self._lock = FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        taken = InputError(f"the run {run} is being recorded already.", "Wait for it.", str(store))
        with writing(self._path), refusing(lambda _: taken, Timeout):
            self._lock.acquire()
            self._file = self._path.open("w", encoding="utf-8")

    def write(self, row: Mapping[str, Any]) -> None:
        """Add a row, which survives the end of this process."""
        with writing(self._path):
            self._file.write(_json_line(self.run, row))
            self._file.flush()

    def close(self, about: Mapping[str, Any] = {}) -> None:
        """Store the rows with `about` in their record, in place of any run of this name."""
        if not self._file.closed:
            self._file.close()
            try:
                _store_journal(self._store, self._path, about)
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
    """Add all of `runs` to the store or none, as `add_logs` does."""
    with tempfile.TemporaryDirectory() as folder:
        sources = []
        for number, run in enumerate(runs):
            path = Path(folder, f"{number}.jsonl")
            with writing(path), path.open("w", encoding="utf-8") as file:
                file.writelines(_json_line(run.name, row) for row in run.rows)
            sources.append(_run_source(run.name, path, run.conditions))
        options = _OPTIONS.adding({"keep_copies": keep_copies})
        return add_logs(store, sources, options, replace, about)


def recover(store: PathLike) -> None:
    """Create the store if need be, and store the journals of runs whose process has died."""
    with changing(store):
        Path(store, JOURNALS).mkdir(exist_ok=True)
    for path in sorted(Path(store, JOURNALS).glob("*.jsonl")):
        # A journal that is locked is still being written.
        with suppress(Timeout, FileNotFoundError), FileLock(f"{path}.lock", timeout=0):
            _store_journal(store, path, {})


def _store_journal(store: PathLike, path: Path, about: Mapping[str, Any]) -> None:
    """Store a journal's rows, if it has a whole one, and delete it."""
    with path.open(encoding="utf-8") as file:
        first_line = file.readline()
    if first_line.endswith("\n"):
        source = _run_source(json.loads(first_line)["run"], path, {})
        options = _OPTIONS.adding({"keep_copies": True})
        add_logs(store, [source], options, replace=True, about=about)
    path.unlink()


def _run_source(run: str, path: Path, conditions: Mapping[str, str]) -> Source:
    return Source(run, constants=conditions, location=str(path), identity=f"run {run}")


def _json_line(run: str, row: Mapping[str, Any]) -> str:
    return json.dumps({"run": run, **row}, default=_json_value) + "\n"


def _json_value(value: Any) -> Any:
    """What JSON gets for a value that it cannot hold: a NumPy scalar's number, or else text."""
    return value.item() if getattr(value, "ndim", None) == 0 else str(value)
