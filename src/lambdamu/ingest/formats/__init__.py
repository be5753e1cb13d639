"""From bytes to a table: any supported file as named columns, in chunks."""

import os
import re

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.dataframe import FrameTable
from lambdamu.ingest.formats.delimited import DelimitedTable
from lambdamu.ingest.formats.excel import WORKBOOK
from lambdamu.ingest.formats.json_files import json_table, looks_like_json
from lambdamu.ingest.formats.json_files.leaderboard import LeaderboardTable, asks_for_infractions
from lambdamu.ingest.formats.key_values import blocks_table, looks_like_blocks
from lambdamu.ingest.formats.mdf import MDF
from lambdamu.ingest.formats.parquet import PARQUET, PartitionedTable
from lambdamu.ingest.formats.ros import ROS_BAG
from lambdamu.ingest.formats.table import FileFormat, Table
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

_FIRST_BYTES = 16


def _text_table(source: Source, options: ReadingOptions) -> Table:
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
# The first that recognises a file reads it, so text comes last.
FORMATS: list[FileFormat] = [PARQUET, WORKBOOK, ROS_BAG, MDF, TEXT]


def open_table(source: Source, options: ReadingOptions) -> Table:
    """The table in `source`, whatever its name."""
    if source.frame is not None:
        return FrameTable(source)
    if source.parts:
        return PartitionedTable(source)
    return format_of(source).open(source, options)


def holds_infractions(source: Source, options: ReadingOptions) -> bool:
    """Whether it is a result file of the CARLA leaderboard. Only a likely one is read through."""
    is_a_file = source.frame is None and not source.parts and not source.store
    if not (is_a_file and asks_for_infractions(options) and format_of(source) is TEXT):
        return False
    is_likely = '"_checkpoint"' in TextFile(source, options).head
    return is_likely and isinstance(open_table(source, options), LeaderboardTable)


def format_of(source: Source) -> FileFormat:
    """The format of a file. A folder is a bag."""
    if os.path.isdir(source.location):
        return ROS_BAG
    first_bytes = source.head(_FIRST_BYTES)
    return next(known for known in FORMATS if known.recognises(first_bytes))


def is_named_like_a_log(path: str) -> bool:
    """Whether `path` ends as the files of some format do, packed with gzip or rotated or not."""
    name = re.sub(r"([.-]\d[\d_-]*)?(\.gz)?$", "", path.lower(), count=1)
    return name.endswith(tuple(f".{suffix}" for known in FORMATS for suffix in known.suffixes))


def without_endings(name: str) -> str:
    """'app.csv.1.gz' as 'app.1'."""
    endings = "|".join(suffix for known in FORMATS for suffix in known.suffixes)
    return re.sub(rf"\.({endings}|gz)(?=$|[.-])", "", name, flags=re.I)
