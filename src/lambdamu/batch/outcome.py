"""What came of a job, as the record in its folder keeps it."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict, Field, ValidationError

from lambdamu.batch.fingerprint import file_sha256
from lambdamu.batch.jobs import RECORD, Job
from lambdamu.core.documents import Schema
from lambdamu.core.errors import REFUSED
from lambdamu.core.results import REQUIREMENT_VERDICTS, Verdict
from lambdamu.report.verdicts import show_requirement_verdict


class Outcome(Schema):
    """`comparison` counts the verdicts against an old release, and `files` has their hashes."""

    model_config = ConfigDict(extra="ignore")

    job: str
    command: str
    exit_code: int
    error: str = ""
    requirements: list[Verdict] = Field(default_factory=list)
    comparison: dict[str, int] = Field(default_factory=dict)
    caveats: list[str] = Field(default_factory=list)
    seconds: float = 0.0
    fingerprint: str | None = None
    # Plain names, as these files are removed in their time.
    files: dict[Annotated[str, Field(pattern=r"^[^/\\]+$")], str] = Field(default_factory=dict)
    # Whether it is from an earlier batch.
    unchanged: bool = False

    @property
    def has_results(self) -> bool:
        """Whether its command came to an answer."""
        return self.exit_code < REFUSED

    @property
    def verdict(self) -> str:
        """The gravest of its verdicts. Without a requirement, nothing is met."""
        if not self.has_results:
            return "ERROR"
        verdicts = {own.verdict for own in self.requirements}
        gravest = next((own for own in REQUIREMENT_VERDICTS if own in verdicts), None)
        return show_requirement_verdict(gravest) if gravest else "no requirement"

    def with_results_in(self, folder: Path, job: Job) -> "Outcome":
        """With what the index shows of them."""
        results = json.loads((folder / job.results_name).read_bytes())
        verdicts = Counter(row.get("verdict") for row in results.get("estimates", ()))
        found = {
            "requirements": [Verdict(**own) for own in results.get("requirements", ())],
            "comparison": {verdict: count for verdict, count in verdicts.items() if verdict},
            "caveats": list(dict.fromkeys(caveat["code"] for caveat in results["caveats"])),
        }
        return self.model_copy(update=found)

    def is_whole_in(self, folder: Path) -> bool:
        """Whether its files are there as they were written."""
        try:
            return all(file_sha256(folder / name) == own for name, own in self.files.items())
        except OSError:
            return False


def recorded_in(folder: Path) -> Outcome | None:
    """None without a record that can be read."""
    try:
        return Outcome.model_validate_json((folder / RECORD).read_bytes())
    except (OSError, ValidationError):
        return None
