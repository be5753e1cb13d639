"""The record of an accident network: its structure, its tables and its losses, never shortened."""

from lambdamu.core.documents import Document
from lambdamu.core.results import Results
from lambdamu.models.sketches import Sketch, SketchedArrow, SketchedState
from lambdamu.report.hazard_record import DIGITS, per_unit_of_time
from lambdamu.report.model_record import show_source
from lambdamu.report.sheets import ABSENT, Sheet, non_empty, show_number, with_unit
from lambdamu.safety.hazards.network import Network, Node

NETWORK_KEY = "In the diagram, arrows lead from parents to children. Nodes with a loss are orange."
# Enough to show a file's probabilities as they were typed, and the rest beside one of 1e-9.
_INPUT_DIGITS = 12


def network_record(results: Results, network: Network, document: Document) -> list[Sheet]:
    """All tables of the record. `document` is the file from which the `network` was read."""
    given = results.settings["given"]
    nodes = [
        [
            name,
            ", ".join(node.states),
            ", ".join(node.parents) or ABSENT,
            given.get(name, ABSENT),
            show_source(document, ("nodes", name, "states")),
        ]
        for name, node in network.items()
    ]
    sheets = [
        Sheet("Structure", ["node", "states", "parents", "given", "source"], nodes, labels=5),
        *(_table_sheet(name, node, document) for name, node in network.items()),
        _loss_sheet(results, network, document),
    ]
    return non_empty(sheets)


def network_sketch(network: Network) -> Sketch:
    """The nodes, and an arrow from each parent to its child."""
    nodes = [
        SketchedState(name, name, ("nodes", name), is_down=bool(node.loss))
        for name, node in network.items()
    ]
    arrows = [
        SketchedArrow(parent, name, ("nodes", name, parent), ())
        for name, node in network.items()
        for parent in node.parents
    ]
    return Sketch("", "Structure of the network", (), nodes, arrows)


def _table_sheet(name: str, node: Node, document: Document) -> Sheet:
    """A node's probabilities as they were used, with a line for each row of the file."""
    body = []
    for number, row in enumerate(node.rows):
        when = [" or ".join(row.when.get(parent, ["any state"])) for parent in node.parents]
        path = ("nodes", name, "table")
        source = show_source(document, (*path, number) if node.parents else path)
        body.append([*when, *(show_number(p, _INPUT_DIGITS) for p in row.probabilities), source])
    columns = [*node.parents, *(f"P({state})" for state in node.states), "source"]
    return Sheet(f"Probabilities of {name}", columns, body, len(columns))


def _loss_sheet(results: Results, network: Network, document: Document) -> Sheet:
    total, _, *rows = results.rows
    values = {(row.state, row.quantity): show_number(row.value, DIGITS) for row in rows}
    body = [
        [
            f"{name}.{state}",
            show_source(document, ("nodes", name, "loss", state)),
            show_number(loss, _INPUT_DIGITS),
            *(values[f"{name}.{state}", q] for q in ("probability", "expected_loss")),
        ]
        for name, node in network.items()
        for state, loss in node.loss.items()
    ]
    if body:
        body.append(["total", "", "", "", show_number(total.value, DIGITS)])
    columns = ["state", "source", "loss", "probability", with_unit("expected loss", total.unit)]
    note = (
        f"Expected loss = loss × probability{per_unit_of_time(results.settings['unit'])}. A case "
        "has one state of each node, and the product of their probabilities in the tables above. A "
        "state's probability is its share of the sum over the cases that agree with what is given."
    )
    return Sheet("Loss of each state", columns, body, 2, note)
