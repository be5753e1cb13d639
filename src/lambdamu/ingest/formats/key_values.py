"""Reading blocks of `Key: value` lines, as programs print them.

Each block is a row, and each key a column. A *pair* is a line with a key and a value. A *divider*
is a blank line, a rule such as -----, a heading between rules, or a comment.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise

from lambdamu.ingest.formats.dialect import find_decimal_mark, is_truncated
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.table import unique_names
from lambdamu.ingest.formats.text import ZERO_BYTES, TextFile, truncated_line_error
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

# A key, then ":" or "=", then the value. The colon in 12:30 does not end a key.
_PAIR = re.compile(
    r"\s*(?:- )?(?P<key>[^\W\d][^:=,;|\t\"]{0,80}?)"
    r"\s*(?::(?!\d\d\b(?<=\d:\d\d))|=)\s*(?P<value>.*?)\s*$"
)
_DIVIDER = re.compile(r"\s*(?:[-=*_~+]{2}|[#%]|$)")
_SAMPLE_LINES = 400


def looks_like_blocks(head: str) -> bool:
    """Whether most lines are pairs whose keys recur, either in turn or between dividers."""
    if ":" not in head and "=" not in head:
        return False
    lines = head.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    # No key begins with a digit, and most rows of a table with times do.
    if 2 * sum(line[:1].isdigit() for line in lines) > len(lines):
        return False
    sections = _keys_by_section(head)
    keys = [key for section in sections for key in section]
    recurrences = [count for key, count in Counter(keys).items() if key and count > 1]
    key_changes = sum(before != after for before, after in pairwise(keys))
    keys_take_turns = len(recurrences) > 1 and key_changes > 0.9 * (len(keys) - 1)
    return 2 * sum(recurrences) > len(keys) and (keys_take_turns or _are_whole_blocks(sections))


def blocks_table(text: TextFile, options: ReadingOptions) -> LoadedTable:
    ledger = Ledger()
    description = "blocks of keys and values" + text.description
    table = LoadedTable(text.source, description, _blocks(text, ledger), ledger)
    values = [pair["value"] for pair in _pairs_in(text.head)]
    table.decimal = options.decimal or find_decimal_mark([values], "\t")
    return table


def _blocks(text: TextFile, ledger: Ledger) -> Iterator[tuple[int, Record]]:
    """Yield each block's first line and its values by key.

    If the dividers separate whole blocks, a block ends at a divider. Otherwise it ends where one
    of its keys comes again.
    """
    dividers_end_blocks = _are_whole_blocks(_keys_by_section(text.head))
    record: Record = {}
    first_line = 0
    for line, content, has_line_break in text.lines():
        pair = _PAIR.match(content)
        is_divider = _DIVIDER.match(content)
        key = " ".join(pair["key"].split()) if pair and not is_divider else None
        if dividers_end_blocks and key in record:
            key = unique_names([*record, str(key)])[-1]
        damage = ZERO_BYTES if "\0" in content else None
        if pair and not has_line_break and _is_truncated(pair, text):
            damage = truncated_line_error(pair["value"])
        # The lines before and after damage may be of different blocks.
        if record and (damage or key in record or (is_divider and dividers_end_blocks)):
            yield first_line, record
            record = {}
        if damage:
            text.skip_damaged(damage, line, ledger)
            ledger.damaged_lines.append(line)
        elif pair and key:
            if not record:
                first_line = line
            record[key] = pair["value"]
        elif not is_divider:
            ledger.skip("other_lines" if has_line_break else "cut_off_rows", text.place(line))
    if record:
        yield first_line, record


def _keys_by_section(head: str) -> list[list[str]]:
    """The keys between one divider and the next. A line that is no pair has an empty key."""
    lines = head.splitlines()[:_SAMPLE_LINES]
    return [
        [pair["key"] if pair else "" for pair in map(_PAIR.match, section)]
        for is_divider, section in groupby(lines, lambda line: bool(_DIVIDER.match(line)))
        if not is_divider
    ]


def _are_whole_blocks(sections: list[list[str]]) -> bool:
    """Whether most sections share a key with the next, which the sections of one block do not."""
    sharing = sum(bool(set(before) & set(after) - {""}) for before, after in pairwise(sections))
    return len(sections) > 2 and sharing > 0.8 * (len(sections) - 1)


def _is_truncated(last_pair: re.Match[str], text: TextFile) -> bool:
    values = [pair["value"] for pair in _pairs_in(text.head) if pair["key"] == last_pair["key"]]
    return is_truncated(last_pair["value"], values[:-1], text.skips_bad_rows)


def _pairs_in(head: str) -> Iterator[re.Match[str]]:
    return filter(None, map(_PAIR.match, head.splitlines()))
