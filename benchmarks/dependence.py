"""How often the limits on redundant channels hold, on simulated logs of an hour.

Each channel has its own failures, and may also have those of a common cause. The cause follows the
same process, with ten times the operational times.
"""

import os
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.coverage import Outcome, Trial, estimated, outcome, print_cells
from benchmarks.perception import FRAME_S, PROCESSES, drive, frames, slowed, truth
from lambdamu import solve

CHANNELS = {"a": "a == 1", "b": "b == 1"}
_COMMON_SLOWER = 10


def two_channels(name: str, has_common_cause: bool, rng: np.random.Generator) -> pd.DataFrame:
    a, b = (drive(PROCESSES[name], rng) for _ in CHANNELS)
    common = drive(slowed(PROCESSES[name], _COMMON_SLOWER), rng).failed * has_common_cause
    return pd.DataFrame({"time_s": a.time, "a": a.failed | common, "b": b.failed | common})


def independent_pair(a: dict[str, object], b: dict[str, object]) -> dict[str, object]:
    """A model of two components with these further keys in `fitted`, which is down if both are."""

    def channel(keys: dict[str, object]) -> dict[str, object]:
        ends = {"failure": ("ok", "lost"), "repair": ("lost", "ok")}
        transitions = [
            {"from": origin, "to": target, "fitted": {"event": event, **keys}}
            for event, (origin, target) in ends.items()
        ]
        return {"states": {"ok": {"initial": 1}, "lost": {}}, "transitions": transitions}

    return {"components": {"a": channel(a), "b": channel(b)}, "down": "a == 'lost' and b == 'lost'"}


def dependence(name: str, has_common_cause: bool, rng: np.random.Generator) -> Trial:
    """The two factors; and whether a model that multiplies is stopped, or passes at the truth."""
    own, common = truth(name), truth(name, _COMMON_SLOWER)
    u_own, u_common = own("unavailability"), common("unavailability") * has_common_cause
    u_joint = u_common + (1 - u_common) * u_own**2
    factor = u_joint / (u_common + (1 - u_common) * u_own) ** 2
    common_per_s = common("failure_rate") * has_common_cause
    beta = common_per_s / (common_per_s + own("failure_rate"))

    rates = estimated(two_channels(name, has_common_cause, rng), channel=CHANNELS)
    trial = {"D": outcome(rates.row("dependence_factor"), factor)}
    betas = [row for row in rates.rows if row.quantity == "beta_factor"]
    trial["β"] = outcome(betas[0], beta) if betas else Outcome(True, False, np.inf)
    model = independent_pair(*({"where": {"channel": channel}} for channel in CHANNELS))
    solution = solve(model, rates=rates, require=f"unavailability < {u_joint}")
    is_stopped = any(caveat.code == "channels_dependent" for caveat in solution.caveats)
    return trial | {"stopped, passed": Outcome(is_stopped, solution.met, 0)}


def joint_long_outages(name: str, rng: np.random.Generator) -> Trial:
    """Two independent channels in a model, from one log of a single channel."""
    rates, trial = estimated(drive(PROCESSES[name], rng)), {}
    cycles_s = frames(PROCESSES[name], np.random.default_rng(0), 1_000_000) * FRAME_S
    outages_s, total_s = cycles_s[:, 1], cycles_s.sum()
    for t in (1, 3):
        longer, beyond_s = (outages_s > t + FRAME_S / 2).sum(), np.maximum(outages_s - t, 0).sum()
        right = 2 * longer * beyond_s / (total_s**2 - outages_s.sum() ** 2)
        solution = solve(independent_pair({}, {}), rates=rates, longer_than=t, unit="s")
        trial[f"> {t} s"] = outcome(solution.row("long_outage_rate"), right)
    return trial


_NAMES = ("constant", "heavy tail", "flicker and outages", "flicker only", "bursts", "bad roads")
CELLS = {
    **{f"Independent, {name}": partial(dependence, name, False) for name in _NAMES},
    **{f"Common cause, {name}": partial(dependence, name, True) for name in _NAMES},
    **{f"Model, {n}": partial(joint_long_outages, n) for n in _NAMES if n != "flicker only"},
}


def main() -> None:
    print_cells(CELLS, int(os.environ.get("REPEATS", 200)))
