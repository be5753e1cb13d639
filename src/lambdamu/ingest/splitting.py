"""Cutting a large log into parts that can be read on different cores or machines."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lambdamu.ingest.formats import format_of
from lambdamu.ingest.formats.parquet import PARQUET, ParquetTable
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.source import Source

PART_ROWS = 1 << 23
LARGE_FILE_BYTES = 4 << 20


def is_large(source: Source) -> bool:
    """Whether `source` is a large file, or a remote one."""
    return bool(source.address) or (source.size_bytes or 0) > LARGE_FILE_BYTES


def split_source(source: Source, options: ReadingOptions) -> list[Source]:
    """A large Parquet file as ranges of its row groups, if each can be read without the others."""
    if not is_large(source) or format_of(source) is not PARQUET:
        return [source]
    table = ParquetTable(source)
    reading = choose_reading(table, options)
    # Unnamed runs, counted rows and clocks that start again all depend on the rows before.
    absolute_clock = reading.clock and not (
        reading.clock.wraps or reading.clock.is_local or reading.interval_s
    )
    if not (reading.layout == "samples" and reading.run and absolute_clock):
        return [source]
    part = (np.cumsum(table.group_rows) - table.group_rows) // PART_ROWS
    edges = [*np.unique(part, return_index=True)[1].tolist(), len(part)]
    return [replace(source, row_groups=range(a, b)) for a, b in pairwise(edges)] or [source]
