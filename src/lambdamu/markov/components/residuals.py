"""An expression on several groups, simplified as the groups' states become known one by one.

An atom is a largest part of the expression that reads only one group. What is left once some atoms
have values is a residual. Sums and logical connectives fold in their known operands, so that equal
residuals compare equal: "two have failed so far" is one residual however it came about.
"""

import ast
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from lambdamu.core.expressions import Expression, in_pairs, joined, operands, part_of, state_is
from lambdamu.markov.components.product import ComponentStates, Product


@dataclass(frozen=True)
class Atom:
    """The part with this number in `Residuals.atoms`."""

    number: int


@dataclass(frozen=True)
class Operation:
    """`operator` is "sum", "or" or "and", or else the expression's own node."""

    operator: str | ast.expr
    operands: tuple["Residual", ...]


Residual = float | Atom | Operation


class Layer(Protocol):
    """Some components with all their joint states, as a `Group` has them."""

    @property
    def members(self) -> Sequence[int]: ...

    @property
    def states(self) -> ComponentStates: ...

    def flat(self, values: Any) -> Any: ...


class Residuals:
    """`whole` is the expression before anything is known. `atoms` have their group and meaning."""

    def __init__(self, expression: Expression, product: Product, groups: Sequence[Layer]) -> None:
        self._product, self._text = product, expression.text
        self._group_of = {c: number for number, group in enumerate(groups) for c in group.members}
        self.atoms: list[tuple[int, Expression]] = []
        self.whole = self._split(expression.tree)

    def given(self, residual: Residual, known: Mapping[int, float]) -> Residual:
        """What is left of `residual` with the values of some atoms."""
        if isinstance(residual, float) or not known:
            return residual
        if isinstance(residual, Atom):
            return known.get(residual.number, residual)
        operator, parts = residual.operator, [self.given(part, known) for part in residual.operands]
        numbers = [part for part in parts if isinstance(part, float)]
        unknown = tuple(part for part in parts if not isinstance(part, float))
        if operator == "sum":
            total = float(sum(numbers))
            return Operation("sum", (total, *unknown)) if unknown else total
        if isinstance(operator, str):
            # One true operand decides an "or", and one false operand an "and".
            deciding = operator == "or"
            if any(bool(number) == deciding for number in numbers):
                return float(deciding)
            return Operation(operator, unknown) if unknown else float(not deciding)
        if isinstance(operator, ast.IfExp):
            test, if_true, if_false = parts
            if isinstance(test, float):
                return if_true if test else if_false
        return Operation(operator, tuple(parts)) if unknown else self._evaluated(operator, numbers)

    def _evaluated(self, node: ast.expr, values: Sequence[float]) -> float:
        constants = {id(x): ast.Constant(v) for x, v in zip(operands(node), values, strict=True)}
        # Through its memo, the copy takes the constants in place of the operands.
        filled = copy.deepcopy(node, constants)
        # A branch that is not taken may divide by 0; only the final values must exist.
        return float(Expression(self._text, filled, ()).evaluate({}))

    def _split(self, node: ast.expr) -> Residual:
        part = part_of(node, self._text)
        groups = {self._group_of[c] for c in self._product.read_by(part.names)}
        if len(groups) <= 1:
            self.atoms.append((min(groups, default=0), part))
            return Atom(len(self.atoms) - 1)
        names = [operand.id for operand in operands(node) if isinstance(operand, ast.Name)]
        if isinstance(node, ast.Compare) and any(name in self._product.index for name in names):
            # States of different groups are compared, and a state is no number to keep.
            is_plain_equality = [type(op) for op in node.ops] == [ast.Eq]
            return self._split(self._same_state(*names) if is_plain_equality else in_pairs(node))
        parts = tuple(self._split(operand) for operand in operands(node))
        match node:
            case ast.BoolOp(op=op):
                return Operation("or" if isinstance(op, ast.Or) else "and", parts)
            case ast.Call(func=ast.Name(id="count")):
                # An "or" of one operand is its truth, 0 or 1.
                return Operation("sum", tuple(Operation("or", (own,)) for own in parts))
            case ast.BinOp(op=ast.Add()):
                return Operation("sum", tuple(term for own in parts for term in _terms_of(own)))
        return Operation(node, parts)

    def _same_state(self, a: str, b: str) -> ast.expr:
        """`a == b` for two components, as a test of each state that they may share."""
        states = self._product.components[self._product.index[a]].states
        return joined("or", [joined("and", [state_is(a, s), state_is(b, s)]) for s in states]).tree


def _terms_of(residual: Residual) -> tuple[Residual, ...]:
    if isinstance(residual, Operation) and residual.operator == "sum":
        return residual.operands
    return (residual,)
