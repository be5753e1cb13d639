"""Bias and coverage of the 95% intervals on simulated logs, 1,000 seeded repeats in each cell."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.coverage import estimated
from benchmarks.measuring import show
from benchmarks.models import MODELS
from lambdamu import Rates, load_model, solve
from lambdamu.api.logs import find_logs
from lambdamu.core.results import Row
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.sojourn_fit import fit_sojourns
from lambdamu.estimate.methods.sojourn_distributions import family_result
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.fits.names import REPAIR

MTTF_S, MTTR_S, REPEATS = 20.0, 5.0, 1000
# For each quantity: the estimate, its limits and the truth.
Trial = dict[str, tuple[float, float, float, float]]


def one_run(
    rng: np.random.Generator, step: float, failures: float, shape: float = 1, mttf_s: float = MTTF_S
) -> pd.DataFrame:
    """Inspections every `step` MTTRs, for as long as about `failures` take at the usual MTTF."""
    duration_s, cycles = failures * (MTTF_S + MTTR_S), int(8 * failures) + 50
    repairs_s = rng.weibull(shape, cycles) * MTTR_S / math.gamma(1 + 1 / shape)
    changes_s = np.cumsum(np.column_stack([rng.exponential(mttf_s, cycles), repairs_s]))
    time = np.arange(0, duration_s, step * MTTR_S)
    return pd.DataFrame({"time": time, "failed": np.searchsorted(changes_s, time) % 2})


def evidence_of(log: pd.DataFrame) -> Evidence:
    sources, reading, _ = find_logs(log, {})
    return split_by_condition(read_timeline(sources, reading, ())[0], ())[0]


def numbers_of(row: Row) -> tuple[float, float, float]:
    """A value that is only a lower bound counts as too high."""
    value, high = (math.inf if x is None else x for x in (row.value, row.high))
    return value, row.low or 0.0, high


def exponential(step: float, failures: float, rng: np.random.Generator) -> Trial:
    rates = estimated(one_run(rng, step, failures))
    truths = {"failure_rate": 1 / MTTF_S, "repair_rate": 1 / MTTR_S, "unavailability": 0.2}
    return {
        quantity: (*numbers_of(rates.row(quantity)), truth) for quantity, truth in truths.items()
    }


def weibull(step: float, shape: float, rng: np.random.Generator) -> Trial:
    evidence = evidence_of(one_run(rng, step, 150, shape))
    fit = fit_sojourns(evidence.sojourns.in_state(REPAIR.origin).grouped(), FAMILIES["weibull"])
    found = family_result("weibull", {REPAIR: fit}, 0.95)
    return {"repair_shape": (*found.get("repair_shape"), shape)}


def differing_runs(rng: np.random.Generator) -> Trial:
    def rates_per_s(normals: np.ndarray) -> np.ndarray:
        return np.exp(0.5 * normals) / MTTF_S

    runs = [
        one_run(rng, 0.1, 30, mttf_s=1 / rate).assign(run=i)
        for i, rate in enumerate(rates_per_s(rng.normal(size=20)))
    ]
    # The pooled rate of endlessly many runs: all their failures over all their operating time.
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    truth = np.average(rates_per_s(normals), weights=weights / (1 + rates_per_s(normals) * MTTR_S))
    return {"failure_rate": (*numbers_of(estimated(pd.concat(runs)).row("failure_rate")), truth)}


def risk(step: float, rng: np.random.Generator) -> Trial:
    model = load_model(MODELS / "lane_keeping.yaml")
    exact = Fit("panel", {"failure_rate": 1 / MTTF_S, "repair_rate": 1 / MTTR_S}, (), {}, True)
    rates = (estimated(one_run(rng, step, 150)), Rates(rows=(), _fits=(exact,)))
    found, truth = (solve(model, rates=own).row("risk") for own in rates)
    return {"risk": (found.value or math.nan, found.low, found.high or math.inf, truth.value)}


CELLS: dict[str, Callable[[np.random.Generator], Trial]] = {
    **{
        f"{n} failures, step {step}": partial(exponential, step, n)
        for n in (150, 5)
        for step in (0.02, 0.1, 0.5, 1)
    },
    **{
        f"Weibull {shape}, step {step}": partial(weibull, step, shape)
        for shape in (0.7, 1, 2)
        for step in (0.02, 0.1)
    },
    "20 runs, σ = 0.5": differing_runs,
    **{f"Risk, step {step}": partial(risk, step) for step in (0.1, 1)},
}


def summarise(cell: str, repeats: int, cores: int = 1) -> dict[str, tuple[float, float]]:
    """For each quantity: the median of estimate over truth, and how often the interval holds."""
    seeds = np.random.SeedSequence(list(CELLS).index(cell)).spawn(repeats)
    trials = Parallel(cores)(delayed(CELLS[cell])(np.random.default_rng(seed)) for seed in seeds)
    found = {}
    for quantity in trials[0]:
        value, low, high, truth = np.array([trial[quantity] for trial in trials]).T
        found[quantity] = (
            float(np.nanmedian(value / truth)),
            float(np.mean((low <= truth) & (truth <= high))),
        )
    return found


def main() -> None:
    for cell in CELLS:
        found = summarise(cell, REPEATS, cores=-1)
        show(
            cell, *(f"{name} {ratio - 1:+.1%}, {held:.1%}" for name, (ratio, held) in found.items())
        )
