"""Storm's DRN: a chain as a CTMC, and a decision process as a Markov automaton."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from lambdamu.core.units import seconds_per
from lambdamu.export.listed_chain import START_NOTE, listed_chain, start_rate
from lambdamu.export.names import comments
from lambdamu.export.written import Heading, Written
from lambdamu.markov.components.product import Product
from lambdamu.markov.components.state_space import MOST_LISTED_STATES
from lambdamu.markov.decisions.ctmdp import DecisionProcess


def as_drn(product: Product, heading: Heading) -> Written:
    """With the label `down` and the state reward `loss`."""
    chain, _, down, loss = listed_chain(product, MOST_LISTED_STATES)
    rates, starts = chain.rates_per_s * seconds_per(heading.unit), np.flatnonzero(chain.initial)
    moves, initial, notes = list(_moves(rates)), int(starts[0]), []
    if len(starts) > 1:
        leaving = chain.initial[starts] * start_rate(rates.sum(axis=1).max(), heading.unit)
        moves.append((starts.tolist(), leaving.tolist()))
        initial, notes = len(down), [START_NOTE]
        down, loss = np.append(down, 0), np.append(loss, 0)
    states = []
    for state, (targets, values) in enumerate(moves):
        labels = (" init" if state == initial else "") + (" down" if down[state] else "")
        head = f"state {state} !{sum(values)!r} [{float(loss[state])!r}]{labels}"
        states.append(head + _action(0, targets, values, " [0]"))
    return Written(_text("CTMC", heading.with_notes(notes), states, "loss"), notes)


def as_markov_automaton(process: DecisionProcess, heading: Heading) -> Written:
    """With the label `critical`. Each open choice is a state in which no time passes."""
    rates, states = process.rates_per_s * seconds_per(heading.unit), list[str]()
    rates.eliminate_zeros()
    for state, (targets, values) in enumerate([*_moves(rates), ([process.critical], [1.0])]):
        head = f"state {state} !{sum(values)!r}" + (
            " critical" if state == process.critical else ""
        )
        states.append(head + _action(0, targets, [value / sum(values) for value in values]))
    for node, options in enumerate(process.choices(), process.start):
        actions = "".join(_action(i, [option], [1.0]) for i, option in enumerate(options.tolist()))
        states.append(f"state {node} !0{' init' if node == process.start else ''}{actions}")
    return Written(_text("Markov Automaton", heading, states))


def _moves(rates: sparse.csr_array) -> Iterator[tuple[list[int], list[float]]]:
    """Each state's targets and rates. Storm wants every state to have one, if only to itself."""
    for state, (first, end) in enumerate(pairwise(rates.indptr)):
        yield rates.indices[first:end].tolist() or [state], rates.data[first:end].tolist() or [1.0]


def _action(number: int, targets: Sequence[int], values: Sequence[float], reward: str = "") -> str:
    lines = (f"\n\t\t{to} : {value!r}" for to, value in sorted(zip(targets, values, strict=True)))
    return f"\n\taction {number}{reward}" + "".join(lines)


def _text(kind: str, heading: Heading, states: Sequence[str], rewards: str = "") -> str:
    choices = sum(state.count("\taction ") for state in states)
    head = (
        f"@type: {kind}\n@parameters\n\n@reward_models\n{rewards}\n"
        f"@nr_states\n{len(states)}\n@nr_choices\n{choices}\n@model"
    )
    return "\n".join(
        [*comments([f"Unit of time: {heading.unit}", *heading.notes]), head, *states, ""]
    )
