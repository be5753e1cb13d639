"""Reading several tables of counts or of lives as one, with the condition of each row."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Ints, group_rows
from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import ExposureUnit, show_exposure
from lambdamu.core.results import Input, Label
from lambdamu.ingest.columns.conditions import Bins, condition_codes, note_spellings
from lambdamu.ingest.formats import holds_infractions, open_table
from lambdamu.ingest.formats.leaderboard import INFRACTION, LeaderboardTable
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.identity.table_rows import SeenRows
from lambdamu.ingest.layouts.reading import count_rows
from lambdamu.ingest.ledger import Ledger, summary_of
from lambdamu.ingest.options import ReadingOptions, flag
from lambdamu.ingest.source import Source
from lambdamu.ingest.unrepaired.columns import TableRead
from lambdamu.ingest.unrepaired.counts import Counts, Routes, read_counts
from lambdamu.ingest.unrepaired.lives import Lives, read_lives

_OPTIONS_OF_LOGS = (
    *("time", "interval", "states", "end", "window", "population"),
    *("max_gap", "min_failure", "min_recovery", "channel", "down_when"),
)
_REFUSED_OPTIONS = {
    "counts": (*_OPTIONS_OF_LOGS, "state", "failed_when", "start", "age", "ok_until", "entry"),
    "lives": (*_OPTIONS_OF_LOGS, "run", "exposure"),
}


@dataclass(frozen=True)
class Unrepaired:
    """The counts or the lives of all tables.

    Attributes
    ----------
    rows
        The rows that are used, table after table.
    units
        The units in which the first table wrote its exposures or ages.
    columns
        The columns whose values make up a condition.
    condition, conditions
        Each row's position in the list of conditions, and that list.
    ledger, inputs
        The account of all rows, and the name, hash and reading of each table.
    kinds
        The first of the `columns`, if it names kinds of failure that all share one exposure, as
        the infractions of a leaderboard do.
    """

    rows: Counts | Lives
    units: tuple[ExposureUnit, ...]
    columns: tuple[str, ...]
    condition: Ints
    conditions: list[tuple[Label, ...]]
    ledger: Ledger
    inputs: list[Input]
    kinds: str | None = None


def unrepaired_layout(sources: Sequence[Source], options: ReadingOptions) -> str | None:
    """The layout "counts" or "lives", by the options or the first file; None for inspections."""
    if layout := options.unrepaired_layout:
        return layout
    # A file that cannot be read is refused where it is read.
    with suppress(InputError):
        return "counts" if holds_infractions(sources[0], options) else None
    return None


def read_unrepaired(
    sources: Sequence[Source],
    options: ReadingOptions,
    columns: Sequence[str] = (),
    bins: Mapping[str, Bins] = {},
) -> Unrepaired:
    """Read the tables, with conditions from the `columns`, some of which may have `bins`.

    All rows are held in memory, as such tables have only one for a drive or a unit. Rows that an
    earlier table has too count once.
    """
    # Only a leaderboard file comes here without a layout.
    layout = options.unrepaired_layout or "counts"
    for option in _REFUSED_OPTIONS[layout]:
        if getattr(options, option):
            cause = f"{flag(option)} does not apply to the layout {layout}."
            raise InputError(cause, "Leave it out.")
    read_table = read_counts if layout == "counts" else read_lives
    ledger, routes, seen_rows = Ledger(), Routes(), SeenRows(options)
    kinds = None  # as in `Unrepaired`: only leaderboard files have it
    reads: list[TableRead[Counts | Lives]] = []
    inputs, condition_of_rows = [], []
    conditions: dict[tuple[Label, ...], int] = {}
    for source in sources:
        if source.store:
            remedy = "Name the table itself. For the lives in a log, add --new-at-start."
            raise InputError("is a store, which holds inspections.", remedy, source.store)
        table = open_table(source, options)
        if not reads and isinstance(table, LeaderboardTable):
            kinds = INFRACTION
            columns = [INFRACTION, *(name for name in columns if table.find(name) != INFRACTION)]
        if isinstance(table, LeaderboardTable) != bool(kinds):
            cause = f"is another kind of table than {sources[0].name}."
            remedy = "Name the leaderboard's files alone, or the others."
            raise InputError(cause, remedy, source.name)
        names = [table.column(name, "--by") for name in columns]
        if isinstance(table, LeaderboardTable):
            read: TableRead[Counts | Lives] = routes.read(table, options, names)
        else:
            read = read_table(table, options, names)
        if reads:
            _refuse_other_exposure(read.units[0], reads[0].units[0], source)
        named_bins = [(name, bins.get(column)) for name, column in zip(names, columns, strict=True)]
        for name, column_bins in named_bins:
            if column_bins is None:
                note_spellings(read.chunk.cells(name), ledger)
        condition = _condition_numbers(read.chunk, named_bins, conditions)
        if not kinds and not options.keep_copies:
            # All columns of numbers, which leaves out the names of runs.
            amounts = np.column_stack([a for a in vars(read.rows).values() if a.dtype != object])
            is_repeated = seen_rows.repeated(read.chunk, condition, amounts)
            count_rows(read.chunk, "repeated_rows", is_repeated)
            read = replace(read, rows=read.rows.take(~is_repeated))
            condition = condition[~is_repeated]
        ledger.add(read.chunk.ledger)
        reading, criterion = read.description
        if options.where:
            criterion = "; ".join(filter(None, [criterion, f"where {options.where}"]))
        inputs.append(Input(source.name, source.sha256(), reading, criterion))
        reads.append(read)
        condition_of_rows.append(condition)
    if not conditions:
        cause = f"has no {layout} to use ({summary_of(ledger.totals())})."
        remedy = "Check the file, and --where if given."
        raise InputError(cause, remedy, listed((source.name for source in sources), 3))
    routes.note_in(ledger)
    rows = type(reads[0].rows).join([read.rows for read in reads])  # type: ignore[misc]
    condition = np.concatenate(condition_of_rows)
    return Unrepaired(
        rows, reads[0].units, tuple(columns), condition, list(conditions), ledger, inputs, kinds
    )


def _refuse_other_exposure(unit: ExposureUnit, first_unit: ExposureUnit, source: Source) -> None:
    """Refuse a table of distances after one of times, and the like."""
    if unit.exposure != first_unit.exposure:
        exposure, first = show_exposure(unit.exposure), show_exposure(first_unit.exposure)
        cause = f"has {exposure}, and the table before it {first}."
        raise InputError(cause, "Estimate them apart.", source.name)


def _condition_numbers(
    chunk: Chunk,
    columns: Sequence[tuple[str, Bins | None]],
    conditions: dict[tuple[Label, ...], int],
) -> Ints:
    """The number of each row's condition, given the name and the bins of each of its `columns`.

    Conditions that are new are added to `conditions`.
    """
    coded = [condition_codes(chunk.cells(name), bins) for name, bins in columns]
    # Without any column, the constant key puts all rows into one condition.
    group, first = group_rows(np.zeros(chunk.size), *(codes for codes, _ in coded))
    distinct = (tuple(labels[codes[row]] for codes, labels in coded) for row in first)
    return np.array([conditions.setdefault(c, len(conditions)) for c in distinct], np.intp)[group]
