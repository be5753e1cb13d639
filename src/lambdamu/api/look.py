"""Showing how logs would be read."""

import shlex
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lambdamu.api.logs import resolve
from lambdamu.api.results import Answer
from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.core.results import Caveat, Input, Row, make_row
from lambdamu.core.units import check_result_unit
from lambdamu.estimate.campaign import read_timeline
from lambdamu.estimate.sequences import find_sequences
from lambdamu.ingest.clock import find_clock
from lambdamu.ingest.look import ColumnSurvey, survey_columns
from lambdamu.ingest.options import Reading, flag
from lambdamu.ingest.plan import find_layout, make_plan, time_columns
from lambdamu.ingest.sources import Source
from lambdamu.ingest.states import as_name
from lambdamu.ingest.tables import Table, open_table
from lambdamu.report.sheets import Sheet, heading, number


@dataclass(frozen=True, kw_only=True, repr=False)
class Look(Answer):
    """The first log's columns, the clock and runs of all, and a `command` to start from."""

    command: str
    _columns: tuple[ColumnSurvey, ...]
    _about: str

    _KEYS: ClassVar = ("quantity", "value", "unit")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {
            "columns": list(map(vars, self._columns)),
            "command": self.command,
        }

    def _sheets(self) -> list[Sheet]:
        columns = [
            [
                c.name,
                ", ".join(c.examples)[:48],
                number(c.values),
                number(c.empty),
                number(c.changes),
            ]
            for c in self._columns
        ]
        candidates = [
            [c.name, str(c.failed_when), number(c.changes)] for c in _candidates(self._columns)
        ]
        facts = [
            [heading(r.quantity.replace("_", " "), r.unit), number(r.value, 4)] for r in self.rows
        ]
        sheets = [
            Sheet(
                self._about,
                ["column", "commonest values", "values", "empty", "changes"],
                columns,
                2,
            ),
            Sheet("Clock and runs", ["", "all logs"], facts),
            Sheet(
                "Columns that could be the state",
                [
                    "column",
                    "a --failed-when to check",
                    "changes",
                ],
                candidates,
                2,
            ),
        ]
        return [sheet for sheet in sheets if sheet.rows]


def look_at(logs: Any, *, unit: str = "s", **reading: Any) -> Look:
    """Survey `logs`. What stands in the way of an estimate becomes a caveat, not an error."""
    check_result_unit(unit)
    sources, options, ledger = resolve(logs, reading)
    table = open_table(sources[0], options)
    columns, surveyed = survey_columns(table)
    caveats, rows, inputs = (
        ledger.caveats(),
        list[Row](),
        [Input(sources[0].name, None, table.description)],
    )
    guesses = _guesses(table, options, columns, caveats)
    # With no state to go by, any criterion that is never true shows the clock and the runs.
    never = (
        {"failed_when": f"empty({as_name(table.columns[0])}) > 1"}
        if "failed_when" in guesses
        else {}
    )
    for attempt in ({}, {"interval": "1s"}) if not options.interval else ({},):
        try:
            trial = options.model_copy(update=never | ({"state": None} if never else {}) | attempt)
            rows, inputs, found = _clock_and_runs(sources, trial, unit, not never, not attempt)
            caveats += [c for c in found if not attempt]
            coarse = any(c.code == "repeated_times" for c in found)
            guesses |= {"interval": "SPACING"} if attempt or coarse else {}
            break
        except InputError as error:
            caveats += (
                [] if attempt else [Caveat("cannot_be_read", " ".join(str(error).splitlines()))]
            )
            if "--interval" not in error.remedy:
                break
    if never or "interval" in guesses:
        inputs = [Input(i.path, i.sha256, _clock_only(table, options)) for i in inputs]
    named = logs if isinstance(logs, list | tuple) else [logs]
    words = [str(log) if sources[0].frame is None else "LOG" for log in named]
    for option, value in (options.given() | guesses).items():
        values = value if isinstance(value, list) else [value]
        repeated = [word for v in values for word in (flag(option), str(v))]
        together = {
            "window": [flag(option), *values],
            "states": [flag(option), ",".join(map(str, values))],
        }
        words += together.get(option, repeated)
    words += [word for name in sources[0].constants for word in ("--by", name)]
    return Look(
        rows=tuple(rows),
        caveats=tuple({c.message: c for c in caveats}.values()),
        inputs=tuple(inputs),
        settings=options.given(),
        command=" ".join(["lambdamu estimate", *map(_shell_word, words)]),
        _columns=tuple(columns),
        _about=f"Columns of {sources[0].name}, over {counted(surveyed, 'row')}",
    )


def _candidates(columns: Any) -> list[ColumnSurvey]:
    return sorted(
        (c for c in columns if c.failed_when), key=lambda c: (not c.has_state_word, -c.changes)
    )


def _guesses(
    table: Table, options: Reading, columns: list[ColumnSurvey], caveats: list[Caveat]
) -> dict[str, str]:
    """A criterion to start from, if the log needs one."""
    if options.failed_when or table.stored or find_layout(table, options) == "intervals":
        return {}
    try:
        plan = make_plan(
            table,
            options.model_copy(update={"interval": options.interval or "1s", "layout": "samples"})
            if find_layout(table, options) == "samples"
            else options,
        )
        if plan.state:
            plan.state.judge(table.head)
    except InputError as error:
        if "--failed-when" in error.remedy:
            message = "No column plainly holds the state. The command's --failed-when is a guess."
            caveats.append(Caveat("state_guessed", message))
            return {
                "failed_when": next((str(c.failed_when) for c in _candidates(columns)), "CRITERION")
            }
    return {}


def _clock_only(table: Table, options: Reading) -> str:
    column = table.find(options.time) if options.time else next(iter(time_columns(table)), None)
    try:
        clock = f"time in {find_clock(table, column, options).describe()}" if column else "no clock"
    except InputError:
        clock = f"time in {quoted(column)}"
    return f"{table.description}; {clock}"


def _clock_and_runs(
    sources: list[Source], options: Reading, unit: str, judged: bool, timed: bool
) -> tuple[list[Row], list[Input], list[Caveat]]:
    timeline, read = read_timeline(sources, options, ())
    spans, tally = timeline.spans, timeline.tally
    rows = [make_row("rows", read.ledger.rows_read), make_row("runs", len(timeline.runs))]
    steps_s = np.append(tally.total_s / tally.count, timeline.step_s[timeline.step_s > 0])
    if timed and len(steps_s) and not spans.exact.any():
        usual_s = float(np.median(timeline.usual_step_s[timeline.usual_step_s > 0]))
        for name, step_s in (
            ("shortest", steps_s.min()),
            ("usual", usual_s),
            ("longest", steps_s.max()),
        ):
            rows.append(make_row(f"{name}_step", step_s, 1, unit))
        gaps = timeline.step_s > timeline.gap_above_s[spans.run] * (1 + 1e-5)
        rows.append(make_row("gaps", int(gaps.sum())))
    if timed:
        rows.append(make_row("observed_time", timeline.held_s()[spans.state >= 0].sum(), 1, unit))
    if judged and len(read.state_names) == 2:
        rows.append(make_row("failure_sequences", int(find_sequences(timeline).state.sum())))
    return rows, read.inputs, [*read.ledger.caveats(), *timeline.caveats]


def _shell_word(word: str) -> str:
    """Quoted for a shell; in double quotes where they will do, as those work on Windows too."""
    special = set(word.replace("!=", "")) & set('"`$!\\')
    return shlex.quote(word) if special or shlex.quote(word) == word else f'"{word}"'
