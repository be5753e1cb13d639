"""The options of every command: flag, type and help, each defined once.

The command line, settings files, batch files and the batch's JSON schema are all made from
`COMMAND_OPTIONS`. A command passes an option on to the Python parameter of the same name. So a new
option needs one entry here, and one parameter of the public function (or, for a reading option,
one field of `ReadingOptions`). A test checks that the two agree.

`lambdamu --help` imports this module, so it must import nothing heavy.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args, get_origin

# The default of an option that must be given.
REQUIRED = ...


@dataclass(frozen=True)
class Option:
    """One option of a command.

    Attributes
    ----------
    key
        The long flag, without its dashes and with underscores. Files use the same key.
    annotation
        The type of the value: `bool` for a switch, a `list` for a repeatable option, and a `tuple`
        for an option that takes several words at once.
    metavar
        The placeholder for the value in the help.
    default
        The value that the help shows. If it is None, the Python function's default applies.
    passed_as
        The name of the Python parameter, if that differs from the key.
    minimum
        The smallest number that the parser accepts.
    """

    key: str
    annotation: Any
    metavar: str
    help: str
    default: Any = None
    passed_as: str = ""
    minimum: int | None = None

    @property
    def parameter(self) -> str:
        """The name of the Python parameter that receives the value."""
        return self.passed_as or self.key

    @property
    def word_type(self) -> type:
        """The type of a single word of the value: bool, int, float or str. A path is a str."""
        word_type = (get_args(self.annotation) or [self.annotation])[0]
        return str if word_type is Path else word_type

    @property
    def word_count(self) -> int:
        """The number of words that follow the flag, such as 2 for `--window FROM TO`."""
        return len(get_args(self.annotation)) or 1

    @property
    def is_repeatable(self) -> bool:
        return get_origin(self.annotation) is list

    @property
    def names_files(self) -> bool:
        """Whether the values are paths, to read or to write."""
        return isinstance(self, Argument) or self.metavar.startswith(("FILE", "OLD"))


@dataclass(frozen=True)
class Argument(Option):
    """An option that is typed without a flag. Each command has at most one, which comes first."""

    default: Any = REQUIRED


def _by_key(*options: Option) -> dict[str, Option]:
    return {option.key: option for option in options}


def _switch(key: str, help: str) -> Option:
    return Option(key, bool, "", help)


def _unit(default: str) -> Option:
    return Option("unit", str, "s|min|h|d", "Unit of time of the results.", default)


# Options that several commands share.

_LOGS = Argument("logs", list[str], "LOG...", "Files, folders, patterns or stores.")
_MODEL = Argument("model", Path, "MODEL", "A model file.")
_STORE = Option("output", Path, "STORE", "The store's folder.", REQUIRED, passed_as="store")
_JSON = _switch("json", "Print JSON, and nothing else, to standard output.")
_REPORT = Option("report", Path, "FILE.html", "Write a report that opens offline.")
_OUTPUTS = (
    _JSON,
    Option("output", Path, "FILE", "Write the results as .json, .csv or .parquet."),
    _REPORT,
)
_CONFIDENCE = Option("confidence", float, "LEVEL", "Level of the intervals.", 0.95)
_AT = Option("at", list[str], "TIME", "Also answer at this time, as in 1h. Repeatable.")
_RATES = Option("rates", Path, "FILE", "The JSON file that estimate wrote.")
_SET = Option(
    "set", list[str], "NAME=VALUE", "Change a parameter. Repeatable.", passed_as="parameters"
)
_MIX = Option(
    "mix",
    list[str],
    "CONDITION:SHARE",
    "A condition's share of time, as in rain=0:0.9. Repeatable.",
)
_GIVEN_NOT = Option("given_not", list[str], "STATE", "Give the risk while not in this state.")
_REQUIRE = Option("require", list[str], "LIMIT", 'Exit 1 unless this holds, as in "risk < 1e-8".')
_PHASES = Option(
    "phases", int, "N", "Most phases of a time that is fitted by them, as in exports. Default: 10."
)
_MODEL_QUESTION = (_AT, _RATES, _SET, _MIX, _GIVEN_NOT, _REQUIRE, _PHASES)
_DRN_NAMES = (
    Option("reward", str, "NAME", "In a .drn file: the reward that is the loss."),
    Option("down_label", str, "NAME", "In a .drn file: the label of the down states."),
)
_FRAMES = Option("frames", Path, "FOLDER", "Save the frames at which failures begin.")

# The reading options, which say how to read a log.

_TABLE_FORMAT = (
    Option("decimal", str, ".|,", "The decimal mark, for numbers like 1,500."),
    Option("separator", str, "CHARACTER", "What separates cells, if not detected."),
    Option(
        "encoding", str, "NAME", "The encoding of text that is neither Unicode nor Windows-1252."
    ),
    Option("sheet", str, "NAME", "The sheet of a workbook."),
)
_READING = (
    Option("time", str, "COLUMN", "The clock."),
    Option(
        "time_unit", str, "UNIT", "What the clock counts: ns, us, ms, s, min, h, d, y or frames."
    ),
    Option("time_zone", str, "ZONE", "The zone of local times, such as Europe/Berlin."),
    Option(
        "interval",
        str,
        "TIME",
        "Time from row to row, if the clock is absent, frames or too coarse.",
    ),
    Option("run", list[str], "COLUMN", "What tells runs or units apart, or none. Repeatable."),
    Option("state", str, "COLUMN", "The state."),
    Option("states", str, "A,B,C", "The names of the states, if there are more than two."),
    Option(
        "failed_when",
        str,
        "EXPRESSION",
        'Which rows are failures: "ok == 0 or abs(offset) > 0.5".',
    ),
    Option("where", str, "EXPRESSION", "Keep these rows; the rest is unobserved time."),
    Option("from_path", str, "PATTERN", 'Conditions in the end of the path: "{weather}/*.csv".'),
    Option(
        "layout", str, "LAYOUT", "samples, changes, events, intervals, durations, counts or lives."
    ),
    Option("start", str, "COLUMN", "When each outage starts, for intervals; or a unit was new."),
    Option("end", str, "COLUMN", "When each outage ends, for intervals."),
    Option(
        "window",
        tuple[str, str],
        "FROM TO",
        "When the units were watched, for events and intervals.",
    ),
    Option("population", int, "N", "How many units were watched, those without an outage too."),
    Option("count", str, "COLUMN", "The failures, for counts; the units in a row, for lives."),
    Option("exposure", str, "COLUMN", "The distance, time or demands, for counts."),
    Option(
        "exposure_unit", str, "UNIT", "Of the exposure or age: km, mi, m, demand, or one of time."
    ),
    Option("age", str, "COLUMN", "The age at which a unit failed or was last seen, for lives."),
    Option("ok_until", str, "COLUMN", "The age at which a failed unit was last seen working."),
    Option("entry", str, "COLUMN", "The age at which observation of a unit began, or none."),
    Option(
        "max_gap", str, "TIME", "Longer steps are unobserved. Default: ten times the usual step."
    ),
    Option("min_failure", str, "TIME", "Count shorter failures as operational."),
    Option("min_recovery", str, "TIME", "Count shorter recoveries as failed."),
    Option("date_order", str, "dmy|mdy|ymd", "For dates like 01/02/2026."),
    *_TABLE_FORMAT,
    Option("topic", list[str], "TOPIC", "The topic of a ROS bag; further ones add columns."),
    Option(
        "records", str, "PATH", "Which list of a JSON document is the log, as in result.frames."
    ),
    _switch("skip_bad_rows", "Count damaged lines as unobserved time, and report them."),
    _switch("keep_copies", "Logs with the same rows are different drives, and all count."),
    _switch("drop_copies", "Logs that agree are one recording, also where nothing proves it."),
    Option("settings", str, "FILE", "Any of these options, saved as YAML."),
)

# The options of each command by their keys. The help lists commands and options in this order.

COMMAND_OPTIONS: dict[str, dict[str, Option]] = {}

COMMAND_OPTIONS["look"] = _by_key(_LOGS, _unit("s"), *_OUTPUTS, *_READING)

COMMAND_OPTIONS["ingest"] = _by_key(
    _LOGS, _STORE, _switch("replace", "Replace logs that have changed."), _JSON, *_READING
)

COMMAND_OPTIONS["harvest"] = _by_key(
    Argument("campaign", Path, "CAMPAIGN", "A campaign file.", None),
    replace(_STORE, default=None),
    Option("host", str, "HOST", "The CARLA server.", "127.0.0.1"),
    Option("port", int, "N", "Its port.", 2000),
    Option(
        "traffic_port", int, "N", "The traffic manager's port. Default: a free one; 8000 if open."
    ),
    _switch("open_traffic_port", "Let all hosts reach it, without authentication."),
    _switch("take_over", "Destroy the actors that others have in the world."),
    _FRAMES,
    _switch("dry_run", "List the runs and try the set-up, with no server."),
    _switch("reset", "First free a server left in synchronous mode."),
    _switch("any_version", "Try a server of another release than the client's."),
    _JSON,
)

COMMAND_OPTIONS["judge"] = _by_key(
    Argument("recordings", list[str], "FRAMES...", "Folders of images, patterns or videos."),
    _STORE,
    Option(
        "truth",
        list[str],
        "FILE",
        "The true lines, in TuSimple's or CULane's format. Repeatable.",
        REQUIRED,
    ),
    Option("fov", float, "DEGREES", "The camera's horizontal field of view.", REQUIRED),
    Option("camera_height", float, "METRES", "Its height above the road.", REQUIRED),
    Option("camera_pitch", float, "DEGREES", "Its pitch; negative looks down.", 0),
    Option("interval", str, "TIME", "From one frame to the next. Default: a video's own clock."),
    Option("bit_depth", int, "N", "The bits in use in 16-bit images."),
    Option("orientation", str, "shown|stored", "How frames with a rotation tag were labelled."),
    Option("detector", str, "MODULE:FUNCTION", "Your detector. Default: the built-in one."),
    Option(
        "predictions", list[str], "FILE", "A detector's saved lines, as for --truth. Repeatable."
    ),
    Option("detector_name", str, "NAME", "The detector that made them. Default: their hash."),
    Option("from_path", str, "PATTERN", 'Conditions in the end of the path: "{weather}/*.jpg".'),
    Option("tolerance", float, "METRES", "A larger mean error is a failure.", 0.5),
    Option("near", float, "METRES", "Judge from so far ahead.", 6),
    Option("far", float, "METRES", "And up to here.", 20),
    _switch("only_labelled", "Frames without truth are no inspections."),
    _switch("memoryless", "Your detector needs no earlier frame, so all cores share a run."),
    Option("jobs", int, "N", "Most processes. Default: one for each core."),
    _FRAMES,
    _switch("replace", "Replace earlier verdicts on the same images."),
    _switch("keep_copies", "Count images again that are in the store."),
    _JSON,
)

COMMAND_OPTIONS["estimate"] = _by_key(
    _LOGS,
    Option("by", list[str], "COLUMN", "A condition to group by. Repeatable."),
    Option("bins", list[str], "COLUMN=50,80", "Group a measured column into ranges. Repeatable."),
    _CONFIDENCE,
    _AT,
    Option(
        "restart_after", list[int], "N", "Also count a new failure after this many inspections."
    ),
    Option("formula", str, "TERMS", 'Fit rates as functions, as in "rain + C(geometry)".'),
    Option("predict", list[str], "CONDITION", "Ask the formula, as in rain=50. Repeatable."),
    Option("transitions", str, "A:B,B:C", "With --states, the only direct transitions."),
    Option(
        "exact_states", str, "A,B", "With --states, those whose entry is dated exactly; or none."
    ),
    Option(
        "longer_than", list[str], "TIME", "Give the rate of outages longer than this. Repeatable."
    ),
    Option(
        "misjudged",
        str,
        "estimate|P,Q",
        "Some verdicts are wrong: estimate, or the chances of a false alarm and of a missed "
        "failure, as in 0.01,0.05.",
    ),
    _switch("new_at_start", "Each run begins with a new unit, as in a life test."),
    Option(
        "against",
        list[str],
        "OLD",
        "Compare with an earlier release: its rates file, or logs. Repeatable.",
    ),
    replace(_REQUIRE, help='Exit 1 unless this holds, as in "long_outage_rate < 2/h".'),
    Option("model_out", Path, "FILE", "Write the fit as a model file."),
    Option("model_method", str, "METHOD", "Which fit, such as weibull. Default: the recommended."),
    Option("sequences", Path, "FILE", "Write every sequence to this file."),
    Option("scheduler", str, "ADDRESS", "Read on this Dask cluster."),
    Option(
        "unit",
        str,
        "s|min|h|d",
        "Unit of time of the results. Default: s; counts and lives keep theirs.",
    ),
    *_OUTPUTS,
    *_READING,
)

COMMAND_OPTIONS["plan"] = _by_key(
    Option("target", str, "RATE", "Show that the rate is below this, as in 1e-4/h or 1e-6/km."),
    Option("failures", int, "N", "Failures allowed in showing it.", 0),
    Option("failure_rate", str, "RATE", "A rough failure rate, as in 180/h."),
    Option("repair_rate", str, "RATE", "A rough repair rate."),
    _RATES,
    Option("precision", float, "SHARE", "How near the limits should be.", 0.2),
    Option("interval", str, "TIME", "The time between inspections, if it is set."),
    _CONFIDENCE,
    _unit("s"),
    *_OUTPUTS,
)


COMMAND_OPTIONS["solve"] = _by_key(
    _MODEL,
    *_MODEL_QUESTION,
    Option("step", str, "TIME", "Let time pass in steps of this length."),
    Option("refine", list[str], "NAME", "Start with this subsystem resolved. Repeatable."),
    *_DRN_NAMES,
    _unit("h"),
    *_OUTPUTS,
)

COMMAND_OPTIONS["sensitivity"] = _by_key(
    _MODEL,
    Option(
        "quantity",
        str,
        "NAME",
        "As in mttf or probability(S3). Default: risk, or else unavailability.",
    ),
    Option(
        "sweep", list[str], "NAME", "Sweep a parameter, a grid of two (a,b), or all. Repeatable."
    ),
    Option(
        "range",
        tuple[str, str],
        "LOW HIGH",
        "Factors, or values with units.",
        ("1e-4", "1e4"),
        passed_as="span",
    ),
    Option("points", int, "N", "Points in each sweep.", 81),
    *_MODEL_QUESTION,
    *_DRN_NAMES,
    _unit("h"),
    *_OUTPUTS,
)

COMMAND_OPTIONS["simulate"] = _by_key(
    _MODEL,
    Option("duration", str, "TIME", "Length of each run. Default: the last --at."),
    Option("runs", int, "N", "Number of runs. Default: 1000, or 1 with -o."),
    Option("output", Path, "LOG", "Write an inspection log, .csv or .parquet.", passed_as="log"),
    Option("interval", str, "TIME", "Time between the log's inspections."),
    Option("seed", int, "N", "Seed of the random numbers.", 0),
    _AT,
    _RATES,
    _SET,
    _GIVEN_NOT,
    _CONFIDENCE,
    *_DRN_NAMES,
    _unit("h"),
    _JSON,
    _REPORT,
)

COMMAND_OPTIONS["edit"] = _by_key(
    _MODEL,
    _RATES,
    replace(_AT, help="Begin with this time. Repeatable."),
    replace(_REQUIRE, help="Begin with this requirement. Repeatable."),
    Option("port", int, "N", "Listen on this port. Default: a free one."),
    _switch("no_browser", "Only print the address."),
)

COMMAND_OPTIONS["hara"] = _by_key(
    Argument("table", Path, "TABLE", "Hazardous events as CSV or Excel, or a network as YAML."),
    Option("model", Path, "FILE", "A model whose states are the hazards."),
    _RATES,
    Option("at", str, "TIME", "The time within which a hazard may begin.", "1h"),
    _switch("latent", "Hazards are faults that do harm only while they last."),
    Option("form", str, "severity|accident", "How an event's loss is found.", "severity"),
    Option("assumptions", Path, "FILE", "Your own probabilities, rates and subsystems."),
    Option("target", float, "LOSS", "The expected loss allowed per hour.", 1e-8),
    _REQUIRE,
    Option("given", list[str], "NODE=STATE", "Evidence in a network. Repeatable."),
    _unit("h"),
    *_OUTPUTS,
    *_TABLE_FORMAT,
)

COMMAND_OPTIONS["export"] = _by_key(
    Argument("source", Path, "MODEL_OR_RATES", "A model or rates file."),
    Option(
        "to",
        str,
        "FORMAT",
        "A model: prism, drn, modelica, graphviz. Rates: open-psa, prism. Hazards: bif, xdsl.",
        REQUIRED,
    ),
    Option("output", Path, "FILE", "The file to write.", REQUIRED, passed_as="path"),
    _RATES,
    _SET,
    _PHASES,
    _unit("h"),
    Option("name", str, "NAME", "What the rates are of, to keep several files apart."),
    *_DRN_NAMES,
)

COMMAND_OPTIONS["batch"] = _by_key(
    Argument("file", Path, "FILE", "The batch, as YAML."),
    Option("output", Path, "DIR", "The folder for the results.", REQUIRED, passed_as="folder"),
    _switch("force", "Run unchanged jobs too."),
    Option("jobs", int, "N", "Jobs at a time. Default: the cores, up to 4.", minimum=1),
    _JSON,
)

COMMAND_OPTIONS["examples"] = _by_key(Argument("folder", Path, "DIR", "Where to put them."))
