"""The kind with levels of resolution: components that are refined into their parts, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError
from lambdamu.core.units import TIME, seconds_per
from lambdamu.markov.chains.phase_type import is_phase_type, phases_of
from lambdamu.markov.components.resolution import Thresholds
from lambdamu.markov.components.resolved_system import ResolvedSystem
from lambdamu.models.components.from_file import read_components
from lambdamu.models.components.machines import MachineKind
from lambdamu.models.components.solver import SystemSolver
from lambdamu.models.kind import Details, ModelKind, Solver, SolverOptions
from lambdamu.models.machine import Numbers
from lambdamu.models.parameters import Formula, Parameters, ParameterValues
from lambdamu.models.schema import ModelFile


class _Switching(NamedTuple):
    """The key `resolution`, and its place in the file."""

    upper: float
    lower: float
    every: Formula
    place: str

    def thresholds(self, values: ParameterValues) -> Thresholds:
        every_s = self.every(values)
        if not (0 <= self.lower < self.upper <= 1 and every_s > 0):
            raise InputError(
                "needs 0 <= lower < upper <= 1, and a step above 0.", "Correct it.", self.place
            )
        return Thresholds(self.upper, self.lower, every_s)


@dataclass(frozen=True, kw_only=True)
class LevelsModel(MachineKind):
    """Without `switching`, it stays at the resolution that --refine gives it."""

    switching: _Switching | None = None

    @classmethod
    def claims(cls, file: ModelFile) -> bool:
        return bool(file.components and file.resolution)

    @classmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> ModelKind:
        assert file.resolution is not None
        machines, given = read_components(file, parameters, document), file.resolution
        with document.at("resolution"):
            every = parameters.amount(given.step, TIME, None)
        switching = _Switching(given.upper, given.lower, every, document.place(["resolution"]))
        return cls(machines=machines, switching=switching)

    def with_options(self, options: SolverOptions) -> ModelKind:
        return replace(self, options=options)

    def solver(self, numbers: Numbers) -> Solver:
        top, subsystems = self.product(numbers), self.machines.at_all_levels
        built = {subsystem.name: self.component(subsystem, numbers) for subsystem in subsystems}
        times = (timer.clock.time for component in built.values() for timer in component.timers)
        if not all(is_phase_type(time) and len(phases_of(time, 1).start) == 1 for time in times):
            raise InputError(
                "A change of resolution would lose the age of a time that is not exponential.",
                "Use rates.",
            )
        refinements = {
            whole.name: whole.refinement([built[part.name] for part in whole.parts], numbers.values)
            for whole in subsystems
            if whole.parts
        }
        thresholds = self.switching.thresholds(numbers.values) if self.switching else None
        return _LevelsSolver(ResolvedSystem(top, refinements, self.options.refine, thresholds))

    def check_can_simulate(self) -> None:
        super().check_can_simulate()
        raise InputError(
            "A single run has no probabilities to change its resolution by.",
            "Take out resolution, or use solve.",
        )


class _LevelsSolver(SystemSolver):
    def __init__(self, system: ResolvedSystem) -> None:
        super().__init__(system)
        self._history = system.history

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        spaces = [
            {
                "time": space.time_s / seconds_per(unit),
                "change": f"{space.change} {space.subsystem}" if space.subsystem else space.change,
                "subsystems": list(space.names),
                "states": space.chances.size,
                "largest": space.largest,
                "total": math.fsum(space.chances.flat),
            }
            for space in (self._history(max(times_s)) if times_s else ())
        ]
        return {"state_spaces": spaces}
