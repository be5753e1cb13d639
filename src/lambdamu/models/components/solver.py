"""The measures of any `System`."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.markov.components.system import ProductSystem
from lambdamu.markov.system import Culprit, Hidden, Shares, System
from lambdamu.models.kind import Solver
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_RISK,
    AVERAGE_UNAVAILABILITY,
    KEPT,
    Measure,
)


class SystemSolver(Solver):
    """It keeps what it has solved."""

    def __init__(self, system: System) -> None:
        self._system, self._failing = system, cache(system.failing)
        self._position = {name: i for i, name in enumerate(system.names)}
        self._shares: dict[tuple[float | None, bytes], Shares] = {}

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        return np.array([self._value(*measure, set_aside) for measure in measures])

    def is_hidden(self, measure: Measure) -> bool:
        if measure.quantity == "mttf" or not (measure.time_s is None or measure.is_at_a_moment):
            return False
        down, failures, loss, states = self._hidden
        if measure.state is not None:
            return bool(states[self._position[measure.state]])
        return {"unavailability": down, "failure_frequency": failures, "risk": loss}[
            measure.quantity
        ]

    def remarks(self) -> dict[str, str]:
        return self._system.remarks()

    def culprits(self) -> list[Culprit]:
        return self._system.culprits()

    @cached_property
    def _hidden(self) -> Hidden:
        return self._system.hidden()

    def _value(
        self, quantity: str, state: str | None, time_s: float | None, set_aside: Flags
    ) -> float:
        if quantity == "mttf":
            return self._system.mttf_s()
        if quantity in ("failure_frequency", AVERAGE_FAILURE_FREQUENCY):
            return self._failing(time_s).frequency_per_s
        if quantity == AVERAGE_UNAVAILABILITY:
            return self._failing(time_s).down
        if quantity in ("unreliability", AVERAGE_RISK):
            until = (
                self._system.average_loss
                if quantity == AVERAGE_RISK
                else self._system.unreliability
            )
            return until(math.inf if time_s is None else time_s)
        if (key := (time_s, set_aside.tobytes())) not in self._shares:
            self._shares[key] = self._system.shares(time_s, set_aside)
        shares = self._shares[key]
        if state is None:
            return {"unavailability": shares.down, "risk": shares.loss, KEPT: shares.kept}[quantity]
        by_state = shares.loss_by_state if quantity == "risk" else shares.states
        return float(by_state[self._position[state]])


def sure_limits(system: ProductSystem, measure: Measure) -> Sequence[float]:
    """Limits for a `measure` that no exact method gives, which need no phases; else NaN."""
    quantity, state, time_s = measure
    if quantity in ("mttf", "unreliability"):
        return system.first_failure_limits(time_s)
    if state is None and not measure.is_at_a_moment:
        if quantity in ("unavailability", AVERAGE_UNAVAILABILITY):
            return [limit.down for limit in system.failing_limits(time_s)]
        if quantity in ("failure_frequency", AVERAGE_FAILURE_FREQUENCY):
            return [limit.frequency_per_s for limit in system.failing_limits(time_s)]
        if quantity in ("risk", AVERAGE_RISK):
            return list(system.loss_limits(time_s))
    return math.nan, math.nan
