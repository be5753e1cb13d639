"""The rows of a sensitivity analysis: parameters ranked by elasticity, required values, sweeps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lambdamu.core.errors import InputError, choose_from, placed, quoted
from lambdamu.core.expressions.dimensions import DIMENSION_NAMES
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat, Interval, Row, make_row
from lambdamu.core.units import parse_quantity, seconds_per
from lambdamu.models.measures import Measure
from lambdamu.models.parameters import Parameter
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.requirements import Requirement, parse_requirement, parse_subject
from lambdamu.safety.sensitivity.variation import (
    SHARED,
    elasticity,
    factor_at_limit,
    has_numerical_limits,
    parameters_of,
    sweep,
)
from lambdamu.safety.solving import Analysis, with_remarks
from lambdamu.safety.study import Study

USUAL_SPAN = (1e-4, 1e4)
ParameterRange = tuple[str | float, str | float]
_HELD_FIXED = (
    "Elasticities and sweeps hold fitted parameters at their estimates, or, where there is only a "
    "bound, at a value near it. Required values allow for the whole interval."
)
_INVALID_POINTS = (
    "Some points of a sweep have no value: the model is not valid there (a share above 1, say), "
    "or the quantity is infinite or cannot be resolved."
)


@dataclass(frozen=True)
class SensitivityRequest:
    """Each of `sweeps` is a parameter, two joined by a comma, or "all"."""

    measure: Measure
    requirement: Requirement | None
    sweeps: Sequence[str]
    span: ParameterRange
    points: int
    unit: str


def choose_subject(
    study: Study, time_s: float | None, quantity: str | None, require: str | None, unit: str
) -> tuple[Measure, Requirement | None]:
    """The one measure to analyse: that named, that of the requirement, the risk, or the first."""
    measures = [m for m in study.measures([] if time_s is None else [time_s]) if m.time_s == time_s]
    requirement = parse_requirement(require, measures, unit) if require is not None else None
    if requirement and not quantity:
        return Measure(requirement.quantity, requirement.state, time_s), requirement
    usual = "risk" if Measure("risk", None, time_s) in measures else measures[0].quantity
    measure = Measure(*parse_subject(quantity or usual, measures, "--quantity"), time_s)
    if requirement and not requirement.applies_to(measure):
        raise InputError("--quantity and --require are about different things.", "Give only one.")
    return measure, requirement


def analyse_sensitivity(studies: Sequence[Study], request: SensitivityRequest) -> Analysis:
    """For each study the measure, then its parameters, then the sweeps."""
    rows, caveats, results, measure = list[Row](), list[Caveat](), [], request.measure
    for study in studies:
        (result,) = study.results([measure])
        judged = request.requirement.measures_for(result) if request.requirement else [measure]
        own = study.results(judged) if len(judged) > 1 else [result]
        parameters, base = parameters_of(study), study.values([measure]).item()
        rows += [result.row(request.unit), *_ranked(study, parameters, base, judged, request)]
        for names in _sweeps(request.sweeps, parameters):
            rows += _swept(study, {name: parameters[name] for name in names}, request)
        if not 0 < base < math.inf:
            message = f"The {measure.quantity} is {base:g}, so it has no relative change."
            caveats.append(Caveat("no_elasticity", message, study.condition))
        remarks = [remark for feed, _ in study.feeds for remark in study.remarks(feed)]
        results += with_remarks(own, remarks)
        caveats += remarks
        if study.fits_used:
            caveats.append(Caveat("fits_held_fixed", _HELD_FIXED, study.condition))
    if any(row.setting and row.value is None for row in rows):
        caveats.append(Caveat("invalid_points", _INVALID_POINTS))
    return Analysis(rows, caveats, results)


def _ranked(
    study: Study,
    parameters: Mapping[str, Parameter],
    base: float,
    judged: Sequence[Measure],
    request: SensitivityRequest,
) -> list[Row]:
    measure, requirement, rows = request.measure, request.requirement, []
    is_inexact = has_numerical_limits(study, measure)
    slopes = dict[str, float]()
    for name in parameters:
        report_progress("Ranking", len(slopes) / len(parameters))
        slopes[name] = elasticity(study, measure, name, base, is_inexact)
    for name in sorted(parameters, key=lambda own: -np.nan_to_num(abs(slopes[own]), nan=-1)):
        value, power = parameters[name].value, parameters[name].power
        row = partial(make_row, unit=request.unit, parameter=name, condition=study.condition)
        rows += [row("parameter_value", value, power), row("elasticity", slopes[name])]
        if requirement:
            span = _factors(request.span, parameters[name], strict=False)
            turn = (
                factor_at_limit(study, judged, name, requirement, span, is_inexact)
                if value
                else math.nan
            )
            rows.append(row("required_value", value * turn, power))
    return rows


def _swept(study: Study, swept: Mapping[str, Parameter], request: SensitivityRequest) -> list[Row]:
    factors = {
        name: np.geomspace(*_factors(request.span, parameter, strict=True), request.points)
        for name, parameter in swept.items()
    }
    shown = {name: p.value / seconds_per(request.unit) ** p.power for name, p in swept.items()}
    return [
        ModelResult(request.measure, Interval(value), study.condition).row(
            request.unit,
            parameter=",".join(swept),
            setting={name: shown[name] * factor for name, factor in setting.items()},
        )
        for setting, value in sweep(study, request.measure, factors)
    ]


def _sweeps(entries: Sequence[str], known: Mapping[str, Parameter]) -> list[list[str]]:
    found = []
    for entry in entries:
        if entry == "all" and entry not in known:
            found += [[name] for name, parameter in known.items() if parameter.value]
            continue
        names = [entry] if entry in known else [name.strip() for name in entry.split(",")]
        found.append([next((k for k in known if name in k.split(SHARED)), name) for name in names])
        for name in found[-1]:
            if name not in known:
                raise InputError(
                    f"{quoted(name)} is not a parameter.",
                    choose_from(name, known, "parameters"),
                    "--sweep",
                )
            if not known[name].value:
                raise InputError(
                    f"{name} is 0, and no multiple of it differs.",
                    "Give it a value with --set.",
                    "--sweep",
                )
        if len(found[-1]) > 2:
            raise InputError(
                "takes one parameter, or two for a grid.", "Repeat it for more.", "--sweep"
            )
    return found


def _factors(span: ParameterRange, parameter: Parameter, strict: bool) -> tuple[float, float]:
    """`span` as multiples of a parameter. One in other units is an error if `strict`."""
    with placed("--range"):
        (low, power), (high, other) = map(parse_quantity, span)
    if not 0 < low < high or power != other:
        raise InputError(
            "needs two rising numbers above 0.", "Write 0.01 100, or 1/h 10/h.", "--range"
        )
    if power == 0:
        return low, high
    if power == parameter.power and parameter.value:
        return low / parameter.value, high / parameter.value
    if strict:
        raise InputError(
            f"is {DIMENSION_NAMES[power]}, and a swept parameter is not.",
            "Give factors.",
            "--range",
        )
    return USUAL_SPAN
