"""Whether two stored logs have rows in common, as two exports of one recording do.

They do if they agree on every row in the time that both cover. Agreement alone proves little, as
all quiet drives look alike; the caller says what else has to speak for it.
"""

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
from lambdamu.ingest.store.landmarks import is_past_chance

# From here on, times are dates.
_EARLIEST_DATE_S = 1e8
_FEWEST_UNEVEN_STEPS = 10


class Shared(NamedTuple):
    """For each row that counts in either log, whether the other has it.

    `is_telling` if those rows are unlikely to be the same by chance.
    """

    in_old: Flags
    in_new: Flags
    is_telling: bool


@dataclass
class _Rows(Columns):
    key: Any
    run: Any
    time_s: Floats
    is_change: Flags


def shared_rows(new: Entry, old: Entry) -> Shared | None:
    """None if they have no row in common, or disagree on one."""
    is_exact = new.record["layout"] != "samples"
    if (old.record["layout"] != "samples") != is_exact:
        return None
    named = new.record["named_runs"] and old.record["named_runs"]
    # Of exact times only the changes are stored, with columns that are a unit's or an outage's.
    columns = ["time", "state"] if is_exact else _common_columns(new, old)
    ours, theirs = (_rows(entry.path, columns, named) for entry in (new, old))
    if is_exact:
        ours, theirs = ours.take(ours.is_change), theirs.take(theirs.is_change)
    in_old, in_new = np.isin(ours.key, theirs.key), np.isin(theirs.key, ours.key)
    if not in_old.any() or _lacks_a_row(theirs, ours, in_old) or _lacks_a_row(ours, theirs, in_new):
        return None
    steps_s = np.diff(ours.time_s[in_old][:10_000]).round(6)
    is_telling = (
        (is_exact and in_old.sum() >= 2)
        or is_past_chance(int(ours.is_change[in_old].sum()), int(in_old.sum()))
        or len(np.unique(steps_s)) >= _FEWEST_UNEVEN_STEPS
        or (named and has_dates(new))
    )
    return Shared(in_old, in_new, bool(is_telling))


def has_dates(entry: Entry) -> bool:
    """Whether its times are moments, and not counted from the start of a drive."""
    return entry.time_range_s[0] > _EARLIEST_DATE_S


def _lacks_a_row(own: _Rows, other: _Rows, own_has: Flags) -> bool:
    """Whether `other` has a row that `own` lacks, within the time that `own` covers of its run."""
    runs, run = np.unique(own.run, return_inverse=True)
    first_s, last_s = np.full(len(runs), np.inf), np.full(len(runs), -np.inf)
    np.minimum.at(first_s, run, own.time_s)
    np.maximum.at(last_s, run, own.time_s)
    other_run, time_s = other.run[~own_has], other.time_s[~own_has]
    at = np.minimum(np.searchsorted(runs, other_run), len(runs) - 1)
    return bool(((runs[at] == other_run) & (first_s[at] < time_s) & (time_s < last_s[at])).any())


def _common_columns(new: Entry, old: Entry) -> list[str]:
    """The logs' own columns, so that another criterion makes no other log."""
    ours, theirs = (pq.read_schema(entry.path).names for entry in (new, old))
    own = [c for c in ours if c in theirs and c not in ("run", "state", "excluded", ROW_COLUMN)]
    is_judged_alike = new.record["reading"] == old.record["reading"] or own == ["time"]
    return [*own, "state"] if is_judged_alike else own


def _rows(path: Path, columns: Sequence[str], named_runs: bool) -> _Rows:
    import pandas as pd

    parts = []
    for batch in pq.ParquetFile(path).iter_batches(columns=list({*columns, "run", "state"})):
        run, state = batch["run"], batch["state"]
        # A run without a name is called after its file, and numbered.
        names = run if named_runs else pc.replace_substring_regex(run, "^.*#", "")
        cells = {"run": names} | {name: _comparable(batch[name]) for name in columns}
        frame = pa.table(cells).to_pandas(strings_to_categorical=True)
        changes = pc.and_(pc.equal(run[1:], run[:-1]), pc.not_equal(state[1:], state[:-1]))
        parts.append(
            _Rows(
                pd.util.hash_pandas_object(frame, index=False).to_numpy(),
                pd.util.hash_pandas_object(frame["run"], index=False).to_numpy(),
                batch["time"].to_numpy(),
                np.append(False, changes.fill_null(False).to_numpy(False)),
            )
        )
    return _Rows.join(parts)


def _comparable(column: pa.Array) -> pa.Array:
    """A column may have been given a wider type in one of the logs."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return pa.array(as_floats(column))
    return column.cast(pa.string()) if not pa.types.is_nested(kind) else pa.nulls(len(column))
