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
from lambdamu.core.results import FORMAT, Input, Verdict, for_condition, show_condition
from lambdamu.core.version import VERSION
from lambdamu.report.frames import as_json
from lambdamu.report.page import as_index
from lambdamu.report.sheets import ABSENT, Alarm, Sheet, joined, non_empty, summary_of_verdicts
from lambdamu.report.verdicts import COLUMNS, explanation, verdict_row

# The attributes of a suite that count its elements of some tag.
_JUNIT_COUNTS = {
    "tests": "testcase",
    "failures": "failure",
    "errors": "error",
    "skipped": "skipped",
}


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
            "jobs": [
                {"job": outcome.job, "verdict": outcome.verdict.lower()}
                | outcome.model_dump(exclude={"fingerprint"})
                for outcome in self.outcomes
            ],
        }

    def sheets(self) -> list[Sheet]:
        """Return the tables of jobs, verdicts and worse ratios, and why any verdict is not met."""
        sheets = [self._job_sheet()]
        verdicts = [(o, verdict) for o in self.outcomes for verdict in o.verdicts]
        if verdicts:
            rows = [[o.job, *_cells(o, verdict).values()] for o, verdict in verdicts]
            sheets.append(Sheet("", ["job", *COLUMNS], rows, 4))
        for outcome, verdict in verdicts:
            if not verdict.met:
                subject = f"{outcome.job}, {_name_of(outcome, verdict)}"
                sheets.append(Sheet(note=f"{subject}: {_explained(outcome, verdict)}"))
        worse = [
            [outcome.job, show_condition(w.condition) or "all", w.quantity, w.ratio]
            for outcome in self.outcomes
            for w in outcome.worse
        ]
        columns = ["job", "condition", "quantity", "new / old"]
        return sheets + non_empty([Sheet("Worse than the old release", columns, worse, 3)])

    def errors(self) -> list[tuple[str, str]]:
        """Return each job without results, with its place in the batch file, and its error."""
        labels = {job.name: f"{job.name} ({job.place})" for job in self.batch.jobs}
        return [(labels.get(o.job, o.job), o.error) for o in self.outcomes if o.error]

    def _job_sheet(self) -> Sheet:
        # Whether a job passes is worth a column only where its verdict does not say so.
        is_lenient = any(o.why_it_passes(v) for o in self.outcomes for v in o.verdicts)
        gates = [Alarm("FAILS") if o.exit_code else "passes" for o in self.outcomes]
        all_columns = {
            "job": [outcome.job for outcome in self.outcomes],
            "verdict": [outcome.verdict for outcome in self.outcomes],
            "gate": gates if is_lenient else [],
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
            for count, tag in _JUNIT_COUNTS.items():
                element.set(count, str(len(list(element.iter(tag)))))
        indent(suites)
        return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(suites, "unicode")


def unfinished_summaries(file: Path | None, reason: str) -> dict[str, str]:
    """Return the summary files of a batch without verdicts. They show one failed job, "batch"."""
    batch = Batch(file.name if file else "batch", Input(str(file or ""), None, "batch"), Path(), [])
    outcome = Outcome(job="batch", command="lambdamu batch", exit_code=REFUSED, error=reason)
    return Summary(batch, [outcome], []).files()


def _junit_suite(outcome: Outcome, ended: str) -> Element:
    """Return a job's suite: one test case for giving results, and one for each verdict."""
    seconds = f"{0 if outcome.unchanged else outcome.seconds:.3f}"
    timestamp = ended.removesuffix("+00:00")
    suite = Element("testsuite", name=outcome.job, time=seconds, timestamp=timestamp)
    case = SubElement(suite, "testcase", classname=outcome.job, name="gives results", time=seconds)
    if outcome.error:
        lines = [printable(line) for line in outcome.error.splitlines()]
        SubElement(case, "error", message=lines[0]).text = "\n".join(lines)
    SubElement(case, "system-out").text = _junit_output(outcome)
    for verdict in outcome.verdicts:
        name = printable(_name_of(outcome, verdict))
        case = SubElement(suite, "testcase", classname=outcome.job, name=name, time="0")
        # GitLab shows an element's text, and not its message.
        details = _junit_details(outcome, verdict)
        if verdict.met:
            SubElement(case, "system-out").text = details
        else:
            tag = "skipped" if outcome.why_it_passes(verdict) else "failure"
            SubElement(case, tag, message=printable(_explained(outcome, verdict))).text = details
    return suite


def _junit_output(outcome: Outcome) -> str:
    lines = [outcome.command, f"Verdict: {outcome.verdict}"]
    if comparison := summary_of_verdicts(outcome.comparison):
        lines.append(f"Against the old release: {comparison}")
    for worse in outcome.worse:
        where = for_condition(worse.condition)
        lines.append(f"WORSE{where}: {worse.quantity}, new / old {worse.ratio}")
    if outcome.caveats:
        lines.append(f"Caveats: {', '.join(outcome.caveats)}")
    return "\n".join(map(printable, lines))


def _junit_details(outcome: Outcome, verdict: Verdict) -> str:
    lines = [f"{name}: {cell}" for name, cell in _cells(outcome, verdict).items() if cell != ABSENT]
    lines += [_explained(outcome, verdict), f"See {outcome.job}/{REPORT}."]
    return "\n".join(map(printable, lines))


def _name_of(outcome: Outcome, verdict: Verdict) -> str:
    is_target = verdict is outcome.against_target
    return f"target {verdict.requirement}" if is_target else verdict.requirement


def _cells(outcome: Outcome, verdict: Verdict) -> dict[str, str]:
    """Return a verdict's cells by their column. All of them say what decided it, if anything."""
    cells = dict(zip(COLUMNS, verdict_row(verdict), strict=True))
    deciding = "" if cells["decided by"] == ABSENT else cells["decided by"]
    deciding = joined(outcome.weighted_over, deciding) or ABSENT
    return cells | {"requirement": _name_of(outcome, verdict), "decided by": deciding}


def _explained(outcome: Outcome, verdict: Verdict) -> str:
    return joined(explanation(verdict), outcome.why_it_passes(verdict), separator=" ")
