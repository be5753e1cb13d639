"""Which Parquet files are the parts of one table, and which are logs of their own."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from lambdamu.core.arrays import group_starts
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.runs import run_codes
from lambdamu.ingest.formats.parquet import PARQUET, PartitionedTable
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import is_steady
from lambdamu.ingest.options import ReadingOptions, SeveralReadings
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.readings.series import TURNS_QUARTILE_RATIO, take_turns
from lambdamu.ingest.source import Source

# What Spark, Hive and Arrow leave beside the parts.
MARKERS = ("_SUCCESS", "_metadata", "_common_metadata")
_KEY = re.compile(r"([^=]+)=(.*)")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Parts are logs of their own if they have the same time on this share of the turns between them.
_SHARED_TIMES_SHARE = 0.25
_MOST_ROWS_COMPARED = 2_000_000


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
    except SeveralReadings as question:
        # Outages by plant or by machine are logs of their own.
        runs = question.choices[0].added.get("run", ())
        return set(runs).isdisjoint(whole.parts[0].partition_keys)
    except InputError:
        # Reading it through will say what is wrong.
        return True


def _share_one_clock(table: PartitionedTable, reading: Reading) -> bool:
    if reading.clock is None or reading.layout == "durations" or reading.clock.wraps:
        return False
    is_small = sum(part.metadata.num_rows for part in table.parts) <= _MOST_ROWS_COMPARED
    chunk = table.whole([*reading.clock.uses, *reading.run]) if is_small else table.head
    time_s = reading.clock.read(chunk)
    rows = np.flatnonzero(~np.isnan(time_s))
    run, _ = run_codes(chunk, reading.run, rows)
    order = np.lexsort((time_s[rows], run))
    part = np.searchsorted([before for _, before in table.files()], chunk.line_numbers()[rows])
    run, part, time_s = run[order], part[order], time_s[rows][order]
    # From a row of one part to the next row of its run, in another part.
    turn_s = np.diff(time_s)[(run[1:] == run[:-1]) & (part[1:] != part[:-1])]
    shared_times = np.count_nonzero(turn_s == 0)
    if shared_times > max(_SHARED_TIMES_SHARE * len(turn_s), len(table.parts)):
        return False
    # Clocks of their own share no time, but each keeps its beat, and together they have none.
    by_part = np.lexsort((part, run))
    series = np.split(by_part, group_starts(run[by_part], part[by_part])[1:])
    return is_steady(turn_s, TURNS_QUARTILE_RATIO) or not take_turns(series, time_s)
