"""What the iterative methods for large chains share: their accuracy, and where they give up."""

from collections.abc import Callable

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer

TOLERANCE = 1e-10
# States times passes over them; about two minutes.
MOST_WORK = 6e9
# The least ratio of a component's rates to the fastest; below it, a pass changes too little.
STIFFEST = 1e-4

# From the probabilities p to what flows into each state per second: p times the rates.
Inflow = Callable[[Floats], Floats]


def beyond_reach(what: str) -> NoTrustworthyAnswer:
    """The refusal of a chain that is both large and stiff."""
    return NoTrustworthyAnswer(
        f"The {what} cannot be computed to 1e-9: the components that interact have too many "
        "states for how far apart their rates, or the time, are.",
        "Use fewer components, guards or --phases, or use lambdamu simulate.",
    )
