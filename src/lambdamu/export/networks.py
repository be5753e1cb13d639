"""An accident network in the formats of Bayesian networks: BIF, and GeNIe's XDSL."""

import math
import tempfile
from pathlib import Path
from xml.etree import ElementTree as xml

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.core.extras import import_extra
from lambdamu.export.text import Written, identifiers, xml_text
from lambdamu.safety.hazards.network import Network, Node, as_pyagrum

_NO_LOSSES = "The format holds the probabilities, each without its interval, and not the losses."
_MOST_XDSL_CELLS = 1_000_000


def as_bif(network: Network) -> Written:
    """The probabilities of a network in BIF, as pyAgrum writes them."""
    pyagrum = import_extra("pyagrum", "bayes", "Writing BIF")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.bif")
        pyagrum.saveBN(as_pyagrum(network, *_network_identifiers(network)), str(path))
        return Written(path.read_text(), [_NO_LOSSES])


def as_xdsl(network: Network) -> Written:
    """The probabilities of a network in XDSL, with its nodes laid out in rows of eight.

    pyAgrum is not used here, because it rounds XDSL to six digits, which turns 1 − 1e-9 into 1.
    """
    network = _with_mirrored_parents(network)
    node_ids, state_ids = _network_identifiers(network)
    root = xml.Element("smile", version="1.0", id="accidents")
    tables = xml.SubElement(root, "nodes")
    layout = xml.Element("genie", version="1.0", name="accidents")
    xml.SubElement(root, "extensions").append(layout)
    for i, (name, node) in enumerate(network.items()):
        table = xml.SubElement(tables, "cpt", id=node_ids[name])
        table.extend(xml.Element("state", id=state) for state in state_ids[name])
        if node.parents:
            xml.SubElement(table, "parents").text = " ".join(node_ids[p] for p in node.parents)
        probabilities = node.table.ravel().tolist()
        xml.SubElement(table, "probabilities").text = " ".join(map(repr, probabilities))
        box = xml.SubElement(layout, "node", id=node_ids[name])
        left, top = 150 * (i % 8), 80 * (i // 8)
        xml.SubElement(box, "name").text = node_ids[name]
        xml.SubElement(box, "position").text = f"{left} {top} {left + 130} {top + 50}"
    note = f"{_NO_LOSSES} Copies of parents make its tables read alike in any order."
    return Written(xml_text(root), [note])


def _network_identifiers(network: Network) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The identifier of each node, and the identifiers of each node's states."""
    node_ids = dict(zip(network, identifiers("n", network), strict=True))
    return node_ids, {name: identifiers("s", node.states) for name, node in network.items()}


def _with_mirrored_parents(network: Network) -> Network:
    """An equivalent network whose tables mean the same in either order of their parents.

    XDSL does not name the rows of a table, and readers differ on whether the first or the last
    parent varies fastest. So the parents a, b, c become a, b, c, copy of b, copy of a, which is the
    same from either end. A copy is always in the state of its original.
    """
    mirrored = Network()
    for name, node in network.items():
        # A table has an axis for each parent, and a last axis for the states of the node.
        count, table = len(node.parents), node.table
        if count > 1 and not np.array_equal(table, table.transpose(*range(count)[::-1], count)):
            # The null character keeps the name of a copy apart from the names of other nodes.
            copies = {f"copy of\0{parent}": parent for parent in reversed(node.parents[:-1])}
            copy_sizes = [len(network[parent].states) for parent in copies.values()]
            shape = (*table.shape[:-1], *copy_sizes, table.shape[-1])
            if (cells := math.prod(shape)) > _MOST_XDSL_CELLS:
                cause = f"The table of {name} is too large for XDSL: it needs {cells:,} cells."
                raise InputError(cause, "Export to bif.")
            for copy, parent in copies.items():
                states = network[parent].states
                mirrored[copy] = Node(states, [parent], np.eye(len(states)), {})
            copy_axes = tuple(range(count, count + len(copies)))
            table = np.broadcast_to(np.expand_dims(table, copy_axes), shape)
            node = Node(node.states, [*node.parents, *copies], table, node.loss)
        mirrored[name] = node
    return mirrored
