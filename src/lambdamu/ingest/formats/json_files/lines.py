"""JSON Lines: one record on each line."""

import math
from collections.abc import Iterator

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.json_files.values import DECODER, flattened, not_json
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.text import ZERO_BYTES, TextFile
from lambdamu.ingest.ledger import Ledger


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
