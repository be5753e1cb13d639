"""Settling how one table is read: its layout, clock, runs and state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.ingest import vocabulary as names
from lambdamu.ingest.cells import is_empty, tidy
from lambdamu.ingest.clock import Clock, find_clock
from lambdamu.ingest.options import Reading, flag
from lambdamu.ingest.states import TWO_STATES, Criterion, StateRule, two_state
from lambdamu.ingest.tables import Table
from lambdamu.ingest.tables.base import Use

_NOT_FOR = {
    "samples": ("start", "end", "window", "population"),
    "events": ("start", "end", "interval", "max_gap", "states"),
    "intervals": ("time", "interval", "max_gap", "states"),
    "durations": ("start", "end", "window", "population", "interval", "max_gap"),
}
# A store holds inspections, so its clock, runs and layout were settled when it was filled.
_NOT_FOR_STORES = ("time", "time_unit", "interval", "run", "layout", *_NOT_FOR["samples"])


@dataclass(frozen=True)
class Plan:
    """`clock` holds the time, an interval's start, or a duration; `end` an interval's other
    side.
    """

    layout: str
    clock: Clock | None
    run: tuple[str, ...]
    state: StateRule | None
    where: Criterion | None
    interval_s: float | None = None
    end: Clock | None = None
    end_is_duration: bool = False

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that rows can be in."""
        return (self.state.names if self.state else ()) or TWO_STATES

    def uses(self, conditions: Sequence[str]) -> dict[str, Use]:
        """The columns to decode. One with several uses stays text."""
        uses: dict[str, Use] = dict.fromkeys((*self.run, *conditions), "label")
        for part in (self.state, self.where, self.clock, self.end):
            for name, use in (part.uses if part else {}).items():
                uses[name] = use if uses.get(name, use) == use else "text"
        return uses

    def describe(self, table: Table) -> str:
        """The line that says how the log was read."""
        parts = [table.description] + ([self.layout] if self.layout != "samples" else [])
        if self.clock:
            role = {"intervals": "from", "durations": "length in"}.get(self.layout, "time in")
            end = (
                f" {'for' if self.end_is_duration else 'to'} {self.end.describe()}"
                if self.end
                else ""
            )
            parts.append(f"{role} {self.clock.describe()}{end}")
        parts += [f"rows {self.interval_s:g} s apart"] if self.interval_s else []
        parts += [f"runs in {listed(map(quoted, self.run))}"] if self.run else []
        parts += [self.state.describe(table.head)] if self.state else []
        parts += [f"where {self.where.expression.text}"] if self.where else []
        return "; ".join(parts)


def make_plan(table: Table, reading: Reading) -> Plan:
    """Follow the options, and take the rest from the header and the first rows."""
    where = Criterion.of(reading.where, table, "--where") if reading.where else None
    if table.stored is not None:
        return _stored_plan(table, reading, where)
    layout = reading.layout or find_layout(table, reading)
    for option in _NOT_FOR[layout]:
        if getattr(reading, option):
            raise InputError(
                f"{flag(option)} does not apply to the layout {layout}.",
                "Leave it out, or name the layout with --layout. To cut samples to a stretch of "
                "time, use --where.",
                table.source.name,
            )
    run = tuple(table.column(name, "--run") for name in reading.run)
    run = run or tuple(named(table, names.RUN_NAMES)[:1])
    if layout == "intervals":
        return _intervals_plan(table, reading, run, where)
    clock = _main_clock(table, reading, layout)
    state = _state_rule(table, reading, layout == "events")
    if state is None:
        raise InputError(
            "no column is plainly the state.",
            "Name it with --state, or say which rows are failures with --failed-when. "
            f"lambdamu look shows candidates. The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    return Plan(layout, clock, run, state, where, reading.seconds("interval"))


def named(table: Table, usual: Sequence[str]) -> list[str]:
    """The columns that have one of the `usual` names, best first."""
    plain = [(names.plain_name(column), column) for column in table.own_columns]
    return [column for name in usual for have, column in plain if have == name]


def find_layout(table: Table, reading: Reading) -> str:
    """The layout that the options and the header point to."""
    ends = named(table, names.END_NAMES) or named(table, names.DURATION_NAMES)
    timed = (
        reading.time
        or reading.interval
        or set(time_columns(table))
        - set(named(table, ["date"]) * bool(named(table, names.START_NAMES)))
    )
    if reading.start or reading.end or (not timed and ends and named(table, names.START_NAMES)):
        return "intervals"
    if not timed and named(table, names.DURATION_NAMES):
        return "durations"
    state = table.find(reading.state) if reading.state else None
    columns = [state] if state else named(table, names.EVENT_NAMES)
    return "events" if any(opens_and_closes(table, c) for c in columns) else "samples"


def opens_and_closes(table: Table, column: str) -> bool:
    """Whether every word in `column` begins or ends an outage."""
    words = _words(table, column)
    return bool(words) and all(names.event_opens(word) is not None for word in words)


def time_columns(table: Table) -> list[str]:
    """The columns that could be the clock, best first."""
    units = [c for c in table.own_columns if len(names.tokens(c)) == 1 and names.unit_in(c)]
    found = named(table, names.TIME_NAMES) + units + named(table, names.FRAME_NAMES)
    if not found and table.own_columns[:1] == ["column_1"] and "no header" in table.description:
        words = _words(table, "column_1")
        return (
            ["column_1"] if len(words) > 2 and all(w[:1] in "[-0123456789" for w in words) else []
        )
    return found


def _main_clock(table: Table, reading: Reading, layout: str) -> Clock | None:
    candidates = named(table, names.DURATION_NAMES) if layout == "durations" else []
    candidates += time_columns(table)
    column = table.column(reading.time, "--time") if reading.time else next(iter(candidates), None)
    if column is None and not reading.interval:
        raise InputError(
            "no column is plainly the time.",
            "Name it with --time, or give the spacing of the rows with --interval 0.1s. "
            f"The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    if not reading.time and f"{column}_2" in table.columns:
        raise _several("time", [str(column), f"{column}_2"], table)
    clock = find_clock(table, column, reading) if column else None
    if clock and clock.kind == "frames" and not reading.interval:
        raise InputError(
            f"column {quoted(column)} counts frames, and nothing says how long they take.",
            "Give the time from row to row with --interval 0.05s, or a unit with --time-unit.",
            table.header_place,
        )
    return clock


def _state_rule(table: Table, reading: Reading, events: bool) -> StateRule | None:
    if reading.failed_when:
        return StateRule(criterion=Criterion.of(reading.failed_when, table, "--failed-when"))
    if reading.state:
        return StateRule(table.column(reading.state, "--state"), None, reading.states, events)
    usual = named(table, names.EVENT_NAMES if events else names.STATE_NAMES)
    found = named(table, ("state",)) if not events else []
    found += [f"{c}_2" for c in found if f"{c}_2" in table.columns]
    found = found or [c for c in table.own_columns if plainly_states(table, c, events)] or usual[:1]
    if len(found) > 1:
        raise _several("state", found, table)
    return StateRule(found[0], None, reading.states, events) if found else None


def plainly_states(table: Table, column: str, events: bool) -> bool:
    """Whether the first values of `column` can be read as states with no option."""
    words = _words(table, column)
    if not words:
        return names.flag_means_failed(column) is not None
    try:
        return all(two_state(word, column, events) >= 0 for word in words)
    except InputError:
        return False


def _intervals_plan(
    table: Table, reading: Reading, run: tuple[str, ...], where: Criterion | None
) -> Plan:
    starts = (
        [table.column(reading.start, "--start")]
        if reading.start
        else named(table, names.START_NAMES)
    )
    ends = [table.column(reading.end, "--end")] if reading.end else named(table, names.END_NAMES)
    lengths = named(table, names.DURATION_NAMES)
    if not starts or not (ends or lengths):
        raise InputError(
            "no two columns are plainly the start and end of each outage.",
            f"Name them with --start and --end. The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    clock = find_clock(table, starts[0], reading)
    is_duration = not ends or ends[0] in lengths
    # A unit in this column's own header counts over --time-unit, which is about the start.
    last = (ends or lengths)[0]
    own_unit = names.unit_in(last)
    if is_duration or clock.kind == "time_of_day":
        end = find_clock(
            table, last, reading.model_copy(update={"time_unit": own_unit}) if own_unit else reading
        )
    else:
        end = replace(clock, column=last, unit=own_unit or clock.unit)
    dated = [c for c in table.own_columns if "date" in names.tokens(c)]
    if (
        dated
        and clock.kind == "time_of_day"
        and not (clock.date_column and (is_duration or end.date_column))
    ):
        raise InputError(
            f"it is not clear which of the columns {listed(dated)} goes with which time.",
            "Call them start_date and end_date, or join dates and times.",
            table.header_place,
        )
    # A ticket's "status" is not the system's state, so only plain state words count here.
    stated = (
        reading.failed_when
        or reading.state
        or any(plainly_states(table, column, False) for column in named(table, names.STATE_NAMES))
    )
    state = _state_rule(table, reading, False) if stated else None
    return Plan("intervals", clock, run, state, where, None, end, is_duration)


def _stored_plan(table: Table, reading: Reading, where: Criterion | None) -> Plan:
    record = table.stored or {}
    exact = record["layout"] != "samples"
    for option in (*_NOT_FOR_STORES, *(("failed_when", "state") if exact else ())):
        if getattr(reading, option) and reading.given()[option] != record["reading"].get(option):
            raise InputError(
                f"{flag(option)} was settled when the log was put in the store.",
                "Leave it out, or ingest the log again with it and --replace.",
                table.source.store or table.source.name,
            )
    if where and set(where.uses) & set(record["per_outage"]):
        raise InputError(
            "--where selects outages, which were merged when the log was put in the store.",
            "Use it on the log itself.",
            table.source.store or table.source.name,
        )
    own = reading.state in (None, record["reading"].get("state")) and not reading.failed_when
    if own or exact:
        stored = () if tuple(record["states"]) == TWO_STATES else tuple(record["states"])
        state: StateRule | None = StateRule("state", None, reading.states or stored)
    else:
        state = _state_rule(table, reading, False)
    return Plan(record["layout"], Clock("time", "number"), ("run",), state, where)


def _words(table: Table, column: str) -> list[str]:
    return [tidy(str(v)) for v in table.head.cells(column).distinct[1][:200] if not is_empty(v)]


def _several(role: str, columns: list[str], table: Table) -> InputError:
    return InputError(
        f"several columns could be the {role}: {listed(columns)}.",
        f"Name one with --{role}"
        + (", or combine them with --failed-when." if role == "state" else "."),
        table.header_place,
    )
