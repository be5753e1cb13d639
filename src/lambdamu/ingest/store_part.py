"""One log as a file of a store: its inspections, its own columns, and its record."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lambdamu.core.arrays import group_sizes
from lambdamu.core.errors import InputError
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.cells import Cells, is_text
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import Log
from lambdamu.ingest.options import Reading
from lambdamu.ingest.sources import Source
from lambdamu.ingest.states import EXCLUDED
from lambdamu.ingest.tables.arrow import STORE_KEY

OWN_COLUMNS = pa.schema(
    {"run": pa.string(), "time": pa.float64(), "state": pa.string(), "excluded": pa.bool_()}
)
_WIDENING = (pa.bool_(), pa.int64(), pa.float64(), pa.string())
_HOLDS: tuple[set[type], ...] = ({bool}, {int}, {int, float})


class _Widen(Exception):
    """A column's later values do not fit the type of its first ones."""


def write_part(job: tuple[Source, Reading, dict[str, Any], Path]) -> tuple[str, Ledger]:
    """Write a log with its record to a path; return how it was read, and its ledger."""
    source, reading, entry, path = job
    log = Log(source, reading)
    names = _stored_names(log)
    writers: list[Any] = []

    def write(tables: Iterator[pa.Table]) -> None:
        while writers:
            writers.pop().close()
        for rows in tables:
            if not writers:
                coded = [name for name in rows.schema.names if name != "time"]
                writers.append(
                    pq.ParquetWriter(
                        path, rows.schema, write_page_checksum=True, use_dictionary=coded
                    )
                )
            writers[0].write_table(rows)
            entry["any_excluded"] |= pc.any(rows["excluded"]).as_py()

    entry["any_excluded"] = False
    try:
        _read_typed(log, write)
        if not writers:
            raise InputError(
                "has no inspections.", "Leave it out, or check the options.", source.name
            )
        # Empty states and repeated times stay in the rows, and are found again there.
        caveats = {c.code: c.message for c in log.ledger.caveats()}
        for code in ("empty_states", "repeated_times") if log.plan.layout == "samples" else ():
            caveats.pop(code, None)
        entry |= {
            "layout": log.plan.layout,
            "states": log.plan.state_names,
            "named_runs": (log.table.stored or {}).get("named_runs", bool(log.plan.run)),
            "per_outage": [names.get(name, name) for name in log.per_outage],
            "read_as": log.describe(),
            "rows_read": log.ledger.rows_read,
            "rows_unused": log.ledger.unused,
            "caveats": caveats,
        }
        writers[0].add_key_value_metadata({STORE_KEY: json.dumps(entry)})
    finally:
        for writer in writers:
            writer.close()
    return log.describe(), log.ledger


def as_table(log: Log) -> pa.Table:
    """The rows that `write_part` would write."""
    return pa.concat_tables(_read_typed(log, list) or [OWN_COLUMNS.empty_table()])


def _read_typed(log: Log, consume: Callable[[Iterator[pa.Table]], Any]) -> Any:
    """Hand over the log's rows; from the start again whenever a column needs a wider type."""
    names, types = _stored_names(log), dict[str, pa.DataType]()
    while True:
        with suppress(_Widen):
            return log.read(
                lambda batches: consume(_as_rows(b, log, names, types) for b in batches),
                every_column=True,
            )


def _stored_names(log: Log) -> dict[str, str]:
    """The log's own columns and their names in the store. Those that we hold already are left
    out.
    """
    clock = log.plan.clock
    same = set(OWN_COLUMNS.names) if log.table.stored is not None else set()
    same |= {"run"} if log.plan.run == ("run",) else set()
    if clock and (clock.column, clock.kind, clock.unit) == ("time", "number", "s"):
        same |= set() if log.plan.interval_s or log.plan.layout != "samples" else {"time"}
    names = {}
    for column in (c for c in log.table.columns if c not in same):
        name = column
        while name.lower() in OWN_COLUMNS.names or (name != column and name in log.table.columns):
            name = f"source_{name}"
        names[column] = name
    return names


def _as_rows(
    batch: Inspections, log: Log, names: dict[str, str], types: dict[str, pa.DataType]
) -> pa.Table:
    report_progress("Storing", batch.chunk.share_done)
    sizes = group_sizes(batch.run_starts, len(batch.time_s))
    columns = {
        "run": pa.array(batch.runs, pa.string()).take(np.repeat(np.arange(len(sizes)), sizes)),
        "time": pa.array(batch.time_s),
        "state": pa.array(log.plan.state_names).take(pa.array(batch.state, mask=batch.state < 0)),
        "excluded": pa.array(batch.state == EXCLUDED),
    }
    for column, name in names.items():
        array = _typed(batch.chunk.cells(column), types.get(name))
        if types.setdefault(name, array.type) != array.type:
            types[name] = array.type
            raise _Widen
        columns[name] = array if batch.rows is None else array.take(batch.rows)
    return pa.table(columns)


def _typed(cells: Cells, least: pa.DataType | None) -> pa.Array:
    """Text as the narrowest type from `least` on that loses nothing; other types as they are."""
    array = cells.array
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if not is_text(array.type):
        return array.cast(pa.string()) if pa.types.is_null(array.type) else array
    kinds = _WIDENING[_WIDENING.index(least or _WIDENING[0]) :]
    if (
        cells.decimal == "."
        and not pc.any(pc.match_substring_regex(array, r"^0[\dxX]|^\d{16}")).as_py()
    ):
        for kind in (k for k in kinds if k in _WIDENING[1:3]):
            try:
                return pc.if_else(pc.equal(array, ""), None, array).cast(kind)
            except pa.ArrowInvalid:
                continue
    labels = cells.labels()
    found = {type(label) for label in labels} - {type(None)}
    for kind, holds in zip(_WIDENING, _HOLDS, strict=False):
        if kind in kinds and found.issubset(holds):
            return pa.array(labels, kind).take(cells.distinct[0])
    return pa.array([None if x is None else str(x) for x in labels], pa.string()).take(
        cells.distinct[0]
    )
