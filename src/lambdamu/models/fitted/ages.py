"""Where a state machine keeps or loses the age of a fitted time.

A model restarts all clocks whenever a state is entered. A real outage, or the life of a real unit,
goes on through the model's states. These functions find from the machine's structure where the two
differ. In each, `machine` is the list of all transitions of the machine that `edge` belongs to.
"""

from collections.abc import Iterable, Sequence

from lambdamu.fits.names import FAILURE
from lambdamu.models.machine import Edge
from lambdamu.models.parameters import Formula


def without_logged_exits(edge: Edge, others: Iterable[Edge]) -> list[Edge]:
    """The transitions among `others` that do not end the same logged sojourn as `edge`."""
    return [other for other in others if _logged_state(other) != _logged_state(edge)]


def age_on_entry(edge: Edge, machine: Sequence[Edge]) -> tuple[Formula, ...] | None:
    """The fixed delays for which the sojourn that `edge` ends has lasted when its state is entered.

    A logged sojourn, such as an outage, may span several states of the model. These are followed
    back from the state of `edge`, for as long as each is entered from another state of the same
    sojourn. The age is known only if each such step is a single fixed delay without a guard.
    Otherwise the result is None, as it is where the sojourn may go on after a pause.
    """
    logged = _logged_state(edge)
    ends = [other for other in machine if _logged_state(other) == logged]
    states_of_sojourn = {end.origin for end in ends}
    # A sojourn is paused in the states that it leads to without having ended, unless a new one can
    # begin there: they also lie on a way from its end to the next.
    outside = [other for other in machine if other.origin not in states_of_sojourn]
    pauses = [e for e in without_logged_exits(edge, machine) if e.origin in states_of_sojourn]
    paused = _states_after(pauses, outside) - _states_after(ends, outside) - states_of_sojourn
    state = edge.origin
    delays: list[Formula] = []
    # A walk with more steps than the machine has transitions goes round in a circle.
    for _ in machine:
        entries = [other for other in machine if state in other.targets]
        if any(entry.origin in paused and not entry.duration.fitted for entry in entries):
            return None
        if not any(e.origin in states_of_sojourn for e in without_logged_exits(edge, entries)):
            return tuple(delays)
        entry = entries[0]
        if len(entries) > 1 or entry.guard or not entry.duration.is_fixed:
            return None
        state = entry.origin
        delays += entry.duration.formulas
    return None


def happens_once(edge: Edge, machine: Sequence[Edge]) -> bool:
    """Whether the state that `edge` leaves is never entered again."""
    exits = [other for other in machine if other.origin == edge.origin]
    return bool(machine) and edge.origin not in _states_after(exits, machine)


def restarts_of(edge: Edge, machine: Sequence[Edge]) -> list[Edge]:
    """The other exits of the state of `edge` after which a fitted life begins anew.

    Such an exit leads on to a state in which something ages. If the exit is itself a fitted
    failure, it may be of the same unit, which is then replaced. So it counts only if it leads on
    to a further state in which something ages.
    """
    ageing = {other.origin for other in machine if _is_fitted_failure(other)}
    restarts = []
    for other in machine:
        if other.origin == edge.origin and other is not edge:
            affected = ageing - {edge.origin} if _is_fitted_failure(other) else ageing
            if affected & _states_after([other], machine):
                restarts.append(other)
    return restarts


def _logged_state(edge: Edge) -> str | None:
    """A name for the logged state that `edge` leaves: "repair", or "lost" for "lost:ok"."""
    return edge.duration.fitted.event.partition(":")[0] if edge.duration.fitted else None


def _is_fitted_failure(edge: Edge) -> bool:
    return edge.duration.fitted is not None and edge.duration.fitted.event == FAILURE.name


def _states_after(first_edges: Sequence[Edge], machine: Sequence[Edge]) -> set[int]:
    """The states that can be reached by one of `first_edges` and then any transitions."""
    reached: set[int] = set()
    edges = first_edges
    while new := {target for edge in edges for target in edge.targets} - reached:
        reached |= new
        edges = [edge for edge in machine if edge.origin in new]
    return reached
