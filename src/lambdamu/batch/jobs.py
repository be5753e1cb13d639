"""Reading a batch file into its jobs. Each job is one command: estimate, solve or hara.

A criterion is a named way to estimate, usually a definition of which rows are failures. Each is one
`estimate` job. Each model or hazard analysis is one job for every criterion whose rates it takes,
unless its key `rates` says which files or criteria it takes together.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any, Literal

from pydantic import Field

from lambdamu.api.options import COMMAND_OPTIONS
from lambdamu.api.rates import named_sources
from lambdamu.api.settings import OUTPUT_KEYS, command_words, option_values, options_schema
from lambdamu.core.documents import Document, Schema, load_yaml, with_underscores
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.results import GATES, STRICT_GATE, Input
from lambdamu.ingest.options import Names, as_several
from lambdamu.models.fitted.sources import UNNAMED

# The files in a job's folder.
RATES = "rates.json"
RESULTS = "results.json"
REPORT = "report.html"
PRINTED = "output.txt"
RECORD = "job.json"
# The file by which the folder of a whole batch is recognised.
SUMMARY = "summary.json"

# The sections of the file whose entries take the criteria's rates, and the command of each.
_COMMAND_OF_SECTION = {"models": "solve", "hazards": "hara"}
# A batch chooses the outputs of its jobs, and its file takes the place of their settings.
_KEYS_LEFT_OUT = (*OUTPUT_KEYS, "settings")
# These options name further files to write, which go into the job's folder.
_FURTHER_OUTPUTS = ("sequences", "outages", "model_out")
# The name of the one estimate in a file without criteria.
_DEFAULT_CRITERION = "rates"
# A letter or digit, and then letters, digits, underscores and hyphens.
_JOB_NAME = re.compile(r"[^\W_][\w-]{0,99}")


@dataclass(frozen=True)
class Job:
    """One command of a batch.

    `values` has the command's options by key, and `place` is the job's line in the batch file.
    `needs` has the jobs whose rates this job takes, by the name under which it takes them.
    """

    name: str
    command: str
    values: Mapping[str, Any]
    place: str
    needs: Mapping[str, str] = field(default_factory=dict)

    @property
    def results_name(self) -> str:
        """The name of the JSON file that the job writes."""
        return RATES if self.command == "estimate" else RESULTS

    @property
    def fail_on(self) -> str:
        """Which verdicts fail the job: one of `GATES`."""
        return self.values.get("fail_on") or STRICT_GATE

    def words(self, folder: PurePath, rates: Mapping[str, PurePath]) -> list[str]:
        """Return the job's command, which also reads these `rates` and writes into `folder`."""
        values = dict(self.values)
        if rates:
            named = (f"{name}={path}".removeprefix(f"{UNNAMED}=") for name, path in rates.items())
            values["rates"] = [*(values.get("rates") or ()), *named]
        for key in _FURTHER_OUTPUTS:
            if values.get(key):
                values[key] = str(folder / values[key])
        values["output"] = str(folder / self.results_name)
        values["report"] = str(folder / REPORT)
        return [self.command, *command_words(self.command, values)]

    def input_names(self, folder: PathLike = "") -> list[str]:
        """Return the files, folders and patterns that the job's options name, from `folder`."""
        options = COMMAND_OPTIONS[self.command]
        names: list[str] = []
        for key, value in self.values.items():
            if key == "rates":
                value = [path for _, path in named_sources(value, folder)]
            if value and options[key].names_files and key not in _FURTHER_OUTPUTS:
                names += map(os.path.expanduser, as_several(value))
        return names


@dataclass(frozen=True)
class Batch:
    """A checked batch file.

    The paths in its jobs are relative to `folder`. Each job comes after the jobs that it needs.
    """

    name: str
    file: Input
    folder: Path
    jobs: Sequence[Job]


def read_batch(path: Path, fail_on: str | None = None) -> Batch:
    """Read and check a batch file. The logs and models are checked only when their jobs run.

    `fail_on` is the gate of all jobs, in place of any that the file gives.
    """
    document = load_yaml(path)
    with_underscores(document, ())
    _check_gate(document, ())
    for section in ("criteria", *_COMMAND_OF_SECTION):
        if isinstance(entries := document.get([section]), dict):
            for name in entries:
                _check_job_name(name, document, section)
                with_underscores(document, (section, name))
                _check_gate(document, (section, name))
    file: Any = document.checked(batch_schema())
    shared = option_values(file)
    # Of the options at the top, only the gate is also for models and hazard analyses.
    usual_gate = {"fail_on": shared.pop("fail_on", None)}
    jobs = list(_estimate_jobs(shared, file.criteria, document, path.parent))
    criteria = [job.name for job in jobs]
    for section, command in _COMMAND_OF_SECTION.items():
        for name, entry in getattr(file, section).items():
            place = document.place((section, name))
            jobs += _jobs_taking_rates(name, command, entry, place, criteria)
    if not jobs:
        remedy = "Name the logs, as in logs: drives/*.csv"
        raise InputError("has no jobs.", remedy, document.place(()))
    typed_gate = {"fail_on": fail_on} if fail_on else {}
    jobs = [replace(job, values={**usual_gate, **job.values, **typed_gate}) for job in jobs]
    # Some file systems do not tell upper from lower case, and each job has a folder.
    names_seen = set()
    for job in jobs:
        if job.name.casefold() in names_seen:
            raise InputError(f"Two jobs are called {job.name}.", "Rename one.", job.place)
        names_seen.add(job.name.casefold())
    source = Input(str(path), document.sha256, "batch")
    return Batch(file.name or path.name, source, path.parent.resolve(), jobs)


def batch_schema() -> type[Schema]:
    """Make the schema of a batch file from the options of its commands."""
    fields: dict[str, Any] = {
        "format": (Literal[1], 1),
        "name": (str | None, Field(None, description="The title of the index.")),
        "criteria": _section_field(
            _command_schema("Criterion", "estimate") | str | None,
            "By name: the options of estimate that differ from those above, or only failed_when.",
        ),
    }
    taken = Field(None, description="The criteria whose rates it takes. Default: each of them.")
    for section, command in _COMMAND_OF_SECTION.items():
        entry = _command_schema(command.capitalize(), command, criteria=(Names | None, taken))
        description = f"By name: the options of {command}, or only its file."
        fields[section] = _section_field(entry | str, description)
    return _command_schema("Batch", "estimate", **fields)


def _command_schema(name: str, command: str, /, **more_fields: Any) -> type[Schema]:
    options = COMMAND_OPTIONS[command].values()
    return options_schema(name, [o for o in options if o.key not in _KEYS_LEFT_OUT], **more_fields)


def _section_field(entry_type: Any, description: str) -> Any:
    return dict[str, entry_type], Field(default_factory=dict, description=description)


def _check_job_name(name: object, document: Document, section: str) -> None:
    if not (isinstance(name, str) and _JOB_NAME.fullmatch(name)):
        raise InputError(
            f"{quoted(name)} cannot name a job, as the name becomes that of a folder.",
            "Use letters, digits, _ and -. Put a name of digits alone in quotes.",
            document.place((section, str(name))),
        )


def _check_gate(document: Document, path: Sequence[str]) -> None:
    """Refuse a `fail_on` under `path` that is no gate, which would otherwise fail every job."""
    gate = document.get([*path, "fail_on"])
    if gate is not None and gate not in GATES:
        remedy = choose_from(str(gate), GATES, "choices")
        raise InputError(f"fail_on is {quoted(gate)}.", remedy, document.place([*path, "fail_on"]))


def _estimate_jobs(
    shared: dict[str, Any], criteria: Mapping[str, Any], document: Document, folder: Path
) -> Iterator[Job]:
    """Yield a job for each criterion: the `shared` options at the file's top, with its changes."""
    if shared and not criteria:
        criteria = {_DEFAULT_CRITERION: None}
    for name, entry in criteria.items():
        place = document.place(("criteria", name))
        values = shared | _entry_values(entry, "failed_when")
        # Adding a requirement to one criterion must not remove those on all criteria.
        requirements = [*(shared.get("require") or ()), *(values.get("require") or ())]
        values["require"] = list(dict.fromkeys(requirements))
        if not values.get("logs"):
            raise InputError(f"{name} has no logs.", "Add them, as in logs: drives/*.csv", place)
        for key in _FURTHER_OUTPUTS:
            if values.get(key):
                _check_output_name(values[key], key, place)
        values["against"] = [_old_release(old, name, folder) for old in values.get("against") or ()]
        yield Job(name, "estimate", values, place)


def _jobs_taking_rates(
    name: str, command: str, entry: Any, place: str, all_criteria: Sequence[str]
) -> list[Job]:
    """Return the jobs of one model or hazard analysis: one for each criterion that it takes."""
    argument, *_ = COMMAND_OPTIONS[command]  # the key of its file: `model` or `table`
    values = _entry_values(entry, argument)
    criteria = getattr(entry, "criteria", None)
    if not values.get(argument):
        raise InputError(f"{name} has no {argument}.", f"Add {argument}: FILE", place)
    if criteria and values.get("rates"):
        raise InputError(f"{name} has both criteria and rates.", "Keep one.", place)
    if criteria is None:
        criteria = all_criteria
    for criterion in criteria:
        if criterion not in all_criteria:
            remedy = choose_from(criterion, all_criteria, "criteria")
            raise InputError(f"{quoted(criterion)} is not a criterion.", remedy, place)
    if rates := values.get("rates"):
        # A name may be given a criterion in place of a file.
        named = {text: text.partition("=") for text in rates}
        needs = {key: source for key, _, source in named.values() if source in all_criteria}
        files = [text for text, (_, _, source) in named.items() if source not in all_criteria]
        return [Job(name, command, values | {"rates": files}, place, needs)]
    jobs = [Job(f"{name}.{c}", command, values, place, {UNNAMED: c}) for c in criteria]
    return jobs or [Job(name, command, values, place)]


def _entry_values(entry: Schema | str | None, main_key: str) -> dict[str, Any]:
    """Return the options of an entry. An entry that is mere text is the value of `main_key`."""
    if isinstance(entry, str):
        return {main_key: entry}
    return option_values(entry) if entry else {}


def _check_output_name(name: str, key: str, place: str) -> None:
    if PurePath(name).name != name or name.casefold() in (RATES, RECORD):
        cause = f"{key} goes into the job's folder, and cannot be {quoted(name)}."
        remedy = f"Give a file name without a folder, other than {RATES} and {RECORD}."
        raise InputError(cause, remedy, place)


def _old_release(path: str, criterion: str, folder: Path) -> str:
    """Resolve a path in `against`: an earlier batch's folder means its rates for `criterion`."""
    expanded = os.path.expanduser(path)
    is_batch_folder = "://" not in path and (folder / expanded / SUMMARY).is_file()
    return str(PurePath(expanded, criterion, RATES)) if is_batch_folder else path
