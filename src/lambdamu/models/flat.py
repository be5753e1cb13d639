"""The flat kind: one state machine with any times, solved as a semi-Markov process."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError
from lambdamu.markov.paths import Paths
from lambdamu.markov.semi_markov.system import FlatSystem
from lambdamu.models.components.machines import MachineKind, Machines
from lambdamu.models.components.model import ComponentModel
from lambdamu.models.components.solver import SystemSolver
from lambdamu.models.components.subsystem import Subsystem
from lambdamu.models.kind import ModelKind, Solver, SolverOptions
from lambdamu.models.machine import Numbers, read_machine
from lambdamu.models.parameters import Parameters
from lambdamu.models.schema import ModelFile


@dataclass(frozen=True, kw_only=True)
class FlatModel(MachineKind):
    """Its machine is the one subsystem, which has no name."""

    MTTF_IN_OPERATION = True

    @classmethod
    def claims(cls, file: ModelFile) -> bool:
        return True

    @classmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> ModelKind:
        for path in _keys_of_components(file):
            raise InputError(
                "down, loss, resolution, when and follow belong to models with components.",
                "In a flat model, mark states with down: true and loss.",
                document.place(path),
            )
        machine = read_machine(file.states, file.transitions, parameters, document)
        return cls(machines=Machines((Subsystem("", machine),))).with_options(SolverOptions())

    def with_options(self, options: SolverOptions) -> ModelKind:
        """Steps, refining and rates that depend on time need the solvers of components."""
        if options.step_s or options.refine or self.rates_vary:
            return ComponentModel(machines=self.machines).with_options(options)
        return replace(self, options=options)

    def solver(self, numbers: Numbers) -> Solver:
        return SystemSolver(self._system(numbers))

    def paths(
        self, numbers: Numbers, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        return self._system(numbers).paths(runs, duration_s, generator)

    def _system(self, numbers: Numbers) -> FlatSystem:
        (machine,) = (subsystem.machine for subsystem in self.machines.top)
        process, losses = machine.process(numbers), machine.losses(numbers.values)
        out_of_operation = np.isin(machine.states, machine.not_operating)
        return FlatSystem(machine.states, process, machine.down, losses, out_of_operation)


def _keys_of_components(file: ModelFile) -> Iterator[Sequence[Key]]:
    yield from ([key] for key in ("down", "loss", "resolution") if getattr(file, key) is not None)
    for number, transition in enumerate(file.transitions):
        if transition.when or (transition.fitted and transition.fitted.follow):
            yield ["transitions", number]
