"""Blocks of `Key: value` lines, as programs print them: a row for each block."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from lambdamu.ingest.formats.dialect import find_decimal_mark
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.text import ZERO_BYTES, TextFile
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

_PAIR = re.compile(r"\s*([^\W\d][^:=,;|\t\"]{0,80}?)\s*(?::(?!\d\d\b(?<=\d:\d\d))|=)\s*(.*?)\s*$")
# A blank line, a rule such as -----, a heading between rules, or a comment.
_DIVIDER = re.compile(r"\s*(?:[-=*_~+]{2}|[#%]|$)")
_LINES_LOOKED_AT = 400


def looks_like_blocks(head: str) -> bool:
    """Whether most lines are pairs, whose keys take turns and come again."""
    lines = [line for line in head.splitlines()[:_LINES_LOOKED_AT] if not _DIVIDER.match(line)]
    keys = [pair[1] for line in lines if (pair := _PAIR.match(line))]
    repeated = [count for count in Counter(keys).values() if count > 1]
    turns = sum(before != after for before, after in pairwise(keys))
    return len(repeated) > 1 and 2 * sum(repeated) > len(lines) and turns > 0.9 * (len(keys) - 1)


def blocks_table(text: TextFile, options: ReadingOptions) -> LoadedTable:
    """The keys are the columns."""
    ledger, damaged_lines = Ledger(), list[int]()
    description = "blocks of keys and values" + text.description
    records = _blocks(text, ledger, damaged_lines)
    table = LoadedTable.of_records(text.source, description, records, ledger)
    ledger.add(text.ledger)
    values = [[pair[2]] for line in text.head.splitlines() if (pair := _PAIR.match(line))]
    table.decimal = options.decimal or find_decimal_mark(values, "\t")
    table.damaged_lines = damaged_lines
    return table


def _blocks(
    text: TextFile, ledger: Ledger, damaged_lines: list[int]
) -> Iterator[tuple[int, Record]]:
    """A block ends where a key comes again, or where the keys start over after a divider."""
    rank: dict[str, int] = {}
    record: Record = {}
    first_line, latest_rank, divided = 0, 0, False
    for line, content, is_ended in text.lines():
        pair = _PAIR.match(content)
        if "\0" in content:
            text.skip_damaged(ZERO_BYTES, line, ledger)
            damaged_lines.append(line)
            # Lines before and after the damage may be of different blocks.
            yield from [(first_line, record)] if record else []
            record = {}
        elif _DIVIDER.match(content):
            divided = True
        elif pair is None:
            reason = "other_lines" if is_ended else "cut_off_rows"
            ledger.skip(reason, f"{text.source.name}:{line}")
        else:
            key = " ".join(pair[1].split())
            own_rank = rank.setdefault(key, len(rank))
            if record and (key in record or (divided and own_rank < latest_rank)):
                yield first_line, record
                record = {}
            first_line = first_line if record else line
            record[key], latest_rank, divided = pair[2], own_rank, False
    if record:
        yield first_line, record
