"""The model file, format 1. docs/model.schema.json is generated from these classes."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from lambdamu.core.documents import Schema
from lambdamu.core.results import Label

MODEL_FORMAT = 1


def _as_name(value: Any) -> Any:
    return str(value) if type(value) is int else value


Name = Annotated[
    str, Field(min_length=1), BeforeValidator(_as_name, json_schema_input_type=str | int)
]
# A number with its unit, a parameter's name, or arithmetic on both.
Amount = StrictStr | StrictInt | StrictFloat


class ShapeAndScale(Schema):
    shape: Amount
    scale: Amount


class LognormalTime(Schema):
    sigma: Amount
    median: Amount


class ErlangTime(Schema):
    phases: Annotated[StrictInt, Field(ge=1)]
    mean: Amount


class Fitted(Schema):
    """A time from a rates file: `failure`, `repair`, or `from:to` with more than two states."""

    event: str
    where: dict[str, Label] = Field(default_factory=dict)
    method: str | None = None
    follow: str | None = None


class Timing(Schema):
    """Exactly one way to say how long something takes."""

    rate: Amount | None = None
    after: Amount | None = None
    weibull: ShapeAndScale | None = None
    lognormal: LognormalTime | None = None
    gamma: ShapeAndScale | None = None
    erlang: ErlangTime | None = None
    pareto: ShapeAndScale | None = None
    lomax: ShapeAndScale | None = None
    uniform: tuple[Amount, Amount] | None = None
    empirical: Annotated[list[Amount], Field(min_length=1)] | None = None
    fitted: Fitted | None = None


class Transition(Timing):
    origin: Name = Field(alias="from")
    to: Name | dict[Name, Amount]
    when: str | None = None


class State(Schema):
    initial: Amount = 0
    loss: Amount = 0
    down: StrictBool = False
    description: str = ""
    condition: dict[str, Label] = Field(default_factory=dict)


class Component(Schema):
    """A machine; with `parts`, also what it resolves into."""

    states: dict[Name, State | None]
    transitions: list[Transition] = Field(default_factory=list)
    parts: dict[Name, "Component"] = Field(default_factory=dict)
    mapping: dict[Name, str] = Field(default_factory=dict)
    weights: dict[Name, dict[str, Amount]] = Field(default_factory=dict)


class Resolution(Schema):
    """When to refine and to abstract, and how often to check."""

    upper: float
    lower: float = 0
    step: Amount


Value = StrictBool | StrictInt | StrictStr


class Variable(Schema):
    """One of `values`, a whole number within `range`, or else true or false."""

    values: list[Value] = Field(default_factory=list)
    range: tuple[StrictInt, StrictInt] | None = None
    initial: Value


class Delay(Timing):
    """Runs from a `start` event to a `break` event; without them, while a transition waits on
    it.
    """

    start: list[str] = Field(default_factory=list)
    stop: list[str] = Field(default_factory=list, alias="break")


class ChartTransition(Schema):
    """Instantaneous, unless it is `on` a delay."""

    origin: Name = Field(alias="from")
    to: Name
    on: str | None = None
    when: str | None = None
    do: dict[str, Value] = Field(default_factory=dict)
    event: str | None = None
    priority: StrictInt = 0


class Nesting(Schema):
    """One of `states` is active at a time, and all of `parallel`."""

    states: dict[Name, "ChartState | None"] = Field(default_factory=dict)
    parallel: dict[Name, "ChartState | None"] = Field(default_factory=dict)


class ChartState(Nesting):
    initial: bool = False
    critical: StrictBool = False


class Statechart(Nesting):
    variables: dict[str, Variable] = Field(default_factory=dict)
    inputs: dict[str, Annotated[list[Value], Field(min_length=1)]] = Field(default_factory=dict)
    delays: dict[str, Delay] = Field(default_factory=dict)
    transitions: list[ChartTransition] = Field(default_factory=list)
    critical: str | None = None


class ModelFile(Schema):
    """A lambdamu model."""

    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    caveats: list[str] = Field(default_factory=list)
    parameters: dict[str, Amount] = Field(default_factory=dict)
    states: dict[Name, State | None] = Field(default_factory=dict)
    transitions: list[Transition] = Field(default_factory=list)
    components: dict[Name, Component] = Field(default_factory=dict)
    down: str | None = None
    loss: Amount | None = None
    resolution: Resolution | None = None
    statechart: Statechart | None = None
