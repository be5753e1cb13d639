"""Reports hold what is needed to check them, and `estimate` ends with its answer."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import FALLBACK, LANE, MODELS, close, outages_log, parts_of

import lambdamu
from lambdamu.report.sheets import with_interval

OUTAGES = [3] * 60 + [8] * 20 + [40] * 8 + [600, 2400]


@pytest.fixture(scope="module")
def rates():
    log = outages_log(OUTAGES).rename(columns={"failed": "error"})
    return lambdamu.estimate_rates(log, failed_when="error > 0.5")


def drawn(result, name):
    return result.plot(name, ax=Figure().add_subplot())


def ring(size):
    states = {f"s{i}": {"initial": int(i == 0), "down": i == 1} for i in range(size)}
    ways = [{"from": f"s{i}", "to": f"s{(i + 1) % size}", "rate": "1/h"} for i in range(size)]
    return {"states": states, "transitions": ways}


def test_the_rates_report_begins_with_criterion_exposure_and_intervals(rates, tmp_path):
    _, tables = parts_of(rates, tmp_path)
    criterion, exposure, headline = list(tables.values())[:3]
    assert list(tables)[:2] == ["Failure criterion", "Exposure"]
    assert criterion[0][0] == "failed when error > 0.5" and str(len(OUTAGES)) in exposure[0]
    assert {with_interval(rates.row(q)) for q in ("failure_rate", "repair_rate")} < {*headline[0]}


def test_a_store_and_a_rates_file_keep_the_criterion(run, write, tmp_path):
    log = write("time,x,site\n" + "".join(f"{i},{i % 5},a\n" for i in range(50)))
    run("ingest", log, "--failed-when", "x > 3", "--where", "site == 'a'", "-o", tmp_path / "store")
    run("estimate", tmp_path / "store", "-o", tmp_path / "rates.json")
    _, tables = parts_of(lambdamu.load_rates(tmp_path / "rates.json"), tmp_path)
    assert tables["Failure criterion"][0][0] == "failed when x > 3; where site == 'a'"


def test_the_tail_of_the_outages_shows_with_its_limits_and_fits(rates):
    axes = drawn(rates, "outage_tail")
    curves = {line.get_label(): line.get_data() for line in axes.lines}
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_xlabel()) == ("log", "log", "length (s)")
    assert {"Kaplan-Meier", "exponential", "weibull"} <= set(curves)
    # Two outages last over 10 s. The figure goes on past the longest, where only a bound is left.
    share = np.interp(10, *curves["Kaplan-Meier"])
    assert share == close(2 / len(OUTAGES), 0.02) and axes.get_xlim()[1] > 2400 * 0.05
    (limits,) = axes.collections[0].get_paths()
    assert limits.contains_point((10, share)) and limits.contains_point((200, 1 / len(OUTAGES)))


def test_the_model_report_gives_each_number_with_its_source(rates, write, tmp_path):
    text = FALLBACK.read_text().replace("10 s\n", "10 s  # UN R157\n")
    model, file = write(text, "m.yaml"), tmp_path / "rates.json"
    rates.save(file)
    solution = lambdamu.solve(model, rates=file, parameters={"takeover": "1/min"})
    page, tables = parts_of(solution, tmp_path)
    assert tables["Parameters"] == [
        ["takeover", "1/min", "60/h", f"--set, in place of 60/h at {model}:5"],
        ["takeover_limit", "10 s", "10 s", f"{model}:6 (UN R157)"],
        ["resume", "0.7/h", "0.7/h", f"{model}:7"],
    ]
    (deadline,) = tables["Deadlines and other fixed delays"]
    assert deadline == ["lost → stopping", "after takeover_limit", "10 s", f"{model}:17"]
    failure, repair = tables["Fitted rates, with 95% limits"]
    in_hours = [3600 * getattr(rates.row("failure_rate"), x) for x in ("value", "low", "high")]
    assert list(map(float, re.findall(r"\d[\d.]+", failure[3]))) == close(in_hours, 1e-3)
    assert failure[-1] == f"{file}, for {model}:14" and "Kaplan-Meier curve" in repair[4]
    assert len(tables["Other transitions"]) == 3 and "failed when error > 0.5" in page


@pytest.mark.parametrize(
    ("model", "figure", "names"),
    [
        (ring(40), "diagram", {f"s{i}" for i in range(40)}),
        (MODELS / "train_handover.yaml", "diagram", {"trains", "braking", "link2", "waiting"}),
        (MODELS / "vehicle_resolved.yaml", "diagram levels of perception", {"camera", "lidar"}),
    ],
)
def test_large_machines_statecharts_and_levels_are_drawn(model, figure, names):
    axes = drawn(lambdamu.solve(model, at="100 h"), figure)
    assert names <= {text.get_text() for text in axes.texts}


def test_what_is_not_drawn_is_named(tmp_path):
    page, tables = parts_of(lambdamu.solve(ring(151)), tmp_path)
    assert "Not drawn.</b> States of the model: it has 151 states" in page
    assert len(tables["States"]) == len(tables["Other transitions"]) == 151


def test_results_that_keep_their_model_can_still_be_pickled():
    model = MODELS / "lane_detector.yaml"
    for result in (lambdamu.sensitivity(model), lambdamu.simulate(model, at="1min", runs=10)):
        assert pickle.loads(pickle.dumps(result)).rows == result.rows


def test_the_longest_outage_is_the_same_in_the_rates_and_in_the_model(tmp_path):
    lambdamu.estimate_rates(outages_log([3] * 60 + [92])).save(file := tmp_path / "rates.json")
    _, of_rates = parts_of(lambdamu.load_rates(file), tmp_path)
    ((_, longest, *_), *_) = next(rows for title, rows in of_rates.items() if "Long out" in title)
    solution = lambdamu.solve(FALLBACK, rates=file)
    _, of_model = parts_of(solution, tmp_path)
    _, repair = of_model["Fitted rates, with 95% limits"]
    assert longest == "4.6 s" and "the longest 4.6 s;" in repair[4]
    beyond = [c.message for c in solution.caveats if c.code == "beyond_longest_outage"]
    assert beyond and all("in the log, 4.6 s." in message for message in beyond)


def test_settings_read_as_they_are_typed(tmp_path):
    rates = lambdamu.estimate_rates(LANE, by="rain", longer_than=["1s", "90s"], unit="h")
    text, _ = parts_of(rates, tmp_path)
    assert "<dt>longer than</dt><dd>1 s, 90 s</dd>" in text and "<dt>by</dt><dd>rain</dd>" in text


def test_a_mixture_shows_each_condition_as_it_is_solved_alone(tmp_path):
    logs = [
        outages_log(lengths).assign(rain=rain, run=rain)
        for rain, lengths in ((0, [3] * 60 + [92]), (75, OUTAGES))
    ]
    rates = lambdamu.estimate_rates(pd.concat(logs), by="rain")
    mixed = lambdamu.solve(FALLBACK, rates=rates, mix={"rain=75": 0.25, "rain=0": 0.75})
    alone = lambdamu.solve(FALLBACK, rates=rates)
    totals = [row for row in mixed.by_condition if row.quantity != "share_of_time"]
    assert totals and all(row == alone.row(row.quantity, **row.condition) for row in totals)
    assert len(mixed.to_dict()["by_condition"]) == len(mixed.by_condition)
    text, tables = parts_of(mixed, tmp_path)
    named = [row[:2] for row in tables["Each condition by itself"] if row[0]]
    assert named == [["rain=75", "0.25"], ["rain=0", "0.75"]]
    assert "(rain=75: 0.25; rain=0: 0.75)" in text and "For rain=0: " in text


def test_a_mixture_per_time_of_operation_follows_from_its_conditions():
    logs = [outages_log(OUTAGES[:: 1 + rain]).assign(rain=rain, run=rain) for rain in (0, 1)]
    rates = lambdamu.estimate_rates(pd.concat(logs), by="rain")
    model = MODELS / "lane_keeping.yaml"
    mixed = lambdamu.solve(model, rates=rates, mix={"rain=0": 0.9, "rain=1": 0.1})
    weights, risks = [], []
    for rain in (0, 1):
        of = {
            r.state or r.quantity: r.value
            for r in mixed.by_condition
            if r.condition["rain"] == rain
        }
        weights.append(of["share_of_time"] * (1 - of["manual"] - of["hazard"]))
        risks.append(of["risk"])
    assert mixed.row("risk").value == close(np.average(risks, weights=weights))


def test_what_dominates_adds_up_by_state_and_by_transition(tmp_path):
    _, tables = parts_of(lambdamu.solve(MODELS / "vehicle.yaml"), tmp_path)
    shares = [rows for title, rows in tables.items() if title.startswith("What dominates")]
    assert [sum(float(share) for _, share in rows) for rows in shares] == close([1, 1], 2e-3)
