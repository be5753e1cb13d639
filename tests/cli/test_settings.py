import json

import pytest
from support import LANE

from lambdamu import InputError, estimate_rates, read_log

SETTINGS = """
by: [rain]
longer-than: [6s, 12s]
bins: {rain: [50]}
confidence: 0.9
require: unavailability < 0.5
time_unit: s
"""
TYPED = "--by rain --longer-than 6s --longer-than 12s --bins rain=50 --confidence 0.9 --time-unit s"


def test_a_file_gives_what_typing_gives_also_in_python(run, write):
    path = write(SETTINGS, "s.yaml")
    typed = run("estimate", LANE, *TYPED.split(), "--require", "unavailability < 0.5", "--json")
    saved = run("estimate", LANE, "--settings", path, "--json")
    assert (saved.code, saved.out) == (1, typed.out)
    assert estimate_rates(LANE, settings=path).to_dict() == json.loads(typed.out)


def test_typed_options_win_but_requirements_add_up(run, write):
    path = write(SETTINGS + f"logs: {LANE}\njson: true", "s.yaml")
    more = ["--longer-than", "7s", "--require", "unavailability < 1"]
    found = json.loads(run("estimate", "--settings", path, *more).out)
    in_python = estimate_rates(LANE, settings=path, longer_than=7, require=more[-1]).to_dict()
    for result in (found, in_python):
        assert result["settings"]["longer_than"] == [7]
        assert [verdict["met"] for verdict in result["requirements"]] == [False, True]
    assert "no such file" in run("estimate", "other.csv", "--settings", path).err


def test_another_command_passes_over_the_options_and_outputs_of_estimate(run, write, tmp_path):
    rates = write("mine", "rates.json")
    path = write(SETTINGS + f"output: {rates}", "s.yaml")
    found = run("look", LANE, "--settings", path)
    assert found.code == 0 and "by," in found.err and "output" in found.err
    assert run("ingest", LANE, "--settings", path, "-o", tmp_path / "store").code == 0
    assert rates.read_text() == "mine" and read_log(LANE, settings=path).rows_read["all"] == 148


def test_python_takes_the_forms_of_a_batch_too(write):
    path = write("by: rain\nlonger_than: 6\ntransitions: []\nexact_states: []\nrun: []\n", "s.yaml")
    typed = estimate_rates(LANE, by="rain", longer_than=6)
    assert estimate_rates(LANE, settings=path).to_dict() == typed.to_dict()


@pytest.mark.parametrize("predict", ["{rain: 50}", "[{rain: 50}]", "rain=50"])
def test_a_condition_to_predict_may_be_a_mapping(write, predict):
    path = write(f"formula: rain\npredict: {predict}\n", "s.yaml")
    assert estimate_rates(LANE, settings=path).settings["predict"] == [{"rain": 50}]


def test_a_bad_value_is_refused_with_its_line(run, write):
    path = write("by: rain\nlayout: rows\n", "s.yaml")
    assert "s.yaml:2" in run("estimate", LANE, "--settings", path).err
    with pytest.raises(InputError, match=r"s\.yaml:2"):
        read_log(LANE, settings=path)


def test_an_unknown_key_is_refused_with_its_line(run, write):
    path = write("by: rain\nrequires: x\n", "s.yaml")
    found = run("estimate", LANE, "--settings", path)
    assert (
        found.code == 2 and 's.yaml:2: "requires" is not a key. Did you mean "require"' in found.err
    )
    with pytest.raises(InputError, match=r"s\.yaml:2"):
        read_log(LANE, settings=path)
