import numpy as np
import pytest
from scipy import stats
from support import close, codes, limits, log_of, model_of, simulated_log, value

import lambdamu
from lambdamu import InputError, estimate_rates

PER_OBJECT = {"run": ["sequence", "object"], "encounters": True}
SEEN = "o" * 12
PER_DEMAND = {"fitted": {"event": "failure", "demand_rate": "20/h"}}
MODEL = {
    "parameters": {"demand_rate": "20/h"},
    "states": {"driving": {"initial": 1}, "missed": {"down": True}},
    "transitions": [{"from": "driving", "to": "missed", "fitted": {"event": "failure"}}],
}


def objects_log(patterns, each=10, seed=None):
    """Objects one after the other at 10 Hz, `each` in a sequence, which ends with one found."""
    if seed is not None:
        patterns = np.random.default_rng(seed).permutation(patterns)
    log = log_of("".join(patterns), 0.1)
    number = np.repeat(np.arange(len(patterns)), list(map(len, patterns)))
    return log.assign(sequence=number // each, object=number)


def clopper_pearson(failures, trials):
    return tuple(stats.binomtest(failures, trials).proportion_ci(0.95, "exact"))


LATE, LOST, NEVER = "fffffff" + SEEN, SEEN + "ffffffff" + SEEN, "fff"
# Each sequence has the same objects, so nothing clusters.
ALIKE = [LATE, SEEN, "ff" + SEEN, SEEN, LOST, SEEN, NEVER, SEEN, SEEN, SEEN] * 12
# The upper limit also counts the objects that were never found.
LONG_OUTAGES = 0.2, clopper_pearson(24, 120)[0], clopper_pearson(36, 120)[1]


def test_the_shares_are_counts_of_objects_with_binomial_limits():
    rates = estimate_rates(objects_log(ALIKE), longer_than="0.5s", **PER_OBJECT)
    assert value(rates, "encounters_with_long_outage") == 24
    assert value(rates, "never_operational") == 12
    shares = [
        (rates.row("never_operational_probability"), 12),
        (rates.row("late_detection_probability", time=0), 36),
        (rates.row("late_detection_probability", time=0.5), 24),
    ]
    for row, count in shares:
        assert row.value == close(count / 120)
        assert (row.low, row.high) == close(clopper_pearson(count, 120), 1e-6)
    assert limits(rates, "long_outage_probability") == close(LONG_OUTAGES, 1e-6)


def test_an_object_that_is_never_found_is_later_than_any_time():
    rates = estimate_rates(objects_log(ALIKE), require="first_detection_p99 < 1h", **PER_OBJECT)
    assert value(rates, "first_detection_p50") == 0
    assert value(rates, "first_detection_p90") == close(0.7)
    assert rates.row("first_detection_p90").high is None
    assert value(rates, "first_detection_p99") is None
    assert not rates.requirements[0].met


def test_the_time_to_first_detection_is_judged_at_its_upper_limit():
    delays = np.random.default_rng(0).geometric(0.4, 400) - 1
    log = objects_log(["f" * frames + SEEN for frames in delays])
    require = ["first_detection_p90 < 1s", "first_detection_p90 < 0.15s"]
    rates = estimate_rates(log, require=require, **PER_OBJECT)
    row = rates.row("first_detection_p90")
    assert row.value == close(0.1 * np.quantile(delays, 0.9, method="inverted_cdf"))
    assert row.low <= 0.1 * (stats.geom.ppf(0.9, 0.4) - 1) <= row.high
    assert [r.verdict for r in rates.requirements] == ["met", "violated"]


def test_misses_that_cluster_in_one_sequence_widen_the_limits():
    spread, clustered = ([LOST] + [SEEN] * 9) * 10, [LOST] * 10 + [SEEN] * 90
    rows = [
        estimate_rates(objects_log(p), longer_than=0.5, **PER_OBJECT).row("long_outage_probability")
        for p in (spread, clustered)
    ]
    assert rows[0].value == rows[1].value == close(0.1)
    # One bad sequence of ten is all the evidence that there is.
    assert rows[1].high >= 0.9 * clopper_pearson(1, 10)[1] > 2 * rows[0].high


def test_an_outage_that_the_end_of_the_recording_cuts_may_be_long():
    def upper_limit(patterns):
        rates = estimate_rates(objects_log(patterns * 10), longer_than="0.5s", **PER_OBJECT)
        assert value(rates, "long_outage_probability") == 0
        return rates.row("long_outage_probability").high

    assert upper_limit([SEEN + "ff"] + [SEEN] * 9) == close(1 - 0.05 ** (1 / 100))
    assert upper_limit([SEEN] * 9 + [SEEN + "ff"]) == close(clopper_pearson(10, 100)[1], 1e-6)


@pytest.mark.parametrize("encounters", [False, True])
@pytest.mark.parametrize("found_for", [2, 30])
def test_late_first_detections_never_pass_as_no_outages(encounters, found_for):
    log = objects_log(["ffffff" + "o" * found_for, "o" * found_for] * 100, seed=1)
    rate, share = 100 / (200 * 0.1 * found_for), 600 / (600 + 200 * found_for)
    require = [f"long_outage_rate < {0.8 * rate}/s", f"unavailability < {0.8 * share}"]
    options = PER_OBJECT | {"encounters": encounters, "longer_than": "0.5s"}
    assert not any(r.met for r in estimate_rates(log, require=require, **options).requirements)


def test_snapshots_that_begin_failed_keep_their_estimate():
    patterns = ["ooo"] * 80 + ["oof"] * 10 + ["ffo"] * 30 + ["foo"] * 40 + ["fff"] * 20
    rates = estimate_rates(objects_log(patterns, seed=0), run="object")
    # The closed form for equal steps, from the 10 failures in 220 steps and 70 repairs in 140.
    p, q = 10 / 220, 70 / 140
    panel = rates.row("failure_rate", method="panel")
    assert panel.value == close(-np.log(1 - p - q) / 0.1 * p / (p + q), 1e-5)
    assert rates.row("failure_rate").value < 2 * panel.value
    assert rates.row("failure_rate").high > 100 / (0.1 * 370)


def upper_limit_of(log, **options):
    rates = estimate_rates(log, longer_than="0.5s", **PER_OBJECT, **options)
    assert value(rates, "long_outage_probability") == 0
    return rates.row("long_outage_probability").high


ONE_IN_TEN = ([LOST] + [SEEN] * 9) * 10


@pytest.mark.parametrize("max_gap", ["0.3s", "3s"])
def test_missing_inspections_may_hide_a_long_outage(max_gap):
    log = objects_log(ONE_IN_TEN).query("state == 'operational'")
    assert upper_limit_of(log, max_gap=max_gap) == close(clopper_pearson(10, 100)[1], 1e-6)


@pytest.mark.parametrize("where", ["frame < 14", "frame >= 18"])
def test_an_outage_that_a_filter_cuts_may_be_long(where):
    log = objects_log(([LOST] + ["o" * len(LOST)] * 9) * 10)
    log["frame"] = log.index % len(LOST)
    assert upper_limit_of(log, where=where) == close(clopper_pearson(10, 100)[1], 1e-6)


def test_objects_that_are_too_brief_to_fail_are_no_evidence():
    assert upper_limit_of(objects_log(["ooo"] * 100)) == 1
    assert upper_limit_of(objects_log(["ooo"] * 90 + [SEEN] * 10)) == close(1 - 0.05 ** (1 / 10))


def test_an_object_that_passes_through_conditions_can_be_missed_in_each():
    lost_once = [SEEN * i + "oo" + "f" * 8 + "oo" + SEEN * (3 - i) for i in range(4)]
    log = objects_log((lost_once + [SEEN * 4] * 16) * 30, each=20)
    log["band"] = log.index // 12 % 4
    options = PER_OBJECT | {"longer_than": "0.5s", "by": "band"}
    # A twentieth of the objects is lost in each band, and so a fifth in all.
    require = ["long_outage_probability < 0.15", "long_outage_probability < 0.5"]
    rates = estimate_rates(log, require=require, **options)
    assert value(rates, "long_outage_probability", band=2) == close(0.05)
    assert [r.met for r in rates.requirements] == [False, True]
    assert "encounters_split" in codes(rates)


def test_an_outage_that_carries_over_is_within_the_limit_of_both_conditions():
    log = objects_log([LOST, SEEN + SEEN + "o" * 8] * 50)
    log["near"] = log.index % 32 > 15
    rates = estimate_rates(log, longer_than="0.5s", by="near", **PER_OBJECT)
    near = rates.row("long_outage_probability", near=True)
    assert near.value == 0
    assert near.high == close(clopper_pearson(50, 100)[1], 1e-6)


def test_a_model_takes_the_probability_with_a_rate_of_encounters(tmp_path):
    rates = estimate_rates(objects_log(ALIKE), longer_than=["2s", "0.5s"], **PER_OBJECT)
    rates.save(tmp_path / "rates.json")
    row = lambdamu.solve(MODEL, rates=tmp_path / "rates.json", unit="h").row("mttf")
    _, low, high = LONG_OUTAGES
    assert (row.value, row.low, row.high) == close((1 / 4, 1 / (20 * high), 1 / (20 * low)), 1e-5)


@pytest.mark.parametrize("as_parameter", [False, True])
def test_a_repair_cannot_discount_a_probability_per_encounter(as_parameter):
    rates = estimate_rates(objects_log(ALIKE), longer_than="0.5s", **PER_OBJECT)
    model = MODEL if as_parameter else model_of(("driving", "missed", PER_DEMAND), down=["missed"])
    repair = {"from": "missed", "to": "driving", "fitted": {"event": "repair"}}
    with pytest.raises(InputError, match="the repair is of all outages"):
        lambdamu.solve(model | {"transitions": [*model["transitions"], repair]}, rates=rates)


def test_a_demand_rate_that_nothing_uses_withholds_the_pass():
    rates = estimate_rates(simulated_log(1))
    verdict = lambdamu.solve(MODEL, rates=rates, require="mttf > 1 s").requirements[0]
    assert verdict.findings == ["demand_rate_unused"]
    other = {"from": "driving", "to": "missed", "rate": "demand_rate / 100"}
    model = MODEL | {"transitions": [*MODEL["transitions"], other]}
    assert lambdamu.solve(model, rates=rates, require="mttf > 1 s").met


def test_without_a_length_a_model_takes_every_miss():
    rates = estimate_rates(objects_log(ALIKE), **PER_OBJECT)
    assert value(lambdamu.solve(MODEL, rates=rates, unit="h"), "mttf") == close(1 / (20 * 0.4))


def test_each_channel_and_the_system_have_their_encounters():
    log = objects_log(ALIKE).assign(other=objects_log(ALIKE).groupby("sequence").cumcount() < 30)
    channel = {"a": "state == 'failed'", "b": "other"}
    rates = estimate_rates(log, channel=channel, longer_than="0.5s", **PER_OBJECT)
    counts = [value(rates, "encounters_with_long_outage", channel=c) for c in ("a", "b", "system")]
    assert counts == [24, 24, 12]

    def missed_by(name):
        return {"fitted": PER_DEMAND["fitted"] | {"where": {"channel": name}}}

    model = model_of(("ok", "one", missed_by("a")), ("one", "both", missed_by("b")), down=["both"])
    verdict = lambdamu.solve(model, rates=rates, require="mttf > 1 s").requirements[0]
    assert "encounters_shared" in verdict.findings and not verdict.met


def test_without_sequences_a_pass_lists_that_objects_are_taken_as_independent():
    log = objects_log(ALIKE)
    rates = estimate_rates(
        log, run="object", encounters=True, require="never_operational_probability < 0.5"
    )
    assert rates.requirements[0].met
    assert any("objects are independent" in a for a in rates.requirements[0].assumptions)


def test_the_command_prints_and_draws_the_encounters(run, tmp_path):
    objects_log(ALIKE).to_csv(log := tmp_path / "log.csv", index=False)
    options = ["--run", "sequence", "--run", "object", "--encounters", "--longer-than", "0.5s"]
    result = run("estimate", log, *options, "--report", tmp_path / "report.html")
    assert "missed for over 0.5 s  24 of 120" in result.out
    assert "Time to first detection</figcaption>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("option", [{"new_at_start": True}, {"misjudged": "estimate"}])
def test_options_that_contradict_encounters_are_refused(option):
    with pytest.raises(InputError, match="--encounters"):
        estimate_rates(objects_log(ALIKE), **PER_OBJECT, **option)


def test_a_requirement_per_encounter_names_the_option_that_it_needs():
    with pytest.raises(InputError, match="--encounters"):
        estimate_rates(objects_log(ALIKE), longer_than=1, require="long_outage_probability < 0.1")
