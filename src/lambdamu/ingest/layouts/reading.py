"""A reading: what each of a table's columns is taken to mean."""

from collections.abc import Sequence
from dataclasses import dataclass

from lambdamu.core.errors import listed, quoted
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Description
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.criteria import Criterion
from lambdamu.ingest.columns.states import StateRule
from lambdamu.ingest.formats.table import Table, Use


@dataclass(frozen=True)
class Reading:
    """`clock` holds the time, an interval's start or a duration, and `end` an interval's end."""

    layout: str
    run: tuple[str, ...]
    where: Criterion | None
    clock: ClockColumn | None = None
    state: StateRule | None = None
    interval_s: float | None = None
    end: ClockColumn | None = None
    end_is_duration: bool = False

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that rows can be in."""
        return (self.state.names if self.state else ()) or TWO_STATES

    def uses(self, conditions: Sequence[str]) -> dict[str, Use]:
        """The columns to decode. One with several uses stays text."""
        uses: dict[str, Use] = dict.fromkeys((*self.run, *conditions), "label")
        for part in (self.state, self.where, self.clock, self.end):
            for name, use in (part.uses if part else {}).items():
                uses[name] = use if uses.get(name, use) == use else "text"
        return uses

    def describe(self, table: Table) -> Description:
        """How the log was read, and what counted as a failure in which rows."""
        parts = [table.description] + ([self.layout] if self.layout != "samples" else [])
        if self.clock:
            role = {"intervals": "from", "durations": "length in"}.get(self.layout, "time in")
            until = "for" if self.end_is_duration else "to"
            end = f" {until} {self.end.describe()}" if self.end else ""
            parts.append(f"{role} {self.clock.describe()}{end}")
        parts += [f"rows {self.interval_s:g} s apart"] if self.interval_s else []
        parts += [f"runs in {listed(map(quoted, self.run))}"] if self.run else []
        criterion = [self.state.describe(table.head)] if self.state else []
        criterion += [f"where {self.where.expression.text}"] if self.where else []
        return Description("; ".join(parts), "; ".join(criterion))
