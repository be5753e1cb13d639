"""JSON and JSON Lines, with nested fields as dotted names."""

import math
import re
from collections.abc import Iterator

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.json_files.leaderboard import (
    asks_for_infractions,
    is_leaderboard,
    leaderboard_table,
)
from lambdamu.ingest.formats.json_files.prometheus import is_range_query, range_query_table
from lambdamu.ingest.formats.json_files.record_lists import document_table
from lambdamu.ingest.formats.json_files.values import DECODER, flattened, not_json, read_document
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.formats.text import ZERO_BYTES, TextFile
from lambdamu.ingest.ledger import Ledger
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


def lines_table(text: TextFile) -> LoadedTable:
    """The columns are the fields that any record has."""
    ledger = Ledger()

    def records() -> Iterator[tuple[int, Record]]:
        for line, content, is_ended in text.lines():
            try:
                if content.strip():
                    yield line, _record(content)
                else:
                    ledger.skip("blank_rows", f"{text.source.name}:{line}")
            except InputError as error:
                if is_ended:
                    text.skip_damaged(error, line, ledger)
                    ledger.damaged_lines.append(line)
                else:
                    ledger.skip("cut_off_rows", f"{text.source.name}:{line}")

    description = "JSON Lines" + text.description
    return LoadedTable(text.source, description, records(), ledger, most_bytes=math.inf)


def _record(line: str) -> Record:
    if "\0" in line:
        raise ZERO_BYTES.at("")
    try:
        return flattened(DECODER.decode(line))
    except (ValueError, RecursionError) as error:
        raise not_json(error, "") from None
