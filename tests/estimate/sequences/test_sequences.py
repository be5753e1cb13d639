import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, codes, log_of, same_numbers, simulated_log, value

from lambdamu import estimate_rates
from lambdamu.ingest.formats import dataframe


def cuts(rates):
    found = rates.sequences().fillna({"start_cut_by": "", "end_cut_by": ""})
    return [(s.state[0], s.inspections, s.start_cut_by, s.end_cut_by) for s in found.itertuples()]


def test_sequences_are_marked_where_they_are_cut():
    log = log_of("ooff.ffoooooooooffff")
    log.loc[18:, "time"] += 100
    rates = estimate_rates(log)
    assert cuts(rates) == [
        ("o", 2, "run_start", ""),
        ("f", 2, "", "gap"),
        ("f", 2, "gap", ""),
        ("o", 9, "", ""),
        ("f", 2, "", "gap"),
        ("f", 2, "gap", "run_end"),
    ]
    assert value(rates, "observed_time") == 16
    assert {"gaps", "empty_states"} <= codes(rates)
    assert value(estimate_rates(log, max_gap="101s"), "observed_time") == 117


def test_a_gap_is_found_in_a_fast_run_among_slow_ones():
    fast = log_of("o" * 30, step=0.1, run="fast")
    fast.loc[15:, "time"] += 3
    slow = simulated_log(1, step=5, jitter=0.5).assign(run="slow", state="operational")
    rates = estimate_rates(pd.concat([fast, slow.drop(columns="failed")]))
    assert value(rates, "observed_time") == close(2.8 + np.ptp(slow.time))


def test_a_step_counts_for_the_condition_at_its_start():
    rates = estimate_rates(log_of("ooofffoo", rain=[0, 0, 0, 1, 1, 0, 0, 1]), by="rain")
    assert [value(rates, "observed_time", rain=r) for r in (0, 1)] == [5, 2]
    assert [value(rates, "failure_sequences", rain=r) for r in (0, 1)] == [0, 1]
    assert value(rates, "failure_rate", rain=0, method="exponential") == close(np.log(4 / 3))
    assert [value(rates, "restart_after_2", rain=r) for r in (0, 1)] == close([1 / 5, 1 / 2])


def test_changing_conditions_do_not_bias_the_weibull_fit():
    log = simulated_log(5, mttr=lambda rng, n: 5 * rng.weibull(2, n), step=0.25, duration=1e5)
    rates = estimate_rates(log.assign(side=log.time // 3 % 2), by="side")
    assert [value(rates, "repair_shape", side=s) for s in (0, 1)] == close([2, 2], 0.05)


def test_debouncing_joins_flicker_first_and_says_so():
    log = log_of("ooofofofooofooo")
    rates = estimate_rates(log, min_failure="2s", min_recovery="2s")
    assert [(state, n) for state, n, _, _ in cuts(rates)] == [("o", 3), ("f", 5), ("o", 7)]
    assert "debounced" in codes(rates)
    same_numbers(rates, estimate_rates(log_of("ooofffffooooooo")))


@given(st.text("oof.", min_size=1, max_size=40).filter(lambda s: s.strip(".")))
def test_counts_match_a_plain_loop_and_intervals_stay_in_range(states):
    rates = estimate_rates(log_of(states), at=3)
    lengths = [len(list(rows)) for state, rows in itertools.groupby(states) if state == "f"]
    assert value(rates, "failure_sequences") == len(lengths)
    time = sum("." not in states[i : i + 2] for i in range(len(states) - 1))
    assert value(rates, "observed_time") == time
    if time:
        assert value(rates, "restart_after_3") * time == close(sum(-(-k // 3) for k in lengths))
    for row in rates.rows:
        known = [x for x in (0, row.low, row.value, row.high) if x is not None]
        assert known == sorted(known) and (row.quantity != "unavailability" or known[-1] <= 1), row


def campaign(seed, jitter):
    runs = [
        simulated_log(seed + r, duration=300, jitter=jitter, run=r, rain=r % 2) for r in range(4)
    ]
    return pd.concat(runs, ignore_index=True)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([0, 0.5]), st.integers(3, 200))
def test_batch_size_and_the_order_of_runs_change_nothing(seed, jitter, batch_rows):
    log = campaign(seed, jitter)
    expected = estimate_rates(log, by="rain")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dataframe, "BATCH_ROWS", batch_rows)
        for order in (
            log.sort_values(["run", "time"], ascending=[False, True]),
            log.sort_values("time"),
        ):
            same_numbers(estimate_rates(order, by="rain"), expected)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([0, 0.5]))
def test_the_unit_of_time_changes_nothing(seed, jitter):
    log = campaign(seed, jitter)
    # Uneven steps fall into other bins, which moves the fifth digit at most.
    same_numbers(estimate_rates(log, time_unit="h", unit="h"), estimate_rates(log), 3e-5)
