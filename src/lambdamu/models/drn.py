"""Reading a continuous-time Markov chain (CTMC) in Storm's DRN format as a model.

After a head that ends in `@model`, a DRN file lists each state with its rewards and labels, its one
action, and the rate to each target:

    state 0 !1 [1, 0] init
        action 0
            1 : 0.5

The chain becomes a flat model whose states are called s0, s1 and so on. One reward is the loss, and
a label marks the down states.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from lambdamu.core.documents import Document
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.files import PathLike, read_document
from lambdamu.core.units import NUMBER
from lambdamu.models.machine import MOST_MACHINE_STATES

_DOWN_LABELS = {"down", "failed", "fail"}
_LOSS_REWARD = "loss"
# A decimal number, or a fraction such as 1/3.
_VALUE = rf"{NUMBER}(?:/[1-9]\d*)?"
_REWARDS = rf"(?:\[\s*((?:{_VALUE}\s*(?:,\s*)?)*+)\])?"
# The groups are the state's number, its rewards and its labels. The exit rate after ! is skipped.
_STATE = re.compile(rf"state (\d+)\s*(?:![^\s[]+)?\s*{_REWARDS}([^][]*)")
_ACTION = re.compile(rf"action\b[^[]*{_REWARDS}")
_RATE = re.compile(rf"(\d+)\s*:\s*({_VALUE})")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class _State:
    """A state of the file, with its `rates` to other states.

    `rewards` are earned over time, and `action_rewards` on leaving the state. Each list has one
    number for each reward of the file.
    """

    labels: set[str]
    rewards: list[float]
    action_rewards: list[float] = field(default_factory=list)
    rates: list[tuple[str, float]] = field(default_factory=list)


def load_drn(path: PathLike, reward: str | None = None, down_label: str | None = None) -> Document:
    """Read a DRN file as a document with the keys of a model file.

    `reward` names the reward that is the loss, and `down_label` the label of the down states. By
    default the usual names are looked for.
    """
    text, sha256 = read_document(path)
    model_type = re.search(r"^@type:(.*)", text, re.M)
    if not model_type or model_type[1].strip() != "CTMC" or "@model" not in text:
        raise InputError("is not a CTMC in DRN.", "It needs @type: CTMC and @model.", f"{path}:1")
    head, _, body = text.partition("@model")
    states = _read_states(body, head.count("\n") + 1, path)
    declared = re.search(r"@nr_states\s+(\d+)", head)
    initial_count = sum("init" in state.labels for state in states.values())
    if (declared and int(declared[1]) != len(states)) or initial_count != 1:
        cause = "lacks states that it declares, or has not exactly one state labelled init."
        raise InputError(cause, "Export it again.", str(path))
    names = re.search(r"^@reward_models[ \t\r]*\n([^@\n]*)", head, re.M)
    losses, loss_caveats = _losses(states, names[1].split() if names else [], reward, path)
    down, down_caveats = _down_labels(states, down_label)
    # Our export writes the unit into a comment.
    unit = re.search(r"^// Unit of time: (s|min|h|d)\b", text, re.M)
    unit_caveats = [] if unit else ["DRN has no unit of time; the rates are taken as per hour."]
    model = {
        "caveats": [*unit_caveats, *down_caveats, *loss_caveats],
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
    """Refuse --reward and --down-label. Callers use this for a model that is not a DRN file."""
    if reward is not None or down_label is not None:
        raise InputError("--reward and --down-label are for .drn files.", "Leave them out.")


def _read_states(body: str, first_line: int, path: PathLike) -> dict[str, _State]:
    states: dict[str, _State] = {}
    current = None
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
            new_state = f"a new state (at most {MOST_MACHINE_STATES:,})"
            remedy = f"Expected {new_state}, an action, or TARGET : RATE."
            raise InputError(f"{quoted(line)} cannot be read.", remedy, f"{path}:{number}")
    return states


def _losses(
    states: dict[str, _State], names: Sequence[str], wanted: str | None, path: PathLike
) -> tuple[list[float], list[str]]:
    """The loss of each state, and caveats on how it was chosen among the rewards' `names`.

    The loss is the `wanted` reward; else the one called "loss"; else the only one.
    """
    if wanted is not None and wanted not in names:
        cause = f"{path} has no reward {quoted(wanted)}."
        raise InputError(cause, choose_from(wanted, names, "rewards"), "--reward")
    count = max(len(names), *(len(state.rewards) for state in states.values()))
    name = wanted or (_LOSS_REWARD if _LOSS_REWARD in names else None)
    if name is None and count > 1:
        caveat = f"None of the rewards {listed(names)} is called loss, so there is no risk."
        return [0.0] * len(states), [f"{caveat} Name one with --reward."]
    for state_name, state in states.items():
        if state.rewards and len(state.rewards) != count:
            cause = f"state {state_name[1:]} has {len(state.rewards)} of {count} rewards."
            raise InputError(cause, "Export it again.", str(path))
    caveats = []
    if name is None and names:
        caveats.append(f"The only reward, {quoted(names[0])}, is taken as the loss.")
    position = names.index(name) if name else 0
    if any(any(state.action_rewards[position : position + 1]) for state in states.values()):
        caveats.append("The loss is that of the states; the rewards of actions are left out.")
    return [state.rewards[position] if state.rewards else 0.0 for state in states.values()], caveats


def _down_labels(states: dict[str, _State], wanted: str | None) -> tuple[set[str], list[str]]:
    """The labels that mark the down states, and a caveat if there is no such label."""
    known = sorted({label for state in states.values() for label in state.labels})
    if wanted is not None and wanted not in known:
        cause = f"No state has the label {quoted(wanted)}."
        raise InputError(cause, choose_from(wanted, known, "labels"), "--down-label")
    down = _DOWN_LABELS.intersection(known) if wanted is None else {wanted}
    caveat = (
        "No state is labelled down, failed or fail, so there is no unavailability. Name one of "
        f"{listed(known)} with --down-label."
    )
    return down, [] if down else [caveat]


def _numbers(text: str | None) -> list[float]:
    return [_number(part) for part in re.findall(_VALUE, text or "")]


def _number(text: str) -> float:
    numerator, _, denominator = text.partition("/")
    return float(numerator) / float(denominator or 1)
