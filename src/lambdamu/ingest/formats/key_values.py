"""Blocks of `Key: value` lines, as programs print them: a row for each block."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise

from lambdamu.ingest.formats.dialect import find_decimal_mark, is_cut_short
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.table import unique_names
from lambdamu.ingest.formats.text import ZERO_BYTES, TextFile, cut_short
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

# The colon in 12:30 parts no key from a value.
_PAIR = re.compile(
    r"\s*(?:- )?([^\W\d][^:=,;|\t\"]{0,80}?)\s*(?::(?!\d\d\b(?<=\d:\d\d))|=)\s*(.*?)\s*$"
)
# A blank line, a rule such as -----, a heading between rules, or a comment.
_DIVIDER = re.compile(r"\s*(?:[-=*_~+]{2}|[#%]|$)")
_LINES_LOOKED_AT = 400


def looks_like_blocks(head: str) -> bool:
    """Whether most lines are pairs, whose keys come again in turn or between dividers."""
    if ":" not in head and "=" not in head:
        return False
    groups = _keys_between_dividers(head)
    keys = [key for group in groups for key in group]
    repeated = [count for key, count in Counter(keys).items() if key and count > 1]
    turns = sum(before != after for before, after in pairwise(keys))
    take_turns = len(repeated) > 1 and turns > 0.9 * (len(keys) - 1)
    return 2 * sum(repeated) > len(keys) and (take_turns or _are_whole_blocks(groups))


def _keys_between_dividers(head: str) -> list[list[str]]:
    """An empty key stands for a line that is no pair."""
    lines = groupby(head.splitlines()[:_LINES_LOOKED_AT], lambda line: not _DIVIDER.match(line))
    return [
        [pair[1] if (pair := _PAIR.match(line)) else "" for line in own]
        for is_text, own in lines
        if is_text
    ]


def _are_whole_blocks(groups: list[list[str]]) -> bool:
    """Dividers may also part the sections of one block, which have different keys."""
    alike = sum(bool(set(before) & set(after) - {""}) for before, after in pairwise(groups))
    return len(groups) > 2 and alike > 0.8 * (len(groups) - 1)


def blocks_table(text: TextFile, options: ReadingOptions) -> LoadedTable:
    """The keys are the columns."""
    ledger, description = Ledger(), "blocks of keys and values" + text.description
    table = LoadedTable(text.source, description, _blocks(text, ledger), ledger)
    values = [[pair[2]] for line in text.head.splitlines() if (pair := _PAIR.match(line))]
    table.decimal = options.decimal or find_decimal_mark(values, "\t")
    return table


def _blocks(text: TextFile, ledger: Ledger) -> Iterator[tuple[int, Record]]:
    """A block ends at a divider if those part whole blocks, and else where a key comes again."""
    dividers_end_blocks = _are_whole_blocks(_keys_between_dividers(text.head))
    record: Record = {}
    first_line = 0
    for line, content, is_ended in text.lines():
        pair, is_divider = _PAIR.match(content), _DIVIDER.match(content)
        key = " ".join(pair[1].split()) if pair and not is_divider else None
        if dividers_end_blocks and key in record:
            key = unique_names([*record, str(key)])[-1]
        damage = ZERO_BYTES if "\0" in content else None
        if pair and not is_ended:
            earlier = _values_of(pair[1], text.head)[:-1]
            if is_cut_short(pair[2], earlier, text.skips_bad_rows):
                damage = cut_short(pair[2])
        # Lines before and after damage may be of different blocks.
        if record and (damage or key in record or (is_divider and dividers_end_blocks)):
            yield first_line, record
            record = {}
        if damage:
            text.skip_damaged(damage, line, ledger)
            ledger.damaged_lines.append(line)
        elif pair and key:
            first_line = first_line if record else line
            record[key] = pair[2]
        elif not is_divider:
            ledger.skip("other_lines" if is_ended else "cut_off_rows", f"{text.source.name}:{line}")
    if record:
        yield first_line, record


def _values_of(key: str, head: str) -> list[str]:
    return [pair[2] for pair in map(_PAIR.match, head.splitlines()) if pair and pair[1] == key]
