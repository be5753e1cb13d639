"""The folder of a batch's results, in which new results replace the old ones together.

A job's results pass through three places:

    working   .lambdamu-waiting/_RANDOM/JOB   while the job runs
    waiting   .lambdamu-waiting/JOB           until all jobs have ended
    final     JOB

So a batch that is stopped changes no job's final results, and the next batch takes over the jobs
that are waiting. The summaries, in which CI reads the verdicts, say "not finished" from a batch's
start to its end.
"""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

from filelock import FileLock, Timeout

from lambdamu.batch.jobs import PRINTED, RECORD, REPORT, RESULTS, SUMMARY, Batch
from lambdamu.batch.record import Outcome, file_sha256, paths_named, recorded_outcome
from lambdamu.core.errors import InputError, LambdamuError, explained
from lambdamu.core.files import (
    refuse_address,
    refuse_overwriting,
    uninterrupted,
    unwritable,
    write_text,
)
from lambdamu.report.page import with_link_to_index

INDEX = "index.html"
JUNIT = "junit.xml"
_SUMMARIES = (JUNIT, INDEX, SUMMARY)
_NOT_FINISHED = "The batch has not finished: it is still running, or was stopped."
# The subfolder in which a failed job keeps its last results, so that no one takes them for today's.
_EARLIER = "earlier"
_WAITING = ".lambdamu-waiting"
_LOCK = ".lambdamu-lock"
# The files whose text may name a working or waiting folder, and is corrected. A rates file names
# none, and must stay as it is, because its hash is in the results of the models.
_FILES_WITH_PATHS = (PRINTED, REPORT, RESULTS)


class ResultFolder:
    """The output folder of a batch: a subfolder for each job, and the summaries."""

    def __init__(self, path: Path) -> None:
        refuse_address(path)
        self.path = Path(os.path.abspath(path))
        self._lock = FileLock(self.path / _LOCK, timeout=0)
        # No job's name begins with an underscore. The random part keeps a job that has survived
        # an earlier batch from writing among this batch's results.
        self._working_name = f"_{secrets.token_hex(4)}"

    def working(self, job: str) -> Path:
        return self.path / _WAITING / self._working_name / job

    def waiting(self, name: str) -> Path:
        return self.path / _WAITING / name

    def final(self, name: str) -> Path:
        return self.path / name

    def current(self, job: str) -> Path:
        """Return the folder that holds this batch's results of a job that has ended."""
        return self.waiting(job) if self.waiting(job).exists() else self.final(job)

    def with_final_paths(self, text: str) -> str:
        """Replace the working and waiting folders in `text` by the final ones."""
        # JSON doubles a backslash, which is the separator on Windows.
        for hidden, separator in product((self._working_name, _WAITING), (os.sep * 2, os.sep)):
            text = text.replace(hidden + separator, "")
        return text

    @contextmanager
    def without_last_verdicts(self, notices: Callable[[str], Mapping[str, str]]) -> Iterator[None]:
        """Replace an earlier batch's summaries by a notice that this batch has not finished.

        If the block fails, the notice gives the error. `notices` makes the files from the reason.
        """
        if not self._has_summaries():
            yield
            return
        with self._locked():
            self.withdraw_verdicts(notices(_NOT_FINISHED))
            try:
                yield
            except Exception as error:
                with suppress(LambdamuError):
                    self.withdraw_verdicts(notices(str(explained(error))))
                raise

    def withdraw_verdicts(self, notices: Mapping[str, str]) -> None:
        """Replace an earlier batch's summaries by `notices`, which are texts by file name."""
        if self._has_summaries():
            with self._locked():
                # Removing comes first, because it works on a full disk too.
                for name in _SUMMARIES:
                    self.final(name).unlink(missing_ok=True)
                for name, text in notices.items():
                    write_text(self.final(name), text)

    @contextmanager
    def reserved_for(self, batch: Batch) -> Iterator[None]:
        """Check that `batch` overwrites no input and no other file, and keep other batches out."""
        self._refuse_overwriting_inputs(batch)
        self._refuse_overwriting_other_files(batch)
        with self._locked():
            yield

    def reusable_outcome(self, job: str, fingerprint: str) -> Outcome | None:
        """Return the job's recorded outcome if its results are intact and have `fingerprint`."""
        for folder in (self.waiting(job), self.final(job)):
            outcome = recorded_outcome(folder)
            if outcome and outcome.fingerprint == fingerprint and outcome.has_results_in(folder):
                return outcome.updated(unchanged=True)
            # Stale results that a stopped batch left would be published in place of the final ones.
            shutil.rmtree(self.waiting(job), ignore_errors=True)
        return None

    def begin(self, job: str) -> None:
        """Give the job an empty working folder."""
        shutil.rmtree(self.waiting(job), ignore_errors=True)
        self.working(job).mkdir(parents=True)

    def record(self, outcome: Outcome) -> Outcome:
        """Write the record of a job that has ended, and move its files to its waiting folder.

        Of a job without results, only what it printed is kept. Returns the outcome with the hashes
        of its files.
        """
        folder = self.working(outcome.job)
        hashes = {}
        for path in sorted(folder.iterdir()):
            if not (outcome.has_results or path.name == PRINTED):
                path.unlink()
                continue
            if path.name in _FILES_WITH_PATHS:
                text = self.with_final_paths(path.read_text("utf-8", "replace"))
                if path.name == REPORT:
                    text = with_link_to_index(text, f"../{INDEX}", outcome.job)
                write_text(path, text)
            hashes[path.name] = file_sha256(path)
        outcome = outcome.updated(files=hashes)
        write_text(folder / RECORD, outcome.model_dump_json(indent=1, exclude={"unchanged"}))
        folder.rename(self.waiting(outcome.job))
        return outcome

    def publish(self, outcomes: Sequence[Outcome], summaries: Mapping[str, str]) -> None:
        """Move all waiting results to their final places, and write the `summaries`.

        The old summaries go first and the new ones come last, so that no summary ever stands
        beside results that it does not describe.
        """
        for name, text in summaries.items():
            write_text(self.waiting(name), text)
        with uninterrupted():
            for name in summaries:
                self.final(name).unlink(missing_ok=True)
            for outcome in outcomes:
                if self.waiting(outcome.job).exists():
                    self._publish_job(outcome)
            for name in summaries:
                os.replace(self.waiting(name), self.final(name))
            shutil.rmtree(self.path / _WAITING, ignore_errors=True)

    def former_jobs(self, batch: Batch) -> list[str]:
        """Return the jobs that have results here from an earlier batch, and are not in `batch`."""
        names = {path.name for path in self.path.iterdir() if self._is_job_folder(path.name)}
        return sorted(names - {job.name for job in batch.jobs})

    def _publish_job(self, outcome: Outcome) -> None:
        """Replace a job's results file by file, so that the user's files in its folder stay."""
        waiting, final = self.waiting(outcome.job), self.final(outcome.job)
        if not final.exists():
            waiting.rename(final)
            return
        last = recorded_outcome(final)
        last_files = last.files if last else {}
        if outcome.has_results:
            _remove_results(final / _EARLIER)
        elif last and last.has_results:
            _remove_results(final / _EARLIER)
            (final / _EARLIER).mkdir(exist_ok=True)
            shutil.copy(final / RECORD, final / _EARLIER)
            for name in last_files:
                if (final / name).exists():
                    os.replace(final / name, final / _EARLIER / name)
        for name in last_files:
            (final / name).unlink(missing_ok=True)
        for name in (*outcome.files, RECORD):
            os.replace(waiting / name, final / name)

    def _refuse_overwriting_inputs(self, batch: Batch) -> None:
        """Refuse inputs among the results. A job that read its results would change every run."""
        names = {name for job in batch.jobs for name in job.input_names(batch.folder)}
        inputs = {str(path) for name in names for path in paths_named(name, batch.folder)}
        inputs |= {str(batch.folder / name) for name in names}
        refuse_overwriting(self.path, inputs)
        job_folders = [self.final(job.name).resolve() for job in batch.jobs]
        for source in sorted({*inputs, batch.file.path}):
            if any(Path(source).resolve().is_relative_to(folder) for folder in job_folders):
                remedy = "Copy it to another place, or choose another folder with -o."
                raise InputError("is read by the batch, which would replace it.", remedy, source)

    def _refuse_overwriting_other_files(self, batch: Batch) -> None:
        """Refuse files and folders that have a name which the batch needs, and are no batch's."""
        foreign = [] if self._has_summaries() else [self.final(name) for name in _SUMMARIES]
        for job in batch.jobs:
            if not self._is_job_folder(job.name):
                foreign.append(self.final(job.name))
            elif (self.final(job.name) / _EARLIER).is_file():
                foreign.append(self.final(job.name) / _EARLIER)
        for path in foreign:
            if path.exists():
                cause = "was not written by a batch, and the batch needs that name."
                remedy = "Move it away, or choose another folder with -o."
                raise InputError(cause, remedy, str(path))

    def _has_summaries(self) -> bool:
        """Whether the folder has summaries, and it was a batch that wrote them."""
        with suppress(OSError, ValueError, TypeError):
            if {"jobs", "ended", "exit_code"} <= set(json.loads(self.final(SUMMARY).read_bytes())):
                return True
        has_jobs = any(self.path.glob(f"*/{RECORD}"))
        return has_jobs and any(self.final(name).exists() for name in _SUMMARIES)

    def _is_job_folder(self, name: str) -> bool:
        return (self.final(name) / RECORD).is_file()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with self._lock:
                yield
        except Timeout:
            remedy = "Wait for it, or choose another folder with -o."
            raise InputError("is in use by another batch.", remedy, str(self.path)) from None
        except OSError as error:
            raise unwritable(error.filename or self.path, error) from None


def _remove_results(folder: Path) -> None:
    """Remove the files that the record in `folder` lists, and the folder if that empties it."""
    if outcome := recorded_outcome(folder):
        for name in (*outcome.files, RECORD):
            (folder / name).unlink(missing_ok=True)
        if not any(folder.iterdir()):
            folder.rmdir()
