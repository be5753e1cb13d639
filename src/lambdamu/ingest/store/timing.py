"""The options on timing that logs keep with them in a store."""

from collections.abc import Sequence

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.parquet import ParquetTable
from lambdamu.ingest.options import ReadingOptions, flag
from lambdamu.ingest.source import Source

_TIMING_OPTIONS = ("max_gap", "min_failure", "min_recovery")


def with_stored_timing(sources: Sequence[Source], options: ReadingOptions) -> ReadingOptions:
    """`options`, with the gap and debouncing that the logs in a store were ingested with."""
    stored = [ParquetTable(s).stored or {} for s in sources if s.store]
    update = {}
    for option in (o for o in _TIMING_OPTIONS if getattr(options, o) is None):
        values = {record["reading"].get(option) for record in stored}
        if len(values | ({None} if len(stored) < len(sources) else set())) > 1:
            raise InputError(
                f"The logs were stored with different values of {flag(option)}.",
                "Give the one to use for all of them.",
            )
        update[option] = values.pop() if values else None
    return options.model_copy(update=update)
