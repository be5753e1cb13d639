"""Clocks, runs, states and conditions, as logs really have them."""

import pandas as pd
import pytest
from support import close, codes, log_of, value

from lambdamu import estimate_rates, read_log
from lambdamu.ingest.formats import dataframe


@pytest.mark.parametrize("batch_rows", [7, 1000])
def test_repeated_stamps_are_not_duplicates_and_a_jump_is_a_gap(batch_rows, monkeypatch):
    monkeypatch.setattr(dataframe, "BATCH_ROWS", batch_rows)
    stamps = [f"15:44:{second:02}" for second in (1, 2, 3, 40, 41) for _ in range(10)]
    log = pd.DataFrame({"time": stamps, "check": ["Pass"] * 13 + ["mitigate"] * 5 + ["Pass"] * 32})
    rates = estimate_rates(log, interval="0.1s", failed_when="check != 'Pass'")
    assert [value(rates, q) for q in ("inspections", "failed_inspections")] == [50, 5]
    assert value(rates, "observed_time") == close(4.8)
    assert "interval_disagrees" not in codes(rates)
    assert "interval_disagrees" in codes(
        estimate_rates(log, interval=0.5, failed_when="check != 'Pass'")
    )


@pytest.mark.parametrize("batch_rows", [1, 2, 1000])
def test_a_frame_counter_that_returns_to_zero_begins_a_run(batch_rows, monkeypatch):
    monkeypatch.setattr(dataframe, "BATCH_ROWS", batch_rows)
    log = pd.DataFrame({"step": [0, 1, 2, 3, 0, 1, 0, 1, 2], "occluded": False})
    found = read_log(log, interval="2s", failed_when="occluded").to_frame()
    assert found.groupby("run").time.max().tolist() == [6, 2, 4]


def test_no_header_and_newest_first(write):
    lines = [
        f"2026-02-04 13:{m:02}, {word}\n" for m, word in enumerate(["success"] * 3 + ["failed"])
    ]
    for rows in (lines, lines[::-1]):
        assert estimate_rates(write("".join(rows))).sequences().inspections.tolist() == [3, 1]


def test_named_runs_are_sorted_and_go_on_across_files(write):
    a = write("run,time,state\nx,1,ok\nx,0,ok\n", "a.csv")
    b = write("run,time,state\nx,2,failed\nx,3,ok\n", "b.csv")
    rates = estimate_rates([b, a])
    assert (value(rates, "runs"), value(rates, "observed_time")) == (1, 3)
    assert "rows_sorted" in codes(rates)
    twice = estimate_rates([a, write(a.read_text(), "c.csv")])
    assert value(twice, "runs") == 2 and {"identical_files", "run_names_reused"} <= codes(twice)


@pytest.mark.parametrize(("step_s", "digits"), [(0.0125, 2), (1.4, 0), (0.1, 0)])
def test_a_rounded_clock_invents_no_missing_rows(step_s, digits):
    log = log_of("o" * 900, step=step_s).round({"time": digits})
    assert value(estimate_rates(log, interval=step_s), "observed_time") == close(899 * step_s)


def test_what_may_be_meant_otherwise_has_a_caveat(write):
    path = write("time,state,version,duration_s\n946684800000,ok,1.1,5\n946684801000,ok,1.10,5\n")
    assert {"time_unit_assumed", "numbers_merged", "durations_unused"} <= codes(
        estimate_rates(path, by="version")
    )
