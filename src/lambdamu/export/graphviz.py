"""A model's states and transitions as a Graphviz graph."""

from collections.abc import Sequence

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import printable
from lambdamu.core.units import seconds_per, show_time
from lambdamu.export.names import comments
from lambdamu.export.written import Heading, Written
from lambdamu.markov.components.component import Timer
from lambdamu.models.kind import StateDiagram


def as_graphviz(diagrams: Sequence[StateDiagram], heading: Heading) -> Written:
    """One cluster for each component. Initial states are bold, and those marked down doubled."""
    lines = [*comments(heading.notes), "digraph {", "  rankdir=LR;"]
    for c, (component, down) in enumerate(diagrams):
        cluster = "cluster" if component.name else ""
        lines.append(f"  subgraph {cluster}_{c} {{ label={_text(component.name)};")
        for s, state in enumerate(component.states):
            bold = ", style=bold" if component.initial[s] else ""
            doubled = ", peripheries=2" if down[s] else ""
            lines.append(f"    n{c}_{s} [label={_text(state)}{bold}{doubled}];")
        for timer in component.timers:
            for target, share in timer.clock.outcomes():
                label = _describe(timer, heading.unit) + (f" × {share:.4g}" if share != 1 else "")
                lines.append(f"    n{c}_{timer.origin} -> n{c}_{target} [label={_text(label)}];")
        lines.append("  }")
    return Written("\n".join([*lines, "}", ""]))


def _describe(timer: Timer, unit: str) -> str:
    """A transition's time and guard in a few words."""
    guard = f" when {timer.guard.text}" if timer.guard else ""
    return ("varying rate" if timer.varying else _time(timer.clock.time, unit)) + guard


def _time(time: Distribution, unit: str) -> str:
    if isinstance(time, Exponential):
        return f"{time.rate_per_s * seconds_per(unit):.4g}/{unit}"
    if isinstance(time, Empirical) and len(time.times_s) == 1:
        return f"after {show_time(time.mean_s)}"
    return f"{type(time).__name__}, mean {show_time(time.mean_s)}"


def _text(text: str) -> str:
    return (
        '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'
    )
