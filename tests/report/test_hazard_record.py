"""Every number of a hazard analysis is recomputed here from its page, and from nothing else."""

import itertools
import math
import re

import pandas as pd
import pytest
from support import DATA, MODELS, close, model_of, parts_of, simulated_log, value

import lambdamu

FUEL, BRAKING = DATA / "fuel_display_hara.csv", DATA / "hara/braking.yaml"
TABLE = """hazard,situation,severity,exposure,controllability,rain,tolerance,rate,fatality
lost,dry,S3,E4,C1,0,3 s,,0.5
lost,wet,S2,E2,C3,75,,,0.3
<b>wrong,town,S2,E4,C2,,,2e-7/h,0.1
late,town,S1,E3,C3,,,required,0.02
"""
OURS = "severity: {S2: 0.2}  # field study\nexposure: {E4: 0.5}\nrequired_rate: {A: 500 FIT}\n"
# The page has five digits, of which a product of several numbers may lose the last.
PRINTED = 3e-4


@pytest.fixture(scope="module")
def rates():
    logs = [simulated_log(1, mttf=60, rain=0), simulated_log(2, rain=75)]
    return lambdamu.estimate_rates(pd.concat(logs), by="rain")


def number(cell):
    """The value at the start of a cell."""
    return float(cell.split()[0].replace(",", ""))


def tables_of(result, tmp_path):
    """The text of the page, and each table's rows as dictionaries. Headings lose their units."""
    text, tables = parts_of(result, tmp_path, with_headings=True)
    return text, {
        title: [
            {heading.split(" (")[0]: cell for heading, cell in zip(headings, row, strict=True)}
            for row in rows
        ]
        for title, (headings, *rows) in tables.items()
    }


def asil(classes):
    levels = [int(name[1]) for name in classes]
    return "QM" if 0 in levels or sum(levels) < 7 else "ABCD"[sum(levels) - 7]


def probability_of_hazard(event, tables, t):
    """The cell of P(hazard), once each term that the page derives has been derived here too."""
    known = {"t": t, "min": min, "exp": math.exp}
    if "speed" in event:
        known["speed"] = number(event["speed"])
    for line in tables["Probability of each hazard"]:
        is_of_event = line["situation"] == event["situation"] or line["situation"][:4] == "all "
        if line["hazard"] != event["hazard"] or not is_of_event:
            continue
        name, source = line["term"].split(" (")[0].replace(" ", "_"), line["source or formula"]
        known[name] = number(line["value"])
        if source.startswith("required"):
            own = (e for e in tables["Hazardous events"] if e["hazard"] == event["hazard"])
            highest = max((asil(e["classes"].split()) for e in own), key="QMABCD".index)
            required = {row["ASIL"]: row["rate"] for row in tables["Required rates"]}
            assert known[name] == number(required[highest])
        elif source.startswith("the table"):
            assert known[name] == number(event["rate"])
        elif not source.startswith(("the ", "of the ")):
            formula = re.split(", with |; ", source)[0].replace("share longer", "share_longer")
            derived = eval(formula.replace("×", "*").replace("−", "-"), known)
            assert derived == close(known[name], PRINTED)
        cell = line["value"]
    assert name == "P(hazard)"
    return cell


def check_table(result, tmp_path):
    text, tables = tables_of(result, tmp_path)
    amount, unit = re.search(r"The time t is ([\d.]+) (\w+)\.", text).groups()
    per_h = {"h": 1, "min": 60, "s": 3600}
    in_units = per_h[re.search(r"<dt>unit</dt><dd>(\w+)", text)[1]]
    t = float(amount) / per_h[unit] * in_units
    classes = {
        row["class"]: number(row["probability"]) for row in tables["Probabilities of the classes"]
    }
    *lines, total = tables["Loss of each event"]
    shown = {(line["hazard"], line["situation"]): line for line in lines}
    losses, probabilities = {}, {}
    for event in tables["Hazardous events"]:
        severity, exposure, control = event["classes"].split()
        assert event["ASIL"] == asil([severity, exposure, control])
        if "<dt>form</dt><dd>accident" in text:
            harm = classes[asil([severity, "E4", control])] * number(event["fatality"])
        else:
            harm = classes[control] * classes[severity]
        names = event["hazard"], event["situation"]
        probabilities[names] = probability_of_hazard(event, tables, t)
        losses[names] = number(probabilities[names]) * classes[exposure] * harm / in_units
    assert losses.keys() == shown.keys() and len(losses) == result.rows_read["used"]
    for (hazard, situation), loss in losses.items():
        assert loss == close(number(shown[hazard, situation]["expected loss"]), PRINTED)
        assert loss == close(
            value(result, "expected_loss", hazard=hazard, situation=situation), PRINTED
        )
    answer = next(iter(tables.values()))[0]
    for total_shown in (total, answer):
        assert sum(losses.values()) == close(number(total_shown["expected loss"]), 2 * PRINTED)

    def upper_limit(cell):
        return number(cell.rpartition(", ")[2].rstrip("]"))

    to_target = number(answer["target"]) / upper_limit(total["expected loss"])
    if "<dt>latent</dt><dd>no" in text:
        for names, line in shown.items():
            allowed = min(upper_limit(probabilities[names]) * to_target, 1) / t
            assert number(line["allowed rate"]) == close(allowed, PRINTED)
    return text, tables


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """Drawing takes most of a page's time, and other tests look at it."""
    monkeypatch.setattr("lambdamu.report.page._data_url", lambda figure: "")


def test_a_plain_table_has_all_its_events(tmp_path):
    text, tables = check_table(lambdamu.hara(FUEL), tmp_path)
    assert "What went in" in text and tables["Hazardous events"][-1]["source"] == f"{FUEL}:67"


def test_a_model_is_recorded_with_its_numbers(tmp_path):
    text, tables = check_table(lambdamu.hara(FUEL, model=MODELS / "fuel_display.yaml"), tmp_path)
    assert tables["Parameters"][0]["value used"] == "1e-6/h" and "The model file" in text


@pytest.mark.parametrize(
    "options",
    [{"at": "2 s"}, {"form": "accident"}, {"latent": True}, {"unit": "min", "at": "30 s"}],
)
def test_each_event_has_its_own_rate_and_evidence(rates, write, tmp_path, options):
    _, tables = check_table(lambdamu.hara(write(TABLE), rates=rates, **options), tmp_path)
    dry, wet = tables["Evidence for each event"]
    assert (dry["rates for"], wet["rates for"]) == ("rain=0", "rain=75")
    assert dry["criterion"] == rates.inputs[0].criterion != ""
    assert dry["outages that count"] == ("all" if "latent" in options else "over 3 s")
    assert f"failure sequences {value(rates, 'failure_sequences', rain=75)}," in wet["exposure"]
    assert (
        "highest measured rate" in tables["Hazards, by loss"][0]
        and "Exposure of the rates" in tables
    )


@pytest.mark.parametrize("latent", [False, True])
def test_a_model_with_fitted_rates(rates, write, tmp_path, latent):
    failure, repair = ({"fitted": {"event": event}} for event in ("failure", "repair"))
    model = model_of(("ok", "lost", failure), ("lost", "ok", repair))
    result = lambdamu.hara(write(TABLE), model=model, rates=rates, at="1 s", latent=latent)
    _, tables = check_table(result, tmp_path)
    assert {row["condition"] for row in tables["Fitted rates, with 95% limits"]} == {
        "rain=0",
        "rain=75",
    }


def test_a_rate_per_distance_has_the_speed_of_its_row(write, tmp_path):
    counts = lambdamu.estimate_rates(DATA / "takeovers.csv", count="takeovers", exposure="km")
    table = write("hazard,situation,severity,exposure,controllability,speed_km_h\nH,O,1,3,1,50\n")
    _, tables = check_table(lambdamu.hara(table, rates=counts), tmp_path)
    assert tables["Probability of each hazard"][0]["term"] == "λ (1/km)"


def test_own_assumptions_have_their_source(write, tmp_path):
    ours = write(OURS + "subsystems: {H8: {sensor: 0.75, display: 0.25}}", "ours.yaml")
    _, tables = check_table(lambdamu.hara(FUEL, assumptions=ours), tmp_path)
    sources = {row["class"]: row["source"] for row in tables["Probabilities of the classes"]}
    assert sources["S2"].startswith(f"{ours}:1") and sources["S1"] == "Björkman's proposal"
    assert tables["Required rates"][1] == {"ASIL": "A", "rate": "5e-7", "source": f"{ours}:3"}
    assert [row["share"] for row in tables["Shares of the subsystems"]] == ["0.75", "0.25"]


@pytest.mark.parametrize("given", [{}, {"hazard": "no_braking"}, {"action": "steer_away"}])
def test_a_network_is_recomputed_from_its_tables(tmp_path, given):
    text, tables = tables_of(result := lambdamu.hara(BRAKING, given=given), tmp_path)
    nodes = {row["node"]: row for row in tables["Structure"]}

    def probability(case, node):
        def holds(row, parent):
            return row[parent] == "any state" or case[parent] in row[parent].split(" or ")

        parents = [name for name in nodes[node]["parents"].split(", ") if name in nodes]
        (row,) = (
            r for r in tables[f"Probabilities of {node}"] if all(holds(r, p) for p in parents)
        )
        return number(row[f"P({case[node]})"])

    weights = []
    for states in itertools.product(*(row["states"].split(", ") for row in nodes.values())):
        case = dict(zip(nodes, states, strict=True))
        if all(row["given"] in ("–", case[node]) for node, row in nodes.items()):
            weights.append((case, math.prod(probability(case, node) for node in nodes)))
    *lines, total = tables["Loss of each state"]
    losses = []
    for line in lines:
        node, state = line["state"].split(".")
        share = sum(w for case, w in weights if case[node] == state) / sum(w for _, w in weights)
        losses.append(share * number(line["loss"]))
        assert losses[-1] == close(number(line["expected loss"]), PRINTED)
    assert sum(losses) == close(number(total["expected loss"]), PRINTED)
    assert sum(losses) == close(value(result, "expected_loss"), 1e-9)
    assert "<h1>Accident network: Loss of braking" in text and "diagram" in result.figures
