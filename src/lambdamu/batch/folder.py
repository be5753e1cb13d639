"""The folder of a batch's results. New ones wait in a hidden folder until all jobs have ended.

So a batch that is stopped changes no job's results, and the next one takes over the jobs that it
finished. The files with the verdicts, which CI reads, say "not finished" from its start to its end.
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

from lambdamu.batch.fingerprint import file_sha256, matches_of
from lambdamu.batch.jobs import PRINTED, RECORD, REPORT, RESULTS, SUMMARY, Batch
from lambdamu.batch.outcome import Outcome, recorded_in
from lambdamu.core.errors import InputError, LambdamuError, explained
from lambdamu.core.files.outputs import (
    refuse_address,
    refuse_overwriting,
    uninterrupted,
    unwritable,
    write_text,
)

INDEX, JUNIT = "index.html", "junit.xml"
_SUMMARIES = (JUNIT, INDEX, SUMMARY)
_NOT_FINISHED = "The batch has not finished: it is still running, or was stopped."
# Where a job that fails keeps its last results, which no one should take for today's.
EARLIER = "earlier"
_WAITING, _LOCK = ".lambdamu-waiting", ".lambdamu-lock"
# The rates name no file of the batch's, and their hash is in the models' results.
_NAMING_PATHS = (PRINTED, REPORT, RESULTS)


class ResultFolder:
    """It has a folder for each job, and the files that sum them up."""

    def __init__(self, path: Path) -> None:
        refuse_address(path)
        self.path = Path(os.path.abspath(path))
        self._lock = FileLock(self.path / _LOCK, timeout=0)
        # No job has such a name, and no job of another batch can know it.
        self._own_name = f"_{secrets.token_hex(4)}"

    def final(self, job: str) -> Path:
        """Where a job's results end up."""
        return self.path / job

    def working(self, job: str) -> Path:
        """Where a job writes them."""
        return self.path / _WAITING / self._own_name / job

    def waiting(self, job: str) -> Path:
        """Where they wait for the other jobs to end."""
        return self.path / _WAITING / job

    def current(self, job: str) -> Path:
        """Where this batch's results of a job that has ended are."""
        return self.waiting(job) if self.waiting(job).exists() else self.final(job)

    @contextmanager
    def without_last_verdicts(self, notice: Callable[[str], Mapping[str, str]]) -> Iterator[None]:
        """Put a `notice` in their place, which says why if the block fails."""
        if not self._has_verdicts():
            yield
            return
        with self._locked():
            self.withdraw_verdicts(notice(_NOT_FINISHED))
            try:
                yield
            except Exception as error:
                with suppress(LambdamuError):
                    self.withdraw_verdicts(notice(str(explained(error))))
                raise

    def withdraw_verdicts(self, notices: Mapping[str, str]) -> None:
        """Replace an earlier batch's summaries. Removing them first works on a full disk too."""
        if self._has_verdicts():
            with self._locked():
                for name in _SUMMARIES:
                    self.final(name).unlink(missing_ok=True)
                for name, text in notices.items():
                    write_text(self.final(name), text)

    @contextmanager
    def held_for(self, batch: Batch) -> Iterator[None]:
        """Refuse to write over inputs or other files, and keep a second batch out."""
        self._refuse_inputs(batch)
        others = [] if self._has_verdicts() else list(map(self.final, _SUMMARIES))
        others += [self.final(j.name) for j in batch.jobs if not self._is_a_job(j.name)]
        others += [p for j in batch.jobs if (p := self.final(j.name) / EARLIER).is_file()]
        for path in (path for path in others if path.exists()):
            remedy = "Move it away, or choose another folder with -o."
            raise InputError("was not written by a batch, and is in its way.", remedy, str(path))
        with self._locked():
            yield

    def unchanged(self, job: str, fingerprint: str) -> Outcome | None:
        """The job's results if they are whole and have this `fingerprint`."""
        for folder in (self.waiting(job), self.final(job)):
            known = recorded_in(folder)
            is_same = known and known.fingerprint == fingerprint and known.has_results
            if known and is_same and known.is_whole_in(folder):
                return known.model_copy(update={"unchanged": True})
            # What a stopped batch left would be published in place of the final results.
            shutil.rmtree(self.waiting(job), ignore_errors=True)
        return None

    def begin(self, job: str) -> None:
        """Give it an empty folder to write in."""
        shutil.rmtree(self.waiting(job), ignore_errors=True)
        self.working(job).mkdir(parents=True)

    def as_final(self, text: str) -> str:
        """`text` with the paths that the results will have."""
        # JSON doubles a backslash.
        for hidden, separator in product((self._own_name, _WAITING), (os.sep * 2, os.sep)):
            text = text.replace(hidden + separator, "")
        return text

    def record(self, outcome: Outcome) -> Outcome:
        """Let a job that has ended wait. Of one without results, only what it printed stays."""
        folder, files = self.working(outcome.job), {}
        for path in sorted(folder.iterdir()):
            if not (outcome.has_results or path.name == PRINTED):
                path.unlink()
                continue
            if path.name in _NAMING_PATHS:
                write_text(path, self.as_final(path.read_text("utf-8", "replace")))
            files[path.name] = file_sha256(path)
        outcome = outcome.model_copy(update={"files": files})
        write_text(folder / RECORD, outcome.model_dump_json(indent=1, exclude={"unchanged"}))
        folder.rename(self.waiting(outcome.job))
        return outcome

    def publish(self, outcomes: Sequence[Outcome], summaries: Mapping[str, str]) -> None:
        """Put all waiting results in place. No summary ever stands beside other results."""
        for name, text in summaries.items():
            write_text(self.waiting(name), text)
        with uninterrupted():
            for name in summaries:
                self.final(name).unlink(missing_ok=True)
            for outcome in (own for own in outcomes if self.waiting(own.job).exists()):
                self._replace(outcome)
            for name in summaries:
                os.replace(self.waiting(name), self.final(name))
            shutil.rmtree(self.path / _WAITING, ignore_errors=True)

    def left_over(self, batch: Batch) -> list[str]:
        """The jobs that an earlier batch had, and this one has not."""
        names = {path.name for path in self.path.iterdir() if self._is_a_job(path.name)}
        return sorted(names - {job.name for job in batch.jobs})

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

    def _has_verdicts(self) -> bool:
        """Whether there are summaries, and a batch has written them."""
        with suppress(OSError, ValueError, TypeError):
            if {"jobs", "ended", "exit_code"} <= set(json.loads(self.final(SUMMARY).read_bytes())):
                return True
        has_jobs = any(self.path.glob(f"*/{RECORD}"))
        return has_jobs and any(self.final(name).exists() for name in _SUMMARIES)

    def _is_a_job(self, name: str) -> bool:
        return (self.final(name) / RECORD).is_file()

    def _replace(self, outcome: Outcome) -> None:
        """File by file, so that no file of the user's in the job's folder ever moves."""
        new, final = self.waiting(outcome.job), self.final(outcome.job)
        if not final.exists():
            new.rename(final)
            return
        known, earlier = recorded_in(final), final / EARLIER
        if outcome.has_results or (known and known.has_results):
            _remove_results(earlier)
        if known and known.has_results and not outcome.has_results:
            earlier.mkdir(exist_ok=True)
            shutil.copy(final / RECORD, earlier)
            for path in (final / name for name in known.files if (final / name).exists()):
                path.replace(earlier / path.name)
        for name in known.files if known else ():
            (final / name).unlink(missing_ok=True)
        for name in (*outcome.files, RECORD):
            os.replace(new / name, final / name)

    def _refuse_inputs(self, batch: Batch) -> None:
        """A job that read its own results would change with every run."""
        names = {name for job in batch.jobs for name in job.reads()}
        reads = {str(path) for name in names for path in matches_of(name, batch.folder)}
        reads |= {str(batch.folder / name) for name in names}
        refuse_overwriting(self.path, reads)
        written = [self.final(job.name).resolve() for job in batch.jobs]
        for source in sorted({*reads, batch.file.path}):
            if any(Path(source).resolve().is_relative_to(folder) for folder in written):
                remedy = "Copy it to another place, or choose another folder with -o."
                raise InputError("is read by the batch, which would replace it.", remedy, source)


def _remove_results(folder: Path) -> None:
    """Only those that its record lists."""
    if known := recorded_in(folder):
        for name in (*known.files, RECORD):
            (folder / name).unlink(missing_ok=True)
        if not any(folder.iterdir()):
            folder.rmdir()
