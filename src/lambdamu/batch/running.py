"""Running a batch: the jobs that have changed, several at a time, in child processes.

A job starts once the jobs whose rates it needs have ended. Not even a crash stops the other jobs.
"""

import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath
from queue import SimpleQueue
from typing import NamedTuple

from lambdamu.batch.folder import ResultFolder
from lambdamu.batch.jobs import PRINTED, RATES, REPORT, Batch, Job, read_batch
from lambdamu.batch.record import Fingerprints, Outcome, file_sha256
from lambdamu.batch.summary import Summary, unfinished_summaries
from lambdamu.core.children import Child, Kind, Message
from lambdamu.core.errors import ERROR_MARK, NOT_MET, REFUSED, LambdamuError, explained, shell_line
from lambdamu.core.guardian import GRACE_S
from lambdamu.core.parallel import MOST_THREADS, cores


def run_batch(
    file: Path,
    output: Path,
    main: Callable[[], None],
    announce: Callable[[str], None],
    force: bool = False,
    jobs: int | None = None,
    fail_on: str | None = None,
) -> Summary:
    """Run the batch in `file`, and publish its results in the folder `output`.

    `main` is the entry point of the `lambdamu` command, which runs each job. `announce` gets a line
    as each job ends. With `force`, unchanged jobs run too. `jobs` is how many run at a time.
    `fail_on` is the gate of all jobs, in place of any that the file gives.
    """
    folder = ResultFolder(output)
    with folder.without_last_verdicts(partial(unfinished_summaries, file)):
        batch = read_batch(file, fail_on)
        with folder.reserved_for(batch):
            runner = _Runner(batch, folder, main, force)
            outcomes = runner.run(jobs or min(cores(), MOST_THREADS), announce)
            summary = Summary(batch, outcomes, folder.former_jobs(batch))
            folder.publish(outcomes, summary.files())
    return summary


def record_refusal(output: Path, refusal: str) -> None:
    """Replace any verdicts in the folder `output` by the reason why a batch could not start."""
    with suppress(LambdamuError):
        ResultFolder(output).withdraw_verdicts(unfinished_summaries(None, refusal))


class _RunningJob(NamedTuple):
    job: Job
    # What is known at the start. The exit code is that of a refusal until the job shows otherwise.
    outcome: Outcome
    take_fingerprint: Callable[[], str | None]
    start_s: float


class _Runner:
    """The scheduler of one batch's jobs.

    `core.children.in_children` also keeps idle children, but cannot serve here. It takes a
    fixed list of tasks, and gives up all of them at the first failure. A job's command is known
    only once the job that it needs has ended, and a job that fails or dies must stop no other.
    """

    def __init__(
        self, batch: Batch, folder: ResultFolder, main: Callable[[], None], force: bool
    ) -> None:
        self._batch = batch
        self._folder = folder
        self._main = main
        self._force = force
        self._fingerprints = Fingerprints(batch.folder)
        self._ended: dict[str, Outcome] = {}
        self._inbox = SimpleQueue[Message]()
        self._running: dict[Child, _RunningJob] = {}
        # A process takes one job after another, because starting it takes longer than most jobs.
        self._idle: list[Child] = []

    def run(self, at_once: int, announce: Callable[[str], None]) -> list[Outcome]:
        """Return the outcomes in the order of the jobs. No child is left, however this ends."""
        jobs = self._batch.jobs
        pending = list(jobs)
        try:
            while pending or self._running:
                ready = [job for job in pending if {*job.needs.values()} <= self._ended.keys()]
                if ready and len(self._running) < at_once:
                    pending.remove(ready[0])
                    outcome = self._start(ready[0])
                else:
                    outcome = self._handle(self._inbox.get())
                if outcome:
                    self._ended[outcome.job] = outcome
                    took = "unchanged" if outcome.unchanged else f"{outcome.seconds:.1f} s"
                    count = f"[{len(self._ended)}/{len(jobs)}]"
                    announce(f"{count} {outcome.job}: {outcome.verdict} ({took})")
        finally:
            for child in self._running:
                child.close(GRACE_S)
            for child in self._idle:
                child.close()
        return [self._ended[job.name] for job in jobs]

    def _start(self, job: Job) -> Outcome | None:
        """Start `job`; or return its outcome at once, if it is unchanged or lacks its rates."""
        folder = self._folder
        rates = {
            n: self._relative(folder.current(needed) / RATES) for n, needed in job.needs.items()
        }
        words = job.words(self._relative(folder.working(job.name)), rates)
        final_words = [folder.with_final_paths(word) for word in words]
        command = shell_line(["lambdamu", *final_words])
        outcome = Outcome(job=job.name, command=command, exit_code=REFUSED, fail_on=job.fail_on)
        if lacking := [name for name in job.needs.values() if not self._ended[name].has_results]:
            folder.begin(job.name)
            error = f"It was not run, as {lacking[0]} gave no rates."
            return folder.record(outcome.updated(error=error))

        # The rates are hashed apart from the other inputs, as they may be waiting or final.
        rates_sha256 = [file_sha256(self._batch.folder / path) for path in rates.values()]
        hashed_words = [*final_words, *rates_sha256]
        take_fingerprint = partial(
            self._fingerprints.of, hashed_words, job.input_names(self._batch.folder)
        )
        fingerprint = take_fingerprint()
        reused = fingerprint and not self._force and folder.reusable_outcome(job.name, fingerprint)
        if reused:
            return reused

        folder.begin(job.name)
        child = self._idle.pop() if self._idle else Child(self._inbox)
        outcome = outcome.updated(fingerprint=fingerprint)
        self._running[child] = _RunningJob(job, outcome, take_fingerprint, time.monotonic())
        printed = folder.working(job.name) / PRINTED
        child.ask(partial(_run_in_child, self._main, words, self._batch.folder, printed))
        return None

    def _handle(self, message: Message) -> Outcome | None:
        """Act on a child's message, and return the outcome of the job that it ends, if any."""
        child, kind, content = message
        if child not in self._running:
            # A child without a job only ever reports its end.
            if child in self._idle:
                self._idle.remove(child)
                child.close()
            return None
        if kind is Kind.RETURNED:
            self._idle.append(child)
            cause = f"The job ended with the exit code {content}, and without results."
            return self._finish(self._running.pop(child), content, cause)
        if kind is Kind.RAISED:
            cause = str(explained(content))
        else:
            cause = f"The job {child.cause_of_death()}. If memory ran out, try --jobs 1."
        child.close()
        return self._finish(self._running.pop(child), REFUSED, cause)

    def _finish(self, running: _RunningJob, exit_code: int, fallback_error: str) -> Outcome:
        """Record a job's outcome. `fallback_error` serves if it failed without printing why."""
        job = running.job
        folder = self._folder.working(job.name)
        outcome = running.outcome.updated(seconds=time.monotonic() - running.start_s)
        has_files = all((folder / name).exists() for name in (job.results_name, REPORT))
        if exit_code in (0, NOT_MET) and has_files:
            outcome = outcome.with_results(folder / job.results_name).updated(exit_code=exit_code)
        else:
            outcome = outcome.updated(error=self._printed_error(folder) or fallback_error)
        if running.take_fingerprint() != outcome.fingerprint:
            # The inputs changed while the job ran, so it is not known which content it has read.
            outcome = outcome.updated(fingerprint=None)
        return self._folder.record(outcome)

    def _printed_error(self, folder: Path) -> str:
        """Return what the job printed after "Error: " at the start of a line, if anything."""
        path = folder / PRINTED
        printed = path.read_text("utf-8", "replace") if path.exists() else ""
        _, _, error = f"\n{printed}".partition(f"\n{ERROR_MARK}")
        return self._folder.with_final_paths(error.strip())

    def _relative(self, path: Path) -> PurePath:
        """Return `path` relative to the batch file, so that a project's folder can be moved.

        A path on another drive, or in another top-level folder, stays absolute.
        """
        path = path.resolve()
        if path.parts[:2] != self._batch.folder.parts[:2]:
            return path
        return PurePath(os.path.relpath(path, self._batch.folder))


def _run_in_child(
    main: Callable[[], None], words: Sequence[str], folder: Path, printed: Path
) -> int:
    """Run a command in `folder`, print into the file `printed`, and return the exit code."""
    original_stderr = os.dup(2)
    with printed.open("wb") as file:
        _redirect_output(file.fileno())
    os.chdir(folder)
    sys.argv = ["lambdamu", *words]
    try:
        main()
    except SystemExit as ending:
        return int(ending.code or 0)
    finally:
        _redirect_output(original_stderr)
        os.close(original_stderr)
    return 0


def _redirect_output(descriptor: int) -> None:
    """Send standard output and standard error to `descriptor`, line by line."""
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    sys.stdout = sys.stderr = open(1, "w", buffering=1, encoding="utf-8", closefd=False)  # noqa: SIM115
