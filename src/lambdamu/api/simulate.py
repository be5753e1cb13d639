"""Simulating a model."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import ClassVar

from lambdamu.api.models import ModelLike, Time, set_up
from lambdamu.api.rates import RatesLike
from lambdamu.api.solve import Solution
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import refuse_overwriting
from lambdamu.core.units import check_confidence, parse_time, seconds_per
from lambdamu.report import method_notes
from lambdamu.report.frames import table_writer
from lambdamu.safety.simulation.analysis import (
    MOST_SIMULATED_RUNS,
    SimulationRequest,
    check_simulation,
    simulate_studies,
)

USUAL_RUNS = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Simulation(Solution):
    """Simulated values with their Monte Carlo intervals."""

    _METHOD: ClassVar = method_notes.SIMULATE
    _HAS_COURSE: ClassVar = False


def simulate(
    model: ModelLike,
    *,
    duration: Time | None = None,
    runs: int | None = None,
    seed: int = 0,
    log: PathLike | None = None,
    interval: Time | None = None,
    at: Time | Sequence[Time] = (),
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    given_not: str | Sequence[str] = (),
    confidence: float = 0.95,
    unit: str = "h",
) -> Solution:
    """Averages over `duration` and values at the times in `at`, with Monte Carlo intervals.

    With `log` (.csv or .parquet), also write an inspection of each run every `interval`. The
    default is 1,000 runs, or one for a log.
    """
    setup = set_up(model, rates=rates, parameters=parameters, given_not=given_not, at=at, unit=unit)
    confidence, last_s = check_confidence(confidence), max(setup.times_s, default=0)
    runs = (1 if log else USUAL_RUNS) if runs is None else runs
    duration_s = last_s if duration is None else parse_time(duration, "--duration", unit)
    if duration_s == 0 or duration_s < last_s:
        raise InputError(
            "is missing, 0, or ends before --at.", "Give one, such as 10h.", "--duration"
        )
    if not 1 <= runs <= MOST_SIMULATED_RUNS or seed < 0:
        raise InputError(
            f"--runs must be 1 to {MOST_SIMULATED_RUNS:,}, and --seed 0 or more.", "Correct it."
        )
    if (log is None) != (interval is None):
        raise InputError(
            "A log and its interval go together.", "Give both -o FILE and --interval 0.1s."
        )
    interval_s = duration_s if interval is None else parse_time(interval, "--interval", None)
    request = SimulationRequest(runs, duration_s, setup.times_s, interval_s, seed, confidence, unit)
    check_simulation(setup.studies, request)
    if log:
        refuse_overwriting(log, [source.path for source in setup.inputs])
    with table_writer(log) if log else nullcontext() as write:
        simulated = simulate_studies(setup.studies, request, write)
    return Simulation(
        rows=tuple(simulated.rows),
        caveats=(*setup.caveats, *simulated.caveats),
        inputs=setup.inputs,
        _setup=setup.unsolved(),
        settings={
            **setup.settings,
            "duration": duration_s / seconds_per(unit),
            "runs": runs,
            "seed": seed,
            "confidence": confidence,
            **({"interval": str(interval), "log": str(log)} if log else {}),
        },
    )
