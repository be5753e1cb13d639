"""Every public function is documented with an example that runs, and refuses wrong types."""

import doctest
import inspect
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import DATA, LANE, MODELS

import lambdamu
from lambdamu import InputError

PACKAGES = (lambdamu, lambdamu.estimate, lambdamu.markov)
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
FUNCTIONS = {name: member for name, member in PUBLIC.items() if inspect.isfunction(member)}
METHODS = ("row", "to_frame", "save", "report", "plot", "print_summary", "sequences", "outages")
DOCUMENTED = {
    **FUNCTIONS,
    **{name: getattr(lambdamu.Rates, name) for name in (*METHODS, "save_model")},
    "InspectionLog.to_frame": lambdamu.InspectionLog.to_frame,
    "Recorder": lambdamu.Recorder,
}
MODEL = MODELS / "lane_detector.yaml"


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_has_every_parameter_and_an_example_that_runs(name, tmp_path, monkeypatch):
    text, signature = inspect.getdoc(DOCUMENTED[name]), inspect.signature(DOCUMENTED[name])
    described = text.partition("Parameters\n-----")[2].partition("\n\n")[0]
    headings = [line.partition(" :")[0] for line in described.splitlines() if line[0] != " "]
    named = {word.strip("* ") for heading in headings for word in heading.split(",")}
    assert set(signature.parameters) - {"self"} <= named
    assert "Returns\n-----" in text or signature.return_annotation in (None, "None")

    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert "Examples\n-----" in text and attempted and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_argument_of_a_wrong_type_gets_past_a_public_function(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = lambdamu.estimate_rates(LANE, where="rain == 0")
    valid = {
        **dict.fromkeys(("model", "source"), MODEL),
        **dict.fromkeys(("logs", "path", "recordings", "truth"), LANE),
        **dict.fromkeys(("fov", "camera_height"), 1.0),
        **dict.fromkeys(("failure", "repair"), "1/h"),
        "table": DATA / "fuel_display_hara.csv",
        "campaign": DATA / "campaigns/rain.yaml",
        "transitions": [("a", "b", "1/h")],
        "durations": [1, 2, 3],
        "store": "store",
        "log": "objects.csv",
        "detections": LANE,
        "to": "prism",
        "unit": "h",
        "rates": rates,
    }
    parameters = inspect.signature(FUNCTIONS[name]).parameters.values()
    named = [p for p in parameters if p.kind != p.VAR_KEYWORD]
    required = {p.name: valid[p.name] for p in named if p.default is p.empty}
    for parameter in named:
        for wrong in (object(), [object()], b"1"):
            with pytest.raises(InputError):
                FUNCTIONS[name](**required | {parameter.name: wrong})


def test_the_refusal_names_the_argument_and_what_it_takes():
    with pytest.raises(InputError) as refusal:
        lambdamu.estimate_rates(LANE, unit=3600)
    assert str(refusal.value).startswith(
        'estimate_rates: unit is "3600", of the type int.\nGive text or None. The unit of time of'
    )
    with pytest.raises(InputError, match="a Rates object"):
        lambdamu.solve(MODEL, rates=pd.DataFrame({"rate": [1]}))
    with pytest.raises(InputError, match="a whole number"):
        lambdamu.simulate(MODEL, at="1s", runs="many")


def test_what_notebooks_hand_over_serves_as_numbers_and_lists():
    plain = lambdamu.solve(MODEL, at=[1.0, 2.0], parameters={"failure": "0.1/s"}, unit="s")
    for times in (np.array([1, 2]), pd.Series([1.0, 2.0]), {1, 2}, range(1, 3), iter([1, 2])):
        parameters = pd.Series({"failure": "0.1/s"}).to_dict()
        assert lambdamu.solve(MODEL, at=times, parameters=parameters, unit="s").rows == plain.rows
    by_index = lambdamu.estimate_rates(
        LANE, pd.Index(["rain"]), confidence=np.float64(0.9), new_at_start=np.False_, at=None
    )
    assert by_index.settings["by"] == ["rain"]


def test_a_row_is_found_by_its_time_as_typed():
    solution = lambdamu.solve(MODEL, at=["1s", "1min"])
    assert solution.row("unreliability", time="60 s").time == pytest.approx(1 / 60)
    assert solution.row("unreliability", time="1000ms").value == pytest.approx(-np.expm1(-0.05))
    with pytest.raises(InputError, match="not a length of time"):
        solution.row("unreliability", time="1/s")
    with pytest.raises(InputError, match="the times 1 s, 1 min"):
        solution.row("unreliability", time="3s")
    lives = pd.DataFrame({"km": [100, 300, 400, 900], "failed": [1, 1, 1, 0]})
    rates = lambdamu.estimate_rates(lives, age="km", exposure_unit="km", at=["200km", "500km"])
    assert rates.row("unreliability", time="200000 m").time == 200
