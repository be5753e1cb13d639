"""A column, or a timetable, that could change the answer is read or asked about."""

import numpy as np
import pandas as pd
import pytest
from support import close, codes, log_of, value

from lambdamu import InputError, estimate_rates, ingest_logs, look_at

DAYS = pd.date_range("2026-03-02 08:00", periods=40, freq="d")
HALF_AN_HOUR = pd.Timedelta("30min")


@pytest.fixture
def saved(write):
    return lambda **columns: write(pd.DataFrame(columns).to_csv(index=False))


def test_release_1_10_is_not_1_1_also_in_a_store(saved, tmp_path):
    path = saved(
        time=range(200), failed=[0] * 196 + [1] * 4, release=np.repeat(["1.1", "1.10"], 100)
    )
    ingest_logs(path, tmp_path / "store")
    for log in (path, tmp_path / "store"):
        assert value(estimate_rates(log, where="release == '1.10'"), "inspections") == 100
        assert not estimate_rates(log, by="release", require="failure_rate < 1/s").met


def test_a_unit_typed_in_two_cases_is_watched_once(saved):
    path = saved(unit_id=["Press 1", "press 1"] * 20, start=DAYS, end=DAYS + HALF_AN_HOUR)
    rates = estimate_rates(path, window=("2026-03-01", "2026-04-20"))
    assert value(rates, "observed_time") == 50 * 86400


@pytest.mark.parametrize(("name", "options"), [("time_span", {}), ("took", {"end": "took"})])
def test_a_flag_is_no_length_and_a_length_may_be_in_clock_form(saved, name, options):
    path = saved(opened_at=DAYS, resolved=1, **{name: "0 days 00:30:00"})
    rates = estimate_rates(path, start="opened_at" if options else None, **options)
    assert set(rates.sequences().query("state == 'failed'").duration) == {1800}


@pytest.mark.parametrize("column", ["tag", "who", "turbine_num"])
def test_units_that_write_in_batches_are_asked_about(saved, column):
    unit = np.arange(3000) // 20 % 3
    failed = (unit == 1) & (np.arange(3000) // 60 % 10 < 5)
    with pytest.raises(InputError, match=f"--run {column}"):
        estimate_rates(saved(time=range(3000), failed=failed, **{column: unit}))


def test_a_date_in_three_columns_is_read_and_a_day_alone_asked_about(saved):
    moments = DAYS[::3].union(DAYS[::3] + pd.Timedelta(seconds=86420))
    log = {"day": moments.day, "time": moments.time, "failed": [1, 0] * 14}
    rates = estimate_rates(saved(year=2026, month=moments.month, **log), layout="changes")
    assert set(rates.sequences().query("state == 'failed'").duration) == {86420}
    with pytest.raises(InputError, match='"day" seems to tell the day'):
        estimate_rates(saved(**log), layout="changes")
    for parts in ({"day": moments.day}, {"date": moments.date}):
        with pytest.raises(InputError, match="--interval"):
            estimate_rates(
                saved(**parts, hour=moments.hour, failed=log["failed"]), layout="changes"
            )


@pytest.mark.parametrize(("name", "per_minute"), [("duration_min", 1), ("downtime", 60)])
def test_a_length_that_contradicts_local_times_is_asked_about(saved, name, per_minute):
    starts = pd.date_range(end="2026-10-25 01:50", periods=11, freq="d")
    ends = starts + pd.to_timedelta([10] * 10 + [80], "min")
    path = saved(start=starts, end=ends, **{name: per_minute * np.array([10] * 10 + [140])})
    with pytest.raises(InputError, match=r"(?s)log.csv:12: .*--time-zone"):
        estimate_rates(path)
    outages = estimate_rates(path, time_zone="Europe/Berlin").sequences().query("state == 'failed'")
    assert outages.duration.sum() == 240 * 60


def test_a_spreadsheets_day_numbers_are_asked_about_and_an_empty_date_is_no_clock(saved):
    path = saved(time=46094 + np.arange(101) / 8640, failed=0)
    with pytest.raises(InputError, match="--time-unit d"):
        estimate_rates(path)
    assert value(estimate_rates(path, time_unit="d"), "observed_time") == close(1000, 1e-6)
    times = pd.date_range("08:00", periods=50, freq="s").time
    assert value(estimate_rates(saved(Date="N/A", UTC=times, failed=0)), "observed_time") == 49


def test_look_offers_lives_for_a_life_table_and_choices_for_notices_without_an_end(saved):
    path = saved(hours=range(7, 4000, 100), status=["failed", *["suspended"] * 4] * 8, count=3)
    assert look_at(path).to_dict()["readings"][0]["command"].endswith("--age hours --count count")
    ends = [end if i % 2 else "-" for i, end in enumerate(DAYS + HALF_AN_HOUR)]
    found = look_at(saved(start=DAYS, end=ends, status=["Notice", "Stop"] * 20)).to_dict()
    assert not found["command"] and any("'Stop'" in own["command"] for own in found["readings"])


def test_a_column_that_tells_the_state_is_not_offered_as_the_series(saved):
    time = np.cumsum(np.random.default_rng(0).integers(0, 50, 600))
    with pytest.raises(InputError, match="--layout changes") as refusal:
        estimate_rates(saved(time=time, failed=[1, 0, 0] * 200, text=["halt", "go", "on"] * 200))
    assert "--run text" not in str(refusal.value)


def test_messages_that_keep_no_beat_are_asked_about():
    rng = np.random.default_rng(3)
    steps_s = np.where(
        np.arange(1200) % 8 == 0, rng.exponential(86400, 1200), rng.exponential(60, 1200)
    )
    log = pd.DataFrame({"time": np.cumsum(steps_s), "failed": np.arange(1200) % 40 == 16})
    with pytest.raises(InputError, match=r"(?s)no beat.*--layout changes"):
        estimate_rates(log)
    snapshots = log_of("oooof" * 100).assign(time=np.arange(500) + np.arange(500) // 5 * 600)
    assert "gaps" in codes(estimate_rates(snapshots))


def test_failures_without_repairs_are_moments(saved):
    path, window = saved(time=DAYS, part="belt"), ("2026-03-01", "2026-04-20")
    with pytest.raises(InputError, match="--start time --end time"):
        estimate_rates(path, layout="events", failed_when="not empty(part)", window=window)
    rates = estimate_rates(path, start="time", end="time", window=window, unit="d")
    assert value(rates, "failure_rate") == close(40 / 50, 1e-6)
