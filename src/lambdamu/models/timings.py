"""How long a transition takes: from a model file's words to a distribution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.distributions.gamma import Gamma
from lambdamu.core.distributions.uniform import Uniform
from lambdamu.core.documents import Key
from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import DEMANDS, DISTANCE, Exposure
from lambdamu.core.units import RATE
from lambdamu.models.parameters import Formula, Parameters, ParameterValues
from lambdamu.models.schema import Fitted, Timing, distribution_keys

Make = Callable[..., Distribution]
UNIFORM_ENDS = ("earliest", "latest")
_DISTRIBUTIONS = {own.key: distribution for distribution, own in distribution_keys().items()}


def _uniform(earliest_s: float, latest_s: float) -> Distribution:
    if latest_s < earliest_s:
        raise InputError("uniform ends before it begins.", "Give the shorter time first.")
    return Uniform(earliest_s, latest_s) if latest_s > earliest_s else Empirical((latest_s,))


def _erlang(phases: int, mean_s: float) -> Distribution:
    return Gamma(phases, mean_s / phases)


def _one_of(*times_s: float) -> Distribution:
    return Empirical(times_s)


@dataclass(frozen=True)
class Duration:
    """Makes a distribution from the values of the parameters. With `fitted`, it has to be bound."""

    make: Make
    formulas: tuple[Formula, ...]
    zero_allowed: bool = False
    fitted: Fitted | None = None
    # With it, the speed and the rate of demands, as far as the model gives them.
    paces: Mapping[Exposure, Formula] = field(default_factory=dict, hash=False)

    @property
    def has_memory(self) -> bool:
        """Whether the model file gives it any other time than a rate."""
        return self.make is not Exponential

    @property
    def is_fixed(self) -> bool:
        """Whether it is one fixed delay."""
        return self.make is _one_of and len(self.formulas) == 1

    def __call__(self, values: ParameterValues) -> Distribution:
        numbers = [formula(values) for formula in self.formulas]
        for number, formula in zip(numbers, self.formulas, strict=True):
            if not (0 < number < math.inf or (number == 0 and self.zero_allowed)):
                least = "0 or more" if self.zero_allowed else "above 0"
                kind = "negative" if number < 0 else "zero" if number == 0 else "not finite"
                cause = f"A rate, time or shape is {kind}."
                raise InputError(cause, f"Make it {least}.", formula.place)
        return self.make(*numbers)


# Stands in where a transition's time does not matter, or is given elsewhere.
UNIT_RATE = Duration(lambda: Exponential(1.0), ())


def read_timing(
    timing: Timing, label: str, parameters: Parameters, also: Mapping[str, int] = {}
) -> Duration:
    """The one time that `timing` gives. `label` names its numbers; a rate may use `also`."""
    given = [key for key in Timing.model_fields if getattr(timing, key) is not None]
    for key in () if given else Timing.model_fields.keys() & timing.model_fields_set:
        with parameters.document.within(key):
            raise InputError(f"{key} is empty.", "Fill it in.")
    if len(given) != 1:
        raise InputError(
            f"needs one time, and has {listed(given) or 'none'}.",
            f"Give one of: {listed(Timing.model_fields)}.",
        )

    (key,) = given

    def amount(value: str | float, power: int, name: str, *within: Key) -> Formula:
        return parameters.amount_at([key, *within], value, power, f"{label}.{name}")

    if timing.rate is not None:
        rate = parameters.amount_at([key], timing.rate, RATE, f"{label}.rate", also)
        return Duration(Exponential, (rate,), True)
    if timing.after is not None:
        return Duration(_one_of, (amount(timing.after, 1, "after"),), True)
    if timing.uniform:
        ends = enumerate(zip(timing.uniform, UNIFORM_ENDS, strict=True))
        return Duration(_uniform, tuple(amount(x, 1, name, i) for i, (x, name) in ends), True)
    if timing.empirical:
        times = tuple(parameters.amount_at([key], t, 1, None) for t in timing.empirical)
        return Duration(_one_of, times, True)
    if erlang := timing.erlang:
        return Duration(partial(_erlang, erlang.phases), (amount(erlang.mean, 1, "mean", "mean"),))
    if timing.fitted:
        return Duration(
            Exponential, (), fitted=timing.fitted, paces=_paces(timing.fitted, label, parameters)
        )
    distribution = _DISTRIBUTIONS[key]
    entries = zip(getattr(timing, key), distribution.PARAMETERS.values(), strict=True)
    formulas = tuple(amount(x, power, name, name) for (name, x), power in entries)
    return Duration(distribution, formulas)


def _paces(fitted: Fitted, label: str, parameters: Parameters) -> dict[Exposure, Formula]:
    """The transition's own, or else the model's parameters of the same names."""
    paces: dict[Exposure, Formula] = {}
    if fitted.speed is not None:
        with parameters.document.within("fitted", "speed"):
            paces[DISTANCE] = parameters.speed(fitted.speed, f"{label}.speed")
    elif "speed" in parameters.speeds:
        paces[DISTANCE] = Formula("speed")
    if fitted.demand_rate is not None:
        keys = ["fitted", "demand_rate"]
        paces[DEMANDS] = parameters.amount_at(
            keys, fitted.demand_rate, RATE, f"{label}.demand_rate"
        )
    elif "demand_rate" in parameters.values({}) and parameters.power_of("demand_rate") == RATE:
        paces[DEMANDS] = Formula("demand_rate")
    return paces
