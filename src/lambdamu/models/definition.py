"""A whole model file, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from lambdamu.core.distributions import Exponential
from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions import Expression, parse
from lambdamu.markov.phase_type import USUAL_PHASES
from lambdamu.markov.product import Product
from lambdamu.markov.product_system import ProductSystem, state_names
from lambdamu.markov.resolution import ResolvedSystem, Thresholds
from lambdamu.markov.system import FlatSystem, System
from lambdamu.models.amounts import Formula, Parameters, Values
from lambdamu.models.chart import Chart, read_chart
from lambdamu.models.chart_system import ChartSystem, Explored
from lambdamu.models.components import Subsystem, condition_on, loss_terms, read_subsystems
from lambdamu.models.machine import Edge, read_machine
from lambdamu.models.schema import MODEL_FORMAT, ModelFile
from lambdamu.models.timings import Duration, read_timing

Fitted = Mapping[str, Duration]


@dataclass(frozen=True)
class Definition:
    """A model that only lacks the values of its parameters and its fitted times.

    A flat model is one subsystem without a name, and a statechart has none. The last three fields
    are the user's options.
    """

    name: str
    parameters: Parameters
    subsystems: tuple[Subsystem, ...]
    caveats: tuple[str, ...] = ()
    down: Expression | None = None
    loss: Sequence[Expression] = ()
    thresholds: tuple[float, float, Formula] | None = None
    chart: Chart | None = None
    delays: tuple[Edge, ...] = ()
    place: str = ""
    explored: dict[object, Explored] = field(default_factory=dict)
    phases: int = USUAL_PHASES
    step_s: float | None = None
    refine: tuple[str, ...] = ()

    @property
    def every_subsystem(self) -> list[Subsystem]:
        """The subsystems at all levels."""
        return [below for top in self.subsystems for below in top.tree]

    @property
    def edges(self) -> list[Edge]:
        """All transitions, at all levels."""
        own = [edge for s in self.every_subsystem for edge in s.machine.edges]
        return [*own, *self.delays]

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that results are given for."""
        return tuple(state_names([(s.name, s.machine.states) for s in self.subsystems]))

    @property
    def has_down(self) -> bool:
        """Whether the model says when it is down."""
        return bool(self.down) or any(s.machine.down.any() for s in self.subsystems)

    @property
    def has_loss(self) -> bool:
        """Whether the model has losses."""
        return bool(self.loss) or any(s.machine.loss for s in self.subsystems)

    @property
    def has_long_run(self) -> bool:
        """Whether its rates stay the same."""
        return not self.chart and not any(edge.varies for edge in self.edges)

    def system(self, fitted: Fitted, values: Values) -> System | ChartSystem:
        """The model with its numbers, ready for the method that suits it."""
        if self.chart:
            if self.step_s or self.refine:
                raise InputError("--step and --refine are not for statecharts.", "Leave them out.")
            times = [e.clock(fitted.get(e.label, e.duration), values).time for e in self.delays]
            return ChartSystem(self.chart, times, values, self.phases, self.place, self.explored)
        machine = self.subsystems[0].machine
        if not (self.subsystems[0].name or self.step_s or self.refine) and self.has_long_run:
            return FlatSystem(
                machine.states,
                machine.process(fitted, values),
                machine.down,
                machine.losses(values),
            )
        product = self.product(fitted, values)
        if not self.thresholds and not self.refine:
            return ProductSystem(product)
        every = self.every_subsystem
        built = {s.name: s.component(fitted, values, self.phases, self.step_s) for s in every}
        if any(len(c.visible) > len(c.states) for c in built.values()):
            raise InputError(
                "A change of resolution would lose the age of a time that is not exponential.",
                "Use rates.",
            )
        refinements = {
            s.name: s.refinement([built[p.name] for p in s.parts], values) for s in every if s.parts
        }
        limits = (
            Thresholds(*self.thresholds[:2], self.thresholds[2](values))
            if self.thresholds
            else None
        )
        if limits and not (0 <= limits.lower < limits.upper <= 1 and limits.every_s > 0):
            raise InputError(
                "needs 0 <= lower < upper <= 1, and a step above 0.", "Correct it.", self.place
            )
        return ResolvedSystem(product, refinements, self.refine, limits)

    def product(self, fitted: Fitted, values: Values) -> Product:
        """The top level as components, which is how any model becomes a Markov chain."""
        downs, loss = (
            [f"({self.down.text})"] if self.down else [],
            [(1.0, term) for term in self.loss],
        )
        for subsystem in self.subsystems:
            machine = subsystem.machine
            for state, down, own in zip(
                machine.states, machine.down, machine.losses(values), strict=True
            ):
                test = f"`{subsystem.name}` == {state!r}"
                downs += [test] * bool(down)
                loss += [(float(own), parse(test))] if own else []
        components = [
            s.component(fitted, values, self.phases, self.step_s) for s in self.subsystems
        ]
        return Product(
            components, parse(" or ".join([*downs, "0"]), longest=None), loss, values, self.step_s
        )


def read_definition(document: Document) -> Definition:
    """Check a model file, as far as that is possible without its rates."""
    version = document.data.get("format") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > MODEL_FORMAT:
        cause = f"is in format {version}; this release reads up to {MODEL_FORMAT}."
        raise InputError(cause, "Upgrade lambdamu.", document.place(["format"]))
    file, parameters = document.checked(ModelFile), Parameters()
    for name, amount in file.parameters.items():
        with document.at("parameters", name):
            parameters.define(name, amount)
    definition = Definition(file.name, parameters, (), tuple(file.caveats))
    read = _with_chart if file.statechart else _with_components if file.components else _flat
    definition = read(definition, file, document)
    any_rate, values = Duration(lambda: Exponential(1.0), ()), parameters.values({})
    fitted = {edge.label: any_rate for edge in definition.edges if edge.duration.fitted}
    definition.system(fitted, values)
    for subsystem in (s for s in definition.every_subsystem if s.parts):
        subsystem.refinement([p.component(fitted, values, 1) for p in subsystem.parts], values)
    return definition


def _with_chart(definition: Definition, file: ModelFile, document: Document) -> Definition:
    assert file.statechart is not None
    for key in (
        k
        for k in ("states", "transitions", "components", "down", "loss", "resolution")
        if getattr(file, k)
    ):
        raise InputError(
            f"{key} cannot stand beside a statechart.",
            "Move it in, or take it out.",
            document.place([key]),
        )
    chart, delays = read_chart(file.statechart, definition.parameters, document), []
    for name, delay in file.statechart.delays.items():
        with document.at(*(path := ("statechart", "delays", name))):
            duration = read_timing(delay, name, definition.parameters)
        delays.append(Edge(0, (0,), (), duration, name, document.place(path)))
    return replace(
        definition, chart=chart, delays=tuple(delays), place=document.place(["statechart"])
    )


def _flat(definition: Definition, file: ModelFile, document: Document) -> Definition:
    misplaced: list[list[str | int]] = [
        [key] for key in ("down", "loss", "resolution") if getattr(file, key) is not None
    ]
    for path in misplaced + [
        ["transitions", i]
        for i, t in enumerate(file.transitions)
        if t.when or (t.fitted and t.fitted.follow)
    ]:
        raise InputError(
            "down, loss, resolution, when and follow belong to models with components.",
            "In a flat model, mark states with down: true and loss.",
            document.place(path),
        )
    machine = read_machine(file.states, file.transitions, definition.parameters, document)
    return replace(definition, subsystems=(Subsystem("", machine),))


def _with_components(definition: Definition, file: ModelFile, document: Document) -> Definition:
    if file.states or file.transitions:
        raise InputError(
            "A model has components or states, not both.",
            "Make these states a component.",
            document.place(["states"]),
        )
    parameters, known = (
        definition.parameters,
        {n: list(c.states) for n, c in file.components.items()},
    )
    subsystems = read_subsystems(file.components, {}, parameters, document, ("components",))
    names = [below.name for top in subsystems for below in top.tree]
    for name in (n for n in names if names.count(n) > 1 or n in parameters.values({}) or "`" in n):
        raise InputError(
            f"The name {quoted(name)} is used twice, or has a backtick.",
            "Rename it.",
            document.place(["components"]),
        )
    with document.at("down"):
        down = condition_on(file.down, known, parameters) if file.down else None
    with document.at("loss"):
        loss = loss_terms(file.loss, known, parameters) if file.loss is not None else []
    thresholds = None
    if limits := file.resolution:
        with document.at("resolution"):
            thresholds = (limits.upper, limits.lower, parameters.amount(limits.step, 1, None))
    found = replace(definition, subsystems=subsystems, down=down, loss=loss)
    return replace(found, thresholds=thresholds, place=document.place(["resolution"]))
