"""The mean of an expression over independent groups, without listing their combinations.

The groups are decided one after the other. What is left of the expression after each is a node of
a decision diagram, and "two have failed so far" is one node however it came about.
"""

import ast
import copy
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression, in_pairs, operands, part_of
from lambdamu.markov.groups import Group
from lambdamu.markov.product import Product, too_large

MOST_NODES = 200_000
# A number; ("atom", number); or (operation, operand, ...) with an operation named or an AST node.
Rest = Any


class Diagram:
    """`classes` sorts each group's states by all that the expression can tell about them."""

    def __init__(self, expression: Expression, product: Product, groups: Sequence[Group]) -> None:
        self._product, self._text = product, expression.text
        self._group_of = {c: g for g, group in enumerate(groups) for c in group.members}
        self._atoms: list[tuple[int, Expression]] = []
        nodes, total = [self._split(expression.tree)], 0
        self.classes: list[Ints] = []
        self._next: list[Ints] = []
        for g, group in enumerate(groups):
            own = {
                a: group.flat(product.evaluate(e, group.visible))
                for a, (h, e) in enumerate(self._atoms)
                if h == g
            }
            classes, firsts = (
                group_rows(*own.values()) if own else (group.flat(0), np.zeros(1, int))
            )
            known = [
                {atom: float(values[first]) for atom, values in own.items()} for first in firsts
            ]
            if (total := total + len(nodes) * len(known)) > MOST_NODES:
                raise too_large(f"cases in {expression.text[:60]}", MOST_NODES)
            following: dict[Rest, int] = {}
            table = [
                [following.setdefault(self._given(n, k), len(following)) for k in known]
                for n in nodes
            ]
            self.classes.append(classes)
            self._next.append(np.array(table))
            nodes = list(following)
        self.values = np.array(nodes, float)
        if not np.isfinite(self.values).all():
            raise InputError(f"{self._text} has no value in some states.", "Avoid dividing by 0.")

    def by_class(self, weights: Sequence[Floats]) -> list[Floats]:
        """The sums of each group's `weights` by class."""
        return [
            sums_by(c, w, t.shape[1])
            for c, w, t in zip(self.classes, weights, self._next, strict=True)
        ]

    def given_class(self, chances: Sequence[Floats]) -> list[Floats]:
        """For each group and class: the expression's mean over all other groups' `chances`."""
        reached, found, ahead = self._reached(chances), [], self.values
        for table, own, there in zip(self._next[::-1], chances[::-1], reached[::-1], strict=True):
            found.append(there @ ahead[table])
            ahead = ahead[table] @ own
        return found[::-1]

    def rate_of_turning_true(self, chances: Sequence[Floats], flows: Sequence[Floats]) -> float:
        """How often the expression turns true, given each group's flows between its classes."""

        @cache
        def turns(layer: int, before: int, after: int) -> float:
            if before == after:
                return 0.0
            if layer == len(self._next):
                return float(self.values[after] and not self.values[before])
            pairs = zip(
                chances[layer], self._next[layer][before], self._next[layer][after], strict=True
            )
            return float(sum(chance * turns(layer + 1, a, b) for chance, a, b in pairs))

        return float(
            sum(
                there * flows[g][a, b] * turns(g + 1, row[a], row[b])
                for g, reached in reversed(list(enumerate(self._reached(chances))))
                for there, row in zip(reached, self._next[g], strict=True)
                for a, b in zip(*np.nonzero(flows[g]), strict=True)
            )
        )

    def _reached(self, chances: Sequence[Floats]) -> list[Floats]:
        reached = [np.ones(1)]
        for table, own in zip(self._next[:-1], chances, strict=False):
            reached.append(sums_by(table.ravel(), np.outer(reached[-1], own).ravel(), 0))
        return reached

    def _split(self, node: ast.expr) -> Rest:
        part = part_of(node, self._text)
        groups = {self._group_of[c] for c in self._product.read_by(part.names)}
        if len(groups) <= 1:
            self._atoms.append((min(groups, default=0), part))
            return ("atom", len(self._atoms) - 1)
        if isinstance(node, ast.Compare) and any(
            isinstance(x, ast.Name) and x.id in self._product.index for x in operands(node)
        ):
            pair = [x.id for x in operands(node) if isinstance(x, ast.Name)]
            simple = len(node.ops) == 1 and isinstance(node.ops[0], ast.Eq)
            return self._split(self._spelt_out(*pair) if simple else in_pairs(node))
        parts = [self._split(operand) for operand in operands(node)]
        match node:
            case ast.BoolOp(op=op):
                return ("or" if isinstance(op, ast.Or) else "and", *parts)
            case ast.Call(func=ast.Name(id="count")):
                return ("sum", *(("or", part) for part in parts))
            case ast.BinOp(op=ast.Add()):
                return ("sum", *(x for p in parts for x in (p[1:] if p[0] == "sum" else [p])))
        return (node, *parts)

    def _spelt_out(self, a: str, b: str) -> ast.expr:
        """`a == b` for two components, as a test of each state that they share."""
        both = [
            ast.BoolOp(
                ast.And(),
                [ast.Compare(ast.Name(n), [ast.Eq()], [ast.Constant(state)]) for n in (a, b)],
            )
            for state in self._product.components[self._product.index[a]].states
        ]
        return ast.BoolOp(ast.Or(), list(both))

    def _given(self, rest: Rest, known: dict[int, float]) -> Rest:
        if isinstance(rest, float) or not known:
            return rest
        operation = rest[0]
        if operation == "atom":
            return known.get(rest[1], rest)
        parts = [self._given(part, known) for part in rest[1:]]
        numbers, open_ = (
            [p for p in parts if isinstance(p, float) == kind] for kind in (True, False)
        )
        if operation == "sum":
            return ("sum", float(sum(numbers)), *open_) if open_ else float(sum(numbers))
        if operation in ("or", "and"):
            decided = any(bool(number) == (operation == "or") for number in numbers)
            return (
                (operation, *open_)
                if open_ and not decided
                else float(decided == (operation == "or"))
            )
        if isinstance(operation, ast.IfExp) and isinstance(parts[0], float):
            return parts[1 if parts[0] else 2]
        if open_:
            return (operation, *parts)
        filled = copy.deepcopy(
            operation,
            {id(x): ast.Constant(v) for x, v in zip(operands(operation), parts, strict=True)},
        )
        # A branch that is not taken may divide by 0; only the final values must exist.
        return float(Expression(self._text, filled, ()).evaluate({}))
