"""Estimated rates, and loading them again."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from lambdamu.api.results import Answer
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import refuse_overwriting, write_text, written_together
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Condition, Input, Row, Verdict
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.releases.comparison import Estimates
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits.names import RENEWAL_REGRESSION
from lambdamu.fits.rates_file import drives_as_dict, read_rates
from lambdamu.fits.stored import fit_as_dict
from lambdamu.fits.table import Drives, RateTable
from lambdamu.ingest.inspections import Origin
from lambdamu.ingest.unrepaired.lives import Lives
from lambdamu.report import method_notes
from lambdamu.report.drawing import Drawn
from lambdamu.report.frames import DataFrame
from lambdamu.report.rates.basis import basis_sheets
from lambdamu.report.rates.closing import closing
from lambdamu.report.rates.comparison import comparison_figures, comparison_sheets, ratios_in
from lambdamu.report.rates.figures import rates_figures
from lambdamu.report.rates.life_figures import life_figures
from lambdamu.report.rates.sequence_frame import sequence_frame
from lambdamu.report.rates.sheets import rates_sheets
from lambdamu.report.rates.unrepaired_sheets import (
    first_life_sheets,
    is_unrepaired,
    unrepaired_sheets,
)
from lambdamu.report.sheets import Contents, Sheet
from lambdamu.report.verdicts import verdict_sheets


@dataclass(frozen=True, kw_only=True, repr=False)
class Rates(Answer):
    """Estimates for each condition and method. `recommendation` says which to use, and why."""

    recommendation: str = ""
    rows_read: Mapping[str, int] = field(default_factory=dict)
    requirements: tuple[Verdict, ...] = ()
    _fits: tuple[Fit, ...] = ()
    _drives: tuple[tuple[Condition, Drives], ...] = field(default=(), compare=False)
    # Long-outage rates that nobody asked for: shown, but no rows, which would gain a column.
    _usual_tail: tuple[Row, ...] = field(default=(), compare=False)
    _timeline: Timeline | None = field(default=None, compare=False)
    _lives: Sequence[tuple[Condition, Lives]] = field(default=(), compare=False)
    _origins: tuple[Origin, ...] = field(default=(), compare=False)
    _file: Input | None = field(default=None, compare=False)
    _pooled_columns: tuple[str, ...] = field(default=(), compare=False)
    _is_formula_whole: bool = field(default=True, compare=False)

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
        """What `--json` prints, and `load_rates` reads."""
        own: dict[str, Any] = {
            "recommendation": self.recommendation,
            "rows_read": dict(self.rows_read),
        }
        own |= {"requirements": [asdict(verdict) for verdict in self.requirements]}
        own |= {"fits": [fit_as_dict(fit) for fit in self._fits]}
        has_lengths = "longer_than" in self.settings
        own |= {"drives": [drives_as_dict(*each, has_lengths) for each in self._drives]}
        return super().to_dict() | own

    def sequences(self) -> DataFrame:
        """Every sequence, with what cut its start or end, and the file and row where it begins."""
        if self._timeline is None:
            raise InputError(
                "A rates file, and counts or lives, have no sequences.",
                "Estimate from a log of inspections.",
            )
        by, states, unit = (self.settings[name] for name in ("by", "states", "unit"))
        return sequence_frame(self._timeline, self._origins, by, states, unit)

    def save_model(self, path: PathLike, method: str | None = None) -> list[Path]:
        """Write the recommended fit, or that of `method`, as a model file for each condition."""
        from lambdamu.models.writing import model_files

        states, unit = self.settings.get("states", TWO_STATES), self.settings.get("unit", "s")
        table, confidence = self._table(), self.settings.get("confidence")
        texts = model_files(table, method, path, states, unit, confidence)
        with written_together():
            for target, text in texts.items():
                refuse_overwriting(target, self._files_read())
                write_text(target, text)
        return list(texts)

    def _method(self) -> tuple[str, str]:
        title, method = method_notes.UNREPAIRED if is_unrepaired(self) else self._METHOD
        return title, method + method_notes.AGAINST * bool(ratios_in(self))

    def _table(self) -> RateTable:
        return RateTable(
            self.rows,
            self.caveats,
            self._fits,
            self._usual_tail,
            self._drives,
            self._pooled_columns,
            self._is_formula_whole,
        )

    def _estimates(self) -> Estimates:
        unit, confidence = self.settings.get("unit", "s"), self.settings.get("confidence") or 0.95
        return Estimates(self._table(), unit, confidence)

    def _drawn(self) -> Drawn:
        figures, left_out = rates_figures(self, self._fits, self._timeline)
        of_lives = life_figures(self, self._fits, self._lives)
        return comparison_figures(self) | of_lives | figures, left_out

    def _basis(self) -> list[Sheet]:
        return basis_sheets(self, dict(self.rows_read))

    def _closing(self, rates_file: str | None, has_report: bool) -> str:
        return closing(self, self.requirements, rates_file, has_report)

    def _contents(self) -> Contents:
        contents = super()._contents()
        details = [sheet for sheet in contents.details if sheet.title != "Observed"]
        return replace(contents, basis=self._basis(), details=details)

    def _sheets(self) -> list[Sheet]:
        if is_unrepaired(self):
            sheets = unrepaired_sheets(self, self.recommendation)
        else:
            sheets = rates_sheets(self, self.recommendation, self._usual_tail)
            sheets[1:1] = first_life_sheets(self)
        answer = 1 + sum(sheet.leads for sheet in sheets[1:])
        sheets[answer:answer] = comparison_sheets(self)
        return sheets + verdict_sheets(self.requirements)


def load_rates(path: PathLike) -> Rates:
    """The rates in a JSON file that `estimate` wrote."""
    stored = read_rates(path)
    return Rates(
        rows=tuple(stored.table.rows),
        caveats=tuple(stored.table.caveats),
        inputs=stored.inputs,
        settings=stored.settings,
        recommendation=stored.recommendation,
        rows_read=stored.rows_read,
        _fits=tuple(stored.table.fits),
        _drives=tuple(stored.table.drives),
        _file=stored.file,
    )


RatesLike = Rates | PathLike | None


def loaded(rates: RatesLike) -> Rates | None:
    """`rates`, read from their file if they are given as a path."""
    return load_rates(rates) if isinstance(rates, str | os.PathLike) else rates
