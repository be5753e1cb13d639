"""ROS bags and MCAP files: one row for each message of a topic, or for each diagnostic status."""

import dataclasses
import math
import re
import shutil
import statistics
import tempfile
from array import array
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import (
    InputError,
    choose_from,
    counted,
    listed,
    quoted,
    refusing,
)
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.silence import Silence, find_silence, steady_beat
from lambdamu.ingest.formats.table import FileFormat
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import GAP_FACTOR, ReadingOptions
from lambdamu.ingest.source import Source

_HOUSEKEEPING = ("/clock", "/rosout", "/parameter_events", "/tf", "/tf_static")
_DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
_SOURCE = "status.source"
_ZSTD = b"\x28\xb5\x2f\xfd"
# A recorder that splits a bag numbers its files.
_PART_NUMBER = re.compile(r"_\d+\.(db3|mcap|bag)(\.zstd)?$")
# What rosbags says of a file that lacks its summary or index.
_NEVER_CLOSED = ("end magic", "not indexed")
# By default diagnostics come every second, and ROS's aggregator calls them stale after five.
_STALE_AFTER_STEPS = 5


class _Clocks(NamedTuple):
    """For each message. Which one counts is known only at the end of the bag."""

    stamps_s: "array[float]"
    received_s: "array[float]"
    simulated_s: "array[float]"


@dataclasses.dataclass
class _Latest:
    """A further topic's last message. If the topic keeps a beat, it is stale when that stops."""

    fields: Record = dataclasses.field(default_factory=dict)
    stale_s: float = math.inf
    _received_s: deque[float] = dataclasses.field(default_factory=lambda: deque(maxlen=GAP_FACTOR))

    def take(self, fields: Record, received_s: float) -> None:
        """Follow one more message."""
        self._received_s.append(received_s)
        steps_s = [later - earlier for earlier, later in pairwise(self._received_s)]
        has_a_beat = len(steps_s) > 2 and max(steps_s) < 3 * min(steps_s)
        if has_a_beat or self.stale_s < math.inf:
            self.stale_s = received_s + GAP_FACTOR * statistics.median(steps_s)
        self.fields = fields


def is_bag(folder: str) -> bool:
    """Whether `folder` has the metadata of a ROS 2 bag, and not just a file of that name."""
    try:
        with open(Path(folder, "metadata.yaml"), "rb") as file:
            return b"rosbag2_bagfile_information" in file.read(1 << 16)
    except OSError:
        return False


def bag_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The first `--topic` gives the rows; further ones add their latest values as columns."""
    # Only a whole message has a number of statuses.
    by_status = "status.length" not in options.columns_named()
    ledger, clocks = Ledger(), _Clocks(array("d"), array("d"), array("d"))
    # rosbags passes on whatever its storage and decoders raise.
    with refusing(partial(_unreadable, source.name), Exception), ExitStack() as stack:
        bag = _opened(Path(source.location), stack)
        topics, end_s = _chosen_topics(bag, options, source.name), bag.end_time / 1e9
        rows = _rows(bag, topics, by_status, clocks, source.name, ledger)
        table = LoadedTable(source, f"ROS topic {topics[0]}", rows, ledger, ["time"], math.inf)
    if not len(table.lines):
        cause = f"has no message on {topics[0]}."
        raise InputError(cause, "Check that its node ran, or name another --topic.", source.name)
    times_s, clock = _times(clocks, source.name, ledger)
    table.description += f", timed by {clock}"
    table.line_word, table.untimed_rows = " message ", "before_clock"
    table.series_columns = (_SOURCE,) if _SOURCE in table.columns else ()
    if _PART_NUMBER.search(source.name):
        table.recording = _PART_NUMBER.sub("", source.name)
    end_s = float(_by_the_recorder(np.array([end_s]), np.asarray(clocks.received_s), times_s)[0])
    del clocks  # 24 bytes for each message
    times_s = times_s[table.lines - 1]
    silence = _silence(table, topics[0], times_s, end_s, options, ledger)
    # A silent row still says whose it is, and under which conditions.
    others = (*(f"{_prefix(topic)}." for topic in topics[1:]), _SOURCE, "status.name")
    labels = [c for c in table.columns if c.startswith((*others, "status.hardware_id"))]
    table.set_times(times_s, silence, [*labels, *options.run])
    return table


def _opened(path: Path, stack: ExitStack) -> Any:
    reader_type = import_extra("rosbags.highlevel", "ros", "Reading a ROS bag").AnyReader
    typesys = import_extra("rosbags.typesys", "ros", "Reading a ROS bag")
    if path.suffix == ".zstd":
        packed = stack.enter_context(pa.input_stream(path, compression="zstd"))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.stem)
        with path.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
    # Since Iron, bags carry their definitions. So one without them is of Humble or older.
    humble = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    return stack.enter_context(reader_type([path], default_typestore=humble))


def _unreadable(name: str, error: Exception) -> InputError:
    if any(words in str(error) for words in _NEVER_CLOSED):
        remedy = "Mend it with mcap recover, or with rosbag reindex for ROS 1."
        return InputError("is cut off: its recorder never closed it.", remedy, name)
    return InputError(
        f"is not a bag that can be read: {quoted(error, 200)}",
        "Give the bag's folder with its metadata.yaml. A bag with its own message types must "
        "carry their definitions, as MCAP files do.",
        name,
    )


def _chosen_topics(bag: Any, options: ReadingOptions, name: str) -> list[str]:
    if not (topics := list(bag.topics)):
        raise InputError("has no messages.", "Leave it out, or record it again.", name)
    chosen = ["/" + topic.lstrip("/") if topic not in topics else topic for topic in options.topic]
    for topic in chosen:
        if topic not in topics:
            raise InputError(f"has no topic {topic}.", choose_from(topic, topics, "topics"), name)
    candidates = [topic for topic in topics if topic not in _HOUSEKEEPING]
    if not chosen and len(candidates) != 1:
        raise InputError(
            f"has the topics {listed(topics, 60)}.",
            "Name the one that holds the inspections with --topic.",
            name,
        )
    return chosen or candidates


def _rows(
    bag: Any, topics: list[str], by_status: bool, clocks: _Clocks, name: str, ledger: Ledger
) -> Iterator[tuple[int, Record]]:
    """Each row with the number of its message, whose times go into `clocks`."""
    connections = [c for c in bag.connections if c.topic in (*topics, "/clock")]
    latest = {topic: _Latest() for topic in topics[1:]}
    clock_s = math.nan
    for connection, received_ns, raw in bag.messages(connections):
        if raw[:4] == _ZSTD:  # packed one by one, in a bag that lacks its metadata
            raw = pa.input_stream(pa.py_buffer(raw), compression="zstd").read()
        message = bag.deserialize(raw, connection.msgtype)
        fields = _fields(message, "", bag.typestore)
        if connection.topic != topics[0]:
            if connection.topic == "/clock":
                clock_s = fields["clock"]
            else:
                own = {f"{_prefix(connection.topic)}.{k}": v for k, v in fields.items()}
                latest[connection.topic].take(own, received_ns / 1e9)
            continue
        clocks.stamps_s.append(fields.get("header.stamp", 0.0))
        clocks.received_s.append(received_ns / 1e9)
        clocks.simulated_s.append(clock_s)
        row = {("message.time" if key == "time" else key): v for key, v in fields.items()}
        for topic, other in latest.items():
            if is_stale := received_ns / 1e9 > other.stale_s:
                message = f"{topic} falls silent at {name} message {len(clocks.stamps_s)}."
                ledger.note("silent", f"{message} While it is, its columns are empty.")
            row = (dict.fromkeys(other.fields) if is_stale else other.fields) | row
        number = len(clocks.stamps_s)
        if not (by_status and connection.msgtype == _DIAGNOSTICS):
            yield number, row
        elif message.status:
            yield from ((number, row | _status(s, bag.typestore)) for s in message.status)
        else:
            ledger.skip("blank_rows", f"{name} message {number}")


def _prefix(topic: str) -> str:
    return topic.strip("/").replace("/", ".")


def _status(status: Any, types: Any) -> Record:
    """`status.source` tells apart the statuses of one name that come from different devices."""
    source = " on ".join(filter(None, (status.name, status.hardware_id))) or "unnamed"
    values = {f"status.values.{pair.key}": pair.value for pair in status.values}
    return values | _fields(status, "status.", types) | {_SOURCE: source}


def _times(clocks: _Clocks, name: str, ledger: Ledger) -> tuple[Floats, str]:
    """A simulator runs faster or slower than the recorder's clock, so its own time comes first."""
    stamps_s, received_s, simulated_s = map(np.asarray, clocks)
    if stamps_s.any():
        times_s, clock = _with_unset_stamps(stamps_s, received_s, name, ledger), "its headers"
    elif not np.isnan(simulated_s).all():
        times_s, clock = simulated_s, "/clock"
    else:
        times_s, clock = received_s.copy(), "the recorder's clock"
    # A recorder on simulated time gives the time 0 to all that comes before /clock.
    is_early = (received_s == 0) & (stamps_s == 0)
    times_s[is_early & (is_early.sum() > 1)] = np.nan
    return times_s, clock


def _with_unset_stamps(stamps_s: Floats, received_s: Floats, name: str, ledger: Ledger) -> Floats:
    """Place each message with stamp 0 among the stamped ones, by when they were recorded."""
    if not (unset := stamps_s == 0).any():
        return stamps_s
    placed_s = stamps_s.copy()
    placed_s[unset] = _by_the_recorder(received_s[unset], received_s[~unset], stamps_s[~unset])
    # A simulation's first message may truly be at 0.
    if unset[0] and not unset[1] and placed_s[0] <= stamps_s[1] / 2:
        unset[0], placed_s[0] = False, 0
    if unset.any():
        how_many, first = counted(int(unset.sum()), "message"), unset.argmax() + 1
        message = f"{how_many} without a stamp, first at {name} message {first}"
        ledger.note("stamps_unset", f"{message}, timed by when they were recorded.")
    return placed_s


def _by_the_recorder(wanted_s: Floats, received_s: Floats, times_s: Floats) -> Floats:
    """Moments on the recorder's clock, on a clock that showed `times_s` at `received_s`."""
    if not (is_timed := ~np.isnan(times_s)).any():
        return wanted_s
    received_s, times_s = received_s[is_timed], times_s[is_timed]
    # Before the first time and after the last, the two clocks go on at their mean ratio.
    ratio = np.ptp(times_s) / np.ptp(received_s) if np.ptp(received_s) else 1.0
    beyond_s = wanted_s - np.clip(wanted_s, received_s[0], received_s[-1])
    return np.asarray(np.interp(wanted_s, received_s, times_s) + ratio * beyond_s)


def _silence(
    table: LoadedTable,
    topic: str,
    times_s: Floats,
    end_s: float,
    options: ReadingOptions,
    ledger: Ledger,
) -> Silence:
    """The silence of each diagnostic status; or of any other topic, if it keeps a beat."""
    if options.layout not in (None, "samples") or options.interval:
        return Silence()
    beat_of = partial(steady_beat, max_gap_s=options.seconds("max_gap"))
    if not table.series_columns:
        return find_silence(times_s, np.zeros(len(times_s), int), [topic], end_s, beat_of, ledger)
    sources = table.whole([_SOURCE]).cells(_SOURCE).distinct
    beat_of = partial(beat_of, steps=_STALE_AFTER_STEPS, is_promised=True)
    return find_silence(times_s, *sources, end_s, beat_of, ledger)


def _fields(message: Any, prefix: str, types: Any) -> Record:
    found: Record = {}
    for field, (_, kind) in types.fielddefs[message.__msgtype__][1]:
        value, name = getattr(message, field, None), prefix + field
        if hasattr(value, "nanosec"):
            found[name] = value.sec + value.nanosec / 1e9  # type: ignore[union-attr]
        elif dataclasses.is_dataclass(value):
            found |= _fields(value, name + ".", types)
        elif isinstance(value, float) and kind[0] == "float32":
            # 0.3 in single precision is above 0.3 in double, which would tip a threshold.
            found[name] = float(str(np.float32(value)))
        elif isinstance(value, str | int | float):
            found[name] = value
        elif value is not None:
            found[name + ".length"] = len(value)
    return found


ROS_BAG = FileFormat(
    suffixes=("mcap", "db3", "bag", "mcap.zstd", "db3.zstd"),
    recognises=lambda first_bytes: first_bytes.startswith(
        (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG", _ZSTD)
    ),
    open=bag_table,
)
