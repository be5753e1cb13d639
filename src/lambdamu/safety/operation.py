"""Results per time of operation, and the risk of --given-not: each is divided by a share of time.

Where a model marks states as out of operation, its risk, unavailability and failure frequency are
those of all states over the share of time in the others. Waiting in a safe state then improves
none of them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.models.kind import ModelKind, Solver
from lambdamu.models.machine import Numbers
from lambdamu.models.measures import (
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    KEPT,
    PER_TIME_OF_OPERATION,
    PROBABILITIES,
    Measure,
)


def out_of_operation(kind: ModelKind) -> Flags:
    """Which of the model's `state_names` do not count as time of operation."""
    return np.isin(kind.state_names, kind.not_operating)


def counts_calendar_time(kind: ModelKind, measure: Measure) -> bool:
    """Whether time out of operation makes `measure` look better, and cannot be taken out of it."""
    has_no_shares = measure.quantity in AVERAGES and not kind.state_names
    is_calendar_mttf = measure.quantity == "mttf" and not kind.MTTF_IN_OPERATION
    is_by_a_time = measure.quantity in ("unreliability", "reach_max", "reach_min")
    return bool(kind.not_operating) and (is_calendar_mttf or is_by_a_time or has_no_shares)


def divisors_of(
    measures: Sequence[Measure],
    solver: Solver,
    kind: ModelKind,
    numbers: Callable[[], Numbers],
    given_not: Flags,
) -> Floats:
    """The share of time that each measure is divided by, with its limits in two more rows."""
    table, idle = np.ones((3, len(measures))), out_of_operation(kind)
    averages = [i for i, m in enumerate(measures) if m.quantity in AVERAGES and idle.any()]
    if averages:
        # The mean time out of operation is the down time of the model that is down just there.
        asked = [Measure(AVERAGE_UNAVAILABILITY, None, measures[i].time_s) for i in averages]
        while_idle = kind.down_in(kind.not_operating).solver(numbers())
        table[:, averages] = 1 - while_idle.with_limits(asked, idle & False)[[0, 2, 1]]
    for i, (quantity, _, time_s) in enumerate(measures):
        set_aside = idle | given_not if quantity == "risk" else idle
        if quantity in PER_TIME_OF_OPERATION and set_aside.any():
            table[:, i] = solver.with_limits([Measure(KEPT, None, time_s)], set_aside).ravel()
    return table


def divided(measures: Sequence[Measure], values: Floats, divisors: Floats) -> Floats:
    """A table of `values` over that of their `divisors`; infinite where no time is left."""
    # The low limit of a ratio has the high one of its divisor.
    divisors = divisors[[0, 2, 1]]
    ratios = np.where(divisors <= 0, np.inf, values / divisors)
    is_share = np.array([measure.quantity in PROBABILITIES for measure in measures])
    return np.asarray(np.where(is_share & (divisors < 1), np.minimum(ratios, 1), ratios))
