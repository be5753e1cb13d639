"""The batch file, and the jobs that it asks for. Each job is one command."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal

from pydantic import Field

from lambdamu.batch.options import Options, schema_of, values_in, words_of
from lambdamu.core.documents import Document, Schema, load_yaml, with_underscores
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.results import Input
from lambdamu.ingest.options import Names, as_several

# The sections whose entries take the criteria's rates, and the command of each.
TAKING_RATES = {"models": "solve", "hazards": "hara"}
RATES, RESULTS, REPORT = "rates.json", "results.json", "report.html"
PRINTED, RECORD, SUMMARY = "output.txt", "job.json", "summary.json"
# The batch has its own places for these, and is itself the settings.
_NOT_IN_A_BATCH = ("output", "report", "json", "settings")
# These name further files to write, which go into the job's folder.
_FURTHER_OUTPUTS = ("sequences", "model_out")
_ONLY_CRITERION = "rates"
_NAME = re.compile(r"[^\W_][\w-]{0,99}")


@dataclass(frozen=True)
class Job:
    """`values` has the command's options by key. It `needs` the job whose rates it takes."""

    name: str
    command: str
    values: Mapping[str, Any]
    options: Options
    place: str
    needs: str | None = None

    @property
    def results_name(self) -> str:
        """That of its JSON file."""
        return RATES if self.command == "estimate" else RESULTS

    def words(self, folder: PurePath, rates: PurePath | None) -> list[str]:
        """The command that writes into `folder`, with the `rates` of the job that it needs."""
        written = {key: self.values.get(key) for key in _FURTHER_OUTPUTS}
        written |= {"output": self.results_name, "report": REPORT}
        paths = {key: str(folder / name) for key, name in written.items() if name}
        taken = {"rates": str(rates)} if rates else {}
        return [self.command, *words_of({**self.values, **taken, **paths}, self.options)]

    def reads(self) -> list[str]:
        """The files, folders and patterns that it names."""
        keys = (k for k in self.values if self.options[k].names_files and k not in _FURTHER_OUTPUTS)
        each = (self.values[key] for key in keys if self.values[key])
        return [os.path.expanduser(path) for own in each for path in as_several(own)]


@dataclass(frozen=True)
class Batch:
    """Paths in its jobs are relative to `folder`. A job comes after the one that it needs."""

    name: str
    file: Input
    folder: Path
    jobs: Sequence[Job]


def file_schema(commands: Mapping[str, Options]) -> type[Schema]:
    """From the options of each command, by its name."""

    def entry(name: str, command: str, /, **more: Any) -> Any:
        own = (o for key, o in commands[command].items() if key not in _NOT_IN_A_BATCH)
        return schema_of(name, own, **more)

    def section(entries: Any, description: str) -> Any:
        return dict[str, entries], Field(default_factory=dict, description=description)

    taken = Field(None, description="The criteria whose rates it takes. Default: each of them.")
    sections = {
        name: section(
            entry(command.capitalize(), command, criteria=(Names | None, taken)) | str,
            f"By name: the options of {command}, or only its file.",
        )
        for name, command in TAKING_RATES.items()
    }
    schema: type[Schema] = entry(
        "Batch",
        "estimate",
        format=(Literal[1], 1),
        name=(Annotated[str | None, Field(description="The title of the index.")], None),
        criteria=section(
            entry("Criterion", "estimate") | str | None,
            "By name: the options of estimate that differ from those above, or only failed_when.",
        ),
        **sections,
    )
    return schema


def read_batch(path: Path, commands: Mapping[str, Options]) -> Batch:
    """Check the whole file. Whether its logs and models are sound is each job's own affair."""
    document = load_yaml(path)
    with_underscores(document, ())
    for section in ("criteria", *TAKING_RATES):
        entries = document.data.get(section) if isinstance(document.data, dict) else None
        for name in entries if isinstance(entries, dict) else ():
            _check_name(name, document, section)
            with_underscores(document, (section, name))
    file: Any = document.checked(file_schema(commands))
    estimates = list(_estimates(file, document, commands["estimate"], path.parent))
    jobs = [*estimates, *_taking_rates(file, document, commands, [job.name for job in estimates])]
    if not jobs:
        remedy = "Name the logs, as in logs: drives/*.csv"
        raise InputError("has no jobs.", remedy, document.place(()))
    for number, job in enumerate(jobs):
        if job.name.casefold() in (other.name.casefold() for other in jobs[:number]):
            raise InputError(f"Two jobs are called {job.name}.", "Rename one.", job.place)
    source = Input(str(path), document.sha256, "batch")
    return Batch(file.name or path.name, source, path.parent.resolve(), jobs)


def _check_name(name: object, document: Document, section: str) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(
            f"{quoted(name)} cannot name a job, and so a folder.",
            "Use letters, digits, _ and -. Put a name of digits alone in quotes.",
            document.place((section, str(name))),
        )


def _estimates(file: Any, document: Document, options: Options, folder: Path) -> Iterator[Job]:
    shared = values_in(file)
    for name, entry in (file.criteria or ({_ONLY_CRITERION: None} if shared else {})).items():
        own = {"failed_when": entry} if isinstance(entry, str) else entry and values_in(entry)
        values, place = shared | (own or {}), document.place(("criteria", name))
        # A requirement on all criteria must not be lost by adding one to a criterion.
        required = (text for each in (shared, values) for text in each.get("require") or ())
        values["require"] = list(dict.fromkeys(required))
        if not values.get("logs"):
            raise InputError(f"{name} has no logs.", "Add them, as in logs: drives/*.csv", place)
        for key in (key for key in _FURTHER_OUTPUTS if values.get(key)):
            _check_output(values[key], key, place)
        values["against"] = [_old_release(old, name, folder) for old in values.get("against") or ()]
        yield Job(name, "estimate", values, options, place)


def _check_output(name: str, key: str, place: str) -> None:
    if PurePath(name).name != name or name.casefold() in (RATES, RECORD):
        cause = f"{key} goes into the job's folder, and cannot be {quoted(name)}."
        raise InputError(cause, "Give a plain name of its own, without a folder.", place)


def _old_release(path: str, criterion: str, folder: Path) -> str:
    """The results of an earlier batch stand for those of the same criterion."""
    place = os.path.expanduser(path)
    is_a_batch = "://" not in path and (folder / place / SUMMARY).is_file()
    return str(PurePath(place, criterion, RATES)) if is_a_batch else path


def _taking_rates(
    file: Any, document: Document, commands: Mapping[str, Options], criteria: Sequence[str]
) -> Iterator[Job]:
    for section, command in TAKING_RATES.items():
        options = commands[command]
        argument = next(key for key, option in options.items() if option.is_argument)
        for name, entry in getattr(file, section).items():
            values = {argument: entry} if isinstance(entry, str) else values_in(entry)
            place, named = document.place((section, name)), getattr(entry, "criteria", None)
            if not values.get(argument):
                raise InputError(f"{name} has no {argument}.", f"Add {argument}: FILE", place)
            if named and values.get("rates"):
                raise InputError(f"{name} has both criteria and rates.", "Keep one.", place)
            for unknown in (own for own in named or () if own not in criteria):
                remedy = choose_from(unknown, criteria, "criteria")
                raise InputError(f"{quoted(unknown)} is not a criterion.", remedy, place)
            taken = () if values.get("rates") else criteria if named is None else named
            for criterion in taken:
                yield Job(f"{name}.{criterion}", command, values, options, place, criterion)
            if not taken:
                yield Job(name, command, values, options, place)
