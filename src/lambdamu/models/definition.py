"""A whole model file, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass

from lambdamu.core.distributions import Exponential
from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError
from lambdamu.markov.system import FlatSystem, System
from lambdamu.models.amounts import Parameters, Values
from lambdamu.models.machine import Edge, Machine, read_machine
from lambdamu.models.schema import MODEL_FORMAT, ModelFile
from lambdamu.models.timings import Duration


@dataclass(frozen=True)
class Definition:
    """A model that only lacks the values of its parameters and its fitted times."""

    name: str
    parameters: Parameters
    machine: Machine
    caveats: tuple[str, ...] = ()

    @property
    def edges(self) -> tuple[Edge, ...]:
        """All transitions."""
        return self.machine.edges

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that results are given for."""
        return self.machine.states

    @property
    def has_down(self) -> bool:
        """Whether the model says when it is down."""
        return bool(self.machine.down.any())

    @property
    def has_loss(self) -> bool:
        """Whether the model has losses."""
        return bool(self.machine.loss)

    def system(self, fitted: Mapping[str, Duration], values: Values) -> System:
        """The model with its numbers."""
        machine = self.machine
        return FlatSystem(
            machine.states, machine.process(fitted, values), machine.down, machine.losses(values)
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
    definition = Definition(
        file.name,
        parameters,
        read_machine(file.states, file.transitions, parameters, document),
        tuple(file.caveats),
    )
    any_rate = Duration(lambda: Exponential(1.0), ())
    definition.system(
        {e.label: any_rate for e in definition.edges if e.duration.fitted}, parameters.values({})
    )
    return definition
