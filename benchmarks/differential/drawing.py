"""Random models, as the dictionaries that `lambdamu.solve` takes. All times are in seconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Model = dict[str, Any]
EXPONENTIAL, ERLANG = ("rate",), ("rate", "erlang", "erlang")
ANY_TIME = ("rate", "rate", "after", "weibull", "lognormal", "lomax", "uniform", "gamma")
WITH_OBSERVED = (*ANY_TIME, "after", "empirical", "empirical", "empirical")


def timing(rng: np.random.Generator, families: Sequence[str], decades: float) -> Model:
    """A random time from one of `families`, with a scale between 1 s and 10^decades s."""
    scale_s = 10 ** rng.uniform(0, decades)
    scale = f"{scale_s:.6g} s"
    family = str(rng.choice(families))
    if family == "empirical":
        lengths_s = scale_s * 10 ** rng.uniform(-1.5, 0.3, rng.choice([3, 8, 30]))
        return {family: [f"{length_s:.6g} s" for length_s in lengths_s]}
    return {
        family: {
            "rate": f"{1 / scale_s:.6g}/s",
            "after": scale,
            "erlang": {"phases": int(rng.choice([2, 3, 5])), "mean": scale},
            "weibull": {"shape": float(rng.choice([0.6, 1.5, 3])), "scale": scale},
            "lognormal": {"sigma": float(rng.choice([0.3, 1.2])), "median": scale},
            "lomax": {"shape": float(rng.choice([2.2, 4])), "scale": scale},
            "uniform": [f"{scale_s / 2:.6g} s", scale],
            "gamma": {"shape": float(rng.choice([0.5, 2.5])), "scale": scale},
        }[family]
    }


def machine(
    rng: np.random.Generator, families: Sequence[str], decades: float, most_states: int = 4
) -> Model:
    """A flat model: a ring of states with some further transitions.

    The last state is down. In three models out of ten, nothing leaves it.
    """
    size = int(rng.integers(2, most_states + 1))
    origins = range(size - 1) if rng.random() < 0.3 else range(size)
    pairs = [(i, (i + 1) % size) for i in origins]
    pairs += [(origin, int(rng.integers(size))) for origin, _ in pairs if rng.random() < 0.5]
    states: Model = {f"s{i}": {"loss": float(i % 2)} for i in range(size)}
    states["s0"]["initial"] = 1
    states[f"s{size - 1}"]["down"] = True
    moves = [{"from": f"s{a}", "to": f"s{b}", **timing(rng, families, decades)} for a, b in pairs]
    return {"states": states, "transitions": moves}


def tied_to_another(flat: Model) -> Model:
    """`flat` as the component x, under a guard that always holds and so leaves no exact method."""
    first, *others = flat["transitions"]
    moves = [{"from": a, "to": b, "rate": "0.01/s"} for a, b in ("ab", "ba")]
    return {
        "components": {
            "x": flat | {"transitions": [first | {"when": "other in ('a', 'b')"}, *others]},
            "other": {"states": {"a": {"initial": 1}, "b": {}}, "transitions": moves},
        }
    }


def as_statechart(flat: Model, needs_phases: bool) -> Model:
    """`flat` as a statechart, until it is first down. It must have no loop on a single state.

    If it `needs_phases`, an idle delay keeps its age throughout, which changes no result.
    """
    states = {
        name: {"initial": "initial" in state, "critical": "down" in state}
        for name, state in flat["states"].items()
    }
    delays, moves = {}, []
    for number, move in enumerate(flat["transitions"]):
        delays[f"d{number}"] = {key: x for key, x in move.items() if key not in ("from", "to")}
        moves.append({"from": move["from"], "to": move["to"], "on": f"d{number}"})
    if needs_phases:
        delays["idle"] = {"erlang": {"phases": 2, "mean": "1e9 h"}, "start": ["init"]}
    return {"statechart": {"states": states, "delays": delays, "transitions": moves}}


def system(
    rng: np.random.Generator, families: Sequence[str], decades: float, coupling: float
) -> Model:
    """Two or three components. Each transition reads another with the probability `coupling`."""
    names = ["p", "q", "r"][: rng.integers(2, 4)]
    components = {name: machine(rng, families, decades, most_states=3) for name in names}
    for name, component in components.items():
        for move in (move for move in component["transitions"] if rng.random() < coupling):
            move["when"] = f"{rng.choice([n for n in names if n != name])} != 's1'"
        for state in component["states"].values():
            state.pop("down", None)
    failed = ", ".join(f"{name} == '{list(components[name]['states'])[-1]}'" for name in names)
    return {
        "components": components,
        "down": f"count({failed}) >= {rng.integers(1, 3)}",
        "loss": "3 * (p == 's1' and q != 's0')",
    }


def under_clocks(rng: np.random.Generator, decades: float) -> Model:
    """An exponential `system`, some of whose transitions wait for one or two periodic clocks."""
    model = system(rng, EXPONENTIAL, decades, coupling=0.2)
    moves = [
        move for component in model["components"].values() for move in component["transitions"]
    ]
    for clock in ["early", "late"][: rng.integers(1, 3)]:
        ring = [("first", "off"), ("off", "on"), ("on", "off")]
        model["components"][clock] = {
            "states": {"first": {"initial": 1}, "off": {}, "on": {}},
            "transitions": [
                {"from": a, "to": b, "after": f"{rng.integers(1, 9)} s"} for a, b in ring
            ],
        }
        for move in (move for move in moves if rng.random() < 0.4):
            move["when"] = f"{clock} == 'on'"
    if rng.random() < 0.3:
        model["down"] += " or (early == 'on' and p == 's1')"
    return model
