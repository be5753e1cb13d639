"""One log in the shapes that programs write, and numbers as their writers meant them."""

import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import codes, log_of, value

from lambdamu import InputError, estimate_rates, ingest_logs, read_log

LOG = log_of("ooffo" * 20)
ROWS = LOG.to_dict("records")
SHAPES = {
    "deep": json.dumps({"tags": ["a"], "result": {"progress": [1, 1], "frames": ROWS}}),
    "beside other records": json.dumps({"sensors": [{"id": 1}], "data": {"items": ROWS}}),
    "in each run": json.dumps(
        [{"run": "ä😀", "frames": ROWS[:50]}, {"run": "ä😀", "frames": ROWS[50:]}],
        ensure_ascii=False,
    ),
    "with lists of their own": json.dumps([row | {"seen": [{"t": 1}, {"t": 2}]} for row in ROWS]),
    "deep columns": json.dumps({"signals": LOG.to_dict("list")}, indent=1),
    **{
        f"pandas {form}": LOG.to_json(orient=form)
        for form in ("index", "split", "table", "columns")
    },
    "blocks": "".join(f"Time: {t}\nState: {s}\n-----\n" for t, s in LOG.to_numpy()),
    "blocks without a rule": "".join(f"time = {t}\nstate = {s}\n" for t, s in LOG.to_numpy()),
    "percent": "% made by a logger, v2\n% time state\n"
    + LOG.to_csv(index=False, header=False, sep=" ")
    + "% end\n",
}


def inspections(log, **options):
    return read_log(log, **options).to_frame()[["time", "state"]].to_numpy().tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape, write):
    assert inspections(write(SHAPES[shape], "log.txt")) == LOG.to_numpy().tolist()


@pytest.mark.parametrize(
    "broken", ['[{"a": 1},\n{"a": 2},]', '[{"a": 1}\n{"a": 2}]', '{"a": [1, 2,\n3', '{"a": [1]}\n]']
)
def test_a_broken_document_is_refused_by_its_line(broken, write):
    with pytest.raises(InputError, match=r"log.csv:2: is not valid JSON"):
        read_log(write(broken))


def test_two_logs_in_one_document_are_a_question(write):
    path = write(json.dumps({"front": {"frames": ROWS}, "rear": {"frames": ROWS[:5]}}))
    with pytest.raises(InputError, match=r"(?s)front.frames, rear.frames.*--records"):
        read_log(path)
    assert len(inspections(path, records="rear.frames")) == 5


def test_each_prometheus_series_is_a_run(write):
    values = [[1.78e9 + 15 * i, str(int(s != "failed"))] for i, s in enumerate(LOG.state)]
    result = [
        {"metric": labels, "values": values} for labels in ({"job": "a"}, {"job": "a", "zone": "b"})
    ]
    path = write(
        json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    )
    rates = estimate_rates(path, by="job", failed_when="value == 0")
    assert (value(rates, "runs"), value(rates, "failure_sequences")) == (2, 40)


def test_a_block_may_lack_a_key_and_other_lines_are_reported(write):
    path = write("t: 0\nerr: 1\nx: 1\n\nt: 1\nx: 1\nlane lost!\n\nt: 2\nerr: 9\nx: 1\n")
    rates = estimate_rates(path, failed_when="empty(err) or err > 5")
    assert value(rates, "failed_inspections") == 2 and "other_lines" in codes(rates)


def test_a_header_in_a_comment_with_one_name_for_date_and_time(write):
    rows = "".join(
        f"2026/03/02 10:00:{s:02}.000  48.1  {1 + (s == 5)}  {7 + s % 3}\n" for s in range(20)
    )
    path = write("% program : a receiver\n%\n%  GPST  latitude(deg)  Q  ns\n" + rows, "fix.txt")
    rates = estimate_rates(path, failed_when="Q != 1")
    assert (value(rates, "observed_time"), value(rates, "failed_inspections")) == (19, 1)


def test_a_folder_with_a_metadata_file_of_its_own_is_no_bag(write):
    write("vehicle: 7\n", "drive/metadata.yaml")
    assert len(inspections(write(LOG.to_csv(index=False), "drive/a.csv").parent)) == 100


@pytest.mark.parametrize(
    "errors",
    [
        pa.array([Decimal("0.35"), Decimal("0.90")], pa.decimal128(5, 2)),
        pa.array([Decimal("0.35"), Decimal("0.90")], pa.decimal256(45, 20)),
        pa.array(np.float32([0.35, 0.9])).dictionary_encode(),
        pa.array(np.float16([0.35, 0.9])),
    ],
)
def test_a_threshold_is_neither_above_nor_below_itself(errors, tmp_path):
    table = pa.table({"time": [0, 1], "error": errors})
    pq.write_table(table, tmp_path / "a.parquet")
    ingest_logs(table, tmp_path / "store", failed_when="error > 1")
    for log in (table, tmp_path / "a.parquet", tmp_path / "store"):
        states = read_log(log, failed_when="error > 0.35 or error < 0.35").to_frame().state
        assert states.tolist() == ["operational", "failed"]


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16), pa.binary()])
def test_runs_may_be_bytes(kind, tmp_path):
    ids = [uuid.UUID(int=2**127 + i // 50) for i in range(100)]
    table = pa.Table.from_pandas(LOG).append_column("run", pa.array([i.bytes for i in ids], kind))
    pq.write_table(table, tmp_path / "a.parquet")
    assert read_log(tmp_path / "a.parquet").to_frame().run.tolist() == list(map(str, ids))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(0, 200, 2, name="time"),
        pd.date_range("2026-03-02", periods=100, freq="2s"),
        pd.timedelta_range(0, periods=100, freq="2s"),
    ],
)
def test_a_pandas_index_is_the_clock(index, tmp_path):
    LOG[["state"]].set_index(index).to_parquet(tmp_path / "a.parquet", row_group_size=30)
    assert value(estimate_rates(tmp_path / "a.parquet"), "observed_time") == 198


@pytest.mark.parametrize("runs", [{}, {"run": 1}])
@pytest.mark.parametrize("key", ["rain", "state"])
def test_one_run_spread_over_partitions(runs, key, tmp_path):
    log = LOG.assign(rain=75 * (LOG.index // 13 % 2), **runs)
    log.to_parquet(tmp_path / "log", partition_cols=[key])
    for named in (tmp_path / "log", f"{tmp_path}/log/*/*.parquet"):
        assert inspections(named) == LOG.to_numpy().tolist()
    sequences = estimate_rates(tmp_path / "log", by="rain").sequences()
    for file, row, start in sequences[["file", "row", "start"]].to_numpy():
        assert pq.ParquetFile(file).read()["time"][row - 1].as_py() == start


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_partitions_on_the_same_clock_are_drives_of_their_own(jitter, tmp_path):
    log = pd.concat([LOG.assign(rain=0), LOG.assign(rain=75)], ignore_index=True)
    log["time"] += jitter * np.random.default_rng(0).random(200)
    log.to_parquet(tmp_path / "log", partition_cols=["rain"])
    rates = estimate_rates(tmp_path / "log", by="rain")
    assert [value(rates, "failure_sequences", rain=rain) for rain in (0, 75)] == [20, 20]


def test_the_envelope_of_the_records_is_not_their_state(write):
    frames = [{"time": row["time"], "lane_found": row["state"] != "failed"} for row in ROWS]
    matrix = {
        "resultType": "matrix",
        "result": [{"metric": {"__name__": "up"}, "values": [[0, "0"]]}],
    }
    for document_ in ({"status": "ok", "data": {"frames": frames}}, {"data": matrix}):
        with pytest.raises(InputError, match="--failed-when"):
            read_log(write(json.dumps(document_)))
    runs = [{"run": run, "timestamp": 500 * run, "status": "ok", "frames": ROWS} for run in (1, 2)]
    assert value(estimate_rates(write(json.dumps(runs))), "failure_sequences") == 40
