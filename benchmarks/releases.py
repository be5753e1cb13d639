"""How often --against finds a change between equal releases, and how often a real one.

Each cell simulates 300 releases, and compares 3,000 random pairs of them. A false alarm is any
verdict of better or worse, in any condition and quantity.
"""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.coverage import estimated
from benchmarks.measuring import show
from benchmarks.perception import PROCESSES, drive
from lambdamu.core.results import NOT_SHOWN, WORSE
from lambdamu.estimate.releases import Estimates, compare_releases

RELEASES, PAIRS_FOR_EACH, DRIVE_S = 300, 10, 1200


class Cell(NamedTuple):
    """Each drive has its own factors on the times up and down, whose logs have deviation σ."""

    process: str
    new_drives: int
    old_drives: int
    conditions: int = 4
    sigma: float = 0
    # The old release's rates file has no row for these lengths.
    from_curves: bool = False
    # In the other conditions the drives are then alike.
    only_first_differs: bool = False
    # The new drives last so many times as long as the old ones.
    longer: int = 1

    def __str__(self) -> str:
        drives = f"{self.new_drives} against {self.old_drives} drives"
        curves = ", from curves" * self.from_curves + " in one" * self.only_first_differs
        drives += f" of 1/{self.longer} the length" * (self.longer > 1)
        return f"{self.process}, {drives}, {self.conditions} conditions, σ = {self.sigma}{curves}"


CELLS = [
    *(Cell(name, 1, 1) for name in ("constant", "heavy tail", "flicker and outages", "bursts")),
    Cell("bad roads", 1, 1),
    Cell("constant", 1, 1, conditions=12),
    Cell("constant", 3, 3),
    Cell("flicker and outages", 3, 3, from_curves=True),
    *(Cell("constant", n, n, 1, sigma) for n in (2, 3) for sigma in (0.2, 0.5)),
    *(Cell("constant", 3, 3, 4, sigma) for sigma in (0.1, 0.2, 0.5)),
    *(Cell("constant", n, n, 4, 0.5, only_first_differs=True) for n in (2, 3)),
    Cell("heavy tail", 5, 5, 2, 0.5),
    Cell("flicker and outages", 5, 5, 2, 0.5, from_curves=True),
    Cell("bursts", 5, 5, 2, 0.5),
    Cell("rare outages", 4, 4, 2, 0.3),
    Cell("rare outages", 1, 8, 2, 0.5),
    Cell("constant", 1, 8, 2, 0.5),
    *(Cell("constant", 1, 20, 1, sigma, longer=12) for sigma in (0.2, 0.4)),
    Cell("constant", 20, 20, 1, 0.5),
    Cell("constant", 6, 6, 1, 1),
    *(Cell("counts", n, 8, 1, 0.5) for n in (1, 2, 8)),
]


def release(cell: Cell, drives: int, failing: float, is_old: bool, seed: object) -> Estimates:
    """It fails `failing` times as often in its first condition."""
    rng, logs = np.random.default_rng(seed), []
    if cell.process == "counts":
        failures = rng.poisson(100 * failing * rng.lognormal(0, cell.sigma, drives))
        table = pd.DataFrame({"failures": failures, "km": 1000})
        return estimated(table, count="failures", exposure="km")._estimates()
    for rain in range(cell.conditions):
        for _ in range(drives):
            sigma = 0 if rain and cell.only_first_differs else cell.sigma
            factors = np.exp(sigma * rng.normal(size=(2, 1)))
            factors[0] /= failing if rain == 0 else 1

            def process(rng: np.random.Generator, n: int, factors: np.ndarray = factors) -> tuple:
                # A drive begins after up to 6,000 s, which quick cycles have to outlast.
                return tuple(PROCESSES[cell.process](rng, 4 * n) * factors)

            logs.append(
                drive(process, rng, DRIVE_S / cell.longer if is_old else DRIVE_S).assign(
                    run=len(logs), rain=rain
                )
            )
    lengths = [100] if is_old and cell.from_curves else [1, 3]
    return estimated(pd.concat(logs), by="rain", longer_than=lengths)._estimates()


def summarise(cell: Cell, releases: int, cores: int = 1) -> tuple[float, float, float]:
    """The shares of pairs with a false alarm; with a false "worse"; and that show a doubled λ."""
    seeds = iter(np.random.SeedSequence(CELLS.index(cell)).spawn(3 * releases))
    kinds = [
        (releases // 2, cell.new_drives, 1, False),
        (releases // 2, cell.old_drives, 1, True),
        (releases // 5, cell.new_drives, 2, False),
    ]
    news, olds, doubled = (
        Parallel(cores)(delayed(release)(cell, *kind, next(seeds)) for _ in range(count))
        for count, *kind in kinds
    )
    rng = np.random.default_rng(0)

    def verdicts(among: list[Estimates]) -> list[list[str | None]]:
        pairs = rng.integers([len(among), len(olds)], size=(2 * PAIRS_FOR_EACH * len(among), 2))
        return [[row.verdict for row in compare_releases(among[i], olds[k]).rows] for i, k in pairs]

    equal = np.array(verdicts(news))
    alarms, worse = (equal != NOT_SHOWN).any(axis=1), (equal == WORSE).any(axis=1)
    return alarms.mean(), worse.mean(), np.mean(np.array(verdicts(doubled))[:, 0] == WORSE)


def main() -> None:
    show("Releases", "False alarms", "Falsely worse", "A doubled λ is shown")
    for cell in (cell for cell in CELLS if os.environ.get("CELLS", "") in str(cell)):
        shares = summarise(cell, int(os.environ.get("REPEATS", RELEASES)), cores=-1)
        show(cell, *(f"{share:.1%}" for share in shares))
