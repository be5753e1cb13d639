"""Which parameter matters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lambdamu.api.models import ModelLike, RatesLike, Time, set_up
from lambdamu.api.results import several
from lambdamu.api.solve import Solution, row_of, verdict_on
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.results import Caveat, Interval, Row, make_row
from lambdamu.core.units import parse_quantity, seconds_per
from lambdamu.models.amounts import KINDS, Parameter
from lambdamu.report import methods
from lambdamu.report.drawing import Figure
from lambdamu.report.model_figures import sensitivity_figures
from lambdamu.report.model_sheets import sensitivity_sheets, verdict_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.safety import sensitivity as kernel
from lambdamu.safety.requirements import parse_requirement, parse_subject
from lambdamu.safety.study import Finding, Key, Study

MOST_POINTS = 1001
Span = tuple[str | float, str | float]


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(Solution):
    """One quantity, then rows of `parameter_value`, `elasticity` and `required_value`, then
    sweeps.
    """

    _METHOD: ClassVar = methods.SENSITIVITY

    def _figures(self) -> dict[str, Figure]:
        return sensitivity_figures(self, self.requirements)

    def _sheets(self) -> list[Sheet]:
        return sensitivity_sheets(self) + verdict_sheets(self.requirements)


def sensitivity(
    model: ModelLike,
    *,
    quantity: str | None = None,
    sweep: str | Sequence[str] = (),
    span: Span = (1e-4, 1e4),
    points: int = 81,
    at: Time | Sequence[Time] = (),
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    mix: Mapping[str, float] | None = None,
    given_not: str | Sequence[str] = (),
    require: str | Sequence[str] = (),
    phases: int | None = None,
    unit: str = "h",
) -> Sensitivity:
    """Rank the parameters by their elasticity, and find the values at which `require` turns.

    Each entry of `sweep` is a parameter, two joined by a comma for a grid, or "all". `span` holds
    two factors, or two values with units.
    """
    setup = set_up(model, rates, parameters, mix, given_not, at, unit, phases)
    if len(setup.times_s) > 1 or len(several(require)) > 1:
        raise InputError("A sensitivity is that of one number.", "Give --at and --require once.")
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"needs 2 to {MOST_POINTS} points.", "Correct it.", "--points")
    time_s = next(iter(setup.times_s), None)
    keys = [key for key in setup.studies[0].keys(setup.times_s) if key.time_s == time_s]
    requirement = parse_requirement(several(require)[0], keys, unit) if require else None
    usual = next(
        (k.quantity for q in ("risk", keys[0].quantity) for k in keys if k[:2] == (q, None)),
        "probability",
    )
    subject = (requirement.quantity, requirement.state) if requirement else None
    key = Key(
        *(
            parse_subject(quantity or usual, keys, "--quantity")
            if quantity or not subject
            else subject
        ),
        time_s,
    )
    if requirement and not requirement.applies_to(key):
        raise InputError("--quantity and --require are about different things.", "Give only one.")
    rows, findings, caveats = [], [], setup.caveats
    for study in setup.studies:
        findings += study.findings([key])
        known, base = kernel.parameters_of(study), float(study.values([key])[0])
        slopes = {name: kernel.elasticity(study, key, name, base) for name in known}
        rows.append(row_of(findings[-1], unit))
        for name in sorted(known, key=lambda n: -np.nan_to_num(abs(slopes[n]), nan=-1)):
            value, power = known[name].value, known[name].power
            about: dict[str, Any] = {"parameter": name, "condition": study.condition}
            rows += [
                make_row("parameter_value", value, power, unit, **about),
                make_row("elasticity", slopes[name], **about),
            ]
            if requirement:
                factors = _factors(span, known[name], strict=False)
                turn = (
                    kernel.factor_at_limit(study, [key], name, requirement, factors)
                    if value
                    else math.nan
                )
                rows.append(make_row("required_value", value * turn, power, unit, **about))
        for names in _sweeps(several(sweep), known):
            rows += _swept(study, key, {name: known[name] for name in names}, span, points, unit)
        if not 0 < base < math.inf:
            caveats.append(
                Caveat(
                    "no_elasticity",
                    f"The {key.quantity} is {base:g}, so it has no relative change.",
                    study.condition,
                )
            )
        remarks = study.system(study.feeds[0][0], study.centres).remarks()
        caveats += [Caveat(code, text, study.condition) for code, text in remarks.items()]
        if study.fits_used:
            caveats.append(Caveat("fits_held_fixed", _HELD_FIXED, study.condition))
    if any(row.setting and row.value is None for row in rows):
        caveats.append(Caveat("invalid_points", _INVALID_POINTS))
    return Sensitivity(
        rows=tuple(rows),
        caveats=tuple(caveats),
        inputs=setup.inputs,
        settings=setup.settings | {"quantity": key.quantity, "span": list(span), "points": points},
        requirements=(verdict_on(requirement, findings, unit),) if requirement else (),
    )


_HELD_FIXED = (
    "Elasticities and sweeps hold fitted parameters at their estimates, or, where there is only a "
    "bound, at a value near it. Required values allow for the whole interval."
)
_INVALID_POINTS = (
    "Some points of a sweep have no value: the model is not valid there (a share above 1, say), "
    "or the quantity is infinite or cannot be resolved."
)


def _sweeps(entries: Sequence[str], known: Mapping[str, Parameter]) -> list[list[str]]:
    found = []
    for entry in entries:
        if entry == "all" and entry not in known:
            found += [[name] for name, parameter in known.items() if parameter.value]
            continue
        found.append([entry] if entry in known else [name.strip() for name in entry.split(",")])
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


def _factors(span: Span, parameter: Parameter, strict: bool) -> tuple[float, float]:
    """`span` as multiples of a parameter. One in other units is an error if `strict`."""
    try:
        (low, power), (high, other) = map(parse_quantity, span)
    except InputError as error:
        raise error.at("--range") from None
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
            f"is {KINDS[power]}, and a swept parameter is not.", "Give factors.", "--range"
        )
    return 1e-4, 1e4


def _swept(
    study: Study, key: Key, swept: Mapping[str, Parameter], span: Span, points: int, unit: str
) -> list[Row]:
    factors = {n: np.geomspace(*_factors(span, p, strict=True), points) for n, p in swept.items()}
    shown = {name: p.value / seconds_per(unit) ** p.power for name, p in swept.items()}
    return [
        row_of(
            Finding(key, Interval(value), study.condition),
            unit,
            parameter=",".join(swept),
            setting={name: shown[name] * factor for name, factor in setting.items()},
        )
        for setting, value in kernel.sweep(study, key, factors)
    ]
