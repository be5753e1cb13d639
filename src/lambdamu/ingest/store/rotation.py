"""Logs that grow, are packed, and make way for the next one under their name."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.text import BLOCK_BYTES, unpacked_bytes
from lambdamu.ingest.identity.rule import stem_of
from lambdamu.ingest.identity.traces import Trace
from lambdamu.ingest.source import Source

# What rotation adds to a name: app.1, app.old, app-2026-03-02.
_ROTATED = re.compile(r"(\.\d+|[._-](old|\d{4}-?\d\d-?\d\d[^/\\]*))$")
_QUARTER_HOUR_S, _WIDEST_ZONE_S = 900, 14 * 3600


def content_of(source: Source, most_bytes: int | None = None) -> dict[str, str | int | None]:
    """The hash and size of a log's unpacked bytes, or of so many of them."""
    if source.frame is not None or os.path.isdir(source.location):
        return {"sha256": source.sha256(), "bytes": None}
    digest, size_bytes = hashlib.sha256(), 0
    for block, _ in unpacked_bytes(source, BLOCK_BYTES):
        digest.update(block := block[: None if most_bytes is None else most_bytes - size_bytes])
        if (size_bytes := size_bytes + len(block)) == most_bytes:
            break
    return {"sha256": digest.hexdigest(), "bytes": size_bytes}


def begins_with(source: Source, old: Trace) -> bool:
    """Whether a file begins with all the bytes of a stored log."""
    content = old.record["content"]
    return bool(content["bytes"] and content_of(source, content["bytes"]) == content)


def stem_before(name: str) -> str:
    """The stem that a file had before it was rotated."""
    return _ROTATED.sub("", stem_of(name))


def lives_on_beside(old: Trace, source: Source) -> bool:
    """Whether the stored log is next to `source` now, under a name such as app.csv.1.gz."""
    path = Path(source.location)
    for other in path.parent.iterdir() if path.is_file() else ():
        if other != path and stem_before(str(other)) == stem_of(str(path)):
            with suppress(InputError):
                if begins_with(Source(str(other)), old):
                    return True
    return False


def comes_after(new: Trace, old: Trace) -> bool:
    """Whether `new` begins when `old` is over, and is not `old` with its zone corrected."""
    (first_s, last_s), (old_first_s, old_last_s) = new.moments_s, old.moments_s
    if first_s < old_last_s or first_s == old_first_s:
        return False
    shift_s = first_s - old_first_s
    is_shifted = (
        shift_s % _QUARTER_HOUR_S == 0
        and shift_s <= _WIDEST_ZONE_S
        and first_s - old_last_s > 2 * (last_s - first_s) / new.record["rows_read"]
        and len(old.change_times_s) > 1
        and np.array_equal(new.change_times_s, old.change_times_s + shift_s)
    )
    return not is_shifted
