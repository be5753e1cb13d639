"""Putting logs into a store, so that it neither loses a row nor holds one twice."""

import json
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.parallel import in_processes
from lambdamu.core.version import VERSION
from lambdamu.ingest.formats.arrow_arrays import is_numeric
from lambdamu.ingest.formats.store_record import STORE_FORMAT, STORE_KEY
from lambdamu.ingest.log import watching
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.folder import SCHEMA_FILE, changing, mark_for_removal, parts_in
from lambdamu.ingest.store.part import Entry, PartToWrite, short_hash, write_part
from lambdamu.ingest.store.reconciling import Arrival, Reconciler, content_of


def add_logs(
    store: PathLike,
    sources: Sequence[Source],
    options: ReadingOptions,
    replace: bool,
    about: Mapping[str, Any] = {},
) -> list[Arrival]:
    """Add all of `sources` to the store, or none. Returns what became of each.

    The fields in `about` go into the record of each. With `replace`, a log that corrects stored
    rows takes their place.
    """
    for source in sources:
        if source.store and os.path.realpath(source.store) == os.path.realpath(store):
            raise InputError("is the store itself.", "Name logs outside the store.", source.store)
    with changing(store) as staging, watching(sources):
        stored = [Entry.read(part) for part in parts_in(Path(store))]
        # The order of the files' names is arbitrary, and must not decide between two logs.
        stored.sort(key=lambda entry: entry.record["stored_at_ns"])
        # Each log is stored later than the one before, even if another machine's clock was ahead.
        first_ns = max(time.time_ns(), stored[-1].record["stored_at_ns"] + 1 if stored else 0)
        arrivals = [
            Arrival(source, {**_new_record(source, options, store, stored_at_ns), **about})
            for stored_at_ns, source in enumerate(sources, first_ns)
        ]
        _follow_moved_paths(stored, arrivals)
        reconciler = Reconciler(stored, staging, options, replace)
        new = reconciler.with_new_bytes(arrivals)
        _write_to_staging(new, options, staging)
        if len(new) == len(arrivals) and not any(arrival.entry for arrival in new):
            remedy = "Leave it out, or check the options."
            raise InputError("has no inspections.", remedy, arrivals[0].source.name)
        kept = reconciler.settle(new)
        kept_paths = {entry.path for entry in kept}
        for path in (*parts_in(staging), *(entry.path for entry in stored)):
            if path not in kept_paths:
                mark_for_removal(path, staging)
        if new:
            _write_schema(kept, staging)
    return arrivals


def _new_record(
    source: Source, options: ReadingOptions, store: PathLike, stored_at_ns: int
) -> dict[str, Any]:
    """The fields of a log's record that are known before its rows are read."""
    content, size_bytes = content_of(source), source.size_bytes
    is_packed = size_bytes is not None and size_bytes != content["bytes"]
    path = source.identity or source.location or source.name
    return {
        "format": STORE_FORMAT,
        "version": VERSION,
        "source": source.name,
        "sha256": source.sha256() if is_packed else content["sha256"],
        "bytes": size_bytes,
        "content": content,
        # A DataFrame has no path, and so gets a key that no other log has.
        "path_key": short_hash(path if source.frame is None else secrets.token_hex()),
        "relative_path_key": _relative_path_key(source, store),
        "stored_at_ns": stored_at_ns,
        "reading": options.given_for_rows(),
        "constants": dict(source.constants),
    }


def _relative_path_key(source: Source, store: PathLike) -> str | None:
    """A hash of the path from the store to a local log, or None for any other source."""
    if source.location and not source.identity:
        with suppress(ValueError):  # on Windows, they may be on different drives
            path = os.path.relpath(source.location, os.path.realpath(store))
            return short_hash(Path(path).as_posix())
    return None


def _follow_moved_paths(stored: Sequence[Entry], arrivals: Sequence[Arrival]) -> None:
    """Give each stored log the key of its present path, if it was moved or copied with the store.

    Otherwise a corrected log in a new checkout of a project could pass for another drive.
    """
    records = [arrival.record for arrival in arrivals]
    arriving_keys = {record["path_key"] for record in records}
    present_keys = {record["relative_path_key"]: record["path_key"] for record in records}
    present_keys.pop(None, None)
    for entry in stored:
        present_key = present_keys.get(entry.record["relative_path_key"])
        if present_key and entry.record["path_key"] not in arriving_keys:
            entry.record = {**entry.record, "path_key": present_key}


def _write_to_staging(arrivals: Sequence[Arrival], options: ReadingOptions, staging: Path) -> None:
    """Write each arrival as a file of the store, and give it its entry unless it is empty."""
    jobs = []
    for arrival in arrivals:
        # The time is part of the name, as a path may hold one log after another.
        key = short_hash(arrival.record["path_key"], str(arrival.record["stored_at_ns"]))
        path = staging / f"part-{key}.parquet"
        jobs.append(PartToWrite(arrival.source, options, arrival.record, path))
    results = in_processes(write_part, jobs, "Storing", worthwhile_from=200)
    for arrival, job, result in zip(arrivals, jobs, results, strict=True):
        arrival.read_as, arrival.ledger = result
        arrival.entry = Entry.read(job.path) if job.path.exists() else None


def _write_schema(entries: Sequence[Entry], staging: Path) -> None:
    """Write an empty file that sorts first, from which other tools learn all columns."""
    types: dict[str, pa.DataType] = {}
    for entry in sorted(entries, key=lambda entry: entry.path.name):
        for column in pq.read_schema(entry.path):
            earlier_type = types.setdefault(column.name, column.type)
            if earlier_type != column.type:
                are_numbers = is_numeric(earlier_type) and is_numeric(column.type)
                types[column.name] = pa.float64() if are_numbers else pa.string()
    metadata = {STORE_KEY: json.dumps({"format": STORE_FORMAT})}
    pq.write_table(pa.schema(types, metadata).empty_table(), staging / SCHEMA_FILE)
