"""How often the 95% limits hold on simulated counts and lives, also against their assumptions."""

import math
import os
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

from benchmarks.coverage import Trial, outcome
from benchmarks.measuring import show
from lambdamu import estimate_rates, solve

REPEATS, REPEATS_OF_LIVES = 1000, 400
RATE_PER_KM, AGE_H = 1e-3, 100
LIFE = {
    "states": {"ok": {"initial": 1}, "dead": {"down": True}},
    "transitions": [{"from": "ok", "to": "dead", "fitted": {"event": "failure"}}],
}


def _drifting(rng: np.random.Generator, rows: int) -> np.ndarray:
    normals = rng.normal(size=rows)
    for row in range(1, rows):
        normals[row] = 0.8 * normals[row - 1] + 0.6 * normals[row]
    return np.exp(0.5 * normals - 0.125)


def _in_bursts(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    bursts = rng.poisson(means / 3)
    return bursts + rng.negative_binomial(np.maximum(bursts, 1e-9), 1 / 3)


# Each draws counts with the given means.
COUNTS = {
    "Poisson": lambda rng, m: rng.poisson(m),
    "gamma, shape 2": lambda rng, m: rng.poisson(m * rng.gamma(2, 1 / 2, len(m))),
    "gamma, shape 0.5": lambda rng, m: rng.poisson(m * rng.gamma(0.5, 2, len(m))),
    "lognormal, σ = 1": lambda rng, m: rng.poisson(m * rng.lognormal(-0.5, 1, len(m))),
    "bursts of 3": _in_bursts,
}


def _distances(rng: np.random.Generator, rows: int, failures: float) -> np.ndarray:
    km = rng.lognormal(0, 0.7, rows)
    return km / km.sum() * failures / RATE_PER_KM


def counts(draw: Callable, rows: int, failures: float, rng: np.random.Generator) -> Trial:
    km = _distances(rng, rows, failures)
    table = pd.DataFrame({"km": km, "n": draw(rng, km * RATE_PER_KM)})
    rates = estimate_rates(table, count="n", exposure="km")
    return {"λ": outcome(rates.row("failure_rate"), RATE_PER_KM)}


def few_large_rows(name: str, large: tuple[int, ...], rng: np.random.Generator) -> Trial:
    """Twelve rows with 4 failures each on average, beside some that are `large` times as long."""
    km = np.array([*large, *[1] * 12]) * 4 / RATE_PER_KM
    table = pd.DataFrame({"km": km, "n": COUNTS[name](rng, km * RATE_PER_KM)})
    rates = estimate_rates(table, count="n", exposure="km")
    return {"λ": outcome(rates.row("failure_rate"), RATE_PER_KM)}


def drifting_days(rng: np.random.Generator) -> Trial:
    return counts(lambda rng, m: rng.poisson(m * _drifting(rng, len(m))), 365, 1000, rng)


def vehicles(rng: np.random.Generator) -> Trial:
    """Ten vehicles that differ, with their 20 drives each in any order."""
    km, vehicle = _distances(rng, 200, 200), rng.permutation(np.arange(200) % 10)
    failures = rng.poisson(km * RATE_PER_KM * rng.gamma(2, 1 / 2, 10)[vehicle])
    table = pd.DataFrame({"km": km, "n": failures, "vehicle_id": vehicle})
    rates = estimate_rates(table, count="n", exposure="km")
    return {"λ": outcome(rates.row("failure_rate"), RATE_PER_KM)}


def demands(chance: float, concentration: float, rng: np.random.Generator) -> Trial:
    """Twenty rows, whose chances are beta-distributed."""
    tries = rng.integers(20, 200, 20)
    chances = rng.beta(chance * concentration, (1 - chance) * concentration, 20)
    table = pd.DataFrame({"demands": tries, "n": rng.binomial(tries, chances)})
    rates = estimate_rates(table, count="n", exposure="demands")
    return {"p": outcome(rates.row("failure_rate"), chance)}


def formula(name: str, rng: np.random.Generator) -> Trial:
    """Each step of rain doubles the rate."""
    km, rain = _distances(rng, 36, 80), np.arange(36) % 3
    failures = COUNTS[name](rng, km * RATE_PER_KM * 2.0**rain)
    table = pd.DataFrame({"km": km, "n": failures, "rain": rain})
    rates = estimate_rates(table, count="n", exposure="km", formula="rain")
    return {
        "λ in rain": outcome(rates.row("failure_rate", rain=2), 4 * RATE_PER_KM),
        "ratio": outcome(rates.row("failure_rate_ratio"), 2),
    }


# Each is a mixture: shares, with their distributions in hours.
LIVES = {
    "weibull 0.5": [(1, stats.weibull_min(0.5, scale=1000))],
    "weibull 2.5": [(1, stats.weibull_min(2.5, scale=900))],
    "lognormal": [(1, stats.lognorm(1, scale=700))],
    "weak batch": [(0.1, stats.expon(scale=30)), (0.9, stats.weibull_min(4, scale=1100))],
}


def _as_seen(lives: np.ndarray, seen: str, rng: np.random.Generator) -> pd.DataFrame:
    if seen == "late":
        # A tenth are new, and each unit is watched for 300 h. Those that failed before are missing.
        entry = rng.uniform(0, 1200, len(lives)) * (rng.random(len(lives)) > 0.1)
        failed, ages = lives < entry + 300, np.minimum(lives, entry + 300)
        table = pd.DataFrame({"age_h": ages, "ok_h": ages, "failed": failed, "entry_h": entry})
        return table[lives > entry]
    if seen == "once":
        ages = rng.uniform(20, 1500, len(lives))
        return pd.DataFrame({"age_h": ages, "ok_h": 0.0, "failed": lives < ages})
    ends = rng.uniform(200, 1500, len(lives)) if seen == "staggered" else 1000
    ages = last_ok = np.minimum(lives, ends)
    if seen == "every 100 h":
        last_ok = 100 * np.floor(ages / 100)
        ages = np.minimum(last_ok + 100, ends)
    return pd.DataFrame({"age_h": ages, "ok_h": last_ok, "failed": lives < ends})


def lives(name: str, units: int, seen: str, in_a_model: bool, rng: np.random.Generator) -> Trial:
    shares, parts = zip(*LIVES[name], strict=True)
    drawn = np.array([part.rvs(units, random_state=rng) for part in parts])
    table = _as_seen(drawn[rng.choice(len(parts), units, p=shares), range(units)], seen, rng)
    entry = "entry_h" if "entry_h" in table else None
    rates = estimate_rates(table, age="age_h", ok_until="ok_h", entry=entry, unit="h", at=AGE_H)

    def failed_by(age_h: float) -> float:
        return sum(share * part.cdf(age_h) for share, part in LIVES[name])

    b10_h = optimize.brentq(lambda age_h: failed_by(age_h) - 0.1, 0, 1e4)
    mean_h = sum(share * part.mean() for share, part in LIVES[name])
    trial = {
        "B10": outcome(rates.row("b10_life"), b10_h, high_is_bad=False),
        "by 100 h": outcome(rates.row("unreliability"), failed_by(AGE_H)),
        "MTTF": outcome(rates.row("mttf"), mean_h, high_is_bad=False),
    }
    family = "lognormal" if name == "lognormal" else "weibull"
    trial[f"B10, {family}"] = outcome(rates.row("b10_life", method=family), b10_h, False)
    if name.startswith("weibull"):
        trial["shape"] = outcome(rates.row("failure_shape", method=family), parts[0].args[0])
    if in_a_model:
        row = solve(LIFE, rates=rates, at=AGE_H).row("unreliability")
        trial["model"] = outcome(row, failed_by(AGE_H))
    return trial


_SIZES = ((5, 50), (12, 100), (40, 40), (200, 1000))
CELLS: dict[str, Callable[[np.random.Generator], Trial]] = {
    **{
        f"Counts, {name}, {n} in {rows} rows": partial(counts, draw, rows, n)
        for name, draw in COUNTS.items()
        for rows, n in _SIZES
    },
    **{
        f"Counts, {name}, {len(large)} large rows": partial(few_large_rows, name, large)
        for name in COUNTS
        for large in ((300,), (300, 150))
    },
    "Counts, drifting days": drifting_days,
    "Counts, vehicles": vehicles,
    "Counts, demands alike": partial(demands, 0.02, 1e9),
    "Counts, demands that differ": partial(demands, 0.02, 40),
    "Counts, demands that often fail": partial(demands, 0.6, 5),
    **{f"Counts, formula, {name}": partial(formula, name) for name in COUNTS},
    **{
        f"Lives, {name}, {units}, {seen}": partial(lives, name, units, seen, in_a_model)
        for name, units, seen, in_a_model in (
            ("weibull 2.5", 10, "to 1000 h", False),
            ("weibull 2.5", 60, "staggered", False),
            ("weibull 0.5", 100, "every 100 h", False),
            ("lognormal", 60, "staggered", False),
            ("weak batch", 200, "to 1000 h", True),
            ("weak batch", 200, "once", False),
            ("weibull 2.5", 200, "late", False),
            ("weak batch", 1000, "late", False),
        )
    },
}


def summarise(cell: str, repeats: int, cores: int = 1) -> dict[str, tuple[float, float, float]]:
    """For each quantity: how often it holds, how often it errs unsafely, and its median width."""
    seeds = np.random.SeedSequence([2, *cell.encode()]).spawn(repeats)
    trials = Parallel(cores)(delayed(CELLS[cell])(np.random.default_rng(seed)) for seed in seeds)
    summary = {}
    for quantity in trials[0]:
        holds, unsafe, widths = np.array([trial[quantity] for trial in trials], float).T
        summary[quantity] = holds.mean(), unsafe.mean(), math.exp(np.median(widths))
    return summary


def main() -> None:
    for cell in (cell for cell in CELLS if os.environ.get("CELLS", "") in cell):
        usual = REPEATS_OF_LIVES if cell.startswith("Lives") else REPEATS
        found = summarise(cell, int(os.environ.get("REPEATS", usual)), cores=-1).items()
        show(cell, *(f"{name} {h:.1%}, {u:.1%}, {width:.2f}" for name, (h, u, width) in found))
