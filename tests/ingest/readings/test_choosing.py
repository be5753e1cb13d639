"""A column that is left unread may not change the answer; one that does not matter asks nothing."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from support import close, codes, simulated_log, value

from lambdamu import InputError, estimate_rates, read_log
from lambdamu.ingest.formats import dataframe
from lambdamu.ingest.options import SeveralReadings

STEP = np.arange(1001)
DOWN = np.isin(STEP % 100, (40, 41, 42, 43))


def dates(seconds):
    return (pd.Timestamp("2026-03-02") + pd.to_timedelta(seconds, "s")).astype(str)


def offered(log, **options):
    with pytest.raises(SeveralReadings) as refusal:
        read_log(log, **options)
    return [dict(choice.added) for choice in refusal.value.choices]


@pytest.mark.parametrize("clock", ["checked_at", "Zeitpunkt", "time"])
@pytest.mark.parametrize("as_epoch", [False, True])
def test_a_latency_is_no_stay(clock, as_epoch):
    time = 1_780_000_000 + 60 * STEP if as_epoch else dates(60 * STEP)
    log = pd.DataFrame(
        {clock: time, "code": np.where(DOWN, 503, 200), "duration_ms": 120 + 5000 * DOWN}
    )
    assert value(
        estimate_rates(
            log.rename(columns={"code": "http_status"}), failed_when="http_status != 200"
        ),
        "failed_fraction",
    ) == close(0.04, 2e-3)


@pytest.mark.parametrize("stamped_at_the_end", [False, True])
def test_durations_that_add_up_to_the_clock_are_stays(stamped_at_the_end):
    lengths_s = np.tile([900, 60, 2400, 30], 10)
    time = np.cumsum(lengths_s) - (0 if stamped_at_the_end else lengths_s)
    log = pd.DataFrame(
        {"timestamp": dates(time), "state": ["up", "down"] * 20, "duration_s": lengths_s}
    )
    assert value(estimate_rates(log), "failed_fraction") == close(90 / 3390)


def test_a_state_column_with_an_unknown_word_is_a_question():
    start = (86400 * np.arange(20)[:, None] + [0, 28800, 29400]).ravel()
    end = np.append(start[1:], 20 * 86400)
    log = pd.DataFrame({"start": start, "end": end, "mode": ["Running", "Down", "Idle"] * 20})
    choices = offered(log)
    shares = [value(estimate_rates(log, **added), "failed_fraction") for added in choices]
    assert shares == close([600 / 86400, 2 / 3, 1])


def test_a_criterion_makes_the_other_incidents_and_the_time_between_operational():
    start = 86400 * np.arange(41)
    log = pd.DataFrame(
        {
            "downtime_start": dates(start),
            "downtime_end": dates(start + 1800),
            "duration_minutes": 30,
        }
    ).assign(impact=np.where(np.arange(41) % 4, "minor", "major"), status="resolved")
    rates = estimate_rates(log, failed_when="impact == 'major'")
    assert value(rates, "failed_fraction") == close(11 * 1800 / (40 * 86400 + 1800))
    assert value(rates, "repair_rate") == close(1 / 1800)


def outages_of(column, names, apart_s):
    start = (36000 * np.arange(30)[:, None] + apart_s * np.arange(4)).ravel()
    return pd.DataFrame({column: names * 30, "start": start, "end": start + 1800})


@pytest.mark.parametrize(
    ("column", "names", "apart_s"),
    [
        ("Machine ID", list("abcd"), 9000),
        ("where", ["pump 1", "pump 2", "pump 3", "pump 4"], 9000),
        ("who", list("abcd"), 900),
    ],
)
def test_several_units_are_told_by_name_by_number_or_by_overlap(column, names, apart_s):
    log = outages_of(column, names, apart_s)
    assert offered(log) == [{"run": [column]}, {"run": ["none"]}]
    assert value(estimate_rates(log, run=column), "runs") == 4


def test_causes_are_no_units_and_merged_outages_are_reported():
    rates = estimate_rates(outages_of("cause", list("abcd"), 900))
    (caveat,) = (c for c in rates.caveats if c.code == "merged_outages")
    assert value(rates, "failure_sequences") == 30 and caveat.message.startswith("90 rows")


@pytest.mark.parametrize("in_turn", [True, False])
@pytest.mark.parametrize("quiet_rows", [0, 6000])
def test_interleaved_series_are_found_wherever_they_begin(in_turn, quiet_rows, monkeypatch):
    monkeypatch.setattr(dataframe, "BATCH_ROWS", 2000)
    rng = np.random.default_rng(0)
    series = [simulated_log(seed, 200, 50, duration=2000, which=seed) for seed in (1, 2, 3)]
    log = pd.concat(series, ignore_index=True)
    log["time"] += quiet_rows + (log.which / 10 if in_turn else rng.random(len(log)))
    quiet = pd.DataFrame({"time": np.arange(quiet_rows), "failed": 0, "which": 1})
    assert offered(pd.concat([quiet, log.sort_values("time")]))[0] == {"run": ["which"]}


@pytest.mark.parametrize("seed", range(10))
def test_columns_that_describe_one_flickering_series_ask_nothing(seed):
    rng = np.random.default_rng(seed)
    log = simulated_log(seed, mttf=10, mttr=1 + seed % 3, duration=1500, jitter=0.3 * (seed % 4))
    size = len(log)
    log["error"] = np.where(log.failed, rng.choice(["glare", "blur"], size), "")
    log["lanes"] = np.where(log.failed, 0, rng.integers(1, 4, size))
    log["buffer"], log["gear"] = np.arange(size) % 3, rng.integers(1, 6, size)
    assert read_log(log).rows_read["used"] == size


def heartbeat_log():
    began = 22200 * np.arange(80) + 1210 + 7 * (np.arange(80) % 30)
    edges = np.column_stack([began, began + 10 + np.arange(80) % 49]).ravel()
    time = np.union1d(300 * np.arange(6001), edges)
    failed = np.searchsorted(edges, time, side="right") % 2
    return pd.DataFrame({"time": time, "failed": failed}), np.diff(edges)[::2].sum()


def test_rows_at_each_change_are_no_blind_inspections():
    log, down_s = heartbeat_log()
    assert offered(log) == [{"layout": "changes"}, {"layout": "samples"}]
    rates = estimate_rates(log, layout="changes")
    assert value(rates, "failure_rate", method="exponential") == close(80 / (1.8e6 - down_s))


def test_a_heartbeat_that_stops_is_a_gap_and_conditions_may_change():
    log, _ = heartbeat_log()
    log = log[(log.time <= 3000) | (log.time >= 21000)].assign(rain=lambda d: d.time >= 9e5)
    rates = estimate_rates(log, by="rain", layout="changes")
    assert [value(rates, "observed_time", rain=r) for r in (False, True)] == close(
        [9e5 - 18000, 9e5]
    )
    assert "gaps" in codes(rates)


@pytest.mark.parametrize("quick_when", ["failed", "after a failure"])
def test_a_pace_that_follows_the_state_is_still_blind(quick_when):
    quick = DOWN if quick_when == "failed" else np.roll(DOWN, 1)
    log = pd.DataFrame({"time": np.cumsum(np.where(quick, 0.3, 1)), "failed": DOWN})
    assert value(estimate_rates(log), "failure_sequences") == 10


def test_a_date_column_of_any_name_goes_with_the_time_of_day():
    moments = pd.Series(dates([8 * 3600, 9 * 3600, 56 * 3600, 57 * 3600]))
    for day, time in (("Tag", "time"), ("date", "Uhrzeit")):
        log = pd.DataFrame({day: moments.str[:10], time: moments.str[11:], "state": "ok"})
        assert np.ptp(read_log(log).to_frame().time) == 49 * 3600


def test_a_refusal_gives_whole_commands(write, run):
    path = write(outages_of("host", list("abcd"), 900).to_csv(index=False))
    refusal = run("estimate", path, "--json")
    commands = [f"lambdamu estimate {path} --json --run {word}" for word in ("host", "none")]
    assert refusal.code == 2 and all(command in refusal.err for command in commands)
    found = [json.loads(run(*shlex.split(command)[1:]).out)["estimates"] for command in commands]
    counts = [r["value"] for rows in found for r in rows if r["quantity"] == "failure_sequences"]
    assert counts == [120, 30]


def test_an_option_given_twice_is_refused(write, run):
    path = write("time,a_ok,b_ok\n0,1,1\n1,0,1\n")
    twice = run("estimate", path, "--state", "a_ok", "--state=b_ok")
    assert twice.code == 2 and "--state is given 2 times" in twice.err
    with pytest.raises(InputError, match="twice"):
        read_log(path, settings=write("time-unit: s\ntime_unit: h\n", "s.yaml"))


def test_a_row_at_each_change_among_more_words_than_the_criterion_tells_apart():
    rng = np.random.default_rng(0)
    words = np.array(["RUN", "IDLE", "SETUP", "FAULT"])[np.cumsum(rng.integers(1, 4, 200)) % 4]
    log = pd.DataFrame({"time": np.cumsum(rng.exponential(900, 200)), "mode": words})
    assert offered(log, failed_when="mode == 'FAULT'")[0] == {"layout": "changes"}


def test_a_reminder_while_down_is_no_heartbeat_of_the_time_in_operation():
    began = np.cumsum(np.random.default_rng(0).integers(2000, 90_000, 20))
    time = (began[:, None] + np.arange(0, 601, 60)).ravel()
    log = pd.DataFrame({"time": time, "failed": np.tile([1] * 10 + [0], 20)})
    assert offered(log)[0] == {"layout": "changes"}
    assert value(estimate_rates(log, layout="changes"), "observed_time") == np.ptp(time)


@pytest.mark.parametrize("end", ["wieder_da", "Laenge_s"])
def test_an_end_of_any_name_is_offered_for_incidents_at_random_times(end):
    start = np.cumsum(np.random.default_rng(0).geometric(1e-4, 40) + 700)
    lengths = 300 + 10 * np.arange(40)
    ends = lengths if end.endswith("_s") else dates(start + lengths)
    log = pd.DataFrame({"time": dates(start), end: ends, "grad": ["hoch", "tief"] * 20})
    added = offered(log, failed_when="grad == 'hoch'")[1]
    rates = estimate_rates(log, failed_when="grad == 'hoch'", **added)
    assert value(rates, "repair_rate", method="exponential") == close(20 / lengths[::2].sum())


def test_stays_that_miss_each_other_by_a_rounding_still_follow_each_other():
    start = np.cumsum(np.tile([900, 60, 2400, 30], 10))
    log = pd.DataFrame(
        {"start": start[:-1], "end": start[1:] - 1, "state": (["down", "up"] * 20)[:-1]}
    )
    assert value(estimate_rates(log), "failure_rate", method="exponential") == close(
        19 / (10 * 2400 + 9 * 900)
    )


def test_tickets_with_ordinary_columns_ask_nothing():
    log = outages_of("sev", ["P1", "P2", "P3", "P4"], 9000).assign(
        url=[f"https://tickets.example/{i}" for i in range(120)],
        urgency=["normal", "high"] * 60,
        sla_ok=[1, 1, 0] * 40,
        firmware=["v1.0"] * 60 + ["v1.1"] * 60,
    )
    assert value(estimate_rates(log), "failure_sequences") == 120


def test_a_filter_that_picks_one_of_several_series_in_turn_is_offered_its_run():
    log = pd.DataFrame({"time": np.arange(100), "sensor": ["cam", "lidar"] * 50, "state": "ok"})
    assert offered(log, where="sensor == 'cam'") == [{"run": ["sensor"]}]


def test_a_clock_that_leaves_a_question_open_still_speaks_against_stays():
    moments = pd.to_datetime(dates(60 * STEP)).strftime("%d/%m/%Y %H:%M")
    log = pd.DataFrame({"checked": moments, "failed": DOWN, "duration_ms": 120 + 5000 * DOWN})
    with pytest.raises(InputError, match="--date-order"):
        read_log(log)


@pytest.mark.parametrize("row", [0, 500])
def test_a_bad_cell_does_not_hide_the_clock(row):
    log = pd.DataFrame(
        {"checked": dates(60 * STEP), "failed": DOWN, "duration_ms": 120 + 5000 * DOWN}
    )
    log.loc[row, "checked"] = "soon"
    with pytest.raises(InputError, match=f'row {row + 1}: "soon"'):
        read_log(log)


@pytest.mark.parametrize(
    ("columns", "criterion"),
    [
        ({"status": "down", "duration_min": 30}, None),
        ({"sev": ["P1", "P2"] * 10, "duration_min": 30}, "sev == 'P1'"),
        ({"severity": [3, 1] * 10, "outage_minutes": 30}, "severity > 2"),
    ],
)
def test_incidents_on_a_timetable_are_not_stretched_to_the_next(columns, criterion):
    log = pd.DataFrame({"timestamp": dates(86400 * np.arange(20)), **columns})
    intervals = offered(log, failed_when=criterion)[-1]
    rates = estimate_rates(log, failed_when=criterion, **intervals)
    assert value(rates, "repair_rate", method="exponential") == close(1 / 1800)


def test_units_that_are_written_in_batches():
    unit = np.arange(400) // 10 % 2
    log = pd.DataFrame({"time": np.arange(400), "host": unit, "failed": unit})
    assert offered(log)[0] == {"run": ["host"]}


@pytest.mark.parametrize(
    ("beats", "outages", "late_s"), [(1000, 10, 30), (100, 8, 60), (30, 20, 0)]
)
def test_a_heartbeat_may_be_late_or_sparse(beats, outages, late_s):
    rng = np.random.default_rng(0)
    began = 300 * np.sort(rng.choice(beats - 1, outages, replace=False)) + rng.uniform(
        70, 250, outages
    )
    edges = np.column_stack([began, began + rng.uniform(5, 40, outages)]).ravel()
    time = np.union1d(300 * np.arange(beats) + late_s * rng.random(beats), edges)
    log = pd.DataFrame({"time": time, "failed": np.searchsorted(edges, time, side="right") % 2})
    assert offered(log)[0] == {"layout": "changes"}


@pytest.mark.parametrize("pace", ["jittered", "random", "in bursts"])
def test_blind_inspections_are_never_taken_for_changes(pace):
    rng = np.random.default_rng(1)
    for _ in range(60):
        size = int(rng.choice([30, 200, 2000]))
        steps = {
            "jittered": rng.uniform(1 - rng.random(), 1, size),
            "random": rng.exponential(1, size),
            "in bursts": np.where(np.arange(size) % 5, 0.1, 4),
        }[pace]
        edges = np.cumsum(
            rng.exponential(np.tile([rng.choice([3, 30]), rng.choice([0.5, 5])], size))
        )
        log = pd.DataFrame({"time": np.cumsum(steps)})
        assert (
            read_log(log.assign(failed=np.searchsorted(edges, log.time) % 2)).rows_read["used"]
            == size
        )


def test_a_latency_that_is_no_number_leaves_the_looks():
    log = pd.DataFrame({"checked": dates(60 * STEP), "failed": DOWN})
    rates = estimate_rates(log.assign(duration_ms=np.where(DOWN, "timeout", "120")))
    assert value(rates, "observed_time") == 60_000
