"""Test planning: how long, and how often, to inspect.

To show a constant rate below a target with n failures takes the time or distance G⁻¹(confidence)
over the target, where G is the gamma distribution of shape n + 1. For demands it takes as many as
would, at the target, have brought more than n failures with that confidence.

For the precision of the panel estimates, write s = λ + μ and m = 1 − exp(−sΔ) at the step Δ. The
shares of steps that fail and that recover, p = mλ/s and q = mμ/s, are binomial. The delta method
carries their variances into ln λ = ln p + ln(s/m) and ln μ = ln q + ln(s/m), with m = p + q.
Assumes constant rates, equal steps, and enough failures for the normal approximation.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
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
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.core.units import RATE, TIME, parse_rate
from lambdamu.fits.names import CHANGES

# The recommended step needs this much more time than watching without a break.
EXTRA_TIME = 1.1
# In units of 1/s: where that step is looked for, where a step tells too little, and nothing.
_SEARCHED_STEPS, _LONGEST_USEFUL_STEP, _BLIND_STEP = (1e-4, 5), 20, 300
_RATES = [change.rate for change in CHANGES]
_ONLY_BOUNDS = (
    "The rates are only lower bounds. The true ones may need a shorter interval: start with a "
    "short pilot run at a tenth of this one, and plan again."
)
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
    """What is known of one condition before its campaign."""

    condition: Condition
    failure_per_s: float
    repair_per_s: float

    @property
    def total_per_s(self) -> float:
        """s."""
        return self.failure_per_s + self.repair_per_s

    @property
    def cycle_s(self) -> float:
        """The mean time from one failure to the next."""
        return 1 / self.failure_per_s + 1 / self.repair_per_s


def demonstration_row(target: str, confidence: float, failures: int, unit: str) -> Row:
    """The exposure that puts the one-sided upper bound at the `target`, after `failures`."""
    rate, power, written = amount_in(target) or (0.0, 0, SECOND)
    if written.exposure is None:
        rate, written = parse_rate(target, "--target"), exposure_unit(unit)
    elif power != RATE or not 0 < rate < (1 if written.exposure == DEMANDS else math.inf):
        cause = f"{quoted(target)} is not a rate above 0, and for demands below 1."
        raise InputError(cause, "Write it like 1e-6/km or 1e-3/demand.", "--target")
    if written.exposure == DEMANDS:
        needed = float(math.ceil(special.bdtrin(failures, 1 - confidence, rate)))
    else:
        needed = float(special.gammaincinv(failures + 1, confidence)) / rate
    quantity = f"{'operating' if failures else 'failure_free'}_{show_exposure(written.exposure)}"
    return make_row(quantity, needed, TIME, written.name)


def campaign_rows(
    rates: RoughRates, step_s: float | None, precision: float, confidence: float, unit: str
) -> list[Row]:
    """The step, and the time in which the limits should come within a factor 1 + `precision`."""
    step_s = _longest_good_step_s(rates) if step_s is None else step_s
    if not 0 < step_s * rates.total_per_s < _LONGEST_USEFUL_STEP:
        raise InputError(
            "is 0, or far too long to tell these rates.",
            "Leave it out to get a good one.",
            "--interval",
        )
    standard_error = math.log1p(precision) / normal_quantile(confidence)
    duration_s = _variance_times_duration_s(rates, step_s) / standard_error**2
    row = partial(make_row, unit=unit, condition=rates.condition)
    return [
        row("interval", step_s, TIME),
        row("duration", duration_s, TIME),
        row("inspections", round(duration_s / step_s)),
        row("expected_failures", duration_s / rates.cycle_s),
    ]


def rough_rates_in(rows: Sequence[Row]) -> tuple[list[RoughRates], list[Caveat]]:
    """A pilot's recommended rates for each condition, or their lower bounds."""
    by_condition = defaultdict[object, dict[str, Row]](dict)
    for row in (row for row in rows if row.recommended and row.quantity in _RATES):
        about = (row.method, row.from_state, row.to_state, row.time, row.term)
        by_condition[about, *row.condition.items()][row.quantity] = row
    rough, caveats = [], []
    for own in (list(by_quantity.values()) for by_quantity in by_condition.values()):
        first, rates_per_s = own[0], [_value_or_bound_per_s(row) for row in own]
        # The plan is the same with λ and μ swapped, so their order does not matter.
        if len(rates_per_s) == len(CHANGES) and min(rates_per_s) > 0:
            rough.append(RoughRates(first.condition, *rates_per_s))
            if first.value is None:
                caveats.append(Caveat("only_a_bound", _ONLY_BOUNDS, first.condition))
        else:
            message = "Without a failure and a repair there is nothing to plan from."
            caveats.append(Caveat("no_failures", message, first.condition))
    if not rough:
        raise InputError(
            "The rates have no failure and repair rate to plan from.",
            "Give --failure-rate and --repair-rate, or --target.",
        )
    return rough, caveats


def _value_or_bound_per_s(row: Row) -> float:
    return float(row.value or row.low or 0) / unit_of_result(row.unit).size


def _variance_times_duration_s(rates: RoughRates, step_s: float) -> float:
    """The larger variance of ln λ and ln μ, times the duration of the campaign."""
    s_delta = rates.total_per_s * step_s
    if s_delta > _BLIND_STEP:
        return math.inf
    m = -math.expm1(-s_delta)
    shares = np.array([rates.failure_per_s, rates.repair_per_s]) / rates.total_per_s
    p_and_q = shares * m
    # p is counted in the operational steps, whose share is μ/s, and q in the failed ones.
    variances = p_and_q * (1 - p_and_q) / np.flip(shares) * step_s
    # The derivative of ln(s/m) by p, and by q.
    through_m = math.exp(s_delta) / s_delta - 1 / m
    derivatives = np.diag(1 / p_and_q) + through_m
    return float((derivatives**2 @ variances).max())


def _longest_good_step_s(rates: RoughRates) -> float:
    """The step at which inspecting costs `EXTRA_TIME`."""

    def excess(s_delta: float) -> float:
        # Without a break, the variance times the duration is one cycle.
        variance_s = _variance_times_duration_s(rates, s_delta / rates.total_per_s)
        return variance_s / rates.cycle_s - EXTRA_TIME

    return float(scipy.optimize.brentq(excess, *_SEARCHED_STEPS)) / rates.total_per_s
