"""A result file of the CARLA leaderboard, versions 1 and 2, or of Bench2Drive.

The fields are those of RouteRecord in the leaderboard's statistics_manager.py. `route_length` is
the planned length in metres, `score_route` the percentage of it that was driven, and
`duration_game` the simulated seconds, or -1 if unknown. Each infraction is one message in a list.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from typing import Any

from lambdamu.core.errors import InputError, counted, placed, quoted
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions

INFRACTION = "infraction"
INFRACTIONS = "count"
DISTANCE_KM = "distance_km"
DURATION_S = "duration_s"
ROUTE, STATUS, WHOLE_RECORD = "route", "status", "whole_record"
_CONDITIONS = {"weather": "weather_id", "town": "town_name", "scenario": "scenario_name"}
# With these a route has not been driven, whatever its other fields hold.
_NEVER_BEGAN = re.compile(r"^Started$|couldn't be set up|sensors were invalid")
_DIGEST_LENGTH = 24
_REMEDY = "Give the result file as the leaderboard wrote it."


class LeaderboardTable(LoadedTable):
    """A row for each route and kind of infraction. The `planned` routes may be more."""

    routes, planned = 0, 0


def asks_for_infractions(options: ReadingOptions) -> bool:
    """Other options read such a file as they do any JSON document."""
    of_a_log = (options.records, options.failed_when, options.state, options.time, options.interval)
    return options.layout in (None, "counts") and not any(of_a_log)


def is_leaderboard(document: Any) -> bool:
    """Also one that has no route yet."""
    checkpoint = document.get("_checkpoint") if isinstance(document, dict) else None
    return isinstance(checkpoint, dict) and isinstance(checkpoint.get("records"), list)


def leaderboard_table(document: Any, text: TextFile) -> LeaderboardTable:
    """With the conditions `weather`, `town` and `scenario`, where the routes have them."""
    checkpoint = document["_checkpoint"]
    routes, progress = checkpoint["records"], checkpoint.get("progress")
    description = (
        f"CARLA leaderboard results{text.description}, {counted(len(routes), 'route')}, as a row "
        "for each route and kind of infraction"
    )
    columns = [ROUTE, STATUS, INFRACTION, INFRACTIONS, DISTANCE_KM, DURATION_S, WHOLE_RECORD]
    rows = _numbered_rows(routes, text.source.name)
    table = LeaderboardTable(text.source, description, rows, Ledger(), columns)
    table.columns.remove(WHOLE_RECORD)
    table.line_word, table.routes = " route ", len(routes)
    if isinstance(progress, list) and len(progress) == 2 and isinstance(progress[1], int):
        table.planned = progress[1]
    return table


def _numbered_rows(routes: Any, file_name: str) -> Iterator[tuple[int, Record]]:
    for number, route in enumerate(routes, 1):
        with placed(f"{file_name} route {number}"):
            yield from ((number, row) for row in _rows_of(route))


def _rows_of(route: Any) -> Iterator[Record]:
    if not isinstance(route, dict) or not isinstance(route.get("infractions"), dict):
        raise InputError("has no infractions by kind.", _REMEDY)
    own = {key: value for key, value in route.items() if isinstance(value, str | int | float)}
    own |= {name: own[key] for name, key in _CONDITIONS.items() if key in own}
    # Merging files numbers their routes anew.
    as_text = json.dumps(route | {"index": None}, sort_keys=True)
    own |= {
        ROUTE: re.sub(r"_rep\d+$", "", str(route.get("route_id") or "")),
        WHOLE_RECORD: hashlib.sha256(as_text.encode()).hexdigest()[:_DIGEST_LENGTH],
        **_driven(route),
    }
    for kind, messages in route["infractions"].items():
        if not isinstance(messages, list):
            raise InputError(f"{quoted(kind)} is no list of infractions.", _REMEDY)
        # Bench2Drive ends a route after 4,000 ticks, and says so in its status alone.
        is_out_of_time = kind == "route_timeout" and "TickRuntime" in str(route.get(STATUS))
        yield own | {INFRACTION: kind, INFRACTIONS: len(messages) or int(is_out_of_time)}


def _driven(route: Record) -> Record:
    """The distance and the time. A time that the file does not know is empty."""
    if _NEVER_BEGAN.search(str(route.get(STATUS))):
        return {DISTANCE_KM: 0, DURATION_S: 0}
    percent = _number(route, "scores", "score_route")
    if percent is None or not 0 <= percent <= 100:
        raise InputError("has no score_route from 0 to 100.", _REMEDY)
    length_m = _number(route, "meta", "route_length") or 0
    duration_s = _number(route, "meta", "duration_game")
    if percent and length_m <= 0:
        raise InputError(
            "has no route_length, so the distance driven is unknown.",
            "Add its length in metres under meta; the earliest leaderboards did not write it.",
        )
    distance_km = length_m / 1000 * percent / 100
    if duration_s is None or duration_s <= 0:
        duration_s = None if distance_km else 0
    return {DISTANCE_KM: distance_km, DURATION_S: duration_s}


def _number(route: Record, part: str, key: str) -> float | None:
    try:
        value = float(route[part][key])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None
