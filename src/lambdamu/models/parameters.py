"""The numbers of a model: parameters, and formulas of them, checked for their units.

All values are in seconds. The unit of a number is its power of time: 0 for a plain number, 1 for a
time and −1 for a rate. An "amount" is what a model file writes where a number is needed: a literal
such as `0.7/h`, the name of a parameter, or arithmetic on both.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.exposures import amount_in, speed_in
from lambdamu.core.expressions import Expression, parse, with_numbers
from lambdamu.core.expressions.dimensions import DIMENSION_NAMES, Dimension, dimension_of
from lambdamu.core.results import Caveat
from lambdamu.core.units import DIMENSIONLESS, RATE, SECONDS_PER, TIME, parse_quantity

_EXAMPLES = {DIMENSIONLESS: "0.5, with no unit", TIME: "10 s", RATE: "0.7/h or 50 FIT"}
_UNITS = "|".join(sorted(SECONDS_PER, key=len, reverse=True))
# A number with a unit, such as "10 s" or "1e-5/h". In "2 min(a, b)", min is no unit.
_QUANTITY = (
    rf"(?<![\w.`])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*(?:/\s*)?(?:{_UNITS}|FIT)\b(?!\s*\()"
)
# Names and states in quotes are matched first, so that no quantity is found inside them.
_QUOTED_OR_QUANTITY = re.compile(rf"""`[^`]*`|'[^']*'|"[^"]*"|(?P<quantity>{_QUANTITY})""")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
# The expression of a formula that is a single constant, which is called x.
_SINGLE_CONSTANT = parse("x")

ParameterValues = Mapping[str, Any]
# The power of time of each name.
Powers = Mapping[str, int]


@dataclass(frozen=True)
class Parameter:
    """A `value` in seconds to the given `power`.

    A parameter is `named` if it is listed under `parameters:`. The others are the literals that
    stand directly in transitions.
    """

    value: float
    power: int
    named: bool = True


@dataclass(frozen=True)
class Formula:
    """A number as a function of the parameters' values.

    Attributes
    ----------
    source
        The name of a parameter, or an expression.
    constants
        The numbers with units in the expression, each under the name that stands for it there.
    place, power
        Where the number stands in the model file, and its power of time, if `amount_at` read it.
    """

    source: str | Expression
    constants: Mapping[str, Parameter] = field(default_factory=dict)
    place: str = field(default="", compare=False)
    power: int = field(default=DIMENSIONLESS, compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters and variables that the formula depends on."""
        if isinstance(self.source, str):
            return (self.source,)
        return tuple(name for name in self.source.names if name not in self.constants)

    @property
    def constant_values(self) -> dict[str, float]:
        return {name: constant.value for name, constant in self.constants.items()}

    def __call__(self, values: ParameterValues) -> Any:
        """The formula's value: a float, or an array if some of `values` are arrays."""
        if isinstance(self.source, str):
            return values[self.source]
        if self.source is _SINGLE_CONSTANT:
            return self.constants["x"].value
        operands = {name: values[name] for name in self.names} | self.constant_values
        result = self.source.evaluate(operands)
        return result if result.ndim else float(result)


class Parameters:
    """The parameters of a model, which are collected while its `document` is read.

    Attributes
    ----------
    free
        The parameters that are plain values.
    derived
        The parameters that are formulas of earlier ones, in order, each with its power of time.
    speeds
        The names of the free parameters that are speeds. They count as plain numbers of km/h.
    read_names
        The names that any amount or expression of the file has in it.
    caveats
        The parts of expressions whose units disagree.
    """

    def __init__(self, document: Document) -> None:
        self.document = document
        self.free: dict[str, Parameter] = {}
        self.derived: dict[str, tuple[Formula, int]] = {}
        self.speeds: set[str] = set()
        self.read_names: set[str] = set()
        self.caveats: list[Caveat] = []

    def values(self, changes: ParameterValues) -> dict[str, Any]:
        """Every parameter's value in seconds, with `changes` in place of the file's values."""
        values = {name: parameter.value for name, parameter in self.free.items()} | dict(changes)
        for name, (formula, _) in self.derived.items():
            if name not in changes:
                values[name] = formula(values)
        return values

    def power_of(self, name: str) -> int:
        """The power of time of a parameter."""
        return self.free[name].power if name in self.free else self.derived[name][1]

    # Reading

    def define(self, name: str, amount: str | float) -> None:
        """Add an entry of `parameters:`."""
        check_parameter_name(name)
        if literal := _literal(amount):
            self.free[name] = Parameter(*literal)
        elif (speed_km_h := speed_in(amount)) is not None:
            self.free[name] = Parameter(speed_km_h, DIMENSIONLESS)
            self.speeds.add(name)
        else:
            self.derived[name] = self._read_formula(str(amount), {}, DIMENSIONLESS)
            self.read_names.update(self.derived[name][0].names)

    def amount(
        self, amount: str | float, power: int, label: str | None, variables: Mapping[str, int] = {}
    ) -> Formula:
        """The formula for an `amount`, which must have the given `power` of time.

        If there is a `label`, a literal becomes a free parameter of that name, so that the user can
        set and vary it. `variables` are further names that the amount may use, such as the time t.
        """
        literal = _literal(amount)
        if literal is None:
            formula, actual_power = self._read_formula(str(amount), variables, power)
            _check_power(amount, actual_power, power)
            self.read_names.update(formula.names)
            return formula
        # A bare 0 fits any unit.
        if literal != (0, DIMENSIONLESS):
            _check_power(amount, literal[1], power)
        if label is None:
            return Formula(_SINGLE_CONSTANT, {"x": Parameter(literal[0], power)})
        while label in self.free:
            label += "'"
        self.free[label] = Parameter(literal[0], power, named=False)
        return Formula(label)

    def amount_at(
        self,
        keys: Sequence[Key],
        amount: str | float,
        power: int,
        label: str | None,
        variables: Mapping[str, int] = {},
    ) -> Formula:
        """The formula for the `amount` that stands at `keys` within the part being read.

        Unlike the method `amount`, this gives the formula, and any error, its place in the file.
        """
        with self.document.within(*keys):
            formula = self.amount(amount, power, label, variables)
            return replace(formula, place=self.document.current_place, power=power)

    def speed(self, amount: str | float, label: str) -> Formula:
        """The formula for a speed in km/h. A literal becomes a parameter under `label`."""
        if str(amount).strip() in self.speeds:
            return Formula(str(amount).strip())
        formula = self.amount(_speed_km_h(amount), DIMENSIONLESS, label)
        self.speeds.update(formula.names)
        return formula

    def expression(self, text: str, names: Collection[str]) -> Expression:
        """Read a guard, a loss or another expression whose value has no unit.

        Besides the parameters it may use `names`, such as those of components.
        """
        formula = _parse_with_units(text, {*names, *self.free, *self.derived})
        assert isinstance(formula.source, Expression)
        self.read_names.update(formula.names)
        self.note_mismatches(text, self.dimension(formula, {}, DIMENSIONLESS).mismatches)
        return with_numbers(replace(formula.source, text=text), formula.constant_values)

    def setting(self, name: str, amount: str | float) -> tuple[float, list[Caveat]]:
        """The value in seconds that --set gives a parameter, and the caveats on its units."""
        if name not in self.free and name not in self.derived:
            known = self._named_free() or list(self.free)
            remedy = choose_from(name, [*known, *self.derived], "parameters")
            raise InputError(f"The model has no parameter {quoted(name)}.", remedy)
        if name in self.speeds:
            return _speed_km_h(amount), []
        # A copy reads the amount, so that its caveats name --set and stay apart from the file's.
        reader = copy(self)
        reader.document = Document({}, "--set")
        reader.caveats = []
        formula = reader.amount(amount, self.power_of(name), None)
        return float(formula(self.values({}))), reader.caveats

    def _read_formula(self, text: str, variables: Powers, wanted: int) -> tuple[Formula, int]:
        """The formula in `text`, with its names checked, and its power of time."""
        known = [*self.free, *self.derived, *variables]
        if (name := text.strip()) in known:
            return Formula(name), variables[name] if name in variables else self.power_of(name)
        try:
            formula = _parse_with_units(text)
        except InputError:
            raise InputError(
                f"{quoted(text)} is neither a number with a unit nor arithmetic on parameters.",
                "Write it like 10 s, 0.7/h, 50 FIT or 2 * takeover, with a decimal point.",
            ) from None
        for name in formula.names:
            if name not in known:
                choices = [*self._named_free(), *self.derived, *variables]
                remedy = choose_from(name, choices, "parameters")
                raise InputError(f"{quoted(name)} is not a parameter.", remedy)
        return formula, self.power_of_formula(formula, text, variables, wanted)

    def _named_free(self) -> list[str]:
        return [name for name, parameter in self.free.items() if parameter.named]

    # Units of expressions

    def power_of_formula(self, formula: Formula, text: str, variables: Powers, wanted: int) -> int:
        """The power of time of an expression, all of whose parts must agree in their units.

        An expression that is 0 fits any unit, and gets the `wanted` one.
        """
        power, mismatches = self.dimension(formula, variables)
        power = wanted if power is None else round(power, 9)
        if mismatches or power not in DIMENSION_NAMES:
            raise InputError(
                f"The units in {quoted(text)} do not add up to a number, a time or a rate.",
                "Give every term of a sum, and both sides of a comparison, the same kind of unit.",
            )
        return int(power)

    def dimension(
        self, formula: Formula, variables: Powers, wanted: int | None = None
    ) -> Dimension:
        """The power of time of an expression, and its parts whose units disagree."""
        assert isinstance(formula.source, Expression)
        powers = self.powers(formula, variables)
        powers |= {name: constant.power for name, constant in formula.constants.items()}
        values = self.values({}) | formula.constant_values
        return dimension_of(formula.source, powers, values, wanted)

    def powers(self, formula: Formula, variables: Powers) -> dict[str, int]:
        """The power of time of each parameter and each of the `variables` in `formula`."""
        return {
            name: variables[name] if name in variables else self.power_of(name)
            for name in formula.names
            if name in variables or name in self.free or name in self.derived
        }

    def note_mismatches(self, text: str, mismatches: Sequence[str]) -> None:
        """Add the caveat `missing_unit` for each part of `text` whose unit disagrees."""
        for mismatch in mismatches:
            message = (
                f"{self.document.current_place}: in {quoted(text)}, {mismatch}. Write the units "
                "that are meant, as in 1000 h or 1e-5/h."
            )
            self.caveats.append(Caveat("missing_unit", message))


def check_parameter_name(name: str, others: Collection[str] = ()) -> None:
    """Refuse a name that reads as a value, as 0.05/h does, or as arithmetic on the `others`.

    Wherever the model used such a name, it would get that value in place of the parameter's.
    """
    text = _DECIMAL_COMMA.sub(".", name).strip().removesuffix("%")
    is_value = _literal(text) or amount_in(text) or speed_in(text) is not None
    with suppress(InputError):
        is_value = is_value or set(_parse_with_units(text).names) <= set(others)
    if is_value:
        raise InputError(
            f"The name {quoted(name)} reads as a value.",
            "Name the parameter with a word, such as fault_rate, and give the value beside it.",
        )


def _parse_with_units(text: str, names: Collection[str] = ()) -> Formula:
    """Parse an expression, and make a constant of each number that has a unit.

    In "1/h", the h is no unit if it is among `names`.
    """
    constants: dict[str, Parameter] = {}

    def as_constant(match: re.Match[str]) -> str:
        if not match["quantity"] or match[0].partition("/")[2].strip() in names:
            return match[0]
        constants[match[0]] = Parameter(*parse_quantity(match[0]))
        return f"`{match[0]}`"

    return Formula(parse(_QUOTED_OR_QUANTITY.sub(as_constant, text)), constants)


def _check_power(amount: str | float, actual: int, wanted: int) -> None:
    if actual != wanted:
        seen = "has no unit" if actual == DIMENSIONLESS else f"is {DIMENSION_NAMES[actual]}"
        cause = f"{quoted(amount)} {seen}, and {DIMENSION_NAMES[wanted]} is needed."
        raise InputError(cause, f"Write it, or the parameter in it, like {_EXAMPLES[wanted]}.")


def _speed_km_h(amount: str | float) -> float:
    if (speed_km_h := speed_in(amount)) is None:
        remedy = "Write it, or the parameter that it names, like 50 km/h, 30 mph or 14 m/s."
        raise InputError(f"{quoted(amount)} is no speed with its unit.", remedy)
    return speed_km_h


def _literal(amount: str | float) -> tuple[float, int] | None:
    """The value in seconds and the power of time of a literal; None for any other amount."""
    try:
        return parse_quantity(amount)
    except InputError:
        return None
