"""Estimating rates, and loading them again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from lambdamu.api.logs import resolve
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.results import Input
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import check_confidence, check_result_unit, parse_time, seconds_per
from lambdamu.estimate.campaign import REASONS, estimate_conditions, read_timeline
from lambdamu.estimate.condition import Questions, recommended_method
from lambdamu.estimate.evidence import split_by_condition
from lambdamu.estimate.gather import with_stored_timing
from lambdamu.estimate.rates_file import fit_as_dict, read_rates
from lambdamu.estimate.sequences import find_sequences
from lambdamu.estimate.timeline import Timeline
from lambdamu.report.frames import DataFrame, free_name, label_column
from lambdamu.report.rates_sheets import rates_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Rates(Answer):
    """Estimates for each condition and method. `recommendation` says which to use, and why."""

    recommendation: str = ""
    rows_read: Mapping[str, int] = field(default_factory=dict)
    _fits: tuple[Fit, ...] = ()
    _timeline: Timeline | None = field(default=None, compare=False)
    _state_names: tuple[str, ...] = field(default=(), compare=False)
    _file: Input | None = field(default=None, compare=False)

    _TABLE: ClassVar = "estimates"
    _KEYS: ClassVar = ("method", "quantity", "value", "low", "high", "unit", "recommended")
    _OPTIONAL_KEYS: ClassVar = ("state", "from", "to", "term", "time")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, and `load_rates` reads."""
        own = {"recommendation": self.recommendation, "rows_read": dict(self.rows_read)}
        return super().to_dict() | own | {"fits": [fit_as_dict(fit) for fit in self._fits]}

    def sequences(self) -> DataFrame:
        """Every sequence, with what cut its start or end: nothing, the run's edge, or a gap."""
        import pandas as pd

        if self._timeline is None:
            raise InputError("A rates file has no sequences.", "Estimate from the logs again.")
        found, unit = find_sequences(self._timeline), self.settings["unit"]
        own = {
            "run": np.array(self._timeline.runs, object)[found.run],
            "state": np.array(self._state_names, object)[found.state],
            "start": found.first_s / seconds_per(unit),
            "end": found.last_s / seconds_per(unit),
            "duration": found.duration_s / seconds_per(unit),
            "unit": unit,
            "inspections": pd.arrays.IntegerArray(found.inspections, found.exact),
            "start_cut_by": np.array([None, "run_start", "gap"])[found.before],
            "end_cut_by": np.array([None, "run_end", "gap"])[found.after],
        }
        conditions = {
            free_name(name, list(own), "condition"): label_column(values).to_numpy()[
                found.condition
            ]
            for name, values in zip(
                self.settings["by"], zip(*self._timeline.conditions, strict=True), strict=True
            )
        }
        return pd.DataFrame(conditions | own)

    def _sheets(self) -> list[Sheet]:
        return rates_sheets(self, self.recommendation)


def estimate_rates(
    logs: Any,
    by: str | Sequence[str] = (),
    *,
    confidence: float = 0.95,
    unit: str = "s",
    at: str | float | Sequence[str | float] = (),
    restart_after: int | Sequence[int] = (),
    scheduler: str | None = None,
    **reading: Any,
) -> Rates:
    """Failure rate, repair rate and unavailability for each combination of the columns in `by`.

    `logs` are files, folders, patterns, stores or DataFrames, and `reading` takes the reading
    options of the command line. A bare number in `at` is in `unit`.
    """
    by, restarts = several(by), several(restart_after)
    if not all(isinstance(n, int | np.integer) and 1 <= n < 2**31 for n in restarts):
        raise InputError("needs a number of inspections.", "Give 1 or more.", "--restart-after")
    questions = Questions(
        check_confidence(confidence),
        several([3, 2, *map(int, restarts)]),
        tuple(parse_time(time, "--at", check_result_unit(unit)) for time in several(at)),
    )
    check_result_unit(unit)
    sources, options, ledger = resolve(logs, reading)
    options = with_stored_timing(sources, options)
    timeline, read = read_timeline(sources, options, by, scheduler)
    ledger.add(read.ledger)
    evidence = split_by_condition(timeline, by)
    estimates = estimate_conditions(evidence, questions, unit)
    methods = dict.fromkeys(map(recommended_method, evidence))
    return Rates(
        rows=tuple(estimates.rows),
        caveats=(*ledger.caveats(), *timeline.caveats, *estimates.caveats),
        inputs=tuple(read.inputs),
        settings={
            "by": list(by),
            "confidence": questions.confidence,
            "unit": unit,
            "at": [time_s / seconds_per(unit) for time_s in questions.at_s],
            "restart_after": list(questions.restart_after),
            **options.given(),
        },
        recommendation=f"Method: {'; '.join(REASONS[method] for method in methods)}.",
        rows_read=ledger.totals(),
        _fits=tuple(estimates.fits),
        _timeline=timeline,
        _state_names=read.state_names,
    )


def load_rates(path: PathLike) -> Rates:
    """The rates in a JSON file that `estimate` wrote."""
    fields, file = read_rates(path)
    return replace(Rates(**fields), _file=file)
