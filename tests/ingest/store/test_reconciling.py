"""A store knows a log by its content: no row is lost, and none is counted twice."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from support import LANE, ROOT, codes, simulated_log, value

from lambdamu import InputError, estimate_rates, ingest_logs

HISTORY = simulated_log(0, mttf=30, mttr=5, duration=2999).astype(int)


def rows(first, end):
    return HISTORY[first:end].to_csv(index=False).encode()


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


def stored_times(store):
    return sorted(pd.read_parquet(store).time)


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("rotated_to", ["app.1.csv", "app.csv.1", "app.1.csv.gz", None])
@pytest.mark.parametrize("clock_restarts", [False, True])
def test_rotation(rotated_to, replace, clock_restarts, write, store):
    ingest_logs((path := write(rows(0, 800), "logs/app.csv")).parent, store)
    if rotated_to:
        pack = gzip.compress if rotated_to.endswith("gz") else bytes
        write(pack(rows(0, 1000)), f"logs/{rotated_to}")
    later = HISTORY[1000:2000].assign(time=lambda d: d.time - 1000 * clock_restarts)
    later.to_csv(path, index=False)
    if clock_restarts and not rotated_to:
        # Nothing tells this from a correction, and so the user does.
        with pytest.raises(InputError, match="--replace"):
            ingest_logs(path.parent, store)
        assert "rows_replaced" in codes(ingest_logs(path.parent, store, replace=True))
        return
    for _ in range(2):
        ingest_logs(path.parent, store, replace=replace)
    earlier = 1000 if rotated_to else 800
    assert stored_times(store) == sorted([*range(earlier), *later.time])


FORMS = {
    "csv": rows,
    "csv.gz": lambda *span: gzip.compress(rows(*span)),
    "txt": lambda *span: rows(*span).replace(b"\n", b"\r\n"),
    "parquet": lambda first, end: HISTORY[first:end].to_parquet(index=False),
}


@pytest.mark.parametrize("seed", range(12))
def test_any_exports_of_one_recording_add_up_to_their_union(seed, write, store):
    rng, expected, waiting = np.random.default_rng(seed), set(), []
    for number in range(6):
        first = 500 * int(rng.integers(0, 5))
        end = min(first + 500 * int(rng.integers(1, 4)), 3000)
        form = rng.choice(list(FORMS))
        waiting.append(write(FORMS[form](first, end), f"export{number}.{form}"))
        expected |= set(range(first, end))
        if number == 5 or rng.random() < 0.6:
            ingest_logs(waiting, store)
            assert stored_times(store) == sorted(expected)
            waiting = waiting if rng.random() < 0.5 else []


def test_drives_that_merely_look_alike_all_count(write, store):
    quiet = [
        write("time,state\n" + "".join(f"{t},ok\n" for t in range(n)), f"drive{n}.csv")
        for n in (50, 80)
    ]
    parting = pd.concat([HISTORY[:500], HISTORY[500:600].assign(failed=1)]).to_csv(index=False)
    ingest_logs([*quiet, write(rows(0, 600), "a.csv")], store)
    with pytest.raises(InputError, match=r"(?s)--replace.*--keep-copies"):
        ingest_logs(write(parting, "b.csv"), store)
    ingest_logs(write(parting, "b.csv"), store, keep_copies=True)
    assert len(stored_times(store)) == 50 + 80 + 600 + 600
    ingest_logs(write(rows(0, 700), "c.csv"), store, keep_copies=True)
    assert len(stored_times(store)) == 2030


def test_a_list_of_outages_that_grew_and_moved_replaces_itself(write, store):
    outages = ["start_s,end_s\n", *(f"{100 * i},{100 * i + 5}\n" for i in range(9))]
    ingest_logs(write("".join(outages[:5]) + "400,\n", "a.csv"), store)
    ingest_logs(write("".join(outages), "b.csv"), store)
    assert value(estimate_rates(store), "failure_sequences") == 9


def test_a_dataset_that_gains_a_partition_replaces_itself(tmp_path, store):
    log = HISTORY.assign(day=HISTORY.time // 1000)
    log[:2000].to_parquet(tmp_path / "log", partition_cols=["day"])
    ingest_logs(next((tmp_path / "log").glob("day=0/*")), store)
    ingest_logs(tmp_path / "log", store)
    log[2000:].to_parquet(tmp_path / "log", partition_cols=["day"])
    ingest_logs(tmp_path / "log", store)
    assert stored_times(store) == list(range(3000))


def test_a_released_store_knows_its_logs_when_they_are_packed_or_have_grown(write, store):
    shutil.copytree(ROOT / "tests/fixtures/store_format_1", store)
    before = len(stored_times(store))
    ingest_logs(write(gzip.compress(LANE.read_bytes()), "lane.csv.gz"), store)
    assert len(stored_times(store)) == before
    ingest_logs(write(LANE.read_text() + "100,9000,failed\n", "grown.csv"), store)
    assert len(stored_times(store)) == before + 1


def test_sequences_lead_back_to_the_log_also_from_a_store(write, store):
    log = HISTORY.assign(time=pd.Timestamp("2026-03-02") + pd.to_timedelta(HISTORY.time, "s"))
    path = write("# a title\n" + log.to_csv(index=False))
    ingest_logs(path, store)
    lines = path.read_text().splitlines()
    for source in (path, store):
        sequences = estimate_rates(source).sequences()
        assert set(sequences.file) == {str(path)}
        assert [lines[row - 1].split(",")[0] for row in sequences.row] == list(sequences.start_date)


def test_a_backup_beside_a_corrected_log_is_no_rotation(write, store):
    ingest_logs(write(rows(0, 900), "a.csv"), store)
    write(rows(0, 900), "a.csv.bak")
    ingest_logs(write(rows(0, 900).replace(b"\n7,0", b"\n7,1"), "a.csv"), store, replace=True)
    assert stored_times(store) == list(range(900))


def test_a_rolling_export_that_corrects_a_row_leaves_the_earlier_days(write, store):
    ingest_logs(write(rows(0, 1000), "e.csv"), store)
    corrected = HISTORY[500:1500].assign(failed=lambda d: d.failed ^ (d.time == 700).astype(int))
    ingest_logs(write(corrected.to_csv(index=False), "e.csv"), store, replace=True)
    stored = pd.read_parquet(store).sort_values("time")
    assert stored.failed.tolist() == [*HISTORY.failed[:500], *corrected.failed]


def test_a_log_that_was_stored_in_part_makes_up_for_one_that_is_cut_down(write, store):
    logs = [write(rows(0, 1000), "a.csv"), write(rows(500, 1500), "b.csv")]
    ingest_logs(logs, store)
    write(rows(0, 400), "a.csv")
    ingest_logs(logs, store, replace=True)
    assert stored_times(store) == [*range(400), *range(500, 1500)]


def test_quiet_drives_named_by_date_all_count_and_an_empty_log_stops_nothing(write, store):
    for day in range(1, 4):
        path = write(
            "time,state\n" + "".join(f"{t},ok\n" for t in range(10 * day)), f"l/2026-03-0{day}.csv"
        )
    write("", "l/new.csv"), write("time,state\n", "l/newer.csv")
    assert {"no_rows", "files_passed_over"} <= codes(ingest_logs(path.parent, store))
    assert len(stored_times(store)) == 60


def test_quiet_exports_on_the_same_dates_count_once_on_the_users_word(write, store):
    for number in range(3):
        times = range(1_780_000_000 + 50 * number, 1_780_000_100 + 50 * number)
        path = write(pd.DataFrame({"time": times, "state": "ok"}).to_csv(), f"e{number}.csv")
        if number:
            with pytest.raises(InputError, match=r"(?s)--drop-copies.*--keep-copies"):
                ingest_logs(path, store)
        added = ingest_logs(path, store, drop_copies=True)
    assert len(stored_times(store)) == 200 and "counted_once" in codes(added)


def quiet_drive(*failed_at):
    """A log with too few outages for its rows to tell it from another drive."""
    return "time,failed\n" + "".join(f"{t},{int(t in failed_at)}\n" for t in range(500))


@pytest.mark.parametrize("copy_log", [True, False])
def test_a_copied_store_knows_the_path_of_a_corrected_log(copy_log, write, tmp_path):
    ingest_logs(write(quiet_drive(100), "project/logs/a.csv"), tmp_path / "project/store")
    # As in a checkout, the files get new times of modification.
    shutil.copytree(tmp_path / "project", tmp_path / "copy", copy_function=shutil.copyfile)
    store, name = tmp_path / "copy/store", f"{'copy' if copy_log else 'project'}/logs/a.csv"
    for failed_at in ((100, 300), (100, 300, 301)):
        corrected = write(quiet_drive(*failed_at), name)
        with pytest.raises(InputError, match="--replace"):
            ingest_logs(corrected, store)
        ingest_logs(corrected, store, replace=True)
        assert stored_times(store) == list(range(500))
        assert pd.read_parquet(store).failed.sum() == len(failed_at)
        store = store.rename(tmp_path / f"moved{len(failed_at)}")


def test_logs_of_one_name_in_two_folders_both_count(write, store, monkeypatch):
    for day in (1, 2):
        monkeypatch.chdir(write(quiet_drive(100 * day), f"day{day}/a.csv").parent)
        ingest_logs("a.csv", store, replace=True)
    assert len(stored_times(store)) == 1000


def test_the_latest_log_at_a_path_is_replaced_even_if_the_clock_went_back(
    write, store, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("time.time_ns", lambda: 2**62)
        ingest_logs(write(quiet_drive(100), "app.csv"), store)
    rotated = write(quiet_drive(100), "app.csv.1")
    ingest_logs(write(quiet_drive(200), "app.csv"), store)
    rotated.unlink()
    ingest_logs(write(quiet_drive(200, 300), "app.csv"), store, replace=True)
    assert sorted(pd.read_parquet(store).query("failed == 1").time) == [100, 200, 300]


@pytest.fixture
def two_drives_and_an_excerpt(write):
    """The excerpt has the outages of both drives, and all the values of the first."""
    first = HISTORY[:1000].assign(gear="low")
    second = first.assign(gear=first.gear.mask(first.time == 300, "high"))
    logs = {"a.csv": first, "b.csv": second, "c.csv": first[:600]}
    return [write(log.to_csv(index=False), name) for name, log in logs.items()]


def test_the_same_commands_always_have_the_same_outcome(two_drives_and_an_excerpt, tmp_path):
    *drives, excerpt = two_drives_and_an_excerpt
    for store in (tmp_path / f"store{number}" for number in range(10)):
        ingest_logs(drives, store, keep_copies=True)
        assert "counted_once" in codes(ingest_logs(excerpt, store))


@pytest.mark.parametrize("order", [1, -1])
def test_a_log_that_is_stored_already_replaces_nothing(order, two_drives_and_an_excerpt, store):
    *drives, excerpt = two_drives_and_an_excerpt
    ingest_logs(drives[::order], store, keep_copies=True)
    ingest_logs(excerpt, store, replace=True)
    assert len(stored_times(store)) == 2000
