"""Test planning: how long to drive, and how often to inspect.

Demonstrating a rate. Suppose that n failures are seen. The one-sided upper confidence limit of a
constant rate, at the level c, is then at the target rate r after the time or distance

    T = G⁻¹(c) / r,

where G is the distribution function of the gamma distribution with shape n + 1 and scale 1. For a
probability r of failing on a demand, the number of demands N is the smallest for which
P(X ≤ n) ≤ 1 − c, where X is binomial with N trials and the probability r.

Reaching a precision. A unit with the failure rate λ and the repair rate μ is inspected every Δ
seconds for a duration D. Write s = λ + μ and m = 1 − exp(−sΔ). An operational step ends failed with
the probability p = mλ/s, and a failed step ends operational with q = mμ/s. The shares of steps that
do so are binomial, among the (μ/s) D/Δ operational and the (λ/s) D/Δ failed steps. Then

    ln λ = ln p + ln(s/m),    ln μ = ln q + ln(s/m),    with m = p + q and s = −ln(1 − m)/Δ,

and the delta method carries the variances of p and q into them. D is the duration at which the
larger standard error, times the normal quantile of the confidence level, equals ln(1 + precision).

Both plans assume constant rates. The second also assumes equal steps, and enough failures for the
normal approximation.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.exposures import (
    DEMANDS,
    SECOND,
    amount_in,
    exposure_unit,
    show_exposure,
    unit_of_result,
)
from lambdamu.core.numerics import find_root, normal_quantile
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.core.units import RATE, TIME, parse_rate, show_time
from lambdamu.fits.names import FAILURE, REPAIR

# At the recommended step, a campaign takes this many times as long as under continuous observation.
_DURATION_FACTOR = 1.1
# The following steps are given as sΔ. The recommended step is searched in this range.
_SEARCHED_STEPS = (1e-4, 5)
# Beyond the first of these, inspections tell too little of the rates; beyond the second, nothing.
_LONGEST_USEFUL_STEP, _UNINFORMATIVE_STEP = 20, 300
_ONLY_BOUNDS = (
    "The rates are only lower bounds, and the true rates may need a shorter interval. Make a short "
    "pilot run at a tenth of this interval, and plan again."
)
_NO_FAILURES = "The pilot lacks a failure or a repair, so there is nothing to plan from."
CONSTANT_RATE = Caveat(
    "constant_rate",
    "This assumes a constant rate, that no failure goes unseen, and driving like that in service.",
)
ONE_SIDED = Caveat(
    "one_sided",
    "This bound is one-sided. Once there is a failure, estimate gives two-sided limits, and "
    "--require judges by those. To meet a requirement at 95%, plan with --confidence 0.975.",
)


class RoughRates(NamedTuple):
    """Rough values of λ and μ in one condition, from which its campaign is planned."""

    condition: Condition
    failure_per_s: float
    repair_per_s: float

    @property
    def total_per_s(self) -> float:
        """The sum s = λ + μ."""
        return self.failure_per_s + self.repair_per_s

    @property
    def cycle_s(self) -> float:
        """The mean time from one failure to the next, 1/λ + 1/μ."""
        return 1 / self.failure_per_s + 1 / self.repair_per_s


def demonstration_row(target: str, confidence: float, failures: int, unit: str) -> Row:
    """The time T, distance T or number of demands N that demonstrates the `target` rate.

    A time is given in `unit`, and a distance in the unit of the target.
    """
    rate, power, result_unit = amount_in(target) or (0.0, 0, SECOND)
    is_per_demand = result_unit.exposure == DEMANDS
    if result_unit.exposure is None:
        rate, result_unit = parse_rate(target, "--target"), exposure_unit(unit)
    elif power != RATE or not 0 < rate < (1 if is_per_demand else math.inf):
        cause = f"{quoted(target)} is not a rate above 0, and for demands below 1."
        raise InputError(cause, "Write it like 1e-6/km or 1e-3/demand.", "--target")
    if is_per_demand:
        # bdtrin solves P(X ≤ n) = 1 − c for the number of trials.
        needed = float(math.ceil(special.bdtrin(failures, 1 - confidence, rate)))
    else:
        needed = float(special.gammaincinv(failures + 1, confidence)) / rate
    kind = "operating" if failures else "failure_free"
    return make_row(f"{kind}_{show_exposure(result_unit.exposure)}", needed, TIME, result_unit.name)


def campaign_rows(
    rates: RoughRates, step_s: float | None, precision: float, confidence: float, unit: str
) -> list[Row]:
    """The step Δ, the duration D, and the expected numbers of inspections and of failures.

    After D, the confidence limits of λ and μ should be within a factor of 1 + `precision` of their
    estimates. If `step_s` is None, a step is recommended.
    """
    step_s = _recommended_step_s(rates) if step_s is None else step_s
    if not 0 < step_s * rates.total_per_s < _LONGEST_USEFUL_STEP:
        longest = show_time(_LONGEST_USEFUL_STEP / rates.total_per_s)
        cause = f"must be above 0 and below {longest}; a longer one cannot resolve these rates."
        raise InputError(cause, "Leave it out to get a recommended interval.", "--interval")
    standard_error = math.log1p(precision) / normal_quantile(confidence)
    duration_s = _variance_times_duration_s(rates, step_s) / standard_error**2
    row = partial(make_row, unit=unit, condition=rates.condition)
    return [
        row("interval", step_s, TIME),
        row("duration", duration_s, TIME),
        row("inspections", round(duration_s / step_s)),
        row("expected_failures", duration_s / rates.cycle_s),
    ]


def rough_rates_in(pilot_rows: Sequence[Row]) -> tuple[list[RoughRates], list[Caveat]]:
    """The recommended λ and μ of a pilot study for each condition, or else their lower bounds.

    A condition without both rates gets a caveat in place of a plan.
    """
    by_condition = defaultdict[object, dict[str, Row]](dict)
    for row in pilot_rows:
        if row.recommended and row.quantity in (FAILURE.rate, REPAIR.rate):
            subject = (row.method, row.from_state, row.to_state, row.time, row.term)
            by_condition[subject, *row.condition.items()][row.quantity] = row
    rough_rates, caveats = [], []
    for by_quantity in by_condition.values():
        first, *_ = by_quantity.values()
        rates_per_s = [_value_or_bound_per_s(row) for row in by_quantity.values()]
        if len(rates_per_s) == 2 and min(rates_per_s) > 0:
            # The plan is the same with λ and μ swapped, so their order does not matter.
            rough_rates.append(RoughRates(first.condition, *rates_per_s))
            if first.value is None:
                caveats.append(Caveat("only_a_bound", _ONLY_BOUNDS, first.condition))
        else:
            caveats.append(Caveat("no_failures", _NO_FAILURES, first.condition))
    if not rough_rates:
        cause = "The rates have no failure and repair rate to plan from."
        raise InputError(cause, "Give --failure-rate and --repair-rate, or --target.")
    return rough_rates, caveats


def _value_or_bound_per_s(row: Row) -> float:
    return float(row.value or row.low or 0) / unit_of_result(row.unit).size


def _variance_times_duration_s(rates: RoughRates, step_s: float) -> float:
    """D × max(Var ln λ, Var ln μ), which does not depend on the duration D."""
    s_delta = rates.total_per_s * step_s
    if s_delta > _UNINFORMATIVE_STEP:
        return math.inf
    m = -math.expm1(-s_delta)
    rates_over_s = np.array([rates.failure_per_s, rates.repair_per_s]) / rates.total_per_s
    p_and_q = rates_over_s * m
    # D Var p = p(1 − p) Δ / (μ/s), and D Var q = q(1 − q) Δ / (λ/s).
    variances_s = p_and_q * (1 - p_and_q) / np.flip(rates_over_s) * step_s
    # The derivative of ln(s/m) with respect to m, and so also with respect to p and to q.
    through_m = math.exp(s_delta) / s_delta - 1 / m
    # The rows are ln λ and ln μ, and the columns are p and q.
    jacobian = np.diag(1 / p_and_q) + through_m
    return float((jacobian**2 @ variances_s).max())


def _recommended_step_s(rates: RoughRates) -> float:
    """The step at which the campaign is longer than under continuous observation by 10%."""

    def excess_duration(s_delta: float) -> float:
        # Under continuous observation, Var ln λ = 1 / failures, and so D Var ln λ is one cycle.
        variance_s = _variance_times_duration_s(rates, s_delta / rates.total_per_s)
        return variance_s / rates.cycle_s - _DURATION_FACTOR

    return find_root(excess_duration, *_SEARCHED_STEPS) / rates.total_per_s
