"""How often the recommended 95% limits hold on simulated perception logs, 1,000 in each cell.

The fits of Weibull and other families are left out, as they take most of the time. Their only part
in the recommendation is a caveat that can move a log from constant rates to renewal.
"""

import math
import os
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.measuring import show
from benchmarks.perception import (
    FRAME_S,
    PROCESSES,
    drive,
    frames,
    sequence_numbers,
    slowed,
    truth,
)
from lambdamu import Rates, estimate_rates, solve
from lambdamu.core.results import Row
from lambdamu.estimate import methods
from lambdamu.estimate.methods import regression
from lambdamu.estimate.methods.constant_rates import constant_rates
from lambdamu.estimate.methods.multistate import rate_matrix
from lambdamu.estimate.methods.result import MethodResult

REPEATS = 1000
NAMES = {"failure_rate": "λ", "repair_rate": "μ", "unavailability": "u"}
LONGER_THAN_S = (1, 3, 10)


class Outcome(NamedTuple):
    """`unsafe`: the truth is worse than the limits allow."""

    holds: bool
    unsafe: bool
    log_width: float


Trial = dict[str, Outcome]


def outcome(row: Row, right: float, high_is_bad: bool = True) -> Outcome:
    low, high = row.low or 0.0, math.inf if row.high is None else row.high
    unsafe = right > high if high_is_bad else right < low
    width = math.log(high / low) if low > 0 else math.inf
    return Outcome(low <= right <= high, unsafe, width)


def estimated(log: pd.DataFrame, **options: object) -> Rates:
    with (
        mock.patch.object(methods, "TWO_STATE_METHODS", [constant_rates]),
        mock.patch.object(methods, "MULTISTATE_METHODS", [rate_matrix]),
        mock.patch.object(regression, "weibull_regression", lambda *_: MethodResult("", [])),
    ):
        return estimate_rates(log, **options)


def judged(
    log: pd.DataFrame, right: Callable[..., float], **options: object
) -> tuple[Rates, Trial]:
    """The three rates, and the long-outage rates."""
    rates = estimated(log, longer_than=LONGER_THAN_S, **options)
    trial = {
        symbol: outcome(rates.row(quantity), right(quantity), symbol != "μ")
        for quantity, symbol in NAMES.items()
    }
    for t in LONGER_THAN_S:
        row = rates.row("long_outage_rate", time=t)
        trial[f"> {t} s"] = outcome(row, right("long_outage_rate", t))
    return rates, trial


def one_drive(name: str, duration_s: float, rng: np.random.Generator) -> Trial:
    rates, trial = judged(drive(PROCESSES[name], rng, duration_s), truth(name))
    if name == "constant":
        panel = rates.row("unavailability", method="panel")
        trial["u by panel"] = outcome(panel, truth(name)("unavailability"))
    return trial


def wrong_verdicts(name: str, wrong: float, rng: np.random.Generator) -> Trial:
    log = drive(PROCESSES[name], rng, wrong=wrong)
    rates, trial = judged(log, truth(name), misjudged="estimate")
    errors = {"false alarms": "false_alarm_probability", "missed": "missed_failure_probability"}
    return trial | {
        short: outcome(rates.row(quantity), wrong) for short, quantity in errors.items()
    }


def deadline_model(deadline_s: float) -> dict[str, object]:
    """An outage that outlasts the deadline is a hazard."""
    return {
        "states": {"ok": {"initial": 1}, "lost": {}, "hazard": {"down": True}},
        "transitions": [
            {"from": "ok", "to": "lost", "fitted": {"event": "failure"}},
            {"from": "lost", "to": "ok", "fitted": {"event": "repair"}},
            {"from": "lost", "to": "hazard", "after": f"{deadline_s} s"},
        ],
    }


@cache
def deadline_mttf_s(name: str, deadline_s: float) -> float:
    """The true MTTF of that model."""
    cycles = frames(PROCESSES[name], np.random.default_rng(0), 40_000) * FRAME_S
    failure_per_s = truth(name)("failure_rate")
    of_a_cycle_s = 1 / failure_per_s + np.minimum(cycles[:, 1], deadline_s).mean()
    return of_a_cycle_s * failure_per_s / truth(name)("long_outage_rate", deadline_s)


def deadline(name: str, rng: np.random.Generator) -> Trial:
    rates, trial = estimated(drive(PROCESSES[name], rng)), {}
    for t in (3, 10):
        row = solve(deadline_model(t), rates=rates, unit="s").row("mttf")
        trial[f"MTTF, {t} s"] = outcome(row, deadline_mttf_s(name, t), high_is_bad=False)
    return trial


def formula(name: str, rng: np.random.Generator) -> Trial:
    """Three drives of 20 minutes; each step of rain halves the operational times."""
    slower = {0: 2, 1: 1, 2: 0.5}
    drives = [
        drive(slowed(PROCESSES[name], factor), rng, 1200).assign(run=rain, rain=rain)
        for rain, factor in slower.items()
    ]
    rates = estimated(pd.concat(drives), formula="rain")
    trial = {
        f"{symbol} in rain": outcome(rates.row(q, rain=2), truth(name, 0.5)(q), symbol != "μ")
        for q, symbol in NAMES.items()
    }
    ratio = (truth(name, 0.5)("failure_rate") / truth(name, 2)("failure_rate")) ** 0.5
    return trial | {"λ ratio": outcome(rates.row("failure_rate_ratio"), ratio)}


def three_states(name: str, rng: np.random.Generator) -> Trial:
    """One outage in three is a loss, and the others are degradations."""
    cycles = frames(PROCESSES[name], rng, 7600)
    numbers = sequence_numbers(cycles, rng, 3600)
    states = numbers % 2 * (1 + (rng.random(len(cycles)) < 1 / 3))[numbers // 2]
    log = pd.DataFrame({"time": np.arange(len(states)) * FRAME_S, "state": states})
    rates = estimated(log, states="0,1,2", transitions="0:1,0:2,1:0,2:0")
    failure, repair = truth(name)("failure_rate"), truth(name)("repair_rate")
    right = {"0:1": failure * 2 / 3, "0:2": failure / 3, "1:0": repair, "2:0": repair}
    return {
        pair: outcome(rates.row("rate", from_state=pair[0], to_state=pair[2]), rate, pair[0] == "0")
        for pair, rate in right.items()
    }


_NAMED = ("constant", "heavy tail", "flicker and outages", "flicker only", "bursts")
_OTHERS = ("bad roads", "relapses", "nearly constant")
Cells = Mapping[str, Callable[[np.random.Generator], Trial]]
CELLS: Cells = {
    **{f"An hour, {name}": partial(one_drive, name, 3600) for name in PROCESSES},
    **{f"Five minutes, {name}": partial(one_drive, name, 300) for name in _NAMED},
    **{
        f"{minutes} minutes, rare outages": partial(one_drive, "rare outages", 60 * minutes)
        for minutes in (10, 30)
    },
    **{f"{w:.0%} wrong, constant": partial(wrong_verdicts, "constant", w) for w in (0.01, 0.05)},
    **{f"1% wrong, {n}": partial(wrong_verdicts, n, 0.01) for n in ("bursts", "heavy tail")},
    **{
        f"Deadline, {n}": partial(deadline, n)
        for n in ("heavy tail", "flicker and outages", "bursts")
    },
    **{f"Formula, {name}": partial(formula, name) for name in (*_NAMED, *_OTHERS)},
    **{f"Three states, {name}": partial(three_states, name) for name in (*_NAMED, *_OTHERS)},
}


def summarise(cell: str, repeats: int, cores: int = 1, cells: Cells = CELLS) -> dict[str, Outcome]:
    """For each quantity: the shares of the two outcomes, and the median width."""
    seeds = np.random.SeedSequence([1, *cell.encode()]).spawn(repeats)
    trials = Parallel(cores)(delayed(cells[cell])(np.random.default_rng(seed)) for seed in seeds)
    summary = {}
    for quantity in trials[0]:
        *flags, widths = np.array([trial[quantity] for trial in trials], float).T
        summary[quantity] = Outcome(*np.mean(flags, axis=1), np.median(widths))
    return summary


def main() -> None:
    print_cells(CELLS, int(os.environ.get("REPEATS", REPEATS)))


def print_cells(cells: Cells, repeats: int) -> None:
    """Each entry: holds, unsafe, median of high over low."""
    for cell in (cell for cell in cells if os.environ.get("CELLS", "") in cell):
        entries = [
            f"{name} {x.holds:.1%}, {x.unsafe:.1%}, {math.exp(x.log_width):.2f}"
            for name, x in summarise(cell, repeats, -1, cells).items()
        ]
        show(cell, *entries)
