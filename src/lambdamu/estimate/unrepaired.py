"""Estimates from tables that have no repairs: counts of failures, and lives of units.

A row of counts gives the failures in some exposure, which is a time, a distance or a number of
demands. A row of lives gives the age at which units failed or were last seen working. This module
groups the rows by condition and collects the results. The estimators are in `estimate.methods`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Ints, rows_by
from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import DEMANDS, DISTANCE, Exposure, ExposureUnit, parse_age
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.parallel import in_processes
from lambdamu.core.results import Condition, Interval
from lambdamu.core.units import TIME
from lambdamu.estimate.methods.counts import count_regression, counted_rate
from lambdamu.estimate.methods.lives import life_results
from lambdamu.estimate.methods.lives.families import grouped_lives
from lambdamu.estimate.methods.recommendation import explain_recommendation
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions, recommended_in
from lambdamu.estimate.sequences.conditions import (
    label_order,
    refuse_thin_conditions,
    with_one_spelling,
)
from lambdamu.estimate.sequences.reducing import LogsRead
from lambdamu.estimate.table import EstimatedRates, RatesRequest, condition_table, formula_table
from lambdamu.fits.formula import variables_of
from lambdamu.fits.table import RateTable
from lambdamu.ingest.columns.runs import groups_of_runs
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.unrepaired.counts import Counts
from lambdamu.ingest.unrepaired.lives import Lives
from lambdamu.ingest.unrepaired.tables import Unrepaired, read_unrepaired

# The name of the result row that holds the total of each kind of exposure. None stands for time.
_TOTAL_NAMES = {None: "observed_time", DISTANCE: "observed_distance", DEMANDS: "demands"}
_FEWEST_CONDITIONS_FOR_PROCESSES = 20


def rates_from_tables(
    sources: Sequence[Source], options: ReadingOptions, request: RatesRequest
) -> EstimatedRates:
    """Read tables of counts or of lives, and estimate their failure rates for each condition."""
    columns = list(dict.fromkeys([*request.by, *variables_of(request.terms)]))
    tables = read_unrepaired(sources, options, columns, request.bins)
    new_index, merged, spelling_caveats = with_one_spelling(tables.conditions, tables.columns)
    tables = replace(tables, condition=new_index[tables.condition], conditions=merged)
    refuse_inapplicable_options(request, "counts" if isinstance(tables.rows, Counts) else "lives")
    if request.new_at_start:
        raise InputError("is for a log of inspections.", "Leave it out.", "--new-at-start")
    table_unit = tables.units[0]
    if not request.is_unit_named and table_unit.exposure is None:
        request = replace(request, unit=table_unit.name)
    if tables.kinds:
        # Different kinds of failure are never pooled, so the kind is always part of the condition.
        others = [name for name in request.by if name in tables.columns and name != tables.kinds]
        request = replace(request, by=[tables.kinds, *others])
    condition_of_row, conditions = _conditions_by(tables, request.by)
    refuse_thin_conditions(conditions, len(tables.rows), request.bins)
    groups = list(zip(conditions, rows_by(condition_of_row, len(conditions)), strict=True))
    read = LogsRead(tables.ledger, tables.inputs, [], TWO_STATES, set())
    if isinstance(tables.rows, Lives):
        lives = [(condition, tables.rows.take(indices)) for condition, indices in groups]
        rates = rates_from_lives(lives, table_unit, request, read)
    else:
        rates = _rates_from_counts(tables, tables.rows, groups, request, read)
    return rates.after_caveats(spelling_caveats)


def rates_from_lives(
    lives: Sequence[tuple[Condition, Lives]],
    unit: ExposureUnit,
    request: RatesRequest,
    read: LogsRead,
) -> EstimatedRates:
    """The estimates for each condition that has at least one unit.

    `unit` is that of the table, and says whether ages are times, distances or numbers of demands.
    """
    lives = [(condition, grouped_lives(units)) for condition, units in lives if units.count.any()]
    if not lives:
        paths = listed(source.path for source in read.inputs)
        raise InputError("Every row has 0 units.", "Check --count.", paths)
    conditions, cohorts = zip(*lives, strict=True)
    in_unit = _with_result_unit(request, unit)
    ages = tuple(parse_age(age, "--at", in_unit.unit) for age in request.at)
    fit = partial(life_results, ages=ages, exposure=unit.exposure, confidence=request.confidence)
    fitted = in_processes(fit, list(cohorts), "Fitting", _FEWEST_CONDITIONS_FOR_PROCESSES)
    parts, recommended = [], []
    for condition, results in zip(conditions, fitted, strict=True):
        parts.append(condition_table(condition, results, in_unit))
        recommended.append((condition, recommended_in(results)))
    table, recommendation = RateTable.join(parts), explain_recommendation(recommended)
    return EstimatedRates(table, recommendation, request, Questions(at_s=ages), None, read, lives)


def refuse_inapplicable_options(request: RatesRequest, layout: str) -> None:
    """Refuse the options that need repairs, or that do not suit the `layout`, counts or lives."""
    given = {
        "--restart-after": request.restart_after,
        "--transitions": request.transitions,
        "--exact-states": request.exact_states,
        "--longer-than": request.longer_than_s,
        "--misjudged": request.misjudged,
        "--encounters": request.encounters,
        "--at": layout == "counts" and request.at,
        "--formula": layout == "lives" and request.terms,
    }
    remedies = {"--at": "Use --model-out, and solve that.", "--formula": "Use --by instead."}
    for option, value in given.items():
        if value:
            remedy = remedies.get(option, "Leave it out.")
            raise InputError(f"does not apply to {layout} without repairs.", remedy, option)


def _conditions_by(tables: Unrepaired, names: Sequence[str]) -> tuple[Ints, list[Condition]]:
    """Group the rows by only the named columns.

    Returns the index of each row's condition, and the conditions in the order of their values.
    """
    positions = [tables.columns.index(name) for name in names]
    reduced = [tuple(labels[i] for i in positions) for labels in tables.conditions]
    distinct = sorted(set(reduced), key=label_order)
    index_of = {labels: index for index, labels in enumerate(distinct)}
    condition_of_row = np.array([index_of[labels] for labels in reduced])[tables.condition]
    return condition_of_row, [dict(zip(names, labels, strict=True)) for labels in distinct]


def _with_result_unit(request: RatesRequest, table_unit: ExposureUnit) -> RatesRequest:
    """Results in time keep the unit of the request. Distances and demands get the table's unit."""
    return replace(request, unit=table_unit.name) if table_unit.exposure else request


def _rates_from_counts(
    tables: Unrepaired,
    counts: Counts,
    groups: Sequence[tuple[Condition, Ints]],
    request: RatesRequest,
    read: LogsRead,
) -> EstimatedRates:
    """The rate per each kind of exposure, for each condition and its rows in `groups`."""
    run_names, run = np.unique(counts.run, return_inverse=True)
    # Failures may cluster by run, and by each group of runs, such as those of one vehicle.
    clusters = np.column_stack([run, groups_of_runs(run_names.tolist())[run]])
    parts, recommended = [], []
    for condition, indices in groups:
        for column, unit in enumerate(tables.units):
            results = _count_results(
                counts.take(indices), clusters[indices], column, unit.exposure, request.confidence
            )
            parts.append(condition_table(condition, results, _with_result_unit(request, unit)))
        recommended.append((condition, recommended_in(results)))
    if request.terms:
        parts.append(_regression_table(tables, counts, clusters, request))
    table = RateTable.join(parts)
    # A leaderboard has two kinds of exposure, and both may raise the same caveat.
    distinct = {(caveat.code, *caveat.condition.items()): caveat for caveat in table.caveats}
    table = replace(table, caveats=list(distinct.values()))
    recommendation = explain_recommendation(recommended)
    return EstimatedRates(table, recommendation, request, Questions(), None, read)


def _count_results(
    counts: Counts, clusters: Ints, column: int, exposure: Exposure, confidence: float
) -> list[MethodResult]:
    """The observed totals, and the failure rate per the exposure in one `column` of the counts."""
    is_known = ~np.isnan(counts.exposure[:, column])
    failures, amounts = counts.failures[is_known], counts.exposure[is_known, column]
    observed = []
    if column == 0:
        observed.append(Estimate("rows", Interval(len(counts))))
        observed.append(Estimate("failures", Interval(round(float(failures.sum())))))
    observed.append(Estimate(_TOTAL_NAMES[exposure], Interval(float(amounts.sum())), TIME))
    rate = counted_rate(failures, amounts, clusters[is_known], exposure, confidence)
    return [MethodResult("observed", observed), rate]


def _regression_table(
    tables: Unrepaired, counts: Counts, clusters: Ints, request: RatesRequest
) -> RateTable:
    """The fit of --formula to the counts, per their first kind of exposure, and its predictions."""
    if tables.kinds:
        _, kinds = _conditions_by(tables, [tables.kinds])
        if len(kinds) > 1:
            cause = f"is for one kind of {tables.kinds}, and there are {len(kinds)}."
            remedy = f"Choose one, as in --where \"{tables.kinds} == 'collisions_vehicle'\"."
            raise InputError(cause, remedy, "--formula")
    condition_of_row, conditions = _conditions_by(tables, variables_of(request.terms))
    result = count_regression(
        counts.failures,
        counts.exposure[:, 0],
        clusters,
        condition_of_row,
        conditions,
        request.terms,
        tables.units[0].exposure,
        request.confidence,
    )
    return formula_table([result], conditions, _with_result_unit(request, tables.units[0]))
