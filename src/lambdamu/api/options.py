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
        The placeholder for the value in the help. Its form also tells how a file may give the
        value: as a list if it has a comma, and as a mapping if it is like NAME=VALUE.
    default
        The value that the help shows. If it is None, the Python function's default applies.
    passed_as
        The name of the Python parameter, if that differs from the key.
    minimum
        The smallest number that the parser accepts.
    group
        The heading under which the help lists the option.
    """

    key: str
    annotation: Any
    metavar: str
    help: str
    default: Any = None
    passed_as: str = ""
    minimum: int | None = None
    group: str = "Options"

    @property
    def parameter(self) -> str:
        """The name of the Python parameter that receives the value."""
        return self.passed_as or self.key

    @property
    def flag(self) -> str:
        """The long flag. A key that would be one of Python's keywords ends in an underscore."""
        return "--" + self.key.rstrip("_").replace("_", "-")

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
        """Whether the values are paths: those of an argument, a FILE or an OLD release."""
        return isinstance(self, Argument) or self.metavar.startswith(("FILE", "OLD", "[NAME=]"))


@dataclass(frozen=True)
class Argument(Option):
    """An option that is typed without a flag. Each command has at most one, which comes first."""

    default: Any = REQUIRED
    group: str = "Arguments"


def _by_key(*options: Option) -> dict[str, Option]:
    return {option.key: option for option in options}


def _group(title: str, *options: Option) -> tuple[Option, ...]:
    return tuple(replace(option, group=title) for option in options)


def _switch(key: str, help: str) -> Option:
    return Option(key, bool, "", help)


def _text(key: str, metavar: str, help: str, default: Any = None) -> Option:
    return Option(key, str, metavar, help, default)


def _repeatable(key: str, metavar: str, help: str, **fields: Any) -> Option:
    return Option(key, list[str], metavar, f"{help} Repeatable.", **fields)


def _unit(default: str) -> Option:
    return _text("unit", "s|min|h|d", "Unit of time of the results.", default)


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
_AT = _repeatable("at", "TIME", "Also answer at this time, as in 1h.")
_RATES = _repeatable(
    "rates", "[NAME=]FILE", "The JSON file that estimate wrote; several have names."
)
_LONGER_THAN = _repeatable("longer_than", "TIME", "Give the rate of outages longer than this.")
_SET = _repeatable("set", "NAME=VALUE", "Change a parameter.", passed_as="parameters")
_MIX = _repeatable("mix", "CONDITION:SHARE", "A condition's share of time, as in rain=0:0.9.")
_GIVEN_NOT = Option("given_not", list[str], "STATE", "Give the risk while not in this state.")
_REQUIRE = Option("require", list[str], "LIMIT", 'Exit 1 unless this holds, as in "risk < 1e-8".')
_FAIL_ON = Option(
    "fail_on",
    str,
    "not-met|violated",
    "Which verdicts give exit code 1. With violated, one that is only not shown passes.",
    "not-met",
)
_DETAILS = _switch("details", "Print all tables and caveats, and not only one screen.")
_PHASES = Option(
    "phases", int, "N", "Most phases of a time that is fitted by them, as in exports. Default: 10."
)
_DRN_NAMES = (
    _text("reward", "NAME", "In a .drn file: the reward that is the loss."),
    _text("down_label", "NAME", "In a .drn file: the label of the down states."),
)
_FRAMES = Option("frames", Path, "FOLDER", "Save the frames at which failures begin.")

# The reading options, which say how to read a log.

_TABLE_FORMAT = (
    _text("decimal", ".|,", "The decimal mark, for numbers like 1,500."),
    _text("separator", "CHARACTER", "What separates cells, if not detected."),
    _text("encoding", "NAME", "The encoding of text that is neither Unicode nor Windows-1252."),
    _text("sheet", "NAME", "The sheet of a workbook."),
)
_READING = (
    *_group(
        "Reading: what is a failure",
        _text(
            "failed_when", "EXPRESSION", 'Which rows are failures: "ok == 0 or abs(offset) > 0.5".'
        ),
        _repeatable(
            "channel", "NAME=EXPRESSION", 'A redundant channel and its failures: "lidar=hits < 3".'
        ),
        _text(
            "down_when",
            "EXPRESSION",
            'Which failed channels bring the system down: "count(a, b, c) >= 2". Default: all.',
        ),
        _text("state", "COLUMN", "The state."),
        _text("states", "A,B,C", "The names of the states, if there are more than two."),
        _text("where", "EXPRESSION", "Keep these rows; the rest is unobserved time."),
        _text("min_failure", "TIME", "Count shorter failures as operational."),
        _text("min_recovery", "TIME", "Count shorter recoveries as failed."),
    ),
    *_group(
        "Reading: the clock and the runs",
        _text("time", "COLUMN", "The clock."),
        _text("time_unit", "UNIT", "What the clock counts: ns, us, ms, s, min, h, d, y or frames."),
        _text("time_zone", "ZONE", "The zone of local times, such as Europe/Berlin."),
        _text("date_order", "dmy|mdy|ymd", "For dates like 01/02/2026."),
        _text(
            "interval",
            "TIME",
            "Time from row to row, if the clock is absent, frames or too coarse.",
        ),
        _text("max_gap", "TIME", "Longer steps are unobserved. Default: ten times the usual step."),
        _repeatable("run", "COLUMN", "What tells runs or units apart, or none."),
        _text("from_path", "PATTERN", 'Conditions in the end of the path: "{weather}/*.csv".'),
        _switch("keep_copies", "Logs with the same rows are different drives, and all count."),
        _switch("drop_copies", "Logs that agree are one recording, also where nothing proves it."),
    ),
    *_group(
        "Reading: lists of outages, counts and lives",
        _text(
            "layout", "LAYOUT", "samples, changes, events, intervals, durations, counts or lives."
        ),
        _text("start", "COLUMN", "When each outage starts, for intervals; or a unit was new."),
        _text("end", "COLUMN", "When each outage ends, or how long it lasts, for intervals."),
        Option(
            "window",
            tuple[str, str],
            "FROM TO",
            "When the units were watched, for events and intervals.",
        ),
        Option("population", int, "N", "How many units were watched, those without an outage too."),
        _text("count", "COLUMN", "The failures, for counts; the units in a row, for lives."),
        _text("exposure", "COLUMN", "The distance, time or demands, for counts."),
        _text(
            "exposure_unit", "UNIT", "Of the exposure or age: km, mi, m, demand, or one of time."
        ),
        _text("age", "COLUMN", "The age at which a unit failed or was last seen, for lives."),
        _text("ok_until", "COLUMN", "The age at which a failed unit was last seen working."),
        _text("entry", "COLUMN", "The age at which observation of a unit began, or none."),
    ),
    *_group(
        "Reading: the file",
        *_TABLE_FORMAT,
        Option("topic", list[str], "TOPIC", "The topic of a ROS bag; further ones add columns."),
        _text("records", "PATH", "Which list of a JSON document is the log, as in result.frames."),
        _switch("skip_bad_rows", "Count damaged lines as unobserved time, and report them."),
        _text("settings", "FILE", "Any of these options, saved as YAML."),
    ),
)

# The commands under their headings in the help.

COMMAND_GROUPS = {
    "Get started": ("examples", "look"),
    "From logs to rates": ("estimate", "plan", "ingest"),
    "From rates to risk": ("solve", "sensitivity", "simulate", "edit", "hara"),
    "From a detector to logs": ("match", "judge", "harvest"),
    "Automate and hand over": ("batch", "export"),
}

# The options of each command by their keys. The help lists them in this order.

COMMAND_OPTIONS: dict[str, dict[str, Option]] = {}

COMMAND_OPTIONS["look"] = _by_key(_LOGS, *_group("Output", _unit("s"), *_OUTPUTS), *_READING)

COMMAND_OPTIONS["ingest"] = _by_key(
    _LOGS,
    *_group("Output", _STORE, _switch("replace", "Replace logs that have changed."), _JSON),
    *_READING,
)

COMMAND_OPTIONS["harvest"] = _by_key(
    Argument("campaign", Path, "CAMPAIGN", "A campaign file.", None),
    *_group(
        "Output",
        replace(_STORE, default=None),
        _FRAMES,
        _switch("dry_run", "List the runs and try the set-up, with no server."),
        _JSON,
    ),
    *_group(
        "The server",
        _text("host", "HOST", "The CARLA server.", "127.0.0.1"),
        Option("port", int, "N", "Its port.", 2000),
        Option(
            "traffic_port",
            int,
            "N",
            "The traffic manager's port. Default: a free one; 8000 if open.",
        ),
        _switch("open_traffic_port", "Let all hosts reach it, without authentication."),
        _switch("take_over", "Destroy the actors that others have in the world."),
        _switch("reset", "First free a server left in synchronous mode."),
        _switch("any_version", "Try a server of another release than the client's."),
    ),
)

COMMAND_OPTIONS["judge"] = _by_key(
    Argument("recordings", list[str], "FRAMES...", "Folders of images, patterns or videos."),
    *_group(
        "The recordings",
        _repeatable(
            "truth", "FILE", "The true lines, in TuSimple's or CULane's format.", default=REQUIRED
        ),
        _switch("only_labelled", "Frames without truth are no inspections."),
        _text("interval", "TIME", "From one frame to the next. Default: a video's own clock."),
        _text("from_path", "PATTERN", 'Conditions in the end of the path: "{weather}/*.jpg".'),
        Option("bit_depth", int, "N", "The bits in use in 16-bit images."),
        _text("orientation", "shown|stored", "How frames with a rotation tag were labelled."),
    ),
    *_group(
        "The camera",
        Option("fov", float, "DEGREES", "The camera's horizontal field of view.", REQUIRED),
        Option("camera_height", float, "METRES", "Its height above the road.", REQUIRED),
        Option("camera_pitch", float, "DEGREES", "Its pitch; negative looks down.", 0),
    ),
    *_group(
        "The detector",
        _text("detector", "MODULE:FUNCTION", "Your detector. Default: the built-in one."),
        _repeatable("predictions", "FILE", "A detector's saved lines, as for --truth."),
        _text("detector_name", "NAME", "The detector that made them. Default: their hash."),
        _switch("memoryless", "Your detector needs no earlier frame, so all cores share a run."),
        Option("jobs", int, "N", "Most processes. Default: one for each core."),
    ),
    *_group(
        "What is a failure",
        Option("tolerance", float, "METRES", "A larger mean error is a failure.", 0.5),
        Option("near", float, "METRES", "Judge from so far ahead.", 6),
        Option("far", float, "METRES", "And up to here.", 20),
    ),
    *_group(
        "Output",
        _STORE,
        _FRAMES,
        _switch("replace", "Replace earlier verdicts on the same images."),
        _switch("keep_copies", "Count images again that are in the store."),
        _JSON,
    ),
)

COMMAND_OPTIONS["match"] = _by_key(
    Argument("truth", str, "TRUTH", "A KITTI, MOTChallenge or nuScenes folder, or a table."),
    *_group(
        "The boxes",
        _repeatable("detections", "[NAME=]PATH", "A detector's results.", default=REQUIRED),
        _text("interval", "TIME", "From one frame to the next, if the truth does not say."),
        _repeatable("sequence", "PATTERN", "Take only these sequences.", passed_as="sequences"),
        _text("missing", "empty|skip", "Absent results mean no detection, or no test."),
        _switch("keep_copies", "Sequences that look like copies are different drives."),
    ),
    *_group(
        "What is a miss",
        _repeatable("class_", "NAME", "Score only this class.", passed_as="classes"),
        _repeatable("min_score", "[NAME=]SCORE", "Detections below this score do not count."),
        Option("iou", float, "SHARE", "The least overlap of two boxes. Default: 0.5."),
        Option("max_distance", float, "METRES", "For nuScenes, in place of that. Default: 2."),
        _text("benchmark", "NAME", "Whose rules apply: MOT15, MOT16, MOT17 or MOT20."),
    ),
    *_group(
        "Output",
        Option("output", Path, "LOG", "The object log, .parquet or .csv.", REQUIRED, "log"),
        _JSON,
        _REPORT,
    ),
    *_group("Reading: tables of boxes", *_TABLE_FORMAT),
)

COMMAND_OPTIONS["estimate"] = _by_key(
    _LOGS,
    *_group(
        "Questions",
        _repeatable("by", "COLUMN", "A condition to group by."),
        _repeatable("bins", "COLUMN=50,80", "Group a measured column into ranges."),
        _LONGER_THAN,
        _AT,
        _repeatable("against", "OLD", "Compare with an earlier release: its rates file, or logs."),
        _text("formula", "TERMS", 'Fit rates as functions, as in "rain + C(geometry)".'),
        _repeatable("predict", "CONDITION", "Ask the formula, as in rain=50."),
        _CONFIDENCE,
    ),
    *_group(
        "Requirements",
        replace(_REQUIRE, help='Exit 1 unless this holds, as in "long_outage_rate < 2/h".'),
        _FAIL_ON,
    ),
    *_group(
        "Output",
        _DETAILS,
        _repeatable(
            "show", "METHOD", "Also print this method's results, such as weibull or counting."
        ),
        _text(
            "unit",
            "s|min|h|d",
            "Unit of time of the results. Default: s; counts and lives keep theirs.",
        ),
        *_OUTPUTS,
        Option("outages", Path, "FILE", "Write the long outages to this file, longest first."),
        Option("sequences", Path, "FILE", "Write every sequence to this file."),
        Option("model_out", Path, "FILE", "Write the fit as a model file."),
        _text("model_method", "METHOD", "Which fit, such as weibull. Default: the recommended."),
    ),
    *_group(
        "Counting",
        Option(
            "restart_after", list[int], "N", "Also count a new failure after this many inspections."
        ),
        _text(
            "misjudged",
            "estimate|P,Q",
            "Some verdicts are wrong: estimate, or the chances of a false alarm and of a missed "
            "failure, as in 0.01,0.05.",
        ),
        _switch("new_at_start", "Each run begins with a new unit, as in a life test."),
        _switch("encounters", "Each run is one object's time in view; give shares of the objects."),
        _text("transitions", "A:B,B:C", "With --states, the only direct transitions."),
        _text("exact_states", "A,B", "With --states, those whose entry is dated exactly; or none."),
        _text("scheduler", "ADDRESS", "Read on this Dask cluster."),
    ),
    *_READING,
)

COMMAND_OPTIONS["plan"] = _by_key(
    *_group(
        "To show a target",
        _text("target", "RATE", "Show that the rate is below this, as in 1e-4/h or 1e-6/km."),
        Option("failures", int, "N", "Failures allowed in showing it.", 0),
    ),
    *_group(
        "To reach a precision",
        _text("failure_rate", "RATE", "A rough failure rate, as in 180/h."),
        _text("repair_rate", "RATE", "A rough repair rate."),
        Option("rates", Path, "FILE", "The JSON file that estimate wrote."),
        Option("precision", float, "SHARE", "How near the limits should be.", 0.2),
        _text("interval", "TIME", "The time between inspections, if it is set."),
    ),
    *_group("Output", _CONFIDENCE, _unit("s"), *_OUTPUTS),
)


COMMAND_OPTIONS["solve"] = _by_key(
    _MODEL,
    *_group("Questions", _AT, _LONGER_THAN, _GIVEN_NOT),
    *_group("Requirements", _REQUIRE, _FAIL_ON),
    *_group(
        "The model",
        _RATES,
        _SET,
        _MIX,
        _PHASES,
        _text("step", "TIME", "Let time pass in steps of this length."),
        _repeatable("refine", "NAME", "Start with this subsystem resolved."),
        *_DRN_NAMES,
    ),
    *_group("Output", _DETAILS, _unit("h"), *_OUTPUTS),
)

COMMAND_OPTIONS["sensitivity"] = _by_key(
    _MODEL,
    *_group(
        "Questions",
        _text(
            "quantity",
            "NAME",
            "As in mttf or probability(S3). Default: risk, or else unavailability.",
        ),
        _repeatable("sweep", "NAME", "Sweep a parameter, a grid of two (a,b), or all."),
        Option(
            "range",
            tuple[str, str],
            "LOW HIGH",
            "Factors, or values with units.",
            ("1e-4", "1e4"),
            passed_as="span",
        ),
        Option("points", int, "N", "Points in each sweep.", 81),
        _AT,
        _GIVEN_NOT,
    ),
    *_group("Requirements", _REQUIRE, _FAIL_ON),
    *_group("The model", _RATES, _SET, _MIX, _PHASES, *_DRN_NAMES),
    *_group("Output", _unit("h"), *_OUTPUTS),
)

COMMAND_OPTIONS["simulate"] = _by_key(
    _MODEL,
    *_group(
        "The runs",
        _text("duration", "TIME", "Length of each run. Default: the last --at."),
        Option("runs", int, "N", "Number of runs. Default: 1000, or 1 with -o."),
        Option("seed", int, "N", "Seed of the random numbers.", 0),
    ),
    *_group("Questions", _AT, _GIVEN_NOT, _CONFIDENCE),
    *_group("The model", _RATES, _SET, *_DRN_NAMES),
    *_group(
        "Output",
        Option(
            "output", Path, "LOG", "Write an inspection log, .csv or .parquet.", passed_as="log"
        ),
        _text("interval", "TIME", "Time between the log's inspections."),
        _unit("h"),
        _JSON,
        _REPORT,
    ),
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
    *_group(
        "The hazards' probabilities",
        Option("model", Path, "FILE", "A model whose states are the hazards."),
        _RATES,
        _text("at", "TIME", "The time within which a hazard may begin.", "1h"),
        _switch("latent", "Hazards are faults that do harm only while they last."),
        _repeatable("given", "NODE=STATE", "Evidence in a network."),
    ),
    *_group(
        "The loss",
        _text("form", "severity|accident", "How an event's loss is found.", "severity"),
        Option("assumptions", Path, "FILE", "Your own probabilities, rates and subsystems."),
    ),
    *_group(
        "Requirements",
        Option("target", float, "LOSS", "The expected loss allowed per hour.", 1e-8),
        _REQUIRE,
        _FAIL_ON,
    ),
    *_group("Output", _DETAILS, _unit("h"), *_OUTPUTS),
    *_group("Reading: the file", *_TABLE_FORMAT),
)

COMMAND_OPTIONS["export"] = _by_key(
    Argument("source", Path, "MODEL_OR_RATES", "A model or rates file."),
    *_group(
        "Output",
        _text(
            "to",
            "FORMAT",
            "A model: prism, drn, modelica, graphviz. Rates: open-psa, prism. Hazards: bif, xdsl.",
            REQUIRED,
        ),
        Option("output", Path, "FILE", "The file to write.", REQUIRED, passed_as="path"),
        _unit("h"),
        _text("name", "NAME", "What the rates are of, to keep several files apart."),
    ),
    *_group("The model", _RATES, _SET, _PHASES, *_DRN_NAMES),
)

COMMAND_OPTIONS["batch"] = _by_key(
    Argument("file", Path, "FILE", "The batch, as YAML."),
    Option("output", Path, "DIR", "The folder for the results.", REQUIRED, passed_as="folder"),
    _switch("force", "Run unchanged jobs too."),
    Option("jobs", int, "N", "Jobs at a time. Default: the cores, up to 4.", minimum=1),
    replace(_FAIL_ON, help="The gate of all jobs, in place of the file's fail_on.", default=None),
    _JSON,
)

COMMAND_OPTIONS["examples"] = _by_key(Argument("folder", Path, "DIR", "Where to put them."))
