"""Simulating studies for the command `simulate`: estimates, their caveats, and a simulated log.

The estimates and their confidence limits come from `monte_carlo`. The log inspects each simulated
run at regular times, as a real log would.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat, free_name
from lambdamu.core.units import show_time
from lambdamu.markov.system import Paths
from lambdamu.safety.monte_carlo import MonteCarlo
from lambdamu.safety.requirements import ModelResult
from lambdamu.safety.solving import Analysis
from lambdamu.safety.study import Study

MOST_SIMULATED_RUNS = 10_000_000
_MOST_INSPECTIONS = 2_000_000_000
_INSPECTIONS_PER_TABLE = 1 << 20
# A caveat mentions it if a state's share of time differs by more between the halves of the runs.
_NOTABLE_DRIFT = 0.01


@dataclass(frozen=True)
class SimulationRequest:
    """What to simulate: averages over `duration_s`, and values at `times_s`.

    A log has a row every `interval_s`.
    """

    runs: int
    duration_s: float
    times_s: Sequence[float]
    interval_s: float
    seed: int
    confidence: float
    unit: str


def check_simulation(studies: Sequence[Study], request: SimulationRequest) -> None:
    """Refuse too long a log, or a model that cannot be simulated, before any file is begun."""
    if not request.runs * request.duration_s < _MOST_INSPECTIONS * request.interval_s:
        raise InputError(f"gives over {_MOST_INSPECTIONS:,} rows.", "Make it longer.", "--interval")
    for study in studies:
        study.kind.check_can_simulate()


def simulate_studies(
    studies: Sequence[Study], request: SimulationRequest, write: Callable[[pa.Table], None] | None
) -> Analysis:
    """Simulate each study. If `write` is given, it receives the log, some rows at a time."""
    runs, duration_s = request.runs, request.duration_s
    generator = np.random.default_rng(request.seed)
    results: list[ModelResult] = []
    caveats: list[Caveat] = []
    for done, study in enumerate(studies):
        study.refuse_bounds()
        measures = [m for m in study.measures(request.times_s) if m.quantity != "mttf"]
        all_paths = study.kind.paths(study.central_numbers(), runs, duration_s, generator)
        estimator = MonteCarlo(study, measures, runs, duration_s)
        for paths in all_paths:
            estimator.add(paths)
            if write:
                for table in _log_tables(study, paths, done * runs, request):
                    write(table)
            report_progress("Simulating", (done + paths.run[-1] / runs) / len(studies))
        for measure in measures:
            interval = estimator.interval(measure, request.confidence)
            results.append(ModelResult(measure, interval, study.condition, uncertain=True))
        caveats += _caveats(study, estimator, duration_s)
    return Analysis([result.row(request.unit) for result in results], caveats, results)


def _caveats(study: Study, estimator: MonteCarlo, duration_s: float) -> Iterator[Caveat]:
    message = (
        f"Values without a time are averages over simulated runs of {show_time(duration_s)} from "
        "the initial states, which only approach the long run."
    )
    if (drift := estimator.drift()) > _NOTABLE_DRIFT:
        message += f" A state's share differs by {drift:.2g} between their two halves."
    yield Caveat("finite_duration", message, study.condition)
    if rare := [m for m in estimator.rarely_seen() if not (m.quantity == "risk" and m.state)]:
        names = listed(dict.fromkeys(measure.state or measure.quantity for measure in rare))
        message = (
            "Seen in fewer than ten runs or batches, so their values say little: "
            f"{names}. Simulate more, or use solve."
        )
        yield Caveat("rarely_seen", message, study.condition)
    if study.fits_used:
        message = (
            "The intervals are those of the simulation; fitted rates are held at their estimates."
        )
        yield Caveat("fits_held_fixed", message, study.condition)


def _log_tables(
    study: Study, paths: Paths, earlier_runs: int, request: SimulationRequest
) -> Iterator[pa.Table]:
    """The rows of the log for `paths`, some at a time. Runs are numbered on from `earlier_runs`."""
    machines = study.kind.state_columns
    state_names = pa.array([state for states in machines.values() for state in states])
    runs = range(int(paths.run[0]), int(paths.run[-1]) + 1)
    run_names = pa.array([f"simulated-{earlier_runs + run + 1}" for run in runs])
    for times_s, sojourns in _inspections(paths, runs, request.duration_s, request.interval_s):
        seen = paths.take(sojourns)
        columns: dict[str, Any] = {"run": run_names.take(seen.run - runs.start), "time": times_s}
        if study.kind.has_down:
            columns["state"] = pa.array(TWO_STATES).take(seen.down.astype(np.int8))
        for name, state in zip(machines, seen.state.T, strict=True):
            columns[free_name(name or "state", list(columns), "model")] = state_names.take(state)
        for name, value in study.condition.items():
            text = "" if value is None else str(value)
            columns[free_name(name, list(columns), "condition")] = pa.repeat(text, len(times_s))
        yield pa.table(columns)


def _inspections(
    paths: Paths, runs: range, duration_s: float, interval_s: float
) -> Iterator[tuple[Floats, Ints]]:
    """The times of some inspections, and the sojourn (row of `paths`) that each one sees.

    Inspections are numbered on through all runs. The tiny factors keep rounding from moving a time
    that falls exactly on an inspection.
    """
    per_run = math.floor(duration_s / interval_s * (1 + 1e-12)) + 1
    # A sojourn is seen from the first inspection at or after its start.
    first_in_run = np.minimum(np.ceil(paths.start_s / interval_s * (1 - 1e-14)), per_run)
    seen_from = paths.run.astype(np.int64) * per_run + first_in_run.astype(np.int64)
    decimals = 9 - math.floor(math.log10(interval_s))
    end = runs.stop * per_run
    for first in range(runs.start * per_run, end, _INSPECTIONS_PER_TABLE):
        numbers = np.arange(first, min(first + _INSPECTIONS_PER_TABLE, end))
        times_s = np.round(numbers % per_run * interval_s, decimals)
        yield times_s, np.searchsorted(seen_from, numbers, side="right") - 1
