"""Splitting components into independent groups: the connected parts of the graph of their guards.

The joint probabilities are the product of the groups', so they are never multiplied out.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import rows_by
from lambdamu.markov.chains.chain import MOST_SQUARED
from lambdamu.markov.components.group import Group, ListedGroup
from lambdamu.markov.components.kronecker_group import as_kronecker_group
from lambdamu.markov.components.product import Product
from lambdamu.markov.components.state_space import too_large

MOST_GROUP_STATES = 1 << 22
# From this size on, a group is held without a list of its transitions where that is possible.
KRONECKER_ABOVE = MOST_SQUARED


def independent_groups(product: Product) -> list[Group]:
    """The groups, or a refusal if one would be too large."""
    all_members = _members_of_groups(product)
    sizes = [math.prod(product.components[c].size for c in members) for members in all_members]
    if max(sizes) > MOST_GROUP_STATES:
        raise too_large("states", MOST_GROUP_STATES)
    groups: list[Group] = []
    for members, size in zip(all_members, sizes, strict=True):
        compact = as_kronecker_group(product, members) if size > KRONECKER_ABOVE else None
        groups.append(compact or ListedGroup(product, members))
    return groups


def _members_of_groups(product: Product) -> list[list[int]]:
    count = len(product.components)
    links = [(c, other) for c in range(count) for other in (c, *product.read_by_guards(c))]
    if product.step_s:
        # In steps only one component moves at a time, which ties all together.
        links += list(pairwise(range(count)))
    graph = sparse.coo_array((np.ones(len(links)), tuple(np.transpose(links))), (count, count))
    groups, group_of = csgraph.connected_components(graph, directed=False)
    return [members.tolist() for members in rows_by(group_of, groups)]
