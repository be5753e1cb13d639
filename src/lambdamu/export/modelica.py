"""A chain's forward equations in Modelica, whose time is in seconds."""

from collections.abc import Sequence
from itertools import pairwise

from lambdamu.core.arrays import Floats
from lambdamu.export.listed_chain import listed_chain
from lambdamu.export.names import comments, identifiers
from lambdamu.export.written import Heading, Written
from lambdamu.markov.components.product import Product

MOST_EQUATIONS = 5000


def as_modelica(product: Product, heading: Heading) -> Written:
    """With the outputs `unavailability` and `risk`."""
    chain, states, down, loss = listed_chain(product, MOST_EQUATIONS)
    inflows, every_state = chain.rates_per_s.T.tocsr(), range(len(down))
    (model,) = identifiers("Model", [heading.name])
    lines = [*comments(["Time is in seconds.", *heading.notes]), f"model {model}"]
    for state, start in enumerate(chain.initial.tolist()):
        names = (own.name_of(states[c][state]) for c, own in enumerate(product.components))
        (comment,) = comments([", ".join(names)])
        lines.append(f"  Real p{state}(start = {start!r}, fixed = true); {comment}")
    lines += ["  output Real unavailability;", "  output Real risk;", "equation"]
    for state, (first, end) in enumerate(pairwise(inflows.indptr)):
        gained = _weighted_sum(inflows.indices[first:end].tolist(), inflows.data[first:end])
        lines.append(
            f"  der(p{state}) = {gained} - {float(chain.exits_per_s[state])!r} * p{state};"
        )
    lines += [
        f"  unavailability = {_weighted_sum(every_state, down)};",
        f"  risk = {_weighted_sum(every_state, loss)};",
        f"end {model};",
        "",
    ]
    return Written("\n".join(lines))


def _weighted_sum(states: Sequence[int], weights: Floats) -> str:
    terms = (f"{w!r} * p{state}" for state, w in zip(states, weights.tolist(), strict=True) if w)
    return " + ".join(terms) or "0.0"
