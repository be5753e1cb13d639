"""A model's states and transitions as a graph in Graphviz's DOT language."""

from collections.abc import Sequence

from lambdamu.core.distributions import Empirical, Exponential
from lambdamu.core.errors import printable
from lambdamu.core.units import seconds_per, show_time
from lambdamu.export.text import Heading, Written, comments
from lambdamu.markov.components.product import Timer
from lambdamu.models.kind import StateDiagram


def as_graphviz(diagrams: Sequence[StateDiagram], heading: Heading) -> Written:
    """A cluster for each component. Initial states are bold, and down states have two borders."""
    lines = [*comments(heading.notes), "digraph {", "  rankdir=LR;"]
    for index, (component, is_down) in enumerate(diagrams):
        # Graphviz draws a frame around a subgraph whose name begins with "cluster".
        cluster = "cluster" if component.name else ""
        lines.append(f"  subgraph {cluster}_{index} {{ label={_dot_string(component.name)};")
        for state, name in enumerate(component.states):
            bold = ", style=bold" if component.initial[state] else ""
            doubled = ", peripheries=2" if is_down[state] else ""
            lines.append(f"    n{index}_{state} [label={_dot_string(name)}{bold}{doubled}];")
        for timer in component.timers:
            guard = f" when {timer.guard.text}" if timer.guard else ""
            for target, probability in timer.clock.outcomes():
                factor = f" × {probability:.4g}" if probability != 1 else ""
                label = _dot_string(_describe_time(timer, heading.unit) + guard + factor)
                lines.append(f"    n{index}_{timer.origin} -> n{index}_{target} [label={label}];")
        lines.append("  }")
    return Written("\n".join([*lines, "}", ""]))


def _describe_time(timer: Timer, unit: str) -> str:
    """The time that a transition takes, in a few words."""
    if timer.varying:
        return "varying rate"
    time = timer.clock.time
    if isinstance(time, Exponential):
        return f"{time.rate_per_s * seconds_per(unit):.4g}/{unit}"
    if isinstance(time, Empirical) and len(time.times_s) == 1:
        return f"after {show_time(time.mean_s)}"
    return f"{type(time).__name__}, mean {show_time(time.mean_s)}"


def _dot_string(text: str) -> str:
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return f'"{escaped}"'
