"""The lane log gives the same counts and times however it is saved."""

import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from support import LANE, codes, same_numbers, value

from lambdamu import InputError, estimate_rates, read_log
from lambdamu.core.labels import is_empty, number_in
from lambdamu.ingest.formats import text
from lambdamu.ingest.formats.cell_values import Cells

TEXT = LANE.read_text()
FRAME = pd.read_csv(LANE)
HEADER, _, BODY = TEXT.partition("\n")
NESTED = [{"weather": {"rain": r}, "time": t, "state": s} for r, t, s in FRAME.to_numpy().tolist()]
SAVED = {
    "byte-order mark and CRLF": b"\xef\xbb\xbf" + TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r"),
    "UTF-16 TSV": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "Windows-1252": FRAME.assign(Straße="Köln").to_csv(index=False).encode("cp1252"),
    "decimal comma": FRAME.astype({"time": float, "rain": float}).to_csv(sep=";", decimal=","),
    "declared separator": "sep=|\n" + TEXT.replace(",", "|"),
    "aligned": FRAME.to_string(index=False),
    "titles": "Lane test,,\nExported,2026-01-05,\n,,\n" + TEXT + ",,\n\n",
    "comments": "# made by a logger\n# " + TEXT + "# end\n",
    "row of totals": TEXT + "Total,13320,failed\n",
    "units row": f"{HEADER}\n%,s,\n{BODY}",
    "header again": TEXT.replace("25,0,", f"{HEADER}\n25,0,"),
    "capitals and padding": TEXT.upper().replace(",", " , ").replace("OPERATIONAL", "Ok"),
    "quoted, with a cell of two lines": FRAME.assign(note='a,\n"b"').to_csv(quoting=1),
    "repeated and unnamed columns": "x,x,," + TEXT.replace("\n", "\n1,2,3,").removesuffix("1,2,3,"),
    "gzip": gzip.compress(TEXT.encode()),
    "JSON": FRAME.to_json(orient="records"),
    "JSON by column": FRAME.to_json(),
    "JSON in a wrapper": json.dumps({"car": 1, "rows": FRAME.to_dict("records")}, indent=1),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "Parquet": FRAME.astype({"state": "category", "time": "float32"}).to_parquet(row_group_size=10),
}


def inspections(log, **options):
    frame = read_log(log, **options).to_frame().rename(columns=str.lower)
    return frame[["rain", "time", "state"]].to_numpy().tolist(), frame.run.nunique()


@pytest.mark.parametrize("block_bytes", [64, 1 << 20])
@pytest.mark.parametrize("form", SAVED)
def test_saved_another_way(form, block_bytes, write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    assert inspections(write(SAVED[form])) == (FRAME.to_numpy().tolist(), 4)


@pytest.mark.parametrize("form", ["decimal comma", "header again", "Parquet"])
def test_the_estimates_are_identical(form, write):
    same_numbers(
        estimate_rates(write(SAVED[form]), by="rain"), estimate_rates(LANE, by="rain"), 1e-12
    )


def test_nested_fields_have_dotted_names(write):
    for path in (write(json.dumps(NESTED), "a.json"), write(pd.DataFrame(NESTED).to_parquet())):
        assert (read_log(path).to_frame()["weather.rain"] == FRAME.rain).all()


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Lane test"], [], list(FRAME), *FRAME.to_numpy().tolist()):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert inspections(tmp_path / "a.xlsx") == inspections(LANE)
    other = book.create_sheet("notes")
    other.append(["a"]), other.append(["b"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_log(tmp_path / "a.xlsx")
    assert inspections(tmp_path / "a.xlsx", sheet="Sheet") == inspections(LANE)


def test_every_row_is_used_or_reported(write):
    path = write(
        "Title\ntime,state,v\n0,ok,1\n\n1,,1\n,ok,1\n2,odd,0\n# note\n3,ok,1\n4,ok,1\n5,fa"
    )
    rates = estimate_rates(path, where="v == 1")
    assert rates.rows_read == {
        "all": 10,
        "used": 3,
        "blank_rows": 1,
        "title_rows": 2,
        "excluded_rows": 1,
        "empty_states": 1,
        "empty_times": 1,
        "cut_off_rows": 1,
    }
    assert value(rates, "observed_time") == 1
    assert {"empty_states", "empty_times", "cut_off_rows"} <= codes(rates)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", r"log.csv:1: is empty"),
        ("time,state\n", "has no inspection"),
        ("time,speed\n0,7\n", r"log.csv:1: no column is plainly the state"),
        ("time,state\n0,ok\n1,maybe\n", r'(?s)log.csv:3: "maybe".*--failed-when'),
        (
            "time,state\n0,ok\n1,ok\n1,failed\n",
            r"(?s)log.csv:4: .*two states at one time.*--interval",
        ),
        ("time,state\n0,ok\n1,ok\nsoon,ok\n", r'log.csv:4: "soon"'),
        ("time,state\nsoon,ok\n1,ok\n2,ok\n", r'log.csv:2: "soon"'),
        ("time,state\n0,ok\ninf,ok\n", r"log.csv:3: the time is infinite"),
        ("time,state\n0,ok\n1,ok,7\n2,ok\n", r"log.csv:3: the row has 3 cells"),
        ('time,state,x\n0,ok,a\n1,ok,"b\n2,failed,c\n', r"log.csv:3: a quote is not closed"),
        ("time,state,state\n0,ok,failed\n", "several columns could be the state"),
        ("time\tstate\n1,000\tok\n2,000\tok\n", r"(?s)log.csv:2: .*--decimal"),
        ('{"time": 0, "state": "ok"}\n{"time": 1,\n{}\n', "log.csv:2: is not valid JSON"),
        pytest.param('[{"a":' * 5000, "nested", id="nesting"),
        pytest.param(b"time,state\n" + b"1" * (5 << 20), "longer than 4 MiB", id="line"),
        pytest.param(",".join(map("c{}".format, range(10_001))), "10,000 columns", id="columns"),
        pytest.param(gzip.compress(TEXT.encode())[:-30], "damaged or cut off", id="gzip"),
        pytest.param(FRAME.to_parquet()[:-30], "not a whole Parquet file", id="parquet"),
        pytest.param(b"\x7fELF\0\1\2\3" * 9, "is not text", id="binary"),
    ],
)
def test_bad_input_names_place_cause_and_remedy(write, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        estimate_rates(write(content))
    assert refusal.value.remedy and "log.csv" in refusal.value.place


def test_a_file_that_unpacks_without_end_is_refused(write, monkeypatch):
    monkeypatch.setattr(text, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="unpacks to over"):
        read_log(write(gzip.compress(b"state\n" + b"ok\n" * 9_000_000)), interval=1)


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_ros_bag_is_timed_by_the_simulation(storage, tmp_path):
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.LATEST)
    kinds = {
        "/clock": "rosgraph_msgs/msg/Clock",
        "/rain": "std_msgs/msg/Int32",
        "/lane": "std_msgs/msg/Bool",
    }
    with Writer(tmp_path / "bag", version=9, storage_plugin=StoragePlugin[storage]) as bag:
        links = {t: bag.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for i, ok in enumerate([True, True, False, True]):
            values = (store.types["builtin_interfaces/msg/Time"](5 * i, 0), 25, ok)
            for k, ((topic, kind), content) in enumerate(zip(kinds.items(), values, strict=True)):
                bag.write(
                    links[topic],
                    10**18 + 10 * i + k,
                    store.serialize_cdr(store.types[kind](content), kind),
                )
    with pytest.raises(InputError, match="--topic"):
        read_log(tmp_path / "bag")
    for path in (tmp_path / "bag", next((tmp_path / "bag").glob("bag*"))):
        rates = estimate_rates(path, "rain.data", topic=["/lane", "rain"], failed_when="not data")
        assert value(rates, "observed_time", **{"rain.data": 25}) == 15
        assert value(rates, "failed_inspections") == 1


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_letter_beyond_the_first_block_settles_the_encoding(encoding, write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1 << 16)
    rows = "".join(f"{t},ok,{'Köln' if t > 20_000 else 'Bonn'}\n" for t in range(20_011))
    rates = estimate_rates(write(f"time,state,town\n{rows}".encode(encoding)), by="town")
    assert value(rates, "inspections", town="Köln") == 10


def test_a_field_that_comes_late_in_json_lines_is_read(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    records = [{"time": t} | ({"error": 1} if t == 50 else {}) for t in range(60)]
    path = write("".join(json.dumps(record) + "\n" for record in records))
    assert value(estimate_rates(path, failed_when="not empty(error)"), "failed_inspections") == 1


@pytest.mark.parametrize("decimal", [".", ","])
def test_measured_text_is_read_as_each_cell_would_be(decimal):
    rng = np.random.default_rng(0)
    cells = [
        "",
        "NA",
        "n/a",
        "None",
        "-",
        "nan",
        "1e-3",
        "-0.25",
        "1.234",
        "1,234",
        "7",
        " 7",
        "inf",
    ]
    for _ in range(200):
        texts = rng.choice(cells, 4).tolist()
        column = Cells(pa.array(texts), "x", decimal, str)
        numbers = [np.nan if is_empty(text) else number_in(text.strip(), decimal) for text in texts]
        np.testing.assert_array_equal(column.numbers(), numbers)
        assert column.empty().tolist() == list(map(is_empty, texts))


def test_a_total_below_a_few_dated_rows_is_no_time(write):
    rows = [f"2026-03-14 10:00:0{i},{int(i == 3)}\n" for i in range(6)]
    log = read_log(write("".join(["time,failed\n", *rows, "Total,1\n"])))
    assert log.rows_read == {"all": 7, "used": 6, "title_rows": 1}
