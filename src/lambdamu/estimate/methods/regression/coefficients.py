"""What all regressions share: the conditions that can be fitted, and the rows of the coefficients.

The coefficients β have the covariance Σ. Covariates are standardised, so the ratio for one unit of
a covariate is exp(β/scale), with Wald confidence limits. A term with the coefficients b is tested
by Wald's bᵀΣ⁻¹b, taken as chi-square with as many degrees of freedom as b has entries.

Assumes that the estimates are normally distributed.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import Condition, Interval, Label, show_label
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, wald_spreads
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.fits.design import Design, coefficient_name
from lambdamu.fits.formula import Term, categorical_column
from lambdamu.fits.names import CHANGES, Change

# Beyond this standard error of a logarithm, the likelihood is a ridge rather than a peak.
VAGUEST_ERROR = 3.0
# A coefficient with a larger variance is all but open, and the regression counts as having no fit.
LARGEST_VARIANCE = 1e2
_MOST_REPRESENTATIVE_ROWS = 40


def regression_result(
    method: str,
    peak: Maximum,
    design: Design,
    confidence: float,
    changes: Sequence[Change] = CHANGES,
) -> MethodResult:
    """The rows and the fit of a regression, whose `peak` has each rate's coefficients in turn."""
    of_a_rate = range(len(peak.at) // len(changes))
    names = [coefficient_name(change.rate, i) for change in changes for i in of_a_rate]
    fit = Fit(
        method,
        dict(zip(names, peak.at.tolist(), strict=True)),
        wald_spreads(names, peak, normal_quantile(confidence), np.asarray, is_linear=True),
        design=asdict(design),
    )
    estimates = [e for c in changes for e in effects(c.rate, peak, names, design, confidence)]
    return MethodResult(method, estimates, fit)


def effects(
    parameter: str, peak: Maximum, names: Sequence[str], design: Design, confidence: float
) -> list[Estimate]:
    """Each covariate's ratio and each term's p-value. `names` label the entries of `peak`."""
    quantile, estimates = normal_quantile(confidence), []
    positions_by_term = defaultdict[str, list[int]](list)
    for number, (covariate, scale) in enumerate(zip(design.names(), design.scales, strict=True), 1):
        at = names.index(coefficient_name(parameter, number))
        margins = np.array([0, -quantile, quantile]) * math.sqrt(peak.covariance[at, at])
        with np.errstate(over="ignore"):
            ratio = Interval(*np.exp((peak.at[at] + margins) / scale).tolist())
        estimates.append(Estimate(f"{parameter}_ratio", ratio, about={"term": covariate.name}))
        positions_by_term[covariate.term].append(at)
    for term, positions in positions_by_term.items():
        wald = peak.at[positions] @ np.linalg.solve(
            peak.covariance[np.ix_(positions, positions)], peak.at[positions]
        )
        p = float(special.chdtrc(len(positions), wald))
        estimates.append(Estimate(f"{parameter}_p", Interval(p), about={"term": term}))
    return estimates


def representative_rows(covariates: Floats) -> Floats:
    """The conditions at which a covariance is widened: all, or evenly spaced ones of very many."""
    return covariates[:: math.ceil(len(covariates) / _MOST_REPRESENTATIVE_ROWS)]


def usable_conditions(
    conditions: Sequence[Condition], observed: Flags, events: Floats, terms: Sequence[Term]
) -> tuple[list[int], dict[str, str]]:
    """The positions of the conditions that a formula can be fitted to, and caveats on the others.

    Left out are conditions that lack a value, and levels whose rate would be 0. `events` has a row
    for each condition, with a column for the failures and one for any repairs.
    """
    complete = [i for i, condition in enumerate(conditions) if None not in condition.values()]
    usable, caveats = [i for i in complete if observed[i]], {}
    if len(complete) < len(conditions):
        caveats["empty_covariate"] = (
            "Rows with an empty value in a column of the formula are left out of it."
        )
    eventless = _levels_without_events([conditions[i] for i in usable], events[usable], terms)
    usable = [
        i for i in usable if not any(conditions[i][name] == level for name, level in eventless)
    ]
    if eventless:
        named = ", ".join(f"{name}={show_label(level)}" for name, level in eventless)
        lacking = "failure" if events.shape[1] == 1 else "failure or no repair"
        caveats["level_without_failures"] = (
            f"No {lacking} was seen at {named}, so no finite rate ratio exists and those rows are "
            "left out of the formula. --by gives their bound."
        )
    if not usable or any(len({conditions[i][name] for i in usable}) < 2 for name, _ in eventless):
        raise InputError(
            f"Too little is left to fit. {' '.join(caveats.values())}",
            "Use --by instead.",
            "--formula",
        )
    return usable, caveats


def _levels_without_events(
    conditions: Sequence[Condition], events: Floats, terms: Sequence[Term]
) -> list[tuple[str, Label]]:
    columns = [categorical_column(factor, conditions) for term in terms for factor in term]
    return [
        (name, level)
        for name in dict.fromkeys(filter(None, columns))
        for level in dict.fromkeys(condition[name] for condition in conditions)
        if not events[[condition[name] == level for condition in conditions]].sum(axis=0).all()
    ]
