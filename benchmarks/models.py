"""Sweeping the Highway Pilot, the long run of 700 states, and a daily rhythm over a year."""

from pathlib import Path

import numpy as np

import lambdamu
from benchmarks.measuring import measure, show

MODELS = Path(__file__).parent.parent / "data" / "models"


def full_sweep() -> int:
    found = lambdamu.sensitivity(MODELS / "highway_pilot.yaml", sweep="all")
    return sum(1 for row in found.rows if row.setting)


def many_states(size: int = 700) -> int:
    """A ring with random short cuts, and a Weibull time in every seventh race."""
    rng = np.random.default_rng(1)
    states = {
        f"s{i}": {"initial": int(i == 0), "down": i % 50 == 49, "loss": i % 3} for i in range(size)
    }
    transitions = [
        {"from": f"s{i}", "to": f"s{to}", "rate": f"{10 ** rng.uniform(-6, 2)}/h"}
        for i in range(size)
        for to in ((i + 1) % size, *rng.integers(size, size=2))
    ] + [
        {"from": f"s{i}", "to": "s0", "weibull": {"shape": 1.5, "scale": f"{i + 1} s"}}
        for i in range(0, size, 7)
    ]
    return len(lambdamu.solve({"states": states, "transitions": transitions}).rows)


def daily_rhythm() -> int:
    transitions = [
        {"from": "ok", "to": "lost", "rate": "1e-3/h * (1 + sin(6.283185307179586 * t / 24 h))"},
        {"from": "lost", "to": "ok", "rate": "60/h"},
    ]
    model = {"states": {"ok": {"initial": 1}, "lost": {"down": True}}, "transitions": transitions}
    return len(lambdamu.solve(model, at="8760h").rows)


def main() -> None:
    imports = ["lambdamu.api.analyses"]
    swept = measure(full_sweep, imports=imports)
    show(f"Highway Pilot, {swept.result} points of a sweep", swept)
    show("700 states: checking the model, long run and MTTF", measure(many_states, imports=imports))
    show("A daily rhythm over a year", measure(daily_rhythm, imports=imports))
