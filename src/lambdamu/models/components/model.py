"""The kind with components: machines side by side, whose guards read each other's state."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lambdamu.core.documents import Document
from lambdamu.markov.components.random_paths import product_paths
from lambdamu.markov.components.system import ProductSystem
from lambdamu.markov.paths import Paths
from lambdamu.models.components.from_file import read_components
from lambdamu.models.components.levels import LevelsModel
from lambdamu.models.components.machines import MachineKind
from lambdamu.models.components.solver import SystemSolver, sure_limits
from lambdamu.models.kind import ModelKind, Solver, SolverOptions
from lambdamu.models.machine import Numbers
from lambdamu.models.parameters import Parameters
from lambdamu.models.phased import PhasedSolver
from lambdamu.models.schema import ModelFile


@dataclass(frozen=True, kw_only=True)
class ComponentModel(MachineKind):
    """Solved at its top level, with phases for the times that no exact method suits."""

    @classmethod
    def claims(cls, file: ModelFile) -> bool:
        return bool(file.components)

    @classmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> ModelKind:
        return cls(machines=read_components(file, parameters, document))

    def with_options(self, options: SolverOptions) -> ModelKind:
        """--refine leaves the top level."""
        kind = LevelsModel if options.refine else ComponentModel
        return kind(machines=self.machines, options=options)

    def solver(self, numbers: Numbers) -> Solver:
        product = self.product(numbers)
        exact = SystemSolver(system := ProductSystem(product))
        if all(component.is_phase_type for component in product.components):
            return exact
        return PhasedSolver(
            exact,
            with_phases=lambda ageing: SystemSolver(system.with_phases(ageing)),
            times=lambda: [time for component in system.blurred for time in component.times],
            close_enough=self.options.close_enough,
            has_rhythm=lambda time_s: any(own.has_rhythm(time_s) for own in system.blurred),
            sure_limits=partial(sure_limits, system),
            leaves_states=lambda: bool(system.hidden().states.any()),
        )

    def paths(
        self, numbers: Numbers, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        return product_paths(self.product(numbers), runs, duration_s, generator)
