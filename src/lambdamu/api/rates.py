"""Estimating rates, and loading them again."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from lambdamu.api.logs import resolve
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import InputError, listed
from lambdamu.core.files import PathLike, refuse_overwriting, write_text
from lambdamu.core.results import Condition, Input, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import check_confidence, check_result_unit, parse_time, seconds_per
from lambdamu.estimate.campaign import REASONS, add_regression, estimate_conditions, read_timeline
from lambdamu.estimate.condition import Questions
from lambdamu.estimate.evidence import recommended_method, split_by_condition
from lambdamu.estimate.findings import concerns
from lambdamu.estimate.formula import parse_formula, variables_of
from lambdamu.estimate.gather import with_stored_timing
from lambdamu.estimate.multistate import parse_transitions
from lambdamu.estimate.rates_file import fit_as_dict, read_rates
from lambdamu.estimate.sequences import find_sequences
from lambdamu.estimate.sojourn_fits import FAMILIES
from lambdamu.estimate.timeline import Timeline
from lambdamu.ingest.cells import label_of
from lambdamu.ingest.states import TWO_STATES
from lambdamu.models.writing import model_text
from lambdamu.report import methods
from lambdamu.report.drawing import Figure
from lambdamu.report.frames import DataFrame, free_name, label_column
from lambdamu.report.rates_figures import rates_figures
from lambdamu.report.rates_sheets import rates_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.safety.mixture import parse_condition


@dataclass(frozen=True, kw_only=True, repr=False)
class Rates(Answer):
    """Estimates for each condition and method. `recommendation` says which to use, and why."""

    recommendation: str = ""
    rows_read: Mapping[str, int] = field(default_factory=dict)
    _fits: tuple[Fit, ...] = ()
    _timeline: Timeline | None = field(default=None, compare=False)
    _file: Input | None = field(default=None, compare=False)

    _METHOD: ClassVar = methods.ESTIMATE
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
            "state": np.array(self.settings["states"], object)[found.state],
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

    def save_model(self, path: PathLike, method: str | None = None) -> list[Path]:
        """Write the recommended fit, or that of `method`, as a model file; one for each
        condition.
        """
        best = [fit for fit in self._fits if fit.recommended]
        used = {row.method for row in self.rows} & {"panel", "mean_times", *FAMILIES}
        if not best or method not in (None, *used):
            raise InputError(
                f"There is no {method or 'recommended'} fit to write.",
                f"The methods are: {listed(sorted(map(str, used)))}.",
            )
        texts = {}
        for rates in best:
            fit = next(
                (
                    f
                    for f in self._fits
                    if (f.method, f.condition) == (method or rates.method, rates.condition)
                ),
                None,
            )
            notes = [c.message for c in self.caveats if concerns(c, fit or rates)]
            suffix = (
                "." + re.sub(r"[^\w=.+-]+", "_", show_condition(rates.condition))[:100]
                if len(best) > 1
                else ""
            )
            target = Path(path).with_name(f"{Path(path).stem}{suffix}{Path(path).suffix}")
            while target in texts:
                target = target.with_stem(target.stem + "_")
            refuse_overwriting(target, [source.path for source in self.inputs])
            texts[target] = model_text(
                fit,
                rates,
                self.settings.get("states", TWO_STATES),
                self.settings.get("unit", "s"),
                notes,
            )
        for target, text in texts.items():
            write_text(target, text)
        return list(texts)

    @property
    def _origin(self) -> tuple[Input, ...]:
        """What a result that uses these rates names as its input."""
        return (self._file,) if self._file else self.inputs

    def _figures(self) -> dict[str, Figure]:
        return rates_figures(self, self._fits, self._timeline)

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
    formula: str | None = None,
    predict: str | Condition | Sequence[str | Condition] = (),
    transitions: str | Sequence[str] = (),
    scheduler: str | None = None,
    **reading: Any,
) -> Rates:
    """Failure rate, repair rate and unavailability for each combination of the columns in `by`.

    `logs` are files, folders, patterns, stores or DataFrames, and `reading` takes the reading
    options of the command line. A bare number in `at` is in `unit`. `formula` fits the rates as
    functions of columns, and `predict` asks it for conditions, as in `{"rain": 50}`.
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
    terms, wanted = parse_formula(formula) if formula else [], _conditions(predict)
    if wanted and not terms:
        raise InputError(
            "needs a --formula to predict from.", 'Add --formula "rain", say.', "--predict"
        )
    covariates = variables_of(terms)
    columns = several([*by, *covariates])
    detailed, read = read_timeline(sources, options, columns, scheduler)
    ledger.add(read.ledger)
    states = read.state_names
    if (terms or questions.at_s or restarts) if len(states) > 2 else transitions:
        raise InputError(
            "--formula, --at and --restart-after need two states, and --transitions more.",
            "Leave it out. For values over time, use --model-out and solve.",
        )
    questions = replace(
        questions, states=states, transitions=parse_transitions(several(transitions), states)
    )
    timeline = detailed.by_columns(range(len(by))) if terms else detailed
    evidence = split_by_condition(timeline, by)
    estimates = estimate_conditions(evidence, questions, unit)
    if terms:
        fine = split_by_condition(
            detailed.by_columns([columns.index(c) for c in covariates]), covariates
        )
        add_regression(estimates, fine, terms, wanted, questions.confidence, unit)
    used = dict.fromkeys(map(recommended_method, evidence))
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
            **({"formula": formula, "predict": wanted} if formula else {}),
            **({"transitions": list(several(transitions))} if transitions else {}),
            **options.given(),
            "states": list(states),
        },
        recommendation=f"Method: {'; '.join(REASONS[method] for method in used)}.",
        rows_read=ledger.totals(),
        _fits=tuple(estimates.fits),
        _timeline=timeline,
    )


def _conditions(given: str | Condition | Sequence[str | Condition]) -> list[Condition]:
    entries = [given] if isinstance(given, str | Mapping) else given
    return [
        parse_condition(entry, "--predict")
        if isinstance(entry, str)
        else {n: label_of(str(v)) for n, v in entry.items()}
        for entry in entries
    ]


def load_rates(path: PathLike) -> Rates:
    """The rates in a JSON file that `estimate` wrote."""
    fields, file = read_rates(path)
    return replace(Rates(**fields), _file=file)
