"""Small statecharts beside their flat models, and the train hand-over with four segments."""

import json
import tempfile
from pathlib import Path
from typing import Any

import lambdamu
from benchmarks.measuring import LAMBDAMU, measure, show, whole_processes

Move = tuple[str, str, dict[str, Any]]


def train_handover(segments: int, speeds: int, phases: int) -> dict[str, Any]:
    """The chart of data/models/train_handover.yaml, for any size."""
    regions: dict[str, Any] = {
        "trains": {"states": {"moving": {"initial": True}, "braking": {"critical": True}}}
    }
    delays: dict[str, Any] = {"arrival": {"rate": "0.4/h"}}
    brake = {"from": "moving", "to": "braking"}
    moves = [brake | {"on": "arrival", "when": "not track1.free"}]

    def may_leave(i: int) -> str:
        return f"track{i}.waiting and link{i}.up" + f" and track{i + 1}.free" * (i < segments)

    for i in range(1, segments + 1):
        passing = [f"speed{k}" for k in range(1, speeds + 1)]
        regions[f"track{i}"] = {
            "states": {"free": {"initial": True}, "waiting": {}, **dict.fromkeys(passing)}
        }
        regions[f"link{i}"] = {"states": {"up": {"initial": True}, "lost": {}}}
        delays |= {
            f"loss{i}": {"rate": "0.001/h"},
            f"restore{i}": {"rate": "10/h"},
            f"timer{i}": {"rate": "3/h"},
        }
        moves += [
            {"from": f"link{i}.up", "to": f"link{i}.lost", "on": f"loss{i}"},
            {"from": f"link{i}.lost", "to": f"link{i}.up", "on": f"restore{i}"},
            {"from": f"track{i}.waiting", "to": f"track{i}.free", "when": may_leave(i)},
            brake | {"on": f"timer{i}", "when": f"track{i}.waiting"},
        ]
        for k, speed in enumerate(passing):
            delays[f"pass{i}_{speed}"] = {
                "erlang": {"phases": phases, "mean": f"1 h / {1 + k / 2}"}
            }
            entering = {"when": may_leave(i - 1)} if i > 1 else {"on": "arrival"}
            moves += [
                {"from": f"track{i}.free", "to": f"track{i}.{speed}", **entering},
                {"from": f"track{i}.{speed}", "to": f"track{i}.waiting", "on": f"pass{i}_{speed}"},
            ]
    return {"statechart": {"parallel": regions, "delays": delays, "transitions": moves}}


def worst_case(segments: int, speeds: int, phases: int) -> str:
    found = lambdamu.solve(train_handover(segments, speeds, phases), at=[1, 5, 10])
    worst = ", ".join(f"{found.row('reach_max', time=time).value:.7f}" for time in (1, 5, 10))
    return f"{worst}; {[size['states'] for size in found.details['sizes']]} states"


def outage(repair: dict[str, Any], limit: dict[str, Any]) -> list[Move]:
    """An outage whose `repair` races a `limit`."""
    return [("ok", "lost", {"rate": "1/h"}), ("lost", "ok", repair), ("lost", "crash", limit)]


def in_both_forms(moves: list[Move]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A statechart and the equal flat model, which run from the first state until the last."""
    first, *_, last = names = list(dict.fromkeys(name for a, b, _ in moves for name in (a, b)))
    chart = {
        "states": {name: {"initial": name == first, "critical": name == last} for name in names},
        "delays": {f"d{i}": time for i, (_, _, time) in enumerate(moves)},
        "transitions": [{"from": a, "to": b, "on": f"d{i}"} for i, (a, b, _) in enumerate(moves)],
    }
    flat = {
        "states": {name: {"initial": int(name == first), "down": name == last} for name in names},
        "transitions": [{"from": a, "to": b, **time} for a, b, time in moves],
    }
    return {"statechart": chart}, flat


def beside_the_flat_model(name: str, moves: list[Move]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "chart.yaml"), Path(folder, "flat.yaml")]
        for path, model in zip(paths, in_both_forms(moves), strict=True):
            path.write_text(json.dumps(model))
        commands = ([*LAMBDAMU, "solve", path, "--at", "10000h", "--json"] for path in paths)
        runs = whole_processes(*commands, repeats=3)
    cells = []
    for run, quantity in zip(runs, ("reach_max", "unreliability"), strict=True):
        (value,) = (row["value"] for row in run.result["results"] if row["quantity"] == quantity)
        cells.append(f"{run}: {quantity} {value:.7f}")
    show(f"{name}, as a statechart and as a flat model", *cells)


def main() -> None:
    stiff = outage({"rate": "3600/h"}, {"rate": "1/h"})
    beside_the_flat_model("Three states over 10,000 h", stiff)
    deadline = outage({"weibull": {"shape": 0.7, "scale": "0.1 s"}}, {"after": "3 s"})
    beside_the_flat_model("A Weibull repair against a deadline over 10,000 h", deadline)
    for name, size in (
        ("4 segments, 2 speeds, Erlang", (4, 2, 5)),
        ("4 segments, 3 speeds", (4, 3, 1)),
    ):
        found = measure(worst_case, *size, imports=["lambdamu.api.analyses"])
        show(name, found, found.result)
