"""Small logs that are read as one batch are held against the same logs read one by one."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from support import same_numbers, simulated_log, value

from lambdamu import InputError, estimate_rates, ingest_logs
from lambdamu.estimate.sequences import reducing
from lambdamu.ingest.formats import delimited, open_table
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

START = pd.Timestamp("2026-03-14")


def drive(number, **more):
    return simulated_log(number, duration=299, rain=number % 2 * 25, **more)


def dated(log, number, form):
    moments = START + pd.to_timedelta(log.time + 1000 * number, unit="s")
    return log.assign(time=moments.dt.strftime(form))


def csv(log, **options):
    return log.to_csv(index=False, **options)


def at_changes(log):
    return log[log.failed != log.failed.shift()]


def in_turn(log):
    return log.assign(camera=log.index % 2, failed=log.failed * (log.index % 2))


CAMPAIGNS = {
    "unnamed runs": lambda i: csv(drive(i)),
    "named runs": lambda i: csv(drive(i, run=f"d{i}")),
    "one run in many files": lambda i: csv(drive(i, run="a").eval("time = time + 300 * @i")),
    "runs in turn": lambda i: csv(
        pd.concat([drive(i, run=f"A{i}"), drive(i + 50, run=f"b{i}")]).sort_values("time")
    ),
    "jitter": lambda i: csv(drive(i, jitter=0.4)),
    "ISO dates": lambda i: csv(dated(drive(i), i, "%Y-%m-%dT%H:%M:%SZ")),
    "local dates": lambda i: csv(dated(drive(i), i, "%d.%m.%Y %H:%M:%S")),
    "decimal commas": lambda i: csv(drive(i, step=0.5), sep=";", decimal=","),
    "titles and totals": lambda i: "Drive\n\n" + csv(drive(i)) + "Total,,\n",
    "empty cells": lambda i: csv(drive(i).mask(lambda log: np.eye(300, 3, -7 * i, dtype=bool))),
    "no last line break": lambda i: csv(drive(i)).rstrip(),
    "gzip": lambda i: gzip.compress(csv(drive(i)).encode()),
    "Parquet": lambda i: drive(i).to_parquet(),
}
# The third of five logs is one of these.
ODD_LOGS = {
    "milliseconds since 1970": csv(drive(2, camera=0).eval("time = 1.7e12 + 1000 * time")),
    "another step": csv(drive(2, step=0.1, camera=0)),
    "other columns' order": csv(drive(2, camera=0).iloc[:, ::-1]),
    "newest first": csv(drive(2, camera=0)[::-1]),
    "a clock that starts again": csv(pd.concat([drive(2, camera=0), drive(9, camera=0)])),
    "words": csv(drive(2, camera=0).replace({"failed": {0: "ok", 1: "failed"}})),
    "only a header": "time,failed,rain,camera\n",
    "no times": csv(drive(2, camera=0).assign(time=None)),
    "a copy": csv(drive(0, camera=0)),
    "an excerpt": csv(drive(0, camera=0)[:250]),
}
REFUSED_LOGS = {
    "rows seem to be written when the state changes": csv(at_changes(drive(2, camera=0))),
    "several series that take turns": csv(in_turn(drive(2))),
    "no column is plainly the state": csv(drive(2, camera=0)) + "300,maybe,0,0\n",
    "two states at one time": csv(drive(2, camera=0)) + "300,0,0,0\n300,1,0,0\n",
    "is not a number": csv(drive(2, camera=0)) + "soon,0,0,0\n",
}


@pytest.fixture
def both_ways(monkeypatch):
    """Estimate with and without joining, compare the two, and tell how many logs were joined."""

    def estimate(logs, **options):
        sizes, read_joined = [], reducing.read_joined

        def counting(like_logs, conditions):
            result = read_joined(like_logs, conditions)
            sizes.append(len(like_logs))
            return result

        monkeypatch.setattr(reducing, "read_joined", counting)
        joined = estimate_rates(logs, **options)
        monkeypatch.setattr(reducing, "likeness", lambda log: None)
        alone = estimate_rates(logs, **options)
        same_numbers(joined, alone)
        assert (joined.caveats, joined.rows_read) == (alone.caveats, alone.rows_read)
        assert joined.inputs == alone.inputs
        by_place = [r.sequences().sort_values(["file", "row"]) for r in (joined, alone)]
        pd.testing.assert_frame_equal(*(rows.reset_index(drop=True) for rows in by_place))
        return sum(sizes)

    return estimate


@pytest.mark.parametrize("campaign", CAMPAIGNS)
def test_like_logs_give_what_they_give_one_by_one(campaign, write, both_ways):
    assert both_ways([write(CAMPAIGNS[campaign](i), f"{i}.log") for i in range(4)]) == 4


def test_with_conditions_in_paths_a_filter_and_a_criterion(write, both_ways):
    logs = [write(csv(drive(i), sep=";", decimal=","), f"1.{i // 2}5/{i}.csv") for i in range(4)]
    options = {"from_path": "{fog}/*.csv", "where": "time > 20", "failed_when": "failed == 0"}
    assert both_ways(logs, by=["fog", "rain"], **options) == 4


def test_with_blank_rows_that_a_criterion_would_count_as_failed(write, both_ways):
    logs = [write(csv(drive(i)) + ",,\n", f"{i}.csv") for i in range(3)]
    assert both_ways(logs, failed_when="empty(failed) or failed == 1") == 3


def test_with_counted_rows(write, both_ways):
    logs = [write(csv(drive(i).drop(columns="time")), f"{i}.csv") for i in range(3)]
    assert both_ways(logs, interval="0.1s") == 3


def test_in_a_store(write, tmp_path, both_ways):
    logs = [write(CAMPAIGNS["empty cells"](i), f"{i}.csv") for i in range(4)]
    ingest_logs(logs, tmp_path / "store", where="time > 20")
    assert both_ways(tmp_path / "store") == 4


def with_odd_log(write, text):
    return [write(text if i == 2 else csv(drive(i, camera=0)), f"{i}.csv") for i in range(5)]


@pytest.mark.parametrize("oddity", ODD_LOGS)
def test_a_log_that_differs_is_read_as_it_is_alone(oddity, write, both_ways):
    both_ways(with_odd_log(write, ODD_LOGS[oddity]))


@pytest.mark.parametrize("cause", REFUSED_LOGS)
def test_a_bad_log_among_good_ones_is_refused_at_its_place(cause, write):
    logs = with_odd_log(write, REFUSED_LOGS[cause])
    with pytest.raises(InputError, match=cause) as refusal:
        estimate_rates([*logs, write("\n", "later.csv")])
    assert refusal.value.place.startswith(f"{logs[2]}:")


def test_quiet_drives_with_other_names_are_told_apart_without_their_rows(write, monkeypatch):
    monkeypatch.setattr("lambdamu.estimate.sequences.copies.as_table", None)
    logs = [write(csv(drive(0, run=i).assign(failed=0)), f"{i}.csv") for i in range(20)]
    assert value(estimate_rates(logs), "inspections") == 20 * 300


@pytest.mark.parametrize("seed", range(30))
def test_a_plain_table_has_the_form_that_all_its_first_lines_give(seed, write, monkeypatch):
    rng = np.random.default_rng(seed)
    cells = ["1", "0,5", "1.000", "1,500", "2.25", "", "ok", "n/a", "a;b", " 3", "−1,5", "time"]
    columns = [rng.choice(rng.choice(cells, 2), 30) for _ in range(2)]
    log = pd.DataFrame({"time": range(30), "x": columns[0], "state": columns[1]})
    path = write(csv(log, sep=rng.choice([",", ";", "\t"]), quoting=int(rng.choice([0, 1]))))

    def form():
        table = open_table(Source(str(path)), ReadingOptions())
        return table.description, table.decimal, table.columns, table.head.arrays

    quick = form()
    monkeypatch.setattr(delimited.DelimitedTable, "_rows_if_plain", lambda *_: None)
    assert quick == form()


@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize("as_lines", [True, False])
def test_keys_that_are_identifiers_make_one_column(nested, as_lines, write, tmp_path):
    tracks = [{f"car-{i // 3:x}0": 1} for i in range(900)]
    records = [
        {"time": i, "offset_2": i % 50 < 3 or None, **({"seen": seen} if nested else seen)}
        for i, seen in enumerate(tracks)
    ]
    records = [{name: v for name, v in record.items() if v is not None} for record in records]
    path = write("\n".join(map(json.dumps, records)) if as_lines else json.dumps(records), "a.json")
    ingest_logs(path, tmp_path / "store", failed_when="not empty(offset_2)")
    rows = pd.read_parquet(tmp_path / "store")
    assert (rows.state == "failed").sum() == 54 and len(rows.columns) < 10
    kept = [
        {k.removeprefix("seen."): v for k, v in json.loads(t).items()} for t in rows.rare_fields
    ]
    assert kept == tracks
