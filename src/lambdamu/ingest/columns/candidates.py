"""Finding the columns that could play a role, by their names and first values."""

from collections.abc import Sequence

from lambdamu.ingest.formats.cells import is_empty, tidy
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.vocabulary import plain_name

_MOST_WORDS = 200


def columns_named(table: Table, usual: Sequence[str]) -> list[str]:
    """The columns that have one of the `usual` names, best first."""
    plain = [(plain_name(column), column) for column in table.own_columns]
    return [column for name in usual for have, column in plain if have == name]


def first_words(table: Table, column: str) -> list[str]:
    """The different values in the first rows of `column`."""
    values = table.head.cells(column).distinct[1][:_MOST_WORDS]
    return [tidy(str(value)) for value in values if not is_empty(value)]
