"""An accident network as BIF, written by pyAgrum."""

import tempfile
from pathlib import Path

from lambdamu.core.extras import import_extra
from lambdamu.export.names import identifiers
from lambdamu.export.written import Written
from lambdamu.safety.hazards.network import Network, as_pyagrum

NO_LOSSES = "The format holds the probabilities, each without its interval, and not the losses."


def as_bif(network: Network) -> Written:
    """The probabilities alone."""
    gum = import_extra("pyagrum", "bayes", "Writing BIF")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.bif")
        gum.saveBN(as_pyagrum(network, *network_identifiers(network)), str(path))
        return Written(path.read_text(), [NO_LOSSES])


def network_identifiers(network: Network) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The identifier of each node, and those of its states."""
    names = dict(zip(network, identifiers("n", network), strict=True))
    return names, {name: identifiers("s", node.states) for name, node in network.items()}
