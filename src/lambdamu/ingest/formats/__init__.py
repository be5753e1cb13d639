"""Telling a file's format, and opening the file as a table with named columns."""

import os
import re

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.dataframe import FrameTable
from lambdamu.ingest.formats.delimited import DelimitedTable
from lambdamu.ingest.formats.excel import WORKBOOK
from lambdamu.ingest.formats.json_tables import json_table, looks_like_json
from lambdamu.ingest.formats.key_values import blocks_table, looks_like_blocks
from lambdamu.ingest.formats.leaderboard import LeaderboardTable, asks_for_infractions
from lambdamu.ingest.formats.mdf import MDF
from lambdamu.ingest.formats.parquet import PARQUET, PartitionedTable
from lambdamu.ingest.formats.ros import ROS_BAG
from lambdamu.ingest.formats.table import FileFormat, Table
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

_FIRST_BYTES = 16
_ROTATED_OR_GZIPPED = re.compile(r"([.-]\d[\d_-]*)?(\.gz)?$")


def open_table(source: Source, options: ReadingOptions) -> Table:
    """Open the table in `source`. The format is told by the content, and not by the name."""
    if source.frame is not None:
        return FrameTable(source)
    if source.parts:
        return PartitionedTable(source)
    return format_of(source).open(source, options)


def format_of(source: Source) -> FileFormat:
    """The format of a file, by its first bytes. A folder is taken for a ROS bag."""
    if source.content is None and os.path.isdir(source.location):
        return ROS_BAG
    first_bytes = source.head(_FIRST_BYTES)
    return next(candidate for candidate in FORMATS if candidate.recognises(first_bytes))


def holds_infractions(source: Source, options: ReadingOptions) -> bool:
    """Whether `source` is to be read as a result file of the CARLA leaderboard.

    Only a file whose beginning suggests that is read through.
    """
    is_a_file = source.frame is None and not source.parts and not source.store
    if not (is_a_file and asks_for_infractions(options) and format_of(source) is TEXT):
        return False
    is_likely = '"_checkpoint"' in TextFile(source, options).head
    return is_likely and isinstance(open_table(source, options), LeaderboardTable)


def is_named_like_a_log(path: str) -> bool:
    """Whether `path` has the suffix of a format, perhaps rotated or gzipped: 'app.csv.1.gz'."""
    name = _ROTATED_OR_GZIPPED.sub("", path.lower(), count=1)
    return name.endswith(tuple(f".{suffix}" for known in FORMATS for suffix in known.suffixes))


def without_suffixes(name: str) -> str:
    """A file's name without the suffixes of formats and of gzip: 'app.csv.1.gz' gives 'app.1'."""
    suffixes = "|".join(suffix for known in FORMATS for suffix in known.suffixes)
    return re.sub(rf"\.({suffixes}|gz)(?=$|[.-])", "", name, flags=re.I)


def _text_table(source: Source, options: ReadingOptions) -> Table:
    """Open text as JSON, as blocks of keys and values, or else as delimited rows."""
    text = TextFile(source, options)
    if not text.head.strip():
        raise InputError("is empty.", "Give a file with a header and rows.", f"{source.name}:1")
    if looks_like_json(text.head):
        return json_table(text, options)
    if not options.separator and looks_like_blocks(text.head):
        return blocks_table(text, options)
    return DelimitedTable(text, options)


TEXT = FileFormat(
    suffixes=("csv", "tsv", "txt", "log", "dat", "json", "jsonl", "ndjson"),
    recognises=lambda _: True,
    open=_text_table,
)
# The first format that recognises a file reads it, so text comes last.
FORMATS: list[FileFormat] = [PARQUET, WORKBOOK, ROS_BAG, MDF, TEXT]
