"""Running the jobs that have changed, several at a time, each once the one it needs has ended."""

import multiprocessing.connection
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from lambdamu.batch import process
from lambdamu.batch.fingerprint import Fingerprints, file_sha256
from lambdamu.batch.folder import ResultFolder
from lambdamu.batch.jobs import PRINTED, RATES, REPORT, Batch, Job
from lambdamu.batch.outcome import Outcome
from lambdamu.core.command_line import shell_line
from lambdamu.core.errors import ERROR_MARK, NOT_MET, REFUSED


class _Started(NamedTuple):
    job: Job
    # Its exit code is not yet known.
    outcome: Outcome
    process: Any
    began_s: float


class Runner:
    """`main` is the entry point of the command. With `force`, no job counts as unchanged."""

    def __init__(
        self, batch: Batch, folder: ResultFolder, main: Callable[[], None], force: bool
    ) -> None:
        self._batch, self._folder, self._main, self._force = batch, folder, main, force
        self._fingerprints = Fingerprints(batch.folder)
        self._ended: dict[str, Outcome] = {}

    def outcomes(self, at_once: int) -> Iterator[Outcome]:
        """Of every job, as it ends."""
        waiting, running = list(self._batch.jobs), dict[int, _Started]()
        try:
            while waiting or running:
                ready = next((j for j in waiting if j.needs in (None, *self._ended)), None)
                if ready and len(running) < at_once:
                    waiting.remove(ready)
                    found = self._begin(ready)
                else:
                    ended: Any = multiprocessing.connection.wait(running)[0]
                    found = self._end(running.pop(ended))
                if isinstance(found, _Started):
                    running[found.process.sentinel] = found
                else:
                    self._ended[found.job] = found
                    yield found
        finally:
            for started in running.values():
                process.stop(started.process)

    def _begin(self, job: Job) -> Outcome | _Started:
        folder = self._folder
        rates = self._relative(folder.current(job.needs) / RATES) if job.needs else None
        words = job.words(self._relative(folder.waiting(job.name)), rates)
        shown = list(map(folder.as_final, words))
        outcome = Outcome(job=job.name, command=shell_line(["lambdamu", *shown]), exit_code=REFUSED)
        if job.needs and not self._ended[job.needs].has_results:
            folder.begin(job.name)
            error = f"It was not run, as {job.needs} gave no rates."
            return folder.record(outcome.model_copy(update={"error": error}))
        of_rates = [file_sha256(self._batch.folder / rates)] if rates else []
        fingerprint = self._fingerprints.of([*shown, *of_rates], job.reads())
        if fingerprint and not self._force and (known := folder.unchanged(job.name, fingerprint)):
            return known
        folder.begin(job.name)
        started = process.start(
            self._main, words, self._batch.folder, folder.waiting(job.name) / PRINTED
        )
        outcome = outcome.model_copy(update={"fingerprint": fingerprint})
        return _Started(job, outcome, started, time.monotonic())

    def _end(self, started: _Started) -> Outcome:
        job, outcome, own, began_s = started
        own.join()
        folder, found = self._folder.waiting(job.name), dict[str, Any]()
        # Python also ends with 1 if it fails before the command has begun.
        is_written = all((folder / name).exists() for name in (job.results_name, REPORT))
        if own.exitcode in (0, NOT_MET) and is_written:
            outcome, found["exit_code"] = outcome.with_results_in(folder, job), own.exitcode
        else:
            found["error"] = self._error_in(folder) or process.cause_of_death(own.exitcode)
        outcome = outcome.model_copy(update=found | {"seconds": time.monotonic() - began_s})
        return self._folder.record(outcome)

    def _error_in(self, folder: Path) -> str:
        path = folder / PRINTED
        printed = path.read_text("utf-8", "replace") if path.exists() else ""
        return self._folder.as_final(f"\n{printed}".partition(f"\n{ERROR_MARK}")[2].strip())

    def _relative(self, path: Path) -> PurePath:
        """To the batch file, as all paths of a job are; so a project's folder can move."""
        path, start = path.resolve(), self._batch.folder
        is_near = path.parts[:2] == start.parts[:2]
        return PurePath(os.path.relpath(path, start)) if is_near else path
