"""Messages as nodes really publish them."""

import sqlite3
from contextlib import closing

import pytest
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support import close, codes, value

from lambdamu import InputError, estimate_rates, read_log

STORE = get_typestore(Stores.LATEST)
TYPES = STORE.types


def header(seconds):
    return TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](seconds, 0), "")


@pytest.fixture
def bag(tmp_path):
    def write(kind, fields):
        with Writer(tmp_path / "bag", version=9) as out:
            link = out.add_connection("/lane", kind, typestore=STORE)
            for i, own in enumerate(fields):
                out.write(
                    link,
                    (1_780_000_000 + 3 * i) * 10**9,
                    STORE.serialize_cdr(TYPES[kind](*own), kind),
                )
        return tmp_path / "bag"

    return write


def test_a_float32_is_not_above_itself(bag):
    path = bag("std_msgs/msg/Float32", [(0.3,), (0.9,), (0.3,)])
    assert value(estimate_rates(path, failed_when="data > 0.3"), "failed_inspections") == 1


@pytest.mark.parametrize("first_s", [0, 500, 1_780_000_000])
@pytest.mark.parametrize("unset", [(), (0, 1, 7, 8, 19)])
def test_unset_stamps_are_placed_by_the_recorder(bag, first_s, unset):
    stamps = [0 if i in unset else first_s + i for i in range(20)]
    path = bag("sensor_msgs/msg/Illuminance", [(header(s), 1.0, 0.0) for s in stamps])
    log = read_log(path, failed_when="illuminance == 0")
    assert (log.to_frame().time - first_s + 1).tolist() == close(list(range(1, 21)), 1e-6)
    assert ("stamps_unset" in codes(log)) == bool(unset)


def test_diagnostics_have_a_row_for_each_status_and_a_run_for_each_source(bag):
    def status(level, name, hardware):
        pair = TYPES["diagnostic_msgs/msg/KeyValue"]("fps", str(20 - level))
        return TYPES["diagnostic_msgs/msg/DiagnosticStatus"](level, name, "", hardware, [pair])

    statuses = [
        [
            status(2 * (i % 5 == 2), "camera", "front"),
            status(0, "camera", "rear"),
            status(1, "lidar", ""),
        ]
        for i in range(20)
    ]
    path = bag(
        "diagnostic_msgs/msg/DiagnosticArray", [(header(i + 1), s) for i, s in enumerate(statuses)]
    )
    for criterion in ("status.level >= 2", "status.values.fps < 19"):
        rates = estimate_rates(path, by="status.name", failed_when=criterion)
        found = [
            value(rates, q, **{"status.name": n})
            for n in ("camera", "lidar")
            for q in ("runs", "failure_sequences")
        ]
        assert found == [2, 4, 1, 0]
    assert value(estimate_rates(path, failed_when="status.length < 3"), "inspections") == 20


def flags(path, seconds, early=(), other_until_s=0, storage="SQLITE3", packing=None):
    """A bag of /lane_ok, which is false for 4 s in every 100."""
    kind, writer = (
        "std_msgs/msg/Bool",
        Writer(path, version=9, storage_plugin=StoragePlugin[storage]),
    )
    if packing:
        writer.set_compression(CompressionMode[packing], CompressionFormat.ZSTD)
    messages = [("/lane_ok", 0, ok) for ok in early]
    messages += [("/lane_ok", 10**6 + s, not 40 <= s % 100 < 44) for s in seconds]
    messages += [("/other", 10**6 + other_until_s, True)] * bool(other_until_s)
    with writer as out:
        links = {t: out.add_connection(t, kind, typestore=STORE) for t in {m[0] for m in messages}}
        for topic, time_s, ok in messages:
            out.write(links[topic], time_s * 10**9, STORE.serialize_cdr(TYPES[kind](ok), kind))
    return path


def outages(path, **options):
    return estimate_rates(path, topic="/lane_ok", failed_when="not data", **options)


def test_a_status_that_vanishes_is_silent_and_gives_no_pass(bag):
    def status(name):
        return TYPES["diagnostic_msgs/msg/DiagnosticStatus"](0, name, "", "", [])

    arrays = [
        (header(i + 1), [status("lidar"), *[status("camera")] * (i < 60)]) for i in range(100)
    ]
    path, limit = bag("diagnostic_msgs/msg/DiagnosticArray", arrays), "failure_rate < 1/s"
    rates = estimate_rates(path, "status.name", failed_when="status.level >= 2", require=limit)
    assert rates.rows_read["empty_states"] == 40 and "silent" in codes(rates) and not rates.met


def test_a_topic_that_stops_while_the_bag_goes_on_is_silent(tmp_path):
    path = flags(tmp_path / "bag", range(600), other_until_s=999)
    assert outages(path).rows_read["empty_states"] == 400
    assert "silent" not in codes(outages(path, layout="changes"))


@pytest.mark.parametrize("packing", [None, "FILE", "MESSAGE"])
def test_the_parts_of_a_bag_without_its_metadata_are_one_run(tmp_path, packing):
    (drive := tmp_path / "drive").mkdir()
    for number, seconds in enumerate([range(242), range(242, 642), range(642, 1000)]):
        (part,) = flags(tmp_path / f"part{number}", seconds, packing=packing).glob("*.db3*")
        part.rename(drive / f"drive_{number}{''.join(part.suffixes)}")
    rates = outages(drive)
    assert [value(rates, q) for q in ("runs", "failure_sequences", "observed_time")] == [1, 10, 999]


def test_messages_before_the_clock_have_no_time(tmp_path):
    rates = outages(flags(tmp_path / "bag", range(1000), early=[False] * 20 + [True] * 10))
    assert (value(rates, "failed_inspections"), rates.rows_read["before_clock"]) == (40, 30)


def test_an_empty_bag_and_one_that_was_never_closed_say_so(tmp_path, write):
    with pytest.raises(InputError, match="has no messages"):
        outages(flags(tmp_path / "empty", []))
    (whole,) = flags(tmp_path / "bag", range(100), storage="MCAP").glob("*.mcap")
    with pytest.raises(InputError, match=r"(?s)never closed.*mcap recover"):
        outages(write(whole.read_bytes()[:-200], "cut.mcap"))


def test_a_bag_without_definitions_has_those_of_humble(tmp_path):
    humble, kind = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/Range"
    with Writer(tmp_path / "bag", version=9) as out:
        link = out.add_connection("/sonar", kind, typestore=humble)
        for i in range(1, 11):
            message = humble.types[kind](header(i), 0, 0.5, 0.1, 5.0, float(i))
            out.write(link, i * 10**9, humble.serialize_cdr(message, kind))
    with closing(sqlite3.connect(path := tmp_path / "bag/bag.db3")) as base:
        base.executescript("drop table message_definitions; update schema set schema_version = 3")
    assert value(estimate_rates(path, failed_when="range > 5"), "failed_inspections") == 5


def test_a_folder_of_ros_1_bags(tmp_path):
    noetic, kind = get_typestore(Stores.ROS1_NOETIC), "std_msgs/msg/Bool"
    for part in (0, 1):
        with rosbag1.Writer(tmp_path / f"drive_{part}.bag") as out:
            link = out.add_connection("/lane_ok", kind, typestore=noetic)
            for i in range(10 * part + 1, 10 * part + 11):
                out.write(link, i * 10**9, noetic.serialize_ros1(noetic.types[kind](i < 9), kind))
    assert [value(outages(tmp_path), q) for q in ("inspections", "failure_sequences")] == [20, 1]


def test_a_further_topic_that_stops_does_not_hold_its_last_value(tmp_path):
    path = flags(tmp_path / "bag", range(30), other_until_s=999)
    rates = estimate_rates(path, topic=["/other", "/lane_ok"], failed_when="empty(lane_ok.data)")
    assert value(rates, "failed_inspections") == 1 and "silent" in codes(rates)
