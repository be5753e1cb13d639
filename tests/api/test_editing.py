"""What the editor shows is what the commands give."""

import re

import pytest
from support import LANE, MODELS, close

import lambdamu
from lambdamu.api import editing
from lambdamu.api.editing import fit_choices, time_forms
from lambdamu.core.documents import parse_yaml
from lambdamu.core.errors import InputError
from lambdamu.editor.text import edits
from lambdamu.editor.text.yaml_text import YamlText
from lambdamu.models.definition import transition_time

DETECTOR, REPAIR = (MODELS / "lane_detector.yaml").read_text(), ("transitions", 1)
MEANS_S = {"rate": 3600 / 0.7, "after": 10, "erlang": 10, "uniform": 10, "empirical": 16 / 3}
MEANS_S |= {"weibull": 9.0274529295, "lognormal": 30.802168489, "gamma": 15}
MEANS_S |= {"pareto": 30, "lomax": 20}


def cells(part, name):
    return re.findall("<td[^>]*>(.*?)</td>", re.search(f">{re.escape(name)}</td>(.*)", part)[1])


@pytest.mark.parametrize("key", [key for key in time_forms() if key != "fitted"])
def test_each_form_has_its_errors_at_its_blanks_and_gives_its_time(key):
    form, write = (
        time_forms()[key],
        edits.set_amount_list if key == "empirical" else edits.set_amount,
    )
    text = edits.set_time(YamlText(DETECTOR, "m"), REPAIR, key, form.empty)
    for blank in form.blanks:
        path = (*REPAIR, key, *blank.path)
        text = write(text, path, blank.example)
    for blank in form.blanks:
        path = (*REPAIR, key, *blank.path)
        for wrong in ("", "-1 s", "nonsense"):
            with pytest.raises(InputError) as refusal:
                editing.solution_view(editing.Question(write(text, path, wrong).text, "m"))
            assert refusal.value.place.path[: len(path)] == path
    assert transition_time(text.document, REPAIR).mean_s == close(MEANS_S[key])
    totals = editing.solution_view(editing.Question(text.text, "m")).totals
    (shown,) = cells(totals, "unavailability")
    assert float(shown) == close(MEANS_S[key] / (MEANS_S[key] + 20), 1e-3)


def test_a_simulation_stands_beside_the_closed_form():
    part = editing.simulation_view(editing.Question(DETECTOR, "m"), "4 s", "2000")
    exact, simulated = cells(part, "unavailability")
    _, low, high = map(float, re.findall(r"[\d.]+", simulated))
    # λ/(λ+μ) · (1 − 1/e), as λ + μ is 1/(4 s).
    assert exact == "0.1264" and low < 0.1264 < high < low + 0.04


def test_analyses_are_of_the_chosen_subject():
    question = editing.Question(DETECTOR, "m", require=("mttf > 10 s",), unit="s")
    subject = editing.solution_view(question).subjects["mttf > 10 s"]
    assert cells(editing.ranking_view(question, subject), "failure") == ["0.05/s", "-1", "0.1/s"]
    swept = editing.sweep_view(question, subject, "failure", ("0.1", "10"))
    assert [cells(swept, x) for x in ("0.005", "0.5")] == [["met", "200 s"], ["VIOLATED", "2 s"]]
    assert "mttf &gt; 10 s has no course" in editing.over_time_view(question, "1 min")


def test_analyses_begin_with_the_requirement_and_the_time_that_fail():
    require = ("mttf > 1 s", "unavailability < 0.9", "probability(detecting) > 0.85")
    question = editing.Question(DETECTOR, "m", at=("1 s",), require=require, unit="s")
    subjects = editing.solution_view(question).subjects
    first, second, third, *_ = subjects
    assert (first, second, third) == (
        f"{require[2]}, long run",
        f"{require[2]}, at 1 s",
        require[0],
    )
    # The probability is μ/(λ + μ), which is 0.85 at λ = 0.2/s · 0.15/0.85.
    assert cells(editing.ranking_view(question, subjects[first]), "failure")[2] == "0.03529/s"
    assert "0.85 is VIOLATED" in editing.ranking_view(question, subjects[third])
    assert "0.85 is VIOLATED" in editing.over_time_view(question, "0.1 s")


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Values over time need --at.", 'Values over time need "also at the times".'),
        (
            '"--at" is not a state. Use solve.',
            '"--at" is not a state. Use the exact results above.',
        ),
        (
            "Lower --phases.",
            "Lower --phases. The editor has no --phases: that is done at the command line.",
        ),
    ],
)
def test_messages_name_the_fields_and_not_the_flags(message, reworded):
    assert editing.in_the_editors_words(message) == reworded


def test_fits_are_offered_and_a_mere_bound_gets_no_curve(tmp_path):
    estimated = lambdamu.estimate_rates(LANE, by="rain")
    estimated.save(rates := str(tmp_path / "rates.json"))
    choices = fit_choices(rates, parse_yaml("", ""))
    assert list(choices.methods) == ["failure", "repair"] and choices.conditions["rain=75"] == {
        "rain": 75
    }
    text = (MODELS / "lane_keeping.yaml").read_text()
    part = editing.transition_time_view(
        editing.Question(text, "m", rates, unit="s"), ("transitions", 0)
    )
    # The joint region of λ and μ reaches a little further than the bound of λ alone.
    bound = float(re.search(r"rain=75: rate \(1/s\) &gt; ([\d.]+)", part)[1])
    assert 0.95 < bound / estimated.row("failure_rate", rain=75).low <= 1 and "<img" not in part
