"""What each arriving log is to those in the store: a copy, a later self, a correction, or new."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lambdamu.core.arrays import Flags
from lambdamu.core.errors import InputError, counted
from lambdamu.ingest.identity import rule
from lambdamu.ingest.identity.rule import Relation
from lambdamu.ingest.identity.traces import Kindred, Trace
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.store import rotation
from lambdamu.ingest.store.catalogue import Entry, key_of
from lambdamu.ingest.store.part import trimmed

Outcome = Literal["added", "replaced", "already_stored"]


@dataclass(eq=False)
class Arrival:
    """A log on its way into a store. It has an `entry` once it is in the staging folder."""

    source: Source
    record: dict[str, Any]
    entry: Entry | None = None
    outcome: Outcome = "added"
    read_as: str = ""
    ledger: Ledger = field(default_factory=Ledger)

    def leave_out(self, holder: str) -> None:
        """All its rows are in the log called `holder`."""
        self.outcome, self.read_as, self.ledger, self.entry = "already_stored", "", Ledger(), None
        rule.note_counted_once(self.source.name, holder, self.ledger)


class Reconciler:
    """Decides which files the store holds after one ingest."""

    def __init__(
        self, stored: Sequence[Entry], staging: Path, options: ReadingOptions, replace: bool
    ) -> None:
        self._staging, self._options, self._replace = staging, options, replace
        # What is left of each log, by the trace that it came with.
        self._kept = {entry.trace: entry for entry in stored}
        self._stored = set(self._kept)
        # Stored logs that came again under another path, and so have left their own.
        self._moved: set[Trace] = set()
        self._known_by = defaultdict[object, list[Trace]](list)
        for entry in stored:
            hashes = entry.record["sha256"], entry.record["content"]["sha256"]
            for key in {*hashes, entry.record["path_key"], rule.stem_of(entry.source)}:
                self._known_by[key].append(entry.trace)

    def with_new_bytes(self, arrivals: Sequence[Arrival]) -> list[Arrival]:
        """The logs that have to be read. The others are left out."""
        # A rotated log goes first, as the next one at its old path may have the same bytes.
        in_turn = sorted(arrivals, key=lambda arrival: bool(self._here(arrival)))
        return list(filter(self._has_new_bytes, in_turn))

    def _has_new_bytes(self, arrival: Arrival) -> bool:
        record, named = arrival.record, self._named(arrival)
        twins = self._find(record["sha256"], record["content"]["sha256"])
        for old in sorted(twins, key=lambda old: old not in named):
            is_here = old.record["path_key"] == record["path_key"]
            if not self._is_read_alike(old) or old.record.get("trimmed") or arrival.source.identity:
                continue
            if rule.may_be_same(record, old.record, old in named, self._options) and (
                old in named or rule.is_unmistakable(old)
            ):
                if rule.stem_of(arrival.source.name) != rule.stem_of(old.name) and not is_here:
                    self._moved.add(old)
                arrival.leave_out(old.name)
                return False
        return True

    def settle(self, written: Sequence[Arrival]) -> list[Entry]:
        """The files to keep."""
        entries = {arrival: arrival.entry for arrival in written if arrival.entry}
        traces = [entry.trace for entry in entries.values()]
        kindred = Kindred([*self._kept, *traces], () if self._options.keep_copies else set(traces))

        def turn(arrival: Arrival) -> tuple[bool, int]:
            """Corrections first, as others may rely on what they drop; then the long ones."""
            corrects = any(not old.record.get("trimmed") for old in self._here(arrival))
            return not corrects, -entries[arrival].metadata.num_rows

        for arrival in sorted(entries, key=turn):
            new, named = entries[arrival].trace, self._named(arrival)
            for old in named:
                # Its last line may have been unfinished, so the rows would not tell.
                if not old.record.get("trimmed") and rotation.begins_with(arrival.source, old):
                    self._supersede(arrival, old)
            related = self._by_rows(arrival, entries[arrival], named, kindred.of(new))
            if arrival.entry:
                self._by_path(arrival, new, [o for o in self._here(arrival) if o not in related])
                self._kept[new] = arrival.entry
        return list(self._kept.values())

    def _by_rows(
        self, arrival: Arrival, entry: Entry, named: list[Trace], likely: Iterable[Trace]
    ) -> list[Trace]:
        """Count once what the log shares with others, and return those."""
        new, here, related = entry.trace, self._here(arrival), []
        known = np.zeros(entry.metadata.num_rows, bool)
        overlaps = rule.overlaps(new, named, likely, self._what_is_left, self._options)
        for old, relation, (_, in_old, in_new, *_) in overlaps:
            is_within = in_old.all() and (not in_new.all() or len(in_old) < len(in_new))
            may_replace = self._replace and old in self._stored
            if relation is Relation.CORRECTED and old in here and not _has_rolled_on(new, old):
                continue
            is_whole_here = old in here and not old.record.get("trimmed")
            if relation is Relation.SAME and is_within and is_whole_here:
                continue  # it has been cut down, which may be a correction
            related.append(old)
            if relation is Relation.ALIKE or (relation is Relation.CORRECTED and not may_replace):
                raise rule.question(new, old, relation, may_replace=old in self._stored)
            is_later_self = old in here or may_replace or len(in_old) > len(in_new)
            if relation is Relation.CORRECTED:
                self._correct(arrival, old, in_new)
            elif in_new.all() and old in self._stored and is_later_self and not is_within:
                self._supersede(arrival, old)
            elif (known := known | in_old).all():
                arrival.leave_out(old.name)
                return related
            else:
                rule.note_counted_once(new.name, old.name, arrival.ledger)
        if known.any():
            arrival.ledger.count("repeated_rows", int(known.sum()), new.name)
            arrival.entry = trimmed(entry, known, self._staging)
        return related

    def _by_path(self, arrival: Arrival, new: Trace, here: list[Trace]) -> None:
        """Other content at a stored log's path is the next log there, or a correction."""
        comes_after = rotation.comes_after
        dated = here if new.has_dates else []
        olds = [old for old in dated if not (comes_after(new, old) or comes_after(old, new))]
        if here and not olds and arrival.outcome == "added":
            # On a clock from zero all overlap, and only the latest can be meant.
            olds = [max(here, key=lambda old: old.record.get("stored_at_ns", 0))]
        for old in olds:
            if comes_after(new, old) or rotation.lives_on_beside(old, arrival.source):
                arrival.ledger.note(
                    "log_rotated",
                    f"{new.name} is taken to follow the log that was stored under its name. Both "
                    f"are kept; to drop that one, delete {self._kept[old].path.name}.",
                )
            elif self._replace:
                self._correct(arrival, old, True)
            else:
                how = "with other verdicts" if arrival.source.identity else "as it was before"
                raise _needs_replace(arrival, how)

    def _correct(self, arrival: Arrival, old: Trace, dropped: Flags | bool) -> None:
        """The arrival takes the place of some rows. It says nothing against the others."""
        entry, arrival.outcome = self._kept.pop(old), "replaced"
        dropped = np.broadcast_to(dropped, entry.metadata.num_rows)
        if not (dropped | entry.rows(["state"])["state"].is_null().to_numpy()).all():
            if old.lists_outages:
                remedy = "Join the two lists, and ingest the whole with --replace."
                raise InputError(f"covers only a part of {old.name}.", remedy, arrival.source.name)
            self._kept[old] = trimmed(entry, dropped, self._staging)
        arrival.ledger.note(
            "rows_replaced",
            f"{counted(int(dropped.sum()), 'stored row')} of {old.name} made way for "
            f"{arrival.source.name}. If other logs overlapped that one, ingest them again.",
        )

    def _supersede(self, arrival: Arrival, old: Trace) -> None:
        if self._is_read_alike(old):
            del self._kept[old]
            arrival.outcome = "replaced"
            rule.note_counted_once(arrival.source.name, old.name, arrival.ledger)
        elif self._replace:
            self._correct(arrival, old, True)
        else:
            raise _needs_replace(arrival, f"as {old.name}, with other options")

    def _what_is_left(self, old: Trace) -> Trace | None:
        return self._kept[old].trace if old in self._kept else None

    def _find(self, *keys: object) -> list[Trace]:
        found = (old for key in keys if key for old in self._known_by.get(key, ()))
        return [old for old in dict.fromkeys(found) if old in self._kept]

    def _here(self, arrival: Arrival) -> list[Trace]:
        """The stored logs that were at its path, and are not known to have moved."""
        return [old for old in self._find(arrival.record["path_key"]) if old not in self._moved]

    def _named(self, arrival: Arrival) -> list[Trace]:
        """The stored logs that it may be by its name: as they were, packed, rotated or gathered."""
        name, parts = arrival.source.name, (key_of(part.location) for part in arrival.source.parts)
        if arrival.source.frame is not None or arrival.source.identity:
            return self._here(arrival)
        others = self._find(rule.stem_of(name), rotation.stem_before(name), *parts)
        elsewhere = (old for old in others if old.record["path_key"] != arrival.record["path_key"])
        return [*self._here(arrival), *elsewhere]

    def _is_read_alike(self, old: Trace) -> bool:
        # A log that has grown may have been damaged since.
        ours, theirs = self._options.of_rows(), old.record["reading"]
        return bool(ours | {"skip_bad_rows": None} == theirs | {"skip_bad_rows": None})


def _has_rolled_on(new: Trace, old: Trace) -> bool:
    """Whether an export of the latest days has moved on, and says nothing against earlier ones."""
    return bool(np.greater(new.moments_s, old.moments_s).all()) and not new.lists_outages


def _needs_replace(arrival: Arrival, how: str) -> InputError:
    return InputError(
        f"is in the store {how}.",
        "Add --replace to drop the stored rows for these. To keep both, give the file a new name "
        "and add --keep-copies.",
        arrival.source.name,
    )
