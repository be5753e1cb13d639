"""Fitted repairs that race other clocks."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    FLICKER_AND_OUTAGES,
    LANE,
    ROOT,
    close,
    codes,
    frames_log,
    limits,
    model_of,
    outages_log,
    simulated_log,
    value,
)

from lambdamu import (
    InputError,
    estimate_rates,
    export_to,
    hara,
    load_rates,
    sensitivity,
    simulate,
    solve,
)

FAILURE, REPAIR = ({"fitted": {"event": event}} for event in ("failure", "repair"))
LOG = outages_log(FLICKER_AND_OUTAGES)
LENGTHS_S = 0.05 * np.array(FLICKER_AND_OUTAGES)
MTTF_S = LOG.time.iloc[-1] / 333 - LENGTHS_S.mean()


def deadline(after, method=None):
    repair = {"fitted": {"event": "repair", "method": method}}
    return model_of(
        ("ok", "lost", FAILURE),
        ("lost", "ok", repair),
        ("lost", "hazard", {"after": after}),
        down=["hazard"],
    )


def time_to_hazard_s(after_s):
    return (MTTF_S + np.minimum(LENGTHS_S, after_s).mean()) / (after_s < LENGTHS_S).mean()


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    path = tmp_path_factory.mktemp("rates") / "rates.json"
    estimate_rates(LOG, longer_than=[1, 3, 6]).save(path)
    return load_rates(path)


@pytest.mark.parametrize("after_s", [1, 3, 6])
def test_a_deadline_gives_the_long_outages_of_the_log_with_their_limits(rates, after_s):
    found, low, high = limits(solve(deadline(f"{after_s} s"), rates=rates, unit="s"), "mttf")
    assert found == close(time_to_hazard_s(after_s), 0.005)
    rate, rate_low, rate_high = limits(rates, "long_outage_rate", time=after_s)
    assert (found / low, high / found) == close((rate_high / rate, rate / rate_low), 0.1)


def test_beyond_the_longest_outage_there_is_only_a_bound(rates, tmp_path):
    found = solve(deadline("15 s"), rates=rates, unit="s", require="mttf > 1 h")
    # Three outages in 333 may be that long, and they may come as often as λ's upper limit.
    mttf_s, low, high = limits(found, "mttf")
    cycle_s = 1 / rates.row("failure_rate").high + LENGTHS_S.mean()
    assert (mttf_s, high) == (None, None) and low == close(cycle_s * 333 / 2.9957 + 15, 0.02)
    assert not found.met and "beyond_longest_outage" in codes(found)
    assert not {"unreachable_states", "no_mttf"} & codes(found)
    with pytest.raises(InputError, match="only a bound"):
        export_to(deadline("15 s"), "prism", tmp_path / "m.prism", rates=rates)


def test_a_simulation_beyond_the_longest_outage_assumes_the_unfavourable_tail(rates):
    found = simulate(deadline("15 s"), rates=rates, at="10 min")
    # Three outages in 333 may last for ever. At the estimate, none would reach the deadline.
    per_s = 2.9957 / 333 / (MTTF_S + LENGTHS_S.mean())
    assert value(found, "unreliability") == close(-np.expm1(-per_s * 585), 0.15)
    (assumption,) = (caveat.message for caveat in found.caveats if caveat.code == "tail_assumed")
    assert "lost->ok" in assumption and "0.9% never end" in assumption


def test_a_simulated_tail_does_not_flatter_a_model_whose_deadline_is_its_safeguard(rates):
    repair, deadline = {"fitted": {"event": "repair"}}, {"after": "15 s"}
    transitions = (("ok", "lost", FAILURE), ("lost", "ok", repair), ("lost", "safe", deadline))
    model = model_of(*transitions, loss={"ok": 1})
    found = simulate(model, rates=rates, at="1 h", runs=100)
    # With the assumed tail alone, most runs would be safe by then.
    assert value(found, "probability", state="safe", time=1) > 0.8
    assert value(found, "average_risk") == close(MTTF_S / (MTTF_S + LENGTHS_S.mean()), 0.02)


@pytest.mark.parametrize("outages", [[20], [20, 30]])
def test_one_or_two_outages_bound_the_hazard_no_better_than_none(outages):
    log = outages_log(outages, mean_between=10000)
    found = solve(deadline("15 s"), rates=estimate_rates(log), unit="s")
    assert found.row("mttf").low < log.time.iloc[-1] / 2.9957


def test_a_hazard_that_needs_two_unseen_outages_is_bounded_by_both():
    logs = [outages_log(FLICKER_AND_OUTAGES, seed, sensor=seed, run=seed) for seed in (0, 1)]
    rates = estimate_rates(pd.concat(logs), by="sensor")
    edges = []
    for sensor, after in enumerate(("ok1", "hazard")):
        failure, repair = (
            {"fitted": {"event": event, "where": {"sensor": sensor}}}
            for event in ("failure", "repair")
        )
        ok, lost = f"ok{sensor}", f"lost{sensor}"
        edges += [(ok, lost, failure), (lost, ok, repair), (lost, after, {"after": "15 s"})]
    found = solve(model_of(*edges, down=["hazard"]), rates=rates, at="1h")
    # Each may come three times in the hour, so that both do with the chance of a gamma time.
    assert found.row("unreliability").high > 1 - 4 * np.exp(-3)


def test_one_long_outage_among_single_frames_is_kept():
    log = outages_log([1] * 3000 + [60], mean_between=3)
    mttf_s, low, _ = limits(solve(deadline("2 s"), rates=estimate_rates(log), unit="s"), "mttf")
    assert low < mttf_s == close(log.time.iloc[-1], 0.01)


def test_a_deadline_within_a_step_meets_nothing_on_counts_alone(rates):
    assert not solve(deadline("0.02 s"), rates=rates, require="mttf > 1 s").met
    assert solve(deadline("0.05 s"), rates=rates, require="mttf > 1 s").met


def test_a_failure_soon_after_a_recovery_is_not_taken_for_a_constant_rate(rates):
    def met(failure, probation):
        model = model_of(
            ("ok", "lost", FAILURE),
            ("lost", "on probation", REPAIR),
            ("on probation", "ok", {"after": probation}),
            ("on probation", "hazard", failure),
            down=["hazard"],
        )
        return solve(model, rates=rates, require="mttf > 1 s").met

    assert not met(FAILURE, "1 s") and met(FAILURE, "1 h")
    assert met({"fitted": {"event": "failure", "method": "panel"}}, "1 s")


def test_edited_counts_meet_nothing_against_a_deadline(rates, tmp_path):
    data = rates.to_dict()
    del data["fits"]
    (tmp_path / "r.json").write_text(json.dumps(data))
    found = solve(deadline("3 s"), rates=tmp_path / "r.json", require="mttf > 30 min")
    assert not found.met and "extrapolated" in codes(found)


def test_a_named_family_is_taken_and_says_where_it_leaves_the_data(rates):
    found = solve(deadline("3 s", "exponential"), rates=rates, require="mttf > 30 min")
    (message,) = (caveat.message for caveat in found.caveats if caveat.code == "method_refuted")
    assert not found.met and "contradict" in message
    constant = estimate_rates(simulated_log(1, step=0.1))
    assert "extrapolated" not in codes(solve(deadline("5 s", "exponential"), rates=constant))
    assert "extrapolated" in codes(solve(deadline("90 s", "exponential"), rates=constant))


def test_any_other_clock_races_the_logs_distribution(rates):
    model = model_of(
        ("ok", "lost", FAILURE), ("lost", "ok", REPAIR), ("lost", "hazard", "1/s"), down=["hazard"]
    )
    caught = -np.expm1(-LENGTHS_S).mean()
    assert value(solve(model, rates=rates, unit="s"), "mttf") == close(MTTF_S / caught + 1, 0.005)


def test_an_outage_goes_on_through_a_chain_of_deadlines(rates):
    edges = [
        ("ok", "lost", FAILURE),
        ("lost", "ok", REPAIR),
        ("lost", "warned", {"after": "1 s"}),
        ("warned", "ok", REPAIR),
        ("warned", "hazard", {"after": "2 s"}),
    ]
    chained = solve(model_of(*edges, down=["hazard"]), rates=rates)
    assert limits(chained, "mttf") == close(limits(solve(deadline("3 s"), rates=rates), "mttf"))
    edges[2] = ("lost", "warned", "1/s")
    at_any_age = solve(model_of(*edges, down=["hazard"]), rates=rates, require="mttf > 1 s")
    assert not at_any_age.met and "outage_restarted" in codes(at_any_age)
    edges[4] = ("warned", "hazard", {"after": "60 s"})
    unseen = model_of(*edges, down=["hazard"])
    assert not solve(unseen, rates=rates, at="1h", require="unreliability < 0.9").met


@pytest.mark.parametrize(("switching", "is_met"), [("1/h", True), ("1/s", False)])
@pytest.mark.slow
def test_weather_that_changes_during_outages_restarts_them(switching, is_met):
    logs = [outages_log(FLICKER_AND_OUTAGES, rain, rain=rain, run=rain) for rain in (0, 1)]
    weather = model_of(("dry", "wet", switching), ("wet", "dry", switching))
    for rain, state in enumerate(weather["states"].values()):
        state["condition"] = {"rain": rain}
    camera = deadline("3 s")
    for transition, event in zip(camera["transitions"], ("failure", "repair"), strict=False):
        transition["fitted"] = {"event": event, "follow": "weather"}
    model = {"components": {"weather": weather, "camera": camera}}
    found = solve(model, rates=estimate_rates(pd.concat(logs), by="rain"), require="mttf > 1 s")
    assert found.met == is_met == ("outage_restarted" not in codes(found))


def test_values_over_time_simulation_and_sensitivity_agree(rates):
    model, mttf_s = deadline("3 s"), time_to_hazard_s(3)
    by_two_minutes = value(solve(model, rates=rates, at="2min"), "unreliability")
    assert by_two_minutes == close(-np.expm1(-117 / (mttf_s - 3)), 0.01)
    simulated = simulate(
        model, rates=rates, at="2min", duration="2min", runs=4000, confidence=0.999
    )
    _, low, high = limits(simulated, "unreliability")
    assert low < by_two_minutes < high
    ranked = sensitivity(model, rates=rates, quantity="mttf")
    names = {row.parameter for row in ranked.rows if row.quantity == "elasticity"}
    assert names == {"ok->lost.rate", "lost->ok.rate", "lost->hazard.after"}


def test_components_and_statecharts_keep_the_tail(rates):
    camera = deadline("3 s")
    found = solve({"components": {"camera": camera}}, rates=rates, unit="s")
    flat = solve(camera, rates=rates, unit="s")
    assert limits(found, "mttf") == close(limits(flat, "mttf"))
    beyond = solve({"components": {"camera": deadline("60 s")}}, rates=rates, unit="s")
    assert beyond.row("mttf").low < 333 * MTTF_S / 2
    chart = {
        "states": {"ok": {"initial": True}, "lost": {}, "hazard": {"critical": True}},
        "delays": {"fails": FAILURE, "recovers": REPAIR, "limit": {"after": "3 s"}},
        "transitions": [
            {"from": "ok", "to": "lost", "on": "fails"},
            {"from": "lost", "to": "ok", "on": "recovers"},
            {"from": "lost", "to": "hazard", "on": "limit"},
        ],
    }
    reached, low, high = limits(solve({"statechart": chart}, rates=rates, at="20s"), "reach_max")
    exact = limits(solve(camera, rates=rates, at="20s"), "unreliability")
    assert (reached, low, high) == close(exact, 1e-4)


@pytest.mark.parametrize(
    ("moves", "repair", "restarts"),
    [
        ([], REPAIR, False),
        ([("lost", "lost", "noise")], REPAIR, False),
        ([("lost", "off", "noise"), ("off", "ok", "back")], REPAIR, False),
        ([("lost", "off", "noise"), ("off", "lost", "back")], REPAIR, True),
        ([("lost", "off", "noise"), ("off", "lost", None)], REPAIR, True),
        ([], REPAIR | {"start": ["fails"]}, True),
    ],
)
def test_a_statechart_says_whether_it_restarts_an_outage(rates, moves, repair, restarts):
    moves = [("ok", "lost", "fails"), ("lost", "ok", "recovers"), ("lost", "bad", "limit"), *moves]
    delays = {"fails": {"rate": "1/h"}, "recovers": repair, "limit": {"after": "3 s"}}
    chart = {
        "states": {"ok": {"initial": True}, "lost": {}, "off": {}, "bad": {"critical": True}},
        "delays": {on: delays.get(on, {"rate": "1/s"}) for _, _, on in moves if on},
        "transitions": [{"from": a, "to": b, "on": on} for a, b, on in moves],
    }
    found = solve({"statechart": chart}, rates=rates, at="20s", require="reach_max < 0.5")
    assert ("outage_restarted" in codes(found)) == restarts != found.met


def camera_chart(*moves, lost=None, beside=None, **delays):
    """A camera with `beside` as a second region. Delays that are not given have a rate of 0.3/s."""
    moves = [("ok", "lost", "fails", {}), ("lost", "ok", "recovers", {}), *moves]
    states = {"ok": {"initial": True}, "lost": lost, "bad": {"critical": True}}
    delays |= {"fails": FAILURE, "recovers": delays.get("recovers", REPAIR)}
    chart = {
        "parallel": {"camera": {"states": states}, "beside": beside},
        "variables": {"paused": {"initial": False}},
        "delays": {on: delays.get(on, {"rate": "0.3/s"}) for _, _, on, _ in moves if on},
        "transitions": [{"from": a, "to": b, "on": on, **more} for a, b, on, more in moves],
    }
    return {"statechart": chart}


STAGES = {"states": {"a": {"initial": True}, "b": {}, "c": {}}}
PAUSE = [("lost", "ok", "noise", {"do": {"paused": True}}), ("ok", "lost", "resume", {})]


@pytest.mark.parametrize(
    "model",
    [
        camera_chart(*PAUSE, resume={"rate": "1/s", "start": ["noise"], "break": ["fails"]}),
        camera_chart(*PAUSE, ("ok", "ok", "resume", {"when": "not paused", "priority": 1})),
        camera_chart(*PAUSE, ("ok", "bad", None, {"when": "paused and c"}), beside=STAGES),
        camera_chart(("a", "b", "other", {}), ("b", "a", "recovers", {}), beside=STAGES),
        camera_chart(("a", "b", "x", {"when": "lost"}), ("b", "c", "y", {}), beside=STAGES),
    ],
    ids=["event", "priority", "junction", "shared repair", "stages in another region"],
)
def test_a_statechart_that_may_lose_the_age_of_an_outage_meets_nothing(rates, model):
    found = solve(model, rates=rates, at="20s", require="reach_max < 0.9")
    assert "outage_restarted" in codes(found) and not found.met


def test_stages_inside_an_outage_race_its_repair(rates):
    stages = [("a", "b", "x", {}), ("b", "c", "y", {}), ("c", "bad", "z", {})]
    erlang = {"erlang": {"phases": 3, "mean": "10 s"}}
    nested, in_one = (
        value(solve(model, rates=rates, at="20s"), "reach_max")
        for model in (
            camera_chart(*stages, lost=STAGES),
            camera_chart(("lost", "bad", "limit", {}), limit=erlang),
        )
    )
    assert nested == close(in_one, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("watched", ["camera", "relay"])
def test_a_deadline_in_a_component_that_watches_races_too(rates, watched):
    camera = model_of(("ok", "lost", FAILURE), ("lost", "ok", REPAIR))
    relay = model_of(
        ("ok", "lost", {"rate": "1000/s", "when": "camera == 'lost'"}),
        ("lost", "ok", {"rate": "1000/s", "when": "camera == 'ok'"}),
    )
    monitor = model_of(
        ("idle", "counting", {"rate": "1000/s", "when": f"{watched} == 'lost'"}),
        ("counting", "idle", {"rate": "1000/s", "when": f"{watched} == 'ok'"}),
        ("counting", "hazard", {"after": "3 s"}),
        down=["hazard"],
    )
    model = {"components": {"camera": camera, "relay": relay, "monitor": monitor}}
    found = solve(model, rates=rates, unit="s")
    (mttf, low, high), exact = (
        limits(found, "mttf"),
        limits(solve(deadline("3 s"), rates=rates, unit="s"), "mttf"),
    )
    assert mttf == close(exact[0], 0.1) and exact[1] / 2 < low < exact[1] and exact[2] < high


def test_with_many_states_the_exits_share_the_sojourn():
    """Every fourth outage ends in a third state for a frame."""
    state = LOG.failed.to_numpy().copy()
    state[np.flatnonzero(np.diff(state) < 0)[::4] + 1] = 2
    rates = estimate_rates(pd.DataFrame({"time": LOG.time, "state": state}), states="0,1,2")
    fitted = [(a, b, {"fitted": {"event": f"{a}:{b}"}}) for a, b in ("01", "10", "12", "20")]
    model = model_of(*fitted, ("1", "hazard", {"after": "3 s"}), down=["hazard"])
    found, low, high = limits(solve(model, rates=rates, unit="s"), "mttf")
    assert found == close(time_to_hazard_s(3), 0.02) and high / low > 3


def test_a_formula_meets_no_requirement_on_a_deadline_unless_a_method_is_named():
    logs = [simulated_log(i, mttf=40 / (1 + i), step=0.5, rain=i, run=i) for i in range(3)]
    rates = estimate_rates(pd.concat(logs), formula="rain")
    for method, is_met in ((None, False), ("regression", True)):
        model = deadline("3 s", method)
        model["transitions"][1]["fitted"]["where"] = {"rain": 1.5}
        assert solve(model, rates=rates, require="mttf > 1 s").met == is_met


def test_sparse_inspections_meet_no_requirement_beyond_what_they_saw():
    rates = estimate_rates(LANE, by="rain")
    found = solve(deadline("600 s"), rates=rates, require="mttf > 1 h")
    assert found.row("mttf", rain=0).low > 1 and not found.met


def test_a_weibull_of_six_outages_gives_wide_limits():
    lengths = np.c_[[90, 4, 2, 150, 3, 60], [1, 2, 240, 3, 2, 17]].ravel()
    rates = estimate_rates(frames_log(*lengths, 90, step=0.1))
    found = solve(deadline("1 s", "weibull"), rates=rates, unit="s", at="10s")
    _, low, high = limits(found, "mttf")
    assert 0 < low < 66 / 2 < high and found.row("unreliability").high > 0.5


def test_a_short_log_meets_only_what_does_not_depend_on_its_tail():
    rates = estimate_rates(simulated_log(1, step=0.1, duration=300))
    model = model_of(("ok", "lost", FAILURE), ("lost", "ok", REPAIR), down=["lost"])
    found = solve(model, rates=rates, require=["unavailability < 0.9", "mttf > 1 s"])
    assert [verdict.met for verdict in found.requirements] == [False, True]
    assert "too_short_for_tail" in codes(found)
    events = pd.DataFrame(
        {
            "hazard": ["lost"],
            "situation": "any",
            "severity": "S1",
            "exposure": "E1",
            "controllability": "C1",
        }
    )
    assert not hara(events, rates=rates, latent=True, require="expected_loss < 1/h").met
    of_model = partial(hara, events, model=model, rates=rates, require="expected_loss < 1/h")
    # Longer outages keep the hazard present for longer, and make it begin no more often.
    assert not of_model(latent=True).met and of_model().met
    model["transitions"][1] = {
        "from": "lost",
        "to": "ok",
        "fitted": {"event": "repair", "method": "panel"},
    }
    assert solve(model, rates=rates, require="unavailability < 0.9").met
    assert of_model(latent=True).met


def test_a_saved_model_keeps_the_limits_and_the_tail(rates, tmp_path):
    (path,) = rates.save_model(tmp_path / "m.yaml")
    assert limits(solve(path), "unavailability") == close(limits(rates, "unavailability"))
    text = path.read_text().replace("states:", "states:\n  hazard: {down: true}")
    path.write_text(
        text.replace('"failed": {down: true}', "failed: {}")
        + "  - {from: failed, to: hazard, after: 3 s}\n"
    )
    assert limits(solve(path), "mttf") == close(limits(solve(deadline("3 s"), rates=rates), "mttf"))


def test_a_released_rates_file_gives_what_it_gave_and_asks_to_be_made_anew():
    rates = load_rates(ROOT / "tests/fixtures/rates_format_1.json")
    found = solve(deadline("3 s"), rates=rates, unit="s", require="mttf > 0.1 s")
    failure, repair = value(rates, "failure_rate"), value(rates, "repair_rate")
    lasts = np.exp(-3 * repair)
    assert value(found, "mttf") == close((1 / failure + (1 - lasts) / repair) / lasts, 1e-6)
    assert not found.met and found.requirements[0].findings == ["outdated_rates"]


def test_a_confidence_that_is_no_number_is_refused(rates, tmp_path):
    data = rates.to_dict()
    data["settings"] = {"confidence": "0.95"}
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="without quotes"):
        load_rates(tmp_path / "r.json")


def test_a_distribution_that_is_none_is_refused(rates, tmp_path):
    data = rates.to_dict()
    next(fit for fit in data["fits"] if "survival" in fit)["survival"]["high"][-1] = 2
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="fall from 1"):
        load_rates(tmp_path / "r.json")


def test_one_fit_is_one_parameter_with_the_slope_of_its_tail():
    """With outages of mean 2 s, the hazards go as exp(−3 s·μ), and so have the elasticity −1.5."""
    model = model_of(
        ("ok", "a", FAILURE),
        ("a", "ok", REPAIR),
        ("a", "b", {"after": "1 s"}),
        ("b", "ok", REPAIR),
        ("b", "z", {"after": "2 s"}),
        ("z", "ok", {"after": "1 ms"}),
        down=["z"],
    )
    frames = np.ceil(-40 * np.log(np.arange(0.5, 1000) / 1000)).astype(int)
    rates = estimate_rates(outages_log(frames, mean_between=800))
    found = sensitivity(model, rates=rates, quantity="failure_frequency")
    slopes = {row.parameter: row.value for row in found.rows if row.quantity == "elasticity"}
    assert slopes["a->ok.rate = b->ok.rate"] == close(-1.5, 0.06) and len(slopes) == 5
    assert slopes["a->b.after"] + slopes["b->z.after"] == close(-1.5, 0.06)


def test_a_doubt_on_a_shared_fit_moves_with_its_required_value(rates):
    """Two units in turn, with the same fits, fail as often as one, and so need the same repair."""
    one = model_of(("a", "lost", FAILURE), ("lost", "a", REPAIR), down=["lost"])
    two = model_of(
        ("a", "lost", FAILURE),
        ("lost", "b", REPAIR),
        ("b", "lost too", FAILURE),
        ("lost too", "a", REPAIR),
        down=["lost", "lost too"],
    )

    def required_per_h(model):
        ranked = sensitivity(model, rates=rates, require="failure_frequency < 100/h")
        return sorted(row.value for row in ranked.rows if row.quantity == "required_value")

    assert required_per_h(two) == close(required_per_h(one), 1e-3)


def test_constant_rates_that_watch_in_a_row_see_the_long_outages(rates):
    """Three stages within one outage are an Erlang time that races it."""
    stage = {"rate": "0.3/s", "when": "camera == 'lost'"}
    back = {"rate": "100/s", "when": "camera == 'ok'"}
    stages = [("a", "b", stage), ("b", "c", stage), ("c", "hazard", stage)]
    monitor = model_of(*stages, ("b", "a", back), ("c", "a", back), down=["hazard"])
    camera = model_of(("ok", "lost", FAILURE), ("lost", "ok", REPAIR))
    found = solve({"components": {"camera": camera, "monitor": monitor}}, rates=rates, unit="s")
    share_of_outages = stats.gamma.cdf(LENGTHS_S, 3, scale=1 / 0.3).mean()
    assert value(found, "mttf") == close((MTTF_S + LENGTHS_S.mean()) / share_of_outages, 0.1)


@pytest.mark.parametrize(("back_to", "restarts"), [("lost", True), ("ok", False)])
def test_an_outage_that_goes_on_after_a_pause_meets_no_requirement(rates, back_to, restarts):
    model = deadline("3 s")
    model["states"]["off"] = {}
    model["transitions"] += [
        {"from": "lost", "to": "off", "rate": "2/s"},
        {"from": "off", "to": back_to, "rate": "1000/s"},
    ]
    found = solve(model, rates=rates, require="mttf > 1 min")
    assert ("outage_restarted" in codes(found)) == restarts != found.met


@pytest.mark.parametrize("watchers", ["a", "ab"])
def test_single_steps_in_several_watchers_meet_no_requirement(rates, watchers):
    watcher = model_of(
        ("idle", "hit", {"rate": "0.3/s", "when": "camera == 'lost'"}),
        ("hit", "idle", {"rate": "100/s", "when": "camera == 'ok'"}),
    )
    camera = model_of(("ok", "lost", FAILURE), ("lost", "ok", REPAIR))
    model = {
        "components": {"camera": camera, **dict.fromkeys(watchers, watcher)},
        "down": " and ".join(f"{name} == 'hit'" for name in watchers),
    }
    found = solve(model, rates=rates, require="mttf > 1 s")
    assert ("outage_restarted" in codes(found)) == (len(watchers) > 1) != found.met
