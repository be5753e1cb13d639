"""How a quantity depends on the parameters: elasticities, sweeps, and values that meet a limit."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import LambdamuError
from lambdamu.core.parallel import report_progress
from lambdamu.models.measures import Measure
from lambdamu.models.parameters import Parameter
from lambdamu.safety.requirements import Requirement
from lambdamu.safety.study import Study
from lambdamu.safety.verdict import decide

# Between the names of the transitions that share a parameter.
SHARED = " = "
_STEP_IF_INEXACT, _EXACT_ENOUGH = 0.1, 1.001
# The observed distribution has a step at each outage, so a slope must span several of them.
_STEP_OVER_OUTAGES = 0.35


def parameters_of(study: Study) -> dict[str, Parameter]:
    """What can be varied, with its present value. In a mixture, fitted ones have the first's.

    A fit that several transitions take is one parameter, which has all their names.
    """
    feed, own = study.first_feed, study.parameters
    values = own.values(feed.values(study.centres) | dict(study.changes))
    powers = {name: parameter.power for name, parameter in own.free.items()}
    powers |= {name: power for name, (_, _, power) in feed.sources.items()}
    return {
        SHARED.join(feed.shared.get(name, [name])): Parameter(values[name], power)
        for name, power in powers.items()
        if name not in feed.internal
    }


def has_numerical_limits(study: Study, measure: Measure) -> bool:
    """Whether its numerical error is too large for small differences to mean anything."""
    _, low, high = study.with_limits([measure]).ravel()
    return bool(high > low * _EXACT_ENOUGH)


def value_with(study: Study, measure: Measure, factors: Mapping[str, float]) -> float:
    """The quantity with some parameters multiplied; NaN where that is no valid model."""
    try:
        return float(study.values([measure], _by_first_name(factors))[0])
    except LambdamuError:
        return math.nan


def elasticity(study: Study, measure: Measure, name: str, base: float, is_inexact: bool) -> float:
    """The quantity's relative change for a relative change of the parameter."""
    # Values over time may be good to only 1e-4, so the difference is as wide as the curve allows.
    steps = (1e-4,) if measure.time_s is None else (0.02, 2e-3, 2e-4, 2e-5)
    if _moves_along_outages(study, name):
        steps = (_STEP_OVER_OUTAGES,)
    elif is_inexact:
        steps = (_STEP_IF_INEXACT,)
    for step in steps:
        above, below = (value_with(study, measure, {name: math.exp(s)}) for s in (step, -step))
        sides = [(s, v) for s, v in ((step, above), (0, base), (-step, below)) if 0 < v < math.inf]
        if len(sides) == 3 and abs(math.log(above / base * below / base)) < 1e-3:
            break
    # At the edge of its range, such as a share of 1, only one side exists.
    if len(sides) < 2:
        return math.nan
    slope = math.log(sides[0][1] / sides[-1][1]) / (sides[0][0] - sides[-1][0])
    return slope if abs(slope) > 1e-11 else 0.0


def sweep(
    study: Study, measure: Measure, factors: Mapping[str, Floats]
) -> Iterator[tuple[dict[str, float], float]]:
    """The quantity at every combination of the parameters' `factors`."""
    points = list(itertools.product(*factors.values()))
    for done, point in enumerate(points):
        report_progress("Sweeping", done / len(points))
        setting = dict(zip(factors, map(float, point), strict=True))
        yield setting, value_with(study, measure, setting)


def factor_at_limit(
    study: Study,
    measures: Sequence[Measure],
    name: str,
    requirement: Requirement,
    span: tuple[float, float],
    is_inexact: bool,
) -> float:
    """The factor nearest to 1 at which the verdict turns; NaN if none is found.

    It is looked for in eight steps from 1 to either end of `span`, and given on the side on which
    the requirement is met.
    """

    def met(log_factor: float) -> bool | None:
        try:
            results = study.results(measures, _by_first_name({name: math.exp(log_factor)}))
        except LambdamuError:
            return None
        return decide(requirement, results).met

    now, turns = met(0), []
    precision = 1e-4 if study.fits_used or measures[-1].time_s else 1e-10
    precision = 1e-2 if is_inexact else precision
    for end in np.log(span):
        inside = 0.0
        for outside in np.linspace(0, end, 9)[1:]:
            if (verdict := met(outside)) != now:
                # Also where the model stops being valid: the turn may lie just before that.
                while abs(outside - inside) > precision:
                    middle = (inside + outside) / 2
                    if (found := met(middle)) == now:
                        inside = middle
                    else:
                        outside, verdict = middle, found
                turns += [] if verdict is None else [inside if now else outside]
                break
            inside = outside
    return math.exp(min(turns, key=abs)) if turns else math.nan


def _moves_along_outages(study: Study, name: str) -> bool:
    """Whether the parameter stretches an observed distribution, or a deadline that races it."""
    names = set[str]()
    for feed, _ in study.feeds:
        for fitted in (fitted for fitted in feed.edges if fitted.takes_own):
            deadlines = (rival.duration for rival in fitted.rivals if rival.duration.is_fixed)
            names |= {feed.scales[fitted.edge.label]}
            names |= {used for deadline in deadlines for used in deadline.formulas[0].names}
    for derived, (formula, _) in reversed(study.parameters.derived.items()):
        if derived in names:
            names.update(formula.names)
    return name.partition(SHARED)[0] in names


def _by_first_name(factors: Mapping[str, float]) -> dict[str, float]:
    """A study applies the factor of one name to all that share its fit."""
    return {name.partition(SHARED)[0]: factor for name, factor in factors.items()}
