"""Putting logs into a store, so that it neither loses a row nor holds one twice."""

import json
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.parallel import in_processes
from lambdamu.core.version import VERSION
from lambdamu.ingest.formats.store_record import STORE_FORMAT, STORE_KEY
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.catalogue import Entry, key_of
from lambdamu.ingest.store.folder import SCHEMA_FILE, changing, mark_for_removal, parts_in
from lambdamu.ingest.store.part import PartToWrite, write_part
from lambdamu.ingest.store.reconciling import Arrival, Reconciler
from lambdamu.ingest.store.rotation import content_of
from lambdamu.ingest.watching import watching


def add_logs(
    store: PathLike,
    sources: Sequence[Source],
    options: ReadingOptions,
    replace: bool,
    about: Mapping[str, Any] = {},
) -> list[Arrival]:
    """Add all of `sources` or none. `about` goes into their records."""
    for source in sources:
        if source.store and os.path.realpath(source.store) == os.path.realpath(store):
            raise InputError("is the store itself.", "Name logs outside the store.", source.store)
    with changing(store) as staging, watching(sources):
        before = [Entry.read(part) for part in parts_in(Path(store))]
        arrivals = [Arrival(source, _record(source, options) | dict(about)) for source in sources]
        reconciler = Reconciler(before, staging, options, replace)
        new = reconciler.with_new_bytes(arrivals)
        jobs = [PartToWrite(a.source, options, a.record, staging / _part_name(a)) for a in new]
        written = in_processes(write_part, jobs, "Storing", worthwhile_from=200)
        for arrival, job, (read_as, ledger) in zip(new, jobs, written, strict=True):
            arrival.read_as, arrival.ledger = read_as, ledger
            arrival.entry = Entry.read(job.path) if job.path.exists() else None
        if sum(arrival.entry is None for arrival in new) == len(arrivals):
            remedy = "Leave it out, or check the options."
            raise InputError("has no inspections.", remedy, arrivals[0].source.name)
        kept = reconciler.settle(new)
        kept_paths = {entry.path for entry in kept}
        for path in (*parts_in(staging), *(entry.path for entry in before)):
            if path not in kept_paths:
                mark_for_removal(path, staging)
        if jobs:
            _write_schema(kept, staging)
    return arrivals


def _record(source: Source, options: ReadingOptions) -> dict[str, Any]:
    content, size_bytes = content_of(source), source.size_bytes
    is_packed = size_bytes is not None and size_bytes != content["bytes"]
    place = source.identity or source.location or source.name
    return {
        "format": STORE_FORMAT,
        "version": VERSION,
        "source": source.name,
        "sha256": source.sha256() if is_packed else content["sha256"],
        "bytes": size_bytes,
        "content": content,
        "path_key": key_of(place if source.frame is None else secrets.token_hex()),
        "stored_at_ns": time.time_ns(),
        "reading": options.of_rows(),
        "constants": dict(source.constants),
    }


def _part_name(arrival: Arrival) -> str:
    """A path may hold one log after another, even with the same content."""
    return f"part-{key_of(arrival.record['path_key'], str(arrival.record['stored_at_ns']))}.parquet"


def _write_schema(entries: Sequence[Entry], staging: Path) -> None:
    """An empty file that sorts first, from which other tools learn the columns of all logs."""
    types: dict[str, pa.DataType] = {}
    for entry in sorted(entries, key=lambda entry: entry.path.name):
        for column in pq.read_schema(entry.path):
            kinds = {types.get(column.name, column.type), column.type}
            numeric = all(pa.types.is_integer(k) or pa.types.is_floating(k) for k in kinds)
            widest = pa.float64() if numeric else pa.string()
            types[column.name] = column.type if len(kinds) == 1 else widest
    record = {STORE_KEY: json.dumps({"format": STORE_FORMAT})}
    pq.write_table(pa.schema(types, record).empty_table(), staging / SCHEMA_FILE)
