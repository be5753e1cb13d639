"""Sequences, fits of plain durations, and the same fits as lifelines has them."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from lambdamu.api.logs import resolve
from lambdamu.api.rates import Rates
from lambdamu.api.rates.estimating import estimate_rates
from lambdamu.api.results import several
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import Label
from lambdamu.core.units import check_result_unit, seconds_per
from lambdamu.estimate.fitters import fitter_of, stays_of
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.fits.table import unit_of_ages
from lambdamu.ingest.store.timing import with_stored_timing
from lambdamu.ingest.watching import watching
from lambdamu.report.frames import DataFrame
from lambdamu.report.rates.sequence_frame import sequence_frame


@takes_settings
def read_sequences(
    logs: Any, by: str | Sequence[str] = (), *, unit: str = "s", **reading: Any
) -> DataFrame:
    """Every unbroken stretch of one state in `logs`, as `Rates.sequences` has them, with no fit.

    `attrs` has the `caveats` of reading, and the account of the `rows_read`.
    """
    sources, options, ledger = resolve(logs, reading)
    columns, unit = list(several(by)), check_result_unit(unit)
    with watching(sources):
        timeline, read = read_timeline(sources, with_stored_timing(sources, options), columns)
    ledger.add(read.ledger)
    frame = sequence_frame(timeline, read.origins, columns, read.state_names, unit)
    caveats = {own.code: own.message for own in (*ledger.caveats(), *timeline.caveats)}
    frame.attrs |= {"caveats": caveats, "rows_read": ledger.totals()}
    return frame


def fit_durations(
    durations: Any,
    ended: Any = True,
    *,
    unit: str,
    at: str | float | Sequence[str | float] = (),
    confidence: float = 0.95,
) -> Rates:
    """The exponential, Weibull and lognormal fits of independent `durations` in `unit`.

    Each is watched from its beginning. Where `ended` is false, it was still going on. The results
    are those of lives, so the end is called a failure, even if it is that of an outage.
    """
    import pandas as pd

    are_series = isinstance(durations, pd.Series) and isinstance(ended, pd.Series)
    if are_series and not durations.index.equals(ended.index):
        cause = "durations and ended have different indexes, so which go together is unclear."
        raise InputError(cause, "Take both from one DataFrame, or give ended.to_numpy().")
    ages = _as_list(durations, "durations")
    flags = _as_list(ended, "ended") if hasattr(ended, "__iter__") else [ended] * len(ages)
    if len(flags) != len(ages):
        cause = f"There are {len(ages)} durations, and {len(flags)} values of ended."
        raise InputError(cause, "Give one for each.")
    table = pd.DataFrame({"duration": ages, "failed": flags})
    if table.duration.dtype.kind == "m":
        table["duration"] /= pd.Timedelta(seconds=seconds_per(unit))
    for row, (age, flag) in enumerate(zip(table.duration, flags, strict=True), 1):
        if not (isinstance(age, Real) and 0 < float(age) < math.inf):
            remedy = "Correct it, or leave it out."
            raise InputError(f"{quoted(age)} is no duration above 0.", remedy, f"row {row}")
        if pd.isna(flag) or flag not in (0, 1):
            raise InputError(
                f"{quoted(flag)} is neither true nor false.", "Correct ended.", f"row {row}"
            )
    table["failed"] = table.failed.astype(bool)
    reading: dict[str, Any] = {"age": "duration", "state": "failed", "exposure_unit": unit}
    return estimate_rates(table, at=at, confidence=confidence, **reading)


def to_lifelines(
    rates: Rates, family: str = "weibull", *, event: str = "failure", **condition: Label
) -> Any:
    """lifelines' own fitter of the times until `event`, in the unit of `rates`.

    `family` is exponential, weibull, lognormal or kaplan_meier. Where `rates` has no such fit, this
    is refused. Name the condition, as in `rain=75`, if there are several.
    """
    if not isinstance(rates, Rates):
        raise InputError("needs estimated rates.", "Use estimate_rates.", "to_lifelines")
    is_of_lives = bool(rates._lives) and event == "failure"
    if not (is_of_lives or rates._timeline):
        cause = "There are no such times: a rates file and counts have none, and lives no repairs."
        raise InputError(cause, "Estimate from the log, or from the lives.")
    unit = rates.settings["unit"]
    stays = stays_of(rates._lives, rates._timeline, rates.settings, event, condition)
    return fitter_of(stays, family, unit_of_ages(rates.rows, unit) if is_of_lives else unit)


def _as_list(values: Any, name: str) -> list[Any]:
    if isinstance(values, str | dict) or getattr(values, "ndim", 1) != 1:
        raise InputError("is not one column of values.", "Give a list, array or Series.", name)
    try:
        return list(values)
    except TypeError:
        raise InputError("is only one value.", "Give a list, array or Series.", name) from None
