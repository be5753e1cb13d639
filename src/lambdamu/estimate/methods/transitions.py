"""The direct transitions between states: as the user names them, and as results name them."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.estimate.methods.result import Questions
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import CHANGES, StatePair
from lambdamu.ingest.columns.states import state_number

_MOST_RATES = 60


def parse_transitions(entries: Sequence[str], names: Sequence[str]) -> tuple[StatePair, ...]:
    """Read the entries of --transitions, such as 'ok:degraded', as pairs of state numbers."""
    pairs = []
    for entry in (part for text in entries for part in text.split(",")):
        ends = [end.strip() for end in entry.split(":")]
        if len(ends) != 2 or len({end.casefold() for end in ends}) == 1:
            cause = f"{quoted(entry)} is not FROM:TO."
            raise InputError(cause, "Write ok:degraded, say.", "--transitions")
        origin, target = (state_number(end, names, "--transitions") for end in ends)
        pairs.append((origin, target))
    return tuple(dict.fromkeys(pairs))


def allowed_transitions(questions: Questions) -> tuple[StatePair, ...]:
    """The transitions that the user names, or else every pair of states."""
    return questions.transitions or tuple(itertools.permutations(range(len(questions.states)), 2))


def event_name(names: Sequence[str], transition: StatePair) -> str:
    """The event by which a model asks for `transition`: 'repair', or with more states 'lost:ok'."""
    if len(names) > 2:
        return transition_name(names, transition)
    return next(change.name for change in CHANGES if change.pair == transition)


def transition_name(names: Sequence[str], transition: StatePair) -> str:
    """The name of `transition`, such as 'ok:degraded'."""
    origin, target = transition
    return f"{names[origin]}:{names[target]}"


def transition_fields(names: Sequence[str], transition: StatePair) -> dict[str, object]:
    """The fields of a row that is about `transition`."""
    origin, target = transition
    return {"from_state": names[origin], "to_state": names[target]}


def as_matrix(transitions: Sequence[StatePair], values: Floats | float, states: int) -> Floats:
    """A square matrix with `values` at `transitions`, and 0 elsewhere."""
    matrix = np.zeros((states, states))
    matrix[[origin for origin, _ in transitions], [target for _, target in transitions]] = values
    return matrix


def shortest_routes(transitions: Sequence[StatePair], states: int) -> dict[StatePair, Flags]:
    """For each transition, a matrix of the pairs of states whose shortest route takes it."""
    if len(transitions) == states * (states - 1):
        return {transition: as_matrix([transition], 1.0, states) > 0 for transition in transitions}
    graph = as_matrix(transitions, 1.0, states)
    _, previous = scipy.sparse.csgraph.shortest_path(graph, return_predecessors=True)
    routes = {transition: np.zeros((states, states), bool) for transition in transitions}
    for origin, target in itertools.permutations(range(states), 2):
        state = target
        while (before := int(previous[origin, state])) >= 0:
            routes[before, state][origin, target] = True
            state = before
    return routes


def check_steps_possible(
    steps: Steps, transitions: Sequence[StatePair], names: Sequence[str], why_not: str
) -> None:
    """Refuse `transitions` by which some of the `steps` cannot have come about."""
    if len(transitions) > _MOST_RATES:
        cause = f"There are over {_MOST_RATES} rates to fit."
        raise InputError(cause, "Name fewer with --transitions.")
    direct, pair = as_matrix(transitions, 1.0, len(names)), (steps.origin, steps.target)
    # No path leads unseen through a state whose entries are dated.
    is_dated = steps.dated_states(len(names))
    reached = np.isfinite(scipy.sparse.csgraph.shortest_path(direct * ~is_dated))
    paths = np.where(steps.dated, (reached @ direct)[pair], reached[pair])
    impossible = np.where(steps.exact, (direct + np.eye(len(names)))[pair], paths) == 0
    if impossible.any():
        origin, target = steps.origin[impossible][0], steps.target[impossible][0]
        cause = f"The logs go from {names[origin]} to {names[target]}, {why_not}."
        raise InputError(cause, "Add that transition.", "--transitions")
