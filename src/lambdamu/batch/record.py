"""The record of a job (`job.json`): its outcome, and the hashes that show it to be unchanged.

A job need not run again if its fingerprint is the recorded one, and its files still have the
recorded hashes. Only content is hashed. The dates of files play no part.
"""

import glob
import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field, ValidationError

from lambdamu.batch.jobs import RECORD
from lambdamu.core.documents import Schema
from lambdamu.core.errors import REFUSED
from lambdamu.core.files import sha256_of
from lambdamu.core.results import (
    STRICT_GATE,
    WORSE,
    Label,
    Results,
    Row,
    Verdict,
    for_condition,
    gravest_first,
)
from lambdamu.report.rates.comparison import compared_quantity
from lambdamu.report.sheets import Alarm, with_interval
from lambdamu.report.verdicts import show_requirement_verdict

_PACKAGE = Path(__file__).parent.parent


class WorseRatio(Schema):
    """A `quantity` that is shown to be worse than in the old release, and its ratio as text."""

    condition: dict[str, Label]
    quantity: str
    ratio: str


class Outcome(Schema):
    """What came of a job.

    Attributes
    ----------
    job, command
        The job's name, and its command as one would type it.
    fail_on
        Which verdicts on its requirements fail the job.
    error
        Why the job gave no results. Empty if it gave results.
    against_target
        The verdict of a hazard analysis on its target, which sets no exit code.
    weighted_over
        For verdicts that no single condition decides: the mixture, or the largest part of a loss.
    comparison, worse
        How often each verdict occurs among the ratios to an old release, and those that are worse.
    caveats
        The codes of the results' caveats.
    fingerprint
        The hash of all that the job read, or None if that is not known.
    files
        The SHA-256 hash of each file that the job wrote, by the file's name.
    unchanged
        Whether the results were taken over from an earlier batch.
    """

    model_config = ConfigDict(extra="ignore")

    job: str
    command: str
    exit_code: int
    fail_on: str = STRICT_GATE
    error: str = ""
    requirements: list[Verdict] = Field(default_factory=list)
    against_target: Verdict | None = None
    weighted_over: str = ""
    comparison: dict[str, int] = Field(default_factory=dict)
    worse: list[WorseRatio] = Field(default_factory=list)
    caveats: list[str] = Field(default_factory=list)
    seconds: float = 0.0
    fingerprint: str | None = None
    # A later batch deletes these files, so a name must not lead out of the job's folder.
    files: dict[Annotated[str, Field(pattern=r"^[^/\\]+$")], str] = Field(default_factory=dict)
    unchanged: bool = False

    @property
    def has_results(self) -> bool:
        """Whether the command gave an answer, even one that fails a requirement."""
        return self.exit_code < REFUSED

    @property
    def verdicts(self) -> list[Verdict]:
        """The verdicts on the job's requirements and on any target, the gravest first."""
        return gravest_first(filter(None, [*self.requirements, self.against_target]))

    @property
    def verdict(self) -> str:
        """The gravest of the job's verdicts, for display. Without any, nothing is met."""
        if not self.has_results:
            return Alarm("ERROR")
        if not self.verdicts:
            return "no requirement"
        return show_requirement_verdict(self.verdicts[0].verdict)

    def why_it_passes(self, verdict: Verdict) -> str:
        """Why a `verdict` that is not met does not fail the job; empty if it is met, or fails."""
        if verdict.met:
            return ""
        if verdict is self.against_target:
            return "A target fails no job; to make it a gate, give it as require."
        return "" if verdict.fails(self.fail_on) else "With fail_on: violated, that fails no job."

    def updated(self, **fields: Any) -> "Outcome":
        return self.model_copy(update=fields)

    def with_results(self, results_file: Path) -> "Outcome":
        """Return the outcome with the verdicts and caveats in the job's JSON results."""
        results = json.loads(results_file.read_bytes())
        ratios = [row for row in results.get("estimates", ()) if row.get("verdict")]
        target = results.get("against_target")
        return self.updated(
            requirements=[Verdict(**entry) for entry in results.get("requirements", ())],
            against_target=target and Verdict(**target),
            weighted_over=_weighted_over(results),
            comparison=dict(Counter(ratio["verdict"] for ratio in ratios)),
            worse=[_worse_ratio(r, results["settings"]) for r in ratios if r["verdict"] == WORSE],
            caveats=list(dict.fromkeys(caveat["code"] for caveat in results["caveats"])),
        )

    def has_results_in(self, folder: Path) -> bool:
        """Whether the job gave results, and its files are in `folder` as they were written."""
        are_intact = (file_sha256(folder / name) == sha for name, sha in self.files.items())
        try:
            return self.has_results and all(are_intact)
        except OSError:
            return False


def _worse_ratio(entry: Mapping[str, Any], settings: Mapping[str, Any]) -> WorseRatio:
    fields = {key: entry[key] for key in ("quantity", "value", "low", "high")}
    row = Row(**fields, time=entry.get("time"))
    quantity = compared_quantity(row, Results(rows=(), settings=settings))
    return WorseRatio(condition=entry["condition"], quantity=quantity, ratio=with_interval(row))


def _weighted_over(results: Mapping[str, Any]) -> str:
    """The conditions of a mixture, or the hazardous event with the highest loss, or nothing."""
    if mix := results["settings"].get("mix"):
        return f"the mixture of {' and '.join(name for name, share in mix.items() if share)}"
    # A hazard analysis lists its events by their loss, the highest first.
    if event := next((row for row in results.get("results", ()) if row.get("situation")), None):
        where = for_condition(event["condition"])
        return f"the sum, led by {event['hazard']} in {event['situation']}{where}"
    return ""


def recorded_outcome(folder: Path) -> Outcome | None:
    """Return the outcome recorded in a job's `folder`, or None if there is no readable record."""
    try:
        return Outcome.model_validate_json((folder / RECORD).read_bytes())
    except (OSError, ValidationError):
        return None


class Fingerprints:
    """The fingerprints of the jobs of one batch, whose paths are relative to `folder`.

    A fingerprint is a hash of lambdamu's code, the job's command, and the names and content of its
    inputs. A file that several jobs share is read once, unless it is written to meanwhile.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sha256_by_version: dict[tuple[Path, int, int, int], str] = {}
        # The version number would not do, as copies from different commits can share it.
        code = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".html"))
        self._code_sha256 = _json_sha256([file_sha256(path) for path in code])

    def of(self, words: Sequence[str], input_names: Sequence[str]) -> str | None:
        """Return a job's fingerprint, or None if an input is remote, missing or unreadable.

        A job without a fingerprint always runs.
        """
        matches = [[] if "://" in name else paths_named(name, self._folder) for name in input_names]
        if not all(matches):
            return None
        try:
            files = [
                (str(file).removeprefix(str(self._folder)), self._content_hash(file))
                for path in chain(*matches)
                for file in _files_and_links_in(path)
            ]
        except OSError:
            return None
        return _json_sha256([self._code_sha256, list(words), files])

    def _content_hash(self, file: Path) -> str | None:
        """Return the file's hash, or None for what is no regular file, such as a broken link."""
        if not file.is_file():
            return None
        status = file.stat()
        version = (file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if version not in self._sha256_by_version:
            self._sha256_by_version[version] = file_sha256(file)
        return self._sha256_by_version[version]


def file_sha256(path: Path) -> str:
    with open(path, "rb") as file:
        return sha256_of(file)


def paths_named(name: str, folder: Path) -> list[Path]:
    """Return the files and folders that a path or pattern stands for, starting from `folder`."""
    if os.path.lexists(folder / name):
        return [folder / name]
    return [folder / match for match in sorted(glob.glob(name, root_dir=folder, recursive=True))]


def _files_and_links_in(path: Path, parents: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Yield everything at or under `path`, even what a reader of logs would pass over or refuse.

    Links are followed. `parents` are the folders above, which keep a circle of links finite.
    """
    if path.is_symlink() or not path.is_dir():
        yield path
    if path.is_dir() and path.resolve() not in parents:
        for entry in sorted(path.iterdir()):
            yield from _files_and_links_in(entry, parents | {path.resolve()})


def _json_sha256(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
