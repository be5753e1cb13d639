"""What all regressions share: the conditions to fit, the coefficients' rows, and a test of fit.

The coefficients β have the covariance Σ. Covariates are standardised, so the ratio for one unit of
a covariate is exp(β/scale), with Wald confidence limits. A term with the coefficients b is tested
by Wald's bᵀΣ⁻¹b, taken as chi-square with as many degrees of freedom as b has entries.

The lack-of-fit test asks whether a formula misses the rates of the conditions that it was fitted
to. Each condition is a group, and so is each value of each column, or each tenth of a column with
many values. A group misfits if the confidence limits of its observed rate, at Bonferroni's level,
exclude the rate that a Poisson regression gives it. The intercepts then get a further spread, as
wide as the furthest such group's limits lie from the formula. So every prediction allows for the
largest miss.

Assumes that the estimates are normally distributed.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, rows_by
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import Condition, Interval, Label, show_condition, show_label
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, poisson_maximum, wald_spreads
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.fits.design import Design, coefficient_name
from lambdamu.fits.formula import Term, categorical_column
from lambdamu.fits.names import CHANGES, Change

# Beyond this standard error of a logarithm, the likelihood is a ridge rather than a peak.
VAGUEST_ERROR = 3.0
# A coefficient with a larger variance is all but open, and the regression counts as having no fit.
LARGEST_VARIANCE = 1e2
_MOST_REPRESENTATIVE_ROWS = 40

# The level of the lack-of-fit test, and the most groups that a numeric column is cut into.
_LEVEL, _MOST_VALUES = 0.025, 10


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
    centre = dict(zip(names, peak.at.tolist(), strict=True))
    spreads = wald_spreads(names, peak, normal_quantile(confidence), np.asarray, is_linear=True)
    fit = Fit(method, centre, spreads, design=asdict(design))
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
        b = peak.at[positions]
        wald = b @ np.linalg.solve(peak.covariance[np.ix_(positions, positions)], b)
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
    for name, level in eventless:
        usable = [i for i in usable if conditions[i][name] != level]
    if eventless:
        named = ", ".join(f"{name}={show_label(level)}" for name, level in eventless)
        lacking = "failure" if events.shape[1] == 1 else "failure or no repair"
        caveats["level_without_failures"] = (
            f"No {lacking} was seen at {named}, so no finite rate ratio exists and those rows are "
            "left out of the formula. --by gives their bound."
        )
    if not usable or any(len({conditions[i][name] for i in usable}) < 2 for name, _ in eventless):
        cause = f"Too little is left to fit. {' '.join(caveats.values())}"
        raise InputError(cause, "Use --by instead.", "--formula")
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


class Misfit(NamedTuple):
    """How far the limits of the misfitting groups lie `below` and `above` the formula's ln rate.

    `worst` names the group that is furthest off, and is empty if none misfits.
    """

    below: float = 0.0
    above: float = 0.0
    worst: str = ""


def find_misfit(
    conditions: Sequence[Condition],
    covariates: Floats,
    events: Floats,
    exposure: Floats,
    rate_of: Callable[[Ints, float], Interval],
    confidence: float,
) -> Misfit:
    """Test the formula for one rate, from the `events` and `exposure` in each of the `conditions`.

    `rate_of` gives the observed rate of some conditions together, with its limits at a confidence.
    """
    if (peak := poisson_maximum(events, exposure, covariates)) is None:
        return Misfit()
    expected, groups = exposure * np.exp(covariates @ peak.at), list(_groups(conditions))
    level, misfit = _LEVEL / len(groups), Misfit()
    for name, members in groups:
        count, mean = events[members].sum(), expected[members].sum()
        # No limits are narrower than Poisson's, which are quick to test.
        if not mean or min(special.pdtr(count, mean), special.gammainc(count, mean)) > level / 2:
            continue
        rate, strict = mean / exposure[members].sum(), rate_of(members, 1 - level)
        if not strict.low <= rate <= strict.high:
            _, low, high = rate_of(members, confidence)
            below, above = math.log(rate / (low or high)), math.log(high / rate)
            worst = name if max(below, above) > max(misfit.below, misfit.above) else misfit.worst
            misfit = Misfit(max(misfit.below, below), max(misfit.above, above), worst)
    return misfit


def with_misfit(result: MethodResult, by_rate: Mapping[str, Misfit]) -> MethodResult:
    """Widen the intercepts of `result` by as much as the formula misses each rate."""
    if result.fit is None or not any(misfit.worst for misfit in by_rate.values()):
        return result
    names = [coefficient_name(rate) for rate in by_rate]
    ends = [
        {result.fit.centre[name] - misfit.below, result.fit.centre[name] + misfit.above}
        for name, misfit in zip(names, by_rate.values(), strict=True)
    ]
    corners = tuple(dict(zip(names, at, strict=True)) for at in product(*map(sorted, ends)))
    _, _, worst = max(by_rate.values(), key=lambda misfit: max(misfit.below, misfit.above))
    message = (
        "The formula misses the observed rates by more than chance, most of all at "
        f"{worst}. The limits of all its predictions are widened to hold there. To estimate each "
        "condition by itself, use --by."
    )
    widened = result.with_fit(spreads=(*result.fit.spreads, Spread(corners)))
    return widened.with_caveats({"formula_misfit": message})


def _groups(conditions: Sequence[Condition]) -> Iterator[tuple[str, Ints]]:
    """The name of each group, and the positions of its conditions."""
    for position, condition in enumerate(conditions):
        yield show_condition(condition), np.array([position])
    for column in conditions[0]:
        values = [condition[column] for condition in conditions]
        distinct = list(dict.fromkeys(values))
        is_numeric = all(isinstance(value, int | float) for value in distinct)
        distinct = sorted(distinct, key=lambda value: float(value or 0)) if is_numeric else distinct
        bins = min(len(distinct), _MOST_VALUES) if is_numeric else len(distinct)
        bin_of = {value: rank * bins // len(distinct) for rank, value in enumerate(distinct)}
        for members in rows_by(np.array([bin_of[value] for value in values]), bins):
            if len(members) > 1:
                middle_value = values[members[len(members) // 2]]
                yield f"about {show_condition({column: middle_value})}", members
