"""Accident networks as BIF and as GeNIe's XDSL."""

import math
import tempfile
from pathlib import Path
from xml.etree import ElementTree as xml

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.core.extras import import_extra
from lambdamu.export.names import identifiers
from lambdamu.safety.network import Network, Node, as_pyagrum

MOST_CELLS = 1_000_000


def network_text(network: Network, to: str) -> str:
    """The probabilities alone; neither format has a place for the losses."""
    network = _in_any_order(network) if to == "xdsl" else network
    names = dict(zip(network, identifiers("n", network), strict=True))
    states = {name: identifiers("s", node.states) for name, node in network.items()}
    if to == "bif":
        gum = import_extra("pyagrum", "bayes", "Writing BIF")
        with tempfile.TemporaryDirectory() as folder:
            gum.saveBN(as_pyagrum(network, names, states), str(Path(folder, "network.bif")))
            return Path(folder, "network.bif").read_text()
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
    xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, "unicode")}\n'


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
