"""Which Parquet files are the parts of one table, and which are logs of their own."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.runs import run_codes
from lambdamu.ingest.formats.parquet import PARQUET
from lambdamu.ingest.formats.partitioned import PartitionedTable
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import is_steady
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.source import Source

# What Spark, Hive and Arrow leave beside the parts.
MARKERS = ("_SUCCESS", "_metadata", "_common_metadata")
_KEY = re.compile(r"([^=]+)=(.*)")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Parts are logs of their own if so many of the rows that they could share have a time in common.
_SHARED_TIMES_SHARE = 0.25


def with_datasets(sources: Sequence[Source], options: ReadingOptions) -> list[Source]:
    """`sources` with the keys in their folders' names, and the parts of each dataset as one."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        root, keys = _root_and_keys(source)
        constants = {**keys, **source.constants}
        keyed = replace(source, constants=constants, partition_keys=tuple(keys)) if keys else source
        groups.setdefault(source if root is None else root, []).append(keyed)
    found = []
    for root_or_source, parts in groups.items():
        if len(parts) > 1:
            name = str(root_or_source)
            whole = Source(name, location=os.path.realpath(name), parts=tuple(parts))
            parts = [whole] if _is_one_table(whole, options) else parts
        found += parts
    return found


def _root_and_keys(source: Source) -> tuple[Path | None, dict[str, str]]:
    """The folder of the dataset that `source` is a part of, if any."""
    path = Path(source.name)
    if source.store or not source.location or path.suffix[1:].lower() not in PARQUET.suffixes:
        return None, {}
    root, keys = path.parent, dict[str, str]()
    while key := _KEY.fullmatch(root.name):
        keys = {unquote(key[1]): "" if key[2] == _NO_VALUE else unquote(key[2])} | keys
        root = root.parent
    is_marked = any((root / marker).exists() for marker in MARKERS)
    return root if keys or is_marked else None, keys


def _is_one_table(whole: Source, options: ReadingOptions) -> bool:
    """Not if the parts have no clock, or give one run the same times, as different drives do."""
    try:
        table = PartitionedTable(whole)
    except InputError:
        return False
    try:
        reading = choose_reading(table, options)
        return reading.layout in ("events", "intervals") or _share_one_clock(table, reading)
    except InputError:
        # Reading it through will say what is wrong.
        return True


def _share_one_clock(table: PartitionedTable, reading: Reading) -> bool:
    if reading.clock is None or reading.layout == "durations" or reading.clock.wraps:
        return False
    head = table.head
    time_s = reading.clock.read(head)
    rows = np.flatnonzero(~np.isnan(time_s))
    run, _ = run_codes(head, reading.run, rows)
    part = np.searchsorted([before for _, before in table.files()], head.line_numbers()[rows])
    moments = np.unique(np.column_stack([run, time_s[rows], part]), axis=0)
    same_run = moments[1:, 0] == moments[:-1, 0]
    shared = np.count_nonzero(same_run & (moments[1:, 1] == moments[:-1, 1]))
    # Clocks that jitter share no time, but their parts take turns all along.
    turns = np.count_nonzero(same_run & (moments[1:, 2] != moments[:-1, 2]))
    steps_s = np.diff(moments[:, 1])[same_run]
    is_crowded = turns > len(moments) / 2 and not is_steady(steps_s)
    return bool(shared < _SHARED_TIMES_SHARE * len(moments) / 2 and not is_crowded)
