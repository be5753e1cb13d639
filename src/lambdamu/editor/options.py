"""Hold the questions that the editor asks of a model, and keep the names in them up to date."""

from collections.abc import Mapping
from dataclasses import dataclass

from lambdamu.api.editing import with_states_renamed

TABS = ("States", "Over time", "Ranking", "Sweep", "Simulation")
STATES, OVER_TIME, RANKING, SWEEP, SIMULATION = TABS


@dataclass
class Options:
    """The questions that are asked of the model, as they are typed. None of them is saved.

    The first four are the options of `solve`. The others belong to the open `tab`: the end time of
    a plot or simulation, the title of the total that is ranked or swept (`subject`), the swept
    `parameter` with its range from `low` to `high`, and the number of simulated `runs`. While the
    model has no such `subject` or `parameter`, its first is taken.
    """

    at: str = ""
    require: str = ""
    given_not: str = ""
    unit: str = "h"
    tab: str = STATES
    until: str = "10 h"
    subject: str = ""
    parameter: str = ""
    low: str = "0.01"
    high: str = "100"
    runs: str = "1000"

    def rename(self, states: Mapping[str, str], parameters: Mapping[str, str]) -> None:
        """Follow the model, in which `states` and `parameters` have been given these new names."""
        self.parameter = parameters.get(self.parameter, self.parameter)
        if any(state in states for state in split(self.given_not)):
            self.given_not = "; ".join(states.get(state, state) for state in split(self.given_not))
        requirements = self.require.split(";")
        self.require = ";".join(with_states_renamed(text, states) for text in requirements)


def split(typed: str) -> tuple[str, ...]:
    """Split a field at semicolons, as a comma may be a decimal mark or part of a name."""
    return tuple(filter(None, map(str.strip, typed.split(";"))))
