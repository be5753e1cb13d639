"""The records of earlier releases are upgraded where they are opened."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import LANE, ROOT, same_numbers, value

from lambdamu import estimate_rates, ingest_logs
from lambdamu.ingest.store.part import Entry, entries_of

LANE_PART = "part-8080b42134f35a401ec4.parquet"


@pytest.fixture
def old_store(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/store_format_1", tmp_path / "old")


@pytest.fixture
def new_entry(tmp_path):
    ingest_logs(LANE, tmp_path / "new")
    return entries_of(tmp_path / "new")[0]


def written_record(path):
    return json.loads(pq.read_metadata(path).metadata[b"lambdamu"])


def test_a_record_of_the_first_release_gets_every_field(old_store, new_entry):
    record = Entry.read(old_store / LANE_PART).record
    assert record.keys() == new_entry.record.keys()
    assert record["content"] == new_entry.record["content"]
    assert record["path_key"] == "8080b42134f35a401ec4"
    assert record["origin"] == {"files": [("lane_rain.csv", 0)], "began_s": None, "zone": None}
    assert (record["row_column"], record["undersampled"], record["stored_at_ns"]) == (None, [], 0)


def test_a_current_record_is_kept_as_it_is(new_entry):
    assert new_entry.record == written_record(new_entry.path) | {"row_column": "log_row"}


def test_the_second_release_had_more_keys_in_the_content(new_entry):
    record = written_record(new_entry.path)
    record["content"]["pieces"] = ["a", "b"]
    rows = new_entry.rows().replace_schema_metadata({"lambdamu": json.dumps(record)})
    pq.write_table(rows, new_entry.path)
    assert Entry.read(new_entry.path).record == new_entry.record


def test_a_trimmed_old_file_keeps_its_path_and_claims_no_lines(old_store):
    old = Entry.read(old_store / LANE_PART)
    trimmed = old.trimmed(np.arange(148) < 48, old_store)
    assert trimmed.record == old.record | {"trimmed": True}
    assert "origin" not in written_record(trimmed.path)
    assert value(estimate_rates(trimmed.path), "inspections") == 100


def test_a_column_log_row_in_an_old_store_is_a_column_of_the_log(old_store, tmp_path):
    path = old_store / LANE_PART
    rows = pq.read_table(path).append_column("log_row", pa.array(["front"] * 148))
    pq.write_table(rows.replace_schema_metadata(pq.read_metadata(path).metadata), path)
    assert value(estimate_rates(path, by="log_row"), "inspections", log_row="front") == 148
    ingest_logs(path, tmp_path / "again")
    assert "source_log_row" in entries_of(tmp_path / "again")[0].trace.columns
    same_numbers(estimate_rates(tmp_path / "again"), estimate_rates(path))
