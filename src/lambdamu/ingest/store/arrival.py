"""A log on its way into a store, and what the user is told of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from lambdamu.core.errors import InputError, counted
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.content import Content

Outcome = Literal["added", "replaced", "already_stored"]

_OWN_RUN = "If it is a run of its own, add --keep-copies."
_NOTES = {
    "identical_files": "{log} has the same rows as the stored {old}, as far as both go, and they "
    f"count once. {_OWN_RUN}",
    "alike_files": "{log} has many rows in common with the stored {old}, but may be another log, "
    "so both count, and no requirement is met. Delete {own_part} from the store; if it is another "
    "log, ingest it again with --keep-copies.",
    "log_rotated": "{log} is taken to follow the log that was stored under its name, so both are "
    "kept. To drop that one, delete {part} from the store.",
    "rows_replaced": "{rows} of the earlier {log} made way for it. If other logs overlapped that "
    "one, ingest them again.",
}


@dataclass(eq=False)
class Arrival:
    """It has an `entry` once it is written to the staging folder."""

    source: Source
    content: Content
    record: dict[str, Any]
    entry: Entry | None = None
    outcome: Outcome = "added"
    read_as: str = ""
    ledger: Ledger = field(default_factory=Ledger)

    @cached_property
    def hashes(self) -> frozenset[str]:
        """Those of its file, its content, its parts and its beginnings."""
        return self.content.pieces | self.content.beginnings | {self.record["sha256"]}

    def has_the_path_of(self, old: Entry) -> bool:
        """Whether `old` was read from where this log is now."""
        return bool(old.path_key == self.record["path_key"])

    def note(self, code: str, old: Entry) -> None:
        """Say what it has to do with the stored log `old`."""
        rows = counted(old.metadata.num_rows, "stored row")
        names = {"log": self.source.name, "old": old.source, "part": old.path.name, "rows": rows}
        own_part = self.entry and self.entry.path.name
        self.ledger.note(code, _NOTES[code].format(**names, own_part=own_part))

    def leave_out(self, holder: str) -> None:
        """All its rows are in the log called `holder`."""
        self.outcome, self.read_as, self.ledger = "already_stored", "", Ledger()
        if holder != self.source.name:
            message = _NOTES["identical_files"].format(log=self.source.name, old=holder)
            self.ledger.note("identical_files", message)

    def needs_replace(self, how: str) -> InputError:
        """The refusal of a log that is stored in another form."""
        return InputError(
            f"is in the store {how}.",
            "Add --replace to drop the stored rows for these. To keep both, give the file a new "
            "name and add --keep-copies.",
            self.source.name,
        )

    def overlaps_outages(self, old: Entry) -> InputError:
        """The refusal of a list of outages that is stored in part."""
        return InputError(
            f"has some of the outages of the stored {old.source}, and others.",
            f"Join the two lists, and ingest the whole. {_OWN_RUN}",
            self.source.name,
        )
