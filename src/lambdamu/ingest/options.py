"""The reading options, by which the user says how to read a log; and the errors that ask for them.

`ReadingOptions` holds their checked values. Their flags and help are in `api/options.py`.
"""

import difflib
import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, listed, placed, quoted, shell_line
from lambdamu.core.exposures import UNITS
from lambdamu.core.expressions import parse
from lambdamu.core.units import SECONDS_PER, parse_time
from lambdamu.ingest.channels import Channels

LARGEST_POPULATION = 1_000_000
# Without --max-gap, a step that is this many times the usual step is a gap in the observation.
GAP_FACTOR = 10
_MOST_STATES = 30


def as_typed_text(value: Any) -> Any:
    """Turn a number or a date from YAML into the text that one would type for it."""
    return value if isinstance(value, str | bool | list | dict | None) else str(value)


def as_several(value: Any) -> Any:
    """Wrap a single value in a list. A list or a tuple stays as it is."""
    return value if isinstance(value, list | tuple) else [value]


def _split_at_commas(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _as_definitions(value: Any) -> Any:
    """Write a mapping as a list of NAME=VALUE. Any other value stays as it is."""
    return [f"{n}={text}" for n, text in value.items()] if isinstance(value, Mapping) else value


Text = Annotated[str, BeforeValidator(as_typed_text)]
# One name, or a list of names.
Names = Annotated[tuple[Text, ...], BeforeValidator(as_several)]
# Names with commas between them, or a list of names.
CommaSeparatedNames = Annotated[tuple[Text, ...], BeforeValidator(_split_at_commas)]
LayoutName = Literal["samples", "changes", "events", "intervals", "durations", "counts", "lives"]


class ReadingOptions(Schema):
    """What the user said about a log. Whatever is left out is established from the log itself."""

    time: Text | None = None
    time_unit: Text | None = None
    time_zone: Text | None = None
    interval: Text | None = None
    run: Names = ()
    state: Text | None = None
    states: CommaSeparatedNames = ()
    failed_when: Text | None = None
    channel: Annotated[Names, BeforeValidator(_as_definitions)] = ()
    down_when: Text | None = None
    where: Text | None = None
    from_path: Text | None = None
    layout: LayoutName | None = None
    start: Text | None = None
    end: Text | None = None
    window: tuple[Text, Text] | None = None
    population: Annotated[int, Field(ge=1, le=LARGEST_POPULATION)] | None = None
    count: Text | None = None
    exposure: Text | None = None
    exposure_unit: Text | None = None
    age: Text | None = None
    ok_until: Text | None = None
    entry: Text | None = None
    max_gap: Text | None = None
    min_failure: Text | None = None
    min_recovery: Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    separator: Text | None = None
    sheet: Text | None = None
    topic: Names = ()
    records: Text | None = None
    skip_bad_rows: bool = False
    keep_copies: bool = False
    drop_copies: bool = False

    @property
    def unrepaired_layout(self) -> str | None:
        """The layout "counts" or "lives", if the options name it or its columns; else None."""
        if self.layout:
            return self.layout if self.layout in ("counts", "lives") else None
        if self.age or self.ok_until:
            return "lives"
        return "counts" if self.count or self.exposure else None

    @property
    def header_units(self) -> Collection[str]:
        """The units that a header's row of units adds to the names of the columns."""
        return UNITS if self.unrepaired_layout else SECONDS_PER

    @property
    def channels(self) -> Channels | None:
        """The channels of --channel, if there are any."""
        return Channels.of(self.channel, self.down_when) if self.channel else None

    @property
    def has_criterion(self) -> bool:
        """Whether an expression says which rows are failures: --failed-when or --channel."""
        return bool(self.failed_when or self.channel)

    def seconds(self, option: str) -> float | None:
        """Return the value in seconds of an option that is a length of time, if it is set."""
        text = getattr(self, option)
        return None if text is None else parse_time(text, flag(option))

    def state_columns(self) -> list[str]:
        """Return the columns that --state, --failed-when or --channel name."""
        if channels := self.channels:
            return [name for text in channels.criteria.values() for name in parse(text).names]
        return [self.state] if self.state else self._columns_in_expression("failed_when")

    def columns_named(self) -> list[str]:
        """Return the columns that the options name for the clock, runs, state, filter or counts."""
        single = (self.time, self.start, self.end, self.count, self.exposure, self.age, *self.run)
        return [*filter(None, single), *self.state_columns(), *self._columns_in_expression("where")]

    def adding(self, added: Mapping[str, Any]) -> "ReadingOptions":
        """Return a copy with the `added` options. Added run columns follow those already given."""
        return self.model_copy(update={**added, "run": (*self.run, *added.get("run", ()))})

    def given(self) -> dict[str, Any]:
        """Return the options that are set, as JSON holds them."""
        return self.model_dump(exclude_defaults=True, mode="json")

    def given_for_rows(self) -> dict[str, Any]:
        """Return the options that are set and decide how the rows of one log are read.

        That leaves out --keep-copies and --drop-copies, which relate one log to another.
        """
        return {name: value for name, value in self.given().items() if not name.endswith("_copies")}

    def _columns_in_expression(self, option: str) -> list[str]:
        expression = getattr(self, option)
        with placed(flag(option)):
            return list(parse(expression).names) if expression else []


def checked_options(values: Mapping[str, Any]) -> ReadingOptions:
    """Return the reading options with these `values`, if each is valid and they fit together."""
    # An array or an Index stands for a list, and cannot be compared with one.
    plain = {name: list(v) if getattr(v, "ndim", 0) else v for name, v in values.items()}
    given = {name: value for name, value in plain.items() if value not in (None, (), [])}
    options = Document(given, "option").checked(ReadingOptions)
    for option in ("interval", "max_gap", "min_failure", "min_recovery"):
        length_s = options.seconds(option)
        if length_s == 0 and option in ("interval", "max_gap"):
            raise InputError("is zero.", "Give a length of time, such as 0.1s.", flag(option))
    for option in ("count", "exposure", "exposure_unit", "age", "ok_until", "entry"):
        if getattr(options, option) and not options.unrepaired_layout:
            raise InputError(
                f"{flag(option)} does not apply to a log of inspections.",
                "Leave it out, or give a table with --layout counts or --layout lives.",
            )
    if options.keep_copies and options.drop_copies:
        raise InputError("--keep-copies and --drop-copies contradict each other.", "Give only one.")
    if options.time_zone:
        _check_time_zone(options.time_zone)
    if options.failed_when and (options.state or options.states):
        raise InputError(
            "--failed-when and --state or --states both say what the state is.", "Give only one."
        )
    if options.channels and (options.failed_when or options.state or options.states):
        cause = "--channel and --failed-when, --state or --states both say what the state is."
        raise InputError(cause, "Give only one. --down-when says when the system is down.")
    if options.states:
        _check_state_names(options.states)
    return options


def _check_time_zone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        similar = difflib.get_close_matches(name, zoneinfo.available_timezones(), n=1)
        remedy = f"Write {similar[0] if similar else 'Europe/Berlin'}, say."
        raise InputError(f"{quoted(name)} is not a time zone.", remedy, "--time-zone") from None


def _check_state_names(states: Sequence[str]) -> None:
    are_distinct = len({state.casefold() for state in states}) == len(states)
    if not (2 <= len(states) <= _MOST_STATES and are_distinct and all(states)):
        cause = f"needs 2 to {_MOST_STATES} different names, and has {quoted(listed(states))}."
        raise InputError(cause, "Write --states ok,degraded,lost, say.", "--states")


def flag(option: str) -> str:
    """Return the flag that is typed for an option: --failed-when for failed_when."""
    return "--" + option.replace("_", "-")


def as_words(options: Mapping[str, Any]) -> list[str]:
    """Return `options` as they are typed on a command line."""
    words = []
    for option, value in options.items():
        texts = [str(entry) for entry in (value if isinstance(value, list) else [value])]
        if option == "window":
            words += [flag(option), *texts]
        elif value is True:
            words.append(flag(option))
        elif option == "states":
            words += [flag(option), ",".join(texts)]
        else:
            for text in texts:
                words += [flag(option), text]
    return words


class Choice(NamedTuple):
    """One way of reading a log: its `meaning`, and the options that must be `added` for it."""

    meaning: str
    added: Mapping[str, Any]


class SeveralReadings(InputError):
    """A log can be read in several ways, and does not show which of these `choices` is meant."""

    choices: Sequence[Choice] = ()
    advice = ""

    @classmethod
    def of(
        cls,
        cause: str,
        choices: Sequence[Choice],
        place: str,
        advice: str = "",
        command: Sequence[str] = (),
    ) -> "SeveralReadings":
        """Make the error, whose remedy is the `advice` followed by the options of each choice.

        If the words of the user's `command` are given, each choice is shown as a whole command.
        """
        lines = [advice] if advice else []
        lines.append("Choose by running one of these:" if command else "Choose by adding options:")
        for meaning, added in choices:
            lines += [f"  {meaning}", f"    {shell_line([*command, *as_words(added)])}"]
        error = cls(cause, "\n".join(lines), place)
        error.choices = choices
        error.advice = advice
        return error


class NeedsInterval(InputError):
    """A log does not show how far apart its rows are. --interval would settle that."""


class NeedsCriterion(InputError):
    """A log does not show which rows are failures. --failed-when would settle that."""
