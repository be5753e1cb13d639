"""Reading a CTMC in Storm's DRN format as a model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.files import PathLike, read_document
from lambdamu.core.units import NUMBER
from lambdamu.models.machine import MOST_MACHINE_STATES

DOWN_LABELS = {"down", "failed", "fail"}
LOSS_REWARD = "loss"
_VALUE = rf"{NUMBER}(?:/[1-9]\d*)?"
_REWARDS = rf"(?:\[\s*((?:{_VALUE}\s*(?:,\s*)?)*+)\])?"
_STATE = re.compile(rf"state (\d+)\s*(?:![^\s[]+)?\s*{_REWARDS}([^][]*)")
_ACTION = re.compile(rf"action\b[^[]*{_REWARDS}")
_RATE = re.compile(rf"(\d+)\s*:\s*({_VALUE})")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class _State:
    """`rewards` are earned over time, and `action_rewards` on leaving; one for each reward."""

    labels: set[str]
    rewards: list[float]
    action_rewards: list[float] = field(default_factory=list)
    rates: list[tuple[str, float]] = field(default_factory=list)


def load_drn(path: PathLike, reward: str | None = None, down_label: str | None = None) -> Document:
    """`reward` names the loss and `down_label` the down states, unless the usual names do."""
    text, sha256 = read_document(path)
    unit = re.search(r"^// Unit of time: (s|min|h|d)\b", text, re.M)
    kind = re.search(r"^@type:(.*)", text, re.M)
    if not kind or kind[1].strip() != "CTMC" or "@model" not in text:
        raise InputError("is not a CTMC in DRN.", "It needs @type: CTMC and @model.", f"{path}:1")
    head, _, body = text.partition("@model")
    states = _read_states(body, head.count("\n") + 1, path)
    declared = re.search(r"@nr_states\s+(\d+)", head)
    initial = sum("init" in state.labels for state in states.values())
    if (declared and int(declared[1]) != len(states)) or initial != 1:
        raise InputError(
            "lacks states that it declares, or has not exactly one init.",
            "Export it again.",
            str(path),
        )
    names = re.search(r"^@reward_models[ \t\r]*\n([^@\n]*)", head, re.M)
    losses, on_the_loss = _losses(states, names[1].split() if names else [], reward, path)
    down, on_being_down = _down_labels(states, down_label)
    on_the_unit = [] if unit else ["DRN has no unit of time; the rates are taken as per hour."]
    model = {
        "caveats": [*on_the_unit, *on_being_down, *on_the_loss],
        "states": {
            name: {"initial": int("init" in s.labels), "down": bool(s.labels & down), "loss": loss}
            for (name, s), loss in zip(states.items(), losses, strict=True)
        },
        "transitions": [
            {"from": name, "to": target, "rate": f"{rate!r}/{unit[1] if unit else 'h'}"}
            for name, state in states.items()
            for target, rate in state.rates
        ],
    }
    return Document(model, str(path), sha256)


def refuse_drn_names(reward: str | None, down_label: str | None) -> None:
    """For a model that is no DRN file."""
    if reward is not None or down_label is not None:
        raise InputError("--reward and --down-label are for .drn files.", "Leave them out.")


def _read_states(body: str, first_line: int, path: PathLike) -> dict[str, _State]:
    states, current = dict[str, _State](), None
    for number, line in enumerate(map(str.strip, body.split("\n")), first_line):
        state = _STATE.fullmatch(line)
        if state and f"s{state[1]}" not in states and len(states) < MOST_MACHINE_STATES:
            labels = {in_quotes or plain for in_quotes, plain in _LABEL.findall(state[3])}
            states[f"s{state[1]}"] = current = _State(labels, _numbers(state[2]))
        elif current and (rate := _RATE.fullmatch(line)):
            current.rates.append((f"s{rate[1]}", _number(rate[2])))
        elif current and (action := _ACTION.fullmatch(line)):
            current.action_rewards = _numbers(action[1])
        elif line and not line.startswith("//"):
            raise InputError(
                f"{quoted(line)} cannot be read.",
                f"Expected a new state (at most {MOST_MACHINE_STATES:,}), an action, or TARGET : "
                "RATE.",
                f"{path}:{number}",
            )
    return states


def _losses(
    states: dict[str, _State], names: Sequence[str], wanted: str | None, path: PathLike
) -> tuple[list[float], list[str]]:
    """The loss of each state, and caveats on how it was chosen."""
    if wanted is not None and wanted not in names:
        cause = f"{path} has no reward {quoted(wanted)}."
        raise InputError(cause, choose_from(wanted, names, "rewards"), "--reward")
    count = max(len(names), *(len(state.rewards) for state in states.values()))
    name, caveats = wanted or (LOSS_REWARD if LOSS_REWARD in names else None), []
    if name is None and count > 1:
        return [0.0] * len(states), [
            f"None of the rewards {listed(names)} is called {LOSS_REWARD}, so there is no risk. "
            "Name one with --reward."
        ]
    if name is None and names:
        caveats.append(f"The only reward, {quoted(names[0])}, is taken as the loss.")
    position = names.index(name) if name else 0
    for number, state in states.items():
        if state.rewards and len(state.rewards) != count:
            cause = f"state {number[1:]} has {len(state.rewards)} of {count} rewards."
            raise InputError(cause, "Export it again.", str(path))
    if any(any(state.action_rewards[position : position + 1]) for state in states.values()):
        caveats.append("The loss is that of the states; the rewards of actions are left out.")
    return [s.rewards[position] if s.rewards else 0.0 for s in states.values()], caveats


def _down_labels(states: dict[str, _State], wanted: str | None) -> tuple[set[str], list[str]]:
    """The labels of the down states, and a caveat if there is none."""
    known = sorted({label for state in states.values() for label in state.labels})
    if wanted is not None and wanted not in known:
        cause = f"No state has the label {quoted(wanted)}."
        raise InputError(cause, choose_from(wanted, known, "labels"), "--down-label")
    down = DOWN_LABELS.intersection(known) if wanted is None else {wanted}
    return down, [
        "No state is labelled down, failed or fail, so there is no unavailability. Name one of "
        f"{listed(known)} with --down-label."
    ] * (not down)


def _numbers(text: str | None) -> list[float]:
    return [_number(part) for part in re.findall(_VALUE, text or "")]


def _number(text: str) -> float:
    above, _, below = text.partition("/")
    return float(above) / float(below or 1)
