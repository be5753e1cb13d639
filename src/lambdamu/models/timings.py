"""The ways to say how long a transition takes, and the distribution that each of them gives.

A model file gives the time by one key of `Timing`, such as `rate`, `after` or `weibull`, which
`read_timing` turns into a `Duration`. The other two ways lead to those same keys: `as_timing`
translates objects of Python, and `time_forms` lists the forms that the editor offers.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

from lambdamu.core.distributions import Distribution, Empirical, Exponential, Gamma, Uniform
from lambdamu.core.documents import Key, Path
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.exposures import DEMANDS, DISTANCE, Exposure
from lambdamu.core.results import Caveat
from lambdamu.core.units import DIMENSIONLESS, RATE, TIME, parse_quantity, seconds_per
from lambdamu.models.parameters import Formula, Parameters, ParameterValues
from lambdamu.models.schema import Fitted, Timing, distribution_keys

# A function from the values of a distribution's parameters, in seconds, to the distribution.
MakeDistribution = Callable[..., Distribution]
_UNIFORM_ENDS = ("earliest", "latest")
_ZERO_AND_DECIMAL_COMMA = re.compile(r"(?<![\w.])0,\d[^,\]#]*")
_DISTRIBUTIONS = {written.key: family for family, written in distribution_keys().items()}


@dataclass(frozen=True)
class Duration:
    """The time distribution of a transition, as a function of the parameters' values.

    Attributes
    ----------
    make, formulas
        The distribution is `make` of the values of the `formulas`.
    zero_allowed
        Whether those values may be 0. They must always be finite, and never negative.
    fitted
        The file's entry, if the time comes from a rates file. This duration is then only a
        placeholder, which `Edge.bound` replaces with the fitted one.
    exposure_rates
        The speed and the demand rate of a fitted time, as far as the model gives them.
    """

    make: MakeDistribution
    formulas: tuple[Formula, ...]
    zero_allowed: bool = False
    fitted: Fitted | None = None
    exposure_rates: Mapping[Exposure, Formula] = field(default_factory=dict, hash=False)

    @property
    def has_memory(self) -> bool:
        """Whether the model file gives a distribution that is not exponential."""
        return self.make is not Exponential

    @property
    def is_fixed(self) -> bool:
        """Whether the time is one fixed delay."""
        return self.make is _empirical and len(self.formulas) == 1

    def __call__(self, values: ParameterValues) -> Distribution:
        numbers = [formula(values) for formula in self.formulas]
        for number, formula in zip(numbers, self.formulas, strict=True):
            if not (0 < number < math.inf or (number == 0 and self.zero_allowed)):
                fault = "negative" if number < 0 else "zero" if number == 0 else "not finite"
                remedy = "Make it 0 or more." if self.zero_allowed else "Make it above 0."
                raise InputError(f"A rate, time or shape is {fault}.", remedy, formula.place)
        return self.make(*numbers)


# A placeholder for a transition whose time does not matter, or is given elsewhere.
UNIT_RATE = Duration(lambda: Exponential(1.0), ())


def fixed_delay(time_s: float) -> Duration:
    """A delay that no model file has, such as that of --longer-than."""
    return Duration(partial(_empirical, time_s), ())


def read_timing(
    timing: Timing, label: str, parameters: Parameters, variables: Mapping[str, int] = {}
) -> Duration:
    """The duration that a transition of a model file gives.

    Each literal in it becomes a parameter, such as `label`.rate or `label`.scale. Only a rate may
    use the `variables`, such as the time t.
    """
    key = _only_key(timing, parameters)

    def formula(amount: str | float, power: int, name: str, *subkeys: Key) -> Formula:
        return parameters.amount_at([key, *subkeys], amount, power, f"{label}.{name}")

    if timing.rate is not None:
        rate = parameters.amount_at([key], timing.rate, RATE, f"{label}.rate", variables)
        return Duration(Exponential, (rate,), zero_allowed=True)
    if timing.after is not None:
        return Duration(_empirical, (formula(timing.after, TIME, "after"),), zero_allowed=True)
    if timing.uniform:
        ends = (formula(end, TIME, _UNIFORM_ENDS[i], i) for i, end in enumerate(timing.uniform))
        return Duration(_uniform, tuple(ends), zero_allowed=True)
    if timing.empirical:
        _note_decimal_comma(timing.empirical, parameters)
        times = (parameters.amount_at([key], time, TIME, None) for time in timing.empirical)
        return Duration(_empirical, tuple(times), zero_allowed=True)
    if timing.erlang:
        mean = formula(timing.erlang.mean, TIME, "mean", "mean")
        return Duration(partial(_erlang, timing.erlang.phases), (mean,))
    if timing.fitted:
        exposure_rates = _exposure_rates(timing.fitted, label, parameters)
        return Duration(Exponential, (), fitted=timing.fitted, exposure_rates=exposure_rates)
    family = _DISTRIBUTIONS[key]
    with_powers = zip(getattr(timing, key), family.PARAMETERS.values(), strict=True)
    formulas = (formula(amount, power, name, name) for (name, amount), power in with_powers)
    return Duration(family, tuple(formulas))


def _only_key(timing: Timing, parameters: Parameters) -> str:
    """The key of `timing` that has a value. There must be exactly one."""
    filled = [key for key in Timing.model_fields if getattr(timing, key) is not None]
    written = [key for key in Timing.model_fields if key in timing.model_fields_set]
    if written and not filled:
        with parameters.document.within(written[0]):
            raise InputError(f"{written[0]} is empty.", "Fill it in.")
    if len(filled) != 1:
        cause = f"needs one time, and has {listed(filled) or 'none'}."
        raise InputError(cause, f"Give one of: {listed(Timing.model_fields)}.")
    return filled[0]


def _note_decimal_comma(times: Sequence[str | float], parameters: Parameters) -> None:
    """Add a caveat if the file has a list such as [0,5 s], which YAML reads as 0 and 5 s.

    Any other number before a decimal comma is refused, as only 0 may lack a unit.
    """
    document = parameters.document
    for position in (position for position, time in enumerate(times) if time == 0):
        with document.within("empirical", position):
            place = document.current_place
        line = document.text.splitlines()[place.line - 1] if place.line else ""
        if match := _ZERO_AND_DECIMAL_COMMA.search(line):
            message = (
                f"{place}: {quoted(match[0].strip())} is read as two times, of which the first is "
                "0. Write a decimal point, or else 0 s."
            )
            parameters.caveats.append(Caveat("missing_unit", message))


def _exposure_rates(fitted: Fitted, label: str, parameters: Parameters) -> dict[Exposure, Formula]:
    """The transition's speed and demand rate, or else the model's parameters of those names."""
    rates: dict[Exposure, Formula] = {}
    if fitted.speed is not None:
        with parameters.document.within("fitted", "speed"):
            rates[DISTANCE] = parameters.speed(fitted.speed, f"{label}.speed")
    elif "speed" in parameters.speeds:
        rates[DISTANCE] = Formula("speed")
    if fitted.demand_rate is not None:
        rates[DEMANDS] = parameters.amount_at(
            ["fitted", "demand_rate"], fitted.demand_rate, RATE, f"{label}.demand_rate"
        )
    elif "demand_rate" in parameters.values({}) and parameters.power_of("demand_rate") == RATE:
        rates[DEMANDS] = Formula("demand_rate")
    return rates


def _uniform(earliest_s: float, latest_s: float) -> Distribution:
    if latest_s < earliest_s:
        raise InputError("uniform ends before it begins.", "Give the shorter time first.")
    return Uniform(earliest_s, latest_s) if latest_s > earliest_s else Empirical((latest_s,))


def _erlang(phases: int, mean_s: float) -> Distribution:
    return Gamma(phases, mean_s / phases)


def _empirical(*times_s: float) -> Distribution:
    return Empirical(times_s)


# Times that are given in Python

# For each distribution of SciPy: its key in a model file, and the names of its shape and scale.
_SCIPY_KEYS = {
    "weibull_min": ("weibull", "shape", "scale"),
    "lognorm": ("lognormal", "sigma", "median"),
    "gamma": ("gamma", "shape", "scale"),
    "erlang": ("gamma", "shape", "scale"),
    "pareto": ("pareto", "shape", "scale"),
    "lomax": ("lomax", "shape", "scale"),
}


def as_timing(time: Any, unit: str | None) -> Mapping[str, Any]:
    """The keys with which a model file would write a `time` that is given in Python.

    `unit` is the unit of time of a distribution of SciPy, whose numbers have none.
    """
    if isinstance(time, Mapping):
        return time
    if isinstance(time, str) and (power := parse_quantity(time)[1]) in (RATE, TIME):
        return {"rate" if power == RATE else "after": time}
    if isinstance(time, timedelta):
        return {"after": f"{time.total_seconds()!r} s"}
    if hasattr(time, "dist") and hasattr(time, "kwds"):
        return _scipy_timing(time, unit)
    raise InputError(
        f"{quoted(time)} does not say how long it takes.",
        'Give a rate like "2/h", a delay like "10 s", a frozen distribution of scipy.stats, a fit, '
        "or a dictionary as in a model file.",
    )


def _scipy_timing(frozen: Any, unit: str | None) -> Mapping[str, Any]:
    name = frozen.dist.name
    supported = ["expon", "uniform", *_SCIPY_KEYS]
    if name not in supported:
        cause = f"has SciPy's {name}, which a model cannot hold."
        raise InputError(cause, f"Use one of: {listed(supported)}.")
    if unit is None:
        raise InputError("has a distribution without a unit of time.", 'Add unit="h", say.')
    seconds_per(unit)  # Refuses an unknown unit.
    shapes = frozen.dist.shapes.split(", ") if frozen.dist.shapes else []
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    try:
        values = {key: float(value) for key, value in ({"loc": 0, "scale": 1} | given).items()}
    except TypeError:
        raise InputError("has an array for a parameter.", "Give single numbers.") from None
    shift, scale = values["loc"], values["scale"]
    if name == "uniform":
        return {"uniform": [f"{shift!r} {unit}", f"{shift + scale!r} {unit}"]}
    if shift:
        remedy = "Name the scale, as in scale=5. If a delay is to come first, add a state for it."
        raise InputError(f"has a {name} that is shifted by loc={shift:g}.", remedy)
    if name == "expon":
        return {"rate": f"1 / ({scale!r} {unit})"}
    key, shape_name, scale_name = _SCIPY_KEYS[name]
    return {key: {shape_name: values[shapes[0]], scale_name: f"{scale!r} {unit}"}}


# The forms of the editor

_EXAMPLES = {DIMENSIONLESS: "1.5", TIME: "10 s", RATE: "0.7/h"}


class Blank(NamedTuple):
    """One number that a form asks for. `path` leads to it from the form's key in the file."""

    name: str
    path: Path
    example: str


class TimeForm(NamedTuple):
    """The form for one key of `Timing`. `empty` is what the file holds before it is filled in."""

    title: str
    blanks: tuple[Blank, ...]
    empty: Any = None


def time_forms() -> dict[str, TimeForm]:
    """The form for each key of `Timing`, in the order of those keys."""
    ends = tuple(Blank(name, (i,), _EXAMPLES[TIME]) for i, name in enumerate(_UNIFORM_ENDS))
    forms = {
        "rate": TimeForm("exponential", (Blank("rate", (), _EXAMPLES[RATE]),)),
        "after": TimeForm("fixed delay", (Blank("after", (), _EXAMPLES[TIME]),)),
        "erlang": _form_with_named_blanks("erlang", {"phases": "3", "mean": _EXAMPLES[TIME]}),
        "uniform": TimeForm("uniform", ends, [None, None]),
        "empirical": TimeForm("one of some times", (Blank("times", (), "3 s, 4 s, 9 s"),)),
        "fitted": TimeForm("a fit from the rates", (), {"event": None}),
    }
    for family, (key, names) in distribution_keys().items():
        examples = (_EXAMPLES[power] for power in family.PARAMETERS.values())
        forms[key] = _form_with_named_blanks(key, dict(zip(names, examples, strict=True)))
    return {key: forms[key] for key in Timing.model_fields}


def _form_with_named_blanks(title: str, examples: Mapping[str, str]) -> TimeForm:
    blanks = tuple(Blank(name, (name,), example) for name, example in examples.items())
    return TimeForm(title, blanks, dict.fromkeys(examples))
