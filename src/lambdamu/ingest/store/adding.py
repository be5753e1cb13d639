"""Putting logs into a store, so that it neither loses a row nor holds one twice.

A log is known by its content: first by its bytes, and once it is read, by its rows. Its path only
matters where neither is in the store, to tell a corrected log from a new one.
"""

import json
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.parallel import in_processes
from lambdamu.core.version import VERSION
from lambdamu.ingest.formats.store_record import STORE_FORMAT, STORE_KEY
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.arrival import Arrival, Outcome
from lambdamu.ingest.store.catalogue import Entry, key_of
from lambdamu.ingest.store.content import Content, content_of
from lambdamu.ingest.store.folder import SCHEMA_FILE, changing, mark_for_removal, parts_in
from lambdamu.ingest.store.part import PartToWrite, write_part
from lambdamu.ingest.store.reconciling import Reconciler


@dataclass(frozen=True)
class Stored:
    """What became of one log."""

    path: str
    sha256: str
    outcome: Outcome
    read_as: str
    ledger: Ledger


def add_logs(
    store: PathLike,
    sources: Sequence[Source],
    options: ReadingOptions,
    replace: bool,
    keep_copies: bool,
    about: Mapping[str, Any] = {},
) -> list[Stored]:
    """Add all of `sources` or none. `about` goes into their records."""
    for source in sources:
        if source.store and os.path.realpath(source.store) == os.path.realpath(store):
            raise InputError("is the store itself.", "Name logs outside the store.", source.store)
    with changing(store) as staging:
        before = [Entry.read(part) for part in parts_in(Path(store))]
        arrivals = _arrivals(sources, options, before, about)
        reconciler = Reconciler(before, len(arrivals), staging, options, replace, keep_copies)
        new = [arrival for arrival in arrivals if reconciler.has_new_bytes(arrival)]
        jobs = [PartToWrite(a.source, options, a.record, staging / _part_name(a)) for a in new]
        written = in_processes(write_part, jobs, "Storing", worthwhile_from=200)
        for arrival, job, (read_as, ledger) in zip(new, jobs, written, strict=True):
            arrival.read_as, arrival.ledger = read_as, ledger
            arrival.entry = Entry.read(job.path) if job.path.exists() else None
        if sum(arrival.entry is None for arrival in new) == len(arrivals):
            remedy = "Leave it out, or check the options."
            raise InputError("has no inspections.", remedy, arrivals[0].source.name)
        kept = reconciler.settle([arrival for arrival in new if arrival.entry])
        kept_paths = {entry.path for entry in kept}
        for path in (*(job.path for job in jobs), *(entry.path for entry in before)):
            if path not in kept_paths:
                mark_for_removal(path, staging)
        if jobs:
            _write_schema(kept, staging)
    return [
        Stored(a.source.name, a.record["sha256"], a.outcome, a.read_as, a.ledger) for a in arrivals
    ]


def _arrivals(
    sources: Sequence[Source],
    options: ReadingOptions,
    before: list[Entry],
    about: Mapping[str, Any],
) -> list[Arrival]:
    # One of the logs may also be the beginning of another.
    files = [source.location for source in sources if os.path.isfile(source.location)]
    sizes = {*map(os.path.getsize, files), *(entry.content.size_bytes or 0 for entry in before)}
    contents = [content_of(source, options, sizes) for source in sources]
    return [
        Arrival(source, content, _record(source, content, options) | dict(about))
        for source, content in zip(sources, contents, strict=True)
    ]


def _record(source: Source, content: Content, options: ReadingOptions) -> dict[str, Any]:
    size_bytes = os.path.getsize(source.location) if os.path.isfile(source.location) else None
    is_packed = size_bytes is not None and size_bytes != content.size_bytes
    place = source.identity or source.location or source.name
    return {
        "format": STORE_FORMAT,
        "version": VERSION,
        "source": source.name,
        "sha256": source.sha256() if is_packed else content.sha256,
        "bytes": size_bytes,
        "content": {"sha256": content.sha256, "bytes": content.size_bytes}
        | ({"pieces": sorted(content.pieces)} if source.parts else {}),
        "path_key": key_of(place if source.frame is None else content.sha256),
        "stored_at_ns": time.time_ns(),
        "reading": options.given(),
        "constants": dict(source.constants),
    }


def _part_name(arrival: Arrival) -> str:
    """A recorded run takes the place of its namesake; a path may hold one log after another."""
    path_key = arrival.record["path_key"]
    key = path_key if arrival.source.identity else key_of(path_key, arrival.content.sha256)
    return f"part-{key}.parquet"


def _write_schema(entries: Sequence[Entry], staging: Path) -> None:
    """An empty file that sorts first, from which other tools learn the columns of all logs."""
    types: dict[str, pa.DataType] = {}
    for entry in sorted(entries, key=lambda entry: entry.path.name):
        for column in pq.read_schema(entry.path):
            kinds = {types.get(column.name, column.type), column.type}
            numeric = all(pa.types.is_integer(k) or pa.types.is_floating(k) for k in kinds)
            types[column.name] = (
                column.type if len(kinds) == 1 else pa.float64() if numeric else pa.string()
            )
    record = {STORE_KEY: json.dumps({"format": STORE_FORMAT})}
    pq.write_table(pa.schema(types, record).empty_table(), staging / SCHEMA_FILE)
