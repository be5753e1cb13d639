"""Twenty coupled components (1,048,576 states) against Storm, and sixty independent ones."""

import tempfile
from pathlib import Path
from typing import Any

import lambdamu
from benchmarks.measuring import measure, show


def many_components(count: int, coupled: bool = True) -> dict[str, Any]:
    """Down with three failed. If `coupled`, all fail ten times as fast while the first has."""
    components = {}
    for i in range(count):
        failure = 0.001 * (1 + i % 5)
        transitions = [
            {"from": "ok", "to": "failed", "rate": f"{failure}/h"},
            {"from": "failed", "to": "ok", "rate": f"{0.5 * (1 + i % 3)}/h"},
        ]
        if i and coupled:
            transitions.append(
                {"from": "ok", "to": "failed", "rate": f"{9 * failure}/h", "when": "c0 == 'failed'"}
            )
        components[f"c{i}"] = {
            "states": {"ok": {"initial": 1}, "failed": {}},
            "transitions": transitions,
        }
    failed = ", ".join(f"{name} == 'failed'" for name in components)
    return {"components": components, "down": f"count({failed}) >= 3"}


def ours(count: int, coupled: bool) -> list[Any]:
    solution = lambdamu.solve(many_components(count, coupled), at="10h")
    return [solution.row("unavailability", time=time).value for time in (10, None)]


def storm(path: Path) -> list[float]:
    import stormpy

    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    queries = stormpy.parse_properties('P=? [F[10,10] "down"]; S=? ["down"]', program)
    model = stormpy.build_model(program, queries)
    return [
        stormpy.model_checking(model, q, only_initial_states=True).get_value(
            model.initial_states[0]
        )
        for q in queries
    ]


def main() -> None:
    imports = ["lambdamu.api.solve"]
    show("60 independent components", measure(ours, 60, False, imports=imports))
    found = measure(ours, 20, True, imports=imports)
    errors = [
        abs(x / known - 1)
        for x, known in zip(found.result, (2.0424664469e-4, 2.069587532e-4), strict=True)
    ]
    show("20 coupled components", found, f"relative error {max(errors):.0e}")
    with tempfile.TemporaryDirectory() as folder:
        lambdamu.export_to(many_components(20), "prism", Path(folder, "m.prism"))
        theirs = measure(storm, Path(folder, "m.prism"), imports=["stormpy"])
    assert all(abs(a / b - 1) < 1e-3 for a, b in zip(found.result, theirs.result, strict=True)), (
        theirs
    )
    show("Storm on the same", theirs, f"{theirs.seconds / found.seconds:.0f} times as long")
