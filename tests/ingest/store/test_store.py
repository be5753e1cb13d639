import json
import shutil
import subprocess
import sys

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import LANE, ROOT, close, codes, log_of, same_numbers, value

from lambdamu import InputError, estimate_rates, ingest_logs
from lambdamu.ingest.formats import text

LOG = "time,state\n0,ok\n1,failed\n2,ok\n"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


def stored_rows(store):
    return value(estimate_rates(store), "inspections")


def outcomes(result):
    return [row.method for row in result.rows]


def ingest_in_a_process(logs, store, prelude=""):
    code = f"{prelude}\nfrom lambdamu.cli import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", code, "ingest", *logs, "-o", store],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
    )


def test_a_store_gives_the_logs_results_and_opens_in_other_tools(store):
    ingest_logs(LANE, store)
    same_numbers(estimate_rates(store, by="rain"), estimate_rates(LANE, by="rain"), 1e-12)
    assert pd.read_parquet(store)[["rain", "time", "state"]].equals(
        pd.read_csv(LANE).astype({"time": float})
    )
    query = f"select count(*) from '{store}/*.parquet' where state = 'failed'"
    assert duckdb.sql(query).fetchall() == [(93,)]


def test_the_store_of_format_1_opens(store):
    shutil.copytree(ROOT / "tests/fixtures/store_format_1", store)
    rates = estimate_rates(store, by="rain")
    assert [value(rates, "failure_sequences", rain=r) for r in (0, 25, 75, 100)] == [10, 9, 9, 7]
    assert value(rates, "failure_rate", rain=None) == close(2 / 180)
    assert outcomes(ingest_logs(log_of("oof"), store)) == ["added"]


def test_nothing_is_counted_twice(write, store):
    path = write(LOG)
    assert outcomes(ingest_logs([path, write(LOG, "copy.csv")], store, drop_copies=True)) == [
        "added",
        "already_stored",
    ]
    assert outcomes(ingest_logs(path, store)) == ["already_stored"]
    assert outcomes(ingest_logs(write(LOG + "3,ok\n"), store)) == ["replaced"]
    with pytest.raises(InputError, match="--replace"):
        ingest_logs(write("time,state\n0,ok\n"), store)
    assert stored_rows(store) == 4
    ingest_logs(path, store, replace=True)
    assert stored_rows(store) == 1


def test_logs_with_different_columns_share_a_store_and_can_be_judged_again(write, store):
    ingest_logs(
        write("time,err,rain\n0,1,5\n1,7,5\n2,3,5\n", "a.csv"), store, failed_when="err > 5"
    )
    ingest_logs(write("time,state,err,fog\n0,ok,0.5,x\n1,ok,4.5,x\n", "b.csv"), store)
    assert sorted(pd.read_parquet(store).err) == [0.5, 1, 3, 4.5, 7]
    rates = estimate_rates(store, by="rain", failed_when="err > 2")
    assert [value(rates, "failed_inspections", rain=r) for r in (5, None)] == [2, 1]
    with pytest.raises(InputError, match="no log has a column"):
        estimate_rates(store, by="snow")


def test_a_column_widens_without_losing_anything(write, store, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 16)
    cells = ["1", "2", "3", "2.5", "007", "x"]
    ingest_logs(
        write("time,state,v\n" + "".join(f"{t},ok,{v}\n" for t, v in enumerate(cells))), store
    )
    assert pd.read_parquet(store).v.tolist() == cells


def test_options_and_caveats_stay_with_the_rows(write, store):
    path = write("t,state,v\n0,ok,1\n1,failed,1\n2,ok,1\n3,ok,0\n4,,1\n5,ok,1\n6,ok,1\n,ok,1\n")
    options = {"where": "v == 1", "min_failure": "2s"}
    ingest_logs(path, store, **options)
    same_numbers(estimate_rates(store), direct := estimate_rates(path, **options))
    assert codes(estimate_rates(store)) == codes(direct)


def test_a_newer_format_is_refused_by_name(write, store):
    ingest_logs(write(LOG), store)
    part = next(store.glob("part-*"))
    pq.write_table(
        pq.read_table(part).replace_schema_metadata({"lambdamu": json.dumps({"format": 7})}), part
    )
    for use in (lambda: estimate_rates(store), lambda: ingest_logs(LANE, store)):
        with pytest.raises(InputError, match="store format 7"):
            use()


def test_one_bad_log_keeps_all_out(write, store):
    ingest_logs(LANE, store)
    with pytest.raises(InputError):
        ingest_logs([write(LOG), write(LOG + "3,odd\n", "bad.csv")], store)
    assert stored_rows(store) == 148


@pytest.mark.parametrize(("call", "at", "rows"), [("fsync", 2, 148), ("replace", 2, 148 + 3 + 4)])
def test_a_killed_ingest_lands_whole_or_not_at_all(write, store, call, at, rows):
    ingest_logs(LANE, store)
    kill = f"""
import os, itertools
real, calls = os.{call}, itertools.count(1)
os.{call} = lambda *a: os.kill(os.getpid(), 9) if next(calls) == {at} else real(*a)"""
    logs = [write(LOG), write(LOG + "3,ok\n", "b.csv")]
    process = ingest_in_a_process(logs, store, kill)
    process.communicate()
    assert process.returncode == -9 and stored_rows(store) == rows
    ingest_logs(logs, store)
    assert stored_rows(store) == 155


def test_a_full_disk_changes_nothing(write, store):
    ingest_logs(write(LOG), store)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    process = ingest_in_a_process([LANE], store, limit)
    assert "Nothing was changed" in process.communicate()[1] and process.returncode == 2
    assert stored_rows(store) == 3


def test_two_ingests_at_once_both_land(write, store):
    processes = [ingest_in_a_process([log], store) for log in (LANE, write(LOG))]
    assert [(p.communicate(), p.returncode)[1] for p in processes] == [0, 0]
    assert stored_rows(store) == 151 == len(pd.read_parquet(store))


def test_expressions_on_a_store_read_the_logs_own_state_and_time(write, store):
    path = write("time,state\n0,ok\n1000,degraded\n2000,failed\n3000,ok\n4000,failed\n")
    ingest_logs(path, store, failed_when="state != 'ok'", time_unit="ms")
    again = {"failed_when": "state == 'failed'", "where": "time >= 1000"}
    same_numbers(estimate_rates(store, **again), estimate_rates(path, time_unit="ms", **again))


@pytest.mark.parametrize(("call", "rows"), [("fsync", 3), ("replace", 4), ("unlink", 4)])
def test_a_kill_leaves_a_log_or_its_later_self_and_never_both(write, store, call, rows):
    ingest_logs(write(LOG), store)
    kill = f"""
import os
real = os.{call}
def dying(first, *more, **named):
    if "{call}" == "fsync" or str(first).endswith(".parquet"):
        os.kill(os.getpid(), 9)
    return real(first, *more, **named)
os.{call} = dying"""
    process = ingest_in_a_process([write(LOG + "3,ok\n", "log.1.csv")], store, kill)
    process.communicate()
    assert process.returncode == -9 and stored_rows(store) == rows


def test_the_schema_file_of_a_store_is_no_log(write, tmp_path):
    ingest_logs(write("time,state\n0,ok\n1,failed\n2,ok\n"), tmp_path / "store")
    with pytest.raises(InputError, match="Name the store's folder"):
        estimate_rates(tmp_path / "store" / "0-schema.parquet")
