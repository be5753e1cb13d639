"""Reading tables of counts or of lives, with the condition of each row."""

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
from lambdamu.ingest.formats.json_files.leaderboard import INFRACTION, LeaderboardTable
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.identity.table_rows import SeenRows
from lambdamu.ingest.layouts.rows import count_rows
from lambdamu.ingest.ledger import Ledger, summary_of
from lambdamu.ingest.options import ReadingOptions, flag
from lambdamu.ingest.source import Source
from lambdamu.ingest.unrepaired.columns import TableRead
from lambdamu.ingest.unrepaired.counts import Counts, read_counts
from lambdamu.ingest.unrepaired.lives import Lives, read_lives
from lambdamu.ingest.unrepaired.routes import Routes

_Part = TableRead[Counts | Lives]
_OF_INSPECTIONS = (
    *("time", "interval", "states", "end", "window", "population"),
    *("max_gap", "min_failure", "min_recovery"),
)
_OPTIONS_NOT_FOR = {
    "counts": (*_OF_INSPECTIONS, "state", "failed_when", "start", "age", "ok_until", "entry"),
    "lives": (*_OF_INSPECTIONS, "run", "exposure"),
}


@dataclass(frozen=True)
class Unrepaired:
    """The `rows` of all tables. `condition` indexes `conditions`, the values of the `columns`."""

    rows: Counts | Lives
    units: tuple[ExposureUnit, ...]
    columns: tuple[str, ...]
    condition: Ints
    conditions: list[tuple[Label, ...]]
    ledger: Ledger
    inputs: list[Input]
    # The first of the `columns`, if it names kinds of failure that all share one exposure.
    kinds: str | None = None


def unrepaired_layout(sources: Sequence[Source], options: ReadingOptions) -> str | None:
    """`counts` or `lives`, by the options or the first file; None for inspections."""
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
    """All rows are held in memory; such tables have one for a drive or a unit."""
    # Only a leaderboard file comes here without a layout.
    layout = options.unrepaired_layout or "counts"
    for option in (option for option in _OPTIONS_NOT_FOR[layout] if getattr(options, option)):
        raise InputError(f"{flag(option)} does not apply to the layout {layout}.", "Leave it out.")
    ledger, routes, kinds = Ledger(), Routes(), None
    parts, inputs, codes, seen = list[_Part](), [], [], SeenRows(options)
    conditions: dict[tuple[Label, ...], int] = {}
    for source in sources:
        if source.store:
            remedy = "Name the table itself. For the lives in a log, add --new-at-start."
            raise InputError("is a store, which holds inspections.", remedy, source.store)
        table = open_table(source, options)
        if not parts and isinstance(table, LeaderboardTable):
            kinds = INFRACTION
            columns = [INFRACTION, *(name for name in columns if table.find(name) != INFRACTION)]
        if isinstance(table, LeaderboardTable) != bool(kinds):
            raise InputError(
                f"is another kind of table than {sources[0].name}.",
                "Name the leaderboard's files alone, or the others.",
                source.name,
            )
        names = [table.column(name, "--by") for name in columns]
        if isinstance(table, LeaderboardTable):
            part: _Part = routes.read(table, options, names)
        else:
            part = (read_counts if layout == "counts" else read_lives)(table, options, names)
        _check_units(part, parts[0] if parts else part, source)
        for name in (name for name, asked in zip(names, columns, strict=True) if asked not in bins):
            note_spellings(part.chunk.cells(name), ledger)
        codes.append(_numbered(part.chunk, names, [bins.get(c) for c in columns], conditions))
        if not kinds and not options.keep_copies:
            amounts = np.column_stack([a for a in vars(part.rows).values() if a.dtype != object])
            is_repeated = seen.repeated(part.chunk, codes[-1], amounts)
            count_rows(part.chunk, "repeated_rows", is_repeated)
            part = replace(part, rows=part.rows.take(~is_repeated))
            codes[-1] = codes[-1][~is_repeated]
        ledger.add(part.chunk.ledger)
        reading, criterion = part.description
        if options.where:
            criterion = "; ".join(filter(None, [criterion, f"where {options.where}"]))
        inputs.append(Input(source.name, source.sha256(), reading, criterion))
        parts.append(part)
    if not conditions:
        raise InputError(
            f"has no {layout} to use ({summary_of(ledger.totals())}).",
            "Check the file, and --where if given.",
            listed((source.name for source in sources), 3),
        )
    routes.note_in(ledger)
    rows = type(parts[0].rows).join([part.rows for part in parts])  # type: ignore[misc]
    condition = np.concatenate(codes)
    return Unrepaired(
        rows, parts[0].units, tuple(columns), condition, list(conditions), ledger, inputs, kinds
    )


def _check_units(part: _Part, first: _Part, at: Source) -> None:
    own, other = (read.units[0].exposure for read in (part, first))
    if own != other:
        raise InputError(
            f"has {show_exposure(own)}, and the table before it {show_exposure(other)}.",
            "Estimate them apart.",
            at.name,
        )


def _numbered(
    chunk: Chunk,
    names: Sequence[str],
    bins: Sequence[Bins | None],
    conditions: dict[tuple[Label, ...], int],
) -> Ints:
    """The number of each row's condition. New ones are added to `conditions`."""
    coded = [condition_codes(chunk.cells(n), own) for n, own in zip(names, bins, strict=True)]
    group, first = group_rows(np.zeros(chunk.size), *(codes for codes, _ in coded))
    found = (tuple(labels[codes[row]] for codes, labels in coded) for row in first)
    return np.array([conditions.setdefault(c, len(conditions)) for c in found], np.intp)[group]
