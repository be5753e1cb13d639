"""The protocol of a kind of model: what it can answer, simulate, export and draw.

Nothing above `models` knows the kinds themselves. A new kind overrides the methods for what it can
do. For everything else, the defaults here return nothing, or refuse.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.documents import Document, Key, Schema
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.phases import MOST_PHASES, USUAL_PHASES
from lambdamu.markov.components.product import Component
from lambdamu.markov.system import Culprit, Paths
from lambdamu.models.fitted.ages import age_on_entry, restarts_of
from lambdamu.models.machine import Edge, Numbers
from lambdamu.models.measures import Measure
from lambdamu.models.parameters import Formula, Parameters
from lambdamu.models.schema import ModelFile
from lambdamu.models.sketches import Sketch

# Further tables of a solution by name, each a list of rows.
Details = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True)
class SolverOptions:
    """The options --phases, --step and --refine.

    Where phases approximate a time, no finer ones are tried once the upper error bound of a result
    is within the factor `close_enough` of the lower one.
    """

    phases: int = USUAL_PHASES
    step_s: float | None = None
    refine: tuple[str, ...] = ()
    close_enough: float = 1.04


def solver_options(
    phases: int | None, step_s: float | None, refine: tuple[str, ...]
) -> SolverOptions:
    """The options as the user gave them, or a refusal if one is out of range."""
    phases = USUAL_PHASES if phases is None else phases
    if not 1 <= phases <= MOST_PHASES or step_s == 0:
        raise InputError(f"--phases must be 1 to {MOST_PHASES}, and --step above 0.", "Correct it.")
    return SolverOptions(phases, step_s, refine)


class StateDiagram(NamedTuple):
    """One state machine to export as a graph, and which of its states are marked as down."""

    component: Component
    down: Sequence[bool]


class Exported(NamedTuple):
    """A model in the `form` that an export format takes, with `notes` on what that leaves out.

    `model` is a list of StateDiagram for "diagrams", a Product for "ctmc", and a DecisionProcess
    for "ctmdp".
    """

    form: Literal["diagrams", "ctmc", "ctmdp"]
    model: Any
    notes: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class ModelKind(ABC):
    """A checked model that lacks only its `Numbers`: fitted times, and values of parameters."""

    options: SolverOptions = SolverOptions()

    # The keys that this kind adds to a model file, each with its schema.
    KEYS: ClassVar[Mapping[str, type[Schema]]] = {}
    # What messages call models of this kind.
    PLURAL: ClassVar[str] = "models of this kind"
    # How the kind is solved, for a report, unless the report's paragraph on all solvers covers it.
    METHOD: ClassVar[str] = ""
    # Whether the MTTF leaves out the time in the states that are `not_operating`.
    MTTF_IN_OPERATION: ClassVar[bool] = False

    # Reading

    @classmethod
    @abstractmethod
    def claims(cls, file: ModelFile) -> bool:
        """Whether `file` is of this kind."""

    @classmethod
    @abstractmethod
    def read(cls, file: ModelFile, parameters: Parameters, document: Document) -> "ModelKind":
        """Read the model in `file`, and add the numbers in it to `parameters`."""

    def with_options(self, options: SolverOptions) -> "ModelKind":
        """A copy of the model under `options`, which may call for a more general kind."""
        if options.step_s or options.refine:
            raise InputError(f"--step and --refine are not for {self.PLURAL}.", "Leave them out.")
        return replace(self, options=options)

    def check(self, numbers: Numbers) -> None:
        """Refuse numbers with which the model is not valid."""
        self.solver(numbers)

    # Transitions, and how they bear on a fitted time

    @property
    @abstractmethod
    def edges(self) -> Sequence[Edge]:
        """All transitions and delays: everything that takes time, and so may be fitted."""

    def competing_edges(self, edge: Edge) -> Sequence[Edge]:
        """The transitions that compete with `edge`.

        Against these, the distribution of its time matters, and not only the mean.
        """
        return [other for other in self.edges if other is not edge]

    def watching_stages(self, edge: Edge) -> Sequence[Edge]:
        """The transitions of other parts of the model that follow each other while `edge` runs."""
        return ()

    def watcher_count(self, edge: Edge) -> int:
        """The number of other parts of the model that read the state which `edge` leaves."""
        return 0

    def switches(self, edge: Edge) -> Sequence[Edge]:
        """The transitions that decide whether `edge` is enabled."""
        return ()

    def stands_in_for(self, joint: Edge, first: Edge, second: Edge) -> bool:
        """Whether the part of the model with `joint` counts wherever those of the two both do."""
        return True

    def restarts(self, edge: Edge) -> Sequence[str]:
        """The labels of the transitions that restart a life on `edge` before it has failed."""
        restarting = (*restarts_of(edge, self.machine_of(edge)), *self.switches(edge))
        return [other.label for other in restarting]

    def age_on_entry(self, edge: Edge) -> tuple[Formula, ...] | None:
        """The fixed delays that a logged sojourn has lasted when `edge` starts; None if unknown."""
        return age_on_entry(edge, self.machine_of(edge))

    def machine_of(self, edge: Edge) -> Sequence[Edge]:
        """All transitions of the state machine that `edge` belongs to, if it belongs to one."""
        return ()

    # Answering

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that results are given for."""
        return ()

    @property
    def has_down(self) -> bool:
        """Whether the model says when it is down."""
        return False

    @property
    def has_loss(self) -> bool:
        return False

    def down_in(self, states: Collection[str]) -> "ModelKind":
        """A copy of the model that is down in these of its `state_names`, and in no others."""
        raise NotImplementedError

    @property
    def not_operating(self) -> tuple[str, ...]:
        """The states that the model marks as out of operation."""
        return ()

    def forgotten_states(self) -> list[str]:
        """The states that no transition leads to, though they bear on being down or on a loss."""
        return []

    @abstractmethod
    def measures(self, time_s: float | None) -> list[Measure]:
        """All measures that the model can give at a time, or in the long run for None."""

    @property
    def has_long_outages(self) -> bool:
        """Whether its solver gives the long-outage rate."""
        return False

    def may_leave_out(self, measure: Measure) -> bool:
        """Whether a remark will do, in place of a refusal, if the total `measure` is unresolved."""
        return False

    @abstractmethod
    def solver(self, numbers: Numbers) -> "Solver":
        """The model with its numbers, ready for the method that suits it."""

    # Simulating

    def check_can_simulate(self) -> None:
        """Refuse to simulate, unless the kind has `paths`."""
        raise InputError("This kind of model cannot be simulated.", "Use solve.")

    def paths(
        self, numbers: Numbers, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        """Simulated runs, in batches. Their states are positions in `state_names`."""
        raise NotImplementedError

    @property
    def state_columns(self) -> Mapping[str, Sequence[str]]:
        """The name and the states of each column of the simulated `paths`."""
        return {}

    # Exporting and drawing

    def exported(self, numbers: Numbers, to: str) -> Exported:
        """The model in a form that the format `to` can hold, or a refusal."""
        raise InputError("This kind of model cannot be exported.", "Use solve.")

    @classmethod
    def sketches(cls, data: Mapping[Key, Any]) -> list[Sketch]:
        """What reports and the editor draw of a file's `data`, which may not be valid."""
        return []


class Solver(ABC):
    """A model with all its numbers, which computes measures. It may keep what it has solved."""

    @abstractmethod
    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        """The value of each measure, with time in seconds; NaN if it could not be resolved.

        A risk leaves out the states that are `set_aside`. If any are, KEPT is asked for too.
        """

    def with_limits(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        """Three rows: the `values`, and the lower and upper bounds of their numerical error.

        Where a value has the accuracy that the manual promises, both bounds equal it.
        """
        return np.tile(self.values(measures, set_aside), (3, 1))

    def is_hidden(self, measure: Measure) -> bool:
        """Whether the model ends, so that `measure` leaves out what happened before the end."""
        return False

    def remarks(self) -> dict[str, str]:
        """Caveats on the model's structure and on the numerics, by their codes."""
        return {}

    def approximations(self) -> dict[str, str]:
        """Those of the `remarks` which say that the error bounds so far are only estimates."""
        return {}

    def culprits(self) -> list[Culprit]:
        """What dominates the first failure, where the results by state do not show it."""
        return []

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        """Tables that show how the answers at `times_s` came about."""
        return {}


def simulation_refusal() -> InputError:
    """The refusal to simulate a model that has answers only at a time."""
    return InputError(
        "Open choices, and rates that depend on time, cannot be simulated.", "Use solve with --at."
    )
