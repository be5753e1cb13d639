"""The header names and state words that mean the same to everyone."""

import re
from functools import lru_cache

from lambdamu.core.exposures import UNITS
from lambdamu.core.labels import (
    _NAMES_REMEMBERED,
    FAILED_WORDS,
    OPERATIONAL_WORDS,
    tokens,
    word_means_failed,
    word_set,
)
from lambdamu.core.units import SECONDS_PER

# Runs that were harvested or judged have the first column, and the others say what made them. A
# detector is NAME@HASH, or only a name where its code is not known.
VERDICT_COLUMN, CAMPAIGN, DETECTOR = "left_error_m", "campaign", "detector"
BUILT_IN = "built-in"
# Runs that were judged have these columns too.
FRAME, FILE, IMAGE_HASH, PREDICTED = "frame", "file", "image_hash", "predicted"


TRUE_WORDS = word_set("true yes wahr vrai")
FALSE_WORDS = word_set("false no falsch faux")

OPENING_WORDS = word_set("start started begin began onset open opened raised firing")
CLOSING_WORDS = word_set(
    "end ended stop stopped close closed cleared resolved recovered recovery repaired repair "
    "restored"
)
_TROUBLE = FAILED_WORDS | word_set("incident alarm alert dropout loss downtime disengagement")

# In order of preference.
TIME_NAMES = (
    *("time", "timestamp", "time_stamp", "t", "datetime", "date_time", "sim_time"),
    *("simulation_time", "elapsed", "elapsed_time", "event_time", "stamp", "ts", "epoch", "date"),
)
DATE_PARTS = (("year", "month", "day"), ("yyyy", "mm", "dd"), ("jahr", "monat", "tag"))
FRAME_NAMES = ("frame", "frame_id", "frame_number", "frame_index", "step", "tick", "sample")
RUN_NAMES = (
    *("run", "run_id", "episode", "episode_id", "trial", "trial_id", "drive_id"),
    *("unit_id", "system_id", "vehicle_id", "device_id", "node_id"),
)
ROW_NUMBERS = ("column_1", "index", "unnamed_0", "rownames", "index_level_0")
STATE_NAMES = ("state", "status", "result", "verdict", "outcome")
EVENT_NAMES = ("event", "event_type", "type", "action", *STATE_NAMES)
START_NAMES = ("start", "start_time", "started", "started_at", "begin", "from")
END_NAMES = ("end", "end_time", "ended", "ended_at", "stop", "to", "until")
DURATION_NAMES = ("duration", "length", "sojourn")
_TIME_WORDS = word_set("time timestamp t datetime date day stamp ts epoch elapsed clock utc").union(
    ("frame", "step", "tick", "start", "begin"), DURATION_NAMES
)
_START_WORDS = OPENING_WORDS | word_set(
    "from since created detected occurred von beginn debut début inicio"
)
_END_WORDS = CLOSING_WORDS | word_set("to until till finish finished fixed completed bis ende fin")
_LENGTH_WORDS = word_set(
    "duration sojourn dwell downtime ttr span timespan dauer duree durée duracion duración"
)
_UNIT_WORDS = word_set(
    "machine host hostname server node unit device vehicle car truck bus robot drone asset "
    "equipment serial vin instance url endpoint turbine pump printer rig ecu ip line system "
    "service monitor station elevator maschine maschinennummer fahrzeug anlage linie equipo"
)
_NAME_WORDS = word_set("id name no nr num number tag code idx index label ref key")
_CAUSE_WORDS = word_set(
    "cause reason kind type class category severity impact priority urgency level description "
    "desc message comment note notes summary title fault failure error code alarm"
)
# Things that are good or bad, up or down, and are not the system.
_SURROUNDINGS = word_set("weather visibility road surface light direction trend sla repair fix")
_SUMMARY_WORDS = word_set(
    "total totals subtotal subtotals sum summe zwischensumme gesamt gesamtergebnis average mean avg"
)
_SURVIVOR_WORDS = word_set(
    "survived survivor survivors surviving suspended suspension suspensions censored "
    "right_censored runout run_out alive intact in_service"
)
_CENSORING = ("left", "interval", "right", "exact")
_GROUP_WORDS = word_set("n count qty quantity units number frequency freq failures anzahl")
_MULTIPLE_WORDS = word_set(
    "k thousand thousands tsd tausend million millions millionen mio mn billion"
)
_HAZARD_NAMES = ("hazard", "situation", "severity", "exposure", "controllability")
HEADER_NAMES = frozenset(
    (
        *TIME_NAMES,
        *FRAME_NAMES,
        *RUN_NAMES,
        *EVENT_NAMES,
        *START_NAMES,
        *END_NAMES,
        *DURATION_NAMES,
        *_HAZARD_NAMES,
    )
)


@lru_cache(_NAMES_REMEMBERED)
def plain_name(name: str) -> str:
    """A header without case, punctuation or unit."""
    words = tokens(name)
    return "_".join(words[:-1] if len(words) > 1 and unit_in(name) else words).removesuffix("_in")


def unit_in(name: str) -> str | None:
    """The unit of time that a header ends in."""
    words = tokens(name)
    if words and words[-1] in SECONDS_PER and (len(words) > 1 or len(words[0]) > 1):
        return words[-1]
    return None


def flag_means_failed(column: str) -> bool | None:
    """What true means in a column such as `lane_ok` or `is_failed`, or None if it is open."""
    words = [word for word in tokens(column) if word != "flag"]
    if not words or {"no", "not", "non", "never", "without"} & set(words):
        return None
    # `failure_ok` contradicts itself, and `speed_up` or `slow_down` are not about failing.
    if any(word_means_failed(word) is not None for word in words[:-1]):
        return None
    if words[-1] in ("up", "down", "normal", "running") and set(words[:-1]) - {"is", "link"}:
        return None
    return word_means_failed(words[-1])


def life_word_means_failed(word: str) -> bool | None:
    """As `word_means_failed`, with the words of life tests: `suspended`, and `F` and `S`."""
    plain = "_".join(tokens(word))
    if plain in ("f", "dead", "died", "s", *_SURVIVOR_WORDS):
        return plain in ("f", "dead", "died")
    return word_means_failed(word)


def life_flag_means_failed(column: str) -> bool | None:
    """As `flag_means_failed`, also for `censored` and `event`."""
    plain = "_".join(tokens(column)).removeprefix("is_")
    if plain in ("event", "event_observed", "dead", *_SURVIVOR_WORDS):
        return plain not in _SURVIVOR_WORDS
    return flag_means_failed(column)


def says_censored(word: str) -> bool:
    """`suspended`, `Right censored`: what only a table of lives says of a unit."""
    return "_".join(tokens(word)) in _SURVIVOR_WORDS - {"alive", "intact", "in_service"}


def censoring_in(column: str, words: list[str], is_state: bool) -> dict[str, str]:
    """Those `words` that say left, interval, right or exact, if the column is about censoring."""
    is_named = "cens" in column.lower()
    known = {kind: kind for kind in _CENSORING} | {kind[0]: kind for kind in _CENSORING if is_named}
    plain = {word: re.sub(r"[\W_]|censor(ed|ing)?", "", word.lower()) for word in words}
    kinds = {word: known[plain[word]] for word in words if plain[word] in known}
    # Left and right alone may be the sides of a vehicle.
    sides = set() if is_state or names_a_state(column) else {"left", "right"}
    is_plain = len(set(kinds.values())) > 1 and set(kinds.values()) != sides
    return kinds if is_named or is_plain or any("censor" in w.lower() for w in kinds) else {}


def names_an_entry_age(column: str) -> bool:
    """`entry`, `age_at_entry`, `left_trunc`, `start_age`, `start_km`; but not `entry_id`."""
    words = set(tokens(column)) - {"age", "at", "in", "time", "t", "of", "observation", *UNITS}
    is_entry = any(re.fullmatch(r"entry\w*|enter(ed)?|\w*trunc\w*", word) for word in words)
    is_start = len(words) == 1 and words <= word_set("start tstart startage begin initial from")
    return is_start or (is_entry and words.isdisjoint(("id", "no", "nr", "number", "by")))


def says_summary(cell: str) -> bool:
    """`Subtotal`, `North Total`, `Average`."""
    words = tokens(cell)
    return bool(words) and not _SUMMARY_WORDS.isdisjoint((words[0], words[-1]))


def names_a_group(column: str) -> bool:
    """`qty`, `units`; but not `serial_number`."""
    return set(tokens(column)) - {"of", "parts"} <= _GROUP_WORDS


def names_a_multiple(column: str) -> bool:
    """`Miles (millions)`, `Distance (1000 km)`, `km (M)`."""
    has_a_power_of_ten = re.search(r"(?<![\d.])(1[.,' ]?000|100|1e\d|10\^\d)|\((M|000s?)\)", column)
    return bool(has_a_power_of_ten) or not _MULTIPLE_WORDS.isdisjoint(tokens(column))


def names_a_running_total(column: str) -> bool:
    """`odometer_km`, `cumulative hours`."""
    words = {"odometer", "odo", "cumulative", "cum", "cumulated", "kilometerstand", "kumuliert"}
    return not words.isdisjoint(tokens(column))


def names_a_time(column: str) -> bool:
    """Whether a header suggests a moment or a length of time: `log_date`, `checked_at`, `t_ms`."""
    words = tokens(column)
    return bool(_TIME_WORDS.intersection(words) or unit_in(column) or words[-1:] == ("at",))


def names_a_state(column: str) -> bool:
    """Whether a header suggests a state or an event: `status`, `lane_state`, `lane_ok`."""
    is_usual = not {"event", "http", *STATE_NAMES}.isdisjoint(tokens(column))
    return is_usual or flag_means_failed(column) is not None


def names_a_start(column: str) -> bool:
    """`downtime_start`, `opened_at`."""
    return not _START_WORDS.isdisjoint(tokens(column)) and not names_an_end(column)


def names_an_end(column: str) -> bool:
    """`downtime_end`, `resolved_at`."""
    words = tokens(column)
    # In `time_to_collision` and `repair_start`, the word is about something else.
    is_other = "to" in words[1:-1] or not OPENING_WORDS.isdisjoint(words)
    return not _END_WORDS.isdisjoint(words) and not is_other


def names_a_length(column: str) -> bool:
    """`outage_duration`, `downtime_min`."""
    return not _LENGTH_WORDS.isdisjoint(tokens(column)) or names_a_downtime(column)


def names_a_downtime(column: str) -> bool:
    """`downtime`, `outage_duration`, `repair_time_min`."""
    words = set(tokens(column))
    is_timed = bool(unit_in(column)) or "duration" in words
    return bool(words & {"downtime", "ttr"}) or (is_timed and bool(words & {"outage", "repair"}))


def names_a_release(column: str) -> bool:
    """`sw_version`, in which 1.10 is not 1.1."""
    words = {"release", "version", "build", "firmware", "software", "sw", "fw", "rev", "revision"}
    return not words.isdisjoint(tokens(column))


def names_a_severity(column: str) -> bool:
    """`severity`, `impact`."""
    words = {"severity", "sev", "priority", "prio", "impact", "urgency"}
    return not words.isdisjoint(tokens(column))


def names_a_unit(column: str) -> bool:
    """`Machine ID`, `hostname`; but not `vehicle_speed` or `machine_state`."""
    words = [word for word in tokens(column) if word not in _NAME_WORDS]
    return words[-1] in _UNIT_WORDS if words else tokens(column) == ("tag",)


def names_a_cause(column: str) -> bool:
    """Whether a header suggests why or how badly something failed: `cause`, `severity`."""
    words = set(tokens(column))
    is_other = names_a_unit(column) or not words.isdisjoint((*STATE_NAMES, "http", "response"))
    return bool(words & _CAUSE_WORDS) and not is_other


def names_surroundings(column: str) -> bool:
    """Whether words such as good or down would be about something else: `weather`, `sla_ok`."""
    return not _SURROUNDINGS.isdisjoint(tokens(column))


def names_the_weather(column: str) -> bool:
    """`rain`, `chamber_temp`: what several units have in common."""
    words = word_set("weather rain fog wind temp temperature humidity ambient chamber")
    return not words.isdisjoint(tokens(column))


def names_something_else(column: str) -> bool:
    """Whether words of state in this column would be about a cause or the surroundings."""
    return names_a_cause(column) or names_surroundings(column)


def event_opens(word: str) -> bool | None:
    """Whether an event such as `fault_start` opens or closes an outage; None if it is neither."""
    words = set(tokens(word))
    opens, closes = bool(words & OPENING_WORDS), bool(words & CLOSING_WORDS)
    # A bare "stop" could as well be the system's.
    if opens == closes or words & OPERATIONAL_WORDS or words in ({"stop"}, {"stopped"}):
        return None
    # What starts has to be trouble: "drive_start" opens no outage, and "repair_start" ends none.
    rest = words - (OPENING_WORDS if opens else CLOSING_WORDS) - {"event", "of"}
    return opens if not rest or rest & _TROUBLE else None
