"""Options that several commands share, each defined once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from lambdamu.core.errors import InputError

Command = Callable[..., None]


def option(help: str, metavar: str | None = None, *names: str) -> Any:
    """A typer option that shows no default unless its help names one."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Logs = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG...", help="Files, folders, patterns or stores.", show_default=False
    ),
]
AsJson = Annotated[
    bool, option("Print JSON, and nothing else, to standard output.", None, "--json")
]
Output = Annotated[
    Path | None, option("Write the results as .json, .csv or .parquet.", "FILE", "-o", "--output")
]
Report = Annotated[Path | None, option("Write a report that opens offline.", "FILE.html")]
Unit = Annotated[str, typer.Option(metavar="s|min|h|d", help="Unit of time of the results.")]
Confidence = Annotated[float, typer.Option(metavar="LEVEL", help="Level of the intervals.")]
At = Annotated[list[str] | None, option("Also answer at this time, as in 1h. Repeatable.", "TIME")]

ModelPath = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model file.", show_default=False)
]
RatesPath = Annotated[Path | None, option("The JSON file that estimate wrote.", "FILE", "--rates")]
Set = Annotated[list[str] | None, option("Change a parameter. Repeatable.", "NAME=VALUE", "--set")]
Mix = Annotated[
    list[str] | None,
    option("A condition's share of time, as in rain=0:0.9. Repeatable.", "CONDITION:SHARE"),
]
GivenNot = Annotated[list[str] | None, option("Give the risk while not in this state.", "STATE")]
Require = Annotated[
    list[str] | None, option('Exit 1 unless this holds, as in "risk < 1e-8".', "LIMIT")
]
Phases = Annotated[
    int | None,
    option("Most phases of a time that is fitted by them, as in exports. Default: 10.", "N"),
]
Reward = Annotated[str | None, option("In a .drn file: the reward that is the loss.", "NAME")]
DownLabel = Annotated[str | None, option("In a .drn file: the label of the down states.", "NAME")]
FailureFrames = Annotated[Path | None, option("Save the frames at which failures begin.", "FOLDER")]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the random numbers.")]

_READING: dict[str, tuple[Any, str, str]] = {
    "time": (str, "COLUMN", "The clock."),
    "time_unit": (str, "UNIT", "What the clock counts: ns, us, ms, s, min, h, d, y or frames."),
    "time_zone": (str, "ZONE", "The zone of local times, such as Europe/Berlin."),
    "interval": (
        str,
        "TIME",
        "Time from row to row, if the clock is absent, frames or too coarse.",
    ),
    "run": (list[str], "COLUMN", "What tells runs or units apart, or none. Repeatable."),
    "state": (str, "COLUMN", "The state."),
    "states": (str, "A,B,C", "The names of the states, if there are more than two."),
    "failed_when": (str, "EXPRESSION", 'Which rows are failures: "ok == 0 or abs(offset) > 0.5".'),
    "where": (str, "EXPRESSION", "Keep these rows; the rest is unobserved time."),
    "from_path": (str, "PATTERN", 'Conditions in the end of the path: "{weather}/*.csv".'),
    "layout": (str, "LAYOUT", "samples, changes, events, intervals, durations, counts or lives."),
    "start": (str, "COLUMN", "When each outage starts, for intervals; or a unit was new."),
    "end": (str, "COLUMN", "When each outage ends, for intervals."),
    "window": (
        tuple[str, str],
        "FROM TO",
        "When the units were watched, for events and intervals.",
    ),
    "population": (int, "N", "How many units were watched, those without an outage too."),
    "count": (str, "COLUMN", "The failures, for counts; the units in a row, for lives."),
    "exposure": (str, "COLUMN", "The distance, time or demands, for counts."),
    "exposure_unit": (str, "UNIT", "Of the exposure or age: km, mi, m, demand, or one of time."),
    "age": (str, "COLUMN", "The age at which a unit failed or was last seen, for lives."),
    "ok_until": (str, "COLUMN", "The age at which a failed unit was last seen working."),
    "entry": (str, "COLUMN", "The age at which observation of a unit began, or none."),
    "max_gap": (str, "TIME", "Longer steps are unobserved. Default: ten times the usual step."),
    "min_failure": (str, "TIME", "Count shorter failures as operational."),
    "min_recovery": (str, "TIME", "Count shorter recoveries as failed."),
    "date_order": (str, "dmy|mdy|ymd", "For dates like 01/02/2026."),
    "decimal": (str, ".|,", "The decimal mark, for numbers like 1,500."),
    "separator": (str, "CHARACTER", "What separates cells, if not detected."),
    "encoding": (str, "NAME", "The encoding of text that is neither Unicode nor Windows-1252."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "topic": (list[str], "TOPIC", "The topic of a ROS bag; further ones add columns."),
    "records": (str, "PATH", "Which list of a JSON document is the log, as in result.frames."),
    "skip_bad_rows": (bool, "", "Count damaged lines as unobserved time, and report them."),
    "keep_copies": (bool, "", "Logs with the same rows are different drives, and all count."),
    "drop_copies": (bool, "", "Logs that agree are one recording, also where nothing proves it."),
    "settings": (str, "FILE", "Any of these options, saved as YAML."),
}


def pairs(entries: list[str] | None, flag: str = "--set") -> dict[str, str]:
    """NAME=VALUE entries by name."""
    found = {n.strip(): value for n, _, value in (entry.rpartition("=") for entry in entries or ())}
    if "" in found or len(found) < len(entries or ()):
        raise InputError("needs NAME=VALUE, once for each name.", "Write takeover=30/h, say.", flag)
    return found


def shares(entries: list[str] | None) -> dict[str, float]:
    """CONDITION:SHARE entries by condition."""
    try:
        return {name: float(share) for name, _, share in (e.rpartition(":") for e in entries or ())}
    except ValueError:
        remedy = "Write --mix rain=0:0.9 --mix rain=75:0.1, say."
        raise InputError("needs CONDITION:SHARE.", remedy, "--mix") from None


def with_reading_options(*only: str) -> Callable[[Command], Command]:
    """Give a command that takes `**reading` all reading options, or `only` some."""

    def extend(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    kind | None, option(help, metavar or None, "--" + name.replace("_", "-"))
                ],
            )
            for name, (kind, metavar, help) in _READING.items()
            if not only or name in only
        ]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        return command

    return extend
