"""Reading a result file of the CARLA leaderboard, versions 1 and 2, or of Bench2Drive.

The fields are those of RouteRecord in the leaderboard's statistics_manager.py. `route_length` is
the planned length in metres, `score_route` the percentage of it that was driven, and
`duration_game` the simulated seconds, or -1 if unknown. Each infraction is one message in a list.
So a route's distance in km is route_length / 1000 × score_route / 100.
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

# The table's columns.
ROUTE = "route"
STATUS = "status"
INFRACTION = "infraction"  # its kind
INFRACTIONS = "count"
DISTANCE_KM = "distance_km"
DURATION_S = "duration_s"
# A hash of the route's record, which shows a route that two files have. Users do not see it.
WHOLE_RECORD = "whole_record"
_COLUMNS = (ROUTE, STATUS, INFRACTION, INFRACTIONS, DISTANCE_KM, DURATION_S, WHOLE_RECORD)
# Further columns, each with the field that fills it where routes have that field.
_CONDITIONS = {"weather": "weather_id", "town": "town_name", "scenario": "scenario_name"}
# A route with such a status has not been driven, whatever its other fields hold.
_NEVER_BEGAN = re.compile(r"^Started$|couldn't be set up|sensors were invalid")
_HASH_LENGTH = 24
_REMEDY = "Give the result file as the leaderboard wrote it."


class LeaderboardTable(LoadedTable):
    """A table with a row for each route and kind of infraction.

    The file has so many `routes`. More may have been `planned`; that is 0 if it is not known.
    """

    line_word = " route "

    def __init__(self, document: Any, text: TextFile) -> None:
        checkpoint = document["_checkpoint"]
        self.routes = len(checkpoint["records"])
        description = (
            f"CARLA leaderboard results{text.description}, {counted(self.routes, 'route')}, as a "
            "row for each route and kind of infraction"
        )
        rows = _numbered_rows(checkpoint["records"], text.source.name)
        super().__init__(text.source, description, rows, Ledger(), _COLUMNS)
        self.columns.remove(WHOLE_RECORD)
        match checkpoint.get("progress"):
            case [_, int(planned)]:
                self.planned = planned
            case _:
                self.planned = 0


def is_leaderboard(document: Any) -> bool:
    """Whether a JSON document is a result file, even one that has no route yet."""
    checkpoint = document.get("_checkpoint") if isinstance(document, dict) else None
    return isinstance(checkpoint, dict) and isinstance(checkpoint.get("records"), list)


def asks_for_infractions(options: ReadingOptions) -> bool:
    """Whether a result file is to be read as counts, and not like any other JSON document."""
    for_logs = (options.records, options.state, options.time, options.interval)
    return options.layout in (None, "counts") and not (options.has_criterion or any(for_logs))


def _numbered_rows(routes: Any, file_name: str) -> Iterator[tuple[int, Record]]:
    for number, route in enumerate(routes, 1):
        with placed(f"{file_name} route {number}"):
            for row in _rows_of_route(route):
                yield number, row


def _rows_of_route(route: Any) -> Iterator[Record]:
    if not isinstance(route, dict) or not isinstance(route.get("infractions"), dict):
        raise InputError("has no infractions by kind.", _REMEDY)
    fields = {key: value for key, value in route.items() if isinstance(value, str | int | float)}
    fields |= {column: fields[key] for column, key in _CONDITIONS.items() if key in fields}
    fields[ROUTE] = re.sub(r"_rep\d+$", "", str(route.get("route_id") or ""))
    # Merging files numbers their routes anew, so the index is left out of the hash.
    hashed = json.dumps(route | {"index": None}, sort_keys=True)
    fields[WHOLE_RECORD] = hashlib.sha256(hashed.encode()).hexdigest()[:_HASH_LENGTH]
    fields |= _distance_and_duration(route)
    for kind, messages in route["infractions"].items():
        if not isinstance(messages, list):
            raise InputError(f"{quoted(kind)} is not a list of infractions.", _REMEDY)
        # Bench2Drive ends a route after 4,000 ticks, and says so in its status alone.
        is_out_of_time = kind == "route_timeout" and "TickRuntime" in str(route.get(STATUS))
        yield fields | {INFRACTION: kind, INFRACTIONS: len(messages) or int(is_out_of_time)}


def _distance_and_duration(route: Record) -> Record:
    """How far and how long a route was driven. A duration that the file does not know is None."""
    if _NEVER_BEGAN.search(str(route.get(STATUS))):
        return {DISTANCE_KM: 0, DURATION_S: 0}
    percent = _finite_number(route, "scores", "score_route")
    if percent is None or not 0 <= percent <= 100:
        raise InputError("has no score_route from 0 to 100.", _REMEDY)
    length_m = _finite_number(route, "meta", "route_length") or 0
    duration_s = _finite_number(route, "meta", "duration_game")
    if percent and length_m <= 0:
        raise InputError(
            "has no route_length, so the distance driven is unknown.",
            "Add its length in metres under meta; the earliest leaderboards did not write it.",
        )
    distance_km = length_m / 1000 * percent / 100
    if duration_s is None or duration_s <= 0:
        duration_s = None if distance_km else 0
    return {DISTANCE_KM: distance_km, DURATION_S: duration_s}


def _finite_number(route: Record, section: str, key: str) -> float | None:
    try:
        value = float(route[section][key])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None
