"""Requirements on estimated rates, such as "long_outage_rate < 2/h", in every condition."""

import math
from collections.abc import Iterator, Sequence

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.results import Interval, Row, Verdict
from lambdamu.core.units import parse_time, seconds_per
from lambdamu.estimate.methods.regression.design import Design
from lambdamu.estimate.methods.renewal.rates import RENEWAL
from lambdamu.estimate.methods.renewal.tail_rows import LONG_OUTAGE_RATE
from lambdamu.estimate.rates import RateTable
from lambdamu.models.measures import Measure
from lambdamu.safety.requirements import Requirement
from lambdamu.safety.study import ModelResult

# For each quantity: the rates that it rises with, and those that it falls with.
_MOVES_WITH = {
    "failure_rate": (["failure_rate"], []),
    "repair_rate": (["repair_rate"], []),
    "mttf": ([], ["failure_rate"]),
    "mttr": ([], ["repair_rate"]),
    "unavailability": (["failure_rate"], ["repair_rate"]),
    LONG_OUTAGE_RATE: (["failure_rate"], []),
}
_OTHER_SIDE = {"low": "high", "high": "low"}
_HOW_TO_NAME = (
    "In brackets, name a method as in unavailability(panel), a time of --longer-than as in "
    "long_outage_rate(3s), or a transition as in rate(ok:lost) or rate(ok:lost, panel)."
)


def rate_verdicts(
    requirements: Sequence[Requirement], table: RateTable, unit: str
) -> tuple[Verdict, ...]:
    """Each requirement, judged on the recommended rows unless it names a method."""
    verdicts = []
    for requirement in requirements:
        results = list(_results(requirement, table, unit))
        if not results:
            raise _no_such_rows(requirement, table)
        if requirement.quantity == LONG_OUTAGE_RATE:
            _refuse_pooling(results, table)
        verdicts.append(requirement.verdict(results, unit))
    return tuple(verdicts)


def _refuse_pooling(results: Sequence[ModelResult], table: RateTable) -> None:
    """A formula predicts no long outages, and the mean over its conditions would hide the worst."""
    variables = (name for fit in table.fits if fit.design for name in Design.of(fit).variables)
    if pooled := [name for name in dict.fromkeys(variables) if name not in results[0].condition]:
        raise InputError(
            f"A formula does not predict {LONG_OUTAGE_RATE}, so it would be judged only on the "
            f"mean over {listed(pooled)}.",
            f"Add --by {','.join(pooled)}, or leave out --formula.",
            "--require",
        )


def _results(requirement: Requirement, table: RateTable, unit: str) -> Iterator[ModelResult]:
    """The rows that it is about, each as a result of its own measure."""
    measure = Measure(requirement.quantity, requirement.state)
    details = [word.strip() for word in (requirement.state or "").split(",") if word.strip()]
    methods = {row.method for row in table.rows} & set(details)
    rows = [row for row in table.rows if row.quantity == requirement.quantity and not row.term]
    if methods:
        rows = [row for row in rows if row.method in methods and row.time is None]
    else:
        rows = _judged_by_default(rows, table)
    for detail in set(details) - methods:
        rows = [row for row in rows if _is_about(row, detail, unit)]
    for row in rows:
        per_s = seconds_per(unit) ** measure.power
        numbers = (
            math.nan if x is None else float(x) * per_s for x in (row.value, row.low, row.high)
        )
        # Naming renewal names no assumption that would stand in for the tail.
        unproven = () if methods - {RENEWAL} else _unproven(row, table)
        yield ModelResult(measure, Interval(*numbers), row.condition, True, unproven)


def _judged_by_default(rows: Sequence[Row], table: RateTable) -> list[Row]:
    """The recommended rows, a formula's predictions, and any observed share that differs."""
    regressions = [fit.method for fit in table.fits if fit.design and fit.longest_s is not None]
    fast = [c.condition for c in table.caveats if c.code == "conditions_change_fast"]
    return [
        row
        for row in rows
        if row.recommended
        or row.method in regressions
        or (row.method == RENEWAL and row.time is None and row.condition in fast)
    ]


def _is_about(row: Row, detail: str, unit: str) -> bool:
    if row.quantity == LONG_OUTAGE_RATE and row.time is not None:
        return math.isclose(row.time * seconds_per(unit), parse_time(detail, "--require", unit))
    return row.from_state is not None and detail == f"{row.from_state}:{row.to_state}"


def _unproven(row: Row, table: RateTable) -> tuple[str, ...]:
    """The limits of `row` that its log is too short to vouch for."""
    own_rate = [f"{row.from_state}:{row.to_state}_rate"], list[str]()
    rises_with, falls_with = _MOVES_WITH.get(row.quantity, own_rate)
    sides = []
    for fit in (fit for fit in table.fits if fit.recommended and fit.condition == row.condition):
        for rate, side in (fit.unproven or {}).items():
            sides += [side] * (rate in rises_with) + [_OTHER_SIDE[side]] * (rate in falls_with)
    return tuple(sides)


def _no_such_rows(requirement: Requirement, table: RateTable) -> InputError:
    known = dict.fromkeys(row.quantity for row in table.rows if row.recommended)
    if requirement.quantity == LONG_OUTAGE_RATE and LONG_OUTAGE_RATE not in known:
        remedy = "Say how long with --longer-than, as in --longer-than 1s."
    elif requirement.quantity in known:
        remedy = _HOW_TO_NAME
    else:
        remedy = choose_from(requirement.quantity, known, "quantities")
    return InputError(
        f"{quoted(requirement.subject)} is not among the results.", remedy, "--require"
    )
