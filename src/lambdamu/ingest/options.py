"""How to read a log: the options that `look`, `ingest` and `estimate` share."""

import difflib
import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from lambdamu.core.command_line import shell_line
from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, placed, quoted
from lambdamu.core.exposures import UNITS
from lambdamu.core.expressions import parse
from lambdamu.core.units import SECONDS_PER, parse_time

LARGEST_POPULATION = 1_000_000
# Without --max-gap, a step of so many usual ones is a gap.
GAP_FACTOR = 10


def as_typed_text(value: Any) -> Any:
    """A number or date in YAML, as the text that an option takes."""
    return value if isinstance(value, str | bool | list | dict | None) else str(value)


def as_several(value: Any) -> Any:
    """One value as a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _split_at_commas(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


Text = Annotated[str, BeforeValidator(as_typed_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(as_several)]
Words = Annotated[tuple[Text, ...], BeforeValidator(_split_at_commas)]
LayoutName = Literal["samples", "changes", "events", "intervals", "durations", "counts", "lives"]


class ReadingOptions(Schema):
    """What the user said about a log. Whatever is left out is taken from the log itself."""

    time: Text | None = None
    time_unit: Text | None = None
    time_zone: Text | None = None
    interval: Text | None = None
    run: Names = ()
    state: Text | None = None
    states: Words = ()
    failed_when: Text | None = None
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
        """`counts` or `lives`, if that is named or its columns are."""
        if self.layout:
            return self.layout if self.layout in ("counts", "lives") else None
        if self.age or self.ok_until:
            return "lives"
        return "counts" if self.count or self.exposure else None

    @property
    def header_units(self) -> Collection[str]:
        """Those that a row of units adds to the columns' names."""
        return UNITS if self.unrepaired_layout else SECONDS_PER

    def seconds(self, option: str) -> float | None:
        """The value of an option that is a length of time."""
        text = getattr(self, option)
        return None if text is None else parse_time(text, flag(option))

    def state_columns(self) -> list[str]:
        """The names that --state or --failed-when give."""
        return [self.state] if self.state else self._names_in("failed_when")

    def columns_named(self) -> list[str]:
        """The names that any option gives."""
        given = (self.time, self.start, self.end, self.count, self.exposure, self.age, *self.run)
        return [*filter(None, given), *self.state_columns(), *self._names_in("where")]

    def _names_in(self, option: str) -> list[str]:
        with placed(flag(option)):
            return list(parse(text).names) if (text := getattr(self, option)) else []

    def adding(self, added: Mapping[str, Any]) -> "ReadingOptions":
        """These options with some more; runs come on top of those given."""
        return self.model_copy(update={**added, "run": (*self.run, *added.get("run", ()))})

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        return self.model_dump(exclude_defaults=True, mode="json")

    def of_rows(self) -> dict[str, Any]:
        """The options that are set, but for those on what one log is to another."""
        return {name: value for name, value in self.given().items() if not name.endswith("_copies")}


def flag(option: str) -> str:
    """The option as it is typed."""
    return "--" + option.replace("_", "-")


def checked_options(named: Mapping[str, Any]) -> ReadingOptions:
    """Check the `named` options."""
    given = {name: value for name, value in named.items() if value not in (None, (), [])}
    options = Document(given, "option").checked(ReadingOptions)
    for option in ("interval", "max_gap"):
        if options.seconds(option) == 0:
            raise InputError("is zero.", "Give a length of time, such as 0.1s.", flag(option))
    for option in ("min_failure", "min_recovery"):
        options.seconds(option)
    for option in ("count", "exposure", "exposure_unit", "age", "ok_until", "entry"):
        if getattr(options, option) and not options.unrepaired_layout:
            raise InputError(
                f"{flag(option)} does not apply to a log of inspections.",
                "Leave it out, or give a table with --layout counts or --layout lives.",
            )
    if options.keep_copies and options.drop_copies:
        raise InputError("--keep-copies and --drop-copies contradict each other.", "Give only one.")
    if options.time_zone:
        _check_zone(options.time_zone)
    if options.failed_when and (options.state or options.states):
        raise InputError(
            "--failed-when and --state or --states both say what the state is.", "Give only one."
        )
    names = {state.casefold() for state in options.states}
    if options.states and (not 2 <= len(names) == len(options.states) <= 30 or "" in names):
        raise InputError(
            "needs 2 to 30 different names.", "Write --states ok,degraded,lost, say.", "--states"
        )
    return options


def _check_zone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        near = difflib.get_close_matches(name, zoneinfo.available_timezones(), n=1)
        example = near[0] if near else "Europe/Berlin"
        raise InputError(
            f"{quoted(name)} is not a time zone.", f"Write {example}, say.", "--time-zone"
        ) from None


class Choice(NamedTuple):
    """One way of reading a log, and the options that have to be added for it."""

    meaning: str
    added: Mapping[str, Any]


class SeveralReadings(InputError):
    """The log does not show which of the `choices` is meant."""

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
        """The refusal, with each choice as options, or as a whole `command`."""
        lines = [advice] if advice else []
        lines.append("Choose by running one of these:" if command else "Choose by adding options:")
        for meaning, added in choices:
            lines += [f"  {meaning}", f"    {shell_line([*command, *as_words(added)])}"]
        error = cls(cause, "\n".join(lines), place)
        error.choices, error.advice = choices, advice
        return error


class NeedsInterval(InputError):
    """The log does not show how far apart its rows are; --interval would settle that."""


class NeedsCriterion(InputError):
    """The log does not show which rows are failures; --failed-when would settle that."""


def as_words(options: Mapping[str, Any]) -> list[str]:
    """`options` as they are typed on a command line."""
    words = []
    for option, value in options.items():
        values = [str(v) for v in (value if isinstance(value, list) else [value])]
        if option == "window":
            words += [flag(option), *values]
        elif value is True:
            words.append(flag(option))
        elif option == "states":
            words += [flag(option), ",".join(values)]
        else:
            words += [word for v in values for word in (flag(option), v)]
    return words
