"""What each arriving log is to those in the store: a copy, a later self, an overlap, or new."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lambdamu.core.errors import InputError, counted
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.content import Content, content_of
from lambdamu.ingest.store.landmarks import is_past_chance
from lambdamu.ingest.store.part import keep_rows
from lambdamu.ingest.store.shared_rows import Shared, has_dates, shared_rows

_OWN_RUN = "If it is a run of its own, add --keep-copies."
# Logs that merely cover the same dates are compared only while they are few.
_MOST_COMPARED_BY_DATE = 4


@dataclass(eq=False)
class Arrival:
    """A log that is to be stored. It has an `entry` once it is written to the staging folder."""

    source: Source
    content: Content
    record: dict[str, Any]
    entry: Entry | None = None
    outcome: Literal["added", "replaced", "already_stored"] = "added"
    read_as: str = ""
    ledger: Ledger = field(default_factory=Ledger)


class Reconciler:
    """Decides which files the store holds after one ingest."""

    def __init__(
        self, stored: Sequence[Entry], options: ReadingOptions, replace: bool, keep_copies: bool
    ) -> None:
        self._options, self._replace, self._keep_copies = options, replace, keep_copies
        self._kept = dict.fromkeys(stored)
        self._with_piece = defaultdict[str, list[Entry]](list)
        self._at_path = defaultdict[str, list[Entry]](list)
        self._arrived = defaultdict[str, list[Arrival]](list)
        # Stored logs whose content came again, and which no newcomer at their old path corrects.
        self._seen_again: set[Entry] = set()
        self._ranges_s, self._ranged = np.zeros((0, 2)), list[Entry]()
        self._enter(*stored)

    def has_new_bytes(self, arrival: Arrival) -> bool:
        """Whether the log has to be read; if not, its outcome is settled."""
        if arrival.source.identity:
            return True
        content, constants = arrival.content, arrival.record["constants"]
        for twin in () if self._keep_copies else self._arrived[content.sha256]:
            if twin.record["constants"] == constants:
                return self._leave_out(arrival, twin.source.name, "has the same content as")
        for old in (
            self._with_piece[next(iter(content.pieces))]
            + self._with_piece[arrival.record["sha256"]]
        ):
            is_held = (
                content.pieces <= old.content.pieces
                or old.record["sha256"] == arrival.record["sha256"]
            )
            is_read_anew = not self._is_read_alike(old) and (
                self._replace or self._is_at(arrival, old)
            )
            if is_held and self._may_be_same(arrival, old) and not is_read_anew:
                self._seen_again.add(old)
                return self._leave_out(arrival, old.source, "has the same content as")
        self._arrived[content.sha256].append(arrival)
        return True

    def settle(self, written: Sequence[Arrival]) -> list[Entry]:
        """The files to keep. Short logs go first, so that each meets its earlier selves."""
        for arrival in sorted(written, key=lambda a: a.content.size_bytes or 0):
            assert arrival.entry is not None
            if arrival.source.identity:
                for old in self._at_path[arrival.entry.path_key]:
                    self._supersede(arrival, old)
            else:
                self._by_bytes(arrival)
                self._by_rows(arrival, arrival.entry)
            if arrival.outcome != "already_stored":
                self._enter(arrival.entry)
        for arrival in written:
            if arrival.outcome == "added":
                self._by_path(arrival)
        return list(self._kept)

    def _by_bytes(self, arrival: Arrival) -> None:
        """Take the place of each log that this one begins with, or has among its parts."""
        content = arrival.content
        known = {*content.pieces, *content.beginnings, arrival.record["sha256"]}
        for old in {entry: None for sha256 in sorted(known) for entry in self._with_piece[sha256]}:
            if (
                old not in self._kept
                or not old.content.pieces <= known
                or not self._may_be_same(arrival, old)
            ):
                continue
            is_beginning = old.content.sha256 in content.beginnings
            if is_beginning and not self._goes_on_from(arrival, old):
                arrival.ledger.note(
                    "alike_files",
                    f"{arrival.source.name} begins as {old.source} does, but quiet drives all do, "
                    f"so both count. If they are one log, delete {old.path.name} from the store.",
                )
            else:
                self._supersede(arrival, old)

    def _goes_on_from(self, arrival: Arrival, old: Entry) -> bool:
        """Whether more than a quiet stretch on a clock from zero says that they are one log."""
        names = sorted(
            re.split(r"[^\w]", Path(n).name)[0] for n in (arrival.source.name, old.source)
        )
        is_renamed = re.fullmatch(re.escape(names[0]) + r"(_.*)?", names[1]) is not None
        is_beside = Path(arrival.source.name).parent == Path(old.source).parent
        is_told = (
            is_past_chance(len(old.landmarks_s), old.metadata.num_rows)
            or has_dates(old)
            or old.record["layout"] != "samples"
        )
        return is_told or self._is_at(arrival, old) or (is_renamed and is_beside)

    def _by_rows(self, arrival: Arrival, new: Entry) -> None:
        """Leave out the rows that are stored already, in another form or by an earlier export."""
        known = np.zeros(new.metadata.num_rows, bool)
        for old in self._candidates(arrival, new):
            shared = shared_rows(new, old)
            if shared is None or not self._is_one_recording(arrival, new, old, shared):
                continue
            if shared.in_new.all() and (
                not shared.in_old.all() or self._replace or self._is_at(arrival, old)
            ):
                self._supersede(arrival, old)
                continue
            if shared.in_old.all() and self._is_at(arrival, old):
                continue  # it has been cut down, which may be a correction
            self._seen_again.add(old)
            if shared.in_old.all():
                self._leave_out(arrival, old.source, "has only rows that are in")
                return
            if new.record["layout"] != "samples":
                raise InputError(
                    f"has some of the outages of the stored {old.source}, and others.",
                    f"Cut it with --window to the time that is not stored. {_OWN_RUN}",
                    arrival.source.name,
                )
            known |= shared.in_old
            arrival.ledger.note(
                "rows_in_store",
                f"{arrival.source.name} overlaps the stored {old.source}, and only its other rows "
                f"are added. {_OWN_RUN}",
            )
        if known.all():
            self._leave_out(arrival, "logs", "has only rows that are in")
        elif known.any():
            arrival.ledger.count("stored_rows", int(known.sum()), arrival.source.name)
            keep_rows(new.path, ~known)
            arrival.entry = Entry.read(new.path)

    def _candidates(self, arrival: Arrival, new: Entry) -> Iterator[Entry]:
        """The logs that may share rows with `new`, found without reading their rows."""
        first_s, last_s = new.time_range_s
        overlap = (self._ranges_s[:, 0] <= last_s) & (self._ranges_s[:, 1] >= first_s)
        overlapping = [self._ranged[i] for i in np.flatnonzero(overlap).tolist()]
        are_few = has_dates(new) and len(overlapping) <= _MOST_COMPARED_BY_DATE
        changes_s = set(new.change_times_s.tolist()) if overlapping else set()
        for old in overlapping:
            within_s = [t for t in old.landmarks_s.tolist() if first_s < t <= last_s]
            has_landmarks = len(within_s) >= 2 and changes_s.issuperset(within_s)
            is_likely = has_landmarks or are_few or self._is_at(arrival, old)
            if is_likely and old in self._kept and self._may_be_same(arrival, old):
                yield old

    def _is_one_recording(self, arrival: Arrival, new: Entry, old: Entry, shared: Shared) -> bool:
        begin_together = new.time_range_s[0] == old.time_range_s[0]
        is_at_path = self._is_at(arrival, old) and (has_dates(new) or not begin_together)
        is_renamed = (
            Path(arrival.source.name).name.split(".")[0] == Path(old.source).name.split(".")[0]
        )
        return shared.is_telling or is_at_path or (has_dates(new) and begin_together and is_renamed)

    def _by_path(self, arrival: Arrival) -> None:
        """Other content at a stored log's path is the next log there, or a correction."""
        new = arrival.entry
        assert new is not None
        others = [e for e in self._at_path[new.path_key] if e in self._kept and e is not new]
        # Of the logs that were at this path, only the latest can be the one that is corrected.
        for old in sorted(others, key=lambda entry: entry.record.get("stored_at_ns", 0))[-1:]:
            if old in self._seen_again or _is_beside(old, arrival.source, self._options):
                continue
            if new.time_range_s[0] >= old.time_range_s[1] > old.time_range_s[0]:
                arrival.ledger.note(
                    "log_rotated",
                    f"{arrival.source.name} begins after the log that was stored under its name "
                    f"ends, so both are kept. To drop that one, delete {old.path.name} from the "
                    "store.",
                )
            elif self._replace:
                self._supersede(arrival, old)
                arrival.ledger.note(
                    "rows_replaced",
                    f"{counted(old.metadata.num_rows, 'stored row')} of the earlier "
                    f"{arrival.source.name} made way for it.",
                )
            else:
                raise _changed(arrival, "as it was before it changed")

    def _supersede(self, arrival: Arrival, old: Entry) -> None:
        if not self._replace and not self._is_read_alike(old):
            raise _changed(arrival, f"as {old.source} with other options")
        self._kept.pop(old, None)
        is_stored = not any(a.entry is old for a in self._arrived[old.content.sha256])
        arrival.outcome = "replaced" if is_stored else arrival.outcome
        for earlier in self._arrived[old.content.sha256]:
            if earlier.entry is old:
                arrival.outcome = (
                    earlier.outcome if earlier.outcome == "replaced" else arrival.outcome
                )
                self._leave_out(earlier, arrival.source.name, "has only rows that are in")
        if is_stored and not self._is_at(arrival, old):
            arrival.ledger.note(
                "identical_files",
                f"{arrival.source.name} has all rows of the stored {old.source}, and takes its "
                f"place. {_OWN_RUN}",
            )

    def _leave_out(self, arrival: Arrival, holder: str, relation: str) -> bool:
        arrival.outcome, arrival.read_as, arrival.ledger = "already_stored", "", Ledger()
        if holder != arrival.source.name:
            message = f"{arrival.source.name} {relation} the stored {holder}, and is left out."
            arrival.ledger.note("identical_files", f"{message} {_OWN_RUN}")
        return False

    def _enter(self, *entries: Entry) -> None:
        for entry in entries:
            self._kept[entry] = None
            self._at_path[entry.path_key].append(entry)
            for sha256 in {*entry.content.pieces, entry.record["sha256"]}:
                self._with_piece[sha256].append(entry)
        self._ranged += entries
        self._ranges_s = np.vstack([self._ranges_s, *(entry.time_range_s for entry in entries)])

    def _may_be_same(self, arrival: Arrival, old: Entry) -> bool:
        if self._is_at(arrival, old):
            return True
        return not self._keep_copies and old.has_conditions(arrival.record["constants"])

    def _is_read_alike(self, old: Entry) -> bool:
        # A log that has grown may have been damaged since.
        ours, theirs = (
            r | {"skip_bad_rows": None} for r in (self._options.given(), old.record["reading"])
        )
        return bool(ours == theirs)

    @staticmethod
    def _is_at(arrival: Arrival, old: Entry) -> bool:
        return bool(old.path_key == arrival.record["path_key"])


def _is_beside(old: Entry, source: Source, options: ReadingOptions) -> bool:
    """Whether the stored log lives on next to `source`, under a name such as app.csv.1.gz."""
    path, size_bytes = Path(source.location), old.content.size_bytes
    if not size_bytes or not path.is_file():
        return False
    for name in os.listdir(path.parent):
        if (
            name != path.name
            and name.startswith(path.name.split(".")[0])
            and (path.parent / name).is_file()
        ):
            with suppress(InputError):
                content = content_of(Source(str(path.parent / name)), options, [size_bytes])
                if old.content.sha256 in {content.sha256, *content.beginnings}:
                    return True
    return False


def _changed(arrival: Arrival, how: str) -> InputError:
    return InputError(
        f"is in the store {how}.",
        "Add --replace to drop the stored rows for these. To keep both, give the file a new name.",
        arrival.source.name,
    )
