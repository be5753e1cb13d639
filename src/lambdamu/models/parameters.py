"""The numbers of a model: parameters, and arithmetic on them, checked for their units."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.exposures import speed_in
from lambdamu.core.expressions import Expression, parse, with_numbers
from lambdamu.core.expressions.dimensions import DIMENSION_NAMES, Dimension, dimension_of
from lambdamu.core.results import Caveat
from lambdamu.core.units import DIMENSIONLESS, SECONDS_PER, parse_quantity

_EXAMPLES = {0: "0.5, with no unit", 1: "10 s", -1: "0.7/h or 50 FIT"}
_UNITS = "|".join(sorted(SECONDS_PER, key=len, reverse=True))
_QUANTITY = (
    rf"(?<![\w.`])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*(?:/\s*)?(?:{_UNITS}|FIT)\b(?!\s*\()"
)
# Names and states in quotes are matched first, so that nothing is found inside them.
_WITH_UNIT = re.compile(rf"""`[^`]*`|'[^']*'|"[^"]*"|(?P<quantity>{_QUANTITY})""")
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
    # If it is one number of the model file: where that stands, and its power of time.
    place: str = field(default="", compare=False)
    power: int = field(default=DIMENSIONLESS, compare=False)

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
    """Collects a model's parameters while its `document` is read, and `caveats` on their units."""

    def __init__(self, document: Document) -> None:
        self.document, self.caveats = document, list[Caveat]()
        self.free: dict[str, Parameter] = {}
        # Parameters that are formulas of earlier ones, in order.
        self.derived: dict[str, tuple[Formula, int]] = {}
        # Those of the free ones that are speeds, which count as plain numbers of km/h.
        self.speeds: set[str] = set()

    def define(self, name: str, amount: str | float) -> None:
        """Add an entry of `parameters:`."""
        if literal := _literal(amount):
            self.free[name] = Parameter(*literal)
        elif (speed_km_h := speed_in(amount)) is not None:
            self.free[name] = Parameter(speed_km_h, DIMENSIONLESS)
            self.speeds.add(name)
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
            _check_power(amount, self._power(formula, str(amount), also, power), power)
            return formula
        # Zero is zero in any unit.
        _check_power(amount, power if literal == (0, 0) else literal[1], power)
        if label is None:
            return Formula(_ONLY_X, {"x": Parameter(literal[0], power)})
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
        also: Mapping[str, int] = {},
    ) -> Formula:
        """As `amount`, for the number at `keys` within the part that is being read."""
        with self.document.within(*keys):
            formula = self.amount(amount, power, label, also)
            return replace(formula, place=self.document.current_place, power=power)

    def speed(self, amount: str | float, label: str) -> Formula:
        """A speed in km/h: the name of one, or one that becomes a parameter under `label`."""
        if str(amount).strip() in self.speeds:
            return Formula(str(amount).strip())
        formula = self.amount(_speed_km_h(amount), DIMENSIONLESS, label)
        self.speeds.update(formula.names)
        return formula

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

    def expression(self, text: str, names: Collection[str]) -> Expression:
        """A guard, a loss or the like: its value has no unit, and it may read more `names`."""
        formula = _parsed(text, {*names, *self.free, *self.derived})
        assert isinstance(formula.source, Expression)
        self._note(text, self._dimension(formula, {}, wanted=DIMENSIONLESS).mismatches)
        numbers = {name: constant.value for name, constant in formula.constants.items()}
        return with_numbers(replace(formula.source, text=text), numbers)

    def setting(self, name: str, amount: str | float) -> tuple[float, list[Caveat]]:
        """The value in seconds that the user gives a parameter, and caveats on its units."""
        if name not in self.free and name not in self.derived:
            known = [n for n, p in self.free.items() if p.named] or list(self.free)
            remedy = choose_from(name, [*known, *self.derived], "parameters")
            raise InputError(f"The model has no parameter {quoted(name)}.", remedy)
        if name in self.speeds:
            return _speed_km_h(amount), []
        own = Parameters(Document({}, "--set"))
        own.free, own.derived = self.free, self.derived
        return float(own.amount(amount, self.power_of(name), None)(self.values({}))), own.caveats

    def _formula(self, text: str, also: Mapping[str, int]) -> Formula:
        known = [*self.free, *self.derived, *also]
        if text.strip() in known:
            return Formula(text.strip())
        try:
            formula = _parsed(text)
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

    def _power(
        self, formula: Formula, text: str, also: Mapping[str, int], wanted: int | None = None
    ) -> int:
        """The formula's power of time. Parts whose units disagree get a caveat."""
        if isinstance(formula.source, str):
            return also[formula.source] if formula.source in also else self.power_of(formula.source)
        power, mismatches = self._dimension(formula, also)
        power = (wanted or DIMENSIONLESS) if power is None else round(power, 9)
        if not mismatches and power in DIMENSION_NAMES:
            return int(power)
        self._note(text, mismatches)
        if (in_effect := self._power_in_effect(formula, also)) is None:
            raise InputError(
                f"The units in {quoted(text)} do not add up to a number, a time or a rate.",
                "Give every term of a sum, and both sides of a comparison, the same kind of unit.",
            )
        return in_effect

    def _dimension(
        self, formula: Formula, also: Mapping[str, int], wanted: int | None = None
    ) -> Dimension:
        assert isinstance(formula.source, Expression)
        known, constants = self.values({}), formula.constants
        powers = {name: self.power_of(name) for name in formula.names if name in known}
        powers |= {**also, **{name: constant.power for name, constant in constants.items()}}
        values = known | {name: constant.value for name, constant in constants.items()}
        return dimension_of(formula.source, powers, values, wanted)

    def _note(self, text: str, mismatches: Sequence[str]) -> None:
        for mismatch in mismatches:
            message = (
                f"{self.document.current_place}: in {quoted(text)}, {mismatch}. Write the units "
                "that are meant, as in 1000 h or 1e-5/h."
            )
            self.caveats.append(Caveat("missing_unit", message))

    def _power_in_effect(self, formula: Formula, also: Mapping[str, int]) -> int | None:
        """How its value changes when time is counted in another unit.

        Format 1 admits a formula whose units disagree only in parts that do not decide its value.
        """
        powers = {n: also[n] if n in also else self.power_of(n) for n in formula.names}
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
        return None


def _parsed(text: str, names: Collection[str] = ()) -> Formula:
    """With a constant for each number that has a unit. In 1/h, an h among `names` is no unit."""
    constants: dict[str, Parameter] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match["quantity"] or match[0].partition("/")[2].strip() in names:
            return match[0]
        constants[match[0]] = Parameter(*parse_quantity(match[0]))
        return f"`{match[0]}`"

    return Formula(parse(_WITH_UNIT.sub(stand_in, text)), constants)


def _check_power(amount: str | float, found: int, wanted: int) -> None:
    if found != wanted:
        cause = "has no unit" if found == 0 else f"is {DIMENSION_NAMES[found]}"
        remedy = f"Write it, or the parameter in it, like {_EXAMPLES[wanted]}."
        raise InputError(
            f"{quoted(amount)} {cause}, and {DIMENSION_NAMES[wanted]} is needed.", remedy
        )


def _speed_km_h(amount: str | float) -> float:
    if (speed_km_h := speed_in(amount)) is None:
        remedy = "Write it, or the parameter that it names, like 50 km/h, 30 mph or 14 m/s."
        raise InputError(f"{quoted(amount)} is no speed with its unit.", remedy)
    return speed_km_h


def _literal(amount: str | float) -> tuple[float, int] | None:
    try:
        return parse_quantity(amount)
    except InputError:
        return None
