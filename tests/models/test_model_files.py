import json

import jsonschema
import pytest
from ruamel.yaml import YAML
from support import MODELS, ROOT, close, model_of, value

from lambdamu import InputError, load_model, solve
from lambdamu.models.definition import file_schema

HEAD = (
    "format: 1\nparameters: {p: 0.5, r: 2/h}\nstates:\n  on: {initial: 1}\n  off: {down: "
    "true}\ntransitions:\n"
)


@pytest.mark.parametrize(
    ("timing", "mean_s"),
    [
        ("rate: 1e9 FIT", 3600),
        ("rate: p * r + 3/h", 900),
        ("after: 1 / r", 1800),
        ("erlang: {phases: 3, mean: 2 min}", 120),
        ("weibull: {shape: 0.5, scale: 6 s}", 12),
        ("lognormal: {median: 1 s, sigma: 2}", 7.38905609893065),
        ("pareto: {shape: 3, scale: 2 s}", 3),
        ("uniform: [0, 10 s]", 5),
        ("empirical: [1 s, 2 s, 9 s]", 4),
    ],
)
def test_each_way_to_write_a_time(write, timing, mean_s):
    path = write(HEAD + f"  - {{from: on, to: off, {timing}}}", "m.yaml")
    assert value(solve(path, unit="s"), "mttf") == close(mean_s)


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        ("to: of, rate: r", 'Did you mean "off"'),
        ("to: off, rate: 5", "has no unit"),
        ("to: off, rate: 5 s", "is a time, and a rate is needed"),
        ("to: off, rate: r + p", "do not add up"),
        ("to: off, rate: -1/h", "negative"),
        ("to: off, rate: q", "not a parameter"),
        ("to: off, rat: r", 'Did you mean "rate"'),
        ("to: off", "needs one time"),
        ("to: off, rate: r, after: 1 s", "needs one time"),
        ("to: {on: p, off: 0.4}, rate: r", "sum to 0.9"),
        ("to: off, pareto: {shape: 1, scale: 1 s}", "infinite"),
        ("to: off, uniform: [2 s, 1 s]", "ends before"),
        ("to: off, fitted: {event: failure}", "--rates"),
        ("to: off, after: 60 s}\n  - {from: on, to: on, after: 1 min", "with shares"),
    ],
)
def test_bad_transitions_are_refused_with_their_line(write, transition, message):
    with pytest.raises(InputError, match=message) as refusal:
        solve(write(HEAD + f"  - {{from: on, {transition}}}", "m.yaml"))
    assert (
        refusal.value.place.endswith(f"m.yaml:{7 + transition.count(chr(10))}")
        and refusal.value.remedy
    )


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(BOMB, "aliases", id="aliases"),
        ("format: 2\nnew: 1", "format 2"),
        ("", "is empty"),
        ("states: {a: {}}", "no state is initial"),
        ("states: {a: {initial: 0.5}}", "sum to 0.5"),
        ("states: {a: {initial: 1, loss: -1}}", "loss"),
        ("states:\n  a: {}\n  a: {}", "not valid YAML"),
    ],
)
def test_bad_files(write, text, message):
    with pytest.raises(InputError, match=message):
        load_model(write(text, "m.yaml"))


def test_a_loop_without_time_is_refused():
    with pytest.raises(InputError, match="without time passing"):
        solve(model_of(("a", "b", {"after": 0}), ("b", "a", {"after": 0})))


def test_set_needs_a_known_name_and_its_unit():
    for changes, message in (
        ({"takeovr": "1/h"}, "Did you mean"),
        ({"takeover": 1}, "has no unit"),
    ):
        with pytest.raises(InputError, match=message):
            solve(MODELS / "highway_pilot.yaml", parameters=changes)


def test_the_published_schema_is_current():
    schema = json.loads((ROOT / "docs/model.schema.json").read_text())
    assert schema == file_schema().model_json_schema(), "Run: make schema"


def test_the_published_schema_takes_every_example():
    schema = json.loads((ROOT / "docs/model.schema.json").read_text())
    for path in MODELS.glob("*.yaml"):
        jsonschema.validate(YAML(typ="safe").load(path), schema)
