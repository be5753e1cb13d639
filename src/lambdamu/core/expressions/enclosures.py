"""Bounds on an expression while one variable runs over segments, by interval arithmetic.

Each operation takes bounds on its operands to bounds on its result, as in

    [a, b] + [c, d] = [a + c, b + d],
    [a, b] · [c, d] = [min(ac, ad, bc, bd), max(ac, ad, bc, bd)].

Unlike sampled values, such an enclosure cannot miss a short pulse. It also tells where the
expression may not be smooth: where a test, `abs`, `min`, `max`, `%` or `//` may switch branches,
and where the argument of a function changes too much for a polynomial to follow.

Source: Moore, Kearfott and Cloud, Introduction to Interval Analysis.
"""

import ast
import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.expressions import Expression, in_pairs, operands, part_of

# On a smooth segment, an exponent or an angle changes by at most 2, and a base by a factor of 2.
_MOST_CHANGE = 2.0
# Whole powers up to this one count as smooth everywhere.
_HIGHEST_POLYNOMIAL = 4
# Below this, exp(x) is as good as 0 for any rate, however fast x changes.
_LEAST_EXPONENT = -120.0


class Enclosure(NamedTuple):
    """Bounds on a value, with one entry for each segment.

    `may_turn` marks the segments on which the expression may switch branches, and so have a jump or
    a corner. `is_rough` marks those on which it may change too much for a polynomial to follow.
    """

    low: Any
    high: Any
    may_turn: Any = False
    is_rough: Any = False


def enclose(
    expression: Expression, values: Mapping[str, float], variable: str, starts: Floats, ends: Floats
) -> Enclosure:
    """Bound `expression` on each segment of `variable`, from `starts` to `ends`.

    `values` has the values of all other names.
    """

    def enclose_node(node: ast.expr) -> Enclosure:
        part = part_of(node, expression.text)
        if variable not in part.names:
            value = part.evaluate(values)
            return Enclosure(value, value)
        if isinstance(node, ast.Name):
            return Enclosure(starts, ends)
        if isinstance(node, ast.Compare) and not _is_one_comparison(node):
            return enclose_node(in_pairs(node))
        parts = [enclose_node(operand) for operand in operands(node)]
        if isinstance(node, ast.IfExp):
            return _conditional(*parts)
        result = _operation(node, parts)
        return Enclosure(
            np.where(np.isnan(result.low), -np.inf, result.low),
            np.where(np.isnan(result.high), np.inf, result.high),
            reduce(np.logical_or, (part.may_turn for part in parts), result.may_turn),
            reduce(np.logical_or, (part.is_rough for part in parts), result.is_rough),
        )

    with np.errstate(all="ignore"):
        return Enclosure(
            *(np.broadcast_to(field, starts.shape) for field in enclose_node(expression.tree))
        )


def _is_one_comparison(node: ast.Compare) -> bool:
    first, *more = node.ops
    return not more and isinstance(first, ast.Lt | ast.LtE | ast.Gt | ast.GtE | ast.Eq)


def _operation(node: ast.expr, parts: list[Enclosure]) -> Enclosure:
    """Enclose the operation of `node` alone, given the enclosures of its operands."""
    match node:
        case ast.BinOp(op=operator) | ast.UnaryOp(op=operator) | ast.Compare(ops=[operator]):
            return _OPERATORS[type(operator)](*parts)
        case ast.BoolOp(op=ast.And()):
            return _extreme(np.minimum, *map(_truth, parts))
        case ast.BoolOp():
            return _extreme(np.maximum, *map(_truth, parts))
        case ast.Call(func=ast.Name(id=name)):
            return _FUNCTIONS[name](*parts)
    raise AssertionError(f"unchecked node {node}")


def _truth_bounds(surely: Any, possibly: Any) -> Enclosure:
    """Enclose a truth value, given where it is `surely` true and where it is `possibly` true."""
    return Enclosure(1.0 * surely, 1.0 * possibly, may_turn=surely != possibly)


def _truth(x: Enclosure) -> Enclosure:
    """Enclose the truth of x ≠ 0."""
    return _truth_bounds((x.low > 0) | (x.high < 0), (x.low != 0) | (x.high != 0))


def _equal(a: Enclosure, b: Enclosure) -> Enclosure:
    return _truth_bounds(
        (a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high)
    )


def _conditional(test: Enclosure, if_true: Enclosure, if_false: Enclosure) -> Enclosure:
    """Enclose `if_true if test else if_false`. A branch that is surely not taken is ignored."""
    truth = _truth(test)
    branches = ((truth.high == 1, if_true), (truth.low == 0, if_false))
    return Enclosure(
        np.minimum(*(np.where(taken, branch.low, np.inf) for taken, branch in branches)),
        np.maximum(*(np.where(taken, branch.high, -np.inf) for taken, branch in branches)),
        truth.may_turn | np.logical_or(*(taken & branch.may_turn for taken, branch in branches)),
        np.logical_or(*(taken & branch.is_rough for taken, branch in branches)),
    )


def _hull(*candidates: Any) -> Enclosure:
    """The smallest interval that holds all `candidates`, ignoring NaN."""
    return Enclosure(reduce(np.fmin, candidates), reduce(np.fmax, candidates))


def _sum(*terms: Enclosure) -> Enclosure:
    low, high = sum(term.low for term in terms), sum(term.high for term in terms)
    return Enclosure(low, high, reduce(np.logical_or, (term.may_turn for term in terms)))


def _negative(x: Enclosure) -> Enclosure:
    return Enclosure(-x.high, -x.low)


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    return _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)


def _quotient(a: Enclosure, b: Enclosure) -> Enclosure:
    # The sign of a zero decides that of the infinity. Adding 0.0 turns -0.0 into 0.0.
    least = b.low + 0.0
    ends = _hull(a.low / least, a.low / b.high, a.high / least, a.high / b.high)
    has_pole = (b.low < 0) & (b.high >= 0)
    low, high = np.where(has_pole, -np.inf, ends.low), np.where(has_pole, np.inf, ends.high)
    return Enclosure(low, high, is_rough=_changes_by_large_factor(b))


def _floor_quotient(a: Enclosure, b: Enclosure) -> Enclosure:
    quotient = _quotient(a, b)
    low, high = np.floor(quotient.low), np.floor(quotient.high)
    return Enclosure(low, high, may_turn=low != high)


def _remainder(a: Enclosure, b: Enclosure) -> Enclosure:
    """Enclose a % b: a − (a // b)·b where a // b is constant, and otherwise from 0 to b."""
    quotient = _floor_quotient(a, b)
    exact, widest = _sum(a, _negative(_product(quotient, b))), _hull(0, b.low, b.high)
    low = np.where(quotient.may_turn, widest.low, np.maximum(exact.low, widest.low))
    high = np.where(quotient.may_turn, widest.high, np.minimum(exact.high, widest.high))
    return Enclosure(low, high, quotient.may_turn)


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """Enclose base ** exponent. An exponent that varies goes through exp(exponent · log base)."""
    if np.ndim(exponent.low):
        logs = _logarithm(base)
        result = _exponential(_product(exponent, logs))
        return result._replace(is_rough=result.is_rough | logs.is_rough)
    power = float(exponent.low)
    if power < 0:
        positive = _power(base, Enclosure(-power, -power))
        return _quotient(Enclosure(np.float64(1), np.float64(1)), positive)
    if power % 2 != 1:
        base = _absolute(base)
    ends = _hull(base.low**power, base.high**power)
    is_polynomial = power.is_integer() and power <= _HIGHEST_POLYNOMIAL
    return (
        ends
        if is_polynomial
        else ends._replace(is_rough=_changes_by_large_factor(base) | _changes_by_large_factor(ends))
    )


def _changes_by_large_factor(x: Enclosure) -> Any:
    """Whether |x| may change by more than the factor _MOST_CHANGE, as it does near 0."""
    return x.high - x.low > (_MOST_CHANGE - 1) * _absolute(x).low


def _absolute(x: Enclosure) -> Enclosure:
    low = np.maximum(np.maximum(x.low, -x.high), 0)
    return Enclosure(low, np.maximum(-x.low, x.high), may_turn=(x.low < 0) & (x.high > 0))


def _extreme(pick: Callable[[Any, Any], Any], *parts: Enclosure) -> Enclosure:
    """Enclose a minimum or maximum, which cannot switch where the operands do not overlap."""

    def of_two(a: Enclosure, b: Enclosure) -> Enclosure:
        may_turn = a.may_turn | b.may_turn | ((a.low < b.high) & (b.low < a.high))
        return Enclosure(pick(a.low, b.low), pick(a.high, b.high), may_turn)

    return reduce(of_two, parts)


def _exponential(x: Enclosure) -> Enclosure:
    is_rough = (x.high - x.low > _MOST_CHANGE) & (x.high > _LEAST_EXPONENT)
    return Enclosure(np.exp(x.low), np.exp(x.high), is_rough=is_rough)


def _logarithm(x: Enclosure) -> Enclosure:
    return Enclosure(np.log(x.low), np.log(x.high), is_rough=_changes_by_large_factor(x))


def _cosine(x: Enclosure, lag: float = 0.0) -> Enclosure:
    """Enclose cos(x − lag). It reaches ±1 where the angle passes 0 or π, modulo 2π."""

    def passes(angle: float) -> Any:
        return np.floor((x.high - lag - angle) / math.tau) >= (x.low - lag - angle) / math.tau

    ends = _hull(np.cos(x.low - lag), np.cos(x.high - lag))
    low, high = np.where(passes(math.pi), -1, ends.low), np.where(passes(0), 1, ends.high)
    return Enclosure(low, high, is_rough=x.high - x.low > _MOST_CHANGE)


_OPERATORS: dict[type, Callable[..., Enclosure]] = {
    ast.Add: _sum,
    ast.Sub: lambda a, b: _sum(a, _negative(b)),
    ast.Mult: _product,
    ast.Div: _quotient,
    ast.FloorDiv: _floor_quotient,
    ast.Mod: _remainder,
    ast.Pow: _power,
    ast.USub: _negative,
    ast.UAdd: lambda x: x,
    ast.Not: lambda x: _equal(x, Enclosure(0.0, 0.0)),
    ast.Lt: lambda a, b: _truth_bounds(a.high < b.low, a.low < b.high),
    ast.LtE: lambda a, b: _truth_bounds(a.high <= b.low, a.low <= b.high),
    ast.Gt: lambda a, b: _truth_bounds(a.low > b.high, a.high > b.low),
    ast.GtE: lambda a, b: _truth_bounds(a.low >= b.high, a.high >= b.low),
    ast.Eq: _equal,
}
_FUNCTIONS: dict[str, Callable[..., Enclosure]] = {
    "abs": _absolute,
    "sqrt": partial(_power, exponent=Enclosure(0.5, 0.5)),
    "exp": _exponential,
    "log": _logarithm,
    "sin": partial(_cosine, lag=math.pi / 2),
    "cos": _cosine,
    "min": lambda *parts: _extreme(np.minimum, *parts),
    "max": lambda *parts: _extreme(np.maximum, *parts),
    "count": lambda *parts: _sum(*map(_truth, parts)),
    "empty": lambda *_: Enclosure(0.0, 0.0),
}
