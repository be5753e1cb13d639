import math

import pytest
from support import close, codes, model_of, value

from lambdamu import InputError, export_to, load_model, solve

PARAMETERS = "parameters: {heat: 20, limit: 100 h, wear: 2/h}\n"
STATES = "states: {ok: {initial: 1}, dead: {down: true}}"


def said(found):
    return " ".join(own.message for own in found.caveats if own.code == "missing_unit")


@pytest.mark.parametrize(
    ("rate", "reading"),
    [
        ("1e-5/h if t < 1000 else 1e-7/h", "1000 is without a unit, and is read in seconds"),
        ("1e-6/h if heat < 85 else 1e-5", "1e-05 is without a unit, and is read per second"),
        ("1e-6/h if wear > 1 else 1e-9/h", "1 is without a unit, and is read per second"),
        ("1e-6/h if heat < 85 else limit", "limit is a time, and is read in seconds"),
        ("min(1e-6/h, 5)", "5 is without a unit, and is read per second"),
        ("1e-6/h * (1 + (t % 24 > 12 h))", "24 is without a unit, and is read in seconds"),
    ],
)
def test_a_number_without_its_unit_is_named_with_its_line(write, rate, reading):
    text = f'{PARAMETERS}{STATES}\ntransitions:\n  - {{from: ok, to: dead, rate: "{rate}"}}\n'
    message = said(solve(write(text, "m.yaml"), at="100s"))
    assert "m.yaml:4: in" in message and reading in message


@pytest.mark.parametrize(
    "rate",
    [
        "wear * (t > 0)",
        "max(0, wear - 1/h)",
        "sqrt(wear / limit)",
        "0 if heat > 85 else wear",
        "wear * (t / limit) ** heat",
    ],
)
def test_units_that_agree_get_no_caveat(write, rate):
    text = f'{PARAMETERS}{STATES}\ntransitions: [{{from: ok, to: dead, rate: "{rate}"}}]'
    assert "missing_unit" not in codes(solve(write(text, "m.yaml"), at=1))


def test_guards_losses_and_settings_have_units_too():
    def guarded(when, **more):
        unit = model_of(
            ("ok", "after 2 h", {"rate": "1/h", "when": when}), ("after 2 h", "ok", "1/h")
        )
        return {
            "parameters": {"limit": "100 h"},
            "components": {"c": unit},
            "down": "c == 'after 2 h'",
        } | more

    bare = solve(guarded("limit > 200"))
    assert value(bare, "unavailability") == close(0.5) and "200 is without" in said(bare)
    with_unit = solve(guarded("limit > 200 h"))
    assert value(with_unit, "unavailability") == 0 and not said(with_unit)
    assert "loss: in" in said(solve(guarded("true", loss="limit * (c == 'ok')")))
    assert "--set" in said(solve(guarded("true"), parameters={"limit": "min(1 h, 1e9)"}))
    chart = {
        "states": {"a": {"initial": True}, "z": {"critical": True}},
        "transitions": [{"from": "a", "to": "z", "when": "limit > 200"}],
    }
    assert said(solve({"parameters": {"limit": "100 h"}, "statechart": chart}, at=1))


@pytest.mark.parametrize("name", ['driver\'s "blind" spot', "a\\b`c' or 'x", "1/h # \n"])
def test_any_name_keeps_its_marks(name, tmp_path):
    unit = model_of(("ok", name, "1/h"), (name, "ok", "3/h"), down=[name], loss={name: 2})
    export_to(unit, "drn", tmp_path / "m.drn")
    for model in ({"components": {"c": unit}}, tmp_path / "m.drn"):
        found = solve(model)
        assert (value(found, "unavailability"), value(found, "risk")) == close((0.25, 0.5))


def drn(rewards, first, second):
    return (
        f"@type: CTMC\n@parameters\n\n@reward_models\n{rewards}\n@nr_states\n2\n@nr_choices\n2\n"
        f"@model\nstate 0 !1 [{first}] init\n\taction 0\n\t\t1 : 1\n"
        f'state 1 !3 [{second}] "not down" broken\n\taction 0\n\t\t0 : 3\n'
    )


def test_a_drn_reward_and_label_are_chosen_by_name(write, run):
    named = write(drn("uptime loss ", "1, 0", "0, 2"), "named.drn")
    assert value(solve(named), "risk") == close(0.5)
    path = write(drn("uptime cost", "1, 0", "0, 2"), "m.drn")
    found = solve(path)
    assert {row.quantity for row in found.rows} == {"probability"}
    assert "--reward" in str(found.caveats) and "--down-label" in str(found.caveats)
    chosen = solve(load_model(path, reward="cost", down_label="broken"), at=1)
    assert value(chosen, "risk") == close(0.5)
    assert value(chosen, "unreliability") == close(-math.expm1(-1))
    assert run("solve", path, "--reward", "uptime", "--require", "risk > 0.7").code == 0
    assert 'Did you mean "cost"' in run("solve", path, "--reward", "costs").err
    with pytest.raises(InputError, match="state 1 has 1 of 2 rewards"):
        solve(write(drn("uptime loss", "1, 0", "2"), "short.drn"))
    with pytest.raises(InputError, match=r"for \.drn files"):
        load_model(model_of(("a", "b", "1/h")), reward="loss")


def test_the_guard_of_a_statechart_takes_units():
    def reached(when):
        chart = {
            "states": {"ok": {"initial": True}, "bad": {"critical": True}},
            "delays": {"fails": {"rate": "1/h"}},
            "transitions": [{"from": "ok", "to": "bad", "on": "fails", "when": when}],
        }
        found = solve({"parameters": {"age": "10 h"}, "statechart": chart}, at=1)
        return value(found, "reach_max") > 0, bool(said(found))

    guards = ("age > 50", "age > 50 h", "age > 5 h")
    assert list(map(reached, guards)) == [(True, True), (False, False), (True, False)]


def test_a_requirement_finds_a_state_with_quotes_in_its_name():
    model = model_of(("a", {"'q'": 0.5, "q": 0.001, 'it\'s "x"': 0.499}, "1/h"))
    names = ("'q'", "q", '"q"', 'it\'s "x"')
    found = solve(model, require=[f"probability({name}) < 0.01" for name in names])
    assert [own.judged for own in found.requirements] == close([0.5, 0.001, 0.001, 0.499])


def test_two_states_with_one_full_name_are_refused():
    components = {"a": model_of(("ok", "b.x", "1/h")), "a.b": model_of(("ok", "x", "1/h"))}
    with pytest.raises(InputError, match="name of states in two components"):
        solve({"components": components})
