"""Putting logs into a store: a folder with one Parquet file for each log."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, sha256_of
from lambdamu.core.parallel import in_processes
from lambdamu.core.version import VERSION
from lambdamu.ingest.formats.parquet import parquet_errors
from lambdamu.ingest.formats.store_record import STORE_FORMAT, STORE_KEY, stored_record
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import open_log
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.folder import SCHEMA_FILE, changing, parts_in
from lambdamu.ingest.store.part import PartToWrite, write_part


@dataclass(frozen=True)
class Stored:
    """What became of one log. `already_stored` names the log in the store with its content."""

    path: str
    sha256: str
    outcome: Literal["added", "replaced", "already_stored"]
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
        records = {part.name: read_record(part) for part in parts_in(Path(store))}
        results, jobs = [], []
        for source in sources:
            entry = _entry(source, options) | dict(about)
            name = _part_name(source, entry["sha256"])
            result = _compare(source, entry, name, records, replace, keep_copies)
            if result.outcome != "already_stored":
                records[name] = entry
                jobs.append(PartToWrite(source, options, entry, staging / name))
            results.append(result)
        written = iter(in_processes(write_part, jobs, "Storing", worthwhile_from=200))
        if jobs:
            _write_schema(Path(store), staging)
        return [
            r
            if r.outcome == "already_stored"
            else Stored(r.path, r.sha256, r.outcome, *next(written))
            for r in results
        ]


def read_record(part: Path) -> dict[str, Any]:
    """What a store's file says about itself."""
    with parquet_errors(str(part)):
        record = stored_record(pq.read_metadata(part), str(part))
    if record is None:
        raise InputError("was not put there by lambdamu ingest.", "Move it out.", str(part))
    return record


def _entry(source: Source, options: ReadingOptions) -> dict[str, Any]:
    if source.frame is None:
        sha256 = source.sha256()
    else:
        digest = hashlib.sha256()
        for load in open_log(source, options).table.loads(
            dict.fromkeys(map(str, source.frame), "text")
        ):
            digest.update(repr({n: a.to_pylist() for n, a in load().arrays.items()}).encode())
        sha256 = digest.hexdigest()
    return {
        "format": STORE_FORMAT,
        "version": VERSION,
        "source": source.name,
        "sha256": sha256,
        "bytes": os.path.getsize(source.location) if os.path.isfile(source.location) else None,
        "reading": options.given(),
        "constants": dict(source.constants),
    }


def _part_name(source: Source, sha256: str) -> str:
    identity = (
        sha256 if source.frame is not None else source.identity or source.location or source.name
    )
    return f"part-{hashlib.sha256(os.fsencode(identity)).hexdigest()[:20]}.parquet"


def _compare(
    source: Source,
    entry: dict[str, Any],
    name: str,
    records: dict[str, dict[str, Any]],
    replace: bool,
    keep_copies: bool,
) -> Stored:
    result = partial(Stored, source.name, entry["sha256"], ledger=Ledger())
    old = records.get(name)
    if old is None:
        for other in () if keep_copies else records.values():
            if (other["sha256"], other["constants"]) == (entry["sha256"], entry["constants"]):
                return result("already_stored", other["source"])
        return result("added", "")
    same_reading = old["reading"] == entry["reading"]
    if same_reading and old["sha256"] == entry["sha256"] and not source.identity:
        return result("already_stored", old["source"])
    if replace or (same_reading and _has_grown(source, old)):
        return result("replaced", "")
    raise InputError(
        "is in the store "
        f"{'as it was before it changed' if same_reading else 'with other options'}.",
        "Add --replace to drop the stored rows for these. To keep both, give the file a new name.",
        source.name,
    )


def _has_grown(source: Source, old: dict[str, Any]) -> bool:
    if not old["bytes"] or not os.path.isfile(source.location):
        return False
    with pa.OSFile(source.location) as file:
        return bool(
            file.size() > old["bytes"]
            and sha256_of(file.get_stream(0, old["bytes"])) == old["sha256"]
        )


def _write_schema(store: Path, staging: Path) -> None:
    """An empty file that sorts first, from which other tools learn the columns of all logs."""
    parts = {part.name: part for part in (*parts_in(store), *parts_in(staging))}
    types: dict[str, pa.DataType] = {}
    for part in parts.values():
        for field in pq.read_schema(part):
            kinds = {types.get(field.name, field.type), field.type}
            numeric = all(pa.types.is_integer(k) or pa.types.is_floating(k) for k in kinds)
            types[field.name] = (
                field.type if len(kinds) == 1 else pa.float64() if numeric else pa.string()
            )
    record = {STORE_KEY: json.dumps({"format": STORE_FORMAT})}
    pq.write_table(pa.schema(types, record).empty_table(), staging / SCHEMA_FILE)


def account_of(stored: Sequence[Stored]) -> Ledger:
    """The ledgers of all logs as one, with a note on those that were left out as copies."""
    ledger = Ledger()
    for log in stored:
        ledger.add(log.ledger)
    if copies := [s for s in stored if s.outcome == "already_stored" and s.read_as != s.path]:
        ledger.note(
            "identical_files",
            f"{copies[0].path} has the same content as the stored {copies[0].read_as}, and is left "
            f"out ({len(copies)} such in all). If it is a run of its own, add --keep-copies.",
        )
    return ledger
