"""The mean of an expression over independent groups, by a multi-valued decision diagram.

An atom is a largest part of the expression that reads only one group of components. A group's
states fall into classes: two states are in one class if all atoms have the same values in them.
What is left of the expression once the classes of some groups are known is a residual.

The diagram has a layer for each group. The nodes of a layer are the different residuals before its
group is known, and each class k of the group leads from a node to a child in the next layer. The
leaves are the values of the expression. With the probability pₖ of class k,

    mean(node) = ∑ₖ pₖ·mean(child of the node by class k).

With the number mₖₗ of moves per second from class k to class l, the expression turns true at

    ∑ P(node)·mₖₗ·P(the child by k is false and the child by l is true)   per second,

summed over all nodes and pairs of classes, where P(node) is the probability of passing through the
node. So no combination of the groups' states is ever listed.

Assumes that the groups are independent, and for the second formula that no two move at once.
"""

import ast
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.expressions import Expression, in_pairs, joined, operands, part_of, state_is
from lambdamu.markov.components.product import ComponentStates, Product, joint_shape, require_finite
from lambdamu.markov.components.state_space import too_large

_MOST_ARCS = 200_000


class DecisionDiagram:
    """The diagram of an expression over `groups`, each given by all its joint states.

    `classes` has, for each group, the class of each of its states. The methods take
    `probabilities` with an array for each group, by class.
    """

    def __init__(
        self, expression: Expression, product: Product, groups: Sequence[ComponentStates]
    ) -> None:
        residuals = _Residuals(expression, product, groups)
        self.classes: list[Ints] = []
        # For each layer, the child of each node (rows) by each class (columns).
        self._children: list[Ints] = []
        nodes = [residuals.whole]
        arcs = 0
        for states, atoms in zip(groups, residuals.atoms_by_group, strict=True):
            classes, values_by_class = _classify(states, atoms, product)
            arcs += len(nodes) * len(values_by_class)
            if arcs > _MOST_ARCS:
                raise too_large(f"cases in {expression.text[:60]}", _MOST_ARCS)
            # Equal residuals get the same number, and so become one node of the next layer.
            below: dict[_Residual, int] = {}
            children = [
                [below.setdefault(residuals.given(node, v), len(below)) for v in values_by_class]
                for node in nodes
            ]
            self.classes.append(classes)
            self._children.append(np.array(children))
            nodes = list(below)
        self.leaves = require_finite(np.array(nodes, float), expression)

    def sums_by_class(self, by_state: Sequence[Floats]) -> list[Floats]:
        """The sums by class of each group's values `by_state`."""
        layers = zip(self.classes, by_state, strict=True)
        return [sums_by(classes, values) for classes, values in layers]

    def uniform_probabilities(self) -> list[Floats]:
        """Equal probabilities for all classes of a group, for asking what is possible at all."""
        return [np.full(count, 1 / count) for _, count in map(np.shape, self._children)]

    def mean(self, probabilities: Sequence[Floats]) -> Floats:
        """The mean of the expression. The `probabilities` may have a last axis of times."""
        *_, of_leaves = self._node_probabilities(probabilities)
        return np.asarray(self.leaves @ of_leaves)

    def mean_given_class(self, probabilities: Sequence[Floats]) -> list[Floats]:
        """The mean of the expression given that one group is in a class, by group and class."""
        of_nodes = self._node_probabilities(probabilities)
        means = list[Floats]()
        mean_below = self.leaves
        for layer, children in reversed(list(enumerate(self._children))):
            means.insert(0, of_nodes[layer] @ mean_below[children])
            mean_below = mean_below[children] @ probabilities[layer]
        return means

    def possible_values(self, probabilities: Sequence[Floats]) -> Floats:
        """The values that the expression can have in the classes with a probability above 0."""
        nodes = np.zeros(1, int)
        for children, of_classes in zip(self._children, probabilities, strict=True):
            nodes = np.unique(children[nodes][:, of_classes > 0])
        return self.leaves[nodes]

    def rate_of_turning_true(
        self, probabilities: Sequence[Floats], flows_per_s: Sequence[Floats]
    ) -> Floats:
        """How often per second the expression turns true, given each group's matrix mₖₗ.

        Both arguments may have a last axis of times.
        """

        @cache
        def turns_true(layer: int, before: int, after: int) -> Any:
            """The probability that the node `before` ends up false and the node `after` true."""
            if before == after:
                return 0.0
            if layer == len(self._children):
                return float(self.leaves[after] and not self.leaves[before])
            children = self._children[layer]
            by_class = zip(probabilities[layer], children[before], children[after], strict=True)
            return sum(p * turns_true(layer + 1, a, b) for p, a, b in by_class)

        of_nodes = self._node_probabilities(probabilities)
        rate_per_s = np.zeros(probabilities[0].shape[1:])
        # From the last layer up, so that the recursion finds the layers below it in the cache.
        for layer, flows in reversed(list(enumerate(flows_per_s))):
            pairs = np.argwhere(flows.reshape(len(flows), len(flows), -1).any(axis=2)).tolist()
            for of_node, child in zip(of_nodes[layer], self._children[layer].tolist(), strict=True):
                for a, b in ((a, b) for a, b in pairs if child[a] != child[b]):
                    rate_per_s += of_node * flows[a, b] * turns_true(layer + 1, child[a], child[b])
        return rate_per_s

    def _node_probabilities(self, probabilities: Sequence[Floats]) -> list[Floats]:
        """P(node) for the nodes of each layer, and then for the leaves."""
        times_shape = probabilities[0].shape[1:]
        layers = [np.ones((1, *times_shape))]
        for children, of_classes in zip(self._children, probabilities, strict=True):
            below = np.zeros((children.max() + 1, *times_shape))
            np.add.at(below, children, layers[-1][:, None] * of_classes)
            layers.append(below)
        return layers


@dataclass(frozen=True)
class _Atom:
    number: int


@dataclass(frozen=True)
class _Operation:
    """An operator with its operands. It is "sum", "or" or "and", or else a node of the syntax."""

    operator: str | ast.expr
    operands: tuple["_Residual", ...]


_Residual = float | _Atom | _Operation


class _Residuals:
    """An expression split into atoms, and simplified as the values of the atoms become known.

    Sums and logical connectives fold in their known operands, so that equal residuals compare
    equal: "two have failed so far" is one residual however it came about.

    `whole` is the residual before anything is known. `atoms_by_group` has the part of the
    expression that each atom stands for.
    """

    def __init__(
        self, expression: Expression, product: Product, groups: Sequence[ComponentStates]
    ) -> None:
        self._product = product
        self._text = expression.text
        self._group_of = {c: number for number, members in enumerate(groups) for c in members}
        self.atoms_by_group: list[dict[_Atom, Expression]] = [{} for _ in groups]
        self.whole = self._split(expression.tree)

    def given(self, residual: _Residual, known: Mapping[_Atom, float]) -> _Residual:
        """What is left of `residual` once the values of some atoms are `known`."""
        if isinstance(residual, float) or not known:
            return residual
        if isinstance(residual, _Atom):
            return known.get(residual, residual)
        operator = residual.operator
        simplified = [self.given(operand, known) for operand in residual.operands]
        numbers = [operand for operand in simplified if isinstance(operand, float)]
        unknown = tuple(operand for operand in simplified if not isinstance(operand, float))
        if operator == "sum":
            total = float(sum(numbers))
            return _Operation("sum", (total, *unknown)) if unknown else total
        if isinstance(operator, str):
            # One true operand decides an "or", and one false operand decides an "and".
            deciding = operator == "or"
            if any(bool(number) == deciding for number in numbers):
                return float(deciding)
            return _Operation(operator, unknown) if unknown else float(not deciding)
        if isinstance(operator, ast.IfExp):
            test, if_true, if_false = simplified
            if isinstance(test, float):
                return if_true if test else if_false
        return _Operation(operator, (*simplified,)) if unknown else self._apply(operator, numbers)

    def _apply(self, node: ast.expr, values: Sequence[float]) -> float:
        """The value of the operation at `node` for operands with these `values`."""
        constants = {id(x): ast.Constant(v) for x, v in zip(operands(node), values, strict=True)}
        # Through the memo of deepcopy, the copy takes the constants in place of the operands.
        filled = copy.deepcopy(node, constants)
        # A branch that is not taken may divide by 0, so only the leaves are checked to be finite.
        return float(Expression(self._text, filled, ()).evaluate({}))

    def _split(self, node: ast.expr) -> _Residual:
        """The residual of the part of the expression at `node`. This also registers its atoms."""
        subexpression = part_of(node, self._text)
        groups = {self._group_of[c] for c in self._product.read_by(subexpression.names)}
        if len(groups) <= 1:
            atom = _Atom(sum(map(len, self.atoms_by_group)))
            self.atoms_by_group[min(groups, default=0)][atom] = subexpression
            return atom
        names = [operand.id for operand in operands(node) if isinstance(operand, ast.Name)]
        if isinstance(node, ast.Compare) and any(name in self._product.index for name in names):
            # States of different groups are compared. An atom can hold only a number, not a state.
            is_plain_equality = [type(op) for op in node.ops] == [ast.Eq]
            return self._split(self._same_state(*names) if is_plain_equality else in_pairs(node))
        residuals = tuple(self._split(operand) for operand in operands(node))
        match node:
            case ast.BoolOp(op=op):
                return _Operation("or" if isinstance(op, ast.Or) else "and", residuals)
            case ast.Call(func=ast.Name(id="count")):
                # An "or" of one operand is the truth of that operand, 0 or 1.
                return _Operation("sum", tuple(_Operation("or", (test,)) for test in residuals))
            case ast.BinOp(op=ast.Add()):
                return _Operation("sum", tuple(chain.from_iterable(map(_summands, residuals))))
        return _Operation(node, residuals)

    def _same_state(self, a: str, b: str) -> ast.expr:
        """`a == b` for two components, written as a test of each state that they may share."""
        states = self._product.components[self._product.index[a]].states
        return joined("or", [joined("and", [state_is(a, s), state_is(b, s)]) for s in states]).tree


def _summands(residual: _Residual) -> tuple[_Residual, ...]:
    if isinstance(residual, _Operation) and residual.operator == "sum":
        return residual.operands
    return (residual,)


def _classify(
    states: ComponentStates, atoms: Mapping[_Atom, Expression], product: Product
) -> tuple[Ints, list[dict[_Atom, float]]]:
    """The class of each of a group's joint `states`, and the values of its `atoms` by class."""
    shape = joint_shape(states)
    if not atoms:
        return np.zeros(shape, int).ravel(), [{}]
    values = [np.broadcast_to(product.evaluate(x, states), shape).ravel() for x in atoms.values()]
    classes, examples = group_rows(*values)
    by_class = np.array([of_atom[examples] for of_atom in values], float).T.tolist()
    return classes, [dict(zip(atoms, of_class, strict=True)) for of_class in by_class]
