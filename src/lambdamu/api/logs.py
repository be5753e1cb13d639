"""Reading logs, and keeping them in a store."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lambdamu.api.results import Answer
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input, Row
from lambdamu.ingest.discovery import find_sources
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import check_log, open_log
from lambdamu.ingest.options import ReadingOptions, checked_options
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.adding import add_logs
from lambdamu.ingest.store.part import as_table
from lambdamu.ingest.unrepaired.tables import read_unrepaired, unrepaired_layout
from lambdamu.ingest.watching import watching
from lambdamu.report.frames import DataFrame
from lambdamu.report.rates.log_sheets import ingested_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True)
class InspectionLog:
    """Logs that were read through once and found sound. `estimate_rates` and `ingest` take it."""

    inputs: tuple[Input, ...]
    caveats: tuple[Caveat, ...]
    rows_read: Mapping[str, int]
    _sources: tuple[Source, ...] = field(repr=False)
    _reading: ReadingOptions = field(repr=False)

    def to_frame(self) -> DataFrame:
        """All inspections as a store holds them: run, time (s), state, excluded, the rest."""
        import pandas as pd

        sources, options, _ = resolve(self, {})
        with watching(sources):
            tables = [as_table(open_log(source, options)) for source in sources]
        return pd.concat([table.to_pandas() for table in tables], ignore_index=True)


@takes_settings
def read_log(logs: Any, **reading: Any) -> InspectionLog:
    """Check files, folders, patterns, stores or DataFrames, without holding them in memory.

    `reading` takes the reading options of the command line, such as `failed_when="error > 2"`.
    """
    sources, options, ledger = resolve(logs, reading)
    inputs = []
    with watching(sources):
        if unrepaired_layout(sources, options):
            found = read_unrepaired(sources, options)
            inputs = found.inputs
            ledger.add(found.ledger)
        else:
            for source in sources:
                log = open_log(source, options)
                ledger.add(check_log(log))
                inputs.append(Input(source.name, source.sha256(), *log.describe()))
    return InspectionLog(
        tuple(inputs), tuple(ledger.caveats()), ledger.totals(), tuple(sources), options
    )


def reading_of(logs: Any, reading: Mapping[str, Any]) -> dict[str, Any]:
    """The options in `reading`, over those that `logs` were read with, if they were."""
    return (logs._reading.given() if isinstance(logs, InspectionLog) else {}) | dict(reading)


def resolve(logs: Any, reading: Mapping[str, Any]) -> tuple[list[Source], ReadingOptions, Ledger]:
    """The single logs, how to read them, and a ledger of what was passed over."""
    ledger = Ledger()
    if isinstance(logs, InspectionLog):
        sources = [source.as_it_is_now() for source in logs._sources]
        return sources, checked_options(reading_of(logs, reading)), ledger
    if isinstance(logs, list | tuple) and any(isinstance(log, InspectionLog) for log in logs):
        raise InputError(
            "A list holds a log that is read already.", "Give read_log the whole list."
        )
    options = checked_options(reading)
    return find_sources(logs, options, ledger), options, ledger


@dataclass(frozen=True, kw_only=True, repr=False)
class Ingested(Answer):
    """The rows that each log added to the store. A row's `method` says what became of the log."""

    rows_read: Mapping[str, int]

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        return ingested_sheets(self)


@takes_settings
def ingest_logs(
    logs: Any, store: PathLike, *, replace: bool = False, keep_copies: bool = False, **reading: Any
) -> Ingested:
    """Add `logs` to the Parquet store in the folder `store`: all of them, or none.

    Rows that are provably stored already are left out, unless `keep_copies`. A log that only may be
    a copy needs that or `drop_copies`. One that was corrected, or is to be read with other options,
    needs `replace`.
    """
    sources, options, ledger = resolve(logs, reading | {"keep_copies": keep_copies or None})
    stored = add_logs(store, sources, options, replace)
    for log in stored:
        ledger.add(log.ledger)
    return Ingested(
        rows=tuple(
            Row(
                quantity="rows",
                value=s.ledger.rows_read - s.ledger.rows["repeated_rows"],
                method=s.outcome,
                condition={"log": s.source.name},
            )
            for s in stored
        ),
        caveats=tuple(ledger.caveats()),
        inputs=tuple(
            Input.from_stored(s.source.name, s.record["sha256"], s.read_as) for s in stored
        ),
        settings={"store": str(store), **options.given()},
        rows_read=ledger.totals(),
    )
