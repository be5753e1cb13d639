"""Evaluating an expression in one situation at a time, such as one configuration of a statechart.

`Expression.evaluate` is made for whole columns, and on single values NumPy's overhead makes it a
hundred times slower than plain arithmetic. So the tree is turned once into nested functions on
Python's floats. These cover only the case in which every number is finite, where the logic has two
values. Whatever else occurs, such as a division by 0 or a word that is used as a number, is left to
`Expression.evaluate`, which alone defines the language.
"""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.expressions import Expression, StateColumn, in_pairs

# A function of the situation.
Reader = Callable[[Any], Any]

_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}
_COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
_MOST_RESULTS_KEPT = 100_000


class Variable(NamedTuple):
    """A name whose value is `read` from the situation, and is one of `values`."""

    read: Reader
    values: Sequence[str | int]


class _NotCovered(ArithmeticError):
    """The expression, or its value in one situation, is left to `Expression.evaluate`."""


def scalar_function(
    expression: Expression, names: Mapping[str, Variable | float]
) -> Callable[[Any], float]:
    """The function from a situation to the value that `expression.evaluate` would give in it."""
    readers = [v.read if isinstance(v, Variable) else _constant(v) for v in names.values()]

    @lru_cache(_MOST_RESULTS_KEPT)
    def by_columns(*values: str | float) -> float:
        columns = {
            name: StateColumn(name, np.array(0), [x]) if isinstance(x, str) else float(x)
            for name, x in zip(names, values, strict=True)
        }
        return float(expression.evaluate(columns))

    def in_general(situation: Any) -> float:
        return by_columns(*[read(situation) for read in readers])

    try:
        if_finite = _number(expression.tree, names)
    except _NotCovered:
        return in_general

    def evaluate(situation: Any) -> float:
        try:
            return float(if_finite(situation))
        except ArithmeticError:
            return in_general(situation)

    return evaluate


def _number(node: ast.expr, names: Mapping[str, Variable | float]) -> Reader:
    """The function that gives the finite value of `node`, or else raises an ArithmeticError."""

    def numbers(*children: ast.expr) -> list[Reader]:
        return [_number(child, names) for child in children]

    match node:
        case ast.Constant(value=int(constant) | float(constant)):
            return _constant(float(constant))
        case ast.Name(id=name):
            return _named_number(names[name])
        case ast.BoolOp(op=op, values=children):
            return _any_or_all(numbers(*children), decisive=isinstance(op, ast.Or))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            (a,) = numbers(operand)
            return lambda x: not a(x)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            (a,) = numbers(operand)
            return lambda x: -float(a(x))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return _arithmetic(_OPERATORS[type(op)], *numbers(left, right))
        case ast.IfExp(test=test, body=body, orelse=orelse):
            holds, a, b = numbers(test, body, orelse)
            return lambda x: a(x) if holds(x) else b(x)
        case ast.Call(func=ast.Name(id="abs"), args=[argument]):
            (a,) = numbers(argument)
            return lambda x: abs(a(x))
        case ast.Call(func=ast.Name(id="count"), args=arguments):
            parts = numbers(*arguments)
            return lambda x: len([part for part in parts if part(x)])
        case ast.Call(func=ast.Name(id="min" | "max" as name), args=arguments):
            parts, extreme = numbers(*arguments), min if name == "min" else max
            return lambda x: extreme([part(x) for part in parts])
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
            compare, words = _COMPARISONS[type(op)], (_word(left, names), _word(right, names))
            if isinstance(op, ast.Eq) and words[0] and words[1]:
                a, b = words[0], words[1]
            else:
                a, b = numbers(left, right)
            return lambda x: compare(a(x), b(x))
        case ast.Compare():
            return _number(in_pairs(node), names)
    raise _NotCovered


def _constant(value: str | float) -> Reader:
    return lambda _: value


def _named_number(meaning: Variable | float) -> Reader:
    if not isinstance(meaning, Variable):
        if not math.isfinite(meaning):
            raise _NotCovered
        return _constant(float(meaning))
    read, values = meaning
    listed = (values[0], values[-1]) if isinstance(values, range) else values
    # Beyond 2⁵³ a whole number compares otherwise than the float that stands for it.
    if any(isinstance(value, str) or abs(value) > 2**53 for value in listed):
        raise _NotCovered
    return read


def _word(node: ast.expr, names: Mapping[str, Variable | float]) -> Reader | None:
    """The function that gives the word of `node`, or None unless it is always a word."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value:
        return _constant(node.value)
    meaning = names[node.id] if isinstance(node, ast.Name) else None
    if isinstance(meaning, Variable) and all(isinstance(value, str) for value in meaning.values):
        return meaning.read
    return None


def _any_or_all(parts: Sequence[Reader], decisive: bool) -> Reader:
    """`or` if one part that is true is `decisive`, and `and` if one that is false is."""

    def evaluate(situation: Any) -> bool:
        for part in parts:
            if bool(part(situation)) is decisive:
                return decisive
        return not decisive

    return evaluate


def _arithmetic(operate: Callable[[float, float], float], left: Reader, right: Reader) -> Reader:
    def evaluate(situation: Any) -> float:
        result = operate(float(left(situation)), float(right(situation)))
        if not math.isfinite(result):
            raise _NotCovered
        return result

    return evaluate
