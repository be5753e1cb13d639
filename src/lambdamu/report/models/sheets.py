"""The tables that show a model's results."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lambdamu.core.results import Results, Row, show_condition
from lambdamu.models.measures import AVERAGES
from lambdamu.report.sheets import ABSENT, Sheet, heading, number, with_interval

MOST_STATES, MOST_PARAMETERS, MOST_SWEEP_ROWS = 25, 40, 9
_DIGITS = 4
_NAMES = {
    "mttf": "MTTF",
    "reach_max": "critical state, at worst",
    "reach_min": "critical state, at best",
}


def name_of(row: Row, settings: Mapping[str, Any]) -> str:
    """A row's quantity in words, with its unit."""
    name = _NAMES.get(row.quantity, row.quantity.replace("_", " "))
    given_not = settings.get("given_not")
    if row.quantity == "risk" and given_not:
        name += f" given not {' or '.join(given_not)}"
    return heading(name, row.unit)


def when(row: Row, results: Results) -> str:
    """The time that a row is about."""
    unit = results.settings["unit"]
    if row.time is not None:
        word = "over" if row.quantity in AVERAGES else "at"
        return f"{word} {number(row.time, 6)} {unit}"
    duration = results.settings.get("duration")
    return f"over {number(duration, 6)} {unit}" if duration else "long run"


def by_condition(results: Results) -> Iterator[tuple[str, list[Row]]]:
    """A title and the rows for each condition."""
    groups: dict[str, list[Row]] = {}
    for row in results.rows:
        groups.setdefault(show_condition(row.condition), []).append(row)
    level = results.settings.get("confidence")
    for condition, rows in groups.items():
        parts = [
            results.settings["model"],
            condition,
            "mixed conditions" * bool(results.settings["mix"]),
        ]
        if level and any(row.low is not None for row in rows):
            parts.append(
                f"{'simulated, ' * ('seed' in results.settings)}with {100 * level:g}% intervals"
            )
        yield ", ".join(filter(None, parts)), rows


def solution_sheets(results: Results) -> list[Sheet]:
    """For each condition the totals, and then the states."""
    sheets = []
    for title, rows in by_condition(results):
        totals = [row for row in rows if row.state is None and not row.from_state]
        body = [
            [
                name_of(row, results.settings),
                "" if row.quantity == "mttf" else when(row, results),
                with_interval(row, _DIGITS),
            ]
            for row in totals
        ]
        sheets.append(Sheet(title, ["quantity", "time", "value"], body, 2, leads=True))
        sheets += _states(rows, results)
        culprits = [
            [r.state or f"{r.from_state} -> {r.to_state}", number(r.value)]
            for r in rows
            if r.quantity == "first_failure_share"
        ]
        sheets += [
            Sheet(
                "What dominates",
                ["down state, or transition into one", "share of first failures"],
                culprits,
            )
        ] * bool(culprits)
    return sheets


def beside_the_exact(simulated: Results, exact: Sequence[Row]) -> list[Sheet]:
    """The simulated values at one time and until then, each beside the solved one."""

    def about(row: Row) -> tuple[object, ...]:
        return row.quantity, row.state, row.time, show_condition(row.condition)

    solved, sheets = {about(row): row for row in exact}, []
    for title, rows in by_condition(simulated):
        totals = [row for row in rows if row.time and row.state is None]
        states = [row for row in rows if row.time and row.quantity == "probability"]
        body = [
            [
                f"P({row.state})" if row.state else name_of(row, simulated.settings),
                with_interval(solved.get(about(row)), _DIGITS),
                with_interval(row),
            ]
            for row in totals + states[:MOST_STATES]
        ]
        note = "An average is over the time until then."
        note += f" The first {MOST_STATES} states are shown." * (len(states) > MOST_STATES)
        time = when(next(r for r in totals + states if r.quantity not in AVERAGES), simulated)
        sheets.append(Sheet(title, [time, "exact", "simulated"], body, note=note))
    return sheets


def detail_sheets(details: Mapping[str, Sequence[Mapping[str, Any]]], unit: str) -> list[Sheet]:
    """Each further table of a solution."""
    sheets = []
    for name, entries in details.items():
        keys = [key for key in entries[0] if key not in ("condition", "subsystems", "total")]
        keys.sort(key=lambda key: not isinstance(entries[0][key], str))
        body = [[number(entry[key], 4) for key in keys] for entry in entries[:MOST_STATES]]
        columns = [heading(key.replace("_", " "), unit if "time" in key else None) for key in keys]
        note = f"And {len(entries) - MOST_STATES} more; --json has all." * (
            len(entries) > MOST_STATES
        )
        labels = sum(isinstance(entries[0][key], str) for key in keys)
        sheets.append(Sheet(name.replace("_", " ").capitalize(), columns, body, labels, note))
    return sheets


def _states(rows: list[Row], results: Results) -> list[Sheet]:
    cells = {
        (r.state, r.quantity, r.time): r
        for r in rows
        if r.quantity in ("probability", "risk") and r.state
    }
    states = list(dict.fromkeys(state for state, _, _ in cells))
    first = [row for row in cells.values() if row.state in states[:1]]
    shown = [r for r in first if r.quantity == "probability"] + [
        r for r in first if r.quantity == "risk"
    ][:1]
    if not shown:
        return []
    note = ""
    if len(states) > MOST_STATES:
        weight = {s: cells[s, shown[-1].quantity, shown[-1].time].value or 0 for s in states}
        states = sorted(states, key=weight.__getitem__, reverse=True)[:MOST_STATES]
        note = (
            f"The {MOST_STATES} states with the most {shown[-1].quantity}; -o and --json have all."
        )
    title = f"By state, {show_condition(rows[0].condition)}" * bool(rows[0].condition)
    per_sheet = 3 if any(row.low is not None for row in shown) else 6
    return [
        Sheet(
            title,
            [
                "state",
                *(f"{r.quantity.replace('probability', 'P')} {when(r, results)}" for r in part),
            ],
            [
                [str(s), *(with_interval(cells.get((s, r.quantity, r.time))) for r in part)]
                for s in states
            ],
            note=note,
        )
        for part in (shown[i : i + per_sheet] for i in range(0, len(shown), per_sheet))
    ]


def sensitivity_sheets(results: Results) -> list[Sheet]:
    """For each condition the ranking, and an extract of each sweep."""
    sheets = []
    for title, (base, *rows) in by_condition(results):
        subject = f"{name_of(base, results.settings)}{f' of {base.state}' * bool(base.state)}"
        ranked: dict[str | None, dict[str, Row]] = {}
        sweeps: dict[str | None, list[Row]] = {}
        for row in rows:
            if row.setting:
                sweeps.setdefault(row.parameter, []).append(row)
            else:
                ranked.setdefault(row.parameter, {})[row.quantity] = row
        body = [[str(name), *map(_with_unit, cells.values())] for name, cells in ranked.items()]
        columns = ["parameter", "value", "elasticity", "requirement turns at"][
            : len(body[0]) if body else 1
        ]
        note = f"An elasticity of 0.5 means: 1% more of the parameter gives 0.5% more {subject}."
        note += f" The first {MOST_PARAMETERS} are shown." if len(body) > MOST_PARAMETERS else ""
        lead = f"{title}: {subject}, {when(base, results)}, is {with_interval(base, _DIGITS)}"
        sheets.append(Sheet(lead, columns, body[:MOST_PARAMETERS], note=note))
        units = {name: cells["parameter_value"].unit for name, cells in ranked.items()}
        sheets += [_sweep(subject, own, units) for own in sweeps.values()]
    return sheets


def _with_unit(row: Row) -> str:
    return (
        ABSENT
        if row.value is None
        else f"{number(row.value, _DIGITS)} {(row.unit or '').removeprefix('1')}".strip().replace(
            " /", "/"
        )
    )


def _sweep(subject: str, rows: list[Row], units: dict[str | None, str | None]) -> Sheet:
    names = list(rows[0].setting or {})
    values = {tuple((row.setting or {}).values()): number(row.value) for row in rows}
    axes = [list(dict.fromkeys(axis)) for axis in zip(*values, strict=True)]
    axes = [axis[:: max(-(-(len(axis) - 1) // (MOST_SWEEP_ROWS - 1)), 1)] for axis in axes]
    labels = [heading(name, units[name]) for name in names]
    if len(names) == 1:
        return Sheet(
            "", [labels[0], *map(number, axes[0])], [[subject, *(values[x,] for x in axes[0])]]
        )
    body = [[number(x), *(values[x, y] for y in axes[1])] for x in axes[0]]
    return Sheet(
        f"{subject} by {labels[0]} (down) and {labels[1]} (across)",
        ["", *map(number, axes[1])],
        body,
    )
