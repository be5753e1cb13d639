"""Sure limits for an average over time of independent groups, from each group's own averages.

An expression's mean f(p) is linear in each group's chances p. Within a cell of time, or a period,
these lie within δ of their average m, where δ is all that flows into or out of a class meanwhile.
The terms of first order in p − m average to 0, and f has no negative coefficient. So

    |average of f(p) − f(m)| ≤ f(m + δ) − f(m) − ∇f(m)·δ,

and each flow turns the expression true as often as between the others' chances m − δ and m + δ.
"""

import math
from collections.abc import Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.markov.components.decision_diagram import DecisionDiagram
from lambdamu.markov.components.groups.group import ByClass


def limits_of_averages(
    diagram: DecisionDiagram, by_group: Sequence[ByClass], lengths_s: Sequence[float]
) -> tuple[list[float], list[float]]:
    """The low and then the high limits of the mean, and of how often it turns true per second.

    `lengths_s` are those of each group's equal cells or its period, and 0 if it stands still.
    """
    means, flows_per_s = zip(*by_group, strict=True)
    swings = [_swings(own, length_s) for own, length_s in zip(flows_per_s, lengths_s, strict=True)]
    most = [mean + swing for mean, swing in zip(means, swings, strict=True)]
    least = [np.maximum(mean - swing, 0) for mean, swing in zip(means, swings, strict=True)]
    product = diagram.mean(means)
    first_order = sum(
        diagram.mean([*means[:k], swing, *means[k + 1 :]]) for k, swing in enumerate(swings)
    )
    error = diagram.mean(most) - product - first_order if diagram.least_value >= 0 else np.nan
    low = np.maximum(product - error, 0), diagram.rate_of_turning_true(least, flows_per_s)
    high = product + error, diagram.rate_of_turning_true(most, flows_per_s)
    return [float(np.mean(own)) for own in low], [float(np.mean(own)) for own in high]


def _swings(flows_per_s: Floats, length_s: float) -> Floats:
    """δ for each class."""
    between_per_s = flows_per_s.copy()
    between_per_s[np.diag_indices(len(flows_per_s))] = 0
    most_per_s = np.maximum(between_per_s.sum(axis=0), between_per_s.sum(axis=1))
    if math.isinf(length_s):
        return np.where(most_per_s > 0, 1.0, most_per_s)
    return np.asarray(np.minimum(most_per_s * length_s, 1))
