"""The mean of an expression over independent groups, by a multi-valued decision diagram.

The diagram has a layer for each group, whose nodes are the `residuals` before that group is known.
With the chance pₖ of each class k of the group's states,

    mean(node) = ∑ₖ pₖ · mean(child of the node by k),

so no combination of the groups' states is ever listed. Assumes that the groups are independent.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.expressions import Expression
from lambdamu.markov.components.product import Product, without_value
from lambdamu.markov.components.residuals import Layer, Residual, Residuals
from lambdamu.markov.components.state_space import too_large

MOST_ARCS = 200_000


class DecisionDiagram:
    """`classes` sorts each group's states by all that the expression can tell about them."""

    def __init__(self, expression: Expression, product: Product, groups: Sequence[Layer]) -> None:
        residuals = Residuals(expression, product, groups)
        self.classes: list[Ints] = []
        # For each layer, the child of each node (rows) by each class (columns).
        self._children: list[Ints] = []
        nodes, arcs = [residuals.whole], 0
        for number, group in enumerate(groups):
            atoms = {a: part for a, (own, part) in enumerate(residuals.atoms) if own == number}
            classes, values_by_class = _classify(group, atoms, product)
            arcs += len(nodes) * len(values_by_class)
            if arcs > MOST_ARCS:
                raise too_large(f"cases in {expression.text[:60]}", MOST_ARCS)
            below: dict[Residual, int] = {}
            children = [
                [below.setdefault(residuals.given(node, v), len(below)) for v in values_by_class]
                for node in nodes
            ]
            self.classes.append(classes)
            self._children.append(np.array(children))
            nodes = list(below)
        self._leaves = np.array(nodes, float)
        if not np.isfinite(self._leaves).all():
            raise without_value(expression.text)

    def by_class(self, weights: Sequence[Floats]) -> list[Floats]:
        """The sums of each group's `weights` by class."""
        layers = zip(self.classes, weights, self._children, strict=True)
        return [sums_by(classes, own, children.shape[1]) for classes, own, children in layers]

    def mean(self, chances: Sequence[Floats]) -> Floats:
        """Given the `chances` of each group's classes, which may have a last axis of times."""
        *_, of_leaves = self._chances_of_nodes(chances)
        return np.asarray(self._leaves @ of_leaves)

    @property
    def least_value(self) -> float:
        """Of the expression, in any classes."""
        return float(self._leaves.min())

    def possible_values(self, weights: Sequence[Floats]) -> Floats:
        """Those that it can have while each group is in a class that has a weight."""
        nodes = np.zeros(1, int)
        for children, own in zip(self._children, weights, strict=True):
            nodes = np.unique(children[nodes][:, own > 0])
        return self._leaves[nodes]

    def mean_given_class(self, chances: Sequence[Floats]) -> list[Floats]:
        """For each group and class: the expression's mean over all other groups' `chances`."""
        layers = list(zip(self._children, chances, self._chances_of_nodes(chances), strict=False))
        means, mean_below = list[Floats](), self._leaves
        for children, of_classes, of_nodes in reversed(layers):
            means.insert(0, of_nodes @ mean_below[children])
            mean_below = mean_below[children] @ of_classes
        return means

    def rate_of_turning_true(self, chances: Sequence[Floats], flows: Sequence[Floats]) -> Floats:
        """How often the expression turns true, given each group's flows between its classes."""

        @cache
        def turns_true(layer: int, before: int, after: int) -> Any:
            """The chance that the later groups make the node `before` false and `after` true."""
            if before == after:
                return 0.0
            if layer == len(self._children):
                return float(self._leaves[after] and not self._leaves[before])
            children = self._children[layer]
            by_class = zip(chances[layer], children[before], children[after], strict=True)
            return sum(chance * turns_true(layer + 1, a, b) for chance, a, b in by_class)

        # From the last layer up, so that the recursion finds the layers below it remembered.
        rate_per_s = np.zeros(chances[0].shape[1:])
        for layer, of_nodes in reversed(list(enumerate(self._chances_of_nodes(chances)[:-1]))):
            own = flows[layer]
            pairs = np.argwhere(own.reshape(len(own), len(own), -1).any(axis=2)).tolist()
            for of_node, child in zip(of_nodes, self._children[layer].tolist(), strict=True):
                for a, b in (pair for pair in pairs if child[pair[0]] != child[pair[1]]):
                    rate_per_s += of_node * own[a, b] * turns_true(layer + 1, child[a], child[b])
        return rate_per_s

    def _chances_of_nodes(self, chances: Sequence[Floats]) -> list[Floats]:
        """For each layer and then the leaves, the chance of passing through each node."""
        times = chances[0].shape[1:]
        layers = [np.ones((1, *times))]
        for children, of_classes in zip(self._children, chances, strict=True):
            below = np.zeros((children.max() + 1, *times))
            np.add.at(below, children, layers[-1][:, None] * of_classes)
            layers.append(below)
        return layers


def _classify(
    group: Layer, atoms: Mapping[int, Expression], product: Product
) -> tuple[Ints, list[dict[int, float]]]:
    """The class of each state of `group`, and the values of its `atoms` in each class."""
    if not atoms:
        return group.flat(0), [{}]
    values = {a: group.flat(product.evaluate(part, group.states)) for a, part in atoms.items()}
    classes, examples = group_rows(*values.values())
    return classes, [{a: float(own[state]) for a, own in values.items()} for state in examples]
