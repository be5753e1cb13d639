"""Reading a CTMC in Storm's DRN format as a model."""

import re
from typing import Any

from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.files import PathLike, read_document
from lambdamu.core.units import NUMBER
from lambdamu.models.machine import MOST_MACHINE_STATES

DOWN_LABELS = {"down", "failed", "fail"}
_VALUE = rf"{NUMBER}(?:/[1-9]\d*)?"
_STATE = re.compile(rf"state (\d+)\s*(?:!\S+)?\s*(?:\[\s*({_VALUE})?[^\]]*\])?(.*)")
_RATE = re.compile(rf"(\d+)\s*:\s*({_VALUE})")


def load_drn(path: PathLike) -> Document:
    """States labelled down, failed or fail are down, and the first state reward is the loss."""
    text, sha256 = read_document(path)
    unit, kind = (
        re.search(r"^// Unit of time: (s|min|h|d)\b", text, re.M),
        re.search(r"^@type:(.*)", text, re.M),
    )
    if not kind or kind[1].strip() != "CTMC" or "@model" not in text:
        raise InputError("is not a CTMC in DRN.", "It needs @type: CTMC and @model.", f"{path}:1")
    head, _, body = text.partition("@model")
    states: dict[str, dict[str, Any]] = {}
    transitions, origin = [], None
    for number, line in enumerate(map(str.strip, body.split("\n")), head.count("\n") + 1):
        if (
            (state := _STATE.fullmatch(line))
            and f"s{state[1]}" not in states
            and len(states) < MOST_MACHINE_STATES
        ):
            origin, labels = f"s{state[1]}", set(state[3].replace('"', " ").split())
            states[origin] = {
                "initial": int("init" in labels),
                "down": bool(labels & DOWN_LABELS),
                "loss": _number(state[2] or "0"),
            }
        elif (rate := _RATE.fullmatch(line)) and origin:
            transitions.append(
                {
                    "from": origin,
                    "to": f"s{rate[1]}",
                    "rate": f"{_number(rate[2])!r}/{unit[1] if unit else 'h'}",
                }
            )
        elif line and not line.startswith(("//", "action")):
            raise InputError(
                f"{quoted(line)} cannot be read.",
                f"Expected a new state (at most {MOST_MACHINE_STATES:,}), an action, or TARGET : "
                "RATE.",
                f"{path}:{number}",
            )
    declared = re.search(r"@nr_states\s+(\d+)", head)
    if (declared and int(declared[1]) != len(states)) or sum(
        s["initial"] for s in states.values()
    ) != 1:
        raise InputError(
            "lacks states that it declares, or has not exactly one init.",
            "Export it again.",
            str(path),
        )
    caveats = [] if unit else ["DRN has no unit of time; the rates are taken as per hour."]
    if not any(state["down"] for state in states.values()):
        caveats.append("No state is labelled down, failed or fail, so there is no unavailability.")
    return Document(
        {"caveats": caveats, "states": states, "transitions": transitions}, str(path), sha256
    )


def _number(text: str) -> float:
    above, _, below = text.partition("/")
    return float(above) / float(below or 1)
