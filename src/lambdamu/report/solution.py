"""The tables and figures of a solved or simulated model, and of its transitions' times."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.distributions import Distribution
from lambdamu.core.results import Results, Row, show_condition
from lambdamu.core.units import show_time
from lambdamu.models.measures import AVERAGES
from lambdamu.report import drawing
from lambdamu.report.drawing import BLUE, COLOURS, MOST_BARS, Axes, Figure, short_label
from lambdamu.report.sheets import (
    Sheet,
    group_by,
    in_words,
    joined,
    show_number,
    with_interval,
    with_unit,
)

_MOST_STATES = 25
_NAMES = {
    "mttf": "MTTF",
    "reach_max": "critical state, at worst",
    "reach_min": "critical state, at best",
}
_MOST_CURVES = 12
_MOST_DISTRIBUTIONS = 4
# The plot of a distribution ends at this quantile, times this margin.
_LAST_QUANTILE, _MARGIN = 0.98, 1.15
# The title of each figure by state, and what its axis says after the name of the quantity.
_BY_STATE = {
    "probability": ("Probability of each state", ""),
    "risk": ("Risk per state", " (expected loss)"),
}


def solution_sheets(results: Results) -> list[Sheet]:
    """The totals, the values by state, and the shares of first failures, for each condition."""
    sheets = []
    for title, rows in titled_conditions(results):
        totals = []
        for row in rows:
            if row.state is None and not row.from_state:
                time = "" if row.quantity == "mttf" else show_when(row, results)
                totals.append([quantity_name(row, results.settings), time, with_interval(row, 4)])
        sheets.append(Sheet(title, ["quantity", "time", "value"], totals, labels=2, leads=True))
        sheets += _state_sheets(rows, results)
        shares = [
            [row.state or f"{row.from_state} -> {row.to_state}", show_number(row.value)]
            for row in rows
            if row.quantity == "first_failure_share"
        ]
        if shares:
            columns = ["down state, or transition into one", "share of first failures"]
            sheets.append(Sheet("What dominates", columns, shares))
    return sheets


def detail_sheets(details: Mapping[str, Sequence[Mapping[str, Any]]], unit: str) -> list[Sheet]:
    """A sheet for each further table of a solution, such as the sizes of its state spaces."""
    sheets = []
    for name, entries in details.items():
        keys = [key for key in entries[0] if key not in ("condition", "subsystems", "total")]
        text_keys = [key for key in keys if isinstance(entries[0][key], str)]
        keys = text_keys + [key for key in keys if key not in text_keys]
        columns = [with_unit(in_words(key), unit if "time" in key else None) for key in keys]
        body = [[show_number(entry[key], 4) for key in keys] for entry in entries[:_MOST_STATES]]
        more = len(entries) - _MOST_STATES
        note = f"And {more} more; --json has all." if more > 0 else ""
        sheets.append(Sheet(in_words(name).capitalize(), columns, body, len(text_keys), note))
    return sheets


def simulated_beside_exact(simulated: Results, exact: Sequence[Row]) -> list[Sheet]:
    """The simulated values at one time, and the averages until then, beside the solved values."""

    def subject(row: Row) -> tuple[object, ...]:
        return row.quantity, row.state, row.time, show_condition(row.condition)

    solved = {subject(row): row for row in exact}
    sheets = []
    for title, rows in titled_conditions(simulated):
        totals = [row for row in rows if row.time and row.state is None]
        states = [row for row in rows if row.time and row.quantity == "probability"]
        body = []
        for row in totals + states[:_MOST_STATES]:
            name = f"P({row.state})" if row.state else quantity_name(row, simulated.settings)
            body.append([name, with_interval(solved.get(subject(row)), 4), with_interval(row)])
        note = "An average is taken over the time until then."
        if len(states) > _MOST_STATES:
            note += f" The first {_MOST_STATES} states are shown."
        at_the_time = next(row for row in totals + states if row.quantity not in AVERAGES)
        columns = [show_when(at_the_time, simulated), "exact", "simulated"]
        sheets.append(Sheet(title, columns, body, note=note))
    return sheets


def titled_conditions(results: Results) -> Iterator[tuple[str, list[Row]]]:
    """The rows of each condition, with a title that names the model and the confidence level."""
    settings = results.settings
    by_condition = group_by(results.rows, lambda row: show_condition(row.condition))
    for condition, rows in by_condition.items():
        title = joined(settings["model"], condition, "mixed conditions" if settings["mix"] else "")
        if settings.get("confidence") and any(row.low is not None for row in rows):
            intervals = f"with {100 * settings['confidence']:g}% intervals"
            title = joined(title, "simulated" if "seed" in settings else "", intervals)
        yield title, rows


def quantity_name(row: Row, settings: Mapping[str, Any]) -> str:
    """A row's quantity in words, with its unit. A conditional risk names its excluded states."""
    name = _NAMES.get(row.quantity, in_words(row.quantity))
    if row.quantity == "risk" and settings.get("given_not"):
        name += f" given not {' or '.join(settings['given_not'])}"
    return with_unit(name, row.unit)


def show_when(row: Row, results: Results) -> str:
    """The time to which a row applies: 'at 2 h', 'over 2 h' for an average, or 'long run'."""
    unit = results.settings["unit"]
    if row.time is not None:
        word = "over" if row.quantity in AVERAGES else "at"
        return f"{word} {show_number(row.time, 6)} {unit}"
    duration = results.settings.get("duration")
    return f"over {show_number(duration, 6)} {unit}" if duration else "long run"


def _state_sheets(rows: Sequence[Row], results: Results) -> list[Sheet]:
    """The probability of each state at each time, and its risk at the first of the times.

    Columns that do not fit side by side continue in further sheets.
    """
    by_state = [row for row in rows if row.state and row.quantity in ("probability", "risk")]
    if not by_state:
        return []
    cells = {(row.state, row.quantity, row.time): row for row in by_state}
    states = list(dict.fromkeys(str(row.state) for row in by_state))
    # The rows of the first state say which columns there are.
    of_first_state = [row for row in cells.values() if row.state == states[0]]
    columns = [row for row in of_first_state if row.quantity == "probability"]
    columns += [row for row in of_first_state if row.quantity == "risk"][:1]
    note = ""
    if len(states) > _MOST_STATES:
        last = columns[-1]
        states.sort(key=lambda s: cells[s, last.quantity, last.time].value or 0, reverse=True)
        note = f"The {_MOST_STATES} states with the most {last.quantity}; -o and --json have all."
    title = f"By state, {show_condition(rows[0].condition)}" if rows[0].condition else ""
    per_sheet = 3 if any(row.low is not None for row in columns) else 6
    sheets = []
    for start in range(0, len(columns), per_sheet):
        shown = columns[start : start + per_sheet]
        names = [
            f"{'risk' if c.quantity == 'risk' else 'P'} {show_when(c, results)}" for c in shown
        ]
        body = [
            [state, *(with_interval(cells.get((state, c.quantity, c.time))) for c in shown)]
            for state in states[:_MOST_STATES]
        ]
        sheets.append(Sheet(title, ["state", *names], body, note=note))
    return sheets


# Figures


def solution_figures(
    results: Results,
    course: Callable[[], Sequence[Row]] | None,
    state_spaces: Sequence[Mapping[str, Any]],
) -> dict[str, Figure]:
    """The figures of a solution, by name.

    `course` solves the model at more times than were asked for, and is called only when that
    figure is drawn. `state_spaces` describes each change of resolution, if the model has any.
    """
    unit = results.settings["unit"]
    figures = {}
    at_first_time = [row for row in results.rows if row.time == results.rows[0].time and row.state]
    for quantity, (title, meaning) in _BY_STATE.items():
        rows = [r for r in at_first_time if r.quantity == quantity and (r.value or r.high)]
        if rows:
            names = [joined(str(row.state), show_condition(row.condition)) for row in rows]
            name, time = quantity_name(rows[0], results.settings), show_when(rows[0], results)
            draw = partial(drawing.draw_ranking, names, rows, f"{name}{meaning}, {time}")
            title += drawing.selection_note(MOST_BARS, len(rows), "largest")
            figures[quantity] = Figure(title, draw)
    if course and any(row.time and row.state is None for row in results.rows):
        figures["over_time"] = Figure(
            "Over time", lambda axes: draw_over_time(course(), unit, axes), wide=True
        )
    if state_spaces:
        first_condition = state_spaces[0]["condition"]
        spaces = [space for space in state_spaces if space["condition"] == first_condition]
        draw = partial(_draw_resolution, spaces, unit)
        figures["resolution"] = Figure("Changes of resolution", draw, wide=True)
    return figures


def draw_over_time(rows: Sequence[Row], unit: str, axes: Axes, legend_columns: int = 2) -> None:
    """Draw a curve for each quantity and condition, in the band of its confidence limits.

    A quantity that has no value at any time is drawn as its upper bound, with a dashed line.
    """
    in_order = sorted(rows, key=lambda row: row.time or 0)
    curves = group_by(in_order, lambda r: joined(quantity_name(r, {}), show_condition(r.condition)))
    for i, (name, points) in enumerate(list(curves.items())[:_MOST_CURVES]):
        # None becomes NaN, which is not drawn. A logarithmic axis has no place for 0 either.
        table = [(row.time, row.value or None, row.low or None, row.high or None) for row in points]
        time, value, low, high = np.array(table, float).T
        colour = COLOURS[i % len(COLOURS)]
        style = {"color": colour, "marker": "os^vD"[i % 5], "markersize": 4}
        if np.isnan(value).all():
            axes.plot(time, high, "--", label=short_label(f"{name}, upper bound", 60), **style)
        else:
            axes.plot(time, value, "-", label=short_label(name, 60), **style)
        axes.fill_between(time, low, high, color=colour, alpha=0.15, linewidth=0)
    if any(row.value or row.high for row in rows):
        drawing.log_scale(axes, "y")
    axes.set(xlabel=f"time ({unit})", xlim=(0, None))
    axes.set_ylabel("probability, or expected loss for risk")
    axes.grid(True)
    title = f"the first {_MOST_CURVES} of {len(curves):,}" if len(curves) > _MOST_CURVES else None
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.18), ncols=legend_columns, title=title)


def _draw_resolution(spaces: Sequence[Mapping[str, Any]], unit: str, axes: Axes) -> None:
    """Draw the number of states over time, with each change of resolution named."""
    sizes = [space["states"] for space in spaces]
    axes.step([space["time"] for space in spaces], sizes, where="post", color=BLUE)
    for i, space in enumerate(spaces[1:-1][:MOST_BARS]):
        point = (space["time"], space["states"])
        # Neighbouring labels alternate between two heights, so that they do not overlap.
        offset = (4, 5 + 9 * (i % 2))
        label = short_label(space["change"])
        axes.annotate(label, point, offset, textcoords="offset points", fontsize=8)
    axes.set(xlabel=f"time ({unit})", ylabel="number of states", ylim=(0, 1.25 * max(sizes)))


def time_figure(times: Mapping[str, Distribution]) -> Figure | None:
    """A small figure of the distribution function P(T ≤ t) of each of the named `times`.

    A single time also has the shape of its density. There is no figure if no time ever elapses.
    """
    shown = dict(list(times.items())[:_MOST_DISTRIBUTIONS])
    cumulative_hazard = -np.log1p([-_LAST_QUANTILE])
    with np.errstate(divide="ignore"):
        quantiles_s = [time.time_at(cumulative_hazard).item() for time in shown.values()]
    if not (finite_s := [time_s for time_s in quantiles_s if np.isfinite(time_s)]):
        return None
    selection = drawing.selection_note(_MOST_DISTRIBUTIONS, len(times), "first")
    draw = partial(_draw_distributions, shown, _MARGIN * max(finite_s) or 1)
    return Figure(f"Probability of having elapsed{selection}", draw, size_in=(3.1, 2.1))


def _draw_distributions(times: Mapping[str, Distribution], last_s: float, axes: Axes) -> None:
    grid_s = np.linspace(0, last_s, 400)
    unit, unit_s = drawing.time_axis_unit(last_s)
    for colour, (name, time) in zip(COLOURS, times.items(), strict=False):
        mean = f"mean {show_time(time.mean_s, 3)}" if np.isfinite(time.mean_s) else "no mean"
        with np.errstate(divide="ignore"):
            elapsed = -np.expm1(time.log_survival(grid_s))
        axes.plot(grid_s / unit_s, elapsed, color=colour, label=joined(short_label(name, 18), mean))
        if len(times) == 1 and not time.has_atoms and (density := np.diff(elapsed)).any():
            shade = {"color": colour, "alpha": 0.15, "linewidth": 0, "label": "density, scaled"}
            axes.fill_between(grid_s[1:] / unit_s, density / density.max(), **shade)
    axes.set(xlabel=f"time ({unit})", xlim=(0, last_s / unit_s), ylim=(0, 1.03))
    drawing.legend_above(axes, columns=2 if len(times) == 1 else 1, centre=0.45)
