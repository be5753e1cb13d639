"""Logs that cannot be read as they stream: 1e8 rows in no order, and a bag of 1e7 messages."""

import struct
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import campaigns
from benchmarks.logs import estimate, failure_rate
from benchmarks.measuring import show, whole_processes

MESSAGES = 10_000_000


def write_shuffled(path: Path, runs: int) -> Path:
    rows = pa.concat_tables(campaigns.tables(runs)).combine_chunks()
    order = np.random.default_rng(0).permutation(len(rows))
    return campaigns.write(path, map(rows.take, np.array_split(order, 100)))


def write_bag(path: Path, messages: int) -> Path:
    """One long run at 20 Hz, as readings of 1 when failed."""
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    # In CDR: the stamp, the frame "cam", the reading and its variance.
    layout = struct.Struct("<4siII4sdd")
    with Writer(path, version=9, storage_plugin=StoragePlugin.MCAP) as bag:
        kind, types = "sensor_msgs/msg/Illuminance", get_typestore(Stores.LATEST)
        link = bag.add_connection("/lane", kind, typestore=types)
        pieces = campaigns.tables(1, rows=messages)
        for number, failed in enumerate(f for t in pieces for f in t["failed"].to_pylist()):
            time_ns = 1_780_000_000 * 10**9 + round(number * campaigns.STEP_S * 1e9)
            stamp = divmod(time_ns, 10**9)
            bag.write(link, time_ns, layout.pack(b"\0\1\0\0", *stamp, 4, b"cam\0", failed, 0))
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        logs = {
            f"1e8 rows of {suffix}, shuffled": (Path(folder, f"log.{suffix}"), "--by", "rain")
            for suffix in ("parquet", "csv")
        }
        for path, *_ in logs.values():
            write_shuffled(path, 1400)
        bag = write_bag(Path(folder, "bag"), MESSAGES)
        logs["An MCAP bag of 1e7 messages"] = (bag, "--failed-when", "illuminance == 1")
        for name, words in logs.items():
            (ours,) = whole_processes(estimate(*words))
            assert abs(failure_rate(ours) * campaigns.MTTF_S - 1) < 0.03
            show(name, ours)
