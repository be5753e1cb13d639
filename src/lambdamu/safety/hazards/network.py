"""Accident networks: tables checked here, and inference left to pyAgrum."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Floats
from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.extras import import_extra
from lambdamu.models.schema import Name
from lambdamu.safety.hazards.assumptions import Chance

MOST_ROWS = 100_000
# Wide enough for the habit of writing 1 beside 1e-9.
_SUM_TOLERANCE = 1e-6

StateChances = dict[Name, Chance | Literal["rest"]]


class _Row(Schema):
    when: dict[Name, Name | list[Name]] = Field(default_factory=dict)
    then: StateChances


class _Node(Schema):
    states: Annotated[list[Name], Field(min_length=2)]
    table: StateChances | list[_Row]
    loss: dict[Name, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)


class _NetworkFile(Schema):
    format: Literal[1] = 1
    name: str = ""
    nodes: Annotated[dict[Name, _Node], Field(min_length=1)]


@dataclass(frozen=True)
class Node:
    """`table` has an axis for each parent, and a last one for its own states."""

    states: Sequence[str]
    parents: Sequence[str]
    table: Floats
    loss: Mapping[str, float]


# Parents come before their children.
Network = dict[str, Node]


def read_network(document: Document) -> Network:
    """The network in a file. Rows are matched by the names of states, in any order."""
    nodes, network = document.checked(_NetworkFile).nodes, Network()
    for name, node in nodes.items():
        rows = node.table if isinstance(node.table, list) else [_Row(then=node.table)]
        parents = list(dict.fromkeys(parent for row in rows for parent in row.when))
        with document.at("nodes", name):
            _positions(list(node.loss), node.states, name)
            for parent in (p for p in parents if p not in network):
                raise InputError(
                    f"{quoted(parent)} is not a node above {name}.",
                    choose_from(parent, network, "nodes above"),
                )
            shape = [len(network[parent].states) for parent in parents]
            if math.prod(shape) > MOST_ROWS or len(set(node.states)) < len(node.states):
                raise InputError(
                    f"{name} has a state twice, or over {MOST_ROWS:,} cases.", "Simplify it."
                )
        table = np.full((*shape, len(node.states)), np.nan)
        for number, row in enumerate(rows):
            with document.at("nodes", name, "table", number):
                wanted = [row.when.get(p, list(network[p].states)) for p in parents]
                cases = [
                    _positions([w] if isinstance(w, str) else w, network[p].states, p)
                    for w, p in zip(wanted, parents, strict=True)
                ]
                if not np.isnan(table[np.ix_(*cases)]).all():
                    raise InputError(
                        "The row covers a case that an earlier row has.", "Narrow its when."
                    )
                table[np.ix_(*cases)] = _chances(row.then, node.states, name)
        for case in np.argwhere(np.isnan(table))[:1]:
            missing = listed(
                f"{p}: {network[p].states[i]}" for p, i in zip(parents, case, strict=False)
            )
            raise InputError(
                f"{name} has no row for {{{missing}}}.", "Add one.", document.place(["nodes", name])
            )
        network[name] = Node(node.states, parents, table, node.loss)
    return network


def network_of_events(events: Sequence[tuple[str, str, float, float, float, float]]) -> Network:
    """A yes-or-no node for each hazard, situation and accident, since situations may overlap.

    An event is its hazard and situation, and the chances of these, of the accident, and of death.
    """
    network = Network()

    def cause(name: str, chance: float) -> str:
        while name in network and (network[name].parents or network[name].table[1] != chance):
            name += "'"
        network[name] = Node(("no", "yes"), (), np.array([1 - chance, chance]), {})
        return name

    for hazard, situation, occurring, exposure, accident, fatal in events:
        parents = (
            cause(hazard, occurring),
            cause(situation + "'" * (situation == hazard), exposure),
        )
        table = np.array([[[1, 0], [1, 0]], [[1, 0], [1 - accident, accident]]])
        network[f"accident {hazard} in {situation}"] = Node(
            ("no", "yes"), parents, table, {"yes": fatal}
        )
    return network


def as_pyagrum(
    network: Network, names: Mapping[str, str], states: Mapping[str, Sequence[str]]
) -> Any:
    """The network under other `names` for its nodes and their `states`."""
    gum = import_extra("pyagrum", "bayes", "An accident network")
    net = gum.BayesNet("accidents")
    for name, node in network.items():
        net.add(gum.LabelizedVariable(names[name], names[name], list(states[name])))
        for parent in node.parents:
            net.addArc(names[parent], names[name])
        for case in itertools.product(*map(range, node.table.shape[:-1])):
            given = {names[parent]: i for parent, i in zip(node.parents, case, strict=True)}
            net.cpt(names[name])[given or slice(None)] = node.table[case].tolist()
    return net


def posteriors(network: Network, evidence: Mapping[str, str]) -> dict[str, Floats]:
    """Each node's probabilities, given `evidence`."""
    gum = import_extra("pyagrum", "bayes", "An accident network")
    names = {name: f"n{i}" for i, name in enumerate(network)}
    net = as_pyagrum(
        network, names, {n: [f"s{i}" for i in range(len(x.states))] for n, x in network.items()}
    )
    for name in (name for name in evidence if name not in network):
        raise InputError(
            f"{quoted(name)} is not a node.", choose_from(name, network, "nodes"), "--given"
        )
    known = {
        names[n]: _positions([state], network[n].states, n)[0] for n, state in evidence.items()
    }
    # One target at a time, so that the accidents that it does not depend on drop out.
    engine, found = gum.VariableElimination(net), {}
    engine.setEvidence(known)
    try:
        check = gum.LazyPropagation(net)
        check.setEvidence(known)
        check.setTargets(set(known) or {"n0"})
        if known and check.evidenceProbability() == 0:
            raise gum.GumException("probability 0")
        for name in network:
            found[name] = np.array(engine.posterior(names[name]).tolist())
    except gum.GumException:
        raise InputError(
            "The evidence is impossible in this network.", "Check it.", "--given"
        ) from None
    return found


def _positions(wanted: Sequence[str], states: Sequence[str], node: str) -> list[int]:
    for state in (state for state in wanted if state not in states):
        raise InputError(
            f"{node} has no state {quoted(state)}.", choose_from(state, states, "states")
        )
    return [states.index(state) for state in wanted]


def _chances(given: StateChances, states: Sequence[str], node: str) -> Floats:
    chances, positions = np.zeros(len(states)), _positions(list(given), states, node)
    chances[positions] = [0 if chance == "rest" else chance for chance in given.values()]
    rests = [i for i, chance in zip(positions, given.values(), strict=True) if chance == "rest"]
    total = math.fsum(chances)
    if len(rests) > 1 or total > 1 + _SUM_TOLERANCE or (not rests and total < 1 - _SUM_TOLERANCE):
        raise InputError(
            f"The probabilities of {node} sum to {total:.9g}.",
            "Make them sum to 1; one may be rest.",
        )
    # The largest takes up the rounding, so that small ones stay exactly as given.
    chances[rests[0] if rests and total <= 1 else chances.argmax()] += 1 - total
    return chances


def is_network(source: Any) -> bool:
    """Whether `source` is a network, as YAML or a dictionary, rather than a table."""
    is_path = isinstance(source, str | os.PathLike)
    is_yaml = is_path and os.fspath(source).lower().endswith((".yaml", ".yml"))
    return is_yaml or isinstance(source, Mapping)
