"""`simulate`: Monte Carlo estimates of a model's results, and simulated inspection logs."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import ClassVar

from lambdamu.api.models import ModelLike, Time, set_up
from lambdamu.api.rates import RatesLike
from lambdamu.api.solve import Solution
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, refuse_overwriting
from lambdamu.core.units import check_confidence, parse_time, seconds_per
from lambdamu.report import method_notes
from lambdamu.report.frames import table_writer
from lambdamu.safety.simulating import (
    MOST_SIMULATED_RUNS,
    SimulationRequest,
    check_simulation,
    simulate_studies,
)

_DEFAULT_RUNS = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Simulation(Solution):
    """Simulated values. Their confidence limits are those of the Monte Carlo error."""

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
    """Simulate a model, for its averages over a duration and its values at given times.

    Parameters
    ----------
    model : path, mapping or Model
        The model, as for `load_model`.
    duration : time, optional
        The length of each run. Default: the last time in `at`.
    runs : int, optional
        The number of runs. Default: 1,000, or one if a log is written.
    seed : int
        The seed of the random numbers.
    log : path, optional
        Also write an inspection log of the runs, as .csv or .parquet. This needs `interval`.
    interval : str, optional
        The time between the log's inspections, with its unit.
    confidence : float
        The level of the confidence limits.
    at, rates, parameters, given_not, unit
        As for `solve`.

    Returns
    -------
    Solution
        The simulated values, with the confidence limits of their Monte Carlo error.

    Raises
    ------
    InputError
        If the model or an argument is not valid.
    """
    setup = set_up(model, rates=rates, parameters=parameters, given_not=given_not, at=at, unit=unit)
    confidence = check_confidence(confidence)
    if runs is None:
        runs = 1 if log else _DEFAULT_RUNS
    last_s = max(setup.times_s, default=0)
    duration_s = last_s if duration is None else parse_time(duration, "--duration", unit)
    if duration_s == 0 or duration_s < last_s:
        remedy = "Give a length for each run that reaches the last --at, such as 10h."
        raise InputError("is missing, 0, or ends before --at.", remedy, "--duration")
    if not 1 <= runs <= MOST_SIMULATED_RUNS:
        raise InputError(f"is {runs:,}.", f"Give 1 to {MOST_SIMULATED_RUNS:,} runs.", "--runs")
    if seed < 0:
        raise InputError(f"is {seed}.", "Give 0 or more.", "--seed")
    if (log is None) != (interval is None):
        cause = "A log and its interval go together, and only one of them is given."
        raise InputError(cause, "Give both -o FILE and --interval 0.1s.")
    interval_s = duration_s if interval is None else parse_time(interval, "--interval", None)
    request = SimulationRequest(runs, duration_s, setup.times_s, interval_s, seed, confidence, unit)
    check_simulation(setup.studies, request)
    if log:
        refuse_overwriting(log, [source.path for source in setup.inputs])
    with table_writer(log) if log else nullcontext() as write:
        simulated = simulate_studies(setup.studies, request, write)
    settings = {
        **setup.settings,
        "duration": duration_s / seconds_per(unit),
        "runs": runs,
        "seed": seed,
        "confidence": confidence,
    }
    if log:
        settings |= {"interval": str(interval), "log": str(log)}
    return Simulation(
        rows=tuple(simulated.rows),
        caveats=(*setup.caveats, *simulated.caveats),
        inputs=setup.inputs,
        settings=settings,
        _setup=setup.unsolved(),
    )
