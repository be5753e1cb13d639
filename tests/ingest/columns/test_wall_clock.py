"""Midnight, and the hour that comes twice. pandas says what the times truly are."""

import numpy as np
import pandas as pd
import pytest
from support import codes, value

from lambdamu import InputError, estimate_rates, read_log
from lambdamu.ingest.formats import dataframe

NIGHT = pd.Timestamp("2026-03-02 22:00") + pd.to_timedelta(np.arange(8) * 2100, "s")
CLOCK = NIGHT.strftime("%H:%M:%S")


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), [3, 0, 6, 1, 7, 2, 5, 4]])
@pytest.mark.parametrize("layout", ["samples", "events", "intervals"])
def test_times_of_day_pass_midnight_in_every_layout(layout, order):
    if layout == "intervals":
        ends = (NIGHT + pd.Timedelta(20, "min")).strftime("%H:%M:%S")
        log, down_s, span_s = pd.DataFrame({"start": CLOCK, "end": ends}), 9600, 15900
    else:
        words = ["fault_start", "fault_end"] if layout == "events" else ["down", "up"]
        log = pd.DataFrame({"run": "a", "time": CLOCK, "state": words * 4})
        down_s, span_s = 8400, 14700
    sequences = estimate_rates(log.iloc[order]).sequences()
    assert sequences.end.max() - sequences.start.min() == span_s
    assert sequences.duration[sequences.state == "failed"].sum() == down_s


def test_a_few_outages_newest_first_pass_midnight():
    log = pd.DataFrame({"start": CLOCK[5:1:-1], "duration_s": 60})
    assert value(estimate_rates(log), "observed_time") == 3 * 2100 + 60


def test_a_window_passes_midnight_too():
    log = pd.DataFrame({"start": ["00:30:00", "01:00:00"], "end": ["00:40:00", "01:30:00"]})
    rates = estimate_rates(log, window=("22:00:00", "06:00:00"))
    assert (value(rates, "observed_time"), value(rates, "failure_sequences")) == (8 * 3600, 2)


def test_units_listed_one_by_one_share_their_day():
    log = pd.DataFrame(
        {"unit_id": list("aabb"), "start": ["01:00:00", "22:00:00"] * 2, "duration_s": 60}
    )
    assert value(estimate_rates(log), "observed_time") == 2 * (21 * 3600 + 60)


def test_several_days_without_dates_are_not_sorted_into_each_other():
    times = [f"{hour:02}:{day}0:00" for day in range(3) for hour in range(8, 17)]
    with pytest.raises(InputError, match=r"row 10: .*next day"):
        read_log(pd.DataFrame({"start": times, "duration_s": 60}))


def local_log(zone, day, step_s=600, **more):
    true = pd.date_range(f"{day} 00:00", periods=6 * 3600 // step_s, freq=f"{step_s}s", tz=zone)
    log = pd.DataFrame({"time": true.strftime("%Y-%m-%d %H:%M:%S"), "state": "ok", **more})
    return log, true.as_unit("s").astype("int64").tolist()


@pytest.mark.parametrize("more", [{}, {"run": "a"}])
@pytest.mark.parametrize("step_s", [600, 3600])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2026-10-25"),
        ("America/Chicago", "2026-11-01"),
        ("Europe/Berlin", "2026-03-29"),
    ],
)
def test_a_zone_gives_the_true_times(zone, day, step_s, more, monkeypatch):
    monkeypatch.setattr(dataframe, "BATCH_ROWS", 5)
    log, true_s = local_log(zone, day, step_s, **more)
    found = read_log(log, time_zone=zone)
    assert found.to_frame().time.tolist() == true_s and not found.caveats
    assert read_log(log[::-1], time_zone=zone).to_frame().time.tolist() == true_s


@pytest.mark.parametrize("more", [{}, {"run": "a"}])
@pytest.mark.parametrize("layout", [None, "events"])
def test_without_a_zone_the_hour_is_named(more, layout):
    log, _ = local_log("Europe/Berlin", "2026-10-25", **more)
    for rows in (log, log[12:]):
        with pytest.raises(InputError, match=r"(?s)2026-10-25 02:00.*--time-zone"):
            read_log(rows, layout=layout)


def test_an_outage_over_the_change_has_its_true_length():
    log = pd.DataFrame(
        {
            "start": ["2026-10-25 02:50", "2026-03-29 01:50"],
            "end": ["2026-10-25 02:10", "2026-03-29 03:10"],
        }
    )
    rates = estimate_rates(log, time_zone="Europe/Berlin", window=("2026-01-01", "2027-01-01"))
    failed = rates.sequences().query("state == 'failed'")
    assert failed.duration.tolist() == [1200, 1200] and "repeated_hour" in codes(rates)
    assert failed.end_date.tolist() == ["2026-03-29 03:10:00+02:00", "2026-10-25 02:10:00+01:00"]


def test_a_wrong_zone_is_refused():
    log = pd.DataFrame({"time": ["2026-03-29 02:30"], "state": "ok"})
    with pytest.raises(InputError, match="no such time"):
        read_log(log, time_zone="Europe/Berlin")
    with pytest.raises(InputError, match="Write Europe/Berlin"):
        read_log(log, time_zone="europe/berlin")


def test_an_export_sorted_by_local_time_is_refused_with_or_without_the_zone():
    log, _ = local_log("Europe/Berlin", "2026-10-25", step_s=70)
    for options, message in (({}, "--time-zone"), ({"time_zone": "Europe/Berlin"}, "sorted into")):
        with pytest.raises(InputError, match=message):
            read_log(log.sort_values("time"), **options)


def test_a_night_shift_keeps_its_date_past_midnight():
    log = pd.DataFrame({"date": "2026-03-02", "time": CLOCK, "state": ["down", "up"] * 4})
    rates = estimate_rates(log)
    assert value(rates, "observed_time") == 14700 and "past_midnight" in codes(rates)


def test_a_day_listed_in_groups_is_a_question_that_its_window_answers():
    log = pd.DataFrame(
        {"start": ["06:00:00", "21:00:00", "07:00:00", "20:00:00"], "duration_s": 60}
    )
    with pytest.raises(InputError, match="--window"):
        read_log(log)
    assert value(estimate_rates(log, window=("05:00", "23:00")), "failure_sequences") == 4
