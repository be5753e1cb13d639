"""Estimating rates, and loading them again."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar

from lambdamu.api.logs import reading_of, resolve
from lambdamu.api.results import Answer, several
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError
from lambdamu.core.exposures import exposure_unit
from lambdamu.core.files import PathLike, refuse_overwriting, write_text
from lambdamu.core.results import Caveat, Condition, Input, Row, Verdict
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import check_confidence, check_result_unit, parse_time, seconds_per
from lambdamu.estimate.methods.misjudged.fit import parse_misjudged
from lambdamu.estimate.methods.regression.formula import parse_formula, variables_of
from lambdamu.estimate.methods.regression.renewal import RENEWAL_REGRESSION
from lambdamu.estimate.methods.result import Drives
from lambdamu.estimate.rates import rates_from_logs
from lambdamu.estimate.rates_file import drives_as_dict, fit_as_dict, is_rates_file, read_rates
from lambdamu.estimate.releases.comparison import Estimates, compare_releases
from lambdamu.estimate.releases.likeness import OLD_RELEASE, check_comparable, on_old_rows
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.table import RatesRequest, RateTable, unit_of_ages
from lambdamu.ingest.columns.conditions import as_condition, parse_bins
from lambdamu.ingest.columns.states import TWO_STATES
from lambdamu.ingest.inspections import Origin
from lambdamu.ingest.store.timing import with_stored_timing
from lambdamu.ingest.unrepaired.lives import Lives
from lambdamu.report import method_notes
from lambdamu.report.drawing import Figure
from lambdamu.report.frames import DataFrame
from lambdamu.report.models.sheets import verdict_sheets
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
from lambdamu.report.sheets import Sheet
from lambdamu.safety.rate_requirements import rate_verdicts
from lambdamu.safety.requirements import split_requirement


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
        own |= {"requirements": [vars(verdict) for verdict in self.requirements]}
        own |= {"fits": [fit_as_dict(fit) for fit in self._fits]}
        return super().to_dict() | own | {"drives": [drives_as_dict(*d) for d in self._drives]}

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
        for target in texts:
            refuse_overwriting(target, [source.path for source in self.inputs])
        for target, text in texts.items():
            write_text(target, text)
        return list(texts)

    def _method(self) -> tuple[str, str]:
        title, method = method_notes.UNREPAIRED if is_unrepaired(self) else self._METHOD
        return title, method + method_notes.AGAINST * bool(ratios_in(self))

    def _table(self) -> RateTable:
        return RateTable(self.rows, self.caveats, self._fits, self._usual_tail, self._drives)

    def _estimates(self) -> Estimates:
        unit, confidence = self.settings.get("unit", "s"), self.settings.get("confidence") or 0.95
        return Estimates(self._table(), unit, confidence)

    def _figures(self) -> dict[str, Figure]:
        of_lives = life_figures(self, self._fits, self._lives)
        return comparison_figures(self) | of_lives | rates_figures(self, self._fits, self._timeline)

    def _sheets(self) -> list[Sheet]:
        if is_unrepaired(self):
            sheets = unrepaired_sheets(self, self.recommendation)
        else:
            sheets = rates_sheets(self, self.recommendation, self._usual_tail)
            sheets[1:1] = first_life_sheets(self)
        answer = 1 + sum(sheet.leads for sheet in sheets[1:])
        sheets[answer:answer] = comparison_sheets(self)
        return sheets + verdict_sheets(self.requirements)


@takes_settings
def estimate_rates(
    logs: Any,
    by: str | Sequence[str] = (),
    *,
    bins: str | Sequence[str] | Mapping[str, Any] = (),
    confidence: float = 0.95,
    unit: str | None = None,
    at: str | float | Sequence[str | float] = (),
    restart_after: int | Sequence[int] = (),
    formula: str | None = None,
    predict: str | Condition | Sequence[str | Condition] = (),
    transitions: str | Sequence[str] = (),
    longer_than: str | float | Sequence[str | float] = (),
    misjudged: str | float | tuple[float, float] | None = None,
    new_at_start: bool = False,
    against: Any = None,
    require: str | Sequence[str] = (),
    scheduler: str | None = None,
    **reading: Any,
) -> Rates:
    """Failure rate, repair rate and unavailability for each combination of the columns in `by`.

    `logs` are files, folders, patterns, stores or DataFrames, and `reading` takes the reading
    options of the command line. A bare number in `at` or `longer_than` is in `unit`. `formula` fits
    the rates as functions of columns, and `predict` asks it for conditions, as in `{"rain": 50}`.
    `bins` groups a measured column into ranges, as in `{"speed": [50, 80]}`. `misjudged` is
    "estimate", or the known chances of a false alarm and of a missed failure. `new_at_start` says
    that each run begins with a new unit. `unit` is s, or that of the counts or lives. `against` is
    an earlier release to compare with: its `Rates`, its rates file, or its logs.
    """
    restarts = several(restart_after)
    if not all(isinstance(n, Integral) and 1 <= int(n) < 2**31 for n in restarts):
        raise InputError("needs a number of inspections.", "Give 1 or more.", "--restart-after")
    confidence, is_unit_named = check_confidence(confidence), unit is not None
    unit = check_result_unit("s" if unit is None else unit)
    longer_than_s = sorted({parse_time(t, "--longer-than", unit) for t in several(longer_than)})
    requirements = [split_requirement(text) for text in several(require)]
    if (old := _stored_release(against)) and not longer_than_s:
        old_unit_s = seconds_per(old.settings.get("unit", "s"))
        longer_than_s = [time * old_unit_s for time in old.settings.get("longer_than", ())]
    wanted = [predict] if isinstance(predict, str | Mapping) else predict
    terms, ranges = parse_formula(formula) if formula else [], parse_bins(bins)
    spelt = {name.casefold(): name for name in (*several(by), *variables_of(terms))}
    ranges = {spelt.get(name.casefold(), name): own for name, own in ranges.items()}
    # A column in ranges is a condition, unless only the formula is to have it.
    binned = [name for name in ranges if name not in (*several(by), *variables_of(terms))]
    request = RatesRequest(
        by=[*several(by), *binned],
        bins=ranges,
        confidence=confidence,
        unit=unit,
        at=several(at),
        restart_after=[int(n) for n in restarts],
        terms=terms,
        predict=[as_condition(condition, "--predict") for condition in wanted],
        transitions=several(transitions),
        longer_than_s=tuple(longer_than_s),
        misjudged=None if misjudged is None else parse_misjudged(misjudged),
        new_at_start=new_at_start,
        is_unit_named=is_unit_named,
    )
    rates = _estimated(logs, reading, request, formula, scheduler)
    if against is not None and not (isinstance(against, list | tuple) and not against):
        if is_of_logs := old is None:
            lengths_s = {float(row.time or 0) * seconds_per(unit) for row in rates._usual_tail}
            request = replace(request, longer_than_s=tuple(sorted(longer_than_s or lengths_s)))
            old = _estimated(against, reading_of(logs, reading), request, formula, scheduler)
        assert old is not None
        rates = _compared(rates, old, on_old_rows(old.rows_read, is_of_logs))
    verdicts = rate_verdicts(requirements, rates._table(), rates.settings["unit"])
    return replace(rates, requirements=verdicts)


def _estimated(
    logs: Any,
    reading: Mapping[str, Any],
    request: RatesRequest,
    formula: str | None,
    scheduler: str | None,
) -> Rates:
    sources, options, ledger = resolve(logs, reading)
    options, unit = with_stored_timing(sources, options), request.unit
    table, recommendation, request, questions, timeline, read, lives = rates_from_logs(
        sources, options, request, scheduler
    )
    ranges, longer_than_s = request.bins, request.longer_than_s
    ledger.add(read.ledger)
    return Rates(
        rows=tuple(table.rows),
        _usual_tail=tuple(table.usual_tail),
        caveats=(*ledger.caveats(), *(timeline.caveats if timeline else ()), *table.caveats),
        inputs=tuple(read.inputs),
        settings={
            "by": list(request.by),
            **({"bins": {n: list(b.edges) or "each" for n, b in ranges.items()}} if ranges else {}),
            "confidence": request.confidence,
            "unit": request.unit,
            "at": [
                time / exposure_unit(unit_of_ages(table.rows, unit)).size for time in questions.at_s
            ],
            "restart_after": list(questions.restart_after),
            **({"formula": formula, "predict": request.predict} if formula else {}),
            **({"transitions": list(request.transitions)} if request.transitions else {}),
            **(
                {"longer_than": [t / seconds_per(unit) for t in longer_than_s]}
                if longer_than_s
                else {}
            ),
            **({"misjudged": request.misjudged.known or "estimate"} if request.misjudged else {}),
            **({"new_at_start": True} if request.new_at_start else {}),
            **options.given(),
            "states": list(questions.states),
        },
        recommendation=recommendation,
        rows_read=ledger.totals(),
        _fits=tuple(table.fits),
        _drives=tuple(table.drives),
        _timeline=timeline,
        _lives=lives,
        _origins=tuple(read.origins),
    )


def _stored_release(against: Any) -> Rates | None:
    """None if `against` is logs, or nothing."""
    named = against if isinstance(against, list | tuple) else [against]
    stored = [own for own in named if isinstance(own, Rates) or is_rates_file(own)]
    if stored and len(named) > 1:
        raise InputError("takes one rates file, or else logs.", "Give only one.", "--against")
    return loaded(stored[0]) if stored else None


def _compared(new: Rates, old: Rates, on_rows: Sequence[Caveat]) -> Rates:
    caveats, ratios = (
        check_comparable(new, old),
        compare_releases(new._estimates(), old._estimates()),
    )
    inputs = [
        replace(own, read_as=f"{OLD_RELEASE}: {own.read_as}")
        for own in ((old._file,) if old._file else old.inputs)
    ]
    return replace(
        new,
        rows=(*new.rows, *ratios.rows),
        caveats=(*new.caveats, *caveats, *on_rows, *ratios.caveats),
        inputs=(*new.inputs, *inputs),
    )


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
