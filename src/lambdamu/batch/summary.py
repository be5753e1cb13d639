"""The summary of a batch's verdicts: for the terminal, as an index page, as JUnit XML and JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from lambdamu.batch.folder import INDEX, JUNIT
from lambdamu.batch.jobs import PRINTED, REPORT, SUMMARY, Batch
from lambdamu.batch.record import Outcome
from lambdamu.core.errors import REFUSED, counted, printable
from lambdamu.core.results import FORMAT, Input, Verdict
from lambdamu.core.version import VERSION
from lambdamu.report.frames import as_json
from lambdamu.report.page import as_index
from lambdamu.report.sheets import ABSENT, Sheet, summary_of_verdicts
from lambdamu.report.verdicts import COLUMNS, explanation, verdict_row


@dataclass(frozen=True)
class Summary:
    """The `outcomes` of a batch, in the order of its jobs.

    `former_jobs` have folders from an earlier batch, and are not in this one.
    """

    batch: Batch
    outcomes: Sequence[Outcome]
    former_jobs: Sequence[str]
    ended: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @property
    def exit_code(self) -> int:
        """The worst exit code of any job."""
        return max(outcome.exit_code for outcome in self.outcomes)

    def files(self) -> dict[str, str]:
        """Return the text of each summary file, by its name."""
        return {INDEX: self._index(), JUNIT: self._junit(), SUMMARY: as_json(self.to_dict())}

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints, and `summary.json` holds."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "ended": self.ended,
            "exit_code": self.exit_code,
            "inputs": [self.batch.file.to_dict()],
            "jobs": [outcome.model_dump(exclude={"fingerprint"}) for outcome in self.outcomes],
        }

    def sheets(self) -> list[Sheet]:
        """Return the tables of the jobs and the requirements, and a note on each unmet one."""
        sheets = [self._job_sheet()]
        verdicts = [(o.job, verdict) for o in self.outcomes for verdict in o.requirements]
        if verdicts:
            rows = [[job, *verdict_row(verdict)] for job, verdict in verdicts]
            sheets.append(Sheet("", ["job", *COLUMNS], rows, 4))
        for job, verdict in verdicts:
            if not verdict.met:
                note = f"{job}, {verdict.requirement}: {explanation(verdict)}"
                sheets.append(Sheet("", [], [], note=note))
        return sheets

    def errors(self) -> list[tuple[str, str]]:
        """Return each job without results, with its place in the batch file, and its error."""
        labels = {job.name: f"{job.name} ({job.place})" for job in self.batch.jobs}
        return [(labels.get(o.job, o.job), o.error) for o in self.outcomes if o.error]

    def _job_sheet(self) -> Sheet:
        all_columns = {
            "job": [outcome.job for outcome in self.outcomes],
            "verdict": [outcome.verdict for outcome in self.outcomes],
            "against the old release": [summary_of_verdicts(o.comparison) for o in self.outcomes],
            "caveats": [" ".join(outcome.caveats) for outcome in self.outcomes],
        }
        columns = {title: cells for title, cells in all_columns.items() if any(cells)}
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return Sheet("", list(columns), rows, len(columns), self._job_note())

    def _job_note(self) -> str:
        if not self.batch.jobs:
            return f"No verdicts as of {self.ended}. The jobs' folders are from an earlier batch."
        unchanged = sum(outcome.unchanged for outcome in self.outcomes)
        note = f"{counted(len(self.outcomes), 'job')}, {unchanged} unchanged. Ended {self.ended}."
        if self.former_jobs:
            names = ", ".join(self.former_jobs)
            note += f" No longer in the batch, and left as they were: {names}."
        return note

    def _index(self) -> str:
        """Return the HTML page. A job links to its report, or if it failed, to what it printed."""
        links = {}
        for outcome in self.outcomes:
            page = REPORT if outcome.has_results else PRINTED
            if page in outcome.files:
                links[outcome.job] = f"{quote(outcome.job)}/{page}"
        commands = {outcome.job: outcome.command for outcome in self.outcomes}
        batch = self.batch
        return as_index(batch.name, self.sheets(), links, self.errors(), commands, batch.file)

    def _junit(self) -> str:
        """Return the JUnit XML, which has a test suite for each job."""
        suites = Element("testsuites", name=printable(self.batch.name))
        suites.extend([_junit_suite(outcome, self.ended) for outcome in self.outcomes])
        for element in (suites, *suites):
            for count, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
                element.set(count, str(len(list(element.iter(tag)))))
        indent(suites)
        return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(suites, "unicode")


def unfinished_summaries(file: Path | None, reason: str) -> dict[str, str]:
    """Return the summary files of a batch without verdicts. They show one failed job, "batch"."""
    batch = Batch(file.name if file else "batch", Input(str(file or ""), None, "batch"), Path(), [])
    outcome = Outcome(job="batch", command="lambdamu batch", exit_code=REFUSED, error=reason)
    return Summary(batch, [outcome], []).files()


def _junit_suite(outcome: Outcome, ended: str) -> Element:
    """Return a job's suite: one test case for giving results, and one for each requirement."""
    seconds = f"{0 if outcome.unchanged else outcome.seconds:.3f}"
    timestamp = ended.removesuffix("+00:00")
    suite = Element("testsuite", name=outcome.job, time=seconds, timestamp=timestamp)
    case = SubElement(suite, "testcase", classname=outcome.job, name="gives results", time=seconds)
    if outcome.error:
        lines = [printable(line) for line in outcome.error.splitlines()]
        SubElement(case, "error", message=lines[0]).text = "\n".join(lines)
    SubElement(case, "system-out").text = _junit_output(outcome)
    for verdict in outcome.requirements:
        name = printable(verdict.requirement)
        case = SubElement(suite, "testcase", classname=outcome.job, name=name, time="0")
        if not verdict.met:
            failure = SubElement(case, "failure", message=printable(explanation(verdict)))
            # GitLab shows this text, and not the message.
            failure.text = _junit_failure(outcome, verdict)
    return suite


def _junit_output(outcome: Outcome) -> str:
    lines = [printable(outcome.command)]
    if comparison := summary_of_verdicts(outcome.comparison):
        lines.append(f"Against the old release: {comparison}")
    if outcome.caveats:
        lines.append(f"Caveats: {', '.join(outcome.caveats)}")
    return "\n".join(lines)


def _junit_failure(outcome: Outcome, verdict: Verdict) -> str:
    cells = zip(COLUMNS, verdict_row(verdict), strict=True)
    lines = [f"{column}: {cell}" for column, cell in cells if cell != ABSENT]
    lines += [f"{verdict.reason} {verdict.remedy}".strip(), f"See {outcome.job}/{REPORT}."]
    return "\n".join(map(printable, lines))
