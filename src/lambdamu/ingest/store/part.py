"""One file of a store: opening it, and writing a log as one.

The file has a row for each inspection, with the `STORE_COLUMNS`, the log's columns, and the row's
line in the log. Its metadata holds the record that `formats/store_record.py` describes.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lambdamu.core.arrays import Flags, group_sizes
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.labels import SYSTEM
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.columns.dates import iso_has_zone
from lambdamu.ingest.columns.states import EXCLUDED, ChannelRule, state_by_verdict
from lambdamu.ingest.formats.arrow_arrays import is_numeric, is_text
from lambdamu.ingest.formats.cell_values import Cells
from lambdamu.ingest.formats.parquet import ParquetTable, parquet_errors
from lambdamu.ingest.formats.store_record import (
    ROW_COLUMN,
    STORE_KEY,
    open_record,
    record_as_written,
)
from lambdamu.ingest.identity.traces import OPENING_ROWS, Changes, Trace, opening_marks
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import Log, ReadResult, open_log
from lambdamu.ingest.options import ReadingOptions, checked_options, flag
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.folder import is_store, parts_of
from lambdamu.ingest.vocabulary import names_a_release

STORE_COLUMNS = pa.schema(
    {"run": pa.string(), "time": pa.float64(), "state": pa.string(), "excluded": pa.bool_()}
)
# The types for a column of text, from narrow to wide, each with the labels that it can hold.
_LABEL_TYPES: dict[pa.DataType, set[type]] = {
    pa.bool_(): {bool},
    pa.int64(): {int},
    pa.float64(): {int, float},
    pa.string(): set(),  # the last resort
}
# Numbers with leading zeros, hexadecimal and very long ones are names, which a cast would spoil.
_NAME_LIKE = r"^0[\dxX]|^\d{16}"
# The options that are applied only when rates are estimated, and that a store remembers.
_TIMING_OPTIONS = ("max_gap", "min_failure", "min_recovery")
_CHANNEL_OPTIONS = ("channel", "down_when")


@dataclass(eq=False)
class Entry:
    """One file of a store or of its staging folder, with its record and its Parquet metadata."""

    path: Path
    record: Mapping[str, Any]
    metadata: Any

    @classmethod
    def read(cls, path: Path) -> "Entry":
        """Open the file's metadata, without reading any row."""
        with parquet_errors(str(path)):
            metadata = pq.read_metadata(path)
            record = open_record(metadata, str(path))
        if record is None:
            raise InputError("was not put there by lambdamu ingest.", "Move it out.", str(path))
        return cls(path, record, metadata)

    @property
    def source(self) -> str:
        """The name under which the log was stored."""
        return str(self.record["source"])

    @cached_property
    def trace(self) -> Trace:
        columns = self.metadata.schema.names
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        times = [group.column(columns.index("time")).statistics for group in groups]
        range_s = min(time.min for time in times), max(time.max for time in times)
        # A worker may be sent `rows`, and needs none of the rest.
        rows = Entry(self.path, {}, self.metadata).rows
        return Trace(self.record, columns, range_s, rows, self._changes, self._opening_marks)

    def rows(self, columns: list[str] | None = None) -> pa.Table:
        """All rows of the file, in the given or all columns."""
        with parquet_errors(str(self.path)):
            return pq.ParquetFile(self.path, metadata=self.metadata).read(columns)

    def trimmed(self, is_dropped: Flags, staging: Path) -> "Entry":
        """Write the file to `staging` without some of its rows, and under a new name."""
        path = staging / f"part-{short_hash(self.path.name, str(is_dropped.sum()))}.parquet"
        rows = self.rows().filter(~is_dropped).replace_schema_metadata()
        # The path's key has to be written, as an old file has it only in its name.
        record = record_as_written(self.metadata, str(self.path))
        record |= {"path_key": self.record["path_key"], "trimmed": True}
        with _parquet_writer(path, rows.schema) as writer:
            writer.write_table(rows)
            writer.add_key_value_metadata({STORE_KEY: json.dumps(record)})
        return Entry.read(path)

    def _changes(self) -> Changes:
        run, time_s, state = self.rows(["run", "time", "state"]).columns
        runs = run.combine_chunks().dictionary_encode()
        states = state.combine_chunks().dictionary_encode().indices.fill_null(-1)
        run_names = runs.dictionary.to_pylist()
        return Changes.of(run_names, runs.indices.to_numpy(), time_s.to_numpy(), states.to_numpy())

    def _opening_marks(self) -> list[int]:
        with parquet_errors(str(self.path)):
            file = pq.ParquetFile(self.path, metadata=self.metadata)
            head = next(file.iter_batches(OPENING_ROWS))
        return opening_marks({name: head[name] for name in head.schema.names if name != "time"})


def entries_of(store: PathLike | None) -> list[Entry]:
    """The files of a store, or none if there is no store yet."""
    return [Entry.read(part) for part in parts_of(store)] if store and is_store(store) else []


def short_hash(*names: str) -> str:
    """A hash for a file's name or a record, which shows nothing of the machine's paths."""
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()[:20]


def with_stored_options(sources: Sequence[Source], options: ReadingOptions) -> ReadingOptions:
    """`options`, with the gap, the debouncing and the channels that logs were stored with.

    An option that is given now wins. Otherwise all logs must have the same value, or none.
    """
    records = [ParquetTable(source).stored if source.store else None for source in sources]
    is_judged_anew = options.has_criterion or options.state or options.states
    update = {}
    for option in (*_TIMING_OPTIONS, *(() if is_judged_anew else _CHANNEL_OPTIONS)):
        if not getattr(options, option):
            values = [record["reading"].get(option) if record else None for record in records]
            if any(value != values[0] for value in values):
                raise InputError(
                    f"The logs were stored with different values of {flag(option)}.",
                    "Give the one to use for all of them.",
                )
            update[option] = next(iter(values), None)
    options = checked_options(options.given() | update)
    if options.down_when and not options.channel:
        remedy = "Name the channels with --channel, or give --failed-when."
        raise InputError("needs channels.", remedy, "--down-when")
    return options


class PartToWrite(NamedTuple):
    """A log, the fields of its record that are known before it is read, and the file to write."""

    source: Source
    options: ReadingOptions
    record: Mapping[str, Any]
    path: Path


def write_part(part: PartToWrite) -> tuple[str, Ledger]:
    """Write a log with its record, unless it is empty. Returns how it was read, and its ledger."""
    log = open_log(part.source, part.options)
    if part.options.channel and log.reading.layout != "samples":
        cause = f"A store keeps channels only of samples, and this log has {log.reading.layout}."
        raise InputError(cause, "Estimate from the log itself.", part.source.name)
    with ExitStack() as open_file:

        def write(tables: Iterator[pa.Table]) -> tuple[Any, bool]:
            # If the log has to be sorted or a column widened, this is called again and starts anew.
            open_file.close()
            writer, any_excluded = None, False
            for rows in tables:
                writer = writer or open_file.enter_context(_parquet_writer(part.path, rows.schema))
                writer.write_table(rows)
                any_excluded |= pc.any(rows["excluded"]).as_py()
            return writer, any_excluded

        result = _read_as_stored(log, write)
        writer, any_excluded = result.value
        if writer is None:
            # A log is empty just after it has been rotated.
            result.ledger.note("no_rows", f"{part.source.name} has no inspections.")
        else:
            record = {**part.record, "any_excluded": any_excluded, **_reading_fields(log, result)}
            record["caveats"] |= part.record.get("caveats", {})
            writer.add_key_value_metadata({STORE_KEY: json.dumps(record)})
    return str(log.describe()), result.ledger


def as_table(log: Log) -> pa.Table:
    """The rows that `write_part` would write, without their lines in the log."""
    tables = [rows.drop_columns(ROW_COLUMN) for rows in _read_as_stored(log, list).value]
    return pa.concat_tables(tables or [STORE_COLUMNS.empty_table()])


class _ColumnWidened(Exception):
    """A column's later values do not fit the type of its first ones."""


def _read_as_stored(log: Log, consume: Callable[[Iterator[pa.Table]], Any]) -> ReadResult[Any]:
    """Pass the log's rows to `consume`, and start again whenever a column needs a wider type."""
    types: dict[str, pa.DataType] = {}
    while True:
        with suppress(_ColumnWidened):
            return log.read(
                lambda batches: consume(_stored_rows(batch, log, types) for batch in batches),
                every_column=True,
            )


def _parquet_writer(path: Path, schema: pa.Schema) -> Any:
    # Times and lines seldom repeat, so a dictionary would not pay. Lines rise by small steps.
    dictionary_columns = [name for name in schema.names if name not in ("time", ROW_COLUMN)]
    has_lines = ROW_COLUMN in schema.names and schema.field(ROW_COLUMN).type == pa.int64()
    return pq.ParquetWriter(
        path,
        schema,
        write_page_checksum=True,
        use_dictionary=dictionary_columns,
        column_encoding={ROW_COLUMN: "DELTA_BINARY_PACKED"} if has_lines else None,
    )


def _reading_fields(log: Log, result: ReadResult[Any]) -> dict[str, Any]:
    """The fields of the record that are known once the log has been read."""
    names, ledger = _stored_names(log), result.ledger
    # Samples without a state or with a repeated time are stored, and are found again on reading.
    is_sampled = log.reading.layout == "samples"
    without_state = ("empty_states", "partly_judged", "unjudged_rows")
    found_again = (*without_state, "repeated_times") if is_sampled else ()
    return {
        "layout": log.reading.layout,
        "states": log.reading.state_names,
        "named_runs": log.has_named_runs,
        "per_outage": [names.get(name, name) for name in result.per_outage],
        "undersampled": [names.get(name, name) for name in log.table.undersampled_columns()],
        "read_as": str(log.describe()),
        "origin": asdict(log.origin()),
        "rows_read": ledger.rows_read,
        "rows_unused": ledger.unused,
        "caveats": {c.code: c.message for c in ledger.caveats() if c.code not in found_again},
    }


def _stored_names(log: Log) -> dict[str, str]:
    """The name in the store for each of the log's columns.

    A column is left out if one of the store's columns has the same name and the same values. Any
    other name that clashes gets `source_` in front.
    """
    reading, clock = log.reading, log.reading.clock
    redundant = {*STORE_COLUMNS.names, log.stored["row_column"]} if log.stored else set()
    if reading.run == ("run",):
        redundant.add("run")
    is_time_in_s = clock and (clock.column, clock.kind, clock.unit) == ("time", "number", "s")
    if is_time_in_s and reading.layout == "samples" and not reading.interval_s:
        redundant.add("time")
    names = {column: column for column in log.table.columns if column not in redundant}
    for column in names:
        if column.lower() in (*STORE_COLUMNS.names, ROW_COLUMN):
            while names[column] in log.table.columns:
                names[column] = f"source_{names[column]}"
    return names


def _stored_rows(batch: Inspections, log: Log, types: dict[str, pa.DataType]) -> pa.Table:
    """A batch as the store holds it. If one of the `types` is too narrow, widen it and raise."""
    report_progress("Storing", batch.chunk.share_done)
    run_sizes = group_sizes(batch.run_starts, len(batch.time_s))
    run = np.repeat(np.arange(len(run_sizes)), run_sizes)
    states = batch.state
    if isinstance(rule := log.reading.state, ChannelRule):
        # The channels are judged anew from their columns. Other tools see the system's state.
        of_system = rule.channels.verdict_of(SYSTEM, rule.channels.verdicts(states))
        states = state_by_verdict(of_system, states)
    state = pa.array(states, mask=states < 0)
    columns = {
        "run": pa.array(batch.runs, pa.string()).take(run),
        "time": pa.array(batch.time_s),
        "state": pa.array(log.reading.state_names).take(state),
        "excluded": pa.array(batch.state == EXCLUDED),
    }
    for column, name in _stored_names(log).items():
        array = _in_narrowest_type(batch.chunk.cells(column), types.get(name))
        if types.setdefault(name, array.type) != array.type:
            types[name] = array.type
            raise _ColumnWidened
        columns[name] = array if batch.rows is None else array.take(batch.rows)
    lines = batch.lines_of(np.arange(len(batch.time_s))).astype(np.int64)
    return pa.table(columns | {ROW_COLUMN: pa.array(lines, mask=lines == 0)})


def _in_narrowest_type(cells: Cells, at_least: pa.DataType | None) -> pa.Array:
    """A text column in the narrowest type that loses nothing, and is `at_least` as wide as given.

    A column of any other type is returned as it is.
    """
    array = cells.array
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_null(array.type):
        return array.cast(pa.string())
    if not is_text(array.type) or names_a_release(cells.name):
        return array
    if cells.first_texts and iso_has_zone(cells.first_texts[0], cells) is not None:
        return array  # time stamps, which are all different and would each be read as a label
    allowed = list(_LABEL_TYPES)
    allowed = allowed[allowed.index(at_least or pa.bool_()) :]
    may_be_numbers = cells.decimal == "." and not cells.begins_with_a_word()
    if may_be_numbers and not pc.any(pc.match_substring_regex(array, _NAME_LIKE)).as_py():
        # Plain numbers take the fast path of Arrow's cast.
        for number_type in filter(is_numeric, allowed):
            with suppress(pa.ArrowInvalid):
                return pc.if_else(pc.equal(array, ""), None, array).cast(number_type)
    labels, codes = cells.labels(), cells.distinct[0]
    label_types = {type(label) for label in labels if label is not None}
    for data_type in allowed[:-1]:
        if label_types <= _LABEL_TYPES[data_type]:
            return pa.array(labels, data_type).take(codes)
    texts = [None if label is None else str(label) for label in labels]
    return pa.array(texts, pa.string()).take(codes)
