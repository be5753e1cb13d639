"""Running the jobs that have changed, several at a time, each once the one it needs has ended."""

import os
import time
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path, PurePath
from queue import SimpleQueue
from typing import Any, NamedTuple

from lambdamu.batch.fingerprint import Fingerprints, file_sha256
from lambdamu.batch.folder import ResultFolder
from lambdamu.batch.jobs import PRINTED, RATES, REPORT, Batch, Job
from lambdamu.batch.outcome import Outcome
from lambdamu.batch.process import run_command
from lambdamu.core.children.child import Child, Message
from lambdamu.core.children.guardian import GRACE_S
from lambdamu.core.children.inside import Kind
from lambdamu.core.command_line import shell_line
from lambdamu.core.errors import ERROR_MARK, NOT_MET, REFUSED, explained


class _Started(NamedTuple):
    job: Job
    # Its exit code is not yet known.
    outcome: Outcome
    fingerprint_now: Callable[[], str | None]
    began_s: float


class Runner:
    """`main` is the entry point of the command. With `force`, no job counts as unchanged."""

    def __init__(
        self, batch: Batch, folder: ResultFolder, main: Callable[[], None], force: bool
    ) -> None:
        self._batch, self._folder, self._main, self._force = batch, folder, main, force
        self._fingerprints = Fingerprints(batch.folder)
        self._ended: dict[str, Outcome] = {}
        self._inbox = SimpleQueue[Message]()
        self._running: dict[Child, _Started] = {}
        # A process takes one job after another, as starting it takes longer than most.
        self._idle: list[Child] = []

    def outcomes(self, at_once: int) -> Generator[Outcome, None, None]:
        """Of every job, as it ends."""
        waiting = list(self._batch.jobs)
        try:
            while waiting or self._running:
                ready = next((j for j in waiting if j.needs in (None, *self._ended)), None)
                if ready and len(self._running) < at_once:
                    waiting.remove(ready)
                    outcome = self._begin(ready)
                else:
                    outcome = self._take(self._inbox.get())
                if outcome:
                    self._ended[outcome.job] = outcome
                    yield outcome
        finally:
            for child in self._running:
                child.close(GRACE_S)
            for child in self._idle:
                child.close()

    def _begin(self, job: Job) -> Outcome | None:
        """None if the job is running now."""
        folder = self._folder
        rates = self._relative(folder.current(job.needs) / RATES) if job.needs else None
        words = job.words(self._relative(folder.working(job.name)), rates)
        shown = list(map(folder.as_final, words))
        outcome = Outcome(job=job.name, command=shell_line(["lambdamu", *shown]), exit_code=REFUSED)
        if job.needs and not self._ended[job.needs].has_results:
            folder.begin(job.name)
            error = f"It was not run, as {job.needs} gave no rates."
            return folder.record(outcome.model_copy(update={"error": error}))
        of_rates = [file_sha256(self._batch.folder / rates)] if rates else []
        fingerprint_now = partial(self._fingerprints.of, [*shown, *of_rates], job.reads())
        fingerprint = fingerprint_now()
        if fingerprint and not self._force and (known := folder.unchanged(job.name, fingerprint)):
            return known
        folder.begin(job.name)
        child = self._idle.pop() if self._idle else Child(self._inbox)
        outcome = outcome.model_copy(update={"fingerprint": fingerprint})
        self._running[child] = _Started(job, outcome, fingerprint_now, time.monotonic())
        printed = folder.working(job.name) / PRINTED
        child.ask(partial(run_command, self._main, words, self._batch.folder, printed))
        return None

    def _take(self, message: Message) -> Outcome | None:
        """The outcome of the job that `message` ends, if it ends one."""
        child, kind, content = message
        if child not in self._running:
            if child in self._idle:
                self._idle.remove(child)
                child.close()
            return None
        if kind is Kind.RETURNED:
            self._idle.append(child)
            cause = f"The job ended with the exit code {content}, and without results."
            return self._end(self._running.pop(child), content, cause)
        if kind is Kind.RAISED:
            cause = str(explained(content))
        else:
            cause = f"The job {child.cause_of_death()}. If memory ran out, try --jobs 1."
        child.close()
        return self._end(self._running.pop(child), REFUSED, cause)

    def _end(self, started: _Started, exit_code: int, cause: str) -> Outcome:
        """`cause` serves if the job has no results, and has not said why."""
        job, outcome, fingerprint_now, began_s = started
        folder = self._folder.working(job.name)
        found: dict[str, Any] = {"seconds": time.monotonic() - began_s}
        is_written = all((folder / name).exists() for name in (job.results_name, REPORT))
        if exit_code in (0, NOT_MET) and is_written:
            outcome, found["exit_code"] = outcome.with_results_in(folder, job), exit_code
        else:
            found["error"] = self._error_in(folder) or cause
        if fingerprint_now() != outcome.fingerprint:
            # Its logs changed as it ran, so it is not known which content it has read.
            found["fingerprint"] = None
        return self._folder.record(outcome.model_copy(update=found))

    def _error_in(self, folder: Path) -> str:
        path = folder / PRINTED
        printed = path.read_text("utf-8", "replace") if path.exists() else ""
        return self._folder.as_final(f"\n{printed}".partition(f"\n{ERROR_MARK}")[2].strip())

    def _relative(self, path: Path) -> PurePath:
        """To the batch file, as all paths of a job are; so a project's folder can move."""
        path, start = path.resolve(), self._batch.folder
        is_near = path.parts[:2] == start.parts[:2]
        return PurePath(os.path.relpath(path, start)) if is_near else path
