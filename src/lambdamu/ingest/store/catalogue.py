"""The logs of a store as their records describe them, those about to be added included."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.ingest.formats.parquet import parquet_errors
from lambdamu.ingest.formats.store_record import stored_record
from lambdamu.ingest.identity.traces import OPENING_ROWS, Changes, Trace, opening_marks
from lambdamu.ingest.store.folder import is_store, parts_of


@dataclass(eq=False)
class Entry:
    """One file of a store. Records of earlier releases lack some fields, which are made up for."""

    path: Path
    record: Mapping[str, Any]
    metadata: Any

    @classmethod
    def read(cls, path: Path) -> "Entry":
        """What the file says about itself."""
        with parquet_errors(str(path)):
            metadata = pq.read_metadata(path)
            record = stored_record(metadata, str(path))
        if record is None:
            raise InputError("was not put there by lambdamu ingest.", "Move it out.", str(path))
        # Earlier releases named the file after the log's place, and knew only its packed bytes.
        record["content"] = {k: record.get("content", record)[k] for k in ("sha256", "bytes")}
        return cls(path, {"path_key": path.stem.removeprefix("part-")} | record, metadata)

    @property
    def source(self) -> str:
        """The name under which the log was stored."""
        return str(self.record["source"])

    @cached_property
    def trace(self) -> Trace:
        """What the rule of identity needs of it."""
        names = self.metadata.schema.names
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        times = [group.column(names.index("time")).statistics for group in groups]
        range_s = min(known.min for known in times), max(known.max for known in times)
        return Trace(self.record, names, range_s, self.rows, self._changes, self._opening)

    def rows(self, columns: list[str] | None = None) -> pa.Table:
        """All of them, in some or all columns."""
        with parquet_errors(str(self.path)):
            return pq.ParquetFile(self.path, metadata=self.metadata).read(columns)

    def _changes(self) -> Changes:
        run, time_s, state = self.rows(["run", "time", "state"]).columns
        runs, states = (column.combine_chunks().dictionary_encode() for column in (run, state))
        codes = states.indices.fill_null(-1).to_numpy()
        names = runs.dictionary.to_pylist()
        return Changes.of(names, runs.indices.to_numpy(), time_s.to_numpy(), codes)

    def _opening(self) -> list[int]:
        with parquet_errors(str(self.path)):
            file = pq.ParquetFile(self.path, metadata=self.metadata)
            first = next(file.iter_batches(OPENING_ROWS))
        return opening_marks({name: first[name] for name in first.schema.names if name != "time"})


def entries_of(store: PathLike | None) -> list[Entry]:
    """The logs of a store; none if there is no store yet."""
    return [Entry.read(part) for part in parts_of(store)] if store and is_store(store) else []


def key_of(*names: str) -> str:
    """A short hash for a file's name, which shows nothing of the machine's paths."""
    return hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()[:20]
