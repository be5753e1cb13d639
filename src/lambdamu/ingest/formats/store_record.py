"""The record in a Parquet file's metadata that makes it a part of a store."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from lambdamu.core.addresses import is_address, without_secrets
from lambdamu.core.errors import InputError
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import BUILT_IN, CAMPAIGN, DETECTOR, VERDICT_COLUMN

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
    if is_address(record.get("source", "")):
        # Its writer may have kept the secrets of the address.
        record["source"] = without_secrets(record["source"])
        for file in record.get("origin", {}).get("files", ()):
            file[0] = without_secrets(file[0])
    return record


def with_makers(source: Source, record: Mapping[str, Any], columns: Collection[str]) -> Source:
    """`source`, with the campaign and the detector of a run harvested before they were columns."""
    mark = re.search(r"\bseed=\d+ ([0-9a-f]{6})$", str(record.get("source")))
    if not mark or VERDICT_COLUMN not in columns or DETECTOR in columns:
        return source
    # The record of a run whose harvester was killed lacks the campaign.
    campaign = record.get("campaign") or {"town": "unknown", "detector": "unknown"}
    makers = {
        CAMPAIGN: f"{campaign['town']}-{mark[1]}",
        DETECTOR: campaign["detector"] or f"{BUILT_IN}@earlier",
    }
    return replace(source, constants={**source.constants, **makers})
