"""The record in a Parquet file's metadata that makes it a part of a store.

The record is a JSON object. `open_record` upgrades those of earlier releases, so that all other
code can rely on these fields:

    format, version  the store's format, and the release of lambdamu that wrote the file
    source           the log's name, as it was given
    sha256, bytes    the hash and size of the log's file
    content          the `sha256` and `bytes` of the log after unpacking
    path_key         a hash of the log's path
    relative_path_key   a hash of the path from the store to the log, or None
    stored_at_ns     when the log was stored; a later log has a larger number
    reading          the reading options that were given
    constants        the conditions in the log's path
    layout, states   the log's layout, and the names of its states
    named_runs       whether the log names its runs
    any_excluded     whether --where left out any row
    per_outage       the columns that differ between the outages of one unit
    undersampled     the columns that were recorded with more samples than there are rows
    read_as          how the log was read, in words
    origin           the fields of an `Origin`: the log's files, and what its times count from
    rows_read, rows_unused, caveats   the log's ledger
    row_column       the column with each row's line in the log, or None; not stored, but derived

A file that has lost rows to another log also has `trimmed`. Runs that were harvested or judged
have further fields, such as `campaign` and `verdict`.
"""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from lambdamu.core.addresses import is_address, without_secrets
from lambdamu.core.errors import InputError
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import BUILT_IN, CAMPAIGN, DETECTOR, VERDICT_COLUMN

STORE_FORMAT = 1
STORE_KEY = b"lambdamu"
ROW_COLUMN = "log_row"


def open_record(metadata: Any, file_name: str) -> dict[str, Any] | None:
    """The upgraded record in a Parquet file's `metadata`, or None if the file is of no store."""
    if STORE_KEY not in (metadata.metadata or {}):
        return None
    return _upgraded(record_as_written(metadata, file_name), file_name)


def record_as_written(metadata: Any, file_name: str) -> dict[str, Any]:
    """The record with only the fields that the file has. A newer format is refused."""
    try:
        record: dict[str, Any] = json.loads(metadata.metadata[STORE_KEY])
        is_newer = record["format"] > STORE_FORMAT
    except (ValueError, KeyError, TypeError):
        cause = "has a damaged store record."
        raise InputError(cause, "Ingest its log again.", file_name) from None
    if is_newer:
        raise InputError(
            f"is in store format {record['format']}; this release reads up to {STORE_FORMAT}.",
            "Upgrade lambdamu.",
            file_name,
        )
    if is_address(record.get("source", "")):
        # The release that wrote the record may have kept the secrets of the address.
        record["source"] = without_secrets(record["source"])
        for file in record.get("origin", {}).get("files", ()):
            file[0] = without_secrets(file[0])
    return record


def _upgraded(record: dict[str, Any], file_name: str) -> dict[str, Any]:
    """`record` with the fields that earlier releases did not write."""
    defaults: dict[str, Any] = {
        # The first release named the file after the hash of the log's path.
        "path_key": PurePath(file_name).stem.removeprefix("part-"),
        "relative_path_key": None,
        "stored_at_ns": 0,
        "undersampled": [],
        "origin": {"files": [(record.get("source"), 0)], "began_s": None, "zone": None},
        # The lines came with the origin. Before that, a column of this name was the log's.
        "row_column": ROW_COLUMN if "origin" in record else None,
    }
    # The first release knew only a log's packed bytes, and the second had more keys here.
    content = record.get("content", record)
    return defaults | record | {"content": {key: content.get(key) for key in ("sha256", "bytes")}}


def with_campaign_and_detector(
    source: Source, record: Mapping[str, Any], columns: Collection[str]
) -> Source:
    """Upgrade a run that was harvested before its campaign and detector were columns.

    Both are taken from the record, and added to `source` as conditions. The source of any other
    file is returned as it is.
    """
    campaign_hash = re.search(r"\bseed=\d+ ([0-9a-f]{6})$", str(record.get("source")))
    if not campaign_hash or VERDICT_COLUMN not in columns or DETECTOR in columns:
        return source
    # The record of a run whose harvester was killed lacks the campaign.
    campaign = record.get("campaign") or {"town": "unknown", "detector": "unknown"}
    conditions = {
        CAMPAIGN: f"{campaign['town']}-{campaign_hash[1]}",
        DETECTOR: campaign["detector"] or f"{BUILT_IN}@earlier",
    }
    return replace(source, constants={**source.constants, **conditions})
