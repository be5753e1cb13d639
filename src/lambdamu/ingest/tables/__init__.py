"""The one reader of tables: any supported file as named columns, in chunks."""

import os

from lambdamu.core.errors import InputError
from lambdamu.ingest.options import Reading
from lambdamu.ingest.sources import Source
from lambdamu.ingest.tables.arrow import FrameTable, ParquetTable
from lambdamu.ingest.tables.base import Chunk, Table
from lambdamu.ingest.tables.delimited import DelimitedTable
from lambdamu.ingest.tables.excel import excel_table
from lambdamu.ingest.tables.json_records import json_table, looks_like_json
from lambdamu.ingest.tables.ros import bag_table
from lambdamu.ingest.tables.text import TextFile

__all__ = ["Chunk", "Table", "open_table"]


def open_table(source: Source, reading: Reading) -> Table:
    """The table in `source`. Its first bytes tell the format, whatever its name."""
    if source.frame is not None:
        return FrameTable(source)
    if os.path.isdir(source.location):
        return bag_table(source, reading)
    with source.open() as stream:
        magic = stream.read(16)
    if magic.startswith(b"PAR1"):
        return ParquetTable(source)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return excel_table(source, reading)
    if magic.startswith((b"\x89MCAP", b"SQLite format 3", b"#ROSBAG")):
        return bag_table(source, reading)
    text = TextFile(source, reading.encoding, gzipped=magic.startswith(b"\x1f\x8b"))
    if not text.head.strip():
        raise InputError("is empty.", "Give a file with a header and rows.", f"{source.name}:1")
    return json_table(text) if looks_like_json(text.head) else DelimitedTable(text, reading)
