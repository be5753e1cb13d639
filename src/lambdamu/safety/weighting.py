"""Weighting a model's results by shares of time: mixtures of conditions, and time of operation.

With the share wᵢ of time under condition i, a result is

    ∑ wᵢ·xᵢ / ∑ wᵢ·dᵢ,

where xᵢ is the measure under that condition, and dᵢ is its divisor. An MTTF is weighted by its
failure rate instead, as 1 / ∑ (wᵢ/xᵢ). Without --mix there is one condition, with w = 1.

The divisor is the share of time that counts. For the risk, the unavailability and the failure
frequency, that is the time in states that are not marked as out of operation. Waiting in a safe
state then improves none of them. For the risk, the states of --given-not do not count either. The
long-outage rate is per time of being up and in operation. All other measures have d = 1.

The w are shares of all time. But shares that were measured on a fleet may well be of the time of
operation, and a condition that drives the system out of operation then weighs more. So the
unfavourable confidence limits are extended to ∑ wᵢ·xᵢ/dᵢ.

The formula assumes that each condition lasts long. How long they last is not known. So those
limits are also extended to two results for conditions that alternate quickly:

- the model's results with each failure rate λ at its mean ∑ wᵢ·λᵢ;
- the unreliability 1 − ∏ (1 − Fᵢ)^wᵢ, where Fᵢ is the unreliability under condition i. This is
  the unreliability if the cumulative hazards add up.

A "table" has a column for each measure, and three rows: the values, and the lower and the upper
bounds of their numerical error.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.numerics import TINY
from lambdamu.fits.names import LONG_OUTAGE_RATE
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

# These rows of a table swap its two bounds, as is needed to divide by it or to subtract it.
_SWAPPED_BOUNDS = [0, 2, 1]
# Solvers may give probabilities below 1e-140 as 0. Dividing by less than this would let that show.
_LEAST_DIVISOR = 1e-100


def weighted_ratios(
    measures: Sequence[Measure], shares: Floats, by_condition: Sequence[tuple[Floats, Floats]]
) -> Floats:
    """The table of ∑ w·x / ∑ w·d, from each condition's tables of x and of d.

    A result is infinite if next to no time counts for it. A probability is at most 1.
    """
    values, divisors = by_condition[0]
    with np.errstate(all="ignore"):
        if len(by_condition) > 1:
            # The conditions become the middle axis, over which `shares @` sums.
            values, divisors = (np.stack(tables, 1) for tables in zip(*by_condition, strict=True))
            is_mttf = has_quantity(measures, "mttf")
            values = np.where(is_mttf, 1 / (shares @ (1 / values)), shares @ values)
            divisors = shares @ divisors
        divisors = divisors[_SWAPPED_BOUNDS]
        ratios = np.where(divisors < _LEAST_DIVISOR, np.inf, values / divisors)
        is_divided_probability = has_quantity(measures, *PROBABILITIES) & (divisors < 1)
        return np.asarray(np.where(is_divided_probability, np.minimum(ratios, 1), ratios))


def by_shares_of_operation(
    measures: Sequence[Measure], shares: Floats, by_condition: Sequence[tuple[Floats, Floats]]
) -> Floats:
    """The table of ∑ w·(x/d), which holds if the w are shares of the time that counts."""
    ratios = [weighted_ratios(measures, np.ones(1), [tables]) for tables in by_condition]
    return weighted_ratios(measures, shares, [(table, np.ones_like(table)) for table in ratios])


def has_quantity(measures: Sequence[Measure], *quantities: str) -> Flags:
    """Which of the `measures` are of one of these `quantities`."""
    return np.array([measure.quantity in quantities for measure in measures])


# Time of operation


def divisors_of(
    measures: Sequence[Measure], solver: Solver, kind: ModelKind, numbers: Numbers, given_not: Flags
) -> Floats:
    """The table of the divisors d under one condition. `solver` is that of `kind` and `numbers`."""
    table = np.ones((3, len(measures)))
    idle = out_of_operation(kind)
    averages = [i for i, measure in enumerate(measures) if measure.quantity in AVERAGES]
    if averages and idle.any():
        # The mean share of time out of operation is the average unavailability of a model that is
        # down in just those states.
        asked = [Measure(AVERAGE_UNAVAILABILITY, None, measures[i].time_s) for i in averages]
        down_while_idle = kind.down_in(kind.not_operating).solver(numbers)
        idle_shares = down_while_idle.with_limits(asked, np.zeros_like(idle))
        table[:, averages] = 1 - idle_shares[_SWAPPED_BOUNDS]
    for quantity in PER_TIME_OF_OPERATION:
        if columns := np.flatnonzero(has_quantity(measures, quantity)).tolist():
            set_aside = idle | given_not if quantity == "risk" else idle
            if set_aside.any():
                asked = [Measure(KEPT, None, measures[i].time_s) for i in columns]
                table[:, columns] = solver.with_limits(asked, set_aside)
    if idle.any() and (is_long := has_quantity(measures, LONG_OUTAGE_RATE)).any():
        # That rate is already per time of being up, of which the time out of operation is a part.
        kept, down = solver.with_limits([Measure(KEPT), Measure("unavailability")], idle).T
        down = down[_SWAPPED_BOUNDS]
        table[:, is_long] = (np.maximum(kept - down, 0) / np.maximum(1 - down, TINY))[:, None]
    return table


def out_of_operation(kind: ModelKind) -> Flags:
    """Which of the model's `state_names` do not count as time of operation."""
    return np.isin(kind.state_names, kind.not_operating)


def counts_calendar_time(kind: ModelKind, measure: Measure) -> bool:
    """Whether time out of operation makes `measure` look better, and cannot be taken out of it."""
    is_average_without_states = measure.quantity in AVERAGES and not kind.state_names
    is_calendar_mttf = measure.quantity == "mttf" and not kind.MTTF_IN_OPERATION
    is_by_a_time = measure.quantity in ("unreliability", "reach_max", "reach_min")
    is_affected = is_calendar_mttf or is_by_a_time or is_average_without_states
    return bool(kind.not_operating) and is_affected


# Conditions that alternate quickly


def extended_to(measures: Sequence[Measure], lasting: Floats, alternating: Floats) -> Floats:
    """The table for `lasting` conditions, with unfavourable bounds that cover `alternating` ones.

    The unfavourable bound of an MTTF is the lower one. A state's probability can be unfavourable
    in either direction. For all other measures it is the upper bound.
    """
    value, low, high = lasting
    _, other_low, other_high = alternating
    is_lower = has_quantity(measures, "mttf", "probability") & (other_low < low)
    is_higher = ~has_quantity(measures, "mttf") & (other_high > high)
    return np.array(
        [value, np.where(is_lower, other_low, low), np.where(is_higher, other_high, high)]
    )


def with_hazards_added(
    measures: Sequence[Measure],
    table: Floats,
    shares: Floats,
    unreliabilities: Mapping[float, Floats],
    ends_with_failure: bool,
) -> Floats:
    """The `table`, with bounds that also hold for a mission that passes through every condition.

    `unreliabilities` has, for each time, the upper bound of F under each condition. The upper bound
    of the unreliability grows by the ratio of 1 − ∏ (1 − F)^w to ∑ w·F. If the model ends with its
    first failure, so does that of every measure at that time, and a state's probability may be
    lower by their difference.
    """
    value, low, high = table.copy()
    for i, measure in enumerate(measures):
        by_condition = unreliabilities.get(measure.mission_s or 0)
        if by_condition is None or not (lasting := shares @ by_condition) > 0:
            continue
        with np.errstate(all="ignore"):
            alternating = -np.expm1(shares @ np.log1p(-np.minimum(by_condition, 1)))
            if ends_with_failure or measure.quantity == "unreliability":
                high[i] *= max(alternating / lasting, 1)
            if ends_with_failure and measure.quantity == "probability":
                low[i] = max(low[i] - (alternating - lasting), 0)
    return np.array([value, low, high])
