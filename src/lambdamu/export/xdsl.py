"""An accident network as GeNIe's XDSL."""

import math
from xml.etree import ElementTree as xml

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.export.bif import NO_LOSSES, network_identifiers
from lambdamu.export.written import Written, xml_text
from lambdamu.safety.hazards.network import Network, Node

MOST_CELLS = 1_000_000


def as_xdsl(network: Network) -> Written:
    """The probabilities alone."""
    network = _in_any_order(network)
    names, states = network_identifiers(network)
    # pyAgrum rounds XDSL to six digits, which turns 1 - 1e-9 into 1.
    root = xml.Element("smile", version="1.0", id="accidents")
    nodes = xml.SubElement(root, "nodes")
    for name, node in network.items():
        table = xml.SubElement(nodes, "cpt", id=names[name])
        table.extend(xml.Element("state", id=state) for state in states[name])
        if node.parents:
            xml.SubElement(table, "parents").text = " ".join(
                names[parent] for parent in node.parents
            )
        xml.SubElement(table, "probabilities").text = " ".join(
            map(repr, node.table.ravel().tolist())
        )
    layout = xml.SubElement(
        xml.SubElement(root, "extensions"), "genie", version="1.0", name="accidents"
    )
    for i, name in enumerate(names.values()):
        drawn, (x, y) = xml.SubElement(layout, "node", id=name), (150 * (i % 8), 80 * (i // 8))
        xml.SubElement(drawn, "name").text = name
        xml.SubElement(drawn, "position").text = f"{x} {y} {x + 130} {y + 50}"
    note = f"{NO_LOSSES} Copies of parents make its tables read alike in any order."
    return Written(xml_text(root), [note])


def _in_any_order(network: Network) -> Network:
    """The same distribution, with tables that read alike whichever parent a reader runs first.

    XDSL does not name the rows of a table, and readers differ on their order. So the parents are
    mirrored by copies of themselves, as in a, b, copy of a, which is the same from either end.
    """
    found = Network()
    for name, node in network.items():
        count, table = len(node.parents), node.table
        if count > 1 and not np.array_equal(table, table.transpose(*range(count)[::-1], count)):
            mirrored = node.parents[-2::-1]
            shape = (
                *table.shape[:-1],
                *(len(network[p].states) for p in mirrored),
                table.shape[-1],
            )
            if math.prod(shape) > MOST_CELLS:
                raise InputError(f"The table of {name} is too large for XDSL.", "Export to bif.")
            copies = [f"copy of\0{parent}" for parent in mirrored]
            for parent, copy in zip(mirrored, copies, strict=True):
                own = network[parent].states
                found[copy] = Node(own, [parent], np.eye(len(own)), {})
            table = np.broadcast_to(
                np.expand_dims(table, tuple(range(count, 2 * count - 1))), shape
            )
            node = Node(node.states, [*node.parents, *copies], table, node.loss)
        found[name] = node
    return found
