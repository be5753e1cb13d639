"""Dimensional analysis: the power of time in an expression, and where its units disagree.

A time has the power 1, a rate −1, and a plain number 0. Products add powers. The terms of a sum,
the sides of a comparison, the branches of an `if` and the arguments of `min` and `max` must have
the same power, and a bare 0 fits any. Exponents, and the arguments of `exp`, `log`, `sin` and
`cos`, must be plain numbers.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lambdamu.core.expressions import Expression, operands, part_of
from lambdamu.core.units import DIMENSIONLESS, RATE, TIME

DIMENSION_NAMES = {DIMENSIONLESS: "a plain number", TIME: "a time", RATE: "a rate"}
_ASSUMED_UNITS = {TIME: "in seconds", RATE: "per second"}


class Dimension(NamedTuple):
    """The `power` of time in an expression; None for 0, which fits any unit.

    `mismatches` has a sentence for each part with the wrong unit, which says how it was read.
    """

    power: float | None
    mismatches: list[str]


def dimension_of(
    expression: Expression,
    powers: Mapping[str, int],
    values: Mapping[str, float],
    wanted: int | None = None,
) -> Dimension:
    """Find the dimension of `expression`, and check it against `wanted` if that is given.

    `powers` has the power of time of each name; other names are plain numbers. `values` has the
    values of names, which exponents need.
    """
    analysis = _Analysis(powers, values)
    power = analysis.power(expression.tree)
    if wanted is not None:
        analysis.expect(expression.tree, power, wanted)
    return Dimension(power, list(dict.fromkeys(analysis.mismatches)))


class _Analysis:
    """A walk over an expression's tree that collects the `mismatches` of units."""

    def __init__(self, powers: Mapping[str, int], values: Mapping[str, float]) -> None:
        self._powers, self._values = powers, values
        self.mismatches: list[str] = []

    def power(self, node: ast.expr) -> float | None:
        """The power of time in `node`, or None if it is 0 and so fits any."""
        match node:
            case ast.Name(id=name):
                return self._powers.get(name, DIMENSIONLESS)
            case ast.Constant(value=constant):
                return DIMENSIONLESS if constant else None
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return self.power(operand)
            case ast.BinOp(op=ast.Mult() | ast.Div() as operator, left=left, right=right):
                first, second = self.power(left), self.power(right)
                sign = 1 if isinstance(operator, ast.Mult) else -1
                return None if first is None or second is None else first + sign * second
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return self._power_of_raised(base, exponent)
            case ast.BinOp(op=ast.FloorDiv()) | ast.Compare():
                self._common_power(operands(node))
            case ast.BinOp() | ast.Call(func=ast.Name(id="min" | "max" | "abs")):
                return self._common_power(operands(node))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                self.power(test)
                return self._common_power([body, orelse])
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
                return self._power_of_raised(argument, ast.Constant(0.5))
            case ast.Call(func=ast.Name(id="exp" | "log" | "sin" | "cos"), args=[argument]):
                self.expect(argument, self.power(argument), DIMENSIONLESS)
            case _:
                # Whether something is 0 does not depend on its unit.
                for operand in operands(node):
                    self.power(operand)
        return DIMENSIONLESS

    def expect(self, node: ast.expr, power: float | None, wanted: float) -> None:
        """Record a mismatch if `node` has `power` in a place where another is `wanted`."""
        if power is None or math.isclose(power, wanted, abs_tol=1e-9):
            return
        unit = _ASSUMED_UNITS.get(round(power or wanted), "in powers of seconds")
        what = DIMENSION_NAMES.get(round(power), "a power of a time") if power else "without a unit"
        self.mismatches.append(f"{ast.unparse(node)} is {what}, and is read {unit}")

    def _common_power(self, nodes: Sequence[ast.expr]) -> float | None:
        """The power that all `nodes` should share, which is that of the first with a unit."""
        powers = [self.power(node) for node in nodes]
        known = [power for power in powers if power is not None]
        common = next((power for power in known if power), DIMENSIONLESS if known else None)
        for node, power in zip(nodes, powers, strict=True):
            self.expect(node, power, common or DIMENSIONLESS)
        return common

    def _power_of_raised(self, base: ast.expr, exponent: ast.expr) -> float | None:
        """The power of time in base ** exponent. A base with a unit needs a known exponent."""
        self.expect(exponent, self.power(exponent), DIMENSIONLESS)
        power, part = self.power(base), part_of(exponent, "")
        if power and all(name in self._values for name in part.names):
            return power * float(part.evaluate(self._values))
        self.expect(base, power, DIMENSIONLESS)
        return DIMENSIONLESS
