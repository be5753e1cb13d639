"""JSON and JSON Lines, with nested fields as dotted names."""

import re

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.json_files.leaderboard import (
    asks_for_infractions,
    is_leaderboard,
    leaderboard_table,
)
from lambdamu.ingest.formats.json_files.lines import lines_table
from lambdamu.ingest.formats.json_files.prometheus import is_range_query, range_query_table
from lambdamu.ingest.formats.json_files.record_lists import document_table
from lambdamu.ingest.formats.json_files.values import read_document
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.options import ReadingOptions


def looks_like_json(head: str) -> bool:
    """'[12:00:01] ok' does not."""
    return re.match(r'[\s\0]*(\{\s*["}]|\[\s*[\[{\]])', head) is not None


def json_table(text: TextFile, options: ReadingOptions) -> Table:
    """One record on each line, or one document that holds the records."""
    if re.match(r"\s*\{.*\}\s*\n\s*[{\0]|.*\0.*\n\s*\{.*\}\s*\n", text.head):
        if options.records:
            remedy = "Leave out --records."
            raise InputError("has one record on each line.", remedy, text.source.name)
        return lines_table(text)
    document = read_document(text)
    if is_range_query(document):
        return range_query_table(document, text)
    if is_leaderboard(document) and asks_for_infractions(options):
        return leaderboard_table(document, text)
    return document_table(document, text, options)
