"""One log: a table with its reading, as a stream of inspections."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.results import Description, Label
from lambdamu.ingest.columns.candidates import columns_named
from lambdamu.ingest.formats import open_table
from lambdamu.ingest.formats.json_files.leaderboard import LeaderboardTable
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.inspections import Inspections, Origin
from lambdamu.ingest.layouts import LAYOUTS
from lambdamu.ingest.layouts.layout import ReadRequest, in_order
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.readings.sample_checks import checked
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR, DURATION_NAMES, VERDICT_COLUMN

Consumed = TypeVar("Consumed")
_LANE_VERDICT = "failed when a line is over {tolerance_m:g} m off, {near_m:g} to {far_m:g} m ahead"


@dataclass(frozen=True)
class ReadResult(Generic[Consumed]):
    """What was made of a log, the account of its rows, and its columns that describe outages."""

    value: Consumed
    ledger: Ledger
    per_outage: Sequence[str]


@dataclass(frozen=True)
class Log:
    """A table that is open, and how it is read."""

    table: Table
    reading: Reading
    options: ReadingOptions

    @property
    def stored(self) -> Mapping[str, Any]:
        """The record of a log in a store; empty for any other."""
        return self.table.stored or {}

    @property
    def has_named_runs(self) -> bool:
        """Whether its runs have names of their own, and so may go on in another file."""
        return bool(self.stored.get("named_runs", self.reading.run or self.table.recording))

    def origin(self) -> Origin:
        """Where its lines are, and whether its times are dates."""
        if self.stored:
            return Origin(**self.stored.get("origin", {"files": [(self.stored["source"], 0)]}))
        clock, files = self.reading.clock, self.table.files()
        if clock is None or self.reading.interval_s or self.reading.layout == "durations":
            return Origin(files)
        if self.table.began_s is not None and not clock.has_dates:
            is_local = self.table.began_in_local_time
            return Origin(files, self.table.began_s, clock.zone or (None if is_local else "UTC"))
        zone = clock.zone or ("UTC" if clock.is_absolute else None)
        return Origin(files, 0.0, zone) if clock.has_dates else Origin(files)

    def makers(self) -> tuple[Label, ...]:
        """The campaign and the detector of a run that was harvested or judged; else nothing."""
        if not self.stored or not {VERDICT_COLUMN, CAMPAIGN, DETECTOR} <= set(self.table.columns):
            return ()
        return tuple(self.table.head.cells(name).labels()[0] for name in (CAMPAIGN, DETECTOR))

    def describe(self) -> Description:
        """How the log is read. A store also says by which criterion it was filled."""
        if not self.stored:
            return self.reading.describe(self.table)
        parts, state = [], self.reading.state
        as_stored = Description.from_stored(self.stored.get("read_as", "")).criterion
        judged, *filters = f"; {as_stored}".split("; where ")
        if state and state.column != "state":
            parts.append(state.describe(self.table.head))
        elif verdict := (self.stored.get("campaign") or self.stored).get("verdict"):
            parts.append(_LANE_VERDICT.format(**verdict))
        else:
            parts.append(judged.removeprefix("; "))
        parts += [f"where {own}" for own in (*filters, self.options.where) if own]
        return Description("store", "; ".join(filter(None, parts)))

    def condition_columns(self, names: Sequence[str]) -> tuple[tuple[str, ...], frozenset[str]]:
        """The column for each of `names`; and those names that this log lacks.

        Logs with different columns share a store, so there a missing condition is an empty one.
        """
        in_store = self.table.source.store
        missing = frozenset(name for name in names if in_store and self.table.find(name) is None)
        return tuple(n if n in missing else self.table.column(n, "--by") for n in names), missing

    def read(
        self,
        consume: Callable[[Iterator[Inspections]], Consumed],
        conditions: Sequence[str] = (),
        every_column: bool = False,
    ) -> ReadResult[Consumed]:
        """`consume` of the inspections; done again on the sorted log if rows prove out of order."""
        uses = self.reading.uses(conditions)
        if self.stored and self.stored["any_excluded"]:
            uses["excluded"] = "label"
        if self.stored.get("origin"):
            uses[ROW_COLUMN] = "number"
        if every_column:
            uses = dict.fromkeys(self.table.own_columns, "text")
        request = ReadRequest(self.table, self.reading, self.options, uses, conditions)
        result = in_order(partial(self._read_once, consume), request)
        for name in set(conditions) & set(result.per_outage):
            raise InputError(
                f"{quoted(name)} describes outages, so the time without one has no {quoted(name)}.",
                "Group by a column that is the same for all rows of a unit (of all units, with "
                "--population), or select outages with --where.",
                self.table.source.name,
            )
        return result

    def _read_once(
        self, consume: Callable[[Iterator[Inspections]], Consumed], request: ReadRequest
    ) -> ReadResult[Consumed]:
        # Whatever the layout of a stored log was, the store holds its inspections row by row.
        layout = LAYOUTS["samples" if self.stored else self.reading.layout]
        per_outage = list(self.stored.get("per_outage", ()))

        def batches() -> Iterator[Inspections]:
            read = layout.read(request)
            needs_checks = not self.stored and self.reading.layout in ("samples", "changes")
            for batch in checked(read, request) if needs_checks else read:
                per_outage.extend(batch.per_outage)
                if len(batch.time_s):
                    yield batch

        value = consume(batches())
        _note_assumptions(request, self.stored)
        if self.makers() and (unjudged := request.ledger.rows.pop("empty_states", 0)):
            # Such rows lack their ground truth, which says nothing against the detector.
            first_place = request.ledger.first_place["empty_states"]
            request.ledger.count("unjudged_rows", unjudged, first_place)
        return ReadResult(value, request.ledger, per_outage)


def open_log(source: Source, options: ReadingOptions) -> Log:
    """Open the table in `source`, and choose its reading."""
    table = open_table(source, options)
    if options.unrepaired_layout or isinstance(table, LeaderboardTable):
        raise InputError(
            "holds counts or lives, which cannot be stored, or read beside other kinds of files.",
            "Name only such tables, and give them to estimate itself.",
            source.name,
        )
    return Log(table, choose_reading(table, options), options)


def no_such_condition(name: str, stored: Sequence[Source], options: ReadingOptions) -> InputError:
    """The refusal of a condition that every log of a store lacks."""
    columns = {c: None for source in stored for c in open_table(source, options).columns}
    return InputError(
        f"no log has a column {quoted(name)}.",
        f"The columns are: {listed(columns, 40)}.",
        str(stored[0].store),
    )


def check_log(log: Log) -> Ledger:
    """Read `log` through without keeping it, and account for its rows."""
    return log.read(lambda batches: sum(1 for _ in batches)).ledger


def _note_assumptions(request: ReadRequest, stored: Mapping[str, Any]) -> None:
    table, reading, ledger = request.table, request.reading, request.ledger
    for clock in (reading.clock, reading.end):
        if clock and clock.unit_assumed and not reading.interval_s:
            ledger.note(
                "time_unit_assumed",
                f"Column {quoted(clock.column)} is taken to be in seconds. Confirm or correct "
                "that with --time-unit (d for a spreadsheet's date numbers).",
            )
    lengths = columns_named(table, DURATION_NAMES) if reading.layout == "samples" else []
    if lengths and not request.options.layout and not stored:
        ledger.note(
            "durations_unused",
            f"Each row is taken as an inspection, and column {quoted(lengths[0])} is not used. "
            f"If it is how long an outage lasts, give --start and --end {quoted(lengths[0])}.",
        )
    for code, message in stored.get("caveats", {}).items():
        ledger.note(code, message)
    if request.options.keep_copies:
        ledger.notes.pop("alike_files", None)
    if stored and reading.layout != "samples":
        # These rows mark breaks in watching; the log's own were reported when it was stored.
        ledger.rows.pop("empty_states", None)
