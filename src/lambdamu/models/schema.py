"""The model file, format 1. docs/model.schema.json is generated from these classes."""

from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.gamma import Gamma
from lambdamu.core.distributions.lognormal import Lognormal
from lambdamu.core.distributions.pareto import Lomax, Pareto
from lambdamu.core.distributions.weibull import Weibull
from lambdamu.core.documents import Schema
from lambdamu.core.results import Label
from lambdamu.fits.stored import CaveatEntry, FitEntry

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
    # For rates per distance or per demand. Without them, the parameters of these names count.
    speed: Amount | None = None
    demand_rate: Amount | None = None


class Timing(Schema):
    """Exactly one way to say how long something takes."""

    # A key that is annotated with a distribution gives that one's parameters, in their order.
    rate: Amount | None = None
    after: Amount | None = None
    weibull: Annotated[ShapeAndScale | None, Weibull] = None
    lognormal: Annotated[LognormalTime | None, Lognormal] = None
    gamma: Annotated[ShapeAndScale | None, Gamma] = None
    erlang: ErlangTime | None = None
    pareto: Annotated[ShapeAndScale | None, Pareto] = None
    lomax: Annotated[ShapeAndScale | None, Lomax] = None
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
    # If false, time in this state does not count for results per time of operation.
    operating: StrictBool = True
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


class OwnRates(Schema):
    """The fits of a rates file, for fitted transitions when no other rates are given."""

    confidence: float | None = None
    fits: list[FitEntry]
    caveats: list[CaveatEntry] = Field(default_factory=list)


class ModelFile(Schema):
    """A lambdamu model."""

    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    caveats: list[str] = Field(default_factory=list)
    parameters: dict[str, Amount] = Field(default_factory=dict)
    rates: OwnRates | None = None
    states: dict[Name, State | None] = Field(default_factory=dict)
    transitions: list[Transition] = Field(default_factory=list)
    components: dict[Name, Component] = Field(default_factory=dict)
    down: str | None = None
    loss: Amount | None = None
    resolution: Resolution | None = None
    # Where the editor draws each state, in points from the top left. No result depends on it.
    positions: dict[Name, tuple[float, float]] = Field(default_factory=dict)


class DistributionKey(NamedTuple):
    """How a model file writes a distribution: under `key`, with these names for its parameters."""

    key: str
    parameters: tuple[str, ...]


def distribution_keys() -> dict[type[Distribution], DistributionKey]:
    """The distributions that `Timing` names."""
    keys = {}
    for key, entry in Timing.model_fields.items():
        for mark in entry.metadata:
            if isinstance(mark, type) and issubclass(mark, Distribution):
                parameters, _ = get_args(entry.annotation)
                keys[mark] = DistributionKey(key, tuple(parameters.model_fields))
    return keys
