"""From what the user named (files, folders, patterns, stores, DataFrames) to single logs."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.files import sha256_of, unreadable
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.store_folder import JOURNALS, is_store, parts_of

_LOG_SUFFIX = re.compile(
    r"\.(csv|tsv|txt|log|dat|json|jsonl|ndjson|parquet|pq|xlsx|xlsm|xls|ods|mcap|db3)(\.gz)?$", re.I
)


@dataclass(frozen=True, eq=False)
class Source:
    """One file, bag or DataFrame, or some row groups of a Parquet file."""

    name: str
    frame: Any = None
    constants: Mapping[str, str] = field(default_factory=dict)
    row_groups: range | None = None
    store: str | None = None
    # Where the file is for a process with another working directory.
    location: str = ""
    # What a store knows it by, if not by its location.
    identity: str = ""

    def open(self) -> Any:
        """The file's bytes, as a seekable stream."""
        try:
            if "://" not in self.name:
                return open(self.location or self.name, "rb")
            system, path = _file_system(self.name)
            return system.open_input_file(path)
        except OSError as error:
            raise unreadable(self.name, error) from None

    def sha256(self) -> str | None:
        """The hash of the file, or of a bag's files in order."""
        if self.frame is not None:
            return None
        if os.path.isdir(self.location):
            files = sorted(path for path in Path(self.location).iterdir() if path.is_file())
            hashes = "".join(str(Source(str(path)).sha256()) for path in files)
            return sha256_of(pa.BufferReader(hashes.encode()))
        with self.open() as stream:
            return sha256_of(stream)


def find_sources(logs: Any, from_path: str | None, ledger: Ledger) -> list[Source]:
    """Every log in `logs`, each once. What is passed over goes into the `ledger`."""
    named = list(logs) if isinstance(logs, list | tuple | set | Iterator) else [logs]
    pattern = _path_pattern(from_path) if from_path else None
    found: dict[object, Source] = {}
    passed_over: list[str] = []
    for number, log in enumerate(named, 1):
        if not isinstance(log, str | os.PathLike):
            name = "DataFrame" if len(named) == 1 else f"DataFrame {number}"
            found[number] = Source(name, frame=log)
            continue
        for source in _expand(os.fspath(log), passed_over):
            if "://" not in source.name:
                source = replace(source, location=os.path.realpath(source.name))
            if pattern and not source.store:
                source = replace(source, constants=_constants(source, pattern, str(from_path)))
            if found.setdefault(source.location or source.name, source) is not source:
                ledger.note("named_twice", f"{source.name} is named twice, and read once.")
    if passed_over:
        ledger.note(
            "files_passed_over",
            f"{counted(len(passed_over), 'file')} passed over for not being named like a log: "
            f"{listed(passed_over, 5)}. Name a file itself to read it.",
        )
    if not found:
        raise InputError(
            "holds no log.",
            "Name CSV, TSV, JSON, Excel or Parquet files, a ROS 2 bag, or a store.",
            listed(named) or "The list",
        )
    return list(found.values())


def _expand(name: str, passed_over: list[str]) -> Iterator[Source]:
    if "://" in name:
        yield from _expand_address(name)
        return
    name = os.path.expanduser(name)
    if os.path.isfile(name) or os.path.isfile(os.path.join(name, "metadata.yaml")):
        yield Source(name)
    elif is_store(name):
        yield from (Source(str(part), store=name) for part in parts_of(name))
        passed_over += [f"{j} (still being recorded)" for j in Path(name, JOURNALS).glob("*.jsonl")]
    elif os.path.isdir(name):
        try:
            entries = sorted(e for e in os.listdir(name) if not e.startswith((".", "~$", "__")))
        except OSError as error:
            raise unreadable(name, error) from None
        for path in (os.path.join(name, entry) for entry in entries):
            if _LOG_SUFFIX.search(path) or (os.path.isdir(path) and not os.path.islink(path)):
                yield from _expand(path, passed_over)
            else:
                passed_over.append(path)
    elif os.path.exists(name):
        raise InputError("is a pipe or a device.", "Save the log to a file first.", name)
    elif glob.has_magic(name) and (matches := sorted(glob.glob(name, recursive=True))):
        for match in filter(os.path.exists, matches):
            yield from _expand(match, passed_over)
    else:
        raise InputError("there is no such file or folder.", "Check the path.", name)


def _file_system(address: str) -> Any:
    from pyarrow import fs

    try:
        return fs.FileSystem.from_uri(address)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot be opened: {error}", "Check the address.", address) from None


def _expand_address(address: str) -> Iterator[Source]:
    from pyarrow import fs

    system, path = _file_system(address)
    if isinstance(system, fs.LocalFileSystem):
        yield from _expand(path, [])
        return
    try:
        if system.get_file_info(path).type == fs.FileType.File:
            yield Source(address)
            return
        names = sorted(info.base_name for info in system.get_file_info(fs.FileSelector(path)))
    except OSError as error:
        raise unreadable(address, error) from None
    folder, mark, query = address.partition("?")
    for name in names:
        if name.startswith("part-") and name.endswith(".parquet"):
            yield Source(f"{folder.rstrip('/')}/{name}{mark}{query}", store=address)


def _path_pattern(template: str) -> re.Pattern[str]:
    pieces = re.split(r"(\{\w+\}|\*\*/|\*|\?)", template.replace("\\", "/").removeprefix("./"))
    wild = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
    parts = [
        f"(?P<{piece[1:-1]}>[^/]+?)" if i % 2 and piece not in wild else re.escape(piece)
        for i, piece in enumerate(pieces)
    ]
    try:
        joined = "".join(wild.get(piece, part) for piece, part in zip(pieces, parts, strict=True))
        pattern = re.compile(f"(?:^|/){joined}$")
    except re.error:
        pattern = re.compile("")
    if not pattern.groups:
        raise InputError(
            f"{quoted(template)} needs one or more different {{names}}.",
            'Write it like "{weather}/{speed}/*.csv".',
            "--from-path",
        )
    return pattern


def _constants(source: Source, pattern: re.Pattern[str], template: str) -> dict[str, str]:
    match = pattern.search(Path(os.path.abspath(source.name)).as_posix())
    if not match:
        raise InputError(
            f"its path does not end in {quoted(template)}.",
            "Correct --from-path, or leave this file out.",
            source.name,
        )
    return match.groupdict()
