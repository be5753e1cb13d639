"""Results per time of operation."""

import math

import numpy as np
import pytest
from support import DATA, MODELS, close, limits, model_of, value

from lambdamu import InputError, estimate_rates, simulate, solve

KEEPING = MODELS / "lane_keeping.yaml"


def parked(resume):
    """In operation it fails at 2/h and is repaired at 10/h, however long it is parked."""
    model = model_of(
        ("ok", "lost", "2/h"),
        ("lost", "ok", "10/h"),
        ("ok", "parked", "5/h"),
        ("parked", "ok", resume),
        down=["lost"],
        loss={"lost": 0.5},
    )
    model["states"]["parked"]["operating"] = False
    return model


@pytest.mark.parametrize("resume", ["0.1/h", "100/h", {"after": "3 h"}])
def test_waiting_out_of_operation_improves_nothing(resume):
    found = solve(parked(resume))
    quantities = ("unavailability", "risk", "failure_frequency", "mttf")
    assert [value(found, q) for q in quantities] == close([1 / 6, 1 / 12, 10 / 6, 1 / 2])


def test_averages_and_simulations_are_per_time_of_operation_too():
    model = parked("1/h")
    assert value(solve(model, at=1e5), "average_unavailability") == close(1 / 6, 1e-4)
    _, low, high = limits(simulate(model, duration=3000, runs=10, seed=1), "unavailability")
    assert low < 1 / 6 < high < 1.2 * low


def test_components_give_the_same_but_no_verdict_on_their_mttf():
    model = {"components": {"a": parked("0.1/h")}}
    found = solve(model, require=["unavailability < 0.17", "mttf > 1 h"])
    assert value(found, "unavailability") == close(1 / 6)
    assert [verdict.findings for verdict in found.requirements] == [[], ["calendar_time"]]


def test_a_part_cannot_be_out_of_operation(write):
    text = (MODELS / "vehicle_resolved.yaml").read_text()
    of_a_part = "\n        states: {ok: {initial: 1}, failed: {%s}}"
    with pytest.raises(InputError, match="out of operation"):
        solve(write(text.replace(of_a_part % "", of_a_part % "operating: false"), "m.yaml"), at=1)


def test_a_probability_by_a_time_is_not_met_by_waiting():
    (verdict,) = solve(parked("0.1/h"), at=1, require="unreliability < 0.5").requirements
    assert verdict.findings == ["calendar_time"]


def test_the_example_in_closed_form(write):
    failure, repair, takeover, departure = 180 / 3600, 0.2, 0.5, 2e-4 / 3600
    text = KEEPING.read_text().replace("fitted: {event: failure}", "rate: 180/h")
    found = solve(write(text.replace("fitted: {event: repair}", "rate: 0.2/s"), "m.yaml"), unit="s")
    requests = math.exp(-(repair + departure))
    bridging_s, stops = (1 - requests) / (repair + departure), math.exp(-10 * takeover)
    operating_s = 1 / failure + bridging_s + requests * ((1 - stops) / takeover + 7 * stops)
    hazards = departure * bridging_s + requests * stops * 1e-5
    assert value(found, "failure_frequency") == close(hazards / operating_s, 1e-8)
    assert value(found, "mttf") == close(operating_s / hazards, 1e-8)


def test_in_the_example_a_worse_detector_gives_a_worse_result():
    def hazards_per_h(tolerance_m):
        failed_when = f"empty(offset_m) or abs(offset_m) > {tolerance_m}"
        log = DATA / "drives/release_1.1.parquet"
        rates = estimate_rates(log, where="rain == 0", failed_when=failed_when)
        return value(solve(KEEPING, rates=rates), "failure_frequency")

    assert (np.diff([hazards_per_h(tolerance_m) for tolerance_m in (9, 0.5, 0.05)]) > 0).all()
