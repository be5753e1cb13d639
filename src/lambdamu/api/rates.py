"""`Rates`, the result of an estimate, and loading it from a rates file.

What presents or compares rates is imported where it is used. So `solve` loads a rates file without
the estimators and the readers of logs, which take longer to import than a small model to solve.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from lambdamu.api.arguments import checks_types
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.files import PathLike, refuse_overwriting, write_text, written_together
from lambdamu.core.labels import CHANNEL, TWO_STATES
from lambdamu.core.results import Caveat, Condition, Input, Row, Verdict
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.names import LIFELINES_METHODS, RENEWAL_REGRESSION, UNRELIABILITY
from lambdamu.fits.rates_file import channels_as_dict, drives_as_dict, read_rates
from lambdamu.fits.stored import fit_as_dict
from lambdamu.fits.table import RateTable, unit_of_ages
from lambdamu.models.fitted.sources import UNNAMED
from lambdamu.report import method_notes
from lambdamu.report.drawing import Drawn
from lambdamu.report.frames import DataFrame
from lambdamu.report.screen import main_caveats
from lambdamu.report.sheets import Contents, Sheet, Topic
from lambdamu.report.verdicts import required_quantities, verdict_sheets

if TYPE_CHECKING:
    from lambdamu.estimate.releases import Estimates
    from lambdamu.estimate.sequences.timeline import Timeline
    from lambdamu.ingest.inspections import Origin
    from lambdamu.ingest.unrepaired.lives import Lives
    from lambdamu.report.rates.outages import OutageList


@dataclass(frozen=True, kw_only=True, repr=False)
class Rates(Answer):
    """Estimated rates, for each condition and by each method.

    `estimate_rates` and `load_rates` return them, and `solve` takes them as its `rates`. Like every
    result they have `rows`, `caveats`, `inputs` and `settings`.

    Attributes
    ----------
    recommendation : str
        Which method to use, and why.
    rows_read : mapping
        The numbers of all rows in the logs, of those used, and of the others by reason.
    requirements : tuple of Verdict
        The verdict on each requirement that was given.
    """

    recommendation: str = ""
    rows_read: Mapping[str, int] = field(default_factory=dict)
    requirements: tuple[Verdict, ...] = ()

    # The fits behind the rows, which models take.
    _fits: tuple[Fit, ...] = ()
    # The table as it was estimated or stored, for what it holds beside rows, caveats and fits.
    _source_table: RateTable = field(default_factory=RateTable, compare=False)
    # The methods that were asked for by name, which one screen shows beside the recommended one.
    _named_methods: tuple[str, ...] = field(default=(), compare=False)
    # The rates file, if the rates were loaded from one.
    _file: Input | None = field(default=None, compare=False)
    # The rest is known only where the rates have just been estimated.
    _timeline: Timeline | None = field(default=None, compare=False)
    # The same, unless --misjudged has corrected the states.
    _outage_timeline: Timeline | None = field(default=None, compare=False)
    _lives: Sequence[tuple[Condition, Lives]] = field(default=(), compare=False)
    _origins: tuple[Origin, ...] = field(default=(), compare=False)

    _METHOD: ClassVar = method_notes.ESTIMATE
    _TABLE: ClassVar = "estimates"
    _KEYS: ClassVar = ("method", "quantity", "value", "low", "high", "unit", "recommended")
    _OPTIONAL_KEYS: ClassVar = ("state", "from", "to", "term", "time", "verdict")
    _PREFERRED: ClassVar = (RENEWAL_REGRESSION,)

    @property
    def met(self) -> bool:
        """Whether every requirement is met."""
        return all(verdict.met for verdict in self.requirements)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints, and `load_rates` reads."""
        has_lengths = "longer_than" in self.settings
        return super().to_dict() | {
            "recommendation": self.recommendation,
            "rows_read": dict(self.rows_read),
            "requirements": [asdict(verdict) for verdict in self.requirements],
            "fits": [fit_as_dict(fit) for fit in self._fits],
            "drives": [drives_as_dict(*entry, has_lengths) for entry in self._source_table.drives],
            **channels_as_dict(self._source_table),
        }

    def sequences(self) -> DataFrame:
        """Return a DataFrame with a row for each sequence, which is an unbroken run of one state.

        Returns
        -------
        DataFrame
            A row says what censored the sequence's start or end, and in which file and row it
            begins.

        Raises
        ------
        InputError
            If the rates were loaded from a file, or are of counts or lives.

        Examples
        --------
        >>> import lambdamu
        >>> rates = lambdamu.estimate_rates("data/lane_rain.csv", by="rain")
        >>> rates.sequences()[["rain", "state", "start", "duration"]].head(2)
           rain        state  start  duration
        0     0  operational    0.0      20.0
        1     0       failed   20.0       5.0
        """
        from lambdamu.report.rates.sequence_frame import sequence_frame

        if self._timeline is None:
            cause = "Rates from a rates file, or from counts or lives, have no sequences."
            raise InputError(cause, "Estimate from a log of inspections.")
        by, states, unit = (self.settings[name] for name in ("by", "states", "unit"))
        return sequence_frame(self._timeline, self._origins, by, states, unit)

    def outages(self) -> DataFrame:
        """Return the long outages, longest first, each with its place in the recording.

        They are those above the shortest time of `longer_than`, or all if none was given.

        Returns
        -------
        DataFrame
            The columns are `file`, `row` and `run`; those named with `run`; `start_s` on the log's
            clock, and `into_run_s` from the start of the run; `duration_s`; `date`, if the log has
            dates; the condition under which the function failed; and `start_cut_by` and
            `end_cut_by`, which are empty unless the outage may have been longer than is listed.

        Raises
        ------
        InputError
            If the rates were loaded from a file, or are of counts or lives.

        Examples
        --------
        >>> import lambdamu
        >>> rates = lambdamu.estimate_rates("data/lane_rain.csv", by="rain", longer_than="20s")
        >>> rates.outages()[["start_s", "duration_s", "rain"]].head(3)
           start_s  duration_s  rain
        0    150.0        30.0   100
        1     30.0        25.0    25
        2     10.0        25.0   100
        """
        return self._outage_list().frame()

    @checks_types
    def save_model(self, path: PathLike, method: str | None = None) -> list[Path]:
        """Write a fit as a model file, one for each condition.

        Redundant channels make one model of their joint states, which keeps their dependence.

        Parameters
        ----------
        path : path
            The YAML file. If there are several conditions, each gets a file named after this one.
        method : str, optional
            The method whose fit to write, such as "weibull". Default: the recommended one.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        >>> import lambdamu
        >>> rates = lambdamu.estimate_rates(
        ...     "data/drives/release_1.1.parquet", by="rain", failed_when="empty(offset_m)",
        ...     longer_than="1s", unit="h",
        ... )
        >>> [path.name for path in rates.save_model("unit.yaml", "weibull")]
        ['unit.rain=0.yaml', 'unit.rain=75.yaml']
        """
        from lambdamu.models.writing import model_files

        states = self.settings.get("states", TWO_STATES)
        unit = self.settings.get("unit", "s")
        confidence = self.settings.get("confidence")
        texts = model_files(self._table(), method, path, states, unit, confidence)
        with written_together():
            for target, text in texts.items():
                refuse_overwriting(target, self._files_read())
                write_text(target, text)
        return list(texts)

    def _origin_files(self) -> tuple[Input, ...]:
        """Return the inputs that a result made from these rates names: their file, or the logs."""
        return (self._file,) if self._file else self.inputs

    def _method(self) -> tuple[str, str]:
        from lambdamu.report.rates.comparison import ratios_in
        from lambdamu.report.rates.unrepaired import is_unrepaired

        title, method = method_notes.UNREPAIRED if is_unrepaired(self) else self._METHOD
        if CHANNEL in self.settings:
            method += method_notes.CHANNELS
        if "encounters" in self.settings:
            method += method_notes.ENCOUNTERS
        if ratios_in(self):
            method += method_notes.AGAINST
        return title, method

    def _table(self) -> RateTable:
        return replace(self._source_table, rows=self.rows, caveats=self.caveats, fits=self._fits)

    def _estimates(self) -> Estimates:
        """Return the rates as a comparison of releases takes them."""
        from lambdamu.estimate.releases import Estimates

        confidence = self.settings.get("confidence") or 0.95
        return Estimates(self._table(), self.settings.get("unit", "s"), confidence)

    def _drawn(self) -> Drawn:
        from lambdamu.report.rates.figures import comparison_figures, rates_figures
        from lambdamu.report.rates.survival_figures import life_figures

        figures, left_out = rates_figures(self, self._fits, self._timeline)
        comparison = comparison_figures(self, required_quantities(self.requirements))
        return comparison | life_figures(self, self._fits, self._lives) | figures, left_out

    def _basis(self) -> list[Sheet]:
        """Return the tables that show on which data the rates rest."""
        from lambdamu.report.rates.basis import basis_sheets

        return basis_sheets(self, dict(self.rows_read))

    def _next_steps(self, has_outage_list: bool) -> list[str]:
        """Return the hints that `estimate` ends with."""
        from lambdamu.report.rates.brief import hint_on_channels, next_steps

        if CHANNEL in self.settings and (hint := hint_on_channels(self.requirements)):
            return [hint]
        if not self.met and self._outage_timeline and not has_outage_list:
            return ["To find the longest outages in the recordings, add: --outages outages.csv"]
        return [] if self.requirements or self._named_methods else list(next_steps(self))

    def _contents(self) -> Contents:
        from lambdamu.report.rates.outages import longest_outage_sheets

        contents = super()._contents()
        # In a report, the basis takes the place of the table of what was observed.
        details = [sheet for sheet in contents.details if sheet.topic is not Topic.OBSERVED]
        if self._outage_timeline:
            details[:0] = longest_outage_sheets(self._outage_list())
        return replace(contents, basis=self._basis(), details=details)

    def _sheets(self) -> list[Sheet]:
        from lambdamu.report.rates.comparison import comparison_sheets
        from lambdamu.report.rates.sheets import rates_sheets
        from lambdamu.report.rates.unrepaired import (
            first_life_sheets,
            is_unrepaired,
            unrepaired_sheets,
        )

        if is_unrepaired(self):
            sheets = unrepaired_sheets(self, self.recommendation)
        else:
            # Rates of long outages that nobody asked for are shown, but are not among the `rows`,
            # whose table would gain a column.
            first, *others = rates_sheets(self, self.recommendation, self._source_table.usual_tail)
            sheets = [first, *first_life_sheets(self), *others]
        sheets[0] = replace(sheets[0], leads=True)
        comparison = comparison_sheets(self, required_quantities(self.requirements))
        return comparison + sheets + verdict_sheets(self.requirements)

    def _brief(self) -> list[Sheet]:
        from lambdamu.report.rates.brief import answering_methods, brief_sheets

        methods = answering_methods(self, self._named_methods)
        sheets = brief_sheets(self, self.recommendation, self.requirements, methods)
        return sheets + verdict_sheets(self.requirements)

    def _caveats_on_brief(self) -> list[Caveat]:
        from lambdamu.report.rates.brief import answering_methods, caveats_on_answer

        methods = answering_methods(self, self._named_methods)
        return main_caveats(
            caveats_on_answer(self, self._fits, methods, self.requirements), self.requirements
        )

    def _verdicts(self) -> Sequence[Verdict]:
        return self.requirements

    def _outage_list(self) -> OutageList:
        from lambdamu.report.rates.outages import OutageList

        if self._outage_timeline is None:
            cause = "Rates from a rates file, or from counts or lives, have no list of outages."
            raise InputError(cause, "Estimate from a log of inspections.")
        return OutageList(self._outage_timeline, self._origins, self.settings)

    def _rows_to_search(self, about: Mapping[str, Any]) -> Sequence[Row]:
        """Add the rows of lifelines' methods, if one is named that has not been computed."""
        method = about.get("method")
        if method not in LIFELINES_METHODS or any(row.method == method for row in self.rows):
            return self.rows
        from lambdamu.estimate.fitters import lifelines_rows

        return lifelines_rows(self._timeline, self.settings)

    def _unit_of_time(self, quantity: str) -> str:
        unit = str(self.settings.get("unit", "s"))
        return unit_of_ages(self.rows, unit) if quantity == UNRELIABILITY else unit


RatesLike = Rates | PathLike | None
# The rates of a model: one estimate, or several by name, in a mapping or as texts like NAME=FILE.
NamedRatesLike = RatesLike | Mapping[str, Rates | PathLike] | Sequence[Rates | PathLike]


@checks_types
def load_rates(path: PathLike) -> Rates:
    """Load the rates in a rates file.

    Parameters
    ----------
    path : path
        A JSON file that `lambdamu estimate -o` or `Rates.save` wrote.

    Returns
    -------
    Rates
        They serve models, plans and comparisons as fresh ones do, but have no sequences.

    Raises
    ------
    InputError
        If the file cannot be read, or is no rates file.

    Examples
    --------
    >>> import lambdamu
    >>> rates = lambdamu.estimate_rates("data/lane_rain.csv", by="rain")
    >>> rates.save("rates.json")
    >>> round(lambdamu.load_rates("rates.json").row("unavailability", rain=75).value, 3)
    0.694
    """
    stored = read_rates(path)
    return Rates(
        rows=tuple(stored.table.rows),
        caveats=tuple(stored.table.caveats),
        inputs=stored.inputs,
        settings=stored.settings,
        recommendation=stored.recommendation,
        rows_read=stored.rows_read,
        _fits=tuple(stored.table.fits),
        _source_table=stored.table,
        _file=stored.file,
    )


def as_named_rates(rates: NamedRatesLike) -> dict[str, Rates]:
    """Return each estimate in the argument `rates` by its name, which may be UNNAMED."""
    by_name: dict[str, Rates] = {}
    for name, source in named_sources(rates):
        if name in by_name:
            cause = "is given twice." if name == UNNAMED else f"has the name {quoted(name)} twice."
            remedy = "Give each file its own name, as in --rates a=a.json --rates b=b.json."
            raise InputError(cause, remedy, "--rates")
        by_name[name] = source if isinstance(source, Rates) else load_rates(source)
    return by_name


def named_sources(rates: NamedRatesLike, folder: PathLike = "") -> list[tuple[str, Any]]:
    """Return the name of each entry, and its `Rates` or its path from `folder`."""
    if isinstance(rates, Mapping):
        return list(rates.items())
    sources = []
    for entry in several(rates):
        named = re.fullmatch(r"([\w-]+)=(.+)", entry) if isinstance(entry, str) else None
        # A path may have an = too, as in rain=75/rates.json.
        is_named = named and not os.path.exists(Path(folder, entry))
        sources.append((named[1], named[2]) if named and is_named else (UNNAMED, entry))
    return sources


def as_rates(rates: RatesLike) -> Rates | None:
    """Return the argument `rates`, loaded from its file if it is a path."""
    return load_rates(rates) if isinstance(rates, str | os.PathLike) else rates
