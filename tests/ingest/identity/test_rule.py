"""Every hour counts once, and by the same rule in `estimate` and in a store."""

import gzip

import numpy as np
import pandas as pd
import pytest
from support import close, codes, simulated_log, value

from lambdamu import InputError, estimate_rates, ingest_logs

DATES = pd.date_range("2026-03-02", periods=3001, freq="s")
QUIET = pd.DataFrame({"time": np.arange(3001), "failed": 0})
NOISE = np.random.default_rng(1).normal(0, 0.1, 3001).round(3)
STARTS, WINDOW = pd.date_range("2026-03-02", periods=12, freq="d"), ("2026-03-01", "2026-03-21")
OUTAGES = pd.DataFrame({"unit_id": "a", "start": STARTS, "end": STARTS + pd.Timedelta("1h")})
# What shows that two logs are one recording.
PROOFS = {
    "unit and dates": QUIET.assign(time=DATES, vehicle_id="car1"),
    "measurements": QUIET.assign(offset=NOISE),
    "changes of state": simulated_log(0, mttf=60, duration=3000).astype(int),
}


@pytest.fixture(params=["estimate", "ingest"])
def observed_s(request, write, tmp_path):
    def of(*logs, **options):
        paths = [
            write(log.to_csv(index=False), f"{i}/a.csv") if hasattr(log, "to_csv") else log
            for i, log in enumerate(logs)
        ]
        if request.param == "estimate":
            return value(estimate_rates(paths, **options), "observed_time")
        ingest_logs(paths, tmp_path / "store", **options)
        return value(estimate_rates(tmp_path / "store"), "observed_time")

    return of


@pytest.mark.parametrize("proof", PROOFS)
@pytest.mark.parametrize(
    "parts", [(0, 3001, 0, 3001), (1500, 2500, 0, 3001), (0, 2000, 1200, 3001)]
)
def test_copies_excerpts_and_overlapping_exports_count_once(observed_s, proof, parts):
    log = PROOFS[proof]
    # Where two exports meet, the step between them is lost unless the run has a name.
    assert 2999 <= observed_s(log[slice(*parts[:2])], log[slice(*parts[2:])]) <= 3000


def test_an_export_in_another_form_counts_once(observed_s, write):
    log = PROOFS["measurements"].assign(time=DATES)
    other = log[700:].assign(time=DATES[700:].strftime("%Y/%m/%d %H:%M:%S"))
    other = other.astype({"offset": "float32"})
    assert observed_s(log, write(other.to_parquet(), "b.parquet")) == 3000


def test_an_export_in_another_letter_case_counts_once(observed_s):
    log = PROOFS["measurements"].assign(road="dry")
    assert observed_s(log, log.assign(road="DRY")) == 3000


def test_a_quiet_log_and_its_packed_self_count_once(write):
    text = QUIET.to_csv(index=False).encode()
    logs = [write(text, "a.csv"), write(gzip.compress(text), "a.csv.gz")]
    assert value(estimate_rates(logs), "observed_time") == 3000


@pytest.mark.parametrize(
    "other",
    [
        QUIET.assign(time=DATES, vehicle_id="car2"),
        QUIET.assign(time=DATES + pd.Timedelta("1d"), vehicle_id="car1"),
        QUIET.assign(offset=NOISE[::-1]),
        simulated_log(1, mttf=60, duration=3000).astype(int),
    ],
)
def test_other_units_and_drives_all_count(observed_s, other):
    assert observed_s(*PROOFS.values(), other) == 4 * 3000


def test_drives_of_one_unit_in_each_others_gaps_all_count(observed_s):
    log = PROOFS["unit and dates"]
    assert observed_s(pd.concat([log[:1000], log[2001:]]), log[1200:1801]) == 999 + 999 + 600


@pytest.mark.parametrize("proof", PROOFS)
def test_a_correction_is_asked_about(observed_s, proof):
    log = PROOFS[proof]
    corrected = log.assign(failed=log.failed | (log.index // 10 == 250))
    with pytest.raises(InputError, match="--keep-copies"):
        observed_s(log, corrected)
    assert observed_s(log, corrected, keep_copies=True) == 6000


def test_a_correction_of_some_hours_replaces_only_those(write, tmp_path):
    log, store = PROOFS["unit and dates"], tmp_path / "store"
    ingest_logs(write(log.to_csv(index=False), "a.csv"), store)
    corrected = log.assign(failed=(log.index // 10 == 250).astype(int))[2000:]
    path = write(corrected.to_csv(index=False), "b.csv")
    with pytest.raises(InputError, match="--replace"):
        ingest_logs(path, store)
    ingest_logs(path, store, replace=True)
    rates = estimate_rates(store)
    assert (value(rates, "observed_time"), value(rates, "failed_inspections")) == (3000, 10)


@pytest.mark.parametrize("times", [QUIET.time, DATES])
def test_quiet_logs_on_the_same_ticks_are_neither_dropped_nor_trusted(times, write, tmp_path):
    logs = [write(QUIET.assign(time=times).to_csv(index=False), f"car{n}.csv") for n in range(5)]
    limit = "failure_rate < 2/h"
    rates = estimate_rates(logs, require=limit)
    assert value(rates, "observed_time") == 15000 and not rates.met
    assert estimate_rates(logs, require=limit, keep_copies=True).met
    assert value(estimate_rates(logs, drop_copies=True), "observed_time") == 3000
    with pytest.raises(InputError, match=r"(?s)--drop-copies.*--keep-copies"):
        ingest_logs(logs, tmp_path / "store")
    for keep_copies in (True, False):
        ingest_logs(logs, tmp_path / "store", keep_copies=keep_copies)
        assert estimate_rates(tmp_path / "store", require=limit).met


def test_a_store_beside_its_log_or_another_store_counts_once(write, tmp_path):
    path = write(PROOFS["unit and dates"].to_csv(index=False))
    for store in ("one", "two"):
        ingest_logs(path, tmp_path / store)
    rates = estimate_rates([tmp_path / "one", path, tmp_path / "two"])
    assert value(rates, "observed_time") == 3000 and rates.rows_read["repeated_rows"] == 6002


def test_a_file_that_holds_its_dates_twice_meets_no_requirement():
    twice = pd.concat([QUIET.assign(time=DATES)] * 2)
    assert not estimate_rates(twice, require="failure_rate < 3/h").met
    assert estimate_rates(twice, require="failure_rate < 3/h", keep_copies=True).met


def test_lists_of_outages_count_their_window_once(observed_s):
    assert observed_s(OUTAGES[:5], OUTAGES, window=WINDOW) == 20 * 86400


def test_lists_that_each_claim_a_units_whole_window_are_refused(observed_s):
    with pytest.raises(InputError, match="join the lists"):
        observed_s(OUTAGES[:6], OUTAGES[6:], window=WINDOW)


def test_counts_that_are_exported_twice_count_once(write):
    months = pd.date_range("2026-01-28", periods=7, freq="30d")
    table = pd.DataFrame(
        {"date": months, "vehicle_id": "car1", "n": 0, "km": [900, 400] * 3 + [700]}
    )
    options = {"count": "n", "exposure": "km"}
    assert value(estimate_rates([table[:6], table], **options), "observed_distance") == close(4600)
    with pytest.raises(InputError, match="row 1: an earlier table has a row with the same labels"):
        estimate_rates([table, table.assign(n=1)], **options)
    unnamed = table[["n", "km"]]
    assert "alike_files" in codes(estimate_rates([unnamed, unnamed], **options))
    assert "alike_files" not in codes(estimate_rates([unnamed, unnamed + 1], **options))


def test_the_lives_of_the_same_units_count_once():
    lives = pd.DataFrame(
        {"serial": range(30), "age_h": np.arange(30) * 7 + 50, "failed": [1, 0] * 15}
    )
    assert value(estimate_rates([lives[:20], lives[10:]], age="age_h"), "failures") == 15


def test_other_rows_or_other_verdicts_of_one_file_are_no_copies(write, tmp_path):
    log = PROOFS["unit and dates"].assign(
        wet=lambda d: d.index >= 2000, lidar_ok=lambda d: d.index % 500 > 0
    )
    path = write(log.to_csv(index=False))
    for store, options in {"wet": {"where": "wet"}, "dry": {"where": "not wet"}, "all": {}}.items():
        ingest_logs(path, tmp_path / store, state="failed", **options)
    ingest_logs(path, tmp_path / "lidar", state="lidar_ok")
    assert value(estimate_rates([tmp_path / "dry", tmp_path / "wet"]), "observed_time") == 2999
    with pytest.raises(InputError, match="differs from it"):
        estimate_rates([tmp_path / "all", tmp_path / "lidar"])


def test_lists_that_part_a_fleets_outages_are_refused_but_not_those_of_two_windows(write, tmp_path):
    halves = [OUTAGES[:6], OUTAGES[6:].assign(unit_id="b")]
    with pytest.raises(InputError, match="join the lists"):
        estimate_rates(halves, window=WINDOW, population=10)
    for half, window in zip(
        halves, [(WINDOW[0], "2026-03-08"), ("2026-03-08", WINDOW[1])], strict=True
    ):
        ingest_logs(half, tmp_path / "store", window=window, population=10)
    assert value(estimate_rates(tmp_path / "store"), "observed_time") == 10 * 20 * 86400


def test_rolling_exports_of_changes_lose_no_stay(observed_s):
    log = pd.DataFrame({"time": 1.78e9 + np.cumsum(np.arange(1, 61) * 7), "failed": [0, 1] * 30})
    assert observed_s(log[:40], log[20:], layout="changes") == np.ptp(log.time)


def test_the_same_measurements_on_another_clock_may_be_a_copy_and_the_same_weather_is_no_proof():
    log = PROOFS["measurements"]
    assert "identical_files" in codes(estimate_rates([log, log.assign(time=DATES)]))
    in_one_chamber = [QUIET.assign(time=DATES, chamber_temp=NOISE)] * 2
    assert value(estimate_rates(in_one_chamber), "observed_time") == 6000
