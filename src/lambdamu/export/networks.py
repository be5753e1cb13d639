"""Accident networks as BIF and as GeNIe's XDSL."""

import tempfile
from pathlib import Path
from xml.etree import ElementTree as xml

from lambdamu.core.extras import import_extra
from lambdamu.export.names import identifiers
from lambdamu.safety.network import Network, as_pyagrum


def network_text(network: Network, to: str) -> str:
    """The probabilities alone; neither format has a place for the losses."""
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
