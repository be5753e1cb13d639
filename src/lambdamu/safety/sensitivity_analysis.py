"""Sensitivity analysis: how one measure of a model depends on each of its parameters.

The elasticity of a measure y to a parameter x is d ln y / d ln x: the percentage by which y changes
for one percent of x. It is computed by a central difference with the step h,

    elasticity = ln( y(x·eʰ) / y(x·e⁻ʰ) ) / 2h,

or by a one-sided difference where the model is valid on only one side.

The required value of a parameter is the nearest one at which the verdict on a requirement changes,
while all other parameters stay as they are. It is found by bisection. A sweep gives the measure on
a logarithmic grid of one or two parameters.

Elasticities and sweeps hold the fits at their estimates. Required values use the whole verdict,
with its confidence limits. So does the verdict at the listed points of a sweep of one parameter,
since an estimate may keep a requirement that its confidence limit does not.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from lambdamu.core.errors import InputError, LambdamuError, choose_from, placed, quoted
from lambdamu.core.expressions.dimensions import DIMENSION_NAMES
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat, Interval, Row, make_row
from lambdamu.core.units import DIMENSIONLESS, parse_quantity, seconds_per
from lambdamu.models.measures import Measure
from lambdamu.models.parameters import Parameter
from lambdamu.safety.requirements import ModelResult, Requirement, parse_requirement, parse_subject
from lambdamu.safety.solving import Analysis, with_remarks
from lambdamu.safety.study import Evaluator, Factors, Study
from lambdamu.safety.verdict import decide

Point = TypeVar("Point")
# The ends of --range: two factors, or two values with units.
ParameterRange = tuple[str | float, str | float]
USUAL_SPAN = (1e-4, 1e4)
# A table lists at most this many points along each axis of a sweep.
_MOST_POINTS_LISTED = 9
# Joins the names of a parameter that several transitions share.
_SHARED = " = "
# A measure is inexact if the bounds of its numerical error differ by more than this factor.
_EXACT_WITHIN = 1.001
# Small differences of an inexact measure mean nothing, so it needs a wide step h.
_STEP_IF_INEXACT = 0.1
# A Kaplan–Meier curve drops at each observed outage, so a slope must span several of those.
_STEP_OVER_OUTAGES = 0.35
_FITS_HELD_FIXED = (
    "Elasticities and sweeps hold fitted parameters at their estimates, or, where there is only a "
    "bound, at a value near it. Required values allow for the whole interval."
)
_INVALID_POINTS = (
    "Some points of a sweep have no value: the model is not valid there (a share above 1, say), "
    "or the quantity is infinite or cannot be resolved."
)


@dataclass(frozen=True)
class SensitivityRequest:
    """What to analyse.

    Each of `sweeps` is a parameter, two parameters joined by a comma, or "all". A sweep has this
    many `points` for each parameter. Sweeps and the search for required values cover the `span`.
    """

    measure: Measure
    requirement: Requirement | None
    sweeps: Sequence[str]
    span: ParameterRange
    points: int
    unit: str


def choose_subject(
    study: Study, time_s: float | None, quantity: str | None, require: str | None, unit: str
) -> tuple[Measure, Requirement | None]:
    """The measure to analyse, and the requirement on it if there is one.

    The measure is the named `quantity`; else that of the requirement; else the risk; else the
    model's first.
    """
    measures = [m for m in study.measures([] if time_s is None else [time_s]) if m.time_s == time_s]
    requirement = parse_requirement(require, measures, unit) if require is not None else None
    if requirement and not quantity:
        return Measure(requirement.quantity, requirement.state, time_s), requirement
    default = "risk" if Measure("risk", None, time_s) in measures else measures[0].quantity
    measure = Measure(*parse_subject(quantity or default, measures, "--quantity"), time_s)
    if requirement and not requirement.applies_to(measure):
        raise InputError("--quantity and --require are about different things.", "Give only one.")
    return measure, requirement


def analyse_sensitivity(studies: Sequence[Study], request: SensitivityRequest) -> Analysis:
    """Analyse each study. Its rows are the measure, the parameters by rank, and the sweeps."""
    rows, caveats, results = [], [], []
    measure, requirement = request.measure, request.requirement
    for study in studies:
        (result,) = study.results([measure])
        judged = requirement.measures_to_judge(result) if requirement else [measure]
        judged_results = study.results(judged) if len(judged) > 1 else [result]
        remarks = [remark for feed in study.feeds for remark in study.remarks(feed)]
        judged_results = with_remarks(judged_results, remarks)
        verdict = decide(requirement, judged_results).verdict if requirement else None
        variation = _Variation(study, request, judged, remarks)
        rows += [result.row(request.unit, verdict=verdict), *variation.ranking_rows()]
        for names in _swept_names(request.sweeps, variation.parameters):
            rows += variation.sweep_rows(names)
        if not 0 < variation.value < math.inf:
            message = f"The {measure.quantity} is {variation.value:g}, so it has no elasticity."
            caveats.append(Caveat("no_elasticity", message, study.condition))
        results += judged_results
        caveats += remarks
        if study.fits_used:
            caveats.append(Caveat("fits_held_fixed", _FITS_HELD_FIXED, study.condition))
    if any(row.setting and row.value is None for row in rows):
        caveats.append(Caveat("invalid_points", _INVALID_POINTS))
    return Analysis(rows, caveats, results)


def listed_points(axis: Sequence[Point]) -> Sequence[Point]:
    """Every n-th of the points along an `axis` of a sweep, which are those that a table lists."""
    return axis[:: max(math.ceil((len(axis) - 1) / (_MOST_POINTS_LISTED - 1)), 1)]


def variable_parameters(study: Study) -> dict[str, Parameter]:
    """The parameters that can be varied, with their present values.

    A number of a fit that several transitions take is one parameter, under all their names joined.
    In a mixture, a fitted parameter has its value under the first condition.
    """
    feed, values = study.first_feed, study.central_numbers().values
    powers = {name: parameter.power for name, parameter in study.parameters.free.items()}
    powers |= {name: p.power for name, p in feed.parameters.items() if not p.is_internal}
    return {
        _SHARED.join(feed.shared.get(name, [name])): Parameter(values[name], power)
        for name, power in powers.items()
    }


class _Variation:
    """Varies the `parameters` of one study. `value` is the measure when none is varied.

    The requirement is judged on the measures `judged`, which end with that of the `request`. The
    solver's `remarks` bear on it.
    """

    def __init__(
        self,
        study: Study,
        request: SensitivityRequest,
        judged: Sequence[Measure],
        remarks: Sequence[Caveat],
    ) -> None:
        self._study, self._request, self._measure = study, request, request.measure
        self._judged, self._remarks = judged, remarks
        self.parameters = variable_parameters(study)
        self.value, low, high = Evaluator(study).table([request.measure]).ravel().tolist()
        self._is_inexact = high > low * _EXACT_WITHIN

    def ranking_rows(self) -> Iterator[Row]:
        """Each parameter's value, elasticity and required value, by falling size of elasticity."""
        request, condition = self._request, self._study.condition
        elasticities = {}
        for done, name in enumerate(self.parameters):
            report_progress("Ranking", done / len(self.parameters))
            elasticities[name] = self._elasticity(name)
        sizes = {name: np.nan_to_num(abs(slope), nan=-1) for name, slope in elasticities.items()}
        for done, name in enumerate(sorted(sizes, key=lambda name: -sizes[name])):
            parameter = self.parameters[name]
            row = partial(make_row, unit=request.unit, parameter=name, condition=condition)
            yield row("parameter_value", parameter.value, parameter.power)
            yield row("elasticity", elasticities[name])
            if request.requirement:
                report_progress("Seeking where the verdict turns", done / len(sizes))
                factor = self._required_factor(name, request.requirement)
                yield row("required_value", parameter.value * factor, parameter.power)

    def sweep_rows(self, names: Sequence[str]) -> Iterator[Row]:
        """The measure at each point of a logarithmic grid over the parameters `names`."""
        request = self._request
        axes, present_values = {}, {}
        for name in names:
            parameter = self.parameters[name]
            span = _span_as_factors(request.span, parameter)
            if span is None:
                kind = DIMENSION_NAMES[parse_quantity(request.span[0])[1]]
                cause = f"is {kind}, and the swept parameter {name} is not."
                raise InputError(cause, "Give factors, as in 0.01 100.", "--range")
            axes[name] = np.geomspace(*span, request.points).tolist()
            present_values[name] = parameter.value / seconds_per(request.unit) ** parameter.power
        grid = list(itertools.product(*axes.values()))
        with_verdict = listed_points(grid) if request.requirement and len(names) == 1 else ()
        for done, point in enumerate(grid):
            report_progress("Sweeping", done / len(grid))
            factors = dict(zip(axes, point, strict=True))
            setting = {name: present_values[name] * factors[name] for name in axes}
            value = Interval(self._value_with(factors))
            result = ModelResult(self._measure, value, self._study.condition)
            verdict = None
            if request.requirement and point in with_verdict and (judged := self._results(factors)):
                verdict = decide(request.requirement, judged).verdict
                result = judged[-1]._replace(
                    interval=judged[-1].interval._replace(value=value.value)
                )
            yield result.row(
                request.unit, parameter=",".join(axes), setting=setting, verdict=verdict
            )

    def _results(self, factors: Factors) -> list[ModelResult]:
        """The judged results with some parameters multiplied; none if the model is then invalid."""
        try:
            results = self._study.results(self._judged, _by_first_name(factors))
        except LambdamuError:
            return []
        return with_remarks(results, self._remarks)

    def _value_with(self, factors: Factors) -> float:
        """The measure with some parameters multiplied; NaN where that makes the model invalid."""
        try:
            return float(self._study.values([self._measure], _by_first_name(factors))[0])
        except LambdamuError:
            return math.nan

    def _elasticity(self, name: str) -> float:
        for step in self._steps_for(name):
            above = self._value_with({name: math.exp(step)})
            below = self._value_with({name: math.exp(-step)})
            by_step = {step: above, 0: self.value, -step: below}
            valid = [(h, y) for h, y in by_step.items() if 0 < y < math.inf]
            # The step is small enough once the three points lie on a line, on the log scale.
            if len(valid) == 3 and abs(math.log(above / self.value * below / self.value)) < 1e-3:
                break
        # At the edge of a parameter's range, such as a share of 1, only one side is valid.
        if len(valid) < 2:
            return math.nan
        (upper_h, upper_y), (lower_h, lower_y) = valid[0], valid[-1]
        slope = math.log(upper_y / lower_y) / (upper_h - lower_h)
        # A smaller slope is rounding.
        return slope if abs(slope) > 1e-11 else 0.0

    def _steps_for(self, name: str) -> tuple[float, ...]:
        """The steps h to try for a parameter's elasticity, the widest first."""
        if name.partition(_SHARED)[0] in _kaplan_meier_parameters(self._study):
            return (_STEP_OVER_OUTAGES,)
        if self._is_inexact:
            return (_STEP_IF_INEXACT,)
        # Values over time may be accurate to only 1e-4, so their step is as wide as possible.
        return (1e-4,) if self._measure.time_s is None else (0.02, 2e-3, 2e-4, 2e-5)

    def _required_factor(self, name: str, requirement: Requirement) -> float:
        """The factor nearest to 1 at which the verdict changes; NaN if none is found.

        The search takes eight equal steps on the log scale from 1 towards either end of the span,
        and bisects the first step over which the verdict changes. The factor that is returned lies
        on the side on which the requirement is met.
        """
        span = _span_as_factors(self._request.span, self.parameters[name]) or USUAL_SPAN
        if not self.parameters[name].value:
            return math.nan

        def is_met(log_factor: float) -> bool | None:
            """Whether the requirement is met; None where the model is not valid."""
            results = self._results({name: math.exp(log_factor)})
            return decide(requirement, results).met if results else None

        # The search is no more precise than the results on which it rests.
        precision = 1e-4 if self._study.fits_used or self._measure.time_s else 1e-10
        if self._is_inexact:
            precision = 1e-2
        is_met_now = is_met(0)
        log_factors = []
        for end in np.log(span):
            for near, far in itertools.pairwise(np.linspace(0, end, 9)):
                if (is_met_far := is_met(far)) == is_met_now:
                    continue
                # Bisect also if the model is invalid at `far`: the verdict may change before that.
                while abs(far - near) > precision:
                    middle = (near + far) / 2
                    if (is_met_middle := is_met(middle)) == is_met_now:
                        near = middle
                    else:
                        far, is_met_far = middle, is_met_middle
                if is_met_far is not None:
                    log_factors.append(near if is_met_now else far)
                break
        return math.exp(min(log_factors, key=abs)) if log_factors else math.nan


def _kaplan_meier_parameters(study: Study) -> set[str]:
    """The parameters that scale a Kaplan–Meier curve, or a fixed delay that competes with one."""
    names = set()
    for feed in study.feeds:
        for fitted in (fitted for fitted in feed.edges if fitted.used_kaplan_meier):
            delays = (edge.duration for edge in fitted.competitors if edge.duration.is_fixed)
            names.add(feed.scales[fitted.edge.label])
            names.update(name for delay in delays for name in delay.formulas[0].names)
    # Add the parameters from which those are derived.
    for name, (formula, _) in reversed(study.parameters.derived.items()):
        if name in names:
            names.update(formula.names)
    return names


def _by_first_name(factors: Factors) -> Factors:
    """The `factors`, with each shared parameter under its first name, as a study takes them."""
    return {name.partition(_SHARED)[0]: factor for name, factor in factors.items()}


def _swept_names(arguments: Sequence[str], parameters: dict[str, Parameter]) -> list[list[str]]:
    """The one or two parameters of each sweep that the `arguments` of --sweep ask for."""
    # A shared parameter may be given by any one of its names.
    full_names = {one: name for name in reversed(parameters) for one in name.split(_SHARED)}
    sweeps = []
    for text in arguments:
        if text == "all" and text not in parameters:
            sweeps += [[name] for name, parameter in parameters.items() if parameter.value]
            continue
        written = [text] if text in parameters else [name.strip() for name in text.split(",")]
        names = [full_names.get(name, name) for name in written]
        for name in names:
            if name not in parameters:
                remedy = choose_from(name, parameters, "parameters")
                raise InputError(f"{quoted(name)} is not a parameter.", remedy, "--sweep")
            if not parameters[name].value:
                cause = f"{name} is 0, and so is every multiple of it."
                raise InputError(cause, "Give it a value with --set.", "--sweep")
        if len(names) > 2:
            cause = "takes one parameter, or two for a grid."
            raise InputError(cause, "Repeat the option for more.", "--sweep")
        sweeps.append(names)
    return sweeps


def _span_as_factors(span: ParameterRange, parameter: Parameter) -> tuple[float, float] | None:
    """The ends of `span` as multiples of a parameter; None if their unit does not suit it."""
    with placed("--range"):
        (low, power), (high, power_of_high) = map(parse_quantity, span)
    if not 0 < low < high or power != power_of_high:
        remedy = "Write 0.01 100, or 1/h 10/h."
        raise InputError("needs two rising numbers above 0.", remedy, "--range")
    if power == DIMENSIONLESS:
        return low, high
    if power == parameter.power and parameter.value:
        return low / parameter.value, high / parameter.value
    return None
