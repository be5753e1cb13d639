"""Requirements on estimated rates, such as "long_outage_rate < 2/h", in every condition."""

import math
import re
from collections.abc import Sequence

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.exposures import (
    ExposureUnit,
    amount_in,
    exposure_unit,
    parse_age,
    unit_of_result,
)
from lambdamu.core.results import Row, Verdict, scaled_numbers
from lambdamu.estimate.caveats import OF_THE_OLD, unproven_limits
from lambdamu.estimate.methods.lives.families import B10_LIFE, UNRELIABILITY
from lambdamu.estimate.methods.regression.design import Design
from lambdamu.estimate.methods.renewal.rates import RENEWAL
from lambdamu.estimate.methods.renewal.tail_rows import LONG_OUTAGE_RATE
from lambdamu.estimate.pooling import DETECTORS_POOLED
from lambdamu.estimate.releases.comparison import AGAINST
from lambdamu.estimate.table import RateTable, unit_of_ages
from lambdamu.models.measures import Measure
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.requirements import WrittenRequirement, show_subject

_WITH_A_TIME = (LONG_OUTAGE_RATE, f"{LONG_OUTAGE_RATE}_ratio", UNRELIABILITY)
_HOW_TO_NAME = (
    "In brackets, name a method as in unavailability(panel), a time of --longer-than as in "
    "long_outage_rate(3s), or a transition as in rate(ok:lost) or rate(ok:lost, panel)."
)


def rate_verdicts(
    requirements: Sequence[WrittenRequirement], table: RateTable, unit: str
) -> tuple[Verdict, ...]:
    """Each requirement, judged on the recommended rows unless it names a method."""
    verdicts = []
    for written in requirements:
        _refuse_several_detectors(table, is_ratio=written.quantity.endswith("_ratio"))
        rows, methods = _rows_for(written, table, unit)
        # The usual lengths move with the longest outage, so nothing is required of them.
        has_lengths = any(row.quantity == LONG_OUTAGE_RATE for row in table.rows)
        if not rows or (written.quantity.startswith(LONG_OUTAGE_RATE) and not has_lengths):
            raise _no_such_rows(written, table)
        own = _unit_for(written, rows, unit)
        results = [
            _result(written, row, methods, table)
            for row in rows
            if unit_of_result(row.unit).exposure == own.exposure
        ]
        if written.quantity == LONG_OUTAGE_RATE:
            _refuse_pooling(results, table, LONG_OUTAGE_RATE)
        elif any(caveat.code == "level_without_failures" for caveat in table.caveats):
            _refuse_pooling(results, table, "a level without failures")
        verdicts.append(written.in_unit(own.name).verdict(results, own.name))
    return tuple(verdicts)


def _unit_for(written: WrittenRequirement, rows: Sequence[Row], unit: str) -> ExposureUnit:
    """That of the rows; where they are per distance and per time, the limit says which."""
    units = {(own := unit_of_result(row.unit)).exposure: own for row in rows if row.unit}
    if len(units) < 2:
        return next(iter(units.values()), exposure_unit(unit))
    if not re.search(r"[^\W\d]\s*$", written.limit):
        raise InputError(
            f"{quoted(written.text)} has no unit, and the results are per distance and per time.",
            "Write the limit like 0.1/km or 2/h.",
            "--require",
        )
    amount = amount_in(written.limit)
    return units.get(amount[2].exposure if amount else None, exposure_unit(unit))


def _refuse_several_detectors(table: RateTable, is_ratio: bool) -> None:
    codes = (DETECTORS_POOLED, *[OF_THE_OLD + DETECTORS_POOLED] * is_ratio)
    for caveat in (caveat for caveat in table.caveats if caveat.code in codes):
        cause = "is not judged on several detectors at once, as a good one would hide a bad one."
        raise InputError(cause, caveat.message, "--require")


def _refuse_pooling(results: Sequence[ModelResult], table: RateTable, lacking: str) -> None:
    """Where a formula has no prediction, the mean over its conditions would hide the worst."""
    variables = (name for fit in table.fits if fit.design for name in Design.of(fit).variables)
    if pooled := [name for name in dict.fromkeys(variables) if name not in results[0].condition]:
        raise InputError(
            f"A formula does not predict {lacking}, so it would be judged only on the "
            f"mean over {listed(pooled)}.",
            f"Add {' '.join(f'--by {name}' for name in pooled)}, or leave out --formula.",
            "--require",
        )


def _rows_for(
    written: WrittenRequirement, table: RateTable, unit: str
) -> tuple[list[Row], set[str]]:
    """The rows that it is about, and the methods that it names."""
    details = {word.strip() for word in (written.state or "").split(",") if word.strip()}
    methods = {str(row.method) for row in table.rows} & details
    rows = [row for row in table.rows if row.quantity == written.quantity and not row.term]
    if methods:
        rows = [row for row in rows if row.method in methods]
        rows = [row for row in rows if row.time is None or row.quantity == UNRELIABILITY]
    else:
        rows = _judged_by_default(rows, table)
    of_ages = unit_of_ages(table.rows, unit)
    for detail in details - methods:
        rows = [row for row in rows if _is_about(row, detail, of_ages)]
    return rows, methods


def _result(
    written: WrittenRequirement, row: Row, methods: set[str], table: RateTable
) -> ModelResult:
    """`row` as a result of its own measure."""
    measure = Measure(written.quantity, written.state)
    size = unit_of_result(row.unit).size ** measure.power
    # Naming renewal names no assumption that would stand in for the tail.
    unproven = () if methods - {RENEWAL} else _unproven(row, table)
    return ModelResult(measure, scaled_numbers(row, size), row.condition, True, unproven)


def _judged_by_default(rows: Sequence[Row], table: RateTable) -> list[Row]:
    """The recommended rows, a formula's predictions, and any observed share that differs."""
    regressions = [fit.method for fit in table.fits if fit.design and fit.longest_s is not None]
    fast = [c.condition for c in table.caveats if c.code == "conditions_change_fast"]
    return [
        row
        for row in rows
        if row.recommended
        or row.method in (AGAINST, *regressions)
        or (row.method == RENEWAL and row.time is None and row.condition in fast)
    ]


def _is_about(row: Row, detail: str, unit: str) -> bool:
    if row.quantity in _WITH_A_TIME and row.time is not None:
        return math.isclose(
            row.time * exposure_unit(unit).size, parse_age(detail, "--require", unit)
        )
    return row.from_state is not None and detail == f"{row.from_state}:{row.to_state}"


def _unproven(row: Row, table: RateTable) -> tuple[str, ...]:
    """The limits of `row` that its log is too short to vouch for."""
    name = f"{row.from_state}:{row.to_state}_rate" if row.from_state else row.quantity
    return unproven_limits(name, [fit for fit in table.fits if fit.condition == row.condition])


def _no_such_rows(written: WrittenRequirement, table: RateTable) -> InputError:
    known = dict.fromkeys(r.quantity for r in table.rows if r.recommended or r.method == AGAINST)
    quantity = written.quantity
    if quantity.endswith("_ratio") and not any(row.method == AGAINST for row in table.rows):
        remedy = "Name the old release with --against."
    elif quantity.removesuffix("_ratio") == LONG_OUTAGE_RATE and LONG_OUTAGE_RATE not in known:
        remedy = "Say how long with --longer-than, as in --longer-than 1s."
    elif quantity in known:
        remedy = _HOW_TO_NAME
    elif quantity == UNRELIABILITY and B10_LIFE in known:
        remedy = "Say by which age with --at."
    elif quantity == "failure_rate" and B10_LIFE in known:
        remedy = (
            "Lives need not have a constant rate. To assume one, write failure_rate(exponential)."
        )
    else:
        remedy = choose_from(quantity, known, "quantities")
    subject = show_subject(quantity, written.state)
    return InputError(f"{quoted(subject)} is not among the results.", remedy, "--require")
