import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from support import (
    DATA,
    FLICKER_AND_OUTAGES,
    LANE,
    MODELS,
    close,
    codes,
    limits,
    model_of,
    outages_log,
    simulated_log,
    value,
)
from typer.testing import CliRunner

from lambdamu import InputError, estimate_rates, hara
from lambdamu.cli import app
from lambdamu.core.asil import asil_of
from lambdamu.safety.hazards.network import posteriors

FUEL, BRAKING = DATA / "fuel_display_hara.csv", DATA / "hara/braking.yaml"

HEADER = "hazard,situation,severity,exposure,controllability"

# ISO 26262-3: for S1 to S3, E1 to E4, the ASILs of C1 to C3.
STANDARD = "--- --- --A -AB  --- --A -AB ABC  --A -AB ABC BCD"


def test_every_asil_of_the_standard():
    classes = itertools.product((1, 2, 3), (1, 2, 3, 4), (1, 2, 3))
    assert "".join(asil_of(*c).replace("QM", "-") for c in classes) == STANDARD.replace(" ", "")
    assert asil_of(3, 4, 0) == asil_of(0, 4, 3) == "QM"


def test_the_fuel_display_misses_its_target(run):
    found = hara(FUEL)
    assert value(found, "expected_loss") == close(3.171e-8)
    largest = next(row for row in found.rows if row.quantity == "expected_loss" and row.situation)
    assert (largest.hazard, largest.situation, largest.value) == ("H8", "O12", close(1e-8))
    for number in range(1, 12):
        asil, rate = {6: ("B", 1e-7), 8: ("C", 1e-7)}.get(number, ("A", 1e-6))
        assert (
            value(found, "asil", hazard=f"H{number}"),
            value(found, "required_rate", hazard=f"H{number}"),
        ) == (asil, close(rate))
    assert codes(found) == {"proposed_probabilities", "top_down"}
    assert [
        run("hara", FUEL, *more).code for more in ((), ("--require", "expected_loss < 1e-8"))
    ] == [0, 1]
    assert json.loads(run("hara", FUEL, "--json").out)["results"][0]["hazard"] is None


def test_failure_mode_chains_are_solved_exactly(write):
    assert value(hara(FUEL, model=MODELS / "fuel_display.yaml"), "expected_loss") == close(
        3.171e-8, 2e-5
    )
    chain = model_of(("ok", "F1", "1e-7/h"), ("ok", "F2", "1e-6/h"), ("F1", "F2", "1e-6/h"))
    found = hara(write(f"{HEADER}\nF1,O,3,4,3\nF2,O,3,4,3\n"), model=chain, latent=True)
    assert [value(found, "probability", hazard=h) for h in ("F1", "F2")] == close(
        [9.99998950001e-8, 9.999995e-7], 1e-11
    )


def test_at_the_allowed_rates_the_loss_is_the_target():
    shares = {"subsystems": {"H8": {"sensor": 0.75, "display": 0.25}}}
    found, table = hara(FUEL, assumptions=shares), pd.read_csv(FUEL)
    table["rate"] = [f"{value(found, 'allowed_rate', hazard=hazard)}/h" for hazard in table.hazard]
    assert value(hara(table), "expected_loss") == close(1e-8)
    assert value(found, "allowed_rate", hazard="H8", state="sensor") == close(0.75e-7 / 3.171)


def test_the_accident_form_and_the_users_own_numbers(write):
    path = write(
        f"Hazard analysis\n{HEADER},ASIL,fatality\nH,O,S2,e3,2,ASIL B,0.5\n".replace(",", ";")
    )
    assert value(hara(path, form="accident"), "expected_loss") == close(1e-6 * 0.1 * 0.01 * 0.5)
    own = {"severity": {"S2": 0.3}, "required_rate": {"A": "10 FIT"}}
    assert value(found := hara(path, assumptions=own), "expected_loss") == close(
        1e-8 * 0.1 * 0.1 * 0.3
    )
    assert "log.csv:3: H in O is stated as B" in found.caveats[0].message


def test_latent_faults_carry_their_interval_to_the_loss():
    rates = estimate_rates(
        pd.concat([simulated_log(1, mttf=60, rain=0), simulated_log(2, rain=75)]), by="rain"
    )
    found = hara(DATA / "hara/lane_keeping.csv", rates=rates, latent=True)
    dry, wet = (limits(rates, "unavailability", rain=rain) for rain in (0, 75))
    loss, low, high = limits(found, "expected_loss")
    assert loss == close(0.01 * dry[0] + 0.001 * wet[0])
    assert (
        0.01 * dry[1] + 0.001 * wet[1] < low < 0.9 * loss
        and 1.1 * loss < high < 0.01 * dry[2] + 0.001 * wet[2]
    )
    sparse = hara(
        DATA / "hara/lane_keeping.csv",
        rates=estimate_rates(LANE, by="rain"),
        require="expected_loss < 1",
        latent=True,
    )
    assert (
        sparse.row("expected_loss").value is None
        and sparse.met
        and "inspections_too_sparse" in codes(sparse)
    )


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("H2,O,S4,E1,C1", {}, "no class of severity"),
        ("H2,O,E1,S1,C1", {}, "no class of severity"),
        ("H1,O,S1,E1,C1", {}, "listed already"),
        (",O2,S1,E1,C1", {}, "hazard is empty"),
        ("H2,O,S1,E1,C1", {"model": model_of(("ok", "H1", "1/h"))}, '"H2" has no rate'),
    ],
)
def test_bad_rows_are_refused_with_their_place(write, row, options, message):
    with pytest.raises(InputError, match=f"log.csv:3: .*{message}"):
        hara(write(f"{HEADER}\nH1,O,S3,E4,C3\n{row}\n"), **options)


def test_the_direct_sum_and_the_network_agree():
    network = hara(FUEL)._network
    chances = posteriors(network, {})
    assert sum(
        chances[name][1] * node.loss["yes"] for name, node in network.items() if node.loss
    ) == close(3.171e-8)


def test_a_formula_answers_for_each_rows_condition():
    logs = pd.concat([simulated_log(1, mttf=60, rain=0), simulated_log(2, rain=50)])
    rates = estimate_rates(logs, formula="rain", predict="rain=75")
    found = hara(DATA / "hara/lane_keeping.csv", rates=rates, latent=True, unit="s")
    for rain in (0, 75):
        assert value(found, "measured_rate", rain=rain) == close(
            value(rates, "failure_rate", rain=rain, method="regression")
        )
        assert value(found, "probability", rain=rain) == close(
            value(rates, "unavailability", rain=rain, method="regression")
        )
    assert "extrapolation" in codes(found)


def test_doubts_about_the_file_reach_the_result(tmp_path):
    path = tmp_path / "hara.csv"
    rows = [f"{HEADER},remark", "lane lost,Landstraße,S2,E4,C2,seen", "lane lost,town,S1,E4,C2"]
    path.write_bytes("\n".join([*rows, ""]).encode("cp1252"))
    assert "short_rows" in codes(hara(path))


def lane_lost(**columns):
    classes = {"severity": "S1", "exposure": "E1", "controllability": "C1"}
    return pd.DataFrame([{"hazard": "lost", "situation": "motorway", **classes, **columns}])


def test_a_hazard_counts_each_time_that_it_begins():
    rates = estimate_rates(outages_log(FLICKER_AND_OUTAGES), unit="h")
    per_h = limits(rates, "failure_rate")
    fitted = [{"fitted": {"event": event}} for event in ("failure", "repair")]
    model = model_of(("ok", "lost", fitted[0]), ("lost", "ok", fitted[1]))
    for at, chance in (("1 h", 1), ("0.01 s", per_h[0] / 360_000)):
        by_hand = hara(lane_lost(rate=f"{per_h[0]}/h"), at=at)
        assert value(by_hand, "expected_loss") == close(1e-7 * chance)
        for more in ({}, {"model": model}):
            found = hara(lane_lost(), rates=rates, at=at, **more)
            assert value(found, "expected_loss") == close(1e-7 * chance, 1e-3)
    found = hara(lane_lost(), rates=rates, require="expected_loss < 1e-8")
    assert limits(found, "measured_rate") == close(per_h) and "measured rate" in repr(found)
    assert (
        not found.met
        and hara(lane_lost(), rates=rates, latent=True, require="expected_loss < 1e-8").met
    )


@pytest.mark.parametrize("tolerance_s", [1, 3, 60])
def test_a_tolerance_counts_only_longer_outages(tolerance_s):
    rates = estimate_rates(
        outages_log(FLICKER_AND_OUTAGES), longer_than=f"{tolerance_s}s", unit="h"
    )
    found = hara(lane_lost(tolerance=f"{tolerance_s} s"), rates=rates)
    (rate, low, high), expected = limits(found, "measured_rate"), limits(rates, "long_outage_rate")
    assert rate == close(expected[0] or 0, 0.01) and low == close(expected[1], 0.1)
    assert 0.99 * expected[2] < high < 1.3 * expected[2] and "tolerance_unused" not in codes(found)


@pytest.mark.parametrize(
    "columns", [{"tolerance": 3}, {"tolerance": "5%"}, {"tolerance": "3 s", "rate": "2/h"}]
)
def test_a_tolerance_that_cannot_be_used_lets_all_outages_count(columns):
    found = hara(lane_lost(**columns), rates=estimate_rates(outages_log(FLICKER_AND_OUTAGES)))
    assert value(found, "probability") == 1 and "tolerance_unused" in codes(found)


def test_a_window_under_an_hour_meets_no_limit_per_hour():
    events, wanted = lane_lost(rate="0.5/h"), "expected_loss < 1e-8"
    found = hara(events, at="1 s", require=wanted)
    assert not hara(events, require=wanted).met and not found.met and "short_window" in codes(found)


def test_a_hazard_that_wears_in_is_named_with_its_later_rate():
    def said(failure):
        found = hara(lane_lost(), model=model_of(("ok", "lost", failure), ("lost", "ok", "60/h")))
        return [own.message for own in found.caveats if own.code == "rate_rises"]

    (message,) = said({"weibull": {"shape": 3, "scale": "1000 h"}})
    assert "0.0011 at other ages" in message and not said("1e-3/h")


@pytest.fixture(scope="module")
def roads_in_changing_rain():
    """Rain makes failures ten times as frequent, on either road."""
    drives = []
    for run in range(8):
        parts = [
            simulated_log(100 * run + i, (60, 6)[i % 2], 1, 0.1, 100, rain=50 * (i % 2))
            for i in range(40)
        ]
        drive = pd.concat(parts).assign(run=run, road="ab"[run % 2])
        drives.append(drive.assign(time=0.1 * np.arange(len(drive))))
    return pd.concat(drives)


# In rain the expected loss is 1e-7/7; pooled over rain it is 0.8e-8.
BETWEEN_POOLED_AND_TRUE = "expected_loss < 1.1e-8"


@pytest.mark.parametrize(
    ("options", "row"),
    [
        ({"by": "road", "formula": "rain"}, {"road": "a", "rain": 50}),
        ({"by": "road", "formula": "rain"}, {"road": "never driven", "rain": 0}),
    ],
)
def test_rates_that_pool_over_a_rows_condition_meet_nothing(roads_in_changing_rain, options, row):
    rates = estimate_rates(roads_in_changing_rain, **options)
    found = hara(lane_lost(**row), rates=rates, latent=True, require=BETWEEN_POOLED_AND_TRUE)
    assert not found.met and "condition_not_fitted" in codes(found)


def test_a_formula_with_all_of_a_rows_columns_counts_over_a_pooled_fit(roads_in_changing_rain):
    rates = estimate_rates(roads_in_changing_rain, by="road", formula="road + rain")
    found = hara(lane_lost(road="a", rain=50), rates=rates, latent=True)
    assert value(found, "expected_loss") == close(1e-7 / 7, 0.1)
    assert "condition_not_fitted" not in codes(found)


@pytest.mark.parametrize(
    ("option", "where", "rain", "met"),
    [
        ("by", {}, 0, True),
        ("by", {"rain": 0}, 50, False),
        ("formula", {"rain": "0"}, 0, True),
        ("formula", {"rain": 0}, 50, False),
        ("formula", {}, 50, False),
    ],
)
def test_a_model_must_have_the_rates_of_the_rows_condition(
    roads_in_changing_rain, option, where, rain, met
):
    rates = estimate_rates(roads_in_changing_rain, **{option: "rain"})
    failure, repair = ({"fitted": {"event": e, "where": where}} for e in ("failure", "repair"))
    model = model_of(("ok", "lost", failure), ("lost", "ok", repair), down=["lost"])
    found = hara(
        lane_lost(rain=rain), model=model, rates=rates, latent=True, require=BETWEEN_POOLED_AND_TRUE
    )
    assert found.met is met and ("condition_not_fitted" in codes(found)) is not met


def test_a_rows_own_rate_counts_a_short_window_even_if_faults_are_latent():
    events, wanted = lane_lost(rate="0.5/h"), "expected_loss < 1e-8"
    found = hara(events, at="1 min", latent=True, require=wanted)
    assert not found.met and found.verdict == "not shown" and "short_window" in codes(found)


@pytest.mark.parametrize(
    ("options", "verdict", "code"),
    [
        ((), "violated", 0),
        (("--at", "1min"), "not shown", 0),
        (("--target", "1e-7"), "met", 0),
        (("--require", "expected_loss < 1e-6"), "violated", 0),
        (("--target", "1e-7", "--require", "expected_loss < 1e-8"), "violated", 1),
        (("--target", "1e-7", "--require", "expected_loss < 1e-6"), "met", 0),
    ],
)
def test_the_gravest_verdict_leads(run, write, options, verdict, code):
    table = write(lane_lost(rate="0.5/h").to_csv(index=False))
    printed = run("hara", table, *options)
    first = re.search(r"^met|^VIOLATED|^NOT SHOWN", printed.out, re.M)[0]
    assert (first.lower(), printed.code) == (verdict, code)
    assert json.loads(run("hara", table, *options, "--json").out)["verdict"] == verdict


@pytest.mark.parametrize(
    "words",
    [
        (FUEL,),
        (FUEL, "--model", MODELS / "fuel_display.yaml", "--require", "expected_loss < 1e-6"),
        (BRAKING, "--given", "hazard=no_braking"),
    ],
)
def test_the_answer_is_one_screen_and_details_have_every_row(words):
    brief, whole = (
        CliRunner().invoke(app, ["hara", *map(str, words), *more]).output
        for more in ([], ["--details"])
    )
    assert 15 < len(brief.splitlines()) <= 32 and "expected loss (1/h)" in brief
    assert len(re.findall(r"^H\d+ +O\d+ ", whole, re.M)) == (66 if FUEL in words else 0)
