"""Accident networks: Bayesian networks whose states may have a loss.

This module reads and checks the conditional probability tables. The inference is left to pyAgrum.
"""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Floats
from lambdamu.core.asil import HazardousEvent
from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.extras import import_extra
from lambdamu.models.schema import Name
from lambdamu.safety.hazards.expected_loss import HarmChain, Probability

# The most combinations of parents' states that one node may have.
_MOST_CASES = 100_000
# This tolerance is wide enough for the habit of writing 1 beside 1e-9.
_SUM_TOLERANCE = 1e-6
_NO_OR_YES = ("no", "yes")

# The probability of each state. "rest" is whatever the others leave.
_StateProbabilities = dict[Name, Probability | Literal["rest"]]


class _RowEntry(Schema):
    """A row of a table: `when` the parents are in these states, `then` the probabilities hold."""

    when: dict[Name, Name | list[Name]] = Field(default_factory=dict)
    then: _StateProbabilities


class _NodeEntry(Schema):
    states: Annotated[list[Name], Field(min_length=2)]
    table: _StateProbabilities | list[_RowEntry]
    loss: dict[Name, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)


class _NetworkFile(Schema):
    format: Literal[1] = 1
    name: str = ""
    nodes: Annotated[dict[Name, _NodeEntry], Field(min_length=1)]


class TableRow(NamedTuple):
    """The `probabilities` of a node's states `when` its parents are in some of their states."""

    when: Mapping[str, Sequence[str]]
    probabilities: Sequence[float]


@dataclass(frozen=True)
class Node:
    """A node of a network, and the `loss` of some of its states.

    The probability `table` has an axis for each parent, and a last axis for the node's states.
    `rows` has the same numbers as a file gives them, with one row for many cases.
    """

    states: Sequence[str]
    parents: Sequence[str]
    table: Floats
    loss: Mapping[str, float]
    rows: Sequence[TableRow] = ()


# The nodes by name. Parents come before their children.
Network = dict[str, Node]


def is_network(source: Any) -> bool:
    """Whether the input of `hara` is a network, as YAML or a dictionary, rather than a table."""
    is_path = isinstance(source, str | os.PathLike)
    is_yaml = is_path and os.fspath(source).lower().endswith((".yaml", ".yml"))
    return is_yaml or isinstance(source, Mapping)


def read_network(document: Document) -> Network:
    """Read and check the network in a file."""
    network: Network = {}
    for name, written in document.checked(_NetworkFile).nodes.items():
        with document.at("nodes", name):
            network[name] = _read_node(name, written, network, document)
    return network


def _read_node(name: str, written: _NodeEntry, above: Network, document: Document) -> Node:
    """The node whose rows, in any order, must cover each case of its parents exactly once.

    Its parents are the nodes that its rows name. They must be among the nodes `above` it.
    """
    rows = written.table if isinstance(written.table, list) else [_RowEntry(then=written.table)]
    parents = list(dict.fromkeys(parent for row in rows for parent in row.when))
    _positions(list(written.loss), written.states, name)  # Refuses a loss of an unknown state.
    for parent in parents:
        if parent not in above:
            remedy = choose_from(parent, above, "nodes above")
            raise InputError(f"{quoted(parent)} is not a node above {name}.", remedy)
    shape = [len(above[parent].states) for parent in parents]
    if math.prod(shape) > _MOST_CASES or len(set(written.states)) < len(written.states):
        cause = f"{name} has a state twice, or over {_MOST_CASES:,} cases."
        raise InputError(cause, "List each state once, and give the node fewer parents.")
    table = np.full((*shape, len(written.states)), np.nan)
    table_rows = []
    for number, row in enumerate(rows):
        with document.within("table", number):
            # A row that does not name a parent holds for all states of that parent.
            positions = [
                _positions(row.when.get(p, above[p].states), above[p].states, p) for p in parents
            ]
            cases = np.ix_(*positions)
            if not np.isnan(table[cases]).all():
                cause = "The row covers a case that an earlier row has."
                raise InputError(cause, "Name fewer states under its key when.")
            table[cases] = probabilities = _probabilities(row.then, written.states, name)
        when = {
            p: [states] if isinstance(states, str) else states for p, states in row.when.items()
        }
        table_rows.append(TableRow(when, probabilities.tolist()))
    if np.isnan(table).any():
        *case, _ = np.argwhere(np.isnan(table))[0]
        missing = listed(f"{p}: {above[p].states[i]}" for p, i in zip(parents, case, strict=True))
        raise InputError(f"{name} has no row for {{{missing}}}.", "Add one.")
    return Node(written.states, parents, table, written.loss, table_rows)


def _probabilities(given: _StateProbabilities, states: Sequence[str], node: str) -> Floats:
    """The probability of each of the `states`, with a sum of exactly 1. The default is 0."""
    probabilities = np.zeros(len(states))
    positions = _positions(list(given), states, node)
    probabilities[positions] = [0 if value == "rest" else value for value in given.values()]
    rests = [states.index(state) for state, value in given.items() if value == "rest"]
    total = math.fsum(probabilities)
    if len(rests) > 1 or total > 1 + _SUM_TOLERANCE or (not rests and total < 1 - _SUM_TOLERANCE):
        cause = f"The probabilities of {node} sum to {total:.9g}."
        raise InputError(cause, "Make them sum to 1; one may be rest.")
    # Without a rest, the largest takes up the rounding, so that small ones remain exactly as given.
    probabilities[rests[0] if rests and total <= 1 else probabilities.argmax()] += 1 - total
    return probabilities


def _positions(wanted: str | Sequence[str], states: Sequence[str], node: str) -> list[int]:
    """The positions of one or several `wanted` states among the `states` of a node."""
    wanted = [wanted] if isinstance(wanted, str) else wanted
    for state in wanted:
        if state not in states:
            remedy = choose_from(state, states, "states")
            raise InputError(f"{node} has no state {quoted(state)}.", remedy)
    return [states.index(state) for state in wanted]


def network_of_events(
    events: Sequence[HazardousEvent], probabilities: Sequence[float], chains: Sequence[HarmChain]
) -> Network:
    """A table of events as a network. `probabilities` are those of the events' hazards.

    Each hazard, situation and accident is a separate yes-or-no node, since situations may overlap.
    """
    network: Network = {}

    def add_root(name: str, probability: float) -> str:
        """Add a node without parents. It gets primes if a different node has its name."""
        while name in network and (network[name].parents or network[name].table[1] != probability):
            name += "'"
        network[name] = Node(_NO_OR_YES, (), np.array([1 - probability, probability]), {})
        return name

    for event, probability, chain in zip(events, probabilities, chains, strict=True):
        situation = f"{event.situation}'" if event.situation == event.hazard else event.situation
        parents = (add_root(event.hazard, probability), add_root(situation, chain.situation))
        # An accident can happen only if both parents are "yes".
        table = np.array([[[1, 0], [1, 0]], [[1, 0], [1 - chain.harm, chain.harm]]])
        accident = Node(_NO_OR_YES, parents, table, {"yes": chain.death})
        network[f"accident {event.hazard} in {event.situation}"] = accident
    return network


def posteriors(network: Network, evidence: Mapping[str, str]) -> dict[str, Floats]:
    """The probabilities of each node's states, given the states of some nodes as `evidence`."""
    gum = import_extra("pyagrum", "bayes", "An accident network")
    names = {name: f"n{i}" for i, name in enumerate(network)}
    states = {name: [f"s{i}" for i in range(len(node.states))] for name, node in network.items()}
    bayes_net = as_pyagrum(network, names, states)
    for name in evidence:
        if name not in network:
            remedy = choose_from(name, network, "nodes")
            raise InputError(f"{quoted(name)} is not a node.", remedy, "--given")
    known = {names[n]: _positions([s], network[n].states, n)[0] for n, s in evidence.items()}
    # Variable elimination takes one target at a time, so accidents that do not affect it drop out.
    engine = gum.VariableElimination(bayes_net)
    engine.setEvidence(known)
    impossible = InputError("The evidence is impossible in this network.", "Check it.", "--given")
    try:
        check = gum.LazyPropagation(bayes_net)
        check.setEvidence(known)
        check.setTargets(set(known) or {"n0"})
        if known and check.evidenceProbability() == 0:
            raise impossible
        return {name: np.array(engine.posterior(names[name]).tolist()) for name in network}
    except gum.GumException:
        raise impossible from None


def as_pyagrum(
    network: Network, names: Mapping[str, str], states: Mapping[str, Sequence[str]]
) -> Any:
    """The network as a `BayesNet` of pyAgrum, with these `names` and `states` for its nodes."""
    gum = import_extra("pyagrum", "bayes", "An accident network")
    bayes_net = gum.BayesNet("accidents")
    for name, node in network.items():
        bayes_net.add(gum.LabelizedVariable(names[name], names[name], list(states[name])))
        for parent in node.parents:
            bayes_net.addArc(names[parent], names[name])
        for case in itertools.product(*map(range, node.table.shape[:-1])):
            given = {names[parent]: i for parent, i in zip(node.parents, case, strict=True)}
            bayes_net.cpt(names[name])[given or slice(None)] = node.table[case].tolist()
    return bayes_net
