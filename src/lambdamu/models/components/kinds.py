"""The three kinds of model that are made of state machines, and the solver that each takes.

    FlatModel        one state machine                      `FlatSystem`
    ComponentModel   components that read each other        `ProductSystem`
    LevelsModel      components that change resolution      `ResolvedSystem`

A flat model and a model of a single component are read and checked by the same code. Unless the
component is a plain Markov chain or a clock, both are solved by the same `SolvedProcess`. They
remain two kinds because their answers differ. A flat model's MTTF leaves out the time out of
operation, its caveats name its closed classes, and it is refused where the renewal equations fail.
A component also gets the shares of its first failure, and falls back on phases with error bounds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError
from lambdamu.core.units import TIME, seconds_per
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.markov.chains.phases import is_phase_type, phases_for
from lambdamu.markov.components.random_paths import process_paths, product_paths
from lambdamu.markov.components.resolution import ResolvedSystem, Thresholds
from lambdamu.markov.components.system import ProductSystem
from lambdamu.markov.semi_markov.system import FlatSystem
from lambdamu.markov.system import Culprit, Hidden, Paths, Shares, System
from lambdamu.models.components.from_file import read_components
from lambdamu.models.components.machines import MachineKind, Subsystem, at_all_levels
from lambdamu.models.kind import Details, ModelKind, Solver, SolverOptions
from lambdamu.models.machine import Numbers, read_machine
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_RISK,
    AVERAGE_UNAVAILABILITY,
    KEPT,
    Measure,
)
from lambdamu.models.parameters import Formula, Parameters, ParameterValues
from lambdamu.models.phased import PhasedSolver
from lambdamu.models.schema import ModelFile


@dataclass(frozen=True, kw_only=True)
class FlatModel(MachineKind):
    """One state machine with any times, solved as a semi-Markov process."""

    MTTF_IN_OPERATION = True

    @classmethod
    def claims(cls, file: ModelFile) -> bool:
        return True

    @classmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> ModelKind:
        if path := next(_keys_only_for_components(file), None):
            raise InputError(
                "down, loss, resolution, when and follow belong to models with components.",
                "In a flat model, mark states with down: true and loss.",
                document.place(path),
            )
        machine = read_machine(file.states, file.transitions, parameters, document)
        return cls(top=(Subsystem("", machine),)).with_options(SolverOptions())

    def with_options(self, options: SolverOptions) -> ModelKind:
        """Steps, refining and rates that depend on time need the solvers of components."""
        if options.step_s or options.refine or self.rates_vary:
            return ComponentModel(top=self.top).with_options(options)
        return replace(self, options=options)

    def solver(self, numbers: Numbers) -> Solver:
        machine = self.top[0].machine
        process, losses = machine.process(numbers), machine.losses(numbers.values)
        is_idle = np.isin(machine.states, machine.not_operating)
        return _SystemSolver(FlatSystem(machine.states, process, machine.down, losses, is_idle))

    def paths(
        self, numbers: Numbers, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        machine = self.top[0].machine
        process, losses = machine.process(numbers), machine.losses(numbers.values)
        return process_paths(process, machine.down, losses, runs, duration_s, generator)


@dataclass(frozen=True, kw_only=True)
class ComponentModel(MachineKind):
    """Components, solved at their top level, with phases for times that no exact method suits."""

    @classmethod
    def claims(cls, file: ModelFile) -> bool:
        return bool(file.components)

    @classmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> ModelKind:
        top, down, loss_terms = read_components(file, parameters, document)
        return cls(top=top, down=down, loss_terms=loss_terms)

    def with_options(self, options: SolverOptions) -> ModelKind:
        """--refine goes below the top level, which needs a `LevelsModel`."""
        kind = LevelsModel if options.refine else ComponentModel
        return kind(top=self.top, down=self.down, loss_terms=self.loss_terms, options=options)

    def solver(self, numbers: Numbers) -> Solver:
        product = self.product(numbers)
        system = ProductSystem(product)
        if all(component.is_phase_type for component in product.components):
            return _SystemSolver(system)
        return PhasedSolver(
            _SystemSolver(system),
            with_phases=lambda ageing: _SystemSolver(system.with_phases(ageing)),
            times=lambda: [time for component in system.approximated for time in component.times],
            close_enough=self.options.close_enough,
            has_rhythm=lambda time_s: any(c.has_rhythm(time_s) for c in system.approximated),
            sure_bounds=partial(_sure_bounds, system),
            leaves_states=lambda: bool(system.hidden().states.any()),
            under_clocks=lambda: system.approximated_under_clocks,
        )

    def paths(
        self, numbers: Numbers, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        return product_paths(self.product(numbers), runs, duration_s, generator)


class _Resolution(NamedTuple):
    """The key `resolution` of a model file, and its place there."""

    upper: float
    lower: float
    step: Formula
    place: str

    def thresholds(self, values: ParameterValues) -> Thresholds:
        step_s = self.step(values)
        if not (0 <= self.lower < self.upper <= 1 and step_s > 0):
            raise InputError(
                f"has lower {self.lower:g}, upper {self.upper:g} and a step of {step_s:g} s.",
                "It needs 0 <= lower < upper <= 1, and a step above 0.",
                self.place,
            )
        return Thresholds(self.upper, self.lower, step_s)


@dataclass(frozen=True, kw_only=True)
class LevelsModel(MachineKind):
    """Components that are refined into their parts, and abstracted again, as time goes on.

    Without a `resolution`, the model keeps the level that --refine gives it.
    """

    resolution: _Resolution | None = None

    @classmethod
    def claims(cls, file: ModelFile) -> bool:
        return bool(file.components and file.resolution)

    @classmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> ModelKind:
        assert file.resolution is not None
        top, down, loss_terms = read_components(file, parameters, document)
        with document.at("resolution"):
            step = parameters.amount(file.resolution.step, TIME, None)
            place = document.current_place
        resolution = _Resolution(file.resolution.upper, file.resolution.lower, step, place)
        return cls(top=top, down=down, loss_terms=loss_terms, resolution=resolution)

    def with_options(self, options: SolverOptions) -> ModelKind:
        return replace(self, options=options)

    def solver(self, numbers: Numbers) -> Solver:
        top = self.product(numbers)
        components = [s.component(numbers, self.options) for s in at_all_levels(self.top)]
        times = (timer.clock.time for component in components for timer in component.timers)
        # A time is exponential if a single phase gives it exactly.
        if not all(is_phase_type(time) and len(phases_for(time, 1).start) == 1 for time in times):
            raise InputError(
                "A change of resolution would lose the age of a time that is not exponential.",
                "Give every transition a rate.",
            )
        refinements = self.refinements(numbers)
        thresholds = self.resolution.thresholds(numbers.values) if self.resolution else None
        return _LevelsSolver(ResolvedSystem(top, refinements, self.options.refine, thresholds))

    def check_can_simulate(self) -> None:
        super().check_can_simulate()
        raise InputError(
            "A single run has no probabilities to change its resolution by.",
            "Take out resolution, or use solve.",
        )


def _keys_only_for_components(file: ModelFile) -> Iterator[Sequence[Key]]:
    """The paths of those keys of the file that a flat model cannot have."""
    yield from ([key] for key in ("down", "loss", "resolution") if getattr(file, key) is not None)
    for number, transition in enumerate(file.transitions):
        if transition.when or (transition.fitted and transition.fitted.follow):
            yield ["transitions", number]


class _SystemSolver(Solver):
    """Answers measures by asking a `System`, and keeps the answers that several measures share."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._position = {name: i for i, name in enumerate(system.names)}
        self._failing = cache(system.failing)
        self._shares: dict[tuple[float | None, bytes], Shares] = {}

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        return np.asarray(self.with_limits(measures, set_aside)[0])

    def with_limits(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        table = np.empty((3, len(measures)))
        for i, measure in enumerate(measures):
            if measure.quantity == LONG_OUTAGE_RATE:
                table[:, i] = self._system.long_outage_rate(measure.time_s or 0)
            else:
                table[:, i] = self._value(measure, set_aside)
        return table

    def is_hidden(self, measure: Measure) -> bool:
        covers_all_before = measure.mission_s is not None and not measure.is_at_a_moment
        if measure.quantity == "mttf" or covers_all_before:
            return False
        down, failures, loss, states = self._hidden
        if measure.state is not None:
            return bool(states[self._position[measure.state]])
        totals = {"unavailability": down, "failure_frequency": failures, "risk": loss}
        return (totals | {LONG_OUTAGE_RATE: down or failures})[measure.quantity]

    def remarks(self) -> dict[str, str]:
        return self._system.remarks()

    def culprits(self) -> list[Culprit]:
        return self._system.culprits()

    @cached_property
    def _hidden(self) -> Hidden:
        return self._system.hidden()

    def _value(self, measure: Measure, set_aside: Flags) -> float:
        quantity, state, time_s = measure
        if quantity == "mttf":
            return self._system.mttf_s()
        if quantity in ("failure_frequency", AVERAGE_FAILURE_FREQUENCY):
            return self._failing(time_s).frequency_per_s
        if quantity == AVERAGE_UNAVAILABILITY:
            return self._failing(time_s).down
        if quantity == AVERAGE_RISK:
            return self._system.average_loss(math.inf if time_s is None else time_s)
        if quantity == "unreliability":
            return self._system.unreliability(math.inf if time_s is None else time_s)
        key = time_s, set_aside.tobytes()
        if key not in self._shares:
            self._shares[key] = self._system.shares(time_s, set_aside)
        shares = self._shares[key]
        if state is None:
            return {"unavailability": shares.down, "risk": shares.loss, KEPT: shares.kept}[quantity]
        by_state = shares.loss_by_state if quantity == "risk" else shares.states
        return float(by_state[self._position[state]])


class _LevelsSolver(_SystemSolver):
    """A solver that also lists the state spaces which the model passed through."""

    _system: ResolvedSystem

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        spaces = [
            {
                "time": space.time_s / seconds_per(unit),
                "change": f"{space.change} {space.subsystem}" if space.subsystem else space.change,
                "subsystems": list(space.names),
                "states": space.probabilities.size,
                "largest": space.largest,
                "total": math.fsum(space.probabilities.flat),
            }
            for space in (self._system.history(max(times_s)) if times_s else ())
        ]
        return {"state_spaces": spaces}


def _sure_bounds(system: ProductSystem, measure: Measure) -> Sequence[float]:
    """Error bounds that need no phases, for a measure that no exact method gives; or NaN."""
    quantity, state, time_s = measure
    if quantity in ("mttf", "unreliability"):
        return system.first_failure.bounds(time_s)
    if state is None and not measure.is_at_a_moment:
        if quantity in ("unavailability", AVERAGE_UNAVAILABILITY):
            return [bound.down for bound in system.failing_bounds(time_s)]
        if quantity in ("failure_frequency", AVERAGE_FAILURE_FREQUENCY):
            return [bound.frequency_per_s for bound in system.failing_bounds(time_s)]
        if quantity in ("risk", AVERAGE_RISK):
            return list(system.loss_bounds(time_s))
    return math.nan, math.nan
