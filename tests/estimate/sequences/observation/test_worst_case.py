"""Logs whose observation depends on their outages. The truth is that of the whole log."""

import numpy as np
import pandas as pd
import pytest
from support import close, codes, frames_log, limits, model_of, outages_log, simulated_log, value

from benchmarks import verdicts
from benchmarks.perception import FRAME_S, PROCESSES, drive
from lambdamu import estimate_rates, solve

FAILURE, REPAIR = ({"fitted": {"event": event}} for event in ("failure", "repair"))
UNIT = model_of(("ok", "lost", FAILURE), ("lost", "ok", REPAIR), down=["lost"])


def hour(seed, name="flicker and outages"):
    rng = np.random.default_rng(seed)
    return drive(PROCESSES[name], rng), rng


def counted_in(log):
    """The MTTR, the unavailability, and the rate of outages over 3 s."""
    frames = np.diff(np.flatnonzero(np.diff(np.r_[0, log.failed, 0])))[::2]
    operating_s = (log.failed == 0).sum() * FRAME_S
    return frames.mean() * FRAME_S, log.failed.mean(), (frames > 60).sum() / operating_s


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("observe", "code"),
    [
        (verdicts.hangs, "observation_stops"),
        (verdicts.takeovers, "observation_stops"),
        (verdicts.braking, "observation_stops"),
        (verdicts.lucky_frames, "outages_broken"),
        (verdicts.empty_verdicts, "empty_states"),
    ],
)
def test_what_the_whole_log_breaks_is_not_met_by_what_was_seen_of_it(observe, code, seed):
    whole, rng = hour(seed)
    mttr_s, unavailability, long_per_s = counted_in(whole)
    log, options = observe(whole, rng)
    required = [f"mttr < {mttr_s}", f"unavailability < {unavailability}"]
    rates = estimate_rates(
        log, longer_than=3, require=[*required, f"long_outage_rate < {long_per_s}"], **options
    )
    assert [verdict.verdict for verdict in rates.requirements] == ["not shown"] * 3
    assert all(code in verdict.findings for verdict in rates.requirements)
    assert not solve(UNIT, rates=rates, require=required[1]).met


@pytest.mark.parametrize("observe", [verdicts.whole, verdicts.short_drives, verdicts.random_gaps])
def test_cuts_that_are_unrelated_cost_nothing(observe):
    whole, rng = hour(3)
    _, unavailability, long_per_s = counted_in(whole)
    required = [f"unavailability < {3 * unavailability}", f"long_outage_rate < {3 * long_per_s}"]
    rates = estimate_rates(observe(whole, rng)[0], longer_than=3, require=required)
    assert rates.met and not {"observation_stops", "observation_begins_failed"} & codes(rates)


def test_the_worst_case_of_a_hang_is_the_whole_log():
    whole, rng = hour(4)
    seen, right = (
        estimate_rates(own, longer_than=3) for own in (verdicts.hangs(whole, rng)[0], whole)
    )
    assert value(seen, "long_outage_rate") == value(seen, "long_outages") == 0
    for quantity in ("unavailability", "long_outage_rate"):
        assert seen.row(quantity).high == close(right.row(quantity).high, 0.1)


def test_a_timeout_row_after_each_gap_shows_that_the_gap_was_an_outage():
    whole, _ = hour(5)
    within, length = verdicts.frames_into_outage(whole)
    rates = estimate_rates(whole[(within == length) | (length <= 20)], longer_than=3)
    assert "observation_begins_failed" in codes(rates)
    assert (
        rates.row("unavailability").high > whole.failed.mean() > 2 * value(rates, "unavailability")
    )


def test_a_deadline_that_only_the_hidden_outages_outlast_has_a_bound():
    whole, rng = hour(1)
    model = model_of(
        ("ok", "lost", FAILURE), ("lost", "ok", REPAIR), ("lost", "z", {"after": "3 s"}), down=["z"]
    )
    mttf_s = 1 / counted_in(whole)[2]
    rates = estimate_rates(verdicts.hangs(whole, rng)[0])
    found = solve(model, rates=rates, require=[f"mttf > {mttf_s} s", f"mttf > {mttf_s / 3} s"])
    assert [verdict.met for verdict in found.requirements] == [False, True]


def test_outages_that_begin_with_a_run_count_and_a_model_gives_the_log_back():
    """Every run has one outage of 3 s in its 25 s, and half of them begin with it."""
    starts = [0 if run % 2 else 100 + run for run in range(200)]
    log = pd.concat(frames_log(at, 60, 440 - at, run=run) for run, at in enumerate(starts))
    rates = estimate_rates(log, longer_than=1)
    assert value(rates, "long_outage_rate") == close(1 / 22, 0.01)
    assert value(solve(UNIT, rates=rates), "unavailability") == close(3 / 25, 0.01)


def test_the_user_can_say_that_one_good_frame_ends_an_outage():
    whole, rng = hour(6)
    log, _ = verdicts.lucky_frames(whole, rng)
    doubted, stated = (estimate_rates(log, longer_than=3, min_recovery=s) for s in (None, "0s"))
    assert "outages_broken" in codes(doubted) - codes(stated)
    right = counted_in(whole)[2]
    assert limits(stated, "long_outage_rate")[2] < right < limits(doubted, "long_outage_rate")[2]


def test_a_release_that_hangs_is_not_shown_to_be_better():
    rng = np.random.default_rng(7)
    new, old = (
        [drive(PROCESSES["flicker and outages"], rng, 600).assign(run=run) for run in range(8)]
        for _ in range(2)
    )
    new = pd.concat(verdicts.hangs(log, rng)[0] for log in new)
    required = "long_outage_rate_ratio < 1"
    assert not estimate_rates(new, against=pd.concat(old), longer_than=3, require=required).met


def test_a_silence_too_short_for_a_gap_before_each_failed_row():
    whole = outages_log([7, 8, 9] * 100)
    within, length = verdicts.frames_into_outage(whole)
    rates = estimate_rates(whole[within == length])
    assert "gaps" not in codes(rates) and value(rates, "unavailability") < 0.01
    assert rates.row("unavailability").high == close(
        limits(estimate_rates(whole), "unavailability")[2], 0.05
    )


def test_uneven_inspections_are_no_such_silences():
    log = simulated_log(0, step=0.1, duration=20_000).sample(frac=0.3, random_state=0).sort_index()
    assert "observation_begins_failed" not in codes(estimate_rates(log))


def test_clips_of_one_length_that_an_outage_ends():
    clips = (frames_log(100 + run, 2, 497 - run, 1, run=run) for run in range(100))
    rates = estimate_rates(pd.concat(clips), longer_than=3)
    assert rates.row("long_outage_rate").high > 1 / 30 and rates.row("mttr").high is None


def test_exact_times_of_drives_that_an_outage_ends():
    def drive(run):
        times, failed = [0, 100 + run, 100.2 + run, 300, 300.1], [0, 1, 0, run % 2, run % 2]
        return pd.DataFrame({"run": run, "time": times, "failed": failed})

    log = pd.concat(map(drive, range(100)))
    rates = estimate_rates(log, layout="changes", longer_than=3, require="mttr < 1 h")
    assert rates.row("long_outage_rate").high > 50 / 30_000 and not rates.met


def test_lucky_frames_that_the_logger_repeats():
    whole, rng = hour(6)
    log, _ = verdicts.lucky_frames(whole, rng)
    held = pd.DataFrame({"failed": np.repeat(log.failed.to_numpy(), 3)})
    rates = estimate_rates(held.assign(time=held.index * FRAME_S / 3), longer_than=3)
    assert rates.row("long_outage_rate").high > counted_in(whole)[2]


def test_a_filter_that_drops_outages_from_their_first_row():
    whole, _ = hour(8)
    log = whole.assign(speed=np.where(verdicts.frames_into_outage(whole)[1] > 10, 40, 100))
    asked = {"where": "speed > 60", "require": "failure_rate < 1/s"}
    assert estimate_rates(log, **asked).requirements[0].findings == ["filter_hides_failures"]
    assert estimate_rates(log, failed_when="speed > 60 and failed == 1", **asked).met
    unrelated = whole.assign(speed=np.where(whole.index % 500 < 100, 40, 100))
    assert estimate_rates(unrelated, **asked).met
