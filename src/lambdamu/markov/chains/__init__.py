"""Continuous-time Markov chains: their structure, steady state and transient probabilities.

`chain` chooses among the methods. This file has what the methods for large chains share: their
accuracy, and where they give up.
"""

from collections.abc import Callable

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer

# The relative error at which an iteration stops.
TOLERANCE = 1e-10
# The limit on the number of states times the passes over them, which takes about two minutes.
MOST_WORK = 6e9
# The least ratio of a component's rates to the fastest rate. Below it, a pass changes too little.
STIFFEST = 1e-4

# Takes the probabilities p, and gives the flow into each state per second: p times the rates.
Inflow = Callable[[Floats], Floats]


def too_large_and_stiff(what: str) -> NoTrustworthyAnswer:
    """The error for a chain that is both large and stiff. `what` is the result that was asked."""
    return NoTrustworthyAnswer(
        f"The {what} cannot be computed to 1e-9: the components that interact have too many "
        "states, given how far their rates differ from each other or from the time asked for.",
        "Use fewer components, guards or --phases, or use lambdamu simulate.",
    )
