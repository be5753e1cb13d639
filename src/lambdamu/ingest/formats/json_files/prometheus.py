"""The answer to a Prometheus range query: a row for each sample, and a run for each series."""

from collections.abc import Iterator
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.json_files.values import LISTS, flattened
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.text import TextFile

_OWN_COLUMNS = ("time", "value", "series")


def is_range_query(document: Any) -> bool:
    """With or without the envelope of the HTTP API."""
    data = document.get("data", document) if isinstance(document, dict) else None
    is_matrix = isinstance(data, dict) and data.get("resultType") == "matrix"
    return is_matrix and isinstance(data.get("result"), LISTS)  # type: ignore[union-attr]


def range_query_table(document: Any, text: TextFile) -> LoadedTable:
    """The columns are `time`, `value`, `series` and the labels."""
    samples = _samples(document.get("data", document)["result"], text.source.name)
    description = "Prometheus range query" + text.description
    table = LoadedTable.of_records(text.source, description, enumerate(samples, 1), text.ledger)
    table.line_word, table.series_columns = " sample ", ("series",)
    table.labelling_columns = set(table.columns) - {"time", "value"}
    if not table.columns:
        raise InputError("has no series.", "Widen the query or its range.", text.source.name)
    return table


def _samples(result: Any, file_name: str) -> Iterator[Record]:
    for number, series in enumerate(result, 1):
        try:
            metric = flattened(series.get("metric", {}))
            selector = ",".join(f"{k}={v}" for k, v in sorted(metric.items()) if k != "__name__")
            labels = {f"metric.{k}" if k in _OWN_COLUMNS else k: v for k, v in metric.items()}
            labels["series"] = f"{metric.get('__name__', '')}{{{selector}}}"
            for time_s, value in series["values"]:
                yield {"time": time_s, "value": value, **labels}
        except (AttributeError, KeyError, TypeError, ValueError, InputError):
            raise InputError(
                f"series {number} has no list of times and values.",
                "Save the answer to a range query on a gauge or counter, unchanged.",
                file_name,
            ) from None
