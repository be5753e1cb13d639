import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, codes, same_numbers, value

from lambdamu import InputError, estimate_rates, ingest_logs

# Unsorted, overlapping, of no length, and still open.
INTERVALS = "unit_id,start_s,end_s,kind\na,30,40,x\na,10,20,x\na,15,25,y\nb,50,50,x\nb,90,,x\n"
WATCHED = {"window": (0, 100), "population": 3}


def test_intervals(write):
    rates = estimate_rates(write(INTERVALS), **WATCHED)
    assert [value(rates, q) for q in ("runs", "failure_sequences", "observed_time")] == [3, 4, 300]
    assert value(rates, "failure_rate") == close(4 / 265)
    assert value(rates, "repair_rate") == close(3 / 35)
    assert rates.row("failure_rate").method == "exponential"
    assert "outage_still_open" in codes(rates) and "window_assumed" not in codes(rates)


def test_what_is_not_given_is_assumed_aloud(write):
    rates = estimate_rates(write(INTERVALS))
    assert value(rates, "observed_time") == 2 * 80
    assert {"window_assumed", "population_assumed"} <= codes(rates)


def test_events_and_a_store_give_what_intervals_give(write, tmp_path):
    rows = (
        pd.read_csv(write(INTERVALS))
        .melt(["unit_id", "kind"], var_name="event", value_name="time")
        .dropna()
    )
    events = rows.assign(event="fault_" + rows.event.str[:-2]).sample(frac=1, random_state=1)
    expected = estimate_rates(write(INTERVALS), **WATCHED)
    same_numbers(estimate_rates(events, **WATCHED), expected)
    ingest_logs(events, tmp_path / "store", **WATCHED)
    same_numbers(stored := estimate_rates(tmp_path / "store"), expected)
    assert codes(stored) == codes(expected)
    with pytest.raises(InputError, match="describes outages"):
        estimate_rates(tmp_path / "store", by="kind")


def test_where_makes_other_outages_unobserved_or_picks_units(write):
    rates = estimate_rates(write(INTERVALS), where="kind == 'y'", **WATCHED)
    assert (value(rates, "observed_time"), value(rates, "failure_sequences")) == (275, 1)
    one = estimate_rates(write(INTERVALS), where="unit_id == 'a'", window=(0, 100))
    assert (value(one, "runs"), value(one, "failed_fraction")) == (1, 0.25)


def test_no_outage_at_all_still_bounds_the_rate(write):
    rates = estimate_rates(
        write("unit_id,start,end\n"), window=("0h", "100h"), population=3, unit="h"
    )
    assert rates.row("failure_rate").high == close(0.00998577, 1e-6)


def test_durations_changes_and_stated_intervals_agree(write):
    lengths = estimate_rates(write("state,duration_s\nup,10\ndown,2\nup,5\nup,15\ndown,4\n"))
    assert (value(lengths, "failure_rate"), value(lengths, "repair_rate")) == close((2 / 30, 1 / 6))
    changes = write("time,state\n0,up\n10,down\n12,up\n32,down\n36,down\n")
    same_numbers(estimate_rates(changes, layout="events"), lengths)
    stated = write("from,to,state\n0,10,up\n10,12,down\n12,32,up\n32,36,down\n")
    same_numbers(estimate_rates(stated), lengths)


def test_dated_outages_with_a_dated_window(write):
    path = write(
        "start,end\n2026-01-02 00:00,2026-01-02 12:00\n2025-01-01 00:00,2025-01-02 00:00\n"
    )
    rates = estimate_rates(path, window=("2026-01-01", "2026-01-11"), unit="d")
    assert value(rates, "failed_fraction") == close(0.05) and rates.rows_read["outside_window"] == 1


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("start,end\n5,4\n", {}, "log.csv:2: the outage ends before"),
        ("state,duration\nup,-1\n", {}, "log.csv:2: the duration"),
        (INTERVALS, {"population": 1}, "more than --population"),
        (INTERVALS, {"window": (5, 1)}, "does not end after"),
        ("time,state\n0,ok\n", {"window": (0, 1)}, "does not apply"),
    ],
)
def test_refusals(write, content, options, message):
    with pytest.raises(InputError, match=message):
        estimate_rates(write(content), **options)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-5, 45), st.integers(1, 12)), min_size=1))
def test_time_down_is_the_union_of_the_outages(outages):
    down = np.zeros((2, 40), bool)
    for unit, start, length in outages:
        down[unit, max(start, 0) : max(start + length, 0)] = True
    frame = pd.DataFrame(outages, columns=["unit_id", "start", "duration"])
    rates = estimate_rates(frame, window=(0, 40), population=2)
    assert (value(rates, "observed_time"), value(rates, "failed_fraction")) == close(
        (80, down.mean())
    )


@pytest.mark.parametrize(
    ("content", "options", "hours_down"),
    [
        (
            "start_date,start_time,end_date,end_time\n2026-03-01,10:00,2026-03-01,11:00\n2026-03-05,14:30,2026-03-06,15:00\n",
            {},
            25.5,
        ),
        ("date,start,end\n2026-03-01,10:00,11:00\n2026-03-05,14:30,15:00\n", {}, 1.5),
        ("start,duration_min\n10,30\n50,30\n", {"time_unit": "h"}, 1),
    ],
)
def test_each_end_has_its_own_date_and_unit(write, content, options, hours_down):
    assert value(estimate_rates(write(content), unit="h", **options), "mttr") == close(
        hours_down / 2
    )


def test_only_trouble_opens_an_outage(write):
    with pytest.raises(InputError, match="--failed-when"):
        estimate_rates(
            write("time,event\n0,drive_start\n10,fault_start\n20,fault_end\n99,drive_end\n")
        )


def test_outages_cannot_be_picked_from_a_store(write, tmp_path):
    ingest_logs(write(INTERVALS), tmp_path / "store", **WATCHED)
    with pytest.raises(InputError, match="log itself"):
        estimate_rates(tmp_path / "store", where="kind == 'x'")
