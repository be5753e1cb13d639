"""ROS bags and MCAP files: one row for each message of a topic."""

import dataclasses
from pathlib import Path
from typing import Any

from lambdamu.core.errors import InputError, LambdamuError, choose_from, listed, quoted
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.json_records import Record, keys_of
from lambdamu.ingest.formats.table import FileFormat, LoadedTable
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

_HOUSEKEEPING = ("/clock", "/rosout", "/parameter_events", "/tf", "/tf_static")


def bag_table(source: Source, options: ReadingOptions) -> LoadedTable:
    """The first `--topic` gives the rows; further ones add their latest values as columns."""
    reader_type = import_extra("rosbags.highlevel", "ros", "Reading a ROS bag").AnyReader
    typesys = import_extra("rosbags.typesys", "ros", "Reading a ROS bag")
    known_types = typesys.get_typestore(typesys.Stores.LATEST)
    try:
        with reader_type([Path(source.location)], default_typestore=known_types) as bag:
            topics = _chosen_topics(list(bag.topics), options, source.name)
            records, clock = _read(bag, topics)
    except LambdamuError:
        raise
    except Exception as error:  # rosbags passes on whatever its storage and decoders raise
        raise InputError(
            f"is not a bag that can be read: {quoted(error, 200)}",
            "Give the bag's folder. A bag with its own message types must carry their "
            "definitions, as MCAP files do.",
            source.name,
        ) from None
    columns = {key: [r.get(key) for r in records] for key in keys_of(records, source.name)}
    description = f"ROS topic {topics[0]}, timed by {clock}"
    table = LoadedTable(source, description, columns, range(1, len(records) + 1), Ledger())
    table.line_word = " message "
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


def _read(bag: Any, topics: list[str]) -> tuple[list[Record], str]:
    connections = [c for c in bag.connections if c.topic in (*topics, "/clock")]
    simulated = any(c.topic == "/clock" and c.msgcount for c in connections)
    latest: Record = {}
    records, clock_s = [], None
    for connection, received_ns, raw in bag.messages(connections):
        fields = _fields(bag.deserialize(raw, connection.msgtype), "")
        if connection.topic == topics[0]:
            own = {("message.time" if key == "time" else key): v for key, v in fields.items()}
            recorded_s = clock_s if simulated else received_ns / 1e9
            records.append({"time": recorded_s, **latest, **own})
        elif connection.topic == "/clock":
            clock_s = fields["clock"]
        else:
            prefix = connection.topic.strip("/").replace("/", ".")
            latest |= {f"{prefix}.{key}": value for key, value in fields.items()}
    # A simulator runs faster or slower than the recorder's clock, so its own time comes first.
    if any(record.get("header.stamp") for record in records):
        return [r | {"time": r["header.stamp"]} for r in records], "its headers"
    return records, "/clock" if simulated else "the recorder's clock"


def _fields(message: Any, prefix: str) -> Record:
    found: Record = {}
    for field in dataclasses.fields(message):
        value, name = getattr(message, field.name), prefix + field.name
        if field.name.isupper() or field.name.startswith("__"):
            continue
        if hasattr(value, "nanosec"):
            found[name] = value.sec + value.nanosec / 1e9
        elif dataclasses.is_dataclass(value):
            found |= _fields(value, name + ".")
        elif isinstance(value, str | int | float):
            found[name] = value
        else:
            found[name + ".length"] = len(value)
    return found


ROS_BAG = FileFormat(
    suffixes=("mcap", "db3"),
    recognises=lambda first_bytes: first_bytes.startswith(
        (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG")
    ),
    open=bag_table,
)
