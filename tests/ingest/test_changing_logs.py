"""A logger goes on while its log is read. Each change comes at each of the moments it can."""

import gzip
import hashlib
import itertools
import os

import pandas as pd
import pytest
from support import value

from lambdamu import InputError, estimate_rates, ingest_logs, read_log
from lambdamu.ingest.source import Snapshot, Source


def rows(first, count, header="time,failed\n"):
    return header + "".join(f"{1772438400 + t},{int(t % 97 > 93)}\n" for t in range(first, count))


FIRST = rows(0, 3000)


def grow(log):
    with log.open("a") as file:
        file.write(rows(3000, 3200, "") + "17724")


def rotate(log):
    log.rename(f"{log}.1")
    log.write_text(rows(3000, 3200))


def pack(log):
    log.with_suffix(".csv.1.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()
    log.write_text(rows(3000, 7000))


def truncate(log):
    log.write_text(rows(3000, 3200))


def correct(log):
    log.write_text(FIRST.replace("1772439900,0", "1772439900,1"))
    os.utime(log, (1, 1))


def at_each_opening(change, action, tmp_path, monkeypatch):
    """What `action` gives or raises, with the `change` before its first, second, ... opening."""
    opened, outcomes = Source.open, []
    for turn in itertools.count():
        (folder := tmp_path / str(turn)).mkdir()
        (log := folder / "z.csv").write_text(FIRST)
        openings = itertools.count()

        def open_after_the_change(source, turn=turn, log=log, openings=openings):
            if next(openings) == turn:
                change(log)
            return opened(source)

        with monkeypatch.context() as patch:
            patch.setattr(Source, "open", open_after_the_change)
            try:
                outcome = action(folder)
            except InputError as error:
                outcome = error
        if next(openings) <= turn:
            break
        outcomes.append((folder, outcome))
    assert len(outcomes) > 2
    return outcomes


@pytest.mark.parametrize("change", [grow, rotate])
def test_rows_and_hash_are_those_of_the_log_as_it_was_found(change, tmp_path, monkeypatch):
    for _, rates in at_each_opening(change, estimate_rates, tmp_path, monkeypatch):
        assert value(rates, "inspections") == 3000
        assert rates.inputs[0].sha256 == hashlib.sha256(FIRST.encode()).hexdigest()


@pytest.mark.parametrize("change", [pack, truncate, correct])
def test_any_other_change_is_refused(change, tmp_path, monkeypatch):
    for _, refusal in at_each_opening(change, read_log, tmp_path, monkeypatch):
        assert "z.csv: changed while it was read" in str(refusal)


@pytest.mark.parametrize(("change", "all_rows"), [(rotate, 3200), (pack, 7000)])
def test_the_next_ingest_has_every_row_once(change, all_rows, tmp_path, monkeypatch):
    def ingest(folder):
        return ingest_logs(folder, f"{folder}.store")

    for folder, _ in at_each_opening(change, ingest, tmp_path, monkeypatch):
        ingest(folder)
        times = pd.read_parquet(f"{folder}.store").time
        assert len(times) == times.nunique() == all_rows


def test_a_file_of_another_format_may_not_grow(tmp_path, monkeypatch):
    log, sha256 = tmp_path / "z.parquet", Source.sha256
    pd.DataFrame({"time": range(9), "failed": 0}).to_parquet(log)
    monkeypatch.setattr(Source, "sha256", lambda source: grow(log) or sha256(source))
    with pytest.raises(InputError, match="changed while"):
        read_log(log)


def test_a_log_that_was_read_earlier_is_taken_as_it_is_now(write):
    read = read_log(log := write(FIRST))
    log.write_text(rows(0, 3200))
    assert len(read.to_frame()) == value(estimate_rates(read), "inspections") == 3200


def test_a_rotation_between_listing_and_opening_hides_no_log(write, tmp_path, monkeypatch):
    log, take, turns = write(FIRST, "z.csv"), Snapshot.of, itertools.count()

    def take_after_a_rotation(path):
        if next(turns) == 0:
            rotate(log)
        return take(path)

    monkeypatch.setattr(Snapshot, "of", take_after_a_rotation)
    assert value(estimate_rates(tmp_path), "inspections") == 3200
