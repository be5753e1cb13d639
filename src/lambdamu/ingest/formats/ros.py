"""Reading ROS bags and MCAP files.

The main topic, which is the first `--topic`, gives a row for each message, or for each status of a
diagnostic message. Further topics add the fields of their latest message as columns.
"""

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
from lambdamu.core.errors import InputError, choose_from, counted, listed, quoted, refusing
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.silence import Silence, find_silence, steady_beat
from lambdamu.ingest.formats.table import FileFormat
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import GAP_FACTOR, ReadingOptions
from lambdamu.ingest.source import Source

_HOUSEKEEPING_TOPICS = ("/clock", "/rosout", "/parameter_events", "/tf", "/tf_static")
_DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
# The column that tells apart the statuses of one name that come from different devices.
_STATUS_SOURCE = "status.source"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# A recorder that splits a bag numbers its files.
_PART_NUMBER = re.compile(r"_\d+\.(db3|mcap|bag)(\.zstd)?$")
# What rosbags says of a file that lacks its summary or index.
_NEVER_CLOSED = ("end magic", "not indexed")
# By default diagnostics come every second, and ROS's aggregator calls them stale after five.
_STALE_AFTER_PERIODS = 5


def bag_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The table of the chosen topics, with a silent row for each message that is missing."""
    # Only a whole diagnostic message has a number of statuses.
    by_status = "status.length" not in options.columns_named()
    ledger = Ledger()
    clocks = _Clocks(array("d"), array("d"), array("d"))
    # rosbags passes on whatever its storage and decoders raise.
    with refusing(partial(_unreadable_error, source.name), Exception), ExitStack() as stack:
        bag = _open_bag(Path(source.location), stack)
        topics = _choose_topics(bag, options, source.name)
        recorder_end_s = np.array([bag.end_time / 1e9])
        rows = _rows(bag, topics, by_status, clocks, source.name, ledger)
        table = LoadedTable(source, f"ROS topic {topics[0]}", rows, ledger, ["time"], math.inf)
    if not len(table.lines):
        cause = f"has no message on {topics[0]}."
        raise InputError(cause, "Check that its node ran, or name another --topic.", source.name)

    times_s, clock_name = _message_times(clocks, source.name, ledger)
    end_s = float(_from_recorder_clock(recorder_end_s, np.asarray(clocks.received_s), times_s)[0])
    del clocks  # 24 bytes for each message
    times_s = times_s[table.lines - 1]  # a diagnostic message has several rows
    table.description += f", timed by {clock_name}"
    table.line_word = " message "
    table.untimed_rows = "before_clock"
    table.series_columns = (_STATUS_SOURCE,) if _STATUS_SOURCE in table.columns else ()
    if _PART_NUMBER.search(source.name):
        table.recording = _PART_NUMBER.sub("", source.name)

    silence = _find_silence(table, topics[0], times_s, end_s, options, ledger)
    # A silent row still says which source is silent, and under which conditions.
    prefixes = (*map(_prefix, topics[1:]), _STATUS_SOURCE, "status.name", "status.hardware_id")
    labels = [column for column in table.columns if column.startswith(prefixes)]
    table.set_times(times_s, silence, [*labels, *options.run])
    return table


ROS_BAG = FileFormat(
    suffixes=("mcap", "db3", "bag", "mcap.zstd", "db3.zstd"),
    recognises=lambda first_bytes: first_bytes.startswith(
        (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG", _ZSTD_MAGIC)
    ),
    open=bag_table,
)


def is_bag(folder: str) -> bool:
    """Whether `folder` has the metadata of a ROS 2 bag, and not just a file of that name."""
    try:
        with open(Path(folder, "metadata.yaml"), "rb") as file:
            return b"rosbag2_bagfile_information" in file.read(1 << 16)
    except OSError:
        return False


class _Clocks(NamedTuple):
    """Three times for each message of the main topic. Only the whole bag shows which to use."""

    stamps_s: "array[float]"  # in the message's header; 0 if there is none
    received_s: "array[float]"  # on the recorder's clock
    simulated_s: "array[float]"  # the latest /clock; NaN before the first


class _LatestMessage:
    """The fields of a further topic's latest message, and the time after which they are stale.

    Once the topic has come steadily, its fields go stale after `GAP_FACTOR` median steps. Unlike
    `steady_beat`, which sees all of a source's steps, this has to decide while the bag is being
    read, and so goes by the last few.
    """

    def __init__(self) -> None:
        self.fields: Record = {}
        self.stale_after_s = math.inf
        self._received_s = deque[float](maxlen=GAP_FACTOR)

    def update(self, fields: Record, received_s: float) -> None:
        self.fields = fields
        self._received_s.append(received_s)
        steps_s = [later - earlier for earlier, later in pairwise(self._received_s)]
        is_steady = len(steps_s) > 2 and max(steps_s) < 3 * min(steps_s)
        if is_steady or self.stale_after_s < math.inf:
            self.stale_after_s = received_s + GAP_FACTOR * statistics.median(steps_s)


def _open_bag(path: Path, stack: ExitStack) -> Any:
    """Open a bag until `stack` closes. A file packed with zstd is first unpacked to disk."""
    reader_type = import_extra("rosbags.highlevel", "ros", "Reading a ROS bag").AnyReader
    typesys = import_extra("rosbags.typesys", "ros", "Reading a ROS bag")
    if path.suffix == ".zstd":
        packed = stack.enter_context(pa.input_stream(path, compression="zstd"))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.stem)
        with path.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
    # Since ROS 2 Iron, bags carry their definitions. So one without them is of Humble or older.
    humble = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    return stack.enter_context(reader_type([path], default_typestore=humble))


def _unreadable_error(bag_name: str, error: Exception) -> InputError:
    if any(words in str(error) for words in _NEVER_CLOSED):
        remedy = "Mend it with mcap recover, or with rosbag reindex for ROS 1."
        return InputError("is cut off: its recorder never closed it.", remedy, bag_name)
    return InputError(
        f"is not a bag that can be read: {quoted(error, 200)}",
        "Give the bag's folder with its metadata.yaml. A bag with custom message types must "
        "carry their definitions, as MCAP files do.",
        bag_name,
    )


def _choose_topics(bag: Any, options: ReadingOptions, bag_name: str) -> list[str]:
    """The topics that --topic names, or else the only one that is not housekeeping."""
    topics = list(bag.topics)
    if not topics:
        raise InputError("has no messages.", "Leave it out, or record it again.", bag_name)
    named = [topic if topic in topics else "/" + topic.lstrip("/") for topic in options.topic]
    for topic in named:
        if topic not in topics:
            remedy = choose_from(topic, topics, "topics")
            raise InputError(f"has no topic {topic}.", remedy, bag_name)
    candidates = [topic for topic in topics if topic not in _HOUSEKEEPING_TOPICS]
    if not named and len(candidates) != 1:
        raise InputError(
            f"has the topics {listed(topics, 60)}.",
            "Name the one that holds the inspections with --topic.",
            bag_name,
        )
    return named or candidates


def _rows(
    bag: Any, topics: list[str], by_status: bool, clocks: _Clocks, bag_name: str, ledger: Ledger
) -> Iterator[tuple[int, Record]]:
    """Yield each row with the number of its message, and append the message's times to `clocks`."""
    main_topic, *further_topics = topics
    connections = [c for c in bag.connections if c.topic in (*topics, "/clock")]
    latest_by_topic = {topic: _LatestMessage() for topic in further_topics}
    simulated_s = math.nan
    for connection, received_ns, raw in bag.messages(connections):
        if raw[:4] == _ZSTD_MAGIC:  # messages packed one by one, in a bag that lacks its metadata
            raw = pa.input_stream(pa.py_buffer(raw), compression="zstd").read()
        message = bag.deserialize(raw, connection.msgtype)
        fields = _fields(message, "", bag.typestore)
        received_s = received_ns / 1e9
        if connection.topic != main_topic:
            if connection.topic == "/clock":
                simulated_s = fields["clock"]
            else:
                prefix = _prefix(connection.topic)
                prefixed = {prefix + name: value for name, value in fields.items()}
                latest_by_topic[connection.topic].update(prefixed, received_s)
            continue

        clocks.stamps_s.append(fields.get("header.stamp", 0.0))
        clocks.received_s.append(received_s)
        clocks.simulated_s.append(simulated_s)
        number = len(clocks.stamps_s)
        row = {"message.time" if name == "time" else name: value for name, value in fields.items()}
        for topic, latest in latest_by_topic.items():
            if received_s > latest.stale_after_s:
                note = f"{topic} falls silent at {bag_name} message {number}."
                ledger.note("silent", f"{note} Its columns are empty while it is silent.")
                row = dict.fromkeys(latest.fields) | row
            else:
                row = latest.fields | row
        if not (by_status and connection.msgtype == _DIAGNOSTICS_TYPE):
            yield number, row
        elif message.status:
            for status in message.status:
                yield number, row | _status_fields(status, bag.typestore)
        else:
            ledger.skip("blank_rows", f"{bag_name} message {number}")


def _prefix(topic: str) -> str:
    """What the columns of a further topic begin with: '/env/rain' gives 'env.rain.'."""
    return topic.strip("/").replace("/", ".") + "."


def _fields(message: Any, prefix: str, typestore: Any) -> Record:
    """A message's fields under dotted names. Times are in seconds; an array gives its length."""
    fields: Record = {}
    for field, (_, field_type) in typestore.fielddefs[message.__msgtype__][1]:
        value: Any = getattr(message, field, None)
        name = prefix + field
        if hasattr(value, "nanosec"):
            fields[name] = value.sec + value.nanosec / 1e9
        elif dataclasses.is_dataclass(value):
            fields |= _fields(value, name + ".", typestore)
        elif isinstance(value, float) and field_type[0] == "float32":
            # 0.3 in single precision is above 0.3 in double, which would tip a threshold.
            fields[name] = float(str(np.float32(value)))
        elif isinstance(value, str | int | float):
            fields[name] = value
        elif value is not None:
            fields[name + ".length"] = len(value)
    return fields


def _status_fields(status: Any, typestore: Any) -> Record:
    source = " on ".join(filter(None, (status.name, status.hardware_id))) or "unnamed"
    values = {f"status.values.{pair.key}": pair.value for pair in status.values}
    return values | _fields(status, "status.", typestore) | {_STATUS_SOURCE: source}


def _message_times(clocks: _Clocks, bag_name: str, ledger: Ledger) -> tuple[Floats, str]:
    """Each message's time, and the name of the clock that gave it.

    A simulator runs faster or slower than the recorder's clock, so that clock is the last choice.
    """
    stamps_s, received_s, simulated_s = map(np.asarray, clocks)
    if stamps_s.any():
        times_s, clock_name = _filled_stamps(stamps_s, received_s, bag_name, ledger), "its headers"
    elif not np.isnan(simulated_s).all():
        times_s, clock_name = simulated_s, "/clock"
    else:
        times_s, clock_name = received_s.copy(), "the recorder's clock"
    # A recorder on simulated time gives the time 0 to all that comes before the first /clock.
    is_at_zero = (received_s == 0) & (stamps_s == 0)
    if is_at_zero.sum() > 1:
        times_s[is_at_zero] = np.nan
    return times_s, clock_name


def _filled_stamps(stamps_s: Floats, received_s: Floats, bag_name: str, ledger: Ledger) -> Floats:
    """The stamps, with each that is 0 placed among the others by when it was recorded."""
    is_unset = stamps_s == 0
    if not is_unset.any():
        return stamps_s
    filled_s = stamps_s.copy()
    filled_s[is_unset] = _from_recorder_clock(
        received_s[is_unset], received_s[~is_unset], stamps_s[~is_unset]
    )
    # A simulation's first message may truly be at 0.
    if is_unset[0] and not is_unset[1] and filled_s[0] <= stamps_s[1] / 2:
        is_unset[0] = False
        filled_s[0] = 0
    if is_unset.any():
        ledger.note(
            "stamps_unset",
            f"{counted(int(is_unset.sum()), 'message')} without a stamp, first at {bag_name} "
            f"message {is_unset.argmax() + 1}, timed by when they were recorded.",
        )
    return filled_s


def _from_recorder_clock(moments_s: Floats, received_s: Floats, times_s: Floats) -> Floats:
    """Convert `moments_s` from the recorder's clock to one that showed `times_s` at `received_s`.

    The conversion is linear between those readings. Before the first and after the last, the two
    clocks go on at their mean ratio.
    """
    is_timed = ~np.isnan(times_s)
    if not is_timed.any():
        return moments_s
    received_s, times_s = received_s[is_timed], times_s[is_timed]
    ratio = np.ptp(times_s) / np.ptp(received_s) if np.ptp(received_s) else 1.0
    beyond_s = moments_s - np.clip(moments_s, received_s[0], received_s[-1])
    return np.asarray(np.interp(moments_s, received_s, times_s) + ratio * beyond_s)


def _find_silence(
    table: LoadedTable,
    topic: str,
    times_s: Floats,
    end_s: float,
    options: ReadingOptions,
    ledger: Ledger,
) -> Silence:
    """The silence of each diagnostic status, or of any other main topic if it comes steadily."""
    if options.layout not in (None, "samples") or options.interval:
        return Silence()
    beat_of = partial(steady_beat, max_gap_s=options.seconds("max_gap"))
    if not table.series_columns:
        return find_silence(times_s, np.zeros(len(times_s), int), [topic], end_s, beat_of, ledger)
    source, source_names = table.whole([_STATUS_SOURCE]).cells(_STATUS_SOURCE).distinct
    beat_of = partial(beat_of, periods=_STALE_AFTER_PERIODS, is_promised=True)
    return find_silence(times_s, source, source_names, end_s, beat_of, ledger)
