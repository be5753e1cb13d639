"""Reading JSON: as JSON Lines, as the answer to a Prometheus range query, or as another document.

Nested fields become columns with dotted names.
"""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.files import LARGEST_DOCUMENT_BYTES
from lambdamu.ingest.formats import leaderboard
from lambdamu.ingest.formats.json_records import document_table, flattened, too_deep_error
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.rare_fields import with_rare_fields_gathered
from lambdamu.ingest.formats.silence import Beat, find_silence
from lambdamu.ingest.formats.text import BLOCK_BYTES, ZERO_BYTES, TextFile
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

# An object on the first line, followed by another or by zero bytes; or a damaged first line,
# followed by an object on a line by itself.
_JSON_LINES = re.compile(r"\s*\{.*\}\s*\n\s*[{\0]|.*\0.*\n\s*\{.*\}\s*\n")
_PROMETHEUS_COLUMNS = ("time", "value", "series")


def looks_like_json(head: str) -> bool:
    """Whether text begins with an object, or a list of objects or lists. '[12:00] ok' does not."""
    return re.match(r'[\s\0]*(\{\s*["}]|\[\s*[\[{\]])', head) is not None


def json_table(text: TextFile, options: ReadingOptions) -> LoadedTable:
    """The table in a file with one record on each line, or with one document."""
    if _JSON_LINES.match(text.head):
        if options.records:
            remedy = "Leave out --records."
            raise InputError("has one record on each line.", remedy, text.source.name)
        ledger = Ledger()
        records = with_rare_fields_gathered(_records_on_lines(text, ledger), options)
        description = "JSON Lines" + text.description
        return LoadedTable(text.source, description, records, ledger, most_bytes=math.inf)
    document = _read_document(text)
    if _is_range_query(document):
        return _range_query_table(document, text)
    if leaderboard.is_leaderboard(document) and leaderboard.asks_for_infractions(options):
        return leaderboard.LeaderboardTable(document, text)
    return document_table(document, text, options)


def _records_on_lines(text: TextFile, ledger: Ledger) -> Iterator[tuple[int, Record]]:
    for line, content, has_line_break in text.lines():
        if not content.strip():
            ledger.skip("blank_rows", text.place(line))
            continue
        try:
            yield line, _decode_line(content)
        except InputError as error:
            if has_line_break:
                text.skip_damaged(error, line, ledger)
                ledger.damaged_lines.append(line)
            else:
                ledger.skip("cut_off_rows", text.place(line))


def _decode_line(line: str) -> Record:
    if "\0" in line:
        raise ZERO_BYTES.at("")  # a copy, as raising the constant would add to its traceback
    try:
        return flattened(_DECODER.decode(line))
    except (ValueError, RecursionError) as error:
        raise _not_json_error(error) from None


def _read_document(text: TextFile) -> Any:
    """The one JSON value that a file holds."""
    content = bytearray()
    for data, _ in text.utf8_bytes(BLOCK_BYTES):
        content += data
        if len(content) > LARGEST_DOCUMENT_BYTES:
            raise InputError("is larger than 256 MiB.", "Write it as JSON Lines.", text.source.name)
    whole_text = content.decode()
    del content  # decoding takes much memory
    try:
        return _DECODER.decode(whole_text)
    except (ValueError, RecursionError) as error:
        raise _not_json_error(error).at(text.place(getattr(error, "lineno", 1))) from None


def _record_without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    """An object's fields. A repeated name is refused, as one value would hide the other."""
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a record has the same field twice")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_record_without_repeats)


def _not_json_error(error: ValueError | RecursionError) -> InputError:
    if isinstance(error, RecursionError):
        return too_deep_error()
    return InputError(
        f"is not valid JSON: {getattr(error, 'msg', error)}.",
        "Check the quotes, commas and brackets there.",
    )


def _is_range_query(document: Any) -> bool:
    """Whether a document answers a Prometheus range query, with the HTTP API's envelope or not."""
    data = document.get("data", document) if isinstance(document, dict) else None
    if not isinstance(data, dict):
        return False
    return data.get("resultType") == "matrix" and isinstance(data.get("result"), list)


def _range_query_table(document: Any, text: TextFile) -> LoadedTable:
    """A table with a row for each sample, and the columns `time`, `value`, `series` and the labels.

    Each series is a run.
    """
    name = text.source.name
    ledger = Ledger()
    samples = enumerate(_range_query_samples(document.get("data", document)["result"], name), 1)
    table = LoadedTable(text.source, "Prometheus range query" + text.description, samples, ledger)
    if not table.columns:
        raise InputError("has no series.", "Widen the query or its range.", name)
    table.line_word = " sample "
    table.series_columns = ("series",)
    table.labelling_columns = set(table.columns) - {"time", "value"}
    # VictoriaMetrics has a flag in place of a warning.
    if warnings := document.get("warnings") or document.get("isPartial"):
        warning = "the answer is partial" if warnings is True else warnings
        ledger.note("server_warnings", f"In {name}, the server warns: {quoted(warning, 300)}.")
    rows = table.whole(["time", "series"])
    time_s = rows.cells("time").numbers()
    series, series_names = rows.cells("series").distinct
    silence = find_silence(time_s, series, series_names, time_s.max(), _range_query_beat, ledger)
    table.set_times(time_s, silence, table.labelling_columns)
    return table


def _range_query_beat(steps_s: Floats) -> Beat:
    """The beat of a range query, which has a sample at every step unless the series is stale."""
    period_s = float(np.quantile(steps_s, 0.1, method="lower"))
    return Beat(period_s, 1.5 * period_s)


def _range_query_samples(result: Any, file_name: str) -> Iterator[Record]:
    for number, series in enumerate(result, 1):
        try:
            metric = flattened(series.get("metric", {}))
            selector = ",".join(f"{k}={v}" for k, v in sorted(metric.items()) if k != "__name__")
            labels = {
                f"metric.{key}" if key in _PROMETHEUS_COLUMNS else key: value
                for key, value in metric.items()
            }
            labels["series"] = f"{metric.get('__name__', '')}{{{selector}}}"
            for time_s, value in series["values"]:
                yield {"time": time_s, "value": value, **labels}
        except (AttributeError, KeyError, TypeError, ValueError, InputError):
            raise InputError(
                f"series {number} has no list of times and values.",
                "Save the answer to a range query on a gauge or counter, unchanged.",
                file_name,
            ) from None
