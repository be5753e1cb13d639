"""A model in the formats that have no components, and so list every state of its Markov chain.

Storm's explicit format DRN holds a continuous-time Markov chain (CTMC), or a decision process as a
Markov automaton. Modelica holds the forward equations of a CTMC.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats
from lambdamu.core.units import seconds_per
from lambdamu.export.text import Heading, Written, comments, identifiers
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.components.product import ComponentStates, Product
from lambdamu.markov.components.state_space import MOST_LISTED_STATES, explore
from lambdamu.markov.ctmdp import DecisionProcess

START_NOTE = (
    "The format has one initial state, so a start state is added, which is not down and is left "
    "within about a second. Times that are not far longer than that are off."
)
_START_IS_FASTER_BY = 1000
_MOST_MODELICA_EQUATIONS = 5000


def as_drn(product: Product, heading: Heading) -> Written:
    """A CTMC in DRN, with the label `down` and the state reward `loss`."""
    chain, states = _reachable_chain(product, MOST_LISTED_STATES)
    is_down, losses = product.is_down(states).tolist(), product.losses(states).tolist()
    rates = chain.rates_per_s * seconds_per(heading.unit)
    outgoing = list(_outgoing_rates(rates))
    starts = np.flatnonzero(chain.initial)
    initial, notes = int(starts[0]), []
    if len(starts) > 1:
        initial, notes = len(outgoing), [START_NOTE]
        leaving = chain.initial[starts] * start_rate(rates.sum(axis=1).max(), heading.unit)
        outgoing.append((starts.tolist(), leaving.tolist()))
        is_down.append(False)
        losses.append(0)
    entries = []
    for state, (targets, state_rates) in enumerate(outgoing):
        labels = (" init" if state == initial else "") + (" down" if is_down[state] else "")
        head = f"state {state} !{sum(state_rates)!r} [{float(losses[state])!r}]{labels}"
        entries.append(head + _drn_action(0, targets, state_rates, reward=" [0]"))
    return Written(_drn_text("CTMC", heading.with_notes(notes), entries, rewards="loss"), notes)


def as_markov_automaton(process: DecisionProcess, heading: Heading) -> Written:
    """A decision process in DRN, with the label `critical`.

    A timed state has its exit rate and the probabilities of its targets. Each open choice is a
    state in which no time passes, with one action for each option.
    """
    rates = process.rates_per_s * seconds_per(heading.unit)
    rates.eliminate_zeros()
    absorbing = ([process.critical], [1.0])
    entries = []
    for state, (targets, state_rates) in enumerate([*_outgoing_rates(rates), absorbing]):
        exit_rate = sum(state_rates)
        head = f"state {state} !{exit_rate!r}{' critical' if state == process.critical else ''}"
        entries.append(head + _drn_action(0, targets, [rate / exit_rate for rate in state_rates]))
    for state, options in enumerate(process.choices(), process.start):
        actions = (_drn_action(i, [option], [1.0]) for i, option in enumerate(options.tolist()))
        head = f"state {state} !0{' init' if state == process.start else ''}"
        entries.append(head + "".join(actions))
    return Written(_drn_text("Markov Automaton", heading, entries))


def as_modelica(product: Product, heading: Heading) -> Written:
    """The forward equations of a CTMC, with the outputs `unavailability` and `risk`.

    For each state j, dpⱼ/dt = Σᵢ qᵢⱼ pᵢ − qⱼ pⱼ. Here pⱼ is the probability of state j, qᵢⱼ the
    rate from i to j, and qⱼ the total rate out of j. Modelica's time is always in seconds.
    """
    chain, states = _reachable_chain(product, _MOST_MODELICA_EQUATIONS)
    (model,) = identifiers("Model", [heading.name])
    lines = [*comments(["Time is in seconds.", *heading.notes]), f"model {model}"]
    for state, probability in enumerate(chain.initial.tolist()):
        names = (part.name_of(states[i][state]) for i, part in enumerate(product.components))
        (comment,) = comments([", ".join(names)])
        lines.append(f"  Real p{state}(start = {probability!r}, fixed = true); {comment}")
    lines += ["  output Real unavailability;", "  output Real risk;", "equation"]
    incoming = chain.rates_per_s.T.tocsr()
    for state, (first, end) in enumerate(pairwise(incoming.indptr)):
        inflow = _weighted_sum(incoming.indices[first:end].tolist(), incoming.data[first:end])
        outflow = f"{float(chain.exits_per_s[state])!r} * p{state}"
        lines.append(f"  der(p{state}) = {inflow} - {outflow};")
    all_states = range(len(chain.initial))
    unavailability = _weighted_sum(all_states, product.is_down(states).astype(float))
    risk = _weighted_sum(all_states, product.losses(states))
    lines += [f"  unavailability = {unavailability};", f"  risk = {risk};", f"end {model};", ""]
    return Written("\n".join(lines))


def start_rate(fastest_rate: float, unit: str) -> float:
    """The rate per `unit` at which an added start state is left.

    It is far above the fastest rate of the model, and at least one per second.
    """
    return max(_START_IS_FASTER_BY * fastest_rate, seconds_per(unit))


def _reachable_chain(product: Product, most_states: int) -> tuple[Chain, ComponentStates]:
    """The chain of all reachable states, and the state of each component in each of them."""
    components = range(len(product.components))
    chain = explore(product, components, most=most_states)
    return chain, product.states_in(chain.states, components)


def _outgoing_rates(rates: sparse.csr_array) -> Iterator[tuple[list[int], list[float]]]:
    """Each state's targets and rates. Storm needs at least one, if only a loop to the state."""
    for state, (first, end) in enumerate(pairwise(rates.indptr)):
        yield rates.indices[first:end].tolist() or [state], rates.data[first:end].tolist() or [1.0]


def _drn_action(
    index: int, targets: Sequence[int], values: Sequence[float], reward: str = ""
) -> str:
    lines = (f"\n\t\t{to} : {value!r}" for to, value in sorted(zip(targets, values, strict=True)))
    return f"\n\taction {index}{reward}" + "".join(lines)


def _drn_text(model_type: str, heading: Heading, states: Sequence[str], rewards: str = "") -> str:
    choices = sum(state.count("\taction ") for state in states)
    lines = comments([f"Unit of time: {heading.unit}", *heading.notes])
    lines += [f"@type: {model_type}", "@parameters", "", "@reward_models", rewards]
    lines += ["@nr_states", str(len(states)), "@nr_choices", str(choices), "@model"]
    return "\n".join([*lines, *states, ""])


def _weighted_sum(states: Sequence[int], weights: Floats) -> str:
    """The Modelica expression for the sum of the states' probabilities times their weights."""
    terms = (f"{w!r} * p{state}" for state, w in zip(states, weights.tolist(), strict=True) if w)
    return " + ".join(terms) or "0.0"
