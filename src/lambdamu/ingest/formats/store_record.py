"""The record in a Parquet file's metadata that makes it a part of a store."""

import json
from typing import Any

from lambdamu.core.errors import InputError

STORE_FORMAT = 1
STORE_KEY = b"lambdamu"
# The line of the log that each stored row came from, in files whose record has an origin.
ROW_COLUMN = "log_row"


def stored_record(metadata: Any, name: str) -> dict[str, Any] | None:
    """What a store's file says about itself, or None for other Parquet files."""
    text = (metadata.metadata or {}).get(STORE_KEY)
    if text is None:
        return None
    try:
        record: dict[str, Any] = json.loads(text)
        newer = record["format"] > STORE_FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError("has a damaged store record.", "Ingest its log again.", name) from None
    if newer:
        raise InputError(
            f"is in store format {record['format']}; this release reads up to {STORE_FORMAT}.",
            "Upgrade lambdamu.",
            name,
        )
    return record
