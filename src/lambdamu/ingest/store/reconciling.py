"""What each arriving log is to those in the store: a copy, a later self, an overlap, or new."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.store.arrival import Arrival
from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.kinship import comes_after, is_renamed, is_told_by_rows, lives_on_beside
from lambdamu.ingest.store.landmarks import is_past_chance
from lambdamu.ingest.store.overlaps import OverlapIndex
from lambdamu.ingest.store.part import trimmed, with_caveats
from lambdamu.ingest.store.shared_rows import shared_rows

# A fleet's logs all cover the same dates. After so many that share no row, the search ends.
_MOST_STRANGERS = 4


class Reconciler:
    """Decides which files the store holds after one ingest."""

    def __init__(
        self,
        stored: Sequence[Entry],
        arriving: int,
        staging: Path,
        options: ReadingOptions,
        replace: bool,
        keep_copies: bool,
    ) -> None:
        self._staging, self._options = staging, options
        self._replace, self._keep_copies = replace, keep_copies
        self._kept: dict[Entry, Arrival | None] = {}
        self._with_hash = defaultdict[str, list[Entry]](list)
        self._at_path = defaultdict[str, list[Entry]](list)
        self._arrived = defaultdict[str, list[Arrival]](list)
        # Stored logs that came again under another path, and so have left their own.
        self._moved: set[Entry] = set()
        # Each log may enter once more, trimmed.
        self._overlaps = OverlapIndex(2 * (len(stored) + arriving))
        for entry in stored:
            self._enter(entry, None)

    def has_new_bytes(self, arrival: Arrival) -> bool:
        """Whether the log has to be read; if not, its outcome is settled."""
        if arrival.source.identity:
            return True
        content = arrival.content
        holders = [
            twin.source.name
            for twin in self._arrived[content.sha256]
            if not self._keep_copies and twin.record["constants"] == arrival.record["constants"]
        ]
        for old in self._with_any(arrival.hashes):
            is_here = arrival.has_the_path_of(old)
            is_moved = old.content.sha256 == content.sha256 or (
                old.content.sha256 in content.beginnings and self._goes_on_from(arrival, old)
            )
            if is_moved and not is_here:
                self._moved.add(old)
            is_held = content.pieces <= old.content.pieces or arrival.record["sha256"] in old.hashes
            is_read_anew = not self._is_read_alike(old) and (self._replace or is_here)
            if is_held and self._may_be_same(arrival, old) and not (is_read_anew or old.is_trimmed):
                holders.insert(0, old.source)
        if holders:
            arrival.leave_out(holders[0])
        else:
            self._arrived[content.sha256].append(arrival)
        return not holders

    def settle(self, written: Sequence[Arrival]) -> list[Entry]:
        """The files to keep."""

        def turn(arrival: Arrival) -> tuple[bool, int]:
            """Corrections first, as others may rely on what they drop; then the short ones."""
            here = self._at_path[arrival.record["path_key"]]
            corrects = any(not old.is_trimmed and old not in self._moved for old in here)
            return not corrects, arrival.content.size_bytes or 0

        for arrival in sorted(written, key=turn):
            assert arrival.entry is not None
            if arrival.source.identity:
                for old in self._at_path[arrival.entry.path_key]:
                    self._supersede(arrival, old)
            else:
                self._by_bytes(arrival)
                agreeing = self._by_rows(arrival, arrival.entry)
                for old in self._earlier_at_path(arrival, arrival.entry):
                    if old not in agreeing and old not in self._moved:
                        self._by_path(arrival, arrival.entry, old)
            if arrival.outcome != "already_stored":
                if message := arrival.ledger.notes.get("alike_files"):
                    noted = with_caveats(arrival.entry, {"alike_files": message}, self._staging)
                    arrival.entry = Entry.read(noted)
                self._enter(arrival.entry, arrival)
        return list(self._kept)

    def _by_bytes(self, arrival: Arrival) -> None:
        """Take the place of each log that this one is, begins with, or has among its parts."""
        for old in self._with_any(arrival.hashes):
            is_within = old.content.pieces <= arrival.hashes
            if not is_within or not self._may_be_same(arrival, old):
                continue
            if old.content.sha256 not in arrival.content.beginnings or self._goes_on_from(
                arrival, old
            ):
                self._supersede(arrival, old)
            else:
                arrival.note("alike_files", old)

    def _by_rows(self, arrival: Arrival, new: Entry) -> list[Entry]:
        """Leave out the rows that are stored already, and return the logs that have them."""
        known, agreeing, strangers = np.zeros(new.metadata.num_rows, bool), list[Entry](), 0
        for old in self._candidates(arrival, new):
            shared, is_here = shared_rows(new, old), self._is_at(arrival, old)
            if shared is None or not shared.agree:
                if (
                    shared
                    and not is_here
                    and is_past_chance(shared.changes, len(shared.in_old))
                    and 2 * shared.changes > len(new.change_times_s)
                ):
                    arrival.note("alike_files", old)
                if (strangers := strangers + 1) >= _MOST_STRANGERS:
                    break
                continue
            is_told = is_told_by_rows(new, shared.changes, int(shared.in_old.sum()))
            if not (is_told or self._is_named_as(arrival, old)):
                continue
            if shared.in_new.all() and (is_here or self._replace or not shared.in_old.all()):
                self._supersede(arrival, old)
            elif shared.in_old.all() and is_here and not old.is_trimmed:
                continue  # it has been cut down, which may be a correction
            elif shared.in_old.all():
                arrival.leave_out(old.source)
                return []
            elif new.lists_outages:
                raise arrival.overlaps_outages(old)
            else:
                known |= shared.in_old
                agreeing.append(old)
                arrival.note("identical_files", old)
        if known.all():
            arrival.leave_out("logs")
        elif known.any():
            arrival.ledger.count("stored_rows", int(known.sum()), arrival.source.name)
            arrival.entry = Entry.read(trimmed(new.path, known, self._staging))
        return agreeing

    def _earlier_at_path(self, arrival: Arrival, new: Entry) -> list[Entry]:
        """The logs that were at its path, and that it may correct."""
        here = [entry for entry in self._at_path[new.path_key] if entry in self._kept]
        if arrival.outcome == "already_stored" or not here:
            return []
        same_dates = [
            old
            for old in here
            if new.has_dates and not comes_after(new, old) and not comes_after(old, new)
        ]
        # On a clock from zero all overlap, and only the latest can be meant.
        latest = max(here, key=lambda entry: entry.record.get("stored_at_ns", 0))
        return same_dates or ([latest] if arrival.outcome == "added" else [])

    def _by_path(self, arrival: Arrival, new: Entry, old: Entry) -> None:
        """Other content at a stored log's path is the next log there, or a correction."""
        if comes_after(new, old) or lives_on_beside(old, arrival.source, self._options):
            arrival.note("log_rotated", old)
            return
        if not self._replace:
            raise arrival.needs_replace("as it was before it changed")
        arrival.note("rows_replaced", old)
        self._supersede(arrival, old)
        (first_s, last_s), (old_first_s, old_last_s) = new.time_range_s, old.time_range_s
        has_rolled_on = old_first_s < first_s and old_last_s < last_s and not new.lists_outages
        if has_rolled_on and np.isin(old.landmarks_s, new.change_times_s).any():
            # The latest days of a recording say nothing against its earlier ones.
            earlier = trimmed(old.path, old.times_s() >= first_s, self._staging)
            self._enter(Entry.read(earlier), None)

    def _candidates(self, arrival: Arrival, new: Entry) -> Iterator[Entry]:
        for old in self._overlaps.candidates(new, self._at_path[new.path_key]):
            if old in self._kept and old.began_s == new.began_s and self._may_be_same(arrival, old):
                yield old

    def _supersede(self, arrival: Arrival, old: Entry) -> None:
        if not self._replace and not self._is_read_alike(old):
            raise arrival.needs_replace(f"as {old.source}, with other options")
        if earlier := self._kept.pop(old, None):
            arrival.outcome = "replaced" if earlier.outcome == "replaced" else arrival.outcome
            earlier.leave_out(arrival.source.name)
            return
        arrival.outcome = "replaced"
        if not self._is_read_alike(old):
            arrival.note("rows_replaced", old)
        elif not arrival.has_the_path_of(old):
            arrival.note("identical_files", old)

    def _goes_on_from(self, arrival: Arrival, old: Entry) -> bool:
        """Whether a log that begins with the bytes of `old` is its later self."""
        is_told = is_told_by_rows(old, len(old.landmarks_s), old.metadata.num_rows)
        return is_told or self._is_named_as(arrival, old)

    def _enter(self, entry: Entry, arrival: Arrival | None) -> None:
        self._overlaps.add(entry)
        self._kept[entry] = arrival
        self._at_path[entry.path_key].append(entry)
        for sha256 in entry.hashes:
            self._with_hash[sha256].append(entry)

    def _with_any(self, hashes: frozenset[str]) -> list[Entry]:
        found = (
            e for sha256 in sorted(hashes & self._with_hash.keys()) for e in self._with_hash[sha256]
        )
        return [entry for entry in dict.fromkeys(found) if entry in self._kept]

    def _may_be_same(self, arrival: Arrival, old: Entry) -> bool:
        if arrival.has_the_path_of(old):
            return True
        return not self._keep_copies and old.has_conditions(arrival.record["constants"])

    def _is_at(self, arrival: Arrival, old: Entry) -> bool:
        return arrival.has_the_path_of(old) and old not in self._moved

    def _is_named_as(self, arrival: Arrival, old: Entry) -> bool:
        if arrival.has_the_path_of(old):
            return old not in self._moved
        return is_renamed(arrival.source.name, old.source)

    def _is_read_alike(self, old: Entry) -> bool:
        # A log that has grown may have been damaged since.
        ours, theirs = self._options.given(), old.record["reading"]
        return bool(ours | {"skip_bad_rows": None} == theirs | {"skip_bad_rows": None})
