"""A model's states and transitions as a Graphviz graph."""

from collections.abc import Sequence

from lambdamu.core.distributions import Distribution, Empirical, Exponential
from lambdamu.core.errors import printable
from lambdamu.core.units import seconds_per, show_time
from lambdamu.export.names import comments
from lambdamu.markov.product import Product, Timer


def as_graphviz(product: Product, down: Sequence[bool], unit: str, notes: Sequence[str]) -> str:
    """One cluster for each component. Initial states are bold, and those marked `down` doubled."""
    lines, marked = [*comments(notes), "digraph {", "  rankdir=LR;"], iter(down)
    for c, component in enumerate(product.components):
        lines.append(
            f"  subgraph {'cluster' * bool(component.name)}_{c} {{ label={_text(component.name)};"
        )
        for s, state in enumerate(component.states):
            looks = ", style=bold" * bool(component.initial[s]) + ", peripheries=2" * bool(
                next(marked)
            )
            lines.append(f"    n{c}_{s} [label={_text(state)}{looks}];")
        for timer in component.timers:
            for target, share in zip(timer.clock.targets, timer.clock.shares, strict=True):
                label = describe(timer, unit) + f" × {share:.4g}" * (share != 1)
                lines.append(f"    n{c}_{timer.origin} -> n{c}_{target} [label={_text(label)}];")
        lines.append("  }")
    return "\n".join([*lines, "}", ""])


def describe(timer: Timer, unit: str) -> str:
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
