"""What the usual column names and words in a log mean.

Names are compared by their words, without letter case or punctuation. A function `names_a_thing`
says whether a column's name suggests that thing. A function that ends in `means_failed` returns
True for failed, False for operational, and None if the word does not say.
"""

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

# Runs that were harvested or judged are known by this column.
VERDICT_COLUMN = "left_error_m"
# Their columns that say what made them. A detector is NAME@HASH, or only a name where its code is
# not known.
CAMPAIGN, DETECTOR = "campaign", "detector"
# The name of lambdamu's lane detector.
BUILT_IN = "built-in"
# Runs that were judged have these columns too.
FRAME, FILE, IMAGE_HASH, PREDICTED = "frame", "file", "image_hash", "predicted"

TRUE_WORDS = word_set("true yes wahr vrai")
FALSE_WORDS = word_set("false no falsch faux")

# The words of events that open and close an outage, and of the trouble that they are about.
OPENING_WORDS = word_set("start started begin began onset open opened raised firing")
CLOSING_WORDS = word_set(
    "end ended stop stopped close closed cleared resolved recovered recovery repaired repair "
    "restored"
)
_TROUBLE_WORDS = FAILED_WORDS | word_set("incident alarm alert dropout loss downtime disengagement")

# Whole column names, in order of preference.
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

# Single words in the name of a column, or in a cell.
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
_ID_WORDS = word_set("id name no nr num number tag code idx index label ref key")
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
_CENSORING_KINDS = ("left", "interval", "right", "exact")
_GROUP_WORDS = word_set("n count qty quantity units number frequency freq failures anzahl")
_MULTIPLE_WORDS = word_set(
    "k thousand thousands tsd tausend million millions millionen mio mn billion"
)

_HAZARD_NAMES = ("hazard", "situation", "severity", "exposure", "controllability")
# The names by which a header row is told from titles and data.
HEADER_NAMES = frozenset(_HAZARD_NAMES).union(
    TIME_NAMES, FRAME_NAMES, RUN_NAMES, EVENT_NAMES, START_NAMES, END_NAMES, DURATION_NAMES
)


@lru_cache(_NAMES_REMEMBERED)
def plain_name(name: str) -> str:
    """A column's name without letter case, punctuation or unit: 'Time in ms' gives 'time'."""
    words = tokens(name)
    if len(words) > 1 and unit_in(name):
        words = words[:-1]
    return "_".join(words).removesuffix("_in")


@lru_cache(_NAMES_REMEMBERED)
def unit_in(name: str) -> str | None:
    """The unit of time that a column's name ends in. A name of one letter is not a unit."""
    words = tokens(name)
    if words and words[-1] in SECONDS_PER and (len(words) > 1 or len(words[0]) > 1):
        return words[-1]
    return None


@lru_cache(_NAMES_REMEMBERED)
def flag_means_failed(column: str) -> bool | None:
    """Whether a true cell means failed, as under `is_failed` and not under `lane_ok`."""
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
    """Whether a word means failed in a table of lives, which also has `suspended`, `F` and `S`."""
    plain = "_".join(tokens(word))
    if plain in ("f", "dead", "died"):
        return True
    return False if plain in ("s", *_SURVIVOR_WORDS) else word_means_failed(word)


def life_flag_means_failed(column: str) -> bool | None:
    """Whether a true cell means failed in a table of lives: under `event`, not under `censored`."""
    plain = "_".join(tokens(column)).removeprefix("is_")
    if plain in ("event", "event_observed", "dead"):
        return True
    return False if plain in _SURVIVOR_WORDS else flag_means_failed(column)


def says_censored(word: str) -> bool:
    """Whether a word is one that only a table of lives has: `suspended`, `Right censored`."""
    return "_".join(tokens(word)) in _SURVIVOR_WORDS - {"alive", "intact", "in_service"}


def censoring_in(column: str, words: list[str], is_state: bool) -> dict[str, str]:
    """The kind of censoring (left, interval, right or exact) for each of `words` that names one.

    The result is empty unless the column's name or its words show that it is about censoring.
    """
    kind_of = {kind: kind for kind in _CENSORING_KINDS}
    is_named_censoring = "cens" in column.lower()
    if is_named_censoring:
        kind_of |= {kind[0]: kind for kind in _CENSORING_KINDS}
    plain = {word: re.sub(r"[\W_]|censor(ed|ing)?", "", word.lower()) for word in words}
    kinds = {word: kind_of[plain[word]] for word in words if plain[word] in kind_of}
    if is_named_censoring or any("censor" in word.lower() for word in kinds):
        return kinds
    distinct = set(kinds.values())
    # Left and right alone may be the sides of a vehicle.
    may_be_sides = distinct == {"left", "right"} and not (is_state or names_a_state(column))
    return kinds if len(distinct) > 1 and not may_be_sides else {}


def names_an_entry_age(column: str) -> bool:
    """Whether a column is the age at which observation of a unit began.

    Examples are `entry`, `age_at_entry`, `left_trunc`, `start_age` and `start_km`, not `entry_id`.
    """
    words = set(tokens(column)) - {"age", "at", "in", "time", "t", "of", "observation", *UNITS}
    is_entry = any(re.fullmatch(r"entry\w*|enter(ed)?|\w*trunc\w*", word) for word in words)
    is_start = len(words) == 1 and words <= word_set("start tstart startage begin initial from")
    return is_start or (is_entry and words.isdisjoint(("id", "no", "nr", "number", "by")))


def says_summary(cell: str) -> bool:
    """Whether a cell labels a row that sums up others: `Subtotal`, `North Total`, `Average`."""
    words = tokens(cell)
    return bool(words) and not _SUMMARY_WORDS.isdisjoint((words[0], words[-1]))


def names_a_group(column: str) -> bool:
    """Whether a column is how many units a row stands for: `qty`, `units`, not `serial_number`."""
    return set(tokens(column)) - {"of", "parts"} <= _GROUP_WORDS


def names_a_multiple(column: str) -> bool:
    """Whether a column's numbers are scaled: `Miles (millions)`, `Distance (1000 km)`, `km (M)`."""
    has_a_power_of_ten = re.search(r"(?<![\d.])(1[.,' ]?000|100|1e\d|10\^\d)|\((M|000s?)\)", column)
    return bool(has_a_power_of_ten) or not _MULTIPLE_WORDS.isdisjoint(tokens(column))


def names_a_running_total(column: str) -> bool:
    """Whether a column adds up from row to row: `odometer_km`, `cumulative hours`."""
    words = {"odometer", "odo", "cumulative", "cum", "cumulated", "kilometerstand", "kumuliert"}
    return not words.isdisjoint(tokens(column))


@lru_cache(_NAMES_REMEMBERED)
def names_a_time(column: str) -> bool:
    """Whether a column is a moment or a length of time: `log_date`, `checked_at`, `t_ms`."""
    words = tokens(column)
    return bool(_TIME_WORDS.intersection(words) or unit_in(column) or words[-1:] == ("at",))


@lru_cache(_NAMES_REMEMBERED)
def names_a_state(column: str) -> bool:
    """Whether a column is a state or an event: `status`, `lane_state`, `lane_ok`."""
    is_usual = not {"event", "http", *STATE_NAMES}.isdisjoint(tokens(column))
    return is_usual or flag_means_failed(column) is not None


@lru_cache(_NAMES_REMEMBERED)
def names_a_start(column: str) -> bool:
    """Whether a column is when an outage starts: `downtime_start`, `opened_at`."""
    return not _START_WORDS.isdisjoint(tokens(column)) and not names_an_end(column)


@lru_cache(_NAMES_REMEMBERED)
def names_an_end(column: str) -> bool:
    """Whether a column is when an outage ends: `downtime_end`, `resolved_at`."""
    words = tokens(column)
    # In `time_to_collision` and `repair_start`, the word is about something else.
    is_about_something_else = "to" in words[1:-1] or not OPENING_WORDS.isdisjoint(words)
    return not _END_WORDS.isdisjoint(words) and not is_about_something_else


@lru_cache(_NAMES_REMEMBERED)
def names_a_length(column: str) -> bool:
    """Whether a column is how long something lasts: `outage_duration`, `downtime_min`."""
    return not _LENGTH_WORDS.isdisjoint(tokens(column)) or names_a_downtime(column)


def names_a_downtime(column: str) -> bool:
    """Whether a column is how long an outage lasts: `downtime`, `repair_time_min`."""
    words = set(tokens(column))
    is_timed = bool(unit_in(column)) or "duration" in words
    return bool(words & {"downtime", "ttr"}) or (is_timed and bool(words & {"outage", "repair"}))


def names_a_release(column: str) -> bool:
    """Whether a column is a version, such as `sw_version`, in which 1.10 is not 1.1."""
    words = {"release", "version", "build", "firmware", "software", "sw", "fw", "rev", "revision"}
    return not words.isdisjoint(tokens(column))


def names_a_severity(column: str) -> bool:
    """Whether a column says how bad a failure is: `severity`, `impact`."""
    words = {"severity", "sev", "priority", "prio", "impact", "urgency"}
    return not words.isdisjoint(tokens(column))


@lru_cache(_NAMES_REMEMBERED)
def names_a_unit(column: str) -> bool:
    """Whether a column says which machine or vehicle a row is about.

    Examples are `Machine ID` and `hostname`, not `vehicle_speed` or `machine_state`.
    """
    words = [word for word in tokens(column) if word not in _ID_WORDS]
    return words[-1] in _UNIT_WORDS if words else tokens(column) == ("tag",)


def names_a_cause(column: str) -> bool:
    """Whether a column says why or how badly something failed: `cause`, `severity`."""
    words = set(tokens(column))
    is_a_state = not words.isdisjoint((*STATE_NAMES, "http", "response"))
    return bool(words & _CAUSE_WORDS) and not is_a_state and not names_a_unit(column)


@lru_cache(_NAMES_REMEMBERED)
def names_surroundings(column: str) -> bool:
    """Whether "good" or "down" in a column would not be about the system: `weather`, `sla_ok`."""
    return not _SURROUNDINGS.isdisjoint(tokens(column))


@lru_cache(_NAMES_REMEMBERED)
def names_the_weather(column: str) -> bool:
    """Whether a column measures what units in one place have in common: `rain`, `chamber_temp`."""
    words = word_set("weather rain fog wind temp temperature humidity ambient chamber")
    return not words.isdisjoint(tokens(column))


def names_something_else(column: str) -> bool:
    """Whether words for a state in a column would be about a cause or the surroundings."""
    return names_a_cause(column) or names_surroundings(column)


def event_opens(word: str) -> bool | None:
    """True if an event such as `fault_start` opens an outage, False if it closes one, else None."""
    words = set(tokens(word))
    opens, closes = bool(words & OPENING_WORDS), bool(words & CLOSING_WORDS)
    # A bare "stop" could as well be the system's.
    if opens == closes or words & OPERATIONAL_WORDS or words in ({"stop"}, {"stopped"}):
        return None
    # What starts has to be trouble: "drive_start" opens no outage, and "repair_start" ends none.
    rest = words - (OPENING_WORDS if opens else CLOSING_WORDS) - {"event", "of"}
    return opens if not rest or rest & _TROUBLE_WORDS else None
