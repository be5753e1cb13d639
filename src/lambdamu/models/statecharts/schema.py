"""The key `statechart` of a model file."""

from typing import Annotated

from pydantic import Field, StrictBool, StrictInt, StrictStr

from lambdamu.core.documents import Schema
from lambdamu.models.schema import Name, Timing

ChartValue = StrictBool | StrictInt | StrictStr


class Variable(Schema):
    """One of `values`, a whole number within `range`, or else true or false."""

    values: list[ChartValue] = Field(default_factory=list)
    range: tuple[StrictInt, StrictInt] | None = None
    initial: ChartValue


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
    do: dict[str, ChartValue] = Field(default_factory=dict)
    event: str | None = None
    priority: StrictInt = 0


class Nesting(Schema):
    """One of `states` is active at a time, and all of `parallel`."""

    states: dict[Name, "ChartState | None"] = Field(default_factory=dict)
    parallel: dict[Name, "ChartState | None"] = Field(default_factory=dict)


class ChartState(Nesting):
    initial: bool = False
    critical: StrictBool = False
    operating: StrictBool = True


class Statechart(Nesting):
    variables: dict[str, Variable] = Field(default_factory=dict)
    inputs: dict[str, Annotated[list[ChartValue], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    delays: dict[str, Delay] = Field(default_factory=dict)
    transitions: list[ChartTransition] = Field(default_factory=list)
    critical: str | None = None
