"""The train hand-over with four segments, from statechart to answer."""

from typing import Any

import lambdamu
from benchmarks.measuring import measure, show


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


def main() -> None:
    for name, size in (
        ("4 segments, 2 speeds, Erlang", (4, 2, 5)),
        ("4 segments, 3 speeds", (4, 3, 1)),
    ):
        found = measure(worst_case, *size, imports=["lambdamu.api.analyses"])
        show(name, found, found.result)
