"""The numbers of a model: parameters, and arithmetic on them, checked for their units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import Expression, parse
from lambdamu.core.units import SECONDS_PER, parse_quantity

DIMENSION_NAMES = {0: "a plain number", 1: "a time", -1: "a rate"}
_EXAMPLES = {0: "0.5, with no unit", 1: "10 s", -1: "0.7/h or 50 FIT"}
_UNITS = "|".join(sorted(SECONDS_PER, key=len, reverse=True))
_WITH_UNIT = re.compile(
    rf"(?<![\w.`])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*(?:/\s*)?(?:{_UNITS}|FIT)\b(?!\s*\()"
)
_ONLY_X = parse("x")

ParameterValues = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """A number in seconds to `power`. One that is not `named` stands directly in a transition."""

    value: float
    power: int
    named: bool = True


@dataclass(frozen=True)
class Formula:
    """A parameter's name, or an expression in which `constants` stand for numbers with units."""

    source: str | Expression
    constants: Mapping[str, Parameter] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """What it depends on."""
        if isinstance(self.source, str):
            return (self.source,)
        return tuple(name for name in self.source.names if name not in self.constants)

    def __call__(self, values: ParameterValues) -> Any:
        if isinstance(self.source, str):
            return values[self.source]
        if self.source is _ONLY_X:
            return self.constants["x"].value
        own = {name: values[name] for name in self.names}
        found = self.source.evaluate(own | {n: c.value for n, c in self.constants.items()})
        return found if found.ndim else float(found)


class Parameters:
    """Collects a model's parameters while its file is read."""

    def __init__(self) -> None:
        self.free: dict[str, Parameter] = {}
        # Parameters that are formulas of earlier ones, in order.
        self.derived: dict[str, tuple[Formula, int]] = {}

    def define(self, name: str, amount: str | float) -> None:
        """Add an entry of `parameters:`."""
        if literal := _literal(amount):
            self.free[name] = Parameter(*literal)
        else:
            formula = self._formula(str(amount), {})
            self.derived[name] = formula, self._power(formula, str(amount), {})

    def amount(
        self, amount: str | float, power: int, label: str | None, also: Mapping[str, int] = {}
    ) -> Formula:
        """The formula for one number. Under `label`, a plain one becomes a parameter of its own.

        `also` has further names that may be used, with their powers of time.
        """
        literal = _literal(amount)
        if literal is None:
            formula = self._formula(str(amount), also)
            _check_power(amount, self._power(formula, str(amount), also), power)
            return formula
        # Zero is zero in any unit.
        _check_power(amount, power if literal == (0, 0) else literal[1], power)
        if label is None:
            return Formula(_ONLY_X, {"x": Parameter(literal[0], power)})
        while label in self.free:
            label += "'"
        self.free[label] = Parameter(literal[0], power, named=False)
        return Formula(label)

    def power_of(self, name: str) -> int:
        """The power of time in a parameter."""
        return self.free[name].power if name in self.free else self.derived[name][1]

    def values(self, changes: ParameterValues) -> dict[str, Any]:
        """Every parameter's value in seconds, after `changes`."""
        values = {name: parameter.value for name, parameter in self.free.items()} | dict(changes)
        for name, (formula, _) in self.derived.items():
            if name not in changes:
                values[name] = formula(values)
        return values

    def setting(self, name: str, amount: str | float) -> float:
        """The value in seconds that the user gives a parameter."""
        if name not in self.free and name not in self.derived:
            known = [n for n, p in self.free.items() if p.named] or list(self.free)
            remedy = choose_from(name, [*known, *self.derived], "parameters")
            raise InputError(f"The model has no parameter {quoted(name)}.", remedy)
        return float(self.amount(amount, self.power_of(name), None)(self.values({})))

    def _formula(self, text: str, also: Mapping[str, int]) -> Formula:
        known = [*self.free, *self.derived, *also]
        if text.strip() in known:
            return Formula(text.strip())
        constants: dict[str, Parameter] = {}

        def stand_in(match: re.Match[str]) -> str:
            constants[match[0]] = Parameter(*parse_quantity(match[0]))
            return f"`{match[0]}`"

        try:
            formula = Formula(parse(_WITH_UNIT.sub(stand_in, text)), constants)
        except InputError:
            raise InputError(
                f"{quoted(text)} is neither a number with a unit nor arithmetic on parameters.",
                "Write it like 10 s, 0.7/h, 50 FIT or 2 * takeover, with a decimal point.",
            ) from None
        for name in formula.names:
            if name not in known:
                named = [n for n in known if n not in self.free or self.free[n].named]
                raise InputError(
                    f"{quoted(name)} is not a parameter.", choose_from(name, named, "parameters")
                )
        return formula

    def _power(self, formula: Formula, text: str, also: Mapping[str, int]) -> int:
        """The formula's power of time, from how it changes when time is counted in another unit."""
        powers = {n: also[n] if n in also else self.power_of(n) for n in formula.names}
        if isinstance(formula.source, str):
            return powers[formula.source]
        known = self.values({})
        # The parameters' own values may cancel or be 0, so others are tried too.
        for trial in (
            known,
            *({n: 0.37 * k + 0.11 * i for i, n in enumerate(powers)} for k in (1, 1e4, 1e8)),
        ):
            results = []
            for unit in (1.0, 4.0):
                constants = {
                    n: Parameter(c.value * unit**c.power, 0) for n, c in formula.constants.items()
                }
                values = {n: (trial.get(n) or 0.37) * unit**power for n, power in powers.items()}
                results.append(Formula(formula.source, constants)(values))
            if all(math.isfinite(result) and result for result in results):
                for power in DIMENSION_NAMES:
                    if math.isclose(results[1], results[0] * 4.0**power, rel_tol=1e-12):
                        return power
                break
        raise InputError(
            f"The units in {quoted(text)} do not add up to a number, a time or a rate.",
            "Give every term of a sum the same kind of unit.",
        )


def _check_power(amount: str | float, found: int, wanted: int) -> None:
    if found != wanted:
        cause = "has no unit" if found == 0 else f"is {DIMENSION_NAMES[found]}"
        remedy = f"Write it, or the parameter in it, like {_EXAMPLES[wanted]}."
        raise InputError(
            f"{quoted(amount)} {cause}, and {DIMENSION_NAMES[wanted]} is needed.", remedy
        )


def _literal(amount: str | float) -> tuple[float, int] | None:
    try:
        return parse_quantity(amount)
    except InputError:
        return None
