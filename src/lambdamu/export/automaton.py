"""A statechart's decision process as a Markov automaton in DRN."""

from lambdamu.core.units import seconds_per
from lambdamu.export.chains import drn_action, drn_text
from lambdamu.markov.decision_process import DecisionProcess


def as_markov_automaton(process: DecisionProcess, unit: str, notes: list[str]) -> str:
    """With the label `critical`. Each open choice is a state in which no time passes."""
    notes.append(
        "Storm's schedulers see the clock and lambdamu's only count steps, so its worst case can "
        "be "
        "slightly higher and its best case slightly lower."
    )
    rates, states = process.rates_per_s * seconds_per(unit), list[str]()
    rates.eliminate_zeros()
    for state in range(rates.shape[0] + 1):
        own = slice(*rates.indptr[state : state + 2]) if state < rates.shape[0] else slice(0)
        targets, values = rates.indices[own].tolist() or [state], rates.data[own].tolist() or [1.0]
        head = f"state {state} !{sum(values)!r}" + " critical" * (state == rates.shape[0])
        states.append(head + drn_action(0, targets, [value / sum(values) for value in values]))
    for number, options in enumerate(process.choices()):
        actions = "".join(
            drn_action(i, [option], [1.0]) for i, option in enumerate(options.tolist())
        )
        states.append(f"state {len(states)} !0{' init' * (number == 0)}{actions}")
    return drn_text("Markov Automaton", notes, unit, states)
