"""A lack-of-fit test: whether a formula misses the rates of the conditions that it was fitted to.

Each condition is a group, and so is each value of each column, or each tenth of a column with many
values. A group misfits if the confidence limits of its observed rate, at Bonferroni's level,
exclude the rate that a Poisson regression gives it. The intercepts then get a further spread, as
wide as the furthest such group's limits lie from the formula. So every prediction allows for the
largest
miss.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, rows_by
from lambdamu.core.results import Condition, Interval, show_condition
from lambdamu.core.uncertainty import Spread
from lambdamu.estimate.fitting.maximum_likelihood import poisson_maximum
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.fits.design import coefficient_name

_LEVEL = 0.025
_MOST_VALUES = 10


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
    yield from (
        (show_condition(condition), np.array([i])) for i, condition in enumerate(conditions)
    )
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
