"""A statechart, read and checked: its tree of states, its variables and its transitions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import Expression, StateColumn
from lambdamu.models.parameters import Parameters
from lambdamu.models.statecharts import schema

Value = str | int | bool
START = "init"
_ROOT = ""


@dataclass(frozen=True)
class Arrow:
    """A transition. `scope` is the lowest state above both ends that has one active child."""

    origin: str
    target: str
    scope: str
    rank: tuple[int, int]
    delay: str | None
    guard: Expression | None
    assignments: Mapping[str, Expression | Value]
    event: str | None
    place: str


@dataclass
class Chart:
    """States go by their dotted paths. `defaults` has the children that entering a state enters."""

    file: schema.Statechart
    children: dict[str, list[str]] = field(default_factory=dict)
    defaults: dict[str, list[str]] = field(default_factory=dict)
    parallel: set[str] = field(default_factory=set)
    critical_states: set[str] = field(default_factory=set)
    not_operating: set[str] = field(default_factory=set)
    critical: Expression | None = None
    domains: dict[str, Sequence[Value]] = field(default_factory=dict)
    arrows: list[Arrow] = field(default_factory=list)
    # The state that each name in an expression stands for.
    state_of: dict[str, str] = field(default_factory=dict)

    def state(self, name: str) -> str:
        """The state whose path is, or alone ends in, `name`."""
        found = states_called(name, self.children)
        if len(found) != 1:
            cause = f"{quoted(name)} is {'ambiguous' if found else 'not declared'}."
            raise InputError(
                cause,
                choose_from(name, found or [*self.domains, *filter(None, self.children)], "names"),
            )
        return found[0]

    def can_exit(self, arrow: Arrow, state: str) -> bool:
        """Whether `arrow` can be enabled in `state`, and leaves it."""
        *_, shared = (own for own in ancestors(arrow.origin) if own in ancestors(state))
        can_be_together = shared in (arrow.origin, state) or shared in self.parallel
        return can_be_together and arrow.scope in ancestors(state)[:-1]

    def can_exit_critical_state(self) -> bool:
        """Whether any transition leaves a state that is marked as critical."""
        return any(self.can_exit(a, state) for state in self.critical_states for a in self.arrows)

    def states_never_entered(self) -> list[str]:
        """The states that are no default, and that no transition leads to or into."""
        entered = {state for states in self.defaults.values() for state in states}
        entered |= {s for arrow in self.arrows for s in (arrow.target, *ancestors(arrow.target))}
        return [
            state for states in self.children.values() for state in states if state not in entered
        ]

    def relevant_variables(self) -> list[str]:
        """The variables that can, through any assignments, affect a guard or what is critical."""
        read = {n for e in (self.critical, *(a.guard for a in self.arrows)) if e for n in e.names}
        sources = [
            (v, e.names)
            for a in self.arrows
            for v, e in a.assignments.items()
            if isinstance(e, Expression)
        ]
        while more := {n for variable, names in sources if variable in read for n in names} - read:
            read |= more
        return [name for name in self.file.variables if name in read]


def states_called(name: str, paths: Collection[str]) -> list[str]:
    """The one whose path is `name`, or else all that end in it."""
    return [name] if name in paths else [path for path in paths if path.endswith(f".{name}")]


def ancestors(state: str) -> list[str]:
    """From the root down to `state` itself."""
    parts = state.split(".")
    return [_ROOT, *(".".join(parts[: i + 1]) for i in range(len(parts)))] if state else [_ROOT]


def read_chart(file: schema.Statechart, parameters: Parameters, document: Document) -> Chart:
    """Check every name in the chart."""
    chart, here = Chart(file), "statechart"
    _add_state(chart, _ROOT, file, document, (here,))
    for name, variable in file.variables.items():
        with document.at(here, "variables", name):
            whole = range(variable.range[0], variable.range[1] + 1) if variable.range else None
            chart.domains[name] = variable.values or (whole if whole is not None else (False, True))
            if variable.initial not in chart.domains[name]:
                raise InputError(
                    f"{name} starts outside its values.",
                    "Give values or range, and an initial among them.",
                )
    chart.domains |= file.inputs
    for name in (
        n
        for n in chart.domains
        if n in parameters.values({}) or (n in file.inputs and n in file.variables)
    ):
        raise InputError(
            f"The name {quoted(name)} is used twice.", "Rename it.", document.place([here])
        )
    for number, transition in enumerate(file.transitions):
        with document.at(here, "transitions", number):
            chart.arrows.append(
                _arrow(chart, transition, parameters, document.place([here, "transitions", number]))
            )
    events = [START, *file.delays, *(arrow.event for arrow in chart.arrows if arrow.event)]
    for name, delay in file.delays.items():
        with document.at(here, "delays", name):
            for event in (e for e in (*delay.start, *delay.stop) if e not in events):
                raise InputError(
                    f"{quoted(event)} is not declared.", choose_from(event, events, "events")
                )
            if (delay.stop and not delay.start) or not (
                delay.start or any(a.delay == name for a in chart.arrows)
            ):
                raise InputError(
                    f"The delay {name} never starts.",
                    "Give it start, or a transition on it and no break.",
                )
    with document.at(here, "critical"):
        chart.critical = (
            _expression(chart, file.critical, parameters, inputs=False)
            if isinstance(file.critical, str)
            else None
        )
        if not chart.critical and not chart.critical_states:
            raise InputError(
                "Nothing is critical.", "Mark a state with critical: true, or give an expression."
            )
    return chart


def _add_state(
    chart: Chart, path: str, state: schema.Nesting, document: Document, at: tuple[Key, ...]
) -> None:
    key, inner = ("parallel", state.parallel) if state.parallel else ("states", state.states)
    initial = [name for name, child in inner.items() if child and child.initial]
    if (
        (state.parallel and state.states)
        or any("." in name for name in inner)
        or (state.states and len(initial) != 1)
    ):
        raise InputError(
            "A state has either states, with exactly one initial, or parallel regions; and no dot "
            "in a name.",
            "Correct it; mark the first with initial: true.",
            document.place(at),
        )
    paths = {name: f"{path}.{name}" if path else name for name in inner}
    chart.children[path] = list(paths.values())
    chart.defaults[path] = (
        chart.children[path] if state.parallel else [paths[name] for name in initial]
    )
    chart.parallel |= {path} if state.parallel else set()
    for name, child in inner.items():
        chart.critical_states |= {paths[name]} if child and child.critical else set()
        chart.not_operating |= {paths[name]} if child and not child.operating else set()
        _add_state(chart, paths[name], child or schema.ChartState(), document, (*at, key, name))


def _arrow(
    chart: Chart, transition: schema.ChartTransition, parameters: Parameters, place: str
) -> Arrow:
    origin, target = chart.state(transition.origin), chart.state(transition.to)
    shared = [
        s for s in ancestors(origin)[:-1] if s in ancestors(target)[:-1] and s not in chart.parallel
    ]
    if not shared:
        raise InputError(
            "The transition joins regions that run side by side.",
            "Keep it within one; read the other in when.",
        )
    if transition.on is not None and transition.on not in chart.file.delays:
        raise InputError(
            f"{quoted(transition.on)} is not declared.",
            choose_from(transition.on, chart.file.delays, "delays"),
        )
    assignments: dict[str, Expression | Value] = {}
    for name, value in transition.do.items():
        if name not in chart.file.variables:
            raise InputError(
                f"{quoted(name)} is not declared.",
                choose_from(name, chart.file.variables, "variables"),
            )
        literal = not isinstance(value, str) or (
            not isinstance(chart.domains[name], range) and value in chart.domains[name]
        )
        assignments[name] = (
            value if literal else _expression(chart, str(value), parameters, inputs=True)
        )
    guard = (
        _expression(chart, transition.when, parameters, inputs=not transition.on)
        if transition.when
        else None
    )
    rank = (transition.priority, -len(ancestors(shared[-1])))
    return Arrow(
        origin, target, shared[-1], rank, transition.on, guard, assignments, transition.event, place
    )


def _expression(chart: Chart, text: str, parameters: Parameters, inputs: bool) -> Expression:
    names = [*chart.domains, *(state.rpartition(".")[2] for state in chart.children if state)]
    expression, known = parameters.expression(text, names), parameters.values({})
    for name in expression.names:
        if name in chart.file.inputs and not inputs:
            raise InputError(
                f"The input {name} cannot be read here.",
                "Copy it into a variable with do, and read that.",
            )
        if (name in chart.domains or name in known) and any(
            f".{s}".endswith(f".{name}") for s in chart.children
        ):
            raise InputError(
                f"{quoted(name)} is both a state and a parameter, variable or input.", "Rename one."
            )
        if name not in chart.domains and name not in known:
            chart.state_of[name] = chart.state(name)
    for name, word in expression.words():
        if word not in (
            values := [v for v in chart.domains.get(name, ())[:1000] if isinstance(v, str)]
        ):
            raise InputError(
                f"{name} is never {quoted(word)}.",
                choose_from(word, values, "values") + " A state's name is true while it is active.",
            )
    return expression


def evaluate(expression: Expression, values: Mapping[str, Value | float]) -> Value | float:
    """`expression` in one configuration. A bare name keeps its value, be it a word."""
    if expression.text.strip() in values:
        return values[expression.text.strip()]
    columns = {
        n: StateColumn(n, np.array(0), [v]) if isinstance(v, str) else float(v)
        for n, v in values.items()
    }
    return float(expression.evaluate(columns))
