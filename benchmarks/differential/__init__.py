"""Differential tests: random models are solved in two forms, and the answers must agree.

The test suite runs the first few seeds of each check. To run more:

    REPEATS=500 CHECKS="phases clocks" python -m benchmarks differential
"""

import math
import os
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np

import lambdamu
from benchmarks.differential import drawing
from benchmarks.differential.drawing import ANY_TIME, ERLANG, EXPONENTIAL, WITH_OBSERVED, Model
from benchmarks.measuring import show

_MOST_EXPORTED_STATES = 1000
# Results below this are not compared.
_SMALLEST = 1e-25
_RUNS, _CONFIDENCE = 4000, 0.999999


class Comparison(NamedTuple):
    """The range that a result claims, and that in which a second method puts the truth."""

    what: str
    claimed: tuple[float, float]
    truth: tuple[float, float]
    has_limits: bool

    @property
    def agrees(self) -> bool:
        return self.claimed[0] <= self.truth[1] and self.truth[0] <= self.claimed[1]


def _ranges(results: Any, error: float) -> dict[Any, tuple[float, float, bool]]:
    """The range of each result, by quantity, state and time, and whether the result has limits.

    A range is the result's limits, or else its value, widened by the promised relative `error`.
    """
    ranges = {}
    for row in results.rows:
        if row.quantity != "first_failure_share" and (row.value, row.low) != (None, None):
            has_limits = row.low is not None
            high = (math.inf if row.high is None else row.high) if has_limits else row.value
            low = row.low if has_limits else row.value
            key = row.quantity, row.state and row.state.removeprefix("x."), row.time
            ranges[key] = low * (1 - error), high * (1 + error), has_limits
    return ranges


def _compared(claims: dict[Any, Any], truths: dict[Any, Any]) -> Iterator[Comparison]:
    for key in claims.keys() & truths.keys():
        (*claimed, has_limits), (*truth, _) = claims[key], truths[key]
        if max(claimed[0], truth[1]) > _SMALLEST:
            yield Comparison(str(key), tuple(claimed), tuple(truth), has_limits)


def _solved(model: Any, time_s: float, error: float) -> dict[Any, Any]:
    return _ranges(lambdamu.solve(model, at=time_s, unit="s"), error)


def _against_simulation(model: Model, time_s: float) -> Iterator[Comparison]:
    simulated = lambdamu.simulate(model, at=time_s, runs=_RUNS, confidence=_CONFIDENCE, unit="s")
    truths = {}
    for (quantity, state, time), (low, high, has_limits) in _ranges(simulated, 1e-9).items():
        is_probability = quantity in ("probability", "unavailability", "unreliability")
        # Confidence limits from few runs that saw anything say little, as do values without a time.
        if time and (is_probability or 1.0001 * low < high < 2 * low):
            truths[quantity, state, time] = low, high, has_limits
    return _compared(_solved(model, time_s, 1e-4), truths)


def _time_s(rng: np.random.Generator, decades: float) -> float:
    return float(f"{10 ** rng.uniform(0, decades):.5g}")


def erlang(rng: np.random.Generator) -> Iterator[Comparison]:
    """The general method on a stiff flat model, against the chain of its Erlang phases."""
    decades = float(rng.choice([3, 6, 9]))
    flat, time_s = drawing.machine(rng, ERLANG, decades, most_states=5), _time_s(rng, decades)
    return _compared(_solved(flat, time_s, 1e-4), _solved({"components": {"x": flat}}, time_s, 0))


def component(rng: np.random.Generator) -> Iterator[Comparison]:
    """One component with any times, against the flat model."""
    flat, time_s = drawing.machine(rng, ANY_TIME, 4), _time_s(rng, 4)
    return _compared(
        _solved({"components": {"x": flat}}, time_s, 1e-4), _solved(flat, time_s, 1e-4)
    )


def phases(rng: np.random.Generator) -> Iterator[Comparison]:
    """The limits of a component that needs phases, against the flat model."""
    decades = float(rng.choice([1, 2, 4]))
    flat, time_s = drawing.machine(rng, WITH_OBSERVED, decades), _time_s(rng, decades + 0.5)
    truths = _solved(flat, time_s, 1e-4)
    return _compared(_solved(drawing.tied_to_another(flat), time_s, 1e-5), truths)


def statechart(rng: np.random.Generator, needs_phases: bool = False) -> Iterator[Comparison]:
    """A statechart with any times, against the flat model."""
    flat, time_s = drawing.machine(rng, ANY_TIME, 1.5), _time_s(rng, 1.5)
    flat["transitions"] = [move for move in flat["transitions"] if move["from"] != move["to"]]
    truth = _solved(flat, time_s, 1e-4)["unreliability", None, time_s]
    claims = _solved(drawing.as_statechart(flat, needs_phases), time_s, 1e-5)
    return _compared(claims, {("reach_max", None, time_s): truth})


def statechart_phases(rng: np.random.Generator) -> Iterator[Comparison]:
    """The limits of a statechart that needs phases, against the flat model."""
    return statechart(rng, needs_phases=True)


def exported(rng: np.random.Generator) -> Iterator[Comparison]:
    """Components with exponential times, against their whole chain as DRN, read as a flat model."""
    model = drawing.system(rng, ERLANG if rng.random() < 0.2 else EXPONENTIAL, 5, rng.random() / 2)
    time_s = _time_s(rng, 6)
    with tempfile.TemporaryDirectory() as folder:
        lambdamu.export_to(model, "drn", path := Path(folder, "m.drn"), unit="s")
        if path.read_text().count("\nstate ") > _MOST_EXPORTED_STATES:
            return exported(rng)
        return _compared(_solved(model, time_s, 1e-7), _solved(path, time_s, 0))


def independent(rng: np.random.Generator) -> Iterator[Comparison]:
    """Independent components with any times, against simulation."""
    return _against_simulation(drawing.system(rng, ANY_TIME, 1, coupling=0), _time_s(rng, 1.5))


def coupled(rng: np.random.Generator) -> Iterator[Comparison]:
    """Components with any times that read each other, against simulation."""
    families = (*EXPONENTIAL * 10, *ANY_TIME)
    return _against_simulation(drawing.system(rng, families, 1, coupling=0.4), _time_s(rng, 1.5))


def clocks(rng: np.random.Generator) -> Iterator[Comparison]:
    """Components under periodic clocks, against simulation."""
    return _against_simulation(drawing.under_clocks(rng, 1.5), float(rng.integers(1, 80)))


Check = Callable[[np.random.Generator], Iterator[Comparison]]
CHECKS: list[Check] = [
    erlang,
    component,
    exported,
    clocks,
    independent,
    phases,
    statechart,
    statechart_phases,
    coupled,
]


def comparisons(check: Check, seed: int) -> list[Comparison] | None:
    """The comparisons of one random model; None if it is refused for no trustworthy answer."""
    try:
        return list(check(np.random.default_rng(seed)))
    except lambdamu.NoTrustworthyAnswer:
        return None


def main() -> None:
    repeats = int(os.environ.get("REPEATS", 200))
    wanted = os.environ.get("CHECKS", "").split()
    show("check", "refused", "results", "disagree", "with limits", "open", "median high/low")
    for check in (check for check in CHECKS if check.__name__ in wanted or not wanted):
        work = (joblib.delayed(comparisons)(check, seed) for seed in range(repeats))
        by_seed = joblib.Parallel(n_jobs=-1)(work)
        compared = [(seed, one) for seed, of_seed in enumerate(by_seed) for one in of_seed or ()]
        wrong = [(seed, comparison) for seed, comparison in compared if not comparison.agrees]
        claims = [comparison.claimed for _, comparison in compared if comparison.has_limits]
        widths = [high / low for low, high in claims if low and high < math.inf]
        median = f"{statistics.median(widths):.2f}" if widths else ""
        refused = by_seed.count(None)
        unbounded = len(claims) - len(widths)
        show(check.__name__, refused, len(compared), len(wrong), len(claims), unbounded, median)
        for seed, comparison in wrong:
            print(f"  seed {seed}: {comparison}")
