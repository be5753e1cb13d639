"""A log that is sorted on disk gives what it gives when sorted in memory."""

import tempfile
from itertools import islice

import duckdb
import numpy as np
import pandas as pd
import pytest
from support import codes, same_numbers, simulated_log

from lambdamu import InputError, estimate_rates, read_log
from lambdamu.ingest import splitting
from lambdamu.ingest.formats import parquet, text
from lambdamu.ingest.layouts import samples, sorting


@pytest.fixture
def to_disk(monkeypatch, tmp_path):
    """From the call on, in small batches. The list has an entry for each sort."""
    sorts = []

    def switch():
        def counted(*arguments):
            sorts.append(arguments)
            return sorting.sorted_on_disk(*arguments)

        (tmp_path / "temporary").mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
        monkeypatch.setattr(samples, "sorted_on_disk", counted)
        monkeypatch.setattr(sorting, "MOST_ROWS_IN_MEMORY", 10)
        monkeypatch.setattr(sorting, "BATCH_ROWS", 256)
        monkeypatch.setattr(parquet, "BATCH_ROWS", 200)
        monkeypatch.setattr(text, "BLOCK_BYTES", 3000)
        return sorts

    return switch


def drives():
    each = (simulated_log(i, duration=400, run=f"d{i}", rain=25 * (i % 2)) for i in range(4))
    return pd.concat(each, ignore_index=True)


def with_dates(log, zone=None):
    start = pd.Timestamp("2026-03-01 12:00:00.000000001", tz=zone)
    return log.assign(time=start + pd.to_timedelta(log.time, "s"))


def shuffled(log):
    return log.sample(frac=1, random_state=0)


FORMS = {
    "shuffled.csv": lambda log: shuffled(log),
    "gaps.csv": lambda log: shuffled(log.assign(time=log.time.mask(log.index % 97 == 0))),
    "dates.csv": lambda log: shuffled(with_dates(log)),
    "zoned.parquet": lambda log: shuffled(with_dates(log, "Asia/Tokyo")),
    "typed.parquet": lambda log: shuffled(
        log.astype({"time": "float32", "failed": bool, "run": "category"})
    ),
    "no_rain.parquet": lambda log: shuffled(log.assign(rain=None)),
    "newest_first.csv": lambda log: log[log.run == "d0"].drop(columns="run")[::-1],
}


@pytest.mark.parametrize("name", FORMS)
def test_the_rates_the_rows_and_their_lines_are_the_same(name, tmp_path, to_disk):
    log, path = FORMS[name](drives()), tmp_path / name
    log.to_csv(path, index=False) if name.endswith("csv") else log.to_parquet(path, index=False)
    expected, rows = estimate_rates(path, by="rain"), read_log(path).to_frame()
    sorts = to_disk()
    found = estimate_rates(path, by="rain")
    assert len(sorts) == 1 and "rows_sorted" in codes(found)
    same_numbers(found, expected)
    assert (found.rows_read, found.caveats) == (expected.rows_read, expected.caveats)
    for own, other in (
        (found.sequences(), expected.sequences()),
        (read_log(path).to_frame(), rows),
    ):
        own, other = (t.astype(str).sort_values(list(t), ignore_index=True) for t in (own, other))
        pd.testing.assert_frame_equal(own, other)
    assert not list((tmp_path / "temporary").iterdir())


def test_rows_that_share_a_time_are_reversed_with_the_log(write, to_disk):
    rows = [f"{i // 4},{int(i % 40 in (1, 2, 3, 4))}" for i in range(2000)]
    expected = estimate_rates(write("\n".join(["time,failed", *rows, ""])), interval="0.25s")
    to_disk()
    found = estimate_rates(write("\n".join(["time,failed", *rows[::-1], ""])), interval="0.25s")
    same_numbers(found, expected)


def test_the_parts_of_a_large_file_are_sorted_together_and_once(tmp_path, to_disk, monkeypatch):
    shuffled(drives()).to_parquet(tmp_path / "log.parquet", index=False, row_group_size=200)
    sorts = to_disk()
    monkeypatch.setattr(splitting, "LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(splitting, "PART_ROWS", 400)
    same_numbers(estimate_rates(tmp_path / "log.parquet"), estimate_rates(drives()))
    assert len(sorts) == 1


def test_series_that_take_turns_are_still_noticed(tmp_path, to_disk):
    cameras = [simulated_log(i, duration=900, run="a", camera=name) for i, name in enumerate("LR")]
    cameras[1]["time"] += 0.5
    shuffled(pd.concat(cameras)).to_csv(tmp_path / "log.csv", index=False)
    sorts = to_disk()
    with pytest.raises(InputError, match="--run camera"):
        estimate_rates(tmp_path / "log.csv")
    assert sorts


@pytest.mark.parametrize("before", range(100, 112))
def test_the_hour_that_comes_twice_is_noticed_wherever_a_batch_ends(before, write, to_disk):
    moments = pd.Timestamp("2026-10-25 01:00Z") + pd.to_timedelta(np.arange(-before, 50), "s")
    rows = (f"a,{moment.tz_convert('Europe/Berlin'):%F %T},ok" for moment in moments)
    path = write("\n".join(["run,time,state", *rows, ""]))
    to_disk()
    text.BLOCK_BYTES = 300
    with pytest.raises(InputError, match="comes twice"):
        read_log(path)
    assert (read_log(path, time_zone="Europe/Berlin").to_frame().time.diff()[1:] == 1).all()


def test_a_full_disk_is_named(tmp_path, to_disk, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    shuffled(drives()).to_csv(tmp_path / "log.csv", index=False)
    to_disk()
    monkeypatch.setattr(sorting.pq, "ParquetWriter", full)
    with pytest.raises(InputError, match="TMPDIR"):
        estimate_rates(tmp_path / "log.csv")


def test_a_sort_that_runs_out_of_memory_is_tried_with_more(tmp_path, to_disk, monkeypatch):
    shuffled(drives()).to_csv(tmp_path / "log.csv", index=False)
    to_disk()
    monkeypatch.setattr(sorting, "_SORTING_MEMORY", ("100kB",))
    with pytest.raises(InputError, match="memory"):
        estimate_rates(tmp_path / "log.csv")
    monkeypatch.setattr(sorting, "_SORTING_MEMORY", ("100kB", "200MB"))
    same_numbers(estimate_rates(tmp_path / "log.csv"), estimate_rates(drives()))


def test_a_sort_that_fails_halfway_gives_each_row_once(tmp_path, monkeypatch):
    read = duckdb.DuckDBPyRelation.to_arrow_reader
    sizes = iter([(7, 3), (10, None)])

    def failing(rows, _):
        size, batches = next(sizes)
        yield from islice(read(rows, size), batches)
        if batches:
            raise OSError("Out of Memory")

    pd.DataFrame({"x": np.arange(50)[::-1]}).to_parquet(tmp_path / "rows.parquet")
    monkeypatch.setattr(duckdb.DuckDBPyRelation, "to_arrow_reader", failing)
    found = sorting._sorted_rows(tmp_path / "rows.parquet", "x")
    assert [x for batch in found for x in batch["x"].to_pylist()] == list(range(50))
