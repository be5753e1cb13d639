"""Reading logs without estimating: looking at them, checking them, and adding them to a store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lambdamu.api.arguments import checks_types
from lambdamu.api.results import Answer
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError, command_line, counted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input, Row
from lambdamu.core.units import check_result_unit
from lambdamu.estimate.preview import preview_logs
from lambdamu.ingest.discovery import find_sources
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import check_log, open_log, watching
from lambdamu.ingest.options import ReadingOptions, as_several, as_words, checked_options
from lambdamu.ingest.source import Source
from lambdamu.ingest.store.adding import add_logs
from lambdamu.ingest.store.part import as_table
from lambdamu.ingest.survey import ColumnSurvey
from lambdamu.ingest.unrepaired.tables import read_unrepaired, unrepaired_layout
from lambdamu.report.frames import DataFrame
from lambdamu.report.rates.campaign_sheets import ingested_sheets, look_sheets
from lambdamu.report.sheets import Sheet

# The single logs, how to read them, and a ledger that lists the files which were passed over.
FoundLogs = tuple[list[Source], ReadingOptions, Ledger]


@dataclass(frozen=True)
class InspectionLog:
    """Logs that `read_log` has read through once, and found sound.

    `estimate_rates` and `ingest_logs` take it in place of the logs, with its reading options.

    Attributes
    ----------
    inputs : tuple of Input
        Each log with its hash, and how it was read.
    caveats : tuple of Caveat
        What was found in reading.
    rows_read : mapping
        The numbers of all rows, of those used, and of the others by reason.
    """

    inputs: tuple[Input, ...]
    caveats: tuple[Caveat, ...]
    rows_read: Mapping[str, int]
    _sources: tuple[Source, ...] = field(repr=False)
    _reading: ReadingOptions = field(repr=False)

    def to_frame(self) -> DataFrame:
        """Return all inspections as a store holds them.

        Returns
        -------
        DataFrame
            Its columns are `run`, `time` in seconds, `state`, `excluded`, and those of the logs.

        Examples
        --------
        >>> import lambdamu
        >>> lambdamu.read_log("data/lane_rain.csv").to_frame()[["time", "state", "rain"]].head(2)
           time        state  rain
        0   0.0  operational     0
        1   5.0  operational     0
        """
        import pandas as pd

        with reading_logs(self, {}) as (sources, options, _):
            tables = [as_table(open_log(source, options)) for source in sources]
        return pd.concat([table.to_pandas() for table in tables], ignore_index=True)


@checks_types
@takes_settings
def read_log(logs: Any, **reading: Any) -> InspectionLog:
    """Read logs through once to check them, without holding them in memory.

    Parameters
    ----------
    logs : path, DataFrame, or a list of them
        Files, folders, patterns, stores or DataFrames.
    **reading
        The reading options of `lambdamu estimate --help`, such as `failed_when="error > 2"`.
        `settings` names a YAML file with the arguments that the call leaves out.

    Returns
    -------
    InspectionLog

    Raises
    ------
    InputError
        If a log cannot be read, or can be read in several ways.

    Examples
    --------
    >>> import lambdamu
    >>> log = lambdamu.read_log("data/lane_rain.csv")
    >>> log.rows_read["used"]
    148
    >>> log.inputs[0].read_as
    'CSV; time in "time" (s); state in "state"'
    """
    with reading_logs(logs, reading) as (sources, options, ledger):
        if unrepaired_layout(sources, options):
            tables = read_unrepaired(sources, options)
            inputs = tables.inputs
            ledger.add(tables.ledger)
        else:
            inputs = []
            for source in sources:
                log = open_log(source, options)
                ledger.add(check_log(log))
                inputs.append(Input(source.name, source.sha256(), *log.describe()))
    caveats = tuple(ledger.caveats())
    return InspectionLog(tuple(inputs), caveats, ledger.totals(), tuple(sources), options)


@dataclass(frozen=True, kw_only=True, repr=False)
class Look(Answer):
    """The first log's columns, and the clock and runs of all logs.

    Attributes
    ----------
    command : str
        An `estimate` command to start from, which has been tried. It is empty if the logs leave a
        question open.
    """

    command: str
    _columns: tuple[ColumnSurvey, ...]
    _columns_title: str
    # The meaning and the command of each reading, if several fit.
    _readings: tuple[tuple[str, str], ...]

    _KEYS: ClassVar = ("quantity", "value", "unit")

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        readings = [{"meaning": meaning, "command": command} for meaning, command in self._readings]
        return super().to_dict() | {
            "columns": [vars(column) for column in self._columns],
            "command": self.command,
            "readings": readings,
        }

    def _sheets(self) -> list[Sheet]:
        return look_sheets(self, self._columns, self._columns_title)


@checks_types
@takes_settings
def look_at(logs: Any, *, unit: str = "s", **reading: Any) -> Look:
    """Show how logs would be read, and which columns could be their state.

    Whatever stands in the way of an estimate becomes a caveat, and not an error.

    Parameters
    ----------
    logs : path, DataFrame, or a list of them
        Files, folders, patterns, stores or DataFrames.
    unit : {"s", "min", "h", "d"}
        The unit of time of the results.
    **reading
        The reading options and `settings`, as for `read_log`.

    Returns
    -------
    Look

    Examples
    --------
    >>> import lambdamu
    >>> lambdamu.look_at("data/lane_rain.csv").command
    'lambdamu estimate data/lane_rain.csv'
    """
    check_result_unit(unit)
    with reading_logs(logs, reading) as (sources, options, ledger):
        preview = preview_logs(sources, options, unit)
    first = sources[0]
    # A DataFrame has no name that could stand in a command.
    log_words = [str(log) if first.frame is None else "LOG" for log in as_several(logs)]
    constants = (first.parts[0] if first.parts else first).constants
    path_conditions = [name for name in constants if "{" + name + "}" in (options.from_path or "")]

    def estimate_command(added: Mapping[str, Any]) -> str:
        words = as_words(options.given()) + as_words(added) + as_words({"by": path_conditions})
        return command_line("estimate", log_words + words)

    caveats = {caveat.message: caveat for caveat in (*ledger.caveats(), *preview.caveats)}
    return Look(
        rows=tuple(preview.rows),
        caveats=tuple(caveats.values()),
        inputs=tuple(preview.inputs),
        settings=options.given(),
        command="" if preview.added is None else estimate_command(preview.added),
        _readings=tuple((meaning, estimate_command(added)) for meaning, added in preview.choices),
        _columns=tuple(preview.columns),
        _columns_title=f"Columns of {first.name}, over {counted(preview.rows_surveyed, 'row')}",
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Ingested(Answer):
    """The number of rows that each log added to a store.

    A result row's `method` says what became of the log. `rows_read` is as in `InspectionLog`.
    """

    rows_read: Mapping[str, int]

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        return ingested_sheets(self)


@checks_types
@takes_settings
def ingest_logs(
    logs: Any, store: PathLike, *, replace: bool = False, keep_copies: bool = False, **reading: Any
) -> Ingested:
    """Add logs to a Parquet store: all of them, or none.

    Parameters
    ----------
    logs : path, DataFrame, a list of them, or InspectionLog
        Files, folders, patterns, stores or DataFrames.
    store : path
        The store's folder.
    replace : bool
        Replace a stored log that has been corrected, or is now to be read with other options.
        Otherwise such a log is refused.
    keep_copies : bool
        Add even the rows that are provably stored already, which are otherwise left out. A log
        that only may be a copy needs either this or the reading option `drop_copies`.
    **reading
        The reading options and `settings`, as for `read_log`.

    Returns
    -------
    Ingested

    Examples
    --------
    >>> import lambdamu
    >>> lambdamu.ingest_logs("data/lane_rain.csv", "store").row("rows").value
    148
    >>> lambdamu.ingest_logs("data/lane_rain.csv", "store").row("rows").method
    'already_stored'
    """
    # `add_logs` itself refuses logs that change while they are read, before the store changes.
    sources, options, ledger = find_logs(logs, reading | {"keep_copies": keep_copies or None})
    rows, inputs = [], []
    for log in add_logs(store, sources, options, replace):
        name = log.source.name
        added = log.ledger.rows_read - log.ledger.rows["repeated_rows"]
        rows.append(Row(quantity="rows", value=added, method=log.outcome, condition={"log": name}))
        inputs.append(Input.from_stored(name, log.record["sha256"], log.read_as))
        ledger.add(log.ledger)
    return Ingested(
        rows=tuple(rows),
        caveats=tuple(ledger.caveats()),
        inputs=tuple(inputs),
        settings={"store": str(store), **options.given()},
        rows_read=ledger.totals(),
    )


@contextmanager
def reading_logs(logs: Any, reading: Mapping[str, Any]) -> Iterator[FoundLogs]:
    """Find the logs for a block that reads them, and refuse any that change meanwhile."""
    sources, options, ledger = find_logs(logs, reading)
    with watching(sources):
        yield sources, options, ledger


def find_logs(logs: Any, reading: Mapping[str, Any]) -> FoundLogs:
    """Turn a public function's `logs` and `**reading` into single logs and checked options."""
    if isinstance(logs, list | tuple) and any(isinstance(log, InspectionLog) for log in logs):
        cause = "The list of logs holds an InspectionLog, which can only be given alone."
        raise InputError(cause, "Give read_log the whole list.")
    options = checked_options(reading_options_for(logs, reading))
    ledger = Ledger()
    if isinstance(logs, InspectionLog):
        return [source.as_it_is_now() for source in logs._sources], options, ledger
    return find_sources(logs, options, ledger), options, ledger


def reading_options_for(logs: Any, reading: Mapping[str, Any]) -> dict[str, Any]:
    """Return `reading`, completed by the options of `logs` if that is an `InspectionLog`."""
    read_with = logs._reading.given() if isinstance(logs, InspectionLog) else {}
    return {**read_with, **reading}
