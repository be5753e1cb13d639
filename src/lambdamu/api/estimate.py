"""`estimate_rates`: from logs to rates, which can be compared with an earlier release."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from lambdamu.api.arguments import checks_types
from lambdamu.api.logs import reading_logs, reading_options_for
from lambdamu.api.rates import Rates, as_rates
from lambdamu.api.results import several
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.exposures import exposure_unit
from lambdamu.core.labels import as_condition
from lambdamu.core.results import Condition
from lambdamu.core.units import check_confidence, check_result_unit, parse_time, seconds_per
from lambdamu.estimate.methods.hidden_markov import parse_misjudged
from lambdamu.estimate.rates import rates_from_logs
from lambdamu.estimate.releases import compare_releases
from lambdamu.estimate.releases.comparability import (
    caveats_on_old_rows,
    check_comparable,
    stored_thresholds_s,
)
from lambdamu.estimate.table import EstimatedRates, RatesRequest
from lambdamu.fits.formula import parse_formula, variables_of
from lambdamu.fits.names import LIFELINES_METHODS
from lambdamu.fits.rates_file import is_rates_file
from lambdamu.fits.table import unit_of_ages
from lambdamu.ingest.columns.conditions import Bins, parse_bins
from lambdamu.ingest.options import ReadingOptions, as_several
from lambdamu.ingest.store.part import with_stored_options
from lambdamu.ingest.unrepaired.tables import unrepaired_layout
from lambdamu.safety.rate_requirements import rate_verdicts
from lambdamu.safety.requirements import split_requirement


@checks_types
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
    exact_states: str | Sequence[str] = (),
    longer_than: str | float | Sequence[str | float] = (),
    misjudged: str | float | tuple[float, float] | None = None,
    new_at_start: bool = False,
    encounters: bool = False,
    against: Any = None,
    require: str | Sequence[str] = (),
    show: str | Sequence[str] = (),
    details: bool = False,
    scheduler: str | None = None,
    **reading: Any,
) -> Rates:
    """Estimate the failure rate, the repair rate and the unavailability under each condition.

    Parameters
    ----------
    logs : path, DataFrame, a list of them, or InspectionLog
        Files, folders, patterns, stores or DataFrames.
    by : str or list of str
        The columns of the conditions. Each combination of their values is estimated apart.
    bins : mapping, str or list of str
        The edges that group a measured column into ranges, as in `{"speed": [50, 80]}` or
        "speed=50,80". The column becomes a condition, unless only `formula` names it.
    confidence : float
        The level of the confidence limits.
    unit : {"s", "min", "h", "d"}, optional
        The unit of time of the results, and of a bare number in `at` or `longer_than`. Default:
        seconds; a table of counts or lives keeps its unit.
    at : time or list of times
        Also give the unavailability at these times, such as "1h"; for lives, the unreliability.
    restart_after : int or list of int
        Also count a new failure after every so many failed inspections in a row.
    formula : str, optional
        Fit the rates as functions of columns, as in "rain + C(geometry)".
    predict : mapping, str, or a list of them
        The conditions for which `formula` predicts the rates, as in `{"rain": 50}` or "rain=50".
    transitions : str or list of str
        With more than two `states`, the only direct transitions, as in "ok:degraded".
    exact_states : str or list of str
        The states for which each entry has a row at its exact time. "none" says that no state has
        such rows.
    longer_than : time or list of times
        Give the rate of the outages that last longer than each of these times.
    misjudged : "estimate", float, or pair of float, optional
        Allow for inspections with a wrong verdict. A pair gives the known probabilities of a false
        alarm and of a missed failure, and one number gives both. "estimate" fits them.
    new_at_start : bool
        Whether each run begins with a new unit, as in a life test.
    encounters : bool
        Whether each run is one object's time in view. That adds the probabilities per encounter,
        and the time to first detection.
    against : Rates, path, or logs, optional
        An earlier release to compare with: its `Rates`, its rates file, or its logs, which are
        read with the same options.
    require : str or list of str
        Requirements to judge, as in "long_outage_rate < 2/h".
    show : str or list of str
        Methods whose results are displayed beside the recommended ones, such as "weibull".
    details : bool
        Also compute the slow methods lifelines_exponential and lifelines_weibull. Naming one in
        `show`, in `require` or in `Rates.row` computes them too.
    scheduler : str, optional
        The address of a Dask cluster that reads the logs.
    **reading
        The reading options of `lambdamu estimate --help`, such as `failed_when="error > 2"`.
        `settings` names a YAML file with the arguments that the call leaves out.

    Returns
    -------
    Rates

    Raises
    ------
    InputError
        If an argument is not valid, or a log cannot be read or can be read in several ways.

    Examples
    --------
    >>> import lambdamu
    >>> rates = lambdamu.estimate_rates(
    ...     "data/drives/release_1.1.parquet",
    ...     by="rain",
    ...     failed_when="empty(offset_m) or abs(offset_m) > 0.5",
    ...     longer_than="1s",
    ...     require="long_outage_rate < 120/h",
    ...     unit="h",
    ... )
    >>> row = rates.row("long_outage_rate", rain=75, time="1s")
    >>> print(f"{row.value:.0f} an hour, and at most {row.high:.0f}")
    71 an hour, and at most 95
    >>> rates.met
    True
    """
    is_unit_named = unit is not None
    unit = check_result_unit("s" if unit is None else unit)
    terms = parse_formula(formula) if formula else []
    condition_columns, bins_by_column = _conditions(several(by), variables_of(terms), bins)
    predicted = [predict] if isinstance(predict, str | Mapping) else predict
    lengths_s = {parse_time(length, "--longer-than", unit) for length in several(longer_than)}
    requirements = [split_requirement(text) for text in several(require)]
    named = [*several(show), *(word for written in requirements for word in written.details)]
    request = RatesRequest(
        by=condition_columns,
        bins=bins_by_column,
        confidence=check_confidence(confidence),
        unit=unit,
        at=several(at),
        restart_after=_checked_restarts(several(restart_after)),
        terms=terms,
        predict=[as_condition(condition, "--predict") for condition in predicted],
        # An empty list in a settings or batch file arrives as "", here and in `exact_states`.
        transitions=[entry for entry in several(transitions) if entry != ""],
        exact_states=_exact_states(several(exact_states)),
        longer_than_s=tuple(sorted(lengths_s)),
        misjudged=None if misjudged is None else parse_misjudged(misjudged),
        new_at_start=new_at_start,
        encounters=encounters,
        is_unit_named=is_unit_named,
        with_lifelines=details or any(name in LIFELINES_METHODS for name in named),
    )
    old_release = [] if against is None else as_several(against)
    estimate = partial(_estimate, request=request, formula=formula, scheduler=scheduler)

    if old := _stored_rates(old_release):
        old_lengths_s = stored_thresholds_s(old, old._file.path if old._file else "against")
        rates = _with_comparison(estimate(logs, reading, old_lengths_s), old, shares_options=False)
    elif old_release:
        new = estimate(logs, reading)
        long_outage_rows = new._source_table.usual_tail
        new_lengths_s = {float(row.time or 0) * seconds_per(unit) for row in long_outage_rows}
        old = estimate(against, reading_options_for(logs, reading), new_lengths_s)
        rates = _with_comparison(new, old, shares_options=True)
    else:
        rates = estimate(logs, reading)
    verdicts = rate_verdicts(requirements, rates._table(), rates.settings["unit"])
    methods = dict.fromkeys(str(row.method) for row in rates.rows)
    for name in several(show):
        if name not in methods:
            cause = f"These rates have no method {quoted(name)}."
            raise InputError(cause, choose_from(name, methods, "methods"), "--show")
    named_methods = tuple(name for name in named if name in methods)
    return replace(rates, requirements=verdicts, _named_methods=named_methods)


def _conditions(
    by: Sequence[str], formula_columns: Sequence[str], bins: Any
) -> tuple[list[str], dict[str, Bins]]:
    """Return the columns of the conditions, and the bins of each column that has some.

    A column with bins is a condition even if `by` lacks it, unless the formula takes it. In `bins`,
    its name may be in another letter case.
    """
    named = [*by, *formula_columns]
    spelling = {name.casefold(): name for name in named}
    bins_by_column = {
        spelling.get(name.casefold(), name): edges for name, edges in parse_bins(bins).items()
    }
    return [*by, *(name for name in bins_by_column if name not in named)], bins_by_column


def _checked_restarts(counts: Sequence[Any]) -> list[int]:
    if not all(isinstance(count, Integral) and 1 <= int(count) < 2**31 for count in counts):
        cause = f"needs a number of inspections, and has {listed(counts)}."
        raise InputError(cause, "Give a whole number of 1 or more.", "--restart-after")
    return [int(count) for count in counts]


def _exact_states(entries: Sequence[Any]) -> list[str] | None:
    """Return the names of the states, an empty list for "none", or None if nothing is said."""
    names = [name.strip() for entry in entries if entry != "" for name in str(entry).split(",")]
    if names == ["none"]:
        return []
    return names or None


def _stored_rates(old_release: Sequence[Any]) -> Rates | None:
    """Return the old release's rates, or None if it is given as logs or not at all."""
    stored = [entry for entry in old_release if isinstance(entry, Rates) or is_rates_file(entry)]
    if stored and len(old_release) > 1:
        cause = f"takes one rates file, or else logs, and has {len(old_release)} values."
        raise InputError(cause, "Give the rates file alone, or only logs.", "--against")
    return as_rates(stored[0]) if stored else None


def _estimate(
    logs: Any,
    reading: Mapping[str, Any],
    other_lengths_s: Collection[float] = (),
    *,
    request: RatesRequest,
    formula: str | None,
    scheduler: str | None,
) -> Rates:
    """Estimate the rates of one release.

    Two releases must have rates of long outages for the same lengths. So unless the request names
    lengths, a log of inspections takes `other_lengths_s`, which are those of the other release.
    """
    with reading_logs(logs, reading) as (sources, options, ledger):
        needs_lengths = other_lengths_s and not request.longer_than_s
        if needs_lengths and not unrepaired_layout(sources, options):
            request = replace(request, longer_than_s=tuple(sorted(other_lengths_s)))
        options = with_stored_options(sources, options)
        estimated = rates_from_logs(sources, options, request, scheduler)
    table, timeline, read = estimated.table, estimated.timeline, estimated.read
    ledger.add(read.ledger)
    return Rates(
        rows=tuple(table.rows),
        caveats=(*ledger.caveats(), *(timeline.caveats if timeline else ()), *table.caveats),
        inputs=tuple(read.inputs),
        settings=_recorded_settings(estimated, options, formula, request.unit),
        recommendation=estimated.recommendation,
        rows_read=ledger.totals(),
        _fits=tuple(table.fits),
        _source_table=table,
        _timeline=timeline,
        _outage_timeline=estimated.decoded or timeline,
        _lives=estimated.lives,
        _origins=tuple(read.origins),
    )


def _recorded_settings(
    estimated: EstimatedRates, options: ReadingOptions, formula: str | None, unit: str
) -> dict[str, Any]:
    """Return the options as the results record them. `unit` is the one that was asked for."""
    request, questions = estimated.request, estimated.questions
    age_unit = exposure_unit(unit_of_ages(estimated.table.rows, unit))
    settings: dict[str, Any] = {"by": list(request.by)}
    if request.bins:
        settings["bins"] = {name: list(bins.edges) or "each" for name, bins in request.bins.items()}
    settings["confidence"] = request.confidence
    settings["unit"] = request.unit
    settings["at"] = [age / age_unit.size for age in questions.at_s]
    settings["restart_after"] = list(questions.restart_after)
    if formula:
        settings["formula"] = formula
        settings["predict"] = request.predict
    if request.transitions:
        settings["transitions"] = list(request.transitions)
    if request.exact_states is not None:
        settings["exact_states"] = list(request.exact_states) or ["none"]
    if request.longer_than_s:
        settings["longer_than"] = [time_s / seconds_per(unit) for time_s in request.longer_than_s]
    if request.misjudged:
        settings["misjudged"] = request.misjudged.known or "estimate"
    if request.new_at_start:
        settings["new_at_start"] = True
    if request.encounters:
        settings["encounters"] = True
    return settings | options.given() | {"states": list(questions.states)}


def _with_comparison(new: Rates, old: Rates, shares_options: bool) -> Rates:
    """Return `new` with its ratios to `old`.

    `shares_options` is true if both were estimated in this call, with the same reading options.
    """
    old_row_caveats = caveats_on_old_rows(old.rows_read, shares_options)
    likeness_caveats = check_comparable(new, old)
    ratios = compare_releases(new._estimates(), old._estimates())
    old_inputs = [replace(source, is_of_old_release=True) for source in old._origin_files()]
    return replace(
        new,
        rows=(*new.rows, *ratios.rows),
        caveats=(*new.caveats, *likeness_caveats, *old_row_caveats, *ratios.caveats),
        inputs=(*new.inputs, *old_inputs),
    )
