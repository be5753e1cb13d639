"""Deciding what each arriving log is to those in a store, and so which files the store keeps.

An arrival may be a copy of a stored log, a longer version of it, a correction of it, the next log
under its name after a rotation, or simply new. Three kinds of evidence are used, in this order:

1. its bytes, which may equal those of a stored log or begin with them;
2. its rows, by the rule in `identity/rule.py`;
3. its path, if a stored log came from there and the rows did not settle what that means.

A stored row is dropped only if the arrival has it too, or with --replace.
"""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lambdamu.core.arrays import Flags
from lambdamu.core.errors import InputError, counted
from lambdamu.ingest.formats.text import BLOCK_BYTES, unpacked_bytes
from lambdamu.ingest.identity import rule
from lambdamu.ingest.identity.index import TraceIndex
from lambdamu.ingest.identity.rule import Relation, stem_of
from lambdamu.ingest.identity.traces import Trace
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.part import Entry, short_hash

# What rotation adds to a name: app.1, app.old, app-2026-03-02.
_ROTATION_SUFFIX = re.compile(r"(\.\d+|[._-](old|\d{4}-?\d\d-?\d\d[^/\\]*))$")
# Time zones differ from UTC by whole quarters of an hour, and by 14 hours at most.
_ZONE_STEP_S = 900
_WIDEST_ZONE_S = 14 * 3600


@dataclass(eq=False)
class Arrival:
    """A log on its way into a store. It has an `entry` while it is in the staging folder."""

    source: Source
    record: dict[str, Any]
    entry: Entry | None = None
    outcome: Literal["added", "replaced", "already_stored"] = "added"
    read_as: str = ""
    ledger: Ledger = field(default_factory=Ledger)

    def leave_out(self, holder: Trace) -> None:
        """Do not store this log, as `holder` has all of its rows."""
        self.entry = None
        self.outcome = "already_stored"
        self.read_as = ""
        self.ledger = Ledger()
        rule.note_counted_once(self.source.name, holder.name, self.ledger)


class Reconciler:
    """Decides which files a store holds after one ingest.

    Call `with_new_bytes` on the arrivals, write those that it returns to the staging folder, and
    then call `settle`.
    """

    def __init__(
        self, stored: Sequence[Entry], staging: Path, options: ReadingOptions, replace: bool
    ) -> None:
        self._staging = staging
        self._options = options
        self._replace = replace
        # The file with what is left of each log, by the trace that the log had at first.
        self._kept = {entry.trace: entry for entry in stored}
        # The logs that were in the store before this ingest.
        self._stored = set(self._kept)
        # Stored logs that have arrived again from another path, and so have left their old one.
        self._moved: set[Trace] = set()
        # The stored logs by their hashes, by the key of their path, and by the stem of their name.
        self._stored_by_key = defaultdict[object, list[Trace]](list)
        for entry in stored:
            hashes = entry.record["sha256"], entry.record["content"]["sha256"]
            for key in {*hashes, entry.record["path_key"], stem_of(entry.source)}:
                self._stored_by_key[key].append(entry.trace)

    def with_new_bytes(self, arrivals: Sequence[Arrival]) -> list[Arrival]:
        """The arrivals that have to be read. Those that are stored byte for byte are left out."""
        to_read = []
        # A rotated log goes first, as the next one at its old path may have the same bytes.
        for arrival in sorted(arrivals, key=lambda arrival: bool(self._at_path(arrival))):
            old = self._stored_with_same_bytes(arrival)
            if old is None:
                to_read.append(arrival)
                continue
            arrival.leave_out(old)
            has_same_path = old.record["path_key"] == arrival.record["path_key"]
            if not has_same_path and stem_of(arrival.source.name) != stem_of(old.name):
                self._moved.add(old)
        return to_read

    def settle(self, written: Sequence[Arrival]) -> list[Entry]:
        """Reconcile the arrivals with the store and with each other. Returns the files to keep."""
        entries = {arrival: arrival.entry for arrival in written if arrival.entry}
        traces = [entry.trace for entry in entries.values()]
        index = TraceIndex([*self._kept, *traces], () if self._options.keep_copies else set(traces))

        def priority(arrival: Arrival) -> tuple[bool, int]:
            # Corrections go first, as others may rely on rows that they drop. Then the longest.
            may_correct = any(not old.is_trimmed for old in self._at_path(arrival))
            return not may_correct, -entries[arrival].metadata.num_rows

        for arrival in sorted(entries, key=priority):
            new = entries[arrival].trace
            namesakes = self._namesakes(arrival)
            for old in namesakes:
                # The stored log's last line may have been unfinished, so its rows would not tell.
                if not old.is_trimmed and _begins_with(arrival.source, old):
                    self._supersede(arrival, old)
            related = self._settle_by_rows(
                arrival, entries[arrival], namesakes, index.candidates_for(new)
            )
            if arrival.entry:
                unexplained = [old for old in self._at_path(arrival) if old not in related]
                self._settle_by_path(arrival, new, unexplained)
                self._kept[new] = arrival.entry
        return list(self._kept.values())

    def _stored_with_same_bytes(self, arrival: Arrival) -> Trace | None:
        """A stored log that is provably this one: whole, read alike, and with the same bytes."""
        if arrival.source.identity:
            # A recorded run is always read, as its record may differ where its rows do not.
            return None
        record = arrival.record
        namesakes = self._namesakes(arrival)
        same_bytes = self._find(record["sha256"], record["content"]["sha256"])
        for old in sorted(same_bytes, key=lambda old: old not in namesakes):
            is_namesake = old in namesakes
            if (
                self._is_read_alike(old)
                and not old.is_trimmed
                and rule.may_be_same(record, old.record, is_namesake, self._options)
                and (is_namesake or rule.is_unmistakable(old))
            ):
                return old
        return None

    def _settle_by_rows(
        self, arrival: Arrival, entry: Entry, namesakes: list[Trace], likely: Iterable[Trace]
    ) -> list[Trace]:
        """Keep once the rows that the arrival shares with other logs, and return those logs."""
        new = entry.trace
        at_path = self._at_path(arrival)
        related = []
        is_repeated = np.zeros(entry.metadata.num_rows, bool)
        # Stored rows are dropped only once it is clear that the arrival is not left out.
        replacements: list[Callable[[], None]] = []
        overlaps = rule.overlaps(new, namesakes, likely, self._kept_part, self._options)
        for old, relation, common in overlaps:
            in_old, in_new = common.is_covered_by_old, common.is_covered_by_new
            is_longer, is_shorter = len(in_old) > len(in_new), len(in_old) < len(in_new)
            is_excerpt = in_old.all() and (is_shorter or not in_new.all())
            if old in at_path:
                # A log that was changed or shortened in place is left to `_settle_by_path`.
                if relation is Relation.CORRECTED and not _has_rolled_on(new, old):
                    continue
                if relation is Relation.SAME and is_excerpt and not old.is_trimmed:
                    continue
            related.append(old)

            was_stored = old in self._stored
            if relation is Relation.CORRECTED and was_stored and self._replace:
                replacements.append(partial(self._replace_rows, arrival, old, in_new))
            elif relation is not Relation.SAME:
                raise rule.possible_copy_error(new, old, relation, may_replace=was_stored)
            elif (
                was_stored
                and in_new.all()
                and not is_excerpt
                and (is_longer or old in at_path or self._replace)
            ):
                replacements.append(partial(self._supersede, arrival, old))
            else:
                is_repeated |= in_old
                if is_repeated.all():
                    arrival.leave_out(old)
                    return related
                rule.note_counted_once(new.name, old.name, arrival.ledger)
        for replace in replacements:
            replace()
        if is_repeated.any():
            arrival.ledger.count("repeated_rows", int(is_repeated.sum()), new.name)
            arrival.entry = entry.trimmed(is_repeated, self._staging)
        return related

    def _settle_by_path(self, arrival: Arrival, new: Trace, at_path: list[Trace]) -> None:
        """Take new content at the path of stored logs for the next log there, or a correction."""
        affected = [
            old
            for old in at_path
            if new.has_dates and not (_comes_after(new, old) or _comes_after(old, new))
        ]
        if at_path and not affected and arrival.outcome == "added":
            # On a clock from zero all overlap, and only the latest can be meant.
            affected = [max(at_path, key=lambda old: old.record["stored_at_ns"])]
        for old in affected:
            if _comes_after(new, old) or _is_rotated_beside(old, arrival.source):
                arrival.ledger.note(
                    "log_rotated",
                    f"{new.name} is taken to follow the log that was stored under its name. Both "
                    f"are kept; to drop that one, delete {self._kept[old].path.name}.",
                )
            elif self._replace:
                self._replace_rows(arrival, old)
            else:
                how = "with other verdicts" if arrival.source.identity else "with other content"
                raise _needs_replace_error(arrival, how)

    def _supersede(self, arrival: Arrival, old: Trace) -> None:
        """Drop a stored log of which the arrival has all rows. Other options need --replace."""
        if self._is_read_alike(old):
            del self._kept[old]
            arrival.outcome = "replaced"
            rule.note_counted_once(arrival.source.name, old.name, arrival.ledger)
        elif self._replace:
            self._replace_rows(arrival, old)
        else:
            raise _needs_replace_error(arrival, f"as {old.name}, with other options")

    def _replace_rows(self, arrival: Arrival, old: Trace, is_dropped: Flags | bool = True) -> None:
        """Drop some or all rows of a stored log for the arrival. The other rows are kept."""
        entry = self._kept.pop(old)
        arrival.outcome = "replaced"
        is_dropped = np.broadcast_to(is_dropped, entry.metadata.num_rows)
        is_unobserved = entry.rows(["state"])["state"].is_null().to_numpy()
        if not (is_dropped | is_unobserved).all():
            if old.lists_outages:
                remedy = "Join the two lists, and ingest the whole with --replace."
                raise InputError(f"covers only a part of {old.name}.", remedy, arrival.source.name)
            self._kept[old] = entry.trimmed(is_dropped, self._staging)
        arrival.ledger.note(
            "rows_replaced",
            f"{counted(int(is_dropped.sum()), 'stored row')} of {old.name} made way for "
            f"{arrival.source.name}. If other logs overlapped that one, ingest them again.",
        )

    def _kept_part(self, old: Trace) -> Trace | None:
        return self._kept[old].trace if old in self._kept else None

    def _find(self, *keys: object) -> list[Trace]:
        """The stored logs that have any of `keys`, and have not been dropped."""
        traces = (old for key in keys if key for old in self._stored_by_key.get(key, ()))
        return [old for old in dict.fromkeys(traces) if old in self._kept]

    def _at_path(self, arrival: Arrival) -> list[Trace]:
        """The stored logs that came from the arrival's path, and are not known to have moved."""
        return [old for old in self._find(arrival.record["path_key"]) if old not in self._moved]

    def _namesakes(self, arrival: Arrival) -> list[Trace]:
        """The stored logs that the arrival may be, to go by its name.

        They came from its path, or have been packed, rotated or gathered into a dataset since.
        """
        source = arrival.source
        if source.frame is not None or source.identity:
            return self._at_path(arrival)
        part_keys = (short_hash(part.location) for part in source.parts)
        by_name = self._find(stem_of(source.name), _stem_before_rotation(source.name), *part_keys)
        elsewhere = (old for old in by_name if old.record["path_key"] != arrival.record["path_key"])
        return [*self._at_path(arrival), *elsewhere]

    def _is_read_alike(self, old: Trace) -> bool:
        """Whether a log was stored with the options of this ingest."""
        # A log that has grown may have been damaged since, so --skip-bad-rows may differ.
        ignored = {"skip_bad_rows": None}
        return bool(self._options.given_for_rows() | ignored == old.record["reading"] | ignored)


def content_of(source: Source, most_bytes: int | None = None) -> dict[str, str | int | None]:
    """The hash and the size of a log's unpacked bytes, or of the first `most_bytes` of them."""
    if source.frame is not None or os.path.isdir(source.location):
        return {"sha256": source.sha256(), "bytes": None}
    digest = hashlib.sha256()
    size_bytes = 0
    for block, _ in unpacked_bytes(source, BLOCK_BYTES):
        if most_bytes is not None:
            block = block[: most_bytes - size_bytes]
        digest.update(block)
        size_bytes += len(block)
        if size_bytes == most_bytes:
            break
    return {"sha256": digest.hexdigest(), "bytes": size_bytes}


def _begins_with(source: Source, old: Trace) -> bool:
    """Whether a file begins with all the bytes of a stored log."""
    content = old.record["content"]
    return bool(content["bytes"] and content_of(source, content["bytes"]) == content)


def _stem_before_rotation(name: str) -> str:
    return _ROTATION_SUFFIX.sub("", stem_of(name))


def _is_rotated_beside(old: Trace, source: Source) -> bool:
    """Whether a stored log now lies in the folder of `source`, under a name like app.csv.1.gz."""
    path = Path(source.location)
    if not path.is_file():
        return False
    for other in path.parent.iterdir():
        if other != path and _stem_before_rotation(str(other)) == stem_of(str(path)):
            with suppress(InputError):
                if _begins_with(Source(str(other)), old):
                    return True
    return False


def _comes_after(new: Trace, old: Trace) -> bool:
    """Whether `new` begins when `old` is over, and is not `old` with its time zone corrected."""
    (first_s, last_s), (old_first_s, old_last_s) = new.moments_s, old.moments_s
    if first_s < old_last_s or first_s == old_first_s:
        return False
    shift_s = first_s - old_first_s
    is_in_another_zone = (
        shift_s % _ZONE_STEP_S == 0
        and shift_s <= _WIDEST_ZONE_S
        # A log that begins within two mean steps of the other's end continues it.
        and first_s - old_last_s > 2 * (last_s - first_s) / new.record["rows_read"]
        and len(old.change_times_s) > 0
        and np.array_equal(new.change_times_s, old.change_times_s + shift_s)
    )
    return not is_in_another_zone


def _has_rolled_on(new: Trace, old: Trace) -> bool:
    """Whether `new` begins and ends later than `old`, as an export of the latest days would.

    Such an export says nothing against the days before its first.
    """
    return bool(np.greater(new.moments_s, old.moments_s).all()) and not new.lists_outages


def _needs_replace_error(arrival: Arrival, how: str) -> InputError:
    return InputError(
        f"is in the store {how}.",
        "Add --replace to drop the stored rows for these. To keep both, give the file a new name "
        "and add --keep-copies.",
        arrival.source.name,
    )
