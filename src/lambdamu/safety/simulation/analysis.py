"""Simulating each study, and saying what its estimates are worth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lambdamu.core.errors import InputError, listed
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat
from lambdamu.core.units import show_time
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.operation import out_of_operation
from lambdamu.safety.simulation.inspection_log import log_tables
from lambdamu.safety.simulation.monte_carlo import MonteCarlo
from lambdamu.safety.solving import Analysis
from lambdamu.safety.study import Study

MOST_SIMULATED_RUNS, MOST_INSPECTIONS = 10_000_000, 2_000_000_000
_NOTABLE_DRIFT = 0.01


@dataclass(frozen=True)
class SimulationRequest:
    """Averages over `duration_s` and values at `times_s`; a log has a row every `interval_s`."""

    runs: int
    duration_s: float
    times_s: Sequence[float]
    interval_s: float
    seed: int
    confidence: float
    unit: str


def check_simulation(studies: Sequence[Study], request: SimulationRequest) -> None:
    """Refuse, before any file is begun, too long a log or a model that cannot be simulated."""
    if not request.runs * request.duration_s < MOST_INSPECTIONS * request.interval_s:
        raise InputError(f"gives over {MOST_INSPECTIONS:,} rows.", "Make it longer.", "--interval")
    for study in studies:
        study.kind.check_can_simulate()


def simulate_studies(
    studies: Sequence[Study], request: SimulationRequest, write: Callable[[pa.Table], None] | None
) -> Analysis:
    """The estimates. The rows of the log go to `write`, if there is one."""
    runs, duration_s, generator = (
        request.runs,
        request.duration_s,
        np.random.default_rng(request.seed),
    )
    results, caveats = list[ModelResult](), list[Caveat]()
    for number, study in enumerate(studies):
        study.refuse_bounds()
        measures = [m for m in study.measures(request.times_s) if m.quantity != "mttf"]
        batches = study.kind.paths(study.central_numbers(), runs, duration_s, generator)
        estimator = MonteCarlo(
            measures,
            study.kind.state_names,
            study.set_aside(),
            out_of_operation(study.kind),
            runs,
            duration_s,
        )
        for paths in batches:
            estimator.add(paths)
            if write:
                for table in log_tables(
                    study, paths, number * runs, duration_s, request.interval_s
                ):
                    write(table)
            report_progress("Simulating", (number + paths.run[-1] / runs) / len(studies))
        estimates = zip(measures, estimator.intervals(request.confidence), strict=True)
        results += [ModelResult(m, interval, study.condition, True) for m, interval in estimates]
        caveats += _caveats(study, estimator, duration_s)
    return Analysis([result.row(request.unit) for result in results], caveats, results)


def _caveats(study: Study, estimator: MonteCarlo, duration_s: float) -> list[Caveat]:
    drift = estimator.drift()
    differs = f" A state's share differs by {drift:.2g} between their two halves."
    messages = {
        "finite_duration": "Values without a time are averages over simulated runs of "
        f"{show_time(duration_s)} from the initial states, which only approach the long run."
        + (differs if drift > _NOTABLE_DRIFT else "")
    }
    rare = [m for m in estimator.rarely_seen() if not (m.quantity == "risk" and m.state)]
    if rare:
        named = listed(dict.fromkeys(measure.state or measure.quantity for measure in rare))
        messages["rarely_seen"] = (
            f"Seen in fewer than ten runs or batches, so their values say little: {named}. "
            "Simulate more, or use solve."
        )
    if study.fits_used:
        messages["fits_held_fixed"] = (
            "The intervals are those of the simulation; fitted rates are held at their estimates."
        )
    return [Caveat(code, message, study.condition) for code, message in messages.items()]
