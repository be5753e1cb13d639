"""The tables and figures of a sensitivity analysis.

For each condition, the first row of the results is the analysed quantity at the present values of
the parameters. Rows with a `setting` are the points of a sweep of one parameter, or of a square
grid of two. The other rows give each parameter's value, elasticity and required value.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import MET, Results, Row, Verdict, show_condition
from lambdamu.core.units import SECONDS_PER, show_amount
from lambdamu.report import drawing
from lambdamu.report.drawing import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    MOST_BARS,
    ORANGE,
    RED,
    Axes,
    Drawn,
    Figure,
)
from lambdamu.report.sheets import (
    ABSENT,
    Sheet,
    Topic,
    group_by,
    heading,
    joined,
    value_or_bound,
    with_interval,
    with_unit,
)
from lambdamu.report.solution import show_when, titled_conditions
from lambdamu.report.solution_figures import subject_name
from lambdamu.report.verdicts import show_requirement_verdict
from lambdamu.safety.sensitivity_analysis import listed_points

_MOST_PARAMETERS = 40
_MOST_SWEEPS_DRAWN = 16
_COLUMNS = ["parameter", "value", "elasticity", "requirement turns at"]
_NOW_STYLE = {"marker": "o", "linestyle": "", "markeredgecolor": "black"}
_NOT_MET_STYLE: dict[str, Any] = {"marker": "x", "markersize": 9, "markeredgewidth": 1.8}
_CONTOUR_STYLE = {"linestyles": "--", "linewidths": 2, "zorder": 3}


class _Sweep(NamedTuple):
    """One sweep under one condition, with the present quantity and parameters."""

    points: Sequence[Row]
    baseline: Row
    present: Mapping[str, Row]

    @property
    def swept(self) -> list[Row]:
        """The present value of each swept parameter."""
        return [self.present[name] for name in self.points[0].setting or {}]


def sensitivity_sheets(results: Results, verdicts: Sequence[Verdict]) -> list[Sheet]:
    """The parameters ranked by elasticity, and some points of each sweep, for each condition.

    There is at most one of the `verdicts`.
    """
    sheets = []
    for title, (baseline, *rows) in titled_conditions(results):
        subject = heading(subject_name(replace(baseline, unit=None), results.settings), baseline)
        title += f": {subject}, {show_when(baseline, results)}, is {with_interval(baseline, 4)}"
        by_parameter = group_by((r for r in rows if not r.setting), lambda row: str(row.parameter))
        body = [[name, *map(_value_with_unit, cells)] for name, cells in by_parameter.items()]
        # The last column exists only if there is a requirement.
        columns = _COLUMNS[: len(body[0]) if body else 1]
        note = f"An elasticity of 0.5 means: 1% more of the parameter gives 0.5% more {subject}."
        if len(body) > _MOST_PARAMETERS:
            note += f" The first {_MOST_PARAMETERS} are shown."
        if verdicts:
            note = f"The requirement {verdicts[0].requirement} is {baseline.verdict} here. {note}"
        sheets.append(Sheet(title, columns, body[:_MOST_PARAMETERS], note=note))
        for points in _sweeps(rows).values():
            sweep = _Sweep(points, baseline, _present_values(rows))
            sheets.append(_sweep_sheet(sweep, subject, verdicts))
    return sheets


def sensitivity_figures(results: Results, verdicts: Sequence[Verdict]) -> Drawn:
    """The ranking by elasticity, and each sweep with the requirement, under all conditions.

    If there are more conditions than colours, the one that decides the verdict is always drawn.
    """
    by_condition = list(group_by(results.rows, lambda row: show_condition(row.condition)).values())
    if len(by_condition) > len(COLOURS):
        deciding = [verdict.condition for verdict in verdicts]
        by_condition.sort(key=lambda rows: rows[0].condition not in deciding)
    drawn, left_out = by_condition[: len(COLOURS)], by_condition[len(COLOURS) :]
    subject = subject_name(results.rows[0], results.settings)
    figures = {}
    if ranked := _ranked_parameters([row for rows in drawn for row in rows]):
        selection = drawing.selection_note(MOST_BARS, len(ranked), "largest")
        draw = partial(_draw_elasticities, ranked[:MOST_BARS], drawn, subject)
        figures["elasticity"] = Figure(f"What matters most{selection}", draw, wide=True)
    sweeps = defaultdict[str, list[_Sweep]](list)
    for baseline, *rows in drawn:
        for name, points in _sweeps(rows).items():
            if any(point.value for point in points):
                sweeps[name].append(_Sweep(points, baseline, _present_values(rows)))
    of_sweeps = [
        item for name in sweeps for item in _sweep_figures(name, sweeps[name], subject, verdicts)
    ]
    figures |= dict(of_sweeps[:_MOST_SWEEPS_DRAWN])
    notes = [f"{figure.title}." for _, figure in of_sweeps[_MOST_SWEEPS_DRAWN:]]
    if others := "; ".join(show_condition(rows[0].condition) for rows in left_out):
        notes.append(f"The conditions {others}, which are in the tables.")
    return figures, notes


def _sweep_figures(
    name: str, sweeps: Sequence[_Sweep], subject: str, verdicts: Sequence[Verdict]
) -> Iterator[tuple[str, Figure]]:
    """One figure with a curve for each condition; or for two parameters, a heat map for each."""
    limits = {
        v.requirement: v.limit for v in verdicts if isinstance(v.limit, float) and v.limit > 0
    }
    if len(sweeps[0].swept) == 1:
        draw = partial(_draw_curves, sweeps, subject, limits)
        yield f"sweep {name}", Figure(f"Sweep of {name}", draw)
        return
    for sweep in sweeps:
        condition = show_condition(sweep.baseline.condition)
        figure = Figure(
            joined(f"Sweep of {name}", condition), partial(_draw_heat_map, sweep, subject, limits)
        )
        yield joined(f"sweep {name}", "" if sweep is sweeps[0] else condition), figure


def _ranked_parameters(rows: Sequence[Row]) -> list[str]:
    """The parameters that have an elasticity, by its largest size under any condition."""
    elasticities = [row for row in rows if row.quantity == "elasticity" and row.value is not None]
    elasticities.sort(key=lambda row: -abs(float(row.value or 0)))
    return list(dict.fromkeys(str(row.parameter) for row in elasticities))


def _sweeps(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The points of each sweep, by the name of the sweep."""
    return group_by((row for row in rows if row.setting), lambda row: str(row.parameter))


def _present_values(rows: Sequence[Row]) -> dict[str, Row]:
    """The row that holds the present value of each parameter."""
    return {str(row.parameter): row for row in rows if row.quantity == "parameter_value"}


def _value_with_unit(row: Row) -> str:
    """A value as a model file would write it, such as '10 s' or '60/h'."""
    if row.value is None or row.unit in SECONDS_PER:
        return value_or_bound(row, 4)
    return show_amount(float(row.value), row.unit)


def _sweep_sheet(sweep: _Sweep, subject: str, verdicts: Sequence[Verdict]) -> Sheet:
    """Some points of a sweep: a row for each with one parameter, and a matrix with two."""
    names = [heading(str(row.parameter), row) for row in sweep.swept]
    condition = show_condition(sweep.baseline.condition)
    points = {tuple((row.setting or {}).values()): row for row in sweep.points}
    grids = [listed_points(list(dict.fromkeys(axis))) for axis in zip(*points, strict=True)]

    def shown(like: Row, value: float | str | None) -> str:
        return value_or_bound(replace(like, value=value, low=None, high=None))

    if len(names) == 1:
        listed = {shown(sweep.swept[0], x): points[x,] for x in grids[0]}
        body = [[x, with_interval(row)] for x, row in listed.items()]
        if verdicts:
            for cells, row in zip(body, listed.values(), strict=True):
                cells.insert(1, show_requirement_verdict(row.verdict) if row.verdict else ABSENT)
        columns = [names[0], *(verdict.requirement for verdict in verdicts), subject]
        return Sheet(condition, columns, body, labels=len(columns) - 1, topic=Topic.SWEEP)
    down, across = grids
    first, second = sweep.swept
    body = [
        [shown(first, x), *(shown(sweep.baseline, points[x, y].value) for y in across)]
        for x in down
    ]
    title = joined(f"{subject} by {names[0]} (down) and {names[1]} (across)", condition)
    return Sheet(title, ["", *(shown(second, y) for y in across)], body, topic=Topic.SWEEP)


def _draw_elasticities(
    parameters: Sequence[str], by_condition: Sequence[Sequence[Row]], subject: str, axes: Axes
) -> None:
    """Draw a bar for each parameter and condition. Without conditions, its sign is its colour."""
    height = 0.7 / len(by_condition)
    for number, rows in enumerate(by_condition):
        values = {row.parameter: row.value for row in rows if row.quantity == "elasticity"}
        elasticities = [float(values.get(name) or 0) for name in parameters]
        by_sign = [ORANGE if elasticity > 0 else BLUE for elasticity in elasticities]
        colour = COLOURS[number] if rows[0].condition else by_sign
        places = np.arange(len(parameters)) + (number - (len(by_condition) - 1) / 2) * height
        axes.barh(places, elasticities, height, color=colour, label=_condition_label(rows[0]))
    axes.axvline(0, color=GREY, linewidth=0.8)
    drawing.label_rows(axes, [drawing.short_label(name, 36) for name in parameters])
    axes.set_xlabel(f"elasticity: % change of {subject}\nfor 1% more of the parameter")
    if by_condition[0][0].condition:
        drawing.legend_above(axes, columns=2)


def _draw_curves(
    sweeps: Sequence[_Sweep], subject: str, limits: Mapping[str, float], axes: Axes
) -> None:
    """Draw the result over one parameter under each condition, with a dot at the present value.

    The points that have a verdict get their confidence interval, and a cross unless it is "met".
    """
    for colour, sweep in zip(COLOURS, sweeps, strict=False):
        x, values = _as_columns(sweep.points)
        axes.plot(x, values, color=colour, label=_condition_label(sweep.baseline))
        now_x = float(sweep.swept[0].value or 0)
        axes.plot(now_x, sweep.baseline.value or np.nan, color=colour, **_NOW_STYLE)
        for at, row in zip([*x, now_x], [*sweep.points, sweep.baseline], strict=True):
            if row.verdict:
                style = {"marker": "."} if row.verdict == MET else _NOT_MET_STYLE
                drawing.draw_interval(axes, at, row, colour, True, **style)
    for requirement, limit in limits.items():
        drawing.draw_requirement(axes, requirement, limit)
    axes.plot([], [], color="white", label=" now", **_NOW_STYLE)
    if any(row.verdict not in (None, MET) for sweep in sweeps for row in sweep.points):
        axes.plot([], [], color=INK, linestyle="", label=" not met", **_NOT_MET_STYLE)
    axes.set(xlabel=_axis_label(sweeps[0].swept[0]), ylabel=subject)
    drawing.log_scale(axes, "xy")
    drawing.legend_above(axes, columns=2)


def _draw_heat_map(sweep: _Sweep, subject: str, limits: Mapping[str, float], axes: Axes) -> None:
    """Draw the result over two parameters, with the line on which its estimate is at a limit."""
    side = math.isqrt(len(sweep.points))
    x, y, values = (column.reshape(side, side) for column in _as_columns(sweep.points))
    log_values = np.log10(values)
    mesh = axes.pcolormesh(x, y, log_values, shading="gouraud", cmap="cividis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=f"log10 of {subject}")
    for requirement, limit in limits.items():
        if np.nanmin(log_values) < (level := np.log10(limit)) < np.nanmax(log_values):
            axes.contour(x, y, log_values, [level], colors=[RED], **_CONTOUR_STYLE)
            # A contour has no entry in the legend, so an empty line stands in for it.
            whose = "the estimate" if sweep.baseline.high else "it"
            label = drawing.short_label(f" {requirement}: {whose} is at the limit", 60)
            axes.plot([], [], "--", color=RED, label=label)
    across, up = sweep.swept
    axes.plot(across.value, up.value or 0, color=ORANGE, label="now", **_NOW_STYLE)
    axes.set(xlabel=_axis_label(across), ylabel=_axis_label(up))
    drawing.log_scale(axes, "xy")
    drawing.legend_above(axes, columns=2)


def _as_columns(points: Sequence[Row]) -> Floats:
    """The values of each swept parameter, and then the results, with NaN for any that is 0."""
    table = [[*(point.setting or {}).values(), point.value or None] for point in points]
    return np.array(table, float).T


def _axis_label(parameter: Row) -> str:
    return with_unit(drawing.short_label(parameter.parameter), parameter.unit)


def _condition_label(row: Row) -> str | None:
    return drawing.legend_label(show_condition(row.condition)) if row.condition else None
