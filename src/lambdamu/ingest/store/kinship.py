"""Whether two logs that agree are one recording. All quiet drives on a clock from zero agree."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats import without_endings
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.content import content_of
from lambdamu.ingest.store.landmarks import is_past_chance

# What rotation adds to a name: app.1, app.old, app-2026-03-02.
_ROTATED = re.compile(r"\.\d+|[._-](old|\d{4}-?\d\d-?\d\d.*)|")
# Several machines may have their first outages in common, as in a power cut.
_FEWEST_CHANGES_OF_OUTAGES = 5
_QUARTER_HOUR_S, _WIDEST_ZONE_S = 900, 14 * 3600


def is_told_by_rows(entry: Entry, changes: int, rows: int) -> bool:
    """Whether so many rows of `entry`, with so many changes of state, would be in no other log."""
    if entry.lists_outages:
        return changes >= _FEWEST_CHANGES_OF_OUTAGES
    # Taking two units on the same dates for one claims less time; the reverse would claim more.
    return entry.has_dates or is_past_chance(changes, rows)


def is_renamed(name: str, other: str) -> bool:
    """Whether one is the other as rotation or packing would name it."""
    short, long = sorted((without_endings(Path(n).name) for n in (name, other)), key=len)
    is_beside = os.path.dirname(os.path.abspath(name)) == os.path.dirname(os.path.abspath(other))
    return is_beside and long.startswith(short) and bool(_ROTATED.fullmatch(long[len(short) :]))


def lives_on_beside(old: Entry, source: Source, options: ReadingOptions) -> bool:
    """Whether the stored log is next to `source` now, under a name such as app.csv.1.gz."""
    path, size_bytes = Path(source.location), old.content.size_bytes
    if not size_bytes or not path.is_file():
        return False
    for other in path.parent.iterdir():
        if other != path and is_renamed(str(other), str(path)) and other.is_file():
            with suppress(InputError):
                content = content_of(Source(str(other)), options, [size_bytes])
                if old.content.sha256 in {content.sha256, *content.beginnings}:
                    return True
    return False


def comes_after(new: Entry, old: Entry) -> bool:
    """Whether `new` begins when `old` is over, and is not `old` with its zone corrected."""
    (first_s, last_s), (old_first_s, old_last_s) = new.moments_s, old.moments_s
    if first_s < old_last_s or first_s == old_first_s:
        return False
    shift_s, rows = first_s - old_first_s, new.metadata.num_rows
    is_shifted = (
        rows == old.metadata.num_rows
        and shift_s % _QUARTER_HOUR_S == 0
        and shift_s <= _WIDEST_ZONE_S
        and first_s - old_last_s > 2 * (last_s - first_s) / rows
        and len(old.landmarks_s) > 0
        and np.array_equal(new.landmarks_s, old.landmarks_s + shift_s)
    )
    return not is_shifted
