"""Keeping JSON records whose keys are data, such as the identifiers of tracks, to few columns.

Each such key would be a column that is nearly all empty, so the table would grow with the square of
the log's length. They are gathered as JSON text in one column instead, and nothing is lost.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from lambdamu.core.labels import tokens
from lambdamu.ingest.formats.loaded import RECORDS_PER_PAGE, Record
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import HEADER_NAMES, plain_name

RARE_FIELDS = "rare_fields"
# A field is rare if under half of the records have it, in the page where it first occurs. So many
# rare fields may be columns, by whether their names have a digit, as identifiers do.
_MOST_RARE_COLUMNS = {True: 100, False: 1000}
_DIGIT = re.compile(r"\d")


def with_rare_fields_gathered(
    records: Iterable[tuple[int, Record]], options: ReadingOptions
) -> Iterator[tuple[int, Record]]:
    """The numbered `records`, with rare fields in the column `RARE_FIELDS` once there are too many.

    A field that an option names, or that has a usual header, always is a column.
    """
    named = set(map(tokens, options.columns_named()))
    seen, gathered, rare_count = set[str](), set[str](), Counter[bool]()
    remaining = iter(records)
    while page := list(islice(remaining, RECORDS_PER_PAGE)):
        # Most pages bring no new field, and need no counting.
        is_familiar = seen.issuperset(chain.from_iterable(record for _, record in page))
        counts = Counter(() if is_familiar else chain.from_iterable(record for _, record in page))
        rare = {
            name: bool(_DIGIT.search(name))
            for name in counts.keys() - seen
            if 2 * counts[name] < len(page)
            and tokens(name) not in named
            and plain_name(name) not in HEADER_NAMES
        }
        seen.update(counts)
        rare_count.update(rare.values())
        gathered.update(
            name
            for name, has_digit in rare.items()
            if rare_count[has_digit] > _MOST_RARE_COLUMNS[has_digit]
        )
        yield from ((n, _gathering(record, gathered)) for n, record in page) if gathered else page


def _gathering(record: Record, gathered: set[str]) -> Record:
    kept: Record = {}
    rest: Record = {}
    for name, value in record.items():
        (rest if name in gathered or name == RARE_FIELDS else kept)[name] = value
    return kept | {RARE_FIELDS: json.dumps(rest)} if rest else kept
