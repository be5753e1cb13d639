"""The answer to a Prometheus range query: a row for each sample, and a run for each series."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.ingest.formats.json_files.values import flattened
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.silence import find_silence
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.ledger import Ledger

_OWN_COLUMNS = ("time", "value", "series")


def is_range_query(document: Any) -> bool:
    """With or without the envelope of the HTTP API."""
    data = document.get("data", document) if isinstance(document, dict) else None
    is_matrix = isinstance(data, dict) and data.get("resultType") == "matrix"
    return is_matrix and isinstance(data.get("result"), list)  # type: ignore[union-attr]


def range_query_table(document: Any, text: TextFile) -> LoadedTable:
    """The columns are `time`, `value`, `series` and the labels."""
    name, ledger = text.source.name, Ledger()
    samples = enumerate(_samples(document.get("data", document)["result"], name), 1)
    table = LoadedTable(text.source, "Prometheus range query" + text.description, samples, ledger)
    table.line_word, table.series_columns = " sample ", ("series",)
    table.labelling_columns = set(table.columns) - {"time", "value"}
    if not table.columns:
        raise InputError("has no series.", "Widen the query or its range.", name)
    # VictoriaMetrics has a flag in place of a warning.
    if warnings := document.get("warnings") or document.get("isPartial"):
        said = "the answer is partial" if warnings is True else warnings
        ledger.note("server_warnings", f"In {name}, the server warns: {quoted(said, 300)}.")
    rows = table.whole(["time", "series"])
    time_s, series = rows.cells("time").numbers(), rows.cells("series").distinct
    silence = find_silence(time_s, *series, time_s.max(), _beat_of, ledger)
    table.set_times(time_s, silence, table.labelling_columns)
    return table


def _beat_of(steps_s: Floats) -> tuple[float, float]:
    """A range query has a point at every step, unless the series is stale."""
    step_s = float(np.quantile(steps_s, 0.1, method="lower"))
    return step_s, 1.5 * step_s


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
