"""The keys of a model file of format 1.

docs/model.schema.json is generated from these classes, so users see their names and docstrings.
"""

from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from lambdamu.core.distributions import Distribution, Gamma, Lognormal, Lomax, Pareto, Weibull
from lambdamu.core.documents import Schema
from lambdamu.core.results import Label
from lambdamu.fits.stored import CaveatEntry, FitEntry

MODEL_FORMAT = 1


def _as_name(value: Any) -> Any:
    """Accept a whole number as a name, since YAML reads a state called 0 as a number."""
    return str(value) if type(value) is int else value


Name = Annotated[
    str, Field(min_length=1), BeforeValidator(_as_name, json_schema_input_type=str | int)
]
# A number with its unit, a parameter's name, or arithmetic on both.
Amount = StrictStr | StrictInt | StrictFloat


class ShapeAndScale(Schema):
    """The parameters of a distribution: `shape` is a plain number, and `scale` is a time."""

    shape: Amount
    scale: Amount


class LognormalTime(Schema):
    """A lognormal time. `sigma` is the standard deviation of its natural logarithm."""

    sigma: Amount
    median: Amount


class ErlangTime(Schema):
    """A sum of `phases` equal exponential times. `mean` is the mean of the whole sum."""

    phases: Annotated[StrictInt, Field(ge=1)]
    mean: Amount


class Fitted(Schema):
    """A time from a rates file.

    `event` is `failure` or `repair`, or `from:to` if the log has more than two states. `where`
    selects a condition of the rates, and `method` a fit other than the recommended one. `follow`
    names a component whose states select the condition. `rates` names one of several rates files.
    """

    event: str
    where: dict[str, Label] = Field(default_factory=dict)
    method: str | None = None
    follow: str | None = None
    rates: Name | None = None
    # Rates per distance or per demand need one of these. The default is the model's parameter of
    # the same name.
    speed: Amount | None = None
    demand_rate: Amount | None = None


class Timing(Schema):
    """How long a transition takes. Exactly one of these keys must be given."""

    # A key that is annotated with a distribution holds its parameters, in the order of PARAMETERS.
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
    """A transition with its time.

    `to` is a state, or several states with shares that sum to 1. In a model of components, the
    transition is enabled only while the expression `when` holds.
    """

    origin: Name = Field(alias="from")
    to: Name | dict[Name, Amount]
    when: str | None = None


class State(Schema):
    """A state. `initial` is its probability at time 0, and `loss` is its weight in the risk."""

    initial: Amount = 0
    loss: Amount = 0
    down: StrictBool = False
    # If false, time in this state does not count for results per time of operation.
    operating: StrictBool = True
    description: str = ""
    condition: dict[str, Label] = Field(default_factory=dict)


class Component(Schema):
    """A state machine that runs beside the other components.

    A component with `parts` can be refined into them. `mapping` then says which states of the parts
    belong to each of its states, and `weights` how it is shared among them.
    """

    states: dict[Name, State | None]
    transitions: list[Transition] = Field(default_factory=list)
    parts: dict[Name, "Component"] = Field(default_factory=dict)
    mapping: dict[Name, str] = Field(default_factory=dict)
    weights: dict[Name, dict[str, Amount]] = Field(default_factory=dict)


class Resolution(Schema):
    """When to change the resolution of components that have parts.

    The states' probabilities are checked every `step`. If one has reached `upper`, a component is
    refined into its parts. If one has fallen to `lower`, a component is abstracted again.
    """

    upper: float
    lower: float = 0
    step: Amount


class OwnRates(Schema):
    """Fits as a rates file holds them. Fitted transitions use them if no rates file is given."""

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
    """Each distribution with which a key of `Timing` is annotated, and how a file writes it."""
    keys = {}
    for key, field in Timing.model_fields.items():
        for annotation in field.metadata:
            if isinstance(annotation, type) and issubclass(annotation, Distribution):
                schema, _ = get_args(field.annotation)
                keys[annotation] = DistributionKey(key, tuple(schema.model_fields))
    return keys
