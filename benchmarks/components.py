"""Times whole processes: coupled components against Storm, and sixty independent components."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import lambdamu
from benchmarks.measuring import LAMBDAMU, show, whole_processes

STORM = """
import json, sys, stormpy
program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
queries = stormpy.parse_properties('P=? [F[10,10] "down"]; S=? ["down"]', program)
model = stormpy.build_model(program, queries)
results = (stormpy.model_checking(model, q, only_initial_states=True) for q in queries)
print(json.dumps({"values": [r.get_value(model.initial_states[0]) for r in results]}))
"""


def many_components(count: int, coupling: str | None = "star") -> dict[str, Any]:
    """A model of `count` components that is down when three have failed.

    A component fails ten times as fast while another has failed. That other is the first component
    in a "star", and the one before it in a "ring". Without a `coupling` they are independent.
    """
    components = {}
    for i in range(count):
        failure = 0.001 * (1 + i % 5)
        transitions = [
            {"from": "ok", "to": "failed", "rate": f"{failure}/h"},
            {"from": "failed", "to": "ok", "rate": f"{0.5 * (1 + i % 3)}/h"},
        ]
        if coupling == "ring" or (coupling and i):
            when = f"c{(i - 1) % count if coupling == 'ring' else 0} == 'failed'"
            transitions.append(
                {"from": "ok", "to": "failed", "rate": f"{9 * failure}/h", "when": when}
            )
        components[f"c{i}"] = {
            "states": {"ok": {"initial": 1}, "failed": {}},
            "transitions": transitions,
        }
    failed = ", ".join(f"{name} == 'failed'" for name in components)
    return {"components": components, "down": f"count({failed}) >= 3"}


def compare(count: int, coupling: str | None, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        model, exported = Path(folder, "m.yaml"), Path(folder, "m.prism")
        model.write_text(json.dumps(many_components(count, coupling)))
        solve = [*LAMBDAMU, "solve", model, "--at", "10h", "--json"]
        if coupling is None:
            show(f"{count} independent components", *whole_processes(solve, repeats=repeats))
            return
        lambdamu.export_to(model, "prism", exported)
        ours, storm = whole_processes(
            solve, [sys.executable, "-c", STORM, exported], repeats=repeats
        )
    rows = ours.result["results"]
    by_time = {row["time"]: row["value"] for row in rows if row["quantity"] == "unavailability"}
    pairs = zip((by_time[10], by_time[None]), storm.result["values"], strict=True)
    assert all(abs(value / reference - 1) < 1e-3 for value, reference in pairs), storm
    show(f"A {coupling} of {count}", ours, storm, f"{storm.seconds / ours.seconds:.1f}")


def main() -> None:
    show("Components", "lambdamu", "Storm", "× faster")
    compare(60, None, repeats=3)
    compare(18, "ring", repeats=3)
    compare(20, "star", repeats=1)
