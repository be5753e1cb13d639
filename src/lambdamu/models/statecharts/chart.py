"""Reading a statechart from a model file, and checking its states, variables and transitions.

The schema classes give the form of the file's key `statechart`. `read_chart` turns that into a
`Chart`, in which every name is resolved. A state is named by its dotted path, such as
"drive.lane.lost", and the root of the tree of states by the empty string.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated

from pydantic import Field, StrictBool, StrictInt, StrictStr

from lambdamu.core.documents import Document, Path, Schema
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import Expression
from lambdamu.models.parameters import Parameters
from lambdamu.models.schema import Name, Timing

Value = str | int | bool
ChartValue = StrictBool | StrictInt | StrictStr
_InputValues = Annotated[list[ChartValue], Field(min_length=1)]
# The event that occurs at time 0.
START_EVENT = "init"
ROOT = ""
_KEY = "statechart"


class Variable(Schema):
    """A variable, which holds one of `values`, a whole number in `range`, or else true or false."""

    values: list[ChartValue] = Field(default_factory=list)
    range: tuple[StrictInt, StrictInt] | None = None
    initial: ChartValue


class Delay(Timing):
    """A delay, which runs from a `start` event until it elapses or a `break` event comes.

    Without such events, it runs while a transition waits on it.
    """

    start: list[str] = Field(default_factory=list)
    stop: list[str] = Field(default_factory=list, alias="break")


class ChartTransition(Schema):
    """A transition, which is instantaneous unless it is `on` a delay."""

    origin: Name = Field(alias="from")
    to: Name
    on: str | None = None
    when: str | None = None
    do: dict[str, ChartValue] = Field(default_factory=dict)
    event: str | None = None
    priority: StrictInt = 0


class Nesting(Schema):
    """The inside of a state: `states`, of which one is active, or `parallel` regions."""

    states: dict[Name, "ChartState | None"] = Field(default_factory=dict)
    parallel: dict[Name, "ChartState | None"] = Field(default_factory=dict)


class ChartState(Nesting):
    initial: bool = False
    critical: StrictBool = False
    operating: StrictBool = True


class Statechart(Nesting):
    variables: dict[str, Variable] = Field(default_factory=dict)
    inputs: dict[str, _InputValues] = Field(default_factory=dict)
    delays: dict[str, Delay] = Field(default_factory=dict)
    transitions: list[ChartTransition] = Field(default_factory=list)
    critical: str | None = None


@dataclass(frozen=True)
class Arrow:
    """A checked transition of the chart.

    Attributes
    ----------
    scope
        The lowest state above both ends that has one active child at a time. Taking the
        transition exits all states below it.
    rank
        Among transitions that conflict, the highest rank wins: first by priority, and then by
        the outermost scope.
    delay
        The name of the delay that it waits on, or None if it is instantaneous.
    """

    origin: str
    target: str
    scope: str
    rank: tuple[int, int]
    delay: str | None
    guard: Expression | None
    assignments: Mapping[str, Expression | Value]
    event: str | None
    place: str

    @property
    def names_read(self) -> list[str]:
        """The names in the guard and in the values that are assigned."""
        read = (self.guard, *self.assignments.values())
        return [name for value in read if isinstance(value, Expression) for name in value.names]


@dataclass
class Chart:
    """A checked statechart.

    Attributes
    ----------
    children, defaults
        For each state: the states directly inside it, and those of them that entering it enters.
    parallel
        The states whose children are regions, which are all active at once.
    critical_states, critical
        The chart is critical in any of these states, and wherever this expression holds.
    domains
        The values that each variable and input can take.
    state_of
        For each name in an expression that stands for a state, the path of that state.
    """

    file: Statechart
    children: dict[str, list[str]] = field(default_factory=dict)
    defaults: dict[str, list[str]] = field(default_factory=dict)
    parallel: set[str] = field(default_factory=set)
    critical_states: set[str] = field(default_factory=set)
    not_operating: set[str] = field(default_factory=set)
    critical: Expression | None = None
    domains: dict[str, Sequence[Value]] = field(default_factory=dict)
    arrows: list[Arrow] = field(default_factory=list)
    state_of: dict[str, str] = field(default_factory=dict)

    def state(self, name: str) -> str:
        """The path of the one state that `name` can mean. Raises an InputError otherwise."""
        matches = states_called(name, self.children)
        if len(matches) != 1:
            cause = f"{quoted(name)} is {'ambiguous' if matches else 'not declared'}."
            names = matches or [*self.domains, *filter(None, self.children)]
            raise InputError(cause, choose_from(name, names, "names"))
        return matches[0]

    def entered(self, scope: str, target: str) -> list[str]:
        """`scope`, followed by all states below it that are active after entering `target`."""
        next_on_path, active = dict(pairwise(ancestors(target))), [scope]
        # The list grows while it is walked.
        for state in active:
            follows_path = state in next_on_path and state not in self.parallel
            active += [next_on_path[state]] if follows_path else self.defaults[state]
        return active

    def arrows_on(self, delay: str) -> list[Arrow]:
        """The transitions that wait on `delay`."""
        return [arrow for arrow in self.arrows if arrow.delay == delay]

    def states_running(self, delay: str) -> set[str]:
        """The states in which `delay` runs; none if that also depends on events or guards."""
        arrows = self.arrows_on(delay)
        if self.file.delays[delay].start or any(arrow.guard for arrow in arrows):
            return set()
        return {arrow.origin for arrow in arrows}

    def can_exit(self, arrow: Arrow, state: str) -> bool:
        """Whether `arrow` can be enabled while `state` is active, and then exits `state`."""
        return self.can_be_together(arrow.origin, state) and arrow.scope in ancestors(state)[:-1]

    def can_be_together(self, one: str, other: str) -> bool:
        """Whether two states can be active at once: they are nested, or in parallel regions."""
        *_, lowest_common = (state for state in ancestors(one) if state in ancestors(other))
        return are_nested(one, other) or lowest_common in self.parallel

    def can_exit_critical_state(self) -> bool:
        """Whether any transition leaves a state that is marked as critical."""
        return any(self.can_exit(a, state) for state in self.critical_states for a in self.arrows)

    def states_never_entered(self) -> list[str]:
        """The states that are not entered by default, and that no transition leads to or into."""
        entered = {state for states in self.defaults.values() for state in states}
        entered |= {state for arrow in self.arrows for state in ancestors(arrow.target)}
        return [s for states in self.children.values() for s in states if s not in entered]

    def relevant_variables(self) -> list[str]:
        """The variables that can, through any assignments, affect a guard or what is critical."""
        tests = filter(None, (self.critical, *(arrow.guard for arrow in self.arrows)))
        relevant = [name for test in tests for name in test.names]
        # The list grows while it is walked.
        for name in relevant:
            for arrow in self.arrows:
                if isinstance(source := arrow.assignments.get(name), Expression):
                    relevant += set(source.names).difference(relevant)
        return [name for name in self.file.variables if name in relevant]


def states_called(name: str, paths: Collection[str]) -> list[str]:
    """The states that `name` can mean: the one with that path, or else all that end in it."""
    return [name] if name in paths else [path for path in paths if path.endswith(f".{name}")]


def ancestors(state: str) -> list[str]:
    """The paths from the root down to `state`, including both."""
    parts = state.split(".") if state else []
    return [".".join(parts[:depth]) for depth in range(len(parts) + 1)]


def are_nested(one: str, other: str) -> bool:
    """Whether one of two states is, or contains, the other."""
    return one in ancestors(other) or other in ancestors(one)


def read_chart(file: Statechart, parameters: Parameters, document: Document) -> Chart:
    """Resolve and check every name in the chart. Errors get their place from `document`."""
    chart = Chart(file)
    _add_state(chart, ROOT, file, document, (_KEY,))
    for name, variable in file.variables.items():
        with document.at(_KEY, "variables", name):
            chart.domains[name] = _domain(name, variable)
    chart.domains |= file.inputs
    for name in chart.domains:
        if name in parameters.values({}) or (name in file.inputs and name in file.variables):
            cause = f"The name {quoted(name)} is used twice."
            raise InputError(cause, "Rename it.", document.place([_KEY]))
    for number, transition in enumerate(file.transitions):
        with document.at(_KEY, "transitions", number):
            chart.arrows.append(_read_arrow(chart, transition, parameters, document.current_place))
    for name, delay in file.delays.items():
        with document.at(_KEY, "delays", name):
            _check_delay(chart, name, delay)
    with document.at(_KEY, "critical"):
        if file.critical is not None:
            chart.critical = _read_expression(chart, file.critical, parameters, allow_inputs=False)
        if not chart.critical and not chart.critical_states:
            remedy = "Mark a state with critical: true, or give an expression."
            raise InputError("Nothing is critical.", remedy)
    return chart


def _add_state(chart: Chart, path: str, state: Nesting, document: Document, keys: Path) -> None:
    """Add the state at `path`, which `keys` lead to in the document, and all states inside it."""
    key, inner = ("parallel", state.parallel) if state.parallel else ("states", state.states)
    paths = {name: f"{path}.{name}" if path else name for name in inner}
    initial = [paths[name] for name, child in inner.items() if child and child.initial]
    is_malformed = state.states and (state.parallel or len(initial) != 1)
    if is_malformed or any("." in name for name in inner):
        raise InputError(
            "A state has either states, with exactly one initial, or parallel regions; and no dot "
            "in a name.",
            "Correct it; mark the first with initial: true.",
            document.place(keys),
        )
    chart.children[path] = list(paths.values())
    chart.defaults[path] = chart.children[path] if state.parallel else initial
    if state.parallel:
        chart.parallel.add(path)
    for name, child in inner.items():
        child = child or ChartState()
        if child.critical:
            chart.critical_states.add(paths[name])
        if not child.operating:
            chart.not_operating.add(paths[name])
        _add_state(chart, paths[name], child, document, (*keys, key, name))


def _domain(name: str, variable: Variable) -> Sequence[Value]:
    """The values that a variable can take, which must include its initial one."""
    domain: Sequence[Value] = variable.values or (False, True)
    if variable.range and not variable.values:
        domain = range(variable.range[0], variable.range[1] + 1)
    if variable.initial not in domain:
        remedy = "Give values or range, and an initial among them."
        raise InputError(f"{name} starts outside its values.", remedy)
    return domain


def _check_delay(chart: Chart, name: str, delay: Delay) -> None:
    """Check that the events of a delay exist, and that something can start it."""
    events = [START_EVENT, *chart.file.delays, *(a.event for a in chart.arrows if a.event)]
    for event in (*delay.start, *delay.stop):
        _check_declared(event, events, "events")
    is_waited_on = any(arrow.delay == name for arrow in chart.arrows)
    if not delay.start and (delay.stop or not is_waited_on):
        remedy = "Give it start, or a transition on it and no break."
        raise InputError(f"The delay {name} never starts.", remedy)


def _check_declared(name: str, declared: Collection[str], kind: str) -> None:
    if name not in declared:
        raise InputError(f"{quoted(name)} is not declared.", choose_from(name, declared, kind))


def _read_arrow(
    chart: Chart, transition: ChartTransition, parameters: Parameters, place: str
) -> Arrow:
    origin, target = chart.state(transition.origin), chart.state(transition.to)
    above_both = [state for state in ancestors(origin)[:-1] if state in ancestors(target)[:-1]]
    scope = next((state for state in reversed(above_both) if state not in chart.parallel), None)
    if scope is None:
        raise InputError(
            "The transition joins regions that run side by side.",
            "Keep it within one region, and test the other region's state in when.",
        )
    if transition.on is not None:
        _check_declared(transition.on, chart.file.delays, "delays")
    assignments: dict[str, Expression | Value] = dict(transition.do)
    for name, value in transition.do.items():
        _check_declared(name, chart.file.variables, "variables")
        domain = chart.domains[name]
        # Text is an expression, unless it is one of the variable's listed values.
        if isinstance(value, str) and (isinstance(domain, range) or value not in domain):
            assignments[name] = _read_expression(chart, value, parameters, allow_inputs=True)
    guard = None
    if transition.when:
        guard = _read_expression(chart, transition.when, parameters, allow_inputs=not transition.on)
    rank = (transition.priority, -len(ancestors(scope)))
    delay, event = transition.on, transition.event
    return Arrow(origin, target, scope, rank, delay, guard, assignments, event, place)


def _read_expression(
    chart: Chart, text: str, parameters: Parameters, allow_inputs: bool
) -> Expression:
    """Parse `text`, check its names and words, and record in the chart which names are states."""
    names = [*chart.domains, *(state.rpartition(".")[2] for state in chart.children if state)]
    expression, parameter_values = parameters.expression(text, names), parameters.values({})
    for name in expression.names:
        if name in chart.file.inputs and not allow_inputs:
            remedy = "Copy it into a variable with do, and read that."
            raise InputError(f"The input {name} cannot be read here.", remedy)
        if name not in chart.domains and name not in parameter_values:
            chart.state_of[name] = chart.state(name)
        elif any(f".{state}".endswith(f".{name}") for state in chart.children):
            cause = f"{quoted(name)} is both a state and a parameter, variable or input."
            raise InputError(cause, "Rename one.")
    for name, word in expression.words():
        # A range of whole numbers can be huge, so only the first values are looked at.
        words = [value for value in chart.domains.get(name, ())[:1000] if isinstance(value, str)]
        if word not in words:
            remedy = choose_from(word, words, "values")
            remedy += " A state's name is true while it is active."
            raise InputError(f"{name} is never {quoted(word)}.", remedy)
    return expression
