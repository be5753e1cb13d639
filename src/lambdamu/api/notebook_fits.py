"""The public functions of `lambdamu.estimate`: sequences, fits of durations, and lifelines."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from lambdamu.api.arguments import checks_types
from lambdamu.api.estimate import estimate_rates
from lambdamu.api.logs import reading_logs
from lambdamu.api.rates import Rates
from lambdamu.api.results import several
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import Label
from lambdamu.core.units import check_result_unit, seconds_per
from lambdamu.estimate.fitters import fitter_of, sojourns_until
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.fits.table import unit_of_ages
from lambdamu.ingest.store.part import with_stored_options
from lambdamu.report.frames import DataFrame
from lambdamu.report.rates.sequence_frame import sequence_frame


@checks_types
@takes_settings
def read_sequences(
    logs: Any, by: str | Sequence[str] = (), *, unit: str = "s", **reading: Any
) -> DataFrame:
    """Return every sequence in the logs, without fitting anything.

    A sequence is an unbroken run of one state. Of redundant channels, these are the system's.

    Parameters
    ----------
    logs : path, DataFrame, a list of them, or InspectionLog
        Files, folders, patterns, stores or DataFrames.
    by : str or list of str
        The columns of the conditions.
    unit : {"s", "min", "h", "d"}
        The unit of the times and durations.
    **reading
        The reading options and `settings`, as for `lambdamu.read_log`.

    Returns
    -------
    DataFrame
        A row for each sequence, as from `Rates.sequences`. Its `attrs` hold the `caveats` of
        reading, and the account of the `rows_read`.

    Examples
    --------
    >>> from lambdamu.estimate import read_sequences
    >>> sequences = read_sequences("data/lane_rain.csv", by="rain")
    >>> sequences[sequences.state == "failed"].groupby("rain").duration.max().to_dict()
    {0: 20.0, 25: 25.0, 75: 20.0, 100: 30.0}
    """
    columns = list(several(by))
    unit = check_result_unit(unit)
    with reading_logs(logs, reading) as (sources, options, ledger):
        timeline, read = read_timeline(sources, with_stored_options(sources, options), columns)
    ledger.add(read.ledger)
    frame = sequence_frame(timeline, read.origins, columns, read.state_names, unit)
    caveats = {caveat.code: caveat.message for caveat in (*ledger.caveats(), *timeline.caveats)}
    frame.attrs |= {"caveats": caveats, "rows_read": ledger.totals()}
    return frame


@checks_types
def fit_durations(
    durations: Any,
    ended: Any = True,
    *,
    unit: str,
    at: str | float | Sequence[str | float] = (),
    confidence: float = 0.95,
) -> Rates:
    """Fit exponential, Weibull and lognormal distributions to independent durations.

    Each duration must have been observed from its beginning. The durations are treated as lives, so
    the results call their end a failure, even if it is the end of an outage.

    Parameters
    ----------
    durations : list, array or Series
        Numbers above 0 in `unit`, or timedeltas.
    ended : bool, or list, array or Series of bool
        False for a duration that is right-censored: it was still going on when last observed.
    unit : str
        The unit of the durations, and of the results.
    at : time or list of times
        Also give the probability of having ended by these times, as the `unreliability`.
    confidence : float
        The level of the confidence limits.

    Returns
    -------
    Rates
        Their `mttf` is the mean duration.

    Raises
    ------
    InputError
        If a value is not valid, or `durations` and `ended` do not match.

    Examples
    --------
    >>> from lambdamu.estimate import fit_durations
    >>> repairs = fit_durations([1.2, 0.4, 3.0, 2.2, 0.9, 5.0], [1, 1, 1, 1, 1, 0], unit="h")
    >>> round(repairs.row("mttf", method="exponential").value, 2)
    2.54
    """
    table = _table_of_lives(durations, ended, unit)
    reading: dict[str, Any] = {"age": "duration", "state": "failed", "exposure_unit": unit}
    return estimate_rates(table, at=at, confidence=confidence, **reading)


@checks_types
def to_lifelines(
    rates: Rates, family: str = "weibull", *, event: str = "failure", **condition: Label
) -> Any:
    """Return a fitted lifelines object for the times until an event, to plot or work on.

    Parameters
    ----------
    rates : Rates
        An estimate from a log of inspections or from lives. It must not come from a rates file.
    family : {"exponential", "weibull", "lognormal", "kaplan_meier"}
        The kind of fitter.
    event : {"failure", "repair"}
        The event that ends the times.
    **condition
        The condition, as in `rain=75`, if `rates` has several.

    Returns
    -------
    lifelines fitter
        It is in the unit of `rates`. Its `lambda_` is a scale, and not a rate. Its parameters are
        fitted to the intervals between inspections; lifelines' `qq_plot` and `cdf_plot` hold them
        against the middles of those intervals.

    Raises
    ------
    InputError
        If `rates` has no such times, or the condition is not clear.
    NoTrustworthyAnswer
        If the times allow no fit of this family.

    Examples
    --------
    >>> import lambdamu
    >>> from lambdamu.estimate import to_lifelines
    >>> from lifelines.plotting import qq_plot
    >>> rates = lambdamu.estimate_rates(
    ...     "data/drives/release_1.1.parquet", by="rain", failed_when="empty(offset_m)",
    ...     longer_than="1s", unit="h",
    ... )
    >>> fitter = to_lifelines(rates, "weibull", event="failure", rain=75)
    >>> print(f"shape {fitter.rho_:.1f}")
    shape 1.0
    >>> axes = qq_plot(fitter)
    """
    is_of_lives = bool(rates._lives) and event == "failure"
    if not (is_of_lives or rates._timeline):
        cause = (
            "There are no such times: rates files and counts have none, and lives have no repairs."
        )
        raise InputError(cause, "Estimate from the log, or from the lives.")
    unit = rates.settings["unit"]
    sojourns = sojourns_until(rates._lives, rates._timeline, rates.settings, event, condition)
    return fitter_of(sojourns, family, unit_of_ages(rates.rows, unit) if is_of_lives else unit)


def _table_of_lives(durations: Any, ended: Any, unit: str) -> DataFrame:
    """Check the arguments of `fit_durations`, and return them as a table of lives."""
    import pandas as pd

    are_series = isinstance(durations, pd.Series) and isinstance(ended, pd.Series)
    if are_series and not durations.index.equals(ended.index):
        cause = "durations and ended have different indexes, so which go together is unclear."
        raise InputError(cause, "Take both from one DataFrame, or give ended.to_numpy().")
    durations = _as_list(durations, "durations")
    ended = _as_list(ended, "ended") if hasattr(ended, "__iter__") else [ended] * len(durations)
    if len(ended) != len(durations):
        cause = f"There are {len(durations)} durations, and {len(ended)} values of ended."
        raise InputError(cause, "Give one for each.")
    table = pd.DataFrame({"duration": durations, "failed": ended})
    if pd.api.types.is_timedelta64_dtype(table.duration):
        table["duration"] /= pd.Timedelta(seconds=seconds_per(unit))
    for row, (duration, has_ended) in enumerate(zip(table.duration, ended, strict=True), 1):
        if not (isinstance(duration, Real) and 0 < float(duration) < math.inf):
            cause = f"{quoted(duration)} is not a duration above 0."
            raise InputError(cause, "Correct it, or leave it out.", f"row {row}")
        if pd.isna(has_ended) or has_ended not in (0, 1):
            cause = f"{quoted(has_ended)} is neither true nor false."
            raise InputError(cause, "Correct ended.", f"row {row}")
    return table.astype({"failed": bool})


def _as_list(values: Any, name: str) -> list[Any]:
    if isinstance(values, str | bytes | dict) or getattr(values, "ndim", 1) != 1:
        raise InputError("is not one column of values.", "Give a list, array or Series.", name)
    try:
        return list(values)
    except TypeError:
        raise InputError("is only one value.", "Give a list, array or Series.", name) from None
