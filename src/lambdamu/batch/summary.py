"""All jobs' verdicts: for the terminal, as an index page, as JUnit XML and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

from lambdamu.batch.folder import INDEX, JUNIT
from lambdamu.batch.jobs import PRINTED, REPORT, SUMMARY, Batch
from lambdamu.batch.outcome import Outcome
from lambdamu.core.errors import REFUSED, counted, printable
from lambdamu.core.results import FORMAT, Input, Verdict
from lambdamu.core.version import VERSION
from lambdamu.report.frames import as_json
from lambdamu.report.page import as_index
from lambdamu.report.sheets import ABSENT, Sheet, summary_of_verdicts
from lambdamu.report.verdicts import COLUMNS, explanation, verdict_row


@dataclass(frozen=True)
class Summary:
    """`outcomes` are in the order of the jobs. Jobs that are `left_over` are not among them."""

    batch: Batch
    outcomes: Sequence[Outcome]
    left_over: Sequence[str]
    ended: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @property
    def exit_code(self) -> int:
        """The worst."""
        return max(outcome.exit_code for outcome in self.outcomes)

    def files(self) -> dict[str, str]:
        """By name."""
        return {INDEX: self._index(), JUNIT: self._junit(), SUMMARY: as_json(self.to_dict())}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        jobs = [own.model_dump(exclude={"fingerprint"}) for own in self.outcomes]
        return {
            "format": FORMAT,
            "version": VERSION,
            "ended": self.ended,
            "exit_code": self.exit_code,
            "inputs": [vars(self.batch.file)],
            "jobs": jobs,
        }

    def sheets(self) -> list[Sheet]:
        """The jobs, and their requirements."""
        columns = ["job", "verdict", "against the old release", "caveats"]
        rows = [
            [o.job, o.verdict, summary_of_verdicts(o.comparison), " ".join(o.caveats)]
            for o in self.outcomes
        ]
        used = [i for i in range(len(columns)) if any(row[i] for row in rows)]
        shown = [[row[i] for i in used] for row in (columns, *rows)]
        sheets = [Sheet("", shown[0], shown[1:], len(used), self._note())]
        each = [(own.job, verdict) for own in self.outcomes for verdict in own.requirements]
        if each:
            rows = [[job, *verdict_row(verdict)] for job, verdict in each]
            sheets.append(Sheet("", ["job", *COLUMNS], rows, 4))
        notes = (f"{job}, {v.requirement}: {explanation(v)}" for job, v in each if not v.met)
        sheets += [Sheet("", [], [], note=note) for note in notes]
        return sheets

    def errors(self) -> list[tuple[str, str]]:
        """Each job that gave no results, with its place in the file; and why."""
        names = {job.name: f"{job.name} ({job.place})" for job in self.batch.jobs}
        return [(names.get(own.job, own.job), own.error) for own in self.outcomes if own.error]

    def _note(self) -> str:
        if not self.batch.jobs:
            return f"No verdicts as of {self.ended}. The jobs' folders are from an earlier batch."
        unchanged = sum(outcome.unchanged for outcome in self.outcomes)
        note = f"{counted(len(self.outcomes), 'job')}, {unchanged} unchanged. Ended {self.ended}."
        if self.left_over:
            note += f" No longer in the batch, and left as they were: {', '.join(self.left_over)}."
        return note

    def _index(self) -> str:
        pages = {own.job: REPORT if own.has_results else PRINTED for own in self.outcomes}
        links = {
            own.job: f"{quote(own.job)}/{pages[own.job]}"
            for own in self.outcomes
            if pages[own.job] in own.files
        }
        commands = {own.job: own.command for own in self.outcomes}
        return as_index(
            self.batch.name, self.sheets(), links, self.errors(), commands, self.batch.file
        )

    def _junit(self) -> str:
        """A suite for each job: a case for its running, and one for each requirement."""
        suites = ElementTree.Element("testsuites", name=printable(self.batch.name))
        for outcome in self.outcomes:
            suite = ElementTree.SubElement(suites, "testsuite", name=outcome.job)
            seconds = f"{0 if outcome.unchanged else outcome.seconds:.3f}"
            case = _case(suite, outcome, "gives results", seconds)
            if outcome.error:
                lines = list(map(printable, outcome.error.splitlines()))
                ElementTree.SubElement(case, "error", message=lines[0]).text = "\n".join(lines)
            ElementTree.SubElement(case, "system-out").text = "\n".join(_remarks(outcome))
            for verdict in outcome.requirements:
                case = _case(suite, outcome, verdict.requirement, "0")
                if not verdict.met:
                    message = printable(explanation(verdict))
                    failure = ElementTree.SubElement(case, "failure", message=message)
                    # GitLab shows this text, and not the message.
                    failure.text = _failure_text(outcome, verdict)
            suite.attrib |= {"time": seconds, "timestamp": self.ended.removesuffix("+00:00")}
        for element in (suites, *suites):
            for count, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
                element.set(count, str(len(list(element.iter(tag)))))
        ElementTree.indent(suites)
        return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(suites, "unicode")


def unfinished_files(file: Path | None, why: str) -> dict[str, str]:
    """The summaries of a batch without verdicts, in which it is itself the job that has failed."""
    batch = Batch(file.name if file else "batch", Input(str(file or ""), None, "batch"), Path(), [])
    outcome = Outcome(job="batch", command="lambdamu batch", exit_code=REFUSED, error=why)
    return Summary(batch, [outcome], []).files()


def _failure_text(outcome: Outcome, verdict: Verdict) -> str:
    cells = zip(COLUMNS, verdict_row(verdict), strict=True)
    lines = [f"{column}: {cell}" for column, cell in cells if cell != ABSENT]
    lines += [f"{verdict.reason} {verdict.remedy}".strip(), f"See {outcome.job}/{REPORT}."]
    return "\n".join(map(printable, lines))


def _case(suite: ElementTree.Element, outcome: Outcome, name: str, seconds: str) -> Any:
    return ElementTree.SubElement(
        suite, "testcase", classname=outcome.job, name=printable(name), time=seconds
    )


def _remarks(outcome: Outcome) -> list[str]:
    against, caveats = summary_of_verdicts(outcome.comparison), ", ".join(outcome.caveats)
    lines = [f"Against the old release: {against}"] * bool(against)
    return [printable(outcome.command), *lines, *[f"Caveats: {caveats}"] * bool(caveats)]
