"""A model as a listed chain: Storm's DRN, and differential equations in Modelica."""

from collections.abc import Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.units import seconds_per
from lambdamu.export.names import comments, identifiers
from lambdamu.markov.chain import Chain
from lambdamu.markov.product import Product
from lambdamu.markov.product_system import state_names

MOST_EQUATIONS = 5000
START_NOTE = (
    "The format has one initial state, so a start state is added, which is not down and is left "
    "within about a second. Times that are not far longer than that are off."
)


def start_rate(fastest: float, unit: str) -> float:
    """How fast, per `unit`, an added start state is left."""
    return max(1000 * fastest, seconds_per(unit))


def _listed(product: Product, most: int) -> tuple[Chain, Floats, Floats]:
    members = range(len(product.components))
    chain = product.explore(members, most=most)
    visible = product.visible(chain.states, members)
    return chain, product.is_down(visible).astype(float), product.losses(visible)


def drn_text(
    kind: str, notes: Sequence[str], unit: str, states: Sequence[str], rewards: str = ""
) -> str:
    """A DRN file around the text of its `states`."""
    choices = sum(state.count("\taction ") for state in states)
    head = [
        f"@type: {kind}",
        "@parameters",
        "",
        "@reward_models",
        rewards,
        "@nr_states",
        len(states),
        "@nr_choices",
        choices,
        "@model",
    ]
    return "\n".join(map(str, [*comments([f"Unit of time: {unit}", *notes]), *head, *states, ""]))


def drn_action(
    number: int, targets: Sequence[int], values: Sequence[float], reward: str = ""
) -> str:
    """One choice of a state."""
    return f"\n\taction {number}{reward}" + "".join(
        f"\n\t\t{t} : {v!r}" for t, v in sorted(zip(targets, values, strict=True))
    )


def as_drn(product: Product, unit: str, notes: list[str]) -> str:
    """With the label `down` and the state reward `loss`. `notes` gains what was approximated."""
    chain, down, loss = _listed(product, 1 << 20)
    rates, starts = chain.rates_per_s * seconds_per(unit), np.flatnonzero(chain.initial)
    rows = [
        (rates.indices[a:b].tolist(), rates.data[a:b].tolist())
        for a, b in zip(rates.indptr, rates.indptr[1:], strict=False)
    ]
    if len(starts) > 1:
        notes.append(START_NOTE)
        rows.append(
            (
                starts.tolist(),
                (chain.initial[starts] * start_rate(rates.sum(axis=1).max(), unit)).tolist(),
            )
        )
    states = []
    for state, (targets, values) in enumerate(rows):
        # Storm wants every state to have a transition.
        targets, values = (targets, values) if targets else ([state], [1.0])
        own = state < len(down)
        labels = " init" * (
            state == (len(down) if len(starts) > 1 else int(starts[0]))
        ) + " down" * bool(own and down[state])
        states.append(
            f"state {state} !{sum(values)!r} [{float(loss[state]) if own else 0.0!r}]{labels}"
            + drn_action(0, targets, values, " [0]")
        )
    return drn_text("CTMC", notes, unit, states, "loss")


def as_modelica(product: Product, name: str, notes: list[str]) -> str:
    """The chain's forward equations. Modelica's time is in seconds."""
    chain, down, loss = _listed(product, MOST_EQUATIONS)
    inflows, visible = (
        chain.rates_per_s.T.tocsr(),
        product.visible(chain.states, range(len(product.components))),
    )

    def total(states: Sequence[int], weights: Floats) -> str:
        return (
            " + ".join(f"{w!r} * p{s}" for s, w in zip(states, weights.tolist(), strict=True) if w)
            or "0.0"
        )

    (model,), every = identifiers("Model", [name]), range(len(down))
    lines = [*comments(["Time is in seconds.", *notes]), f"model {model}"]
    for state, start in enumerate(chain.initial.tolist()):
        label = state_names(
            [(c.name, [c.states[visible[k][state]]]) for k, c in enumerate(product.components)]
        )
        lines.append(
            f"  Real p{state}(start = {start!r}, fixed = true); {comments([', '.join(label)])[0]}"
        )
    lines += ["  output Real unavailability;", "  output Real risk;", "equation"]
    for state, (a, b) in enumerate(zip(inflows.indptr, inflows.indptr[1:], strict=False)):
        gained = total(inflows.indices[a:b].tolist(), inflows.data[a:b])
        lines.append(
            f"  der(p{state}) = {gained} - {float(chain.exits_per_s[state])!r} * p{state};"
        )
    lines += [
        f"  unavailability = {total(every, down)};",
        f"  risk = {total(every, loss)};",
        f"end {model};",
        "",
    ]
    return "\n".join(lines)
