"""The rows that two stored logs have in common, as two exports of one recording do."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lambdamu.core.arrays import Columns, Flags, Floats
from lambdamu.ingest.formats.cells import as_floats
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.landmarks import are_changes

# An export numbers its own rows.
_ROW_NUMBERS = (ROW_COLUMN, "column_1", "index", "Unnamed: 0", "rownames", "__index_level_0__")
# A row may come late, and so be in only one of two exports.
_MOST_LATE_SHARE = 0.1


class Shared(NamedTuple):
    """For each row that counts in either log, whether the other has it.

    They `agree` if they have nearly the same rows where both have any, and differ on none.
    """

    in_old: Flags
    in_new: Flags
    changes: int
    agree: bool


@dataclass
class _Rows(Columns):
    """Hashes of each row, of its run and time, and of its run."""

    row: Any
    moment: Any
    run: Any
    time_s: Floats
    is_change: Flags


def shared_rows(new: Entry, old: Entry) -> Shared | None:
    """None if they have no row in common."""
    columns = _columns_to_compare(new, old)
    if columns is None:
        return None
    named = new.record["named_runs"] and old.record["named_runs"]
    ours, theirs = (_rows(entry.path, columns, named) for entry in (new, old))
    if new.lists_outages:
        # The other rows mark the window, which grows with the log.
        ours, theirs = ours.take(ours.is_change), theirs.take(theirs.is_change)
    in_old, in_new = np.isin(ours.row, theirs.row), np.isin(theirs.row, ours.row)
    if not in_old.any():
        return None
    differ = np.isin(ours.moment[~in_old], theirs.moment[~in_new]).any()
    late = _rows_within(ours.take(~in_old), theirs) + _rows_within(theirs.take(~in_new), ours)
    agree = not differ and late <= _MOST_LATE_SHARE * in_old.sum() * (not new.lists_outages)
    return Shared(in_old, in_new, int(ours.is_change[in_old].sum()), bool(agree))


def _rows_within(rows: _Rows, log: _Rows) -> int:
    """How many of `rows` lie within the time that `log` covers of their run."""
    runs, run = np.unique(log.run, return_inverse=True)
    first_s, last_s = np.full(len(runs), np.inf), np.full(len(runs), -np.inf)
    np.minimum.at(first_s, run, log.time_s)
    np.maximum.at(last_s, run, log.time_s)
    at = np.minimum(np.searchsorted(runs, rows.run), len(runs) - 1)
    within = (runs[at] == rows.run) & (first_s[at] < rows.time_s) & (rows.time_s < last_s[at])
    return int(np.count_nonzero(within))


def _columns_to_compare(new: Entry, old: Entry) -> list[str] | None:
    """The logs' own, so that another criterion makes no other log. None if of two kinds."""
    ours, theirs = (
        {f.name: f.type for f in pq.read_schema(entry.path) if f.name not in _ROW_NUMBERS}
        for entry in (new, old)
    )
    if new.lists_outages != old.lists_outages or (
        ours.keys() - theirs.keys() and theirs.keys() - ours.keys()
    ):
        return None
    if new.lists_outages:
        return ["time", "state"]
    # Dates may be text in one and typed in the other; the clock is compared as `time`.
    own = [
        name
        for name in ours.keys() & theirs.keys() - {"run", "state", "excluded"}
        if not (pa.types.is_temporal(ours[name]) or pa.types.is_temporal(theirs[name]))
    ]
    is_judged_alike = new.record["reading"] == old.record["reading"] or own == ["time"]
    return [*own, "state"] if is_judged_alike else own


def _rows(path: Path, columns: Sequence[str], named_runs: bool) -> _Rows:
    from pandas.util import hash_pandas_object

    parts = []
    for batch in pq.ParquetFile(path).iter_batches(columns=list({*columns, "run", "state"})):
        # A run without a name is called after its file, and numbered.
        run = batch["run"] if named_runs else pc.replace_substring_regex(batch["run"], "^.*#", "")
        cells = {"run": run} | {name: _comparable(batch[name]) for name in columns}
        frame = pa.table(cells).to_pandas(strings_to_categorical=True)
        row, moment, own_run = (
            hash_pandas_object(frame[names], index=False).to_numpy()
            for names in (list(cells), ["run", "time"], ["run"])
        )
        parts.append(_Rows(row, moment, own_run, batch["time"].to_numpy(), are_changes(batch)))
    return _Rows.join(parts)


def _comparable(column: pa.Array) -> pa.Array:
    """A column may have been given a wider type in one of the logs."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return pa.array(as_floats(column))
    return pa.nulls(len(column)) if pa.types.is_nested(kind) else column.cast(pa.string())
