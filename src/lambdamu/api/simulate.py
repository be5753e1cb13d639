"""Simulating a model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from lambdamu.api.models import ModelLike, RatesLike, Time, set_up
from lambdamu.api.solve import Solution, row_of
from lambdamu.core.errors import InputError, listed
from lambdamu.core.files import PathLike, refuse_overwriting
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat
from lambdamu.core.units import check_confidence, parse_time, seconds_per, show_time
from lambdamu.ingest.states import TWO_STATES
from lambdamu.markov.paths import Paths
from lambdamu.models.chart_system import ChartSystem
from lambdamu.report import methods
from lambdamu.report.frames import free_name, table_writer
from lambdamu.safety.simulation import Tallies, inspect
from lambdamu.safety.study import Finding, Study

MOST_RUNS, MOST_INSPECTIONS = 10_000_000, 2_000_000_000
USUAL_RUNS = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Simulation(Solution):
    """Simulated values with their Monte Carlo intervals."""

    _METHOD: ClassVar = methods.SIMULATE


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
    setup = set_up(model, rates, parameters, None, given_not, at, unit)
    confidence, runs = (
        check_confidence(confidence),
        (1 if log else USUAL_RUNS) if runs is None else runs,
    )
    duration_s = (
        max(setup.times_s, default=0)
        if duration is None
        else parse_time(duration, "--duration", unit)
    )
    if duration_s == 0 or duration_s < max(setup.times_s, default=0):
        raise InputError(
            "is missing, 0, or ends before --at.", "Give one, such as 10h.", "--duration"
        )
    if not 1 <= runs <= MOST_RUNS or seed < 0:
        raise InputError(f"--runs must be 1 to {MOST_RUNS:,}, and --seed 0 or more.", "Correct it.")
    if (log is None) != (interval is None):
        raise InputError(
            "A log and its interval go together.", "Give both -o FILE and --interval 0.1s."
        )
    interval_s = parse_time(interval, "--interval", None) if interval is not None else duration_s
    if not runs * duration_s < MOST_INSPECTIONS * interval_s:
        raise InputError(f"gives over {MOST_INSPECTIONS:,} rows.", "Make it longer.", "--interval")
    if not setup.studies[0].definition.has_long_run:
        raise InputError(
            "Open choices, and rates that depend on time, cannot be simulated.",
            "Use solve with --at.",
        )
    keys = [key for key in setup.studies[0].keys(setup.times_s) if key.quantity != "mttf"]
    findings, caveats, generator = [], setup.caveats, np.random.default_rng(seed)
    with ExitStack() as stack:
        if log:
            refuse_overwriting(log, [source.path for source in setup.inputs])
        write = stack.enter_context(table_writer(log)) if log else None
        for number, study in enumerate(setup.studies):
            study.refuse_bounds()
            system = study.system(study.feeds[0][0], study.centres)
            assert not isinstance(system, ChartSystem)
            tallies = Tallies(keys, system.names, study.set_aside(), runs, duration_s)
            for paths in system.paths(runs, duration_s, generator):
                tallies.add(paths)
                if write:
                    for table in _log_tables(study, paths, number * runs, duration_s, interval_s):
                        write(table)
                report_progress("Simulating", (number + paths.run[-1] / runs) / len(setup.studies))
            found = zip(keys, tallies.intervals(confidence), strict=True)
            findings += [Finding(key, interval, study.condition, True) for key, interval in found]
            caveats += _caveats(study, tallies, duration_s)
    own = {
        "duration": duration_s / seconds_per(unit),
        "runs": runs,
        "seed": seed,
        "confidence": confidence,
    }
    return Simulation(
        rows=tuple(row_of(finding, unit) for finding in findings),
        caveats=tuple(caveats),
        inputs=setup.inputs,
        settings=setup.settings
        | own
        | ({"interval": str(interval), "log": str(log)} if log else {}),
    )


def _caveats(study: Study, tallies: Tallies, duration_s: float) -> list[Caveat]:
    drift = (
        f" A state's share differs by {tallies.drift():.2g} between their two halves."
        if tallies.drift() > 0.01
        else ""
    )
    found = {
        "finite_duration": f"Values without a time are averages over simulated runs of "
        f"{show_time(duration_s)} from the initial states, which only approach the long run.{drift}"
    }
    rare = dict.fromkeys(
        k.state or k.quantity
        for k in tallies.rarely_seen()
        if not (k.quantity == "risk" and k.state)
    )
    if rare:
        found["rarely_seen"] = (
            f"Seen in fewer than ten runs or batches, so their values say little: {listed(rare)}. "
            "Simulate more, or use solve."
        )
    if study.fits_used:
        found["fits_held_fixed"] = (
            "The intervals are those of the simulation; fitted rates are held at their estimates."
        )
    return [Caveat(code, message, study.condition) for code, message in found.items()]


def _log_tables(
    study: Study, paths: Paths, earlier_runs: int, duration_s: float, interval_s: float
) -> Iterator[pa.Table]:
    names, first = (
        pa.array([n for s in study.definition.subsystems for n in s.machine.states]),
        int(paths.run[0]),
    )
    runs = pa.array([f"simulated-{earlier_runs + r + 1}" for r in range(first, paths.run[-1] + 1)])
    for times_s, rows in inspect(paths, duration_s, interval_s):
        seen = paths.take(rows)
        columns: dict[str, Any] = {"run": runs.take(seen.run - first), "time": times_s}
        if study.definition.has_down:
            columns["state"] = pa.array(TWO_STATES).take(seen.down.astype(np.int8))
        for subsystem, state in zip(study.definition.subsystems, seen.state.T, strict=True):
            columns[free_name(subsystem.name or "state", list(columns), "model")] = names.take(
                state
            )
        for name, value in study.condition.items():
            columns[free_name(name, list(columns), "condition")] = pa.repeat(
                "" if value is None else str(value), len(rows)
            )
        yield pa.table(columns)
