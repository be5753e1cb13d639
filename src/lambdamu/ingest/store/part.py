"""One log as a file of a store: its inspections, its own columns, and its record."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lambdamu.core.arrays import Flags, group_sizes
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.columns.states import EXCLUDED
from lambdamu.ingest.formats.cells import Cells, is_text
from lambdamu.ingest.formats.store_record import ROW_COLUMN, STORE_KEY
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import Log, ReadResult, open_log
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.catalogue import Entry, key_of
from lambdamu.ingest.vocabulary import names_a_release

OWN_COLUMNS = pa.schema(
    {"run": pa.string(), "time": pa.float64(), "state": pa.string(), "excluded": pa.bool_()}
)
# Each type holds all values of those before it.
_WIDENING = (pa.bool_(), pa.int64(), pa.float64(), pa.string())
_LABELS_HELD: dict[pa.DataType, set[type]] = {
    pa.bool_(): {bool},
    pa.int64(): {int},
    pa.float64(): {int, float},
}
# Leading zeros, hexadecimal and very long numbers are names, which a number would spoil.
_NAME_LIKE = r"^0[\dxX]|^\d{16}"


class _Widen(Exception):
    """A column's later values do not fit the type of its first ones."""


class PartToWrite(NamedTuple):
    """A log, the beginning of its record, and the file that it is to become."""

    source: Source
    options: ReadingOptions
    record: Mapping[str, Any]
    path: Path


def write_part(part: PartToWrite) -> tuple[str, Ledger]:
    """Write a log with its record, unless it is empty; return how it was read, and its ledger."""
    log = open_log(part.source, part.options)
    with ExitStack() as open_file:

        def write(tables: Iterator[pa.Table]) -> tuple[Any, bool]:
            open_file.close()  # that of an attempt which had to be given up
            writer, any_excluded = None, False
            for rows in tables:
                writer = writer or open_file.enter_context(_writer(part.path, rows.schema))
                writer.write_table(rows)
                any_excluded |= pc.any(rows["excluded"]).as_py()
            return writer, any_excluded

        read = _read_as_stored(log, write)
        writer, any_excluded = read.value
        if writer is None:
            # As a log is just after rotation.
            read.ledger.note("no_rows", f"{part.source.name} has no inspections.")
            return str(log.describe()), read.ledger
        record = {**part.record, "any_excluded": any_excluded, **_how_read(log, read)}
        record["caveats"] |= part.record.get("caveats", {})
        writer.add_key_value_metadata({STORE_KEY: json.dumps(record)})
    return str(log.describe()), read.ledger


def as_table(log: Log) -> pa.Table:
    """The rows that `write_part` would write, without their lines in the log."""
    tables = [rows.drop_columns(ROW_COLUMN) for rows in _read_as_stored(log, list).value]
    return pa.concat_tables(tables or [OWN_COLUMNS.empty_table()])


def trimmed(entry: Entry, dropped: Flags, staging: Path) -> Entry:
    """Write a stored or staged file to `staging`, under a new name and without some of its rows."""
    path = staging / f"part-{key_of(entry.path.name, str(dropped.sum()))}.parquet"
    rows = entry.rows().filter(~dropped).replace_schema_metadata()
    with _writer(path, rows.schema) as writer:
        writer.write_table(rows)
        writer.add_key_value_metadata({STORE_KEY: json.dumps({**entry.record, "trimmed": True})})
    return Entry.read(path)


def _read_as_stored(log: Log, consume: Callable[[Iterator[pa.Table]], Any]) -> ReadResult[Any]:
    """Hand over the log's rows; from the start again whenever a column needs a wider type."""
    types: dict[str, pa.DataType] = {}
    while True:
        with suppress(_Widen):
            return log.read(
                lambda batches: consume(_as_rows(batch, log, types) for batch in batches),
                every_column=True,
            )


def _writer(path: Path, schema: pa.Schema) -> Any:
    coded = [name for name in schema.names if name not in ("time", ROW_COLUMN)]
    is_counted = ROW_COLUMN in schema.names and schema.field(ROW_COLUMN).type == pa.int64()
    counted = {ROW_COLUMN: "DELTA_BINARY_PACKED"} if is_counted else None
    return pq.ParquetWriter(
        path, schema, write_page_checksum=True, use_dictionary=coded, column_encoding=counted
    )


def _how_read(log: Log, read: ReadResult[Any]) -> dict[str, Any]:
    names, ledger = _stored_names(log), read.ledger
    # Empty states and repeated times stay in the rows, and are found again there.
    is_sampled = log.reading.layout == "samples"
    found_again = ("empty_states", "unjudged_rows", "repeated_times") if is_sampled else ()
    return {
        "layout": log.reading.layout,
        "states": log.reading.state_names,
        "named_runs": log.has_named_runs,
        "per_outage": [names.get(name, name) for name in read.per_outage],
        "undersampled": [names.get(name, name) for name in log.table.undersampled_columns()],
        "read_as": str(log.describe()),
        "origin": asdict(log.origin()),
        "rows_read": ledger.rows_read,
        "rows_unused": ledger.unused,
        "caveats": {c.code: c.message for c in ledger.caveats() if c.code not in found_again},
    }


def _stored_names(log: Log) -> dict[str, str]:
    """The log's own columns, but for those in `OWN_COLUMNS`, and their names in the store."""
    clock = log.reading.clock
    same = set(OWN_COLUMNS.names) if log.table.stored is not None else set()
    same |= {ROW_COLUMN} if log.stored.get("origin") else set()
    same |= {"run"} if log.reading.run == ("run",) else set()
    if clock and (clock.column, clock.kind, clock.unit) == ("time", "number", "s"):
        same |= set() if log.reading.interval_s or log.reading.layout != "samples" else {"time"}
    names = {}
    for column in (c for c in log.table.columns if c not in same):
        name = column
        while name.lower() in (*OWN_COLUMNS.names, ROW_COLUMN) or (
            name != column and name in log.table.columns
        ):
            name = f"source_{name}"
        names[column] = name
    return names


def _as_rows(batch: Inspections, log: Log, types: dict[str, pa.DataType]) -> pa.Table:
    """A batch as the store holds it. Raises _Widen after widening one of the `types`."""
    report_progress("Storing", batch.chunk.share_done)
    sizes = group_sizes(batch.run_starts, len(batch.time_s))
    state_codes = pa.array(batch.state, mask=batch.state < 0)
    columns = {
        "run": pa.array(batch.runs, pa.string()).take(np.repeat(np.arange(len(sizes)), sizes)),
        "time": pa.array(batch.time_s),
        "state": pa.array(log.reading.state_names).take(state_codes),
        "excluded": pa.array(batch.state == EXCLUDED),
    }
    for column, name in _stored_names(log).items():
        array = narrowest_type(batch.chunk.cells(column), types.get(name))
        if types.setdefault(name, array.type) != array.type:
            types[name] = array.type
            raise _Widen
        columns[name] = array if batch.rows is None else array.take(batch.rows)
    lines = batch.lines_of(np.arange(len(batch.time_s))).astype(np.int64)
    return pa.table(columns | {ROW_COLUMN: pa.array(lines, mask=lines == 0)})


def narrowest_type(cells: Cells, least: pa.DataType | None) -> pa.Array:
    """Text as the narrowest type from `least` on that loses nothing; other types as they are."""
    array = cells.array
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if not is_text(array.type):
        return array.cast(pa.string()) if pa.types.is_null(array.type) else array
    if names_a_release(cells.name):
        return array
    kinds = _WIDENING[_WIDENING.index(least or _WIDENING[0]) :]
    if cells.decimal == "." and not pc.any(pc.match_substring_regex(array, _NAME_LIKE)).as_py():
        for kind in (k for k in kinds if k in (pa.int64(), pa.float64())):
            with suppress(pa.ArrowInvalid):
                return pc.if_else(pc.equal(array, ""), None, array).cast(kind)
    labels, codes = cells.labels(), cells.distinct[0]
    found = {type(label) for label in labels} - {type(None)}
    for kind, held in _LABELS_HELD.items():
        if kind in kinds and found <= held:
            return pa.array(labels, kind).take(codes)
    return pa.array([None if x is None else str(x) for x in labels], pa.string()).take(codes)
