"""Finding the logs in what the user named: files, folders, patterns, stores and DataFrames.

Most files are one log each. The Parquet files of a partitioned dataset are joined into one log,
unless their times show that they are separate drives.
"""

import glob
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from lambdamu.core.addresses import without_secrets
from lambdamu.core.arrays import group_starts
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.files import reading
from lambdamu.ingest.columns.runs import run_codes
from lambdamu.ingest.formats import is_named_like_a_log
from lambdamu.ingest.formats.parquet import PARQUET, PartitionedTable
from lambdamu.ingest.formats.ros import is_bag
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import is_steady
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions, SeveralReadings
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.readings.sample_checks import TURNS_QUARTILE_RATIO, take_turns
from lambdamu.ingest.source import Source, file_system
from lambdamu.ingest.store.folder import JOURNALS, is_store, parts_of

_HIDDEN_PREFIXES = (".", "~$", "__", "_temporary")
# A folder that gains new logs all the time never lists the same twice.
_MOST_LISTINGS = 3
# The regular expression for each wildcard of --from-path.
_WILDCARDS = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
# The files that Spark, Hive and Arrow leave beside the parts of a dataset.
_DATASET_MARKERS = ("_SUCCESS", "_metadata", "_common_metadata")
_PARTITION_FOLDER = re.compile(r"(?P<key>[^=]+)=(?P<value>.*)")
_EMPTY_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# Parts are separate logs if more than this share of the steps between them take no time.
_MOST_SHARED_TIMES_SHARE = 0.25
# The parts of a larger dataset are compared only by their first rows.
_MOST_ROWS_COMPARED = 2_000_000


def find_sources(logs: Any, options: ReadingOptions, ledger: Ledger) -> list[Source]:
    """Every log in `logs`, each once. Files that are passed over are noted in the `ledger`."""
    named = list(logs) if isinstance(logs, list | tuple | set | Iterator) else [logs]
    if options.from_path:
        # A bad pattern is refused even where only stores or DataFrames are named.
        _path_pattern(options.from_path)
    sources: dict[object, Source] = {}
    passed_over: list[str] = []
    for number, log in enumerate(named, 1):
        if not isinstance(log, str | os.PathLike):
            name = "DataFrame" if len(named) == 1 else f"DataFrame {number}"
            sources[number] = Source(name, frame=log)
            continue
        for source in _sources_now(os.fspath(log), passed_over):
            if options.from_path and not source.store:
                constants = conditions_in_path(source.name, options.from_path)
                source = replace(source, constants=constants)
            if sources.setdefault(source.location or source.address, source) is not source:
                ledger.note("named_twice", f"{source.name} is named twice, and read once.")
    if passed_over:
        ledger.note(
            "files_passed_over",
            f"{counted(len(passed_over), 'file')} passed over as empty or not named like a log: "
            f"{listed(passed_over, 5)}. Name a file itself to read it.",
        )
    if not sources:
        raise InputError(
            "holds no log.",
            "Name CSV, TSV, JSON, Excel, Parquet or MDF files, a ROS bag, or a store.",
            listed(named) or "The list",
        )
    return _join_datasets(list(sources.values()), options)


def conditions_in_path(path: str, template: str) -> dict[str, str]:
    """What each {name} in the `template` of --from-path stands for at the end of `path`."""
    match = _path_pattern(template).search(Path(os.path.abspath(path)).as_posix())
    if not match:
        raise InputError(
            f"its path does not end in {quoted(template)}.",
            "Correct --from-path, or leave this file out.",
            path,
        )
    return match.groupdict()


@cache
def _path_pattern(template: str) -> re.Pattern[str]:
    """The regular expression for a template of --from-path, with a group for each {name}."""
    # Splitting leaves literal text at the even positions, and names and wildcards at the odd ones.
    parts = re.split(r"(\{\w+\}|\*\*/|\*|\?)", template.replace("\\", "/").removeprefix("./"))
    parts[::2] = map(re.escape, parts[::2])
    parts[1::2] = [_WILDCARDS.get(mark, f"(?P<{mark[1:-1]}>[^/]+?)") for mark in parts[1::2]]
    with suppress(re.error):
        pattern = re.compile(f"(?:^|/){''.join(parts)}$")
        if pattern.groups:
            return pattern
    raise InputError(
        f"{quoted(template)} needs one or more different {{names}}.",
        'Write it like "{weather}/{speed}/*.csv".',
        "--from-path",
    )


def _sources_now(name: str, passed_over: list[str]) -> list[Source]:
    """The logs that `name` stands for, each fixed as it is at this moment.

    If logs are rotated between listing and fixing them, one would be missed. So they are listed
    again afterwards, and all is repeated if the two lists differ.
    """
    for _ in range(_MOST_LISTINGS):
        not_logs: list[str] = []
        listing = list(_expand(name, not_logs))
        sources = [_located(source).as_it_is_now() for source in listing]
        is_never_rotated = "://" in name or is_store(name)
        if is_never_rotated or [s.name for s in _expand(name, [])] == [s.name for s in listing]:
            break
    passed_over += not_logs
    return sources


def _located(source: Source) -> Source:
    if source.address or source.location:
        return source
    return replace(source, location=os.path.realpath(source.name))


def _expand(name: str, passed_over: list[str]) -> Iterator[Source]:
    """Yield the logs in a file, store, folder, pattern or address."""
    if "://" in name:
        yield from _expand_address(name)
        return
    name = os.path.expanduser(name)
    if os.path.isfile(name) or is_bag(name):
        yield Source(name)
    elif is_store(name):
        yield from (Source(str(part), store=name) for part in parts_of(name))
        journals = Path(name, JOURNALS).glob("*.jsonl")
        passed_over += [f"{journal} (still being recorded)" for journal in journals]
    elif os.path.isdir(name):
        yield from _expand_folder(name, passed_over)
    elif os.path.exists(name):
        raise InputError("is a pipe or a device.", "Save the log to a file first.", name)
    elif glob.has_magic(name) and (matches := sorted(glob.glob(name, recursive=True))):
        for match in filter(os.path.exists, matches):
            yield from _expand(match, passed_over)
    else:
        raise InputError("there is no such file or folder.", "Check the path.", name)


def _expand_folder(folder: str, passed_over: list[str]) -> Iterator[Source]:
    with reading(folder):
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    real_folder = os.path.realpath(folder)
    for entry in entries:
        if entry.name.startswith(_HIDDEN_PREFIXES):
            continue
        is_a_log = is_named_like_a_log(entry.name)
        if is_a_log and _is_empty_file(entry.path):
            passed_over.append(f"{entry.path} (empty)")
        elif is_a_log and entry.is_file(follow_symlinks=False):
            yield Source(entry.path, location=os.path.join(real_folder, entry.name))
        elif is_a_log or entry.is_dir(follow_symlinks=False):
            yield from _expand(entry.path, passed_over)
        elif entry.name not in _DATASET_MARKERS:
            passed_over.append(entry.path)


def _is_empty_file(path: str) -> bool:
    with suppress(OSError):
        status = os.stat(path)
        return stat.S_ISREG(status.st_mode) and status.st_size == 0
    return False


def _expand_address(address: str) -> Iterator[Source]:
    """Yield the remote file at `address`, or the parts of the remote store there."""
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
    folder, question_mark, query = address.partition("?")
    for name in names:
        if name.startswith("part-") and name.endswith(".parquet"):
            part = f"{folder.rstrip('/')}/{name}{question_mark}{query}"
            yield Source(without_secrets(part), store=without_secrets(address), address=part)


def _join_datasets(sources: Sequence[Source], options: ReadingOptions) -> list[Source]:
    """`sources` with the parts of each dataset as one, and with partition keys as conditions."""
    # A source that belongs to no dataset is a group by itself.
    groups: dict[Path | Source, list[Source]] = {}
    for source in sources:
        root, keys = _dataset_root_and_keys(source)
        if keys:
            constants = {**keys, **source.constants}
            source = replace(source, constants=constants, partition_keys=tuple(keys))
        groups.setdefault(root or source, []).append(source)
    logs = []
    for group, parts in groups.items():
        if len(parts) > 1:
            dataset = Source(str(group), location=os.path.realpath(str(group)), parts=tuple(parts))
            if _is_one_log(dataset, options):
                parts = [dataset]
        logs += parts
    return logs


def _dataset_root_and_keys(source: Source) -> tuple[Path | None, dict[str, str]]:
    """The folder of the dataset that `source` is a part of, if any, and the part's keys.

    For logs/day=3/rain=75/a.parquet these are `logs`, and {"day": "3", "rain": "75"}.
    """
    suffix = os.path.splitext(source.name)[1][1:].lower()
    if source.store or not source.location or suffix not in PARQUET.suffixes:
        return None, {}
    root = Path(source.name).parent
    keys: dict[str, str] = {}
    while folder := _PARTITION_FOLDER.fullmatch(root.name):
        value = "" if folder["value"] == _EMPTY_PARTITION else unquote(folder["value"])
        keys = {unquote(folder["key"]): value} | keys
        root = root.parent
    if keys or any((root / marker).exists() for marker in _DATASET_MARKERS):
        return root, keys
    return None, {}


def _is_one_log(dataset: Source, options: ReadingOptions) -> bool:
    """Whether the parts of a dataset are one log: a list of outages, or rows on one clock."""
    try:
        table = PartitionedTable(dataset)
    except InputError:
        return False
    try:
        chosen = choose_reading(table, options)
        return chosen.layout in ("events", "intervals") or _share_one_clock(table, chosen)
    except SeveralReadings as question:
        # If a partition key would name the runs, such as plants or machines, each is a log.
        run_columns = question.choices[0].added.get("run", ())
        return set(run_columns).isdisjoint(dataset.parts[0].partition_keys)
    except InputError:
        # Reading it through will say what is wrong.
        return True


def _share_one_clock(table: PartitionedTable, chosen: Reading) -> bool:
    """Whether the rows of all parts fit together into one series of times for each run.

    They do not if the parts give one run the same times, as different drives do.
    """
    clock = chosen.clock
    if clock is None or chosen.layout == "durations" or clock.wraps:
        return False
    is_small = sum(part.metadata.num_rows for part in table.parts) <= _MOST_ROWS_COMPARED
    chunk = table.whole([*clock.uses, *chosen.run]) if is_small else table.head
    time_s = clock.read(chunk)
    rows = np.flatnonzero(~np.isnan(time_s))
    run, _ = run_codes(chunk, chosen.run, rows)
    rows_before_parts = [rows_before for _, rows_before in table.files()]
    part = np.searchsorted(rows_before_parts, chunk.line_numbers()[rows])
    order = np.lexsort((time_s[rows], run))
    run, part, time_s = run[order], part[order], time_s[rows][order]

    # The steps from a row to the next one of its run, where that is in another part.
    steps_between_s = np.diff(time_s)[(run[1:] == run[:-1]) & (part[1:] != part[:-1])]
    shared_times = np.count_nonzero(steps_between_s == 0)
    if shared_times > max(_MOST_SHARED_TIMES_SHARE * len(steps_between_s), len(table.parts)):
        return False
    # Separate clocks may share no time. Then each part is steady alone, but not all together.
    by_part = np.lexsort((part, run))
    series = np.split(by_part, group_starts(run[by_part], part[by_part])[1:])
    return is_steady(steps_between_s, TURNS_QUARTILE_RATIO) or not take_turns(series, time_s)
