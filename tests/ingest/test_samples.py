"""Clocks, runs, states and conditions, as logs really have them."""

import pandas as pd
import pytest
from support import close, codes, log_of, value

from lambdamu import InputError, estimate_rates, read_log
from lambdamu.estimate.sequences import spans
from lambdamu.ingest.formats import dataframe


def clock_log(times, name="time"):
    return f"{name};state\n" + "".join(f"{time};ok\n" for time in times)


@pytest.mark.parametrize(
    ("name", "times", "options", "step_s"),
    [
        ("time_ms", [0, 50], {}, 0.05),
        ("Time [min]", [1, 3], {}, 120),
        ("t", [1, 3], {"time_unit": "h"}, 7200),
        ("timestamp", [1770000000, 1770000002], {}, 2),
        ("timestamp", [1770000000000, 1770000002000], {}, 2),
        ("stamp", [1770000000000000000, 1770000002000000000], {}, 2),
        ("time", ["5 s", "1 min"], {}, 55),
        ("time", ["999,5", "1.000,5"], {}, 1),
        ("time", ["23:59:59.5", "00:00:01"], {}, 1.5),
        ("time", ["11:59 AM", "12:01 PM"], {}, 120),
        ("time", ["05:30", "05:45"], {"time_unit": "s"}, 15),
        ("time", ["0 days 23:00:00", "1 days 01:00:00"], {}, 7200),
        ("time", ["2026-03-29T01:59:00+01:00", "2026-03-29T03:01:00+02:00"], {}, 120),
        ("time", ["2026-10-25 02:59:00 CEST", "2026-10-25 02:01:00 CET"], {}, 120),
        ("time", ["12.01.2026 10:00", "13.01.2026 10:00"], {}, 86400),
        ("time", ["01/12/26 10:00", "01/13/26 10:00"], {}, 86400),
        ("time", ["01/02/2026", "01/03/2026"], {"date_order": "dmy"}, 28 * 86400),
        ("date", ["28 Feb 2026", "Mar 1, 2026"], {}, 86400),
        ("time", ["20260228235959", "20260301000001"], {}, 2),
        ("date;time", ["2026-01-01;10:00", "2026-01-03;10:00"], {}, 2 * 86400),
        ("time", ["202601012350", "202601020000"], {}, 600),
        ("frame", [100, 102], {"interval": "0.1s"}, 0.1),
    ],
)
def test_clocks(write, name, times, options, step_s):
    time = read_log(write(clock_log(times, name)), **options).to_frame().time
    assert time[1] - time[0] == close(step_s)


@pytest.mark.parametrize(
    ("name", "times", "message"),
    [
        ("time", ["01/02/2026", "01/03/2026"], "--date-order"),
        ("time", ["26-03-01", "26-03-14"], "--date-order"),
        ("time", ["05:30", "05:45"], "--time-unit"),
        ("frame", [1, 2], "--interval"),
        ("time", ["2026-01-01 10:00Z", "2026-01-01 11:00"], "no zone"),
        ("time", ["2026-02-27", "2026-02-30"], "not a date"),
        ("time", [0, 1, 2, 3, 5, 4, 6], "log.csv:7: the time goes back"),
    ],
)
def test_a_doubtful_clock_is_a_question(write, name, times, message):
    with pytest.raises(InputError, match=message):
        read_log(write(clock_log(times, name)))


def test_typed_clocks_and_a_time_index():
    log = log_of("oofo")
    stamps = pd.Timestamp("2026-01-01", tz="CET") + pd.to_timedelta(log.time, "ms")
    for frame in (log.assign(time=stamps), log[["state"]].set_index(stamps - stamps[0])):
        assert value(estimate_rates(frame), "observed_time") == close(0.003, 1e-4)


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


@pytest.mark.parametrize(
    ("column", "cells", "failures"),
    [
        ("lane_ok", "1 1 0", 1),
        ("isFailed", "TRUE true False", 2),
        ("Status", "Up DOWN up", 1),
        ("detection_success", "True False True", 1),
    ],
)
def test_states_that_need_no_option(write, column, cells, failures):
    rows = "".join(f"{t},{cell}\n" for t, cell in enumerate(cells.split()))
    assert value(estimate_rates(write(f"time,{column}\n{rows}")), "failed_inspections") == failures


@pytest.mark.parametrize(
    "column", ["state", "engaged", "not_ok", "no_error", "error_count", "slow_down"]
)
def test_a_flag_whose_name_leaves_it_open_is_a_question(column):
    with pytest.raises(InputError, match="--failed-when"):
        estimate_rates(pd.DataFrame({"time": [0, 1], column: [0, 1]}))


def test_empty_is_unobserved_unless_the_expression_tests_for_it(write):
    path = write("time,error px\n0,1\n1,\n2,9\n3,NaN\n4,1\n")
    open_ = estimate_rates(path, failed_when="`error px` > 5")
    assert (value(open_, "inspections"), open_.rows_read["empty_states"]) == (3, 2)
    tested = estimate_rates(path, failed_when="empty(`error px`) or `error px` > 5")
    assert value(tested, "failed_inspections") == 3


def test_a_misspelt_word_is_pointed_out():
    assert "word_never_seen" in codes(
        estimate_rates(log_of("oofo"), failed_when="state == 'faild'")
    )


def test_conditions_from_paths_folders_patterns_and_settings(write, tmp_path):
    for weather, word in (("clear", "ok"), ("rain", "failed")):
        write(f"t,x\n0,{word}\n1,{word}\n", f"logs/{weather}/25/a.csv")
    write("notes", "logs/README.md")
    settings = write("from-path: '{weather}/{speed}/*.csv'\ntime_unit: min\n", "s.yaml")
    for logs in (tmp_path / "logs", f"{tmp_path}/logs/**/*.csv"):
        rates = estimate_rates(logs, by=["weather", "speed"], settings=settings)
        assert value(rates, "failed_fraction", weather="rain", speed=25) == 1
        assert value(rates, "observed_time", weather="clear") == 60
        assert ("files_passed_over" in codes(rates)) == (logs == tmp_path / "logs")


def test_one_condition_has_one_spelling_and_an_empty_one_is_kept(write):
    rates = estimate_rates(
        write("time,state,rain\n0,ok,25\n1,ok,25.0\n2,ok,\n3,ok,025\n"), by="rain"
    )
    found = {r.condition["rain"]: r.value for r in rates.rows if r.quantity == "inspections"}
    assert found == {25: 2, "025": 1, None: 1} and "empty_condition" in codes(rates)


def test_too_many_conditions_are_refused():
    size = spans.MOST_CONDITIONS + 1
    with pytest.raises(InputError, match="conditions"):
        estimate_rates(log_of("o" * size, speed=range(size)), by="speed")


@pytest.mark.parametrize(("step_s", "digits"), [(0.0125, 2), (1.4, 0), (0.1, 0)])
def test_a_rounded_clock_invents_no_missing_rows(step_s, digits):
    log = log_of("o" * 900, step=step_s).round({"time": digits})
    assert value(estimate_rates(log, interval=step_s), "observed_time") == close(899 * step_s)


def test_what_may_be_meant_otherwise_has_a_caveat(write):
    path = write("time,state,version,duration_s\n946684800000,ok,1.1,5\n946684801000,ok,1.10,5\n")
    assert {"time_unit_assumed", "spellings_merged", "durations_unused"} <= codes(
        estimate_rates(path, by="version")
    )


def test_periods_are_times():
    log = log_of("oof").assign(time=pd.period_range("2026-01-01", periods=3, freq="D"))
    assert value(estimate_rates(log, unit="d"), "observed_time") == 2
