"""From counts, and from lives, to their rates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Ints, rows_by
from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import DEMANDS, DISTANCE, Exposure, ExposureUnit, parse_age
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.parallel import in_processes
from lambdamu.core.results import Condition, Interval, Label
from lambdamu.core.units import TIME
from lambdamu.estimate.methods.counts.rates import counted_rate
from lambdamu.estimate.methods.counts.regression import count_regression
from lambdamu.estimate.methods.lives.families import grouped
from lambdamu.estimate.methods.lives.results import life_results
from lambdamu.estimate.methods.recommendation import explain_recommendation
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions, recommended_in
from lambdamu.estimate.sequences.conditions import (
    label_order,
    refuse_thin_conditions,
    with_one_spelling,
)
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.table import EstimatedRates, RatesRequest, condition_table, formula_table
from lambdamu.fits.formula import variables_of
from lambdamu.fits.table import RateTable
from lambdamu.ingest.columns.runs import groups_of_runs
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.unrepaired.counts import Counts
from lambdamu.ingest.unrepaired.lives import Lives
from lambdamu.ingest.unrepaired.tables import Unrepaired, read_unrepaired

TOTAL_OF = {None: "observed_time", DISTANCE: "observed_distance", DEMANDS: "demands"}
_FEWEST_CONDITIONS_FOR_PROCESSES = 20


def rates_from_tables(
    sources: Sequence[Source], options: ReadingOptions, request: RatesRequest
) -> EstimatedRates:
    """Read tables of counts or of lives, by the columns of both the conditions and the formula."""
    columns = list(dict.fromkeys([*request.by, *variables_of(request.terms)]))
    found = read_unrepaired(sources, options, columns, request.bins)
    number, merged, spellings = with_one_spelling(found.conditions, found.columns)
    found = replace(found, condition=number[found.condition], conditions=merged)
    is_counts = isinstance(found.rows, Counts)
    refuse_questions(request, "counts" if is_counts else "lives")
    if request.new_at_start:
        raise InputError("is for a log of inspections.", "Leave it out.", "--new-at-start")
    first, *_ = found.units
    if not request.is_unit_named and first.exposure is None:
        request = replace(request, unit=first.name)
    if found.kinds:
        by = [name for name in request.by if name in found.columns and name != found.kinds]
        request = replace(request, by=[found.kinds, *by])
    condition, conditions = _by_columns(found, request.by)
    refuse_thin_conditions(conditions, len(found.rows), request.bins)
    rows = rows_by(condition, len(conditions))
    read = LogsRead(found.ledger, found.inputs, [], TWO_STATES, set())
    if isinstance(found.rows, Lives):
        lives = [(own, found.rows.take(i)) for own, i in zip(conditions, rows, strict=True)]
        estimated = rates_from_lives(lives, first, request, read)
    else:
        estimated = _from_counts(found, found.rows, conditions, rows, request, read)
    return estimated.after_caveats(spellings)


def rates_from_lives(
    lives: Sequence[tuple[Condition, Lives]],
    unit: ExposureUnit,
    request: RatesRequest,
    read: LogsRead,
) -> EstimatedRates:
    """For each condition that has a unit. Their ages are in the exposure of `unit`."""
    lives = [(condition, grouped(own)) for condition, own in lives if own.count.any()]
    if not lives:
        raise InputError(
            "Every row has 0 units.", "Check --count.", listed(i.path for i in read.inputs)
        )
    in_unit = _in_unit(request, unit)
    ages = tuple(parse_age(age, "--at", in_unit.unit) for age in request.at)
    work = partial(life_results, ages=ages, exposure=unit.exposure, confidence=request.confidence)
    results = in_processes(
        work, [own for _, own in lives], "Fitting", _FEWEST_CONDITIONS_FOR_PROCESSES
    )
    by_condition = [(condition, own) for (condition, _), own in zip(lives, results, strict=True)]
    table = RateTable.join([condition_table(*own, in_unit) for own in by_condition])
    recommendation = explain_recommendation([(c, recommended_in(own)) for c, own in by_condition])
    return EstimatedRates(table, recommendation, request, Questions(at_s=ages), None, read, lives)


def refuse_questions(request: RatesRequest, layout: str) -> None:
    """Those that need repairs, and those that only the other layout answers."""
    asked = {
        "--restart-after": request.restart_after,
        "--transitions": request.transitions,
        "--exact-states": request.exact_states,
        "--longer-than": request.longer_than_s,
        "--misjudged": request.misjudged,
        **({"--at": request.at} if layout == "counts" else {"--formula": request.terms}),
    }
    remedies = {"--at": "Use --model-out, and solve that.", "--formula": "Use --by instead."}
    for option in (option for option, value in asked.items() if value):
        remedy = remedies.get(option, "Leave it out.")
        raise InputError(f"does not apply to {layout} without repairs.", remedy, option)


def _by_columns(found: Unrepaired, names: Sequence[str]) -> tuple[Ints, list[Condition]]:
    """Each row's condition in only some of the columns, and these in the order of their values."""
    positions = [found.columns.index(name) for name in names]
    shortened = [tuple(labels[i] for i in positions) for labels in found.conditions]
    kept: list[tuple[Label, ...]] = sorted(set(shortened), key=label_order)
    number = {labels: i for i, labels in enumerate(kept)}
    condition = np.array([number[labels] for labels in shortened])[found.condition]
    return condition, [dict(zip(names, labels, strict=True)) for labels in kept]


def _in_unit(request: RatesRequest, unit: ExposureUnit) -> RatesRequest:
    """Results per time are in the unit that was asked for, and others in that of the table."""
    return replace(request, unit=unit.name) if unit.exposure else request


def _from_counts(
    found: Unrepaired,
    counts: Counts,
    conditions: Sequence[Condition],
    rows: Sequence[Ints],
    request: RatesRequest,
    read: LogsRead,
) -> EstimatedRates:
    names, run = np.unique(counts.run, return_inverse=True)
    run = np.column_stack([run, groups_of_runs(names.tolist())[run]])
    parts, best = [], []
    for condition, own in zip(conditions, rows, strict=True):
        for position, unit in enumerate(found.units):
            results = _counted(
                counts.take(own), run[own], position, unit.exposure, request.confidence
            )
            parts.append(condition_table(condition, results, _in_unit(request, unit)))
        best.append((condition, recommended_in(results)))
    if request.terms:
        parts.append(_by_formula(found, counts, run, _in_unit(request, found.units[0])))
    table = RateTable.join(parts)
    # Each exposure of a leaderboard may raise the same caveat.
    caveats = {(c.code, *c.condition.items()): c for c in table.caveats}
    table = replace(table, caveats=list(caveats.values()))
    return EstimatedRates(table, explain_recommendation(best), request, Questions(), None, read)


def _counted(
    counts: Counts, run: Ints, position: int, exposure: Exposure, confidence: float
) -> list[MethodResult]:
    """What was observed, and the rate over the exposure at `position`."""
    amounts = counts.exposure[:, position]
    is_known = ~np.isnan(amounts)
    failures, amounts = counts.failures[is_known], amounts[is_known]
    totals = {"rows": len(counts), "failures": round(float(failures.sum()))} if not position else {}
    observed = [Estimate(name, Interval(total)) for name, total in totals.items()]
    observed.append(Estimate(TOTAL_OF[exposure], Interval(float(amounts.sum())), TIME))
    rate = counted_rate(failures, amounts, run[is_known], exposure, confidence)
    return [MethodResult("observed", observed), rate]


def _by_formula(found: Unrepaired, counts: Counts, run: Ints, request: RatesRequest) -> RateTable:
    """Over the first exposure."""
    variables = variables_of(request.terms)
    if found.kinds and len(kinds := _by_columns(found, [found.kinds])[1]) > 1:
        raise InputError(
            f"is for one kind of {found.kinds}, and there are {len(kinds)}.",
            f"Choose one, as in --where \"{found.kinds} == 'collisions_vehicle'\".",
            "--formula",
        )
    condition, conditions = _by_columns(found, variables)
    result = count_regression(
        counts.failures,
        counts.exposure[:, 0],
        run,
        condition,
        conditions,
        request.terms,
        found.units[0].exposure,
        request.confidence,
    )
    return formula_table([result], conditions, request)
