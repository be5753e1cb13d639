"""One log: a table with the meaning of its columns, read as a stream of inspections."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from lambdamu.core.errors import InputError, LambdamuError, listed, quoted
from lambdamu.core.parallel import outcome_of, unwrap
from lambdamu.core.results import Description, Label
from lambdamu.ingest.columns.candidates import columns_named
from lambdamu.ingest.formats import TEXT, format_of, open_table
from lambdamu.ingest.formats.leaderboard import LeaderboardTable
from lambdamu.ingest.formats.table import Table, Use
from lambdamu.ingest.inspections import Inspections, Origin
from lambdamu.ingest.layouts import LAYOUTS
from lambdamu.ingest.layouts.reading import Reading, ReadRequest, read_in_order
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.readings.sample_checks import with_checks
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR, DURATION_NAMES, VERDICT_COLUMN

Consumed = TypeVar("Consumed")
_LANE_VERDICT = "failed when a line is over {tolerance_m:g} m off, {near_m:g} to {far_m:g} m ahead"


def open_log(source: Source, options: ReadingOptions) -> "Log":
    """Open the table in `source`, and establish what its columns mean."""
    return _with_reading(open_table(source, options), options)


def open_small_logs(
    sources: Sequence[Source], options: ReadingOptions
) -> list["Log | LambdamuError"]:
    """Open small files in memory. One that is refused has its error in place of its log.

    Each step is taken for all files in turn, which keeps its code in the processor's cache.
    """
    tables = [outcome_of(lambda s: open_table(s.in_memory(), options), s) for s in sources]
    return [outcome_of(lambda t: _with_reading(unwrap(t), options), t) for t in tables]


def _with_reading(table: Table, options: ReadingOptions) -> "Log":
    if options.unrepaired_layout or isinstance(table, LeaderboardTable):
        raise InputError(
            "holds counts or lives, which cannot be stored, or read beside other kinds of files.",
            "Name only such tables, and give them to estimate itself.",
            table.source.name,
        )
    log_type = StoredLog if table.stored else Log
    return log_type(table, choose_reading(table, options), options)


@dataclass(frozen=True)
class ReadResult(Generic[Consumed]):
    """The `value` that was made of a log's inspections, and the ledger of its rows."""

    value: Consumed
    ledger: Ledger
    # The columns that differ between the outages of one unit, and so cannot be conditions.
    per_outage: Sequence[str]


@dataclass(frozen=True)
class Log:
    """An open table, the `reading` that says what its columns mean, and the user's options."""

    table: Table
    reading: Reading
    options: ReadingOptions

    @property
    def stored(self) -> Mapping[str, Any]:
        """The record of a log in a store (see `store_record.py`), and empty for any other log."""
        return self.table.stored or {}

    @property
    def has_named_runs(self) -> bool:
        """Whether the runs have names, and so may continue in another file."""
        return bool(self.reading.run or self.table.recording)

    def origin(self) -> Origin:
        """The files that the log's lines are in, and how its times map to dates."""
        table, clock = self.table, self.reading.clock
        if clock is None or self.reading.interval_s or self.reading.layout == "durations":
            return Origin(table.files())
        if clock.has_dates:
            return Origin(table.files(), 0.0, clock.zone or ("UTC" if clock.is_absolute else None))
        if table.began_s is None:
            return Origin(table.files())
        zone = clock.zone or (None if table.began_in_local_time else "UTC")
        return Origin(table.files(), table.began_s, zone)

    def campaign_and_detector(self) -> tuple[Label, ...]:
        """The campaign and the detector of a run that was harvested or judged; otherwise empty."""
        return ()

    def describe(self) -> Description:
        """How the log is read, in words."""
        return self.reading.describe(self.table)

    def condition_columns(self, names: Sequence[str]) -> tuple[tuple[str, ...], frozenset[str]]:
        """The column for each condition in `names`, and the set of those that the log lacks.

        Logs with different columns share a store, so there a missing condition is an empty one.
        Anywhere else it is refused.
        """
        in_store = self.table.source.store
        missing = frozenset(name for name in names if in_store and self.table.find(name) is None)
        columns = (name if name in missing else self.table.column(name, "--by") for name in names)
        return tuple(columns), missing

    def read(
        self,
        consume: Callable[[Iterator[Inspections]], Consumed],
        conditions: Sequence[str] = (),
        every_column: bool = False,
    ) -> ReadResult[Consumed]:
        """Pass the inspections to `consume`, with the columns of `conditions` or `every_column`.

        If the rows prove to be out of order, `consume` is called again with the sorted log.
        """
        uses = self.uses(conditions)
        if every_column:
            uses = dict.fromkeys(self.table.file_columns, "text")
        request = ReadRequest(self.table, self.reading, self.options, uses, conditions)
        result = read_in_order(partial(self._read_once, consume), request)
        if outage_conditions := set(conditions) & set(result.per_outage):
            name = quoted(outage_conditions.pop())
            raise InputError(
                f"{name} describes outages, so the time without one has no {name}.",
                "Group by a column that is the same for all rows of a unit (of all units, with "
                "--population), or select outages with --where.",
                self.table.source.name,
            )
        return result

    def _read_once(
        self, consume: Callable[[Iterator[Inspections]], Consumed], request: ReadRequest
    ) -> ReadResult[Consumed]:
        per_outage = list(self.stored["per_outage"]) if self.stored else []

        def non_empty_batches() -> Iterator[Inspections]:
            for batch in self._batches(request):
                per_outage.extend(batch.per_outage)
                if len(batch.time_s):
                    yield batch

        value = consume(non_empty_batches())
        self.complete_ledger(request.ledger)
        return ReadResult(value, request.ledger, per_outage)

    def uses(self, conditions: Sequence[str]) -> dict[str, Use]:
        """The columns that have to be decoded, and how each is used."""
        return self.reading.uses(conditions)

    def _batches(self, request: ReadRequest) -> Iterable[Inspections]:
        batches = LAYOUTS[self.reading.layout].read(request)
        needs_checks = self.reading.layout in ("samples", "changes")
        return with_checks(batches, request) if needs_checks else batches

    def complete_ledger(self, ledger: Ledger) -> None:
        """Bring the caveats in `ledger` up to date, once all rows have been read."""
        self._add_caveats(ledger)
        if self.options.keep_copies:
            ledger.notes.pop("alike_files", None)

    def _add_caveats(self, ledger: Ledger) -> None:
        """Note what was assumed about the columns."""
        for clock in (self.reading.clock, self.reading.end):
            if clock and clock.unit_assumed and not self.reading.interval_s:
                ledger.note(
                    "time_unit_assumed",
                    f"Column {quoted(clock.column)} is taken to be in seconds. Confirm or correct "
                    "that with --time-unit (d for a spreadsheet's date numbers).",
                )
        is_guessed_samples = self.reading.layout == "samples" and not self.options.layout
        if is_guessed_samples and (durations := columns_named(self.table, DURATION_NAMES)):
            column = quoted(durations[0])
            ledger.note(
                "durations_unused",
                f"Each row is taken as an inspection, and column {column} is not used. "
                f"If it is how long an outage lasts, give --start and --end {column}.",
            )


class StoredLog(Log):
    """A log in a store. Much of what is known about it comes from its record."""

    @property
    def has_named_runs(self) -> bool:
        return bool(self.stored["named_runs"])

    def origin(self) -> Origin:
        return Origin(**self.stored["origin"])

    def campaign_and_detector(self) -> tuple[Label, ...]:
        if not {VERDICT_COLUMN, CAMPAIGN, DETECTOR} <= set(self.table.columns):
            return ()
        return tuple(self.table.head.cells(name).labels()[0] for name in (CAMPAIGN, DETECTOR))

    def describe(self) -> Description:
        """The criterion that now decides the state, and the filters of then and now."""
        stored_criterion = Description.from_stored(self.stored["read_as"]).criterion
        criterion, *filters = f"; {stored_criterion}".split("; where ")
        state = self.reading.state
        # A harvested run has its verdict's settings in its campaign, and a judged run beside it.
        verdict = (self.stored.get(CAMPAIGN) or self.stored).get("verdict")
        if state and state.column != "state":
            criterion = state.describe(self.table.head)
        elif verdict:
            criterion = _LANE_VERDICT.format(**verdict)
        else:
            criterion = criterion.removeprefix("; ")
        wheres = [f"where {where}" for where in (*filters, self.options.where) if where]
        return Description("store", "; ".join(filter(None, [criterion, *wheres])))

    def uses(self, conditions: Sequence[str]) -> dict[str, Use]:
        uses = super().uses(conditions)
        if self.stored["any_excluded"]:
            uses["excluded"] = "label"
        if row_column := self.stored["row_column"]:
            uses[row_column] = "number"
        return uses

    def _batches(self, request: ReadRequest) -> Iterable[Inspections]:
        # Whatever the layout of the log was, the store holds its inspections row by row.
        return LAYOUTS["samples"].read(request)

    def _add_caveats(self, ledger: Ledger) -> None:
        """Add the caveats that the log was stored with, and reclassify rows without a state."""
        for code, message in self.stored["caveats"].items():
            ledger.note(code, message)
        if self.reading.layout != "samples":
            # These rows mark breaks in observation. Empty states in the log itself were reported
            # when it was stored.
            ledger.rows.pop("empty_states", None)
        if self.campaign_and_detector() and (unjudged := ledger.rows.pop("empty_states", 0)):
            # These rows lack their ground truth, which says nothing against the detector.
            ledger.count("unjudged_rows", unjudged, ledger.first_place["empty_states"])


def check_log(log: Log) -> Ledger:
    """Read `log` through without keeping it, and return the ledger of its rows."""
    return log.read(lambda batches: sum(1 for _ in batches)).ledger


def no_such_condition(name: str, stored: Sequence[Source], options: ReadingOptions) -> InputError:
    """The error for a condition that every log of a store lacks."""
    columns = [column for source in stored for column in open_table(source, options).columns]
    return InputError(
        f"no log has a column {quoted(name)}.",
        f"The columns are: {listed(dict.fromkeys(columns), 40)}.",
        str(stored[0].store),
    )


@contextmanager
def watching(sources: Sequence[Source]) -> Iterator[None]:
    """Refuse any of `sources` that changes in the block, as its rows and hash could then differ.

    If the block fails, a change is reported in place of that error, which it may have caused.
    """
    try:
        yield
    except Exception:
        _refuse_changed(sources)
        raise
    _refuse_changed(sources)


def _refuse_changed(sources: Sequence[Source]) -> None:
    for source in sources:
        _refuse_changed(source.parts)
        if _has_changed(source):
            raise InputError(
                "changed while it was read.",
                "Start the command again. Only a text log may grow meanwhile, or be renamed.",
                source.name,
            ) from None


def _has_changed(source: Source) -> bool:
    if source.version:
        return source.remote_version() != source.version
    if all(snapshot.is_untouched() for snapshot in source.snapshots):
        return False
    # Only text is read through its snapshot. The libraries of the other formats open a file for
    # themselves, and read it to its end.
    return not (source.snapshots[0].is_intact() and format_of(source) is TEXT)
