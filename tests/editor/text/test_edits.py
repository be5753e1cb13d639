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
        (renaming.rename_state, ("components", "a", "states", "ok"), "2/h", "reads as a value"),
        (renaming.rename_component, ("components", "a"), "10 s", "reads as a value"),
        (renaming.rename_component, ("components", "a"), "0,5/h", "reads as a value"),
        (renaming.rename_parameter, ("parameters", "k"), "0.05/hh", "reads as a value"),
        (renaming.rename_parameter, ("parameters", "k"), "1 000 h", "reads as a value"),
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


@pytest.mark.parametrize(
    "name", ["0.05/h", "0,05/h", "3", "1e-9", "50 FIT", "10s", "50 km/h", "1/(2 h)", "5%", "true"]
)
def test_a_name_that_reads_as_a_value_is_refused_here_and_in_a_file(name, write):
    pilot = shipped("highway_pilot")
    with pytest.raises(InputError, match="reads as a value"):
        renaming.rename_parameter(pilot, ("parameters", "bad_condition"), name)
    with pytest.raises(InputError, match="reads as a value") as refusal:
        lambdamu.load_model(write(pilot.text.replace("bad_condition", f'"{name}"'), "m.yaml"))
    assert refusal.value.place.line == 7 and refusal.value.remedy


def test_arithmetic_is_no_name_and_a_word_with_digits_is_one():
    pilot, parameter = shipped("highway_pilot"), ("parameters", "bad_condition")
    with pytest.raises(InputError, match="reads as a value"):
        renaming.rename_parameter(pilot, parameter, "2 * fault")
    for name in ("2oo3", "5g loss", "rain-75", "e5"):
        assert numbers(renaming.rename_parameter(pilot, parameter, name)) == numbers(pilot)


TIMES = "states: {a: {initial: 1}, b: {down: true}}\ntransitions:\n- from: a\n  to: b\n  empirical:"
EMPIRICAL = ("transitions", 0, "empirical")


@pytest.mark.parametrize("typed", ["0,5 s", "2 s, 0,5 s", ",5 s", "0,25 s,3 s", "1,000 s"])
def test_a_decimal_comma_parts_no_times(typed):
    text = edits.set_amount_list(YamlText(TIMES, "m"), EMPIRICAL, typed)
    with pytest.raises(InputError, match="decimal point"):
        numbers(text)


@pytest.mark.parametrize(("times", "met"), [("0,5 s", False), ("0, 5 s", True), ("0 s,5 s", True)])
def test_a_decimal_comma_in_a_list_of_the_file_gives_no_pass(times, met, write):
    assert lambdamu.solve(write(f"{TIMES} [{times}]", "m.yaml"), require="mttf > 2 s").met == met


@pytest.mark.parametrize(
    ("typed", "lines"),
    [
        ("3 s, 5 s, 9 s", ["# first", "- 3 s  # a", "- 5 s  # b", "# last", "- 9 s  # c"]),
        ("4 s, 4 s, 9 s", ["# first", "- 4 s  # a", "- 4 s  # b", "# last", "- 9 s  # c"]),
        ("3 s,9 s", ["# first", "- 3 s  # a", "# last", "- 9 s  # c"]),
        ("1 s, 3 s, 9 s", ["- 1 s", "# first", "- 3 s  # a", "# last", "- 9 s  # c"]),
        (
            "3 s, 4 s, 5 s, 9 s",
            ["# first", "- 3 s  # a", "- 4 s  # b", "- 5 s", "# last", "- 9 s  # c"],
        ),
    ],
)
def test_each_item_of_a_list_keeps_its_comments(typed, lines):
    def with_items(lines):
        return TIMES + "".join(f"\n    {line}" for line in lines) + "\n"

    before = with_items(["# first", "- 3 s  # a", "- 4 s  # b", "# last", "- 9 s  # c"])
    assert edits.set_amount_list(YamlText(before, "m"), EMPIRICAL, typed).text == with_items(lines)


@pytest.mark.parametrize("head", ["|  # why\n  ", "|-\n  ", ">\n  ", ">-\n  ", "", "\n  "])
@pytest.mark.parametrize(("old", "new"), [("lid", "lidar"), ("cam", "a cam"), ("== 1", "== 12")])
def test_typing_in_a_string_of_several_lines_keeps_its_lines(head, old, new):
    before = YamlText(f"down: {head}cam and\n  lid == 1\nname: x\n", "m")
    shown = before.as_typed(("down",))
    assert shown.split() == ["cam", "and", "lid", "==", "1"]
    after = edits.set_string(before, ("down",), shown.replace(old, new))
    assert after.text == before.text.replace(old, new)


@pytest.mark.parametrize("written", ["|\n  a\n  b", ">-\n  a\n  b", "a", '"a\\tb\n  c"'])
def test_a_line_can_be_added_to_a_string_in_any_style(written):
    before = YamlText(f"down: {written}\n", "m")
    typed = before.as_typed(("down",)) + "\nor d"
    assert edits.set_string(before, ("down",), typed).as_typed(("down",)) == typed


def test_times_may_be_pasted_from_a_spreadsheet():
    text = edits.set_amount_list(
        YamlText(f"{TIMES} [1 s]", "m"), EMPIRICAL, "3 s\n4 s\t0,5 s; 6 s\n"
    )
    assert text.get(EMPIRICAL) == ["3 s", "4 s", "0,5 s", "6 s"]
