"""MDF4 files as asammdf writes them."""

import datetime

import numpy as np
import pytest
from asammdf import MDF, Signal
from support import close, same_numbers, value

from lambdamu import InputError, estimate_rates, ingest_logs, look_at, read_log

TIME_S = np.arange(1000) / 10
DOWN = np.isin(np.arange(1000) % 100, (40, 41, 42, 43))
WORDS = {"val_0": 0, "text_0": "OK", "val_1": 1, "text_1": "Failed"}


@pytest.fixture
def recording(tmp_path):
    def write(*groups, version="4.10", **saving):
        with MDF(version=version) as file:
            file.header.start_time = datetime.datetime(2026, 3, 2, 8, tzinfo=datetime.UTC)
            for signals in groups:
                file.append(signals)
            return file.save(tmp_path / "drive.mf4", overwrite=True, **saving)

    return write


def lane(**more):
    return Signal(DOWN.astype(np.uint8), TIME_S, name="LaneState", conversion=WORDS, **more)


@pytest.mark.parametrize("saving", [{}, {"compression": 2}, {"version": "3.30"}])
def test_a_value_table_gives_its_words_and_a_quick_channel_no_inspections(recording, saving):
    speed = Signal(np.linspace(0, 100, 10_000), np.arange(10_000) / 100, name="speed")
    rates = estimate_rates(recording([speed], [lane()], **saving))
    assert [value(rates, q) for q in ("inspections", "failure_sequences")] == [1000, 10]
    assert value(rates, "observed_time") == close(99.9)


def test_a_slow_channel_holds_its_last_value(recording, tmp_path):
    rain = Signal(np.array([0, 75], np.uint8), np.array([10.05, 60.0]), name="rain")
    path = recording([lane()], [rain])
    rates = estimate_rates(path, by="rain")
    assert [value(rates, "inspections", rain=r) for r in (None, 0, 75)] == [101, 499, 400]
    ingest_logs(path, tmp_path / "store")
    same_numbers(estimate_rates(tmp_path / "store", by="rain"), rates)
    assert rates.sequences().start_date[1] == "2026-03-02 08:00:04+00:00"


def test_invalid_samples_are_unobserved_and_not_held_over(recording):
    invalid = (np.arange(1000) >= 500) & (np.arange(1000) < 600)
    quick = Signal(np.zeros(2000), np.arange(2000) / 20, name="offset")
    path = recording([lane(invalidation_bits=invalid)], [quick])
    rates = estimate_rates(path)
    assert (value(rates, "failure_sequences"), rates.rows_read["empty_states"]) == (9, 100)
    both = estimate_rates(path, failed_when="LaneState == 'Failed' or offset > 1")
    assert (value(both, "inspections"), both.rows_read["empty_states"]) == (1800, 200)


def test_a_change_between_two_rows_is_a_row_and_a_silent_channel_is_unknown(recording):
    quick = Signal(np.zeros(1000), TIME_S, name="offset")
    blip = Signal(np.array([0, 1, 0], np.uint8), np.array([0, 5.01, 5.02]), name="fault")
    dying = Signal(np.zeros(50), np.arange(50.0), name="blind")
    path = recording([quick], [blip], [dying])
    assert value(estimate_rates(path, failed_when="offset or fault"), "failure_sequences") == 1
    assert value(estimate_rates(path, failed_when="offset or blind"), "observed_time") == close(59)


@pytest.mark.parametrize(
    ("samples", "conversion"),
    [
        (np.where(DOWN, 0.9, 0.35).astype(np.float32), None),
        (np.where(DOWN, 0.9, 0.35).astype(">f8"), None),
        (np.where(DOWN, 90, 35).astype(np.int16), {"a": 0.01, "b": 0}),
        (np.where(DOWN, 4090, 4035).astype(np.int16), {"a": 0.01, "b": -40}),
    ],
)
def test_numbers_are_as_they_were_meant(recording, samples, conversion):
    path = recording([Signal(samples, TIME_S, name="error", conversion=conversion)])
    assert value(estimate_rates(path, failed_when="error > 0.35"), "failed_inspections") == 40


def test_a_number_without_a_word_and_a_name_in_two_groups_are_questions(recording):
    odd = Signal(np.array([0, 1, 7], np.uint8), np.arange(3.0), name="state", conversion=WORDS)
    with pytest.raises(InputError, match='sample 3: "7"'):
        read_log(recording([odd]))
    with pytest.raises(InputError, match=r"group_0\.LaneState, group_1\.LaneState"):
        read_log(recording([lane()], [lane()]))


def test_look_and_a_damaged_file(recording, write):
    path = recording([lane()])
    assert look_at(path).command.endswith("drive.mf4")
    with pytest.raises(InputError, match="not an MDF file that can be read"):
        read_log(write(path.read_bytes()[:300], "cut.mf4"))


def test_a_state_written_at_its_changes_is_known_all_through_the_recording(recording):
    fault = Signal(np.array([0, 1, 0], np.uint8), np.array([0, 10.0, 12.0]), name="fault")
    rain = Signal((TIME_S >= 50).astype(np.uint8), TIME_S, name="rain")
    rates = estimate_rates(recording([fault], [rain]), by="rain", layout="changes")
    assert [value(rates, "observed_time", rain=r) for r in (0, 1)] == close([50, 49.9])
    assert value(rates, "failed_fraction", rain=0) == close(2 / 50)


def test_a_store_does_not_judge_a_channel_of_which_it_has_only_some_samples(recording, tmp_path):
    quick = Signal(np.zeros(10_000), np.arange(10_000) / 100, name="offset")
    ingest_logs(recording([lane()], [quick]), tmp_path / "store")
    with pytest.raises(InputError, match="only some of the samples"):
        estimate_rates(tmp_path / "store", failed_when="offset > 1")


@pytest.mark.parametrize("master", [("distance", 3), ("angle", 2), ("index", 4)])
def test_a_master_that_is_no_time_needs_an_interval(recording, master):
    path = recording([lane(master_metadata=master)])
    with pytest.raises(InputError, match=f"sampled by {master[0]}"):
        read_log(path)
    assert value(estimate_rates(path, interval="2s"), "observed_time") == 1998


def test_a_channel_that_is_all_invalid_has_no_state_and_a_local_start_stays_local(tmp_path):
    with MDF(version="4.10") as file:
        file.header.start_time = datetime.datetime(2026, 7, 1, 12)
        file.append([lane(), Signal(np.zeros(1000), TIME_S, name="blind")])
        file.groups[0].channels[2].flags |= 1
        path = file.save(tmp_path / "a.mf4")
    with pytest.raises(InputError, match="1,000 without a state"):
        estimate_rates(path, failed_when="blind")
    for zone, offset in ((None, ""), ("Europe/Berlin", "+02:00")):
        began = estimate_rates(path, time_zone=zone).sequences().start_date[0]
        assert began == f"2026-07-01 12:00:00{offset}"


def test_a_clock_that_starts_again_begins_a_run_in_every_channel(tmp_path):
    with MDF(version="4.10") as file:
        file.append([lane()])
        file.append([Signal(np.array([0, 0]), np.array([0.0, 50.0]), name="rain")])
        file.extend(0, [(TIME_S + 0.03, None), (DOWN[::-1].astype(np.uint8), None)])
        file.extend(1, [(np.array([0.0, 50.0]), None), (np.array([75, 75]), None)])
        rates = estimate_rates(file.save(tmp_path / "a.mf4"), by="rain")
    for rain in (0, 75):
        assert [value(rates, q, rain=rain) for q in ("runs", "failure_sequences")] == [1, 10]


def test_a_word_among_numbers_is_neither_large_nor_small(recording):
    raw = np.where(DOWN, 255, np.where(np.arange(1000) % 100 == 7, 80, 10)).astype(np.uint8)
    table = {"val_0": 255, "text_0": b"Fault", "default_addr": {"a": 0.01, "b": 0.0}}
    path = recording([Signal(raw, TIME_S, name="offset", conversion=table)])
    both = estimate_rates(path, failed_when="offset == 'Fault' or offset > 0.5")
    assert value(both, "failed_inspections") == 50
    assert estimate_rates(path, failed_when="offset > 0.5").rows_read["empty_states"] == 40


def test_channels_of_one_name_go_by_their_sender(tmp_path):
    for day, senders in enumerate([("Radar", "Camera"), ("Camera", "Radar"), ("Camera",)], 1):
        with MDF(version="4.10") as file:
            file.header.start_time = datetime.datetime(2026, 3, day)
            for sender in senders:
                errors = (DOWN * (sender == "Camera")).astype(np.uint8)
                file.append([Signal(errors, TIME_S, name="Err")], acq_name=sender)
            file.save(tmp_path / f"{day}.mf4")
    assert value(estimate_rates(tmp_path, failed_when="Camera.Err"), "failure_sequences") == 30


def test_a_state_that_stops_while_the_recording_goes_on_is_silent(recording):
    speed = Signal(np.zeros(200), np.arange(200.0), name="speed")
    rates = estimate_rates(recording([lane()], [speed]), require="failure_rate < 1/s")
    assert rates.rows_read["empty_states"] == 991 and not rates.met
