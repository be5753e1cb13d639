import pandas as pd
import pytest
from support import close, log_of, value

from lambdamu import InputError, estimate_rates, read_log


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


def test_periods_are_times():
    log = log_of("oof").assign(time=pd.period_range("2026-01-01", periods=3, freq="D"))
    assert value(estimate_rates(log, unit="d"), "observed_time") == 2
