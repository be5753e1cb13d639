"""ROS bags and MCAP files: one row for each message of a topic, or for each diagnostic status."""

import dataclasses
import math
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, LambdamuError, choose_from, counted, listed, quoted
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.loaded import RECORDS_AT_ONCE, LoadedTable, Record, spooled_columns
from lambdamu.ingest.formats.loaded.spool import Spool, SpooledColumn
from lambdamu.ingest.formats.table import FileFormat, text_array
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

_HOUSEKEEPING = ("/clock", "/rosout", "/parameter_events", "/tf", "/tf_static")
_DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"


class _Message(NamedTuple):
    """When it was recorded and by /clock, its fields, and those of each status that it lists."""

    received_s: float
    simulated_s: float
    fields: Record
    statuses: list[Record] | None


class _Clocks(NamedTuple):
    """For each message. Which one counts is known only at the end of the bag."""

    stamps_s: "array[float]"
    received_s: "array[float]"
    simulated_s: "array[float]"


def is_bag(folder: str) -> bool:
    """Whether `folder` has the metadata of a ROS 2 bag, and not just a file of that name."""
    try:
        with open(Path(folder, "metadata.yaml"), "rb") as file:
            return b"rosbag2_bagfile_information" in file.read(1 << 16)
    except OSError:
        return False


def bag_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The first `--topic` gives the rows; further ones add their latest values as columns."""
    reader_type = import_extra("rosbags.highlevel", "ros", "Reading a ROS bag").AnyReader
    typesys = import_extra("rosbags.typesys", "ros", "Reading a ROS bag")
    known_types = typesys.get_typestore(typesys.Stores.LATEST)
    # Only a whole message has a number of statuses.
    by_status = "status.length" not in options.columns_named()
    ledger, clocks = Ledger(), _Clocks(array("d"), array("d"), array("d"))
    try:
        with reader_type([Path(source.location)], default_typestore=known_types) as bag:
            topics = _chosen_topics(list(bag.topics), options, source.name)
            rows = _rows(_messages(bag, topics, by_status), clocks, source.name, ledger)
            columns, numbers = spooled_columns(rows, source.name, (), math.inf)
    except LambdamuError:
        raise
    except Exception as error:  # rosbags passes on whatever its storage and decoders raise
        raise InputError(
            f"is not a bag that can be read: {quoted(error, 200)}",
            "Give the bag's folder. A bag with its own message types must carry their "
            "definitions, as MCAP files do.",
            source.name,
        ) from None
    times_s, clock = _times(clocks, source.name, ledger)
    columns = {"time": _time_column(times_s, numbers)} | columns if len(numbers) else {}
    table = LoadedTable(
        source, f"ROS topic {topics[0]}, timed by {clock}", columns, numbers, ledger
    )
    table.line_word = " message "
    table.series_columns = ("status.source",) if "status.source" in table.columns else ()
    return table


def _chosen_topics(topics: list[str], options: ReadingOptions, name: str) -> list[str]:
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


def _messages(bag: Any, topics: list[str], by_status: bool) -> Iterator[_Message]:
    connections = [c for c in bag.connections if c.topic in (*topics, "/clock")]
    latest: Record = {}
    clock_s = math.nan
    for connection, received_ns, raw in bag.messages(connections):
        message = bag.deserialize(raw, connection.msgtype)
        fields = _fields(message, "", bag.typestore)
        if connection.topic == topics[0]:
            own = {("message.time" if key == "time" else key): v for key, v in fields.items()}
            is_listing = by_status and connection.msgtype == _DIAGNOSTICS
            statuses = [_status(s, bag.typestore) for s in message.status] if is_listing else None
            yield _Message(received_ns / 1e9, clock_s, latest | own, statuses)
        elif connection.topic == "/clock":
            clock_s = fields["clock"]
        else:
            prefix = connection.topic.strip("/").replace("/", ".")
            latest |= {f"{prefix}.{key}": value for key, value in fields.items()}


def _status(status: Any, types: Any) -> Record:
    """`status.source` tells apart the statuses of one name that come from different devices."""
    source = " on ".join(filter(None, (status.name, status.hardware_id))) or "unnamed"
    values = {f"status.values.{pair.key}": pair.value for pair in status.values}
    return values | _fields(status, "status.", types) | {"status.source": source}


def _rows(
    messages: Iterable[_Message], clocks: _Clocks, name: str, ledger: Ledger
) -> Iterator[tuple[int, Record]]:
    """Each row with the number of its message, whose times go into `clocks`."""
    for number, message in enumerate(messages, 1):
        clocks.stamps_s.append(message.fields.get("header.stamp", 0.0))
        clocks.received_s.append(message.received_s)
        clocks.simulated_s.append(message.simulated_s)
        if message.statuses == []:
            ledger.skip("blank_rows", f"{name} message {number}")
        for status in [{}] if message.statuses is None else message.statuses:
            yield number, message.fields | status


def _times(clocks: _Clocks, name: str, ledger: Ledger) -> tuple[Floats, str]:
    """A simulator runs faster or slower than the recorder's clock, so its own time comes first."""
    stamps_s, received_s, simulated_s = map(np.asarray, clocks)
    if stamps_s.any():
        _place_unset_stamps(stamps_s, received_s, name, ledger)
        return stamps_s, "its headers"
    if not np.isnan(simulated_s).all():
        return simulated_s, "/clock"
    return received_s, "the recorder's clock"


def _place_unset_stamps(stamps_s: Floats, received_s: Floats, name: str, ledger: Ledger) -> None:
    """Place each message with stamp 0 among the stamped ones, by when they were recorded."""
    if not (unset := stamps_s == 0).any():
        return
    set_s, set_received_s, received_s = stamps_s[~unset], received_s[~unset], received_s[unset]
    # Before the first stamp and after the last, the two clocks go on at their mean ratio.
    ratio = np.ptp(set_s) / np.ptp(set_received_s) if np.ptp(set_received_s) else 1.0
    beyond_s = received_s - np.clip(received_s, set_received_s[0], set_received_s[-1])
    stamps_s[unset] = np.interp(received_s, set_received_s, set_s) + ratio * beyond_s
    # A simulation's first message may truly be at 0.
    if unset[0] and not unset[1] and stamps_s[0] <= set_s[0] / 2:
        unset[0], stamps_s[0] = False, 0
    if unset.any():
        ledger.note(
            "stamps_unset",
            f"{counted(int(unset.sum()), 'message')} without a stamp, first at {name} message "
            f"{unset.argmax() + 1}, timed by when they were recorded.",
        )


def _time_column(times_s: Floats, numbers: Ints) -> SpooledColumn:
    """For each row, the time of the message with that number."""
    column = SpooledColumn(Spool())
    for first in range(0, len(numbers), RECORDS_AT_ONCE):
        own_s = times_s[numbers[first : first + RECORDS_AT_ONCE] - 1].tolist()
        column.append(text_array(None if math.isnan(time_s) else time_s for time_s in own_s))
    return column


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
    suffixes=("mcap", "db3"),
    recognises=lambda first_bytes: first_bytes.startswith(
        (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG")
    ),
    open=bag_table,
)
