"""From what the user named (files, folders, patterns, stores, DataFrames) to single logs."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lambdamu.core.addresses import without_secrets
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.files import reading
from lambdamu.ingest.datasets import MARKERS, with_datasets
from lambdamu.ingest.formats import is_named_like_a_log
from lambdamu.ingest.formats.ros import is_bag
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source, file_system
from lambdamu.ingest.store.folder import JOURNALS, is_store, parts_of

_HIDDEN = (".", "~$", "__", "_temporary")
# A folder that gains new logs all the time never lists the same twice.
_MOST_LISTINGS = 3


def find_sources(logs: Any, options: ReadingOptions, ledger: Ledger) -> list[Source]:
    """Every log in `logs`, each once. What is passed over goes into the `ledger`."""
    named = list(logs) if isinstance(logs, list | tuple | set | Iterator) else [logs]
    if options.from_path:
        # A bad pattern is refused even where only stores or DataFrames are named.
        _path_pattern(options.from_path)
    found: dict[object, Source] = {}
    passed_over: list[str] = []
    for number, log in enumerate(named, 1):
        if not isinstance(log, str | os.PathLike):
            name = "DataFrame" if len(named) == 1 else f"DataFrame {number}"
            found[number] = Source(name, frame=log)
            continue
        for source in _at_one_moment(os.fspath(log), passed_over):
            if options.from_path and not source.store:
                constants = conditions_in_path(source.name, options.from_path)
                source = replace(source, constants=constants)
            if found.setdefault(source.location or source.address, source) is not source:
                ledger.note("named_twice", f"{source.name} is named twice, and read once.")
    if passed_over:
        ledger.note(
            "files_passed_over",
            f"{counted(len(passed_over), 'file')} passed over as empty or not named like a log: "
            f"{listed(passed_over, 5)}. Name a file itself to read it.",
        )
    if not found:
        raise InputError(
            "holds no log.",
            "Name CSV, TSV, JSON, Excel, Parquet or MDF files, a ROS bag, or a store.",
            listed(named) or "The list",
        )
    return with_datasets(list(found.values()), options)


def _at_one_moment(name: str, passed_over: list[str]) -> list[Source]:
    """The logs of `name` as they are now. A rotation after the listing would hide one."""
    for _ in range(_MOST_LISTINGS):
        not_logs: list[str] = []
        listing = list(_expand(name, not_logs))
        located = (
            s if s.address else replace(s, location=os.path.realpath(s.name)) for s in listing
        )
        sources = [source.as_it_is_now() for source in located]
        is_never_rotated = "://" in name or is_store(name)
        if is_never_rotated or [s.name for s in _expand(name, [])] == [s.name for s in listing]:
            break
    passed_over += not_logs
    return sources


def _expand(name: str, passed_over: list[str]) -> Iterator[Source]:
    if "://" in name:
        yield from _expand_address(name)
        return
    name = os.path.expanduser(name)
    if os.path.isfile(name) or is_bag(name):
        yield Source(name)
    elif is_store(name):
        yield from (Source(str(part), store=name) for part in parts_of(name))
        passed_over += [f"{j} (still being recorded)" for j in Path(name, JOURNALS).glob("*.jsonl")]
    elif os.path.isdir(name):
        with reading(name):
            entries = sorted(e for e in os.listdir(name) if not e.startswith(_HIDDEN))
        for path in (os.path.join(name, entry) for entry in entries):
            if os.path.isfile(path) and not os.path.getsize(path) and is_named_like_a_log(path):
                passed_over.append(f"{path} (empty)")
            elif is_named_like_a_log(path) or (os.path.isdir(path) and not os.path.islink(path)):
                yield from _expand(path, passed_over)
            elif os.path.basename(path) not in MARKERS:
                passed_over.append(path)
    elif os.path.exists(name):
        raise InputError("is a pipe or a device.", "Save the log to a file first.", name)
    elif glob.has_magic(name) and (matches := sorted(glob.glob(name, recursive=True))):
        for match in filter(os.path.exists, matches):
            yield from _expand(match, passed_over)
    else:
        raise InputError("there is no such file or folder.", "Check the path.", name)


def _expand_address(address: str) -> Iterator[Source]:
    from pyarrow import fs

    system, path = file_system(address)
    if isinstance(system, fs.LocalFileSystem):
        yield from _expand(path, [])
        return
    with reading(address):
        if system.get_file_info(path).type == fs.FileType.File:
            yield Source(without_secrets(address), address=address)
            return
        names = sorted(info.base_name for info in system.get_file_info(fs.FileSelector(path)))
    folder, mark, query = address.partition("?")
    for name in names:
        if name.startswith("part-") and name.endswith(".parquet"):
            part = f"{folder.rstrip('/')}/{name}{mark}{query}"
            yield Source(without_secrets(part), store=without_secrets(address), address=part)


@cache
def _path_pattern(template: str) -> re.Pattern[str]:
    pieces = re.split(r"(\{\w+\}|\*\*/|\*|\?)", template.replace("\\", "/").removeprefix("./"))
    wild = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
    pieces[::2] = map(re.escape, pieces[::2])
    pieces[1::2] = [wild.get(mark, f"(?P<{mark[1:-1]}>[^/]+?)") for mark in pieces[1::2]]
    try:
        pattern = re.compile(f"(?:^|/){''.join(pieces)}$")
    except re.error:
        pattern = re.compile("")
    if not pattern.groups:
        raise InputError(
            f"{quoted(template)} needs one or more different {{names}}.",
            'Write it like "{weather}/{speed}/*.csv".',
            "--from-path",
        )
    return pattern


def conditions_in_path(path: str, template: str) -> dict[str, str]:
    """What the {names} of --from-path stand for in the end of `path`."""
    match = _path_pattern(template).search(Path(os.path.abspath(path)).as_posix())
    if not match:
        raise InputError(
            f"its path does not end in {quoted(template)}.",
            "Correct --from-path, or leave this file out.",
            path,
        )
    return match.groupdict()
