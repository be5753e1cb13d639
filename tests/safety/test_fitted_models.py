import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from support import (
    FALLBACK,
    LANE,
    MODELS,
    close,
    codes,
    limits,
    log_of,
    model_of,
    simulated_log,
    value,
)

from lambdamu import InputError, estimate_rates, simulate, solve


def unit(**fitted):
    failure, repair = ({"fitted": {"event": event, **fitted}} for event in ("failure", "repair"))
    return model_of(
        ("up", "down", failure), ("down", "up", repair), down=["down"], loss={"down": 0.1}
    )


@pytest.fixture(scope="module")
def rates():
    logs = [simulated_log(1, mttf=40, rain=0), simulated_log(2, mttf=10, step=2.5, rain=75)]
    return estimate_rates(pd.concat(logs), by="rain")


def test_the_joint_uncertainty_reproduces_the_estimates_own_intervals(rates):
    found = solve(unit(), rates=rates, unit="s")
    for rain in (0, 75):
        for quantity in ("unavailability", "mttf"):
            assert limits(found, quantity, rain=rain) == close(
                limits(rates, quantity, rain=rain), 5e-3
            )


def test_a_named_method_and_condition(rates):
    found = solve(unit(method="weibull", where={"rain": 0}), rates=rates)
    assert limits(found, "unavailability") == close(
        limits(rates, "unavailability", method="weibull", rain=0), 5e-3
    )
    with pytest.raises(InputError, match="They have: rain=0; rain=75"):
        solve(unit(where={"rain": 50}), rates=rates)


def test_a_mixture_weighs_by_time(rates):
    each = solve(unit(), rates=rates)
    mix = solve(unit(), rates=rates, mix={"rain=0": 0.9, "rain=75": 0.1})
    dry, wet = (limits(each, "risk", rain=rain) for rain in (0, 75))
    risk, low, high = limits(mix, "risk")
    assert risk == close(0.9 * dry[0] + 0.1 * wet[0])
    assert 0.9 * dry[1] + 0.1 * wet[1] < low < risk
    # The upper limit is that of conditions that alternate, where λ is the mean of the two.
    failure = [value(rates, "failure_rate", rain=rain) for rain in (0, 75)]
    repair = [value(rates, "repair_rate", rain=rain) for rain in (0, 75)]
    mean = 0.9 * failure[0] + 0.1 * failure[1]
    alternating = 0.9 * mean / (mean + repair[0]) + 0.1 * mean / (mean + repair[1])
    assert alternating < limits(mix, "unavailability")[2] < 1.3 * alternating and risk < high
    with pytest.raises(InputError, match=r"sum to 0\.9"):
        solve(unit(), rates=rates, mix={"rain=0": 0.9})


def test_no_failure_gives_a_bound_and_never_zero_risk():
    rates = estimate_rates(log_of("o" * 301, step=3600))
    model = model_of(
        ("up", "down", {"fitted": {"event": "failure"}}), ("down", "up", "1/h"), loss={"down": 1}
    )
    found = solve(model, rates=rates, require=["risk < 0.011", "risk < 0.009"])
    assert limits(found, "risk") == close((None, 0, 0.00998577 / 1.00998577), 1e-6)
    assert {"only_a_bound", "no_failures"} <= codes(found)
    assert [verdict.met for verdict in found.requirements] == [True, False]
    with pytest.raises(InputError, match="only a bound"):
        simulate(model, rates=rates, duration=1)


def test_sparse_inspections_bound_the_risk_and_leave_the_frequency_open():
    rates = estimate_rates(LANE, by="rain")
    found = solve(unit(where={"rain": 75}), rates=rates, require="failure_frequency < 1e9")
    assert limits(found, "unavailability") == close(
        (None, *limits(rates, "unavailability", rain=75)[1:]), 0.02
    )
    assert found.row("failure_frequency").high is None and not found.met
    assert solve(MODELS / "lane_keeping.yaml", rates=rates).row("risk", rain=0).high > 0


def test_rates_written_by_hand(write):
    rows = [
        {
            "method": "panel",
            "quantity": q,
            "value": v,
            "low": v / 2,
            "high": v * 2,
            "unit": "1/h",
            "recommended": True,
        }
        for q, v in (("failure_rate", 0.01), ("repair_rate", 4))
    ]
    found = solve(unit(), rates=write(json.dumps({"format": 1, "estimates": rows}), "r.json"))
    assert limits(found, "mttf") == close((100, 50, 200))


def fallback_risk(shift_s):
    """By renewal reward, if outages are this much longer before the deadline and shorter at it."""
    repair, takeover, resume, deadline_s = 720 / 3600, 60 / 3600, 0.7 / 3600, 10

    def is_lost(time_s, longer_s):
        return min(1, math.exp(-repair * (time_s - longer_s))) * math.exp(-takeover * time_s)

    lost_s = quad(is_lost, 0, deadline_s, args=(shift_s,))[0]
    stops = is_lost(deadline_s, -shift_s)
    engaged_s, stopping_s, manual_s = 3600 / 180, 7 * stops, (takeover * lost_s + stops) / resume
    return (0.01 * lost_s + 0.001 * stopping_s) / (engaged_s + lost_s + stopping_s + manual_s)


def test_simulate_estimate_solve_recovers_the_model(run, tmp_path):
    log, rates = tmp_path / "log.parquet", tmp_path / "rates.json"
    detector, keeping = MODELS / "lane_detector.yaml", FALLBACK
    assert (
        run(
            "simulate", detector, "--duration", "1h", "--interval", "2s", "--runs", 10, "-o", log
        ).code
        == 0
    )
    assert run("estimate", log, "-o", rates).code == 0
    known = (
        keeping.read_text()
        .replace("fitted: {event: failure}", "rate: 180/h")
        .replace("fitted: {event: repair}", "rate: 720/h")
    )
    (tmp_path / "known.yaml").write_text(known)
    truth = value(solve(tmp_path / "known.yaml"), "risk")
    assumed = keeping.read_text().replace("event: repair", "event: repair, method: panel")
    (tmp_path / "assumed.yaml").write_text(assumed)
    _, assumed_low, assumed_high = limits(solve(tmp_path / "assumed.yaml", rates=rates), "risk")
    assert assumed_low < truth < assumed_high < 1.1 * assumed_low
    assert truth == close(fallback_risk(shift_s=0), 1e-6)
    # Without that assumption, steps of 2 s leave the lengths open by 1 s on average.
    _, low, high = limits(solve(keeping, rates=rates), "risk")
    assert low < assumed_low < assumed_high < high
    assert low == close(fallback_risk(shift_s=-1), 0.05)
    assert high == close(fallback_risk(shift_s=1), 0.05)
    assert run("solve", keeping, "--rates", rates, "--require", f"risk < {1.01 * high}").code == 0
    failed = run("solve", keeping, "--rates", rates, "--require", f"risk < {0.999 * high}")
    assert failed.code == 1 and "NOT SHOWN" in failed.out


@pytest.mark.parametrize(
    ("log", "time"),
    [
        ("of" * 20, "0.002s"),
        ("of" * 20, "3e-6s"),
        ("o" * 40, "1e5s"),
        ("o" * 50 + "ff" + "o" * 50, "200s"),
    ],
    ids=["at least", "far above", "at most", "one failure"],
)
def test_a_peak_inside_the_limits_of_a_rate_is_found(log, time):
    fails = {"fitted": {"event": "failure", "method": "panel"}}
    model = model_of(("a", "b", fails), ("b", "c", fails), down=["b"])
    found = solve(model, rates=estimate_rates(log_of(log)), at=time, unit="s")
    (row,) = (r for r in found.rows if r.quantity == "unavailability" and r.time)
    assert row.high == close(1 / math.e, 1e-4)


@pytest.mark.parametrize("steps", [3, 30])
def test_a_sharp_peak_is_found_wherever_it_lies(steps):
    rates, fails = (
        estimate_rates(log_of("o" * 100 + "ff" + "o" * 98)),
        {"fitted": {"event": "failure"}},
    )
    model = model_of(*((f"s{k}", f"s{k + 1}", fails) for k in range(steps + 1)))
    _, least_per_s, most_per_s = limits(rates, "failure_rate")
    times_s = steps / np.geomspace(1.02 * least_per_s, 0.98 * most_per_s, 7)
    found = solve(model, rates=rates, at=times_s.tolist(), unit="s")
    highs = [row.high for row in found.rows if row.state == f"s{steps}" and row.time]
    assert highs == close([stats.poisson.pmf(steps, steps)] * 7, 1e-4)


def test_a_mixture_also_holds_if_its_shares_are_of_the_time_of_operation():
    # Each outage that outlasts 3 s ends the operation for an hour, so in rain there is little.
    logs = [simulated_log(1, mttr=1, step=0.1, rain=0), simulated_log(2, mttr=4, step=0.1, rain=75)]
    rates = estimate_rates(pd.concat(logs), by="rain")
    failure, repair = ({"fitted": {"event": e, "method": "panel"}} for e in ("failure", "repair"))
    steps = [("up", "lost", failure), ("lost", "up", repair), ("lost", "off", {"after": "3 s"})]
    model = model_of(*steps, ("off", "up", "1/h"), down=["lost"])
    model["states"]["off"]["operating"] = False
    each = solve(model, rates=rates)
    by_operation = sum(0.5 * value(each, "unavailability", rain=rain) for rain in (0, 75))
    mix = {"rain=0": 0.5, "rain=75": 0.5}
    mixed = solve(model, rates=rates, mix=mix, require=f"unavailability < {by_operation}")
    assert mixed.row("unavailability").low < 0.7 * by_operation and not mixed.met
