"""Messages as nodes really publish them."""

import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from support import close, codes, value

from lambdamu import estimate_rates, read_log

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
