"""Against values computed in 50-digit arithmetic or in closed form."""

import pytest
from support import MODELS, close, codes, model_of, value

from lambdamu import solve

PILOT = MODELS / "highway_pilot.yaml"


@pytest.mark.parametrize(
    ("rate", "risk", "risk_when_on"),
    [
        ("0.1/h", 5.15219491571e-5, 1.64822198587e-4),
        ("1e-7/h", 5.40725834535e-11, 1.69942408281e-10),
    ],
)
def test_highway_pilot_risk(rate, risk, risk_when_on):
    changed = {"bad_condition": rate}
    assert value(solve(PILOT, parameters=changed), "risk") == close(risk, 1e-10)
    assert value(solve(PILOT, parameters=changed, given_not="S1"), "risk") == close(
        risk_when_on, 1e-10
    )


def test_highway_pilot_states():
    result = solve(PILOT, at="1000h")
    expected = [
        0.687408919438,
        0.307140155302,
        5.11900258836e-3,
        6.67695989786e-11,
        2.61953487674e-5,
        1.68511086547e-5,
        2.88876148366e-4,
    ]
    for number, share in enumerate(expected, 1):
        assert value(result, "probability", state=f"S{number}") == close(share, 1e-10)
        assert value(result, "probability", state=f"S{number}", time=1000) == close(share, 1e-4)
    assert value(result, "risk", state="S3") == close(0.01 * expected[2], 1e-10)


def test_mean_sojourn_time_in_degraded_driving():
    model = model_of(("S5", "out", "60/h"), ("S5", "out", {"after": "10 s"}), down=["out"])
    assert value(solve(model, unit="s"), "mttf") == close(9.2110965, 1e-8)


def test_embedded_chain_of_equation_16():
    rows = ([0, 0.5, 0.5], [0.2, 0, 0.8], [0.3, 0.7, 0])
    model = model_of(
        *(
            (s, dict(zip("abc", row, strict=True)), {"after": "1 s"})
            for s, row in zip("abc", rows, strict=True)
        )
    )
    result = solve(model)
    assert [value(result, "probability", state=s) for s in "abc"] == close(
        [0.2009, 0.3881, 0.4110], 3e-4
    )


def test_pedestrian_scenario_with_its_absorbing_accident():
    result = solve(MODELS / "pedestrian.yaml", at=[1, 10, 100, 1000])
    assert value(result, "mttf") == close(983.30145057, 1e-10)
    expected = [5.555350049e-4, 9.608926095e-3, 0.09627605878, 0.6383183387]
    assert [value(result, "unreliability", time=t) for t in (1, 10, 100, 1000)] == close(
        expected, 1e-4
    )
    assert value(result, "unavailability") == close(1) and "absorbing_states" in codes(result)


@pytest.mark.parametrize("repair", ["rate", "gamma"])
@pytest.mark.parametrize(
    ("failure", "mend", "unavailability", "unreliability", "mttf"),
    [
        (1e-3, 1, 5.9820180179459e-9, 6.2104255207017e-10, 167335166.66667),
        (1e-6, 1, 5.999982000018e-18, 6.218291531424e-19, 1.6666733333517e17),
        (1e-9, 3600, 1.2860082304516e-37, 4.6270576131636e-34, 2.1600000000024e33),
    ],
)
def test_stiff_chain(repair, failure, mend, unavailability, unreliability, mttf):
    # A gamma time of shape 1 is the same exponential, by way of the general solvers.
    back = f"{mend}/h" if repair == "rate" else {"gamma": {"shape": 1, "scale": f"{1 / mend} h"}}
    steps = [(str(k), str(k + 1), f"{(3 - k) * failure}/h") for k in range(3)]
    result = solve(model_of(*steps, *((b, a, back) for a, b, _ in steps), down=["3"]), at=1)
    assert value(result, "unavailability") == close(unavailability, 1e-10)
    assert value(result, "mttf") == close(mttf, 1e-10)
    assert value(result, "unreliability") == close(
        unreliability, 1e-11 if repair == "rate" else 1e-4
    )
    assert value(result, "failure_frequency") == close(unavailability * mend, 1e-10)
