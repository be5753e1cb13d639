"""A model as one listed chain, for the formats that have no components."""

from typing import NamedTuple

from lambdamu.core.arrays import Floats
from lambdamu.core.units import seconds_per
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.components.product import ComponentStates, Product
from lambdamu.markov.components.state_space import explore

START_NOTE = (
    "The format has one initial state, so a start state is added, which is not down and is left "
    "within about a second. Times that are not far longer than that are off."
)
_START_IS_FASTER_BY = 1000


class ListedChain(NamedTuple):
    """The chain; and in each of its states, the components' states, being down, and the loss."""

    chain: Chain
    states: ComponentStates
    down: Floats
    loss: Floats


def listed_chain(product: Product, most: int) -> ListedChain:
    """All states that can be reached, if they are at most `most`."""
    members = range(len(product.components))
    chain = explore(product, members, most=most)
    states = product.states_in(chain.states, members)
    return ListedChain(chain, states, product.is_down(states).astype(float), product.losses(states))


def start_rate(fastest: float, unit: str) -> float:
    """How fast, per `unit`, an added start state is left."""
    return max(_START_IS_FASTER_BY * fastest, seconds_per(unit))
