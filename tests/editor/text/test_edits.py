"""What the drawing and the forms do to a model, and what they must not do to its results."""

import re

import pytest
from support import MODELS, close

import lambdamu
from lambdamu.api.editing import as_mapping, machines_in
from lambdamu.core.errors import InputError
from lambdamu.editor.text import edits, renaming
from lambdamu.editor.text.yaml_text import YamlText


def shipped(name):
    return YamlText((MODELS / f"{name}.yaml").read_text(), name)


def numbers(text):
    options = {"refine": "perception", "step": "100 h"} if "resolution" in text.text else {}
    rows = lambdamu.solve(text.document.data, at="200 h", **options).rows
    return [row.value or 0 for row in rows if row.quantity != "first_failure_share"]


def comments(text):
    return re.findall("#.*", text.text)


@pytest.mark.parametrize("name", ["pedestrian", "vehicle_resolved", "voting_1oo2"])
def test_renaming_everything_changes_no_number_and_no_comment(name):
    before = text = shipped(name)
    for parameter in as_mapping(text.get(("parameters",))):
        text = renaming.rename_parameter(text, ("parameters", parameter), f"the {parameter}")
    for machine in machines_in(text.document.data):
        for state in list(as_mapping(text.get((*machine, "states"))))[-2:]:
            text = renaming.rename_state(text, (*machine, "states", state), f"{state}'s")
    for machine in reversed(machines_in(text.document.data)[1:]):
        if machine[-1] != "perception":
            text = renaming.rename_component(text, machine, f"{machine[-1]}-2")
    assert numbers(text) == close(numbers(before), 1e-9)
    assert comments(text) == comments(before) and "`the " in text.text


def test_a_state_is_renamed_only_in_its_own_component():
    text = renaming.rename_state(
        shipped("voting_1oo2"), ("components", "b", "states", "undetected"), "x"
    )
    assert "  or count(a == 'undetected', b == 'x')\n" in text.text
    assert list(text.get(("components", "a", "states"))) == ["ok", "detected", "undetected"]
    text = renaming.rename_state(
        shipped("voting_1oo2"), ("components", "a", "states", "undetected"), "x"
    )
    assert "count(a == 'x', b == 'x')" in text.text and "common == 'undetected'" in text.text


@pytest.mark.parametrize(
    ("rename", "path", "name", "words"),
    [
        (renaming.rename_state, ("components", "a", "states", "ok"), "lost", "already"),
        (renaming.rename_state, ("components", "a", "states", "ok"), "", "empty"),
        (renaming.rename_state, ("components", "a", "states", "ok"), "up", "compares the names"),
        (renaming.rename_component, ("components", "a"), "speed", "already"),
        (renaming.rename_parameter, ("parameters", "speed"), "v", "meaning of its own"),
        (renaming.rename_parameter, ("parameters", "k"), "h", "meaning of its own"),
    ],
)
def test_a_name_that_could_change_the_model_is_refused(rename, path, name, words):
    text = """
        parameters: {speed: 50 km/h, k: 2}
        components: {a: {states: {ok: {}, lost: {}}}, b: {states: {ok: {}, lost: {}}}}
        down: a == b
        loss: 1/k
    """
    with pytest.raises(InputError, match=words):
        rename(YamlText(text, "m"), path, name)


def test_a_deleted_state_takes_its_transitions_and_leaves_shares_to_the_user():
    text = edits.set_positions(shipped("pedestrian"), {"S5": (1.4, 2), "S6": (3, 4)})
    text = edits.delete_state(text, ("states", "S5"))
    assert "S5" not in text.text and len(text.get(("transitions",))) == 12 - 3
    with pytest.raises(InputError, match=r"shares sum to 0\.9"):
        numbers(text)


def test_positions_change_no_number_and_leave_no_trace():
    before = shipped("pedestrian")
    text = edits.set_positions(
        edits.set_positions(before, {"S1": (5, 5), "S2": (0, 9)}), {"S1": (-7.2, 1e3)}
    )
    assert text.text.endswith("positions:\n  S1: [-7, 1000]\n  S2: [0, 9]\n")
    assert numbers(text) == numbers(before) and edits.clear_positions(text, ()).text == before.text


def test_a_new_time_or_share_has_no_number_until_one_is_typed():
    first = ("transitions", 0)
    text = edits.set_time(shipped("pedestrian"), first, "uniform", [None, None])
    text = edits.add_target(edits.set_amount(text, (*first, "uniform", 1), " 3 s"), first, "S3")
    assert "- {from: S1, to: {S2: null, S3: null}, uniform: [null, 3 s]}\n" in text.text
    text = edits.set_time(edits.delete_target(text, first, "S3"), first, "rate", "0.7/h")
    assert text.text == shipped("pedestrian").text


def test_a_list_of_times_grows_by_lines_and_is_parted_outside_brackets():
    text = edits.set_amount_list(YamlText("t:\n- 3 h  # ticket\n", "m"), ("t",), "3 h, max(a, b),")
    assert text.text == 't:\n- 3 h  # ticket\n- "max(a, b)"\n'


def test_parameters_begin_above_the_states_and_their_comment():
    text = edits.add_parameter(YamlText("name: x\n# the states\nstates: {a: {}}\n", "m"))
    assert text.text == "name: x\nparameters:\n  p1: null\n# the states\nstates: {a: {}}\n"
